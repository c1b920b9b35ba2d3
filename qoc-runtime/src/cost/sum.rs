//! A cost as a weighted sum of terms, and what each term is made of.

use std::fmt;
use std::ops::{Add, AddAssign, Mul};
use std::sync::Arc;

use num_complex::Complex64;

use super::measurement::BoundMeasurement;
use super::squares::{Squares, SquaresAt};
use super::timing::{StepAt, Timing};
use crate::algebra::State;
use crate::autodiff::Step;
use crate::checks::Scope;
use crate::error::Result;
use crate::warning::Warning;

/// A weighted sum of terms, such as `gate_infidelity(&cnot) + 1e-3 * roughness()`.
///
/// `P` is the type of the step's parameters. A term looks at the step's first state, at the end,
/// unless it is told otherwise. Mistakes in a term are reported when the cost is first evaluated.
pub struct Cost<P> {
    pub(super) terms: Vec<CostTerm<P>>,
}

pub(super) struct CostTerm<P> {
    pub(super) name: Arc<str>,
    pub(super) weight: f64,
    pub(super) state: usize,
    pub(super) timing: Timing,
    pub(super) source: Source<P>,
}

pub(super) enum Source<P> {
    States(Arc<Recipe>),
    Parameters(Penalty<P>),
}

/// Builds a term's measurements and formula, given the index of its state and all of the initial states.
pub(super) type Recipe = dyn Fn(usize, &[State]) -> Result<Measured> + Send + Sync;

/// A term on the parameters.
pub(super) struct Penalty<P> {
    pub(super) value: Arc<PenaltyValue<P>>,
    /// There is none unless the term is known to be a sum of squares.
    pub(super) curvature: Option<Arc<PenaltyCurvature<P>>>,
    pub(super) can_be_integrated: bool,
}

/// Takes a copy of the parameters, adds to the gradient, and gives the value before weighting.
type PenaltyValue<P> = dyn Fn(TermCall<'_>, &mut P, &mut P) -> Result<f64> + Send + Sync;

/// Lists half of the weighted term's Hessian. It takes parameters in which each number is its own flat index.
type PenaltyCurvature<P> = dyn Fn(TermCall<'_>, &mut P, &mut Vec<SymmetricEntry>) -> Result<()> + Send + Sync;

/// The row, the column and the value of an entry of a symmetric matrix. One off the diagonal stands for its mirror too.
pub(crate) type SymmetricEntry = (usize, usize, f64);

/// Gives the value before weighting, and replaces each reading with its cotangent.
pub(super) type Formula = dyn Fn(TermCall<'_>, &mut [Complex64]) -> Result<f64> + Send + Sync;

/// What one evaluation of a term is asked for.
#[derive(Clone, Copy)]
pub(super) struct TermCall<'a> {
    /// The step that has just ended.
    pub(super) step: Step,
    pub(super) step_at: StepAt<'a>,
    pub(super) timing: Timing,
    /// The cotangent of the term's value: its weight, or zero if no gradient is wanted.
    pub(super) seed: f64,
    pub(super) weight: f64,
    /// The checks that a user's function is to pass first.
    pub(super) checks: Option<Scope>,
}

/// A term on the states: the measurements that it needs, and the formula that turns their readings into its value.
pub(crate) struct Measured {
    pub(super) measurements: Vec<BoundMeasurement>,
    pub(super) formula: Box<Formula>,
    pub(super) warning: Option<Warning>,
    /// There are none unless the term is known to be a sum of squares.
    pub(super) squares: Option<Arc<SquaresAt>>,
}

impl Measured {
    pub(super) fn with_formula(
        measurements: Vec<BoundMeasurement>,
        formula: impl Fn(TermCall<'_>, &mut [Complex64]) -> Result<f64> + Send + Sync + 'static,
    ) -> Self {
        Self { measurements, formula: Box::new(formula), warning: None, squares: None }
    }

    /// Builds a term from a function of the readings, which gives the value and each reading's cotangent.
    pub(crate) fn new<const N: usize>(
        measurements: [BoundMeasurement; N],
        function: impl Fn([Complex64; N]) -> Result<(f64, [Complex64; N])> + Send + Sync + 'static,
    ) -> Self {
        Self::with_formula(measurements.into(), move |call, readings| {
            let (value, cotangents) = function(std::array::from_fn(|k| readings[k]))?;
            readings.copy_from_slice(&cotangents.map(|cotangent| call.seed * cotangent));
            Ok(value)
        })
    }

    pub(crate) fn warning(self, warning: Option<Warning>) -> Self {
        Self { warning, ..self }
    }

    pub(crate) fn squares(self, at: impl Fn(&[Complex64]) -> Result<Vec<Squares>> + Send + Sync + 'static) -> Self {
        Self { squares: Some(Arc::new(at)), ..self }
    }
}

impl<P: 'static> Penalty<P> {
    fn of_part<Whole>(self, part: impl Fn(&mut Whole) -> &mut P + Clone + Send + Sync + 'static) -> Penalty<Whole> {
        let Self { value, curvature, can_be_integrated } = self;
        let curvature = curvature.map(|curvature| -> Arc<PenaltyCurvature<Whole>> {
            let part = part.clone();
            Arc::new(move |call, indices, entries| curvature(call, part(indices), entries))
        });
        let value: Arc<PenaltyValue<Whole>> = Arc::new(move |call, at, gradient| value(call, part(at), part(gradient)));
        Penalty { value, curvature, can_be_integrated }
    }
}

impl<P> Clone for Penalty<P> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), curvature: self.curvature.clone(), ..*self }
    }
}

impl<P> Cost<P> {
    pub(super) fn single(name: &str, source: Source<P>) -> Self {
        Self { terms: vec![CostTerm { name: name.into(), weight: 1.0, state: 0, timing: Timing::Final, source }] }
    }

    pub(crate) fn of_states(
        name: &str,
        recipe: impl Fn(usize, &[State]) -> Result<Measured> + Send + Sync + 'static,
    ) -> Self {
        Self::single(name, Source::States(Arc::new(recipe)))
    }

    /// Each term's name and weight.
    pub(crate) fn labels(&self) -> impl Iterator<Item = (&Arc<str>, f64)> {
        self.terms.iter().map(|term| (&term.name, term.weight))
    }

    fn each(mut self, change: impl FnMut(&mut CostTerm<P>)) -> Self {
        self.terms.iter_mut().for_each(change);
        self
    }

    /// Looks at the step's state in this position, counting from 0.
    pub fn on(self, state: usize) -> Self {
        self.each(|term| term.state = state)
    }

    /// Adds the value up over the states after each step.
    pub fn time_summed(self) -> Self {
        self.each(|term| term.timing = Timing::Summed)
    }

    /// Takes the mean over the states after each step. Steps count alike, whatever their length.
    pub fn time_averaged(self) -> Self {
        self.each(|term| term.timing = Timing::Averaged)
    }

    /// Takes the integral over time: the sum of the values after each step, each times that step's `dt`.
    ///
    /// Of the costs on the parameters, only [`energy`](crate::energy) can be integrated.
    pub fn time_integrated(self) -> Self {
        self.each(|term| term.timing = Timing::Integrated)
    }

    /// Sets the name under which the value is reported.
    pub fn named(self, name: impl Into<String>) -> Self {
        let name: Arc<str> = name.into().into();
        self.each(|term| term.name = name.clone())
    }

    /// Makes a cost on part of the parameters into one on them all.
    ///
    /// ```
    /// # use qoc_runtime::prelude::*;
    /// // For a step with `#[wrt] u: &Array2<f64>` and `#[wrt] duration: f64`.
    /// let cost = roughness().of_part(|(u, _): &mut (Array2<f64>, f64)| u);
    /// ```
    pub fn of_part<Whole>(self, part: impl Fn(&mut Whole) -> &mut P + Clone + Send + Sync + 'static) -> Cost<Whole>
    where
        P: 'static,
    {
        let widen = |CostTerm { name, weight, state, timing, source }| {
            let source = match source {
                Source::States(recipe) => Source::States(recipe),
                Source::Parameters(penalty) => Source::Parameters(penalty.of_part(part.clone())),
            };
            CostTerm { name, weight, state, timing, source }
        };
        Cost { terms: self.terms.into_iter().map(widen).collect() }
    }
}

/// No terms.
impl<P> Default for Cost<P> {
    fn default() -> Self {
        Self { terms: Vec::new() }
    }
}

impl<P> Clone for Cost<P> {
    fn clone(&self) -> Self {
        let clone = |term: &CostTerm<P>| {
            let source = match &term.source {
                Source::States(recipe) => Source::States(recipe.clone()),
                Source::Parameters(penalty) => Source::Parameters(penalty.clone()),
            };
            CostTerm { name: term.name.clone(), source, ..*term }
        };
        Self { terms: self.terms.iter().map(clone).collect() }
    }
}

impl<P> fmt::Debug for Cost<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.labels()).finish()
    }
}

impl<P> AddAssign for Cost<P> {
    fn add_assign(&mut self, other: Self) {
        self.terms.extend(other.terms);
    }
}

impl<P> Add for Cost<P> {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self += other;
        self
    }
}

impl<P> Mul<Cost<P>> for f64 {
    type Output = Cost<P>;

    fn mul(self, cost: Cost<P>) -> Cost<P> {
        cost.each(|term| term.weight *= self)
    }
}

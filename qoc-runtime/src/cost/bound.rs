//! A cost that has been checked against a problem's states.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::density::relative_trace;
use super::measurement::BoundMeasurement;
use super::squares::{SquaredTerm, SquaresAt};
use super::sum::{Cost, CostTerm, Formula, Measured, Penalty, Source, SymmetricEntry, TermCall};
use super::timing::{StepAt, Timing};
use crate::algebra::State;
use crate::autodiff::{Parameters, for_each_real};
use crate::checks::{Scope, spread};
use crate::error::{Result, ensure};
use crate::unwind::catch;
use crate::warning::{Warning, merge};

/// Each term's name, and its value before weighting.
pub(crate) type TermValues = Vec<(Arc<str>, f64)>;

pub(crate) struct BoundCost<P> {
    /// The measurements that are made on the final states.
    pub(crate) last: Vec<BoundMeasurement>,
    /// How many of those, at the end of the list, only watch the traces of density matrices. No term uses them.
    pub(crate) traces: usize,
    /// The measurements that are made after every step.
    pub(crate) running: Vec<BoundMeasurement>,
    pub(crate) warnings: Vec<Warning>,
    terms: Vec<BoundTerm<P>>,
}

struct BoundTerm<P> {
    name: Arc<str>,
    weight: f64,
    timing: Timing,
    kind: BoundSource<P>,
}

enum BoundSource<P> {
    States {
        state: usize,
        /// Where its measurements are in `last` or in `running`.
        measurements: Range<usize>,
        formula: Box<Formula>,
        squares: Option<Arc<SquaresAt>>,
    },
    Parameters(Penalty<P>),
}

impl<P> BoundCost<P> {
    /// The copies of the parameters that evaluating needs. A term on the parameters takes two: a clone and a flat list.
    pub(crate) fn parameter_copies(&self) -> usize {
        if self.terms.iter().any(|term| matches!(term.kind, BoundSource::Parameters(_))) { 2 } else { 0 }
    }

    /// The terms on the states, as sums of squares. It is an error if any term of the cost is not known to be one.
    pub(crate) fn squared_terms(&self) -> Result<Vec<SquaredTerm>> {
        let mut terms = Vec::new();
        for &BoundTerm { ref name, weight, timing, ref kind } in self.terms.iter().filter(|term| term.weight != 0.0) {
            let is_squares = match kind {
                BoundSource::States { state, squares, .. } => {
                    terms.extend(squares.clone().map(|squares| SquaredTerm { state: *state, timing, weight, squares }));
                    squares.is_some()
                }
                BoundSource::Parameters(penalty) => penalty.curvature.is_some(),
            };
            ensure!(
                is_squares && weight > 0.0,
                InvalidArgument,
                "Gauss–Newton needs a sum of squares, and the term `{name}` {}; use `Method::Lbfgsb`, or keep to \
                 infidelities, populations, leakage and the ready-made costs on the parameters",
                if is_squares { "has a negative weight" } else { "is not known to be one" }
            );
        }
        Ok(terms)
    }
}

impl<P: Parameters> BoundCost<P> {
    pub(crate) fn new(cost: &Cost<P>, initial: &[State]) -> Result<Self> {
        ensure!(!cost.terms.is_empty(), InvalidArgument, "the problem has no cost; give it one with `.cost(..)`");
        let mut bound =
            Self { last: Vec::new(), traces: 0, running: Vec::new(), warnings: Vec::new(), terms: Vec::new() };
        for term in &cost.terms {
            let kind = bound.bind(term, initial).map_err(|error| error.about(&term.name))?;
            bound.terms.push(BoundTerm { name: term.name.clone(), weight: term.weight, timing: term.timing, kind });
        }
        for (position, state) in initial.iter().enumerate() {
            let trace = relative_trace(position, state)?;
            bound.traces += usize::from(trace.is_some());
            bound.last.extend(trace);
        }
        Ok(bound)
    }

    /// The largest relative change in a state's trace, if any state holds density matrices.
    pub(crate) fn trace_change(&self, readings: &[Complex64]) -> Option<f64> {
        readings[readings.len() - self.traces..].iter().map(|trace| (trace - 1.0).norm()).reduce(f64::max)
    }

    fn bind(
        &mut self,
        &CostTerm { weight, state, timing, ref source, .. }: &CostTerm<P>,
        initial: &[State],
    ) -> Result<BoundSource<P>> {
        ensure!(weight.is_finite(), NotFinite, "the weight is {weight}");
        ensure!(state < initial.len(), Shape, "it is on state {state}, but the step has only {}", initial.len());
        match source {
            Source::States(recipe) => {
                let Measured { measurements, formula, warning, squares } = recipe(state, initial)?;
                merge(&mut self.warnings, &warning);
                let list = if timing == Timing::Final { &mut self.last } else { &mut self.running };
                let first = list.len();
                list.extend(measurements);
                Ok(BoundSource::States { state, measurements: first..list.len(), formula, squares })
            }
            Source::Parameters(penalty) => {
                ensure!(
                    timing == Timing::Final || (timing == Timing::Integrated && penalty.can_be_integrated),
                    InvalidArgument,
                    "a cost on the parameters cannot be summed over time, and only `energy` can be integrated"
                );
                Ok(BoundSource::Parameters(penalty.clone()))
            }
        }
    }

    /// Half of the Hessian of the terms on the parameters, or an upper bound on it.
    pub(crate) fn penalty_curvature(&self, step_at: StepAt<'_>, template: &P) -> Result<Vec<SymmetricEntry>> {
        let (step, mut entries) = (step_at(step_at(0).count - 1), Vec::new());
        for &BoundTerm { weight, timing, ref kind, .. } in &self.terms {
            if let BoundSource::Parameters(Penalty { curvature: Some(curvature), .. }) = kind {
                let (mut indices, mut next) = (template.clone(), 0.0);
                for_each_real(&mut indices, |number| (*number, next) = (next, next + 1.0));
                let call = TermCall { step, step_at, timing, seed: 0.0, weight, checks: None };
                catch(|| curvature(call, &mut indices, &mut entries))??;
            }
        }
        Ok(entries)
    }

    /// Gives the total cost, and each term's value before weighting.
    ///
    /// `readings` holds the values of the `running` measurements after each step, and then those of the `last`
    /// measurements. Each is replaced with its cotangent. If there is a `gradient`, the derivatives of the terms on the
    /// parameters are added to it.
    pub(crate) fn evaluate(
        &self,
        step_at: StepAt<'_>,
        readings: &mut [Complex64],
        parameters: &P,
        mut gradient: Option<&mut P>,
        checks: Option<Scope>,
    ) -> Result<(f64, TermValues)> {
        let count = step_at(0).count;
        let (running, last) = readings.split_at_mut(count * self.running.len());
        let sample = checks.map(|_| spread(count)).unwrap_or_default();
        let mut total = 0.0;
        let mut values = Vec::new();
        for &BoundTerm { ref name, weight, timing, ref kind } in &self.terms {
            let seed = if gradient.is_some() { weight } else { 0.0 };
            let call = TermCall { step: step_at(count - 1), step_at, timing, seed, weight, checks };
            let mut evaluate = || {
                let value = match kind {
                    BoundSource::States { measurements, formula, .. } if timing == Timing::Final => {
                        measured(formula, call, &mut last[measurements.clone()])?
                    }
                    BoundSource::States { measurements, formula, .. } => {
                        let mut sum = 0.0;
                        for step in (0..count).map(step_at) {
                            let readings = &mut running[step.index * self.running.len()..][measurements.clone()];
                            let checks = checks.filter(|scope| scope.every_step || sample.contains(&step.index));
                            let call = TermCall { step, seed: timing.share(step) * seed, checks, ..call };
                            let value = measured(formula, call, readings).map_err(|error| error.at_step(step.index))?;
                            sum += timing.share(step) * value;
                        }
                        sum
                    }
                    BoundSource::Parameters(Penalty { value, .. }) => catch(|| match gradient.as_deref_mut() {
                        Some(gradient) => value(call, &mut parameters.clone(), gradient),
                        None => value(call, &mut parameters.clone(), &mut parameters.clone()),
                    })??,
                };
                ensure!(value.is_finite(), NotFinite, "the value is {value}");
                Ok(value)
            };
            let value = evaluate().map_err(|error: crate::Error| error.about(name))?;
            total += weight * value;
            values.push((name.clone(), value));
        }
        ensure!(total.is_finite(), NotFinite, "the weighted cost is {total}");
        Ok((total, values))
    }
}

fn measured(formula: &Formula, call: TermCall<'_>, readings: &mut [Complex64]) -> Result<f64> {
    ensure!(readings.iter().all(|reading| reading.norm_sqr().is_finite()), NotFinite, "a state has overflowed");
    formula(call, readings)
}

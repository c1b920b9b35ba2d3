//! A cost that has been checked against a problem's states.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::density::relative_trace;
use super::measurement::BoundMeasurement;
use super::sum::{Cost, CostTerm, Formula, Measured, Penalty, Source, TermCall, Timing};
use crate::algebra::State;
use crate::autodiff::{Parameters, Step};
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
    kind: BoundSource<P>,
}

enum BoundSource<P> {
    /// A term on the states. The range says where its measurements are in `last` or in `running`.
    States(Timing, Range<usize>, Box<Formula>),
    Parameters(Arc<Penalty<P>>),
}

impl<P> BoundCost<P> {
    /// The copies of the parameters that evaluating needs. A term on the parameters takes two: a clone and a flat list.
    pub(crate) fn parameter_copies(&self) -> usize {
        if self.terms.iter().any(|term| matches!(term.kind, BoundSource::Parameters(_))) { 2 } else { 0 }
    }
}

impl<P: Parameters> BoundCost<P> {
    pub(crate) fn new(cost: &Cost<P>, initial: &[State]) -> Result<Self> {
        ensure!(!cost.terms.is_empty(), InvalidArgument, "the problem has no cost; give it one with `.cost(..)`");
        let mut bound =
            Self { last: Vec::new(), traces: 0, running: Vec::new(), warnings: Vec::new(), terms: Vec::new() };
        for term in &cost.terms {
            let kind = bound.bind(term, initial).map_err(|error| error.about(&term.name))?;
            bound.terms.push(BoundTerm { name: term.name.clone(), weight: term.weight, kind });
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
                let Measured { measurements, formula, warning } = recipe(state, initial)?;
                merge(&mut self.warnings, &warning);
                let list = if timing == Timing::Final { &mut self.last } else { &mut self.running };
                let first = list.len();
                list.extend(measurements);
                Ok(BoundSource::States(timing, first..list.len(), formula))
            }
            Source::Parameters(penalty) => {
                ensure!(
                    timing == Timing::Final,
                    InvalidArgument,
                    "a cost on the parameters cannot be summed over time"
                );
                Ok(BoundSource::Parameters(penalty.clone()))
            }
        }
    }

    /// Gives the total cost, and each term's value before weighting.
    ///
    /// `readings` holds the values of the `running` measurements after each step, and then those of the `last`
    /// measurements. Each is replaced with its cotangent. If there is a `gradient`, the derivatives of the terms on the
    /// parameters are added to it.
    pub(crate) fn evaluate(
        &self,
        steps: impl ExactSizeIterator<Item = Step> + DoubleEndedIterator + Clone,
        readings: &mut [Complex64],
        parameters: &P,
        mut gradient: Option<&mut P>,
        checks: Option<Scope>,
    ) -> Result<(f64, TermValues)> {
        let count = steps.len() as f64;
        let final_step = steps.clone().next_back().expect("there is a step");
        let (running, last) = readings.split_at_mut(steps.len() * self.running.len());
        let sample = checks.map(|_| spread(steps.len())).unwrap_or_default();
        let mut total = 0.0;
        let mut values = Vec::new();
        for BoundTerm { name, weight, kind } in &self.terms {
            let seed = if gradient.is_some() { *weight } else { 0.0 };
            let call = TermCall { step: final_step, seed, weight: *weight, checks };
            let mut evaluate = || {
                let value = match kind {
                    BoundSource::States(Timing::Final, measurements, formula) => {
                        measured(formula, call, &mut last[measurements.clone()])?
                    }
                    BoundSource::States(timing, measurements, formula) => {
                        let share = if *timing == Timing::Averaged { 1.0 / count } else { 1.0 };
                        let mut sum = 0.0;
                        for step in steps.clone() {
                            let readings = &mut running[step.index * self.running.len()..][measurements.clone()];
                            let checks = checks.filter(|scope| scope.every_step || sample.contains(&step.index));
                            sum += measured(formula, TermCall { step, seed: share * seed, checks, ..call }, readings)
                                .map_err(|error| error.at_step(step.index))?;
                        }
                        share * sum
                    }
                    BoundSource::Parameters(penalty) => catch(|| match gradient.as_deref_mut() {
                        Some(gradient) => penalty(call, &mut parameters.clone(), gradient),
                        None => penalty(call, &mut parameters.clone(), &mut parameters.clone()),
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

fn measured(formula: &Formula, call: TermCall, readings: &mut [Complex64]) -> Result<f64> {
    ensure!(readings.iter().all(|reading| reading.norm_sqr().is_finite()), NotFinite, "a state has overflowed");
    formula(call, readings)
}

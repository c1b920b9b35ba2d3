//! Costs that users write as `#[differentiable(cost)]` functions.

use std::sync::Arc;

use num_complex::Complex64;

use super::states::{check_dimension, check_target_shape};
use super::{Cost, Measured, Probe, Source};
use crate::algebra::{Operator, State};
use crate::error::{Result, ensure};
use crate::matrix::{Matrix, ZERO};
use crate::rules::CostFunction;

/// A complex number that a cost reads from a state. It is a sum over the state's columns.
#[derive(Clone, Debug)]
pub struct Measurement {
    subject: Subject,
    state: Option<usize>,
}

#[derive(Clone, Debug)]
enum Subject {
    Overlap(State),
    Expectation(Operator),
}

impl Measurement {
    /// Tr(target† state), which for one column is ⟨target, state⟩.
    pub fn overlap(target: impl Into<State>) -> Self {
        Self { subject: Subject::Overlap(target.into()), state: None }
    }

    /// Tr(state† operator state). It is real if the operator is Hermitian.
    pub fn expectation(operator: &Operator) -> Self {
        Self { subject: Subject::Expectation(operator.clone()), state: None }
    }

    /// Reads the step's state in this position, whichever the cost is [`on`](Cost::on).
    pub fn on(mut self, state: usize) -> Self {
        self.state = Some(state);
        self
    }

    fn probe(&self, default_state: usize, initial: &[Arc<Matrix>]) -> Result<Probe> {
        let state = self.state.unwrap_or(default_state);
        ensure!(
            state < initial.len(),
            Shape,
            "a measurement is on state {state}, but the step has only {}",
            initial.len()
        );
        match &self.subject {
            Subject::Overlap(target) => {
                let matrix = target.matrix()?.clone();
                check_target_shape(&matrix, &initial[state]).map(|()| Probe::Overlap { state, matrix })
            }
            Subject::Expectation(Operator(operator)) => {
                let name = operator.name().unwrap_or("a measured operator");
                check_dimension(name, operator.dimension(), &initial[state])?;
                Probe::expectation(state, operator.clone())
            }
        }
    }
}

impl<P> Cost<P> {
    /// A function of some measurements, which it takes in order as a `&[Complex64]`.
    ///
    /// If it also takes a [`Step`](crate::Step), that is the one which has just ended.
    ///
    /// ```
    /// # use qoc_runtime::prelude::*;
    /// #[differentiable(cost)]
    /// fn variance(moments: &[Complex64]) -> f64 {
    ///     moments[1].re - moments[0].re.powi(2)
    /// }
    ///
    /// let n = Operator::number(10)?;
    /// let moments = [Measurement::expectation(&n), Measurement::expectation(&(&n * &n).to_operator()?)];
    /// let cost: Cost<Array2<f64>> = Cost::of_measurements(moments, variance::with());
    /// # Ok::<(), qoc_runtime::Error>(())
    /// ```
    pub fn of_measurements(
        measurements: impl IntoIterator<Item = Measurement>,
        function: impl CostFunction<Parameters = Vec<Complex64>> + Send + Sync + 'static,
    ) -> Self {
        let (measurements, function): (Vec<_>, _) = (measurements.into_iter().collect(), Arc::new(function));
        Self::of_states(function.name(), move |state, initial| {
            let probes =
                measurements.iter().map(|measurement| measurement.probe(state, initial)).collect::<Result<_>>()?;
            let function = Arc::clone(&function);
            let formula = move |step, readings: &mut [Complex64], weight| {
                let mut cotangents = vec![ZERO; readings.len()];
                let value = function.evaluate(step, &readings.to_vec(), weight, &mut cotangents)?;
                readings.copy_from_slice(&cotangents);
                Ok(value)
            };
            Ok(Measured { probes, formula: Box::new(formula) })
        })
    }

    /// A function whose differentiated arguments are the same as the step's.
    ///
    /// If it also takes a [`Step`](crate::Step), that is the last one. On an uneven grid, pass the steps' lengths as a
    /// constant.
    pub fn of_parameters(function: impl CostFunction<Parameters = P> + Send + Sync + 'static) -> Self {
        let name = function.name();
        let penalty = move |step, at: &mut P, weight, gradient: &mut P| function.evaluate(step, at, weight, gradient);
        Self::single(name, Source::Parameters(Arc::new(penalty)))
    }
}

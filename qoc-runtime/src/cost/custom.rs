//! Costs that users write as `#[differentiable(cost)]` functions.

use std::sync::Arc;

use num_complex::Complex64;

use super::measurement::BoundMeasurement;
use super::states::{check_dimension, check_target_shape};
use super::sum::{Cost, Measured, Penalty, Source, TermCall};
use crate::algebra::{Operator, State};
use crate::autodiff::{CostFunction, Cotangent, Parameters, Tape, Version};
use crate::checks::check_cost;
use crate::error::{Result, ensure};
use crate::operator::ZERO;
use crate::unwind::catch;

/// A complex number that a cost reads from a state. It is a sum over the state's columns.
#[derive(Clone, Debug)]
pub struct Measurement {
    subject: Quantity,
    state: Option<usize>,
}

#[derive(Clone, Debug)]
enum Quantity {
    Overlap(State),
    Expectation(Operator),
}

impl Measurement {
    /// Tr(target† state), which for one column is ⟨target, state⟩.
    pub fn overlap(target: impl Into<State>) -> Self {
        Self { subject: Quantity::Overlap(target.into()), state: None }
    }

    /// Tr(state† operator state). It is real if the operator is Hermitian.
    pub fn expectation(operator: &Operator) -> Self {
        Self { subject: Quantity::Expectation(operator.clone()), state: None }
    }

    /// Reads the step's state in this position, whichever state the cost is [`on`](Cost::on).
    pub fn on(mut self, state: usize) -> Self {
        self.state = Some(state);
        self
    }

    fn measurement(&self, default_state: usize, initial: &[State]) -> Result<BoundMeasurement> {
        let state = self.state.unwrap_or(default_state);
        ensure!(
            state < initial.len(),
            Shape,
            "a measurement is on state {state}, but the step has only {}",
            initial.len()
        );
        match &self.subject {
            Quantity::Overlap(target) => {
                let matrix = target.matrix()?.clone();
                check_target_shape(&matrix, &initial[state]).map(|()| BoundMeasurement::Overlap { state, matrix })
            }
            Quantity::Expectation(Operator(operator)) => {
                let name = operator.name().unwrap_or("a measured operator");
                check_dimension(name, operator.dimension(), &initial[state])?;
                BoundMeasurement::expectation(state, operator.clone())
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
        let measurements: Vec<_> = measurements.into_iter().collect();
        let function = Arc::new(function);
        Self::of_states(function.signature().name, move |state, initial| {
            let measurements = measurements
                .iter()
                .map(|measurement| measurement.measurement(state, initial))
                .collect::<Result<_>>()?;
            let function = Arc::clone(&function);
            Ok(Measured::with_formula(measurements, move |call, readings| {
                let mut cotangents = vec![ZERO; readings.len()];
                let value = evaluate(&*function, call, &readings.to_vec(), &mut cotangents)?;
                readings.copy_from_slice(&cotangents);
                Ok(value)
            }))
        })
    }

    /// A function whose differentiated arguments are the same as the step's.
    ///
    /// If it also takes a [`Step`](crate::Step), that is the last one. On an uneven grid, pass the steps' lengths as a
    /// constant.
    pub fn of_parameters(function: impl CostFunction<Parameters = P> + Send + Sync + 'static) -> Self {
        let name = function.signature().name;
        let value = move |call: TermCall<'_>, at: &mut P, gradient: &mut P| evaluate(&function, call, at, gradient);
        Self::single(
            name,
            Source::Parameters(Penalty { value: Arc::new(value), curvature: None, can_be_integrated: false }),
        )
    }
}

/// Gives a user's function's value, and adds its weighted gradient to `gradient`.
fn evaluate<F: CostFunction>(
    function: &F,
    TermCall { step, seed, weight, checks, .. }: TermCall<'_>,
    at: &F::Parameters,
    gradient: &mut F::Parameters,
) -> Result<f64> {
    if let Some(scope) = checks {
        check_cost(function, step, at, weight, scope)?;
    }
    let mut tape = Tape::default();
    let value = catch(|| function.call(Version::Generated(&[], &mut tape), step, at))?;
    if seed != 0.0 && value.is_finite() {
        let seed = Cotangent::Number(seed.into());
        function.signature().pull_back(seed, &mut tape, |cotangent| gradient.accumulate(cotangent))?;
    }
    Ok(value)
}

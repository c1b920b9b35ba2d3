//! Offers two steps to Python.

mod free_duration;
mod step;

use std::sync::Arc;

use qoc_runtime::Operator;

qoc_python::python_steps! {
    mod _steps;

    /// The first operator is the drift. Each other is a drive, whose amplifier saturates at the first constant.
    Evolve(operators: Vec<Operator>, constants: Vec<f64>) =>
        step::evolve::with(Arc::new(step::Model { operators: operators.clone(), constants: constants.clone() }));

    /// H = drift + u lowering + u* lowering†. The controls are `(pulse, duration)`, on times from 0 to 1.
    FreeDuration(drift: Operator, lowering: Operator) => free_duration::evolve::with(drift, lowering);
}

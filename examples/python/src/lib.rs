//! Offers the step in `step.rs` to Python.

mod step;

use std::sync::Arc;

use qoc_runtime::Operator;

qoc_python::python_steps! {
    mod _steps;

    /// The first operator is the drift. Each other is a drive, whose amplifier saturates at the first constant.
    Evolve(operators: Vec<Operator>, constants: Vec<f64>) =>
        step::evolve::with(Arc::new(step::Model { operators: operators.clone(), constants: constants.clone() }));
}

//! A problem that would like more memory than it needs.

use std::sync::LazyLock;

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep};

#[reversible_step]
fn turn(psi: &mut State, #[wrt] u: f64, x: &Operator) {
    psi.apply(&expm(-I * u * x));
}

/// Its states and costates take 1 MiB for each column, and it can do with one column at a time.
pub fn hungry(columns: usize) -> Result<Problem<impl ReversibleStep<Parameters = f64> + Clone + Send>> {
    static X: LazyLock<Operator> = LazyLock::new(|| Operator::pauli_x().on_subsystem(0, &[2; 15]).unwrap());
    let kets = State::basis_columns(1 << 15, 0..columns)?;
    Ok(Problem::new(turn::with(&X), Times::uniform(1.0, 1)?, &kets)?.cost(gate_infidelity(&kets)))
}

/// The cost is sin² u.
#[track_caller]
pub fn assert_is_solved(mut objective: impl Objective<Parameters = f64>) -> qoc_runtime::Report {
    objective.gradient(&0.1).unwrap();
    let found = objective.gradient(&0.3).unwrap();
    assert!((found.gradient() - f64::sin(0.6)).abs() < 1e-12, "{found:?}");
    found.report().clone()
}

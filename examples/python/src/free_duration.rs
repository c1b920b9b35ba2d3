//! A second step, whose controls are a complex pulse and its duration.

use qoc_runtime::prelude::*;

/// The time grid goes from 0 to 1, and is stretched by the duration.
#[reversible_step]
pub fn evolve(
    psi: &mut State,
    step: Step,
    #[wrt] pulse: &[Complex64],
    #[wrt] duration: f64,
    drift: &Operator,
    lowering: &Operator,
) {
    let drive = pulse[step.index] * lowering;
    psi.apply(&expm(-I * duration * step.dt * (drift + drive.adjoint() + drive)));
}

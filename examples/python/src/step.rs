//! The step. Write any other in its body. If you change its arguments, change those in `lib.rs` too.

use qoc_runtime::prelude::*;

/// What Python hands over beside the controls.
pub struct Model {
    pub operators: Vec<Operator>,
    pub constants: Vec<f64>,
}

/// The first operator is the drift. Each other is a drive, whose amplifier saturates at the first constant.
#[reversible_step]
pub fn evolve(psi: &mut State, step: Step, #[wrt] controls: &Array2<f64>, model: std::sync::Arc<Model>) {
    let (mut h, limit) = (Sum::from(&model.operators[0]), model.constants[0]);
    for (k, drive) in model.operators[1..].iter().enumerate() {
        h += limit * (controls[[step.index, k]] / limit).tanh() * drive;
    }
    psi.apply(&expm(-I * step.dt * h));
}

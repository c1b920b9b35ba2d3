//! Finds the time-optimal CZ gate on two atoms in a perfect Rydberg blockade, in units of the Rabi frequency Ω.
//!
//! One laser drives |1⟩ to |r⟩ on both atoms, and only its phase varies. See Jandura and Pupillo, Quantum 6, 712 (2022).

use qoc_runtime::prelude::*;

#[reversible_step]
fn evolve(psi: &mut State, step: Step, #[wrt] phase: &[f64], raising: &Operator) {
    let drive = 0.5 * (I * phase[step.index]).exp() * raising;
    psi.apply(&expm(-I * step.dt * (drive.adjoint() + drive)));
}

fn main() -> qoc_runtime::Result<()> {
    // The levels are 00, 01, 10, 11, 0r, r0 and (1r + r1) / √2.
    let raising = Operator::from_entries(7, [(4, 1, 1.0), (5, 2, 1.0), (6, 3, 2f64.sqrt())])?;
    let cz = State::from_entries(7, 4, [(0, 0, 1.0), (1, 1, 1.0), (2, 2, 1.0), (3, 3, -1.0)])?;
    let problem = Problem::new(evolve::with(&raising), Times::uniform(8.0, 100)?, State::basis_columns(7, 0..4)?)?
        .cost(gate_infidelity_up_to_z_phases(cz));

    let found = Grape::new(problem).goal(1e-9).stop_on_signals(true).shortest(vec![0.0; 100], 7.0..=8.0, 2e-4)?;
    println!("infidelity {:.1e} at the least ΩT, {:.4}", found.optimum().cost(), found.duration());
    Ok(())
}

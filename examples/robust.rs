//! Optimises a qubit's X gate for the nominal system, and again for an ensemble whose amplitude is off
//! by up to 2% and whose frequency is detuned. Then compares their worst cases on a finer grid.

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep};

const STEPS: usize = 40;

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] u: &[Complex64], [x, y, z]: &[Operator; 3], gain: f64, detuning: f64) {
    let drive = gain * u[step.index];
    k.apply(&expm(-I * 0.5 * step.dt * (detuning * z + drive.re * x + drive.im * y)));
}

/// `points` gains by `points` detunings, or for one point the nominal system.
fn ensemble(
    paulis: &[Operator; 3],
    points: usize,
) -> Result<Ensemble<impl ReversibleStep<Parameters = Vec<Complex64>>>> {
    let offsets = if points == 1 { array![0.0] } else { Array1::linspace(-1.0, 1.0, points) };
    let mut members = Vec::new();
    for (gain, detuning) in offsets.iter().flat_map(|a| offsets.iter().map(move |b| (1.0 + 0.02 * a, 0.05 * b))) {
        let problem =
            Problem::new(evolve::with(paulis, gain, detuning), Times::uniform(16.0, STEPS)?, State::identity(2)?)?;
        members.push((1.0, problem.cost(gate_infidelity(&paulis[0]))));
    }
    Ensemble::new(members)
}

fn main() -> Result<()> {
    let paulis = [Operator::pauli_x(), Operator::pauli_y(), Operator::pauli_z()];
    let guess: Vec<_> = (0..STEPS).map(|j| Complex64::from_polar(0.6, (0.3 * j as f64).sin())).collect();
    for (name, points) in [("nominal", 1), ("robust", 3)] {
        let mut grape = Grape::new(ensemble(&paulis, points)?)
            .stop_on_signals(true)
            .max_modulus(1.0)
            .goal(1e-7)
            .max_iterations(300)
            .progress(Progress::Bar);
        let best = grape.run(guess.clone())?;
        let worst = ensemble(&paulis, 11)?.gradient(best.parameters())?.members().iter().copied().fold(0.0, f64::max);
        println!("worst infidelity of the {name} pulse: {worst:.3e}");
    }
    Ok(())
}

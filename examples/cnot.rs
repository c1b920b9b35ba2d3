//! Optimises a CNOT on two coupled three-level transmons. Times are in ns and frequencies in rad/ns.

use std::f64::consts::TAU;

use qoc_runtime::prelude::*;

const STEPS: usize = 300;

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] u: &Array2<Complex64>, drift: &Operator, lowering: &[Operator]) {
    let mut h = Sum::from(drift);
    for (i, a) in lowering.iter().enumerate() {
        let drive = u[[step.index, i]];
        h += drive * a + drive.conj() * a.adjoint();
    }
    k.apply(&expm(-I * step.dt * h));
}

fn main() -> qoc_runtime::Result<()> {
    let lowering = [Operator::lowering(3)?.on_subsystem(0, &[3, 3])?, Operator::lowering(3)?.on_subsystem(1, &[3, 3])?];
    let [a, b] = &lowering;
    let anharmonic = |a: &Operator| a.adjoint() * a.adjoint() * a * a;
    let exchange = a.adjoint() * b + b.adjoint() * a;
    let drift = (TAU * (0.1 * b.adjoint() * b - 0.11 * anharmonic(a) - 0.105 * anharmonic(b) + 0.005 * exchange))
        .to_operator()?;

    // |00⟩, |01⟩, |10⟩ and |11⟩ among the nine levels, and where a CNOT takes them.
    let qubits = State::basis_columns(9, [0, 1, 3, 4])?;
    let cnot = State::basis_columns(9, [0, 1, 4, 3])?;
    let mut problem = Problem::new(evolve::with(&drift, &lowering), Times::uniform(150.0, STEPS)?, qubits)?
        .cost(gate_infidelity(&cnot));

    let guess = Array2::from_shape_fn((STEPS, 2), |(j, i)| Complex64::from_polar(0.02, 0.05 * (j * (i + 1)) as f64));
    println!("infidelity of the guess: {:.3e}", problem.value(&guess)?);
    let mut grape = Grape::new(&mut problem).max_modulus(0.3).goal(1e-5).progress(Progress::Bar).stop_on_signals(true);
    let best = grape.run(guess)?;
    println!("infidelity after {} iterations: {:.3e}", best.iterations(), best.cost());
    println!("last gradient, {}", problem.gradient(best.parameters())?.report());
    Ok(())
}

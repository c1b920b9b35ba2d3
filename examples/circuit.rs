//! A variational circuit that looks for the ground state of an Ising chain in a transverse field.
//!
//! Each step is one layer of rotations. The library fuses those into a few passes over the state.

use qoc_runtime::prelude::*;

const QUBITS: usize = 8;
const LAYERS: usize = 4;

#[reversible_step]
fn layer(psi: &mut State, step: Step, #[wrt] angles: &Array2<f64>, terms: &[Operator]) {
    for (k, term) in terms.iter().enumerate() {
        psi.apply(&expm(-I * angles[[step.index, k]] * term));
    }
}

fn main() -> qoc_runtime::Result<()> {
    let on = |operator: Operator, qubit: usize| operator.on_subsystem(qubit % QUBITS, &[2; QUBITS]);
    let mut terms = Vec::new();
    for qubit in 0..QUBITS {
        terms.push((on(Operator::pauli_z(), qubit)? * on(Operator::pauli_z(), qubit + 1)?).to_operator()?);
    }
    for qubit in 0..QUBITS {
        terms.push(on(Operator::pauli_x(), qubit)?);
    }
    let hamiltonian = (-terms.iter().sum::<Sum>()).to_operator()?;

    let all_plus = State::from_vector(&Array1::from_elem(1 << QUBITS, 0.5f64.powf(0.5 * QUBITS as f64)))?;
    let problem = Problem::new(layer::with(&terms), Times::uniform(1.0, LAYERS)?, all_plus)?;
    let mut grape = Grape::new(problem.cost(expectation(&hamiltonian))).stop_on_signals(true);
    let best = grape.run(Array2::from_elem((LAYERS, terms.len()), -0.2))?;

    // This chain can be solved exactly, by the Jordan–Wigner transformation.
    let exact = -2.0 / (std::f64::consts::FRAC_PI_2 / QUBITS as f64).sin();
    println!("energy after {} iterations: {:.8}", best.iterations(), best.cost());
    println!("energy of the ground state: {exact:.8}");
    Ok(())
}

//! Optimises a Z gate on a dissipative cat qubit, and draws two plots in the current folder.
//!
//! Two-photon loss confines an oscillator to the even and the odd cat state, and a weak drive swaps the two. Times are in
//! units of one over the rate of that loss.

use std::f64::consts::PI;

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, lindblad, steps};

const LEVELS: usize = 16;
const ALPHA: f64 = 1.5;
const DURATION: f64 = 2.0;
const STEPS: usize = 20;

/// The part of a coherent state that has an even (0) or an odd (1) number of photons.
fn cat(parity: usize) -> Array1<f64> {
    let coherent = |n| (1..=n).map(|k| ALPHA / (k as f64).sqrt()).product();
    let ket = Array1::from_shape_fn(LEVELS, |n| if n % 2 == parity { coherent(n) } else { 0.0f64 });
    &ket / ket.dot(&ket).sqrt()
}

/// Two cats of these parities, as columns.
fn cats(parities: [usize; 2]) -> Result<State> {
    let kets = parities.map(cat);
    State::from_array(&Array2::from_shape_fn((LEVELS, 2), |(n, k)| kets[k][n]))
}

fn main() -> Result<()> {
    let a = Operator::lowering(LEVELS)?;
    let confinement = &a * &a - ALPHA * ALPHA * Operator::identity(LEVELS)?;
    let jumps = [confinement.to_operator()?, (0.03 * &a).to_operator()?];
    let (kerr, drives) = ((-0.01 * a.adjoint() * a.adjoint() * &a * &a).to_operator()?, [a]);

    let step = steps::open::piecewise_constant::with(&kerr, &drives, &jumps);
    let times = Times::uniform(DURATION, STEPS)?;
    let mut gate = Problem::new(&step, times.clone(), lindblad::process_basis(cats([0, 1])?)?)?
        .cost(lindblad::average_gate_infidelity(cats([1, 0])?))
        .accuracy(1e-10);

    // In the limit of a slow gate, this constant drive is exact.
    let guess = Array2::from_elem((STEPS, 1), Complex64::from(PI / (4.0 * ALPHA * DURATION)));
    println!("infidelity of a constant drive: {:.3e}", gate.value(&guess)?);
    let mut grape = Grape::new(gate).max_modulus(1.0).max_iterations(15).progress(Progress::Bar).stop_on_signals(true);
    let best = grape.run(guess)?;
    println!("infidelity after {} iterations: {:.3e}", best.iterations(), best.cost());

    let mut from_even = Problem::new(&step, times.clone(), lindblad::map_of(State::from_vector(&cat(0))?)?)?;
    let mut history = Vec::new();
    from_even.watch(best.parameters(), |_, states| history.push(states[0].clone()))?;
    let mut chart = Chart::new(times.edges())?.title("Populations from the even cat").axes("time", "population");
    for (name, ket) in [("even cat", cat(0)), ("odd cat", cat(1))] {
        let population = |state| Ok(ket.dot(&lindblad::density_matrix(state)?.to_array()?.mapv(|z| z.re).dot(&ket)));
        chart = chart.curve(name, history.iter().map(population).collect::<Result<Vec<_>>>()?)?;
    }
    chart.write_svg("cat_populations.svg")?;
    Chart::pulse(&times, best.parameters())?.write_svg("cat_pulse.svg")
}

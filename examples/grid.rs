//! Moves a wave packet in a harmonic trap, with the split-operator method on a grid of positions.

use std::f64::consts::TAU;

use qoc_runtime::prelude::*;

const POINTS: usize = 256;
const LENGTH: f64 = 24.0;
const STEPS: usize = 200;

/// The potential is (x − centre)² / 2, less a constant. The kinetic energy is diagonal after a Fourier transform.
#[reversible_step]
fn evolve(psi: &mut State, step: Step, #[wrt] centre: &[f64], [x, trap, kinetic]: &[Operator; 3], fourier: &Unitary) {
    let half = expm(-I * 0.5 * step.dt * (trap - centre[step.index] * x));
    psi.apply(&half);
    psi.apply(fourier);
    psi.apply(&expm(-I * step.dt * kinetic));
    psi.apply(&fourier.adjoint());
    psi.apply(&half);
}

fn main() -> qoc_runtime::Result<()> {
    let x = Array1::from_shape_fn(POINTS, |i| LENGTH * (i as f64 / POINTS as f64 - 0.5));
    let wavenumber = |i: usize| TAU / LENGTH * i.min(POINTS - i) as f64;
    let operators = [
        Operator::diagonal(x.iter().copied())?,
        Operator::diagonal(x.iter().map(|x| 0.5 * x * x))?,
        Operator::diagonal((0..POINTS).map(|i| 0.5 * wavenumber(i).powi(2)))?,
    ];

    let fourier = Unitary::fourier(&[POINTS], &[0])?;

    let ground_state_at = |centre: f64| {
        let wave = x.mapv(|x| (-0.5 * (x - centre).powi(2)).exp());
        State::from_vector(&(&wave / wave.dot(&wave).sqrt()))
    };
    let problem = Problem::new(evolve::with(&operators, &fourier), Times::uniform(4.0, STEPS)?, ground_state_at(0.0)?)?
        .cost(state_infidelity(ground_state_at(3.0)?));
    let ramp = (0..STEPS).map(|j| 3.0 * j as f64 / STEPS as f64).collect();
    let best = Grape::new(problem).goal(1e-6).stop_on_signals(true).run(ramp)?;
    println!("infidelity after {} iterations: {:.1e}", best.iterations(), best.cost());
    Ok(())
}

//! Moves a Bose–Einstein condensate in a harmonic trap, under the Gross–Pitaevskii equation.
//!
//! The cloud must arrive with the width that it started with. The repulsion would spread it, so the trap's stiffness and
//! the strength of the repulsion are optimised too.

use std::f64::consts::TAU;

use qoc_runtime::prelude::*;

const POINTS: usize = 128;
const LENGTH: f64 = 24.0;
const STEPS: usize = 200;

#[derive(Clone, Parameters)]
struct Controls {
    centre: Vec<f64>,
    stiffness: Vec<f64>,
    repulsion: f64,
}

#[reversible_step]
fn evolve(psi: &mut State, step: Step, #[wrt] u: &Controls, [x, trap, kinetic]: &[Operator; 3], fourier: &Unitary) {
    let potential = u.stiffness[step.index] * (trap - u.centre[step.index] * x);
    let cell = LENGTH / POINTS as f64;
    let half = expm(-I * 0.5 * step.dt * potential) * nonlinear_phase(0.5 * step.dt * u.repulsion / cell);
    psi.apply(&(&half * fourier.adjoint() * expm(-I * step.dt * kinetic) * fourier * &half));
}

fn main() -> qoc_runtime::Result<()> {
    let x = Array1::from_shape_fn(POINTS, |i| LENGTH * (i as f64 / POINTS as f64 - 0.5));
    let operators = [
        Operator::diagonal(x.iter().copied())?,
        Operator::diagonal(x.iter().map(|x| 0.5 * x * x))?,
        Operator::diagonal((0..POINTS).map(|i| 0.5 * (TAU / LENGTH * i.min(POINTS - i) as f64).powi(2)))?,
    ];
    let fourier = Unitary::fourier(&[POINTS], &[0])?;
    let cloud_at = |centre: f64| {
        let wave = x.mapv(|x| (-0.5 * (x - centre).powi(2)).exp());
        State::from_vector(&(&wave / wave.dot(&wave).sqrt()))
    };

    let problem = Problem::new(evolve::with(&operators, &fourier), Times::uniform(4.0, STEPS)?, cloud_at(0.0)?)?
        .cost(state_infidelity(cloud_at(3.0)?));
    let guess =
        Controls { centre: Array1::linspace(0.0, 3.0, STEPS).to_vec(), stiffness: vec![1.0; STEPS], repulsion: 2.0 };
    let best = Grape::new(problem).goal(1e-4).stop_on_signals(true).run(guess)?;
    println!("repulsion: {:.2}", best.parameters().repulsion);
    println!("infidelity after {} iterations: {:.1e}", best.iterations(), best.cost());
    Ok(())
}

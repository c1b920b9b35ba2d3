//! Moves an atom in an optical tweezer, whose Gaussian well is computed anew in each step.

use std::f64::consts::TAU;

use qoc_runtime::prelude::*;
use qoc_runtime::pulse;

const POINTS: usize = 128;
const LENGTH: f64 = 20.0;
const DEPTH: f64 = 40.0;

struct Tweezer {
    x: Array1<f64>,
    kinetic_energy: Array1<f64>,
    fourier: Unitary,
}

impl Tweezer {
    /// Near its centre the well is harmonic, with a frequency of 1.
    #[differentiable]
    fn potential(&self, #[wrt] centre: f64) -> Array1<f64> {
        -DEPTH * (-0.5 / DEPTH * (&self.x - centre).pow2()).exp()
    }

    #[reversible_step]
    fn evolve(&self, psi: &mut State, step: Step, #[wrt] path: &[f64]) {
        let centre = pulse::spline(path, step.midpoint(), step.duration);
        let half = expm_diagonal(-I * 0.5 * step.dt, self.potential(centre));
        let free = self.fourier.adjoint() * expm_diagonal(-I * step.dt, &self.kinetic_energy) * &self.fourier;
        psi.apply(&(&half * free * &half));
    }

    fn packet_at(&self, centre: f64) -> qoc_runtime::Result<State> {
        let wave = self.x.mapv(|x| (-0.5 * (x - centre).powi(2)).exp());
        State::from_vector(&(&wave / wave.dot(&wave).sqrt()))
    }
}

fn main() -> qoc_runtime::Result<()> {
    let tweezer = Tweezer {
        x: Array1::from_shape_fn(POINTS, |i| LENGTH * (i as f64 / POINTS as f64 - 0.5)),
        kinetic_energy: Array1::from_shape_fn(POINTS, |i| 0.5 * (TAU / LENGTH * i.min(POINTS - i) as f64).powi(2)),
        fourier: Unitary::fourier(&[POINTS], &[0])?,
    };
    let problem = Problem::new(tweezer.evolve_with(), Times::uniform(4.0, 200)?, tweezer.packet_at(0.0)?)?
        .cost(state_infidelity(tweezer.packet_at(3.0)?));
    let best = Grape::new(problem).goal(1e-4).stop_on_signals(true).run(Array1::linspace(0.0, 3.0, 12).to_vec())?;
    println!("infidelity after {} iterations: {:.1e}", best.iterations(), best.cost());
    Ok(())
}

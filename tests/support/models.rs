//! The problems of `benches/peers`, built with this crate's own operators.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep, io};

use super::{evolve, paulis};

pub struct Model {
    pub drift: Operator,
    pub drives: Vec<Operator>,
    pub controls: Array2<f64>,
    pub times: Times,
    pub initial: State,
    pub target: State,
}

impl Model {
    /// The same pulse over and over, so that no step needs a method that the first round does not.
    pub fn repeated(mut self, rounds: usize) -> Result<Self> {
        let ((steps, drives), duration) = (self.controls.dim(), self.times.edges().last().unwrap());
        self.controls = Array2::from_shape_fn((rounds * steps, drives), |(j, k)| self.controls[[j % steps, k]]);
        self.times = Times::uniform(rounds as f64 * duration, rounds * steps)?;
        Ok(self)
    }

    /// With a term in the drift that is not Hermitian.
    pub fn damped(mut self) -> Result<Self> {
        self.drift = (&self.drift - 0.1 * I * &self.drives[0]).to_operator()?;
        Ok(self)
    }

    /// As `from_numpy` reads it.
    pub fn save(&self, folder: &std::path::Path) -> Result<()> {
        let path = |name: &str| folder.join(format!("{name}.npy"));
        io::write_array(path("drift"), &self.drift.to_array()?)?;
        for (k, drive) in self.drives.iter().enumerate() {
            io::write_array(path(&format!("drive{k}")), &drive.to_array()?)?;
        }
        io::write_array(path("initial"), &self.initial.to_array()?)?;
        io::write_array(path("target"), &self.target.to_array()?)?;
        io::write_array(path("controls"), &self.controls)?;
        io::write_array(path("times"), &self.times.edges().collect::<Array1<_>>())
    }

    pub fn problem(&self) -> Problem<impl ReversibleStep<Parameters = Array2<f64>>> {
        let problem = Problem::new(evolve::with(&self.drift, &self.drives), self.times.clone(), &self.initial);
        problem.unwrap().cost(gate_infidelity(&self.target))
    }
}

pub fn pulses(steps: usize, drives: usize, amplitude: f64) -> Array2<f64> {
    Array2::from_shape_fn((steps, drives), |(j, k)| {
        let (t, k) = ((j as f64 + 0.5) / steps as f64, k as f64);
        amplitude * (TAU * (1.0 + 0.37 * k) * t + 0.5 + k).sin()
    })
}

fn modes(levels: [usize; 2]) -> Result<[Operator; 2]> {
    Ok([
        Operator::lowering(levels[0])?.on_subsystem(0, &levels)?,
        Operator::lowering(levels[1])?.on_subsystem(1, &levels)?,
    ])
}

fn quadratures(modes: &[Operator]) -> Result<Vec<Operator>> {
    modes.iter().flat_map(|a| [a + a.adjoint(), I * (a - a.adjoint())]).map(|sum| sum.to_operator()).collect()
}

fn count(a: &Operator) -> Sum {
    a.adjoint() * a
}

fn pairs(a: &Operator) -> Sum {
    a.adjoint() * count(a) * a
}

fn exchange(a: &Operator, b: &Operator) -> Sum {
    a.adjoint() * b + b.adjoint() * a
}

/// The drift and the drives.
pub fn chain_operators(qubits: usize) -> Result<(Operator, Vec<Operator>)> {
    let (dimensions, [x, y, z]) = (vec![2; qubits], paulis());
    let on = |operator: &Operator, site| operator.on_subsystem(site, &dimensions).unwrap();
    let fields: Sum = (0..qubits).map(|i| 0.1 * (i + 1) as f64 / qubits as f64 * on(&z, i)).sum();
    let bonds: Sum = (1..qubits).map(|i| 0.25 * on(&z, i - 1) * on(&z, i)).sum();
    Ok(((fields + bonds).to_operator()?, (0..qubits).flat_map(|i| [on(&x, i), on(&y, i)]).collect()))
}

pub fn chain(qubits: usize, steps: usize, is_gate: bool) -> Result<Model> {
    let ((drift, drives), dimension) = (chain_operators(qubits)?, 1 << qubits);
    let (initial, target) = if is_gate {
        (State::identity(dimension)?, State::basis_columns(dimension, (0..dimension).map(|i| i ^ (i >> 1)))?)
    } else {
        let cat = Array1::from_shape_fn(dimension, |i| if i == 0 || i == dimension - 1 { FRAC_1_SQRT_2 } else { 0.0 });
        (State::basis(dimension, 0)?, State::from_vector(&cat)?)
    };
    Ok(Model {
        drift,
        drives,
        controls: pulses(steps, 2 * qubits, 0.5),
        times: Times::uniform(0.1 * steps as f64, steps)?,
        initial,
        target,
    })
}

pub fn transmons(steps: usize) -> Result<Model> {
    let [a, b] = modes([3, 3])?;
    Ok(Model {
        drift: (TAU * (0.1 * count(&b) - 0.11 * pairs(&a) - 0.105 * pairs(&b) + 0.005 * exchange(&a, &b)))
            .to_operator()?,
        drives: quadratures(&[a, b])?,
        controls: pulses(steps, 4, 0.03),
        times: Times::uniform(100.0, steps)?,
        initial: State::basis_columns(9, [0, 1, 3, 4])?,
        target: State::basis_columns(9, [0, 1, 4, 3])?,
    })
}

pub fn cavity(levels: usize, steps: usize) -> Result<Model> {
    let [a, b] = modes([levels, 3])?;
    Ok(Model {
        drift: (TAU * (-2.2e-3 * count(&a) * count(&b) - 2e-6 * pairs(&a) - 0.118 * pairs(&b))).to_operator()?,
        drives: quadratures(&[a, b])?,
        controls: pulses(steps, 4, 0.01),
        times: Times::uniform(steps as f64, steps)?,
        initial: State::basis(3 * levels, 0)?,
        target: State::basis(3 * levels, 6)?,
    })
}

/// One with Blackman edges, sampled mid-step but for the two end steps.
fn flattop(step: Step, duration: f64, rise: f64) -> f64 {
    let is_end = step.index == 0 || step.index + 1 == step.count;
    let x = if is_end { 0.0 } else { PI * (step.midpoint().min(duration - step.midpoint()) / rise).min(1.0) };
    0.42 - 0.5 * x.cos() + 0.08 * (2.0 * x).cos()
}

pub fn flip() -> Result<Model> {
    let ([x, _, z], times) = (paulis(), Times::uniform(5.0, 499)?);
    let controls: Vec<_> = times.steps().map(|step| [0.2 * flattop(step, 5.0, 0.3)]).collect();
    let (initial, target) = (State::basis(2, 0)?, State::basis(2, 1)?);
    Ok(Model { drift: (-0.5 * z).to_operator()?, drives: vec![x], controls: controls.into(), times, initial, target })
}

pub fn iswap() -> Result<Model> {
    let ([a, b], times) = (modes([6, 6])?, Times::uniform(400.0, 4000)?);
    let drift =
        -0.118 * count(&a) - 0.105 * pairs(&a) + 0.116 * count(&b) - 0.1075 * pairs(&b) - 0.003 * exchange(&a, &b);
    let drive = &a + 1.03 * &b;
    let controls: Vec<_> = times.steps().map(|step| [TAU * 0.035 * flattop(step, 400.0, 15.0), 0.0]).collect();
    let initial = State::basis_columns(36, [0, 1, 6, 7])?;
    let (s, one, zero) = (Complex64::from(FRAC_1_SQRT_2), Complex64::ONE, Complex64::ZERO);
    let gate = array![[one, zero, zero, zero], [zero, s, I * s, zero], [zero, I * s, s, zero], [zero, zero, zero, one]];
    Ok(Model {
        drift: (TAU * drift).to_operator()?,
        drives: vec![
            ((&drive + drive.adjoint()) / 2.0).to_operator()?,
            (0.5 * I * (drive.adjoint() - &drive)).to_operator()?,
        ],
        controls: controls.into(),
        times,
        target: State::from_array(&initial.to_array()?.dot(&gate))?,
        initial,
    })
}

pub fn saddle() -> Result<Model> {
    let y = Operator::pauli_y();
    Ok(Model {
        drift: (PI / 2.0 * y.kron(&y)?).to_operator()?,
        drives: (0..2).flat_map(|i| paulis().map(|pauli| pauli.on_subsystem(i, &[2, 2]))).collect::<Result<_>>()?,
        controls: Array2::from_elem((1000, 6), 0.1),
        times: Times::uniform(1.0, 1000)?,
        initial: State::identity(4)?,
        target: State::basis_columns(4, [0, 1, 3, 2])?,
    })
}

/// Random dense operators and random columns.
pub fn dense(dimension: usize, columns: usize, steps: usize, dt: f64) -> Result<Model> {
    Ok(Model {
        drift: super::random_hermitian(1, dimension),
        drives: vec![super::random_hermitian(2, dimension), super::random_hermitian(3, dimension)],
        controls: pulses(steps, 2, 0.5),
        times: Times::uniform(dt * steps as f64, steps)?,
        initial: super::random_state(4, dimension, columns),
        target: super::random_state(5, dimension, columns),
    })
}

/// Orthonormal columns with no zeros.
pub fn plane_waves(dimension: usize, count: usize) -> Array2<Complex64> {
    let wave = |(row, column): (usize, usize)| std::f64::consts::TAU * (row * (column + 1)) as f64 / dimension as f64;
    Array2::from_shape_fn((dimension, count), |at| Complex64::from_polar((dimension as f64).powf(-0.5), wave(at)))
}

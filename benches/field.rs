//! The problems that need a step of their own, written as a user would write them. `peers/field.py` has the peers.
//!
//!     field NAME [GRADIENT.npy] [--threads N] [--device D] [--seconds S]
//!
//! A name is `family-size-xSTEPS`. The program prints one line of JSON, with the best time of S seconds of calls.
//! `first_seconds` is the time to build the problem and to take its first gradient.

use std::error::Error;
use std::f64::consts::TAU;
use std::time::Instant;

use lexopt::prelude::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{ReversibleStep, Subspace, lindblad, steps};
use rustfft::FftPlanner;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The length of the grid on which a wave packet moves.
const LENGTH: f64 = 40.0;

/// An objective, and the controls at which it is timed.
type Benchmark = (Box<dyn Objective<Parameters = Array2<f64>>>, Array2<f64>);

/// The controls of `pulses` in `peers/problems.py`.
fn pulses(steps: usize, drives: usize, amplitude: f64) -> Array2<f64> {
    Array2::from_shape_fn((steps, drives), |(j, k)| {
        let t = (j as f64 + 0.5) / steps as f64;
        amplitude * (TAU * (1.0 + 0.37 * k as f64) * t + 0.5 + k as f64).sin()
    })
}

#[reversible_step]
fn spin(psi: &mut State, step: Step, #[wrt] u: &Array2<f64>, [x, y, z]: &[Operator; 3], gain: f64, offset: f64) {
    let h = offset * z + gain * (u[[step.index, 0]] * x + u[[step.index, 1]] * y);
    psi.apply(&expm(-I * 0.5 * step.dt * h));
}

fn spins(side: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let paulis = Box::leak(Box::new([Operator::pauli_x(), Operator::pauli_y(), Operator::pauli_z()]));
    let mut members = Vec::new();
    for offset in Array1::linspace(-2.0, 2.0, side) {
        for gain in Array1::linspace(0.9, 1.1, side) {
            let times = Times::uniform(0.05 * steps as f64, steps)?;
            let problem = Problem::new(spin::with(paulis, gain, offset), times, State::basis(2, 0)?)?;
            members.push((1.0, problem.cost(state_infidelity(State::basis(2, 1)?)).device(device)));
        }
    }
    Ok((Box::new(Ensemble::new(members)?.threads(threads)), pulses(steps, 2, 1.0)))
}

#[reversible_step]
fn layer(psi: &mut State, step: Step, #[wrt] angles: &Array2<f64>, terms: &[Operator]) {
    for (k, term) in terms.iter().enumerate() {
        psi.apply(&expm(-I * 0.5 * angles[[step.index, k]] * term));
    }
}

fn trotter(qubits: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let on = |operator: Operator, qubit| operator.on_subsystem(qubit, &vec![2; qubits]);
    let mut terms = (0..qubits).map(|qubit| on(Operator::pauli_x(), qubit)).collect::<Result<Vec<_>, _>>()?;
    for qubit in 1..qubits {
        terms.push((on(Operator::pauli_z(), qubit - 1)? * on(Operator::pauli_z(), qubit)?).to_operator()?);
    }
    let angles = pulses(steps, terms.len(), 0.7);
    let initial = State::basis(1 << qubits, 0)?;
    let problem = Problem::new(layer::with(terms.leak()), Times::uniform(1.0, steps)?, initial)?;
    let cost = expectation(&on(Operator::pauli_z(), qubits / 2)?);
    Ok((Box::new(problem.cost(cost).threads(threads).device(device)), angles))
}

#[reversible_step]
fn split_operator(
    psi: &mut State,
    step: Step,
    #[wrt] u: &Array2<f64>,
    [x, x_squared, kinetic]: &[Operator; 3],
    fourier: &Unitary,
) {
    let potential = (1.0 + 0.2 * u[[step.index, 1]]) * (0.5 * x_squared - u[[step.index, 0]] * x);
    let half = expm(-I * 0.5 * step.dt * potential);
    psi.apply(&half);
    psi.apply(fourier);
    psi.apply(&expm(-I * step.dt * kinetic));
    psi.apply(&fourier.adjoint());
    psi.apply(&half);
}

/// The positions of a grid, and the kinetic energy of each of its plane waves.
fn grid(points: usize) -> [Array1<f64>; 2] {
    let wavenumber = |i: usize| TAU / LENGTH * i.min(points - i) as f64;
    let x = Array1::from_shape_fn(points, |i| LENGTH * (i as f64 / points as f64 - 0.5));
    [x, Array1::from_shape_fn(points, |i| 0.5 * wavenumber(i).powi(2))]
}

fn trap_operators([x, kinetic]: &[Array1<f64>; 2]) -> Outcome<&'static [Operator; 3]> {
    let [x, x_squared, kinetic] = [x, &(x * x), kinetic].map(|values| Operator::diagonal(values.iter().copied()));
    Ok(Box::leak(Box::new([x?, x_squared?, kinetic?])))
}

/// The problem of moving a wave packet from 0 to 1.
fn transport(
    step: impl ReversibleStep<Parameters = Array2<f64>> + 'static,
    x: &Array1<f64>,
    (steps, threads, device): (usize, usize, Device),
) -> Outcome<Benchmark> {
    let packet = |centre: f64| {
        let wave = x.mapv(|x| (-0.5 * (x - centre).powi(2)).exp());
        State::from_vector(&(&wave / wave.dot(&wave).sqrt()))
    };
    let problem = Problem::new(step, Times::uniform(5.0, steps)?, packet(0.0)?)?.schedule(Schedule::Reversal);
    Ok((Box::new(problem.cost(state_infidelity(packet(1.0)?)).threads(threads).device(device)), pulses(steps, 2, 1.0)))
}

/// It has its own FFT, to measure a custom unitary.
fn trap(points: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let mut planner = FftPlanner::new();
    let [forward, inverse] = [planner.plan_fft_forward(points), planner.plan_fft_inverse(points)].map(|fft| {
        let scale = (points as f64).sqrt().recip();
        move |column: &mut [Complex64]| {
            fft.process(column);
            column.iter_mut().for_each(|value| *value *= scale);
        }
    });
    let (grid, fourier) = (grid(points), Unitary::custom(points, forward, inverse)?);
    let step = split_operator::with(trap_operators(&grid)?, Box::leak(Box::new(fourier)));
    transport(step, &grid[0], (steps, threads, device))
}

#[reversible_step]
fn in_tweezer(
    psi: &mut State,
    step: Step,
    #[wrt] u: &Array2<f64>,
    x: &Array1<f64>,
    kinetic: Operator,
    fourier: Unitary,
) {
    let (centre, depth) = (u[[step.index, 0]], 8.0 + u[[step.index, 1]]);
    let potential = -depth * (-(x - centre).pow2() / 16.0).exp();
    let half = expm_diagonal(-I * 0.5 * step.dt, &potential);
    psi.apply(&(&half * fourier.adjoint() * expm(-I * step.dt * kinetic) * fourier * &half));
}

fn tweezer(points: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let [x, kinetic] = &*Box::leak(Box::new(grid(points)));
    let step = in_tweezer::with(x, Operator::diagonal(kinetic.iter().copied())?, Unitary::fourier(&[points], &[0])?);
    transport(step, x, (steps, threads, device))
}

#[reversible_step]
fn gross_pitaevskii(
    psi: &mut State,
    step: Step,
    #[wrt] u: &Array2<f64>,
    [x, x_squared, kinetic]: &[Operator; 3],
    fourier: Unitary,
) {
    let potential = (1.0 + 0.2 * u[[step.index, 1]]) * (0.5 * x_squared - u[[step.index, 0]] * x);
    let repulsion = 2.0 * psi.dimension() as f64 / LENGTH;
    let half = expm(-I * 0.5 * step.dt * potential) * nonlinear_phase(0.5 * step.dt * repulsion);
    psi.apply(&(&half * fourier.adjoint() * expm(-I * step.dt * kinetic) * fourier * &half));
}

fn condensate(points: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let grid = grid(points);
    let step = gross_pitaevskii::with(trap_operators(&grid)?, Unitary::fourier(&[points], &[0])?);
    transport(step, &grid[0], (steps, threads, device))
}

/// It is stated on all of the qubits, and then reduced.
fn hop(qubits: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let lowering = |qubit| Operator::lowering(2)?.on_subsystem(qubit, &vec![2; qubits]);
    let a = (0..qubits).map(lowering).collect::<Result<Vec<_>, _>>()?;
    let hops: Sum = a.windows(2).map(|pair| pair[0].adjoint() * &pair[1]).sum();
    let mut operators = vec![(hops.adjoint() + hops).to_operator()?];
    for a in &a {
        operators.push((a.adjoint() * a).to_operator()?);
    }
    let (initial, target) = (State::basis(1 << qubits, 1)?, State::basis(1 << qubits, 1 << (qubits - 1))?);

    let subspace = Subspace::reachable(&operators, [&initial])?;
    let operators = operators.iter().map(|operator| subspace.operator(operator)).collect::<Result<Vec<_>, _>>()?.leak();
    let step = steps::piecewise_constant::with(&operators[0], &operators[1..]);
    let problem = Problem::new(step, Times::uniform(0.5 * qubits as f64, steps)?, subspace.state(&initial)?)?;
    let problem = problem.cost(state_infidelity(subspace.state(&target)?)).threads(threads).device(device);
    Ok((Box::new(problem), pulses(steps, qubits, 0.5)))
}

#[reversible_step]
fn master_equation(rho: &mut State, step: Step, #[wrt] u: &Array2<f64>, idle: &Operator, drives: &[Operator]) {
    let mut generator = Sum::from(idle);
    for (k, drive) in drives.iter().enumerate() {
        generator += u[[step.index, k]] * drive;
    }
    rho.apply(&expm(step.dt * generator));
}

/// The transfer from one pure state to another, with the generators built outside the step.
fn open_transfer(
    (drift, drives, jumps): (Sum, &[Sum], &[Sum]),
    [initial, target]: [State; 2],
    times: Times,
    (threads, device): (usize, Device),
) -> Outcome<Box<dyn Objective<Parameters = Array2<f64>>>> {
    let idle = Box::leak(Box::new(lindblad::generator(drift, jumps.to_vec())?));
    let drives = drives.iter().cloned().map(lindblad::coherent).collect::<Result<Vec<_>, _>>()?.leak();
    let problem = Problem::new(master_equation::with(idle, drives), times, lindblad::map_of(initial)?)?;
    Ok(Box::new(problem.cost(phase_sensitive_infidelity(lindblad::map_of(target)?)).threads(threads).device(device)))
}

/// The lowering operators of a mode of so many levels, and of one of three.
fn two_modes(levels: usize) -> Outcome<[Operator; 2]> {
    let sizes = [levels, 3];
    Ok([Operator::lowering(levels)?.on_subsystem(0, &sizes)?, Operator::lowering(3)?.on_subsystem(1, &sizes)?])
}

fn lossy(levels: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let [a, b] = &two_modes(levels)?;
    let pairs = |a: &Operator| a.adjoint() * a.adjoint() * a * a;
    let drift = TAU * (-2.2e-3 * a.adjoint() * a * b.adjoint() * b - 2e-6 * pairs(a) - 0.118 * pairs(b));
    let drives = [a, b].map(|a| [a + a.adjoint(), I * (a - a.adjoint())]).concat();
    let jumps = [0.01 * a, 0.02 * b, 0.015 * b.adjoint() * b];
    let ends = [State::basis(3 * levels, 0)?, State::basis(3 * levels, 3)?];
    let times = Times::uniform(steps as f64, steps)?;
    Ok((open_transfer((drift, &drives, &jumps), ends, times, (threads, device))?, pulses(steps, 4, 0.03)))
}

fn cat(levels: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let a = &Operator::lowering(levels)?;
    let [even, odd] = [0, 1].map(|parity| {
        let coherent = |n| (1..=n).map(|k| 2.0 / (k as f64).sqrt()).product();
        let ket = Array1::from_shape_fn(levels, |n| if n % 2 == parity { coherent(n) } else { 0.0f64 });
        State::from_vector(&(&ket / ket.dot(&ket).sqrt()))
    });
    let (x, jumps) = (a + a.adjoint(), [a * a - 4.0 * Operator::identity(levels)?, 0.03 * a]);
    let problem =
        open_transfer((0.09 * &x, &[x], &jumps), [even?, odd?], Times::uniform(4.0, steps)?, (threads, device));
    Ok((problem?, pulses(steps, 1, 0.02)))
}

fn fast(levels: usize, steps: usize, threads: usize, device: Device) -> Outcome<Benchmark> {
    let [a, b] = &two_modes(levels)?;
    let drift = 3e6 * (a.adjoint() * a + b.adjoint() * b) + 0.3 * (a.adjoint() * b + b.adjoint() * a);
    let ket = Array1::from_elem(3 * levels, (3.0 * levels as f64).sqrt().recip());
    let (ends, times) = ([State::from_vector(&ket)?, State::from_vector(&ket)?], Times::uniform(steps as f64, steps)?);
    let problem = open_transfer((drift, &[a.adjoint() * a], &[0.1 * a, 0.2 * b]), ends, times, (threads, device));
    Ok((problem?, pulses(steps, 1, 0.5)))
}

fn main() -> Outcome<()> {
    let mut words = Vec::new();
    let mut threads = 2;
    let mut device = Device::Cpu;
    let mut seconds = 1.0;
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("threads") => threads = parser.value()?.parse()?,
            Long("device") => device = parser.value()?.parse()?,
            Long("seconds") => seconds = parser.value()?.parse()?,
            Value(word) => words.push(word.string()?),
            other => return Err(other.unexpected().into()),
        }
    }
    let name = words.first().map(|name| name.replace("-x", "-")).unwrap_or_default();
    let [family, size, steps] = name.split('-').collect::<Vec<_>>()[..] else {
        return Err("give a problem, such as spins-32-x500 or trap-1024-x1000".into());
    };
    let build = match family {
        "spins" => spins,
        "trotter" => trotter,
        "trap" => trap,
        "tweezer" => tweezer,
        "condensate" => condensate,
        "hop" => hop,
        "lossy" => lossy,
        "cat" => cat,
        "fast" => fast,
        _ => return Err("the families are spins, trotter, trap, tweezer, condensate, hop, lossy, cat and fast".into()),
    };

    let start = Instant::now();
    let (mut objective, controls) = build(size.parse()?, steps.parse()?, threads, device)?;
    let result = objective.gradient(&controls)?;
    let first = start.elapsed().as_secs_f64();
    let mut best = first;
    while start.elapsed().as_secs_f64() < first + seconds {
        let call = Instant::now();
        objective.gradient(&controls)?;
        best = best.min(call.elapsed().as_secs_f64());
    }
    if let Some(path) = words.get(1) {
        qoc_runtime::io::write_array(path, result.gradient())?;
    }
    let norm = result.gradient().mapv(|x| x * x).sum().sqrt();
    let report =
        serde_json::json!({"cost": result.cost(), "gradient_norm": norm, "seconds": best, "first_seconds": first});
    println!("{report}");
    Ok(())
}

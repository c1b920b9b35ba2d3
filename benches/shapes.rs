//! The share of a gradient's time that each pulse shape takes, on a system small enough for that to show.
//!
//! Run it with `benches/run shapes`. The system is a CNOT on two coupled qubits, for 200 ns in steps of 0.1 ns. A shape's
//! share is the time that is saved by reading each drive from a table instead.

use std::f64::consts::TAU;
use std::time::Instant;

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, pulse};

const STEPS: usize = 2000;
const DURATION: f64 = 200.0;

/// Half of the difference between the qubits' frequencies, and their coupling, in radians for each nanosecond.
const DETUNING: f64 = TAU * 0.5 * (4.8601 - 4.80595);
const COUPLING: f64 = TAU * 0.005;

/// The coefficients of one qubit's drive, with a column for each carrier. Shapes that have no carriers read the first.
type Coefficients = Array2<Complex64>;

#[derive(Clone, Copy, Debug)]
enum Shape {
    Table,
    PiecewiseConstant,
    Linear,
    Spline,
    SplineCarriers,
    Fourier,
    Filtered,
    Convolved,
    Envelope,
}

#[differentiable]
fn amplitude(#[wrt] u: &Coefficients, step: Step, shape: Shape) -> Complex64 {
    let t = step.midpoint();
    match shape {
        Shape::Table => u[[step.index % 32, 0]],
        Shape::PiecewiseConstant => pulse::piecewise_constant(u.column(0), t, DURATION),
        Shape::Linear => pulse::linear(u.column(0), t, DURATION),
        Shape::Spline => pulse::spline(u.column(0), t, DURATION),
        Shape::SplineCarriers => pulse::spline_carriers(u, &[-DETUNING, DETUNING], t, DURATION),
        Shape::Fourier => pulse::fourier(u.column(0), t, DURATION),
        Shape::Filtered => pulse::filtered(u.column(0), t, DURATION, 0.5),
        Shape::Convolved => pulse::convolved(u.column(0), step.index % 32, &[0.1, 0.2, 0.4, 0.2, 0.1]),
        Shape::Envelope => pulse::envelope(t, DURATION, 20.0) * u[[step.index % 32, 0]],
    }
}

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] u: &[Coefficients], shape: Shape, drift: &Operator, a: &[[Operator; 2]]) {
    let mut h = Sum::from(drift);
    for (qubit, [lowering, raising]) in a.iter().enumerate() {
        let drive = amplitude(&u[qubit], step, shape);
        h += drive * lowering + drive.conj() * raising;
    }
    k.apply(&expm(-I * step.dt * h));
}

fn main() -> Result<()> {
    let ladder = |qubit| Operator::lowering(2)?.on_subsystem(qubit, &[2, 2]).map(|a| [a.clone(), a.adjoint()]);
    let ladders = [ladder(0)?, ladder(1)?];
    let [[a, a_dagger], [b, b_dagger]] = &ladders;
    let drift = (DETUNING * (b_dagger * b - a_dagger * a) + COUPLING * (a_dagger * b + b_dagger * a)).to_operator()?;
    let coefficients = Array2::from_shape_fn((32, 2), |(j, k)| 0.01 * Complex64::cis(0.7 * j as f64 + k as f64));
    let controls = vec![coefficients; 2];

    use Shape::*;
    let shapes = [Table, PiecewiseConstant, Linear, Spline, SplineCarriers, Fourier, Filtered, Convolved, Envelope];
    let mut problems = Vec::new();
    for shape in shapes {
        let step = evolve::with(shape, &drift, &ladders);
        let problem = Problem::new(step, Times::uniform(DURATION, STEPS)?, State::identity(4)?)?;
        let cnot = State::basis_columns(4, [0, 1, 3, 2])?;
        problems.push(problem.cost(gate_infidelity(cnot)).schedule(Schedule::Reversal).threads(1));
    }
    // The shapes take turns, so that a busy machine slows them all alike.
    let mut best = shapes.map(|_| f64::INFINITY);
    for _ in 0..30 {
        for (problem, best) in problems.iter_mut().zip(&mut best) {
            let start = Instant::now();
            problem.gradient(&controls)?;
            *best = best.min(1e6 * start.elapsed().as_secs_f64() / STEPS as f64);
        }
    }
    println!("| Shape | µs for each step | The shape's share |\n|---|---:|---:|");
    for (shape, time) in shapes.into_iter().zip(best) {
        println!("| {shape:?} | {time:.2} | {:.0}% |", 100.0 * (1.0 - best[0] / time));
    }
    Ok(())
}

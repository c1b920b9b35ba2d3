//! A gradient's time for each step, as the steps and the parameters that a step leaves unread grow.
//!
//! Run it with `cargo bench --bench scaling`. The ratios are to the first row, and should stay near 1.

use std::time::Instant;

use qoc_runtime::Result;
use qoc_runtime::prelude::*;

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] u: &Array2<f64>, drift: &Operator, drives: &[Operator]) {
    let mut h = Sum::from(drift);
    for (amplitude, drive) in u.row(step.index % u.nrows()).iter().zip(drives) {
        h += amplitude * drive;
    }
    k.apply(&expm(-I * step.dt * h));
}

fn seconds_per_step(steps: usize, rows: usize) -> Result<f64> {
    let (drift, drives) = (Operator::pauli_z(), [Operator::pauli_x(), Operator::pauli_y()]);
    let problem =
        Problem::new(evolve::with(&drift, &drives), Times::uniform(0.1 * steps as f64, steps)?, State::identity(2)?)?;
    let (mut problem, controls) = (problem.cost(gate_infidelity(&drives[0])), Array2::from_elem((rows, 2), 0.3));
    let mut best = f64::INFINITY;
    for _ in 0..1_000_000 / steps {
        let start = Instant::now();
        problem.gradient(&controls)?;
        best = best.min(start.elapsed().as_secs_f64());
    }
    Ok(best / steps as f64)
}

fn main() -> Result<()> {
    println!("| Steps | Parameters | µs for each step | Ratio |\n|---:|---:|---:|---:|");
    let mut first = None;
    for steps in [1_000, 10_000, 100_000] {
        // A step reads two parameters, whether that is all of them or hardly any.
        for rows in [1, steps] {
            let seconds = seconds_per_step(steps, rows)?;
            println!(
                "| {steps} | {} | {:.2} | {:.2} |",
                2 * rows,
                1e6 * seconds,
                seconds / *first.get_or_insert(seconds)
            );
        }
    }
    Ok(())
}

//! Optimises a qubit's X gate for 49 errors in amplitude and frequency, which are shared out among MPI ranks.
//!
//!     cargo build --release --features mpi --example cluster
//!     mpirun -n 2 target/release/examples/cluster [SAVED_RUN.npz]

use std::time::Duration;

use qoc_runtime::Result;
use qoc_runtime::mpi::traits::Communicator;
use qoc_runtime::mpi::{self, Threading};
use qoc_runtime::prelude::*;

const STEPS: usize = 40;

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] u: &[Complex64], [x, y, z]: &[Operator; 3], [gain, detuning]: [f64; 2]) {
    let drive = gain * u[step.index];
    k.apply(&expm(-I * 0.5 * step.dt * (detuning * z + drive.re * x + drive.im * y)));
}

fn main() -> Result<()> {
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).expect("MPI is started only here");
    let world = universe.world();

    // Every rank describes every member, and allocates states only for its own.
    let paulis = [Operator::pauli_x(), Operator::pauli_y(), Operator::pauli_z()];
    let member = |k: u32| {
        let errors = [0.97 + 0.01 * f64::from(k / 7), 0.02 * (f64::from(k % 7) - 3.0)];
        let problem = Problem::new(evolve::with(&paulis, errors), Times::uniform(16.0, STEPS)?, State::identity(2)?)?;
        Ok((1.0, problem.cost(gate_infidelity(&paulis[0]))))
    };
    let ensemble = Ensemble::new((0..49).map(member).collect::<Result<Vec<_>>>()?)?.distributed(&world);

    let mut grape = Grape::new(ensemble)
        .stop_on_signals(true)
        .max_modulus(1.0)
        .goal(1e-4)
        .time_limit(Duration::from_secs(600))
        .progress(Progress::BarOrLines);
    if let Some(file) = std::env::args_os().nth(1) {
        grape = grape.resumable(file);
    }
    let best = grape.run((0..STEPS).map(|j| Complex64::from_polar(0.6, (0.3 * j as f64).sin())).collect())?;
    if world.rank() == 0 {
        println!("mean infidelity {:.1e} on {} ranks", best.cost(), world.size());
    }
    Ok(())
}

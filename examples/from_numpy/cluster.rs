//! `--mpi`: the same work, with the columns shared out among ranks.

use std::process::ExitCode;

use qoc_runtime::mpi::collective::SystemOperation;
use qoc_runtime::mpi::traits::{Communicator, CommunicatorCollectives};
use qoc_runtime::mpi::{self, Threading};

use crate::folder::Folder;
use crate::options::Options;
use crate::{Result, build, finish, prepare_outputs, print, solve};

pub fn run(options: &Options) -> ExitCode {
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).expect("MPI is started only here");
    let world = universe.world();
    let is_leader = world.rank() == 0;
    let folder = Folder::read(&options.folder);
    let problem: Result<_> = folder.as_ref().map_err(|error| error.to_string().into()).and_then(|folder| {
        if is_leader {
            prepare_outputs(folder, options)?;
        }
        Ok((build(folder, options)?, &folder.controls))
    });

    // A rank that could not start must not leave the others waiting. The lowest such rank says why.
    let mut first_failed = 0;
    let own = if problem.is_err() { world.rank() } else { world.size() };
    world.all_reduce_into(&own, &mut first_failed, SystemOperation::min());
    let (problem, controls) = match problem {
        Ok(ready) if first_failed == world.size() => ready,
        Err(error) if first_failed == own => return print(Err(format!("rank {own}: {error}").into())),
        _ => return ExitCode::FAILURE,
    };
    let mut shared = problem.distributed(&world);
    match solve(&mut shared, controls, options, is_leader) {
        solved if is_leader => print(solved.and_then(|solved| finish(&mut shared.into_inner(), solved, options))),
        // Rank 0 has the same error, and its status is the job's.
        _ => ExitCode::SUCCESS,
    }
}

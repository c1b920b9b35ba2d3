//! Runs under the real `mpirun`, on this machine alone. This program starts itself as the ranks.

mod calls;
mod checks;
mod devices;
mod failures;
#[cfg(target_os = "linux")]
#[path = "../memory_limit/hungry.rs"]
mod hungry;
#[cfg(target_os = "linux")]
#[path = "../memory_limit/limit.rs"]
mod limit;
#[cfg(target_os = "linux")]
mod memory;
mod results;
#[path = "../cuda/stand_in.rs"]
#[allow(dead_code, reason = "the CUDA tests use the rest")]
mod stand_in;
#[path = "../support/mod.rs"]
mod support;

use std::ffi::OsStr;
use std::path::Path;
use std::process::{Command, Output};

use qoc_runtime::Result;
use qoc_runtime::mpi::{self, Threading};

type World = mpi::topology::SimpleCommunicator;

/// A job that takes longer than this has hung.
const PATIENCE: &str = "120";

fn mpirun(ranks: usize, program: &Path, arguments: &[&dyn AsRef<OsStr>]) -> Output {
    let mut command = Command::new("mpirun");
    // Only shared memory and the loopback interface, and no spinning on cores that are shared.
    let settings = [("btl", "self,vader"), ("pml", "ob1"), ("oob_tcp_if_include", "lo"), ("mpi_yield_when_idle", "1")];
    command.envs(settings.map(|(name, value)| (format!("OMPI_MCA_{name}"), value)));
    command.envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")]);
    command.args([
        "--timeout",
        PATIENCE,
        "--oversubscribe",
        "--host",
        &format!("localhost:{ranks}"),
        "-n",
        &ranks.to_string(),
    ]);
    command.arg(program).args(arguments).output().expect("these tests need Open MPI's mpirun")
}

#[track_caller]
fn stdout_of(output: &Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn as_a_rank(task: &str, folder: &Path) -> Result<()> {
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).unwrap();
    // A failed assertion would otherwise wait for the other ranks as it unwinds.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload().downcast_ref::<&str>() != Some(&failures::PLANNED) {
            usual(panic);
            std::process::abort();
        }
    }));
    let world = &universe.world();
    match task {
        "results" => {
            [
                results::gates,
                results::mixed_settings,
                results::ensembles,
                results::grids,
                results::open_systems,
                results::optimisers,
                calls::check,
                checks::check,
            ]
            .iter()
            .for_each(|check| check(world).unwrap());
            Ok(())
        }
        "failures" => {
            [failures::on_one_rank, failures::different_problems].iter().for_each(|check| check(world).unwrap());
            failures::while_optimising(world, folder)
        }
        "devices" => devices::check(world),
        #[cfg(target_os = "linux")]
        "memory" => memory::check(world),
        _ => failures::interrupted(world, folder, task),
    }
}

fn main() -> Result<()> {
    if let [_, role, task, folder] = &std::env::args().collect::<Vec<_>>()[..]
        && role == "rank"
    {
        return as_a_rank(task, Path::new(folder));
    }
    let (this, folder) = (std::env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let run = |ranks, task: &str| mpirun(ranks, &this, &[&"rank", &task, &folder.path()]);
    for ranks in [1, 2, 3, 5] {
        stdout_of(&run(ranks, "results"));
        println!("{ranks} ranks match one process");
    }
    if cfg!(target_os = "linux") {
        stdout_of(&run(3, "devices"));
        println!("ranks on the stand-in GPU match one process");
        stdout_of(&run(2, "memory"));
        println!("two ranks share their node's memory");
    }
    stdout_of(&run(3, "failures"));
    println!("an error on one rank reaches all, and different problems are refused");

    for (ranks, task, status) in [(3, "nan", 1), (2, "kill", 128 + 9)] {
        let output = run(ranks, task);
        assert_eq!(output.status.code(), Some(status), "{}", String::from_utf8_lossy(&output.stderr));
    }
    stdout_of(&run(5, "finish"));
    println!("a NaN on 3 ranks and a kill on 2 each ended the job, and 5 finished the run");
    examples(&this.ancestors().nth(2).unwrap().join("examples"), folder.path())
}

fn examples(programs: &Path, folder: &Path) -> Result<()> {
    let printed = stdout_of(&mpirun(3, &programs.join("cluster"), &[]));
    assert!(printed.ends_with("e-5 on 3 ranks\n") && printed.lines().count() == 1, "{printed}");

    let (program, out) = (&programs.join("from_numpy"), folder.join("out"));
    support::models::chain(2, 100, true)?.save(folder)?;
    let field =
        |output, name| serde_json::from_str::<serde_json::Value>(&stdout_of(&output)).unwrap()[name].as_f64().unwrap();
    let alone = field(Command::new(program).arg(folder).output().unwrap(), "gradient_norm");
    support::assert_close(field(mpirun(3, program, &[&folder, &"--mpi"]), "gradient_norm"), alone, 1e-12 * alone);
    assert!(field(mpirun(2, program, &[&folder, &"--mpi", &"--goal", &"1e-4", &"--out", &out]), "cost") < 1e-4);
    assert!(out.join("controls.npy").exists() && out.join("populations.svg").exists());
    let refused = mpirun(2, program, &[&folder, &"--mpi", &"--goal", &"1e-4", &"--out", &folder]);
    assert!(
        refused.status.code() == Some(1)
            && String::from_utf8_lossy(&refused.stderr).matches("error: rank 0").count() == 1
    );
    println!("the examples run, and one rank prints");
    Ok(())
}

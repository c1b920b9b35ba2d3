//! Saving and resuming. Runs that are killed are in `tests/killed_runs.rs`.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use qoc_runtime::ErrorKind::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, Stop};

use crate::assert_all_close;
use crate::support::assert_refused;
use crate::support::models::{self, Model};

fn model() -> Model {
    models::chain(2, 12, true).unwrap()
}

fn scratch() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run.npz");
    (folder, file)
}

#[test]
fn an_interrupted_run_goes_on_where_it_left_off() -> Result<()> {
    let model = model();
    for method in [Method::Adam(0.05), Method::GradientDescent(0.5), Method::Lbfgsb, Method::GaussNewton] {
        let (folder, file) = scratch();
        let grape =
            |iterations| Grape::new(model.problem()).method(method).bounds(-0.6, 0.6).max_iterations(iterations);
        let first = grape(4).resumable(&file).run(model.controls.clone())?;
        assert_eq!(grape(4).resumable(&file).run(model.controls.clone())?.parameters(), first.parameters());
        let resumed = grape(9).resumable(&file).run(&model.controls * 0.0)?;
        assert!(
            resumed.iterations() == 9
                && resumed.history().starts_with(first.history())
                && resumed.cost() < first.cost()
        );
        if method != Method::Lbfgsb {
            let whole = grape(9).run(model.controls.clone())?;
            assert_eq!((resumed.parameters(), resumed.history()), (whole.parameters(), whole.history()));
        }
        // Another method, schedule or thread count is still the same problem.
        let other =
            Grape::new(model.problem().schedule(Schedule::StoreAll).threads(1)).bounds(-0.6, 0.6).max_iterations(12);
        assert!(
            other.method(Method::Adam(0.001)).resumable(&file).run(model.controls.clone())?.cost()
                <= resumed.cost() + 1e-14
        );
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
    Ok(())
}

#[test]
fn a_file_from_another_problem_is_refused_and_left_alone() -> Result<()> {
    let ((_folder, file), same) = (scratch(), model());
    Grape::new(same.problem()).resumable(&file).run(same.controls.clone())?;
    let saved = fs::read(&file).unwrap();
    let detuned = (&same.drift + 1e-5 * Operator::pauli_z().on_subsystem(0, &[2, 2])?).to_operator()?;
    let others = [
        Model { drift: detuned, ..model() },
        Model { times: Times::uniform(1.21, 12)?, ..model() },
        Model { target: State::identity(4)?, ..model() },
    ];
    let mut grapes: Vec<_> = others.iter().map(|other| Grape::new(other.problem())).collect();
    grapes.push(Grape::new(same.problem().cost(gate_infidelity(&same.target) + 1e-6 * energy())));
    grapes.push(Grape::new(same.problem()).bounds(-100.0, 100.0));
    for grape in grapes {
        assert_refused(
            grape.resumable(&file).run(same.controls.clone()),
            InvalidArgument,
            None,
            "is from a different problem",
        );
    }
    assert_refused(
        Grape::new(same.problem()).resumable(&file).run(Array2::zeros((24, 2))),
        Shape,
        None,
        "shape [12, 4], and not [24, 2]",
    );
    assert_eq!(fs::read(&file).unwrap(), saved);

    for (contents, words) in [
        (saved[..saved.len() / 2].to_vec(), "cut off or damaged"),
        (fixture("complex/csr.npz"), "is not a saved run"),
        (fixture("runs/future.npz"), "format version 99"),
        (fixture("runs/nan-history.npz"), "`history` holds NaN"),
        (fixture("runs/negative-moment.npz"), "`second_moment` holds -1"),
    ] {
        fs::write(&file, &contents).unwrap();
        assert_refused(Grape::new(same.problem()).resumable(&file).run(same.controls.clone()), File, None, words);
        assert_eq!(fs::read(&file).unwrap(), contents);
    }
    Ok(())
}

#[test]
fn another_drive_is_noticed_even_at_a_pulse_of_zeros() -> Result<()> {
    let ((_folder, file), mut model) = (scratch(), models::dense(3, 1, 4, 0.4)?);
    let run = |model: &Model| Grape::new(model.problem()).max_iterations(0).resumable(&file).run(Array2::zeros((4, 2)));
    run(&model)?;
    model.drives.reverse();
    assert_refused(run(&model), InvalidArgument, None, "the gradient at its first pulse differs");
    Ok(())
}

#[test]
fn a_rough_gradient_is_not_taken_for_another_problem() -> Result<()> {
    let model = model();
    let rough = || model.problem().schedule(Schedule::Checkpoint(3)).storage(Storage::Compressed(1e-4));
    for [first, second] in [[rough(), model.problem()], [model.problem(), rough()]] {
        let (_folder, file) = scratch();
        Grape::new(first).max_iterations(1).resumable(&file).run(model.controls.clone())?;
        assert_eq!(Grape::new(second).max_iterations(2).resumable(&file).run(model.controls.clone())?.iterations(), 2);
    }
    Ok(())
}

#[test]
fn a_resume_heeds_what_has_changed() -> Result<()> {
    let ((_folder, file), model) = (scratch(), model());
    let mask = Array2::from_shape_fn((12, 4), |(j, _)| f64::from(j == 0));
    let grape = |problem, rate, iterations| {
        Grape::new(problem)
            .freeze(&mask)
            .method(Method::GradientDescent(rate))
            .max_iterations(iterations)
            .resumable(&file)
    };
    let wild = grape(model.problem(), 300.0, 6).run(model.controls.clone())?;
    assert!(wild.history()[6] > wild.cost());
    assert_refused(
        grape(model.problem(), 300.0, 7).run(&model.controls + &mask),
        InvalidArgument,
        None,
        "frozen values differ",
    );
    let unusable = grape(model.problem().threads(0), 300.0, 7).run(model.controls.clone()).unwrap_err();
    assert!(unusable.to_string().starts_with("threads must be"), "{unusable}");
    // At a new rate it goes on from the best point, and not from where the old rate had strayed.
    assert!(grape(model.problem(), 1e-3, 7).run(model.controls.clone())?.history()[7] < wild.cost());
    Ok(())
}

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)).unwrap()
}

/// The file holds five iterations of this run. It must stay as it is, and open in every later release.
#[test]
fn a_file_of_version_1_resumes() -> Result<()> {
    let ((_folder, file), model) = (scratch(), model());
    let grape = || Grape::new(model.problem()).method(Method::Adam(0.05)).bounds(-0.6, 0.6).max_iterations(9);
    fs::write(&file, fixture("runs/version-1.npz")).unwrap();
    let resumed = grape().resumable(&file).run(&model.controls * 0.0)?;
    assert_all_close(resumed.parameters(), &grape().run(model.controls.clone())?.parameters().to_flat(), 1e-9);
    Ok(())
}

#[test]
fn a_file_that_cannot_be_used_is_refused_before_the_run() -> Result<()> {
    let ((folder, file), model) = (scratch(), model());
    let run = |file: &Path| Grape::new(model.problem()).resumable(file).run(model.controls.clone());
    assert_refused(run(&folder.path().join("no/run.npz")), File, None, "run.npz");
    let outer = Grape::new(model.problem()).resumable(&file).run_with(model.controls.clone(), |_| {
        assert_refused(run(&file), File, None, "another run is using this file");
        #[cfg(unix)]
        {
            let link = folder.path().join("link.npz");
            std::os::unix::fs::symlink(&file, &link).unwrap();
            assert_refused(run(&link), File, None, "another run is using this file");
        }
        ControlFlow::Break(())
    })?;
    assert_eq!(outer.stop(), Stop::Callback);
    Ok(())
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_loses_neither_the_best_pulse_nor_the_last_save() -> Result<()> {
    let ((folder, file), model) = (scratch(), model());
    let grape = |iterations| {
        Grape::new(model.problem()).resumable(&file).save_interval(Duration::ZERO).max_iterations(iterations)
    };
    let fill_disk_from = |iteration| {
        let partial = folder.path().join("run.npz.partial");
        move |best: &qoc_runtime::Optimum<_>| {
            if best.iterations() >= iteration {
                std::os::unix::fs::symlink("/dev/full", &partial).unwrap();
            }
            ControlFlow::Continue(())
        }
    };
    let failure = grape(8).run_with(model.controls.clone(), fill_disk_from(3)).unwrap_err();
    assert!(failure.error().kind() == File && failure.to_string().contains("No space left"), "{failure}");
    let best = failure.into_best().unwrap();
    assert_eq!((best.iterations(), model.problem().value(best.parameters())?), (8, best.cost()));
    assert_eq!(grape(0).run(model.controls.clone())?.history(), &best.history()[..=3]);
    Ok(())
}

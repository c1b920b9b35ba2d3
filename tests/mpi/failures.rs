//! What goes wrong on one rank is an error on all, and the ranks stay in step.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use qoc_runtime::mpi::traits::Communicator;
use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Optimum, Result, ReversibleStep, Stop};

use crate::World;
use crate::results::{ensemble, members};
use crate::support::models::{self, Model};
use crate::support::{assert_close, assert_refused, evolve, random_state};

/// The message of a panic that a test asks for.
pub const PLANNED: &str = "planned";

static IS_POISONED: AtomicBool = AtomicBool::new(false);

fn gain(step: Step) -> f64 {
    if step.index == 7 && IS_POISONED.load(Ordering::Relaxed) { f64::NAN } else { 0.0 }
}

#[reversible_step]
fn fragile(k: &mut State, step: Step, #[wrt] u: &Array2<f64>, drift: &Operator, drives: &[Operator]) {
    evolve(k, step, u, drift, drives);
    k.apply(&expm(-I * gain(step) * drift));
}

fn fragile_problem(model: &Model) -> Result<Problem<impl ReversibleStep<Parameters = Array2<f64>>>> {
    Ok(Problem::new(fragile::with(&model.drift, &model.drives), model.times.clone(), &model.initial)?
        .cost(gate_infidelity(&model.target)))
}

pub fn on_one_rank(world: &World) -> Result<()> {
    let (model, rank) = (models::transmons(20)?, world.rank());
    let mut shared = fragile_problem(&model)?.distributed(world);
    let expected = shared.value(&model.controls)?;
    IS_POISONED.store(rank > 0, Ordering::Relaxed);
    assert_refused(shared.gradient(&model.controls), ErrorKind::NotFinite, Some(7), "rank 1: the coefficient");
    IS_POISONED.store(false, Ordering::Relaxed);
    assert_eq!(shared.value(&model.controls)?, expected);

    let starved = model.problem().memory_budget(if rank == 2 { 10 } else { usize::MAX });
    assert_refused(
        starved.distributed(world).gradient(&model.controls),
        ErrorKind::TooLarge,
        None,
        "rank 2: the schedule",
    );
    // This shows only on the way back.
    let strict = model.problem().schedule(Schedule::Reversal).drift_tolerance(if rank == 1 { 0.0 } else { 1.0 });
    assert_refused(
        strict.distributed(world).gradient(&model.controls),
        ErrorKind::NotReversible,
        None,
        "rank 1: undoing",
    );

    let members = members(3, 20)?;
    let ensemble = Ensemble::new(members.iter().map(|member| (1.0, fragile_problem(member).unwrap())))?;
    let mut shared = ensemble.distributed(world);
    shared.value(&model.controls)?;
    IS_POISONED.store(rank == 2, Ordering::Relaxed);
    assert_refused(shared.gradient(&model.controls), ErrorKind::NotFinite, Some(7), "rank 2: member 2");
    IS_POISONED.store(false, Ordering::Relaxed);
    Ok(())
}

pub fn different_problems(world: &World) -> Result<()> {
    type Change = fn(Model) -> Result<Model>;
    let changes: [(Change, &str); 6] = [
        (|_| models::transmons(21), "times, initial states, costs or members differ"),
        (|_| models::chain(2, 20, true), "times, initial states, costs or members differ"),
        (|model| Ok(Model { target: random_state(1, 9, 4), ..model }), "costs or members differ"),
        (|model| Ok(Model { initial: State::basis_columns(9, [0, 1, 3, 5])?, ..model }), "initial states"),
        (|model| Ok(Model { controls: &model.controls + 1e-15, ..model }), "different parameters"),
        (
            |model| Ok(Model { drift: (1.000001 * &model.drift).to_operator()?, ..model }),
            "operators or other constants differ",
        ),
    ];
    let is_odd = world.rank() == 1;
    for (change, words) in changes {
        let model = if is_odd { change(models::transmons(20)?)? } else { models::transmons(20)? };
        assert_refused(model.problem().distributed(world).gradient(&model.controls), ErrorKind::Mismatch, None, words);
        let (controls, lone) = (model.controls.clone(), [model]);
        assert_refused(ensemble(&lone)?.distributed(world).gradient(&controls), ErrorKind::Mismatch, None, words);
    }

    #[differentiable(cost)]
    fn scaled(#[wrt] readings: &[Complex64], scale: f64) -> f64 {
        scale * readings[0].re
    }

    let model = models::transmons(20)?;
    let cost =
        Cost::of_measurements([Measurement::overlap(&model.target)], scaled::with(if is_odd { 2.0 } else { 1.0 }));
    let timed = if is_odd { leakage(&model.initial).time_summed() } else { leakage(&model.initial).time_averaged() };
    for cost in [cost, timed] {
        let problem = || model.problem().cost(cost.clone());
        let found = [
            problem().distributed(world).value(&model.controls),
            Ensemble::new([(1.0, problem())])?.distributed(world).value(&model.controls),
        ];
        found
            .into_iter()
            .for_each(|found| assert_refused(found, ErrorKind::Mismatch, None, "costs come out differently"));
    }

    // Every rank has both, but they do not take the same one.
    let mut both =
        [&model.initial, &model.target].map(|target| model.problem().cost(gate_infidelity(target)).distributed(world));
    both.iter_mut().try_for_each(|shared| shared.value(&model.controls).map(drop))?;
    assert_refused(
        both[usize::from(is_odd)].gradient(&model.controls),
        ErrorKind::Mismatch,
        None,
        "different problems",
    );

    let mut shared = model.problem().distributed(world);
    let found =
        if is_odd { shared.value(&model.controls).map(drop) } else { shared.gradient(&model.controls).map(drop) };
    assert_refused(found, ErrorKind::Mismatch, None, "not making the same calls");
    let found = if is_odd {
        shared.check_gradient(&model.controls, 1).map(drop)
    } else {
        (0..2).try_for_each(|_| shared.gradient(&model.controls).map(drop))
    };
    assert_refused(found, ErrorKind::Mismatch, None, "not making the same calls");
    assert_refused(
        shared.check_gradient(&model.controls, usize::from(!is_odd)),
        ErrorKind::InvalidArgument,
        None,
        "rank 1",
    );
    let (point, mut slopes) = (model.controls.to_flat(), vec![0.0; model.controls.len() + usize::from(is_odd)]);
    assert_refused(shared.flat(&model.controls)(&point, &mut slopes), ErrorKind::Shape, None, "rank 1");
    Ok(())
}

pub fn while_optimising(world: &World, folder: &Path) -> Result<()> {
    let (model, is_last) = (models::transmons(20)?, world.rank() == world.size() - 1);
    let grape = || Grape::new(model.problem().distributed(world)).method(Method::Adam(1e-4)).max_iterations(usize::MAX);
    let guess = || model.controls.clone();

    // One rank's reason stops them all, at one point.
    let hurried = grape().time_limit(if is_last { Duration::from_millis(50) } else { Duration::MAX }).run(guess())?;
    assert_eq!(hurried.stop(), Stop::Time);
    assert_eq!(model.problem().distributed(world).value(hurried.parameters())?, hurried.cost());
    let ask = |best: &Optimum<_>| {
        if is_last && best.iterations() == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let asked = grape().run_with(guess(), ask)?;
    assert_eq!((asked.stop(), asked.iterations()), (Stop::Callback, 3));

    let panic = |_: &Optimum<_>| if is_last { std::panic::panic_any(PLANNED) } else { ControlFlow::Continue(()) };
    assert_refused(grape().run_with(guess(), panic), ErrorKind::Panicked, None, "rank 2: panicked: planned");
    assert_refused(
        grape().bounds(if is_last { 2.0 } else { -1.0 }, 1.0).run(guess()),
        ErrorKind::InvalidArgument,
        None,
        "rank 2",
    );
    assert_refused(
        grape().method(Method::GaussNewton).run(guess()),
        ErrorKind::InvalidArgument,
        None,
        "does not run under MPI",
    );
    assert_refused(grape().resumable(folder.join("missing/run.npz")).run(guess()), ErrorKind::File, None, "rank 0");
    Ok(())
}

/// One run of Adam, taken up by each job in turn. It must end where an unbroken one does.
pub fn interrupted(world: &World, folder: &Path, task: &str) -> Result<()> {
    let (model, method) = (models::transmons(20)?, Method::Adam(0.002));
    let (resumed_at, trouble_at) = match task {
        "nan" => (0, 4),
        "kill" => (4, 8),
        _ => (7, usize::MAX),
    };
    let trouble = |best: &Optimum<_>| {
        assert!(best.iterations() > resumed_at, "it has started again from {}", best.iterations());
        if best.iterations() == trouble_at && world.rank() == 1 {
            IS_POISONED.store(true, Ordering::Relaxed);
            if task == "kill" {
                std::process::Command::new("sh").args(["-c", "kill -9 $PPID"]).status().unwrap();
            }
        }
        ControlFlow::Continue(())
    };
    // Only rank 0 needs to see the file.
    let file = folder.join(if world.rank() == 0 { "run.npz" } else { "missing/run.npz" });
    let grape = Grape::new(fragile_problem(&model)?.distributed(world)).method(method).max_iterations(12);
    let found = grape.resumable(file).save_interval(Duration::ZERO).run_with(model.controls.clone(), trouble)?;
    let expected = Grape::new(model.problem()).method(method).max_iterations(12).run(model.controls.clone())?;
    assert_eq!(found.iterations(), 12);
    found.history().iter().zip(expected.history()).for_each(|(&found, &expected)| assert_close(found, expected, 1e-10));
    Ok(())
}

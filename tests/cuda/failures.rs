//! Whatever is missing or runs out is an error that says what to do.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result};

use crate::GPU;
use crate::hungry::{assert_is_solved, hungry};
use crate::stand_in::StandIn;
use crate::support::{assert_close, assert_refused, models, paulis, qubit_problem, random_state};

#[test]
fn each_device_gets_code_that_it_can_run() -> Result<()> {
    let (_stand_in, model) = (StandIn::new(), models::chain(2, 3, true)?);
    let on = |name: &str| model.problem().algorithm(Algorithm::Polynomial).device(name.parse()?).value(&model.controls);
    // The last is too old for CUDA 13, so it needs the libraries of 12.
    for name in ["cuda", "cuda:1", "cuda:2", "cuda:4"] {
        assert_close(on(name)?, on("cpu")?, 1e-13);
    }
    assert_refused(on("cuda:3"), ErrorKind::Device, None, "does not support this GPU, which is sm_35");
    for name in ["cuda:5", "cuda:99999999999"] {
        assert_refused(on(name), ErrorKind::Device, None, "since the driver shows 5");
    }
    for name in ["gpu", "cuda:", "cuda:-1", ""] {
        assert_refused(on(name), ErrorKind::InvalidArgument, None, "use cpu, cuda or cuda:N");
    }
    let eigen = model.problem().device(GPU).algorithm(Algorithm::Eigen).value(&model.controls);
    assert_refused(eigen, ErrorKind::InvalidArgument, None, "no algorithm `eigen`");
    Ok(())
}

#[reversible_step]
fn growing(psi: &mut State, step: Step, #[wrt] u: f64, [x, y, z]: &[Operator; 3]) {
    psi.apply(&expm(-I * u * z));
    if step.index > 1 {
        psi.apply(&cayley(-I * u * y));
        psi.apply(&expm(-I * (u * x + y)));
    }
}

#[test]
fn an_allocation_may_fail_at_any_point() -> Result<()> {
    let (stand_in, paulis) = (StandIn::new(), paulis());
    let problem = || {
        let cost = expectation(&paulis[0]).time_summed() + state_infidelity(State::basis(2, 1).unwrap());
        qubit_problem(growing::with(&paulis)).cost(cost).schedule(Schedule::Checkpoint(2)).device(GPU)
    };
    let expected = *problem().gradient(&0.3)?.gradient();
    for after in 0.. {
        let mut starved = problem();
        stand_in.fail_allocations(after, usize::MAX);
        let outcome = starved.gradient(&0.3);
        if stand_in.fail_allocations(0, 0) == usize::MAX {
            assert!(outcome.is_ok() && after > 20, "{after}");
            break;
        }
        assert_refused(outcome, ErrorKind::TooLarge, None, "the GPU has no memory left for");
        assert_eq!(*starved.gradient(&0.3)?.gradient(), expected, "the problem is as good as new");
        drop(starved);
        assert_eq!(stand_in.counts().objects, 0, "after {after}");

        // If memory is short only for a moment, the sweep may start again.
        stand_in.fail_allocations(after, 1);
        let outcome = problem().gradient(&0.3).map(|found| *found.gradient());
        assert!(outcome.map_or_else(|error| error.kind() == ErrorKind::TooLarge, |found| found == expected));
    }
    Ok(())
}

#[test]
fn a_kernel_may_fail_at_any_point() -> Result<()> {
    let (stand_in, paulis) = (StandIn::new(), paulis());
    let mut problem = qubit_problem(growing::with(&paulis)).device(GPU);
    let expected = *problem.gradient(&0.3)?.gradient();
    for after in (0..stand_in.counts().launches).step_by(7) {
        stand_in.fail_launch(after);
        assert_refused(problem.gradient(&0.3), ErrorKind::Device, None, "CUDA_ERROR_LAUNCH_FAILED; check the GPU");
    }
    assert_eq!(*problem.gradient(&0.3)?.gradient(), expected);
    Ok(())
}

#[test]
fn the_devices_free_memory_decides_what_fits() -> Result<()> {
    let stand_in = StandIn::new();
    let model = models::Model {
        initial: random_state(1, 4096, 64),
        target: random_state(2, 4096, 64),
        ..models::chain(12, 1, false)?
    };
    let model =
        models::Model { times: Times::uniform(1e-6, 1)?, drives: Vec::new(), controls: Array2::zeros((1, 0)), ..model };
    let problem = || model.problem().algorithm(Algorithm::Chebyshev).device(GPU);
    stand_in.set_capacity(20 << 20);
    let refused = problem().schedule(Schedule::StoreAll).gradient(&model.controls);
    assert_refused(refused, ErrorKind::TooLarge, None, "but only 18.8 MiB is free; the schedule `auto` would fit");
    assert_eq!(stand_in.counts().allocations, 0);
    assert!(problem().gradient(&model.controls)?.report().blocks() > 1);
    Ok(())
}

#[test]
fn an_ensembles_members_share_the_devices_memory() -> Result<()> {
    let (stand_in, capacity) = (StandIn::new(), 8 << 20);
    stand_in.set_capacity(capacity);
    // The stand-in refuses whatever is past its capacity. Members that took turns would show no blocks.
    let report = assert_is_solved(Ensemble::new(vec![(1.0, hungry(5)?.device(GPU)); 3])?.threads(2));
    assert!(report.blocks() > 1 && stand_in.counts().peak_bytes < capacity, "{report}");
    Ok(())
}

#[test]
fn members_on_different_devices_each_have_their_own() -> Result<()> {
    let stand_in = StandIn::new();
    // The stand-in's devices draw on one memory, so the second member is small. With half of it, the first would not fit.
    stand_in.set_capacity(16 << 20);
    let members = [(1.0, hungry(9)?.device(Device::Cuda(0))), (1.0, hungry(1)?.device(Device::Cuda(1)))];
    let report = assert_is_solved(Ensemble::new(members)?.threads(2));
    assert_eq!(report.blocks(), 1, "{report}");
    Ok(())
}

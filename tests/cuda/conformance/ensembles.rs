//! Small systems, alone and as members that share their launches.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result, steps};

use super::{Gpu, TOLERANCE, UNDONE_AND_NOT, assert_same};
use crate::support::{SCHEDULES, assert_refused, models, paulis, random_hermitian, random_state};

#[test]
fn small_systems_of_every_shape() -> Result<()> {
    let gpu = Gpu::new();
    for (dimension, columns) in [(1, 3), (2, 1), (2, 64), (3, 7), (11, 2), (16, 16), (16, 33), (16, 65), (17, 1)] {
        let model = models::dense(dimension, columns, 2, 0.7)?;
        let cost = phase_sensitive_infidelity(&model.target) + expectation(&model.drift).time_summed();
        for schedule in UNDONE_AND_NOT {
            gpu.agrees(|| model.problem().cost(cost.clone()).schedule(schedule), &model.controls);
        }
    }
    Ok(())
}

/// Members with different `kinds` apply different gates, of which the kernel for small systems takes only some.
#[reversible_step]
fn branching(
    a: &mut State,
    b: &mut State,
    step: Step,
    #[wrt] u: &[f64],
    terms: &[Operator; 3],
    given: &Unitary,
    (kind, loss): (usize, f64),
) {
    let amplitude = u[step.index];
    a.apply(&expm((-I * step.dt - loss) * (&terms[0] + amplitude * &terms[1])));
    match (kind + step.index) % 5 {
        0 => a.apply(&cayley(-I * amplitude * &terms[1])),
        1 => a.apply(given),
        2 => b.apply(&expm_diagonal(-I * amplitude, [0.3, -0.8])),
        3 => b.apply(&nonlinear_phase(amplitude)),
        _ => {}
    }
    b.apply(&expm(-I * amplitude * &terms[2]));
}

#[test]
fn members_that_branch_apart_under_every_schedule_and_storage() -> Result<()> {
    let (gpu, controls) = (Gpu::new(), vec![0.4, -0.7, 1.1, 0.2]);
    let terms: Vec<_> =
        (0..6).map(|k| [random_hermitian(k, 3), random_hermitian(9, 3), random_hermitian(k, 2)]).collect();
    let given = Unitary::fixed(&Operator::from_entries(3, [(1, 0, I), (2, 1, -I), (0, 2, I)])?)?;
    let ensemble = |device, schedule, storage: &Storage, loss| {
        let member = |k: usize| {
            let initial = [random_state(k as u64, 3, 2), random_state(7, 2, 1)];
            let problem =
                Problem::new(branching::with(&terms[k], &given, (k, loss)), Times::uniform(1.0, 4)?, initial)?;
            let cost =
                gate_infidelity(random_state(8 + k as u64, 3, 2)) + expectation(&paulis()[0]).on(1).time_summed();
            Ok((1.0 + k as f64, problem.cost(cost).device(device).schedule(schedule).storage(storage.clone())))
        };
        Ensemble::new((0..terms.len()).map(member).collect::<Result<Vec<_>>>()?)
    };
    let unitary = SCHEDULES.map(|schedule| (schedule, Storage::Memory, 0.0));
    let others = [(Schedule::ReversalWithCheckpoints(2), Storage::Host, 0.0), (Schedule::Auto, Storage::Memory, 0.1)];
    for (schedule, storage, loss) in unitary.into_iter().chain(others) {
        let mut on_gpu = ensemble(gpu.device, schedule, &storage, loss)?;
        let (found, expected) =
            (on_gpu.gradient(&controls)?, ensemble(Device::Cpu, schedule, &storage, loss)?.gradient(&controls)?);
        assert_same(&found, &expected, &on_gpu);
        assert!(found.members().iter().zip(expected.members()).all(|(a, b)| (a - b).abs() < TOLERANCE));
        assert_eq!(on_gpu.gradient(&controls)?.gradient(), found.gradient());
    }
    Ok(())
}

#[test]
fn a_failure_names_its_member() -> Result<()> {
    #[reversible_step]
    fn transform(psi: &mut State, #[wrt] u: f64, z: &Operator, gain: f64) {
        psi.apply(&cayley(gain * u * z));
    }

    let (gpu, z) = (Gpu::new(), Operator::pauli_z());
    let member = |gain| (1.0, crate::support::qubit_problem(transform::with(&z, gain)).device(gpu.device));
    let mut ensemble = Ensemble::new([0.1, 0.2, 2.0, 0.3].map(member))?;
    assert_refused(ensemble.gradient(&1.0), ErrorKind::Numerical, None, "member 2");
    ensemble.gradient(&0.0)?;
    Ok(())
}

#[test]
fn an_ensemble_is_optimised() -> Result<()> {
    let (gpu, [x, y, z]) = (Gpu::new(), paulis());
    let (drifts, drives) = ([(0.9 * &z).to_operator()?, z], [x.clone(), y]);
    let optimise = |device| {
        let member = |drift| {
            let problem = Problem::new(
                steps::piecewise_constant::with(drift, &drives),
                Times::uniform(3.0, 6)?,
                State::identity(2)?,
            )?;
            Ok((1.0, problem.cost(gate_infidelity(&x)).device(device)))
        };
        let ensemble = Ensemble::new(drifts.iter().map(member).collect::<Result<Vec<_>>>()?)?;
        Ok::<_, qoc_runtime::Error>(Grape::new(ensemble).max_iterations(4).run(models::pulses(6, 2, 0.5))?)
    };
    let (found, expected) = (optimise(gpu.device)?, optimise(Device::Cpu)?);
    assert!((found.cost() - expected.cost()).abs() < TOLERANCE && found.cost() < 0.5 * found.history()[0]);
    Ok(())
}

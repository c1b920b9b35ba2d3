//! What crosses the bus, and what is launched, waited for and allocated.

use qoc_runtime::Result;
use qoc_runtime::prelude::*;

use crate::GPU;
use crate::stand_in::{Counts, StandIn};
use crate::support::models::{self, Model};
use crate::support::{assert_close, paulis, random_state};

const BATCH: usize = 32;

/// A pulse that never changes, so that every step does the same work.
fn steady(columns: usize, steps: usize) -> Result<Model> {
    let model = models::dense(12, columns, 1, 0.2)?.repeated(steps)?;
    Ok(Model { initial: random_state(1, 12, columns), ..model })
}

/// Those of a first gradient, and of a second.
fn counts(stand_in: &StandIn, model: &Model, schedule: Schedule, algorithm: Algorithm) -> Result<[Counts; 2]> {
    let mut problem = model.problem().device(GPU).schedule(schedule).algorithm(algorithm);
    stand_in.counts();
    let mut next = || problem.gradient(&model.controls).map(|_| stand_in.counts());
    Ok([next()?, next()?])
}

#[test]
fn only_coefficients_go_up_and_scalars_come_down() -> Result<()> {
    let (stand_in, steps, terms) = (StandIn::new(), 2 * BATCH + 5, 3);
    // A term is a coefficient and a handle. A dense batch sends a description of each gate too.
    for (algorithm, uploads, bytes_each) in
        [(Algorithm::Chebyshev, 6, terms * 32), (Algorithm::Polynomial, 12, terms * 32 + 48)]
    {
        for (schedule, columns) in
            [Schedule::Reversal, Schedule::StoreAll].into_iter().flat_map(|schedule| [(schedule, 1), (schedule, 12)])
        {
            let [_, second] = counts(&stand_in, &steady(columns, steps)?, schedule, algorithm)?;
            // Three batches each way. Beside the cotangents come a flag for each batch, the overlap, and any reversal drift.
            let scalars = steps * terms + 6 + 1 + usize::from(schedule == Schedule::Reversal);
            let found = [
                second.uploads,
                second.downloads,
                second.waits,
                second.bytes_up,
                second.bytes_down,
                second.allocations,
            ];
            assert_eq!(found, [uploads, 6, 6, 2 * steps * bytes_each, 16 * scalars, 0], "{algorithm}, {schedule}");
        }
    }
    Ok(())
}

#[test]
fn one_more_step_in_a_batch_takes_a_known_number_of_launches() -> Result<()> {
    let stand_in = StandIn::new();
    for (algorithm, expected) in
        [(Algorithm::Chebyshev, [68, 0]), (Algorithm::Polynomial, [0, 4]), (Algorithm::Auto, [0, 0])]
    {
        let [few, more] = [10, 11]
            .map(|steps| counts(&stand_in, &steady(12, steps).unwrap(), Schedule::Reversal, algorithm).unwrap()[1]);
        assert_eq!([more.launches - few.launches, more.products - few.products], expected, "{algorithm}");
    }
    Ok(())
}

#[test]
fn more_steps_take_no_more_allocations_and_with_reversal_no_more_memory() -> Result<()> {
    let stand_in = StandIn::new();
    for schedule in [Schedule::Reversal, Schedule::StoreAll] {
        let [few, many] =
            [5, 300].map(|steps| counts(&stand_in, &steady(4, steps).unwrap(), schedule, Algorithm::Auto).unwrap()[0]);
        let stored = if schedule == Schedule::Reversal { 0 } else { 295 * 12 * 4 * 16 };
        assert_eq!([many.allocations, many.peak_bytes], [few.allocations, few.peak_bytes + stored], "{schedule}");
    }
    Ok(())
}

#[test]
fn the_prediction_is_the_devices_peak_and_host_checkpoints_spare_it() -> Result<()> {
    let (stand_in, model) = (StandIn::new(), models::chain(7, 3, true)?);
    let mut peaks = Vec::new();
    for (algorithm, storage) in [
        (Algorithm::Polynomial, Storage::Memory),
        (Algorithm::Chebyshev, Storage::Memory),
        (Algorithm::Chebyshev, Storage::Host),
    ] {
        let mut problem =
            model.problem().device(GPU).schedule(Schedule::StoreAll).algorithm(algorithm).storage(storage);
        stand_in.counts();
        let predicted = problem.predict(&model.controls, Schedule::StoreAll)?.peak_bytes();
        assert_eq!(stand_in.counts().allocations, 0);
        let (reported, peak) = (problem.gradient(&model.controls)?.report().peak_bytes(), stand_in.counts().peak_bytes);
        // Both count the host's bookkeeping too.
        assert!(
            [predicted, reported].iter().all(|bytes| (peak..peak + peak / 50).contains(bytes)),
            "{predicted} {reported} {peak}"
        );
        peaks.push(peak);
    }
    assert_eq!(peaks[1] - peaks[2], 3 * 16 * 128 * 128);
    Ok(())
}

#[test]
fn factored_operators_stay_small() -> Result<()> {
    let (stand_in, model) = (StandIn::new(), models::chain(14, 1, false)?);
    model.problem().device(GPU).value(&model.controls)?;
    assert!(stand_in.counts().bytes_up < (16 << 14) / 10);
    Ok(())
}

/// The counts of a second gradient, which must have the CPU's cost.
fn steady_counts<O: Objective>(
    stand_in: &StandIn,
    on: impl Fn(Device) -> Result<O>,
    at: &O::Parameters,
) -> Result<Counts> {
    let mut objective = on(GPU)?;
    objective.gradient(at)?;
    stand_in.counts();
    let cost = objective.gradient(at)?.cost();
    let counts = stand_in.counts();
    assert_close(cost, on(Device::Cpu)?.value(at)?, 1e-11);
    Ok(counts)
}

#[reversible_step]
fn spin(psi: &mut State, step: Step, #[wrt] u: &Array2<f64>, [x, y, z]: &[Operator; 3], gain: f64, offset: f64) {
    let h = offset * z + gain * (u[[step.index, 0]] * x + u[[step.index, 1]] * y);
    psi.apply(&expm(-I * 0.5 * step.dt * h));
}

/// With 32 and 500, this is the benchmark `spins-32-x500`.
#[test]
fn an_ensemble_of_spins_takes_one_launch_for_each_batch_and_thread() -> Result<()> {
    let (stand_in, paulis) = (StandIn::new(), paulis());
    let whole = (32, if crate::support::cases(1) > 1 { 500 } else { 40 }, 64, 8);
    for (side, steps, threads, groups) in [(2, 500, 4, 1), (32, 40, 1, 1), whole] {
        let ensemble = |device| {
            let mut members = Vec::new();
            for (offset, gain) in
                (0..side * side).map(|k| (0.1 * (k / side) as f64 - 2.0, 0.9 + 0.01 * (k % side) as f64))
            {
                let times = Times::uniform(0.05 * steps as f64, steps)?;
                let problem = Problem::new(spin::with(&paulis, gain, offset), times, State::basis(2, 0)?)?;
                members.push((1.0, problem.cost(state_infidelity(State::basis(2, 1)?)).device(device)));
            }
            Ok(Ensemble::new(members)?.threads(threads).checks(Checks::Off))
        };
        let counts = steady_counts(&stand_in, ensemble, &models::pulses(steps, 2, 1.0))?;
        assert_eq!([counts.launches, counts.products], [groups * 2 * steps.div_ceil(BATCH), 0]);
        assert!(counts.launches <= steps);
    }
    Ok(())
}

#[test]
fn two_transmons_take_one_launch_for_each_batch_however_many_there_are() -> Result<()> {
    let stand_in = StandIn::new();
    for (members, steps) in [(1, 500), (30, 40)] {
        let model = models::transmons(steps)?;
        let problem = |device| {
            model
                .problem()
                .cost(gate_infidelity(&model.target) + leakage(&model.initial).time_averaged())
                .device(device)
        };
        let ensemble = |device| Ensemble::new((0..members).map(|_| (1.0, problem(device))));
        let counts = steady_counts(&stand_in, ensemble, &model.controls)?;
        assert_eq!([counts.launches, counts.products], [2 * steps.div_ceil(BATCH), 0]);
    }
    Ok(())
}

/// It has the shapes and the norms of the benchmark `dense-gate-6`.
#[test]
fn a_dense_gate_takes_at_most_sixteen_calls_for_each_step() -> Result<()> {
    let (stand_in, steps) = (StandIn::new(), 100);
    let model = Model {
        drives: (2..6).map(|seed| crate::support::random_hermitian(seed, 64)).collect(),
        controls: models::pulses(steps, 4, 0.5),
        initial: State::identity(64)?,
        ..models::dense(64, 64, steps, 0.5)?
    };
    let counts = steady_counts(&stand_in, |device| Ok(model.problem().device(device)), &model.controls)?;
    assert!(counts.calls() + counts.waits <= 16 * steps, "{counts:?}");
    Ok(())
}

#[test]
fn a_large_dense_hamiltonian_on_one_column_forms_no_exponential() -> Result<()> {
    let (stand_in, model) = (StandIn::new(), models::dense(512, 1, 1, 0.2)?);
    let counts = steady_counts(&stand_in, |device| Ok(model.problem().device(device)), &model.controls)?;
    // Three operators with their indices, their sum and its cotangent. An exponential would need 13 matrices more.
    assert!(counts.products > 0 && counts.peak_bytes < 7 * 16 * 512 * 512, "{counts:?}");
    Ok(())
}

#[test]
fn a_layer_of_a_circuit_takes_a_few_launches_and_a_grid_stays_on_the_device() -> Result<()> {
    #[reversible_step]
    fn layer(psi: &mut State, step: Step, #[wrt] angles: &Array2<f64>, terms: &[Operator]) {
        for (k, term) in terms.iter().enumerate() {
            psi.apply(&expm(-I * angles[[step.index, k]] * term));
        }
    }

    #[reversible_step]
    fn split_step(psi: &mut State, #[wrt] u: f64, x: &Array1<f64>, fourier: &Unitary) {
        psi.apply(fourier);
        psi.apply(&nonlinear_phase(u));
        psi.apply(&expm_diagonal(I * u, x));
    }

    let (stand_in, [x, _, z], steps) = (StandIn::new(), paulis(), 4);
    let on = |operator: &Operator, qubit| operator.on_subsystem(qubit, &[2; 12]).unwrap();
    let bonds = (1..12).map(|qubit| (on(&z, qubit - 1) * on(&z, qubit)).to_operator().unwrap());
    let (terms, times): (Vec<_>, _) =
        ((0..12).map(|qubit| on(&x, qubit)).chain(bonds).collect(), Times::uniform(1.0, steps)?);
    let (start, cost) = (State::basis(1 << 12, 0)?, expectation(&on(&z, 6)));
    let circuit =
        |device| Ok(Problem::new(layer::with(&terms), times.clone(), &start)?.cost(cost.clone()).device(device));
    let counts = steady_counts(&stand_in, circuit, &models::pulses(steps, terms.len(), 0.7))?;
    assert!(counts.launches <= 6 * steps, "{counts:?}");

    let (x, fourier) = (Array1::linspace(0.0, 1.0, 1 << 12), Unitary::fourier(&[1 << 12], &[0])?);
    let cost = state_infidelity(&start);
    let grid = |device| {
        Ok(Problem::new(split_step::with(&x, &fourier), times.clone(), &start)?.cost(cost.clone()).device(device))
    };
    assert_eq!(steady_counts(&stand_in, grid, &0.3)?.waits, 2);
    Ok(())
}

//! Any number of ranks gives what one process does.

use qoc_runtime::mpi::traits::Communicator;
use qoc_runtime::prelude::*;
use qoc_runtime::{Evaluation, Result, ReversibleStep, lindblad, steps};

use crate::World;
use crate::support::models::{self, Model};
use crate::support::{SCHEDULES, assert_close, evolve, random_state};

type Pulse = Array2<f64>;

#[track_caller]
pub fn assert_same(found: &Evaluation<Pulse>, expected: &Evaluation<Pulse>) {
    let error = ((found.gradient() - expected.gradient()).pow2().sum() / expected.gradient().pow2().sum()).sqrt();
    assert!(error < 1e-12 && found.report().drift() < 1e-12, "{error:e}, {}", found.report());
    let numbers = |of: &Evaluation<Pulse>| {
        [vec![of.cost()], of.terms().map(|term| term.1).collect(), of.members().to_vec()].concat()
    };
    assert_eq!(numbers(found).len(), numbers(expected).len());
    numbers(found)
        .into_iter()
        .zip(numbers(expected))
        .for_each(|(found, expected)| assert_close(found, expected, 1e-12));
}

pub fn running_cost(model: &Model) -> Cost<Pulse> {
    gate_infidelity(&model.target) + 0.3 * leakage(&model.initial).time_averaged() + 0.1 * energy() + roughness()
}

/// Four columns leave a fifth rank idle, and seven or eight do not divide by three.
pub fn gates(world: &World) -> Result<()> {
    let lossy = Model { initial: State::basis_columns(8, 0..7)?, ..models::dense(8, 7, 9, 0.3)?.damped()? };
    for (model, schedules) in [
        (models::transmons(9)?, &SCHEDULES[..]),
        (models::chain(3, 9, true)?, &[Schedule::Auto]),
        (lossy, &[Schedule::Auto]),
    ] {
        for &schedule in schedules {
            let problem =
                || model.problem().cost(running_cost(&model) + expectation(&model.drives[0])).schedule(schedule);
            let (expected, mut shared) = (problem().gradient(&model.controls)?, problem().distributed(world));
            assert_close(shared.value(&model.controls)?, expected.cost(), 1e-12);
            assert_same(&shared.gradient(&model.controls)?, &expected);
            assert!(shared.check_gradient(&model.controls, 1)?.error() < 1e-7);
            assert!(shared.predict(&model.controls, schedule)?.fits());
            assert_same(&shared.into_inner().gradient(&model.controls)?, &expected);
        }
    }

    // The states' bytes swamp the rest.
    let model = models::chain(6, 200, true)?;
    let problem = || model.problem().schedule(Schedule::StoreAll).threads(1).algorithm(Algorithm::Chebyshev);
    let whole = problem().predict(&model.controls, Schedule::StoreAll)?.peak_bytes();
    let peak = problem().distributed(world).gradient(&model.controls)?.report().peak_bytes();
    assert_close(peak as f64 / whole as f64, 64usize.div_ceil(world.size() as usize) as f64 / 64.0, 0.04);
    Ok(())
}

#[reversible_step]
fn pair(a: &mut State, b: &mut State, step: Step, #[wrt] u: &Pulse, drift: &Operator, drives: &[Operator]) {
    evolve(a, step, u, drift, drives);
    evolve(b, step, u, &drives[0], drives);
}

/// Each rank has its own schedule and blocks, and the columns are those of two states.
pub fn mixed_settings(world: &World) -> Result<()> {
    let (model, rank) = (models::chain(10, 4, false)?, world.rank() as usize);
    let (initial, target) = ([random_state(1, 1024, 4), random_state(2, 1024, 7)], random_state(3, 1024, 7));
    for cost in
        [gate_infidelity(&target).on(1), gate_infidelity(&target).on(1).time_summed() + expectation(&model.drift)]
    {
        let problem = || {
            Problem::new(pair::with(&model.drift, &model.drives), model.times.clone(), initial.clone())
                .unwrap()
                .cost(cost.clone())
        };
        let schedule = SCHEDULES[(4 + 3 * rank) % 7];
        let least = problem().memory_budget(0).predict(&model.controls, schedule)?.peak_bytes();
        let own = problem().schedule(schedule).memory_budget(if rank % 2 == 0 { least + 10_000 } else { usize::MAX });
        let found = own.distributed(world).gradient(&model.controls)?;
        assert_same(&found, &problem().gradient(&model.controls)?);
        assert!(found.report().blocks() > 1);
    }

    // So tight a tolerance has ranks choose again, each for itself.
    let model = models::transmons(3000)?;
    let found = model.problem().drift_tolerance(2e-15).distributed(world).gradient(&model.controls)?;
    assert_same(&found, &model.problem().schedule(Schedule::StoreAll).gradient(&model.controls)?);
    assert!(found.report().drift() <= 2e-15);
    Ok(())
}

pub fn members(count: usize, steps: usize) -> Result<Vec<Model>> {
    let detuned = |k| {
        let model = models::transmons(steps)?;
        Ok(Model { drift: ((1.0 + 0.01 * k as f64) * &model.drift).to_operator()?, ..model })
    };
    (0..count).map(detuned).collect()
}

pub fn ensemble(members: &[Model]) -> Result<Ensemble<impl ReversibleStep<Parameters = Pulse> + Send>> {
    let cost = |k, model| if k == 1 { running_cost(model).named("odd") } else { running_cost(model) };
    Ensemble::new(members.iter().enumerate().map(|(k, model)| (1.0 + k as f64, model.problem().cost(cost(k, model)))))
}

pub fn ensembles(world: &World) -> Result<()> {
    // With the most members, each rank has enough of them to run in lockstep.
    for count in [4, 7, 83] {
        let members = members(count, 9)?;
        let (controls, mut shared) = (&members[0].controls, ensemble(&members)?.distributed(world));
        let (expected, found) = (ensemble(&members)?.gradient(controls)?, shared.gradient(controls)?);
        assert_same(&found, &expected);
        assert_eq!(found.report().forward_steps(), 9 * count);
        assert_close(shared.value(controls)?, expected.cost(), 1e-12);
        assert_same(&shared.into_inner().gradient(controls)?, &expected);
    }
    Ok(())
}

#[reversible_step]
fn on_grid(psi: &mut State, step: Step, #[wrt] u: &Pulse, fourier: &Unitary) {
    let row = u.row(step.index);
    psi.apply(&(fourier * expm_diagonal(I, row) * nonlinear_phase(5.0 * row[0])));
}

pub fn grids(world: &World) -> Result<()> {
    let (fourier, controls) = (Unitary::fourier(&[6], &[0])?, models::pulses(4, 6, 1.0));
    let problem = Problem::new(on_grid::with(&fourier), Times::uniform(1.0, 4)?, random_state(1, 6, 5))?;
    let mut problem = problem.cost(gate_infidelity(random_state(2, 6, 5)));
    assert_same(&problem.clone().distributed(world).gradient(&controls)?, &problem.gradient(&controls)?);
    Ok(())
}

/// Each member's Hamiltonian empties the upper levels at its own rate, so the last one's trace moves most.
pub fn open_systems(world: &World) -> Result<()> {
    let (a, controls) = (Operator::lowering(7)?, models::pulses(4, 1, 0.5));
    let (drives, jumps) = ([(&a + a.adjoint()).to_operator()?], [(0.3 * &a).to_operator()?]);
    let drifts = [0.0, 0.1, 0.2].map(|loss| ((1.0 - loss * I) * a.adjoint() * &a).to_operator().unwrap());
    let (qutrit, times) = (State::basis_columns(7, 0..3)?, Times::uniform(2.0, 4)?);
    let problem = |drift| {
        let step = steps::open::piecewise_constant::with(drift, &drives, &jumps);
        let problem = Problem::new(step, times.clone(), lindblad::process_basis(&qutrit).unwrap()).unwrap();
        problem.cost(lindblad::average_gate_infidelity(&qutrit) + leakage(&qutrit).time_averaged())
    };
    let ensemble = || Ensemble::new(drifts.iter().map(|drift| (1.0, problem(drift))));
    let worst = problem(&drifts[2]).gradient(&controls)?;
    for (found, expected) in [
        (problem(&drifts[2]).distributed(world).gradient(&controls)?, &worst),
        (ensemble()?.distributed(world).gradient(&controls)?, &ensemble()?.gradient(&controls)?),
    ] {
        assert_same(&found, expected);
        assert_close(found.report().trace_change().unwrap(), worst.report().trace_change().unwrap(), 1e-12);
    }
    Ok(())
}

pub fn optimisers(world: &World) -> Result<()> {
    let model = models::transmons(30)?;
    for method in [Method::Lbfgsb, Method::Adam(0.002)] {
        let problem = || model.problem().cost(running_cost(&model));
        let guess = || model.controls.clone();
        let expected = Grape::new(problem()).method(method).bounds(-0.1, 0.1).max_iterations(6).run(guess())?;
        let found =
            Grape::new(problem().distributed(world)).method(method).bounds(-0.1, 0.1).max_iterations(6).run(guess())?;
        assert!(found.evaluations() == expected.evaluations() && found.cost() < found.history()[0]);
        assert_close(found.cost(), expected.cost(), 1e-9);
    }

    // Every rank takes the same nudge off a pulse of zeros, and tries the same durations.
    let model = models::Model { target: Operator::pauli_x().into(), ..models::chain(1, 6, true)? };
    let mut grape = Grape::new(model.problem().distributed(world)).bounds(-1.0, 1.0).goal(1e-4).print_warnings(false);
    let found = grape.shortest(Array2::zeros((6, 2)), 0.5..=3.0, 0.1)?;
    let mut grape = Grape::new(model.problem()).bounds(-1.0, 1.0).goal(1e-4).print_warnings(false);
    assert_eq!(found.duration(), grape.shortest(Array2::zeros((6, 2)), 0.5..=3.0, 0.1)?.duration());
    Ok(())
}

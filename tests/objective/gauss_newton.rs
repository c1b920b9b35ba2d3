//! Gauss–Newton with each kind of cost, bound and objective.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use qoc_runtime::ErrorKind::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Optimum, Result, Stop, lindblad, pulse, steps};

use crate::assert_all_close;
use crate::support::{SCHEDULES, assert_refused, evolve, models, paulis, random_hermitian};

fn gauss_newton<O: Objective>(objective: O) -> Grape<O> {
    Grape::new(objective).method(Method::GaussNewton)
}

#[track_caller]
fn assert_reached<P>(best: Optimum<P>, most_iterations: usize) {
    assert!(best.stop() == Stop::Goal && best.iterations() <= most_iterations, "{:?}", best.history());
}

#[test]
fn it_takes_a_dozen_iterations_for_each_kind_of_infidelity() -> Result<()> {
    let model = models::transmons(150)?;
    let (target, qubits) = (&model.target, &model.initial);
    for cost in [
        gate_infidelity(target),
        phase_sensitive_infidelity(target),
        average_gate_infidelity(target),
        gate_infidelity_up_to_z_phases(target),
        gate_infidelity(target) + 2.0 * leakage(qubits) + population(State::basis(9, 8)?),
    ] {
        assert_reached(gauss_newton(model.problem().cost(cost)).goal(1e-10).run(model.controls.clone())?, 20);
    }
    Ok(())
}

#[test]
fn keeping_the_tangents_and_finding_them_again_give_the_same_steps() -> Result<()> {
    // The whole propagator is evolved, and the steps fill several runs.
    let model = models::chain(3, 300, true)?;
    let cost =
        gate_infidelity(&model.target) + 1e-3 * roughness() + 1e-3 * population(State::basis(8, 3)?).time_averaged();
    let run = |problem: Problem<_>| {
        gauss_newton(problem.cost(cost.clone())).bounds(-0.6, 0.6).max_iterations(2).run(model.controls.clone())
    };
    let kept = run(model.problem())?;
    assert!(kept.cost() < 0.9 * kept.history()[0]);
    for problem in [model.problem().schedule(SCHEDULES[1]).threads(1), model.problem().schedule(Schedule::Reversal)] {
        assert_all_close(run(problem)?.parameters(), &kept.parameters().to_flat(), 1e-7);
    }
    Ok(())
}

#[test]
fn it_finds_the_minimum_that_lbfgsb_does_with_penalties_and_bounds() -> Result<()> {
    let model = models::chain(1, 30, true)?;
    let mask = Array2::from_shape_fn((30, 2), |(j, _)| f64::from(j == 0 || j == 29));
    for (penalty, bound) in [
        (0.1 * roughness() + 1e-3 * energy(), f64::INFINITY),
        (0.01 * energy().time_integrated(), 0.5),
        (0.05 * population(State::basis(2, 0)?).time_integrated() + 0.01 * roughness(), 0.3),
        (0.1 * power_outside_band(0.0, 3.0) + 0.01 * energy(), 1.0),
    ] {
        let [expected, found] = [Method::Lbfgsb, Method::GaussNewton].map(|method| {
            let problem = model.problem().cost(gate_infidelity(&model.target) + penalty.clone());
            Grape::new(problem)
                .method(method)
                .bounds(-bound, bound)
                .freeze(&mask)
                .max_iterations(300)
                .run(model.controls.clone())
                .unwrap()
        });
        assert!(
            (found.cost() / expected.cost() - 1.0).abs() < 1e-5,
            "{penalty:?}: {} against {}",
            found.cost(),
            expected.cost()
        );
        assert_eq!(found.parameters().row(29), model.controls.row(29));
        assert!(found.parameters().iter().zip(&mask).all(|(u, &frozen)| u.abs() <= bound || frozen > 0.0));
    }
    Ok(())
}

#[test]
fn it_reaches_a_goal_on_the_rim_of_a_disc() -> Result<()> {
    let (drift, drives) = ((0.2 * Operator::pauli_z()).to_operator()?, [Operator::lowering(2)?]);
    let problem =
        Problem::new(steps::piecewise_constant::with(&drift, &drives), Times::uniform(3.0, 30)?, State::identity(2)?)?;
    let guess = Array2::from_shape_fn((30, 1), |(j, _)| Complex64::from_polar(0.3, 0.05 * j as f64));
    let best =
        gauss_newton(problem.cost(gate_infidelity(Operator::pauli_x()))).max_modulus(0.55).goal(1e-10).run(guess)?;
    assert!(best.parameters().iter().all(|u| u.norm() <= 0.55) && best.parameters().iter().any(|u| u.norm() > 0.5499));
    assert_reached(best, 25);
    Ok(())
}

#[test]
fn it_takes_ensembles_with_fewer_residuals_than_parameters_and_with_more() -> Result<()> {
    let [x, y, z] = paulis();
    let drives = [x.clone(), y];
    for (members, goal, most) in [(3, 1e-10, 25), (21, 1e-4, 25)] {
        let detuning = |k: usize| (0.2 * (k as f64 / (members - 1) as f64 - 0.5) * &z).to_operator();
        let drifts = (0..members).map(detuning).collect::<Result<Vec<_>>>()?;
        let member = |(k, drift)| {
            let problem = Problem::new(
                evolve::with(drift, &drives),
                Times::uniform(10.0, 20).unwrap(),
                State::identity(2).unwrap(),
            );
            (1.0 + k as f64, problem.unwrap().cost(gate_infidelity(&x)))
        };
        let ensemble = Ensemble::new(drifts.iter().enumerate().map(member))?;
        assert_reached(gauss_newton(ensemble).goal(goal).run(models::pulses(20, 2, 0.8))?, most);
    }
    Ok(())
}

#[reversible_step]
fn shaped(k: &mut State, step: Step, #[wrt] knots: &Array2<f64>, #[wrt] duration: f64, paulis: &[Operator; 3]) {
    let [x, y, z] = paulis;
    let [u, v] = [0, 1].map(|control| pulse::spline(knots.column(control), step.midpoint(), step.duration));
    k.apply(&cayley(-I * duration * step.dt * (0.5 * z + u * x + v * y)));
}

#[test]
fn it_takes_steps_that_need_backward_passes() -> Result<()> {
    let paulis = paulis();
    let problem = Problem::new(shaped::with(&paulis), Times::uniform(1.0, 20)?, State::identity(2)?)?;
    let cost = gate_infidelity(&paulis[0]) + 1e-12 * population(State::basis(2, 0)?).time_summed();
    assert_reached(
        gauss_newton(problem.cost(cost)).check_grid(false).goal(1e-10).run((models::pulses(6, 2, 0.4), 3.0))?,
        15,
    );

    let (drives, jumps) = ([paulis[0].clone()], [(1e-3 * Operator::lowering(2)?).to_operator()?]);
    let step = steps::open::piecewise_constant::with(&paulis[2], &drives, &jumps);
    let problem = Problem::new(step, Times::uniform(4.0, 20)?, lindblad::process_basis(State::identity(2)?)?)?;
    let problem = problem.cost(lindblad::process_infidelity(&paulis[0]));
    assert_reached(gauss_newton(problem).goal(3e-6).run(models::pulses(20, 1, 0.5))?, 20);
    Ok(())
}

#[reversible_step]
fn counted(k: &mut State, step: Step, #[wrt] u: &[f64], drive: &Operator, count: &dyn Fn()) {
    count();
    k.apply(&cayley(-I * u[step.index] * drive));
}

#[test]
fn a_request_to_stop_is_heard_within_a_jacobian() -> Result<()> {
    // The Jacobian would take 128 gradients, each of which runs the step at least twice.
    let (flag, runs, drive) = (Arc::new(AtomicBool::new(false)), Cell::new(0), random_hermitian(1, 8));
    let count = || flag.store(runs.replace(runs.get() + 1) >= 30, Relaxed);
    let problem = Problem::new(counted::with(&drive, &count), Times::uniform(1.0, 1)?, State::basis_columns(8, 0..8)?)?;
    let problem = problem.cost(gate_infidelity(State::identity(8)?)).checks(Checks::Off);
    let best = gauss_newton(problem).stop_flag(flag.clone()).run(vec![0.5])?;
    assert!(best.stop() == Stop::Interrupted && runs.get() < 40, "{} runs", runs.get());
    Ok(())
}

#[test]
fn what_it_cannot_do_is_refused_before_any_step() -> Result<()> {
    let model = models::chain(4, 100, true)?;
    // No step can run on these parameters.
    let refused =
        |problem, kind, words| assert_refused(gauss_newton(problem).run(Array2::zeros((1000, 1))), kind, None, words);
    let with = |cost| model.problem().cost(gate_infidelity(&model.target) + cost);
    refused(
        with(expectation(&model.drift)),
        InvalidArgument,
        "`expectation value` is not known to be one; use `Method::Lbfgsb`",
    );
    refused(with(-0.1 * energy()), InvalidArgument, "`energy` has a negative weight");
    refused(model.problem().memory_budget(1 << 20), TooLarge, "for 256 residuals and 1000 parameters");
    Ok(())
}

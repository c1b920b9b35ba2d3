//! Lindblad problems.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result, ReversibleStep, lindblad, steps};

use crate::support::{SCHEDULES, assert_close, assert_refused, check_under, distance, models, paulis, random_state};
use crate::{assert_all_close, numbers, reference};

#[reversible_step]
fn evolve(rho: &mut State, step: Step, #[wrt] u: &Array2<f64>, idle: Operator, drives: [Operator; 2]) {
    rho.apply(&expm(step.dt * (idle + u[[step.index, 0]] * &drives[0] + u[[step.index, 1]] * &drives[1])));
}

fn damped_oscillator(levels: usize) -> Result<Problem<impl ReversibleStep<Parameters = Array2<f64>>>> {
    let (a, n) = (Operator::lowering(levels)?, Operator::number(levels)?);
    let idle = lindblad::generator(0.3 * &n - 0.05 * &n * &n, [0.3 * &a + 0.1 * I * &n, 0.2 * n])?;
    let drives = [lindblad::coherent(&a + a.adjoint())?, lindblad::coherent(I * (&a - a.adjoint()))?];
    let mixed =
        Operator::from_entries(levels, [(0, 0, 0.3.into()), (0, 1, 0.2 * I), (1, 0, -0.2 * I), (1, 1, 0.7.into())])?;
    let problem =
        Problem::new(evolve::with(idle, drives), Times::uniform(4.2, 6)?, lindblad::map_of(State::basis(levels, 0)?)?)?;
    Ok(problem.cost(lindblad::squared_distance(lindblad::vectorise(&mixed)?)))
}

#[test]
fn cost_and_gradient_match_scipy() -> Result<()> {
    for expected in reference("scipy_values")["lindblad"].as_array().unwrap() {
        let levels = numbers(&expected["levels"])[0] as usize;
        for &schedule in &SCHEDULES[..4] {
            let found = damped_oscillator(levels)?.schedule(schedule).gradient(&models::pulses(6, 2, 0.5))?;
            assert_close(found.cost(), numbers(&expected["cost"])[0], 1e-12);
            assert_all_close(found.gradient(), &numbers(&expected["gradient"]), 1e-12);
            // The larger one stays sparse.
            assert!(levels < 16 || found.report().peak_bytes() < 16 * levels.pow(4));
        }
    }
    Ok(())
}

#[test]
fn reversal_is_refused_with_a_schedule_that_works() -> Result<()> {
    let controls = models::pulses(6, 2, 0.5);
    for &schedule in &SCHEDULES[4..] {
        let found = damped_oscillator(3)?.schedule(schedule).gradient(&controls);
        assert_refused(
            found,
            ErrorKind::NotReversible,
            Some(0),
            "through `idle`, so the step cannot be undone; for an open system, use the schedule `auto`, `checkpoint:2`",
        );
    }
    damped_oscillator(3)?.schedule("checkpoint:2".parse()?).gradient(&controls).map(drop)
}

#[test]
fn decay_follows_its_closed_form_however_strong() -> Result<()> {
    for rate in [1e-9, 0.7, 40.0, 1e6] {
        let mut rho =
            lindblad::vectorise(&Operator::from_array(&array![[0.4.into(), 0.3 * I], [-0.3 * I, 0.6.into()]])?)?;
        rho.apply(&expm(rate * lindblad::dissipator(Operator::lowering(2)?)?));
        let (excited, coherence) = (Complex64::from(0.6 * f64::exp(-rate)), 0.3 * I * f64::exp(-0.5 * rate));
        let expected = array![[1.0 - excited, coherence], [-coherence, excited]];
        assert!(distance(&lindblad::density_matrix(&rho)?.to_array()?, &expected) < 1e-15 * rate.max(1.0), "{rate}");
    }
    Ok(())
}

#[test]
fn the_infidelity_is_zero_at_the_target_and_the_usual_one_without_loss() -> Result<()> {
    let [x, y, z] = paulis().map(|pauli| (I * lindblad::coherent(pauli).unwrap()).to_operator().unwrap());
    let (drives, controls) = ([x, y], models::pulses(5, 2, 0.5));
    let value = |drift: &Operator, drives: &[Operator], initial: &State, cost| {
        Problem::new(steps::piecewise_constant::with(drift, drives), Times::uniform(1.0, 5)?, initial)?
            .cost(cost)
            .value(&controls)
    };
    for (initial, target) in
        [(State::identity(2)?, State::from(&Operator::pauli_y())), (random_state(1, 2, 1), random_state(2, 2, 1))]
    {
        let closed = value(&Operator::pauli_z(), &paulis()[..2], &initial, gate_infidelity(&target))?;
        let (initial, target) = (lindblad::map_of(initial)?, lindblad::map_of(target)?);
        assert_close(value(&z, &drives, &initial, lindblad::squared_distance(&target))?, closed, 1e-14);
        assert_close(value(&z, &drives, &initial, phase_sensitive_infidelity(&target))?, closed, 1e-14);
    }

    let lossy = (z + 0.4 * I * lindblad::dissipator(Operator::lowering(2)?)?).to_operator()?;
    let (step, identity) = (steps::fourth_order::with(&lossy, &drives, steps::Shape::Spline), State::identity(4)?);
    let mut problem = Problem::new(step, Times::uniform(1.0, 5)?, identity)?.schedule(Schedule::StoreAll);
    let reached = problem.forward(&controls)?[0].clone();
    let mut problem = problem.cost(lindblad::squared_distance(&reached));
    assert_close(problem.value(&controls)?, 0.0, 1e-15);
    check_under(problem.cost(lindblad::squared_distance(reached).time_averaged()), &(controls * 2.0), &SCHEDULES[..4]);
    Ok(())
}

#[test]
fn a_target_of_the_wrong_trace_or_size_is_refused() -> Result<()> {
    let mut problem =
        damped_oscillator(2)?.cost(lindblad::squared_distance(lindblad::vectorise(&Operator::identity(2)?)?));
    assert_refused(
        problem.value(&Array2::zeros((6, 2))),
        ErrorKind::InvalidArgument,
        None,
        "not normalised: column 0 has trace 2",
    );
    assert_refused(lindblad::density_matrix(&State::basis(3, 0)?), ErrorKind::Shape, None, "3 rows");
    assert_refused(
        lindblad::generator(Operator::pauli_z(), [Operator::lowering(3)?]),
        ErrorKind::Shape,
        None,
        "jump operator 0 has dimension 3, but the Hamiltonian has 2",
    );
    Ok(())
}

//! The ready-made open steps, Liouvillians that depend on the parameters, and their settings.

use std::f64::consts::TAU;

use qoc_runtime::prelude::*;
use qoc_runtime::steps::{Shape, open};
use qoc_runtime::{ErrorKind, Result, ReversibleStep, lindblad};

use crate::assert_all_close;
use crate::support::{
    SCHEDULES, assert_close, assert_refused, check_under, distance, models, paulis, random_array, random_state,
};

/// An oscillator that is driven and that decays.
struct Oscillator {
    drift: Operator,
    drives: [Operator; 1],
    jumps: [Operator; 1],
}

impl Oscillator {
    /// With a loss, the Hamiltonian empties each level at twice that rate for each photon.
    fn new(levels: usize, loss: f64) -> Result<Self> {
        let (a, n) = (Operator::lowering(levels)?, Operator::number(levels)?);
        Ok(Self {
            drift: (0.1 * &n * &n - loss * I * n).to_operator()?,
            drives: [(&a + a.adjoint()).to_operator()?],
            jumps: [(0.3 * a).to_operator()?],
        })
    }

    fn problem(&self, start: State) -> Result<Problem<impl ReversibleStep<Parameters = Array2<f64>> + Clone + Send>> {
        let step = open::piecewise_constant::with(&self.drift, &self.drives, &self.jumps);
        Problem::new(step, Times::uniform(2.5, 5)?, start)
    }
}

/// The orders at which a step approaches the map of a qubit that decays under a circular drive. In the frame that
/// rotates with the drive, the generator is constant.
fn orders<S: ReversibleStep<Parameters = Array2<f64>>>(step: S, jumps: &[Operator]) -> Result<[f64; 2]> {
    let ([x, _, z], start) = (paulis(), lindblad::map_of(State::identity(2)?)?);
    let mut exact = start.clone();
    exact.apply(&expm(3.0 * lindblad::generator((1.0 - TAU / 6.0) * &z + 0.8 * x, jumps)?));
    exact.apply(&expm(0.5 * TAU * lindblad::coherent(z)?));
    let error = |steps| -> Result<f64> {
        let mut problem = Problem::new(&step, Times::uniform(3.0, steps)?, &start)?;
        let found = problem.forward(&array![[0.0, 0.0], [0.8, 0.0], [0.0, 0.8]])?;
        Ok(distance(&found[0].to_array()?, &exact.to_array()?))
    };
    Ok([(error(12)? / error(24)?).log2(), (error(24)? / error(48)?).log2()])
}

#[test]
fn the_orders_are_two_four_and_six() -> Result<()> {
    let ([x, y, z], shape) = (paulis(), Shape::Fourier);
    let (drives, jumps) = ([x, y], [(0.6 * Operator::lowering(2)?).to_operator()?]);
    for (found, order) in [
        (orders(open::second_order::with(&z, &drives, &jumps, shape), &jumps)?, 2.0),
        (orders(open::fourth_order::with(&z, &drives, &jumps, shape), &jumps)?, 4.0),
        (orders(open::sixth_order::with(&z, &drives, &jumps, shape), &jumps)?, 6.0),
    ] {
        found.into_iter().for_each(|found| assert_close(found, order, 0.15));
    }
    Ok(())
}

fn generic_problem<S: ReversibleStep>(step: S, levels: usize) -> Problem<S> {
    let start = lindblad::map_of(random_state(1, levels, 1)).unwrap();
    let cost = lindblad::pure_state_infidelity(random_state(2, levels, 1)) + lindblad::purity().time_averaged();
    Problem::new(step, Times::uniform(1.0, 4).unwrap(), start).unwrap().cost(cost)
}

#[test]
fn gradients_match_finite_differences() -> Result<()> {
    let (Oscillator { drift, drives, jumps }, schedules) = (Oscillator::new(7, 0.0)?, &SCHEDULES[..2]);
    let (complex, real, lowering) = (random_array(1, (4, 1)), models::pulses(5, 1, 0.5), [Operator::lowering(7)?]);
    check_under(generic_problem(open::piecewise_constant::with(&drift, &lowering, &jumps), 7), &complex, schedules);
    check_under(generic_problem(open::second_order::with(&drift, &drives, &jumps, Shape::Linear), 7), &real, schedules);
    let step = open::fourth_order::with(&drift, &lowering, &jumps, Shape::Spline);
    check_under(generic_problem(step, 7), &complex, schedules);
    check_under(generic_problem(open::sixth_order::with(&drift, &drives, &jumps, Shape::Fourier), 7), &real, schedules);
    // With no jumps, the step can be undone.
    check_under(generic_problem(open::piecewise_constant::with(&drift, &lowering, &[]), 7), &complex, &SCHEDULES);
    Ok(())
}

/// The parameters are a drive, the real and imaginary parts of a term in a jump operator, and a rate.
#[reversible_step]
fn engineered(rho: &mut State, step: Step, #[wrt] [u, re, im, rate]: [f64; 4], a: &Operator) {
    let jump = 0.4 * a * a + Complex64::new(re, im) * step.midpoint() * a.adjoint();
    let generator = lindblad::liouvillian(&(u * (a + a.adjoint())), &[jump]) + lindblad::decay(rate, &Sum::from(a));
    rho.apply(&expm(step.dt * generator));
}

#[test]
fn jumps_and_rates_may_depend_on_the_parameters() -> Result<()> {
    for levels in [3, 8] {
        let (a, at) = (Operator::lowering(levels)?, [0.5, 0.3, -0.6, 0.2]);
        let mut problem = generic_problem(engineered::with(&a), levels);
        let mut expected = lindblad::map_of(random_state(1, levels, 1))?;
        for midpoint in [0.125, 0.375, 0.625, 0.875] {
            let jump = 0.4 * &a * &a + Complex64::new(0.3, -0.6) * midpoint * a.adjoint();
            expected.apply(&expm(0.25 * lindblad::generator(0.5 * (&a + a.adjoint()), [jump, 0.2f64.sqrt() * &a])?));
        }
        assert!(distance(&problem.forward(&at)?[0].to_array()?, &expected.to_array()?) < 1e-14);
        check_under(problem, &at, &SCHEDULES[..4]);
    }
    Ok(())
}

#[test]
fn a_rate_of_zero_has_a_derivative() -> Result<()> {
    let (a, excited) = (Operator::lowering(2)?, State::basis(2, 1)?);
    let problem = Problem::new(engineered::with(&a), Times::uniform(3.0, 4)?, lindblad::map_of(&excited)?)?;
    // The population is exp(−3 rate).
    let found = problem.cost(population(&excited)).gradient(&[0.0; 4])?;
    assert_all_close(found.gradient(), &[0.0, 0.0, 0.0, -3.0], 1e-14);
    Ok(())
}

#[test]
fn a_looser_accuracy_is_met_and_no_more() -> Result<()> {
    let (model, controls) = (Oscillator::new(12, 0.0)?, models::pulses(5, 1, 1.0));
    let open = model.problem(lindblad::map_of(random_state(1, 12, 1))?)?.cost(population(random_state(2, 12, 1)));
    let closed = models::chain(7, 5, false)?;
    fn error<S: ReversibleStep<Parameters = Array2<f64>>>(problem: Problem<S>, at: &Array2<f64>) -> Result<f64> {
        let mut problem = problem.algorithm(Algorithm::Chebyshev);
        let exact = problem.gradient(at)?;
        let found = problem.accuracy(1e-7).gradient(at)?;
        Ok((found.gradient() - exact.gradient()).fold((found.cost() - exact.cost()).abs(), |most, x| most.max(x.abs())))
    }
    for error in [error(open.clone(), &controls)?, error(closed.problem(), &closed.controls)?] {
        assert!(1e-15 < error && error < 5e-7, "{error:e}");
    }
    for accuracy in [-1e-8, 0.5, f64::NAN] {
        assert_refused(open.clone().accuracy(accuracy).value(&controls), ErrorKind::InvalidArgument, None, "accuracy");
    }
    Ok(())
}

#[test]
fn the_report_says_how_far_the_trace_has_moved() -> Result<()> {
    let (models, still) = ([0.0, 0.2, 0.1].map(|loss| Oscillator::new(2, loss).unwrap()), Array2::zeros((5, 1)));
    let excited = State::basis(2, 1)?;
    let member =
        |model| Oscillator::problem(model, lindblad::map_of(&excited).unwrap()).unwrap().cost(population(&excited));
    // The excited state is lost at the rate 0.4, and decays to the ground state at the rate 0.09.
    let lost = 0.4 / 0.49 * (1.0 - f64::exp(-0.49 * 2.5));
    assert!(member(&models[0]).gradient(&still)?.report().trace_change().unwrap() < 1e-15);
    for count in [3, 40] {
        let mut ensemble = Ensemble::new(models.iter().cycle().take(count).map(|model| (1.0, member(model))))?;
        let found = ensemble.gradient(&still)?;
        assert_close(found.report().trace_change().unwrap(), lost, 1e-14);
        assert!(found.report().to_string().contains("trace moved by 5.8e-1"));
    }
    let closed = models::flip()?;
    assert_eq!(closed.problem().gradient(&closed.controls)?.report().trace_change(), None);
    Ok(())
}

#[test]
fn blocks_of_columns_and_ensembles_give_the_same_gradient() -> Result<()> {
    let (model, controls, qutrit) =
        (Oscillator::new(16, 0.0)?, models::pulses(5, 1, 0.5), State::basis_columns(16, 0..3)?);
    let infidelity = lindblad::average_gate_infidelity(State::basis_columns(16, [1, 2, 0])?);
    for cost in [infidelity.clone(), infidelity + leakage(&qutrit).time_averaged()] {
        let mut problem = model.problem(lindblad::process_basis(&qutrit)?)?.cost(cost);
        let whole = problem.gradient(&controls)?;
        let least = problem.clone().memory_budget(0).predict(&controls, Schedule::Auto)?.peak_bytes();
        let blocked = problem.clone().memory_budget(least).gradient(&controls)?;
        assert!(
            blocked.report().blocks() > 1 && blocked.report().trace_change().unwrap() < 1e-14,
            "{}",
            blocked.report()
        );
        let together = Ensemble::new(vec![(1.0, problem.clone()); 3])?.gradient(&controls)?;
        for found in [blocked, together] {
            assert_all_close(found.gradient(), &whole.gradient().to_flat(), 1e-13);
        }
        check_under(problem, &controls, &[Schedule::Auto]);
    }
    Ok(())
}

#[test]
fn bad_input_is_refused_with_its_cause() -> Result<()> {
    let (a, controls) = (Operator::lowering(3)?, Array2::zeros((5, 1)));
    let mut problem = generic_problem(engineered::with(&a), 3);
    assert_refused(problem.value(&[0.0, 0.0, 0.0, -0.1]), ErrorKind::InvalidArgument, Some(0), "cannot be negative");
    let found = lindblad::generator(&a, [f64::sqrt(-0.1) * &a]);
    assert_refused(found, ErrorKind::NotFinite, None, "the square root of a negative rate");

    let (model, ket) = (Oscillator::new(3, 0.0)?, State::basis(3, 1)?);
    let rho = lindblad::map_of(&ket)?;
    let misfit = Oscillator { jumps: [Operator::lowering(4)?], ..Oscillator::new(3, 0.0)? };
    let found = misfit.problem(rho.clone())?.cost(population(&ket)).value(&controls);
    assert_refused(found, ErrorKind::Shape, Some(0), "jump operator 0 has dimension 4, but the Hamiltonian has 3");

    let value = |start: &State, cost| model.problem(start.clone())?.cost(cost).value(&controls);
    assert_refused(value(&ket, population(&ket)), ErrorKind::Shape, Some(0), "lindblad::map_of");
    assert_refused(value(&ket, lindblad::purity()), ErrorKind::InvalidArgument, None, "needs density matrices");
    assert_refused(
        value(&rho, state_infidelity(&ket)),
        ErrorKind::Shape,
        None,
        "use `lindblad::pure_state_infidelity`",
    );
    assert_refused(
        value(&rho, lindblad::pure_state_infidelity(&rho)),
        ErrorKind::InvalidArgument,
        None,
        "give the kets",
    );
    let found = value(&rho, lindblad::process_infidelity(State::identity(3)?));
    assert_refused(found, ErrorKind::Shape, None, "need an initial state of 9 columns");

    let strong = [(100.0 * &a).to_operator()?];
    let step = open::sixth_order::with(&model.drift, &model.drives, &strong, Shape::Linear);
    assert_refused(generic_problem(step, 3).value(&controls), ErrorKind::Numerical, Some(0), "too strong");
    Ok(())
}

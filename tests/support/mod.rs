//! What several test programs share.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod circuits;
pub mod models;

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, ReversibleStep, States};

/// With periods that divide few step counts, and one that is longer than any. The first four do not reverse.
pub const SCHEDULES: [Schedule; 7] = [
    Schedule::StoreAll,
    Schedule::Binomial(2),
    Schedule::Checkpoint(3),
    Schedule::Checkpoint(usize::MAX),
    Schedule::Reversal,
    Schedule::ReversalWithCheckpoints(3),
    Schedule::ReversalWithCheckpoints(usize::MAX),
];

#[reversible_step]
pub fn evolve(k: &mut State, step: Step, #[wrt] u: &Array2<f64>, drift: &Operator, drives: &[Operator]) {
    let mut h = Sum::from(drift);
    for (i, drive) in drives.iter().enumerate() {
        h += u[[step.index, i]] * drive;
    }
    k.apply(&expm(-I * step.dt * h));
}

pub fn paulis() -> [Operator; 3] {
    [Operator::pauli_x(), Operator::pauli_y(), Operator::pauli_z()]
}

pub fn random_array(seed: u64, shape: (usize, usize)) -> Array2<Complex64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    Array2::from_shape_simple_fn(shape, || Complex64::new(2.0 * rng.f64() - 1.0, 2.0 * rng.f64() - 1.0))
}

pub fn random_hermitian(seed: u64, dimension: usize) -> Operator {
    let square = Operator::from_array(&random_array(seed, (dimension, dimension))).unwrap();
    ((&square + square.adjoint()) / (2.0 * (dimension as f64).sqrt())).to_operator().unwrap()
}

/// Columns of norm 1.
pub fn random_state(seed: u64, dimension: usize, columns: usize) -> State {
    let mut array = random_array(seed, (dimension, columns));
    for mut column in array.columns_mut() {
        let norm = column.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        column.mapv_inplace(|z| z / norm);
    }
    State::from_array(&array).unwrap()
}

pub fn distance(a: &Array2<Complex64>, b: &Array2<Complex64>) -> f64 {
    (a - b).iter().map(Complex64::norm_sqr).sum::<f64>().sqrt()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found:e} is not within {tolerance:e} of {expected:e}");
}

#[track_caller]
pub fn assert_refused<T>(
    result: Result<T, impl Into<qoc_runtime::Error>>,
    kind: ErrorKind,
    step: Option<usize>,
    words: &str,
) {
    let Err(error) = result.map_err(Into::into) else { panic!("expected an error that says {words:?}") };
    assert!(error.kind() == kind && error.step() == step && error.to_string().contains(words), "{error:?}");
}

/// Checks the gradient against finite differences under each of these schedules.
#[track_caller]
pub fn check_under<S: ReversibleStep>(mut problem: Problem<S>, parameters: &S::Parameters, schedules: &[Schedule]) {
    for &schedule in schedules {
        problem = problem.schedule(schedule);
        let check = problem.check_gradient(parameters, 2).unwrap();
        // A gradient that vanishes would make the uncertainty huge, and the check empty.
        assert!(check.error() < 1e-7 && check.uncertainty() < 1e-5, "{schedule}: {check}");
    }
}

#[track_caller]
pub fn check<S: ReversibleStep>(
    step: S,
    times: Times,
    initial: impl Into<States>,
    cost: Cost<S::Parameters>,
    parameters: &S::Parameters,
) {
    check_under(Problem::new(step, times, initial).unwrap().cost(cost), parameters, &SCHEDULES);
}

/// Four steps of one qubit, between two generic states.
pub fn qubit_problem<S: ReversibleStep>(step: S) -> Problem<S> {
    let problem = Problem::new(step, Times::uniform(1.3, 4).unwrap(), random_state(1, 2, 1)).unwrap();
    problem.cost(state_infidelity(random_state(2, 2, 1)))
}

#[track_caller]
pub fn check_qubit<S: ReversibleStep>(step: S, parameters: &S::Parameters) {
    check_under(qubit_problem(step), parameters, &SCHEDULES);
}

/// How many seeds a random test takes. `QOC_THOROUGH=100` makes it a hundred times as many.
pub fn cases(usual: u64) -> u64 {
    usual * std::env::var("QOC_THOROUGH").map_or(1, |factor| factor.parse().unwrap())
}

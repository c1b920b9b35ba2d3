//! Counts the work that a step's gates take beside their numbers, and shows that the checks still see every step.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crate::backend::work_count::analyses_in;
use crate::operator::FactoredOperator;
use crate::prelude::*;
use crate::{ErrorKind, ReversibleStep};

/// A Hermitian drift, then a lowering and a raising operator that were made apart from one another.
fn ladder(dimension: usize) -> [Operator; 3] {
    let lowering = || Operator::lowering(dimension).unwrap();
    [(lowering().adjoint() * lowering()).to_operator().unwrap(), lowering(), lowering().adjoint()]
}

/// The amplitude turns once in every eight steps.
#[differentiable]
fn driven(#[wrt] amplitude: f64, index: usize, [number, lowering, raising]: &[Operator; 3]) -> Sum {
    let drive = amplitude * Complex64::cis(std::f64::consts::FRAC_PI_4 * (index % 8) as f64);
    number + drive * lowering + drive.conj() * raising
}

#[reversible_step]
fn one_gate(psi: &mut State, step: Step, #[wrt] amplitude: f64, operators: &[Operator; 3]) {
    psi.apply(&expm(-I * 0.1 * driven(amplitude, step.index, operators)));
}

#[reversible_step]
fn three_gates(psi: &mut State, step: Step, #[wrt] amplitude: f64, operators: &[Operator; 3]) {
    let half = expm(-I * 0.05 * &operators[0]);
    psi.apply(&half);
    psi.apply(&cayley(-I * 0.1 * driven(amplitude, step.index, operators)));
    psi.apply(&half);
}

#[reversible_step]
fn new_operators(psi: &mut State, step: Step, #[wrt] amplitude: f64) {
    let operators = ladder(psi.dimension());
    psi.apply(&expm(-I * 0.1 * driven(amplitude, step.index, &operators)));
}

fn problem<S: ReversibleStep<Parameters = f64>>(step: S, dimension: usize, steps: usize) -> Problem<S> {
    let problem = Problem::new(step, Times::uniform(1.0, steps).unwrap(), State::basis(dimension, 0).unwrap()).unwrap();
    let problem = problem.cost(state_infidelity(State::basis(dimension, 1).unwrap()));
    problem.schedule(Schedule::Reversal).checks(Checks::Off).threads(1)
}

/// The analyses in a gradient that is not the first, for 80 steps and for 160.
fn analyses<S: ReversibleStep<Parameters = f64> + Clone + Send + Sync>(
    step: S,
    dimension: usize,
    members: usize,
) -> [usize; 2] {
    [80, 160].map(|steps| {
        let members = vec![(1.0, problem(step.clone(), dimension, steps)); members];
        let mut ensemble = Ensemble::new(members).unwrap().threads(1).checks(Checks::Off);
        ensemble.gradient(&0.7).unwrap();
        analyses_in(|| drop(ensemble.gradient(&0.7).unwrap()))
    })
}

#[test]
fn a_step_with_the_operators_of_the_one_before_analyses_nothing() {
    for dimension in [2, 4, 9] {
        let operators = ladder(dimension);
        assert_eq!(analyses(one_gate::with(&operators), dimension, 1), [0, 0]);
        assert_eq!(analyses(three_gates::with(&operators), dimension, 1), [0, 0]);
        // Members in lockstep start afresh in each call, since they give their memory back.
        let [few, many] = analyses(one_gate::with(&operators), dimension, 8);
        assert_eq!(few, many, "dimension {dimension}");
    }
    let [few, many] = analyses(new_operators::with(), 4, 1);
    assert!(few >= 2 * 80 && many >= 2 * 160, "{few} and {many}");
}

/// Makes operators, and notes the most that have been alive at once.
#[derive(Default)]
struct Census {
    alive: Mutex<Vec<Weak<FactoredOperator>>>,
    most: AtomicUsize,
}

impl Census {
    fn operator(&self) -> Operator {
        let (operator, mut alive) = (Operator::pauli_x(), self.alive.lock().unwrap());
        alive.retain(|earlier| earlier.strong_count() > 0);
        alive.push(Arc::downgrade(&operator.0));
        self.most.fetch_max(alive.len(), Ordering::Relaxed);
        operator
    }
}

#[reversible_step]
fn new_operator_twice(psi: &mut State, #[wrt] amplitude: f64, census: &Census) {
    let x = census.operator();
    psi.apply(&expm(-I * 0.01 * (amplitude * &x + &x)));
}

#[test]
fn operators_that_a_step_makes_do_not_pile_up() {
    let [few, many] = [300, 600].map(|steps| {
        let census = Census::default();
        problem(new_operator_twice::with(&census), 2, steps).gradient(&0.7).unwrap();
        census.most.into_inner()
    });
    assert!(few == many && many < 100, "{few} and {many}");
}

/// Changes what one step does, once that step has been run so many times.
struct Fault {
    runs: AtomicUsize,
    sound_runs: usize,
}

impl Fault {
    const STEP: usize = 37;

    fn strikes(&self, step: Step) -> bool {
        step.index == Self::STEP && self.runs.fetch_add(1, Ordering::Relaxed) >= self.sound_runs
    }
}

#[reversible_step]
fn faulty(psi: &mut State, step: Step, #[wrt] amplitude: f64, fault: &Fault, terms: &[[(Complex64, Operator); 2]; 2]) {
    let [(a, first), (b, second)] = &terms[usize::from(fault.strikes(step))];
    psi.apply(&expm(-I * amplitude * (a * first + b * second)));
}

#[test]
fn one_step_that_differs_is_still_caught() {
    let ([_, lowering, raising], z) = (ladder(2), Complex64::new(0.1, 0.2));
    let sound = [(z, lowering.clone()), (z.conj(), raising.clone())];
    // A step that is faulty from its first run is not unitary. Otherwise only its run in the backward pass is faulty.
    let outcome = |terms: [(Complex64, Operator); 2], is_always_faulty: bool| {
        let terms = [sound.clone(), terms];
        let counter = Fault { runs: AtomicUsize::new(0), sound_runs: usize::MAX };
        problem(faulty::with(&counter, &terms), 2, 80).gradient(&0.7).unwrap();
        let sound_runs = if is_always_faulty { 0 } else { counter.runs.into_inner() - 1 };
        let fault = Fault { runs: AtomicUsize::new(0), sound_runs };
        let outcome = problem(faulty::with(&fault, &terms), 2, 80).gradient(&0.7);
        outcome.map(drop).map_err(|error| error.kind())
    };

    let [_, equal_lowering, equal_raising] = ladder(2);
    assert_eq!(outcome([(z, equal_lowering), (z.conj(), equal_raising)], false), Ok(()));
    let last_bit = Complex64::new(z.re.next_up(), z.im);
    let is_caught = |terms| outcome(terms, false) == Err(ErrorKind::NotRepeatable);
    assert!(is_caught([(last_bit, lowering.clone()), (last_bit.conj(), raising.clone())]));
    assert!(is_caught([(z, raising.clone()), (z.conj(), lowering.clone())]));

    assert_eq!(outcome([(z, lowering.clone()), (z, raising.clone())], true), Err(ErrorKind::NotReversible));
    assert_eq!(outcome([(z, lowering.clone()), (z.conj(), lowering.clone())], true), Err(ErrorKind::NotReversible));
    assert_eq!(outcome([(z * f64::NAN, lowering), (z.conj(), raising)], true), Err(ErrorKind::NotFinite));
}

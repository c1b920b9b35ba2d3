//! Random circuits, whose gates are fused, against the same circuits with every operator written out in full.

use fastrand::Rng;
use qoc_runtime::prelude::*;
use qoc_runtime::{Evaluation, Result};

use crate::support::circuits::{Element, Register, layer, random_angles};
use crate::support::{SCHEDULES, assert_close, cases, check_under, random_state};

/// The same operator as one matrix, with no tensor factors to see.
fn written_out(operator: &Operator) -> Operator {
    Operator::from_array(&operator.to_array().unwrap()).unwrap()
}

impl Element {
    fn written_out(&self) -> Self {
        match self {
            Self::Rotation(terms) => Self::Rotation(terms.iter().map(written_out).collect()),
            Self::Exchange(term) => Self::Exchange(written_out(term)),
            Self::Damped(term, loss, rate) => Self::Damped(written_out(term), written_out(loss), *rate),
            Self::Fixed(operator, _) => Self::Fixed(operator.clone(), Unitary::fixed(&written_out(operator)).unwrap()),
        }
    }
}

#[track_caller]
fn assert_agree(found: &Evaluation<Array2<f64>>, expected: &Evaluation<Array2<f64>>, case: impl std::fmt::Display) {
    let error = (found.gradient() - expected.gradient()).pow2().sum().sqrt() / expected.gradient().pow2().sum().sqrt();
    assert!(error < 1e-11, "{case}: the gradient is off by {error:e}");
    assert_close(found.cost(), expected.cost(), 1e-12);
}

#[test]
fn random_circuits_match_the_unfused_ones_and_finite_differences() -> Result<()> {
    for seed in 0..cases(8) {
        let mut rng = Rng::with_seed(seed);
        let mut sizes: Vec<_> =
            (0..rng.usize(2..=9)).map(|_| [2, 2, 2, 2, 3, 5][rng.usize(..if seed % 2 == 0 { 4 } else { 6 })]).collect();
        while sizes.iter().product::<usize>() > 512 {
            sizes.pop();
        }
        let (mut register, has_losses) = (Register { rng, sizes }, seed % 4 == 3);
        let elements = (0..20).map(|_| register.element(has_losses)).collect::<Result<Vec<_>>>()?;
        let (dimension, observable) =
            (register.dimension(), (register.string(2) + register.diagonal(1)).to_operator()?);
        let angles = random_angles(seed, 4, &elements);
        let problem = |elements, observable: &Operator| -> Result<_> {
            let initial = [random_state(seed, dimension, 1), random_state(seed + 1, dimension, 3)];
            let cost =
                state_infidelity(random_state(seed + 2, dimension, 1)) + expectation(observable).on(1).time_summed();
            Ok(Problem::new(layer::with(elements), Times::uniform(1.0, 4)?, initial)?.cost(cost))
        };

        let unfused: Vec<_> = elements.iter().map(Element::written_out).collect();
        let expected =
            problem(&unfused, &written_out(&observable))?.algorithm(Algorithm::Chebyshev).gradient(&angles)?;
        for &schedule in &SCHEDULES[..if has_losses { 4 } else { 7 }] {
            let found = problem(&elements, &observable)?.schedule(schedule).gradient(&angles)?;
            assert_agree(&found, &expected, format_args!("seed {seed}, {schedule}"));
        }
        check_under(problem(&elements, &observable)?, &angles, &[Schedule::Auto]);
    }
    Ok(())
}

#[test]
fn a_large_state_is_the_same_on_threads_and_in_blocks_of_columns() -> Result<()> {
    for (seed, sizes) in [vec![2; 15], vec![3, 2, 2, 3, 5, 2, 3, 2, 2, 3, 2]].into_iter().enumerate() {
        let mut register = Register { rng: Rng::with_seed(seed as u64), sizes };
        let elements = (0..30).map(|_| register.element(false)).collect::<Result<Vec<_>>>()?;
        let (dimension, observable) = (register.dimension(), register.string(2));
        let angles = random_angles(1, 2, &elements);
        let problem = || -> Result<_> {
            let initial = [random_state(1, dimension, 2), random_state(2, dimension, 2)];
            let cost = expectation(&observable) + expectation(&observable).on(1);
            Ok(Problem::new(layer::with(&elements), Times::uniform(1.0, 2)?, initial)?.cost(cost))
        };
        let expected = problem()?.algorithm(Algorithm::Chebyshev).threads(1).gradient(&angles)?;
        let whole = problem()?.threads(3).gradient(&angles)?;
        assert_agree(&whole, &expected, "threads");
        assert_eq!(problem()?.threads(3).gradient(&angles)?.gradient(), whole.gradient());

        let budget = whole.report().peak_bytes() - 48 * dimension;
        let cut = problem()?.threads(3).memory_budget(budget).gradient(&angles)?;
        assert!(cut.report().peak_bytes() <= budget && cut.report().blocks() > 1, "{}", cut.report());
        assert_agree(&cut, &expected, "a budget");
    }
    Ok(())
}

#[test]
fn a_gradient_needs_the_state_and_the_costate_and_little_else() -> Result<()> {
    let mut register = Register { rng: Rng::with_seed(0), sizes: vec![2; 26] };
    let elements: Vec<_> = (0..50).map(|k| Element::Rotation(vec![register.string(1 + k % 2)])).collect();
    let initial = [State::basis(1 << 26, 0)?, State::basis(1 << 26, 1)?];
    let problem =
        Problem::new(layer::with(&elements), Times::uniform(1.0, 2)?, initial)?.cost(expectation(&register.string(1)));
    let bytes = problem.predict(&random_angles(0, 2, &elements), Schedule::Reversal)?.peak_bytes();
    assert!(bytes < (4 << 30) + (32 << 20), "{bytes}");
    Ok(())
}

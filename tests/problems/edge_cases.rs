//! Unusual input that is not wrong, against closed forms where there are any.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result};

use crate::support::models::{self, Model};
use crate::support::{SCHEDULES, assert_close, assert_refused, check_under, paulis, random_hermitian, random_state};

/// The cost and gradient under each schedule.
fn evaluations(model: &Model) -> impl Iterator<Item = (f64, Array2<f64>)> {
    SCHEDULES.into_iter().map(|schedule| {
        let found = model.problem().schedule(schedule).gradient(&model.controls).unwrap();
        (found.cost(), found.into_gradient())
    })
}

/// H = drift + u X on the first of some qubits for one step, from |0⟩ towards |0⟩ cos θ - i |1⟩ sin θ.
fn rotation(qubits: usize, shift: f64, u: f64, dt: f64, theta: f64) -> Result<Model> {
    let (dimension, rest) = (1 << qubits, State::basis(1 << (qubits - 1), 0)?);
    Ok(Model {
        drift: (shift * Operator::identity(dimension)?).to_operator()?,
        drives: vec![Operator::pauli_x().on_subsystem(0, &vec![2; qubits])?],
        controls: array![[u]],
        times: Times::from_edges([1.0, 1.0 + dt])?,
        initial: State::basis(dimension, 0)?,
        target: State::from_vector(&array![theta.cos().into(), -I * theta.sin()])?.kron(&rest)?,
    })
}

#[test]
fn norms_from_tiny_to_huge_match_the_closed_form() -> Result<()> {
    // Every eigenvalue but two is repeated, and the larger sizes take the matrix-free path.
    for qubits in [1, 3, 7] {
        for u in [0.0, 1e-300, 1e-12, 1e-6, 1e-2, 1.0, 15.9, 16.1, 1e2, 1e4, 1e6] {
            for shift in [0.0, 3.0] {
                for (cost, gradient) in evaluations(&rotation(qubits, shift, u, 1.0, 0.5)?) {
                    let tolerance = 1e-14 * u.max(1.0);
                    assert_close(cost, (u - 0.5).sin().powi(2), tolerance);
                    assert_close(gradient[[0, 0]], (2.0 * (u - 0.5)).sin(), 4.0 * tolerance);
                }
            }
        }
    }
    Ok(())
}

#[test]
fn a_huge_multiple_of_the_identity_is_only_a_phase() -> Result<()> {
    for qubits in [1, 7] {
        for (cost, gradient) in evaluations(&rotation(qubits, 1e6, 0.25, 1.0, 0.5)?) {
            assert_close(cost, 0.25f64.sin().powi(2), 1e-14);
            assert_close(gradient[[0, 0]], -(0.5f64.sin()), 1e-14);
        }
    }
    Ok(())
}

#[test]
fn a_step_of_length_zero_does_nothing() -> Result<()> {
    for (cost, gradient) in evaluations(&rotation(2, 1.0, 0.7, 0.0, 0.5)?) {
        assert_close(cost, 0.5f64.sin().powi(2), 1e-15);
        assert_eq!(gradient[[0, 0]], 0.0);
    }
    let model = Model { times: Times::from_edges([0.0, 0.3, 0.3, 1.0, 1.1, 1.1])?, ..models::dense(4, 2, 5, 1.0)? };
    check_under(model.problem(), &model.controls, &SCHEDULES);
    Ok(())
}

#[test]
fn an_overlap_of_exactly_zero_has_a_zero_gradient() -> Result<()> {
    let model = Model { target: State::basis(2, 1)?, ..rotation(1, 0.0, 0.0, 1.0, 0.0)? };
    evaluations(&model).for_each(|found| assert_eq!(found, (1.0, array![[0.0]])));
    // The optimiser is nudged off such a point.
    assert!(Grape::new(model.problem()).print_warnings(false).run(model.controls.clone())?.cost() < 1e-12);
    Ok(())
}

#[test]
fn one_dimension_is_only_a_phase() -> Result<()> {
    for (cost, gradient) in evaluations(&models::dense(1, 1, 3, 0.7)?) {
        assert_close(cost, 0.0, 1e-15);
        assert_close(gradient.abs().sum(), 0.0, 1e-15);
    }
    Ok(())
}

#[test]
fn equal_and_nearly_equal_eigenvalues_need_no_care() -> Result<()> {
    // A long step takes the eigensolver, and a short one the polynomial.
    for (dt, gap) in [0.5, 200.0].into_iter().flat_map(|dt| [0.0, 1e-15, 1e-9, 1e-5].map(|gap| (dt, gap))) {
        let levels = Operator::diagonal((0..12).map(|i| f64::from(i / 3) + gap * f64::from(i)))?;
        let mut basis = State::identity(12)?;
        basis.apply(&expm(I * random_hermitian(9, 12)));
        let basis = Operator::from_array(&basis.to_array()?)?;
        let drift = (&basis * levels * basis.adjoint()).to_operator()?;
        let model = Model { drift, controls: Array2::zeros((2, 2)), ..models::dense(12, 12, 2, dt)? };
        check_under(model.problem(), &model.controls, &SCHEDULES);
    }
    Ok(())
}

#[test]
fn a_hamiltonian_that_is_not_hermitian_works_without_reversal() -> Result<()> {
    let [x, y, z] = paulis();
    let model = Model {
        drift: (z - 0.3 * I * Operator::projector(2, 1)?).to_operator()?,
        drives: vec![x, (y + 0.2 * Operator::lowering(2)?).to_operator()?],
        target: random_state(3, 2, 2),
        ..models::dense(2, 2, 7, 1.5)?
    };
    check_under(model.problem(), &model.controls, &SCHEDULES[..4]);
    Ok(())
}

#[test]
fn a_loss_that_is_tiny_beside_the_hamiltonian_is_followed_or_refused() -> Result<()> {
    for rate in [5e-5, 2e-6] {
        let model = Model {
            drift: Operator::diagonal([Complex64::ZERO, 1e9 - rate * I])?,
            controls: Array2::from_elem((2000, 1), 1e-3),
            times: Times::uniform(2000.0, 2000)?,
            initial: State::basis(2, 1)?,
            target: State::basis(2, 1)?,
            ..rotation(1, 0.0, 0.0, 1.0, 0.0)?
        };
        let followed = model.problem().schedule(Schedule::StoreAll).value(&model.controls)?;
        assert_close(followed, 1.0 - f64::exp(-4000.0 * rate), 1e-3);
        assert_eq!(model.problem().gradient(&model.controls)?.cost(), followed);
        let reversed = model.problem().schedule(Schedule::Reversal).gradient(&model.controls);
        assert_refused(reversed, ErrorKind::NotReversible, Some(0), "`drift`");
    }
    Ok(())
}

#[test]
fn a_hamiltonian_from_a_change_of_basis_is_hermitian_enough() -> Result<()> {
    for dimension in [2, 9, 200] {
        let mut basis = State::identity(dimension)?;
        basis.apply(&expm(3.0 * I * random_hermitian(9, dimension)));
        let basis = Operator::from_array(&basis.to_array()?)?;
        // There and back again leaves round-off all over a matrix that is nearly diagonal.
        let rotated = (&basis * Operator::number(dimension)? * basis.adjoint()).to_operator()?;
        for drift in [(basis.adjoint() * &rotated * &basis).to_operator()?, rotated] {
            let model = Model { drift, controls: Array2::zeros((3, 2)), ..models::dense(dimension, 1, 3, 0.1)? };
            let costs: Vec<f64> = evaluations(&model).map(|found| found.0).collect();
            costs.iter().for_each(|&cost| assert_close(cost, costs[0], 1e-12));
        }
    }
    Ok(())
}

//! The operators that models are built from, against their definitions.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result};

use crate::support::{assert_refused, distance, paulis, random_array, random_hermitian};

#[track_caller]
fn assert_same(a: impl Into<Sum>, b: impl Into<Sum>) {
    let [a, b] = [a.into(), b.into()].map(|sum| sum.to_operator().unwrap().to_array().unwrap());
    assert!(distance(&a, &b) < 1e-14, "{a}\n{b}");
}

#[test]
fn paulis_and_ladders_obey_their_algebra() -> Result<()> {
    let [x, y, z] = paulis();
    assert_same(&x * &y, I * &z);
    assert_same(commutator(&y, &z), 2.0 * I * &x);
    assert_same(z, Operator::projector(2, 0)? - Operator::projector(2, 1)?);
    assert_same((x + I * y) / 2.0, Operator::lowering(2)?);
    assert_same(Operator::raising(5)? * Operator::lowering(5)?, Operator::number(5)?);
    assert_same(Operator::number(3)?, Operator::diagonal([0.0, 1.0, 2.0])?);
    assert_same(Operator::from_entries(2, [(1, 1, 0.5), (0, 0, 1.0), (1, 1, 0.5)])?, Operator::identity(2)?);
    Ok(())
}

#[test]
fn dense_and_sparse_arithmetic_matches_ndarray() -> Result<()> {
    let (dense, sparse) = (random_array(1, (4, 4)), Operator::lowering(4)?.to_array()?);
    for (a, b) in [(&dense, &dense), (&dense, &sparse), (&sparse, &dense), (&sparse, &sparse)] {
        let (left, right) = (Operator::from_array(a)?, Operator::from_array(b)?);
        assert_same(&left * &right - I * &right, Operator::from_array(&(a.dot(b) - b * I))?);
        assert_same((I * &left).adjoint(), Operator::from_array(&a.t().mapv(|z| (I * z).conj()))?);
        assert_same(left.kron(&right)?, Operator::from_array(&qoc_runtime::ndarray::linalg::kron(a, b))?);
    }
    Ok(())
}

#[test]
fn the_first_subsystem_varies_slowest() -> Result<()> {
    let (a, dimensions) = (Operator::raising(3)?, [2, 3, 4]);
    let raised = a.on_subsystem(1, &dimensions)?.to_array()?;
    assert_eq!(raised[[12 + 4 + 3, 12 + 3]], Complex64::ONE);
    assert_same(a.on_subsystem(1, &dimensions)?, Operator::identity(2)?.kron(&a)?.kron(&Operator::identity(4)?)?);
    assert_eq!(State::basis(2, 1)?.kron(&State::basis(3, 2)?)?.to_array()?, State::basis(6, 5)?.to_array()?);
    Ok(())
}

fn matrix_of(unitary: &Unitary, dimension: usize) -> Result<Array2<Complex64>> {
    let mut state = State::identity(dimension)?;
    state.apply(unitary);
    state.to_array()
}

#[test]
fn unitaries_match_their_closed_forms() -> Result<()> {
    let ([x, y, z], one) = (paulis(), Operator::identity(2)?);
    let rotation = |angle: f64, axis: &Operator| angle.cos() * &one + I * angle.sin() * axis;
    let (about_x, about_z, flip) = (expm(0.4 * I * &x), expm(0.9 * I * &z), Unitary::fixed(&y)?);
    for (unitary, expected) in [
        (cayley(0.4 * I * &x), rotation(2.0 * 0.2f64.atan(), &x)),
        (&about_x * &about_z * &flip, rotation(0.4, &x) * rotation(0.9, &z) * &y),
        ((about_x * about_z).adjoint(), rotation(-0.9, &z) * rotation(-0.4, &x)),
        (Unitary::identity() * expm(Sum::zero()) * cayley(Sum::zero()), Sum::from(&one)),
    ] {
        assert_same(Operator::from_array(&matrix_of(&unitary, 2)?)?, expected);
    }
    Ok(())
}

#[test]
fn a_given_unitary_is_tried_before_it_is_trusted() -> Result<()> {
    let refused = |unitary, words| assert_refused(unitary, ErrorKind::NotReversible, None, words);
    let (left, conjugate) =
        (|v: &mut [Complex64]| v.rotate_left(1), |v: &mut [Complex64]| v.iter_mut().for_each(|z| *z = z.conj()));
    refused(Unitary::fixed(&random_hermitian(1, 3)), "norm goes from 1");
    refused(Unitary::custom(3, |v| v.fill(f64::NAN.into()), |_| {}), "norm goes from 1");
    refused(Unitary::custom(3, left, left), "the inverse misses");
    refused(Unitary::custom(3, conjugate, conjugate), "from linear");
    assert_refused(Unitary::custom(3, |v| v.swap(0, 3), |_| {}), ErrorKind::Panicked, None, "out of bounds");
    assert_refused(matrix_of(&cayley(2.0 * Operator::pauli_x()), 2), ErrorKind::Numerical, None, "singular");
    Ok(())
}

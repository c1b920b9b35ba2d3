//! Sums of operators, unitaries, and applying them to one state or several.

use qoc_runtime::Result;
use qoc_runtime::prelude::*;

use crate::support::{
    SCHEDULES, assert_close, check, check_qubit, check_under, paulis, qubit_problem, random_hermitian, random_state,
};

#[test]
fn sums_with_real_and_complex_coefficients() {
    #[reversible_step]
    fn evolve(
        k: &mut State,
        step: Step,
        #[wrt] u: [f64; 3],
        #[wrt] z: Complex64,
        paulis: &[Operator; 3],
        a: &Operator,
    ) {
        let [x, y, _] = paulis;
        let coupling = z * a + a * a * z;
        let mut h = Sum::zero();
        for (c, a) in [(z, a), (z * z, y)] {
            h += c * a + c.conj() * a.adjoint();
        }
        h += &coupling + coupling.adjoint();
        h -= x * u[0] - &h / u[1];
        h *= u[2];
        h /= 1.0 + z.norm_sqr();
        let field: Sum = paulis.iter().zip(u).map(|(pauli, u)| u * pauli).sum();
        let twist = I * commutator(&field, h.clone() + y) + I * commutator(x, u[0] * y);
        k.apply(&expm(-(h + twist + &field * &field) * step.dt / I));
    }

    check_qubit(evolve::with(&paulis(), &Operator::lowering(2).unwrap()), &([0.3, -0.9, 0.6], 0.4 + 0.7 * I));
}

#[test]
fn products_and_adjoints_of_unitaries() -> Result<()> {
    #[reversible_step]
    fn evolve(k: &mut State, step: Step, #[wrt] u: [f64; 3], [x, y, z]: &[Operator; 3], flip: &Unitary) {
        let first = expm(I * (u[0] * x + u[1] * z));
        let second = cayley(I * step.end() * (u[2] * y + x));
        let mut product = &first * flip * second.adjoint();
        for turns in 0..step.index {
            product = (product * expm(I * u[turns] * z)).adjoint();
            if turns == 1 {
                k.apply(&second);
                continue;
            }
            k.apply(flip);
        }
        k.apply(&product);
        k.apply(&(expm(Sum::zero()) * first));
    }

    check_qubit(evolve::with(&paulis(), &Unitary::fixed(&Operator::pauli_y())?), &[0.3, -0.9, 0.6]);
    Ok(())
}

#[test]
fn steps_that_mix_unitary_and_lossy_factors() -> Result<()> {
    #[reversible_step]
    fn evolve(k: &mut State, #[wrt] u: [f64; 3], [x, y, z]: &[Operator; 3], a: &Operator) {
        k.apply(&expm(I * u[0] * x));
        k.apply(&expm(-u[1] * a + I * y));
        k.apply(&expm(I * u[2] * y));
        k.apply(&(cayley(u[0] * a) * expm(0.2 * u[1] * z)).adjoint());
    }

    check_under(qubit_problem(evolve::with(&paulis(), &Operator::lowering(2)?)), &[0.3, 0.9, 0.6], &SCHEDULES[..4]);
    Ok(())
}

#[reversible_step]
fn together(k: &mut State, psi: &mut State, #[wrt] u: [f64; 2], [a, b]: &[Operator; 2], is_partial: bool) {
    let (first, second) = (expm(I * (u[0] * a + b)), expm(I * u[1] * b) * cayley(I * u[0] * a));
    k.apply(&first);
    k.apply(&second);
    psi.apply(&first);
    if !is_partial {
        psi.apply(&second);
    }
}

#[test]
fn a_unitary_for_several_states_is_computed_once() -> Result<()> {
    for dimension in [2, 24] {
        let operators = [random_hermitian(1, dimension), random_hermitian(2, dimension)];
        let initial = || [random_state(3, dimension, dimension), random_state(4, dimension, 1)];
        let cost = || {
            gate_infidelity(random_state(5, dimension, dimension))
                + state_infidelity(random_state(6, dimension, 1)).on(1)
        };
        for is_partial in [false, true] {
            let (step, times) = (together::with(&operators, is_partial), Times::uniform(1.0, 5)?);
            check(&step, times.clone(), initial(), cost(), &[0.3, 0.7]);
            let found = Problem::new(step, times, initial())?.cost(cost()).gradient(&[0.3, 0.7])?;
            assert_eq!(found.report().unitaries(), 2 * 5 * 3);
        }
    }
    Ok(())
}

#[test]
fn a_shared_unitary_can_be_constant_for_one_state() -> Result<()> {
    #[reversible_step]
    fn evolve(k: &mut State, psi: &mut State, #[wrt] angle: f64, x: &Operator) {
        let turn = expm(I * angle * x);
        k.apply(&constant(turn.clone()));
        psi.apply(&turn);
    }

    let (x, zero) = (Operator::pauli_x(), State::basis(2, 0)?);
    let problem = Problem::new(evolve::with(&x), Times::uniform(1.0, 1)?, [zero.clone(), zero.clone()])?;
    let found = problem.cost(5.0 * state_infidelity(&zero) + state_infidelity(&zero).on(1)).gradient(&0.4)?;
    assert_close(found.cost(), 6.0 * 0.4f64.sin().powi(2), 1e-14);
    assert_close(*found.gradient(), 0.8f64.sin(), 1e-14);
    Ok(())
}

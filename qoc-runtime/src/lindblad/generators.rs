//! Lindblad generators, from Hamiltonians and jump operators.

use std::sync::Arc;

use qoc_macros::differentiable;

use crate::algebra::{I, Operator, Sum, bilinear_dissipator, left_product, right_product};
use crate::autodiff::detach::constant;
use crate::error::{Result, ensure, error};
use crate::operator::FactoredOperator;

/// The generator of ρ → −i [H, ρ], for a drive or a system with no losses.
///
/// It is linear in H, which need not be Hermitian. So u C + u* C† gives u `coherent(C)` + u* `coherent(C†)`.
pub fn coherent(hamiltonian: impl Into<Sum>) -> Result<Operator> {
    let h = hamiltonian.into().to_operator()?;
    (-I * (left_product(&h) - right_product(&h))).to_operator()
}

/// The generator of ρ → C ρ C† − ½ {C†C, ρ}. A rate is its coefficient, or the square of C's.
pub fn dissipator(jump: impl Into<Sum>) -> Result<Operator> {
    let jump = jump.into();
    check_jump(&jump, None)?;
    let jump = jump.to_operator()?;
    bilinear_dissipator(&jump, jump.adjoint()).to_operator()
}

/// The generator of ρ → −i (Hρ − ρH†), plus a [`dissipator`] for each jump operator.
///
/// For a Hermitian H the first part is [`coherent`]. A term −i (γ/2) |k⟩⟨k| in H empties level k at the rate γ.
pub fn generator(hamiltonian: impl Into<Sum>, jumps: impl IntoIterator<Item = impl Into<Sum>>) -> Result<Operator> {
    let h = Sum::from(hamiltonian.into().to_operator()?);
    let jumps: Vec<Sum> = jumps.into_iter().map(Into::into).collect();
    check_jumps(&h, &jumps)?;
    let losses = jumps.into_iter().map(dissipator).collect::<Result<Vec<_>>>()?;
    (liouvillian(&h, &[]) + losses.into_iter().sum::<Sum>()).to_operator()
}

/// The same as [`generator`], for a step whose Hamiltonian and jump operators depend on its parameters.
///
/// It only lists terms, so it is cheap to call in every step. A jump operator of n terms gives n² of them. Any mistake
/// in the arguments is reported where the result is used.
///
/// ```
/// # use qoc_runtime::{lindblad, prelude::*};
/// #[reversible_step]
/// fn evolve(rho: &mut State, step: Step, #[wrt] u: &Array2<f64>, x: &Operator, a: &Operator, b: &Operator) {
///     let (h, jump) = (u[[step.index, 0]] * x, a + u[[step.index, 1]] * b);
///     rho.apply(&expm(step.dt * lindblad::liouvillian(&h, &[jump])));
/// }
/// ```
#[differentiable]
pub fn liouvillian(hamiltonian: &Sum, jumps: &[Sum]) -> Sum {
    let mut sum = constant(placeholder_for(check_jumps(hamiltonian, jumps)));
    sum += left_product(-I * hamiltonian) + right_product(I * hamiltonian.adjoint());
    for jump in jumps {
        sum += bilinear_dissipator(jump, jump.adjoint());
    }
    sum
}

/// The rate times the [`dissipator`] of a jump operator, for a step in which either depends on the parameters.
///
/// Unlike a jump operator √rate C, it has a derivative where the rate is zero. A negative rate is an error, which is
/// reported where the result is used.
#[differentiable]
pub fn decay(rate: f64, jump: &Sum) -> Sum {
    constant(placeholder_for(check_rate(rate).and(check_jump(jump, None))))
        + rate * bilinear_dissipator(jump, jump.adjoint())
}

/// No term if all is well, and otherwise one that reports the error when it is used.
fn placeholder_for(outcome: Result<()>) -> Sum {
    outcome.map_or_else(|error| Operator(Arc::new(FactoredOperator::or_failed(Err(error), 1))).into(), |()| Sum::zero())
}

fn check_rate(rate: f64) -> Result<()> {
    ensure!(rate.is_finite(), NotFinite, "a rate of decay is {rate}");
    ensure!(
        rate >= 0.0,
        InvalidArgument,
        "a rate of decay is {rate}, but it cannot be negative; if it is optimised, give it a lower bound of 0"
    );
    Ok(())
}

fn check_jump(jump: &Sum, position: Option<usize>) -> Result<()> {
    let name =
        || position.map_or_else(|| "the jump operator".to_owned(), |position| format!("jump operator {position}"));
    let has_nan = jump.terms.iter().any(|term| term.coefficient.is_nan());
    ensure!(!has_nan, NotFinite, "a coefficient of {} is NaN; is it the square root of a negative rate?", name());
    Ok(())
}

/// Checks the jump operators, and that all of the operators have one dimension.
fn check_jumps(hamiltonian: &Sum, jumps: &[Sum]) -> Result<()> {
    let mut sizes = hamiltonian.terms.iter().map(|term| term.operator.dimension());
    let mut first = sizes.next().map(|size| ("the Hamiltonian", size));
    if let Some((needed, size)) = first.and_then(|(_, needed)| Some((needed, sizes.find(|&size| size != needed)?))) {
        return Err(error!(Shape, "the Hamiltonian has terms of dimension {needed} and {size}"));
    }
    for (position, jump) in jumps.iter().enumerate() {
        check_jump(jump, Some(position))?;
        for size in jump.terms.iter().map(|term| term.operator.dimension()) {
            let (other, needed) = *first.get_or_insert(("the first one", size));
            ensure!(size == needed, Shape, "jump operator {position} has dimension {size}, but {other} has {needed}");
        }
    }
    Ok(())
}

//! Costs that only density matrices have. Each looks at the final state, unless it is told otherwise.

use std::sync::Arc;

use num_complex::Complex64;

use super::states::{map_of, orthonormal_kets, process_basis};
use crate::algebra::{Columns, Operator, State};
use crate::cost::{
    BoundMeasurement, Cost, Measured, Squares, check_not_negative, check_target_shape, in_each_basis_state, side,
    traces, warn_if_not_normalised,
};
use crate::error::{Result, ensure};
use crate::operator::{Matrix, ONE};

/// How far a target's trace may be from the initial state's.
const TRACE_TOLERANCE: f64 = 1e-6;

/// How far below zero an infidelity may fall, by round-off and through a target that was saved in single precision.
const NEGATIVE_ROUND_OFF: f64 = 1e-5;

/// 1 − ⟨ψ|ρ|ψ⟩, for a pure target ψ that is given as a ket.
pub fn pure_state_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    let target = target.into();
    Cost::of_states("state infidelity", move |state, initial| {
        let columns = target.columns();
        ensure!(columns == 1, Shape, "the target has {columns} columns; give one ket, or use `process_infidelity`");
        infidelity(state, &initial[state], target_like(&initial[state], &target)?, 1.0)
    })
}

/// 1 − F, where F = Σⱼₖ ⟨j| U† E(|j⟩⟨k|) U |k⟩ / d² is the process fidelity of the map E on a subspace of dimension d.
///
/// The problem must start from the [`process_basis`] or the [`map_of`] of the subspace's kets |j⟩. The target has the
/// columns U|j⟩. Whatever leaks out of their span counts as lost.
pub fn process_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    let target = target.into();
    Cost::of_states("process infidelity", move |state, initial| {
        infidelity(state, &initial[state], target_like(&initial[state], &target)?, target.columns().pow(2) as f64)
    })
}

/// One minus the fidelity of the final state to the target's, averaged over all pure states of a subspace.
///
/// With the process fidelity F and the [`leakage`](crate::leakage) L, that fidelity is (d F + 1 − L) / (d + 1). See Wood
/// and Gambetta, Phys. Rev. A 97, 032306 (2018). The start and the target are as for [`process_infidelity`].
pub fn average_gate_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    let target = target.into();
    Cost::of_states("average gate infidelity", move |state, initial| {
        let images = target_like(&initial[state], &target)?;
        let kets = target.matrix()?;
        let (projectors, _) = in_each_basis_state(&kets.product(&kets.conjugate_transpose()?)?, &initial[state])?;
        let both = Matrix::combination([(ONE, &*images), (ONE, &projectors)].into_iter())?;
        infidelity(state, &initial[state], Arc::new(both), (kets.columns() * (kets.columns() + 1)) as f64)
    })
}

/// Tr ρ², which is 1 for a pure state. Give it a negative weight to raise it.
pub fn purity<P>() -> Cost<P> {
    Cost::of_states("purity", |state, initial| {
        check_holds_density_matrices(&initial[state])?;
        let columns = initial[state].columns();
        ensure!(columns == 1, Shape, "it is that of one density matrix, but the state has {columns} columns");
        let norm = BoundMeasurement::expectation(state, Operator::identity(initial[state].dimension())?.0)?;
        let measured = Measured::new([norm], |[squared_norm]| Ok((squared_norm.re, [ONE])));
        Ok(measured.warning(warn_if_not_normalised(&initial[state], false)))
    })
}

fn check_holds_density_matrices(initial: &State) -> Result<()> {
    ensure!(
        matches!(initial.holds(), Columns::DensityMatrices | Columns::HermitianPairs),
        InvalidArgument,
        "it needs density matrices, but the state is not known to hold any; make the initial state with \
         `lindblad::map_of`, `vectorise` or `process_basis`"
    );
    Ok(())
}

/// What the initial columns would become under a unitary that takes their kets to the target's.
fn target_like(initial: &State, target: &State) -> Result<Arc<Matrix>> {
    check_holds_density_matrices(initial)?;
    let (rows, kets) = orthonormal_kets("the target", target)?.shape();
    let dimension = side(initial.checked_matrix())?;
    ensure!(rows == dimension, Shape, "the target has dimension {rows}, but the density matrices have {dimension}");
    let images = if initial.holds() == Columns::HermitianPairs { process_basis(target)? } else { map_of(target)? };
    ensure!(
        images.columns() == initial.columns(),
        Shape,
        "the target has {kets} kets, which need an initial state of {} columns, but it has {}",
        images.columns(),
        initial.columns()
    );
    images.matrix().cloned()
}

/// 1 − Re Tr(matrix† state) / divisor.
fn infidelity(state: usize, initial: &State, matrix: Arc<Matrix>, divisor: f64) -> Result<Measured> {
    let largest = traces(initial.checked_matrix())?.iter().map(|trace| trace.re).fold(0.0, f64::max);
    ensure!(
        largest <= 1.0 + NEGATIVE_ROUND_OFF,
        InvalidArgument,
        "the initial state is not normalised: it has the trace {largest}, which would take the cost below zero"
    );
    let (warning, least) = (warn_if_not_normalised(initial, true), -2.0 * NEGATIVE_ROUND_OFF);
    let measured = Measured::new([BoundMeasurement::Overlap { state, matrix }], move |[overlap]| {
        let value = 1.0 - overlap.re / divisor;
        check_not_negative(value, least).map(|()| (value, [-ONE / divisor]))
    });
    // It is half of the squared distance from the target, and half of the purity that has been lost.
    Ok(measured.squares(distance(0.5 / divisor)).warning(warning))
}

fn distance(weight: f64) -> impl Fn(&[Complex64]) -> Result<Vec<Squares>> {
    move |_| Ok(vec![Squares::Distance { weight, free: Vec::new() }])
}

/// ‖state − target‖² / (2 columns) in the Frobenius norm, for density matrices and maps alike.
///
/// It is 0 at the target, even a mixed one, and 1 between orthogonal pure states. If both are pure states,
/// or both unitary maps, it equals the usual infidelity. A small loss counts only to second order, so with a pure
/// target prefer [`pure_state_infidelity`] or [`process_infidelity`].
pub fn squared_distance<P>(target: impl Into<State>) -> Cost<P> {
    let target = target.into();
    Cost::of_states("squared distance", move |state, initial| {
        let matrix = target.matrix()?.clone();
        ensure!(
            initial[state].holds() != Columns::HermitianPairs,
            InvalidArgument,
            "it needs the columns of `lindblad::map_of`, not those of `process_basis`"
        );
        check_target_shape(&matrix, &initial[state])?;
        for (column, (found, needed)) in
            traces(&matrix)?.into_iter().zip(traces(initial[state].checked_matrix())?).enumerate()
        {
            ensure!(
                (found - needed).norm() <= TRACE_TOLERANCE,
                InvalidArgument,
                "the target is not normalised: column {column} has trace {found}, but starts with {needed}"
            );
        }
        let (scale, target_norm) = (0.5 / matrix.columns() as f64, matrix.norm());
        let norm = BoundMeasurement::expectation(state, Operator::identity(matrix.rows())?.0)?;
        let measured =
            Measured::new([norm, BoundMeasurement::Overlap { state, matrix }], move |[squared_norm, overlap]| {
                let distance = squared_norm.re - 2.0 * overlap.re + target_norm * target_norm;
                Ok((scale * distance.max(0.0), [scale.into(), (-2.0 * scale).into()]))
            });
        Ok(measured.squares(distance(scale)))
    })
}

//! Costs on density matrices, each of which is stored as one column of D² rows.

use std::sync::Arc;

use num_complex::Complex64;

use super::measurement::BoundMeasurement;
use super::sum::Measured;
use crate::algebra::{Columns, State};
use crate::allocation::try_collect;
use crate::error::{Result, ensure};
use crate::operator::{Matrix, ONE, ZERO};

/// How far a target's norm may be from 1. It lets through one that was saved in single precision.
pub(super) const NORM_TOLERANCE: f64 = 1e-6;

/// The dimension D of the density matrices that are stored as columns of D² rows.
pub(crate) fn side(columns: &Matrix) -> Result<usize> {
    let rows = columns.rows();
    ensure!(rows.isqrt().pow(2) == rows, Shape, "a column of {rows} rows is not a vectorised density matrix");
    Ok(rows.isqrt())
}

/// The trace of the matrix that each column stands for.
pub(crate) fn traces(columns: &Matrix) -> Result<Vec<Complex64>> {
    let mut traces = vec![ZERO; columns.columns()];
    let dimension = side(columns)?;
    for diagonal in (0..columns.rows()).step_by(dimension + 1) {
        columns.row(diagonal).for_each(|(column, at)| traces[column] += columns.values()[at]);
    }
    Ok(traces)
}

/// Whether a column stands for a Hermitian matrix of trace 1.
pub(super) fn is_density_matrix(columns: &Matrix, column: usize) -> bool {
    let Ok(dimension) = side(columns) else { return false };
    let entry = |i: usize, j: usize| columns.get(j * dimension + i, column);
    let trace: Complex64 = (0..dimension).map(|i| entry(i, i)).sum();
    let is_mirrored = |i, j| (entry(i, j) - entry(j, i).conj()).norm() <= NORM_TOLERANCE;
    (trace - 1.0).norm() <= NORM_TOLERANCE && (0..dimension).all(|i| (0..i).all(|j| is_mirrored(i, j)))
}

/// A matrix whose overlap with the states has the real part Σ Tr(O E(|j⟩⟨j|)), and the number of basis states in that sum.
///
/// Of a map's columns |j⟩⟨k|, only those with j = k are physical states.
pub(crate) fn in_each_basis_state(observable: &Matrix, initial: &State) -> Result<(Matrix, usize)> {
    let weights: Vec<_> = if initial.holds() == Columns::HermitianPairs {
        // Each has the trace 1 + i if it holds two basis states, 1 if it holds one, and 0 otherwise.
        let traces = traces(initial.checked_matrix())?
            .into_iter()
            .map(|trace| Complex64::new(trace.re.round(), trace.im.round()));
        traces.enumerate().filter(|(_, trace)| *trace != ZERO).collect()
    } else {
        (0..initial.columns()).step_by(initial.columns().isqrt() + 1).map(|column| (column, ONE)).collect()
    };
    let in_each_column = |(i, j, value): (usize, usize, Complex64)| {
        weights.iter().map(move |&(column, weight)| (j * observable.rows() + i, column, weight * value))
    };
    let entries =
        try_collect(observable.values().len() * weights.len(), observable.entries().flat_map(in_each_column))?;
    let count = weights.iter().map(|(_, weight)| weight.norm_sqr() as usize).sum();
    Ok((Matrix::sparse(initial.dimension(), initial.columns(), entries)?, count))
}

/// A measurement that stays at 1 for as long as the traces of a state's density matrices stay as they were.
///
/// There is none for a state that is not known to hold density matrices, or whose traces are all zero.
pub(super) fn relative_trace(state: usize, initial: &State) -> Result<Option<BoundMeasurement>> {
    if !matches!(initial.holds(), Columns::DensityMatrices | Columns::HermitianPairs) {
        return Ok(None);
    }
    let (dimension, traces) = (side(initial.checked_matrix())?, traces(initial.checked_matrix())?);
    let total: f64 = traces.iter().map(Complex64::norm_sqr).sum();
    if total.sqrt() <= NORM_TOLERANCE * initial.checked_matrix().norm() {
        return Ok(None);
    }
    let columns = traces.iter().enumerate().filter(|(_, trace)| **trace != ZERO);
    let entries =
        columns.flat_map(|(column, trace)| (0..dimension).map(move |i| (i * (dimension + 1), column, trace / total)));
    let matrix = Arc::new(Matrix::sparse(initial.dimension(), initial.columns(), entries.collect())?);
    Ok(Some(BoundMeasurement::Overlap { state, matrix }))
}

fn check_order(state: &State) -> Result<()> {
    ensure!(
        state.holds() != Columns::Scrambled,
        InvalidArgument,
        "`kron` of a vectorised density matrix is not itself one; take the product first, and vectorise that"
    );
    Ok(())
}

/// The projector Σ |i⟩⟨i| onto a subspace that is given as the columns |i⟩⟨j|.
pub(super) fn projector_of(subspace: &State) -> Result<Matrix> {
    check_order(subspace)?;
    ensure!(subspace.holds() != Columns::HermitianPairs, InvalidArgument, "give the subspace as its kets");
    let columns = subspace.matrix()?;
    let dimension = side(columns)?;
    let period = subspace.columns().isqrt() + 1;
    let entries = columns.entries().filter(|entry| entry.1 % period == 0);
    let entries = entries.map(|(row, _, value)| (row % dimension, row / dimension, value));
    let projector = Matrix::sparse(dimension, dimension, entries.collect())?;
    let square = projector.conjugate_transpose()?.product(&projector)?;
    let excess = Matrix::combination([(ONE, &square), (-ONE, &projector)].into_iter())?;
    ensure!(
        excess.values().iter().all(|value| value.norm() <= 4.0 * NORM_TOLERANCE),
        InvalidArgument,
        "the subspace is not that of some orthonormal kets; give the kets themselves"
    );
    Ok(projector)
}

/// The term `offset` + `coefficient` Tr(Oρ), for a Hermitian observable O. For a map it is the mean over the basis
/// states. The name is used in errors.
pub(super) fn linear_in_trace(
    state: usize,
    initial: &State,
    (name, observable): (&str, &Matrix),
    offset: f64,
    coefficient: f64,
) -> Result<Measured> {
    check_order(initial)?;
    let dimension = side(initial.checked_matrix())?;
    ensure!(
        observable.rows() == dimension,
        Shape,
        "{name} has dimension {}, but the state is a vectorised density matrix of dimension {dimension}; give it in \
         the space of the kets, or use a `Measurement` to read the column as a plain vector",
        observable.rows()
    );
    ensure!(
        initial.holds() != Columns::Kets || initial.columns() == 1,
        InvalidArgument,
        "{name} is made of density matrices, but what the state's columns are is not known; \
         make the initial state with `lindblad::map_of`"
    );
    let (matrix, count) = in_each_basis_state(observable, initial)?;
    let (matrix, coefficient) = (Arc::new(matrix), coefficient / count as f64);
    Ok(Measured::new([BoundMeasurement::Overlap { state, matrix }], move |[trace]| {
        Ok((offset + coefficient * trace.re, [coefficient.into()]))
    }))
}

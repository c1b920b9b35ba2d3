//! Density matrices and maps, as the columns of a state.

use std::f64::consts::SQRT_2;

use crate::algebra::{Columns, I, Operator, State};
use crate::cost::{orthonormal_rows, side};
use crate::error::{Result, ensure};
use crate::operator::{Matrix, ONE};

fn from_columns(columns: Matrix) -> State {
    State::from_matrix(columns).holding(Columns::DensityMatrices)
}

/// A density matrix as one column.
pub fn vectorise(density_matrix: &Operator) -> Result<State> {
    let (dimension, matrix) = (density_matrix.dimension(), density_matrix.0.to_matrix()?);
    let entries = matrix.entries().map(|(i, j, value)| (j * dimension + i, 0, value));
    Matrix::from_entries(dimension * dimension, 1, entries.collect()).map(from_columns)
}

/// The density matrix that one column stands for.
pub fn density_matrix(state: &State) -> Result<Operator> {
    let matrix = state.matrix()?;
    ensure!(matrix.columns() == 1, Shape, "a density matrix is one column, but there are {}", matrix.columns());
    let dimension = side(matrix)?;
    Operator::from_entries(dimension, matrix.entries().map(|(at, _, value)| (at % dimension, at / dimension, value)))
}

/// The map ρ → U ρ U†, with a column for each |i⟩⟨j|.
///
/// Of one ket, that is its density matrix. Of a subspace's basis it is where a map on that subspace
/// starts, and of a gate's columns it is the target.
pub fn map_of(columns: impl Into<State>) -> Result<State> {
    let columns = columns.into();
    let columns = columns.matrix()?;
    columns.conjugate_transpose()?.transpose()?.kron(columns).map(from_columns)
}

/// The fewest columns that give the whole map on a subspace, from which to start for the [`process_infidelity`] or the
/// [`average_gate_infidelity`]. The subspace is given as d orthonormal kets.
///
/// A physical map takes Hermitian matrices to Hermitian ones, so one complex column can carry two of them. That makes
/// ⌈d²/2⌉ columns, where [`map_of`] has d². First come |0⟩⟨0| + i |1⟩⟨1|, |2⟩⟨2| + i |3⟩⟨3| and so on, and then √2 |j⟩⟨k| for
/// each j < k. To look at single states, use [`map_of`].
///
/// [`process_infidelity`]: super::process_infidelity
/// [`average_gate_infidelity`]: super::average_gate_infidelity
pub fn process_basis(kets: impl Into<State>) -> Result<State> {
    let kets = kets.into();
    let count = orthonormal_kets("the subspace", &kets)?.columns();
    // Column j + d k of the map is |j⟩⟨k|.
    let diagonal = (0..count).map(|j| (j * (count + 1), j / 2, if j % 2 == 0 { ONE } else { I }));
    let above = (0..count).flat_map(|k| (0..k).map(move |j| j + count * k));
    let above = above.zip(count.div_ceil(2)..).map(|(of_map, column)| (of_map, column, SQRT_2.into()));
    let map = map_of(kets)?;
    let (map, packing) = (map.matrix()?, diagonal.chain(above).collect());
    let columns = map.product(&Matrix::sparse(map.columns(), map.columns().div_ceil(2), packing)?)?;
    Ok(State::from_matrix(columns).holding(Columns::HermitianPairs))
}

/// The columns of a state, which must be orthonormal kets. The name is used in errors.
pub(super) fn orthonormal_kets<'a>(name: &str, kets: &'a State) -> Result<&'a Matrix> {
    ensure!(
        kets.holds() == Columns::Kets,
        InvalidArgument,
        "{name} is made of density matrices; give the kets or the unitary themselves"
    );
    let matrix = kets.matrix()?;
    orthonormal_rows(name, matrix).map(|_| &**matrix)
}

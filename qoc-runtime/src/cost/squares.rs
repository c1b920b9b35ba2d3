//! How a term on the states curves, if it is a sum of squares. Gauss–Newton needs this.
//!
//! A term |r(ψ)|² changes by its gradient and by |δr|², where δr is linear in the change δψ of the state. Only that second
//! part is described here, since the ordinary backward pass gives the first.

use std::sync::Arc;

use num_complex::Complex64;

use super::timing::Timing;
use crate::error::Result;
use crate::operator::Matrix;

/// Some squares that are linear in δψ.
pub(crate) enum Squares {
    /// The weight times |δψ|², without the parts of δψ that are real multiples of the free directions.
    Distance { weight: f64, free: Vec<Vec<Complex64>> },
    /// The weight times |matrix δψ|².
    Projection { weight: f64, matrix: Matrix },
}

/// Gives a term's squares at a state, whose columns are end to end. Their kinds and sizes are the same at every state.
pub(super) type SquaresAt = dyn Fn(&[Complex64]) -> Result<Vec<Squares>> + Send + Sync;

/// A term of a cost that is a sum of squares.
pub(crate) struct SquaredTerm {
    pub(crate) state: usize,
    pub(crate) timing: Timing,
    pub(crate) weight: f64,
    pub(super) squares: Arc<SquaresAt>,
}

impl SquaredTerm {
    pub(crate) fn at(&self, state: &[Complex64]) -> Result<Vec<Squares>> {
        (self.squares)(state)
    }
}

/// An infidelity curves less where the overlap is small, but a model with no curvature at all would set no scale.
const LEAST_OVERLAP: f64 = 1e-3;

/// The weight of the distance in an infidelity 1 − |overlap|², where the overlap is a mean over the columns.
pub(super) fn weight_of_distance(overlap: f64, columns: usize) -> f64 {
    overlap.max(LEAST_OVERLAP) / columns as f64
}

/// The direction in which a global phase moves a state.
pub(super) fn turned(state: &[Complex64]) -> Vec<Complex64> {
    state.iter().map(|amplitude| Complex64::I * amplitude).collect()
}

/// The rows of 1 − basis basis† that are not zero, with a weight. A basis that spans everything has none.
pub(super) fn outside_of(basis: &Matrix, weight: f64) -> Result<Option<Squares>> {
    let (identity, projector) = (Matrix::identity(basis.rows())?, basis.product(&basis.conjugate_transpose()?)?);
    let complement = Matrix::combination([(Complex64::ONE, &identity), (-Complex64::ONE, &projector)].into_iter())?;
    // A projector's diagonal entry is the squared norm of its row.
    let kept: Vec<_> = (0..basis.rows()).filter(|&row| complement.get(row, row).re > 1e-12).collect();
    if kept.is_empty() {
        return Ok(None);
    }
    let entries = kept.iter().enumerate().flat_map(|(position, &row)| {
        let values = complement.values();
        complement.row(row).map(move |(column, at)| (position, column, values[at]))
    });
    Ok(Some(Squares::Projection { weight, matrix: Matrix::sparse(kept.len(), basis.rows(), entries.collect())? }))
}

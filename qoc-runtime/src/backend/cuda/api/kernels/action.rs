//! Sums of operators, applied to blocks of columns.

use num_complex::Complex64;

use super::launch::{MAX_SUMS, Sums, blocks, grid, launch};
use crate::backend::cuda::api::layout::DeviceTerm;
use crate::backend::cuda::api::memory::{DeviceNumbers, Span};
use crate::backend::cuda::api::stream::Stream;

/// The number of columns that one thread takes. It must match `GROUP` in `action.cu`.
const GROUP: usize = 4;

/// Gives the number of columns in `len` numbers, and the blocks of threads that cover them. Each thread takes a
/// *strip*, which is one row of [`GROUP`] columns.
fn strips(rows: usize, len: usize) -> (usize, usize) {
    assert!(len.is_multiple_of(rows));
    (len / rows, blocks(rows * (len / rows).div_ceil(GROUP)))
}

/// The arguments of one step of a recurrence, which computes (scale Σ terms + shift) latest plus the two weighted
/// blocks in `added`.
pub(crate) struct RecurrenceArguments<'a> {
    pub(crate) terms: Span<'a, DeviceTerm>,
    pub(crate) rows: usize,
    pub(crate) scale: f64,
    pub(crate) shift: Complex64,
    pub(crate) latest: DeviceNumbers<'a>,
    pub(crate) added: [(f64, DeviceNumbers<'a>); 2],
}

impl Stream {
    pub(crate) fn recur(&self, result: DeviceNumbers<'_>, recurrence: &RecurrenceArguments<'_>) {
        let RecurrenceArguments { terms, rows, scale, shift, latest, added: [(x, older), (y, extra)] } = *recurrence;
        assert!([latest, older, extra].iter().all(|operand| operand.len() == result.len()));
        let (columns, blocks) = strips(rows, result.len());
        let count = terms.len();
        // SAFETY: all four have those rows and columns.
        unsafe {
            launch!(self, Recur, grid(blocks, 1); result, terms, count, rows, columns,
                scale, shift, latest, x, older, y, extra)
        }
    }

    /// Adds a scale times Tr(left† operator right), or times its conjugate, to one output for each term.
    pub(crate) fn sample(
        &self,
        sums: Sums<'_>,
        weight: (f64, bool),
        terms: Span<'_, DeviceTerm>,
        rows: usize,
        [left, right]: [DeviceNumbers<'_>; 2],
    ) {
        assert_eq!(left.len(), right.len());
        let (columns, blocks) = strips(rows, left.len());
        for (k, terms) in terms.chunks(MAX_SUMS).enumerate() {
            let shape = grid(blocks, terms.len());
            // SAFETY: both have those rows and columns. Each row of the grid has a term, and each block a partial sum.
            self.reduce(sums.skip(k * MAX_SUMS), shape.blocks, weight, |partials| unsafe {
                launch!(self, Sample, shape; partials, terms, rows, columns, left, right)
            });
        }
    }

    pub(crate) fn diagonal(
        &self,
        block: DeviceNumbers<'_>,
        terms: Span<'_, DeviceTerm>,
        rows: usize,
        is_adjoint: bool,
    ) {
        let (columns, blocks) = strips(rows, block.len());
        // SAFETY: the block has those rows and columns.
        unsafe { launch!(self, Diagonal, grid(blocks, 1); block, terms, terms.len(), rows, columns, is_adjoint) }
    }
}

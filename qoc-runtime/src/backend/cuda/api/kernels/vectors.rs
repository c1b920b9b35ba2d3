//! Sums and inner products of blocks of columns.

use num_complex::Complex64;

use super::launch::{Sums, covering, launch};
use crate::backend::cuda::api::memory::{DeviceNumbers, Span};
use crate::backend::cuda::api::stream::Stream;

/// The entries of a matrix that fall in a block of columns.
#[derive(Clone, Copy)]
pub(crate) struct DeviceEntries<'a> {
    pub(crate) values: DeviceNumbers<'a>,
    /// The index of each value, or `None` if the values fill the block. Each index minus `first_place` must be within
    /// the block.
    pub(crate) places: Option<Span<'a, u64>>,
    pub(crate) first_place: usize,
}

impl<'a> DeviceEntries<'a> {
    pub(crate) fn dense(values: DeviceNumbers<'a>) -> Self {
        Self { values, places: None, first_place: 0 }
    }

    pub(super) fn count_in(self, block: DeviceNumbers<'_>) -> usize {
        assert_eq!(self.values.len(), self.places.map_or(block.len(), Span::len));
        self.values.len()
    }
}

impl Stream {
    pub(crate) fn combine(&self, result: DeviceNumbers<'_>, [(x, a), (y, b)]: [(Complex64, DeviceNumbers<'_>); 2]) {
        let len = result.len();
        assert!(a.len() == len && b.len() == len);
        // SAFETY: all three have that length.
        unsafe { launch!(self, Combine, covering(len); result, x, a, y, b, len) }
    }

    pub(crate) fn add_entries(&self, block: DeviceNumbers<'_>, weight: Complex64, entries: DeviceEntries<'_>) {
        let DeviceEntries { values, places, first_place } = entries;
        let count = entries.count_in(block);
        // SAFETY: there is a place in the block for each value.
        unsafe { launch!(self, AddEntries, covering(count); block, weight, values, places, first_place, count) }
    }

    /// Adds a scale times Tr(entries† block), or times its conjugate, to the first output.
    pub(crate) fn overlap(
        &self,
        sums: Sums<'_>,
        weight: (f64, bool),
        entries: DeviceEntries<'_>,
        block: DeviceNumbers<'_>,
    ) {
        let DeviceEntries { values, places, first_place } = entries;
        let count = entries.count_in(block);
        let shape = covering(count);
        // SAFETY: there is a place in the block for each value, and a partial sum for each block of threads.
        self.reduce(sums, shape.blocks, weight, |partials| unsafe {
            launch!(self, Overlap, shape; partials, block, values, places, first_place, count)
        });
    }

    pub(crate) fn squared_distance(&self, sums: Sums<'_>, a: DeviceNumbers<'_>, b: DeviceNumbers<'_>) {
        assert_eq!(a.len(), b.len());
        let shape = covering(a.len());
        // SAFETY: both have that length, and there is a partial sum for each block.
        self.reduce(sums, shape.blocks, (1.0, false), |partials| unsafe {
            launch!(self, SquaredDistance, shape; partials, a, b, a.len())
        });
    }
}

//! One pass of a fused circuit.

use bytemuck::{Pod, Zeroable};

use super::grid::Sides;
use super::launch::{THREADS, grid, launch};
use crate::backend::cuda::api::layout::Digits;
use crate::backend::cuda::api::memory::{DeviceNumbers, Span};
use crate::backend::cuda::api::stream::Stream;

/// The most rows in a tile. With its costate's, it takes 32 KiB of shared memory.
pub(crate) const TILE_ROWS: usize = 4 * THREADS;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct CircuitBlock {
    pub(crate) digits: Digits,
    pub(crate) is_diagonal: u32,
    pub(crate) size: u32,
    pub(crate) width: u32,
    pub(crate) term_count: u32,
    pub(crate) first_value: u32,
    pub(crate) first_index: u32,
}

const _: () = assert!(size_of::<CircuitBlock>() == 256);

/// The blocks must point within the values and the indices, and the indices within a tile and the outputs.
pub(crate) struct CircuitPass<'a> {
    /// The digits of a row's index that a tile covers, and the others. The columns count as a digit too.
    pub(crate) digits: [Digits; 2],
    pub(crate) blocks: Span<'a, CircuitBlock>,
    pub(crate) values: DeviceNumbers<'a>,
    pub(crate) indices: Span<'a, u32>,
}

impl Stream {
    /// It runs on at most `partials_each` blocks of threads.
    pub(crate) fn circuit_pass(
        &self,
        sides @ Sides { states, costates }: Sides<'_>,
        pass: &CircuitPass<'_>,
        partials: DeviceNumbers<'_>,
        partials_each: usize,
    ) {
        let CircuitPass { digits: [ref active, ref others], blocks, values, indices } = *pass;
        let (tile_rows, tile_count) = (active.size(), others.size());
        assert!(tile_rows <= TILE_ROWS && tile_rows * tile_count == sides.len());
        let mut shape = grid(tile_count.min(partials_each), 1);
        shape.shared_len += TILE_ROWS * if costates.is_some() { 2 } else { 1 };
        // SAFETY: the tiles cover both sides exactly, and fit in the shared memory.
        unsafe {
            launch!(self, CircuitPass, shape; states, costates, active, others, tile_rows, tile_count,
                blocks, blocks.len(), values, indices, partials, partials_each)
        }
    }
}

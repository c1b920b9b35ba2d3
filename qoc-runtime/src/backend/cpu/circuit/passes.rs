//! Lays out what one pass over a state does to a tile.

use std::ops::Range;

use num_complex::Complex64;

use crate::backend::circuit::{PlacedBlock, SiteMask, Sites, take_pass};
use crate::operator::{ONE, Support};

/// The most rows in a tile. With its costate's it then fills about half of the first-level cache.
pub(super) const MAX_ROWS: usize = 128;

/// The most runs of diagonal blocks that one pass makes a table for.
pub(super) const MAX_TABLES: usize = 8;

/// Where the rows of some active sites are in a tile. The row for index i and base b is `rows[i] + bases[b]`, and both
/// of those are ranges of [`TilePass::indices`].
#[derive(Clone)]
pub(super) struct Placement {
    pub(super) rows: Range<usize>,
    pub(super) bases: Range<usize>,
}

/// What is done to a tile. Each names blocks by their positions in [`TilePass::blocks`].
pub(super) enum TileStep {
    /// A block that is not diagonal.
    Matrices { block: usize, placement: Placement },
    /// Diagonal blocks on active sites alone. They are multiplied into a table, with an entry for each row of the tile.
    Table { blocks: Range<usize>, first_entry: usize },
    /// Diagonal blocks that have the same active sites, and some others too, so that their entries differ among the
    /// lanes. For each block in turn, `offsets` has what each setting of the active sites adds to the block's row.
    LaneTable { blocks: Range<usize>, placement: Placement, offsets: Range<usize> },
}

/// One pass over a state.
#[derive(Default)]
pub(super) struct TilePass {
    pub(super) active: Support,
    /// In the order in which they are applied.
    pub(super) blocks: Vec<PlacedBlock>,
    pub(super) steps: Vec<TileStep>,
    pub(super) indices: Vec<u8>,
}

impl TilePass {
    /// Moves the blocks for the next pass out of `pending`. The active sites have at most `max_rows` rows.
    ///
    /// The tables are added to the end of `entries`.
    pub(super) fn take_from(
        &mut self,
        pending: &mut Vec<PlacedBlock>,
        sites: &Sites,
        max_rows: usize,
        entries: &mut Vec<Complex64>,
    ) {
        let mut active = take_pass(pending, &mut self.blocks, sites, max_rows, MAX_TABLES);
        let mut rows = sites.size(active);
        // Any room that is left goes to sites of diagonal blocks, which are then in the tables.
        for placed in &self.blocks {
            let larger = rows * sites.size(placed.sites & !active);
            if larger <= max_rows {
                (active, rows) = (active | placed.sites, larger);
            }
        }
        self.active = sites.support(active);
        self.lay_out(sites, active, entries);
    }

    fn lay_out(&mut self, sites: &Sites, active: SiteMask, entries: &mut Vec<Complex64>) {
        self.steps.clear();
        self.indices.clear();
        // Diagonal blocks commute, so those of a run can be sorted by what they share.
        let key = |placed: &PlacedBlock| (placed.sites & !active != 0).then_some(placed.sites & active);
        let are_in_a_run = |a: &PlacedBlock, b: &PlacedBlock| a.block.is_diagonal && b.block.is_diagonal;
        self.blocks.chunk_by_mut(are_in_a_run).for_each(|run| run.sort_unstable_by_key(key));

        let mut next = 0;
        let Self { active: tile, blocks, steps, indices } = self;
        for alike in blocks.chunk_by(|a, b| are_in_a_run(a, b) && key(a) == key(b)) {
            let (first, blocks) = (&alike[0], next..next + alike.len());
            next = blocks.end;
            steps.push(if !first.block.is_diagonal {
                TileStep::Matrices { block: blocks.start, placement: place(&first.block.support, tile, indices) }
            } else if let Some(shared) = key(first) {
                let shared = sites.support(shared);
                let placement = place(&shared, tile, indices);
                let start = indices.len();
                for PlacedBlock { block, .. } in alike {
                    indices.extend(shared.offsets().map(|offset| block.support.index(offset) as u8));
                }
                TileStep::LaneTable { blocks, placement, offsets: start..indices.len() }
            } else {
                let first_entry = entries.len();
                entries.resize(first_entry + tile.size(), ONE);
                let (own, table) = entries.split_at_mut(first_entry);
                alike.iter().for_each(|placed| placed.for_each_row(tile, |row, entry| table[row] *= own[entry]));
                TileStep::Table { blocks, first_entry }
            });
        }
    }

    /// Adds the sums that were collected for each table's rows to those of its blocks.
    pub(super) fn share_out_tables(&self, sums: &mut [Complex64]) {
        for step in &self.steps {
            let TileStep::Table { blocks, first_entry } = step else { continue };
            let (own, table) = sums.split_at_mut(*first_entry);
            for placed in &self.blocks[blocks.clone()] {
                placed.for_each_row(&self.active, |row, entry| own[entry] += table[row]);
            }
        }
    }
}

impl PlacedBlock {
    /// For a diagonal block on active sites, visits each row of the tile with the position of the block's entry there.
    #[inline]
    fn for_each_row(&self, tile: &Support, mut visit: impl FnMut(usize, usize)) {
        self.block.support.within(tile).for_each_row(tile.size(), |row, index| visit(row, self.first_entry + index));
    }
}

fn place(support: &Support, tile: &Support, indices: &mut Vec<u8>) -> Placement {
    let inner = support.within(tile);
    let mut offsets = [0; MAX_ROWS];
    let [rows, bases] = [&inner, &inner.complement(tile.size())].map(|support| {
        let (start, offsets) = (indices.len(), &mut offsets[..support.size()]);
        support.fill_offsets(0, offsets);
        indices.extend(offsets.iter().map(|&offset| offset as u8));
        start..indices.len()
    });
    Placement { rows, bases }
}

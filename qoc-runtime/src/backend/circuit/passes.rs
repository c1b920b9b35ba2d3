//! Decides which blocks go in each pass over a state.
//!
//! The choice is greedy. It goes through the blocks in order, and takes each one that fits and that commutes with all
//! that have been left out so far.

use std::sync::Arc;

use super::blocks::Block;
use super::sites::{SiteMask, Sites};

/// One block of a run of gates.
#[derive(Clone)]
pub(crate) struct PlacedBlock {
    pub(crate) block: Arc<Block>,
    pub(crate) sites: SiteMask,
    /// Where its matrices start in the run's list of entries.
    pub(crate) first_entry: usize,
}

/// Moves the blocks for the next pass from `pending` to `taken`, and gives the active sites.
///
/// Those have at most `max_rows` rows, unless a single block has more. The pass has at most `max_diagonal_runs` runs of
/// diagonal blocks.
pub(crate) fn take_pass(
    pending: &mut Vec<PlacedBlock>,
    taken: &mut Vec<PlacedBlock>,
    sites: &Sites,
    max_rows: usize,
    max_diagonal_runs: usize,
) -> SiteMask {
    let (mut active, mut rows) = (0, 1);
    // The sites of the blocks that have been left out: of them all, and of those that are not diagonal.
    let (mut left_out, mut left_out_mixing) = (0, 0);
    let (mut diagonal_runs, mut is_in_run) = (0, false);
    taken.clear();
    taken.extend(pending.extract_if(.., |placed| {
        let is_diagonal = placed.block.is_diagonal;
        let is_taken = if is_diagonal {
            placed.sites & left_out_mixing == 0 && (is_in_run || diagonal_runs < max_diagonal_runs)
        } else {
            placed.sites & left_out == 0 && (active == 0 || rows * sites.size(placed.sites & !active) <= max_rows)
        };
        if is_taken {
            diagonal_runs += usize::from(is_diagonal && !is_in_run);
            is_in_run = is_diagonal;
            if !is_diagonal {
                rows *= sites.size(placed.sites & !active);
                active |= placed.sites;
            }
        } else {
            left_out |= placed.sites;
            left_out_mixing |= if is_diagonal { 0 } else { placed.sites };
        }
        is_taken
    }));
    active
}

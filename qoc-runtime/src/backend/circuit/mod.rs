//! Gate fusion: a run of unitary gates on a few subsystems each, applied in a few passes over the states.
//!
//! A pass picks some *active* subsystems, whose joint dimension is small. It copies the state into fast memory one *tile*
//! at a time, which has every row of the active subsystems. It applies to the tile every gate that needs only the active
//! subsystems, and every diagonal gate, and copies the tile back. Tiles do not overlap, so threads share them out. See
//! Häner and Steiger, "0.5 petabyte simulation of a 45-qubit quantum circuit", SC17 (2017). The derivatives follow Jones
//! and Gacon, "Efficient calculation of gradients in classical simulations of variational quantum algorithms",
//! arXiv:2009.02823.
//!
//! This module is what the devices share. `blocks` cuts each gate into small matrices, and `matrices` computes and
//! differentiates those on the host. `run` decides which gates go together, and `passes` which blocks go in each pass.

mod blocks;
mod matrices;
mod passes;
mod run;
mod sites;

#[cfg(feature = "cuda")]
pub(super) use blocks::Block;
pub(super) use blocks::{Component, MAX_BLOCK_SIZE, MAX_COMPONENT_SIZE};
pub(super) use passes::{PlacedBlock, take_pass};
pub(super) use run::{GateBlocks, RunOfGates};
pub(super) use sites::{SiteMask, Sites};

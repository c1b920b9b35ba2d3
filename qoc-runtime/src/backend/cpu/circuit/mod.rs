//! Gate fusion on the CPU. `backend::circuit` explains the method.
//!
//! A tile is kept in the cache, with one setting of the subsystems that are not active in each lane of the vectors.
//! `passes` lays out what is done to it, `tiles` copies the tiles, and `kernels` works on one. `method` puts these together.

mod kernels;
mod method;
mod passes;
mod tiles;

pub(super) use method::FusedGates;
#[cfg(test)]
pub(super) use method::passes_so_far;

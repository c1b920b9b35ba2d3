//! Generators that fall apart into blocks, as any with a conserved quantity does.
//!
//! Each block is exponentiated by itself, with whichever method suits it. That pays twice. A dense method's time goes as
//! the cube of the size. And each block's mean frequency comes out as a phase, which in the laboratory frame is nearly all
//! of the norm.

mod components;
mod method;

pub(super) use method::BlockDiagonal;
#[cfg(test)]
pub(super) use method::every_configuration;

//! Operators, their sums, unitaries and states.

mod dressed;
mod grid;
mod operator;
mod state;
mod subspace;
mod sum;
mod superoperators;
mod unitary;

pub use dressed::DressedBasis;
pub use operator::Operator;
pub(crate) use state::Columns;
pub use state::State;
pub use subspace::Subspace;
pub(crate) use superoperators::{bilinear_dissipator, left_product, right_product};
// Globs here and at the root keep the functions' hidden companions out of the documentation.
pub use {grid::*, sum::*, unitary::*};

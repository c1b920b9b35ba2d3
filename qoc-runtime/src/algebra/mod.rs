//! Operators, their sums, unitaries and states.

mod operator;
mod state;
mod sum;
mod unitary;

pub use operator::Operator;
pub use state::State;
pub use sum::{Sum, commutator};
pub use unitary::{Unitary, cayley, expm};

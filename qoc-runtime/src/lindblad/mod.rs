//! Open systems, as ordinary problems of dimension D².
//!
//! A density matrix becomes one column by stacking its columns, as in QuTiP, and a step applies
//! `expm(step.dt * generator)`. Such a step cannot be undone, so the default schedule keeps
//! checkpoints for it, and one that reverses refuses it.
//!
//! - The ready-made steps are in [`steps::open`](crate::steps::open).
//! - In a step of your own, [`liouvillian`](fn@liouvillian) and [`decay`](fn@decay) take a Hamiltonian, jump operators
//!   and rates that depend on the parameters.
//! - [`generator`], [`coherent`] and [`dissipator`] make constant generators, outside a step.
//! - [`map_of`], [`vectorise`] and [`process_basis`] make states that know that they are density matrices. On them,
//!   [`population`](crate::population), [`leakage`](crate::leakage) and [`expectation`](crate::expectation) are traces
//!   with ρ.
//!
//! The manual's page on open systems has whole examples.

mod costs;
mod generators;
mod states;

pub use costs::{average_gate_infidelity, process_infidelity, pure_state_infidelity, purity, squared_distance};
// The glob keeps the functions' hidden companions out of the documentation.
pub use generators::*;
pub use states::{density_matrix, map_of, process_basis, vectorise};

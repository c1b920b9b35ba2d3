//! The CPU back end.

mod application;
#[cfg(feature = "benchmarks")]
pub mod benchmarks;
mod block_diagonal;
mod buffer;
mod chebyshev;
mod circuit;
mod complex_vector;
mod computed_diagonal;
mod cost_model;
pub(super) mod dense;
mod density;
mod diagonal;
mod engine;
mod generator;
mod given;
pub(super) mod lanes;
mod lockstep;
mod nonlinear;
mod panels;
pub(super) mod rotation;
mod simd;
mod states;
#[cfg(test)]
mod tests;
mod two_level;
mod two_level_lockstep;
mod workspace;

pub(crate) use dense::{FrameGate, InitialFrame};
pub(crate) use engine::{Cpu, thread_pool};

//! The dense methods on the CPU, which form each gate's matrix.
//!
//! `method` offers them to the selector, and `pipeline` shares a run of gates among threads. Each way of forming the
//! matrix and its Fréchet derivative has a file: `taylor`, `interleaved_taylor`, `eigen` and `cayley`.

mod apply;
#[cfg(feature = "benchmarks")]
pub(super) mod benchmarks;
mod block_reflectors;
mod cayley;
mod eigen;
mod few_columns;
mod fibres;
mod frame;
mod gemm;
mod interleaved;
mod interleaved_taylor;
mod interleaved_terms;
mod jacobi;
mod lockstep;
mod matrices;
mod matrix_function;
mod method;
mod pipeline;
mod scratch;
mod shape;
mod small;
mod task;
mod taylor;
mod ticket_lock;
mod tridiagonal;

pub(crate) use frame::{FrameGate, InitialFrame};
pub(super) use lockstep::{InterleavedGate, apply_interleaved_gates};
pub(super) use method::DenseMethod;
#[cfg(test)]
pub(super) use method::every_configuration;
pub(crate) use small::SmallExponential;
pub(crate) use taylor::MAX_TAYLOR_SPREAD;

//! A thin safe layer over the driver, NVRTC and cuBLAS.
//!
//! The driver is called through cudarc's plain functions. Its safe wrappers leave their context current on the caller's
//! thread. The other two are loaded here, since cudarc cannot be told which version to take, or from where.
#![allow(unsafe_code, reason = "this is where the foreign calls are")]

mod blas;
mod blas_handle;
mod compiler;
mod context;
mod copies;
mod errors;
mod kernel_list;
mod kernels;
mod layout;
mod libraries;
mod memory;
mod search;
mod stream;

pub(crate) use blas::{BlasFactor, Inversion};
pub(crate) use copies::staged_len;
pub(crate) use kernels::action::RecurrenceArguments;
pub(crate) use kernels::circuit::{CircuitBlock, CircuitPass, TILE_ROWS};
pub(crate) use kernels::dense::BatchedGate;
pub(crate) use kernels::grid::{FourierPass, Sides};
pub(crate) use kernels::launch::{Sums, partials_for};
pub(crate) use kernels::small::{DenseTerm, Instruction, InstructionKind, MAX_SIDE};
pub(crate) use kernels::vectors::DeviceEntries;
pub(crate) use layout::{DeviceSummand, DeviceTerm, Digits, PADDING, WARP};
pub(crate) use memory::{DeviceBuffer, DeviceNumbers, Span};
pub(crate) use stream::Stream;

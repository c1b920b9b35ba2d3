//! The boundary between a sweep and the device that runs it.
//!
//! A device owns the states, their costates and the checkpoints. The host sends it batches of [`Op`]s, which carry
//! coefficients and handles to constant matrices, and gets scalars back. No state is copied to or from the device during
//! a sweep, and the host waits only between batches.
//!
//! Each way of applying a gate is a [`GateMethod`](method::GateMethod). A device lists its methods, and `selector`
//! chooses among them for each gate.

mod algorithm;
mod blocks;
mod checkpoints;
mod circuit;
pub(crate) mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod device;
mod expm;
mod free_memory;
mod gate;
mod gate_checker;
mod interface;
mod memory_share;
mod method;
mod op;
mod selector;
#[cfg(test)]
pub(crate) mod work_count;

pub use algorithm::Algorithm;
pub(crate) use blocks::ColumnBlocks;
pub use checkpoints::Storage;
pub use device::Device;
pub(crate) use gate::{Gate, HermiticityTolerance, StateSet};
pub(crate) use gate_checker::GateChecker;
pub(crate) use interface::{Backend, DeviceBatch, HeldBytes, Setup};
pub(crate) use memory_share::MemoryShare;
pub(crate) use op::{Op, Pass, Side};

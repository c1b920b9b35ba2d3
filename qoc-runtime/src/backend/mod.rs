//! The boundary between a sweep and the device that runs it.
//!
//! A device owns the states, their costates and the checkpoints. The host sends it batches of
//! [`Op`]s, which carry coefficients and handles to constant matrices, and gets scalars back. No
//! state crosses during a sweep, and the host waits only between batches.

mod algorithm;
mod blocks;
pub(crate) mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod device;
mod gate;
mod machine;
mod methods;
mod setup;
mod slots;

use std::sync::Arc;

use num_complex::Complex64;

use crate::error::Result;
use crate::local::LocalSum;
use crate::matrix::Matrix;
pub(crate) use gate::{ColumnMap, Factor, Gate, Leeway, StateSet, Term, Terms};

pub use algorithm::Algorithm;
pub(crate) use blocks::{Blocks, Part};
pub use device::Device;
pub(crate) use setup::{Bytes, Forecast, Setup, check_scratch, fastest_within};
pub use slots::Storage;

/// Which of a device's two working copies an [`Op`] means.
#[derive(Clone, Copy)]
pub(crate) enum Side {
    State,
    Costate,
}

/// One piece of work. An `output` is an index into the scalars that the batch returns.
///
/// Of a matrix that is shaped like a state, only the current block's columns are used.
pub(crate) enum Op {
    /// Makes the states those columns that are in one block, and zeroes them.
    Begin {
        block: usize,
    },
    ClearCostates,
    /// Adds `weight * matrix` to one state or costate.
    Add {
        side: Side,
        state: usize,
        weight: Complex64,
        matrix: Arc<Matrix>,
    },
    /// Adds `weight * operator * state` to that state's costate.
    AddProduct {
        state: usize,
        weight: Complex64,
        operator: Arc<LocalSum>,
    },
    /// Copies the states to a slot.
    Save {
        slot: usize,
    },
    /// Copies a slot to the states.
    Restore {
        slot: usize,
    },
    /// Gives `Tr(matrix† state)`.
    Overlap {
        state: usize,
        matrix: Arc<Matrix>,
        output: usize,
    },
    /// Gives `Tr(state† operator state)`.
    Expectation {
        state: usize,
        operator: Arc<LocalSum>,
        output: usize,
    },
    /// Gives the sum of the states' squared norms.
    SquaredNorm {
        output: usize,
    },
    /// Gives the sum of the states' squared distances from those in a slot.
    SquaredDistance {
        slot: usize,
        output: usize,
    },
    /// Moves the gate's states, or its costates too, across it.
    Gate(Gate, Pass),
}

/// The direction in which a gate is crossed.
#[derive(Clone, Copy)]
pub(crate) enum Pass {
    Forward,
    /// Pulls the costates back and gives the cotangent of each coefficient, from `output` on.
    ///
    /// With `undo` the states start after the gate, which must be unitary, and end before it.
    /// Without, they are already before it and stay there.
    Backward {
        undo: bool,
        output: usize,
    },
}

impl Pass {
    pub(crate) fn is_backward(self) -> bool {
        matches!(self, Self::Backward { .. })
    }

    /// What goes across the gate.
    pub(crate) fn moved(self) -> impl Iterator<Item = Side> {
        let moves_states = !matches!(self, Self::Backward { undo: false, .. });
        moves_states.then_some(Side::State).into_iter().chain(self.is_backward().then_some(Side::Costate))
    }
}

pub(crate) trait Backend {
    /// The bytes that the device could still allocate, or `wanted` if that is less.
    fn available(&self, wanted: usize) -> usize;

    /// What these gates would take. It allocates no state or scratch.
    fn rehearse(&self, setup: &Setup, gates: &mut dyn Iterator<Item = Gate>) -> Result<Forecast>;

    /// Makes room for a block of states. The rest may be allocated when it is first used.
    fn allocate(&mut self, setup: &Setup) -> Result<()>;

    /// Runs the operations in order. `outputs` starts as zeros.
    fn run(&mut self, ops: &[Op], outputs: &mut [Complex64]) -> Result<()>;

    fn read(&self, side: Side, state: usize) -> Result<Matrix>;

    /// The memory held. It does not shrink during a sweep.
    fn bytes(&self) -> usize;
}

//! What a device is asked to hold, and what it says that will take.

use std::sync::Arc;

use num_complex::Complex64;

use super::algorithm::Algorithm;
use super::blocks::ColumnBlocks;
use super::checkpoints::Storage;
use super::gate::Gate;
use super::op::{Op, Side};
use crate::error::Result;
use crate::operator::Matrix;

#[derive(Clone, Default)]
pub(crate) struct Setup {
    pub(crate) blocks: ColumnBlocks,
    /// Whether there will be a backward pass.
    pub(crate) needs_gradient: bool,
    /// What loads the initial states and takes each kind of reading, from which a device knows its inputs.
    pub(crate) loads_and_readings: Arc<[Op]>,
    /// The most terms that the steps of one batch are expected to have, and the most scalars that they return.
    #[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only a GPU keeps a table of them"))]
    pub(crate) batch_terms: usize,
    #[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only a GPU keeps a copy of them"))]
    pub(crate) batch_outputs: usize,
    /// Whether batches have many more steps than usual, because only then are they worth waking threads for.
    pub(crate) has_long_batches: bool,
    /// Whether members in lockstep have shorter batches, so that all of theirs together stay in the cache.
    pub(crate) divides_batches: bool,
    /// Whether the backward pass is expected to start with [`Op::CarryOneMatrix`]. Only the CPU can do that.
    pub(crate) carries_one_matrix: bool,
    pub(crate) slots: usize,
    pub(crate) storage: Storage,
    pub(crate) algorithm: Algorithm,
    /// The error that each exponential may have. Zero asks for round-off.
    pub(crate) accuracy: f64,
    /// The most bytes that the device may hold. Slower methods are used to stay within it.
    pub(crate) budget: Option<usize>,
    /// The most bytes that a GPU's checkpoints may take on the host, if that memory is shared with others.
    #[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "on the CPU, the budget covers them"))]
    pub(crate) host_share: Option<usize>,
    /// Whether every gate takes the method that needs the least memory. Workspaces never shrink, so otherwise an early
    /// gate's can leave too little for a later gate.
    pub(crate) prefers_small_workspaces: bool,
}

impl Setup {
    /// How many times as many steps as usual a long batch has.
    pub(crate) const LONG_BATCH_RATIO: usize = 8;

    /// For going forwards with no limit.
    pub(crate) fn forward(blocks: ColumnBlocks) -> Self {
        Self { blocks, ..Self::default() }
    }

    /// The bytes of the budget that are left once the device holds so many.
    pub(crate) fn room_beside(&self, bytes: usize) -> usize {
        self.budget.map_or(usize::MAX, |budget| budget.saturating_sub(bytes))
    }
}

/// What some gates would take, for one block.
pub(crate) struct Estimate {
    /// It is past the budget only if nothing would fit.
    pub(crate) bytes: usize,
    /// What one more slot would add.
    pub(crate) slot_bytes: usize,
    /// The nanoseconds for applying each gate forwards and backwards.
    pub(crate) time: f64,
    /// The work in that which threads of the host could share by taking different gates, in nanoseconds on one thread.
    pub(crate) parallel_time: f64,
}

/// Operations on one member's states, and the scalars that they give. Those start as zeros.
pub(crate) struct DeviceBatch<'a> {
    pub(crate) ops: &'a [Op],
    pub(crate) outputs: &'a mut [Complex64],
}

/// All that a device ties up between sweeps.
#[derive(Clone, Copy, Default)]
pub(crate) struct HeldBytes {
    pub(crate) on_device: usize,
    /// What a GPU keeps on the host.
    pub(crate) on_host: usize,
}

pub(crate) trait Backend {
    /// The bytes that the device could still allocate, or `wanted` if that is less.
    fn available(&self, wanted: usize) -> usize;

    /// What these gates would take. It allocates no state or scratch.
    fn estimate(&self, setup: &Setup, gates: &mut dyn Iterator<Item = Gate>) -> Result<Estimate>;

    /// Makes room for a block of states for each member. The rest may be allocated when it is first used.
    ///
    /// The setup is that of one member. On the CPU, there are no more members than a vector has lanes.
    fn allocate(&mut self, setup: &Setup, members: usize) -> Result<()>;

    /// Runs one batch for each member. A batch's operations run in order.
    fn run(&mut self, batches: &mut [DeviceBatch<'_>]) -> Result<()>;

    /// A copy of one of the first member's states or costates.
    fn read(&self, side: Side, state: usize) -> Result<Matrix>;

    /// The memory held. It does not shrink during a sweep.
    fn bytes(&self) -> usize;

    /// The same, with what budgets do not count.
    fn held_bytes(&self) -> HeldBytes {
        HeldBytes { on_device: self.bytes(), on_host: 0 }
    }
}

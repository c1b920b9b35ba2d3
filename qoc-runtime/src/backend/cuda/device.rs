//! A GPU as a [`Backend`].

use std::sync::Arc;

use super::api::Stream;
use super::cost_model::LAUNCH_TIME;
use super::engine::CudaEngine;
use super::inputs;
use super::operators::{OperatorTally, TableTerm};
use super::resident::{DenseCopy, Tally};
use super::small::SmallShape;
use super::states::DeviceStates;
use crate::backend::gate::Gate;
use crate::backend::interface::{Backend, DeviceBatch, Estimate, HeldBytes, Setup};
use crate::backend::op::Side;
use crate::error::Result;
use crate::operator::{Factor, Matrix};

/// The driver rounds allocations up, and cuBLAS loads kernels as it goes. So a sixteenth of the free memory is left for
/// them, up to this many bytes.
const MAX_SPARED: usize = 512 << 20;

/// An allowance for the workspace that cuBLAS takes for each handle, which depends on the GPU.
const BLAS_WORKSPACE: usize = 32 << 20;

pub(crate) struct Cuda {
    stream: Arc<Stream>,
    engine: Option<CudaEngine>,
    /// The most bytes held so far. It can be more than is held now, since operators that a step makes for itself are
    /// freed.
    peak_bytes: usize,
}

impl Cuda {
    pub(crate) fn new(ordinal: usize) -> Result<Self> {
        Ok(Self { stream: Stream::new(ordinal)?, engine: None, peak_bytes: 0 })
    }

    /// It names the GPU itself, whatever number this process knows it by.
    #[cfg(feature = "mpi")]
    pub(crate) fn uuid(&self) -> [u8; 16] {
        self.stream.uuid()
    }
}

impl Backend for Cuda {
    fn available(&self, wanted: usize) -> usize {
        // If the driver is failing, the error is reported later, by the allocation.
        let free = self.stream.enter().and_then(|_current| self.stream.free_memory());
        free.map_or(wanted, |free| wanted.min(free - MAX_SPARED.min(free / 16)))
    }

    fn estimate(&self, setup: &Setup, gates: &mut dyn Iterator<Item = Gate>) -> Result<Estimate> {
        let mut selector = CudaEngine::selector(setup)?;
        let fixed_bytes = CudaEngine::estimate_bytes(setup);
        let is_small = SmallShape::of(setup).is_some();
        let (mut operators, mut small_operators) = (OperatorTally::new(), Tally::new());
        for operator in inputs::observables(setup) {
            if is_small {
                small_operators.add::<DenseCopy>(&operator)
            } else {
                operators.add(&TableTerm::only(&operator))
            }
        }
        let mut time = 0.0;
        for gate in gates {
            if is_small && SmallShape::takes_gate(&gate) {
                if let Factor::Fixed { operator, inverse } = &*gate.factor {
                    [operator, inverse].into_iter().for_each(|operator| small_operators.add::<DenseCopy>(operator));
                }
                gate.factor.terms().iter().for_each(|term| small_operators.add::<DenseCopy>(&term.operator));
                time += LAUNCH_TIME;
                continue;
            }
            for is_backward in [false, setup.needs_gradient] {
                TableTerm::list(&gate, is_backward, setup.algorithm).iter().for_each(|term| operators.add(term));
            }
            let room = setup.room_beside(fixed_bytes).saturating_sub(operators.bytes() + small_operators.bytes);
            time += selector.estimate(&gate, room)?.elapsed();
        }
        let parts = [fixed_bytes, operators.bytes(), small_operators.bytes, selector.peak_bytes()];
        let bytes = parts.into_iter().fold(0, usize::saturating_add);
        Ok(Estimate { bytes, slot_bytes: DeviceStates::estimate_slot_bytes(setup), time, parallel_time: 0.0 })
    }

    fn allocate(&mut self, setup: &Setup, members: usize) -> Result<()> {
        let _current = self.stream.enter()?;
        (self.engine, self.peak_bytes) = (None, 0);
        self.engine = Some(CudaEngine::new(&self.stream, setup, members)?);
        Ok(())
    }

    fn run(&mut self, batches: &mut [DeviceBatch<'_>]) -> Result<()> {
        let _current = self.stream.enter()?;
        let engine = self.engine.as_mut().expect("it has been allocated");
        if batches.iter().any(|batch| !batch.ops.is_empty()) {
            engine.run(batches)?;
        }
        self.peak_bytes = self.peak_bytes.max(engine.bytes());
        Ok(())
    }

    fn read(&self, side: Side, state: usize) -> Result<Matrix> {
        let _current = self.stream.enter()?;
        self.engine.as_ref().expect("it has been allocated").states.read(side, state)
    }

    fn bytes(&self) -> usize {
        self.peak_bytes
    }

    fn held_bytes(&self) -> HeldBytes {
        let on_host = self.engine.as_ref().map_or(0, |engine| engine.host_checkpoints.bytes());
        HeldBytes { on_device: self.peak_bytes + if self.stream.has_blas() { BLAS_WORKSPACE } else { 0 }, on_host }
    }
}

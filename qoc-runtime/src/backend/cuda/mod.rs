//! The CUDA back end.

mod api;
mod crossing;
mod dense;
mod engine;
mod inputs;
mod operators;
mod plan;
mod registers;
mod series;

use std::collections::HashMap;
use std::sync::Arc;

use num_complex::Complex64;

use super::{Backend, Forecast, Gate, Op, Setup, Side};
use crate::error::Result;
use crate::local::LocalSum;
use crate::matrix::Matrix;
use api::Stream;
use engine::Engine;
use plan::Planner;
use registers::Registers;

/// The driver rounds allocations up, and cuBLAS loads kernels as it goes. So a sixteenth of what is free is
/// left to them, up to this much.
const MOST_SPARED: usize = 512 << 20;

pub(crate) struct Cuda {
    stream: Arc<Stream>,
    engine: Option<Engine>,
    /// Operators that a step makes for itself come and go, so this can be more than is held now.
    peak_bytes: usize,
}

impl Cuda {
    pub(crate) fn new(ordinal: usize) -> Result<Self> {
        Ok(Self { stream: Stream::new(ordinal)?, engine: None, peak_bytes: 0 })
    }
}

impl Backend for Cuda {
    fn available(&self, wanted: usize) -> usize {
        // If the driver is failing, allocating will say so.
        let free = self.stream.enter().and_then(|_current| self.stream.free_memory());
        free.map_or(wanted, |free| wanted.min(free - MOST_SPARED.min(free / 16)))
    }

    fn rehearse(&self, setup: &Setup, gates: &mut dyn Iterator<Item = Gate>) -> Result<Forecast> {
        let (planner, limit, mut seen) = (Planner::new(setup)?, Engine::limit(setup), HashMap::new());
        let mut bytes_if_new = |operator: &Arc<LocalSum>| {
            let is_new = seen.insert(Arc::as_ptr(operator), Arc::downgrade(operator)).is_none();
            if is_new { operators::bytes(operator) } else { 0 }
        };
        let (mut operators, mut scratch, mut time) =
            (inputs::observables(setup).map(|operator| bytes_if_new(&operator)).sum::<usize>(), 0, 0.0);
        for gate in gates {
            for is_backward in [false, setup.returns] {
                operators +=
                    planner.terms(&gate, is_backward).iter().map(|term| bytes_if_new(&term.operator)).sum::<usize>();
            }
            let plan = planner.plan(&gate, limit.saturating_sub(operators))?;
            (scratch, time) = (plan.bytes().max(scratch), time + plan.time);
        }
        let bytes = Engine::forecast(setup).saturating_add(operators).saturating_add(scratch);
        Ok(Forecast { bytes, slot_bytes: Registers::forecast_slot(setup), time })
    }

    fn allocate(&mut self, setup: &Setup) -> Result<()> {
        let _current = self.stream.enter()?;
        (self.engine, self.peak_bytes) = (None, 0);
        self.engine = Some(Engine::new(&self.stream, setup)?);
        Ok(())
    }

    fn run(&mut self, ops: &[Op], outputs: &mut [Complex64]) -> Result<()> {
        let (_current, engine) = (self.stream.enter()?, self.engine.as_mut().expect("it has been allocated"));
        if !ops.is_empty() {
            engine.run(ops, outputs)?;
        }
        self.peak_bytes = self.peak_bytes.max(engine.bytes());
        Ok(())
    }

    fn read(&self, side: Side, state: usize) -> Result<Matrix> {
        let _current = self.stream.enter()?;
        self.engine.as_ref().expect("it has been allocated").registers.read(side, state)
    }

    fn bytes(&self) -> usize {
        self.peak_bytes
    }
}

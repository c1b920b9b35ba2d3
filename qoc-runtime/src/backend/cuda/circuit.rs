//! Gate fusion on the GPU. `backend::circuit` explains the method. Each pass is one launch, with its tiles in shared memory.

use std::sync::Arc;

use super::api::{CircuitPass, Sums, TILE_ROWS};
use super::application::{CudaApplication, CudaPlatform, ReadyGate, ReadyOp, Resources};
use super::circuit_tables::{CircuitTables, room_for};
use super::cost_model::{LAUNCH_TIME, MOVE_TIME, PanelShape};
use crate::backend::circuit::{GateBlocks, RunOfGates, Sites};
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::error::Result;

/// The numbers of room that a run has for its tables, and the most coefficients in it, unless one gate needs more.
const RUN_ROOM: usize = 1 << 14;
const RUN_OUTPUTS: usize = 512;

/// Two blocks of threads at a time on each multiprocessor of a large GPU come to about this many.
const MAX_THREAD_BLOCKS: usize = 256;

pub(super) struct CudaFusedGates {
    panels: PanelShape,
    blocks: Arc<GateBlocks>,
    /// What one gate takes of a run's room, and of its outputs.
    room: usize,
    outputs: usize,
    needs_gradient: bool,
}

impl GateMethod<CudaPlatform> for CudaFusedGates {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let (panels, outputs) = (PanelShape::of(request), request.gate.factor.coefficient_count());
        let needs_gradient = request.needs_gradient;
        Ok(Vec::from_iter(GateBlocks::of(request)?.map(|blocks| {
            let room = blocks.list.iter().map(|block| room_for(block)).sum();
            Self { panels, blocks, room, outputs, needs_gradient }
        })))
    }

    fn time(&self) -> ExpectedTime {
        // A pass takes several blocks.
        let passes = 0.5 * self.blocks.list.len() as f64 * self.panels.count;
        ExpectedTime::serial(
            self.blocks.forming_time() + passes * (LAUNCH_TIME + 4.0 * MOVE_TIME * self.panels.len as f64),
        )
    }

    fn best_below_norm(&self) -> f64 {
        self.blocks.best_below_norm(false)
    }

    fn workspace(&self) -> WorkspaceSize {
        let partials = if self.needs_gradient { self.outputs.max(RUN_OUTPUTS) * self.thread_blocks() } else { 0 };
        WorkspaceSize::of_numbers(self.room.max(RUN_ROOM) + partials)
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        let (gates, sites) = self.longest_run(application);
        self.run(application.resources, &gates, &sites, application.task.pass.is_backward());
        application.done.set(gates.len());
        Ok(())
    }

    fn backward(&self, application: CudaApplication<'_>, undo: bool) -> Result<()> {
        if !undo {
            // The gate is unitary, so applying it and undoing it leaves the states where they are.
            let (only, sites) = self.longest_run(CudaApplication { queue: &application.queue[..1], ..application });
            self.run(application.resources, &only, &sites, false);
        }
        self.forward(application)
    }
}

impl CudaFusedGates {
    /// The most blocks of threads that a pass has. Each has its own partial sum for each output.
    fn thread_blocks(&self) -> usize {
        (2 * self.panels.len).div_ceil(TILE_ROWS).min(MAX_THREAD_BLOCKS)
    }

    /// The gates at the front of the queue that can be fused, and the sites that they see.
    fn longest_run<'a>(&self, application: CudaApplication<'a>) -> (Vec<(ReadyGate<'a>, &'a GateBlocks)>, Sites) {
        let mut run = RunOfGates::starting_with(application.task.gate, application.task.pass.is_backward());
        let (mut room, mut outputs) = (self.room.max(RUN_ROOM), self.outputs.max(RUN_OUTPUTS));
        let mut gates = Vec::new();
        while let Some(ReadyOp::Gate(task)) = application.queue.get(gates.len())
            && let Some(method) = task.method_as::<Self>()
            && method.room <= room
            && method.outputs <= outputs
            && run.try_add(task.gate, task.pass, &method.blocks)
        {
            (room, outputs) = (room - method.room, outputs - method.outputs);
            gates.push((*task, &*method.blocks));
        }
        (gates, run.sites)
    }

    fn run(&self, resources: Resources<'_>, gates: &[(ReadyGate<'_>, &GateBlocks)], sites: &Sites, is_backward: bool) {
        let Resources { stream, workspace, .. } = resources;
        let (mut tables, mut scratch) = (CircuitTables::default(), Vec::new());
        // The gates' outputs were reserved one after another.
        let mut output_count = 0;
        for (ReadyGate { gate, .. }, blocks) in gates {
            scratch.resize(blocks.scratch_len().max(scratch.len()), 0.0);
            for block in &blocks.list {
                tables.add(gate, block, sites, is_backward.then_some(output_count), &mut scratch);
            }
            output_count += if is_backward { gate.factor.coefficient_count() } else { 0 };
        }
        let mut room = workspace;
        let values = stream.stage(&mut room, std::mem::take(&mut tables.values));

        let (first, partials_each) = (gates[0].0, self.thread_blocks());
        let outputs = resources.sums.outputs.skip(first.output().unwrap_or(0));
        let sums = Sums { outputs, partials: workspace.skip(self.room.max(RUN_ROOM)) };
        stream.reduce(sums, [partials_each, output_count], (1.0, false), |partials| {
            stream.clear(partials);
            let panels: Vec<_> = resources.panels(first.gate, is_backward, self.panels).collect();
            for alike in panels.chunk_by(|a, b| a.len() == b.len()) {
                let (layout, mut room) = (tables.lay_out(sites, alike[0].len()), room);
                let (blocks, indices) =
                    (stream.stage(&mut room, layout.blocks), stream.stage(&mut room, layout.indices));
                for &sides in alike {
                    for (digits, own) in &layout.passes {
                        let pass = CircuitPass { digits: *digits, blocks: blocks.slice(own.clone()), values, indices };
                        stream.circuit_pass(sides, &pass, partials, partials_each);
                    }
                }
            }
        });
    }
}

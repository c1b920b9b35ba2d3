//! Gate fusion as a method: it collects a run of gates, forms their matrices, makes the passes, and gives the cotangents.

use std::any::Any;
use std::sync::Arc;

use num_complex::Complex64;

use super::passes::{MAX_ROWS, MAX_TABLES, TilePass, TileStep};
use super::tiles::{self, PassOverState};
use crate::backend::circuit::{GateBlocks, MAX_BLOCK_SIZE, PlacedBlock, RunOfGates, Sites};
use crate::backend::cpu::application::{CpuApplication, CpuPlatform, OpQueue};
use crate::backend::cpu::cost_model::multiply_add_time;
use crate::backend::cpu::simd::InstructionSet;
use crate::backend::gate::Gate;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::{Op, Pass};
use crate::error::Result;
use crate::operator::ZERO;

/// A state with fewer numbers than this is not worth sharing among threads.
const WORTH_SHARING: usize = 1 << 15;

/// A run has room for so many entries of matrices for each of its blocks.
const ENTRIES_FOR_A_BLOCK: usize = 8;

pub(crate) struct FusedGates {
    set: InstructionSet,
    blocks: Arc<GateBlocks>,
    /// The most numbers in one of the gate's states.
    len: usize,
    threads: usize,
    needs_gradient: bool,
}

/// The lists that every run fills anew.
#[derive(Default)]
struct Lists {
    /// The run's blocks, and those of them that are yet to be applied to the current state.
    blocks: Vec<PlacedBlock>,
    pending: Vec<PlacedBlock>,
    pass: TilePass,
    /// The entries of the blocks' matrices, and then those of the current pass's tables.
    entries: Vec<Complex64>,
    /// The entries of Σ λ ψ† in the same order, and each thread's part of them for the current pass.
    sums: Vec<Complex64>,
    partial_sums: Vec<Complex64>,
    #[cfg(test)]
    passes: usize,
}

/// How long the lists can get.
struct Capacities {
    blocks: usize,
    indices: usize,
    entries: usize,
    sums: usize,
    partial_sums: usize,
}

impl Capacities {
    fn bytes(&self) -> usize {
        self.blocks * (3 * size_of::<PlacedBlock>() + size_of::<TileStep>())
            + self.indices
            + (self.entries + self.sums + self.partial_sums) * size_of::<Complex64>()
    }
}

impl GateMethod<CpuPlatform> for FusedGates {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let Some(method) = Self::new(request, InstructionSet::widest())? else { return Ok(Vec::new()) };
        let alone = (method.threads > 1).then(|| Self { blocks: method.blocks.clone(), threads: 1, ..method });
        Ok([method].into_iter().chain(alone).collect())
    }

    fn time(&self) -> ExpectedTime {
        let list = &self.blocks.list;
        let entries_for_a_number: f64 =
            list.iter().map(|block| block.entry_count() as f64 / block.support.size() as f64).sum();
        // The state is multiplied twice and the costate once, and the outer product takes as much again.
        let for_a_number = 0.5 + 16.0 * entries_for_a_number * multiply_add_time(self.set) / self.set.lanes as f64;
        let parallel = for_a_number * self.len as f64;
        ExpectedTime { serial: self.blocks.forming_time(), parallel, threads: self.threads, is_fork_join: true }
    }

    fn best_below_norm(&self) -> f64 {
        self.blocks.best_below_norm(self.len >= WORTH_SHARING)
    }

    fn workspace(&self) -> WorkspaceSize {
        let tiles = self.threads * tiles::scratch_len(self.len);
        WorkspaceSize {
            scratch_bytes: tiles.max(self.blocks.scratch_len()) * size_of::<f64>(),
            transient_bytes: self.list_capacities().bytes(),
            table_bytes: self.blocks.list.iter().map(|block| block.bytes()).sum(),
        }
    }

    fn forward(&self, mut application: CpuApplication<'_>) -> Result<()> {
        let queue = application.queue;
        *application.done = self.run(&mut application, queue, false);
        Ok(())
    }

    fn backward(&self, mut application: CpuApplication<'_>, undo: bool) -> Result<()> {
        let queue = application.queue;
        if !undo {
            // The gate is unitary, so applying it and undoing it leaves the states where they are.
            self.run(&mut application, OpQueue { ops: &queue.ops[..1], methods: &queue.methods[..1] }, false);
        }
        *application.done = self.run(&mut application, queue, true);
        Ok(())
    }
}

/// The operation at a position of the queue, if it is a gate with this method.
fn gate_at(queue: OpQueue<'_>, position: usize) -> Option<(&Gate, Pass, &FusedGates)> {
    let (Op::Gate(gate, pass), Some(chosen)) = (queue.ops.get(position)?, &queue.methods[position]) else {
        return None;
    };
    let method: &dyn Any = &*chosen.method;
    Some((gate, *pass, method.downcast_ref()?))
}

impl FusedGates {
    pub(crate) fn new(request: &mut MethodRequest<'_>, set: InstructionSet) -> Result<Option<Self>> {
        let len = request.gate.dimension.saturating_mul(request.columns);
        let threads = if len >= WORTH_SHARING { request.threads.min(2 * len / WORTH_SHARING) } else { 1 };
        let needs_gradient = request.needs_gradient;
        Ok(GateBlocks::of(request)?.map(|blocks| Self { set, blocks, len, threads, needs_gradient }))
    }

    /// The most blocks and entries in a run that starts with this gate. A larger state is worth a longer run.
    fn run_limits(&self) -> (usize, usize) {
        let blocks = (self.len / 2048).clamp(128, 512).min(self.len.max(16));
        (blocks.max(self.blocks.list.len()), (ENTRIES_FOR_A_BLOCK * blocks).max(self.blocks.entry_count))
    }

    fn list_capacities(&self) -> Capacities {
        let ((blocks, entries), rows) = (self.run_limits(), MAX_ROWS.min(self.len));
        let entries = entries + MAX_TABLES * rows;
        let sums = if self.needs_gradient { entries } else { 0 };
        // A block's placement has at most one index more than the tile has rows, and a lane table has its offsets too.
        let indices = blocks * (rows + 1 + MAX_BLOCK_SIZE.min(rows));
        Capacities { blocks, indices, entries, sums, partial_sums: self.threads * sums }
    }

    /// The gates at the front of the queue that can be fused.
    fn longest_run(&self, queue: OpQueue<'_>, is_backward: bool) -> RunOfGates {
        let (first, ..) = gate_at(queue, 0).expect("the first gate has this method");
        let mut run = RunOfGates::starting_with(first, is_backward);
        let (mut room_for_blocks, mut room_for_entries) = self.run_limits();
        while let Some((gate, pass, FusedGates { blocks, .. })) = gate_at(queue, run.len)
            && blocks.list.len() <= room_for_blocks
            && blocks.entry_count <= room_for_entries
            && run.try_add(gate, pass, blocks)
        {
            room_for_blocks -= blocks.list.len();
            room_for_entries -= blocks.entry_count;
        }
        run
    }

    /// Applies or undoes as many gates of the queue as can be fused, and gives their number.
    fn run(&self, application: &mut CpuApplication<'_>, queue: OpQueue<'_>, is_backward: bool) -> usize {
        let CpuApplication { gate: first, states, workspace, outputs, pool, .. } = application;
        let (scratch, lists) = workspace.with_lists::<Lists>();
        let RunOfGates { len, sites, .. } = self.longest_run(queue, is_backward);
        let gates = (0..len).filter_map(|position| gate_at(queue, position));

        lists.reset(self.list_capacities());
        for (gate, _, method) in gates.clone() {
            for block in &method.blocks.list {
                let first_entry = lists.entries.len();
                lists.blocks.push(PlacedBlock { block: block.clone(), sites: sites.mask(&block.support), first_entry });
                for component in &block.components {
                    let start = lists.entries.len();
                    lists.entries.resize(start + component.entry_count(), ZERO);
                    component.form(gate, is_backward, &mut lists.entries[start..], scratch);
                }
            }
        }
        lists.sums.resize(if is_backward { lists.entries.len() } else { 0 }, ZERO);

        for state in first.states.iter() {
            let (state, costate) = states.pair(state);
            let threads = if pool.is_some() && state.len() >= WORTH_SHARING { self.threads } else { 1 };
            if !state.is_empty() {
                lists.apply(self.set, &sites, state, is_backward.then_some(costate), threads, scratch);
            }
        }

        let mut sums = &mut lists.sums[..];
        for (gate, pass, method) in gates.filter(|_| is_backward) {
            let Pass::Backward { output, .. } = pass else { unreachable!("a run goes in one direction") };
            for component in method.blocks.list.iter().flat_map(|block| &block.components) {
                let own = sums.split_off_mut(..component.entry_count()).expect("each entry has a sum");
                component.differentiate(gate, own, &mut outputs[output..], scratch);
            }
        }
        len
    }
}

impl Lists {
    /// Empties the lists, and makes room in them.
    fn reset(&mut self, capacities: Capacities) {
        fn reset<T>(list: &mut Vec<T>, capacity: usize) {
            list.clear();
            list.reserve_exact(capacity);
        }
        for blocks in [&mut self.blocks, &mut self.pending, &mut self.pass.blocks] {
            reset(blocks, capacities.blocks);
        }
        reset(&mut self.pass.steps, capacities.blocks);
        reset(&mut self.pass.indices, capacities.indices);
        reset(&mut self.entries, capacities.entries);
        reset(&mut self.sums, capacities.sums);
        reset(&mut self.partial_sums, capacities.partial_sums);
    }

    /// Takes one state through the run's blocks, and going back its costate too.
    fn apply(
        &mut self,
        set: InstructionSet,
        sites: &Sites,
        state: &mut [Complex64],
        mut costate: Option<&mut [Complex64]>,
        threads: usize,
        scratch: &mut [f64],
    ) {
        let Self { blocks, pending, pass, entries, sums, partial_sums, .. } = self;
        // The lanes need other sites to run over, unless the state is so small that one pass matters more.
        let max_rows = if state.len() <= MAX_BLOCK_SIZE { state.len() } else { MAX_ROWS.min(state.len() / set.lanes) };
        let entry_count = entries.len();
        pending.clone_from(blocks);
        while !pending.is_empty() {
            pass.take_from(pending, sites, max_rows, entries);
            partial_sums.clear();
            partial_sums.resize(if costate.is_some() { threads * entries.len() } else { 0 }, ZERO);
            PassOverState { set, pass, entries, state, costate: costate.as_deref_mut() }.run(
                threads,
                scratch,
                partial_sums,
            );
            for of_thread in partial_sums.chunks_exact_mut(entries.len().max(1)) {
                pass.share_out_tables(of_thread);
                sums.iter_mut().zip(&*of_thread).for_each(|(sum, part)| *sum += part);
            }
            entries.truncate(entry_count);
            #[cfg(test)]
            {
                self.passes += 1;
            }
        }
    }
}

/// How many passes over a state have been made with this workspace.
#[cfg(test)]
pub(crate) fn passes_so_far(workspace: &mut crate::backend::cpu::workspace::Workspace) -> usize {
    workspace.with_lists::<Lists>().1.passes
}

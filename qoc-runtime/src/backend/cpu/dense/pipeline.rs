//! Shares a run of dense gates among threads.
//!
//! Forming a gate's matrix and differentiating it do not depend on the states, and are most of the work. So each thread
//! takes whole gates, and waits for its turn only for the few products with the states.

use std::any::Any;
use std::ops::Range;
use std::sync::Mutex;

use num_complex::Complex64;
use rayon::ThreadPool;
use smallvec::SmallVec;

use super::apply::copies_len;
use super::matrix_function::MatrixFunction;
use super::task::{DenseGate, SharedStates, Task};
use super::ticket_lock::TicketLock;
use crate::backend::cpu::simd::MAX_LANES;
use crate::backend::cpu::states::HostStates;
use crate::backend::op::Op;
use crate::error::Result;

/// A gate of the run, with the function that forms its matrix in this pass.
#[derive(Clone, Copy)]
pub(super) struct PipelineGate<'a> {
    pub(super) gate: DenseGate<'a>,
    pub(super) function: &'static dyn MatrixFunction,
    /// The most threads that may each be forming such a matrix, and the `f64`s of workspace that each needs.
    pub(super) threads: usize,
    pub(super) workspace_len: usize,
}

impl PipelineGate<'_> {
    #[inline(always)]
    fn can_share_a_task_with(&self, other: &Self) -> bool {
        let key = |Self { gate: DenseGate { shape, pass, .. }, function, .. }: &Self| {
            let function: &dyn Any = *function;
            (function.type_id(), shape.set, shape.size, shape.few_columns(), pass.is_backward())
        };
        let is_plainly_alike = std::ptr::eq(self.gate.shape, other.gate.shape)
            && std::ptr::eq(self.function, other.function)
            && self.gate.pass.is_backward() == other.gate.pass.is_backward();
        is_plainly_alike || key(self) == key(other)
    }
}

/// Runs operations from a dense gate up to the first gate of another kind, and gives their number.
///
/// `gates_in` lists the dense gates in a range of positions, each with its position, and stops at any other gate.
pub(super) fn run_pipeline<'a, Gates: Iterator<Item = (usize, PipelineGate<'a>)>>(
    ops: &[Op],
    gates_in: impl Fn(Range<usize>) -> Gates + Sync,
    states: &mut HostStates,
    outputs: &mut [Complex64],
    workspace: &mut [f64],
    pool: Option<&ThreadPool>,
) -> Result<usize> {
    // Each task is a gate or a group of them, with the other operations that come among and after them.
    let mut task_starts = SmallVec::<[usize; 64]>::new();
    let mut threads = pool.map_or(1, ThreadPool::current_num_threads);
    let (mut workspace_len, mut after_last) = (0, 0);
    let mut open_task: Option<(PipelineGate<'_>, usize)> = None;
    for (position, gate) in gates_in(0..ops.len()) {
        after_last = position + 1;
        threads = threads.min(gate.threads);
        workspace_len = workspace_len.max(gate.workspace_len);
        match &mut open_task {
            Some((first, room)) if *room > 0 && first.can_share_a_task_with(&gate) => *room -= 1,
            _ => {
                open_task = Some((gate, gate.function.gates_per_task(gate.gate.shape) - 1));
                task_starts.push(position);
            }
        }
    }
    let tasks = task_starts.len();
    let count = after_last + ops[after_last..].iter().take_while(|op| !matches!(op, Op::Gate(..))).count();
    task_starts.push(count);

    let tickets = TicketLock::new(tasks);
    let shared = SharedStates { states: Mutex::new(states), outputs: Mutex::new(outputs) };
    let work = |workspace: &mut [f64]| -> Result<()> {
        while let Some(ticket) = tickets.take() {
            let positions = task_starts[ticket.number()]..task_starts[ticket.number() + 1];
            let mut listed = gates_in(positions.clone());
            let (_, PipelineGate { gate: first, function, .. }) = listed.next().expect("a task starts at a gate");
            let (mut gates, mut len) = ([first; MAX_LANES], 1);
            for (_, next) in listed {
                gates[len] = next.gate;
                len += 1;
            }
            let gates = &gates[..len];
            // A local gate with more fibres needs more room for copies.
            let shape =
                gates.iter().map(|gate| gate.shape).max_by_key(|shape| copies_len(shape)).unwrap_or(first.shape);
            let workspace = function.workspace(shape, first.pass.is_backward()).split(shape, workspace);
            function.run(&Task { gates, ops: &ops[positions], ticket, shared: &shared }, workspace)?;
        }
        Ok(())
    };
    let (own, others) = workspace[..threads.min(tasks) * workspace_len].split_at_mut(workspace_len);
    let Some(pool) = pool.filter(|_| !others.is_empty()) else { return work(own).map(|()| count) };
    // The caller starts at once, and the others join in as they wake.
    let mut results = vec![Ok(()); others.len() / workspace_len];
    let own_result = pool.in_place_scope(|scope| {
        for (workspace, result) in others.chunks_mut(workspace_len).zip(&mut results) {
            scope.spawn(|_| *result = work(workspace));
        }
        work(own)
    });
    results.into_iter().fold(own_result, Result::and).map(|()| count)
}

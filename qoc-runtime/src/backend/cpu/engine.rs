//! Runs batches of operations on the CPU: chooses each gate's method, makes room for it, and calls it.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};
use smallvec::SmallVec;

use super::application::{CpuPlatform, OpQueue, Target};
use super::lockstep::run_in_lockstep;
use super::simd::{InstructionSet, MAX_LANES};
use super::states::HostStates;
use super::workspace::Workspace;
use crate::backend::checkpoints::HostCheckpoints;
use crate::backend::free_memory::available_memory;
use crate::backend::gate::Gate;
use crate::backend::interface::{Backend, DeviceBatch, Estimate, Setup};
use crate::backend::method::{Candidates, candidates_of};
use crate::backend::op::{Op, Side};
use crate::backend::selector::{ChosenMethod, MethodSelector};
use crate::error::{Result, error};
use crate::operator::Matrix;

/// Every way in which the CPU can apply a gate. The one that can do without the operators' summands must come first.
pub(super) const METHODS: &[Candidates<CpuPlatform>] = &[
    candidates_of::<_, super::density::DensityMatrixMethod>,
    candidates_of::<_, super::two_level::TwoLevel>,
    candidates_of::<_, super::circuit::FusedGates>,
    candidates_of::<_, super::given::GivenUnitary>,
    candidates_of::<_, super::diagonal::DiagonalExponential>,
    candidates_of::<_, super::computed_diagonal::ComputedDiagonal>,
    candidates_of::<_, super::nonlinear::NonlinearPhase>,
    candidates_of::<_, super::chebyshev::ChebyshevMethod>,
    candidates_of::<_, super::dense::DenseMethod>,
    candidates_of::<_, super::block_diagonal::BlockDiagonal>,
];

/// The nanoseconds of parallel work in a batch that make it worth waking the threads.
const WORTH_WAKING: f64 = 200e3;

/// A rough figure for the part of a gate's time that its backward pass takes. It decides only whether to wake threads.
const BACKWARD_SHARE: f64 = 0.75;

pub(crate) struct Cpu {
    threads: usize,
    /// It is started by the first batch that can use it.
    pool: Option<ThreadPool>,
    selector: MethodSelector<CpuPlatform>,
    /// The bytes that the methods may take.
    room: usize,
    /// The method for each operation of the current batches that is a gate.
    methods: Vec<Option<Arc<ChosenMethod<CpuPlatform>>>>,
    /// Those of each member.
    states: Vec<HostStates>,
    workspace: Workspace,
}

/// A pool of our own, so that the user's global one is left alone.
pub(crate) fn thread_pool(threads: usize) -> Result<ThreadPool> {
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|cause| error!(TooLarge, "cannot start {threads} threads: {cause}").caused_by(cause))
}

impl Cpu {
    pub(crate) fn new(threads: usize) -> Self {
        Self {
            threads,
            pool: None,
            selector: MethodSelector::new(METHODS, threads, &Setup::default()),
            room: 0,
            methods: Vec::new(),
            states: Vec::new(),
            workspace: Workspace::default(),
        }
    }

    pub(crate) fn lockstep_width() -> usize {
        InstructionSet::widest().lanes
    }
}

impl Backend for Cpu {
    fn available(&self, wanted: usize) -> usize {
        available_memory(wanted)
    }

    fn estimate(&self, setup: &Setup, gates: &mut dyn Iterator<Item = Gate>) -> Result<Estimate> {
        let state_bytes = HostStates::estimate_bytes(setup);
        let mut selector = MethodSelector::new(METHODS, self.threads, setup);
        let mut time = 0.0;
        let mut parallel_time = 0.0;
        for gate in gates {
            let expected = selector.estimate(&gate, setup.room_beside(state_bytes))?;
            time += expected.elapsed();
            parallel_time += if expected.threads > 1 && !expected.is_fork_join { expected.parallel } else { 0.0 };
        }
        let slot_bytes = HostCheckpoints::estimate_bytes_each(setup);
        Ok(Estimate { bytes: state_bytes.saturating_add(selector.peak_bytes()), slot_bytes, time, parallel_time })
    }

    fn allocate(&mut self, setup: &Setup, members: usize) -> Result<()> {
        // Members in lockstep have one thread among them.
        self.selector = MethodSelector::new(METHODS, if members > 1 { 1 } else { self.threads }, setup);
        self.room = setup.room_beside(HostStates::estimate_bytes(setup));
        self.workspace = Workspace::default();
        self.states.clear();
        self.states = (0..members).map(|_| HostStates::new(setup)).collect::<Result<_>>()?;
        Ok(())
    }

    fn run(&mut self, batches: &mut [DeviceBatch<'_>]) -> Result<()> {
        let Self { threads, pool, selector, room, methods, states, workspace } = self;
        let (mut parallel_time, mut is_fork_join) = (0.0, false);
        let mut position = 0;
        for batch in &*batches {
            methods.resize(methods.len().max(position + batch.ops.len()), None);
            for (op, method) in batch.ops.iter().zip(&mut methods[position..]) {
                let Op::Gate(gate, pass) = op else {
                    *method = None;
                    continue;
                };
                let chosen = selector.select(gate, *room)?;
                if chosen.time.threads > 1 {
                    let share = if pass.is_backward() { BACKWARD_SHARE } else { 1.0 - BACKWARD_SHARE };
                    parallel_time += share * chosen.time.parallel;
                    is_fork_join |= chosen.time.is_fork_join;
                }
                // The last batch most often had the same method here, and then no reference count is touched.
                if !method.as_ref().is_some_and(|old| Arc::ptr_eq(old, chosen)) {
                    *method = Some(Arc::clone(chosen));
                }
            }
            position += batch.ops.len();
        }
        methods.truncate(position);
        workspace.reserve(selector.scratch_bytes())?;

        let ([DeviceBatch { ops, outputs }], [states]) = (&mut *batches, &mut states[..]) else {
            let mut methods = &methods[..];
            let mut queues = SmallVec::<[_; MAX_LANES]>::new();
            let mut targets = SmallVec::<[_; MAX_LANES]>::new();
            for (DeviceBatch { ops, outputs }, states) in batches.iter_mut().zip(states) {
                queues.push(OpQueue { ops, methods: methods.split_off(..ops.len()).expect("each operation has one") });
                targets.push(Target { states, outputs });
            }
            return run_in_lockstep(&mut queues, &mut targets, workspace);
        };
        let queue = OpQueue { ops, methods };
        if parallel_time < WORTH_WAKING {
            return queue.run(states, workspace, outputs, None);
        }
        let pool = &*match pool {
            Some(pool) => pool,
            None => pool.insert(thread_pool(*threads)?),
        };
        let mut run = || queue.run(states, workspace, outputs, Some(pool));
        if is_fork_join { pool.install(run) } else { run() }
    }

    fn read(&self, side: Side, state: usize) -> Result<Matrix> {
        self.states[0].read(side, state)
    }

    fn bytes(&self) -> usize {
        self.states.iter().map(HostStates::bytes).sum::<usize>() + self.selector.peak_bytes()
    }
}

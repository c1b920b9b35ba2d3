//! The dense path: forms each gate's matrix.
//!
//! Forming it and differentiating it do not depend on other gates, and are most of the work. So each
//! thread takes whole gates, and waits its turn only for the few products with the states.

#[cfg(feature = "benchmarks")]
pub(super) mod benchmarks;
mod bundle;
mod crossing;
mod eigen;
mod entry;
mod fibres;
mod gemm;
mod narrow;
mod slab;
mod square;
mod tridiagonal;
mod turns;
mod worker;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use num_complex::Complex64;
use rayon::ThreadPool;
use smallvec::SmallVec;

use super::generator::{Generator, Restriction};
use super::plan::{Method, Plan};
use super::registers::Registers;
use super::simd::{InstructionSet, MOST_LANES};
use crate::backend::{Op, Pass};
use crate::error::Result;
pub(super) use bundle::{Entries, MOST_SIZE as MOST_BUNDLED};
use turns::Turns;
use worker::Worker;
pub(super) use worker::crossing_len;

/// The products with the states are at least a sixth of the work, so more threads would only wait.
pub(super) const MAX_WORKERS: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DenseMethod {
    Polynomial,
    /// The polynomial, with a gate in each lane.
    Bundled,
    Eigen,
    Cayley,
}

/// How one gate is to be run.
pub(super) struct Job {
    pub(super) method: DenseMethod,
    pub(super) set: InstructionSet,
    pub(super) restriction: Option<Arc<Restriction>>,
    /// Needed only in a bundle.
    pub(super) entries: Option<Arc<Entries>>,
    /// The most columns that a bundled gate will meet, if they are no more than its rows and it is on them all.
    pub(super) narrow_columns: Option<usize>,
    /// How many threads may each be forming a matrix of this size.
    pub(super) threads: usize,
}

impl Job {
    /// How many gates are taken at once.
    fn lanes(&self) -> usize {
        if self.method == DenseMethod::Bundled { self.set.lanes } else { 1 }
    }
}

#[derive(Clone, Copy)]
struct Planned<'a> {
    generator: Generator<'a>,
    pass: Pass,
    job: &'a Job,
}

impl<'a> Planned<'a> {
    #[inline]
    fn new((op, plan): (&'a Op, &'a Plan)) -> Option<Self> {
        let (Op::Gate(gate, pass), Method::Dense(job)) = (op, &plan.method) else { return None };
        Some(Self { generator: Generator { gate, restriction: job.restriction.as_deref() }, pass: *pass, job })
    }

    fn is_backward(&self) -> bool {
        self.pass.is_backward()
    }

    fn entries(&self) -> &'a Entries {
        self.job.entries.as_ref().expect("a bundled gate has its entries")
    }

    fn can_share_a_bundle_with(&self, other: &Self) -> bool {
        let key = |gate: &Self| {
            (gate.job.method, gate.job.set, gate.job.narrow_columns, gate.generator.dimension(), gate.is_backward())
        };
        key(self) == key(other)
    }
}

#[derive(Default)]
pub(super) struct Pipeline {
    workers: Vec<Worker>,
    /// Where each task's operations start, and then where the last one's end.
    /// A task is a gate or a bundle, with the bookkeeping among and after them.
    task_starts: Vec<usize>,
}

impl Pipeline {
    pub(super) fn bytes(&self) -> usize {
        self.workers.iter().map(Worker::bytes).sum()
    }

    /// Cuts the operations into tasks, and gives how many threads they allow.
    fn divide(&mut self, ops: &[Op], plans: &[Plan]) -> usize {
        self.task_starts.clear();
        let (mut open, mut threads) = (None::<(Planned<'_>, usize)>, usize::MAX);
        for (at, gate) in ops.iter().zip(plans).map(Planned::new).enumerate() {
            let Some(gate) = gate else { continue };
            threads = threads.min(gate.job.threads);
            match &mut open {
                Some((first, count)) if *count < first.job.lanes() && first.can_share_a_bundle_with(&gate) => {
                    *count += 1
                }
                _ => {
                    open = Some((gate, 1));
                    self.task_starts.push(at);
                }
            }
        }
        self.task_starts.push(ops.len());
        threads
    }

    /// Runs operations that are all dense gates or bookkeeping, and start with a gate.
    pub(super) fn run(
        &mut self,
        ops: &[Op],
        plans: &[Plan],
        registers: &mut Registers,
        outputs: &mut [Complex64],
        pool: Option<&ThreadPool>,
    ) -> Result<()> {
        let threads = pool
            .map_or(1, ThreadPool::current_num_threads)
            .min(self.divide(ops, plans))
            .min(self.task_starts.len() - 1);
        if self.workers.len() < threads {
            self.workers.resize_with(threads, Worker::default);
        }
        let (starts, turns) = (&self.task_starts, Turns::new(self.task_starts.len() - 1));
        let (registers, outputs) = (Mutex::new(registers), Mutex::new(outputs));
        let work = |worker: &mut Worker| -> Result<()> {
            while let Some(turn) = turns.claim() {
                let task = starts[turn.index()]..starts[turn.index() + 1];
                let task = ops[task.clone()].iter().zip(&plans[task]);
                let gates: SmallVec<[Planned<'_>; MOST_LANES]> = task.clone().filter_map(Planned::new).collect();
                worker.form(&gates)?;
                let had_turn = turn.take(|| {
                    let (mut registers, mut lanes) = (lock(&registers), gates.iter().enumerate());
                    task.into_iter().try_for_each(|(op, _)| {
                        match matches!(op, Op::Gate(..)).then(|| lanes.next()).flatten() {
                            Some((lane, gate)) => worker.cross(gate, lane, &mut registers),
                            None => registers.run(op, &mut lock(&outputs)),
                        }
                    })
                })?;
                if had_turn && gates[0].is_backward() {
                    let mut found = SmallVec::<[_; 64]>::new();
                    worker.differentiate(&gates, |output, cotangent| found.push((output, cotangent)));
                    let mut outputs = lock(&outputs);
                    found.into_iter().for_each(|(output, cotangent)| outputs[output] = cotangent);
                }
            }
            Ok(())
        };
        let (own, others) = self.workers[..threads].split_first_mut().expect("there is a task");
        let Some(pool) = pool.filter(|_| threads > 1) else { return work(own) };
        // The caller starts at once, and the others join in as they wake.
        let mut results = vec![Ok(()); others.len()];
        let own_result = pool.in_place_scope(|scope| {
            others.iter_mut().zip(&mut results).for_each(|(worker, result)| scope.spawn(|_| *result = work(worker)));
            work(own)
        });
        results.into_iter().fold(own_result, Result::and)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

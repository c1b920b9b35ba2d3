//! Forming a gate's matrix as a method: which function forms it in each pass, and on how many threads.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use super::cayley::Cayley;
use super::eigen::Eigen;
use super::interleaved_taylor::InterleavedTaylor;
use super::matrix_function::MatrixFunction;
use super::pipeline::{PipelineGate, run_pipeline};
use super::shape::DenseShape;
use super::task::DenseGate;
use super::taylor::Taylor;
use crate::backend::algorithm::Algorithm;
use crate::backend::cpu::application::{CpuApplication, CpuPlatform, OpQueue};
use crate::backend::cpu::generator::Restriction;
use crate::backend::cpu::simd::InstructionSet;
use crate::backend::gate::Gate;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::{Op, Pass};
use crate::backend::selector::ChosenMethod;
use crate::error::{Result, ensure};
use crate::operator::Factor;

/// The functions to use going forward and going back. They differ where an eigendecomposition pays only for the sake of
/// the derivative.
const FUNCTIONS: [[&dyn MatrixFunction; 2]; 5] = [
    [&Taylor, &Taylor],
    [&InterleavedTaylor, &InterleavedTaylor],
    [&Eigen, &Eigen],
    [&Taylor, &Eigen],
    [&Cayley, &Cayley],
];

/// The products with the states are at least a sixth of the work, so more threads would only wait for their turns.
const MAX_THREADS: usize = 6;

/// The nanoseconds that threads lose on each task by handing the states to one another.
const HAND_OFF_TIME: f64 = 6e3;

/// Up to this size and this norm, nothing is faster than the interleaved polynomial on one thread.
const MAX_TINY_SIZE: usize = 4;
const MAX_TINY_NORM: f64 = 64.0;

pub(crate) struct DenseMethod {
    shape: Arc<DenseShape>,
    /// For the forward and the backward pass.
    functions: [&'static dyn MatrixFunction; 2],
    time: ExpectedTime,
    /// The `f64`s of workspace and the transient bytes that each thread needs.
    workspace_len: usize,
    transient_bytes: usize,
}

impl GateMethod<CpuPlatform> for DenseMethod {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let MethodRequest { gate, columns, .. } = *request;
        if !matches!(*gate.factor, Factor::Exponential(_) | Factor::Cayley(_)) {
            return Ok(Vec::new());
        }
        ensure!(
            gate.is_unitary || request.algorithm != Algorithm::Eigen || !request.allows(Algorithm::Eigen),
            InvalidArgument,
            "the algorithm `eigen` needs a Hermitian Hamiltonian; use `auto`"
        );
        let restriction = Restriction::of(request)?;
        let shape = request.analysis(|| Ok(DenseShape::new(gate, columns, restriction, InstructionSet::widest())))?;
        let accepted =
            FUNCTIONS.into_iter().filter(|pair| pair.iter().all(|function| function.accepts(request, &shape)));
        let with_threads =
            |functions| [request.threads, 1].map(|threads| Self::new(request, shape.clone(), functions, threads));
        Ok(accepted.flat_map(with_threads).collect())
    }

    fn time(&self) -> ExpectedTime {
        self.time
    }

    fn best_below_norm(&self) -> f64 {
        let function: &dyn Any = self.functions[0];
        let is_tiny = self.shape.size <= MAX_TINY_SIZE && self.shape.few_columns().is_some();
        if is_tiny && function.is::<InterleavedTaylor>() && self.time.threads == 1 { MAX_TINY_NORM } else { 0.0 }
    }

    fn can_carry_one_matrix(&self) -> bool {
        <dyn Any>::is::<Eigen>(self.functions[1])
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize {
            scratch_bytes: self.workspace_len.saturating_mul(self.time.threads * size_of::<f64>()),
            transient_bytes: self.transient_bytes.saturating_mul(self.time.threads),
            table_bytes: 0,
        }
    }

    fn forward(&self, application: CpuApplication<'_>) -> Result<()> {
        run_dense_gates(application)
    }

    fn backward(&self, application: CpuApplication<'_>, _undo: bool) -> Result<()> {
        run_dense_gates(application)
    }
}

impl DenseMethod {
    fn new(
        request: &MethodRequest<'_>,
        shape: Arc<DenseShape>,
        functions @ [forward, backward]: [&'static dyn MatrixFunction; 2],
        max_threads: usize,
    ) -> Self {
        let parallel = forward.time(request, &shape, false) + backward.time(request, &shape, true);
        // Gathering a local gate's fibres is a pass over the states, which the threads take in turn.
        let gathering = if shape.restriction.is_local() { 8.0 * shape.vectors as f64 * shape.size as f64 } else { 0.0 };
        let threads = if gathering < parallel { max_threads.min(MAX_THREADS) } else { 1 };
        let serial = gathering + if threads > 1 { HAND_OFF_TIME / forward.gates_per_task(&shape) as f64 } else { 0.0 };

        let forward = forward.workspace(&shape, false);
        let backward = if request.needs_gradient { backward.workspace(&shape, true) } else { forward };
        Self {
            functions,
            time: ExpectedTime { serial, parallel, threads, is_fork_join: false },
            workspace_len: forward.len(&shape).max(backward.len(&shape)),
            transient_bytes: forward.transient_bytes.max(backward.transient_bytes),
            shape,
        }
    }

    /// The chosen method, if it is dense. It is most often the `previous` gate's, whose type need not be asked for again.
    #[inline(always)]
    fn of<'a>(chosen: &'a ChosenMethod<CpuPlatform>, previous: Option<&'a Self>) -> Option<&'a Self> {
        let is_same = |previous: &&Self| std::ptr::addr_eq(*previous, &*chosen.method);
        previous.filter(is_same).or_else(|| <dyn Any>::downcast_ref(&*chosen.method))
    }

    #[inline(always)]
    fn pipeline_gate<'a>(&'a self, gate: &'a Gate, pass: Pass) -> PipelineGate<'a> {
        PipelineGate {
            gate: DenseGate { gate, pass, shape: &self.shape },
            function: self.functions[usize::from(pass.is_backward())],
            threads: self.time.threads,
            workspace_len: self.workspace_len,
        }
    }
}

/// The operation at a position of the queue, if it is a gate with a dense method.
#[inline]
pub(super) fn pipeline_gate_at(queue: OpQueue<'_>, position: usize) -> Option<PipelineGate<'_>> {
    let (Op::Gate(gate, pass), Some(chosen)) = (queue.ops.get(position)?, &queue.methods[position]) else {
        return None;
    };
    Some(DenseMethod::of(chosen, None)?.pipeline_gate(gate, *pass))
}

/// Applies a gate together with all that follow it, up to the first that has another kind of method.
fn run_dense_gates(
    CpuApplication { states, workspace, outputs, pool, queue, done, .. }: CpuApplication<'_>,
) -> Result<()> {
    let gates_in = |positions: Range<usize>| {
        let gates = positions.filter_map(move |position| match (&queue.ops[position], &queue.methods[position]) {
            (Op::Gate(gate, pass), Some(chosen)) => Some((position, gate, *pass, chosen)),
            _ => None,
        });
        gates.scan(None, |method, (position, gate, pass, chosen)| {
            *method = DenseMethod::of(chosen, *method);
            Some((position, (*method)?.pipeline_gate(gate, pass)))
        })
    };
    *done = run_pipeline(queue.ops, gates_in, states, outputs, workspace.reals(), pool)?;
    Ok(())
}

/// Each function that accepts the gate, with each instruction set.
#[cfg(test)]
pub(crate) fn every_configuration(request: &mut MethodRequest<'_>) -> Vec<(String, DenseMethod)> {
    let restriction = Restriction::of(request).unwrap();
    let mut methods = Vec::new();
    for set in InstructionSet::available() {
        let shape = Arc::new(DenseShape::new(request.gate, request.columns, restriction.clone(), set));
        for (position, functions) in FUNCTIONS.into_iter().enumerate() {
            if functions.iter().all(|function| function.accepts(request, &shape)) {
                let method = DenseMethod::new(request, shape.clone(), functions, request.threads);
                methods.push((format!("dense functions {position} with {} lanes", set.lanes), method));
            }
        }
    }
    methods
}

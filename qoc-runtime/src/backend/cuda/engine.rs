//! Runs batches of operations: it uploads their coefficients, queues their kernels, and downloads their scalar results.

use std::sync::Arc;

use num_complex::Complex64;

use super::api::{DeviceBuffer, DeviceTerm, Inversion, Stream, Sums, partials_for, staged_len};
use super::application::{CudaPlatform, ReadyGate, ReadyOp, Resources};
use super::chebyshev::WIDE_WINDOW;
use super::command::{Command, term_of};
use super::host_checkpoints::CheckpointsOnHost;
use super::inputs;
use super::operators::{DeviceOperators, TableTerm};
use super::small::{Queue, SmallShape, SmallSystems};
use super::states::DeviceStates;
use crate::allocation::try_zeros;
use crate::backend::algorithm::Algorithm;
use crate::backend::expm::cayley;
use crate::backend::gate::Gate;
use crate::backend::interface::{DeviceBatch, Setup};
use crate::backend::method::{Candidates, candidates_of};
use crate::backend::op::Op;
use crate::backend::selector::{ChosenMethod, MethodSelector, check_workspace};
use crate::error::{Result, ensure};
use crate::operator::{Factor, ZERO};

/// Every way in which a GPU can apply a gate. The one that can do without the operators' summands must come first.
const METHODS: &[Candidates<CudaPlatform>] = &[
    candidates_of::<_, super::chebyshev::CudaChebyshev>,
    candidates_of::<_, super::circuit::CudaFusedGates>,
    candidates_of::<_, super::given::CudaGivenUnitary>,
    candidates_of::<_, super::diagonal::CudaDiagonal>,
    candidates_of::<_, super::grid::CudaPointwise>,
    candidates_of::<_, super::dense::CudaDense>,
];

pub(super) struct CudaEngine {
    stream: Arc<Stream>,
    selector: MethodSelector<CudaPlatform>,
    algorithm: Algorithm,
    /// The bytes that operators and scratch may take.
    room: usize,
    pub(super) states: DeviceStates,
    pub(super) host_checkpoints: CheckpointsOnHost,
    small: Option<SmallSystems>,
    operators: DeviceOperators,
    workspace: DeviceBuffer<Complex64>,
    inversion: Inversion,
    /// Room for the terms of one member's operations.
    table: DeviceBuffer<Complex64>,
    /// A flag for a singular Cayley transform, followed by the outputs of each member's batch.
    outputs: DeviceBuffer<Complex64>,
    partials: DeviceBuffer<Complex64>,
}

impl CudaEngine {
    /// The numbers that the table, one member's outputs and the partial sums are expected to need.
    fn list_lens(setup: &Setup) -> [usize; 3] {
        let at_ends = 2 * setup.loads_and_readings.len() + 2;
        let partials = partials_for(setup.blocks.capacity().saturating_mul(WIDE_WINDOW));
        [staged_len::<DeviceTerm>(setup.batch_terms + at_ends), setup.batch_outputs + at_ends, partials]
    }

    /// One member's bytes for everything except the operators and the scratch memory.
    pub(super) fn estimate_bytes(setup: &Setup) -> usize {
        let lists = Self::list_lens(setup).iter().sum::<usize>() * size_of::<Complex64>();
        let small = SmallShape::of(setup).map_or(0, |_| SmallSystems::BYTES);
        DeviceStates::estimate_bytes(setup).saturating_add(lists + small)
    }

    pub(super) fn selector(setup: &Setup) -> Result<MethodSelector<CudaPlatform>> {
        ensure!(
            setup.algorithm != Algorithm::Eigen,
            InvalidArgument,
            "a GPU has no algorithm `eigen`; use `auto` or `polynomial`"
        );
        Ok(MethodSelector::new(METHODS, 1, setup))
    }

    pub(super) fn new(stream: &Arc<Stream>, setup: &Setup, members: usize) -> Result<Self> {
        let [table, outputs, partials] = Self::list_lens(setup);
        let shape = SmallShape::of(setup);
        // They are sent first, so that no gate's workspace takes their room.
        let mut operators = DeviceOperators::default();
        for operator in inputs::observables(setup).filter(|_| shape.is_none()) {
            operators.send(stream, &TableTerm::only(&operator))?;
        }
        Ok(Self {
            stream: Arc::clone(stream),
            selector: Self::selector(setup)?,
            algorithm: setup.algorithm,
            room: setup.room_beside(Self::estimate_bytes(setup)).saturating_mul(members),
            host_checkpoints: CheckpointsOnHost::new(setup, members)?,
            states: DeviceStates::new(stream, setup, members)?,
            small: shape.map(|shape| SmallSystems::new(stream, shape, members)).transpose()?,
            operators,
            workspace: DeviceBuffer::empty(stream),
            inversion: Inversion::new(stream),
            table: DeviceBuffer::new(stream, table)?,
            outputs: DeviceBuffer::new(stream, members * outputs)?,
            partials: DeviceBuffer::new(stream, partials)?,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        let lists = self.table.bytes() + self.outputs.bytes() + self.partials.bytes();
        let small = self.small.as_ref().map_or(0, SmallSystems::bytes);
        self.states.bytes() + self.operators.bytes() + self.workspace.bytes() + self.inversion.bytes() + lists + small
    }

    pub(super) fn run(&mut self, batches: &mut [DeviceBatch<'_>]) -> Result<()> {
        self.operators.tidy();
        self.states.tidy();
        self.small.iter_mut().for_each(SmallSystems::tidy);
        let mut queues = Vec::new();
        let mut output_count = 1;
        for &DeviceBatch { ops, ref outputs } in &*batches {
            self.states.prepare(ops)?;
            queues.push(Queue { ops, first_output: output_count });
            output_count += outputs.len();
        }
        self.outputs.reserve(output_count)?;
        self.stream.clear(self.outputs.all().slice(0..output_count));

        // The members take their operations for small systems together, and any others one member at a time.
        let shape = self.small.as_ref().map(|small| small.shape);
        while queues.iter().any(|queue| !queue.ops.is_empty()) {
            if let Some(small) = &mut self.small {
                small.launch(&mut queues, &self.states, self.outputs.all())?;
            }
            for (member, Queue { ops, first_output }) in queues.iter_mut().enumerate() {
                let len = ops.iter().take_while(|op| !shape.is_some_and(|shape| shape.takes(op))).count();
                let own = ops.split_off(..len).expect("there are that many");
                self.run_alone(member, own, *first_output, batches[member].outputs)?;
            }
        }

        let mut found = try_zeros(output_count)?;
        self.stream.download(&mut found, self.outputs.all().slice(0..output_count))?;
        let outputs = batches.iter_mut().flat_map(|batch| &mut *batch.outputs);
        outputs.zip(&found[1..]).for_each(|(output, found)| *output += found);
        if found[0] == ZERO { Ok(()) } else { Err(cayley::singular()) }
    }

    /// Queues some of one member's operations. Any scalar that the host computes goes to `outputs`.
    fn run_alone(&mut self, member: usize, ops: &[Op], first_output: usize, outputs: &mut [Complex64]) -> Result<()> {
        let mut table = Vec::new();
        let mut prepared = Vec::new();
        for op in ops {
            let terms = match op {
                Op::Gate(gate, pass) => TableTerm::list(gate, pass.is_backward(), self.algorithm),
                _ => Vec::from_iter(term_of(op).map(TableTerm::Summands)),
            };
            for term in &terms {
                table.push(self.operators.send(&self.stream, term)?);
            }
            let chosen = if let Op::Gate(gate, _) = op { Some(self.make_room(gate)?) } else { None };
            prepared.push((table.len() - terms.len()..table.len(), chosen));
        }
        self.table.reserve(staged_len::<DeviceTerm>(table.len()))?;

        let (stream, operators, inversion) = (&*self.stream, &self.operators, &self.inversion);
        let (table, states) = (stream.stage(&mut self.table.all(), table), self.states.of(member));
        let resources = Resources {
            stream,
            states,
            operators,
            workspace: self.workspace.all(),
            sums: Sums { outputs: self.outputs.all().skip(first_output), partials: self.partials.all() },
            inversion,
            singular_flag: self.outputs.all().slice(0..1),
        };
        let mut tasks = Vec::new();
        for (op, (terms, chosen)) in ops.iter().zip(&prepared) {
            let table = table.slice(terms.clone());
            if let (&Op::Gate(ref gate, pass), Some(chosen)) = (op, chosen) {
                tasks.push(ReadyOp::Gate(ReadyGate { gate, pass, method: &*chosen.method, table }));
            } else if let Some(command) = Command::of(op, states) {
                tasks.push(ReadyOp::Command(command, table));
            } else {
                resources.run(&std::mem::take(&mut tasks))?;
                self.host_checkpoints.run(stream, op, (member, states), outputs)?;
            }
        }
        resources.run(&tasks)
    }

    /// Chooses a gate's method, and allocates what that needs.
    fn make_room(&mut self, gate: &Gate) -> Result<Arc<ChosenMethod<CudaPlatform>>> {
        let operator_bytes = self.operators.bytes() + self.small.as_ref().map_or(0, SmallSystems::operator_bytes);
        let chosen = Arc::clone(self.selector.select(gate, self.room.saturating_sub(operator_bytes))?);
        let workspace_bytes = self.selector.scratch_bytes();
        check_workspace(workspace_bytes.saturating_add(operator_bytes), self.room)?;
        self.workspace.reserve(workspace_bytes / size_of::<Complex64>())?;
        if let Factor::Cayley(_) = *gate.factor {
            self.inversion.reserve(gate.support().size())?;
        }
        Ok(chosen)
    }
}

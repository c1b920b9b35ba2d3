//! Small systems, whose operations become instructions for one kernel. A launch takes a batch of steps for every member.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::api::{
    DenseTerm, DeviceBuffer, DeviceEntries, DeviceNumbers, Instruction, InstructionKind, MAX_SIDE, Stream, staged_len,
};
use super::command::{Command, term_of};
use super::matrices::disc_with_round_off;
use super::resident::{DenseCopy, Resident};
use super::states::{DeviceStates, MemberStates};
use crate::backend::algorithm::Algorithm;
use crate::backend::checkpoints::Storage;
use crate::backend::gate::{Gate, StateSet};
use crate::backend::interface::Setup;
use crate::backend::op::{Op, Pass, Side};
use crate::error::Result;
use crate::operator::{Factor, FactoredOperator};

/// With more columns than this, one block of threads would be too few.
const MAX_COLUMNS: usize = 64;

/// A member's list in one launch takes no more operations once it has this many instructions, or this many terms. No
/// single operation has more than that.
const MAX_INSTRUCTIONS: usize = 2 * StateSet::CAPACITY;
const MAX_TERMS: usize = 512;

/// What is left of one member's batch.
pub(super) struct Queue<'a> {
    pub(super) ops: &'a [Op],
    /// Where the batch's scalars start among those of all the members.
    pub(super) first_output: usize,
}

/// Which operations the kernel takes.
#[derive(Clone, Copy)]
pub(super) struct SmallShape {
    /// The largest dimension of a state.
    side: usize,
    has_checkpoints: bool,
}

impl SmallShape {
    /// There is none if the states are too large, or if the user has asked for an algorithm.
    pub(super) fn of(setup: &Setup) -> Option<Self> {
        let side = setup.blocks.shapes().iter().map(|shape| shape.0).max()?;
        let is_small = side <= MAX_SIDE && setup.blocks.width() <= MAX_COLUMNS;
        let has_checkpoints = setup.storage == Storage::Memory;
        (is_small && setup.algorithm == Algorithm::Auto).then_some(Self { side, has_checkpoints })
    }

    pub(super) fn takes_gate(gate: &Gate) -> bool {
        match &*gate.factor {
            Factor::Exponential(terms) => terms.len() <= MAX_TERMS,
            factor => matches!(factor, Factor::Fixed { .. }),
        }
    }

    pub(super) fn takes(self, op: &Op) -> bool {
        match op {
            Op::Gate(gate, _) => Self::takes_gate(gate),
            Op::Save { .. } | Op::Restore { .. } | Op::SquaredDistance { .. } => self.has_checkpoints,
            _ => true,
        }
    }
}

pub(super) struct SmallSystems {
    pub(super) shape: SmallShape,
    stream: Arc<Stream>,
    operators: Resident<FactoredOperator, DenseCopy>,
    /// Room for the lists of one launch.
    lists: DeviceBuffer<Complex64>,
}

/// The lists of one launch, while the host writes them.
#[derive(Default)]
struct LaunchLists {
    instructions: Vec<Instruction>,
    terms: Vec<DenseTerm>,
}

impl SmallSystems {
    /// The numbers of room for each member's lists.
    const LISTS_LEN: usize =
        staged_len::<Instruction>(2 * MAX_INSTRUCTIONS) + staged_len::<DenseTerm>(2 * MAX_TERMS) + staged_len::<u64>(2);

    /// The bytes for one member, beside its operators.
    pub(super) const BYTES: usize = Self::LISTS_LEN * size_of::<Complex64>();

    pub(super) fn new(stream: &Arc<Stream>, shape: SmallShape, members: usize) -> Result<Self> {
        let lists = DeviceBuffer::new(stream, members * Self::LISTS_LEN)?;
        Ok(Self { shape, stream: Arc::clone(stream), operators: Resident::default(), lists })
    }

    pub(super) fn bytes(&self) -> usize {
        self.operators.bytes() + self.lists.bytes()
    }

    pub(super) fn operator_bytes(&self) -> usize {
        self.operators.bytes()
    }

    pub(super) fn tidy(&mut self) {
        self.operators.tidy();
    }

    /// Takes operations from the front of each member's queue, and launches the kernel once for them all.
    pub(super) fn launch(
        &mut self,
        queues: &mut [Queue<'_>],
        states: &DeviceStates,
        outputs: DeviceNumbers<'_>,
    ) -> Result<()> {
        let (mut lists, mut starts) = (LaunchLists::default(), vec![0]);
        for (member, Queue { ops, first_output }) in queues.iter_mut().enumerate() {
            let limits = [lists.instructions.len() + MAX_INSTRUCTIONS, lists.terms.len() + MAX_TERMS];
            while let [op, rest @ ..] = *ops
                && self.shape.takes(op)
                && lists.instructions.len() < limits[0]
                && lists.terms.len() < limits[1]
            {
                let terms = self.add_terms(op, &mut lists.terms)?;
                lists.add(op, terms, states.of(member), outputs.skip(*first_output));
                *ops = rest;
            }
            starts.push(lists.instructions.len() as u64);
        }
        if !lists.instructions.is_empty() {
            let (stream, room) = (&self.stream, &mut self.lists.all());
            let (instructions, terms) = (stream.stage(room, lists.instructions), stream.stage(room, lists.terms));
            stream.small_systems(instructions, stream.stage(room, starts), terms, self.shape.side);
        }
        Ok(())
    }

    /// Lists an operation's terms, and uploads any of their operators that is new.
    fn add_terms(&mut self, op: &Op, terms: &mut Vec<DenseTerm>) -> Result<Range<usize>> {
        let start = terms.len();
        let mut add = |coefficient, operator: &Arc<FactoredOperator>| {
            let copy = self.operators.send(&self.stream, operator);
            copy.map(|copy| terms.push(DenseTerm::new(coefficient, copy.entries())))
        };
        match op {
            Op::Gate(gate, pass) => match &*gate.factor {
                Factor::Fixed { operator, inverse } => {
                    add(Complex64::ONE, if pass.is_backward() { inverse } else { operator })?
                }
                factor => factor.terms().iter().try_for_each(|term| add(term.coefficient, &term.operator))?,
            },
            _ => term_of(op).into_iter().try_for_each(|term| add(term.coefficient, &term.operator))?,
        }
        Ok(start..terms.len())
    }
}

impl LaunchLists {
    fn add(&mut self, op: &Op, terms: Range<usize>, states: MemberStates<'_>, outputs: DeviceNumbers<'_>) {
        let Op::Gate(gate, pass) = op else {
            let command = Command::of(op, states).expect("the kernel takes only gates and commands");
            return self.instructions.push(instruction_for(command, terms, outputs));
        };
        let (centre, radius) = disc_with_round_off(gate);
        for state in gate.states.iter().filter(|&state| !states.slices()[state].span.is_empty()) {
            let on = |kind, sides: [Side; 2]| {
                let sides = sides.map(|side| states.get(side, state));
                Instruction::on_columns(kind, gate.dimension, sides, terms.clone()).with_disc(centre, radius)
            };
            let multiply = |side| on(InstructionKind::Multiply, [side; 2]);
            match (matches!(*gate.factor, Factor::Fixed { .. }), *pass) {
                (true, Pass::Forward) => self.instructions.push(multiply(Side::State)),
                (true, Pass::Backward { undo, .. }) => {
                    self.instructions.extend(undo.then(|| multiply(Side::State)));
                    self.instructions.push(multiply(Side::Costate));
                }
                (false, Pass::Forward) => self.instructions.push(on(InstructionKind::Exponential, [Side::State; 2])),
                (false, Pass::Backward { undo, output }) => {
                    let kind = if undo { InstructionKind::Undo } else { InstructionKind::PullBack };
                    let outputs = outputs.slice(output..output + terms.len());
                    self.instructions.push(on(kind, [Side::Costate, Side::State]).with_outputs(outputs));
                }
            }
        }
    }
}

fn instruction_for(command: Command<'_>, terms: Range<usize>, outputs: DeviceNumbers<'_>) -> Instruction {
    use InstructionKind as Kind;
    let entrywise = |kind, target, source| Instruction::on_entries(kind, target, DeviceEntries::dense(source));
    match command {
        Command::Clear(numbers) => entrywise(Kind::Clear, numbers, numbers),
        Command::Copy { to, from } => entrywise(Kind::Copy, to, from),
        Command::AddEntries { block, weight, entries } => {
            Instruction::on_entries(Kind::AddEntries, block, entries).with_weight(weight)
        }
        Command::Overlap { block, entries, output } => {
            Instruction::on_entries(Kind::Overlap, block, entries).with_outputs(outputs.run(output, 1))
        }
        Command::SquaredDistance { blocks: [a, b], output } => {
            entrywise(Kind::SquaredDistance, a, b).with_outputs(outputs.run(output, 1))
        }
        Command::AddProduct { rows, state, costate } => {
            Instruction::on_columns(Kind::AddProduct, rows, [costate, state], terms)
        }
        Command::Expectation { rows, state, output } => {
            Instruction::on_columns(Kind::Expectation, rows, [state; 2], terms).with_outputs(outputs.run(output, 1))
        }
    }
}

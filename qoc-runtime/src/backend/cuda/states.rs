//! The states, costates and checkpoints of every member.

use std::sync::Arc;

use num_complex::Complex64;

use super::api::{DeviceBuffer, DeviceEntries, DeviceNumbers, Stream};
use super::inputs::{self, DeviceInput};
use super::resident::{DeviceCopy, Resident};
use crate::allocation::try_zeros;
use crate::backend::blocks::{ColumnBlocks, StateSlice};
use crate::backend::checkpoints::Storage;
use crate::backend::interface::Setup;
use crate::backend::op::{Op, Side};
use crate::error::{Result, ensure};
use crate::operator::Matrix;

/// Each buffer has a part for each member. That holds the current block of columns of all of the step's states, one
/// state after another.
pub(super) struct DeviceStates {
    stream: Arc<Stream>,
    blocks: ColumnBlocks,
    members: usize,
    /// The numbers in each member's part, and in each checkpoint.
    capacity: usize,
    state_slices: Vec<StateSlice>,
    states: DeviceBuffer<Complex64>,
    costates: DeviceBuffer<Complex64>,
    /// There are none if the host keeps them.
    checkpoints: Option<DeviceBuffer<Complex64>>,
    slots: usize,
    inputs: Resident<Matrix, DeviceInput>,
}

impl DeviceStates {
    /// The device's bytes for one more checkpoint.
    pub(super) fn estimate_slot_bytes(setup: &Setup) -> usize {
        if setup.storage == Storage::Memory {
            setup.blocks.capacity().saturating_mul(size_of::<Complex64>())
        } else {
            0
        }
    }

    /// The device's bytes for all that is kept here for one member.
    pub(super) fn estimate_bytes(setup: &Setup) -> usize {
        let working =
            setup.blocks.capacity().saturating_mul(size_of::<Complex64>() * if setup.needs_gradient { 2 } else { 1 });
        let inputs = inputs::matrices(setup).map(|matrix| DeviceInput::bytes(matrix)).sum::<usize>();
        working.saturating_add(Self::estimate_slot_bytes(setup).saturating_mul(setup.slots)).saturating_add(inputs)
    }

    pub(super) fn new(stream: &Arc<Stream>, setup: &Setup, members: usize) -> Result<Self> {
        let capacity = setup.blocks.capacity();
        let copies = |count: usize| DeviceBuffer::new(stream, capacity.saturating_mul(members).saturating_mul(count));
        let mut inputs = Resident::default();
        inputs::matrices(setup).try_for_each(|matrix| inputs.send(stream, matrix).map(drop))?;
        Ok(Self {
            stream: Arc::clone(stream),
            blocks: setup.blocks.clone(),
            members,
            capacity,
            state_slices: setup.blocks.state_slices(0).collect(),
            checkpoints: (setup.storage == Storage::Memory).then(|| copies(setup.slots)).transpose()?,
            slots: setup.slots,
            states: copies(1)?,
            costates: copies(setup.needs_gradient.into())?,
            inputs,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        let checkpoints = self.checkpoints.as_ref().map_or(0, DeviceBuffer::bytes);
        self.states.bytes() + self.costates.bytes() + checkpoints + self.inputs.bytes()
    }

    pub(super) fn tidy(&mut self) {
        self.inputs.tidy();
    }

    /// Uploads or allocates what a member's batch needs here, before any of it runs.
    pub(super) fn prepare(&mut self, ops: &[Op]) -> Result<()> {
        for (position, op) in ops.iter().enumerate() {
            match *op {
                Op::Begin { block } => {
                    assert_eq!(position, 0, "a block begins with a batch");
                    self.state_slices = self.blocks.state_slices(block).collect();
                }
                Op::ClearCostates => self.costates.reserve(self.capacity * self.members)?,
                Op::Add { ref matrix, .. } | Op::Overlap { ref matrix, .. } => {
                    self.inputs.send(&self.stream, matrix)?;
                }
                Op::Save { slot } => {
                    let has_room = slot < self.slots || self.checkpoints.is_none();
                    ensure!(has_room, TooLarge, "a step needs more checkpoints than the GPU has set aside");
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn of(&self, member: usize) -> MemberStates<'_> {
        MemberStates { all: self, member }
    }

    /// A copy of one of the first member's states or costates.
    pub(super) fn read(&self, side: Side, state: usize) -> Result<Matrix> {
        let (numbers, rows) = (self.of(0).get(side, state), self.state_slices[state].rows);
        let mut values = try_zeros(numbers.len())?;
        self.stream.download(&mut values, numbers)?;
        Ok(Matrix::dense(rows, numbers.len() / rows, values))
    }
}

/// One member's part of the states.
#[derive(Clone, Copy)]
pub(super) struct MemberStates<'a> {
    all: &'a DeviceStates,
    member: usize,
}

impl<'a> MemberStates<'a> {
    pub(super) fn slices(self) -> &'a [StateSlice] {
        &self.all.state_slices
    }

    /// The numbers in use of the part at some index of a buffer.
    fn part(self, buffer: &'a DeviceBuffer<Complex64>, index: usize) -> DeviceNumbers<'a> {
        buffer.all().run(index, self.all.capacity).slice(0..self.slices().last().map_or(0, |slice| slice.span.end))
    }

    /// All of the states or all of the costates.
    pub(super) fn side(self, side: Side) -> DeviceNumbers<'a> {
        self.part(if let Side::State = side { &self.all.states } else { &self.all.costates }, self.member)
    }

    pub(super) fn get(self, side: Side, state: usize) -> DeviceNumbers<'a> {
        self.side(side).slice(self.slices()[state].span.clone())
    }

    /// There is none if the host keeps the checkpoints.
    pub(super) fn checkpoint(self, slot: usize) -> Option<DeviceNumbers<'a>> {
        Some(self.part(self.all.checkpoints.as_ref()?, self.member * self.all.slots + slot))
    }

    /// The entries of a matrix that lie in one state's current columns.
    pub(super) fn entries(self, matrix: &Arc<Matrix>, state: usize) -> DeviceEntries<'a> {
        self.all.inputs.get(matrix).entries(&self.slices()[state])
    }
}

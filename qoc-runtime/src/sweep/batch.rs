//! The operations that go to the device together, and the steps that wait for their results.

use crate::autodiff::Tape;
use crate::backend::{DeviceBatch, Gate, Op, Setup};
use crate::operator::ZERO;

/// A batch is long enough to keep threads busy, and short enough that its tape is small.
const MAX_STEPS: usize = 32;
const MAX_BYTES: usize = 1 << 20;

/// The most operations that a schedule puts between two steps.
const BETWEEN_STEPS: usize = 2;

pub(super) struct Batch {
    pub(super) ops: Vec<Op>,
    /// How many exponents its gates hold, and the most that those of any batch have held.
    pub(super) exponents: usize,
    most_exponents: usize,
    steps: usize,
    max_steps: usize,
    /// Holds the steps being pulled back, and the scalars that the device returns.
    pub(super) tape: Tape,
    /// The positions of those steps.
    pub(super) pulled_back: Vec<usize>,
    /// Which of those scalars are squared distances that show the reversal drift, and which are the cost's readings.
    pub(super) distances: Vec<usize>,
    pub(super) readings: Vec<usize>,
}

impl Batch {
    /// A batch for one of so many members.
    pub(super) fn new(setup: &Setup, members: usize) -> Self {
        let is_long = setup.has_long_batches && members == 1;
        let sharers = if setup.divides_batches { members } else { 1 };
        Self {
            ops: Vec::new(),
            exponents: 0,
            most_exponents: 0,
            steps: 0,
            max_steps: if is_long { Setup::LONG_BATCH_RATIO * MAX_STEPS } else { MAX_STEPS.div_ceil(sharers) },
            tape: Tape::default(),
            pulled_back: Vec::new(),
            distances: Vec::new(),
            readings: Vec::new(),
        }
    }

    /// The bytes for steps that each have so much tape, these gates and so many measurements.
    pub(super) fn estimate_bytes(tape_bytes: usize, gates: &[Gate], measurements: usize) -> usize {
        // Each gate but the last may be run again on the way back, between a save and a restore.
        let again = gates.iter().rev().skip(1).map(|gate| if gate.is_unitary { 1 } else { 3 });
        let ops = gates.len() + again.sum::<usize>() + 2 * measurements + BETWEEN_STEPS;
        let numbers = |gate: &Gate| gate.factor.coefficient_count() + gate.factor.exponents().len();
        let outputs = gates.iter().map(numbers).sum::<usize>() + measurements + 1;
        // A list may double as it grows, which the tape's bytes already allow for.
        let each = tape_bytes + 2 * Self::bytes_of(outputs, ops);
        (MAX_STEPS * each).min(2 * each + 4 * MAX_BYTES) + tape_bytes
    }

    /// What the first and last batches add, to load and check so many states and to take so many measurements.
    pub(super) fn estimate_end_bytes(states: usize, measurements: usize) -> usize {
        2 * Self::bytes_of(measurements + 1, states + 2 * measurements + BETWEEN_STEPS)
    }

    /// The most terms of operators in a batch of such steps.
    pub(super) fn estimate_terms(gates: &[Gate], measurements: usize) -> usize {
        let steps = MAX_STEPS.min(1 + MAX_BYTES / Self::bytes_of(0, gates.len().max(1)));
        // On the way back a gate may be run again, and is then applied with its terms' adjoints too.
        let terms = |gate: &Gate| gate.factor.terms().len().max(1) * if gate.is_unitary { 2 } else { 3 };
        steps * (gates.iter().map(terms).sum::<usize>() + 2 * measurements)
    }

    /// The most scalars that a batch of such steps returns.
    pub(super) fn estimate_outputs(gates: &[Gate], measurements: usize) -> usize {
        let each = gates.iter().map(|gate| gate.factor.coefficient_count()).sum::<usize>() + measurements + 1;
        (MAX_STEPS * each).min(each + MAX_BYTES / size_of_val(&ZERO))
    }

    fn bytes_of(values: usize, ops: usize) -> usize {
        values * size_of_val(&ZERO) + ops * size_of::<Op>()
    }

    pub(super) fn bytes(&self) -> usize {
        self.tape.bytes() + Self::bytes_of(self.most_exponents, self.ops.capacity())
    }

    pub(super) fn clear(&mut self) {
        self.ops.clear();
        self.most_exponents = self.most_exponents.max(std::mem::take(&mut self.exponents));
        self.steps = 0;
        self.tape.clear();
        self.pulled_back.clear();
        self.distances.clear();
        self.readings.clear();
    }

    pub(super) fn for_device(&mut self) -> DeviceBatch<'_> {
        DeviceBatch { ops: &self.ops, outputs: &mut self.tape.outputs }
    }

    /// Makes room for scalars from the device, and gives the first one's index.
    #[inline]
    pub(super) fn reserve_outputs(&mut self, count: usize) -> usize {
        let first = self.tape.outputs.len();
        self.tape.outputs.extend(std::iter::repeat_n(ZERO, count));
        first
    }

    pub(super) fn measure_distance(&mut self, op: impl FnOnce(usize) -> Op) {
        let output = self.reserve_outputs(1);
        self.distances.push(output);
        self.ops.push(op(output));
    }

    /// Counts a step, and tells whether the batch is now full.
    #[inline]
    pub(super) fn end_step(&mut self) -> bool {
        self.steps += 1;
        self.steps == self.max_steps
            || Self::bytes_of(self.tape.len() + self.tape.outputs.len() + self.exponents, self.ops.len()) > MAX_BYTES
    }
}

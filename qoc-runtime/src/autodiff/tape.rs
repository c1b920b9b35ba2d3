//! The scalars that a step's forward code leaves for its backward code.

use std::ops::{Deref, DerefMut};

use num_complex::Complex64;

use super::cotangent::{Cotangent, Key, lost_track};
use crate::fingerprint::Fingerprint;
use crate::operator::SharedFactor;

/// A function's generated backward code. It maps the result's cotangent to the arguments'.
pub type Backward = fn(Cotangent, &mut [Cotangent], &mut Tape);

/// Stacks of plain values. What to do with them is in the generated code, not here.
#[derive(Default)]
pub struct Tape {
    is_discarding: bool,
    /// The numbers of the basic blocks that ran. Zero is the entry of a function.
    blocks: Vec<u32>,
    keys: Vec<usize>,
    sizes: Vec<usize>,
    numbers: Vec<Complex64>,
    /// The functions that have returned. There is no code for one whose result has the same cotangent as its argument.
    calls: Vec<Option<Backward>>,
    pub(crate) applications: Vec<Application>,
    /// The cotangents that the device gave for the applications' coefficients.
    pub(crate) outputs: Vec<Complex64>,
    /// Whether the step has run a function that contains `constant(..)`. One factor may then act on one state with its
    /// derivative and on another without. A merged gate would add both states' cotangents, so the gates are kept apart.
    pub(crate) has_detached: bool,
}

/// One factor of a unitary acting on one state.
pub(crate) struct Application {
    pub(crate) state: usize,
    /// A sweep takes this for its gate as soon as the step has run, so the backward code must not read it.
    pub(crate) factor: SharedFactor,
    /// Where its cotangents are in `outputs`, unless another application of the factor has them.
    pub(crate) output: Option<usize>,
}

/// A tape's length, to come back to.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub(crate) applications: usize,
    numbers: usize,
    keys: usize,
    sizes: usize,
    blocks: usize,
}

#[inline]
fn pop<T>(stack: &mut Vec<T>) -> T {
    stack.pop().unwrap_or_else(|| lost_track())
}

#[inline]
fn pop_array<T: Copy, const N: usize>(stack: &mut Vec<T>) -> [T; N] {
    let top = *stack.last_chunk().unwrap_or_else(|| lost_track());
    stack.truncate(stack.len() - N);
    top
}

impl Tape {
    /// For values that no derivative flows through, such as a condition's operands.
    #[inline]
    pub fn discarding() -> Self {
        Self { is_discarding: true, ..Self::default() }
    }

    /// Begins a function. However it returns, the frame's end records that it ran.
    #[inline]
    pub fn enter(&mut self, backward: Backward) -> Frame<'_> {
        self.ran(0);
        Frame { tape: self, backward }
    }

    /// Records a call whose result has the same cotangent as its one argument.
    #[inline]
    pub(crate) fn call_identity(&mut self) {
        if !self.is_discarding {
            self.calls.push(None);
        }
    }

    /// Runs the backward code of the function that returned last.
    #[inline]
    pub fn leave(&mut self, result: Cotangent, arguments: &mut [Cotangent]) {
        match pop(&mut self.calls) {
            Some(backward) => backward(result, arguments, self),
            None => arguments[0] = result,
        }
    }

    #[inline(always)]
    pub fn ran(&mut self, block: u32) {
        if !self.is_discarding {
            self.blocks.push(block);
        }
    }

    /// Marks a block unless the flag says that it has been, and sets the flag.
    #[inline]
    pub fn ran_once(&mut self, block: u32, is_marked: &mut bool) {
        if !std::mem::replace(is_marked, true) {
            self.ran(block);
        }
    }

    #[inline]
    pub fn last_block(&mut self) -> u32 {
        pop(&mut self.blocks)
    }

    #[inline]
    pub fn note_constant(&mut self) {
        self.has_detached = true;
    }

    #[inline(always)]
    pub fn push_key(&mut self, position: usize) {
        if !self.is_discarding {
            self.keys.push(position);
        }
    }

    /// In the order in which they were pushed.
    #[inline]
    pub fn pop_keys<const N: usize>(&mut self) -> [Key; N] {
        pop_array(&mut self.keys).map(Key::At)
    }

    #[inline(always)]
    pub(crate) fn push_sizes<const N: usize>(&mut self, sizes: [usize; N]) {
        if !self.is_discarding {
            self.sizes.extend_from_slice(&sizes);
        }
    }

    #[inline(always)]
    pub(crate) fn pop_sizes<const N: usize>(&mut self) -> [usize; N] {
        pop_array(&mut self.sizes)
    }

    #[inline(always)]
    pub(crate) fn push_numbers(&mut self, numbers: impl IntoIterator<Item = Complex64>) {
        if !self.is_discarding {
            self.numbers.extend(numbers);
        }
    }

    #[inline(always)]
    pub(crate) fn pop_numbers<const N: usize>(&mut self) -> [Complex64; N] {
        pop_array(&mut self.numbers)
    }

    /// Lends the top `count` numbers, then drops them.
    #[inline]
    pub(crate) fn pop_slice<T>(&mut self, count: usize, read: impl FnOnce(&[Complex64]) -> T) -> T {
        let start = self.numbers.len().checked_sub(count).unwrap_or_else(|| lost_track());
        let result = read(&self.numbers[start..]);
        self.numbers.truncate(start);
        result
    }

    #[inline]
    pub(crate) fn position(&self) -> Position {
        Position {
            applications: self.applications.len(),
            numbers: self.numbers.len(),
            keys: self.keys.len(),
            sizes: self.sizes.len(),
            blocks: self.blocks.len(),
        }
    }

    /// Stands for all that a step has done since `start`: its effect and its derivatives.
    pub(crate) fn fingerprint(&self, start: Position, step: usize) -> Fingerprint {
        let mut fingerprint = self.fingerprint_of_saved(start);
        fingerprint.word(step as u64);
        for application in &self.applications[start.applications..] {
            fingerprint.word(application.state as u64);
            application.factor.add_to_fingerprint(&mut fingerprint);
        }
        fingerprint
    }

    /// Stands only for what a step has saved for its derivatives since `start`.
    pub(crate) fn fingerprint_of_saved(&self, start: Position) -> Fingerprint {
        let mut fingerprint = Fingerprint::default();
        fingerprint.numbers(self.numbers[start.numbers..].iter().copied());
        fingerprint.list(self.keys[start.keys..].iter().map(|&key| [key as u64, 0]));
        fingerprint.list(self.sizes[start.sizes..].iter().map(|&size| [size as u64, 0]));
        fingerprint.list(self.blocks[start.blocks..].iter().map(|&block| [block.into(), 0]));
        fingerprint
    }

    #[inline]
    pub(crate) fn is_discarding(&self) -> bool {
        self.is_discarding
    }

    /// Sets whether it drops all but the applications, as it may for a step whose backward code will not be run.
    #[inline]
    pub(crate) fn set_discarding(&mut self, is_discarding: bool) {
        self.is_discarding = is_discarding;
    }

    /// Stands for the branches that were taken, and for the number of gates.
    pub(crate) fn path(&self) -> Fingerprint {
        let mut path = Fingerprint::default();
        path.list(self.blocks.iter().map(|&block| [block.into(), 0]));
        path.word(self.applications.len() as u64);
        path
    }

    /// The values on all of the stacks.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.blocks.len() + self.keys.len() + self.sizes.len() + self.numbers.len() + self.applications.len()
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.blocks.clear();
        self.keys.clear();
        self.sizes.clear();
        self.numbers.clear();
        self.calls.clear();
        self.applications.clear();
        self.outputs.clear();
    }

    pub(crate) fn bytes(&self) -> usize {
        fn bytes<T>(stack: &Vec<T>) -> usize {
            stack.capacity() * size_of::<T>()
        }
        let words = bytes(&self.blocks) + bytes(&self.keys) + bytes(&self.sizes) + bytes(&self.calls);
        words + bytes(&self.numbers) + bytes(&self.applications) + bytes(&self.outputs)
    }
}

/// Records that a block ran once `value` has been computed.
#[inline]
pub fn then_ran<T>(value: T, block: u32, tape: &mut Tape) -> T {
    tape.ran(block);
    value
}

/// The tape, for as long as one function runs.
pub struct Frame<'a> {
    tape: &'a mut Tape,
    backward: Backward,
}

impl Deref for Frame<'_> {
    type Target = Tape;

    #[inline]
    fn deref(&self) -> &Tape {
        self.tape
    }
}

impl DerefMut for Frame<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Tape {
        self.tape
    }
}

impl Drop for Frame<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.tape.is_discarding {
            self.tape.calls.push(Some(self.backward));
        }
    }
}

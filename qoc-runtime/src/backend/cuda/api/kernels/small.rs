//! Lists of instructions for small systems.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex64;

use super::launch::{KernelArgument, THREADS, launch};
use super::vectors::DeviceEntries;
use crate::backend::cuda::api::memory::{DeviceNumbers, Span};
use crate::backend::cuda::api::stream::{LaunchShape, Stream};

/// The largest dimension that has a thread of a block for each entry of a matrix.
pub(crate) const MAX_SIDE: usize = THREADS.isqrt();

/// The matrices in a block's shared memory.
const SHARED_MATRICES: usize = 6;

#[derive(Clone, Copy)]
pub(crate) enum InstructionKind {
    Clear,
    Copy,
    AddEntries,
    Overlap,
    SquaredDistance,
    AddProduct,
    Expectation,
    Multiply,
    Exponential,
    PullBack,
    Undo,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct DenseTerm {
    coefficient: Complex64,
    entries: u64,
    unused: u64,
}

impl DenseTerm {
    pub(crate) fn new(coefficient: Complex64, entries: DeviceNumbers<'_>) -> Self {
        Self { coefficient, entries: entries.address(), unused: 0 }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Instruction {
    kind: u32,
    rows: u32,
    columns: u32,
    count: u32,
    target: u64,
    source: u64,
    places: u64,
    first_place: u64,
    outputs: u64,
    first_term: u64,
    weight: Complex64,
}

const _: () = assert!(size_of::<DenseTerm>() == 32 && size_of::<Instruction>() == 80);

impl Instruction {
    /// One that works on each entry of its source, and on the same place of its target.
    pub(crate) fn on_entries(kind: InstructionKind, target: DeviceNumbers<'_>, source: DeviceEntries<'_>) -> Self {
        Self {
            kind: kind as u32,
            count: source.count_in(target) as u32,
            target: target.address(),
            source: source.values.address(),
            places: source.places.value(),
            first_place: source.first_place as u64,
            ..Self::zeroed()
        }
    }

    /// One that applies the sum of some of the launch's terms to columns with so many rows.
    pub(crate) fn on_columns(
        kind: InstructionKind,
        rows: usize,
        [target, source]: [DeviceNumbers<'_>; 2],
        terms: std::ops::Range<usize>,
    ) -> Self {
        assert!(rows <= MAX_SIDE && target.len() == source.len());
        Self {
            kind: kind as u32,
            rows: rows as u32,
            columns: (target.len() / rows) as u32,
            count: terms.len() as u32,
            target: target.address(),
            source: source.address(),
            first_term: terms.start as u64,
            ..Self::zeroed()
        }
    }

    pub(crate) fn with_weight(self, weight: Complex64) -> Self {
        Self { weight, ..self }
    }

    /// For an exponential whose generator is within `radius` of i `centre`.
    pub(crate) fn with_disc(self, centre: f64, radius: f64) -> Self {
        self.with_weight(Complex64::new(radius, centre))
    }

    pub(crate) fn with_outputs(self, outputs: DeviceNumbers<'_>) -> Self {
        Self { outputs: outputs.address(), ..self }
    }
}

impl Stream {
    /// Member k follows the instructions from `starts[k]` to `starts[k + 1]`. None may have more rows than `side`.
    pub(crate) fn small_systems(
        &self,
        instructions: Span<'_, Instruction>,
        starts: Span<'_, u64>,
        terms: Span<'_, DenseTerm>,
        side: usize,
    ) {
        assert!(side <= MAX_SIDE);
        let threads = side * side;
        let shape = LaunchShape { blocks: [starts.len() - 1, 1], threads, shared_len: SHARED_MATRICES * threads };
        // SAFETY: each instruction was made from spans, which were checked against one another then.
        unsafe { launch!(self, SmallSystems, shape; instructions, starts, terms, side) }
    }
}

//! What a batch of dense matrices needs beside cuBLAS.

use bytemuck::{Pod, Zeroable};

use super::launch::{KernelArgument, blocks, covering, grid, launch};
use crate::backend::cuda::api::layout::{DeviceTerm, Digits, WARP};
use crate::backend::cuda::api::memory::{DeviceNumbers, Span};
use crate::backend::cuda::api::stream::Stream;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct BatchedGate {
    generator: u64,
    sign: f64,
    shift: f64,
    terms: u64,
    outputs: u64,
    term_count: u64,
}

impl BatchedGate {
    /// Its matrix is a sign times some terms, minus i `shift`. If it is to be differentiated, the cotangents of the
    /// coefficients of `terms` go to the outputs.
    pub(crate) fn new(
        (sign, generator): (f64, Span<'_, DeviceTerm>),
        shift: f64,
        terms: Span<'_, DeviceTerm>,
        outputs: Option<DeviceNumbers<'_>>,
    ) -> Self {
        assert_eq!(generator.len(), terms.len());
        let outputs = outputs.map(|outputs| outputs.slice(0..terms.len())).value();
        Self {
            generator: generator.address(),
            sign,
            shift,
            terms: terms.address(),
            outputs,
            term_count: terms.len() as u64,
        }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct CombinationWeights {
    from_count: u64,
    to_count: u64,
    from: [u64; 4],
    to: [u64; 5],
    weights: [[f64; 4]; 5],
}

impl CombinationWeights {
    fn new<const FROM: usize>(from: [usize; FROM], to: &[usize], weights: &[[f64; FROM]]) -> Self {
        let mut combination = Self { from_count: FROM as u64, to_count: to.len() as u64, ..Self::zeroed() };
        combination.from[..FROM].copy_from_slice(&from.map(|matrix| matrix as u64));
        for (k, (&matrix, weights)) in to.iter().zip(weights).enumerate() {
            combination.to[k] = matrix as u64;
            combination.weights[k][..FROM].copy_from_slice(weights);
        }
        combination
    }
}

impl KernelArgument for CombinationWeights {
    type Value = Self;

    fn value(self) -> Self {
        self
    }
}

const _: () = assert!(size_of::<BatchedGate>() == 48 && size_of::<CombinationWeights>() == 248);

impl Stream {
    /// Forms each gate's matrix. `digits` must include all of the digits of their terms.
    pub(crate) fn assemble(&self, matrices: DeviceNumbers<'_>, gates: Span<'_, BatchedGate>, digits: &Digits) {
        let size = digits.size();
        assert_eq!(matrices.len(), gates.len() * size * size);
        // SAFETY: each gate has a matrix of that size.
        unsafe { launch!(self, Assemble, grid(size.div_ceil(WARP), gates.len()); matrices, gates, digits, size) }
    }

    /// Turns the cotangent of each gate's matrix into those of its coefficients. Each gate must have outputs, and no more
    /// than `max_terms` terms.
    pub(crate) fn trace_terms(
        &self,
        matrices: DeviceNumbers<'_>,
        gates: Span<'_, BatchedGate>,
        digits: &Digits,
        max_terms: usize,
    ) {
        let size = digits.size();
        assert_eq!(matrices.len(), gates.len() * size * size);
        // SAFETY: each gate has a matrix of that size.
        unsafe { launch!(self, TraceTerms, grid(max_terms, gates.len()); matrices, gates, digits, size) }
    }

    pub(crate) fn add_identity(&self, matrices: DeviceNumbers<'_>, size: usize, weight: f64) {
        let shape = grid(blocks(size), matrices.len() / (size * size));
        // SAFETY: that many matrices fit in the span.
        unsafe { launch!(self, AddIdentity, shape; matrices, weight, size) }
    }

    pub(crate) fn linear_combination<const FROM: usize>(
        &self,
        matrices: DeviceNumbers<'_>,
        area: usize,
        from: [usize; FROM],
        to: &[usize],
        weights: &[[f64; FROM]],
    ) {
        assert!(from.iter().chain(to).all(|matrix| (matrix + 1) * area <= matrices.len()));
        let combination = CombinationWeights::new(from, to, weights);
        // SAFETY: every one of the matrices is within the span.
        unsafe { launch!(self, LinearCombination, covering(area); matrices, area, combination) }
    }

    /// Gathers a block's entries into fibres, or scatters them back. The two sets of digits must together be all of the
    /// digits of a row's index.
    pub(crate) fn regroup(
        &self,
        block: DeviceNumbers<'_>,
        fibres: DeviceNumbers<'_>,
        [digits, others]: &[Digits; 2],
        is_gathering: bool,
    ) {
        let size = digits.size();
        let rows = digits.size() * others.size();
        let len = block.len();
        assert!(fibres.len() == len && len.is_multiple_of(rows));
        // SAFETY: both are whole columns, and each entry stays in its own.
        unsafe {
            launch!(self, Regroup, covering(len); block, fibres, digits, others, size, rows, len / rows, is_gathering)
        }
    }

    pub(crate) fn list_addresses(&self, addresses: Span<'_, u64>, [first, second]: [DeviceNumbers<'_>; 2]) {
        assert_eq!(addresses.len(), 2);
        // SAFETY: there is room for two addresses.
        unsafe { launch!(self, ListAddresses, grid(1, 1); addresses, first, second) }
    }

    pub(crate) fn check_inverse(
        &self,
        flag: DeviceNumbers<'_>,
        inverse: DeviceNumbers<'_>,
        failures: Span<'_, i32>,
        limit: f64,
    ) {
        assert!(flag.len() == 1 && failures.len() == 2);
        // SAFETY: there are a flag and two statuses.
        unsafe { launch!(self, CheckInverse, grid(1, 1); flag, inverse, inverse.len(), failures, limit) }
    }
}

//! One thread's numbered scratch matrices, which every dense method shares.

use faer::dyn_stack::StackReq;
use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use crate::allocation::try_with_capacity;
use crate::backend::cpu::buffer::odd_lines;
use crate::error::Result;

/// An empty list whose spare capacity is room for one of faer's stacks, which aligns that for itself.
///
/// faer would ask for aligned memory. The C library does not reuse a freed block for an aligned request of the same size,
/// so the process would grow by several of them.
pub(super) fn room_for_faer(stack: StackReq) -> Result<Vec<u8>> {
    try_with_capacity(stack.unaligned_bytes_required())
}

pub(super) struct ScratchMatrices<'a> {
    numbers: &'a mut [f64],
    /// The `f64`s in a matrix, and those from the start of one to the start of the next.
    len: usize,
    stride: usize,
}

impl<'a> ScratchMatrices<'a> {
    /// The `f64`s that so many matrices take, if each has `len`.
    pub(super) fn len(matrices: usize, len: usize) -> usize {
        matrices.saturating_mul(odd_lines(len))
    }

    pub(super) fn new(numbers: &'a mut [f64], len: usize) -> Self {
        Self { numbers, len, stride: odd_lines(len) }
    }

    #[inline]
    pub(super) fn get(&self, slot: usize) -> &[f64] {
        &self.numbers[slot * self.stride..][..self.len]
    }

    /// One matrix to write, and others to read.
    #[inline]
    pub(super) fn split<const N: usize>(&mut self, slot: usize, others: [usize; N]) -> (&mut [f64], [&[f64]; N]) {
        let Self { len, stride, .. } = *self;
        let (before, rest) = self.numbers.split_at_mut(slot * stride);
        let (own, after) = rest.split_at_mut(stride);
        let mut found = [&[][..]; N];
        for (found, at) in found.iter_mut().zip(others) {
            *found = if at < slot { &before[at * stride..][..len] } else { &after[(at - slot - 1) * stride..][..len] };
        }
        (&mut own[..len], found)
    }

    #[inline]
    pub(super) fn complex<const N: usize>(
        &mut self,
        slot: usize,
        others: [usize; N],
    ) -> (&mut [Complex64], [&[Complex64]; N]) {
        let (own, others) = self.split(slot, others);
        (bytemuck::cast_slice_mut(own), others.map(bytemuck::cast_slice))
    }

    /// One matrix to read, and two neighbours after it to write.
    #[inline]
    pub(super) fn one_and_later_pair(&mut self, slot: usize, first: usize) -> (&[f64], [&mut [f64]; 2]) {
        let (before, rest) = self.numbers.split_at_mut(first * self.stride);
        let (first, second) = rest.split_at_mut(self.stride);
        (&before[slot * self.stride..][..self.len], [&mut first[..self.len], &mut second[..self.len]])
    }

    /// The first two matrices, and all the room after them.
    pub(super) fn pair_and_rest(&mut self) -> ([&mut [Complex64]; 2], &mut [f64]) {
        let (first, rest) = self.numbers.split_at_mut(self.stride);
        let (second, rest) = rest.split_at_mut(self.stride);
        ([first, second].map(|matrix| bytemuck::cast_slice_mut(&mut matrix[..self.len])), rest)
    }

    /// Sets some matrices to weighted sums of some others, which may be among them.
    pub(super) fn linear_combination<const FROM: usize, const TO: usize>(
        &mut self,
        arch: Arch,
        from: [usize; FROM],
        to: [usize; TO],
        weights: [[f64; FROM]; TO],
    ) {
        arch.dispatch(LinearCombination { scratch: self, from, to, weights });
    }
}

struct LinearCombination<'a, 'b, const FROM: usize, const TO: usize> {
    scratch: &'a mut ScratchMatrices<'b>,
    from: [usize; FROM],
    to: [usize; TO],
    weights: [[f64; FROM]; TO],
}

impl<const FROM: usize, const TO: usize> WithSimd for LinearCombination<'_, '_, FROM, TO> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { scratch, from, to, weights } = self;
        let (stride, len) = (scratch.stride / S::F64_LANES, scratch.len.div_ceil(S::F64_LANES));
        let vectors = std::cell::Cell::from_mut(S::as_mut_simd_f64s(scratch.numbers).0).as_slice_of_cells();
        let (from, to) = (matrices_at(vectors, from, stride, len), matrices_at(vectors, to, stride, len));
        for at in 0..len {
            let mut parts = [simd.splat_f64s(0.0); FROM];
            for (part, matrix) in parts.iter_mut().zip(from) {
                *part = matrix[at].get();
            }
            for (matrix, weights) in to.iter().zip(weights) {
                let mut sum = simd.mul_f64s(simd.splat_f64s(weights[0]), parts[0]);
                for k in 1..FROM {
                    sum = simd.mul_add_e_f64s(simd.splat_f64s(weights[k]), parts[k], sum);
                }
                matrix[at].set(sum);
            }
        }
    }
}

#[inline(always)]
fn matrices_at<T, const N: usize>(vectors: &[T], slots: [usize; N], stride: usize, len: usize) -> [&[T]; N] {
    let mut matrices = [&vectors[..len]; N];
    for (matrix, slot) in matrices.iter_mut().zip(slots) {
        *matrix = &vectors[slot * stride..][..len];
    }
    matrices
}

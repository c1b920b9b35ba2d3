//! Scratch matrices that are stored column by column.

use faer::dyn_stack::MemStack;
use faer::linalg::lu::partial_pivoting::{factor, inverse};
use faer::{MatMut, MatRef, Par};
use num_complex::Complex64;
use pulp::Arch;

use super::gemm::{Gemm, MatrixView};
use super::scratch::{ScratchMatrices, room_for_faer};
use crate::backend::cpu::generator::Generator;
use crate::backend::expm::{Matrices, ProductMode};
use crate::backend::op::Pass;
use crate::error::Result;
use crate::operator::{ZERO, inner_product};

/// Below this dimension, computing half of a product and mirroring it saves nothing.
const WORTH_MIRRORING: usize = 24;

pub(super) struct DenseMatrices<'a> {
    pub(super) dimension: usize,
    pub(super) arch: Arch,
    pub(super) scratch: ScratchMatrices<'a>,
    pub(super) gemm: Gemm<'a>,
}

impl<'a> DenseMatrices<'a> {
    /// Lends a gate's matrix, the room for its outer product, and the means to multiply. A forward pass has no such room.
    pub(super) fn for_application(
        &mut self,
        [matrix, outer_product]: [usize; 2],
        pass: Pass,
    ) -> (MatrixView<'_>, &mut [Complex64], &mut Gemm<'a>) {
        let (outer_product, [matrix]) = if pass.is_backward() {
            self.scratch.complex(outer_product, [matrix])
        } else {
            (&mut [][..], [bytemuck::cast_slice(self.scratch.get(matrix))])
        };
        (MatrixView::new(matrix, [self.dimension; 2]), outer_product, &mut self.gemm)
    }

    pub(super) fn values(&mut self, slot: usize) -> &mut [Complex64] {
        self.scratch.complex(slot, []).0
    }

    pub(super) fn diagonal(&mut self, slot: usize) -> impl Iterator<Item = &mut Complex64> {
        let step = self.dimension + 1;
        self.values(slot).iter_mut().step_by(step)
    }

    /// Sets a matrix to `factor` times the generator, or times its adjoint.
    pub(super) fn assemble(&mut self, slot: usize, factor: Complex64, generator: Generator<'_>, is_adjoint: bool) {
        let (dimension, values) = (self.dimension, self.values(slot));
        let transposes = is_adjoint && !generator.gate.is_unitary;
        let factor = if transposes {
            factor.conj()
        } else if is_adjoint {
            -factor
        } else {
            factor
        };
        values.fill(ZERO);
        generator.terms().for_each(|(coefficient, operator)| operator.add_to(factor * coefficient, values));
        if transposes {
            for_each_pair(dimension, |below, above| values.swap(below, above));
            values.iter_mut().for_each(|value| *value = value.conj());
        }
    }

    /// Takes one part of the diagonal's mean away from it, and gives that.
    pub(super) fn centre(&mut self, slot: usize, part: fn(Complex64) -> Complex64) -> Complex64 {
        let mean = part(self.diagonal(slot).map(|value| *value).sum::<Complex64>() / self.dimension as f64);
        self.diagonal(slot).for_each(|value| *value -= mean);
        mean
    }

    /// Sets one matrix to another's inverse, and tells whether every entry of that is under a limit. It overwrites the other.
    pub(super) fn invert(&mut self, result: usize, matrix: usize, limit: f64) -> Result<bool> {
        let size = self.dimension;
        let factoring = factor::lu_in_place_scratch::<usize, Complex64>(size, size, Par::Seq, Default::default());
        let mut room = room_for_faer(factoring.or(inverse::inverse_scratch::<usize, Complex64>(size, Par::Seq)))?;
        let stack = MemStack::new(room.spare_capacity_mut());
        let (mut order, mut inverse_order) = (vec![0usize; size], vec![0; size]);
        let factors = MatMut::from_column_major_slice_mut(self.values(matrix), size, size);
        let (_, order) =
            factor::lu_in_place(factors, &mut order, &mut inverse_order, Par::Seq, stack, Default::default());

        let (result, [factors]) = self.scratch.complex(result, [matrix]);
        let factors = MatRef::from_column_major_slice(factors, size, size);
        inverse::inverse(
            MatMut::from_column_major_slice_mut(result, size, size),
            factors,
            factors,
            order,
            Par::Seq,
            stack,
        );
        Ok(result.iter().all(|value| value.l1_norm() < limit))
    }

    /// Multiplies two matrices once `arrange` has had the chance to take their adjoints.
    pub(super) fn multiply_with(
        &mut self,
        product: usize,
        mode: ProductMode,
        factors: [usize; 2],
        arrange: impl FnOnce([MatrixView<'_>; 2]) -> [MatrixView<'_>; 2],
    ) {
        let (product, factors) = self.scratch.complex(product, factors);
        let [left, right] = arrange(factors.map(|values| MatrixView::new(values, [self.dimension; 2])));
        self.gemm.multiply(product, mode, left, right);
    }
}

impl Matrices for DenseMatrices<'_> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn multiply(&mut self, product: usize, mode: ProductMode, factors: [usize; 2]) {
        self.multiply_with(product, mode, factors, |factors| factors);
    }

    fn multiply_mirrored(&mut self, product: usize, factors: [usize; 2], sign: f64) {
        let dimension = self.dimension;
        if dimension < WORTH_MIRRORING {
            return self.multiply(product, ProductMode::Replace, factors);
        }
        self.multiply(product, ProductMode::Lower, factors);
        let values = self.values(product);
        for_each_pair(dimension, |below, above| values[above] = sign * values[below].conj());
    }

    fn linear_combination<const FROM: usize, const TO: usize>(
        &mut self,
        from: [usize; FROM],
        to: [usize; TO],
        weights: [[f64; FROM]; TO],
    ) {
        self.scratch.linear_combination(self.arch, from, to, weights);
    }

    fn add_identity(&mut self, matrix: usize, weight: f64) {
        self.diagonal(matrix).for_each(|value| *value += weight);
    }

    fn squared_norm(&self, matrix: usize, _: i32) -> f64 {
        let values = bytemuck::cast_slice(self.scratch.get(matrix));
        inner_product(values, values).re
    }
}

/// Visits the row and the column of each entry below the diagonal, a tile at a time.
#[inline]
pub(super) fn for_each_place_below(dimension: usize, mut visit: impl FnMut(usize, usize)) {
    const TILE: usize = 4;
    for left in (0..dimension).step_by(TILE) {
        for row in left + 1..dimension {
            for column in left..row.min(left + TILE) {
                visit(row, column);
            }
        }
    }
}

/// Visits the index of each entry below the diagonal with that of its mirror image.
#[inline]
pub(super) fn for_each_pair(dimension: usize, mut visit: impl FnMut(usize, usize)) {
    for_each_place_below(dimension, |row, column| visit(column * dimension + row, row * dimension + column));
}

//! Sums and products of matrices whose shapes are known to fit.
//!
//! A block is some whole columns, stored densely one after another.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use num_complex::Complex64;

use super::storage::{Entry, Matrix, check_shape};
use super::vectors::{ONE, add_scaled, inner_product};
use crate::allocation::{try_collect, try_zeros};
use crate::error::Result;

impl Matrix {
    /// Visits the stored entries that lie in a block of `len` numbers which starts at column `first`. Each comes with
    /// its position in the block.
    #[inline]
    fn for_each_in_block(&self, first: usize, len: usize, mut visit: impl FnMut(usize, Complex64)) {
        for i in self.occupied_rows() {
            for (j, at) in self.row(i) {
                let place = j.wrapping_sub(first).wrapping_mul(self.rows).wrapping_add(i);
                if j >= first && place < len {
                    visit(place, self.values[at]);
                }
            }
        }
    }

    /// Adds `weight` times the columns from `first` on to a block.
    pub(crate) fn add_to(&self, weight: Complex64, first: usize, block: &mut [Complex64]) {
        if self.is_dense() {
            add_scaled(block, weight, &self.values[first * self.rows..][..block.len()]);
        } else {
            self.for_each_in_block(first, block.len(), |place, value| block[place] += weight * value);
        }
    }

    /// `Tr(columns† block)`, for the columns from `first` on.
    pub(crate) fn overlap(&self, first: usize, block: &[Complex64]) -> Complex64 {
        if self.is_dense() {
            return inner_product(&self.values[first * self.rows..][..block.len()], block);
        }
        let mut sum = Complex64::ZERO;
        self.for_each_in_block(first, block.len(), |place, value| sum += value.conj() * block[place]);
        sum
    }

    /// Adds `self * block` to `sums`.
    pub(crate) fn add_product(&self, block: &[Complex64], sums: &mut [Complex64]) {
        if self.is_dense() {
            let columns = block.len() / self.columns;
            return matmul(
                MatMut::from_column_major_slice_mut(sums, self.rows, columns),
                Accum::Add,
                MatRef::from_column_major_slice(&self.values, self.rows, self.columns),
                MatRef::from_column_major_slice(block, self.columns, columns),
                ONE,
                Par::Seq,
            );
        }
        for (column, sums) in block.chunks(self.columns).zip(sums.chunks_mut(self.rows)) {
            self.occupied_rows().for_each(|i| {
                sums[i] += self.row(i).map(|(j, at)| self.values[at] * column[j]).sum::<Complex64>();
            });
        }
    }

    /// Adds `self† * column` to `sums`.
    pub(crate) fn add_adjoint_product(&self, column: &[Complex64], sums: &mut [Complex64]) {
        if self.is_dense() {
            sums.iter_mut()
                .zip(self.values.chunks(self.rows))
                .for_each(|(sum, own)| *sum += inner_product(own, column));
        } else {
            self.entries().for_each(|(i, j, value)| sums[j] += value.conj() * column[i]);
        }
    }

    /// A weighted sum of one or more matrices of one shape.
    pub(crate) fn combination<'a>(terms: impl Iterator<Item = (Complex64, &'a Self)> + Clone) -> Result<Self> {
        let (rows, columns) = terms.clone().next().expect("at least one term").1.shape();
        if terms.clone().any(|(_, matrix)| matrix.is_dense()) {
            let mut values = try_zeros(rows * columns)?;
            terms.for_each(|(weight, matrix)| matrix.add_to(weight, 0, &mut values));
            return Self::dense(rows, columns, values).compact();
        }
        let count = terms.clone().map(|(_, matrix)| matrix.values.len()).sum();
        let entries = terms.flat_map(|(weight, matrix)| matrix.entries().map(move |(i, j, v)| (i, j, weight * v)));
        Self::sparse(rows, columns, try_collect(count, entries)?)
    }

    pub(crate) fn product(&self, right: &Self) -> Result<Self> {
        if self.is_dense() || right.is_dense() {
            let mut block = try_zeros(right.rows * right.columns)?;
            let mut values = try_zeros(self.rows * right.columns)?;
            right.add_to(ONE, 0, &mut block);
            self.add_product(&block, &mut values);
            return Self::dense(self.rows, right.columns, values).compact();
        }
        let count = self.entries().map(|(_, k, _)| right.row(k).len()).fold(0, usize::saturating_add);
        let entries =
            self.entries().flat_map(|(i, k, a)| right.row(k).map(move |(j, at)| (i, j, a * right.values[at])));
        Self::sparse(self.rows, right.columns, try_collect(count, entries)?)
    }

    fn transposed_with(&self, map: fn(Complex64) -> Complex64) -> Result<Self> {
        let count = self.values.len();
        let entries = self.entries().map(|(i, j, value)| (j, i, map(value)));
        if self.is_dense() {
            Ok(Self::dense(self.columns, self.rows, try_collect(count, entries.map(|entry| entry.2))?))
        } else {
            Self::sparse(self.columns, self.rows, try_collect(count, entries)?)
        }
    }

    pub(crate) fn conjugate_transpose(&self) -> Result<Self> {
        self.transposed_with(|value| value.conj())
    }

    /// Whether it is exactly the other's conjugate transpose.
    pub(crate) fn is_adjoint_of(&self, other: &Self) -> bool {
        let mirrors = |a: &Self, b: &Self| a.entries().all(|(i, j, value)| value.conj() == b.get(j, i));
        mirrors(self, other) && mirrors(other, self)
    }

    pub(crate) fn transpose(&self) -> Result<Self> {
        self.transposed_with(|value| value)
    }

    pub(crate) fn kron(&self, right: &Self) -> Result<Self> {
        let rows = self.rows.saturating_mul(right.rows);
        let columns = self.columns.saturating_mul(right.columns);
        check_shape(rows, columns)?;
        let scaled =
            |(i, j, a): Entry| right.entries().map(move |(k, l, b)| (i * right.rows + k, j * right.columns + l, a * b));
        let count = self.values.len().saturating_mul(right.values.len());
        Self::sparse(rows, columns, try_collect(count, self.entries().flat_map(scaled))?)?.finite()
    }
}

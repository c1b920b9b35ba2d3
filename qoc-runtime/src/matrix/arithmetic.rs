//! Sums and products of matrices whose shapes are known to fit.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use super::{Matrix, ONE, ZERO, check_shape};
use crate::error::Result;

impl Matrix {
    /// Adds `weight * self` to a dense block stored column by column.
    pub(crate) fn add_to(&self, weight: Complex64, block: &mut [Complex64]) {
        if self.is_dense() {
            Arch::new().dispatch(AddScaled { sums: block, weight, values: &self.values });
        } else {
            self.entries().for_each(|(i, j, value)| block[j * self.rows + i] += weight * value);
        }
    }

    /// `Tr(self† block)` for a dense block stored column by column.
    pub(crate) fn overlap(&self, block: &[Complex64]) -> Complex64 {
        if self.is_dense() {
            // Summing in pieces keeps round-off from growing with the whole size.
            let (arch, pieces) = (Arch::new(), self.values.chunks(1024).zip(block.chunks(1024)));
            pieces.map(|(left, right)| arch.dispatch(InnerProduct { left, right })).sum()
        } else {
            self.entries().map(|(i, j, value)| value.conj() * block[j * self.rows + i]).sum()
        }
    }

    /// Sets `product` to `self * block`, both dense and stored column by column.
    pub(crate) fn multiply(&self, block: &[Complex64], product: &mut [Complex64]) {
        if self.is_dense() {
            let columns = block.len() / self.columns;
            return matmul(
                MatMut::from_column_major_slice_mut(product, self.rows, columns),
                Accum::Replace,
                MatRef::from_column_major_slice(&self.values, self.rows, self.columns),
                MatRef::from_column_major_slice(block, self.columns, columns),
                ONE,
                Par::Seq,
            );
        }
        for (column, product) in block.chunks(self.columns).zip(product.chunks_mut(self.rows)) {
            for (i, sum) in product.iter_mut().enumerate() {
                *sum = self.row(i).map(|(j, at)| self.values[at] * column[j]).sum();
            }
        }
    }

    /// A weighted sum of one or more matrices of one shape.
    pub(crate) fn combination<'a>(terms: impl Iterator<Item = (Complex64, &'a Self)> + Clone) -> Self {
        let (rows, columns) = terms.clone().next().expect("at least one term").1.shape();
        if terms.clone().any(|(_, matrix)| matrix.is_dense()) {
            let mut values = vec![ZERO; rows * columns];
            terms.for_each(|(weight, matrix)| matrix.add_to(weight, &mut values));
            return Self::dense(rows, columns, values).compact();
        }
        let entries = terms.flat_map(|(weight, matrix)| matrix.entries().map(move |(i, j, v)| (i, j, weight * v)));
        Self::sparse(rows, columns, entries.collect())
    }

    pub(crate) fn product(&self, right: &Self) -> Self {
        if self.is_dense() || right.is_dense() {
            let mut block = vec![ZERO; right.rows * right.columns];
            right.add_to(ONE, &mut block);
            let mut values = vec![ZERO; self.rows * right.columns];
            self.multiply(&block, &mut values);
            return Self::dense(self.rows, right.columns, values).compact();
        }
        let entries =
            self.entries().flat_map(|(i, k, a)| right.row(k).map(move |(j, at)| (i, j, a * right.values[at])));
        Self::sparse(self.rows, right.columns, entries.collect())
    }

    pub(crate) fn conjugate_transpose(&self) -> Self {
        if self.is_dense() {
            Self::dense(self.columns, self.rows, self.entries().map(|entry| entry.2.conj()).collect())
        } else {
            Self::sparse(self.columns, self.rows, self.entries().map(|(i, j, v)| (j, i, v.conj())).collect())
        }
    }

    pub(crate) fn transpose(&self) -> Self {
        Self::sparse(self.columns, self.rows, self.entries().map(|(i, j, value)| (j, i, value)).collect())
    }

    pub(crate) fn kron(&self, right: &Self) -> Result<Self> {
        let (rows, columns) = (self.rows.saturating_mul(right.rows), self.columns.saturating_mul(right.columns));
        check_shape(rows, columns)?;
        let mut entries = super::try_with_capacity(self.values.len() * right.values.len())?;
        for (i, j, a) in self.entries() {
            entries.extend(right.entries().map(|(k, l, b)| (i * right.rows + k, j * right.columns + l, a * b)));
        }
        Self::sparse(rows, columns, entries).finite()
    }
}

struct AddScaled<'a> {
    sums: &'a mut [Complex64],
    weight: Complex64,
    values: &'a [Complex64],
}

impl WithSimd for AddScaled<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let ((sums, last_sums), (values, last_values)) = (S::as_mut_simd_c64s(self.sums), S::as_simd_c64s(self.values));
        let weight = simd.splat_c64s(self.weight);
        for (sum, &value) in sums.iter_mut().zip(values) {
            *sum = simd.mul_add_e_c64s(weight, value, *sum);
        }
        last_sums.iter_mut().zip(last_values).for_each(|(sum, value)| *sum += self.weight * value);
    }
}

/// Σ left* right.
struct InnerProduct<'a> {
    left: &'a [Complex64],
    right: &'a [Complex64],
}

impl WithSimd for InnerProduct<'_> {
    type Output = Complex64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Complex64 {
        let ((left, last_left), (right, last_right)) = (S::as_simd_c64s(self.left), S::as_simd_c64s(self.right));
        let mut sum = simd.splat_c64s(ZERO);
        for (&a, &b) in left.iter().zip(right) {
            sum = simd.add_c64s(sum, simd.conj_mul_e_c64s(a, b));
        }
        simd.reduce_sum_c64s(sum) + last_left.iter().zip(last_right).map(|(a, b)| a.conj() * b).sum::<Complex64>()
    }
}

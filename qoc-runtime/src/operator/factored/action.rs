//! What an operator does to dense blocks, which are stored column by column.

use num_complex::Complex64;

use super::local::LocalOperator;
use super::sum::FactoredOperator;
use crate::operator::matrix::{ONE, ZERO, add_scaled, inner_product};

/// The most rows that a local operator's entry is applied to at a time, so that the next entry finds them in the cache.
const MAX_RUN: usize = 512;

/// A run that is shorter than this is not worth a vector loop.
const SHORT_RUN: usize = 8;

impl FactoredOperator {
    /// Visits a summand's entries in the whole space, each with its position in a square, column-major block.
    fn for_each_entry(
        &self,
        LocalOperator { support, block }: &LocalOperator,
        mut visit: impl FnMut(usize, Complex64),
    ) {
        let dimension = self.dimension;
        let others = support.complement(self.dimension);
        for (i, j, value) in block.entries() {
            let corner = support.offset(j) * dimension + support.offset(i);
            others.offsets().for_each(|base| visit(corner + base * (dimension + 1), value));
        }
    }

    /// Adds `weight * self` to a square block.
    pub(crate) fn add_to(&self, weight: Complex64, square: &mut [Complex64]) {
        for summand in self.summands() {
            if summand.block.rows() == self.dimension {
                summand.block.add_to(weight, 0, square);
            } else {
                self.for_each_entry(summand, |at, value| square[at] += weight * value);
            }
        }
    }

    /// `Tr(self† square)`.
    pub(crate) fn overlap(&self, square: &[Complex64]) -> Complex64 {
        let mut sum = ZERO;
        for summand in self.summands() {
            if summand.block.rows() == self.dimension {
                sum += summand.block.overlap(0, square);
            } else {
                self.for_each_entry(summand, |at, value| sum += value.conj() * square[at]);
            }
        }
        sum
    }

    /// Visits each summand's contribution to the diagonal, in runs of consecutive rows, each with its first row.
    ///
    /// The operator must be diagonal.
    #[inline]
    pub(crate) fn for_each_diagonal_run(&self, mut visit: impl FnMut(usize, &[Complex64])) {
        for LocalOperator { support, block } in self.summands() {
            if block.rows() == self.dimension {
                block.for_each_diagonal_run(&mut visit);
                continue;
            }
            // An entry repeats for as many rows as the stride of its fastest digit.
            let stride = support.digits().next().map_or(self.dimension, |digit| digit.0);
            let mut repeated = [ZERO; 64];
            let others = support.complement(self.dimension).without_first(stride);
            if stride == 1 && support.digits().count() == 1 {
                others.offsets().for_each(|base| block.for_each_diagonal_run(|row, values| visit(base + row, values)));
                continue;
            }
            for (i, _, value) in block.entries() {
                repeated[..stride.min(64)].fill(value);
                for first in others.offsets().map(|base| base + support.offset(i)) {
                    for start in (0..stride).step_by(repeated.len()) {
                        visit(first + start, &repeated[..repeated.len().min(stride - start)]);
                    }
                }
            }
        }
    }

    /// Whether every summand leaves some tensor factor alone.
    pub(crate) fn is_local(&self) -> bool {
        self.summands().iter().all(|summand| summand.block.rows() < self.dimension)
    }

    /// Sets `product` to `self * columns`.
    pub(crate) fn multiply(&self, columns: &[Complex64], product: &mut [Complex64]) {
        product.fill(ZERO);
        for summand in self.summands() {
            if summand.block.rows() == self.dimension {
                summand.block.add_product(columns, product);
            } else {
                summand.add_product(ONE, columns, product);
            }
        }
    }

    /// Adds `weight * self * columns` to `sums`. It is slow unless the operator [is local](Self::is_local).
    pub(crate) fn add_product(&self, weight: Complex64, columns: &[Complex64], sums: &mut [Complex64]) {
        self.summands().iter().for_each(|summand| summand.add_product(weight, columns, sums));
    }

    /// `Tr(columns† self columns)`. It is slow unless the operator [is local](Self::is_local).
    pub(crate) fn expectation(&self, columns: &[Complex64]) -> Complex64 {
        let mut total = ZERO;
        for summand in self.summands() {
            summand.for_each_run(columns.len(), |value, [to, from], bases, len| {
                let mut sum = ZERO;
                for base in bases {
                    let (left, right) = (&columns[base + to..][..len], &columns[base + from..][..len]);
                    sum += if len < SHORT_RUN {
                        left.iter().zip(right).map(|(a, b)| a.conj() * b).sum()
                    } else {
                        inner_product(left, right)
                    };
                }
                total += value * sum;
            });
        }
        total
    }
}

impl LocalOperator {
    fn add_product(&self, weight: Complex64, columns: &[Complex64], sums: &mut [Complex64]) {
        self.for_each_run(columns.len(), |value, [to, from], bases, len| {
            let value = weight * value;
            for base in bases {
                let (sums, values) = (&mut sums[base + to..][..len], &columns[base + from..][..len]);
                if len < SHORT_RUN {
                    sums.iter_mut().zip(values).for_each(|(sum, other)| *sum += value * other);
                } else {
                    add_scaled(sums, value, values);
                }
            }
        });
    }

    /// Visits the entries as they act on some columns with `len` numbers in all.
    ///
    /// Each call has a value, the offsets of its row and its column, some bases and a length. For each base, the value
    /// takes that many numbers from the base plus the column's offset to the base plus the row's.
    fn for_each_run(&self, len: usize, mut visit: impl FnMut(Complex64, [usize; 2], &[usize], usize)) {
        if len == 0 {
            return;
        }
        let Self { support, block } = self;
        let stride = support.digits().next().map_or(len, |digit| digit.0);
        let others = support.complement(len).without_first(stride);
        let mut bases = [0; MAX_RUN];
        let bases_at_a_time = (MAX_RUN / stride).max(1);
        for first in (0..others.size()).step_by(bases_at_a_time) {
            let bases = &mut bases[..bases_at_a_time.min(others.size() - first)];
            others.fill_offsets(first, bases);
            for start in (0..stride).step_by(MAX_RUN) {
                for (i, j, value) in block.entries() {
                    let offsets = [start + support.offset(i), start + support.offset(j)];
                    visit(value, offsets, bases, MAX_RUN.min(stride - start));
                }
            }
        }
    }
}

//! The Cholesky factor L of a sparse positive definite matrix, with each row stored from its first entry to the diagonal.
//!
//! No entry of L falls outside that. The damping is diagonal and a pulse's roughness is banded, so the rows are short.

use crate::allocation::try_zeros;
use crate::cost::SymmetricEntry;
use crate::error::Result;

pub(super) struct Skyline {
    /// Where each row begins in `values`, and then where the last one ends.
    starts: Vec<usize>,
    values: Vec<f64>,
}

impl Skyline {
    /// Factorises the sum of some entries. It gives nothing if round-off has left that not positive definite.
    pub(super) fn factorise(size: usize, entries: &[SymmetricEntry]) -> Result<Option<Self>> {
        let mut starts = vec![1; size + 1];
        entries.iter().for_each(|&(i, j, _)| starts[i.max(j) + 1] = starts[i.max(j) + 1].max(i.abs_diff(j) + 1));
        starts[0] = 0;
        (0..size).for_each(|row| starts[row + 1] += starts[row]);
        let mut factor = Self { values: try_zeros(starts[size])?, starts };
        for &(i, j, value) in entries {
            let at = factor.position(i.max(j), i.min(j));
            factor.values[at] += value;
        }
        for row in 0..size {
            for column in factor.first(row)..=row {
                let shared = factor.first(row).max(factor.first(column))..column;
                let known: f64 = shared.map(|k| factor.get(row, k) * factor.get(column, k)).sum();
                let (rest, at) = (factor.get(row, column) - known, factor.position(row, column));
                factor.values[at] = if column < row { rest / factor.get(column, column) } else { rest.sqrt() };
            }
            if !factor.get(row, row).is_normal() {
                return Ok(None);
            }
        }
        Ok(Some(factor))
    }

    pub(super) fn size(&self) -> usize {
        self.starts.len() - 1
    }

    fn first(&self, row: usize) -> usize {
        row + 1 + self.starts[row] - self.starts[row + 1]
    }

    fn position(&self, row: usize, column: usize) -> usize {
        self.starts[row + 1] - 1 - (row - column)
    }

    pub(super) fn get(&self, row: usize, column: usize) -> f64 {
        self.values[self.position(row, column)]
    }

    /// The columns and values of a row's entries that are left of the diagonal and not zero.
    pub(super) fn before_diagonal(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        (self.first(row)..row).map(move |column| (column, self.get(row, column))).filter(|entry| entry.1 != 0.0)
    }

    /// Multiplies by the inverse of L.
    pub(super) fn solve(&self, vector: &mut [f64]) {
        for row in 0..self.size() {
            let known: f64 = self.before_diagonal(row).map(|(column, value)| value * vector[column]).sum();
            vector[row] = (vector[row] - known) / self.get(row, row);
        }
    }

    /// Multiplies by the inverse of Lᵀ.
    pub(super) fn solve_transposed(&self, vector: &mut [f64]) {
        for row in (0..self.size()).rev() {
            vector[row] /= self.get(row, row);
            self.before_diagonal(row).for_each(|(column, value)| vector[column] -= value * vector[row]);
        }
    }
}

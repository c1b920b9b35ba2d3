//! How the matrices that multiply a density matrix are stored.
//!
//! Vectors run down the columns of ρ. So a sparse matrix on the left is stored by diagonals, each of which multiplies a
//! shifted column. One on the right is stored by columns, since each of its entries multiplies a whole column of ρ.

use std::collections::BTreeSet;

use num_complex::Complex64;

use super::layout::Layout;
use crate::allocation::try_zeros;
use crate::error::Result;
use crate::operator::Matrix;

/// A matrix, or its adjoint.
#[derive(Clone, Copy)]
pub(super) struct Oriented<'a> {
    pub(super) matrix: &'a Matrix,
    pub(super) is_adjoint: bool,
}

impl Oriented<'_> {
    pub(super) fn adjoint(self) -> Self {
        Self { is_adjoint: !self.is_adjoint, ..self }
    }

    /// The row and the column of each stored value, with the value's index.
    fn positions(self) -> impl Iterator<Item = (usize, usize, usize)> {
        let of_row =
            move |i| self.matrix.row(i).map(move |(j, at)| if self.is_adjoint { (j, i, at) } else { (i, j, at) });
        (0..self.matrix.rows()).flat_map(of_row)
    }
}

/// Which entries are stored, and in what order.
pub(super) enum MatrixPattern {
    /// Each diagonal's column minus its row. A diagonal has a value for each row, and the padding of a column.
    Diagonals(Vec<isize>),
    /// The index of each column's first value, and the row of each value.
    Columns { starts: Vec<usize>, rows: Vec<usize> },
    /// Every entry, column by column.
    Dense,
}

impl MatrixPattern {
    pub(super) fn diagonals<'a>(matrices: impl Iterator<Item = Oriented<'a>>) -> Self {
        let mut offsets = BTreeSet::new();
        offsets.extend(matrices.flat_map(Oriented::positions).map(|(i, j, _)| j as isize - i as isize));
        Self::Diagonals(offsets.into_iter().collect())
    }

    pub(super) fn columns<'a>(side: usize, matrices: impl Iterator<Item = Oriented<'a>>) -> Self {
        let mut entries: Vec<_> = matrices.flat_map(Oriented::positions).map(|(i, j, _)| (j, i)).collect();
        entries.sort_unstable();
        entries.dedup();
        let starts = (0..=side).map(|column| entries.partition_point(|entry| entry.0 < column)).collect();
        Self::Columns { starts, rows: entries.into_iter().map(|entry| entry.1).collect() }
    }

    /// The mean number of entries that it stores for a row or a column.
    pub(super) fn width(&self, side: usize) -> f64 {
        match self {
            Self::Diagonals(offsets) => offsets.len() as f64,
            Self::Columns { rows, .. } => rows.len() as f64 / side as f64,
            Self::Dense => side as f64,
        }
    }
}

/// A matrix's place in a list of numbers, where its real parts are followed by its imaginary parts.
pub(super) struct PlacedMatrix {
    pub(super) pattern: MatrixPattern,
    layout: Layout,
    start: usize,
    len: usize,
}

impl PlacedMatrix {
    /// Puts it at the end of a list that so far has `list_len` numbers, and adds its own to those.
    pub(super) fn new(pattern: MatrixPattern, layout: Layout, list_len: &mut usize) -> Self {
        let len = match &pattern {
            MatrixPattern::Diagonals(offsets) => offsets.len() * layout.height,
            MatrixPattern::Columns { rows, .. } => rows.len(),
            MatrixPattern::Dense => layout.side * layout.side,
        };
        let start = std::mem::replace(list_len, *list_len + 2 * len);
        Self { pattern, layout, start, len }
    }

    pub(super) fn is_dense(&self) -> bool {
        matches!(self.pattern, MatrixPattern::Dense)
    }

    /// The index in the list of the real (0) or the imaginary (1) part of its first value.
    pub(super) fn start(&self, part: usize) -> usize {
        self.start + part * self.len
    }

    pub(super) fn planes<'a>(&self, list: &'a [f64]) -> [&'a [f64]; 2] {
        list[self.start..][..2 * self.len].split_at(self.len).into()
    }

    pub(super) fn planes_mut<'a>(&self, list: &'a mut [f64]) -> [&'a mut [f64]; 2] {
        list[self.start..][..2 * self.len].split_at_mut(self.len).into()
    }

    /// The index in a plane of an entry that is in the pattern.
    pub(super) fn place(&self, i: usize, j: usize) -> usize {
        match &self.pattern {
            MatrixPattern::Diagonals(offsets) => {
                offsets.partition_point(|&offset| offset < j as isize - i as isize) * self.layout.height + i
            }
            MatrixPattern::Columns { starts, rows } => {
                starts[j] + rows[starts[j]..starts[j + 1]].partition_point(|&row| row < i)
            }
            MatrixPattern::Dense => j * self.layout.side + i,
        }
    }

    /// Where each of a matrix's stored values goes.
    pub(super) fn places(&self, matrix: Oriented<'_>) -> Result<Places> {
        let mut indices = try_zeros(matrix.matrix.values().len())?;
        matrix.positions().for_each(|(i, j, at)| indices[at] = self.place(i, j) as u32);
        Ok(Places { indices, is_conjugated: matrix.is_adjoint })
    }

    pub(super) fn bytes(&self) -> usize {
        match &self.pattern {
            MatrixPattern::Diagonals(offsets) => size_of_val(&offsets[..]),
            MatrixPattern::Columns { starts, rows } => size_of_val(&starts[..]) + size_of_val(&rows[..]),
            MatrixPattern::Dense => 0,
        }
    }
}

/// The index in a factor's planes of each value of one matrix.
pub(super) struct Places {
    indices: Vec<u32>,
    is_conjugated: bool,
}

impl Places {
    fn entries(&self, matrix: &Matrix) -> impl Iterator<Item = (usize, Complex64)> {
        let values = matrix.values().iter().map(|&value| if self.is_conjugated { value.conj() } else { value });
        self.indices.iter().map(|&index| index as usize).zip(values)
    }

    /// Adds a multiple of the matrix to the planes.
    pub(super) fn add(&self, weight: Complex64, matrix: &Matrix, [re, im]: [&mut [f64]; 2]) {
        for (index, value) in self.entries(matrix) {
            let value = weight * value;
            re[index] += value.re;
            im[index] += value.im;
        }
    }

    /// The sum of the matrix's entries times the numbers in the same places.
    pub(super) fn contract(&self, matrix: &Matrix, [re, im]: [&[f64]; 2]) -> Complex64 {
        self.entries(matrix).map(|(index, value)| value * Complex64::new(re[index], im[index])).sum()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.indices[..])
    }
}

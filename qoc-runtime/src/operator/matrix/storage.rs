//! A matrix in dense or in compressed sparse row (CSR) storage.
//!
//! For CSR, see Saad, *Iterative Methods for Sparse Linear Systems*, 2nd edition, SIAM (2003).

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ShapeBuilder};
use num_complex::Complex64;

use super::vectors::{ONE, ZERO};
use crate::allocation::{try_collect, try_with_capacity, try_zeros};
use crate::error::{Result, ensure, error};

/// The most rows or columns that a matrix may have.
pub(crate) const MAX_DIMENSION: usize = 1 << 28;

/// A sparse matrix with more rows than this for each value does not store where each row starts.
const MAX_ROWS_FOR_A_VALUE: usize = 64;

/// A row, a column and the value there.
pub(crate) type Entry = (usize, usize, Complex64);

pub(crate) struct Matrix {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// Column by column when dense, row by row when sparse.
    pub(super) values: Vec<Complex64>,
    sparse: Option<SparseRows>,
    /// Where the matrix came from, for messages.
    name: Option<String>,
}

struct SparseRows {
    index: RowIndex,
    /// The column of each value. They increase within a row.
    columns: Vec<u32>,
}

/// How the values of one row are found.
enum RowIndex {
    /// The position of each row's first value, and then the number of values.
    Starts(Vec<usize>),
    /// The row of each value. This is for a matrix that is nearly all empty rows, such as a basis state of many qubits,
    /// whose starts would take half as much memory as the dense vector.
    OfEachValue(Vec<u32>),
}

impl RowIndex {
    /// Takes entries that are sorted by row.
    fn new(rows: usize, entries: &[Entry]) -> Result<Self> {
        if rows / MAX_ROWS_FOR_A_VALUE > entries.len() {
            return try_collect(entries.len(), entries.iter().map(|entry| entry.0 as u32)).map(Self::OfEachValue);
        }
        let mut starts = try_zeros(rows + 1)?;
        for &(row, ..) in entries {
            starts[row + 1] += 1;
        }
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }
        Ok(Self::Starts(starts))
    }

    /// The positions of a row's values.
    #[inline]
    fn positions(&self, row: usize) -> Range<usize> {
        match self {
            Self::Starts(starts) => starts[row]..starts[row + 1],
            Self::OfEachValue(rows) => {
                rows.partition_point(|&other| (other as usize) < row)
                    ..rows.partition_point(|&other| other as usize <= row)
            }
        }
    }
}

pub(crate) fn check_shape(rows: usize, columns: usize) -> Result<()> {
    ensure!(rows > 0 && columns > 0, Shape, "a {rows} × {columns} matrix is empty");
    ensure!(
        rows.max(columns) <= MAX_DIMENSION,
        TooLarge,
        "a {rows} × {columns} matrix is past the limit of {MAX_DIMENSION} rows or columns"
    );
    Ok(())
}

impl Matrix {
    fn new(rows: usize, columns: usize, values: Vec<Complex64>, sparse: Option<SparseRows>) -> Self {
        Self { rows, columns, values, sparse, name: None }
    }

    /// Takes the values column by column.
    pub(crate) fn dense(rows: usize, columns: usize, values: Vec<Complex64>) -> Self {
        debug_assert_eq!(values.len(), rows * columns);
        Self::new(rows, columns, values, None)
    }

    /// Takes entries within the shape, in any order, and adds up those that repeat.
    pub(crate) fn sparse(rows: usize, columns: usize, mut entries: Vec<Entry>) -> Result<Self> {
        if !entries.is_sorted_by_key(|&(row, column, _)| (row, column)) {
            // The sort allocates this much, and would abort if it could not. Trying first turns that into an error.
            drop(std::hint::black_box(try_with_capacity::<Entry>(entries.len() / 2)?));
            entries.sort_by_key(|&(row, column, _)| (row, column));
        }
        entries.dedup_by(|next, kept| {
            let repeats = (next.0, next.1) == (kept.0, kept.1);
            if repeats {
                kept.2 += next.2;
            }
            repeats
        });
        entries.retain(|entry| entry.2 != ZERO);
        let pattern = SparseRows {
            index: RowIndex::new(rows, &entries)?,
            columns: try_collect(entries.len(), entries.iter().map(|entry| entry.1 as u32))?,
        };
        Ok(Self::new(rows, columns, try_collect(entries.len(), entries.iter().map(|entry| entry.2))?, Some(pattern)))
    }

    pub(crate) fn identity(dimension: usize) -> Result<Self> {
        check_shape(dimension, dimension)?;
        Self::sparse(dimension, dimension, try_collect(dimension, (0..dimension).map(|i| (i, i, ONE)))?)
    }

    /// A sparse matrix from a user's entries, which must be finite and lie within the shape.
    pub(crate) fn from_entries(rows: usize, columns: usize, entries: Vec<Entry>) -> Result<Self> {
        check_shape(rows, columns)?;
        for &(row, column, _) in &entries {
            ensure!(
                row < rows && column < columns,
                Shape,
                "entry [{row}, {column}] lies outside a {rows} × {columns} matrix"
            );
        }
        Self::sparse(rows, columns, entries)?.finite()
    }

    /// A matrix from a user's array, which must be finite and not empty.
    pub(crate) fn from_array<T: Copy + Into<Complex64>>(array: ArrayView2<'_, T>) -> Result<Self> {
        let (rows, columns) = array.dim();
        check_shape(rows, columns)?;
        let mut values = try_zeros(rows * columns)?;
        for (value, &given) in values.iter_mut().zip(array.t()) {
            *value = given.into();
        }
        Self::dense(rows, columns, values).compact()?.finite()
    }

    /// Converts a dense matrix to sparse storage if at least half of its entries are zero.
    pub(crate) fn compact(self) -> Result<Self> {
        let nonzeros = self.values.iter().filter(|&&value| value != ZERO).count();
        if self.is_dense() && 2 * nonzeros <= self.values.len() {
            Self::sparse(
                self.rows,
                self.columns,
                try_collect(nonzeros, self.entries().filter(|entry| entry.2 != ZERO))?,
            )
        } else {
            Ok(self)
        }
    }

    pub(crate) fn finite(self) -> Result<Self> {
        let bad = self.entries().find(|entry| !entry.2.is_finite());
        match bad {
            Some((row, column, value)) => Err(error!(NotFinite, "entry [{row}, {column}] is {value}")),
            None => Ok(self),
        }
    }

    #[cfg(feature = "files")]
    pub(crate) fn named(mut self, name: String) -> Self {
        self.name = Some(name);
        self
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    pub(crate) fn is_dense(&self) -> bool {
        self.sparse.is_none()
    }

    pub(crate) fn values(&self) -> &[Complex64] {
        &self.values
    }

    /// The column of each value stored in a row, with its index in [`values`](Self::values).
    #[inline]
    pub(crate) fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, usize)> {
        let stored = self.sparse.as_ref().map_or(0..self.columns, |sparse| sparse.index.positions(row));
        stored.map(move |k| match &self.sparse {
            Some(sparse) => (sparse.columns[k] as usize, k),
            None => (k, k * self.rows + row),
        })
    }

    /// The rows that may have values, in order.
    #[inline]
    pub(super) fn occupied_rows(&self) -> impl Iterator<Item = usize> {
        let (every_row, listed) = match &self.sparse {
            Some(SparseRows { index: RowIndex::OfEachValue(rows), .. }) => (0..0, &rows[..]),
            _ => (0..self.rows, &[][..]),
        };
        every_row.chain(listed.chunk_by(u32::eq).map(|alike| alike[0] as usize))
    }

    /// For a diagonal matrix, visits the values in runs of consecutive rows, each with its first row.
    #[inline]
    pub(crate) fn for_each_diagonal_run(&self, mut visit: impl FnMut(usize, &[Complex64])) {
        let Some(SparseRows { columns, .. }) = &self.sparse else {
            return (0..self.rows).for_each(|row| visit(row, &[self.get(row, row)]));
        };
        let mut first = 0;
        while first < columns.len() {
            // The columns increase, so the run goes on for as long as they increase no faster than the positions.
            let is_in_run = |len: usize| columns.get(first + len - 1) == Some(&(columns[first] + len as u32 - 1));
            let mut len = 1;
            while is_in_run(2 * len) {
                len *= 2;
            }
            visit(columns[first] as usize, &self.values[first..][..len]);
            first += len;
        }
    }

    /// The stored entries, row by row.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.occupied_rows().flat_map(move |i| self.row(i).map(move |(j, at)| (i, j, self.values[at])))
    }

    pub(crate) fn get(&self, row: usize, column: usize) -> Complex64 {
        let Some(sparse) = &self.sparse else {
            return self.values[column * self.rows + row];
        };
        let positions = sparse.index.positions(row);
        let found = sparse.columns[positions.clone()].binary_search(&(column as u32));
        found.map_or(ZERO, |k| self.values[positions.start + k])
    }

    pub(crate) fn is_identity(&self) -> bool {
        let nonzeros = self.entries().filter(|entry| entry.2 != ZERO);
        self.rows() == self.columns() && nonzeros.eq((0..self.rows()).map(|row| (row, row, ONE)))
    }

    /// The Frobenius norm.
    pub(crate) fn norm(&self) -> f64 {
        self.values.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt()
    }

    pub(crate) fn to_array(&self) -> Result<Array2<Complex64>> {
        let mut values = try_zeros(self.rows * self.columns)?;
        self.add_to(ONE, 0, &mut values);
        Ok(Array2::from_shape_vec(self.shape().f(), values).expect("one value for each entry"))
    }
}

//! The archives that `scipy.sparse.save_npz` writes.

use std::io::{Read, Seek};

use ndarray::ArrayD;
use num_complex::Complex64;

use super::archive::Archive;
use super::npy::Npy;
use crate::error::{Result, ensure, error};
use crate::operator::{Entry, Matrix, check_shape};

pub(super) fn read(mut archive: Archive<impl Read + Seek>) -> Result<Matrix> {
    let format = archive.member("format", Npy::text)?;
    let shape = archive.indices("shape")?;
    let (rows, columns) = match shape[..] {
        [rows] => (rows, 1),
        [rows, columns] => (rows, columns),
        _ => return Err(error!(Shape, "has shape {shape:?}, but should be a vector or a matrix")),
    };
    check_shape(rows, columns)?;
    let data = archive.array("data", Npy::numbers)?;
    let transposed = |entries: Vec<Entry>| entries.into_iter().map(|(i, j, value)| (j, i, value)).collect();
    let entries = match (format.as_str(), shape.len()) {
        // SciPy keeps a vector as one row.
        ("csr", 1) => transposed(archive.compressed(&data, 1)?),
        ("csr" | "bsr", 2) => archive.compressed(&data, rows)?,
        ("csc", 2) => transposed(archive.compressed(&data, columns)?),
        ("coo", _) => archive.coordinates(&data, shape.len())?,
        ("dia", 2) => archive.diagonals(&data, rows, columns)?,
        _ => return Err(error!(File, "has the unknown sparse format `{format}` for shape {shape:?}")),
    };
    Matrix::from_entries(rows, columns, entries)
}

impl<R: Read + Seek> Archive<R> {
    /// Reads compressed sparse rows, whose items are numbers (CSR) or blocks (BSR).
    fn compressed(&mut self, data: &ArrayD<Complex64>, rows: usize) -> Result<Vec<Entry>> {
        let starts = self.indices("indptr")?;
        let columns = self.indices("indices")?;
        let (stored, height, width) = match *data.shape() {
            [stored] => (stored, 1, 1),
            [stored, height, width] if height > 0 && width > 0 => (stored, height, width),
            ref shape => return Err(error!(File, "`data` has shape {shape:?}")),
        };
        ensure!(columns.len() == stored, File, "`indices` has {} items, but `data` has {stored}", columns.len());
        ensure!(
            starts.len() == rows / height + 1 && rows.is_multiple_of(height),
            File,
            "`indptr` has {} items, which does not fit the shape",
            starts.len()
        );
        ensure!(
            starts[0] == 0 && starts.is_sorted() && starts[starts.len() - 1] <= stored,
            File,
            "`indptr` does not rise from 0 to at most {stored}"
        );
        let mut entries = Vec::new();
        let mut values = data.iter();
        for (row, span) in starts.windows(2).enumerate() {
            for column in &columns[span[0]..span[1]] {
                let left = column.saturating_mul(width);
                let block = values.by_ref().take(height * width).enumerate();
                entries
                    .extend(block.map(|(k, &value)| (row * height + k / width, left.saturating_add(k % width), value)));
            }
        }
        Ok(entries)
    }

    fn coordinates(&mut self, data: &ArrayD<Complex64>, axes: usize) -> Result<Vec<Entry>> {
        let (rows, columns) = if self.has("coords") {
            let mut rows = self.indices("coords")?;
            let columns = if axes == 1 { vec![0; rows.len()] } else { rows.split_off(rows.len() / 2) };
            (rows, columns)
        } else if axes == 1 {
            (self.indices("col")?, self.indices("row")?)
        } else {
            (self.indices("row")?, self.indices("col")?)
        };
        ensure!(
            data.shape() == [rows.len()] && rows.len() == columns.len(),
            File,
            "`data` has shape {:?}, but there are {} rows and {} columns for it",
            data.shape(),
            rows.len(),
            columns.len()
        );
        Ok(rows.into_iter().zip(columns).zip(data).map(|((i, j), &value)| (i, j, value)).collect())
    }

    /// Reads the diagonal (DIA) format. Item j of a diagonal lies in column j. Items that fall outside the matrix are
    /// padding.
    fn diagonals(&mut self, data: &ArrayD<Complex64>, rows: usize, columns: usize) -> Result<Vec<Entry>> {
        let offsets = self.member("offsets", Npy::integers)?;
        ensure!(
            data.ndim() == 2 && data.shape()[0] == offsets.len(),
            File,
            "`data` has shape {:?}, but there are {} offsets",
            data.shape(),
            offsets.len()
        );
        let mut entries = Vec::new();
        for (diagonal, offset) in data.outer_iter().zip(offsets) {
            for (column, &value) in diagonal.iter().enumerate().take(columns) {
                let row = usize::try_from((column as i64).saturating_sub(offset)).ok().filter(|&row| row < rows);
                entries.extend(row.map(|row| (row, column, value)));
            }
        }
        Ok(entries)
    }
}

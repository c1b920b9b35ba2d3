//! NumPy, SciPy and text files.
//!
//! The readers go by a file's contents and not its name. They take:
//!
//! - `.npy` files in C or Fortran order and either byte order, of booleans, integers, floats of 16 to 64 bits or complex
//!   numbers;
//! - `.npz` archives of one such array, and those of `scipy.sparse.save_npz` in CSR, CSC, COO, DIA or BSR form;
//! - tables of numbers as text, with or without a header. The manual's page on models has the details.

pub(crate) mod archive;
mod npy;
mod sparse;
mod text;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use ndarray::{Array, ArrayD, AsArray, Dimension};
use num_complex::Complex64;

use crate::algebra::{Operator, State};
use crate::atomic::write_atomically;
use crate::error::{Error, Result};
use crate::error::{ensure, error};
use crate::operator::{Matrix, check_shape};

/// Reading text takes several times its size in memory.
const MAX_TEXT_BYTES: u64 = 1 << 28;

/// `f64` or `Complex64`, as the entries of an array that is read or written.
pub trait Element: sealed::Element {}

impl Element for f64 {}
impl Element for Complex64 {}

mod sealed {
    use ndarray::ArrayViewD;
    use ndarray_npy::WriteNpyExt;
    use num_complex::Complex64;

    use crate::error::{Error, Result};

    pub trait Element: Copy {
        fn write(array: ArrayViewD<'_, Self>, bytes: &mut Vec<u8>) -> Result<()>;

        /// Gives `None` if the conversion would lose an imaginary part.
        fn from_complex(value: Complex64) -> Option<Self>;
    }

    impl Element for f64 {
        fn write(array: ArrayViewD<'_, Self>, bytes: &mut Vec<u8>) -> Result<()> {
            array.write_npy(bytes).map_err(Error::from_file)
        }

        fn from_complex(value: Complex64) -> Option<Self> {
            (value.im == 0.0).then_some(value.re)
        }
    }

    impl Element for Complex64 {
        fn write(array: ArrayViewD<'_, Self>, bytes: &mut Vec<u8>) -> Result<()> {
            array.write_npy(bytes).map_err(Error::from_file)
        }

        fn from_complex(value: Complex64) -> Option<Self> {
            Some(value)
        }
    }
}

/// Reads a square matrix.
pub fn read_operator(path: impl AsRef<Path>) -> Result<Operator> {
    let path = path.as_ref();
    Operator::from_matrix(read_matrix(path)?).map_err(|error| error.about(path.display()))
}

/// Reads a matrix as a state's columns. A vector is one column.
pub fn read_state(path: impl AsRef<Path>) -> Result<State> {
    read_matrix(path.as_ref()).map(State::from_matrix)
}

/// Reads an array of finite numbers, such as an `Array2<f64>` of controls.
///
/// A vector read as two-dimensional is one column, and a text file of one row or column can be read as a vector. Complex numbers are read as real only if their
/// imaginary parts are all zero.
pub fn read_array<T: Element, D: Dimension>(path: impl AsRef<Path>) -> Result<Array<T, D>> {
    let path = path.as_ref();
    let read = || {
        let mut array = match open(path, D::NDIM)? {
            Contents::Dense(array) => array,
            Contents::Sparse(matrix) => matrix.to_array()?.into_dyn(),
        };
        if (array.ndim(), D::NDIM) == (1, Some(2)) {
            array.insert_axis_inplace(ndarray::Axis(1));
        }
        for (index, &value) in array.indexed_iter() {
            ensure!(value.is_finite(), NotFinite, "entry {:?} is {}", index.slice(), display(value));
            ensure!(
                T::from_complex(value).is_some(),
                InvalidArgument,
                "entry {:?} is {value}, and not real",
                index.slice()
            );
        }
        let shape = array.shape();
        let axes = D::NDIM.unwrap_or_default();
        let values = array.iter().filter_map(|&value| T::from_complex(value)).collect();
        let converted = ArrayD::from_shape_vec(shape, values).and_then(Array::into_dimensionality);
        converted.map_err(|_| error!(Shape, "has shape {shape:?}, but should be {axes}-dimensional"))
    };
    read().map_err(|error| error.about(path.display()))
}

/// Writes an array, a slice or a `Vec` as a `.npy` file. If that fails, a file that was there stays as it was.
pub fn write_array<'a, T: Element + 'a, D: Dimension>(
    path: impl AsRef<Path>,
    array: impl AsArray<'a, T, D>,
) -> Result<()> {
    let mut bytes = Vec::new();
    T::write(array.into().into_dyn(), &mut bytes)?;
    write_atomically(path.as_ref(), &bytes)
}

fn display(value: Complex64) -> String {
    if value.im == 0.0 { value.re.to_string() } else { value.to_string() }
}

enum Contents {
    Dense(ArrayD<Complex64>),
    Sparse(Matrix),
}

/// Reads a file for a caller that wants so many axes.
fn open(path: &Path, axes: Option<usize>) -> Result<Contents> {
    let file = File::open(path).map_err(Error::from_file)?;
    let mut reader = BufReader::new(file);
    let start = reader.fill_buf().map_err(Error::from_file)?;
    if matches!(start, [b'P', b'K', 0..=8, ..]) {
        let mut archive = archive::Archive::open(reader)?;
        return match &archive.names()[..] {
            _ if archive.has("format") && archive.has("shape") => sparse::read(archive).map(Contents::Sparse),
            [name] => archive.array(name, npy::Npy::numbers).map(Contents::Dense),
            [] => Err(error!(File, "is an archive with no array in it; save a spreadsheet as CSV")),
            names => Err(error!(
                File,
                "holds the {} arrays `{}`; save the one that is wanted by itself",
                names.len(),
                names.join("`, `")
            )),
        };
    }
    if start.iter().zip(npy::MAGIC).all(|(a, b)| a == b) && !start.is_empty() {
        return npy::Npy::open(reader)?.shaped(npy::Npy::numbers).map(Contents::Dense);
    }
    let mut bytes = Vec::new();
    reader.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes).map_err(Error::from_file)?;
    ensure!(bytes.len() as u64 <= MAX_TEXT_BYTES, TooLarge, "is too large to read as text; save it with `numpy.save`");
    let table = text::read(&bytes, axes == Some(1))?;
    let is_vector = matches!((axes, table.dim()), (Some(1) | None, (_, 1)) | (Some(1), (1, _)));
    Ok(Contents::Dense(if is_vector { table.flatten().into_owned().into_dyn() } else { table.into_dyn() }))
}

fn read_matrix(path: &Path) -> Result<Matrix> {
    let read = || match open(path, Some(2))? {
        Contents::Sparse(matrix) => Ok(matrix),
        Contents::Dense(array) => {
            let (rows, columns) = match *array.shape() {
                [] => (1, 1),
                [rows] => (rows, 1),
                [rows, columns] => (rows, columns),
                ref shape => return Err(error!(Shape, "has shape {shape:?}, but should be a vector or a matrix")),
            };
            check_shape(rows, columns)?;
            Matrix::dense(rows, columns, array.t().iter().copied().collect()).compact()?.finite()
        }
    };
    read().map(|matrix| matrix.named(path.display().to_string())).map_err(|error| error.about(path.display()))
}

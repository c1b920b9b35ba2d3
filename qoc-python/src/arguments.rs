//! The constant arguments that Python can give to a step.

use numpy::PyReadonlyArrayDyn;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use qoc_runtime::ndarray::{Array, Dimension};
use qoc_runtime::{Complex64, Operator, Unitary};

use crate::matrices;
use crate::package::{exception, from_package, raise};

/// A constant argument of a class of [`python_steps!`](crate::python_steps).
///
/// It is an `Operator`, a `Unitary`, an `f64`, a `Complex64`, a `usize`, a `bool`, a `String`, an ndarray array of real or
/// complex numbers, or a `Vec`, an array or an `Option` of any of those.
#[diagnostic::on_unimplemented(
    message = "Python cannot give a step a `{Self}`",
    note = "take operators, numbers, arrays or lists of those"
)]
pub trait Argument: Sized + Send + Sync + 'static {
    #[doc(hidden)]
    fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self>;
}

/// Reads the argument with a name.
pub fn argument<T: Argument>(arguments: &Bound<'_, PyDict>, name: &str) -> PyResult<T> {
    T::read(&arguments.as_any().get_item(name)?, name)
}

/// Has a function of the Python side check a value and convert it.
fn checked<'py>(value: &Bound<'py, PyAny>, name: &str, function: &str) -> PyResult<Bound<'py, PyAny>> {
    from_package(value.py(), "_arrays", function)?.call1((value, name))
}

impl Argument for Operator {
    fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        matrices::operator(
            &from_package(value.py(), "_operators", "as_operator")?.call1((value, name))?.getattr("_tree")?,
        )
    }
}

impl Argument for Unitary {
    fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        Self::fixed(&Operator::read(value, name)?).map_err(raise)
    }
}

macro_rules! scalars {
    ($($type:ty: $function:literal),*) => {$(
        impl Argument for $type {
            fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
                checked(value, name, $function)?.extract()
            }
        }
    )*};
}

scalars!(f64: "real", Complex64: "number", usize: "count", bool: "flag", String: "text");

macro_rules! arrays {
    ($($type:ty: $function:literal),*) => {$(
        impl<D: Dimension + 'static> Argument for Array<$type, D> {
            fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
                let array = checked(value, name, $function)?.extract::<PyReadonlyArrayDyn<'_, $type>>()?.as_array().to_owned();
                let message = format!("`{name}` has shape {:?}, but needs {} axes", array.shape(), D::NDIM.unwrap_or(0));
                array.into_dimensionality().map_err(|_| exception("Shape", &message, None))
            }
        }
    )*};
}

arrays!(f64: "reals", Complex64: "complexes");

impl<T: Argument> Argument for Vec<T> {
    fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        let items = checked(value, name, "items")?.try_iter()?;
        items.enumerate().map(|(k, item)| T::read(&item?, &format!("{name}[{k}]"))).collect()
    }
}

impl<T: Argument, const N: usize> Argument for [T; N] {
    fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        let misfit =
            |items: Vec<T>| exception("Shape", &format!("`{name}` has {} items, but needs {N}", items.len()), None);
        Vec::read(value, name)?.try_into().map_err(misfit)
    }
}

impl<T: Argument> Argument for Option<T> {
    fn read(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        (!value.is_none()).then(|| T::read(value, name)).transpose()
    }
}

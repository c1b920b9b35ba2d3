//! The runtime's ready-made steps, and their pulse shapes.

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use qoc_runtime::ndarray::Array2;
use qoc_runtime::steps::{self, Shape, open};
use qoc_runtime::{Amplitude, Complex64, Operator, pulse};

use crate::arguments::argument;
use crate::package::invalid;
use crate::parameters::PythonParameters;
use crate::step::{NativeStep, own};

/// A shape, with the fewest rows that it takes.
fn shape_named(name: &str) -> PyResult<(Shape, usize)> {
    match name {
        "linear" => Ok((Shape::Linear, 2)),
        "spline" => Ok((Shape::Spline, 3)),
        "fourier" => Ok((Shape::Fourier, 1)),
        other => Err(invalid(format!("`shape` must be 'linear', 'spline' or 'fourier', not '{other}'"))),
    }
}

/// The step of some order for a shape, or the piecewise-constant one if there is no shape.
#[pyfunction]
pub(crate) fn ready_made(
    operators: &Bound<'_, PyDict>,
    shape: Option<&str>,
    order: usize,
    is_complex: bool,
) -> PyResult<NativeStep> {
    let constants = (argument(operators, "drift")?, argument(operators, "drives")?, argument(operators, "jumps")?);
    let shape = shape.map(shape_named).transpose()?.map(|(shape, _)| shape);
    Ok(if is_complex { bind::<Complex64>(constants, shape, order) } else { bind::<f64>(constants, shape, order) })
}

fn bind<T: Amplitude>(
    constants: (Operator, Vec<Operator>, Option<Vec<Operator>>),
    shape: Option<Shape>,
    order: usize,
) -> NativeStep
where
    Array2<T>: PythonParameters,
{
    own::<_, Array2<T>>(constants, |(drift, drives, jumps)| match (jumps, shape, order) {
        (None, None, _) => Box::new(steps::piecewise_constant::with(drift, drives)),
        (None, Some(shape), 2) => Box::new(steps::second_order::with(drift, drives, shape)),
        (None, Some(shape), 4) => Box::new(steps::fourth_order::with(drift, drives, shape)),
        (None, Some(shape), _) => Box::new(steps::sixth_order::with(drift, drives, shape)),
        (Some(jumps), None, _) => Box::new(open::piecewise_constant::with(drift, drives, jumps)),
        (Some(jumps), Some(shape), 2) => Box::new(open::second_order::with(drift, drives, jumps, shape)),
        (Some(jumps), Some(shape), 4) => Box::new(open::fourth_order::with(drift, drives, jumps, shape)),
        (Some(jumps), Some(shape), _) => Box::new(open::sixth_order::with(drift, drives, jumps, shape)),
    })
}

/// A shape's value at each of some times, with a column for each column of coefficients.
#[pyfunction]
pub(crate) fn sample<'py>(
    shape: &str,
    coefficients: PyReadonlyArray2<'py, Complex64>,
    times: Vec<f64>,
    duration: f64,
) -> PyResult<Bound<'py, PyArray2<Complex64>>> {
    let ((kind, fewest), table) = (shape_named(shape)?, coefficients.as_array());
    if table.nrows() < fewest || !(duration > 0.0 && times.iter().all(|time| (0.0..=duration).contains(time))) {
        return Err(invalid(format!(
            "the shape '{shape}' needs `controls` of at least {fewest} rows, and times within the grid"
        )));
    }
    let value = |(j, k): (usize, usize)| match kind {
        Shape::Linear => pulse::linear(table.column(k), times[j], duration),
        Shape::Spline => pulse::spline(table.column(k), times[j], duration),
        _ => pulse::fourier(table.column(k), times[j], duration),
    };
    Ok(Array2::from_shape_fn((times.len(), table.ncols()), value).into_pyarray(coefficients.py()))
}

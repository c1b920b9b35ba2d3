//! Builds operators and states from the nested tuples in which the Python side describes them.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use qoc_runtime::{Complex64, Operator, State, Sum, lindblad};

use crate::package::{invalid, raise};

type Entries = Vec<(usize, usize, Complex64)>;

/// The rows, the columns and the entries of a sparse matrix.
fn sparse(description: &Bound<'_, PyAny>) -> PyResult<(usize, usize, Entries)> {
    type Indices<'py> = PyReadonlyArray1<'py, usize>;
    let (height, width, rows, columns, values): (_, _, Indices<'_>, Indices<'_>, PyReadonlyArray1<'_, Complex64>) =
        description.extract()?;
    let places = rows.as_array().into_iter().zip(columns.as_array());
    Ok((height, width, places.zip(values.as_array()).map(|((&row, &column), &value)| (row, column, value)).collect()))
}

pub(crate) fn operator(tree: &Bound<'_, PyAny>) -> PyResult<Operator> {
    let (kind, content): (String, Bound<'_, PyAny>) = tree.extract()?;
    let each = || content.try_iter()?.map(|part| operator(&part?)).collect::<PyResult<Vec<_>>>();
    match kind.as_str() {
        "dense" => Operator::from_array(&content.extract::<PyReadonlyArray2<'_, Complex64>>()?.as_array()),
        "sparse" => sparse(&content).map(|(dimension, _, entries)| Operator::from_entries(dimension, entries))?,
        "identity" => Operator::identity(content.extract()?),
        "adjoint" => Ok(operator(&content)?.adjoint()),
        "product" => each().map(|factors| (&factors[0] * &factors[1]).to_operator())?,
        "kron" => {
            each().map(|factors| factors[1..].iter().try_fold(factors[0].clone(), |left, right| left.kron(right)))?
        }
        "sum" => {
            let mut sum = Sum::zero();
            for (weight, term) in content.extract::<Vec<(Complex64, Bound<'_, PyAny>)>>()? {
                sum += weight * operator(&term)?;
            }
            sum.to_operator()
        }
        other => return Err(invalid(format!("`{other}` describes no operator"))),
    }
    .map_err(raise)
}

pub(crate) fn state(tree: &Bound<'_, PyAny>) -> PyResult<State> {
    let (kind, content): (String, Bound<'_, PyAny>) = tree.extract()?;
    match kind.as_str() {
        "dense" => State::from_array(&content.extract::<PyReadonlyArray2<'_, Complex64>>()?.as_array()),
        "sparse" => sparse(&content).map(|(rows, columns, entries)| State::from_entries(rows, columns, entries))?,
        "map_of" => lindblad::map_of(state(&content)?),
        "process_basis" => lindblad::process_basis(state(&content)?),
        "vectorise" => lindblad::vectorise(&operator(&content)?),
        _ => Ok(operator(tree)?.into()),
    }
    .map_err(raise)
}

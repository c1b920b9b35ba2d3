//! The link to the Python side of the package: its errors, and the classes of a user's module.

use std::ffi::CString;

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

use crate::ready_made::{ready_made, sample};
use crate::step::NativeStep;

macro_rules! sources {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../python/qoc_runtime/", $name, ".py")))),*]
    };
}

/// A user's module carries the package's sources, so that it does not need the package to be installed.
const SOURCES: [(&str, &str); 13] = sources!(
    "__init__",
    "_arrays",
    "_costs",
    "_errors",
    "_operators",
    "_optimise",
    "_problem",
    "_results",
    "_states",
    "jax",
    "lindblad",
    "steps",
    "torch"
);

static PACKAGE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();

/// Something from one of the package's modules.
pub(crate) fn from_package<'py>(py: Python<'py>, module: &str, name: &str) -> PyResult<Bound<'py, PyAny>> {
    let package =
        PACKAGE.get_or_try_init(py, || py.import("qoc_runtime").map(|package| package.into_any().unbind()))?;
    package.bind(py).getattr(module)?.getattr(name)
}

/// An error of the package's own class.
pub(crate) fn exception(kind: &str, message: &str, step: Option<usize>) -> PyErr {
    Python::attach(|py| {
        match from_package(py, "_errors", "Error").and_then(|class| class.call1((message, kind, step))) {
            Ok(exception) => PyErr::from_value(exception),
            Err(error) => error,
        }
    })
}

pub(crate) fn raise(error: qoc_runtime::Error) -> PyErr {
    exception(&format!("{:?}", error.kind()), &error.to_string(), error.step())
}

pub(crate) fn invalid(message: impl AsRef<str>) -> PyErr {
    exception("InvalidArgument", message.as_ref(), None)
}

pub(crate) fn add_functions(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(ready_made, module)?)?;
    module.add_function(wrap_pyfunction!(sample, module)?)
}

/// One class of a user's module.
#[pyclass(frozen)]
pub struct StepClass {
    /// Its name in Python.
    #[pyo3(get)]
    pub name: &'static str,
    /// Its documentation.
    #[pyo3(get)]
    pub doc: &'static str,
    /// The names of its arguments.
    pub arguments: &'static [&'static str],
    /// Makes the step from its arguments by name.
    pub make: fn(&Bound<'_, PyDict>) -> PyResult<NativeStep>,
}

#[pymethods]
impl StepClass {
    #[getter]
    fn arguments(&self) -> Vec<&'static str> {
        self.arguments.to_vec()
    }

    fn make(&self, arguments: &Bound<'_, PyDict>) -> PyResult<NativeStep> {
        (self.make)(arguments)
    }
}

/// Fills a user's module with its classes, and with the package that they work with.
pub fn add_classes<const N: usize>(module: &Bound<'_, PyModule>, classes: [StepClass; N]) -> PyResult<()> {
    let (py, name) = (module.py(), module.name()?);
    let native = PyModule::new(py, "_native")?;
    add_functions(&native)?;
    let loader = PyDict::new(py);
    py.run(&CString::new(include_str!("embedded.py"))?, Some(&loader), None)?;
    let package = loader.as_any().get_item("load")?.call1((&name, SOURCES.to_vec(), native))?;
    PACKAGE.get_or_init(py, || package.clone().unbind());
    module.add("qoc_runtime", package)?;
    classes
        .into_iter()
        .try_for_each(|class| module.add(class.name, from_package(py, "steps", "_define")?.call1((class, &name))?))
}

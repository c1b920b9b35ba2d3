//! The Python package `qoc_runtime`, and the macro [`python_steps!`] that offers your own steps to it.
//!
//! The package's interface is in `python/qoc_runtime`, which checks its arguments and passes plain arrays to this crate. A
//! user's module has its own copy of the runtime, so no Rust object ever crosses from one module to another: each step
//! makes the `Engine` that evolves it.

mod arguments;
mod costs;
mod engine;
mod matrices;
mod optimise;
mod package;
mod parameters;
mod ready_made;
mod step;

pub use arguments::Argument;
pub use parameters::PythonParameters;

/// Makes a Python module with a class for each of some [`#[reversible_step]`](qoc_runtime::reversible_step) functions.
///
/// It takes the module's name, which must be that of the library. Then come the classes. Each has its documentation, its
/// name, its constant [arguments](Argument), and the call of `with` that binds them. There, each argument is a reference.
///
/// ```
/// use qoc_runtime::prelude::*;
///
/// #[reversible_step]
/// fn evolve(psi: &mut State, step: Step, #[wrt] u: &[f64], drive: &Operator, limit: f64) {
///     psi.apply(&expm(-I * step.dt * limit * (u[step.index] / limit).tanh() * drive));
/// }
///
/// qoc_python::python_steps! {
///     mod my_steps;
///
///     /// A drive whose amplifier saturates.
///     Saturating(drive: Operator, limit: f64) => evolve::with(drive, *limit);
/// }
/// ```
///
/// In Python, `my_steps.Saturating(drive, limit=0.5)` is then a step like those of `qoc_runtime.steps`. The package is
/// also `my_steps.qoc_runtime`, which works even where it has not been installed.
#[macro_export]
macro_rules! python_steps {
    (
        mod $module:ident;
        $($(#[doc = $doc:literal])* $class:ident($($name:ident: $type:ty),* $(,)?) => $step:expr;)+
    ) => {
        #[$crate::__private::pyo3::pymodule(crate = "::qoc_python::__private::pyo3")]
        fn $module(module: &$crate::__private::Module<'_>) -> $crate::__private::pyo3::PyResult<()> {
            $crate::__private::add_classes(module, [$($crate::__private::StepClass {
                name: stringify!($class),
                doc: concat!($($doc, "\n"),*),
                arguments: &[$(stringify!($name)),*],
                make: |_arguments| {
                    let constants = ($($crate::__private::argument::<$type>(_arguments, stringify!($name))?,)*);
                    Ok($crate::__private::own(constants, |($($name,)*)| ::std::boxed::Box::new($step)))
                },
            }),+])
        }
    };
}

/// What the macro's code calls. It is not part of the API, and changes without notice.
#[doc(hidden)]
pub mod __private {
    pub use pyo3;

    pub use crate::arguments::argument;
    pub use crate::package::{StepClass, add_classes};
    pub use crate::step::own;

    pub type Module<'py> = pyo3::Bound<'py, pyo3::types::PyModule>;
}

#[pyo3::pymodule]
fn _native(module: &__private::Module<'_>) -> pyo3::PyResult<()> {
    package::add_functions(module)
}

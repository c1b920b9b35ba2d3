//! The parameters that Python can give to a step. They cross as the shapes of their parts and one flat list of numbers.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use qoc_runtime::ndarray::{Array1, Array2, Array3};
use qoc_runtime::{Complex64, Cost, Parameters, energy, power_outside_band, roughness};

use crate::package::{invalid, raise};

/// The `#[wrt]` arguments of a class of [`python_steps!`](crate::python_steps).
///
/// There are up to four. Each is an `f64` or a `Complex64`, or a slice or an array of those with up to three axes.
#[diagnostic::on_unimplemented(
    message = "Python cannot give a step the parameters `{Self}`",
    note = "take up to four `#[wrt]` arguments, each a number, a slice, or an ndarray array with up to three axes"
)]
pub trait PythonParameters: Parameters + Send + Sync + 'static {
    /// For each part, its number of axes and whether it is complex.
    #[doc(hidden)]
    fn parts() -> Vec<(usize, bool)>;

    /// It gives nothing if the shapes do not fit the parts.
    #[doc(hidden)]
    fn zeros(shapes: &[Vec<usize>]) -> Option<Self>;

    /// A cost on one part, or on the whole. It gives nothing if that is not a pulse and the cost needs one.
    #[doc(hidden)]
    fn penalty(penalty: Penalty, part: Option<usize>) -> Option<Cost<Self>>;
}

/// A cost on the parameters.
#[derive(Clone, Copy)]
pub enum Penalty {
    Energy,
    Roughness,
    PowerOutsideBand(f64, f64),
}

fn on_a_pulse<P: qoc_runtime::Samples>(penalty: Penalty) -> Option<Cost<P>> {
    Some(match penalty {
        Penalty::Energy => energy(),
        Penalty::Roughness => roughness(),
        Penalty::PowerOutsideBand(lowest, highest) => power_outside_band(lowest, highest),
    })
}

fn on_anything<P: Parameters>(penalty: Penalty) -> Option<Cost<P>> {
    matches!(penalty, Penalty::Energy).then(energy)
}

macro_rules! parts {
    ($number:ty, $is_complex:literal) => {
        parts!($is_complex, $number: [] => <$number>::default(), on_anything);
        parts!($is_complex, Vec<$number>: [len] => vec![Default::default(); len], on_a_pulse);
        parts!($is_complex, Array1<$number>: [len] => Self::default(len), on_a_pulse);
        parts!($is_complex, Array2<$number>: [rows, columns] => Self::default([rows, columns]), on_a_pulse);
        parts!($is_complex, Array3<$number>: [i, j, k] => Self::default([i, j, k]), on_anything);
    };
    ($is_complex:literal, $type:ty: [$($axis:ident),*] => $zeros:expr, $penalty:ident) => {
        #[diagnostic::do_not_recommend]
        impl PythonParameters for $type {
            fn parts() -> Vec<(usize, bool)> {
                vec![(<[&str]>::len(&[$(stringify!($axis)),*]), $is_complex)]
            }

            fn zeros(shapes: &[Vec<usize>]) -> Option<Self> {
                let [shape] = shapes else { return None };
                if let [$($axis),*] = shape[..] { Some($zeros) } else { None }
            }

            fn penalty(penalty: Penalty, part: Option<usize>) -> Option<Cost<Self>> {
                $penalty(penalty).filter(|_| part.unwrap_or(0) == 0)
            }
        }
    };
}

parts!(f64, false);
parts!(Complex64, true);

macro_rules! tuples {
    ($($type:ident $position:tt),*) => {
        #[diagnostic::do_not_recommend]
        impl<$($type: PythonParameters),*> PythonParameters for ($($type,)*) {
            fn parts() -> Vec<(usize, bool)> {
                [$($type::parts()),*].concat()
            }

            fn zeros(shapes: &[Vec<usize>]) -> Option<Self> {
                Some(($($type::zeros(shapes.get($position..=$position)?)?,)*))
            }

            fn penalty(penalty: Penalty, part: Option<usize>) -> Option<Cost<Self>> {
                match part {
                    None => on_anything(penalty),
                    $(Some($position) => Some($type::penalty(penalty, None)?.of_part(|whole: &mut Self| &mut whole.$position)),)*
                    Some(_) => None,
                }
            }
        }
    };
}

tuples!(A 0, B 1);
tuples!(A 0, B 1, C 2);
tuples!(A 0, B 1, C 2, D 3);

/// Parameters as Python sends them.
pub(crate) type SentPoint<'py> = (Vec<Vec<usize>>, PyReadonlyArray1<'py, f64>);

/// A copy of those, which can be used without the interpreter's lock.
pub(crate) struct Point {
    shapes: Vec<Vec<usize>>,
    numbers: Vec<f64>,
}

impl From<SentPoint<'_>> for Point {
    fn from((shapes, numbers): SentPoint<'_>) -> Self {
        Self { shapes, numbers: numbers.as_array().to_vec() }
    }
}

impl Point {
    pub(crate) fn typed<P: PythonParameters>(&self) -> PyResult<P> {
        let zeros = P::zeros(&self.shapes)
            .ok_or_else(|| invalid(format!("the controls cannot have the shapes {:?}", self.shapes)))?;
        zeros.with_flat(&self.numbers).map_err(raise)
    }
}

/// A list that reaches Python as a NumPy array.
pub(crate) struct Flat(pub(crate) Vec<f64>);

impl<'py> IntoPyObject<'py> for Flat {
    type Target = PyArray1<f64>;
    type Output = Bound<'py, PyArray1<f64>>;
    type Error = std::convert::Infallible;

    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output, Self::Error> {
        Ok(self.0.into_pyarray(py))
    }
}

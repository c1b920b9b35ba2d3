//! Ready-made steps for H(t) = drift + Σₖ uₖ(t) driveₖ.
//!
//! The parameters are an `Array2` with a column for each drive. If they are complex, each drive C
//! enters as u C + u* C†. Pass `name::with(..)` to [`Problem::new`](crate::Problem::new):
//!
//! ```
//! # use qoc_runtime::{prelude::*, steps::{self, Shape}};
//! let (z, drives) = (Operator::pauli_z(), [Operator::pauli_x()]);
//! let step = steps::fourth_order::with(&z, &drives, Shape::Spline);
//! let mut problem = Problem::new(step, Times::uniform(5.0, 40)?, State::basis(2, 0)?)?
//!     .cost(state_infidelity(State::basis(2, 1)?));
//! problem.gradient(&Array2::from_elem((10, 1), 0.3))?;
//! # Ok::<(), qoc_runtime::Error>(())
//! ```
//!
//! The module [`open`] has the same steps for a density matrix.
//!
//! The integrators are those of the module [`magnus`](crate::magnus). They reach their order where the pulse is smooth
//! within each step, so put a shape's knots on the steps' edges.

mod hamiltonian;
pub mod open;

pub use hamiltonian::Shape;
use hamiltonian::{driven, integrate, require_shape};
use ndarray::Array2;
use qoc_macros::reversible_step;

use crate::algebra::{I, Operator, State, Sum, expm};
use crate::autodiff::{Amplitude, Step};
use crate::magnus::{FOURTH, MIDPOINT, SIXTH};

/// Holds row j of the controls throughout step j. Use `piecewise_constant::with(&drift, &drives)`.
#[reversible_step]
pub fn piecewise_constant<T: Amplitude>(
    k: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
) {
    require_shape(controls.dim(), (step.count, drives.len()));
    let mut h = Sum::from(drift);
    for (i, drive) in drives.iter().enumerate() {
        h += driven(controls[[step.index, i]], drive);
    }
    k.apply(&expm(-I * step.dt * h));
}

/// The midpoint rule, with one exponential. Use `second_order::with(&drift, &drives, shape)`.
#[reversible_step]
pub fn second_order<T: Amplitude>(
    k: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    shape: Shape,
) {
    integrate(k, step, controls, (drift, drives, shape), None, &MIDPOINT);
}

/// Order 4, with two exponentials. Use `fourth_order::with(&drift, &drives, shape)`.
#[reversible_step]
pub fn fourth_order<T: Amplitude>(
    k: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    shape: Shape,
) {
    integrate(k, step, controls, (drift, drives, shape), None, &FOURTH);
}

/// Order 6, with five exponentials. Use `sixth_order::with(&drift, &drives, shape)`.
///
/// One of the five goes a tenth of a step backwards, which magnifies errors under very strong damping.
#[reversible_step]
pub fn sixth_order<T: Amplitude>(
    k: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    shape: Shape,
) {
    integrate(k, step, controls, (drift, drives, shape), None, &SIXTH);
}

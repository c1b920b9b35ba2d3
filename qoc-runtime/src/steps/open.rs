//! Ready-made steps for the Lindblad equation, with H(t) = drift + Σₖ uₖ(t) driveₖ and constant jump operators.
//!
//! They take the same controls and shapes as the closed [`steps`](super). All of the operators have the dimension of the
//! kets, and each jump operator includes the square root of its rate.
//!
//! ```
//! # use qoc_runtime::{lindblad, prelude::*, steps};
//! let (z, drives) = (Operator::pauli_z(), [Operator::pauli_x()]);
//! let jumps = [(0.1 * Operator::lowering(2)?).to_operator()?];
//! let step = steps::open::piecewise_constant::with(&z, &drives, &jumps);
//! let mut problem = Problem::new(step, Times::uniform(5.0, 40)?, lindblad::map_of(State::basis(2, 0)?)?)?
//!     .cost(lindblad::pure_state_infidelity(State::basis(2, 1)?));
//! problem.gradient(&Array2::from_elem((40, 1), 0.3))?;
//! # Ok::<(), qoc_runtime::Error>(())
//! ```

use ndarray::Array2;
use qoc_macros::reversible_step;

use super::hamiltonian::{Shape, driven, integrate, open_generator, require_shape};
use crate::algebra::{Operator, State, Sum, expm};
use crate::autodiff::{Amplitude, Step};
use crate::error::error;
use crate::magnus::{FOURTH, MIDPOINT, SIXTH};
use crate::unwind::throw;

/// Going backwards may magnify round-off by e to this power, which leaves ten digits.
const MAX_LOG_MAGNIFICATION: f64 = 14.0;

/// Holds row j of the controls throughout step j. Use `piecewise_constant::with(&drift, &drives, &jumps)`.
#[reversible_step]
pub fn piecewise_constant<T: Amplitude>(
    rho: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    jumps: &[Operator],
) {
    require_shape(controls.dim(), (step.count, drives.len()));
    let mut h = Sum::from(drift);
    for (i, drive) in drives.iter().enumerate() {
        h += driven(controls[[step.index, i]], drive);
    }
    rho.apply(&expm(step.dt * open_generator(&h, jumps, 1.0)));
}

/// The midpoint rule, with one exponential. Use `second_order::with(&drift, &drives, &jumps, shape)`.
#[reversible_step]
pub fn second_order<T: Amplitude>(
    rho: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    jumps: &[Operator],
    shape: Shape,
) {
    integrate(rho, step, controls, (drift, drives, shape), Some(jumps), &MIDPOINT);
}

/// Order 4, with two exponentials. Use `fourth_order::with(&drift, &drives, &jumps, shape)`.
#[reversible_step]
pub fn fourth_order<T: Amplitude>(
    rho: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    jumps: &[Operator],
    shape: Shape,
) {
    integrate(rho, step, controls, (drift, drives, shape), Some(jumps), &FOURTH);
}

/// Order 6, with five exponentials. Use `sixth_order::with(&drift, &drives, &jumps, shape)`.
///
/// One of the five goes a tenth of a step backwards. It is an error if the damping is so strong that this would magnify
/// round-off a million times.
#[reversible_step]
pub fn sixth_order<T: Amplitude>(
    rho: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    drift: &Operator,
    drives: &[Operator],
    jumps: &[Operator],
    shape: Shape,
) {
    require_weak_damping(step.dt, jumps);
    integrate(rho, step, controls, (drift, drives, shape), Some(jumps), &SIXTH);
}

fn require_weak_damping(dt: f64, jumps: &[Operator]) {
    let backwards = SIXTH.factors.iter().map(|f| -f[0] * dt).fold(0.0, f64::max);
    let fastest_rate =
        |jump: &Operator| jump.0.dissipator(&jump.0.adjoint()).numerical_range().scaled((-1.0).into()).abscissa();
    let log_magnification = backwards * jumps.iter().map(fastest_rate).sum::<f64>();
    if log_magnification > MAX_LOG_MAGNIFICATION {
        throw(error!(
            Numerical,
            "the damping is too strong for `sixth_order`, which goes backwards for part of each step; use \
             `fourth_order`, or at least {:.0} times as many steps",
            (log_magnification / MAX_LOG_MAGNIFICATION).ceil()
        ));
    }
}

//! The step language. Each gradient is checked against finite differences under every schedule.
#![allow(clippy::style, clippy::complexity, clippy::perf, reason = "each way of writing a thing is under test")]

mod arrays;
mod borrows;
mod closures;
mod composition;
mod costs;
mod faithfulness;
mod fallible;
mod hidden_slopes;
mod loans;
mod methods;
mod parameters;
mod physics;
mod scalars;
mod special;
mod statements;
#[path = "../support/mod.rs"]
mod support;
mod unitaries;

use qoc_runtime::prelude::*;

/// Turns a qubit by a complex angle, so that the cost depends on both of its parts.
#[differentiable]
fn turn(k: &mut State, angle: Complex64) {
    let [x, y, z] = support::paulis();
    k.apply(&expm(I * (angle.re * x + angle.im * y + 0.3 * z)));
}

/// Defines a test of a function from four reals and a complex number to a real or complex one.
///
/// The function as written must give the cost too, so the companion cannot be wrong in both passes alike.
macro_rules! cases {
    (|$u:ident, $z:ident, $step:ident| $($name:ident $body:block)*) => {$(
        #[test]
        fn $name() {
            #[differentiable]
            #[allow(unused_variables, unused_braces)]
            fn function($u: &[f64], $z: Complex64, $step: Step) -> Complex64 {
                Complex64::from($body)
            }

            #[reversible_step]
            fn evolve(k: &mut State, step: Step, #[wrt] u: &[f64], #[wrt] z: Complex64) {
                crate::turn(k, function(u, z, step));
            }

            let parameters = (vec![0.31, -0.72, 1.4, 0.55], Complex64::new(0.4, -0.6));
            crate::support::check_qubit(evolve::with(), &parameters);
            crate::assert_same_as_plain_function(evolve::with(), &parameters, |k, step| evolve(k, step, &parameters.0, parameters.1));
        }
    )*};
}
use cases;

#[track_caller]
fn assert_same_as_plain_function<S: qoc_runtime::ReversibleStep>(
    step: S,
    parameters: &S::Parameters,
    plain: impl Fn(&mut State, Step),
) {
    let (mut state, times) = (support::random_state(1, 2, 1), Times::uniform(1.3, 4).unwrap());
    let mut problem = Problem::new(step, times.clone(), &state).unwrap();
    times.steps().for_each(|step| plain(&mut state, step));
    let swept = problem.forward(parameters).unwrap()[0].to_array().unwrap();
    assert!(support::distance(&swept, &state.to_array().unwrap()) < 1e-14);
}

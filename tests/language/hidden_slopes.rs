//! The run-time checks reach every form of step. Each function here is smooth at zero, but the branch that runs there
//! has no derivative.

use qoc_runtime::ErrorKind::CheckFailed;
use qoc_runtime::prelude::*;

use crate::support::{assert_refused, check_qubit, qubit_problem};

/// Defines tests that a step which may fail is right in general, and is refused where `u[0]` is zero.
macro_rules! refused_at_zero {
    (|$u:ident| $($name:ident $body:block)*) => {$(
        #[test]
        fn $name() {
            #[reversible_step]
            #[allow(unused_braces)]
            fn evolve(k: &mut State, #[wrt] $u: &Array1<f64>) -> Result<(), String> {
                let angle: f64 = $body;
                crate::turn(k, Complex64::new(angle, $u[1]));
                Ok(())
            }

            check_qubit(evolve::with(), &array![0.3, 0.8]);
            assert_refused(qubit_problem(evolve::with()).gradient(&array![0.0, 0.8]), CheckFailed, Some(0), "`u[0]`");
        }
    )*};
}

#[differentiable]
fn unless_zero(x: f64) -> Result<f64, String> {
    Ok(if x == 0.0 { 0.0 } else { x })
}

refused_at_zero! { |u|
    in_a_helper_that_may_fail { unless_zero(u[0])? }
    in_find { u.iter().take(1).copied().find(|x| *x != 0.0).unwrap_or(0.0) }
    in_position { u.iter().position(|x| *x != 0.0).map_or(0.0, |at| if at == 0 { u[at] } else { 0.0 }) }
    in_a_chain_of_lets { if let Some(x) = u.first() && *x != 0.0 { x.sin() } else { 0.0 } }
    in_extend {
        let mut kept = vec![0.2_f64];
        kept.extend(u.iter().copied().filter(|x| *x != 0.0));
        kept.iter().sum::<f64>()
    }
    around_scaled_add {
        let mut total = u.sin() * 0.5;
        if u[0] != 0.0 {
            total.scaled_add(u[0], &array![1.0, 2.0]);
        }
        total.sum()
    }
}

#[derive(Clone, Parameters)]
struct Drive {
    height: f64,
}

impl Drive {
    #[reversible_step]
    fn evolve(#[wrt] &self, k: &mut State) -> Result<(), String> {
        crate::turn(k, unless_zero(self.height)?.into());
        Ok(())
    }
}

#[test]
fn in_a_method_of_the_parameters() {
    check_qubit(Drive::evolve_with(), &Drive { height: 0.3 });
    assert_refused(
        qubit_problem(Drive::evolve_with()).gradient(&Drive { height: 0.0 }),
        CheckFailed,
        Some(0),
        "height",
    );
}

struct Model {
    gain: f64,
}

impl Model {
    #[reversible_step]
    fn evolve(&self, k: &mut State, #[wrt] u: f64) {
        if u != 0.0 {
            crate::turn(k, (self.gain * u).into());
        } else {
            crate::turn(k, 0.0 * I);
        }
    }
}

#[test]
fn in_a_method_of_a_model() {
    let model = Model { gain: 1.2 };
    check_qubit(model.evolve_with(), &0.3);
    assert_refused(qubit_problem(model.evolve_with()).gradient(&0.0), CheckFailed, Some(0), "`u`");
}

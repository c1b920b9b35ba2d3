//! Local closures that capture differentiated values, or are given them.

use qoc_runtime::prelude::*;

use crate::cases;
use crate::support::{check_qubit, paulis};

cases! { |u, z, step|
    one_that_captures {
        let pulse = |t: f64| u[0] * (u[1] * t).cos();
        let t = step.midpoint();
        pulse(t) * pulse(z.re) + pulse(pulse(0.3))
    }
    one_that_is_only_given {
        let square = |x| x * x;
        square(u[0]) + square(0.5)
    }
    one_that_calls_another {
        let (a, w) = (u[0], u[1]);
        let carrier = move |t: f64| Complex64::cis(w * t);
        let pulse = |t: f64, phase: Complex64| -> Complex64 { a * carrier(t) * phase };
        pulse(step.start, z)
    }
    one_that_returns_early {
        let ramp = |t: f64| {
            if t > 0.5 {
                return u[2];
            }
            u[3] * t
        };
        if ramp(step.start) > 0.1 { ramp(step.end()) } else { ramp(u[0]) }
    }
    one_that_changes_what_it_captures {
        let mut total = 0.2;
        let mut add = |x: f64| total = total * x + x;
        add(u[0]);
        u[1..].iter().copied().for_each(&mut add);
        total
    }
    one_that_is_given_to_map {
        let weigh = |x: &f64| x * z.re;
        u.iter().map(weigh).sum::<f64>() + u.iter().map(&weigh).product::<f64>()
    }
    arguments_with_the_names_of_the_parameters {
        let (a, b) = (u[0], u[1]);
        let lean = |a: f64, b: f64| a - 2.0 * b;
        lean(b, a)
    }
    one_that_has_its_own_name_inside {
        let phase = |t: f64| {
            let phase = u[0] * t;
            phase.cos()
        };
        let re = |t: f64| z.re * t;
        let sin = |t: f64| (u[1] * t).sin();
        phase(re(sin(step.end())))
    }
    one_that_has_a_closure_of_its_own_name_inside {
        let f = |t: f64| {
            let f = |s: f64| (s * t * u[0]).sin();
            let g = |s: f64| f(s) * u[1];
            g(t) + f(0.3)
        };
        let g = |t: f64| t * u[2];
        f(g(f(z.im)))
    }
    one_that_is_also_mapped_over_constants {
        let square = |t: f64| t * t;
        [1.0, 0.5].map(square)[1] * square(u[0])
    }
    constant_ones_may_shadow_one_another {
        let f = |t: f64| t + 1.0;
        let f = |t: f64| 0.2 * f(t);
        u[0] * f(0.1)
    }
    a_constant_one_stays_a_closure {
        let double = |x: f64| 2.0 * x;
        let pointer: &dyn Fn(f64) -> f64 = &double;
        u[0] * pointer(0.3) + constant(double(u[1]).floor())
    }
}

#[reversible_step]
fn pulse_sequence(psi: &mut State, #[wrt] angles: [f64; 2], [x, y, _]: &[Operator; 3]) {
    let mut rotate = |angle: f64, axis: &Operator| psi.apply(&expm(-I * angle * axis));
    rotate(angles[0], x);
    rotate(0.4, y);
    rotate(angles[1], x);
}

#[test]
fn a_closure_may_evolve_the_state() {
    check_qubit(pulse_sequence::with(&paulis()), &[0.3, -0.8]);
}

//! Generated code must compile, without a warning, in surroundings that are as awkward as can be.
#![deny(warnings, missing_docs, missing_debug_implementations, unused_qualifications, unused_results, unreachable_pub)]
#![deny(clippy::pedantic, clippy::nursery)]
#![forbid(unsafe_code)]

use quantum::{differentiable, expm, reversible_step, Operator, Parameters, State, Step, I};

/// A Gaussian's size.
#[derive(Clone, Debug, Parameters)]
pub struct Pulse {
    /// At its peak.
    pub height: f64,
    /// The standard deviation.
    pub width: f64,
}

/// A Gaussian of height 1.
#[differentiable]
#[must_use]
pub fn gaussian(t: f64, width: f64) -> f64 {
    (-0.5 * (t / width).powi(2)).exp()
}

/// Rotates about an axis.
#[reversible_step]
pub fn rotate(k: &mut State, step: Step, #[wrt] pulse: &Pulse, axis: &Operator) {
    k.apply(&expm(I * pulse.height * gaussian(step.start, pulse.width) * axis));
}

/// A module with no prelude, which gives the usual names other meanings.
#[no_implicit_prelude]
#[allow(dead_code, non_camel_case_types, clippy::used_underscore_binding)]
pub mod hygiene {
    struct Result;
    struct Option;
    struct Vec;
    struct Clone;
    struct Default;
    struct Sized;
    struct Tape;
    struct Cotangent;
    mod core {}
    mod std {}
    mod qoc_runtime {}

    #[derive(::std::clone::Clone, ::quantum::Parameters)]
    struct Raw {
        r#type: f64,
    }

    /// Uses the names of the generated code's own variables.
    #[::quantum::differentiable]
    #[must_use]
    pub fn shadowed(__tape: f64, tape: f64) -> f64 {
        let (__value, __round, __t1) = (__tape * tape, 2.0, tape);
        let mut __result = [__value; 2];
        for __index0 in __result {
            __result[1] *= __index0 + __round / __t1;
        }
        let __arguments = Raw { r#type: __result[1] };
        __arguments.r#type
    }

    #[::quantum::reversible_step]
    fn evolve(
        __states: &mut ::quantum::State,
        #[wrt] __parameters: &[f64],
        __operators: &::quantum::Operator,
        __step: f64,
    ) {
        __states.apply(&::quantum::expm(::quantum::I * __step * shadowed(__parameters[0], 1.0) * __operators));
    }
}

//! Quantum optimal control with exact gradients in almost no memory.
//!
//! Write one time step as plain Rust and mark it [`#[reversible_step]`](macro@reversible_step). A
//! [`Problem`] joins it to a time grid, a starting state and a cost, and gives gradients. [`Grape`]
//! optimises the pulse.
//!
//! ```
//! use qoc_runtime::prelude::*;
//!
//! #[reversible_step]
//! fn evolve(psi: &mut State, step: Step, #[wrt] u: &[f64], z: &Operator, x: &Operator) {
//!     psi.apply(&expm(-I * step.dt * (0.5 * z + u[step.index] * x)));
//! }
//!
//! # fn main() -> Result<(), qoc_runtime::Error> {
//! let (z, x) = (Operator::pauli_z(), Operator::pauli_x());
//! let problem = Problem::new(evolve::with(&z, &x), Times::uniform(5.0, 50)?, State::basis(2, 0)?)?
//!     .cost(state_infidelity(&State::basis(2, 1)?));
//! let best = Grape::new(problem).goal(1e-8).run(vec![0.1; 50])?;
//! assert!(best.cost() < 1e-8);
//! # Ok(())
//! # }
//! ```
//!
//! The manual is the folder `docs` of the source repository. It has a tutorial, the conventions, and all that a step
//! may do.
//!
//! | Feature | Adds | By default |
//! |---|---|---|
//! | `files` | the module `io`, and `Grape::resumable` | on |
//! | `plots` | `Chart` | on |
//! | `progress` | `Grape::progress` | on |
//! | `signals` | `Grape::stop_on_signals` | on |
//! | `cuda` | the back end for `Device::Cuda`, which needs no toolkit to build | on |
//! | `mpi` | `Problem::distributed` and `Ensemble::distributed`, which need an MPI library and libclang | off |

// Lets this crate's own steps use the paths that the macros write.
extern crate self as qoc_runtime;

mod algebra;
mod allocation;
#[cfg(any(feature = "files", feature = "plots"))]
mod atomic;
mod autodiff;
mod backend;
#[cfg(feature = "plots")]
mod chart;
mod checks;
mod cost;
mod error;
mod fingerprint;
mod free_list;
#[cfg(feature = "files")]
pub mod io;
mod jacobian;
pub mod lindblad;
pub mod magnus;
// The name `mpi` is taken by the crate that is re-exported below.
#[path = "mpi/mod.rs"]
mod mpi_ranks;
mod operator;
mod optimise;
mod plan;
mod problem;
pub mod pulse;
mod schedule;
pub mod special;
pub mod steps;
mod sweep;
mod unwind;
mod warning;

pub use algebra::*;
pub use autodiff::detach::*;
pub use autodiff::{Amplitude, CostFunction, Parameters, ReversibleStep, Samples, Step};
pub use backend::{Algorithm, Device, Storage};
#[cfg(feature = "plots")]
pub use chart::Chart;
pub use checks::{Checks, GradientCheck};
pub use cost::{
    Cost, Measurement, average_gate_infidelity, energy, expectation, gate_infidelity, gate_infidelity_up_to_z_phases,
    leakage, phase_sensitive_infidelity, population, power_outside_band, roughness, state_infidelity,
};
pub use error::{Error, ErrorKind, Result};
pub use num_complex::Complex64;
#[cfg(feature = "progress")]
pub use optimise::Progress;
pub use optimise::{Failure, Grape, Method, Multistart, Optimum, ShortestPulse, Stop};
pub use problem::{Cotangents, Ensemble, Evaluation, Objective, Prediction, Problem, Report, States, Times};
pub use qoc_macros::{Parameters, differentiable, reversible_step};
pub use schedule::Schedule;
pub use sweep::GridCheck;
pub use warning::{Warning, WarningKind};
#[cfg(feature = "mpi")]
pub use {mpi, problem::Distributed};
pub use {ndarray, num_complex};

#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub use backend::cpu::benchmarks as __benchmarks;

/// What most programs need, for `use qoc_runtime::prelude::*`.
pub mod prelude {
    pub use ndarray::{Array1, Array2, ArrayView1, ArrayView2, array};

    #[cfg(feature = "plots")]
    pub use crate::Chart;
    #[cfg(feature = "progress")]
    pub use crate::Progress;
    pub use crate::{
        Algorithm, Checks, Complex64, Cost, Device, Ensemble, Grape, I, Measurement, Method, Objective, Operator,
        Parameters, Problem, Schedule, State, Step, Storage, Sum, Times, Unitary, average_gate_infidelity, cayley,
        commutator, constant, differentiable, energy, expectation, expm, expm_diagonal, gate_infidelity,
        gate_infidelity_up_to_z_phases, leakage, nonlinear_phase, phase_sensitive_infidelity, population,
        power_outside_band, reversible_step, roughness, state_infidelity,
    };
}

/// What generated code calls. It is not part of the API, and changes without notice.
#[doc(hidden)]
pub mod __private {
    pub use std::clone::Clone;
    pub use std::convert::Infallible;
    pub use std::fmt::Debug;
    pub use std::marker::Sized;
    pub use std::ops::DerefMut;
    pub use std::option::Option;
    pub use std::vec::Vec;

    pub use ndarray;

    pub use crate::autodiff::detach::constant;
    pub use crate::autodiff::*;

    /// The standard macros that it must tell from a user's of the same name.
    pub mod standard {
        pub use std::vec;
    }

    /// The traits whose methods it calls, without their names.
    pub mod methods {
        pub use crate::autodiff::{
            ArrayItems as _, ArrayToMap as _, AsItem as _, Collection as _, HasNoCompanion as _, HidesConstant as _,
            Indices as _, IteratorItems as _, IteratorToMap as _, NamesNothing as _, NamesOperators as _,
            Positions as _, Pushed as _, TracesConstant as _, ValueToMap as _, WithoutDeref as _,
        };
    }
}

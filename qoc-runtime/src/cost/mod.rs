//! What is minimised.

mod bound;
mod custom;
mod density;
mod measurement;
mod penalties;
mod states;
mod sum;

pub(crate) use bound::{BoundCost, TermValues};
pub use custom::Measurement;
pub(crate) use density::{in_each_basis_state, side, traces};
pub(crate) use measurement::BoundMeasurement;
pub use penalties::{energy, roughness};
pub(crate) use states::{check_not_negative, check_target_shape, orthonormal_rows, warn_if_not_normalised};
pub use states::{expectation, gate_infidelity, leakage, phase_sensitive_infidelity, population, state_infidelity};
pub use sum::Cost;
pub(crate) use sum::Measured;

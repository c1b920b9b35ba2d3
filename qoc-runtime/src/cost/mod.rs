//! What is minimised.

mod bound;
mod custom;
mod density;
mod gates;
mod measurement;
mod penalties;
mod squares;
mod states;
mod sum;
mod timing;

pub(crate) use bound::{BoundCost, TermValues};
pub use custom::Measurement;
pub(crate) use density::{in_each_basis_state, side, traces};
pub use gates::{average_gate_infidelity, gate_infidelity_up_to_z_phases};
pub(crate) use measurement::BoundMeasurement;
pub use penalties::{energy, power_outside_band, roughness};
pub(crate) use squares::{SquaredTerm, Squares};
pub(crate) use states::{check_not_negative, check_target_shape, orthonormal_rows, warn_if_not_normalised};
pub use states::{expectation, gate_infidelity, leakage, phase_sensitive_infidelity, population, state_infidelity};
pub use sum::Cost;
pub(crate) use sum::{Measured, SymmetricEntry};
pub(crate) use timing::Timing;

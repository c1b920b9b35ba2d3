//! The derivatives of the states by the parameters, for Gauss–Newton and for `Problem::jacobian`.
//!
//! A *tangent* is the derivative of all of the states by one real parameter. There are two ways to find them. If every
//! gate is unitary and the states are not too thin, `forward_pass` finds them all at once. Otherwise `backward_passes`
//! takes one ordinary gradient for each real number in the states. `rows` turns a tangent into a column of the Jacobian of
//! a cost's residuals, and `residuals` keeps or recomputes those columns.

mod at_point;
mod backward_passes;
mod forward_pass;
mod residuals;
mod rows;
mod sensitivity;
mod states;
mod workers;

pub(crate) use at_point::{ProblemAtPoint, ProblemsAtPoint};
pub(crate) use residuals::{ResidualJacobian, ResidualSize};
pub(crate) use rows::dot;
pub(crate) use sensitivity::{Sensitivity, sensitivities};
pub(crate) use states::state_jacobians;
pub(crate) use workers::Workers;

//! Runs the steps forward, and then backward for the gradient.
//!
//! `driver` has the one loop of forward pass, cost, backward pass and retry. It gets a plan, and has an `executor` follow
//! that plan's schedule. For each step of each `member`, `recorder` runs the generated code, and the gates go to the
//! device in a `batch`.

mod batch;
mod coefficients;
mod deferred;
mod determinism;
mod driver;
mod evolution;
mod executor;
mod grid;
mod grid_check;
mod member;
mod one_matrix;
mod recorder;
mod sample;
mod statistics;
#[cfg(test)]
mod tests;
mod time_dependence;

pub(crate) use coefficients::{CoefficientDerivative, CoefficientJacobian, ListGradient};
pub(crate) use driver::{Driver, Readings};
pub(crate) use evolution::Evolution;
pub(crate) use grid::{Grid, MAX_STEPS, Spacing, Subdivision};
pub use grid_check::GridCheck;
pub(crate) use grid_check::{Effort, check_finer_grids};
pub(crate) use recorder::StepFunction;
pub(crate) use statistics::SweepStatistics;
pub(crate) use time_dependence::TimeDependence;

//! A problem at some parameters, with their type erased, so that the Jacobians are compiled only once.

use crate::autodiff::Cotangent;
use crate::cost::{SquaredTerm, SymmetricEntry};
use crate::error::Result;
use crate::plan::SweepSettings;
use crate::sweep::{Driver, Evolution};

pub(crate) trait ProblemAtPoint {
    /// Its weight in its ensemble, or 1.
    fn weight(&self) -> f64;

    fn settings(&self) -> &SweepSettings;

    /// The evolution of every column, with nothing measured.
    fn evolution(&self) -> Evolution<'_>;

    /// The number of real parameters.
    fn parameter_count(&self) -> usize;

    /// Lists the numbers in a cotangent of the parameters, each with its flat index.
    fn list_gradient(&self, cotangent: Cotangent, list: &mut Vec<(usize, f64)>);

    /// The gradient of the real part of one of an evolution's readings.
    fn gradient_of_reading(&self, driver: &mut Driver, evolution: &Evolution<'_>, reading: usize) -> Result<Vec<f64>>;

    /// The cost's terms on the states. It is an error if the cost is not a sum of squares.
    fn squared_terms(&self) -> Result<Vec<SquaredTerm>>;

    /// Half of the Hessian of the cost's terms on the parameters.
    fn penalty_curvature(&self) -> Result<Vec<SymmetricEntry>>;
}

/// A problem alone, or all of an ensemble's members.
pub struct ProblemsAtPoint<'a>(pub(crate) Vec<Box<dyn ProblemAtPoint + 'a>>);

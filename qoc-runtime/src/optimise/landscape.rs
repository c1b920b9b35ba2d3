//! What an optimiser sees of a run.

use std::rc::Rc;

use super::momentum::Momentum;
use super::outcome::Stop;
use super::stop_request::StopRequest;
use crate::error::{Error, Result};
use crate::jacobian::ProblemsAtPoint;

/// Why an optimiser's loop is left.
pub(super) enum Interruption {
    Stopped(Stop),
    Failed(Error),
    /// The parameters' scales have changed, so the optimiser is to start again from the best point.
    Rescaled,
}

impl From<Error> for Interruption {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// What an optimiser needs in order to resume, beside the best point.
#[derive(Clone, Default)]
pub(super) enum MethodState {
    #[default]
    None,
    Momentum(Momentum),
    Damping(Damping),
}

/// The state of Gauss–Newton, with each parameter in units of its scale.
#[derive(Clone, Copy)]
pub(super) struct Damping {
    pub(super) weight: f64,
    /// That at the first point, which sets the range of the weight.
    pub(super) mean_curvature: f64,
}

/// What an optimiser sees of a run.
pub(super) trait Landscape {
    /// The cost and gradient at a point within the limits. There are none if the step or the cost fails there, and the
    /// optimiser should then step back.
    fn evaluate(&mut self, point: &[f64]) -> Result<Option<(f64, Vec<f64>)>, Interruption>;

    /// Reports the point that an iteration has reached, with its cost and the largest component of its projected
    /// gradient. The first call is for the starting point.
    fn arrive(&mut self, cost: f64, projected_gradient_norm: f64, state: MethodState) -> Result<(), Interruption>;

    /// Lends the objective's problems at a point.
    fn visit_problems(&mut self, point: &[f64], visit: &mut dyn FnMut(&ProblemsAtPoint<'_>)) -> Result<()>;

    fn stop_request(&self) -> Rc<StopRequest>;

    /// The most threads to use.
    fn threads(&self) -> usize;
}

impl dyn Landscape + '_ {
    /// Computes something from the objective's problems at a point.
    pub(super) fn with_problems<T>(
        &mut self,
        point: &[f64],
        run: impl Fn(&ProblemsAtPoint<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut result = None;
        self.visit_problems(point, &mut |problems| result = Some(run(problems)))?;
        result.expect("the problems have been visited")
    }
}

/// The Euclidean norm.
pub(super) fn norm(numbers: &[f64]) -> f64 {
    numbers.iter().copied().fold(0.0, f64::hypot)
}

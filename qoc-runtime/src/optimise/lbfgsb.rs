//! L-BFGS-B, from the `basin` crate.

use std::cell::RefCell;

use basin::{BoxBounds, ConstraintDescription, ConstraintSet, ConstraintSolveError, Constraints};
use basin::{CostFunction, Executor, FirstOrderState, Gradient, Lbfgsb, State, StepOutcome};

use super::Stop;
use crate::error::{Error, Result, error};

type Objective<'a> = &'a mut dyn FnMut(&[f64]) -> Result<(f64, Vec<f64>)>;

struct Adapter<'a> {
    objective: RefCell<Objective<'a>>,
    bounds: &'a [Vec<f64>; 2],
}

/// Iterates until `after_iteration`, which gets the count and the cost, says why to stop.
pub(super) fn minimise(
    mut objective: impl FnMut(&[f64]) -> Result<(f64, Vec<f64>)>,
    start: Vec<f64>,
    bounds: &[Vec<f64>; 2],
    mut after_iteration: impl FnMut(usize, f64) -> Option<Stop>,
) -> Result<Stop> {
    // Costs such as infidelities are flat near saddles, where the usual tolerances stop too soon.
    let solver =
        Lbfgsb::new().with_absolute_projected_gradient_tolerance(0.0).with_relative_cost_reduction_tolerance(0.0);
    let adapter = Adapter { objective: RefCell::new(&mut objective), bounds };
    let executor = Executor::new(adapter, solver, FirstOrderState::new(start)).max_iter(u64::MAX);
    let mut stepper = executor.into_stepper().map_err(unwrap_error)?;
    let mut has_stalled = false;
    loop {
        let cost = stepper.state().current_record().and_then(|record| record.cost).unwrap_or(f64::INFINITY);
        if let Some(stop) = after_iteration(stepper.iter() as usize, cost).or(has_stalled.then_some(Stop::Stalled)) {
            return Ok(stop);
        }
        has_stalled = matches!(stepper.step().map_err(unwrap_error)?, StepOutcome::Stopped(_));
    }
}

fn unwrap_error(error: ConstraintSolveError<Error>) -> Error {
    match error {
        ConstraintSolveError::Evaluation(error) => error,
        other => error!(InvalidArgument, "the optimiser refuses the problem: {other}"),
    }
}

impl CostFunction for Adapter<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Error;

    fn cost(&self, point: &Vec<f64>) -> Result<f64> {
        Ok(self.cost_and_gradient(point)?.0)
    }
}

impl Gradient for Adapter<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, point: &Vec<f64>) -> Result<Vec<f64>> {
        Ok(self.cost_and_gradient(point)?.1)
    }

    fn cost_and_gradient(&self, point: &Vec<f64>) -> Result<(f64, Vec<f64>)> {
        (self.objective.borrow_mut())(point)
    }
}

impl Constraints for Adapter<'_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.bounds[0]), Some(&self.bounds[1])))
    }
}

//! L-BFGS-B, from the `basin` crate.

use std::cell::RefCell;
use std::convert::Infallible;

use basin::{BoxBounds, ConstraintDescription, ConstraintSet, ConstraintSolveError, Constraints};
use basin::{CostFunction, Executor, FirstOrderState, Gradient, Lbfgsb, StepOutcome};

use super::Stop;
use super::limits::Limits;
use super::search::{Halt, Landscape};
use crate::error::error;

/// The landscape in coordinates that only a box limits.
struct Unfolded<'a, 'b> {
    landscape: &'a RefCell<&'b mut dyn Landscape>,
    limits: &'a Limits,
}

pub(super) fn minimise(landscape: &mut dyn Landscape, limits: &Limits, start: &[f64]) -> Halt {
    let Err(halt) = iterate(&RefCell::new(landscape), limits, start);
    halt
}

fn iterate(landscape: &RefCell<&mut dyn Landscape>, limits: &Limits, start: &[f64]) -> Result<Infallible, Halt> {
    // Infidelities are flat near saddles, where the usual tolerances stop too soon.
    let solver =
        Lbfgsb::new().with_absolute_projected_gradient_tolerance(0.0).with_relative_cost_reduction_tolerance(0.0);
    let executor = Executor::new(Unfolded { landscape, limits }, solver, FirstOrderState::new(limits.unfold(start)));
    let mut stepper = executor.max_iter(u64::MAX).into_stepper()?;
    let (mut reported, mut has_ended) = (None, false);
    loop {
        let is_new = reported.replace(stepper.iter()) != Some(stepper.iter());
        if let Some((point, cost, gradient)) = stepper.state().current().filter(|_| is_new) {
            let slope = limits.unfolded_slope(point, gradient);
            landscape.borrow_mut().arrive(cost, slope, None)?;
        }
        if has_ended {
            return Err(Halt::Stopped(Stop::Stalled));
        }
        has_ended = matches!(stepper.step()?, StepOutcome::Stopped(_));
    }
}

impl From<ConstraintSolveError<Halt>> for Halt {
    fn from(error: ConstraintSolveError<Halt>) -> Self {
        match error {
            ConstraintSolveError::Evaluation(halt) => halt,
            _ => Self::Failed(error!(InvalidArgument, "L-BFGS-B refuses these bounds")),
        }
    }
}

impl CostFunction for Unfolded<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Halt;

    fn cost(&self, free: &Vec<f64>) -> Result<f64, Halt> {
        Ok(self.cost_and_gradient(free)?.0)
    }
}

impl Gradient for Unfolded<'_, '_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, free: &Vec<f64>) -> Result<Vec<f64>, Halt> {
        Ok(self.cost_and_gradient(free)?.1)
    }

    fn cost_and_gradient(&self, free: &Vec<f64>) -> Result<(f64, Vec<f64>), Halt> {
        let (cost, mut gradient) = self.landscape.borrow_mut().evaluate(&self.limits.fold(free))?;
        self.limits.unfold_gradient(free, &mut gradient);
        Ok((cost, gradient))
    }
}

impl Constraints for Unfolded<'_, '_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.limits.lower), Some(&self.limits.upper)))
    }
}

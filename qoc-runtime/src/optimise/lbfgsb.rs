//! L-BFGS-B, the limited-memory quasi-Newton method with bounds, from the `basin` crate.
//!
//! Each iteration lowers the model f + gᵀd + dᵀBd / 2 within the bounds, and then searches along the step d. Here g is
//! the gradient, and B approximates the Hessian from the last few steps. See Byrd, Lu, Nocedal and Zhu, SIAM J. Sci.
//! Comput. (1995).

use std::cell::RefCell;
use std::convert::Infallible;

use basin::{BoxBounds, ConstraintDescription, ConstraintSet, ConstraintSolveError, Constraints};
use basin::{CostFunction, Executor, FirstOrderState, Gradient, Lbfgsb, StepOutcome};

use super::feasible_set::FeasibleSet;
use super::landscape::{Interruption, Landscape, MethodState, norm};
use super::outcome::Stop;
use super::scales::Scales;
use crate::error::{Result, error};
use crate::jacobian::dot;

/// A unit of 1 is kept unless it differs from the parameters' natural size by more than this factor.
const UNIT_RANGE: f64 = 100.0;

/// The landscape in coordinates that only a box limits, each measured in its unit.
struct Unfolded<'a, 'b> {
    landscape: &'a RefCell<&'b mut dyn Landscape>,
    limits: &'a FeasibleSet,
    units: &'a [f64],
    bounds: [Vec<f64>; 2],
    origin: &'a RefCell<Option<LineOrigin>>,
}

/// The point that a line search starts from, with its cost and gradient.
type LineOrigin = (Vec<f64>, f64, Vec<f64>);

fn times(numbers: &[f64], factors: &[f64]) -> Vec<f64> {
    numbers.iter().zip(factors).map(|(number, factor)| number * factor).collect()
}

fn over(numbers: &[f64], divisors: &[f64]) -> Vec<f64> {
    numbers.iter().zip(divisors).map(|(number, divisor)| number / divisor).collect()
}

/// The unit in which L-BFGS-B measures each parameter. Its first step has the length 1 in those.
pub(super) fn units(scales: &Scales, point: &[f64], cost: f64, gradient: &[f64]) -> Vec<f64> {
    if scales.are_alike {
        return vec![common_unit(point, cost, gradient); point.len()];
    }
    let to_zero = cost.abs() / norm(&times(gradient, &scales.sizes));
    let length = if (1e-100..1.0).contains(&to_zero) { to_zero } else { 1.0 };
    scales.sizes.iter().map(|size| size * length).collect()
}

/// One unit for all of the parameters. It is 1 unless that is far from their natural size, as it is for a pulse in Hz.
///
/// There are two estimates of that size: the norm of the point, and the distance over which the cost would fall to
/// zero. The unit is a power of two, so that scaling by it adds no round-off.
fn common_unit(point: &[f64], cost: f64, gradient: &[f64]) -> f64 {
    let sizes = [norm(point), cost.abs() / norm(gradient)].into_iter().filter(|size| (1e-100..1e100).contains(size));
    let (least, most) = (sizes.clone().reduce(f64::min).unwrap_or(1.0), sizes.reduce(f64::max).unwrap_or(1.0));
    if (least / UNIT_RANGE..=most * UNIT_RANGE).contains(&1.0) {
        1.0
    } else {
        1f64.clamp(least, most).log2().round().exp2()
    }
}

pub(super) fn minimise(
    landscape: &mut dyn Landscape,
    limits: &FeasibleSet,
    start: &[f64],
    units: &[f64],
) -> Interruption {
    let Err(interruption) = iterate(&RefCell::new(landscape), limits, start, units);
    interruption
}

fn iterate(
    landscape: &RefCell<&mut dyn Landscape>,
    limits: &FeasibleSet,
    start: &[f64],
    units: &[f64],
) -> Result<Infallible, Interruption> {
    // Infidelities are flat near saddles, where the usual tolerances stop too soon.
    let solver =
        Lbfgsb::new().with_absolute_projected_gradient_tolerance(0.0).with_relative_cost_reduction_tolerance(0.0);
    let bounds = [&limits.lower, &limits.upper].map(|bounds| over(bounds, units));
    let start = FirstOrderState::new(over(&limits.unfold(start), units));
    let origin = &RefCell::new(None);
    let executor = Executor::new(Unfolded { landscape, limits, units, bounds, origin }, solver, start);
    let mut stepper = executor.max_iter(u64::MAX).into_stepper()?;
    let mut reported = None;
    let mut has_ended = false;
    loop {
        let is_new = reported.replace(stepper.iter()) != Some(stepper.iter());
        if let Some((point, cost, gradient)) = stepper.state().current().filter(|_| is_new) {
            let projected_gradient_norm =
                limits.unfolded_projected_gradient_norm(&times(point, units), &over(gradient, units));
            landscape.borrow_mut().arrive(cost, projected_gradient_norm, MethodState::None)?;
            origin.replace(Some((point.clone(), cost, gradient.clone())));
        }
        if has_ended {
            return Err(Interruption::Stopped(Stop::Stalled));
        }
        has_ended = matches!(stepper.step()?, StepOutcome::Stopped(_));
    }
}

impl From<ConstraintSolveError<Interruption>> for Interruption {
    fn from(error: ConstraintSolveError<Interruption>) -> Self {
        match error {
            ConstraintSolveError::Evaluation(interruption) => interruption,
            _ => Self::Failed(error!(InvalidArgument, "L-BFGS-B refuses these bounds")),
        }
    }
}

impl CostFunction for Unfolded<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Interruption;

    fn cost(&self, free: &Vec<f64>) -> Result<f64, Interruption> {
        Ok(self.cost_and_gradient(free)?.0)
    }
}

impl Gradient for Unfolded<'_, '_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, free: &Vec<f64>) -> Result<Vec<f64>, Interruption> {
        Ok(self.cost_and_gradient(free)?.1)
    }

    fn cost_and_gradient(&self, free: &Vec<f64>) -> Result<(f64, Vec<f64>), Interruption> {
        let unfolded = &times(free, self.units);
        if let Some((cost, mut gradient)) = self.landscape.borrow_mut().evaluate(&self.limits.fold(unfolded))? {
            self.limits.unfold_gradient(unfolded, &mut gradient);
            return Ok((cost, times(&gradient, self.units)));
        }
        // The line search needs numbers. These are from a parabola that has its minimum a quarter of the way here, so it
        // tries there next.
        let Some((origin, cost, gradient)) = &*self.origin.borrow() else {
            return Err(Interruption::Stopped(Stop::Stalled));
        };
        let step: Vec<_> = free.iter().zip(origin).map(|(to, from)| to - from).collect();
        Ok((cost.next_up() + dot(gradient, &step).abs(), gradient.iter().map(|slope| -3.0 * slope).collect()))
    }
}

impl Constraints for Unfolded<'_, '_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.bounds[0]), Some(&self.bounds[1])))
    }
}

//! Projected gradient descent and projected Adam: x ← P(x - step), where P projects onto the feasible set.
//!
//! The steps' formulas are in `momentum`. For gradient projection, see Bertsekas, IEEE Trans. Autom. Control (1976).

use std::convert::Infallible;

use super::feasible_set::FeasibleSet;
use super::landscape::{Interruption, Landscape, MethodState};
use super::momentum::Momentum;
use super::outcome::Stop;

/// A step to where the cost is not defined is halved, at most this many times.
const MAX_HALVINGS: usize = 40;

pub(super) fn minimise(
    landscape: &mut dyn Landscape,
    limits: &FeasibleSet,
    momentum: Momentum,
    scales: Option<&[f64]>,
) -> Interruption {
    let Err(interruption) = iterate(landscape, limits, momentum, scales);
    interruption
}

fn iterate(
    landscape: &mut dyn Landscape,
    limits: &FeasibleSet,
    mut momentum: Momentum,
    scales: Option<&[f64]>,
) -> Result<Infallible, Interruption> {
    let (mut previous, mut halvings) = (momentum.point.clone(), 0);
    loop {
        if let Some((cost, gradient)) = landscape.evaluate(&momentum.point)? {
            let norm = limits.projected_gradient_norm(&momentum.point, &gradient);
            landscape.arrive(cost, norm, MethodState::Momentum(momentum.clone()))?;
            previous.copy_from_slice(&momentum.point);
            halvings = 0;
            momentum.step(&gradient, |k| scales.map_or(1.0, |scales| scales[k]));
        } else if halvings < MAX_HALVINGS {
            halvings += 1;
            momentum.point.iter_mut().zip(&previous).for_each(|(x, before)| *x = before + 0.5 * (*x - before));
        } else {
            return Err(Interruption::Stopped(Stop::Stalled));
        }
        limits.project(&mut momentum.point);
    }
}

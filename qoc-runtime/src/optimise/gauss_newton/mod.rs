//! Gauss–Newton with Levenberg–Marquardt damping, for a cost that is a sum of squares.
//!
//! Each iteration lowers the model f + gᵀd + |J d|² + dᵀH d + μ |d / σ|² within the bounds. Here g is the exact gradient, J
//! is the Jacobian of the residuals on the states, H comes from the terms on the parameters, and σ holds the parameters'
//! scales. The damping μ follows how well the model predicted the last step. See Nielsen, "Damping parameter in
//! Marquardt's method", DTU report IMM-REP-1999-05.
//!
//! `curvature` holds J and solves for the step, `gram` and `skyline` are its linear algebra, and `step` keeps the bounds.

mod curvature;
mod gram;
mod skyline;
mod step;

use std::convert::Infallible;

use self::curvature::Curvature;
use self::step::{Trial, damped_step};
use super::feasible_set::FeasibleSet;
use super::landscape::{Damping, Interruption, Landscape, MethodState, norm};
use super::outcome::Stop;
use crate::error::{ErrorKind, Result, ensure};
use crate::jacobian::Workers;
use crate::problem::Objective;

/// The first damping, and the least, as parts of the mean curvature.
const FIRST_DAMPING: f64 = 0.15;
const LEAST_DAMPING: f64 = 1e-10;

/// The most that one good step divides the damping by.
const MOST_EASING: f64 = 7.0;

/// After this many steps in a row that do not lower the cost, the damping has grown by 10¹⁸.
const MAX_REJECTIONS: i32 = 10;

/// Refuses an objective that the method cannot take, before any step is run.
pub(super) fn check<O: Objective>(objective: &mut O, guess: &O::Parameters) -> Result<()> {
    ensure!(
        objective.communicator().is_alone(),
        InvalidArgument,
        "Gauss–Newton does not run under MPI; use `Method::Lbfgsb`, or one process"
    );
    Curvature::check(&objective.__at_point(guess)?)
}

pub(super) fn minimise(
    landscape: &mut dyn Landscape,
    limits: &FeasibleSet,
    start: Vec<f64>,
    scales: &[f64],
    damping: Option<Damping>,
) -> Interruption {
    let Err(interruption) = iterate(landscape, limits, start, scales, damping);
    match (interruption, landscape.stop_request().reason()) {
        // That is how a Jacobian ends when it is called off.
        (Interruption::Failed(error), Some(stop)) if error.kind() == ErrorKind::TooLarge => Interruption::Stopped(stop),
        (interruption, _) => interruption,
    }
}

fn iterate(
    landscape: &mut dyn Landscape,
    limits: &FeasibleSet,
    mut point: Vec<f64>,
    scales: &[f64],
    mut damping: Option<Damping>,
) -> Result<Infallible, Interruption> {
    let stalled = || Interruption::Stopped(Stop::Stalled);
    let request = landscape.stop_request();
    let workers = &Workers::new(landscape.threads())?.until(move || request.reason().is_some());
    let (mut cost, mut gradient) = landscape.evaluate(&point)?.ok_or_else(stalled)?;
    loop {
        let state = damping.map_or(MethodState::None, MethodState::Damping);
        landscape.arrive(cost, limits.projected_gradient_norm(&point, &gradient), state)?;
        let curvature = landscape.with_problems(&point, |problems| Curvature::new(problems, workers))?;
        let Damping { mut weight, mean_curvature } = match damping {
            Some(damping) => damping,
            None => {
                let mean = landscape.with_problems(&point, |problems| curvature.mean(problems, workers, scales))?;
                first_damping(mean, &gradient, scales)
            }
        };

        for rejections in 0.. {
            if rejections == MAX_REJECTIONS {
                return Err(stalled());
            }
            let model = Damping { weight, mean_curvature };
            let trial = landscape.with_problems(&point, |problems| {
                damped_step(&curvature.solver(problems, workers), model, scales, limits, &point, &gradient)
            })?;
            if let Some(Trial { point: next, decrease }) =
                trial.filter(|trial| trial.decrease > 0.0 && trial.point != point)
                && let Some((next_cost, next_gradient)) = landscape.evaluate(&next)?.filter(|found| found.0 < cost)
            {
                let quality = (cost - next_cost) / decrease;
                weight *= (1.0 - (2.0 * quality - 1.0).powi(3)).max(MOST_EASING.recip());
                (point, cost, gradient) = (next, next_cost, next_gradient);
                break;
            }
            weight *= 3.0 * 2f64.powi(rejections);
        }
        curvature.recycle(workers);
        damping = Some(Damping { weight: weight.max(LEAST_DAMPING * mean_curvature), mean_curvature });
    }
}

fn first_damping(mean_curvature: f64, gradient: &[f64], scales: &[f64]) -> Damping {
    // With no curvature to go by, the first step has about the length of the scales.
    let slope = || norm(&gradient.iter().zip(scales).map(|(slope, scale)| slope * scale).collect::<Vec<_>>());
    let mean_curvature = if mean_curvature > 0.0 { mean_curvature } else { slope() }.max(1e-100);
    Damping { weight: FIRST_DAMPING * mean_curvature, mean_curvature }
}

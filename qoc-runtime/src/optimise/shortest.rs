//! The search for the least duration at which a goal can be met.
//!
//! A try that misses the goal may only have started too far away, so it does not rule its duration out as it would in a
//! bisection. It halves the stride, and the search ends when a try that is within the tolerance of a success misses.
//! A pulse with time to spare may take a detour that no shorter one can, so a miss at the full stride is first tried again
//! from the guess.

use std::ops::{ControlFlow, RangeInclusive};
use std::time::Instant;

use super::outcome::{Failure, Optimum, Stop, failed_at_once};
use super::search::optimise;
use super::settings::GrapeSettings;
use super::stop_request::StopRequest;
use crate::error::{Result, ensure, error};
use crate::problem::Objective;

/// The first stride, as a part of the range.
const FIRST_STRIDE: f64 = 0.25;

/// What [`Grape::shortest`](crate::Grape::shortest) has found.
#[derive(Clone, Debug)]
pub struct ShortestPulse<P> {
    duration: f64,
    optimum: Optimum<P>,
    tries: Vec<(f64, f64)>,
    stop: Stop,
}

impl<P> ShortestPulse<P> {
    /// The least duration at which the goal was met.
    pub fn duration(&self) -> f64 {
        self.duration
    }

    /// The run that met it there.
    pub fn optimum(&self) -> &Optimum<P> {
        &self.optimum
    }

    /// The duration and the final cost of each try, in order.
    pub fn tries(&self) -> &[(f64, f64)] {
        &self.tries
    }

    /// Why the search ended: [`Stop::Goal`] if it reached the tolerance or the start of the range, and otherwise
    /// [`Stop::Time`] or [`Stop::Interrupted`].
    pub fn stop(&self) -> Stop {
        self.stop
    }
}

pub(super) fn shortest<O: Objective>(
    objective: &mut O,
    settings: &GrapeSettings,
    guess: O::Parameters,
    durations: RangeInclusive<f64>,
    tolerance: f64,
) -> Result<ShortestPulse<O::Parameters>, Failure<O::Parameters>> {
    let (began, own_duration, (least, most)) = (Instant::now(), objective.longest_duration(), durations.into_inner());
    let signals = check(settings, own_duration, [least, most], tolerance).and_then(|()| StopRequest::new(settings));
    let _signals = signals.map_err(|error| failed_at_once(objective.communicator().share_error(error)))?;
    let try_at = |objective: &mut O, duration: f64, guess, tries: usize| {
        objective.stretch_to(duration);
        let settings = settings.for_one_run(&format!("try-{tries}-duration-{duration:e}"), began);
        optimise(objective, &settings, guess, &mut |_| ControlFlow::Continue(()))
    };

    let optimum = try_at(objective, most, guess.clone(), 0)?;
    if optimum.cost >= settings.goal {
        let (cost, stop) = (optimum.cost, optimum.stop);
        let error = error!(
            InvalidArgument,
            "the cost is still {cost:e} at the longest duration, {most}, since {stop}; allow a longer one, or try another guess"
        );
        return Err(Failure { error, best: Some(Box::new(optimum)) });
    }

    let mut found = ShortestPulse { duration: most, tries: vec![(most, optimum.cost)], optimum, stop: Stop::Goal };
    let mut stride = (FIRST_STRIDE * (most - least)).max(tolerance);
    let (first_stride, mut is_from_guess) = (stride, false);
    let failure = loop {
        let duration = (found.duration - stride).max(least);
        if duration >= found.duration {
            break None;
        }
        let start = if is_from_guess { &guess } else { &found.optimum.parameters };
        let next = match try_at(objective, duration, start.clone(), found.tries.len()) {
            Ok(next) => next,
            Err(failure) => break Some(failure.error.about(format_args!("at the duration {duration}"))),
        };
        let (stop, gap) = (next.stop, stride.min(found.duration - duration));
        found.tries.push((duration, next.cost));
        let has_missed = next.cost >= settings.goal;
        is_from_guess = has_missed && stride == first_stride && !is_from_guess;
        if !has_missed {
            (found.duration, found.optimum) = (duration, next);
        } else if !is_from_guess {
            stride = (0.5 * gap).max(tolerance);
        }
        if matches!(stop, Stop::Time | Stop::Interrupted) {
            found.stop = stop;
            break None;
        } else if has_missed && !is_from_guess && gap <= tolerance {
            break None;
        }
    };
    objective.stretch_to(found.duration);
    if objective.substep_count() != found.optimum.substeps {
        objective.set_substeps(found.optimum.substeps);
    }
    match failure {
        None => Ok(found),
        Some(error) => {
            let error = error.advising(format_args!("the best point is for the duration {}", found.duration));
            Err(Failure { error, best: Some(Box::new(found.optimum)) })
        }
    }
}

fn check(settings: &GrapeSettings, own_duration: f64, [least, most]: [f64; 2], tolerance: f64) -> Result<()> {
    ensure!(
        settings.goal.is_finite(),
        InvalidArgument,
        "`shortest` needs a `goal`, which says what a pulse must achieve"
    );
    ensure!(own_duration > 0.0, InvalidArgument, "the time grid takes no time, so it cannot be stretched");
    ensure!(
        0.0 < least && least <= most && most.is_finite(),
        InvalidArgument,
        "the durations go from {least} to {most}, but they must be positive and in order"
    );
    ensure!(
        tolerance >= 1e-12 * most && tolerance.is_finite(),
        InvalidArgument,
        "the tolerance on the duration is {tolerance}, but it must be at least 1e-12 of the longest"
    );
    Ok(())
}

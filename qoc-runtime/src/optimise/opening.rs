//! Where a run begins: at a guess, or where a saved run of the same problem left off.

use std::path::Path;

use super::feasible_set::{FeasibleSet, ParameterLayout};
use super::landscape::{MethodState, norm};
use super::outcome::Optimum;
use super::saved_run::{SavedRun, Start};
use super::settings::{GrapeSettings, Method};
use crate::autodiff::Parameters;
use crate::error::{Result, ensure};
use crate::problem::{Evaluation, Objective};

/// The relative tolerance within which a resumed problem must reproduce the saved one, whatever the machine or the
/// schedule.
const SAME_PROBLEM: f64 = 1e-8;

/// The absolute tolerance that is added to it, for a cost near zero.
const ROUND_OFF: f64 = 1e-10;

/// A gradient may be off by this many times its reversal drift, since compression errors add up over checkpoints.
const REVERSAL_DRIFT_MARGIN: f64 = 10.0;

pub(super) struct Opening<P> {
    pub(super) start: Start,
    pub(super) best: Optimum<P>,
    /// The gradient at the best point.
    pub(super) gradient: Vec<f64>,
    pub(super) state: MethodState,
}

impl<P: Parameters> Opening<P> {
    pub(super) fn fresh(
        objective: &mut impl Objective<Parameters = P>,
        settings: &GrapeSettings,
        guess: &P,
    ) -> Result<Self> {
        let layout = ParameterLayout::of(guess);
        let mut point = guess.to_flat();
        let limits = FeasibleSet::new(&settings.limits, &layout, &point)?;
        limits.project(&mut point);
        let parameters = guess.with_flat(&point)?;
        let evaluation = objective.gradient(&parameters)?;
        let cost = evaluation.cost();
        let gradient = evaluation.gradient().to_flat();
        let shape = layout.shape;
        let reversal_drift = evaluation.report().drift();
        let substeps = objective.substep_count();
        let start =
            Start { shape, limits: limits.into(), point, cost, gradient: gradient.clone(), reversal_drift, substeps };
        Ok(Self { start, best: Optimum::at(parameters, &evaluation, substeps), gradient, state: MethodState::None })
    }

    pub(super) fn resume(
        objective: &mut impl Objective<Parameters = P>,
        settings: &GrapeSettings,
        guess: &P,
        saved: SavedRun,
        file: &Path,
    ) -> Result<Self> {
        let own_substeps = objective.substep_count();
        if settings.refines_grid && saved.start.substeps > own_substeps {
            objective.set_substeps(saved.start.substeps);
        }
        let evaluation =
            replay(objective, settings, guess, &saved, file).inspect_err(|_| objective.set_substeps(own_substeps))?;
        let SavedRun { start, parameters, history, evaluations, elapsed, state, .. } = saved;
        let best = Optimum::at(guess.with_flat(&parameters)?, &evaluation, start.substeps);
        let best = Optimum { history, evaluations, elapsed, ..best };
        let state = match state {
            MethodState::Momentum(ref momentum) if momentum.method() == settings.method => state,
            MethodState::Damping(_) if settings.method == Method::GaussNewton => state,
            _ => MethodState::None,
        };
        Ok(Self { start, best, gradient: evaluation.gradient().to_flat(), state })
    }
}

/// Checks that a saved run is of this problem, by evaluating its first and best points again. That tests every constant
/// that matters. It gives the evaluation at the best point.
fn replay<O: Objective>(
    objective: &mut O,
    settings: &GrapeSettings,
    guess: &O::Parameters,
    saved: &SavedRun,
    file: &Path,
) -> Result<Evaluation<O::Parameters>> {
    let layout = ParameterLayout::of(guess);
    let start = &saved.start;
    let refusal = format!("cannot resume from {}, which is from a different problem", file.display());
    ensure!(
        layout.shape == start.shape,
        Shape,
        "{refusal}: its parameters have shape {:?}, and not {:?}",
        start.shape,
        layout.shape
    );
    let limits = FeasibleSet::new(&settings.limits, &layout, &guess.to_flat())?;
    ensure!(limits == *start.limits, InvalidArgument, "{refusal}: its bounds or frozen values differ");

    ensure!(
        objective.substep_count() == start.substeps,
        InvalidArgument,
        "{refusal}: its steps have {} substeps, and not {}; if it refined its grid, ask for `refine_grid` again",
        start.substeps,
        objective.substep_count()
    );

    let first = objective.gradient(&guess.with_flat(&start.point)?)?;
    let best = objective.gradient(&guess.with_flat(&saved.parameters)?)?;
    let scale = start.cost.abs().max(1.0);
    for (which, then, now) in [("first", start.cost, first.cost()), ("best", saved.cost, best.cost())] {
        let is_same = (now - then).abs() <= SAME_PROBLEM * then.abs() + ROUND_OFF * scale;
        ensure!(is_same, InvalidArgument, "{refusal}: its {which} pulse cost {then:e}, and now costs {now:e}");
    }

    let change: Vec<f64> =
        first.gradient().to_flat().iter().zip(&start.gradient).map(|(now, then)| now - then).collect();
    let size = norm(&start.point).max(norm(&saved.parameters));
    let slack = REVERSAL_DRIFT_MARGIN * (start.reversal_drift + first.report().drift());
    let allowed = (SAME_PROBLEM + slack) * norm(&start.gradient)
        + (ROUND_OFF + slack) * scale / if size > 0.0 { size } else { 1.0 };
    ensure!(norm(&change) <= allowed, InvalidArgument, "{refusal}: the gradient at its first pulse differs");
    Ok(best)
}

//! One run: keeps the best point, decides when to stop, and shows and saves as it goes.

use std::ops::ControlFlow;
use std::rc::Rc;
use std::time::{Duration, Instant};

#[cfg(not(feature = "progress"))]
use super::absent::NoProgressDisplay as ProgressDisplay;
#[cfg(not(feature = "files"))]
use super::absent::NoRunFile as RunFile;
use super::feasible_set::ParameterLayout;
use super::grid::unchecked_grid_warning;
use super::landscape::{Interruption, Landscape, MethodState};
use super::momentum::Momentum;
use super::opening::Opening;
use super::outcome::{Failure, Optimum, Stop, failed_at_once};
#[cfg(feature = "progress")]
use super::progress::ProgressDisplay;
#[cfg(feature = "files")]
use super::run_file::RunFile;
use super::saved_run::{SavedRun, Start};
use super::scales::Scales;
use super::settings::{GrapeSettings, Method};
use super::stop_request::StopRequest;
use super::{descent, gauss_newton, lbfgsb, random};
use crate::autodiff::{Parameters, find_not_finite};
use crate::checks::Scope;
use crate::error::{Error, ErrorKind, Result, error};
use crate::jacobian::ProblemsAtPoint;
use crate::mpi_ranks::{Stage, SyncMessage};
use crate::problem::{Objective, Request, check_grid};
use crate::unwind::catch;
use crate::warning::{Warning, WarningKind, merge};

type Callback<'a, P> = &'a mut dyn FnMut(&Optimum<P>) -> ControlFlow<()>;

struct Search<'a, O: Objective> {
    objective: &'a mut O,
    settings: &'a GrapeSettings,
    callback: Callback<'a, O::Parameters>,
    run_file: Option<RunFile>,
    display: ProgressDisplay,
    best: Optimum<O::Parameters>,
    /// The gradient at the best point.
    gradient: Vec<f64>,
    start: Start,
    state: MethodState,
    scales: Scales,
    stop_request: Rc<StopRequest>,
    /// Whether the last point that was tried had no cost.
    is_stepping_back: bool,
    /// The cost to stop at. After the grid is refined this is below the goal, to leave room for the grid's error.
    aim: f64,
    has_moved: bool,
    began: Instant,
    /// The time taken before a resume.
    earlier: Duration,
    last_save: Instant,
}

impl<'a, O: Objective> Search<'a, O> {
    /// Evaluates the guess, or else checks the saved run and takes it up.
    fn new(
        objective: &'a mut O,
        settings: &'a GrapeSettings,
        mut guess: O::Parameters,
        callback: Callback<'a, O::Parameters>,
    ) -> Result<Self> {
        let began = Instant::now();
        if let Some(fault) = find_not_finite(&mut guess, objective.parameter_names()) {
            return Err(error!(NotFinite, "in the guess, {fault}"));
        }
        let stop_request = Rc::new(StopRequest::new(settings)?);
        if settings.method == Method::GaussNewton {
            gauss_newton::check(objective, &guess)?;
        }
        let given_scales = settings.scales.as_ref().map(|given| Scales::given(given, &ParameterLayout::of(&guess)));
        let given_scales = given_scales.transpose()?;
        let file = settings.file.as_deref();
        let is_root = objective.communicator().is_root();
        let (run_file, saved) = RunFile::take_up(file, objective.communicator())?;
        let Opening { start, best, gradient, state } = match saved {
            Some(saved) => {
                Opening::resume(objective, settings, &guess, saved, file.unwrap_or("rank 0's file".as_ref()))?
            }
            None => Opening::fresh(objective, settings, &guess)?,
        };
        let scales = given_scales.unwrap_or_else(|| Scales::of(objective, &best.parameters));
        let display = ProgressDisplay::new(settings, is_root, best.iterations());
        let earlier = best.elapsed;
        Ok(Self {
            objective,
            settings,
            callback,
            run_file,
            display,
            best,
            gradient,
            start,
            state,
            scales,
            stop_request,
            is_stepping_back: false,
            aim: settings.goal,
            has_moved: false,
            began,
            earlier,
            last_save: began,
        })
    }

    fn run(mut self) -> Result<Optimum<O::Parameters>, Failure<O::Parameters>> {
        let outcome = self.optimise();
        self.display.finish(&self.best);
        self.objective.printer().print(&self.best.warnings);
        match outcome {
            Ok(()) => Ok(self.best),
            Err(error) => Err(Failure { error, best: Some(Box::new(self.best)) }),
        }
    }

    fn optimise(&mut self) -> Result<()> {
        loop {
            // A file that cannot be written is better found out now than at the end.
            self.save()?;
            let stop = self.minimise();
            let saved = self.save();
            let stop = stop?;
            // On a refined grid the optimiser aims below the goal, and may stop between the two.
            self.best.stop = if self.aim < self.settings.goal
                && self.best.cost < self.settings.goal
                && !matches!(stop, Stop::Callback | Stop::Interrupted)
            {
                Stop::Goal
            } else {
                stop
            };
            saved?;
            self.objective.communicator().synchronise(SyncMessage::new(Stage::Closing))?;
            if stop == Stop::Interrupted {
                return Ok(());
            }
            self.check_code(stop).inspect_err(|_| self.best.stop = Stop::Unfinished)?;
            match self.check_grid(stop)? {
                Some(substeps) => self.refine(substeps)?,
                None => break,
            }
        }
        // A signal that came during the checks must not be lost on a program that would go on to another run.
        let message = SyncMessage::new(Stage::Closing).with_numbers([self.stop_request.has_come().into()]);
        if self.objective.communicator().synchronise(message)?[0] > 0 {
            self.best.stop = Stop::Interrupted;
        }
        Ok(())
    }

    fn minimise(&mut self) -> Result<Stop> {
        let limits = self.start.limits.clone();
        loop {
            let point = self.first_point();
            let sizes = self.scales.sizes.clone();
            let interruption = match (self.settings.method, self.state.clone()) {
                (Method::Lbfgsb, _) => {
                    let units = lbfgsb::units(&self.scales, &point, self.best.cost, &self.gradient);
                    lbfgsb::minimise(self, &limits, &point, &units)
                }
                (Method::GaussNewton, state) => {
                    let damping = if let MethodState::Damping(damping) = state { Some(damping) } else { None };
                    gauss_newton::minimise(self, &limits, point, &sizes, damping)
                }
                (method @ (Method::Adam(rate) | Method::GradientDescent(rate)), state) => {
                    let momentum = match state {
                        MethodState::Momentum(momentum) => momentum,
                        _ => Momentum::at_rest(point, rate, matches!(method, Method::Adam(_))),
                    };
                    // The rate is in the user's units, so only the user's scales apply.
                    let given = self.settings.scales.is_some().then_some(&sizes[..]);
                    descent::minimise(self, &limits, momentum, given)
                }
            };
            match interruption {
                Interruption::Stopped(stop) => return Ok(stop),
                Interruption::Failed(error) => return Err(error),
                Interruption::Rescaled => self.has_moved = false,
            }
        }
    }

    /// The best point, or a random one close by if that is the guess and no method could leave it.
    fn first_point(&mut self) -> Vec<f64> {
        let (point, Self { settings, best, scales, start, gradient, .. }) = (self.best.parameters.to_flat(), self);
        let is_under_way = best.iterations() > 0 || settings.max_iterations == 0 || best.cost < settings.goal;
        if is_under_way || !random::is_stationary(&start.limits, &scales.sizes, best.cost, gradient) {
            return point;
        }
        let seed = settings.seed;
        let message =
            format!("the gradient at the guess is zero, so the run starts from a random point close by (seed {seed})");
        merge(&mut best.warnings, [&Warning::new(WarningKind::ZeroGradient, message)]);
        // What is left of the gradient is round-off, which must not set the length of the first step.
        gradient.fill(0.0);
        random::nudged(&point, &start.limits, &scales.sizes, seed)
    }

    /// Finds the scales again now and then, since how much one parameter matters depends on the others. It tells whether
    /// they have changed.
    fn rescale(&mut self) -> bool {
        let is_automatic = self.settings.scales.is_none() && !matches!(self.state, MethodState::Momentum(_));
        let is_due = self.best.iterations() >= 4 && self.best.iterations().is_power_of_two();
        let scales = (is_automatic && is_due && !self.scales.are_alike)
            .then(|| Scales::of(self.objective, &self.best.parameters));
        scales.filter(|scales| scales.is_far_from(&self.scales)).map(|scales| self.scales = scales).is_some()
    }

    /// Decides whether the run can go on after an error at a trial point. It can if the error belongs to that point.
    fn step_back(&mut self, error: Error) -> Result<()> {
        use ErrorKind::{InvalidArgument, NotFinite, Panicked, StepFailed, TooLarge};
        let is_local = match error.kind() {
            NotFinite | StepFailed | Panicked => true,
            InvalidArgument | TooLarge => error.step().is_some(),
            _ => false,
        };
        // If the best point now fails too, the cause is not the point.
        let is_first = !std::mem::replace(&mut self.is_stepping_back, true);
        if !is_local || (is_first && self.objective.value(&self.best.parameters).is_err()) {
            return Err(error);
        }
        if self.best.warnings.iter().all(|warning| warning.kind() != WarningKind::SteppedBack) {
            let message =
                format!("the optimiser stepped back from a point that failed, and bounds may help it: {error}");
            self.best.warnings.push(Warning::new(WarningKind::SteppedBack, message));
        }
        Ok(())
    }

    /// Checks the generated code at the point where the run ended, since a wrong derivative can be why it got no
    /// further.
    fn check_code(&mut self, stop: Stop) -> Result<()> {
        let scope = Scope { every_step: matches!(stop, Stop::Stalled | Stop::Gradient), derivatives: true };
        let request = Request { checks: Some(scope), ..Request::default() };
        let best = self.objective.__evaluate(&self.best.parameters, request)?;
        merge(&mut self.best.warnings, best.report().warnings());
        // Adam and gradient descent can come to rest at another point than the best.
        if let (Stop::Gradient, MethodState::Momentum(momentum)) = (stop, &self.state) {
            self.objective.__evaluate(&self.best.parameters.with_flat(&momentum.point)?, request)?;
        }
        Ok(())
    }

    /// Checks the time grid at the best point. It gives the substeps to go on with, if the run is not over.
    fn check_grid(&mut self, stop: Stop) -> Result<Option<usize>> {
        let Some(effort) = self.settings.grid_effort(stop) else { return Ok(None) };
        match check_grid(self.objective, &self.best.parameters, self.best.cost, effort) {
            Ok(check) => self.best.grid = check,
            Err(error) if self.settings.refines_grid || error.kind() == ErrorKind::Mismatch => return Err(error),
            Err(error) => self.best.warnings.push(unchecked_grid_warning(&error)),
        }
        let Some(check) = &self.best.grid else { return Ok(None) };
        let may_go_on = matches!(stop, Stop::Goal | Stop::Stalled | Stop::Gradient);
        let substeps = self.settings.more_substeps(check, self.best.stop, self.best.substeps).filter(|_| may_go_on);
        if substeps.is_none() {
            self.best.warnings.extend(self.settings.coarse_grid_warning(check));
        }
        Ok(substeps)
    }

    /// Starts afresh from the best point, on a finer grid.
    fn refine(&mut self, substeps: usize) -> Result<()> {
        self.objective.set_substeps(substeps);
        let evaluation = self.objective.gradient(&self.best.parameters);
        let evaluation = evaluation.inspect_err(|_| self.objective.set_substeps(self.best.substeps))?;
        let point = self.best.parameters.to_flat();
        let cost = evaluation.cost();
        let gradient = evaluation.gradient().to_flat();
        self.best.move_to(self.best.parameters.clone(), &evaluation);
        self.best.evaluations += 1;
        (self.best.substeps, self.best.grid, self.best.stop) = (substeps, None, Stop::Unfinished);
        self.gradient.clone_from(&gradient);
        self.start = Start {
            point,
            cost,
            gradient,
            reversal_drift: evaluation.report().drift(),
            substeps,
            ..self.start.clone()
        };
        self.aim = self.settings.goal.min(0.5 * self.settings.goal);
        (self.state, self.has_moved) = (MethodState::None, false);
        Ok(())
    }

    /// Gives, for each condition, whether it holds on any rank.
    fn on_any_rank<const N: usize>(&self, stage: Stage, conditions: [bool; N]) -> Result<[bool; N], Interruption> {
        let maxima = self
            .objective
            .communicator()
            .synchronise(SyncMessage::new(stage).with_numbers(conditions.map(u64::from)))?;
        Ok(std::array::from_fn(|k| maxima[k] > 0))
    }

    fn save(&mut self) -> Result<()> {
        self.best.elapsed = self.earlier.saturating_add(self.began.elapsed());
        let Some(run_file) = &self.run_file else { return Ok(()) };
        let Optimum { ref parameters, cost, ref history, evaluations, elapsed, .. } = self.best;
        let start = self.start.clone();
        let state = self.state.clone();
        let saved = run_file.save(&SavedRun {
            start,
            parameters: parameters.to_flat(),
            cost,
            history: history.clone(),
            evaluations,
            elapsed,
            state,
        });
        self.last_save = Instant::now();
        saved
    }
}

impl<O: Objective> Landscape for Search<'_, O> {
    fn evaluate(&mut self, point: &[f64]) -> Result<Option<(f64, Vec<f64>)>, Interruption> {
        if !self.has_moved && self.best.parameters.to_flat() == point {
            return Ok(Some((self.best.cost, self.gradient.clone())));
        }
        let is_late = self.stop_request.is_late();
        match self.on_any_rank(Stage::Evaluating, [self.stop_request.has_come(), is_late])? {
            [false, false] => {}
            [true, _] => return Err(Interruption::Stopped(Stop::Interrupted)),
            _ if self.best.cost < self.settings.goal => return Err(Interruption::Stopped(Stop::Goal)),
            _ => return Err(Interruption::Stopped(Stop::Time)),
        }
        let parameters = self.best.parameters.with_flat(point)?;
        let evaluation = match self.objective.gradient(&parameters) {
            Ok(evaluation) => evaluation,
            Err(error) => return Ok(self.step_back(error).map(|()| None)?),
        };
        let gradient = evaluation.gradient().to_flat();
        self.is_stepping_back = false;
        self.best.evaluations += 1;
        if evaluation.cost() < self.best.cost {
            self.best.move_to(parameters, &evaluation);
            self.gradient.clone_from(&gradient);
        }
        Ok(Some((evaluation.cost(), gradient)))
    }

    fn visit_problems(&mut self, point: &[f64], visit: &mut dyn FnMut(&ProblemsAtPoint<'_>)) -> Result<()> {
        let parameters = self.best.parameters.with_flat(point)?;
        self.objective.__at_point(&parameters).map(|problems| visit(&problems))
    }

    fn stop_request(&self) -> Rc<StopRequest> {
        self.stop_request.clone()
    }

    fn threads(&self) -> usize {
        self.objective.thread_count()
    }

    fn arrive(&mut self, cost: f64, projected_gradient_norm: f64, state: MethodState) -> Result<(), Interruption> {
        let has_moved = std::mem::replace(&mut self.has_moved, true);
        self.best.history.extend(has_moved.then_some(cost));
        self.best.elapsed = self.earlier.saturating_add(self.began.elapsed());
        self.state = state;
        self.display.update(&self.best);
        // A disk that is full now may not be later, and the best point is safe in memory meanwhile.
        if has_moved
            && self.last_save.elapsed() >= self.settings.save_interval
            && let Err(error) = self.save()
        {
            self.display.warn(&error);
        }
        let is_asked = has_moved && catch(|| (self.callback)(&self.best))?.is_break();
        let GrapeSettings { gradient_tolerance, max_iterations, .. } = *self.settings;
        let conditions = [
            self.stop_request.has_come(),
            self.best.cost < self.aim,
            projected_gradient_norm <= gradient_tolerance,
            is_asked,
            self.best.iterations() >= max_iterations,
        ];
        let reasons = [Stop::Interrupted, Stop::Goal, Stop::Gradient, Stop::Callback, Stop::Iterations];
        let reason = self.on_any_rank(Stage::Iterating, conditions)?.into_iter().zip(reasons).find(|reason| reason.0);
        match reason {
            Some((_, stop)) => Err(Interruption::Stopped(stop)),
            None if has_moved && self.rescale() => Err(Interruption::Rescaled),
            None => Ok(()),
        }
    }
}

/// Runs one optimisation, and gives every rank the same error if it fails.
pub(super) fn optimise<O: Objective>(
    objective: &mut O,
    settings: &GrapeSettings,
    guess: O::Parameters,
    callback: Callback<'_, O::Parameters>,
) -> Result<Optimum<O::Parameters>, Failure<O::Parameters>> {
    let outcome = printing_as_set(objective, settings, |objective| {
        let search = settings.check().and_then(|()| Search::new(objective, settings, guess, callback));
        search.map_err(failed_at_once).and_then(Search::run)
    });
    outcome.map_err(|Failure { error, best }| Failure { error: objective.communicator().share_error(error), best })
}

/// Silences the objective's warnings while some code runs, if the settings ask for that.
pub(super) fn printing_as_set<O: Objective, T>(
    objective: &mut O,
    settings: &GrapeSettings,
    code: impl FnOnce(&mut O) -> T,
) -> T {
    let was_silent = objective.printer().is_silent;
    objective.printer().is_silent |= !settings.prints_warnings;
    let result = code(objective);
    objective.printer().is_silent = was_silent;
    result
}

//! One run: keeps the best point, decides when to stop, and shows and saves as it goes.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use super::descent::{self, Momentum};
use super::limits::{Layout, Limits};
use super::progress::Display;
use super::record::{Record, Start};
use super::store::Store;
use super::{Failure, Method, Optimum, Settings, Stop, lbfgsb};
use crate::error::{Error, Result, catch, ensure, error};
use crate::problem::{Evaluation, Objective};
use crate::rules::{Parameters, find_not_finite};

/// How closely a resumed problem must repeat the saved one, whatever the machine or the schedule.
const SAME_PROBLEM: f64 = 1e-8;

/// The same, for a cost near zero.
const ROUND_OFF: f64 = 1e-10;

/// Why an optimiser's loop is left.
pub(super) enum Halt {
    Stopped(Stop),
    Failed(Error),
}

/// What an optimiser sees of a run.
pub(super) trait Landscape {
    /// The cost and gradient at a point within the limits.
    fn evaluate(&mut self, point: &[f64]) -> Result<(f64, Vec<f64>), Halt>;

    /// Tells of the point that an iteration has reached. The first call is for the starting one.
    fn arrive(&mut self, cost: f64, slope: f64, momentum: Option<&Momentum>) -> Result<(), Halt>;
}

type Callback<'a, P> = &'a mut dyn FnMut(&Optimum<P>) -> ControlFlow<()>;

pub(super) struct Search<'a, O: Objective> {
    objective: &'a mut O,
    settings: &'a Settings,
    callback: Callback<'a, O::Parameters>,
    store: Option<Store>,
    display: Display,
    best: Optimum<O::Parameters>,
    /// The flat point that was evaluated first, with its cost and gradient, so that it need not be again.
    known: Option<(Vec<f64>, f64, Vec<f64>)>,
    start: Start,
    momentum: Option<Momentum>,
    has_moved: bool,
    began: Instant,
    /// The time taken before a resume.
    earlier: Duration,
    last_save: Instant,
}

fn optimum<P>(parameters: P, evaluation: &Evaluation<P>) -> Optimum<P> {
    let (cost, terms) = (evaluation.cost(), evaluation.terms().map(|(name, value)| (name.to_owned(), value)).collect());
    Optimum {
        parameters,
        cost,
        terms,
        history: vec![cost],
        evaluations: 1,
        elapsed: Duration::ZERO,
        stop: Stop::Unfinished,
    }
}

impl<'a, O: Objective> Search<'a, O> {
    /// Evaluates the guess, or else checks the saved run and takes it up.
    pub(super) fn new(
        objective: &'a mut O,
        settings: &'a Settings,
        mut guess: O::Parameters,
        callback: Callback<'a, O::Parameters>,
    ) -> Result<Self> {
        let began = Instant::now();
        if let Some(fault) = find_not_finite(&mut guess, objective.parameter_names()) {
            return Err(error!(NotFinite, "in the guess, {fault}"));
        }
        let layout = Layout::of(&guess);
        let store = settings.file.as_deref().map(Store::open).transpose()?;
        let (start, best, evaluation, momentum) = match store
            .as_ref()
            .zip(store.as_ref().map(Store::load).transpose()?.flatten())
        {
            Some((store, saved)) => {
                let evaluation = replay(objective, settings, &guess, &saved, store.path())?;
                let Record { start, parameters, history, evaluations, elapsed, momentum, .. } = saved;
                let best =
                    Optimum { history, evaluations, elapsed, ..optimum(guess.with_flat(&parameters)?, &evaluation) };
                (start, best, evaluation, momentum.filter(|momentum| momentum.method() == settings.method))
            }
            None => {
                let mut point = guess.to_flat();
                let limits = Limits::new(&settings.limits, &layout, &point)?;
                limits.project(&mut point);
                let parameters = guess.with_flat(&point)?;
                let evaluation = objective.gradient(&parameters)?;
                let (cost, gradient) = (evaluation.cost(), evaluation.gradient().to_flat());
                (
                    Start { shape: layout.shape, limits: limits.into(), point, cost, gradient },
                    optimum(parameters, &evaluation),
                    evaluation,
                    None,
                )
            }
        };
        let known = Some((best.parameters.to_flat(), best.cost, evaluation.gradient().to_flat()));
        let (display, earlier) = (Display::new(settings, best.iterations()), best.elapsed);
        Ok(Self {
            objective,
            settings,
            callback,
            store,
            display,
            best,
            known,
            start,
            momentum,
            has_moved: false,
            began,
            earlier,
            last_save: began,
        })
    }

    pub(super) fn run(mut self) -> Result<Optimum<O::Parameters>, Failure<O::Parameters>> {
        // A file that cannot be written is better found out now than at the end.
        let outcome = self.save().and_then(|()| {
            let (limits, point) = (self.start.limits.clone(), self.best.parameters.to_flat());
            let halt = match self.settings.method {
                Method::Lbfgsb => {
                    let unit = lbfgsb::unit(&point, self.best.cost, self.known.as_ref().map_or(&[], |known| &known.2));
                    lbfgsb::minimise(&mut self, &limits, &point, unit)
                }
                method @ (Method::Adam(rate) | Method::GradientDescent(rate)) => {
                    let momentum = self
                        .momentum
                        .clone()
                        .unwrap_or_else(|| Momentum::at_rest(point, rate, matches!(method, Method::Adam(_))));
                    descent::minimise(&mut self, &limits, momentum)
                }
            };
            let saved = self.save();
            match halt {
                Halt::Stopped(stop) => {
                    self.best.stop = stop;
                    saved
                }
                Halt::Failed(error) => Err(error),
            }
        });
        self.display.finish(&self.best);
        match outcome {
            Ok(()) => Ok(self.best),
            Err(error) => Err(Failure { error, best: Some(Box::new(self.best)) }),
        }
    }

    fn save(&mut self) -> Result<()> {
        self.best.elapsed = self.earlier.saturating_add(self.began.elapsed());
        let Some(store) = &self.store else { return Ok(()) };
        let Optimum { ref parameters, cost, ref history, evaluations, elapsed, .. } = self.best;
        let (start, momentum) = (self.start.clone(), self.momentum.clone());
        let saved = store.save(&Record {
            start,
            parameters: parameters.to_flat(),
            cost,
            history: history.clone(),
            evaluations,
            elapsed,
            momentum,
        });
        self.last_save = Instant::now();
        saved
    }
}

impl<O: Objective> Landscape for Search<'_, O> {
    fn evaluate(&mut self, point: &[f64]) -> Result<(f64, Vec<f64>), Halt> {
        if let Some((_, cost, gradient)) = self.known.take().filter(|known| known.0 == point) {
            return Ok((cost, gradient));
        }
        if self.began.elapsed() >= self.settings.time_limit {
            return Err(Halt::Stopped(if self.best.cost < self.settings.goal { Stop::Goal } else { Stop::Time }));
        }
        let parameters = self.best.parameters.with_flat(point).map_err(Halt::Failed)?;
        let evaluation = self.objective.gradient(&parameters).map_err(Halt::Failed)?;
        self.best.evaluations += 1;
        if evaluation.cost() < self.best.cost {
            let Optimum { parameters, cost, terms, .. } = optimum(parameters, &evaluation);
            (self.best.parameters, self.best.cost, self.best.terms) = (parameters, cost, terms);
        }
        Ok((evaluation.cost(), evaluation.gradient().to_flat()))
    }

    fn arrive(&mut self, cost: f64, slope: f64, momentum: Option<&Momentum>) -> Result<(), Halt> {
        let has_moved = std::mem::replace(&mut self.has_moved, true);
        self.best.history.extend(has_moved.then_some(cost));
        self.best.elapsed = self.earlier.saturating_add(self.began.elapsed());
        self.momentum = momentum.cloned();
        self.display.update(&self.best);
        // A disk that is full now may not be later, and the best point is safe in memory meanwhile.
        if has_moved
            && self.last_save.elapsed() >= self.settings.save_interval
            && let Err(error) = self.save()
        {
            self.display.warn(&error);
        }
        let is_asked = has_moved && catch(|| (self.callback)(&self.best)).map_err(Halt::Failed)?.is_break();
        let reasons = [
            (self.best.cost < self.settings.goal, Stop::Goal),
            (slope <= self.settings.gradient_tolerance, Stop::Gradient),
            (is_asked, Stop::Callback),
            (self.best.iterations() >= self.settings.max_iterations, Stop::Iterations),
        ];
        reasons.into_iter().find(|reason| reason.0).map_or(Ok(()), |reason| Err(Halt::Stopped(reason.1)))
    }
}

/// Replays the saved first and best points, which tests every constant that matters. Gives the best's evaluation.
fn replay<O: Objective>(
    objective: &mut O,
    settings: &Settings,
    guess: &O::Parameters,
    saved: &Record,
    file: &Path,
) -> Result<Evaluation<O::Parameters>> {
    let (layout, start) = (Layout::of(guess), &saved.start);
    let refusal = format!("cannot resume from {}, which is from a different problem", file.display());
    ensure!(
        layout.shape == start.shape,
        Shape,
        "{refusal}: its parameters have shape {:?}, and not {:?}",
        start.shape,
        layout.shape
    );
    let limits = Limits::new(&settings.limits, &layout, &guess.to_flat())?;
    ensure!(limits == *start.limits, InvalidArgument, "{refusal}: its bounds or frozen values differ");

    let first = objective.gradient(&guess.with_flat(&start.point)?)?;
    let best = objective.gradient(&guess.with_flat(&saved.parameters)?)?;
    let round_off = ROUND_OFF * start.cost.abs().max(1.0);
    for (which, then, now) in [("first", start.cost, first.cost()), ("best", saved.cost, best.cost())] {
        let is_same = (now - then).abs() <= SAME_PROBLEM * then.abs() + round_off;
        ensure!(is_same, InvalidArgument, "{refusal}: its {which} pulse cost {then:e}, and now costs {now:e}");
    }
    let norm = |numbers: &[f64]| numbers.iter().copied().fold(0.0, f64::hypot);
    let change: Vec<f64> =
        first.gradient().to_flat().iter().zip(&start.gradient).map(|(now, then)| now - then).collect();
    let allowed = SAME_PROBLEM * norm(&start.gradient) + round_off / norm(&start.point).max(norm(&saved.parameters));
    ensure!(norm(&change) <= allowed, InvalidArgument, "{refusal}: the gradient at its first pulse differs");
    Ok(best)
}

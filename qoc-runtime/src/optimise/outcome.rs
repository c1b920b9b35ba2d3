//! What an optimisation gives back.

use std::fmt;
use std::time::Duration;

use crate::error::Error;
use crate::problem::Evaluation;
use crate::sweep::GridCheck;
use crate::warning::Warning;

/// Why an optimisation ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The cost fell below the goal.
    Goal,
    /// The gradient fell to the tolerance.
    Gradient,
    /// The iterations ran out.
    Iterations,
    /// The time ran out.
    Time,
    /// The callback asked to stop.
    Callback,
    /// No step lowers the cost any more.
    Stalled,
    /// The optimisation has not ended yet, or it failed before it could.
    Unfinished,
    /// The process got Ctrl-C or SIGTERM, or the stop flag was set.
    Interrupted,
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Goal => "the goal was reached",
            Self::Gradient => "the gradient fell to the tolerance",
            Self::Iterations => "the iterations ran out",
            Self::Time => "the time ran out",
            Self::Callback => "the callback asked to stop",
            Self::Stalled => "no step lowered the cost",
            Self::Interrupted => "the run was interrupted",
            Self::Unfinished => "the run did not finish",
        })
    }
}

/// The best point that an optimisation has seen. Its counts include what came before a resume.
#[derive(Clone, Debug)]
pub struct Optimum<P> {
    pub(super) parameters: P,
    pub(super) cost: f64,
    pub(super) terms: Vec<(String, f64)>,
    pub(super) history: Vec<f64>,
    pub(super) evaluations: usize,
    pub(super) elapsed: Duration,
    pub(super) stop: Stop,
    pub(super) substeps: usize,
    pub(super) grid: Option<GridCheck>,
    pub(super) warnings: Vec<Warning>,
}

impl<P> Optimum<P> {
    /// The optimum of a run that has seen only this point.
    pub(super) fn at(parameters: P, evaluation: &Evaluation<P>, substeps: usize) -> Self {
        let cost = evaluation.cost();
        let terms = evaluation.terms().map(|(name, value)| (name.to_owned(), value)).collect();
        Self {
            parameters,
            cost,
            terms,
            history: vec![cost],
            evaluations: 1,
            elapsed: Duration::ZERO,
            stop: Stop::Unfinished,
            substeps,
            grid: None,
            warnings: evaluation.report().warnings().to_vec(),
        }
    }

    /// Replaces the best point, and keeps the counts.
    pub(super) fn move_to(&mut self, parameters: P, evaluation: &Evaluation<P>) {
        let Self { parameters, cost, terms, .. } = Self::at(parameters, evaluation, self.substeps);
        (self.parameters, self.cost, self.terms) = (parameters, cost, terms);
    }

    /// The parameters with the lowest cost.
    pub fn parameters(&self) -> &P {
        &self.parameters
    }

    /// Those parameters, without a copy.
    pub fn into_parameters(self) -> P {
        self.parameters
    }

    /// Their cost.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// Each term's name and its value there, before weighting.
    pub fn terms(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.terms.iter().map(|(name, value)| (name.as_str(), *value))
    }

    /// The cost of the guess, and then that after each iteration.
    pub fn history(&self) -> &[f64] {
        &self.history
    }

    /// The iterations taken.
    pub fn iterations(&self) -> usize {
        self.history.len() - 1
    }

    /// The gradients computed.
    pub fn evaluations(&self) -> usize {
        self.evaluations
    }

    /// The wall time taken.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// Why the optimisation ended.
    pub fn stop(&self) -> Stop {
        self.stop
    }

    /// The cost of these parameters on finer time grids.
    ///
    /// There is none if the check is turned off or has failed, or if the step has no grid to check.
    pub fn grid(&self) -> Option<&GridCheck> {
        self.grid.as_ref()
    }

    /// The [`substeps`](crate::Problem::substeps) that the cost is for. Only refining the grid changes them.
    pub fn substeps(&self) -> usize {
        self.substeps
    }

    /// Any reasons to doubt the result.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

/// An error, with the best point seen before it. `?` turns it into a plain [`Error`].
#[derive(Clone)]
pub struct Failure<P> {
    pub(super) error: Error,
    pub(super) best: Option<Box<Optimum<P>>>,
}

impl<P> Failure<P> {
    /// What went wrong.
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// The best point, unless not even the guess could be evaluated.
    pub fn best(&self) -> Option<&Optimum<P>> {
        self.best.as_deref()
    }

    /// That point, without a copy.
    pub fn into_best(self) -> Option<Optimum<P>> {
        self.best.map(|best| *best)
    }
}

/// A failure before any point was evaluated.
pub(super) fn failed_at_once<P>(error: Error) -> Failure<P> {
    Failure { error, best: None }
}

impl<P> From<Failure<P>> for Error {
    fn from(failure: Failure<P>) -> Self {
        failure.error
    }
}

impl<P> fmt::Display for Failure<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.error, f)
    }
}

impl<P> fmt::Debug for Failure<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.error, f)
    }
}

impl<P> std::error::Error for Failure<P> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.error.source()
    }
}

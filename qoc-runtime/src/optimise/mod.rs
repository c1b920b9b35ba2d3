//! GRAPE: minimises a problem's cost over its parameters.

mod lbfgsb;

use std::fmt;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::error::{Result, ensure};
use crate::problem::Problem;
use crate::rules::{ReversibleStep, flatten, unflatten};

/// Optimises a [`Problem`] with L-BFGS-B.
pub struct Grape<S> {
    problem: Problem<S>,
    bounds: (f64, f64),
    goal: f64,
    max_iterations: usize,
    shows_progress: bool,
}

/// Why an optimisation ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The cost fell below the goal.
    Goal,
    /// The iterations ran out.
    Iterations,
    /// No step lowers the cost any more.
    Stalled,
}

/// The best point that an optimisation saw.
#[derive(Clone, Debug)]
pub struct Optimum<P> {
    parameters: P,
    cost: f64,
    iterations: usize,
    evaluations: usize,
    stop: Stop,
}

impl<S: ReversibleStep> Grape<S> {
    /// Without bounds or a goal, for at most 1000 iterations, and silent.
    pub fn new(problem: Problem<S>) -> Self {
        let bounds = (f64::NEG_INFINITY, f64::INFINITY);
        Self { problem, bounds, goal: f64::NEG_INFINITY, max_iterations: 1000, shows_progress: false }
    }

    /// Keeps every real number, and each part of a complex one, within these bounds.
    pub fn bounds(mut self, lower: f64, upper: f64) -> Self {
        self.bounds = (lower, upper);
        self
    }

    /// Stops once the cost is below this.
    pub fn goal(mut self, cost: f64) -> Self {
        self.goal = cost;
        self
    }

    /// Stops after this many iterations.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.max_iterations = iterations;
        self
    }

    /// Draws a progress bar on standard error, if that is a terminal.
    pub fn progress(mut self, is_shown: bool) -> Self {
        self.shows_progress = is_shown;
        self
    }

    /// Optimises from a guess, which is first moved inside the bounds.
    pub fn run(&mut self, mut guess: S::Parameters) -> Result<Optimum<S::Parameters>> {
        let (lower, upper) = self.bounds;
        ensure!(lower <= upper, InvalidArgument, "the bounds go from {lower} to {upper}");
        ensure!(!self.goal.is_nan(), NotFinite, "the goal is NaN");
        let start: Vec<f64> = flatten(&mut guess).iter().map(|x| x.clamp(lower, upper)).collect();
        let target = if self.shows_progress { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
        let bar = ProgressBar::with_draw_target(Some(self.max_iterations as u64), target);
        bar.set_style(
            ProgressStyle::with_template("{bar:30} iteration {pos}/{len}  cost {msg}").expect("a valid template"),
        );

        let (mut best, mut evaluations, mut iterations) = ((f64::INFINITY, start.clone()), 0, 0);
        let objective = |point: &[f64]| {
            unflatten(point, &mut guess);
            let evaluation = self.problem.gradient(&guess)?;
            evaluations += 1;
            if evaluation.cost() < best.0 {
                best = (evaluation.cost(), point.to_vec());
            }
            Ok((evaluation.cost(), flatten(&mut evaluation.into_gradient())))
        };
        let after_iteration = |done: usize, cost: f64| {
            iterations = done;
            bar.set_message(format!("{cost:.3e}"));
            bar.set_position(done as u64);
            if cost < self.goal { Some(Stop::Goal) } else { (done >= self.max_iterations).then_some(Stop::Iterations) }
        };
        let bounds = [lower, upper].map(|bound| vec![bound; start.len()]);
        let stop = lbfgsb::minimise(objective, start, &bounds, after_iteration);
        bar.abandon();
        let stop = stop?;
        unflatten(&best.1, &mut guess);
        Ok(Optimum { parameters: guess, cost: best.0, iterations, evaluations, stop })
    }

    /// The problem, to look at the optimum with.
    pub fn problem_mut(&mut self) -> &mut Problem<S> {
        &mut self.problem
    }
}

impl<S: ReversibleStep> fmt::Debug for Grape<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grape").field("problem", &self.problem).finish_non_exhaustive()
    }
}

impl<P> Optimum<P> {
    /// The parameters with the lowest cost.
    pub fn parameters(&self) -> &P {
        &self.parameters
    }

    /// Their cost.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The iterations taken.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The gradients computed.
    pub fn evaluations(&self) -> usize {
        self.evaluations
    }

    /// Why the optimisation ended.
    pub fn stop(&self) -> Stop {
        self.stop
    }
}

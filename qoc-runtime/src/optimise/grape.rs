//! The optimiser that users configure and run.

use std::fmt;
use std::ops::{ControlFlow, RangeInclusive};
#[cfg(feature = "files")]
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::feasible_set::{Constraint, PerNumber};
use super::multistart::{Multistart, multistart};
use super::outcome::{Failure, Optimum};
use super::search::optimise;
#[cfg(feature = "progress")]
use super::settings::Progress;
use super::settings::{GrapeSettings, Method};
use super::shortest::{ShortestPulse, shortest};
use crate::autodiff::Samples;
use crate::error::Result;
use crate::problem::Objective;

/// Optimises a [`Problem`](crate::Problem) or an [`Ensemble`](crate::Ensemble).
///
/// Pass `&mut problem` to go on using it afterwards. Bounds add to one another, and a guess that is
/// outside them is first moved inside.
///
/// On a cluster, rank 0 alone shows progress and uses the file. Every rank runs the callback, and all stop if
/// any would.
#[derive(Clone)]
pub struct Grape<O> {
    objective: O,
    settings: GrapeSettings,
}

impl<O: Objective> Grape<O> {
    /// L-BFGS-B without bounds or a goal, for at most 1000 iterations. It prints nothing but warnings.
    pub fn new(objective: O) -> Self {
        Self { objective, settings: GrapeSettings::default() }
    }

    fn with(mut self, change: impl FnOnce(&mut GrapeSettings)) -> Self {
        change(&mut self.settings);
        self
    }

    fn limit(self, limit: Constraint) -> Self {
        self.with(|settings| settings.limits.push(limit))
    }

    /// Sets the optimiser.
    pub fn method(self, method: Method) -> Self {
        self.with(|settings| settings.method = method)
    }

    /// Keeps every real number, and each part of a complex one, within these bounds.
    pub fn bounds(self, lower: f64, upper: f64) -> Self {
        self.limit(Constraint::Between(PerNumber::All(lower), PerNumber::All(upper)))
    }

    /// Gives each column of a pulse its own lower and upper bound.
    pub fn bounds_per_control(self, bounds: impl IntoIterator<Item = (f64, f64)>) -> Self
    where
        O::Parameters: Samples,
    {
        let (lower, upper) = bounds.into_iter().unzip();
        self.limit(Constraint::Between(PerNumber::Control(lower), PerNumber::Control(upper)))
    }

    /// Gives each number its own bounds, which may be infinite.
    pub fn bounds_per_parameter(self, lower: &O::Parameters, upper: &O::Parameters) -> Self {
        self.limit(Constraint::Between(PerNumber::each(lower), PerNumber::each(upper)))
    }

    /// Keeps every complex number within a disc.
    pub fn max_modulus(self, radius: f64) -> Self {
        self.limit(Constraint::Modulus(PerNumber::All(radius)))
    }

    /// Keeps each column of a complex pulse within its own disc.
    pub fn max_modulus_per_control(self, radii: impl IntoIterator<Item = f64>) -> Self
    where
        O::Parameters: Samples,
    {
        self.limit(Constraint::Modulus(PerNumber::Control(radii.into_iter().collect())))
    }

    /// Holds each number whose entry in the mask is not zero at its value in the guess, whatever the bounds.
    pub fn freeze(self, mask: &O::Parameters) -> Self {
        self.limit(Constraint::Frozen(PerNumber::each(mask)))
    }

    /// Gives each number the size of a change in it that matters, in place of the one that is found from the steps.
    ///
    /// Adam and gradient descent use only scales that are given here, and then their rate is in units of those. A complex
    /// number takes the larger of its two parts.
    pub fn scales(self, scales: &O::Parameters) -> Self {
        self.with(|settings| settings.scales = Some(PerNumber::each(scales)))
    }

    /// Sets the seed for the nudge off a guess whose gradient is zero, and for [`multistart`](Self::multistart). The
    /// default is 0.
    pub fn seed(self, seed: u64) -> Self {
        self.with(|settings| settings.seed = seed)
    }

    /// Stops once the cost is below this.
    pub fn goal(self, cost: f64) -> Self {
        self.with(|settings| settings.goal = cost)
    }

    /// Stops once a gradient step that respects the bounds would move no number by more than this.
    pub fn gradient_tolerance(self, tolerance: f64) -> Self {
        self.with(|settings| settings.gradient_tolerance = tolerance)
    }

    /// Stops after this many iterations, counting those from before a resume.
    pub fn max_iterations(self, iterations: usize) -> Self {
        self.with(|settings| settings.max_iterations = iterations)
    }

    /// Starts no further gradient once this call has run for so long.
    pub fn time_limit(self, limit: Duration) -> Self {
        self.with(|settings| settings.time_limit = limit)
    }

    /// Sets whether Ctrl-C and SIGTERM end the run after the current evaluation, with [`Stop::Interrupted`](super::Stop).
    ///
    /// The run is saved if it is resumable, and the checks at its end are left out. A second Ctrl-C ends the process, and
    /// so does either signal once the run is over. So leave this off, as it is by default, if your program handles them.
    #[cfg(feature = "signals")]
    pub fn stop_on_signals(self, stops: bool) -> Self {
        self.with(|settings| settings.stops_on_signals = stops)
    }

    /// Ends the run after the current evaluation once the flag is set, with [`Stop::Interrupted`](super::Stop).
    ///
    /// Any thread may set it, such as that of a user interface. The run ends as it would on a signal.
    pub fn stop_flag(self, flag: Arc<AtomicBool>) -> Self {
        self.with(|settings| settings.stop_flag = flag)
    }

    /// Sets whether the run ends with [`Objective::check_grid`], as it does by default.
    ///
    /// The result then holds the cost on a finer time grid. It has a warning if that cost misses the goal by more than
    /// 3 times or, with no goal, differs by that much.
    pub fn check_grid(self, checks: bool) -> Self {
        self.with(|settings| settings.checks_grid = checks)
    }

    /// Sets whether a run whose time grid is too coarse goes on with more substeps, until finer grids meet the goal too.
    ///
    /// This needs a [`goal`](Self::goal). The objective keeps the [`substeps`](Optimum::substeps) that the run ends with.
    pub fn refine_grid(self, refines: bool) -> Self {
        self.with(|settings| settings.refines_grid = refines)
    }

    /// Sets whether the run's warnings are printed to standard error. By default they are, unless the objective is silent.
    pub fn print_warnings(self, prints: bool) -> Self {
        self.with(|settings| settings.prints_warnings = prints)
    }

    /// Sets what is shown on standard error.
    #[cfg(feature = "progress")]
    pub fn progress(self, progress: Progress) -> Self {
        self.with(|settings| settings.progress = progress)
    }

    /// Saves the run to an `.npz` file as it goes, and carries on from that file if it exists.
    ///
    /// A resumed run takes only its shape and frozen values from the guess. A file from another problem
    /// or other bounds is an error, and is left as it is.
    #[cfg(feature = "files")]
    pub fn resumable(self, file: impl Into<PathBuf>) -> Self {
        self.with(|settings| settings.file = Some(file.into()))
    }

    /// Sets the least time between saves. The default is 10 s; a run also saves first and last.
    #[cfg(feature = "files")]
    pub fn save_interval(self, interval: Duration) -> Self {
        self.with(|settings| settings.save_interval = interval)
    }

    /// Optimises from a guess, and gives the best point seen.
    pub fn run(&mut self, guess: O::Parameters) -> Result<Optimum<O::Parameters>, Failure<O::Parameters>> {
        self.run_with(guess, |_| ControlFlow::Continue(()))
    }

    /// The same, with a callback that sees the best point so far after each iteration and may stop the run.
    pub fn run_with(
        &mut self,
        guess: O::Parameters,
        mut callback: impl FnMut(&Optimum<O::Parameters>) -> ControlFlow<()>,
    ) -> Result<Optimum<O::Parameters>, Failure<O::Parameters>> {
        optimise(&mut self.objective, &self.settings, guess, &mut callback)
    }

    /// Optimises from so many starts in parallel, each on its own copy of the objective.
    ///
    /// The first start is the guess. The others are random: spread evenly over each number's bounds if it has two or a
    /// disc, and otherwise around the guess. It is a failure only if every run fails. The runs show no progress, the time
    /// limit is for them all, and a resumable `run.npz` becomes `run.start-0.npz` and so on.
    pub fn multistart(
        &mut self,
        guess: O::Parameters,
        starts: usize,
    ) -> Result<Multistart<O::Parameters>, Failure<O::Parameters>>
    where
        O: Clone + Send,
        O::Parameters: Send,
    {
        multistart(&mut self.objective, &self.settings, guess, starts)
    }

    /// Finds the least duration in a range at which the [`goal`](Self::goal) is met, to within a tolerance.
    ///
    /// It stretches the time grid, and keeps the number of steps. It begins with the longest duration, which must meet the
    /// goal, and starts each shorter try from the last pulse that did. The objective keeps the duration of the best
    /// point, even after a failure. The
    /// time limit is for all of the tries, and each is saved to a file of its own if the run is resumable.
    pub fn shortest(
        &mut self,
        guess: O::Parameters,
        durations: RangeInclusive<f64>,
        tolerance: f64,
    ) -> Result<ShortestPulse<O::Parameters>, Failure<O::Parameters>> {
        shortest(&mut self.objective, &self.settings, guess, durations, tolerance)
    }
}

impl<O: fmt::Debug> fmt::Debug for Grape<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grape")
            .field("objective", &self.objective)
            .field("method", &self.settings.method)
            .finish_non_exhaustive()
    }
}

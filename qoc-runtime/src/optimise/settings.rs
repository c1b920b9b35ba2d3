//! What the user has asked of an optimisation.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use super::feasible_set::{Constraint, PerNumber};
use crate::error::{Result, ensure};

/// How the next point is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// L-BFGS-B with ten corrections, as in SciPy. It needs no tuning, and takes any cost.
    #[default]
    Lbfgsb,
    /// Adam with this learning rate, β₁ = 0.9, β₂ = 0.999 and ε = 1e-8.
    Adam(f64),
    /// Steps of this rate times the gradient.
    GradientDescent(f64),
    /// Gauss–Newton with Levenberg–Marquardt damping. For a gate on a small system it is usually the fastest.
    ///
    /// The cost must be a sum of squares: infidelities, populations, leakage and the ready-made costs on the parameters,
    /// with positive weights. It does not run under MPI.
    GaussNewton,
}

/// What is shown on standard error while optimising.
#[cfg(feature = "progress")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// Nothing.
    #[default]
    Silent,
    /// On a terminal, a bar with the cost and the time left. Elsewhere, nothing.
    Bar,
    /// On a terminal, the bar. Elsewhere, such as in a job's log, a plain line every ten seconds.
    BarOrLines,
}

#[derive(Clone, Debug)]
pub(super) struct GrapeSettings {
    pub(super) method: Method,
    pub(super) limits: Vec<Constraint>,
    pub(super) scales: Option<PerNumber>,
    pub(super) seed: u64,
    pub(super) goal: f64,
    pub(super) gradient_tolerance: f64,
    pub(super) max_iterations: usize,
    pub(super) time_limit: Duration,
    #[cfg(feature = "progress")]
    pub(super) progress: Progress,
    pub(super) file: Option<PathBuf>,
    pub(super) save_interval: Duration,
    pub(super) checks_grid: bool,
    pub(super) refines_grid: bool,
    pub(super) prints_warnings: bool,
    #[cfg(feature = "signals")]
    pub(super) stops_on_signals: bool,
    pub(super) stop_flag: Arc<AtomicBool>,
}

impl Default for GrapeSettings {
    fn default() -> Self {
        Self {
            method: Method::default(),
            limits: Vec::new(),
            scales: None,
            seed: 0,
            goal: f64::NEG_INFINITY,
            gradient_tolerance: 0.0,
            max_iterations: 1000,
            time_limit: Duration::MAX,
            #[cfg(feature = "progress")]
            progress: Progress::Silent,
            file: None,
            save_interval: Duration::from_secs(10),
            checks_grid: true,
            refines_grid: false,
            prints_warnings: true,
            #[cfg(feature = "signals")]
            stops_on_signals: false,
            stop_flag: Arc::default(),
        }
    }
}

impl GrapeSettings {
    /// The settings for one of several runs in a call that began earlier. Its file has the label in its name.
    pub(super) fn for_one_run(&self, label: &str, began: Instant) -> Self {
        let labelled = |file: &PathBuf| {
            let mut name = file.file_stem().unwrap_or_default().to_owned();
            name.push(format!(".{label}.npz"));
            file.with_file_name(name)
        };
        let time_limit = self.time_limit.saturating_sub(began.elapsed());
        Self { file: self.file.as_ref().map(labelled), time_limit, ..self.clone() }
    }

    pub(super) fn check(&self) -> Result<()> {
        let tolerance = self.gradient_tolerance;
        ensure!(!self.goal.is_nan(), NotFinite, "the goal is NaN");
        ensure!(tolerance >= 0.0, InvalidArgument, "the gradient tolerance is {tolerance}");
        ensure!(
            !self.refines_grid || self.goal.is_finite(),
            InvalidArgument,
            "`refine_grid` needs a `goal`, which says how accurate the grid must be"
        );
        if let Method::Adam(rate) | Method::GradientDescent(rate) = self.method {
            ensure!(rate > 0.0 && rate.is_finite(), InvalidArgument, "the learning rate must be positive, not {rate}");
        }
        Ok(())
    }
}

//! Several runs from seeded random starts.

use std::ops::ControlFlow;
use std::time::Instant;

use rayon::prelude::*;

use super::feasible_set::{FeasibleSet, ParameterLayout};
use super::outcome::{Failure, Optimum, failed_at_once};
use super::random::scattered;
use super::scales::Scales;
use super::search::{optimise, printing_as_set};
use super::settings::GrapeSettings;
use super::stop_request::StopRequest;
use crate::allocation::try_collect;
use crate::autodiff::Parameters;
use crate::backend::MemoryShare;
use crate::backend::cpu::thread_pool;
use crate::error::{ErrorKind, Result, ensure, error};
use crate::fingerprint::Fingerprint;
use crate::plan::check_threads;
use crate::problem::Objective;

/// The best run's cost must come out the same on the caller's thread, to within this.
const SAME_COST: f64 = 1e-9;

/// The runs of [`Grape::multistart`](crate::Grape::multistart).
#[derive(Clone, Debug)]
pub struct Multistart<P> {
    runs: Vec<Result<Optimum<P>, Failure<P>>>,
    best: usize,
}

impl<P> Multistart<P> {
    /// The run that ended with the lowest cost.
    pub fn best(&self) -> &Optimum<P> {
        self.runs[self.best].as_ref().expect("the best run has not failed")
    }

    /// That run, without a copy.
    pub fn into_best(mut self) -> Optimum<P> {
        self.runs.swap_remove(self.best).expect("the best run has not failed")
    }

    /// Every run, in the order of the starts.
    pub fn runs(&self) -> &[Result<Optimum<P>, Failure<P>>] {
        &self.runs
    }
}

pub(super) fn multistart<O: Objective<Parameters: Send> + Clone + Send>(
    objective: &mut O,
    settings: &GrapeSettings,
    guess: O::Parameters,
    count: usize,
) -> Result<Multistart<O::Parameters>, Failure<O::Parameters>> {
    ensure_valid(objective, count).map_err(failed_at_once)?;
    let mut allowance = Allowance::of(objective, objective.thread_count().min(count));
    let mut runs = loop {
        let runs = run_all(objective, settings, &guess, count, &allowance).map_err(failed_at_once)?;
        let does_not_fit = |run: &RunOutcome<_>| {
            run.as_ref().is_err_and(|failure| failure.best.is_none() && failure.error.kind() == ErrorKind::TooLarge)
        };
        if allowance.runs_at_once == 1 || !runs.iter().all(does_not_fit) {
            break runs;
        }
        allowance = Allowance::of(objective, allowance.runs_at_once / 2);
    };
    let costs = runs.iter().enumerate().filter_map(|(start, run)| Some((start, run.as_ref().ok()?.cost)));
    let Some((best, _)) = costs.min_by(|a, b| a.1.total_cmp(&b.1)) else {
        return Err(runs.swap_remove(0).err().expect("every run has failed"));
    };
    let multistart = Multistart { runs, best };
    match adopt(objective, settings, multistart.best(), &allowance) {
        Ok(()) => Ok(multistart),
        Err(error) => Err(Failure { error, best: Some(Box::new(multistart.into_best())) }),
    }
}

fn ensure_valid(objective: &impl Objective, starts: usize) -> Result<()> {
    ensure!(starts > 0, InvalidArgument, "a multistart needs at least one start");
    check_threads(objective.thread_count())
}

/// What each of the runs that go on at the same time may use. If none fits, there are half as many of them.
struct Allowance {
    runs_at_once: usize,
    threads: usize,
    memory: MemoryShare,
}

impl Allowance {
    fn of(objective: &impl Objective, runs_at_once: usize) -> Self {
        let memory = objective.free_memory().scaled(|_| 1.0 / runs_at_once as f64);
        Self { runs_at_once, threads: objective.thread_count() / runs_at_once, memory }
    }

    fn copy<O: Objective + Clone>(&self, objective: &O) -> O {
        let mut copy = objective.clone();
        copy.set_thread_count(self.threads);
        copy.set_memory_share(self.memory.clone());
        copy.printer().is_silent = true;
        copy
    }
}

type RunOutcome<P> = Result<Optimum<P>, Failure<P>>;

fn run_all<O: Objective<Parameters: Send> + Clone + Send>(
    objective: &mut O,
    settings: &GrapeSettings,
    guess: &O::Parameters,
    count: usize,
    allowance: &Allowance,
) -> Result<Vec<RunOutcome<O::Parameters>>> {
    let began = Instant::now();
    // One listener spans the runs, so that those which have not begun hear a signal too.
    let _signals = StopRequest::new(settings)?;
    let (layout, point) = (ParameterLayout::of(guess), guess.to_flat());
    let limits = FeasibleSet::new(&settings.limits, &layout, &point)?;
    let scales = match &settings.scales {
        Some(given) => Scales::given(given, &layout)?,
        None => Scales::of(objective, guess),
    };
    let task = |start: usize| {
        let source = Fingerprint::of([settings.seed, start as u64]);
        let point = if start == 0 { point.clone() } else { scattered(&point, &limits, &scales.sizes, source) };
        (allowance.copy(objective), guess.with_flat(&point))
    };
    let tasks = try_collect(count, (0..count).map(task))?;

    let run = |(start, (mut objective, guess)): (usize, (O, Result<O::Parameters>))| {
        let settings = settings.for_one_run(&format!("start-{start}"), began);
        #[cfg(feature = "progress")]
        let settings = GrapeSettings { progress: Default::default(), ..settings };
        optimise(&mut objective, &settings, guess.map_err(failed_at_once)?, &mut |_| ControlFlow::Continue(()))
    };
    Ok(match allowance.runs_at_once {
        1 => tasks.into_iter().enumerate().map(run).collect(),
        threads => {
            thread_pool(threads)?.install(|| tasks.into_par_iter().enumerate().with_max_len(1).map(run).collect())
        }
    })
}

/// Gives the caller's objective the best run's substeps and warnings, and checks that it has the same cost there.
fn adopt<O: Objective + Clone>(
    objective: &mut O,
    settings: &GrapeSettings,
    best: &Optimum<O::Parameters>,
    allowance: &Allowance,
) -> Result<()> {
    if objective.substep_count() != best.substeps {
        objective.set_substeps(best.substeps);
    }
    printing_as_set(objective, settings, |objective| objective.printer().print(&best.warnings));
    // This is computed as the run computed it, since at a low accuracy another method would give another cost.
    match allowance.copy(objective).gradient(&best.parameters)?.cost() {
        cost if (cost - best.cost).abs() <= SAME_COST * cost.abs().max(1.0) => Ok(()),
        cost => Err(error!(
            NotRepeatable,
            "the best start cost {:e} on another thread, and costs {cost:e} on this one, as it would if a step or a cost \
             read a `thread_local!`; pass the value as an argument",
            best.cost
        )),
    }
}

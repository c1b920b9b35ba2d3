//! A step, a time grid, starting states and a cost, and their gradient.

mod batch;
mod check;
mod course;
#[cfg(feature = "mpi")]
mod distributed;
mod ensemble;
mod executor;
mod fitting;
mod growth;
mod job;
mod ledger;
mod objective;
mod prediction;
mod raw;
mod recorder;
mod repeats;
mod report;
mod runner;
mod states;
mod survey;
mod times;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::algebra::State;
use crate::backend::{Algorithm, Device, StateSet, Storage};
use crate::cost::{BoundCost, Cost, Probe};
use crate::error::{Result, ensure, error};
use crate::matrix::Matrix;
use crate::rules::{Cotangent, ReversibleStep, Tape, find_not_finite, for_each_real};
use crate::schedule::Schedule;
pub use check::GradientCheck;
#[cfg(feature = "mpi")]
pub use distributed::Distributed;
pub use ensemble::Ensemble;
use fitting::Needs;
use job::Job;
use objective::Sealed;
pub use objective::{Evaluation, Objective};
pub use prediction::Prediction;
pub use raw::Cotangents;
use recorder::Program;
pub use report::Report;
use runner::{Runner, Settings};
pub use states::States;
pub use times::Times;

/// More threads than any machine has cores is a mistake, and starting them can take minutes.
const MAX_THREADS: usize = 4096;

/// A step repeated over a time grid from some initial states, with a cost on the outcome.
///
/// Its cost and gradient come from the methods of [`Objective`]. It keeps its scratch memory and
/// threads from one call to the next.
pub struct Problem<S: ReversibleStep> {
    dynamics: Dynamics<S>,
    cost: Cost<S::Parameters>,
    bound_cost: Option<BoundCost<S::Parameters>>,
    runner: Runner,
}

/// What is evolved, and how.
#[derive(Clone)]
struct Dynamics<S> {
    step: S,
    times: Times,
    initial: Vec<Arc<Matrix>>,
    /// The columns that this process evolves: all of them, unless it is one rank of many.
    share: Range<usize>,
}

fn all_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn check_threads(threads: usize) -> Result<()> {
    ensure!(
        (1..=MAX_THREADS).contains(&threads),
        InvalidArgument,
        "threads must be from 1 to {MAX_THREADS}, not {threads}"
    );
    Ok(())
}

impl<S: ReversibleStep> Problem<S> {
    /// A problem with the automatic schedule, on all of the machine's cores. Give it a [`cost`](Self::cost) next.
    pub fn new(step: S, times: Times, initial: impl Into<States>) -> Result<Self> {
        let names = step.signature().states;
        ensure!(names.len() <= StateSet::CAPACITY, TooLarge, "a step can evolve at most {} states", StateSet::CAPACITY);
        let initial = initial.into().matrices(names, "initial states")?;
        let dynamics = Dynamics { step, times, share: 0..initial.iter().map(|state| state.columns()).sum(), initial };
        let (schedule, storage, algorithm, device, budget) = Default::default();
        let settings =
            Settings { schedule, storage, algorithm, device, budget, threads: all_cores(), drift_tolerance: 1e-6 };
        Ok(Self { dynamics, cost: Cost::default(), bound_cost: None, runner: Runner::new(settings) })
    }

    fn with(self, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = self.runner.settings().clone();
        change(&mut settings);
        Self { runner: Runner::new(settings), ..self }
    }

    /// Sets what is minimised.
    pub fn cost(self, cost: Cost<S::Parameters>) -> Self {
        Self { cost, bound_cost: None, ..self }.with(|_| ())
    }

    /// Sets how the backward pass gets its states.
    pub fn schedule(self, schedule: Schedule) -> Self {
        self.with(|settings| settings.schedule = schedule)
    }

    /// Sets where the schedule keeps its checkpoints.
    pub fn storage(self, storage: Storage) -> Self {
        self.with(|settings| settings.storage = storage)
    }

    /// Sets how exponentials are computed.
    pub fn algorithm(self, algorithm: Algorithm) -> Self {
        self.with(|settings| settings.algorithm = algorithm)
    }

    /// Sets what holds the states and does the work. One that is missing is an error at the first call.
    pub fn device(self, device: Device) -> Self {
        self.with(|settings| settings.device = device)
    }

    /// Sets the most threads to use on the CPU. Small problems stay on the calling thread.
    pub fn threads(self, threads: usize) -> Self {
        self.with(|settings| settings.threads = threads)
    }

    /// Sets the most [`drift`](Report::drift) that a gradient may have. The default is 1e-6.
    ///
    /// The automatic schedule keeps within it. Under any other, a gradient that is past it is refused,
    /// though [`Storage::Compressed`] adds twice its bound to it.
    pub fn drift_tolerance(self, tolerance: f64) -> Self {
        self.with(|settings| settings.drift_tolerance = tolerance)
    }

    /// Sets the most bytes that a gradient may hold, as [`Report::peak_bytes`] counts them.
    ///
    /// To keep within it, columns are taken a block at a time and exponentials use less scratch. If
    /// that is not enough, the problem is refused before anything is allocated.
    pub fn memory_budget(self, bytes: usize) -> Self {
        self.with(|settings| settings.budget = Some(bytes))
    }

    /// The time grid.
    pub fn times(&self) -> &Times {
        &self.dynamics.times
    }

    /// The memory and recomputation that a gradient would take under a schedule, with this problem's other settings.
    ///
    /// It runs the scalar code of up to 128 of the steps, and allocates no state. The exception is
    /// [`Schedule::Auto`] with a tolerance that the drift may come near, which tries undoing some steps.
    pub fn predict(&self, parameters: &S::Parameters, schedule: Schedule) -> Result<Prediction> {
        let cost = &BoundCost::new(&self.cost, &self.dynamics.initial)?;
        let needs = Needs::of_cost(cost, true, self.dynamics.zero_gradient(parameters)?.1);
        self.dynamics.with_job(parameters, [&cost.running, &cost.last], |job| self.runner.predict(job, needs, schedule))
    }

    /// Shows the states at each of the grid's edges in turn, with the time. It keeps none of them.
    pub fn watch(&mut self, parameters: &S::Parameters, mut visit: impl FnMut(f64, &[State])) -> Result<()> {
        self.dynamics.zero_gradient(parameters)?;
        let needs = self.dynamics.needs_of_states(false, 0);
        self.dynamics.with_job(parameters, [&[], &[]], |job| self.runner.watch(job, needs, &mut visit))
    }

    /// The gradient is all zeros unless it is wanted.
    fn evaluate(&mut self, parameters: &S::Parameters, wants_gradient: bool) -> Result<Evaluation<S::Parameters>> {
        let Self { dynamics, cost, bound_cost, runner } = self;
        let cost = dynamics.bind(cost, bound_cost)?;
        dynamics.with_job(parameters, [&cost.running, &cost.last], |job| {
            loop {
                let (mut gradient, bytes) = dynamics.zero_gradient(parameters)?;
                let readings = runner.forward(job, Needs::of_cost(cost, wants_gradient, bytes))?;
                let wanted = Some(&mut gradient).filter(|_| wants_gradient);
                let (total, terms) = cost.evaluate(job.times.steps(), readings, parameters, wanted)?;
                let report = if wants_gradient {
                    dynamics.backward(runner, job, &mut gradient)?
                } else {
                    Some(Report::default())
                };
                if let Some(report) = report {
                    return Ok(Evaluation { cost: total, terms, members: Vec::new(), gradient, report });
                }
            }
        })
    }
}

impl<S: ReversibleStep> Objective for Problem<S> {
    type Parameters = S::Parameters;

    fn value(&mut self, parameters: &S::Parameters) -> Result<f64> {
        Ok(self.evaluate(parameters, false)?.cost)
    }

    fn gradient(&mut self, parameters: &S::Parameters) -> Result<Evaluation<S::Parameters>> {
        self.evaluate(parameters, true)
    }
}

impl<S: ReversibleStep> Sealed for Problem<S> {
    fn parameter_names(&self) -> &'static [&'static str] {
        self.dynamics.step.signature().parameters
    }
}

/// The copy has the same settings, and scratch memory of its own.
impl<S: ReversibleStep + Clone> Clone for Problem<S> {
    fn clone(&self) -> Self {
        let runner = Runner::new(self.runner.settings().clone());
        Self { dynamics: self.dynamics.clone(), cost: self.cost.clone(), bound_cost: None, runner }
    }
}

impl<S: ReversibleStep> fmt::Debug for Problem<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("step", &self.dynamics.step.signature().name)
            .field("steps", &self.dynamics.times.count())
            .field("settings", self.runner.settings())
            .finish_non_exhaustive()
    }
}

impl Needs {
    fn of_cost<P>(cost: &BoundCost<P>, returns: bool, parameter_bytes: usize) -> Self {
        let caller_bytes = parameter_bytes * (1 + cost.parameter_copies());
        Self { returns, is_whole: false, has_cost: true, caller_bytes }
    }
}

impl<S: ReversibleStep> Dynamics<S> {
    /// Checks a cost against the states, once.
    fn bind<'a>(
        &self,
        cost: &Cost<S::Parameters>,
        bound: &'a mut Option<BoundCost<S::Parameters>>,
    ) -> Result<&'a BoundCost<S::Parameters>> {
        Ok(match bound {
            Some(cost) => cost,
            unbound => unbound.insert(BoundCost::new(cost, &self.initial)?),
        })
    }

    /// Erases the step's type, so that the executor is compiled once. The probes are the running and the last.
    fn with_job<T>(
        &self,
        parameters: &S::Parameters,
        [running, last]: [&[Probe]; 2],
        run: impl FnOnce(&Job<'_>) -> T,
    ) -> T {
        let (Self { step, times, initial, .. }, share) = (self, self.share.clone());
        let forward = &|states: &_, now, tape: &mut _| step.forward(states, now, parameters, tape);
        run(&Job { program: Program { signature: step.signature(), forward }, times, initial, share, running, last })
    }

    /// For a caller that is given a copy of the states.
    fn needs_of_states(&self, returns: bool, parameter_bytes: usize) -> Needs {
        let states =
            self.initial.iter().map(|state| state.rows() * state.columns() * 16).fold(0, usize::saturating_add);
        Needs { returns, is_whole: true, has_cost: false, caller_bytes: states.saturating_add(parameter_bytes) }
    }

    /// Checks the parameters, and gives zeros in their shape with the bytes that those take.
    fn zero_gradient(&self, parameters: &S::Parameters) -> Result<(S::Parameters, usize)> {
        let (mut gradient, mut bytes) = (parameters.clone(), 0);
        if let Some(fault) = find_not_finite(&mut gradient, self.step.signature().parameters) {
            return Err(error!(NotFinite, "the parameter {fault}"));
        }
        for_each_real(&mut gradient, |slope| (*slope, bytes) = (0.0, bytes + size_of::<f64>()));
        Ok((gradient, bytes))
    }

    /// Adds to the gradient. None if both passes are to be run again.
    fn backward(&self, runner: &mut Runner, job: &Job<'_>, gradient: &mut S::Parameters) -> Result<Option<Report>> {
        let signature = self.step.signature();
        let report =
            runner.backward(job, &mut |tape: &mut Tape| signature.pull_back(Cotangent::Zero, tape, gradient))?;
        match find_not_finite(gradient, signature.parameters) {
            Some(fault) => Err(error!(NotFinite, "the gradient of {fault}")),
            None => Ok(report),
        }
    }
}

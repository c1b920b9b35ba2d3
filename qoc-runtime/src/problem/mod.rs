//! A step, a time grid, starting states and a cost, and their gradient.

mod check;
mod ensemble;
mod executor;
mod objective;
mod raw;
mod recorder;
mod report;
mod times;

use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use crate::algebra::State;
use crate::backend::cpu::Cpu;
use crate::backend::{Leeway, Side, StateSet, Storage};
use crate::cost::{BoundCost, Cost, Probe};
use crate::error::{Result, ensure, error};
use crate::matrix::Matrix;
use crate::rules::{Cotangent, ReversibleStep, Tape, find_not_finite, for_each_real};
use crate::schedule::Schedule;
pub use check::GradientCheck;
pub use ensemble::Ensemble;
use executor::{Executor, Sweep};
pub use objective::{Evaluation, Objective};
pub use raw::{Cotangents, Forward};
use recorder::Program;
pub use report::Report;
pub use times::Times;

/// More threads than any machine has cores is a mistake, and starting them can take minutes.
const MAX_THREADS: usize = 4096;

/// One [`State`] for each `&mut State` argument of a step: a single state, an array or a `Vec`.
#[derive(Clone, Debug)]
pub struct States(Vec<State>);

impl From<State> for States {
    fn from(state: State) -> Self {
        Self(vec![state])
    }
}

impl From<&State> for States {
    fn from(state: &State) -> Self {
        state.clone().into()
    }
}

impl<const N: usize> From<[State; N]> for States {
    fn from(states: [State; N]) -> Self {
        Self(states.into())
    }
}

impl From<Vec<State>> for States {
    fn from(states: Vec<State>) -> Self {
        Self(states)
    }
}

impl States {
    /// Their matrices, if there is one for each name.
    fn matrices(self, names: &[&str], what: &str) -> Result<Vec<Arc<Matrix>>> {
        let (given, needed) = (self.0.len(), names.len());
        ensure!(given == needed, Shape, "the step evolves {needed} states, {names:?}, but there are {given} {what}");
        self.0.iter().map(|state| state.matrix().cloned()).collect()
    }
}

/// A step repeated over a time grid from some initial states, with a cost on the outcome.
///
/// Its cost and gradient come from the methods of [`Objective`]. It keeps its scratch memory and
/// threads from one call to the next.
pub struct Problem<S: ReversibleStep> {
    dynamics: Dynamics<S>,
    cost: Cost<S::Parameters>,
    bound_cost: Option<BoundCost<S::Parameters>>,
}

/// All of a problem but its cost.
struct Dynamics<S> {
    step: S,
    times: Times,
    initial: Vec<Arc<Matrix>>,
    schedule: Schedule,
    storage: Storage,
    threads: usize,
    drift_tolerance: f64,
    executor: Option<Executor>,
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
    /// A problem that reverses, on all of the machine's cores. Give it a [`cost`](Self::cost) next.
    pub fn new(step: S, times: Times, initial: impl Into<States>) -> Result<Self> {
        let names = step.signature().states;
        ensure!(names.len() <= StateSet::CAPACITY, TooLarge, "a step can evolve at most {} states", StateSet::CAPACITY);
        let (initial, schedule) = (initial.into().matrices(names, "initial states")?, Schedule::default());
        let dynamics = Dynamics {
            step,
            times,
            initial,
            schedule,
            storage: Storage::Memory,
            threads: all_cores(),
            drift_tolerance: 1e-6,
            executor: None,
        };
        Ok(Self { dynamics, cost: Cost::default(), bound_cost: None })
    }

    /// Sets what is minimised.
    pub fn cost(self, cost: Cost<S::Parameters>) -> Self {
        Self { cost, bound_cost: None, ..self }
    }

    /// Sets how the backward pass gets its states.
    pub fn schedule(self, schedule: Schedule) -> Self {
        Self { dynamics: Dynamics { schedule, executor: None, ..self.dynamics }, ..self }
    }

    /// Sets where the schedule keeps its checkpoints.
    pub fn storage(self, storage: Storage) -> Self {
        Self { dynamics: Dynamics { storage, executor: None, ..self.dynamics }, ..self }
    }

    /// Sets the most threads to use. Small problems stay on the calling thread.
    pub fn threads(self, threads: usize) -> Self {
        Self { dynamics: Dynamics { threads, executor: None, ..self.dynamics }, ..self }
    }

    /// Sets the [`drift`](Report::drift) past which a gradient is refused. The default is 1e-6.
    pub fn drift_tolerance(self, drift_tolerance: f64) -> Self {
        Self { dynamics: Dynamics { drift_tolerance, ..self.dynamics }, ..self }
    }

    /// The time grid.
    pub fn times(&self) -> &Times {
        &self.dynamics.times
    }

    /// Shows the states at each of the grid's edges in turn, with the time. It keeps none of them.
    pub fn watch(&mut self, parameters: &S::Parameters, mut visit: impl FnMut(f64, &[State])) -> Result<()> {
        let Run { step, times, mut sweep, .. } = self.dynamics.begin(parameters, &[], false)?;
        for (edge, time) in times.edges().enumerate() {
            if let Some(ended) = edge.checked_sub(1) {
                with_program(step, parameters, |program| sweep.advance(program, ended))?;
            }
            visit(time, &sweep.read(Side::State)?);
        }
        Ok(())
    }

    /// The gradient is all zeros unless it is wanted.
    fn evaluate(&mut self, parameters: &S::Parameters, wants_gradient: bool) -> Result<Evaluation<S::Parameters>> {
        let cost = match &mut self.bound_cost {
            Some(cost) => cost,
            unbound => unbound.insert(BoundCost::new(&self.cost, &self.dynamics.initial)?),
        };
        let mut run = self.dynamics.begin(parameters, &cost.running, wants_gradient)?;
        let mut last = run.forward(&cost.last)?;
        let (readings, gradient) =
            ([&mut last[..], &mut run.sweep.readings], Some(&mut run.gradient).filter(|_| wants_gradient));
        let (total, terms) = cost.evaluate(run.times.steps(), readings, parameters, gradient)?;
        let report = if wants_gradient { run.backward(&cost.last, &last)? } else { Report::default() };
        Ok(Evaluation { cost: total, terms, members: Vec::new(), gradient: run.gradient, report })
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

    fn parameter_names(&self) -> &'static [&'static str] {
        self.dynamics.step.signature().parameters
    }
}

impl<S: ReversibleStep> Dynamics<S> {
    fn begin<'a>(
        &'a mut self,
        parameters: &'a S::Parameters,
        running: &'a [Probe],
        will_return: bool,
    ) -> Result<Run<'a, S>> {
        let Self { step, times, initial, schedule, storage, threads, drift_tolerance, executor } = self;
        let plan = schedule.plan(times.count())?;
        check_threads(*threads)?;
        ensure!(*drift_tolerance >= 0.0, InvalidArgument, "the drift tolerance is {drift_tolerance}");
        let (mut gradient, mut gradient_bytes) = (parameters.clone(), 0);
        if let Some(fault) = find_not_finite(&mut gradient, step.signature().parameters) {
            return Err(error!(NotFinite, "the parameter {fault}"));
        }
        for_each_real(&mut gradient, |slope| (*slope, gradient_bytes) = (0.0, gradient_bytes + size_of::<f64>()));
        let executor = match executor {
            Some(executor) => executor,
            None => {
                // A schedule that can follow a small loss must not overlook it.
                let leeway = if plan.is_reversing() { Leeway::RoundOff } else { Leeway::Storage };
                executor.insert(Executor::new(Box::new(Cpu::new(*threads)), initial, leeway, storage)?)
            }
        };
        let rounding = if plan.slots() > 0 { storage.error_bound() } else { 0.0 };
        let sweep = executor.begin(initial, times, running, will_return.then_some(*schedule))?;
        Ok(Run {
            step,
            times,
            parameters,
            gradient,
            gradient_bytes,
            drift_tolerance: *drift_tolerance,
            rounding,
            sweep,
        })
    }
}

impl<S: ReversibleStep> fmt::Debug for Problem<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("step", &self.dynamics.step.signature().name)
            .field("steps", &self.dynamics.times.count())
            .field("schedule", &self.dynamics.schedule)
            .field("threads", &self.dynamics.threads)
            .finish_non_exhaustive()
    }
}

/// Erases the step's type, so that the executor is compiled once.
fn with_program<S: ReversibleStep, T>(step: &S, parameters: &S::Parameters, run: impl FnOnce(&Program<'_>) -> T) -> T {
    run(&Program {
        signature: step.signature(),
        forward: &|states, now, tape| step.forward(states, now, parameters, tape),
    })
}

/// A sweep, with the types that the executor does not know.
struct Run<'a, S: ReversibleStep> {
    step: &'a S,
    times: &'a Times,
    parameters: &'a S::Parameters,
    gradient: S::Parameters,
    gradient_bytes: usize,
    drift_tolerance: f64,
    /// How far compression may move a checkpoint.
    rounding: f64,
    sweep: Sweep<'a>,
}

impl<S: ReversibleStep> Run<'_, S> {
    fn forward(&mut self, last: &[Probe]) -> Result<Vec<Complex64>> {
        with_program(self.step, self.parameters, |program| self.sweep.forward(program, last))
    }

    fn backward(&mut self, last: &[Probe], cotangents: &[Complex64]) -> Result<Report> {
        let Self { step, parameters, gradient, drift_tolerance, sweep, .. } = self;
        let signature = step.signature();
        let mut sink = |tape: &mut Tape| signature.pull_back(Cotangent::Zero, tape, gradient);
        let mut report =
            with_program(*step, parameters, |program| sweep.backward(program, last, cotangents, &mut sink))?;
        report.peak_bytes += self.gradient_bytes;
        report.drift = report.drift.max(self.rounding);
        // The user has asked for that rounding, at both ends of each block.
        ensure!(
            report.drift <= *drift_tolerance + 2.0 * self.rounding,
            NotReversible,
            "undoing the steps drifted by {:.1e}, past the tolerance of {drift_tolerance:e}; \
             add checkpoints with the schedule `reversal:C`, or use `checkpoint:C`",
            report.drift
        );
        match find_not_finite(gradient, signature.parameters) {
            Some(fault) => Err(error!(NotFinite, "the gradient of {fault}")),
            None => Ok(report),
        }
    }
}

//! A step, a time grid, starting states and a cost, and their gradient.

mod check;
mod cost;
mod executor;
mod raw;
mod recorder;
mod report;
mod times;

use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use crate::algebra::State;
use crate::backend::StateSet;
use crate::backend::cpu::Cpu;
use crate::error::{Result, ensure, error};
use crate::matrix::Matrix;
use crate::rules::{Cotangent, Key, Parameters, ReversibleStep, find_not_finite, for_each_real};
use crate::schedule::Schedule;
pub use check::GradientCheck;
pub use cost::{Cost, gate_infidelity, state_infidelity};
use executor::{Executor, Sweep};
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
/// It keeps its scratch memory and threads from one call to the next.
pub struct Problem<S> {
    step: S,
    times: Times,
    initial: Vec<Arc<Matrix>>,
    cost: Cost,
    schedule: Schedule,
    threads: usize,
    drift_tolerance: f64,
    executor: Option<Executor>,
}

/// A cost with its gradient.
#[derive(Clone, Debug)]
pub struct Evaluation<P> {
    cost: f64,
    gradient: P,
    report: Report,
}

impl<P> Evaluation<P> {
    /// The cost.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The gradient, shaped like the parameters.
    pub fn gradient(&self) -> &P {
        &self.gradient
    }

    /// The gradient, without a copy.
    pub fn into_gradient(self) -> P {
        self.gradient
    }

    /// What it took.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

impl<S: ReversibleStep> Problem<S> {
    /// A problem that reverses, on all of the machine's cores. Give it a [`cost`](Self::cost) next.
    pub fn new(step: S, times: Times, initial: impl Into<States>) -> Result<Self> {
        let names = step.signature().states;
        ensure!(names.len() <= StateSet::CAPACITY, TooLarge, "a step can evolve at most {} states", StateSet::CAPACITY);
        Ok(Self {
            initial: initial.into().matrices(names, "initial states")?,
            step,
            times,
            cost: Cost::default(),
            schedule: Schedule::default(),
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            drift_tolerance: 1e-6,
            executor: None,
        })
    }

    /// Sets what is minimised.
    pub fn cost(mut self, cost: Cost) -> Self {
        self.cost = cost;
        self
    }

    /// Sets how the backward pass gets its states.
    pub fn schedule(mut self, schedule: Schedule) -> Self {
        (self.schedule, self.executor) = (schedule, None);
        self
    }

    /// Sets the most threads to use. Small problems stay on the calling thread.
    pub fn threads(mut self, threads: usize) -> Self {
        (self.threads, self.executor) = (threads, None);
        self
    }

    /// Sets the [`drift`](Report::drift) past which a gradient is refused. The default is 1e-6.
    pub fn drift_tolerance(mut self, tolerance: f64) -> Self {
        self.drift_tolerance = tolerance;
        self
    }

    /// The cost alone, from one forward pass.
    pub fn value(&mut self, parameters: &S::Parameters) -> Result<f64> {
        let cost = self.cost.clone();
        let overlaps = cost.overlaps(&self.initial)?;
        let mut run = self.start(parameters, None)?;
        Ok(cost.evaluate(&run.sweep.overlaps(overlaps.into_iter())?)?.0)
    }

    /// The cost and its exact gradient.
    pub fn gradient(&mut self, parameters: &S::Parameters) -> Result<Evaluation<S::Parameters>> {
        let cost = self.cost.clone();
        let overlaps = cost.overlaps(&self.initial)?;
        let mut run = self.start(parameters, Some(self.schedule))?;
        let (cost, weights) = cost.evaluate(&run.sweep.overlaps(overlaps.iter().copied())?)?;
        let seeds = overlaps.into_iter().zip(weights).map(|((state, target), weight)| (state, weight, target.clone()));
        let (gradient, report) = run.backward(seeds)?;
        Ok(Evaluation { cost, gradient, report })
    }

    /// Runs the forward pass.
    fn start<'a>(&'a mut self, parameters: &'a S::Parameters, schedule: Option<Schedule>) -> Result<Run<'a, S>> {
        let Self { step, times, initial, threads, drift_tolerance, executor, .. } = self;
        ensure!(
            (1..=MAX_THREADS).contains(threads),
            InvalidArgument,
            "threads must be from 1 to {MAX_THREADS}, not {threads}"
        );
        ensure!(*drift_tolerance >= 0.0, InvalidArgument, "the drift tolerance is {drift_tolerance}");
        let mut gradient = parameters.clone();
        if let Some(fault) = find_not_finite(&mut gradient, step.signature().parameters) {
            return Err(error!(NotFinite, "the parameter {fault}"));
        }
        let executor = match executor {
            Some(executor) => executor,
            None => executor.insert(Executor::new(Box::new(Cpu::new(*threads)), initial)?),
        };
        let sweep = with_program(step, parameters, |program| executor.forward(program, initial, times, schedule))?;
        Ok(Run { step, parameters, gradient, drift_tolerance: *drift_tolerance, sweep })
    }
}

impl<S: ReversibleStep> fmt::Debug for Problem<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("step", &self.step.signature().name)
            .field("steps", &self.times.count())
            .field("schedule", &self.schedule)
            .field("threads", &self.threads)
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

/// A sweep between its two passes.
struct Run<'a, S: ReversibleStep> {
    step: &'a S,
    parameters: &'a S::Parameters,
    gradient: S::Parameters,
    drift_tolerance: f64,
    sweep: Sweep<'a>,
}

impl<S: ReversibleStep> Run<'_, S> {
    fn backward_in_place(&mut self, seeds: impl Iterator<Item = (usize, Complex64, Arc<Matrix>)>) -> Result<Report> {
        let Self { step, parameters, gradient, drift_tolerance, sweep } = self;
        let (signature, mut reals) = (step.signature(), 0);
        for_each_real(gradient, |slope| (*slope, reals) = (0.0, reals + 1));
        let mut sink = |arguments: &mut [Cotangent]| match *signature.positions {
            [only] => gradient.accumulate(arguments[only].take()),
            ref several => {
                let mut tuple = Cotangent::Zero;
                several.iter().enumerate().for_each(|(k, &at)| tuple.add_at(Key::At(k), arguments[at].take()));
                gradient.accumulate(tuple);
            }
        };
        let mut report = with_program(*step, parameters, |program| sweep.backward(program, seeds, &mut sink))?;
        report.peak_bytes += reals * size_of::<f64>();
        ensure!(
            report.drift <= *drift_tolerance,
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

    fn backward(
        mut self,
        seeds: impl Iterator<Item = (usize, Complex64, Arc<Matrix>)>,
    ) -> Result<(S::Parameters, Report)> {
        let report = self.backward_in_place(seeds)?;
        Ok((self.gradient, report))
    }
}

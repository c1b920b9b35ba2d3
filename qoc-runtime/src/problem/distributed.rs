//! A problem's columns, or an ensemble's members, shared out among MPI ranks.

use std::fmt;

use num_complex::Complex64;

use super::ensemble::Ensemble;
use super::lockstep::about_member;
use super::objective::{Evaluation, Objective, Request, Sealed};
use super::report::Prediction;
use super::report::Report;
use super::single::{OtherRanks, Problem};
use crate::allocation::{try_collect, try_with_capacity};
use crate::autodiff::{Parameters, ReversibleStep, for_each_real};
use crate::backend::{ColumnBlocks, MemoryShare};
use crate::cost::BoundMeasurement;
use crate::error::{Error, ErrorKind, Result};
use crate::fingerprint::Fingerprint;
use crate::jacobian::ProblemsAtPoint;
use crate::mpi_ranks::{Communicator, MemoryClaim, Stage, Subject, SyncMessage};
use crate::operator::Matrix;
use crate::schedule::Schedule;
use crate::sweep::{Evolution, Readings, SweepStatistics, TimeDependence};
use crate::warning::Printer;

/// A [`Problem`] or an [`Ensemble`] whose work is shared out among the ranks of a communicator.
///
/// Every rank builds the same one, makes the same calls, and gets the same result or the same error.
/// A report has the worst drift and the largest peak of any rank, their work added up, and this rank's schedule.
///
/// MPI is called only from the caller's thread, so `Threading::Funneled` is enough.
pub struct Distributed<'a, O> {
    /// Never lent out, since by itself it would pass off this rank's share as the whole.
    local: O,
    communicator: Communicator<'a>,
    /// Fingerprints of what cannot change, once the ranks have agreed on them. They are still compared at every
    /// call, since a rank may hold several distributed objectives, and two ranks may call different ones.
    identity: Option<Identity>,
    /// It is made at the first call.
    claim: Option<MemoryClaim>,
}

#[derive(Clone, Copy, Default)]
struct Identity {
    setup: Fingerprint,
    /// Only an ensemble uses `steps` and `costs`. No two ranks evolve the same member, so they have no sweeps to compare,
    /// and each takes the fingerprint of every member's code beforehand.
    steps: Fingerprint,
    costs: Fingerprint,
}

impl<O: Sealed> Distributed<'_, O> {
    /// Agrees with the other ranks on this node how to share its memory.
    fn share_memory(&mut self, state_numbers: impl FnOnce(&O) -> usize) -> Result<()> {
        let Self { local, communicator, claim, .. } = self;
        let claim = claim.get_or_insert_with(|| MemoryClaim::new(local.free_memory(), state_numbers(local)));
        claim.settle(*communicator).map(|share| share.into_iter().for_each(|share| local.set_memory_share(share)))
    }

    /// Gives every rank the same error. After a lack of memory, the next call measures again what is free.
    fn fail(&mut self, error: Error) -> Error {
        let error = self.communicator.share_error(error);
        if error.kind() == ErrorKind::TooLarge {
            self.claim = None;
            self.local.set_memory_share(MemoryShare::default());
        }
        error
    }

    /// Adds up the ranks' parts of an evaluation. The gradient is left out unless it is wanted.
    fn add_up<P: Parameters>(
        &self,
        message: SyncMessage,
        part: &mut Evaluation<P>,
        wants_gradient: bool,
    ) -> Result<()> {
        let SweepStatistics { drift, estimated_drift, trace_change, blocks, peak_bytes, .. } = part.report.sweep;
        let mut count = 0;
        for_each_sum(part, wants_gradient, |_| count += 1);
        let mut numbers = try_with_capacity(count)?;
        for_each_sum(part, wants_gradient, |number| numbers.push(*number));
        // The message carries only integers. Floats that are not negative are in the same order as their bits.
        let [drift, estimated_drift] = [drift, estimated_drift].map(|drift| drift.abs().to_bits());
        let trace_change = trace_change.map_or(0, |change| change.abs().to_bits() + 1);
        let maxima = [drift, estimated_drift, trace_change, blocks as u64, peak_bytes as u64];
        let [drift, estimated_drift, trace_change, blocks, peak_bytes] =
            self.communicator.synchronise(message.with_numbers(maxima))?;
        self.communicator.sum(&mut numbers);
        let mut sums = numbers.into_iter();
        for_each_sum(part, wants_gradient, |number| *number = sums.next().expect("the same numbers as before"));
        let report = &mut part.report.sweep;
        (report.drift, report.estimated_drift) = (f64::from_bits(drift), f64::from_bits(estimated_drift));
        report.trace_change = trace_change.checked_sub(1).map(f64::from_bits);
        (report.blocks, report.peak_bytes) = (blocks as usize, peak_bytes as usize);
        Ok(())
    }
}

/// Visits the numbers that add up over ranks.
fn for_each_sum<P: Parameters>(part: &mut Evaluation<P>, has_gradient: bool, mut visit: impl FnMut(&mut f64)) {
    let Evaluation { cost, terms, members, gradient, report: Report { sweep: report, .. } } = part;
    [cost].into_iter().chain(terms.iter_mut().map(|term| &mut term.1)).chain(members).for_each(&mut visit);
    for count in [&mut report.forward_steps, &mut report.backward_steps, &mut report.unitaries] {
        let mut number = *count as f64;
        visit(&mut number);
        *count = number as usize;
    }
    if has_gradient {
        for_each_real(gradient, visit);
    }
}

fn fingerprint_of(parameters: &impl Parameters) -> u64 {
    let mut fingerprint = Fingerprint::default();
    for_each_real(&mut parameters.clone(), |number| fingerprint.word(number.to_bits()));
    fingerprint.value()
}

impl<S: ReversibleStep> Problem<S> {
    /// Shares the states' columns out among a communicator's ranks, each of which allocates only its own.
    ///
    /// The schedule, the device, the threads and the memory budget are each rank's own affair. Ranks share the free
    /// memory of their node, and that of any GPU which they have in common. One that has a budget keeps to that instead.
    pub fn distributed(self, communicator: &impl mpi::traits::Communicator) -> Distributed<'_, Self> {
        let communicator = Communicator::of(communicator);
        Distributed { local: self.shared_by(communicator), communicator, identity: None, claim: None }
    }

    fn shared_by(mut self, communicator: Communicator<'_>) -> Self {
        self.dynamics.share = communicator.share(self.dynamics.initial.iter().map(|state| state.columns()).sum());
        self.printer.is_follower = !communicator.is_root();
        self.with(|settings| settings.memory_share = MemoryShare::default())
    }

    /// The numbers in this process's columns of the states.
    fn state_numbers(&self) -> usize {
        let shapes = self.dynamics.initial.iter().map(|state| (state.dimension(), state.columns()));
        ColumnBlocks::whole(shapes.collect()).only(self.dynamics.share.clone()).capacity()
    }

    /// Adds all of the problem that can be seen without running its step.
    fn add_setup(&mut self, total: &mut Fingerprint) -> Result<()> {
        let add_matrix = |total: &mut Fingerprint, matrix: &Matrix| {
            total.list([[matrix.rows() as u64, matrix.columns() as u64]].into_iter());
            total.list(matrix.entries().map(|(row, column, _)| [row as u64, column as u64]));
            total.numbers(matrix.values().iter().copied());
        };
        total.list(self.dynamics.times.edges().map(|edge| [edge.to_bits(), 0]));
        self.dynamics.initial.iter().for_each(|state| add_matrix(total, state.checked_matrix()));
        for (name, weight) in self.cost.labels() {
            total.list(name.bytes().map(|byte| [byte.into(), 0]).chain([[weight.to_bits(), 1]]));
        }
        let cost = self.dynamics.bind(&self.cost, &mut self.bound_cost)?;
        total.word(cost.running.len() as u64);
        for measurement @ (BoundMeasurement::Overlap { state, .. } | BoundMeasurement::Expectation { state, .. }) in
            cost.running.iter().chain(&cost.last)
        {
            total.word(*state as u64);
            match measurement {
                BoundMeasurement::Overlap { matrix, .. } => add_matrix(total, matrix),
                BoundMeasurement::Expectation { operator, .. } => total.word(operator.fingerprint()),
            }
        }
        Ok(())
    }
}

/// The ranks that share a problem's columns, during one evaluation.
struct ColumnRanks<'a> {
    communicator: Communicator<'a>,
    /// The message to send before the readings are added up. It is sent only once, even if this rank starts over.
    message: Option<SyncMessage>,
    setup: Fingerprint,
    /// The readings of all of the ranks, once they have been added up.
    sums: Vec<Complex64>,
}

impl OtherRanks for ColumnRanks<'_> {
    /// The readings and the gradient each take a list to send and a list to receive.
    fn buffer_bytes(&self, evolution: &Evolution<'_>, gradient_bytes: usize) -> usize {
        evolution
            .reading_count()
            .saturating_mul(size_of::<Complex64>())
            .saturating_add(gradient_bytes)
            .saturating_mul(2)
    }

    /// A rank whose plan was wrong starts over by itself. The sums still hold then, so it does not ask for them again.
    fn add_readings(&mut self, evolution: &Evolution<'_>, readings: &mut Readings<'_>) -> Result<()> {
        if let Some(message) = self.message.take() {
            self.sums = try_collect(readings.values.len(), readings.values.iter().copied())?;
            let setup = Fingerprint::of([self.setup.value(), evolution.grid.count() as u64]);
            let message = message.checking(Subject::Setup, setup.value());
            self.communicator.synchronise(message.checking(Subject::Steps, readings.steps_fingerprint))?;
            self.communicator.sum(bytemuck::cast_slice_mut(&mut self.sums));
        }
        readings.values.copy_from_slice(&self.sums);
        Ok(())
    }

    fn counts_parameter_terms(&self) -> bool {
        self.communicator.is_root()
    }
}

impl<S: ReversibleStep> Distributed<'_, Problem<S>> {
    /// [`Problem::predict`] for this rank's columns. The other ranks take no part, so it knows of this rank's share of the
    /// memory only after the first value or gradient.
    pub fn predict(&self, parameters: &S::Parameters, schedule: Schedule) -> Result<Prediction> {
        self.local.predict(parameters, schedule)
    }

    /// The whole problem again, for this process alone.
    pub fn into_inner(self) -> Problem<S> {
        self.local.shared_by(Communicator::default())
    }

    fn evaluate(&mut self, parameters: &S::Parameters, request: Request) -> Result<Evaluation<S::Parameters>> {
        self.share_memory(Problem::state_numbers)?;
        let (communicator, wants_gradient) = (self.communicator, request.gradient);
        let mut identity = self.identity.unwrap_or_default();
        if self.identity.is_none() {
            self.local.add_setup(&mut identity.setup)?;
        }
        let (measured, finished) = match wants_gradient {
            true => (Stage::MeasuredForGradient, Stage::Gradient),
            false => (Stage::MeasuredForValue, Stage::Value),
        };
        let message = SyncMessage::new(measured).checking(Subject::Parameters, fingerprint_of(parameters));
        let mut ranks = ColumnRanks { communicator, message: Some(message), setup: identity.setup, sums: Vec::new() };
        let mut part = self.local.evaluate(parameters, request, &mut ranks)?;

        // Every rank has found the same cost, which must count only once.
        let message = SyncMessage::new(finished).checking(Subject::Cost, part.cost.to_bits());
        if !communicator.is_root() {
            part.cost = 0.0;
            part.terms.iter_mut().for_each(|term| term.1 = 0.0);
        }
        self.add_up(message, &mut part, wants_gradient)?;
        self.identity = Some(identity);
        Ok(part)
    }
}

impl<S: ReversibleStep> Ensemble<S> {
    /// Shares the members out among a communicator's ranks, each of which allocates only its own members' states.
    pub fn distributed(self, communicator: &impl mpi::traits::Communicator) -> Distributed<'_, Self> {
        let communicator = Communicator::of(communicator);
        Distributed { local: self.shared_by(communicator), communicator, identity: None, claim: None }
    }

    fn shared_by(mut self, communicator: Communicator<'_>) -> Self {
        self.share = communicator.share(self.members.len());
        self.printer().is_follower = !communicator.is_root();
        self.set_memory_share(MemoryShare::default());
        let threads = self.threads;
        self.threads(threads)
    }
}

impl<S: ReversibleStep<Parameters: Send + Sync> + Send> Distributed<'_, Ensemble<S>> {
    /// The whole ensemble again, for this process alone.
    pub fn into_inner(self) -> Ensemble<S> {
        self.local.shared_by(Communicator::default())
    }

    fn evaluate(&mut self, parameters: &S::Parameters, request: Request) -> Result<Evaluation<S::Parameters>> {
        self.share_memory(|all| {
            all.members[all.share.clone()].iter().map(|member| member.1.state_numbers()).max().unwrap_or(0)
        })?;
        let stage = if request.gradient { Stage::Gradient } else { Stage::Value };
        let mut identity = self.identity.unwrap_or_default();
        for (member, (weight, problem)) in self.local.members.iter_mut().enumerate().filter(|_| self.identity.is_none())
        {
            identity.setup.word(weight.to_bits());
            let mut add = || {
                problem.add_setup(&mut identity.setup)?;
                problem.dynamics.zero_gradient(parameters)?;
                problem.fingerprint_user_code(parameters, 0..problem.dynamics.grid(None)?.count())
            };
            let [steps, cost] = add().map_err(about_member(member))?;
            identity.steps.word(steps.value());
            identity.costs.word(cost.value());
        }
        let message = SyncMessage::new(stage)
            .checking(Subject::Parameters, fingerprint_of(parameters))
            .checking(Subject::Setup, identity.setup.value())
            .checking(Subject::Steps, identity.steps.value())
            .checking(Subject::Cost, identity.costs.value());
        let mut part = self.local.__evaluate(parameters, request)?;
        self.add_up(message, &mut part, request.gradient)?;
        self.identity = Some(identity);
        Ok(part)
    }
}

macro_rules! objective {
    ($local:ident, $($bounds:tt)*) => {
        impl<S: $($bounds)*> Objective for Distributed<'_, $local<S>> {
            type Parameters = S::Parameters;

            fn __evaluate(&mut self, parameters: &S::Parameters, request: Request) -> Result<Evaluation<S::Parameters>> {
                self.evaluate(parameters, request).map_err(|error| self.fail(error))
            }

            fn __time_dependence(&mut self, parameters: &S::Parameters) -> Result<TimeDependence> {
                self.local.__time_dependence(parameters)
            }

            fn __at_point<'a>(&'a mut self, parameters: &'a S::Parameters) -> Result<ProblemsAtPoint<'a>> {
                self.local.__at_point(parameters)
            }
        }

        impl<S: ReversibleStep> Sealed for Distributed<'_, $local<S>> {
            fn parameter_names(&self) -> &'static [&'static str] {
                self.local.parameter_names()
            }

            fn step_count(&self) -> usize {
                self.local.step_count()
            }

            fn substep_count(&self) -> usize {
                self.local.substep_count()
            }

            fn set_substeps(&mut self, substeps: usize) {
                self.local.set_substeps(substeps);
            }

            fn longest_duration(&self) -> f64 {
                self.local.longest_duration()
            }

            fn stretch_to(&mut self, duration: f64) {
                self.local.stretch_to(duration);
                self.identity = None;
            }

            fn thread_count(&self) -> usize {
                self.local.thread_count()
            }

            fn set_thread_count(&mut self, threads: usize) {
                self.local.set_thread_count(threads);
            }

            fn free_memory(&self) -> MemoryShare {
                self.local.free_memory()
            }

            fn set_memory_share(&mut self, share: MemoryShare) {
                self.local.set_memory_share(share);
            }

            fn printer(&mut self) -> &mut Printer {
                self.local.printer()
            }

            fn communicator(&self) -> Communicator<'_> {
                self.communicator
            }
        }
    };
}

objective!(Problem, ReversibleStep);
objective!(Ensemble, ReversibleStep<Parameters: Send + Sync> + Send);

impl<O: fmt::Debug> fmt::Debug for Distributed<'_, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Distributed").field("local", &self.local).finish_non_exhaustive()
    }
}

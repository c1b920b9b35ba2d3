//! The loop that gives a gradient: forward pass, cost, backward pass, and a retry if the plan turns out to be wrong.
//!
//! A plan is made from a sample of the steps, so a sweep can still meet a step that is not unitary, more reversal drift
//! than was expected, or a gate that needs more memory. The driver then notes a hint, plans again and starts over.

use std::slice;

use num_complex::Complex64;

use super::evolution::Evolution;
use super::executor::Executor;
use super::member::BackwardCode;
use super::one_matrix::can_carry_one_matrix;
use super::statistics::SweepStatistics;
use crate::algebra::State;
use crate::allocation::{Bytes, try_zeros};
use crate::autodiff::{Cotangent, Parameters, Signature, Tape, find_not_finite, set_to_zero};
use crate::backend::{Backend, HeldBytes, MemoryShare, Side};
use crate::error::{Error, ErrorKind, Result, ensure, error};
use crate::fingerprint::Fingerprint;
use crate::operator::reusing_handles;
use crate::plan::{ExecutionPlan, ExpectedUsage, MemoryLimit, Planner, ReplanningHints, Requirements, SweepSettings};
use crate::schedule::Schedule;

/// Runs the sweeps of one problem, or of some members of an ensemble in lockstep.
///
/// It keeps its plan and its device's memory from one call to the next.
pub(crate) struct Driver {
    settings: SweepSettings,
    hints: ReplanningHints,
    prepared: Option<Prepared>,
    /// It has allocated what the plan says. There is none without a plan.
    executor: Option<Executor>,
    /// The fingerprint of the parameters of a forward pass that the caller may yet ask to go back from.
    paused_at: Option<Fingerprint>,
}

/// A plan, with what was required of it.
struct Prepared {
    requirements: Requirements,
    plan: ExecutionPlan,
}

/// What a forward pass has measured.
pub(crate) struct Readings<'a> {
    /// Which of the sweep's members they are from.
    pub(crate) member: usize,
    /// The running measurements after each step, and then the final ones. The cost replaces each with its cotangent.
    pub(crate) values: &'a mut [Complex64],
    /// A fingerprint of all that the steps did. There is none if this process has no columns to evolve.
    #[cfg_attr(not(feature = "mpi"), expect(dead_code, reason = "only ranks compare theirs"))]
    pub(crate) steps_fingerprint: Option<u64>,
}

impl Prepared {
    fn meets(&self, wanted: Requirements) -> bool {
        let memory = &self.plan.memory;
        self.requirements.needs_gradient >= wanted.needs_gradient
            && self.requirements.has_cost >= wanted.has_cost
            && (!wanted.needs_whole_states || (memory.usage.blocks == 1 && !memory.setup.carries_one_matrix))
            && self.requirements.caller_bytes >= wanted.caller_bytes
    }

    fn allocate(&self, backend: Box<dyn Backend + Send + Sync>, members: usize) -> Result<Executor> {
        let memory = &self.plan.memory;
        Executor::new(backend, &memory.setup, members, memory.hermiticity, memory.defers_cotangents)
    }
}

impl Driver {
    pub(crate) fn new(settings: SweepSettings) -> Self {
        Self { settings, hints: ReplanningHints::default(), prepared: None, executor: None, paused_at: None }
    }

    /// Frees the states and the workspace, and keeps only the plan.
    pub(crate) fn deallocate(&mut self) {
        self.executor = None;
        self.paused_at = None;
    }

    /// The memory that it keeps for the next call.
    pub(crate) fn held_bytes(&self) -> HeldBytes {
        self.executor.as_ref().map(Executor::held_bytes).unwrap_or_default()
    }

    /// Starts afresh, within a share of the memory.
    pub(crate) fn set_memory_share(&mut self, memory_share: MemoryShare) {
        *self = Self::new(SweepSettings { memory_share, ..self.settings.clone() });
    }

    pub(crate) fn settings(&self) -> &SweepSettings {
        &self.settings
    }

    /// Runs the forward pass and the cost, and then the backward pass if the requirements ask for a gradient.
    ///
    /// `gradient` must start as zeros. `cost` turns the readings into their cotangents, and adds any terms of its own to
    /// the gradient. It is called again if the sweep has to start over. The forward pass is skipped if `resumes_at` is
    /// the fingerprint that the last call, to [`final_states`](Self::final_states), was given.
    ///
    /// With several evolutions, the first stands for all in the plan, and their gradients are added up.
    pub(crate) fn run<P: Parameters>(
        &mut self,
        evolutions: &[Evolution<'_>],
        requirements: Requirements,
        resumes_at: Option<Fingerprint>,
        gradient: &mut P,
        cost: impl FnMut(Readings<'_>, &mut P) -> Result<()>,
    ) -> Result<SweepStatistics> {
        reusing_handles(|| self.sweep(evolutions, requirements, resumes_at, gradient, cost))
    }

    fn sweep<P: Parameters>(
        &mut self,
        evolutions: &[Evolution<'_>],
        requirements: Requirements,
        resumes_at: Option<Fingerprint>,
        gradient: &mut P,
        mut cost: impl FnMut(Readings<'_>, &mut P) -> Result<()>,
    ) -> Result<SweepStatistics> {
        let first = &evolutions[0];
        if first.share.is_empty() {
            // A rank with no columns still takes part in adding up the cost.
            let values = &mut try_zeros(first.reading_count())?;
            cost(Readings { member: 0, values, steps_fingerprint: None }, gradient)?;
            return Ok(SweepStatistics::default());
        }
        let mut is_at_end = self.paused_at.take().is_some_and(|paused_at| Some(paused_at) == resumes_at);
        loop {
            if !std::mem::take(&mut is_at_end) {
                self.forward(evolutions, requirements)?;
            }
            for member in 0..evolutions.len() {
                let steps_fingerprint = Some(self.executor().steps_fingerprint(member));
                cost(Readings { member, values: self.executor().readings(member), steps_fingerprint }, gradient)?;
            }
            if !requirements.needs_gradient {
                return Ok(SweepStatistics::default());
            }

            if self.prepared().plan.memory.setup.carries_one_matrix && !can_carry_one_matrix(first, gradient) {
                self.hints.needs_costates = true;
                self.drop_plan();
                set_to_zero(gradient);
                continue;
            }
            let statistics = self.backward(evolutions, &mut |signature: &Signature, tape: &mut Tape| {
                signature.pull_back(Cotangent::Zero, tape, |cotangent| gradient.accumulate(cotangent))
            })?;
            if let Some(fault) = find_not_finite(gradient, first.function.signature.parameters) {
                return Err(error!(NotFinite, "the gradient of {fault}"));
            }
            match statistics {
                Some(statistics) => return Ok(statistics),
                None => set_to_zero(gradient),
            }
        }
    }

    /// Runs only the forward pass, and gives the states. [`run`](Self::run) can carry on from there.
    pub(crate) fn final_states(
        &mut self,
        evolution: &Evolution<'_>,
        requirements: Requirements,
        parameters: Fingerprint,
    ) -> Result<Vec<State>> {
        self.forward(slice::from_ref(evolution), requirements)?;
        let states = self.executor().read(evolution, Side::State)?;
        self.paused_at = Some(parameters);
        Ok(states)
    }

    /// The costates at the start, after a [`run`](Self::run) that needed the whole states.
    pub(crate) fn initial_costates(&mut self, evolution: &Evolution<'_>) -> Result<Vec<State>> {
        self.executor().read(evolution, Side::Costate)
    }

    /// Shows the states at the start and after each step.
    pub(crate) fn watch(
        &mut self,
        evolution: &Evolution<'_>,
        requirements: Requirements,
        visit: &mut dyn FnMut(f64, &[State]),
    ) -> Result<()> {
        self.drop_plan();
        // What has been shown cannot be taken back, so the plan must be right the first time.
        let hints = ReplanningHints { samples_every_step: true, ..ReplanningHints::default() };
        let (prepared, backend) = self.plan(evolution, requirements, &hints)?;
        prepared.allocate(backend, 1)?.watch(evolution, visit)
    }

    /// What a call would take under another schedule.
    pub(crate) fn predict(
        &self,
        evolution: &Evolution<'_>,
        requirements: Requirements,
        schedule: Schedule,
    ) -> Result<ExpectedUsage> {
        let settings = &SweepSettings { schedule, ..self.settings.clone() };
        settings.check()?;
        let needs_costates = self.hints.needs_costates;
        let planner = Planner {
            workload: evolution,
            settings,
            requirements,
            needs_costates,
            backend: &*settings.open_backend()?,
        };
        Ok(planner.plan(&self.hints)?.memory.usage)
    }

    /// A plan that fits, and the device that it was made for.
    fn plan(
        &self,
        evolution: &Evolution<'_>,
        requirements: Requirements,
        hints: &ReplanningHints,
    ) -> Result<(Prepared, Box<dyn Backend + Send + Sync>)> {
        self.settings.check()?;
        let backend = self.settings.open_backend()?;
        let needs_costates = hints.needs_costates;
        let planner =
            Planner { workload: evolution, settings: &self.settings, requirements, needs_costates, backend: &*backend };
        let plan = planner.plan(hints)?;
        if !plan.memory.usage.fits {
            return Err(planner.refusal(&plan.memory, hints));
        }
        Ok((Prepared { requirements, plan }, backend))
    }

    /// Makes a plan and allocates its memory, where an earlier call has not left those.
    fn prepare(&mut self, evolutions: &[Evolution<'_>], requirements: Requirements) -> Result<()> {
        match &self.prepared {
            Some(prepared) if prepared.meets(requirements) => {
                if self.executor.is_none() {
                    self.executor = Some(prepared.allocate(self.settings.open_backend()?, evolutions.len())?);
                }
            }
            _ => {
                self.drop_plan();
                let (prepared, backend) = self.plan(&evolutions[0], requirements, &self.hints)?;
                self.executor = Some(prepared.allocate(backend, evolutions.len())?);
                self.prepared = Some(prepared);
            }
        }
        Ok(())
    }

    fn drop_plan(&mut self) {
        self.deallocate();
        self.prepared = None;
    }

    fn prepared(&self) -> &Prepared {
        self.prepared.as_ref().expect("the forward pass has made a plan")
    }

    fn executor(&mut self) -> &mut Executor {
        self.executor.as_mut().expect("the forward pass has allocated its memory")
    }

    /// The most memory held so far. It is an error if the steps have taken more than the budget after all.
    fn peak_bytes(&mut self) -> Result<usize> {
        let peak = self.executor().bytes() + self.prepared().requirements.caller_bytes;
        let budget = self.settings.budget.unwrap_or(usize::MAX);
        ensure!(peak <= budget, TooLarge, "the steps took {}, but {}", Bytes(peak), MemoryLimit::Budget(budget));
        Ok(peak)
    }

    /// Takes the states to the end. It plans first if it must, and again whenever the plan fails on the way.
    fn forward(&mut self, evolutions: &[Evolution<'_>], requirements: Requirements) -> Result<()> {
        self.paused_at = None;
        let steps = evolutions[0].grid.count();
        loop {
            // Hints that lead to no plan may not hold for the next call's parameters, so they are dropped.
            self.prepare(evolutions, requirements).inspect_err(|_| self.hints = ReplanningHints::default())?;
            let scheme = self.prepared().plan.memory.usage.schedule.scheme(steps)?;
            let outcome = self.executor().forward(evolutions, requirements.needs_gradient.then_some(scheme));
            let Err(error) = outcome.and_then(|()| self.peak_bytes()) else {
                // The hint is kept for the backward pass, so that a second failure there is final.
                self.hints.samples_every_step &= requirements.needs_gradient;
                return Ok(());
            };
            if error.kind() != ErrorKind::NotReversible || !scheme.is_reversing() {
                self.replan_if_too_large(error)?;
            } else if self.settings.schedule == Schedule::Auto {
                self.hints.irreversible = Some(error);
                self.drop_plan();
            } else {
                return Err(error.advising(format_args!(
                    "for an open system, use the schedule `auto`, `checkpoint:{}` or `store-all`; \
                     if it is meant to be Hermitian, take (H + H†) / 2",
                    steps.isqrt()
                )));
            }
        }
    }

    /// Takes the costates to the start. It gives nothing if both passes have to be run again with a more careful plan.
    fn backward(
        &mut self,
        evolutions: &[Evolution<'_>],
        backward_code: BackwardCode<'_>,
    ) -> Result<Option<SweepStatistics>> {
        let SweepSettings { schedule: asked, drift_tolerance: tolerance, .. } = self.settings;
        let compression_bound = self.settings.storage.error_bound();
        let outcome = self.executor().backward(evolutions, backward_code);
        let (counts, peak_bytes) = match outcome.and_then(|counts| Ok((counts, self.peak_bytes()?))) {
            Ok(outcome) => outcome,
            Err(error) => return self.replan_if_too_large(error).map(|()| None),
        };
        self.hints.samples_every_step = false;

        let plan = &self.prepared().plan;
        let period = plan.period(evolutions[0].grid.count());
        let compression = if plan.memory.setup.slots > 0 { compression_bound } else { 0.0 };
        let statistics = SweepStatistics {
            schedule: plan.memory.usage.schedule,
            reason: plan.reason.clone(),
            blocks: plan.memory.usage.blocks,
            estimated_drift: plan.drift_model.map_or(0.0, |model| model.after(period)) + compression,
            drift: counts.drift.max(compression),
            peak_bytes,
            ..counts
        };
        if let (Schedule::Auto, Some(model), true) = (asked, plan.drift_model, statistics.drift > tolerance) {
            self.hints.drift_model = Some(model.through(period, statistics.drift));
            self.drop_plan();
            return Ok(None);
        }
        // The user has asked for the compression, which moves the states at both ends of each stretch.
        ensure!(
            statistics.drift <= tolerance + 2.0 * compression,
            NotReversible,
            "undoing the steps drifted by {:.1e}, past the tolerance of {tolerance:e}; \
             use the schedule `auto`, or add checkpoints with `reversal:C`",
            statistics.drift
        );
        Ok(Some(statistics))
    }

    /// Passes an error on, unless it is for lack of memory and a plan made from every step has not been tried yet.
    fn replan_if_too_large(&mut self, error: Error) -> Result<()> {
        if error.kind() != ErrorKind::TooLarge || std::mem::take(&mut self.hints.samples_every_step) {
            return Err(error);
        }
        self.hints.samples_every_step = true;
        self.drop_plan();
        Ok(())
    }
}

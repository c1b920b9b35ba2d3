//! Fits a schedule into the memory that there is, by cutting the columns into blocks that evolve one after another.

use std::fmt;
use std::ops::Range;

use num_complex::Complex64;

use super::settings::{Requirements, SweepSettings};
use super::workload::{StepSample, Workload};
use crate::allocation::Bytes;
use crate::backend::{Algorithm, Backend, ColumnBlocks, Device, HermiticityTolerance, Setup};
use crate::error::Result;
use crate::fingerprint::Fingerprint;
use crate::schedule::{CheckpointScheme, Schedule};

/// Any machine has this much free, and asking the system would slow a small problem's first call.
const SURELY_FREE: usize = 16 << 20;

/// The fraction of a gradient's time that the forward pass takes.
const FORWARD_SHARE: f64 = 0.2;

/// Narrower blocks take less memory, so they are preferred unless they are this many times slower.
const WORTH_WIDENING: f64 = 1.02;

/// Steps that have so many nanoseconds of work for threads to share are worth sharing only in long batches.
const NEEDS_LONG_BATCHES: Range<f64> = 1e3..30e3;

/// The schedule that is to be fitted.
#[derive(Clone, Copy)]
pub(super) enum ScheduleRequest {
    Exactly(Schedule),
    /// Binomial checkpointing with this many slots, or with as many as fit.
    SlotsUpTo(usize),
}

/// The most memory that a plan may take, and where that limit comes from.
#[derive(Clone, Copy)]
pub(crate) enum MemoryLimit {
    Budget(usize),
    Machine(usize),
    Share(usize),
}

impl MemoryLimit {
    fn bytes(self) -> usize {
        let (Self::Budget(bytes) | Self::Machine(bytes) | Self::Share(bytes)) = self;
        bytes
    }
}

impl fmt::Display for MemoryLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Budget(bytes) => write!(f, "the memory budget is {}", Bytes(bytes)),
            Self::Machine(bytes) => write!(f, "only {} is free", Bytes(bytes)),
            Self::Share(bytes) => write!(f, "with no memory budget, its share of what is free is {}", Bytes(bytes)),
        }
    }
}

/// The memory and the work that a plan is expected to take. Users see it as a `Prediction`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ExpectedUsage {
    pub(crate) schedule: Schedule,
    pub(crate) peak_bytes: usize,
    pub(crate) forward_steps: usize,
    pub(crate) blocks: usize,
    pub(crate) fits: bool,
}

impl fmt::Display for ExpectedUsage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { schedule, peak_bytes, forward_steps, blocks, .. } = self;
        write!(f, "`{schedule}` with {}", Bytes(*peak_bytes))?;
        if *blocks > 1 {
            write!(f, " in {blocks} blocks of columns")?;
        }
        write!(f, " and {forward_steps} steps forwards")
    }
}

/// A schedule, with the blocks of columns and the memory that it is to run in.
pub(crate) struct MemoryPlan {
    pub(crate) usage: ExpectedUsage,
    pub(crate) setup: Setup,
    pub(crate) hermiticity: HermiticityTolerance,
    /// Whether each block goes back before the cost is known, so that none has to go forward twice.
    pub(crate) defers_cotangents: bool,
    pub(super) limit: MemoryLimit,
    /// A figure in proportion to the plan's running time, for comparing it with other plans.
    time: f64,
}

/// Makes the plan for one call.
#[derive(Clone, Copy)]
pub(crate) struct Planner<'a> {
    pub(crate) workload: &'a dyn Workload,
    pub(crate) settings: &'a SweepSettings,
    pub(crate) requirements: Requirements,
    /// Whether a sweep has found that it cannot carry one matrix back.
    pub(crate) needs_costates: bool,
    /// It is only asked for estimates.
    pub(crate) backend: &'a dyn Backend,
}

impl Planner<'_> {
    /// The fastest plan that fits the budget or the share, and the free memory, or else the smallest plan.
    pub(super) fn fit(&self, request: ScheduleRequest, sample: &StepSample) -> Result<MemoryPlan> {
        let plan = self.fit_within(request, sample, MemoryLimit::Budget(self.settings.budget.unwrap_or(usize::MAX)))?;
        let bytes = plan.usage.peak_bytes;
        let free = if plan.usage.fits && bytes > SURELY_FREE { self.backend.available(bytes) } else { bytes };
        // A user who gives a budget has shared the memory out already.
        match self.settings.memory_share.on(self.settings.device).filter(|_| self.settings.budget.is_none()) {
            Some(share) if share < free => self.fit_within(request, sample, MemoryLimit::Share(share)),
            _ if free < bytes => self.fit_within(request, sample, MemoryLimit::Machine(free)),
            _ => Ok(plan),
        }
    }

    /// Tries all of the columns in one block, and then blocks whose widths are falling powers of two.
    fn fit_within(&self, request: ScheduleRequest, sample: &StepSample, limit: MemoryLimit) -> Result<MemoryPlan> {
        let whole = self.workload.column_blocks();
        let mut best = self.with_blocks(request, sample, limit, whole.clone())?;
        // If the user chose a schedule and gave no budget, blocks could turn a mistaken choice into hours of work.
        let may_cut = self.settings.budget.is_some() || self.settings.schedule == Schedule::Auto;
        let is_unlimited = self.settings.budget.is_none() && best.usage.fits && matches!(limit, MemoryLimit::Budget(_));
        if self.requirements.needs_whole_states || !may_cut || is_unlimited {
            return Ok(best);
        }
        let mut least_time = best.time;
        let widths = (0..=whole.width().max(1).ilog2()).rev().map(|power| 1 << power);
        for width in widths.filter(|&width| width < whole.width()) {
            let next = self.with_blocks(request, sample, limit, whole.with_width(width))?;
            let is_better = match (best.usage.fits, next.usage.fits) {
                (true, true) => next.time < WORTH_WIDENING * least_time,
                (true, false) => false,
                (false, fits) => fits || next.usage.peak_bytes < best.usage.peak_bytes,
            };
            if is_better {
                least_time = if best.usage.fits { least_time.min(next.time) } else { next.time };
                best = next;
            }
        }
        Ok(best)
    }

    /// The plan with these blocks, whether or not it fits.
    fn with_blocks(
        &self,
        request: ScheduleRequest,
        sample: &StepSample,
        limit: MemoryLimit,
        blocks: ColumnBlocks,
    ) -> Result<MemoryPlan> {
        let steps = self.workload.step_count();
        let block_count = blocks.count();
        let needs_gradient = self.requirements.needs_gradient;
        let mut schedule =
            if let ScheduleRequest::Exactly(schedule) = request { schedule } else { Schedule::Binomial(1) };
        let mut scheme = schedule.scheme(steps)?;
        // The deferred cotangents are a list that may double as it grows. It must be no larger than a block of states.
        let defers_cotangents = needs_gradient
            && block_count > 1
            && self.workload.reads_one_overlap()
            && sample.is_linear
            && 2.0 * sample.coefficients <= blocks.capacity() as f64;
        let host_bytes = self.host_bytes(sample, scheme, defers_cotangents);
        let inner_slots = if scheme.is_reversing() { 0 } else { sample.inner_slots };
        let mut setup = Setup {
            blocks,
            needs_gradient,
            loads_and_readings: sample.loads_and_readings.clone(),
            batch_terms: sample.batch_terms,
            batch_outputs: sample.batch_outputs,
            has_long_batches: false,
            divides_batches: self.settings.device == Device::Cpu,
            carries_one_matrix: false,
            slots: if needs_gradient { scheme.slots() + inner_slots } else { 0 },
            storage: self.settings.storage.clone(),
            algorithm: self.settings.algorithm,
            accuracy: self.settings.accuracy,
            budget: (limit.bytes() < usize::MAX).then(|| limit.bytes().saturating_sub(host_bytes)),
            host_share: self.settings.memory_share.on(Device::Cpu).filter(|_| self.settings.budget.is_none()),
            prefers_small_workspaces: false,
        };

        let mut estimate = self.backend.estimate(&setup, &mut self.workload.gates(sample))?;
        if setup.budget.is_some_and(|budget| estimate.bytes > budget) {
            setup.prefers_small_workspaces = true;
            estimate = self.backend.estimate(&setup, &mut self.workload.gates(sample))?;
        }
        if self.may_carry_one_matrix(schedule, sample) && block_count == 1 {
            let carrying = Setup { carries_one_matrix: true, ..setup.clone() };
            let other = self.backend.estimate(&carrying, &mut self.workload.gates(sample))?;
            if other.time < estimate.time && other.bytes <= setup.budget.unwrap_or(usize::MAX) {
                (setup, estimate) = (carrying, other);
            }
        }
        let mut peak_bytes = estimate.bytes.saturating_add(host_bytes);
        if setup.budget.is_none() && NEEDS_LONG_BATCHES.contains(&(estimate.parallel_time / sample.len as f64)) {
            setup.has_long_batches = true;
            peak_bytes = peak_bytes.saturating_add((Setup::LONG_BATCH_RATIO - 1) * sample.batch_bytes);
        }

        if let (ScheduleRequest::SlotsUpTo(max_slots), true) = (request, needs_gradient) {
            let slot_bytes = estimate.slot_bytes.saturating_add(scheme.bytes_for_a_slot());
            // A tenth of the room is left for steps that need a larger workspace than those in the sample.
            let room = limit.bytes().saturating_sub(peak_bytes) / 10 * 9;
            let more_slots = (room / slot_bytes.max(1)).min(max_slots.min(steps) - 1);
            schedule = Schedule::Binomial(1 + more_slots);
            scheme = schedule.scheme(steps)?;
            setup.slots += more_slots;
            setup.budget = setup.budget.map(|budget| budget - more_slots * scheme.bytes_for_a_slot());
            peak_bytes += more_slots * slot_bytes;
        }

        // Each block but the last goes forward once more, only to be measured, unless the cotangents are deferred.
        let each_block = if needs_gradient { scheme.forward_steps() } else { 0 };
        let measured_blocks = if defers_cotangents { 0 } else { block_count - usize::from(needs_gradient) };
        let forward_steps =
            each_block.saturating_mul(block_count).saturating_add(steps.saturating_mul(measured_blocks));
        let backward_steps = if needs_gradient { steps as f64 * block_count as f64 } else { 0.0 };
        Ok(MemoryPlan {
            usage: ExpectedUsage {
                schedule,
                peak_bytes,
                forward_steps,
                blocks: block_count,
                fits: peak_bytes <= limit.bytes(),
            },
            setup,
            hermiticity: sample.hermiticity,
            defers_cotangents,
            limit,
            time: estimate.time * (FORWARD_SHARE * forward_steps as f64 + (1.0 - FORWARD_SHARE) * backward_steps),
        })
    }

    /// Whether the backward pass could carry one matrix in place of the states and the costates.
    fn may_carry_one_matrix(&self, schedule: Schedule, sample: &StepSample) -> bool {
        let Self { settings, requirements, workload, .. } = self;
        sample.suits_one_matrix
            && schedule == Schedule::Reversal
            && workload.has_only_final_costs()
            && requirements.needs_gradient
            && !requirements.needs_whole_states
            && !self.needs_costates
            && settings.device == Device::Cpu
            && matches!(settings.algorithm, Algorithm::Auto | Algorithm::Eigen)
    }

    /// The bytes that the sweep holds on the host, whatever the device.
    fn host_bytes(&self, sample: &StepSample, scheme: CheckpointScheme, defers_cotangents: bool) -> usize {
        let mut bytes = sample.batch_bytes;
        if self.requirements.needs_gradient {
            bytes += scheme.bytes_for_a_slot() * scheme.slots();
            // A schedule that recomputes steps keeps a fingerprint of each, to check that they do the same again.
            bytes += if scheme.is_reversing() { 0 } else { self.workload.step_count() * size_of::<Fingerprint>() };
        }
        if defers_cotangents {
            bytes += 2 * sample.coefficients as usize * size_of::<Complex64>();
        }
        let readings = self.workload.reading_count().saturating_mul(size_of::<Complex64>());
        bytes.saturating_add(readings).saturating_add(self.requirements.caller_bytes)
    }
}

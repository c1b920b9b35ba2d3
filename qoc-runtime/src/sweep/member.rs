//! One problem's part in a sweep: it runs the step's scalar code, and turns each action into operations for the device.
//!
//! A problem on its own is the only member of its sweep. Members of an ensemble that run in lockstep have one each.

use num_complex::Complex64;

use super::batch::Batch;
use super::deferred::DeferredCotangents;
use super::determinism::DeterminismCheck;
use super::evolution::Evolution;
use super::recorder::{Recorder, is_fully_fingerprinted};
use super::statistics::SweepStatistics;
use crate::allocation::{push_in_place, try_zeros};
use crate::autodiff::{Signature, Tape, lost_track};
use crate::backend::{HermiticityTolerance, Op, Pass, Setup};
use crate::cost::BoundMeasurement;
use crate::error::{Result, ensure};
use crate::operator::ONE;
use crate::schedule::CheckpointScheme;
use crate::unwind::catch;

/// Losses that add up to more than this are not round-off, however small beside the Hamiltonian.
pub(super) const MAX_UNITARITY_DEFECT: f64 = 1e-6;

/// Runs the backward code of the step that is last on a tape, and keeps what it gives.
pub(super) type BackwardCode<'a> = &'a mut dyn FnMut(&Signature, &mut Tape) -> Result<()>;

pub(super) struct Member {
    /// The most checkpoints that the memory budget has room for.
    slots: usize,
    hermiticity: HermiticityTolerance,
    recorder: Recorder,
    pub(super) batch: Batch,
    /// For steps that only go forwards.
    scratch_tape: Tape,
    /// The running measurements after each step, and then the final ones. The cost replaces each with its cotangent.
    pub(super) readings: Vec<Complex64>,
    pub(super) progress: SweepProgress,
}

/// How far one evaluation has got.
#[derive(Default)]
pub(super) struct SweepProgress {
    /// None if no backward pass will follow.
    pub(super) scheme: Option<CheckpointScheme>,
    determinism: DeterminismCheck,
    /// Where the next reading from the device is added, while a block is being measured.
    pub(super) next_reading: Option<usize>,
    pub(super) deferred: Option<DeferredCotangents>,
    /// The worst in the current block, and the sum of those of the blocks before it.
    pub(super) squared_drift: f64,
    pub(super) earlier_squared_drift: f64,
    /// The current pass's losses that were small enough to be taken for round-off.
    unitarity_defect: f64,
    /// The sum of the steps' fingerprints, from the first block's pass to be measured.
    pub(super) steps_fingerprint: u64,
    pub(super) is_fingerprinting: bool,
    pub(super) counts: SweepStatistics,
}

impl Member {
    pub(super) fn new(setup: &Setup, members: usize, hermiticity: HermiticityTolerance) -> Self {
        Self {
            slots: if setup.budget.is_some() { setup.slots } else { usize::MAX },
            hermiticity,
            recorder: Recorder::new(setup.blocks.shapes(), hermiticity),
            batch: Batch::new(setup, members),
            scratch_tape: Tape::default(),
            readings: Vec::new(),
            progress: SweepProgress::default(),
        }
    }

    /// Begins an evaluation.
    pub(super) fn start(&mut self, evolution: &Evolution<'_>, scheme: Option<CheckpointScheme>) -> Result<()> {
        self.batch.clear();
        self.scratch_tape.clear();
        self.progress = SweepProgress { scheme, ..SweepProgress::default() };
        // The old readings are freed first, so that the two lists never add up.
        self.readings = Vec::new();
        self.readings = try_zeros(evolution.reading_count())?;
        if scheme.is_some_and(|scheme| !scheme.is_reversing()) {
            self.progress.determinism = DeterminismCheck::each_step(evolution.grid.count())?;
        }
        Ok(())
    }

    /// The most that has been held on the host so far, since no buffer shrinks.
    pub(super) fn bytes(&self) -> usize {
        let SweepProgress { scheme, determinism, deferred, .. } = &self.progress;
        let tapes = self.batch.bytes() + self.scratch_tape.bytes();
        let slots = scheme.map_or(0, |scheme| scheme.slots() * scheme.bytes_for_a_slot());
        let bookkeeping = slots + determinism.bytes() + deferred.as_ref().map_or(0, DeferredCotangents::bytes);
        tapes + bookkeeping + size_of_val(&self.readings[..])
    }

    /// Sets the states to one block of the initial ones.
    pub(super) fn load(&mut self, evolution: &Evolution<'_>, block: usize) {
        self.progress.unitarity_defect = 0.0;
        self.batch.ops.push(Op::Begin { block });
        self.batch.ops.extend(evolution.add_initial(ONE));
    }

    /// Sets the costates to those at the end.
    pub(super) fn load_costates(&mut self, evolution: &Evolution<'_>) {
        self.batch.ops.push(Op::ClearCostates);
        self.batch.ops.extend(evolution.add_final_costates());
        self.seed(evolution.last_of_cost(), self.readings.len() - evolution.last.len());
        self.seed(evolution.running, (evolution.grid.times.count() - 1) * evolution.running.len());
    }

    /// Checks that the steps have done the same in the pass that has just ended as in the others.
    pub(super) fn end_pass(&mut self, evolution: &Evolution<'_>) -> Result<()> {
        self.progress.determinism.end_pass(evolution, &mut self.recorder)
    }

    pub(super) fn measure(&mut self, measurements: &[BoundMeasurement]) {
        for measurement in measurements.iter().filter(|_| self.progress.next_reading.is_some()) {
            let output = self.batch.reserve_outputs(1);
            self.batch.readings.push(output);
            self.batch.ops.push(measurement.measure(output));
        }
    }

    /// Adds some measurements' derivatives to the costates. Their cotangents are in `readings`, from `first` on.
    fn seed(&mut self, measurements: &[BoundMeasurement], first: usize) {
        for (measurement, &cotangent) in measurements.iter().zip(&self.readings[first..]) {
            measurement.seed(cotangent, &mut self.batch.ops);
        }
    }

    /// Runs a step's scalar code, and checks it against the step's other runs.
    #[inline(always)]
    fn record(&mut self, evolution: &Evolution<'_>, position: usize, is_backward: bool) -> Result<()> {
        let Self { recorder, batch, scratch_tape, progress, hermiticity, .. } = self;
        let step = evolution.grid.step(position);
        scratch_tape.set_discarding(!is_fully_fingerprinted(step));
        let tape = if is_backward { &mut batch.tape } else { &mut *scratch_tape };
        let fingerprint = recorder.record(&evolution.function, step, tape)?;
        if !is_backward {
            scratch_tape.clear();
        }
        progress.determinism.note(evolution, position, fingerprint)?;
        if progress.is_fingerprinting {
            progress.steps_fingerprint = progress.steps_fingerprint.wrapping_add(fingerprint.value());
        }
        progress.counts.unitaries += recorder.gates().len();
        for (gate, _) in &*recorder.gates() {
            batch.exponents += gate.factor.exponents().len();
            if let HermiticityTolerance::RoundOff = hermiticity {
                progress.unitarity_defect += if is_backward { 0.0 } else { gate.unitarity_defect };
                let is_lossy = progress.unitarity_defect > MAX_UNITARITY_DEFECT;
                if is_lossy || (progress.scheme.is_some() && !gate.is_unitary) {
                    return Err(evolution.function.irreversible(gate, step));
                }
            }
        }
        Ok(())
    }

    pub(super) fn advance(&mut self, evolution: &Evolution<'_>, step: usize) -> Result<()> {
        self.record(evolution, step, false)?;
        let gates = self.recorder.gates();
        gates.reverse();
        while let Some((gate, _)) = gates.pop() {
            push_in_place(&mut self.batch.ops, Op::Gate(gate, Pass::Forward));
        }
        if !evolution.running.is_empty() && evolution.grid.ended_by(step).is_some() {
            self.measure(evolution.running);
        }
        self.progress.counts.forward_steps += 1;
        Ok(())
    }

    /// Starts from the states after the step or before it, and leaves those before it.
    pub(super) fn pull_back(&mut self, evolution: &Evolution<'_>, step: usize, is_after: bool) -> Result<()> {
        self.record(evolution, step, true)?;
        let Self { recorder, batch, progress, slots, .. } = self;

        // From before the step, go forwards to its last gate, saving where there is no way back.
        let mut slot = 0;
        if let (false, [earlier @ .., _]) = (is_after, recorder.gates().as_slice()) {
            slot = progress.scheme.map_or(0, CheckpointScheme::slots);
            for (gate, _) in earlier {
                if !gate.is_unitary {
                    ensure!(
                        slot < *slots,
                        TooLarge,
                        "a step needs more checkpoints than there is room for; raise the memory budget"
                    );
                    batch.ops.push(Op::Save { slot });
                    slot += 1;
                }
                batch.ops.push(Op::Gate(gate.clone(), Pass::Forward));
            }
            progress.counts.unitaries += earlier.len();
        }

        let mut is_past_gate = is_after;
        while let Some((gate, application)) = recorder.gates().pop() {
            if is_past_gate && !gate.is_unitary {
                slot -= 1;
                batch.ops.push(Op::Restore { slot });
            }
            let output = batch.reserve_outputs(gate.factor.coefficient_count());
            batch.tape.applications[application].output = Some(output);
            let undo = is_past_gate && gate.is_unitary;
            push_in_place(&mut batch.ops, Op::Gate(gate, Pass::Backward { undo, output }));
            is_past_gate = true;
        }
        batch.pulled_back.push(step);
        progress.counts.backward_steps += 1;
        if !evolution.running.is_empty()
            && let Some(previous) = step.checked_sub(1).and_then(|previous| evolution.grid.ended_by(previous))
        {
            self.seed(evolution.running, previous * evolution.running.len());
        }
        Ok(())
    }

    /// Takes in the device's results for the batch, and runs the backward code of each step that was pulled back in it.
    pub(super) fn collect(&mut self, evolution: &Evolution<'_>, backward_code: BackwardCode<'_>) -> Result<()> {
        let Self { batch, progress, readings, .. } = self;
        if let Some(deferred) = &mut progress.deferred {
            deferred.exchange(batch)?;
        }
        if let Some(next) = &mut progress.next_reading {
            for (sum, &output) in readings[*next..].iter_mut().zip(&batch.readings) {
                *sum += batch.tape.outputs[output];
            }
            *next += batch.readings.len();
        }
        for &output in &batch.distances {
            let distance = batch.tape.outputs[output].re;
            let distance = if distance.is_nan() { f64::INFINITY } else { distance };
            progress.squared_drift = progress.squared_drift.max(distance);
        }
        while let Some(step) = batch.pulled_back.pop() {
            backward_code(evolution.function.signature, &mut batch.tape)
                .map_err(|error| error.at_step(evolution.grid.index(step)))?;
        }
        if batch.tape.len() > 0 {
            return catch(|| lost_track());
        }
        batch.clear();
        Ok(())
    }
}

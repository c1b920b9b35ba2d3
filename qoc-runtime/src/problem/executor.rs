//! Runs a schedule's actions over a step, in batches for the device.

use std::sync::Arc;

use num_complex::Complex64;

use super::recorder::{Program, Recorder};
use super::{Report, Times};
use crate::algebra::State;
use crate::backend::{Backend, Leeway, Op, Pass, Side, Storage};
use crate::cost::Probe;
use crate::error::{Error, Result, catch, error};
use crate::matrix::{Matrix, ONE, ZERO, try_zeros};
use crate::rules::{Tape, lost_track};
use crate::schedule::{Action, Plan, Schedule};

/// A batch is long enough to keep threads busy, and short enough that its tape is small.
const BATCH_STEPS: usize = 32;
const BATCH_VALUES: usize = 1 << 16;

/// Losses that add up to more than this are not round-off, however small beside the Hamiltonian.
const MAX_OVERLOOKED: f64 = 1e-6;

/// Runs the backward code of the step that is last on a tape, and keeps what it gives.
pub(super) type Sink<'a> = &'a mut dyn FnMut(&mut Tape) -> Result<()>;

/// What lasts from one sweep to the next.
pub(super) struct Executor {
    backend: Box<dyn Backend + Send + Sync>,
    recorder: Recorder,
    batch: Batch,
    /// For steps that only go forwards.
    scratch_tape: Tape,
    /// Each step's fingerprint, where a schedule recomputes steps in no simple order.
    fingerprints: Vec<u64>,
}

#[derive(Default)]
struct Batch {
    ops: Vec<Op>,
    steps: usize,
    /// Holds the steps being pulled back, and the scalars that the device returns.
    tape: Tape,
    pulled_back: Vec<usize>,
    /// Which scalars are distances, and which are readings of probes.
    distances: Vec<usize>,
    readings: Vec<usize>,
}

/// One pass forwards, and perhaps one backwards.
pub(super) struct Sweep<'a> {
    executor: &'a mut Executor,
    initial: &'a [Arc<Matrix>],
    times: &'a Times,
    /// None if no backward pass will follow.
    plan: Option<Plan>,
    /// What is measured after every step.
    running: &'a [Probe],
    /// Each step's readings of those, and later their cotangents.
    pub(super) readings: Vec<Complex64>,
    /// The forward pass's fingerprints less the backward pass's.
    imbalance: u64,
    squared_drift: f64,
    /// The losses so far that were small enough to be taken for round-off.
    overlooked: f64,
    report: Report,
}

impl Executor {
    pub(super) fn new(
        mut backend: Box<dyn Backend + Send + Sync>,
        initial: &[Arc<Matrix>],
        leeway: Leeway,
        storage: &Storage,
    ) -> Result<Self> {
        let shapes: Vec<_> = initial.iter().map(|state| state.shape()).collect();
        backend.allocate(&shapes, storage)?;
        let (batch, scratch_tape, fingerprints) = Default::default();
        Ok(Self { backend, recorder: Recorder::new(&shapes, leeway), batch, scratch_tape, fingerprints })
    }

    /// Loads the initial states. A schedule is needed only if a backward pass will follow.
    pub(super) fn begin<'a>(
        &'a mut self,
        initial: &'a [Arc<Matrix>],
        times: &'a Times,
        running: &'a [Probe],
        schedule: Option<Schedule>,
    ) -> Result<Sweep<'a>> {
        let plan = schedule.map(|schedule| schedule.plan(times.count())).transpose()?;
        self.batch.clear();
        self.fingerprints.clear();
        let report = Report { schedule: schedule.unwrap_or_default(), ..Report::default() };
        let mut readings = try_zeros(running.len().saturating_mul(times.count()))?;
        readings.clear();
        let mut sweep = Sweep {
            executor: self,
            initial,
            times,
            plan,
            running,
            readings,
            imbalance: 0,
            squared_drift: 0.0,
            overlooked: 0.0,
            report,
        };
        sweep.push(Op::Clear(Side::State));
        sweep.add_initial(ONE);
        Ok(sweep)
    }
}

impl Batch {
    fn clear(&mut self) {
        self.ops.clear();
        self.steps = 0;
        self.tape.clear();
        self.pulled_back.clear();
        self.distances.clear();
        self.readings.clear();
    }

    /// Makes room for scalars from the device, and gives the first one's index.
    fn reserve_outputs(&mut self, count: usize) -> usize {
        let first = self.tape.outputs.len();
        self.tape.outputs.resize(first + count, ZERO);
        first
    }
}

impl Sweep<'_> {
    fn push(&mut self, op: Op) {
        self.executor.batch.ops.push(op);
    }

    fn add_initial(&mut self, weight: Complex64) {
        for (state, matrix) in self.initial.iter().cloned().enumerate() {
            self.push(Op::Add { side: Side::State, state, weight, matrix });
        }
    }

    /// Takes the states to the end, and gives the last probes' readings there.
    pub(super) fn forward(&mut self, program: &Program<'_>, last: &[Probe]) -> Result<Vec<Complex64>> {
        let all = Action::Advance(0..self.times.count());
        for action in self.plan.map_or_else(|| Box::new([all].into_iter()), Plan::forward) {
            self.act(action, program, &mut |_| Ok(()))?;
        }
        self.measure(last);
        self.flush(&mut |_| Ok(()))?;
        Ok(self.readings.split_off(self.readings.len() - last.len()))
    }

    fn measure(&mut self, probes: &[Probe]) {
        let batch = &mut self.executor.batch;
        for probe in probes {
            let output = batch.reserve_outputs(1);
            batch.readings.push(output);
            batch.ops.push(probe.measure(output));
        }
    }

    /// Adds what the running costs owe to the states after a step, which must be the current ones.
    fn seed_running(&mut self, step: usize) {
        let cotangents = &self.readings[step * self.running.len()..];
        self.running
            .iter()
            .zip(cotangents)
            .for_each(|(probe, &cotangent)| probe.seed(cotangent, &mut self.executor.batch.ops));
    }

    pub(super) fn read(&mut self, side: Side) -> Result<Vec<State>> {
        self.flush(&mut |_| Ok(()))?;
        let read = |state| self.executor.backend.read(side, state).finite().map(State::from_matrix);
        (0..self.initial.len()).map(read).collect::<Result<_>>().map_err(|error| error.about("a state has overflowed"))
    }

    /// Pulls back the cotangents of the last probes, and those left in `readings` for the running ones.
    pub(super) fn backward(
        &mut self,
        program: &Program<'_>,
        last: &[Probe],
        cotangents: &[Complex64],
        sink: Sink<'_>,
    ) -> Result<Report> {
        self.push(Op::Clear(Side::Costate));
        last.iter().zip(cotangents).for_each(|(probe, &cotangent)| probe.seed(cotangent, &mut self.executor.batch.ops));
        self.seed_running(self.times.count() - 1);
        for action in self.plan.expect("the forward pass had a schedule").backward() {
            self.act(action, program, sink)?;
        }
        self.flush(sink)?;
        if self.imbalance != 0 {
            return Err(self.find_unrepeatable_step(program));
        }
        let Executor { backend, batch, scratch_tape, fingerprints, .. } = &*self.executor;
        let host = batch.tape.bytes() + scratch_tape.bytes() + batch.ops.capacity() * size_of::<Op>();
        self.report.peak_bytes =
            backend.bytes() + host + fingerprints.capacity() * size_of::<u64>() + size_of_val(&self.readings[..]);
        let norm = self.initial.iter().map(|state| state.norm()).fold(0.0, f64::hypot);
        self.report.drift = self.squared_drift.sqrt() / norm.max(f64::MIN_POSITIVE);
        Ok(self.report.clone())
    }

    fn act(&mut self, action: Action, program: &Program<'_>, sink: Sink<'_>) -> Result<()> {
        match action {
            Action::Advance(steps) => {
                for step in steps {
                    self.advance(program, step)?;
                    self.end_step(sink)?;
                }
            }
            Action::Undo(steps) => {
                for step in steps.rev() {
                    self.pull_back(program, step, true)?;
                    self.end_step(sink)?;
                }
            }
            Action::PullBack(step) => {
                self.pull_back(program, step, false)?;
                self.end_step(sink)?;
            }
            Action::Save { slot } => self.push(Op::Save { slot }),
            Action::Restore { slot } => self.push(Op::Restore { slot }),
            Action::Correct { slot } => {
                self.measure_distance(|output| Op::SquaredDistance { slot, output });
                self.push(Op::Restore { slot });
            }
            Action::Arrive => {
                self.add_initial(-ONE);
                self.measure_distance(|output| Op::SquaredNorm { output });
            }
        }
        Ok(())
    }

    fn measure_distance(&mut self, op: impl FnOnce(usize) -> Op) {
        let batch = &mut self.executor.batch;
        let output = batch.reserve_outputs(1);
        batch.distances.push(output);
        batch.ops.push(op(output));
    }

    fn is_reversing(&self) -> bool {
        self.plan.is_some_and(Plan::is_reversing)
    }

    /// Runs a step's scalar code, and checks it against the step's other runs.
    fn record(&mut self, program: &Program<'_>, index: usize, is_backward: bool) -> Result<()> {
        let (step, is_reversing) = (self.times.step(index), self.is_reversing());
        let Executor { recorder, batch, scratch_tape, fingerprints, .. } = &mut *self.executor;
        scratch_tape.clear();
        let fingerprint =
            recorder.record(program, step, if is_backward { &mut batch.tape } else { scratch_tape })?.value();
        if is_reversing {
            self.imbalance =
                self.imbalance.wrapping_add(if is_backward { fingerprint.wrapping_neg() } else { fingerprint });
            for (gate, _) in &recorder.gates {
                self.overlooked += if is_backward { 0.0 } else { gate.overlooked };
                if !gate.is_unitary || self.overlooked > MAX_OVERLOOKED {
                    return Err(program.irreversible(gate, step));
                }
            }
        } else if let Some(&first) = fingerprints.get(index) {
            if first != fingerprint {
                return Err(unrepeatable(program).at_step(index));
            }
        } else if self.plan.is_some() {
            fingerprints.push(fingerprint);
        }
        self.report.unitaries += recorder.gates.len();
        Ok(())
    }

    pub(super) fn advance(&mut self, program: &Program<'_>, step: usize) -> Result<()> {
        self.record(program, step, false)?;
        let Executor { recorder, batch, .. } = &mut *self.executor;
        batch.ops.extend(recorder.gates.drain(..).map(|(gate, _)| Op::Gate(gate, Pass::Forward)));
        // Steps that are recomputed from a checkpoint were measured the first time.
        if self.report.forward_steps < self.times.count() {
            self.measure(self.running);
        }
        self.report.forward_steps += 1;
        Ok(())
    }

    /// Starts from the states after the step or before it, and leaves those before it.
    fn pull_back(&mut self, program: &Program<'_>, step: usize, is_after: bool) -> Result<()> {
        self.record(program, step, true)?;
        let Executor { recorder, batch, .. } = &mut *self.executor;
        // From before the step, go forwards to its last gate, saving where there is no way back.
        let mut slot = self.plan.map_or(0, Plan::slots);
        if let (false, [earlier @ .., _]) = (is_after, recorder.gates.as_slice()) {
            for (gate, _) in earlier {
                if !gate.is_unitary {
                    batch.ops.push(Op::Save { slot });
                    slot += 1;
                }
                batch.ops.push(Op::Gate(gate.clone(), Pass::Forward));
            }
            self.report.unitaries += earlier.len();
        }
        for (from_end, (gate, application)) in recorder.gates.drain(..).rev().enumerate() {
            let is_past_gate = is_after || from_end > 0;
            if is_past_gate && !gate.is_unitary {
                slot -= 1;
                batch.ops.push(Op::Restore { slot });
            }
            let output = batch.reserve_outputs(gate.factor.terms().len());
            batch.tape.applications[application].output = Some(output);
            let undo = is_past_gate && gate.is_unitary;
            batch.ops.push(Op::Gate(gate, Pass::Backward { undo, output }));
        }
        batch.pulled_back.push(step);
        if let Some(previous) = step.checked_sub(1) {
            self.seed_running(previous);
        }
        self.report.backward_steps += 1;
        Ok(())
    }

    fn end_step(&mut self, sink: Sink<'_>) -> Result<()> {
        let batch = &mut self.executor.batch;
        batch.steps += 1;
        if batch.steps == BATCH_STEPS || batch.tape.len() + batch.ops.len() > BATCH_VALUES {
            self.flush(sink)?;
        }
        Ok(())
    }

    /// Runs the batch on the device, and then the backward code of each step pulled back in it.
    fn flush(&mut self, sink: Sink<'_>) -> Result<()> {
        let Executor { backend, batch, .. } = &mut *self.executor;
        // A custom unitary is the user's code too.
        catch(|| backend.run(&batch.ops, &mut batch.tape.outputs))??;
        self.readings.extend(batch.readings.iter().map(|&output| batch.tape.outputs[output]));
        for &output in &batch.distances {
            let distance = batch.tape.outputs[output].re;
            self.squared_drift = self.squared_drift.max(if distance.is_nan() { f64::INFINITY } else { distance });
        }
        while let Some(step) = batch.pulled_back.pop() {
            sink(&mut batch.tape).map_err(|error| error.at_step(step))?;
        }
        if batch.tape.len() > 0 {
            return catch(|| lost_track());
        }
        batch.clear();
        Ok(())
    }

    /// Reversal keeps only a total of the fingerprints, so the step at fault has to be looked for.
    fn find_unrepeatable_step(&mut self, program: &Program<'_>) -> Error {
        let Executor { recorder, scratch_tape, .. } = &mut *self.executor;
        let mut run = |step| {
            scratch_tape.clear();
            recorder.record(program, step, scratch_tape).ok()
        };
        match self.times.steps().find(|&step| run(step) != run(step)) {
            Some(step) => unrepeatable(program).at_step(step.index),
            None => unrepeatable(program),
        }
    }
}

fn unrepeatable(program: &Program<'_>) -> Error {
    error!(
        NotRepeatable,
        "`{}` gave a different result when it was run again; \
         draw random numbers beforehand and pass them in, and use `step.index` in place of a counter",
        program.signature.name
    )
}

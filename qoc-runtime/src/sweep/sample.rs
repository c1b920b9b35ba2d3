//! Tells the planner about the steps, by running a sample of them.

use super::batch::Batch;
use super::evolution::Evolution;
use super::executor::Executor;
use super::member::MAX_UNITARITY_DEFECT;
use super::recorder::Recorder;
use crate::autodiff::{Step, Tape};
use crate::backend::{Backend, ColumnBlocks, Gate, HermiticityTolerance, Setup};
use crate::cost::BoundMeasurement;
use crate::error::{Error, Result};
use crate::fingerprint::Fingerprint;
use crate::operator::ONE;
use crate::plan::{DriftModel, StepSample, Workload};

/// The most steps in a sample.
const MAX_SAMPLE: usize = 128;

/// How many steps are searched for an earlier one that fails too.
const MAX_SEARCHED: usize = 1 << 20;

struct SampledStep {
    step: Step,
    gates: Vec<Gate>,
    tape_bytes: usize,
}

impl Workload for Evolution<'_> {
    fn step_count(&self) -> usize {
        self.grid.count()
    }

    fn column_blocks(&self) -> ColumnBlocks {
        ColumnBlocks::whole(self.shapes()).only(self.share.clone())
    }

    fn reading_count(&self) -> usize {
        Evolution::reading_count(self)
    }

    fn reads_one_overlap(&self) -> bool {
        matches!((self.running, self.last_of_cost()), ([], [BoundMeasurement::Overlap { .. }]))
    }

    fn has_only_final_costs(&self) -> bool {
        self.running.is_empty()
    }

    fn sample(&self, hermiticity: HermiticityTolerance, takes_every_step: bool) -> Result<StepSample> {
        let len = if takes_every_step { self.grid.count() } else { self.grid.count().min(MAX_SAMPLE) };
        let readings = self.running.iter().chain(self.last).map(|measurement| measurement.measure(0));
        // Two levels have a closed form, which is faster still.
        let is_square =
            matches!(self.shapes()[..], [(rows, columns)] if rows == columns && rows > 2 && self.share.len() == rows);
        let mut sample = StepSample {
            len,
            hermiticity,
            irreversible: None,
            suits_one_matrix: is_square,
            is_linear: true,
            inner_slots: 0,
            batch_bytes: 0,
            batch_terms: 0,
            batch_outputs: 0,
            loads_and_readings: self.add_initial(ONE).chain(readings).collect(),
            coefficients: 0.0,
            round_off: 0.0,
        };
        // Each step of the sample stands for this many of the sweep.
        let weight = self.grid.count() as f64 / len as f64;
        let mut unitarity_defect = 0.0;
        for sampled in sampled_steps(self, hermiticity, len) {
            let SampledStep { step, gates, tape_bytes } =
                sampled.map_err(|error| first_failure(self, &sample, error))?;
            for gate in &gates {
                sample.suits_one_matrix = sample.suits_one_matrix && gate.suits_one_matrix();
                sample.is_linear &= gate.factor.is_linear();
                unitarity_defect += weight * gate.unitarity_defect;
                sample.coefficients += weight * gate.factor.coefficient_count() as f64;
                sample.round_off += 0.5 * f64::EPSILON * (1.0 + gate.norm) / len as f64;
                if sample.irreversible.is_none() && (!gate.is_unitary || unitarity_defect > MAX_UNITARITY_DEFECT) {
                    sample.irreversible = Some(self.function.irreversible(gate, step));
                }
            }
            let all_but_last = gates.iter().rev().skip(1);
            sample.inner_slots = sample.inner_slots.max(all_but_last.filter(|gate| !gate.is_unitary).count());
            sample.batch_bytes = sample.batch_bytes.max(Batch::estimate_bytes(tape_bytes, &gates, self.running.len()));
            sample.batch_terms = sample.batch_terms.max(Batch::estimate_terms(&gates, self.running.len()));
            sample.batch_outputs = sample.batch_outputs.max(Batch::estimate_outputs(&gates, self.running.len()));
        }
        sample.batch_bytes += Batch::estimate_end_bytes(self.initial.len(), self.last.len());
        Ok(sample)
    }

    fn gates<'a>(&'a self, sample: &StepSample) -> Box<dyn Iterator<Item = Gate> + 'a> {
        let steps = sampled_steps(self, sample.hermiticity, sample.len);
        Box::new(steps.map_while(Result::ok).flat_map(|sampled| sampled.gates))
    }

    fn measure_drift(&self, backend: Box<dyn Backend + Send + Sync>, setup: &Setup) -> Result<Option<DriftModel>> {
        let mut executor = Executor::new(backend, setup, 1, HermiticityTolerance::RoundOff, false)?;
        Ok(DriftModel::fit(self.grid.count(), |steps| executor.round_trip(self, steps)).ok())
    }
}

/// One step from each of `len` equal stretches. Its place there is pseudo-random, so as not to follow a periodic pulse.
fn sampled_steps(
    evolution: &Evolution<'_>,
    hermiticity: HermiticityTolerance,
    len: usize,
) -> impl Iterator<Item = Result<SampledStep>> {
    let edge = move |stretch: u64| stretch * evolution.grid.count() as u64 / len as u64;
    let mut recorder = Recorder::new(&evolution.shapes(), hermiticity);
    let mut tape = Tape::default();
    let mut random = Fingerprint::default();
    (0..len as u64).map(move |stretch| {
        random.word(stretch);
        let position = edge(stretch) + random.value() % (edge(stretch + 1) - edge(stretch));
        let step = evolution.grid.step(position as usize);
        tape.clear();
        recorder.record(&evolution.function, step, &mut tape)?;
        let gates = recorder.gates().drain(..).map(|(gate, _)| gate).collect();
        Ok(SampledStep { step, gates, tape_bytes: tape.bytes() })
    })
}

/// The error of the first step that fails. The sample may have passed over it, and found a later one.
fn first_failure(evolution: &Evolution<'_>, sample: &StepSample, found: Error) -> Error {
    let grid = evolution.grid;
    let earlier = if sample.len < grid.count() { found.step().unwrap_or(0) * grid.substeps() } else { 0 };
    let mut recorder = Recorder::new(&evolution.shapes(), sample.hermiticity);
    let mut tape = Tape::default();
    let failure = |step| {
        tape.clear();
        recorder.record(&evolution.function, step, &mut tape).err()
    };
    grid.steps().take(earlier.min(MAX_SEARCHED)).find_map(failure).unwrap_or(found)
}

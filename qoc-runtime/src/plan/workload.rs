//! What a planner knows about the steps that it is planning for.

use std::sync::Arc;

use super::drift_model::DriftModel;
use crate::backend::{Backend, ColumnBlocks, Gate, HermiticityTolerance, Op, Setup};
use crate::error::{Error, Result};

/// The steps, the states and the measurements of one call.
pub(crate) trait Workload {
    /// The steps of the sweep, counting substeps.
    fn step_count(&self) -> usize;

    /// All of the columns that this process evolves, as one block.
    fn column_blocks(&self) -> ColumnBlocks;

    /// The numbers that the cost reads from the states, over the whole sweep.
    fn reading_count(&self) -> usize;

    /// Whether the cost reads nothing but one overlap, at the end.
    fn reads_one_overlap(&self) -> bool;

    /// Whether the cost reads the states only at the end.
    fn has_only_final_costs(&self) -> bool;

    /// Runs the scalar code of some of the steps, or of them all. It touches no state.
    fn sample(&self, hermiticity: HermiticityTolerance, takes_every_step: bool) -> Result<StepSample>;

    /// The gates of a sample's steps. They are made again on each call, since keeping them could take much memory.
    fn gates<'a>(&'a self, sample: &StepSample) -> Box<dyn Iterator<Item = Gate> + 'a>;

    /// Runs and undoes a few stretches of the steps on a device, and measures how the reversal drift grows.
    ///
    /// It gives nothing if a step fails. The sweep will meet that failure too, and will know what to do about it.
    fn measure_drift(&self, backend: Box<dyn Backend + Send + Sync>, setup: &Setup) -> Result<Option<DriftModel>>;
}

/// What a sample of the steps shows about the whole sweep.
pub(crate) struct StepSample {
    /// The number of steps in the sample.
    pub(crate) len: usize,
    /// The tolerance with which its gates were judged to be unitary or not.
    pub(crate) hermiticity: HermiticityTolerance,
    /// Why the steps cannot be undone, if they cannot.
    pub(crate) irreversible: Option<Error>,
    /// Whether every gate [suits](Gate::suits_one_matrix) a backward pass that carries one matrix.
    pub(crate) suits_one_matrix: bool,
    /// Whether every gate is linear in the state.
    pub(crate) is_linear: bool,
    /// How many checkpoints it takes to go back through a single step, between its gates that are not unitary.
    pub(crate) inner_slots: usize,
    /// The most bytes, terms of operators and outputs in one batch of steps.
    pub(crate) batch_bytes: usize,
    pub(crate) batch_terms: usize,
    pub(crate) batch_outputs: usize,
    /// The operations that load the initial states, and one that takes each kind of reading.
    pub(crate) loads_and_readings: Arc<[Op]>,
    /// An estimate of how many coefficients the gates of the whole sweep have.
    pub(crate) coefficients: f64,
    /// A rough figure for the reversal drift that undoing one step adds.
    pub(crate) round_off: f64,
}

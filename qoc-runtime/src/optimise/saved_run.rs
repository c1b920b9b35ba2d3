//! What is saved of a run.

use std::sync::Arc;
use std::time::Duration;

use super::feasible_set::FeasibleSet;
use super::landscape::MethodState;

/// Where a run began, which identifies its problem.
#[derive(Clone)]
pub(super) struct Start {
    pub(super) shape: Vec<usize>,
    pub(super) limits: Arc<FeasibleSet>,
    pub(super) point: Vec<f64>,
    pub(super) cost: f64,
    pub(super) gradient: Vec<f64>,
    /// The reversal drift of that gradient.
    pub(super) reversal_drift: f64,
    /// The time grid's substeps. A run starts afresh from its best point whenever it refines the grid.
    pub(super) substeps: usize,
}

pub(super) struct SavedRun {
    pub(super) start: Start,
    /// The best point and its cost.
    pub(super) parameters: Vec<f64>,
    pub(super) cost: f64,
    pub(super) history: Vec<f64>,
    pub(super) evaluations: usize,
    pub(super) elapsed: Duration,
    pub(super) state: MethodState,
}

//! The counts and measurements that one gradient leaves.

use std::sync::Arc;

use crate::schedule::Schedule;

/// What a sweep took. Users see it as a `Report`, whose methods say what each field means.
#[derive(Clone, Debug, Default)]
pub(crate) struct SweepStatistics {
    pub(crate) schedule: Schedule,
    pub(crate) reason: Arc<str>,
    pub(crate) blocks: usize,
    pub(crate) drift: f64,
    pub(crate) estimated_drift: f64,
    pub(crate) trace_change: Option<f64>,
    pub(crate) peak_bytes: usize,
    pub(crate) forward_steps: usize,
    pub(crate) backward_steps: usize,
    pub(crate) unitaries: usize,
}

impl SweepStatistics {
    /// Adds the work and memory of another member of an ensemble.
    pub(crate) fn include(&mut self, other: &Self) {
        self.blocks = self.blocks.max(other.blocks);
        self.drift = self.drift.max(other.drift);
        self.estimated_drift = self.estimated_drift.max(other.estimated_drift);
        self.include_trace_change(other.trace_change);
        self.peak_bytes += other.peak_bytes;
        self.forward_steps += other.forward_steps;
        self.backward_steps += other.backward_steps;
        self.unitaries += other.unitaries;
    }

    pub(crate) fn include_trace_change(&mut self, change: Option<f64>) {
        self.trace_change = self.trace_change.into_iter().chain(change).reduce(f64::max);
    }
}

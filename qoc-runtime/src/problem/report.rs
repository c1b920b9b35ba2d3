//! What a gradient took or would take, and how far to trust it.

use std::fmt;

use crate::allocation::Bytes;
use crate::plan::ExpectedUsage;
use crate::schedule::Schedule;
use crate::sweep::SweepStatistics;
use crate::warning::Warning;

/// The work and memory behind one gradient, and how well reversal went.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub(super) sweep: SweepStatistics,
    pub(super) warnings: Vec<Warning>,
}

impl Report {
    /// The schedule that was run. For [`Schedule::Auto`] it is what that chose, unless this is a rank with no work.
    pub fn schedule(&self) -> Schedule {
        self.sweep.schedule
    }

    /// Why that schedule was run, in words that may change.
    pub fn reason(&self) -> &str {
        &self.sweep.reason
    }

    /// The blocks that the columns were cut into to save memory, or 1.
    pub fn blocks(&self) -> usize {
        self.sweep.blocks
    }

    /// How far undoing the steps missed a known state, relative to the initial state's norm.
    ///
    /// It is the worst over the checkpoints and the start, and zero if nothing was undone. The
    /// gradient's error from reversal is of this order. With compressed checkpoints it is at least
    /// their error bound.
    pub fn drift(&self) -> f64 {
        self.sweep.drift
    }

    /// What the drift was expected to be.
    ///
    /// It comes from a trial if the automatic schedule needed one, and is otherwise a rough figure
    /// from the generators' norms.
    pub fn estimated_drift(&self) -> f64 {
        self.sweep.estimated_drift
    }

    /// How far the trace of the density matrix has moved by the end, relative to where it started.
    ///
    /// A Lindblad equation keeps the trace, so anything above round-off is either a loss that is written into H or an
    /// error. For a map it is the change in the mean over the basis states, and for several states or members it is the
    /// largest. There is none unless a cost is evaluated on states from [`lindblad`](crate::lindblad).
    pub fn trace_change(&self) -> Option<f64> {
        self.sweep.trace_change
    }

    /// The most memory held for states, checkpoints, scratch and the gradient. Inputs do not count.
    pub fn peak_bytes(&self) -> usize {
        self.sweep.peak_bytes
    }

    /// The steps run forwards, with those that were recomputed from a checkpoint.
    ///
    /// Here and in the other counts, each block of columns counts on its own.
    pub fn forward_steps(&self) -> usize {
        self.sweep.forward_steps
    }

    /// The steps run backwards.
    pub fn backward_steps(&self) -> usize {
        self.sweep.backward_steps
    }

    /// The exponentials and other factors computed, in both directions. One that goes to several
    /// states counts once.
    pub fn unitaries(&self) -> usize {
        self.sweep.unitaries
    }

    /// Any reasons to doubt the result.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let SweepStatistics { schedule, reason, blocks, drift, peak_bytes, forward_steps, backward_steps, .. } =
            &self.sweep;
        write!(f, "{schedule}: {forward_steps} steps forwards, {backward_steps} backwards, ")?;
        if *blocks > 1 {
            write!(f, "{blocks} blocks of columns, ")?;
        }
        write!(f, "reversal drift {drift:.1e}, ")?;
        if let Some(change) = self.trace_change() {
            write!(f, "trace moved by {change:.1e}, ")?;
        }
        write!(f, "peak {}; chosen because {reason}", Bytes(*peak_bytes))
    }
}

/// The memory and work of one gradient, from [`Problem::predict`](super::Problem::predict).
#[derive(Clone, Debug)]
pub struct Prediction {
    pub(super) usage: ExpectedUsage,
}

impl Prediction {
    /// The schedule, or the one that [`Schedule::Auto`] would start with.
    pub fn schedule(&self) -> Schedule {
        self.usage.schedule
    }

    /// What [`Report::peak_bytes`](super::Report::peak_bytes) will be. If it does not fit, this is
    /// the least that the schedule could do with.
    pub fn peak_bytes(&self) -> usize {
        self.usage.peak_bytes
    }

    /// What [`Report::forward_steps`](super::Report::forward_steps) will be.
    pub fn forward_steps(&self) -> usize {
        self.usage.forward_steps
    }

    /// The blocks that the columns will be cut into.
    pub fn blocks(&self) -> usize {
        self.usage.blocks
    }

    /// Whether it is within the memory budget and the memory that is free.
    pub fn fits(&self) -> bool {
        self.usage.fits
    }
}

impl fmt::Display for Prediction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.usage.fmt(f)
    }
}

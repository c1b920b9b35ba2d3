//! What the methods' models of their own time have in common, and the size of the panels that they work on.
//!
//! The times, in nanoseconds, are rough figures from an A100's data sheet. They have not been measured.

use crate::backend::method::{ExpectedTime, MethodRequest};

pub(super) const LAUNCH_TIME: f64 = 5e3;

/// The time to move one complex number to or from memory.
pub(super) const MOVE_TIME: f64 = 0.012;

/// The time for one complex multiply-add in cuBLAS.
pub(super) const MULTIPLY_ADD_TIME: f64 = 8e-4;

/// A panel of this many numbers keeps every thread of a large GPU busy.
pub(super) const PANEL_NUMBERS: usize = 1 << 20;

/// How a gate's states are cut into panels of whole columns, which go through the kernels one after another.
#[derive(Clone, Copy)]
pub(super) struct PanelShape {
    /// The columns in a panel, and its numbers.
    pub(super) width: usize,
    pub(super) len: usize,
    /// The number of panels.
    pub(super) count: f64,
}

impl PanelShape {
    pub(super) fn of(request: &MethodRequest<'_>) -> Self {
        let rows = request.gate.dimension;
        let columns = request.columns.max(1);
        let width = columns.min(PANEL_NUMBERS / rows).max(1);
        Self { width, len: rows * width, count: columns.div_ceil(width) as f64 }
    }

    /// The time of a gate that takes about one launch for each panel of a state or a costate.
    pub(super) fn elementwise_time(self) -> ExpectedTime {
        ExpectedTime::serial(4.0 * self.count * (LAUNCH_TIME + 2.0 * MOVE_TIME * self.len as f64))
    }
}

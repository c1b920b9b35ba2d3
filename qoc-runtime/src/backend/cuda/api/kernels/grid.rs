//! The gates of the split-operator method.

use super::launch::{Sums, covering, launch};
use crate::backend::cuda::api::layout::Divisor;
use crate::backend::cuda::api::memory::DeviceNumbers;
use crate::backend::cuda::api::stream::Stream;

/// Some columns of the states, and in a backward pass the same columns of the costates.
#[derive(Clone, Copy)]
pub(crate) struct Sides<'a> {
    pub(crate) states: DeviceNumbers<'a>,
    pub(crate) costates: Option<DeviceNumbers<'a>>,
}

impl Sides<'_> {
    pub(crate) fn len(self) -> usize {
        assert!(self.costates.is_none_or(|costates| costates.len() == self.states.len()));
        self.states.len()
    }
}

/// Along an axis, it joins transforms of the length `before` in groups of `radix`.
#[derive(Clone, Copy)]
pub(crate) struct FourierPass {
    pub(crate) stride: usize,
    pub(crate) points: usize,
    pub(crate) before: usize,
    pub(crate) radix: usize,
}

impl Stream {
    pub(crate) fn computed_diagonal(
        &self,
        sides @ Sides { states, costates }: Sides<'_>,
        undo: bool,
        outputs: DeviceNumbers<'_>,
        exponents: DeviceNumbers<'_>,
        is_unitary: bool,
    ) {
        let (rows, len) = (exponents.len(), sides.len());
        let outputs = costates.map(|_| outputs.slice(0..rows));
        // SAFETY: going back, there is an output for each row.
        unsafe {
            launch!(self, ComputedDiagonal, covering(rows); states, costates, undo, outputs, exponents, is_unitary, rows, len)
        }
    }

    pub(crate) fn nonlinear_phase(&self, sides: Sides<'_>, undo: bool, sums: Sums<'_>, angle: f64) {
        let (Sides { states, costates }, len) = (sides, sides.len());
        // SAFETY: both sides have that length, and going back there is a partial sum for each block.
        let launch = |partials: DeviceNumbers<'_>| unsafe {
            launch!(self, NonlinearPhase, covering(len); states, costates, undo, partials, angle, len)
        };
        if costates.is_some() {
            self.reduce(sums, covering(len).blocks, (1.0, false), launch)
        } else {
            launch(sums.partials)
        }
    }

    pub(crate) fn fourier_pass(
        &self,
        to: DeviceNumbers<'_>,
        from: DeviceNumbers<'_>,
        pass: FourierPass,
        is_inverse: bool,
    ) {
        let (FourierPass { stride, points, before, radix }, len) = (pass, from.len());
        assert!(to.len() == len && len.is_multiple_of(stride * points) && points.is_multiple_of(before * radix));
        let [_, stride, points, before, after] = [len, stride, points, before, before * radix].map(Divisor::new);
        let sign = if is_inverse { 1.0 } else { -1.0 };
        // SAFETY: both are whole lines of the axis, and each entry is made from its own line.
        unsafe { launch!(self, FourierPass, covering(len); to, from, len, stride, points, before, after, radix, sign) }
    }
}

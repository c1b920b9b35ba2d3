//! The shapes and the arguments of launches, and sums over many blocks of threads.

use num_complex::Complex64;

use crate::backend::cuda::api::layout::{Digits, Divisor};
use crate::backend::cuda::api::memory::{DeviceNumbers, Span};
use crate::backend::cuda::api::stream::{LaunchShape, Stream};

/// The threads in a block, and the shared memory for a sum over them, as in `common.cuh`.
pub(super) const THREADS: usize = 256;
const SUM_ROOM: usize = THREADS + 16;

/// This many blocks of threads fill a large GPU. The limit is the same on every device, so that the order of a sum is
/// too.
const MAX_BLOCKS: usize = 1024;

/// The most sums that one launch takes.
pub(super) const MAX_SUMS: usize = 16;

/// The room for partial sums that any launch needs, if it reads no more than so many numbers of a state.
pub(crate) fn partials_for(len: usize) -> usize {
    blocks(len) * MAX_SUMS
}

/// What is passed to a kernel. Every address, count and flag takes 64 bits there.
pub(super) trait KernelArgument: Sized {
    type Value: bytemuck::Pod;

    fn value(self) -> Self::Value;
}

macro_rules! arguments {
    ($([$($generic:tt)*] $type:ty => $value:ty, $convert:expr;)*) => {$(
        impl<$($generic)*> KernelArgument for $type {
            type Value = $value;

            fn value(self) -> $value {
                $convert(self)
            }
        }
    )*};
}

arguments! {
    [] usize => u64, |count| count as u64;
    [] bool => u64, u64::from;
    [] f64 => f64, std::convert::identity;
    [] Complex64 => Complex64, std::convert::identity;
    [] &Digits => Digits, Clone::clone;
    [] Divisor => Divisor, std::convert::identity;
    [T] Span<'_, T> => u64, Span::address;
    [T] Option<Span<'_, T>> => u64, |span: Self| span.map_or(0, Span::address);
}

/// Launches a kernel. The converted arguments are temporaries, which live until the call returns.
macro_rules! launch {
    ($stream:expr, $kernel:ident, $shape:expr; $($argument:expr),*) => {
        $stream.launch(
            $crate::backend::cuda::api::kernel_list::CudaKernel::$kernel,
            $shape,
            &mut [$(std::ptr::from_mut(&mut super::launch::KernelArgument::value($argument)).cast()),*],
        )
    };
}
pub(super) use launch;

/// The blocks of threads that cover so many items.
pub(super) fn blocks(items: usize) -> usize {
    items.div_ceil(THREADS).min(MAX_BLOCKS)
}

/// A grid of ordinary blocks.
pub(super) fn grid(x: usize, y: usize) -> LaunchShape {
    LaunchShape { blocks: [x, y], threads: THREADS, shared_len: SUM_ROOM }
}

pub(super) fn covering(items: usize) -> LaunchShape {
    grid(blocks(items), 1)
}

/// The outputs that reductions add their results to, and scratch memory for their partial sums.
#[derive(Clone, Copy)]
pub(crate) struct Sums<'a> {
    pub(crate) outputs: DeviceNumbers<'a>,
    pub(crate) partials: DeviceNumbers<'a>,
}

impl Sums<'_> {
    /// The same, without the first `count` outputs.
    pub(crate) fn skip(self, count: usize) -> Self {
        Self { outputs: self.outputs.skip(count), ..self }
    }
}

impl Stream {
    /// A reduction in two stages. `leave` launches kernels that write `count` runs of partial sums. A second kernel
    /// then totals each run and adds it to its output. `weight` is a scale for the total, and whether to conjugate it.
    pub(crate) fn reduce(
        &self,
        sums: Sums<'_>,
        [run_len, count]: [usize; 2],
        weight: (f64, bool),
        leave: impl FnOnce(DeviceNumbers<'_>),
    ) {
        let outputs = sums.outputs.slice(0..count);
        let partials = sums.partials.slice(0..run_len * count);
        if run_len > 0 {
            leave(partials);
            // SAFETY: each block has an output and a run.
            unsafe { launch!(self, Total, grid(count, 1); outputs, partials, run_len, weight.0, weight.1) }
        }
    }
}

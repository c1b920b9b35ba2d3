//! Copies to, from and within a device.

use std::sync::Arc;

use bytemuck::Pod;
use cudarc::driver::result;
use num_complex::Complex64;

use super::memory::{DeviceBuffer, DeviceNumbers, Span};
use super::stream::Stream;
use crate::error::Result;

/// The complex numbers of room that [`Stream::stage`] takes for so many items.
pub(crate) const fn staged_len<T>(count: usize) -> usize {
    (count * size_of::<T>()).div_ceil(size_of::<Complex64>())
}

impl Stream {
    /// Queues a copy to the start of some room, which then starts after it. It does not wait.
    pub(crate) fn stage<'a, T: Pod + Send>(&self, room: &mut DeviceNumbers<'a>, items: Vec<T>) -> Span<'a, T> {
        let to = room.cast().slice(0..items.len());
        *room = room.skip(staged_len::<T>(items.len()));
        if !items.is_empty() {
            // SAFETY: the lengths agree, and the stream keeps the items until it has drained.
            self.queue_call("a copy to the GPU", || unsafe {
                result::memcpy_htod_async(to.address(), &items, self.handle)
            });
            self.keep(items);
        }
        to
    }

    /// Waits for the copy, and for all that was queued before it.
    pub(crate) fn upload<T: Pod>(&self, to: Span<'_, T>, from: &[T]) -> Result<()> {
        assert_eq!(to.len(), from.len());
        if from.is_empty() {
            return Ok(());
        }
        // SAFETY: the lengths agree, and both sides are borrowed until the wait is over.
        self.queue_call("a copy to the GPU", || unsafe { result::memcpy_htod_async(to.address(), from, self.handle) });
        self.wait()
    }

    /// Waits for the copy, and for all that was queued before it.
    pub(crate) fn download<T: Pod>(&self, to: &mut [T], from: Span<'_, T>) -> Result<()> {
        assert_eq!(to.len(), from.len());
        if !to.is_empty() {
            // SAFETY: the lengths agree, any bytes make a `T`, and both sides are borrowed until the wait is over.
            self.queue_call("a copy back", || unsafe { result::memcpy_dtoh_async(to, from.address(), self.handle) });
        }
        self.wait()
    }

    pub(crate) fn copy<T>(&self, to: Span<'_, T>, from: Span<'_, T>) {
        assert_eq!(to.len(), from.len());
        // SAFETY: the lengths agree, and a buffer is freed only once its stream has drained.
        let copy = || unsafe { result::memcpy_dtod_async(to.address(), from.address(), to.bytes(), self.handle) };
        if to.len() > 0 {
            self.queue_call("a copy", copy);
        }
    }

    pub(crate) fn clear<T>(&self, span: Span<'_, T>) {
        // SAFETY: the span is within a buffer, which is freed only once its stream has drained.
        let clear = || unsafe { result::memset_d8_async(span.address(), 0, span.bytes(), self.handle) };
        if span.len() > 0 {
            self.queue_call("clearing memory", clear);
        }
    }
}

impl<T: Pod> DeviceBuffer<T> {
    /// A buffer with a copy of these items.
    pub(crate) fn holding(stream: &Arc<Stream>, items: &[T]) -> Result<Self> {
        let buffer = Self::new(stream, items.len())?;
        stream.upload(buffer.all(), items).map(|()| buffer)
    }
}

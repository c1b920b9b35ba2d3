//! Memory on a device.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use cudarc::driver::result;
use num_complex::Complex64;

use super::errors::{failure, out_of_memory};
use super::stream::Stream;
use crate::allocation::Bytes;
use crate::error::Result;

/// An array on the device, whose items start uninitialised. Only its own stream may use it.
pub(crate) struct DeviceBuffer<T> {
    stream: Arc<Stream>,
    /// Zero if there are no items.
    address: u64,
    len: usize,
    items: PhantomData<T>,
}

impl<T> DeviceBuffer<T> {
    pub(crate) fn empty(stream: &Arc<Stream>) -> Self {
        Self { stream: Arc::clone(stream), address: 0, len: 0, items: PhantomData }
    }

    pub(crate) fn new(stream: &Arc<Stream>, len: usize) -> Result<Self> {
        let mut buffer = Self::empty(stream);
        buffer.reserve(len).map(|()| buffer)
    }

    /// Makes the buffer at least this long. If it grows, its items are lost: the old memory is freed first, so that
    /// both are never held at once.
    pub(crate) fn reserve(&mut self, len: usize) -> Result<()> {
        if len > self.len {
            *self = Self::empty(&self.stream);
            let bytes = len.checked_mul(size_of::<T>()).ok_or_else(|| out_of_memory(Bytes(usize::MAX)))?;
            // SAFETY: the host never reads the memory, so it need not be initialised.
            let allocated = unsafe { result::malloc_sync(bytes) };
            (self.address, self.len) = (allocated.map_err(|cause| failure(&Bytes(bytes).to_string(), cause))?, len);
        }
        Ok(())
    }

    pub(crate) fn all(&self) -> Span<'_, T> {
        Span { address: self.address, len: self.len, buffer: PhantomData }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.all().bytes()
    }
}

impl<T> Drop for DeviceBuffer<T> {
    fn drop(&mut self) {
        if self.len > 0 {
            let _current = self.stream.enter();
            // An error here can be ignored, since the context keeps it and reports it again.
            let _ = self.stream.drain();
            // SAFETY: the address is from the driver, no span of it is left, and no queued work uses it.
            let _ = unsafe { result::free_sync(self.address) };
        }
    }
}

/// Part of a [`DeviceBuffer`]. Work on a stream runs in order, so spans may overlap and any may be written.
pub(crate) struct Span<'a, T> {
    address: u64,
    len: usize,
    buffer: PhantomData<(&'a Stream, T)>,
}

impl<T> Clone for Span<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Span<'_, T> {}

impl<T> Span<'_, T> {
    pub(crate) fn address(self) -> u64 {
        self.address
    }

    pub(crate) fn len(self) -> usize {
        self.len
    }

    pub(super) fn bytes(self) -> usize {
        self.len * size_of::<T>()
    }

    pub(crate) fn slice(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len);
        Self { address: self.address + (range.start * size_of::<T>()) as u64, len: range.len(), ..self }
    }

    /// Cuts the span into runs of length `len`, and gives the one at `index`.
    pub(crate) fn run(self, index: usize, len: usize) -> Self {
        self.slice(index * len..(index + 1) * len)
    }

    /// The span without its first `count` items.
    pub(crate) fn skip(self, count: usize) -> Self {
        self.slice(count..self.len)
    }

    /// Runs of this length, of which the last may be shorter.
    pub(crate) fn chunks(self, len: usize) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(len).map(move |start| self.slice(start..self.len.min(start + len)))
    }
}

/// Complex numbers on the device.
pub(crate) type DeviceNumbers<'a> = Span<'a, Complex64>;

impl<'a> DeviceNumbers<'a> {
    /// The same memory as items of another type.
    pub(super) fn cast<T>(self) -> Span<'a, T> {
        const { assert!(align_of::<T>() <= size_of::<Complex64>()) };
        Span { address: self.address, len: self.bytes() / size_of::<T>(), buffer: PhantomData }
    }
}

//! A queue of work for a device.

use std::any::Any;
use std::ffi::{c_int, c_void};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use cudarc::driver::result::{self, stream};
use cudarc::driver::{DriverError, sys};

use super::blas_handle::Blas;
use super::context::{Context, ContextGuard};
use super::errors::failure;
use super::kernel_list::CudaKernel;
use super::libraries::{Cublas, RawHandle};
use crate::error::{Error, Result};

/// Queuing work returns at once and cannot fail: the first error is kept, and given by the next wait.
///
/// Its methods need the context to be current, so call [`enter`](Self::enter) first.
pub(crate) struct Stream {
    context: &'static Context,
    pub(super) handle: sys::CUstream,
    /// Made when it is first needed, since it takes some of the device's memory.
    blas: OnceLock<Blas>,
    first_error: Mutex<Option<Error>>,
    /// What queued copies have yet to read from the host.
    staged: Mutex<Vec<Box<dyn Any + Send>>>,
}

/// The threads that a kernel is launched on.
#[derive(Clone, Copy)]
pub(super) struct LaunchShape {
    pub(super) blocks: [usize; 2],
    pub(super) threads: usize,
    /// The complex numbers of shared memory that each block has.
    pub(super) shared_len: usize,
}

// SAFETY: the handles belong to no thread. The driver is thread safe, and so is cuBLAS once it is set up.
unsafe impl Send for Stream {}
// SAFETY: as above.
unsafe impl Sync for Stream {}

impl Stream {
    pub(crate) fn new(ordinal: usize) -> Result<Arc<Self>> {
        let context = Context::of_device(ordinal)?;
        let _current = context.enter()?;
        // It must not wait for whatever else the process runs on the default stream.
        let handle = stream::create(stream::StreamKind::NonBlocking).map_err(|cause| failure("a stream", cause))?;
        Ok(Arc::new(Self {
            context,
            handle,
            blas: OnceLock::new(),
            first_error: Mutex::default(),
            staged: Mutex::default(),
        }))
    }

    pub(crate) fn enter(&self) -> Result<ContextGuard> {
        self.context.enter()
    }

    pub(crate) fn free_memory(&self) -> Result<usize> {
        result::mem_get_info().map(|(free, _)| free).map_err(|cause| failure("measuring its memory", cause))
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn uuid(&self) -> [u8; 16] {
        self.context.uuid
    }

    pub(crate) fn has_blas(&self) -> bool {
        self.blas.get().is_some()
    }

    /// Keeps something alive until the stream has drained.
    pub(super) fn keep(&self, source: impl Any + Send) {
        self.staged.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(source));
    }

    /// Does nothing after an error, since later work would build on what failed.
    fn queue(&self, work: impl FnOnce() -> Result<()>) {
        let mut first_error = self.first_error.lock().unwrap_or_else(PoisonError::into_inner);
        if first_error.is_none() {
            *first_error = work().err();
        }
    }

    pub(super) fn queue_call(&self, task: &str, call: impl FnOnce() -> Result<(), DriverError>) {
        self.queue(|| call().map_err(|cause| failure(task, cause)));
    }

    pub(super) fn queue_blas(&self, call: impl FnOnce(&Cublas, RawHandle) -> c_int) {
        self.queue(|| match self.blas.get() {
            Some(blas) => blas.call(call),
            None => {
                Blas::new(&self.context.cublas, self.handle).and_then(|new| self.blas.get_or_init(|| new).call(call))
            }
        });
    }

    /// Returns once nothing is queued, even after an error.
    pub(super) fn drain(&self) -> Result<()> {
        // SAFETY: the stream is live.
        let drained = unsafe { stream::synchronize(self.handle) };
        self.staged.lock().unwrap_or_else(PoisonError::into_inner).clear();
        drained.map_err(|cause| failure("running its kernels", cause))
    }

    pub(super) fn wait(&self) -> Result<()> {
        let drained = self.drain();
        self.first_error.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(drained, Err)
    }

    /// Queues a kernel. If the grid is empty, it does nothing.
    ///
    /// # Safety
    ///
    /// The arguments must point to values of the kernel's parameters' types, which keep it within its buffers.
    pub(super) unsafe fn launch(&self, kernel: CudaKernel, shape: LaunchShape, arguments: &mut [*mut c_void]) {
        let LaunchShape { blocks: [x, y], threads, shared_len } = shape;
        let function = self.context.function(kernel);
        let (grid, block) = ((x as u32, y as u32, 1), (threads as u32, 1, 1));
        let shared = (shared_len * size_of::<num_complex::Complex64>()) as u32;
        // SAFETY: the caller vouches for the arguments, which the driver copies before it returns.
        let launch = || unsafe { result::launch_kernel(function, grid, block, shared, self.handle, arguments) };
        if x * y > 0 {
            self.queue_call("launching a kernel", launch);
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let _current = self.enter();
        // Every buffer has drained the stream as it was freed, so no copy still reads what has been staged.
        self.blas.take();
        // SAFETY: the stream is live and is not used again.
        let _ = unsafe { stream::destroy(self.handle) };
    }
}

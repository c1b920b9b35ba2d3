//! A handle to cuBLAS.

use std::ffi::{CStr, c_int};

use super::errors::out_of_memory;
use super::libraries::{Cublas, RawHandle};
use crate::error::{Result, error};

const ALLOCATION_FAILED: c_int = 3;

/// Each stream has its own handle, which makes cuBLAS's results reproducible. The context must be current whenever the
/// handle is used or dropped. A new handle reads its scalars from the host.
pub(super) struct Blas {
    library: &'static Cublas,
    handle: RawHandle,
}

impl Blas {
    pub(super) fn new(library: &'static Cublas, stream: cudarc::driver::sys::CUstream) -> Result<Self> {
        let mut handle = std::ptr::null_mut();
        // SAFETY: the handle can be written.
        check(library, unsafe { (library.cublasCreate_v2)(&mut handle) })?;
        let blas = Self { library, handle };
        // SAFETY: the handle is live, and the stream outlives it. The driver's streams are the runtime's too.
        blas.call(|library, handle| unsafe { (library.cublasSetStream_v2)(handle, stream.cast()) }).map(|()| blas)
    }

    pub(super) fn call(&self, call: impl FnOnce(&Cublas, RawHandle) -> c_int) -> Result<()> {
        check(self.library, call(self.library, self.handle))
    }
}

fn check(library: &Cublas, status: c_int) -> Result<()> {
    match status {
        0 => Ok(()),
        ALLOCATION_FAILED => Err(out_of_memory("cuBLAS")),
        _ => {
            // SAFETY: it gives a constant string for any status.
            let name = unsafe { CStr::from_ptr((library.cublasGetStatusName)(status)) }.to_string_lossy();
            Err(error!(Device, "cuBLAS failed with {name}; check that it supports this GPU"))
        }
    }
}

impl Drop for Blas {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again.
        unsafe { (self.library.cublasDestroy_v2)(self.handle) };
    }
}

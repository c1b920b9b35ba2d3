//! Compiles the kernels with NVRTC.

use std::ffi::{CStr, CString, c_int};
use std::ptr::{null, null_mut};

use super::kernel_list::SOURCE;
use super::libraries::{Nvrtc, RawHandle};
use crate::error::{Result, error};

impl Nvrtc {
    /// Compiles the kernels to machine code for a compute capability, such as 80 for sm_80. If NVRTC does not know that
    /// capability, it gives PTX for an older one, which the driver then compiles.
    pub(super) fn compile(&self, capability: i32) -> Result<Vec<u8>> {
        let target = self.architectures()?.into_iter().rfind(|&known| known <= capability).ok_or_else(|| {
            let (major, minor) = self.version();
            error!(Device, "NVRTC {major}.{minor} does not support this GPU, which is sm_{capability}")
        })?;
        let is_exact = target == capability;
        let architecture = format!("--gpu-architecture={}_{target}", if is_exact { "sm" } else { "compute" });
        let [source, architecture] = [SOURCE, &architecture].map(|text| CString::new(text).expect("it is text"));

        let mut program = NvrtcProgram { nvrtc: self, handle: null_mut() };
        let name = c"kernels.cu".as_ptr();
        // SAFETY: both strings end in nulls, and there are no headers.
        self.check(unsafe {
            (self.nvrtcCreateProgram)(&mut program.handle, source.as_ptr(), name, 0, null(), null())
        })?;
        let options = [c"--std=c++17".as_ptr(), architecture.as_ptr()];
        // SAFETY: the program is live, and there are that many options.
        if let Err(error) = self.check(unsafe { (self.nvrtcCompileProgram)(program.handle, 2, options.as_ptr()) }) {
            let log = program.output(self.nvrtcGetProgramLogSize, self.nvrtcGetProgramLog).unwrap_or_default();
            let log = CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy();
            return Err(error.advising(format_args!("it says: {log}")));
        }
        if is_exact {
            program.output(self.nvrtcGetCUBINSize, self.nvrtcGetCUBIN)
        } else {
            program.output(self.nvrtcGetPTXSize, self.nvrtcGetPTX)
        }
    }

    /// The compute capabilities that it supports, in ascending order.
    fn architectures(&self) -> Result<Vec<c_int>> {
        let mut count = 0;
        // SAFETY: the integer can be written.
        self.check(unsafe { (self.nvrtcGetNumSupportedArchs)(&mut count) })?;
        let mut known = vec![0; count as usize];
        // SAFETY: the vector has room for the count that NVRTC reported.
        self.check(unsafe { (self.nvrtcGetSupportedArchs)(known.as_mut_ptr()) }).map(|()| known)
    }

    fn check(&self, status: c_int) -> Result<()> {
        if status == 0 {
            return Ok(());
        }
        // SAFETY: it gives a constant string for any status.
        let name = unsafe { CStr::from_ptr((self.nvrtcGetErrorString)(status)) }.to_string_lossy();
        Err(error!(Device, "NVRTC failed with {name}; check that it and its builtins library are from one release"))
    }
}

struct NvrtcProgram<'a> {
    nvrtc: &'a Nvrtc,
    handle: RawHandle,
}

impl NvrtcProgram<'_> {
    /// One of its outputs, from the pair of functions that measure and copy that.
    fn output(
        &self,
        measure: unsafe extern "C" fn(RawHandle, &mut usize) -> c_int,
        copy: unsafe extern "C" fn(RawHandle, *mut u8) -> c_int,
    ) -> Result<Vec<u8>> {
        let mut len = 0;
        // SAFETY: the program is live, and `len` can be written.
        self.nvrtc.check(unsafe { measure(self.handle, &mut len) })?;
        let mut bytes = vec![0; len];
        // SAFETY: the vector has room for the size that NVRTC reported.
        self.nvrtc.check(unsafe { copy(self.handle, bytes.as_mut_ptr()) }).map(|()| bytes)
    }
}

impl Drop for NvrtcProgram<'_> {
    fn drop(&mut self) {
        if !self.handle.is_null() {
            // SAFETY: the program is live, and is not used again.
            unsafe { (self.nvrtc.nvrtcDestroyProgram)(&mut self.handle) };
        }
    }
}

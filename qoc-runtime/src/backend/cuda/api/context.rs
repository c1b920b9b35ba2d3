//! Finds the libraries and a device, and loads the kernels on it once for the whole process.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::{Mutex, PoisonError};

use cudarc::driver::result::{self, device, module, primary_ctx};
use cudarc::driver::sys::{self, CUdevice_attribute, CUresult};

use super::errors::failure;
use super::kernel_list::CudaKernel;
use super::libraries::{Cublas, Nvrtc};
use super::search::{OLDEST, suitable_versions};
use crate::error::{Result, ensure, error};

/// A device's primary context, which other libraries in the process share.
pub(super) struct Context {
    handle: sys::CUcontext,
    /// One for each of [`CudaKernel::NAMES`].
    functions: Vec<sys::CUfunction>,
    pub(super) cublas: Cublas,
    /// It names the GPU itself, whatever number a process knows it by.
    #[cfg_attr(not(feature = "mpi"), expect(dead_code, reason = "only ranks compare theirs"))]
    pub(super) uuid: [u8; 16],
}

// SAFETY: the driver's handles belong to no thread, and its calls are thread safe.
unsafe impl Sync for Context {}

/// Keeps a context current on this thread. When it is dropped, the previous context becomes current again.
pub(crate) struct ContextGuard(PhantomData<*const ()>);

impl Drop for ContextGuard {
    fn drop(&mut self) {
        // SAFETY: the argument points to a handle that can be written. A failure leaves nothing to clean up.
        let _ = unsafe { sys::cuCtxPopCurrent_v2(&mut std::ptr::null_mut()) };
    }
}

impl Context {
    /// Gives a device's context. It is never released, since making it and compiling the kernels take a few seconds.
    pub(super) fn of_device(ordinal: usize) -> Result<&'static Self> {
        static OPEN: Mutex<BTreeMap<usize, &'static Context>> = Mutex::new(BTreeMap::new());
        let mut open = OPEN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(context) = open.get(&ordinal) {
            return Ok(context);
        }
        let context = Box::leak(Box::new(Self::new(ordinal)?));
        Ok(open.entry(ordinal).or_insert(context))
    }

    fn new(ordinal: usize) -> Result<Self> {
        let (version, device) = find_device(ordinal)?;
        let failed = |cause| failure("describing the GPU", cause);
        let attribute = |attribute| {
            // SAFETY: the driver gave this device.
            unsafe { device::get_attribute(device, attribute) }.map_err(failed)
        };
        let capability = 10 * attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?
            + attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?;
        let uuid = bytemuck::cast(device::get_uuid(device).map_err(failed)?.bytes);
        let versions = suitable_versions(version, capability);
        let cublas = Cublas::load(&versions)?;
        let image = Nvrtc::load(&versions)?.compile(capability)?;

        // SAFETY: the driver gave this device.
        let handle = unsafe { primary_ctx::retain(device) }.map_err(|cause| failure("a context", cause))?;
        let mut context = Self { handle, functions: Vec::new(), cublas, uuid };
        context.load(&image).map(|()| context).inspect_err(|_| {
            // SAFETY: it was retained above, and is no longer current.
            let _ = unsafe { primary_ctx::release(device) };
        })
    }

    fn load(&mut self, image: &[u8]) -> Result<()> {
        let _current = self.enter()?;
        let failed = |cause| failure("loading the kernels", cause);
        // SAFETY: NVRTC made the image, which is a whole cubin or else null-terminated PTX.
        let module = unsafe { module::load_data(image.as_ptr().cast()) }.map_err(|cause| {
            failed(cause).advising("the driver must support the version of CUDA that NVRTC is from")
        })?;
        for name in CudaKernel::NAMES {
            // SAFETY: the module is loaded, and stays so.
            self.functions.push(unsafe { module::get_function(module, name.to_owned()) }.map_err(failed)?);
        }
        Ok(())
    }

    pub(super) fn enter(&self) -> Result<ContextGuard> {
        // SAFETY: the context has been retained.
        let pushed = unsafe { sys::cuCtxPushCurrent_v2(self.handle) }.result();
        pushed.map(|()| ContextGuard(PhantomData)).map_err(|cause| failure("entering its context", cause))
    }

    pub(super) fn function(&self, kernel: CudaKernel) -> sys::CUfunction {
        self.functions[kernel as usize]
    }
}

/// Gives the major version of CUDA that the driver supports, and the device.
fn find_device(ordinal: usize) -> Result<(i32, sys::CUdevice)> {
    // SAFETY: it only tries to load the library. Any other call would panic if that were missing.
    let is_present = unsafe { sys::is_culib_present() };
    ensure!(is_present, Device, "no NVIDIA driver was found; install one, or use the device `cpu`");
    let mut version = 0;
    let failed = |cause| failure("starting", cause);
    // SAFETY: the argument points to an integer that can be written.
    unsafe { sys::cuDriverGetVersion(&mut version) }.result().map_err(failed)?;
    let major = version / 1000;
    ensure!(
        major >= OLDEST,
        Device,
        "the NVIDIA driver supports only CUDA {major}; update it to one for {OLDEST} or later"
    );
    let count = match result::init() {
        Err(cause) if cause.0 == CUresult::CUDA_ERROR_NO_DEVICE => 0,
        started => started.and_then(|()| device::get_count()).map_err(failed)?,
    };
    let ordinal = i32::try_from(ordinal).ok().filter(|&ordinal| ordinal < count).ok_or_else(|| {
        error!(
            Device,
            "there is no device `cuda:{ordinal}`, since the driver shows {count}, numbered from 0; \
             check `nvidia-smi` and CUDA_VISIBLE_DEVICES, or use the device `cpu`"
        )
    })?;
    Ok((major, device::get(ordinal).map_err(failed)?))
}

//! Loads NVRTC and cuBLAS, in versions that suit the driver.

use std::ffi::{c_char, c_int, c_void};
use std::fmt::Write;
use std::path::{Path, PathBuf};

use libloading::Library;
use num_complex::Complex64;

use super::search::{Installations, LibraryName};
use crate::error::{Result, error};

/// A handle that a library has made.
pub(super) type RawHandle = *mut c_void;

/// Declares a table of a library's functions. Each gives a status, which is zero for success, unless it says otherwise.
macro_rules! functions {
    ($table:ident { $($function:ident($($parameter:ty),*) $(-> $result:ty)?;)* }) => {
        #[allow(non_snake_case, reason = "they have the library's names")]
        pub(super) struct $table {
            $(pub(super) $function: unsafe extern "C" fn($($parameter),*) -> functions!(@result $($result)?),)*
        }

        impl $table {
            fn of(library: &'static Library) -> Result<Self, libloading::Error> {
                // SAFETY: the types are those of the library's header, and the library is never unloaded.
                Ok(Self { $($function: *unsafe { library.get(stringify!($function)) }?,)* })
            }
        }
    };
    (@result) => { c_int };
    (@result $result:ty) => { $result };
}

functions! {
    Nvrtc {
        nvrtcVersion(&mut c_int, &mut c_int);
        nvrtcGetErrorString(c_int) -> *const c_char;
        nvrtcGetNumSupportedArchs(&mut c_int);
        nvrtcGetSupportedArchs(*mut c_int);
        nvrtcCreateProgram(&mut RawHandle, *const c_char, *const c_char, c_int, *const c_void, *const c_void);
        nvrtcDestroyProgram(&mut RawHandle);
        nvrtcCompileProgram(RawHandle, c_int, *const *const c_char);
        nvrtcGetCUBINSize(RawHandle, &mut usize);
        nvrtcGetCUBIN(RawHandle, *mut u8);
        nvrtcGetPTXSize(RawHandle, &mut usize);
        nvrtcGetPTX(RawHandle, *mut u8);
        nvrtcGetProgramLogSize(RawHandle, &mut usize);
        nvrtcGetProgramLog(RawHandle, *mut u8);
    }
}

/// A number for cuBLAS, which aligns it as a GPU would.
#[repr(C, align(16))]
pub(super) struct BlasNumber(pub(super) Complex64);

// Each `u64` is an address on the device.
functions! {
    Cublas {
        cublasGetStatusName(c_int) -> *const c_char;
        cublasCreate_v2(&mut RawHandle);
        cublasDestroy_v2(RawHandle);
        cublasSetStream_v2(RawHandle, RawHandle);
        cublasZgemmStridedBatched(
            RawHandle, c_int, c_int, c_int, c_int, c_int,
            &BlasNumber, u64, c_int, i64, u64, c_int, i64,
            &BlasNumber, u64, c_int, i64, c_int
        );
        cublasZgetrfBatched(RawHandle, c_int, u64, c_int, u64, u64, c_int);
        cublasZgetriBatched(RawHandle, c_int, u64, c_int, u64, u64, c_int, u64, c_int);
    }
}

fn open(path: &Path) -> Result<&'static Library, libloading::Error> {
    // SAFETY: it is one of NVIDIA's libraries, by its name, and their initialisers must be trusted.
    unsafe { Library::new(path.as_os_str()) }.map(|library| &*Box::leak(Box::new(library)))
}

/// Loads a library from the folder of the one that needs it, where the system would not look. It may be elsewhere.
fn open_beside(path: &Path, name: LibraryName, major: i32) {
    if path.is_absolute() {
        let _ = open(&path.with_file_name(name.file(major, cfg!(windows))));
    }
}

impl Nvrtc {
    pub(super) fn load(versions: &[i32]) -> Result<Self> {
        load(("NVRTC", "nvidia-cuda-nvrtc"), LibraryName::Nvrtc, versions, |path, major| {
            let nvrtc = Self::of(open(path)?)?;
            open_beside(path, LibraryName::NvrtcBuiltins(nvrtc.version().1), major);
            Ok(nvrtc)
        })
    }

    pub(super) fn version(&self) -> (c_int, c_int) {
        let (mut major, mut minor) = (0, 0);
        // SAFETY: both integers can be written. It fails only for a null pointer.
        unsafe { (self.nvrtcVersion)(&mut major, &mut minor) };
        (major, minor)
    }
}

impl Cublas {
    pub(super) fn load(versions: &[i32]) -> Result<Self> {
        load(("cuBLAS", "nvidia-cublas"), LibraryName::Cublas, versions, |path, major| {
            open_beside(path, LibraryName::CublasLt, major);
            Self::of(open(path)?)
        })
    }
}

/// Takes the first of the versions that loads. For each, the system's library path comes first.
fn load<T>(
    (title, wheel): (&str, &str),
    name: LibraryName,
    versions: &[i32],
    open: impl Fn(&Path, i32) -> Result<T, libloading::Error>,
) -> Result<T> {
    let installations = Installations::of_this_process();
    let files: Vec<_> = versions.iter().map(|&major| name.file(major, cfg!(windows))).collect();
    let mut failures = String::new();
    for (file, &major) in files.iter().zip(versions) {
        for path in [PathBuf::from(file)].into_iter().chain(installations.find(file, major)) {
            match open(&path, major) {
                Ok(library) => return Ok(library),
                Err(cause) if path.is_absolute() => {
                    let reason = std::error::Error::source(&cause).unwrap_or(&cause);
                    write!(failures, "; {} did not load: {reason}", path.display()).expect("it is a string");
                }
                Err(_) => {}
            }
        }
    }
    let places: String = installations.roots.iter().map(|root| format!(", {}", root.display())).collect();
    let (files, major) = (files.join(" or "), versions[0]);
    let suffix = if major == 12 { "-cu12" } else { "" };
    Err(error!(
        Device,
        "{title} was not found in a version that suits this driver and GPU; run `pip install {wheel}{suffix}`, or set \
         CUDA_HOME to a toolkit for CUDA {major}; the search was for {files} in the library path{places}{failures}"
    ))
}

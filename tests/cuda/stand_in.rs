//! Builds and loads the stand-in libraries, and reads their counts.
//!
//! The loader hands back a library that is already loaded under the name that it is asked for, so the library finds these.
#![allow(unsafe_code, reason = "the libraries are loaded by hand")]

use std::ffi::{CString, c_char};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use libloading::Library;

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cuda/stand_in");
pub const KERNELS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/qoc-runtime/src/backend/cuda/kernels");

pub const DRIVER: &str = "libcuda.so";

/// As in `device.h`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C)]
pub struct Counts {
    pub allocations: usize,
    pub launches: usize,
    pub products: usize,
    /// Those within the device, and clearing its memory.
    pub copies: usize,
    pub waits: usize,
    pub uploads: usize,
    pub downloads: usize,
    pub bytes_up: usize,
    pub bytes_down: usize,
    pub bytes: usize,
    pub objects: usize,
    pub peak_bytes: usize,
    faults: usize,
}

impl Counts {
    /// Every call that queues work.
    pub fn calls(&self) -> usize {
        self.launches + self.products + self.copies + self.uploads + self.downloads
    }
}

fn compile(folder: &Path, output: &str, sources: &[&str], flags: &[&str]) {
    let mut compiler = Command::new(std::env::var("CXX").unwrap_or("c++".into()));
    // The fibres jump between stacks, which a fortified `longjmp` takes for a fault.
    compiler.args(["-std=c++17", "-O2", "-fPIC", "-w", "-U_FORTIFY_SOURCE", "-I", KERNELS, "-o", output]);
    if output.ends_with(".o") {
        compiler.arg("-c");
    } else {
        compiler.args(["-shared", "-Wl,-Bsymbolic", &format!("-Wl,-soname,{output}")]);
    }
    compiler.args(sources.iter().map(|source| Path::new(SOURCES).join(source))).args(flags).current_dir(folder);
    assert!(compiler.status().expect("these tests need a C++ compiler").success());
}

/// The files of NVRTC and cuBLAS for a major version of CUDA, in an order in which they load.
pub fn toolkit(major: u32) -> [String; 3] {
    [format!("libnvrtc-builtins.so.{major}.1"), format!("libnvrtc.so.{major}"), format!("libcublas.so.{major}")]
}

/// A folder that holds the libraries, named for their sources.
pub fn build() -> PathBuf {
    let mut files: Vec<_> =
        [SOURCES, KERNELS].iter().flat_map(std::fs::read_dir).flatten().flatten().map(|file| file.path()).collect();
    files.sort();
    let mut hasher = DefaultHasher::new();
    files.iter().for_each(|file| std::fs::read(file).unwrap().hash(&mut hasher));
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("stand-in-{:x}", hasher.finish()));
    static BUILDING: Mutex<()> = Mutex::new(());
    let _alone = BUILDING.lock();
    if !folder.exists() {
        let draft = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let draft = draft.path();
        std::thread::scope(|scope| {
            scope
                .spawn(|| compile(draft, "watched.o", &["kernels.cpp"], &["-O1", "-DIS_WATCHED", "-fsanitize=thread"]));
            compile(draft, "plain.o", &["kernels.cpp"], &[]);
        });
        compile(draft, DRIVER, &["driver.cpp", "memory.cpp", "launch.cpp", "watcher.cpp"], &["plain.o", "watched.o"]);
        std::thread::scope(|scope| {
            for major in [12, 13] {
                scope.spawn(move || {
                    let ([builtins, nvrtc, cublas], version) = (toolkit(major), format!("-DMAJOR={major}"));
                    compile(draft, &builtins, &[], &["-x", "c++", "/dev/null"]);
                    compile(draft, &nvrtc, &["nvrtc.cpp"], &[&version, "-ldl"]);
                    compile(draft, &cublas, &["cublas.cpp"], &[&version, DRIVER]);
                });
            }
        });
        // Another test process may have got there first, with the same files.
        std::fs::rename(draft, &folder).ok();
    }
    folder
}

pub fn load(file: &str) -> Library {
    // SAFETY: their initialisers only set up their own data.
    unsafe { Library::new(build().join(file)) }.unwrap()
}

/// The sole use of the stand-in. When it ends, nothing may be left on the device and no rule may have been broken.
pub struct StandIn(MutexGuard<'static, Vec<Library>>);

impl StandIn {
    pub fn new() -> Self {
        static LOADED: LazyLock<Mutex<Vec<Library>>> = LazyLock::new(|| {
            let files = [DRIVER.to_owned()].into_iter().chain(toolkit(13)).chain(toolkit(12));
            files.map(|file| load(&file)).collect::<Vec<_>>().into()
        });
        let stand_in = Self(LOADED.lock().unwrap_or_else(PoisonError::into_inner));
        stand_in.set_capacity(1 << 32);
        stand_in.fail_allocations(0, 0);
        stand_in.fail_launch(usize::MAX);
        stand_in.watch(false);
        stand_in.remove_barrier(None);
        stand_in.function::<extern "C" fn(u64)>("stand_in_seed")(1);
        stand_in.unchecked_counts();
        stand_in
    }

    fn function<F: Copy>(&self, name: &str) -> F {
        // SAFETY: each caller names the function's own type, and the library is never unloaded.
        *unsafe { self.0[0].get::<F>(name) }.unwrap()
    }

    /// Those since they were last taken, whether or not a rule has been broken.
    pub fn unchecked_counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.function::<extern "C" fn(&mut Counts)>("stand_in_take_counts")(&mut counts);
        counts
    }

    /// Those since they were last taken.
    #[track_caller]
    pub fn counts(&self) -> Counts {
        let counts = self.unchecked_counts();
        assert_eq!(counts.faults, 0, "the stand-in has printed why");
        counts
    }

    pub fn set_capacity(&self, bytes: usize) {
        self.function::<extern "C" fn(usize)>("stand_in_set_capacity")(bytes);
    }

    /// Lets some through and then fails some. Gives how many of the failures asked for last time did not happen.
    pub fn fail_allocations(&self, after: usize, count: usize) -> usize {
        self.function::<extern "C" fn(usize, usize) -> usize>("stand_in_fail_allocations")(after, count)
    }

    pub fn fail_launch(&self, after: usize) {
        self.function::<extern "C" fn(usize)>("stand_in_fail_launch")(after);
    }

    /// Sets whether each access to memory is followed, which finds any race and is slow.
    pub fn watch(&self, watches: bool) {
        self.function::<extern "C" fn(bool)>("stand_in_watch")(watches);
    }

    /// Runs the kernels as if their text lacked a barrier. Gives the number of barriers in it.
    pub fn remove_barrier(&self, site: Option<i32>) -> i32 {
        self.function::<extern "C" fn(i32) -> i32>("stand_in_remove_barrier")(site.unwrap_or(-1))
    }

    /// The lines of memory that a watched kernel's warps have asked for, over the fewest that could have held as much.
    pub fn take_line_ratio(&self, kernel: &str) -> f64 {
        let kernel = CString::new(kernel).unwrap();
        self.function::<extern "C" fn(*const c_char) -> f64>("stand_in_take_line_ratio")(kernel.as_ptr())
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.counts().objects, 0, "something has leaked");
        }
    }
}

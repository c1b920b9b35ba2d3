//! Makes this process see a machine with little free memory, by standing in for `/proc/meminfo`.
//!
//! The figure never changes. That is the hardest case, and a real one: memory counts as free until it is written to.
#![allow(unsafe_code, reason = "it takes the place of one of the C library's functions")]

use std::ffi::{CStr, c_char, c_int};
use std::io::{Seek, Write};
use std::os::fd::IntoRawFd;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// With zero, the real file is read.
static FREE_BYTES: AtomicUsize = AtomicUsize::new(0);

unsafe extern "C" {
    fn openat(folder: c_int, path: *const c_char, flags: c_int, ...) -> c_int;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn open64(path: *const c_char, flags: c_int, mode: c_int) -> c_int {
    const CURRENT_FOLDER: c_int = -100;
    // SAFETY: the caller gives a string.
    match (unsafe { CStr::from_ptr(path) } == c"/proc/meminfo", FREE_BYTES.load(SeqCst) >> 10) {
        (true, free @ 1..) => {
            let mut file = tempfile::tempfile().unwrap();
            write!(file, "MemTotal: {} kB\nMemFree: {free} kB\nMemAvailable: {free} kB\n", 2 * free).unwrap();
            file.rewind().unwrap();
            file.into_raw_fd()
        }
        // SAFETY: they are the caller's own arguments.
        _ => unsafe { openat(CURRENT_FOLDER, path, flags, mode) },
    }
}

/// The most memory that the process has held while some code ran, beyond what it held before.
pub fn peak_within<T>(free_bytes: usize, code: impl FnOnce() -> T) -> (usize, T) {
    let peak = || {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        line.trim().trim_end_matches(" kB").parse::<usize>().unwrap() << 10
    };
    // This resets the peak.
    std::fs::write("/proc/self/clear_refs", "5").unwrap();
    let before = peak();
    FREE_BYTES.store(free_bytes, SeqCst);
    let result = code();
    FREE_BYTES.store(0, SeqCst);
    (peak().saturating_sub(before), result)
}

//! What the user has set, and what one call needs.

use crate::backend::{Algorithm, Backend, Device, MemoryShare, Storage};
use crate::error::{Result, ensure};
use crate::schedule::Schedule;

/// More threads than any machine has cores is a mistake, and starting them can take minutes.
const MAX_THREADS: usize = 4096;

/// With a larger error in every step, no result would mean much.
const MAX_ACCURACY: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SweepSettings {
    pub(crate) schedule: Schedule,
    pub(crate) storage: Storage,
    pub(crate) algorithm: Algorithm,
    pub(crate) accuracy: f64,
    pub(crate) device: Device,
    pub(crate) threads: usize,
    pub(crate) drift_tolerance: f64,
    pub(crate) budget: Option<usize>,
    /// It is set by whatever runs this problem beside others.
    pub(crate) memory_share: MemoryShare,
}

impl Default for SweepSettings {
    fn default() -> Self {
        Self {
            schedule: Schedule::default(),
            storage: Storage::default(),
            algorithm: Algorithm::default(),
            accuracy: 0.0,
            device: Device::default(),
            threads: all_cores(),
            drift_tolerance: 1e-6,
            budget: None,
            memory_share: MemoryShare::default(),
        }
    }
}

impl SweepSettings {
    pub(crate) fn check(&self) -> Result<()> {
        check_threads(self.threads)?;
        let tolerance = self.drift_tolerance;
        ensure!(tolerance >= 0.0, InvalidArgument, "the drift tolerance is {tolerance}");
        let accuracy = self.accuracy;
        ensure!(
            (0.0..=MAX_ACCURACY).contains(&accuracy),
            InvalidArgument,
            "the accuracy is the error that each exponential may have, from 0 to {MAX_ACCURACY:e}, but it is {accuracy}"
        );
        self.storage.check()
    }

    /// The same for a sweep that runs while no other does.
    pub(crate) fn alone(&self) -> Self {
        Self { memory_share: MemoryShare::default(), ..self.clone() }
    }

    pub(crate) fn open_backend(&self) -> Result<Box<dyn Backend + Send + Sync>> {
        self.device.open(self.threads)
    }
}

pub(crate) fn all_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub(crate) fn check_threads(threads: usize) -> Result<()> {
    ensure!(
        (1..=MAX_THREADS).contains(&threads),
        InvalidArgument,
        "threads must be from 1 to {MAX_THREADS}, not {threads}"
    );
    Ok(())
}

/// What a call requires of a plan.
#[derive(Clone, Copy)]
pub(crate) struct Requirements {
    /// Whether there will be a backward pass.
    pub(crate) needs_gradient: bool,
    /// Whether the caller sees the states, which then cannot be cut into blocks.
    pub(crate) needs_whole_states: bool,
    /// Whether a cost is measured on the states.
    pub(crate) has_cost: bool,
    /// What the caller holds meanwhile, such as the gradient and any copies of the parameters.
    pub(crate) caller_bytes: usize,
}

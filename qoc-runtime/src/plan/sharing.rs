//! How an ensemble's groups of members share the memory.

use super::settings::SweepSettings;
use crate::backend::{Device, MemoryShare, Storage};

/// If groups take turns on the threads, this part of the memory is for what they keep from one call to the next.
const KEPT_FRACTION: f64 = 0.25;

#[derive(Clone, Default)]
pub(crate) struct MemorySharing {
    /// What each group may take while it runs.
    pub(crate) running: MemoryShare,
    /// What each member may keep once its group has run. There is none if no other group waits for that memory.
    kept: Option<MemoryShare>,
}

impl MemorySharing {
    pub(crate) fn among_threads(free: &MemoryShare, members: usize, groups: usize, threads: usize) -> Self {
        if groups <= threads {
            return Self { running: free.scaled(|_| 1.0 / groups as f64), kept: None };
        }
        let running = free.scaled(|_| (1.0 - KEPT_FRACTION) / threads as f64);
        Self { running, kept: Some(free.scaled(|_| KEPT_FRACTION / members as f64)) }
    }

    /// For groups that run one after another. Each has all of the memory, and keeps none.
    pub(crate) fn one_at_a_time(free: &MemoryShare) -> Self {
        Self { running: free.clone(), kept: Some(free.scaled(|_| 0.0)) }
    }

    /// Whether a member with these settings may keep so many bytes of its device's.
    pub(crate) fn may_keep(&self, settings: &SweepSettings, bytes: usize) -> bool {
        // The bytes do not count a GPU's checkpoints on the host.
        let is_counted = settings.device == Device::Cpu || settings.storage == Storage::Memory;
        self.kept.as_ref().is_none_or(|kept| is_counted && kept.on(settings.device).is_some_and(|limit| bytes <= limit))
    }
}

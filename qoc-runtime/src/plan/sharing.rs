//! How an ensemble's groups of members share the memory.

use super::settings::SweepSettings;
use crate::backend::{Device, HeldBytes, MemoryShare, Storage};

/// If groups take turns on the threads, this part of the memory is for what they keep from one call to the next.
const KEPT_FRACTION: f64 = 0.25;

#[derive(Clone, Default)]
pub(crate) struct MemorySharing {
    /// What each group may take while it runs.
    pub(crate) running: MemoryShare,
    /// What each member may keep once its group has run.
    kept: MemoryShare,
}

impl MemorySharing {
    /// Takes each group's settings and its number of members. No more than `at_once` groups run at the same time.
    pub(crate) fn among(free: &MemoryShare, groups: &[(&SweepSettings, usize)], at_once: usize) -> Self {
        let users = |memory: Device| {
            let uses = move |SweepSettings { device, storage, .. }: &SweepSettings| {
                *device == memory || (memory == Device::Cpu && *storage != Storage::Memory)
            };
            groups.iter().filter(move |group| uses(group.0)).map(|group| group.1)
        };
        let running = free.scaled(|memory| match users(memory).count() {
            count if count <= at_once => 1.0 / count.max(1) as f64,
            _ => (1.0 - KEPT_FRACTION) / at_once as f64,
        });
        // If no group waits for a memory, each can keep all that it has taken.
        let kept = free.scaled(|memory| match users(memory).count() {
            count if count <= at_once => 1.0,
            _ => KEPT_FRACTION / users(memory).sum::<usize>() as f64,
        });
        Self { running, kept }
    }

    /// For groups that run one after another. Each has all of the memory, and keeps none.
    pub(crate) fn one_at_a_time(free: &MemoryShare) -> Self {
        Self { running: free.clone(), kept: free.scaled(|_| 0.0) }
    }

    /// Whether so many members on a device may keep what they hold.
    pub(crate) fn may_keep(&self, device: Device, held: HeldBytes, members: usize) -> bool {
        let fits = |memory, bytes: usize| self.kept.on(memory).is_none_or(|each| bytes / members <= each);
        fits(device, held.on_device) && fits(Device::Cpu, held.on_host)
    }
}

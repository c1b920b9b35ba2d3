//! The part of the free memory that falls to one of several problems which run at the same time.

use std::sync::Arc;

use super::device::Device;
use super::free_memory::free_memory;

/// The most bytes on each device, where the CPU stands for the host. By default there is no limit on any.
///
/// Free memory is measured once, before any of the sharers allocates. Measuring later would not do, since a system counts
/// memory as free until it has been written to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MemoryShare(Arc<[(Device, usize)]>);

impl MemoryShare {
    pub(crate) fn on(&self, device: Device) -> Option<usize> {
        self.0.iter().find(|share| share.0 == device).map(|share| share.1)
    }

    /// As much of this share as is free now, on the host and on some devices.
    pub(crate) fn free_on(&self, devices: impl IntoIterator<Item = Device>) -> Self {
        let mut shares = Vec::<(Device, usize)>::new();
        for device in [Device::Cpu].into_iter().chain(devices) {
            if shares.iter().all(|share| share.0 != device) {
                // A device that cannot be opened is reported by the sweep.
                let free = match device {
                    Device::Cpu => free_memory(),
                    _ => device.open(1).map_or(usize::MAX, |backend| backend.available(usize::MAX)),
                };
                shares.push((device, free.min(self.on(device).unwrap_or(usize::MAX))));
            }
        }
        Self(shares.into())
    }

    /// A fraction of this share, which may differ from one device to another.
    pub(crate) fn scaled(&self, fraction: impl Fn(Device) -> f64) -> Self {
        Self(self.0.iter().map(|&(device, bytes)| (device, (fraction(device) * bytes as f64) as usize)).collect())
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn devices(&self) -> impl Iterator<Item = Device> {
        self.0.iter().map(|share| share.0)
    }
}

//! Checkpoints that the host keeps for a GPU.

use num_complex::Complex64;

use super::api::Stream;
use super::states::MemberStates;
use crate::allocation::{Bytes, try_zeros};
use crate::backend::checkpoints::{HostCheckpoints, Storage};
use crate::backend::free_memory::available_memory;
use crate::backend::interface::Setup;
use crate::backend::op::{Op, Side};
use crate::error::{Result, ensure};
use crate::operator::squared_distance;

#[derive(Default)]
pub(super) struct CheckpointsOnHost {
    /// Those of each member.
    members: Vec<HostCheckpoints>,
    /// The states pass through here, to and from the device.
    staging: Vec<Complex64>,
}

impl CheckpointsOnHost {
    pub(super) fn new(setup: &Setup, members: usize) -> Result<Self> {
        if setup.storage == Storage::Memory {
            return Ok(Self::default());
        }
        let needed = Bytes(HostCheckpoints::estimate_bytes(setup).saturating_mul(members));
        let share = setup.host_share.map_or(usize::MAX, |share| share.saturating_mul(members));
        let free = Bytes(available_memory(needed.0.min(share)));
        ensure!(
            free.0 == needed.0,
            TooLarge,
            "the checkpoints need {needed} on the host, but only {free} is free for them; keep fewer, or use the disk"
        );
        let members = (0..members).map(|_| HostCheckpoints::new(setup)).collect::<Result<_>>()?;
        Ok(Self { members, staging: Vec::new() })
    }

    pub(super) fn bytes(&self) -> usize {
        self.members.iter().map(HostCheckpoints::bytes).sum::<usize>() + size_of_val(&self.staging[..])
    }

    /// Saves, restores or compares one member's states. It waits for the device.
    pub(super) fn run(
        &mut self,
        stream: &Stream,
        op: &Op,
        (member, states): (usize, MemberStates<'_>),
        outputs: &mut [Complex64],
    ) -> Result<()> {
        let (slots, on_device) = (&mut self.members[member], states.side(Side::State));
        if self.staging.len() < on_device.len() {
            self.staging = try_zeros(on_device.len())?;
        }
        let staging = &mut self.staging[..on_device.len()];
        match *op {
            Op::Save { slot } => {
                stream.download(staging, on_device)?;
                slots.save(slot, staging, states.slices())
            }
            Op::Restore { slot } => {
                slots.read(slot, staging, |saved, states| states.copy_from_slice(saved))?;
                stream.upload(on_device, staging)
            }
            Op::SquaredDistance { slot, output } => {
                stream.download(staging, on_device)?;
                slots.read(slot, staging, |saved, states| outputs[output].re += squared_distance(saved, states))
            }
            _ => unreachable!("any other operation is a gate or a command"),
        }
    }
}

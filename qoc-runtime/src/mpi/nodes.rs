//! How the ranks on one node share its memory, and that of any GPU that several of them use.

use super::communicator::Communicator;
use super::message::{Stage, SyncMessage};
use crate::backend::MemoryShare;
use crate::error::Result;
use crate::fingerprint::Fingerprint;

/// Every rank counts as if its states had so many more numbers, for all that it holds beside them.
const OVERHEAD: u64 = 1 << 20;

/// One rank's claim on the memory of its host and its devices.
pub(crate) struct MemoryClaim {
    /// What was free before the ranks began. It is taken once the share has been settled.
    free: Option<MemoryShare>,
    /// A number for each of those memories that is the same for every rank that uses it. None is zero.
    places: Vec<u64>,
    weight: u64,
}

impl MemoryClaim {
    /// The claim is in proportion to the numbers in the rank's states.
    pub(crate) fn new(free: MemoryShare, state_numbers: usize) -> Self {
        let node = mpi::environment::processor_name().unwrap_or_default();
        let place = |hardware| Fingerprint::of(node.bytes().map(u64::from).chain([hardware])).value() | 1;
        let places = free.devices().map(|device| place(device.hardware_id())).collect();
        let weight = OVERHEAD.saturating_add(state_numbers as u64);
        Self { free: Some(free), places, weight }
    }

    /// Gives this rank's share the first time, and nothing after that. Every rank must call it before each pass, since
    /// any one of them may have a new claim.
    pub(crate) fn settle(&mut self, communicator: Communicator<'_>) -> Result<Option<MemoryShare>> {
        let numbers = [self.free.is_some().into(), self.places.len() as u64];
        let [is_any_new, most_places, ..] =
            communicator.synchronise(SyncMessage::new(Stage::SharingMemory).with_numbers(numbers))?;
        if is_any_new == 0 {
            return Ok(None);
        }
        let mut own = [&[self.weight], &self.places[..]].concat();
        own.resize(1 + most_places as usize, 0);
        let all = communicator.gather(&own);
        let total_at = |place| -> f64 {
            all.chunks(own.len()).filter(|claim| claim[1..].contains(place)).map(|claim| claim[0] as f64).sum()
        };
        Ok(self.free.take().map(|free| {
            free.scaled(|device| {
                let position = free.devices().position(|other| other == device).expect("it is one of them");
                self.weight as f64 / total_at(&self.places[position])
            })
        }))
    }
}

//! Checkpoints on the host: as they are, compressed, or on disk.

mod disk;
mod quantised;

use std::path::PathBuf;

use num_complex::Complex64;

use super::{Part, Setup};
use crate::error::{Result, ensure};
use crate::matrix::try_with_capacity;
use disk::Disk;
use quantised::Quantised;

/// Where a schedule keeps its checkpoints.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Storage {
    /// In the device's own memory, exactly.
    #[default]
    Memory,
    /// In the host's memory, exactly, which spares a GPU's. On the CPU it is the same as [`Memory`](Self::Memory).
    Host,
    /// In the host's memory, with each column rounded by at most this part of its norm, from 1e-12 to 0.01.
    ///
    /// The cost stays exact. The gradient's error is of this order, and the report's drift says so.
    Compressed(f64),
    /// In a file in this folder, exactly. Only this process can read it, and it goes when that ends.
    Disk(PathBuf),
}

impl Storage {
    pub(crate) fn check(&self) -> Result<()> {
        if let Self::Compressed(bound) = self {
            ensure!(
                (1e-12..=0.01).contains(bound),
                InvalidArgument,
                "compression's error bound must be from 1e-12 to 0.01, not {bound}"
            );
        }
        Ok(())
    }

    /// How far saving may move a column, relative to its norm.
    pub(crate) fn error_bound(&self) -> f64 {
        if let Self::Compressed(bound) = self { *bound } else { 0.0 }
    }
}

/// Numbered copies of all of a step's states, end to end.
pub(super) struct Slots(Kind);

enum Kind {
    /// With the most numbers in a slot.
    Exact(usize, Vec<Vec<Complex64>>),
    Compressed(f64, Vec<Quantised>),
    Disk(Disk),
}

impl Default for Slots {
    fn default() -> Self {
        Self(Kind::Exact(0, Vec::new()))
    }
}

fn slot_mut<T: Default>(slots: &mut Vec<T>, slot: usize) -> &mut T {
    slots.resize_with(slots.len().max(slot + 1), T::default);
    &mut slots[slot]
}

impl Slots {
    pub(super) fn new(setup: &Setup) -> Result<Self> {
        Ok(Self(match setup.storage {
            Storage::Memory | Storage::Host => Kind::Exact(setup.blocks.capacity(), try_with_capacity(setup.slots)?),
            Storage::Compressed(bound) => Kind::Compressed(bound, try_with_capacity(setup.slots)?),
            Storage::Disk(ref folder) => Kind::Disk(Disk::create(folder, setup.slots, setup.blocks.capacity())?),
        }))
    }

    /// The bytes of memory that they take together.
    pub(super) fn forecast(setup: &Setup) -> usize {
        let shared = if let Storage::Disk(_) = setup.storage { Disk::forecast(setup.blocks.capacity()) } else { 0 };
        Self::forecast_each(setup).saturating_mul(setup.slots).saturating_add(shared)
    }

    /// The bytes of memory that one more takes.
    pub(super) fn forecast_each(setup: &Setup) -> usize {
        let numbers = setup.blocks.capacity();
        match setup.storage {
            Storage::Memory | Storage::Host => {
                numbers.saturating_mul(size_of::<Complex64>()).saturating_add(size_of::<Vec<Complex64>>())
            }
            Storage::Compressed(bound) => {
                Quantised::forecast(numbers, setup.blocks.width(), bound, setup.budget.is_some())
            }
            Storage::Disk(_) => Disk::BYTES_FOR_A_SLOT,
        }
    }

    pub(super) fn save(&mut self, slot: usize, states: &[Complex64], parts: &[Part]) -> Result<()> {
        match &mut self.0 {
            Kind::Exact(capacity, slots) => {
                let saved = slot_mut(slots, slot);
                if saved.capacity() == 0 {
                    *saved = try_with_capacity(*capacity)?;
                }
                states.clone_into(saved);
                Ok(())
            }
            Kind::Compressed(bound, slots) => {
                let columns = parts.iter().flat_map(|part| states[part.span.clone()].chunks(part.rows));
                slot_mut(slots, slot).encode(columns, *bound)
            }
            Kind::Disk(disk) => disk.save(slot, states),
        }
    }

    /// Visits a slot piece by piece, each with the piece of `states` in the same place.
    pub(super) fn read(
        &mut self,
        slot: usize,
        mut states: &mut [Complex64],
        mut visit: impl FnMut(&[Complex64], &mut [Complex64]),
    ) -> Result<()> {
        let len = states.len();
        let mut next = |saved: &[Complex64]| {
            visit(saved, states.split_off_mut(..saved.len()).expect("a slot is as long as the states"))
        };
        match &mut self.0 {
            Kind::Exact(_, slots) => next(&slots[slot]),
            Kind::Compressed(_, slots) => slots[slot].decode(next),
            Kind::Disk(disk) => disk.read(slot, len, next)?,
        }
        Ok(())
    }

    pub(super) fn bytes(&self) -> usize {
        fn total<T>(slots: &Vec<T>, bytes: impl Fn(&T) -> usize) -> usize {
            slots.capacity() * size_of::<T>() + slots.iter().map(bytes).sum::<usize>()
        }
        match &self.0 {
            Kind::Exact(_, slots) => total(slots, |saved| saved.capacity() * size_of::<Complex64>()),
            Kind::Compressed(_, slots) => total(slots, Quantised::bytes),
            Kind::Disk(disk) => disk.bytes(),
        }
    }
}

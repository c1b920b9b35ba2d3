//! Checkpoints on the host: as they are, compressed, or on disk.

mod disk;
mod quantised;

use std::path::PathBuf;

use num_complex::Complex64;

use crate::error::{Result, ensure};
use crate::matrix::try_zeros;
use disk::Disk;
use quantised::Quantised;

/// Where a schedule keeps its checkpoints.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Storage {
    /// In memory, exactly.
    #[default]
    Memory,
    /// In memory, with each column rounded by at most this part of its norm, from 1e-12 to 0.01.
    ///
    /// The cost stays exact. The gradient's error is of this order, and the report's drift says so.
    Compressed(f64),
    /// In a file in this folder, exactly. Only this process can read it, and it goes when that ends.
    Disk(PathBuf),
}

impl Storage {
    /// How far saving may move a column, relative to its norm.
    pub(crate) fn error_bound(&self) -> f64 {
        if let Self::Compressed(bound) = self { *bound } else { 0.0 }
    }
}

/// Numbered copies of all of a step's states, end to end.
pub(super) struct Slots(Kind);

enum Kind {
    Exact(Vec<Vec<Complex64>>),
    Compressed(f64, Vec<Quantised>),
    Disk(Disk),
}

impl Default for Slots {
    fn default() -> Self {
        Self(Kind::Exact(Vec::new()))
    }
}

fn slot_mut<T: Default>(slots: &mut Vec<T>, slot: usize) -> &mut T {
    slots.resize_with(slots.len().max(slot + 1), T::default);
    &mut slots[slot]
}

impl Slots {
    pub(super) fn new(storage: &Storage) -> Result<Self> {
        Ok(match *storage {
            Storage::Memory => Self::default(),
            Storage::Compressed(bound) => {
                ensure!(
                    (1e-12..=0.01).contains(&bound),
                    InvalidArgument,
                    "compression's error bound must be from 1e-12 to 0.01, not {bound}"
                );
                Self(Kind::Compressed(bound, Vec::new()))
            }
            Storage::Disk(ref folder) => Self(Kind::Disk(Disk::create(folder)?)),
        })
    }

    /// `columns` cuts the states into their columns.
    pub(super) fn save<'a>(
        &mut self,
        slot: usize,
        states: &[Complex64],
        columns: impl Iterator<Item = &'a [Complex64]>,
    ) -> Result<()> {
        match &mut self.0 {
            Kind::Exact(slots) => {
                let saved = slot_mut(slots, slot);
                if saved.is_empty() {
                    *saved = try_zeros(states.len())?;
                }
                saved.copy_from_slice(states);
                Ok(())
            }
            Kind::Compressed(bound, slots) => slot_mut(slots, slot).encode(columns, *bound),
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
            Kind::Exact(slots) => next(&slots[slot]),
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
            Kind::Exact(slots) => total(slots, |saved| size_of_val(&saved[..])),
            Kind::Compressed(_, slots) => total(slots, Quantised::bytes),
            Kind::Disk(disk) => disk.bytes(),
        }
    }
}

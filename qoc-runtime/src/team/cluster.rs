//! A team of MPI ranks, and what only such a team does.

use std::ops::Range;

use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Root};

use super::{Ballot, Ranks, Team};

/// MPI counts in 32 bits.
const MOST_ITEMS: usize = 1 << 30;

/// What the ranks must not differ in.
#[derive(Clone, Copy)]
pub(crate) enum Subject {
    Setup,
    Parameters,
    Steps,
    Cost,
}

impl Ballot {
    pub(crate) fn checking(mut self, subject: Subject, fingerprint: impl Into<Option<u64>>) -> Self {
        self.fingerprints[1 + subject as usize] = fingerprint.into();
        self
    }
}

impl<'a> Team<'a> {
    pub(crate) fn of(communicator: &'a impl Communicator) -> Self {
        Self(Some(communicator))
    }

    /// This rank's part of some items. The first ranks take one more if they do not divide evenly.
    pub(crate) fn share(self, items: usize) -> Range<usize> {
        let (rank, count) = self.0.map_or((0, 1), |ranks| (ranks.rank(), ranks.count()));
        let start = |rank: usize| rank * (items / count) + rank.min(items % count);
        start(rank)..start(rank + 1)
    }

    /// It must follow an agreement on its length, with nothing between them that can fail.
    pub(crate) fn sum(self, numbers: &mut [f64]) {
        self.0.inspect(|ranks| ranks.sum(numbers));
    }
}

fn reduce<T: Equivalence + Clone>(communicator: &impl Communicator, items: &mut [T], operation: SystemOperation) {
    for items in items.chunks_mut(MOST_ITEMS) {
        communicator.all_reduce_into(&items.to_vec()[..], items, operation);
    }
}

impl<C: Communicator> Ranks for C {
    fn rank(&self) -> usize {
        Communicator::rank(self) as usize
    }

    fn count(&self) -> usize {
        self.size() as usize
    }

    fn sum(&self, numbers: &mut [f64]) {
        reduce(self, numbers, SystemOperation::sum());
    }

    fn max(&self, words: &mut [i64]) {
        reduce(self, words, SystemOperation::max());
    }

    fn broadcast(&self, root: usize, bytes: &mut [u8]) {
        bytes.chunks_mut(MOST_ITEMS).for_each(|bytes| self.process_at_rank(root as i32).broadcast_into(bytes));
    }
}

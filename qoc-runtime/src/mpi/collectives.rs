//! The few MPI calls that are used, behind a trait that hides the communicator's type.

/// Collective calls, each of which gives every rank the same result.
pub trait Collectives {
    fn rank(&self) -> usize;
    #[cfg(feature = "mpi")]
    fn rank_count(&self) -> usize;
    #[cfg(feature = "mpi")]
    fn sum(&self, numbers: &mut [f64]);
    /// The words of each rank in turn. Each must give the same number of them.
    #[cfg(feature = "mpi")]
    fn gather(&self, words: &[u64]) -> Vec<u64>;
    fn max(&self, words: &mut [i64]);
    fn broadcast(&self, root: usize, bytes: &mut [u8]);
}

#[cfg(feature = "mpi")]
mod with_mpi {
    use mpi::collective::SystemOperation;
    use mpi::traits::{Communicator, CommunicatorCollectives, Root};

    /// MPI counts in 32 bits, so a longer list is sent in chunks.
    const MAX_ITEMS: usize = 1 << 30;

    impl<C: Communicator> crate::mpi_ranks::collectives::Collectives for C {
        fn rank(&self) -> usize {
            Communicator::rank(self) as usize
        }

        fn rank_count(&self) -> usize {
            self.size() as usize
        }

        fn sum(&self, numbers: &mut [f64]) {
            // An all-reduce may add in another order on each rank, and the ranks must get the same bits.
            let root = self.process_at_rank(0);
            for numbers in numbers.chunks_mut(MAX_ITEMS) {
                match Communicator::rank(self) {
                    0 => root.reduce_into_root(&numbers.to_vec()[..], numbers, SystemOperation::sum()),
                    _ => root.reduce_into(&*numbers, SystemOperation::sum()),
                }
                root.broadcast_into(numbers);
            }
        }

        fn gather(&self, words: &[u64]) -> Vec<u64> {
            let mut all = vec![0; words.len() * self.rank_count()];
            self.all_gather_into(words, &mut all[..]);
            all
        }

        fn max(&self, words: &mut [i64]) {
            self.all_reduce_into(&words.to_vec()[..], words, SystemOperation::max());
        }

        fn broadcast(&self, root: usize, bytes: &mut [u8]) {
            bytes.chunks_mut(MAX_ITEMS).for_each(|bytes| self.process_at_rank(root as i32).broadcast_into(bytes));
        }
    }
}

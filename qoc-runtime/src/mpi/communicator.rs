//! Agreement among the ranks: on what they are doing, on their results, and on any error.

use super::collectives::Collectives;
use super::message::{DIFFERENCES, MAXIMA, SyncMessage};
use crate::error::{Error, Result, error};

/// The ranks that work together. By default it is this process alone, which agrees with itself at no cost.
#[derive(Clone, Copy, Default)]
pub struct Communicator<'a>(Option<&'a dyn Collectives>);

impl Communicator<'_> {
    /// Whether this is rank 0, which prints and saves for them all.
    pub(crate) fn is_root(self) -> bool {
        self.0.is_none_or(|ranks| ranks.rank() == 0)
    }

    /// Whether it is this process on its own, and not an MPI communicator.
    pub(crate) fn is_alone(self) -> bool {
        self.0.is_none()
    }

    /// Waits for every rank, and gives the maxima of the messages' numbers. It fails on every rank if they differ in a
    /// fingerprint, or if one of them has called [`share_error`](Self::share_error).
    pub(crate) fn synchronise(self, message: SyncMessage) -> Result<[u64; MAXIMA]> {
        match self.0 {
            Some(ranks) => exchange(ranks, Ok(message)),
            None => Ok(message.numbers),
        }
    }

    /// Takes an error that only this rank may have to the others' next synchronisation. It gives the error that they
    /// all then have.
    pub(crate) fn share_error(self, error: Error) -> Error {
        match self.0 {
            Some(ranks) if !error.is_shared() => exchange(ranks, Err(error)).expect_err("this rank has failed"),
            _ => error,
        }
    }

    /// Has rank 0 make some bytes, and gives them on every other rank. A process that is alone makes none.
    #[cfg(feature = "files")]
    pub(crate) fn broadcast(
        self,
        stage: super::Stage,
        make: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        let Some(ranks) = self.0 else { return Ok(None) };
        let mut bytes = if self.is_root() { make()? } else { Vec::new() };
        let [len, ..] = self.synchronise(SyncMessage::new(stage).with_numbers([bytes.len() as u64]))?;
        bytes.resize(len as usize, 0);
        ranks.broadcast(0, &mut bytes);
        Ok((!self.is_root()).then_some(bytes))
    }
}

#[cfg(feature = "mpi")]
impl<'a> Communicator<'a> {
    pub(crate) fn of(communicator: &'a impl mpi::traits::Communicator) -> Self {
        Self(Some(communicator))
    }

    /// This rank's share of some columns or members. The first ranks take one more if they do not divide evenly.
    pub(crate) fn share(self, items: usize) -> std::ops::Range<usize> {
        let (rank, count) = self.0.map_or((0, 1), |ranks| (ranks.rank(), ranks.rank_count()));
        let start = |rank: usize| rank * (items / count) + rank.min(items % count);
        start(rank)..start(rank + 1)
    }

    /// The words of each rank in turn. Like [`sum`](Self::sum), it must follow a synchronisation.
    pub(super) fn gather(self, words: &[u64]) -> Vec<u64> {
        self.0.map_or_else(|| words.to_vec(), |ranks| ranks.gather(words))
    }

    /// Adds the numbers up over the ranks. It must follow a synchronisation, with nothing between them that can fail.
    pub(crate) fn sum(self, numbers: &mut [f64]) {
        self.0.inspect(|ranks| ranks.sum(numbers));
    }
}

/// One collective maximum that carries either a message or the news of an error.
///
/// The words are the failed rank, the length of its error, the message's numbers, and a pair for each fingerprint. They
/// are signed, since some MPI libraries take the maximum of unsigned integers wrongly.
fn exchange(ranks: &dyn Collectives, message: Result<SyncMessage>) -> Result<[u64; MAXIMA]> {
    let mut words = [i64::MIN; 2 + MAXIMA + 2 * DIFFERENCES.len()];
    let error_bytes = message.as_ref().err().map(Error::to_bytes).unwrap_or_default();
    let (head, pairs) = words.split_at_mut(2 + MAXIMA);
    // The maximum of bitwise complements is the complement of the minimum. That finds the lowest rank that has failed,
    // and the least of each fingerprint as well as the greatest.
    match &message {
        Err(_) => head[..2].copy_from_slice(&[!(ranks.rank() as i64), error_bytes.len() as i64]),
        Ok(SyncMessage { fingerprints, numbers }) => {
            head[2..].copy_from_slice(&numbers.map(u64::cast_signed));
            for (pair, fingerprint) in pairs.chunks_mut(2).zip(fingerprints) {
                fingerprint.inspect(|word| pair.copy_from_slice(&[word.cast_signed(), !word.cast_signed()]));
            }
        }
    }
    ranks.max(&mut words);

    let [failed_rank, error_len, rest @ ..] = words;
    if failed_rank != i64::MIN {
        let rank = !failed_rank as usize;
        let mut bytes = error_bytes;
        bytes.resize(error_len as usize, 0);
        ranks.broadcast(rank, &mut bytes);
        // The rank that failed keeps its own error, since the bytes do not hold the error's source.
        let error = message.err().filter(|_| rank == ranks.rank()).unwrap_or_else(|| Error::from_bytes(&bytes));
        return Err(error.about(format_args!("rank {rank}")).shared());
    }
    let (maxima, pairs) = rest.split_at(MAXIMA);
    match pairs.chunks(2).position(|pair| pair[0] > !pair[1]) {
        Some(subject) => Err(error!(Mismatch, "{}", DIFFERENCES[subject]).shared()),
        None => Ok(std::array::from_fn(|k| maxima[k].cast_unsigned())),
    }
}

//! What each rank sends when the ranks synchronise.

/// The point of the program at which a rank synchronises. It is an error if the ranks are at different ones.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    #[cfg(feature = "mpi")]
    SharingMemory,
    #[cfg(feature = "mpi")]
    MeasuredForValue,
    #[cfg(feature = "mpi")]
    MeasuredForGradient,
    #[cfg(feature = "mpi")]
    Value,
    #[cfg(feature = "mpi")]
    Gradient,
    #[cfg(feature = "files")]
    Opening,
    Evaluating,
    Iterating,
    CheckingGrid,
    Closing,
}

/// Something in which the ranks must not differ.
#[cfg(feature = "mpi")]
#[derive(Clone, Copy)]
pub(crate) enum Subject {
    Setup,
    Parameters,
    Steps,
    Cost,
}

/// The error for ranks that differ in their stage, and then for each `Subject`.
pub(super) const DIFFERENCES: [&str; 5] = [
    "the ranks are not making the same calls in the same order",
    "the ranks were given different problems: their times, initial states, costs or members differ",
    "the ranks were given different parameters",
    "the ranks were given different problems: their steps' operators or other constants differ",
    "the ranks were given different problems: their costs come out differently",
];

/// How many numbers a message can carry for the ranks to take the maximum of.
pub(super) const MAXIMA: usize = 5;

pub(crate) struct SyncMessage {
    /// What must be the same on every rank, in the order of [`DIFFERENCES`]. A rank may leave any out.
    pub(super) fingerprints: [Option<u64>; DIFFERENCES.len()],
    pub(super) numbers: [u64; MAXIMA],
}

impl SyncMessage {
    pub(crate) fn new(stage: Stage) -> Self {
        Self { fingerprints: [Some(stage as u64), None, None, None, None], numbers: [0; MAXIMA] }
    }

    /// Adds some numbers, each under 2⁶³. Every rank gets back the maximum of each over the ranks.
    pub(crate) fn with_numbers<const N: usize>(mut self, numbers: [u64; N]) -> Self {
        self.numbers[..N].copy_from_slice(&numbers);
        self
    }

    /// Adds a fingerprint that must be the same on every rank that gives one.
    #[cfg(feature = "mpi")]
    pub(crate) fn checking(mut self, subject: Subject, fingerprint: impl Into<Option<u64>>) -> Self {
        self.fingerprints[1 + subject as usize] = fingerprint.into();
        self
    }
}

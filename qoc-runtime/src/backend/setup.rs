//! What a device is asked to hold, and what it says that will take.

use std::fmt;
use std::sync::Arc;

use super::{Algorithm, Blocks, Op, StateSet, Storage};
use crate::error::{Result, ensure};

#[derive(Clone, Default)]
pub(crate) struct Setup {
    pub(crate) blocks: Blocks,
    /// Whether there will be a backward pass.
    pub(crate) returns: bool,
    /// What loads the initial states and takes each kind of reading, from which a device knows its inputs.
    pub(crate) loads_and_readings: Arc<[Op]>,
    /// The most terms that the steps of one batch are expected to have.
    #[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only a GPU keeps a table of them"))]
    pub(crate) batch_terms: usize,
    pub(crate) slots: usize,
    pub(crate) storage: Storage,
    pub(crate) algorithm: Algorithm,
    /// The most bytes that the device may hold. Slower methods are used to stay within it.
    pub(crate) budget: Option<usize>,
    /// Whether every gate takes its smallest method, since an early one's appetite can starve a later one.
    pub(crate) is_frugal: bool,
}

impl Setup {
    /// For going forwards with no limit.
    pub(crate) fn forward(blocks: Blocks) -> Self {
        Self { blocks, ..Self::default() }
    }

    /// The states whose expectation values are taken.
    pub(crate) fn multiplied(&self) -> StateSet {
        self.loads_and_readings.iter().fold(StateSet::default(), |states, op| match *op {
            Op::Expectation { state, .. } => states.with(state),
            _ => states,
        })
    }
}

/// What some gates would take, for one block.
pub(crate) struct Forecast {
    /// It is past the budget only if nothing would fit.
    pub(crate) bytes: usize,
    /// What one more slot would add.
    pub(crate) slot_bytes: usize,
    /// Nanoseconds for crossing each gate forwards and backwards.
    pub(crate) time: f64,
}

/// The fastest way whose bytes are within the room, or else the smallest. `measure` gives its bytes and its time.
pub(crate) fn fastest_within<T>(room: usize, ways: impl IntoIterator<Item = T>, measure: fn(&T) -> (usize, f64)) -> T {
    let rank = |way: &T| {
        let (bytes, time) = measure(way);
        (if bytes > room { bytes } else { 0 }, time)
    };
    let best = ways.into_iter().reduce(|best, next| if rank(&next) < rank(&best) { next } else { best });
    best.expect("there is always a way")
}

pub(crate) fn check_scratch(needed: usize, limit: usize) -> Result<()> {
    let (needs, left) = (Bytes(needed), Bytes(limit));
    ensure!(
        needed <= limit,
        TooLarge,
        "a step needs {needs} of scratch memory, but only {left} is left; raise the memory budget"
    );
    Ok(())
}

/// A number of bytes, for people.
pub(crate) struct Bytes(pub(crate) usize);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [&str; 6] = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        match self.0.max(1).ilog2() as usize / 10 {
            0 => write!(f, "{} bytes", self.0),
            power => write!(f, "{:.1} {}", self.0 as f64 / 1024f64.powi(power as i32), UNITS[power - 1]),
        }
    }
}

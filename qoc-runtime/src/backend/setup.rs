//! What a device is asked to hold, and what it says that will take.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use super::{Op, StateSet, Storage};
use crate::error::{Error, Result, ensure, error};

/// How exponentials are computed. All give the same result, to round-off.
///
/// As text, they are `auto`, `chebyshev`, `polynomial` and `eigen`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// For each exponential, whichever a model of their times favours among those that fit in memory.
    #[default]
    Auto,
    /// A series that acts on the states and forms no matrix. For sparse operators or few columns.
    Chebyshev,
    /// A polynomial of the matrix, with scaling and squaring. For dense operators of small norm.
    Polynomial,
    /// An eigendecomposition, whose time does not grow with the norm. For unitary steps on the CPU.
    Eigen,
}

impl Algorithm {
    const NAMES: [(Self, &str); 4] = [
        (Self::Auto, "auto"),
        (Self::Chebyshev, "chebyshev"),
        (Self::Polynomial, "polynomial"),
        (Self::Eigen, "eigen"),
    ];
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].1)
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::NAMES.into_iter().find(|&(_, name)| name == text).map(|(algorithm, _)| algorithm);
        found.ok_or_else(|| {
            error!(InvalidArgument, "`{text}` is not an algorithm; use auto, chebyshev, polynomial or eigen")
        })
    }
}

/// A share of the states' columns, counted end to end, cut into blocks that evolve one after another.
#[derive(Clone, Debug, Default)]
pub(crate) struct Blocks {
    shapes: Vec<(usize, usize)>,
    share: Range<usize>,
    width: usize,
}

/// One state's columns in a block, and their place among its numbers.
pub(crate) struct Part {
    pub(crate) rows: usize,
    pub(crate) first_column: usize,
    pub(crate) span: Range<usize>,
}

impl Blocks {
    /// One block of every column.
    pub(crate) fn whole(shapes: Vec<(usize, usize)>) -> Self {
        let width = shapes.iter().map(|shape| shape.1).sum();
        Self { shapes, share: 0..width, width }
    }

    /// One block of some of the columns.
    pub(crate) fn only(self, share: Range<usize>) -> Self {
        Self { width: share.len(), share, ..self }
    }

    pub(crate) fn with_width(&self, width: usize) -> Self {
        Self { width, ..self.clone() }
    }

    pub(crate) fn shapes(&self) -> &[(usize, usize)] {
        &self.shapes
    }

    /// The columns in each block but the last.
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn count(&self) -> usize {
        self.share.len().div_ceil(self.width.max(1)).max(1)
    }

    /// The most columns that some states have in a block.
    #[inline]
    pub(crate) fn most_columns(&self, states: StateSet) -> usize {
        states.iter().map(|state| self.shapes[state].1).sum::<usize>().min(self.width)
    }

    /// One for each state.
    pub(crate) fn parts(&self, block: usize) -> impl Iterator<Item = Part> {
        let edges = [block, block + 1].map(|block| self.share.end.min(self.share.start + block * self.width));
        self.shapes.iter().scan((0, 0), move |(before, end), &(rows, columns)| {
            let ([first_column, last], start) = (edges.map(|edge| edge.saturating_sub(*before).min(columns)), *end);
            (*before, *end) = (*before + columns, start + rows * (last - first_column));
            Some(Part { rows, first_column, span: start..*end })
        })
    }

    /// A bound on the numbers in a block.
    pub(crate) fn capacity(&self) -> usize {
        let all = self.shapes.iter().map(|(rows, columns)| rows * columns).fold(0, usize::saturating_add);
        all.min(self.shapes.iter().map(|shape| shape.0).max().unwrap_or(0).saturating_mul(self.width))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Setup {
    pub(crate) blocks: Blocks,
    /// Whether there will be a backward pass.
    pub(crate) returns: bool,
    /// What loads the initial states and takes each kind of reading, from which a device knows its inputs.
    pub(crate) loads_and_readings: Arc<[Op]>,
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

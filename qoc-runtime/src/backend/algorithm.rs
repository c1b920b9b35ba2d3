//! The choice of method for exponentials.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, error};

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

//! Doubts about a result that do not stop it from being computed.

use std::fmt;
use std::io::Write;
use std::sync::Arc;

/// A reason to doubt a result. It is listed on the [`Report`](crate::Report) or the [`Optimum`](crate::Optimum).
///
/// It is also printed once to standard error, unless `print_warnings(false)` has been set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: Arc<str>,
}

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// An initial state is not normalised, so an infidelity cannot reach zero.
    NotNormalised,
    /// A finer time grid gives a very different cost.
    CoarseGrid,
    /// The cost could not be evaluated on a finer time grid.
    UncheckedGrid,
    /// An ensemble's members give other results on other threads, so they run one after another.
    ThreadDependent,
    /// The gradient at the guess was zero, so the optimiser started from a random point close by.
    ZeroGradient,
    /// The step or the cost failed at a point that the optimiser tried, so it stepped back.
    SteppedBack,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, message: String) -> Self {
        Self { kind, message: message.into() }
    }

    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }
}

/// The message, which says what to do, in words that may change.
impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// Adds the warnings that are not in the list yet.
pub(crate) fn merge<'a>(list: &mut Vec<Warning>, warnings: impl IntoIterator<Item = &'a Warning>) {
    for warning in warnings {
        if !list.contains(warning) {
            list.push(warning.clone());
        }
    }
}

/// Prints each warning the first time that it is given.
#[derive(Clone, Default)]
pub struct Printer {
    pub(crate) is_silent: bool,
    /// Whether this is a rank of a cluster other than the first, which prints for them all.
    pub(crate) is_follower: bool,
    printed: Vec<Warning>,
}

impl Printer {
    pub(crate) fn print<'a>(&mut self, warnings: impl IntoIterator<Item = &'a Warning>) {
        let known = self.printed.len();
        merge(&mut self.printed, warnings.into_iter().filter(|_| !(self.is_silent || self.is_follower)));
        for warning in &self.printed[known..] {
            // A closed pipe must not end the run, as it would with `eprintln!`.
            writeln!(std::io::stderr(), "warning: {warning}").ok();
        }
    }
}

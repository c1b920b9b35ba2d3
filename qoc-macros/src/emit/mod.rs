//! Reverse-mode automatic differentiation by source transformation: writes the forward and the backward code.
//!
//! See Griewank and Walther, *Evaluating Derivatives*, 2nd edition, SIAM (2008).
//!
//! The forward code is the user's own, with each active operation replaced by a call to its rule. Writing it also lists
//! those operations, cut into *basic blocks*, which are runs of code with no branch. The backward code is that list
//! read from last to first. All that it learns from the tape about the control flow is which blocks ran.

mod assignments;
mod backward;
mod body;
mod calls;
mod control;
mod forward;
mod item;
mod loans;
mod operations;
mod tracing;

pub(crate) use backward::key;
pub(crate) use body::transformed;
pub(crate) use item::{companion, hand_written};
pub(crate) use tracing::count_iterations;

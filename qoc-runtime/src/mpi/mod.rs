//! The ranks that work on one problem, and how they stay in step.
//!
//! Every exchange of data comes after a synchronisation, and every synchronisation is the same collective call. So a rank
//! that has failed, or that is doing something else, meets the others at their next one, and none is left waiting.
//!
//! The module is compiled without the feature `mpi` too. A communicator is then always this process alone.

mod collectives;
mod communicator;
mod message;
#[cfg(feature = "mpi")]
mod nodes;

pub(crate) use communicator::Communicator;
#[cfg(feature = "mpi")]
pub(crate) use message::Subject;
pub(crate) use message::{Stage, SyncMessage};
#[cfg(feature = "mpi")]
pub(crate) use nodes::MemoryClaim;

//! What users build and get back: a problem or an ensemble of them, its cost and gradient, and the reports on those.

mod derivatives;
#[cfg(feature = "mpi")]
mod distributed;
mod dynamics;
mod ensemble;
mod lockstep;
mod objective;
mod raw;
mod report;
mod single;
mod states;
mod times;

#[cfg(feature = "mpi")]
pub use distributed::Distributed;
pub use ensemble::Ensemble;
pub use objective::{Evaluation, Objective};
pub(crate) use objective::{Request, check_grid};
pub use raw::Cotangents;
pub use report::{Prediction, Report};
pub use single::Problem;
pub use states::States;
pub use times::Times;

//! GRAPE (gradient ascent pulse engineering): minimises an objective over its parameters, using its gradient.
//!
//! See Khaneja, Reiss, Kehlet, Schulte-Herbrüggen and Glaser, J. Magn. Reson. (2005).
//!
//! `grape` takes the user's settings, and `search` runs one optimisation with them. It hands the choice of each next
//! point to `lbfgsb`, `gauss_newton` or `descent`, which see it only as a `Landscape`. `multistart` and `shortest` each
//! make several such runs.

mod absent;
mod descent;
mod feasible_set;
#[cfg(feature = "files")]
mod format;
mod gauss_newton;
mod grape;
mod grid;
mod landscape;
mod lbfgsb;
mod momentum;
mod multistart;
mod opening;
mod outcome;
#[cfg(feature = "progress")]
mod progress;
mod random;
#[cfg(feature = "files")]
mod run_file;
mod saved_run;
mod scales;
mod search;
mod settings;
mod shortest;
#[cfg(feature = "signals")]
mod signals;
mod stop_request;

pub use grape::Grape;
pub use multistart::Multistart;
pub use outcome::{Failure, Optimum, Stop};
pub use settings::Method;
#[cfg(feature = "progress")]
pub use settings::Progress;
pub use shortest::ShortestPulse;

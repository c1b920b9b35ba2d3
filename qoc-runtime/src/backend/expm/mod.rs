//! The numerical methods, written over numbered matrices and panels so that every device shares them.

mod bessel;
pub(super) mod cayley;
pub(super) mod chebyshev;
mod faber;
mod matrices;
mod quadrature;
pub(super) mod taylor;

pub(crate) use matrices::{Matrices, ProductMode};
pub(crate) use quadrature::{MAX_SUMS, Quadrature};

//! The series for a Lindblad generator, applied as products with the D × D density matrix.
//!
//! The series itself is in `expm::chebyshev`. `products` merges a gate's terms into ρ → L ρ + ρ R + Σ w A ρ B, and
//! `factors` stores those matrices. `stencil` multiplies by the sparse ones, and `planar` by the dense ones. `layout`
//! explains how a Hermitian ρ halves the work.

mod factors;
mod layout;
mod method;
mod panels;
mod planar;
mod products;
mod sampling;
mod stencil;

pub(super) use method::DensityMatrixMethod;
#[cfg(test)]
pub(super) use method::every_configuration;

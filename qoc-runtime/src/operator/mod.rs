//! Constant matrices and operators, and the generators that are made of them.
//!
//! The layers above the back ends treat an operator as a whole. They never see its summands, which are local
//! operators that each act on some tensor factors. A `Term` is a coefficient times a whole operator, and a `Factor` is
//! one factor of a unitary, not a tensor factor.

mod diagonal;
mod factor;
mod factored;
mod handles;
mod matrix;
mod numerical_range;
mod terms;

pub(crate) use diagonal::Diagonal;
pub(crate) use factor::{ColumnMap, Factor, FourierAxes, SharedFactor};
pub(crate) use factored::{FactoredOperator, LocalOperator, Product, ProductForm, Support, hermitian_part};
pub(crate) use handles::{reusing_handles, share};
#[cfg(feature = "files")]
pub(crate) use matrix::Entry;
pub(crate) use matrix::squared_distance;
pub(crate) use matrix::{Matrix, ONE, ZERO, add_scaled, check_shape, inner_product, scale_into};
pub(crate) use numerical_range::NumericalRange;
pub(crate) use terms::{Term, Terms};

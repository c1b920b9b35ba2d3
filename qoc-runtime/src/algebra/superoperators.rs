//! The pieces of a Lindblad generator, for sums whose coefficients may be differentiated.
//!
//! Each is linear in each of its arguments, and lists its terms as `expm` or a product of sums does. So the rules for
//! their derivatives are the same as those.
#![allow(non_camel_case_types)]

use std::sync::Arc;

use super::sum::Sum;
use crate::operator::{FactoredOperator, Term};

fn map_operators(sum: &Sum, map: fn(&Arc<FactoredOperator>) -> Arc<FactoredOperator>) -> Sum {
    let mapped = |term: &Term| Term { coefficient: term.coefficient, operator: map(&term.operator) };
    Sum { terms: sum.terms.iter().map(mapped).collect() }
}

/// ρ → A ρ.
pub(crate) fn left_product(a: impl Into<Sum>) -> Sum {
    map_operators(&a.into(), FactoredOperator::left_product)
}

/// ρ → ρ B.
pub(crate) fn right_product(b: impl Into<Sum>) -> Sum {
    map_operators(&b.into(), FactoredOperator::right_product)
}

/// ρ → A ρ B − ½ {B A, ρ}.
pub(crate) fn bilinear_dissipator(a: impl Into<Sum>, b: impl Into<Sum>) -> Sum {
    a.into().pairwise(&b.into(), FactoredOperator::dissipator)
}

// The companions, which must have the paths of their functions.
pub(crate) struct left_product {}
pub(crate) struct right_product {}
pub(crate) struct bilinear_dissipator {}

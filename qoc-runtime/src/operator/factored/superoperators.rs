//! The pieces of a Lindblad generator, as operators on the stacked columns of a density matrix.

use std::sync::Arc;

use super::derived::Pairing;
use super::products::{Product, ProductForm};
use super::sum::FactoredOperator;
use crate::error::Result;
use crate::operator::matrix::{ONE, check_shape};

impl FactoredOperator {
    /// ρ → A ρ, where A is this operator. Like the two below, it is computed once.
    pub(crate) fn left_product(self: &Arc<Self>) -> Arc<Self> {
        self.superoperator(Pairing::LeftProduct, self, || {
            let form = ProductForm::one_sided(self.to_matrix()?, Product::Left);
            Ok(self.on_the_left()?.with_product_form(form))
        })
    }

    /// ρ → ρ A.
    pub(crate) fn right_product(self: &Arc<Self>) -> Arc<Self> {
        self.superoperator(Pairing::RightProduct, self, || {
            let form = ProductForm::one_sided(self.to_matrix()?, Product::Right);
            Ok(self.on_the_right()?.with_product_form(form))
        })
    }

    /// ρ → A ρ B − ½ {B A, ρ}. With A† for B, that is the dissipator of the jump operator A.
    pub(crate) fn dissipator(&self, right: &Arc<Self>) -> Arc<Self> {
        self.superoperator(Pairing::Dissipator, right, || {
            let anticommuted = right.product(self)?;
            let (a, b) = (self.to_matrix()?, right.to_matrix()?);
            let entries = [a.values().len(), b.values().len()];
            let form = ProductForm::dissipator(a, b, anticommuted.to_matrix()?)?;
            if ProductForm::is_too_large_to_expand(self.dimension, [self.stored(), right.stored()], entries) {
                return Ok(Self::unexpanded(form));
            }
            let both = right.transpose()?.kron(self)?;
            let [before, after] = [anticommuted.on_the_left()?, anticommuted.on_the_right()?];
            let terms = [(ONE, &both), (-0.5 * ONE, &before), (-0.5 * ONE, &after)];
            Ok(Self::combination(both.dimension, terms.into_iter())?.with_product_form(form))
        })
    }

    fn superoperator(&self, pairing: Pairing, right: &Arc<Self>, compute: impl FnOnce() -> Result<Self>) -> Arc<Self> {
        let dimension = self.dimension.saturating_mul(self.dimension);
        let checked = || check_shape(dimension, dimension).and_then(|()| compute());
        self.derived.paired(pairing, right, || Self::or_failed(checked(), dimension))
    }

    fn on_the_left(&self) -> Result<Self> {
        Self::identity(self.dimension)?.kron(self)
    }

    fn on_the_right(&self) -> Result<Self> {
        self.transpose()?.kron(&Self::identity(self.dimension)?)
    }
}

//! Sums and products of operators whose dimensions are known to fit.

use std::sync::Arc;

use num_complex::Complex64;

use super::derived::Pairing;
use super::local::LocalOperator;
use super::products::ProductForm;
use super::sum::FactoredOperator;
use super::support::Support;
use crate::allocation::try_with_capacity;
use crate::error::Result;
use crate::operator::matrix::{Matrix, ONE, check_shape};

impl LocalOperator {
    fn times(&self, right: &Self, dimension: usize) -> Result<Self> {
        let support = Support::union([&self.support, &right.support].into_iter(), dimension);
        let block = self.widened(&support)?.product(&*right.widened(&support)?)?;
        Ok(Self { support, block: Arc::new(block) })
    }

    /// The Kronecker product with a local operator on the right, whose own space has the dimension `right_dimension`.
    fn kron(&self, right: &Self, right_dimension: usize, dimension: usize) -> Result<Self> {
        let support = Support::union([&self.support.shifted(right_dimension), &right.support].into_iter(), dimension);
        Ok(Self { support, block: Arc::new(self.block.kron(&right.block)?) })
    }
}

impl FactoredOperator {
    /// A weighted sum of operators of this dimension.
    pub(crate) fn combination<'a>(
        dimension: usize,
        terms: impl Iterator<Item = (Complex64, &'a Self)> + Clone,
    ) -> Result<Self> {
        let forms: Option<Vec<_>> = terms.clone().map(|(weight, term)| Some((weight, term.product_form()?))).collect();
        let form = forms.filter(|forms| !forms.is_empty()).map(|forms| ProductForm::combination(&forms));
        match form {
            Some(form) if terms.clone().any(|(_, term)| term.is_unexpanded()) => Ok(Self::unexpanded(form)),
            Some(form) => Ok(Self::sum_of_summands(dimension, terms)?.with_product_form(form)),
            None => Self::sum_of_summands(dimension, terms),
        }
    }

    pub(super) fn sum_of_summands<'a>(
        dimension: usize,
        terms: impl Iterator<Item = (Complex64, &'a Self)>,
    ) -> Result<Self> {
        let mut summands = Vec::new();
        for (weight, operator) in terms {
            operator.check()?;
            summands.extend(operator.summands().iter().map(|summand| (weight, summand.clone())));
        }
        Self::from_summands(dimension, summands)
    }

    /// The sum of `combine` over every pair of a summand of this operator and a summand of `right`.
    fn pairwise(
        &self,
        right: &Self,
        dimension: usize,
        combine: impl Fn(&LocalOperator, &LocalOperator) -> Result<LocalOperator>,
    ) -> Result<Self> {
        self.check().and(right.check())?;
        let mut summands = try_with_capacity(self.summands().len().saturating_mul(right.summands().len()))?;
        for a in self.summands() {
            for b in right.summands() {
                summands.push((ONE, combine(a, b)?));
            }
        }
        Self::from_summands(dimension, summands)
    }

    /// The conjugate transpose. A Hermitian operator is its own.
    pub(crate) fn adjoint(self: &Arc<Self>) -> Arc<Self> {
        if self.properties().asymmetry == 0.0 {
            return Arc::clone(self);
        }
        let compute = || match self.product_form() {
            Some(form) if self.is_unexpanded() => form.adjoint().map(Self::unexpanded),
            Some(form) => Ok(self.map_blocks(Matrix::conjugate_transpose)?.with_product_form(form.adjoint()?)),
            None => self.map_blocks(Matrix::conjugate_transpose),
        };
        Arc::clone(self.derived.adjoint.get_or_init(|| Arc::new(Self::or_failed(compute(), self.dimension))))
    }

    /// Whether one was made as the other's adjoint.
    pub(super) fn is_known_adjoint_of(self: &Arc<Self>, other: &Arc<Self>) -> bool {
        let made = |a: &Self, b| a.derived.adjoint.get().is_some_and(|adjoint| Arc::ptr_eq(adjoint, b));
        made(self, other) || made(other, self)
    }

    pub(crate) fn times(&self, right: &Arc<Self>) -> Arc<Self> {
        self.derived.paired(Pairing::Product, right, || Self::or_failed(self.product(right), self.dimension))
    }

    pub(crate) fn commutator(&self, right: &Arc<Self>) -> Arc<Self> {
        let compute = || {
            Self::combination(self.dimension, [(ONE, &self.product(right)?), (-ONE, &right.product(self)?)].into_iter())
        };
        self.derived.paired(Pairing::Commutator, right, || Self::or_failed(compute(), self.dimension))
    }

    pub(super) fn product(&self, right: &Self) -> Result<Self> {
        self.pairwise(right, self.dimension, |a, b| a.times(b, self.dimension))
    }

    pub(crate) fn kron(&self, right: &Self) -> Result<Self> {
        let dimension = self.dimension.saturating_mul(right.dimension);
        check_shape(dimension, dimension)?;
        self.pairwise(right, dimension, |a, b| a.kron(b, right.dimension, dimension))
    }

    fn map_blocks(&self, map: fn(&Matrix) -> Result<Matrix>) -> Result<Self> {
        self.check()?;
        let mapped = |summand: &LocalOperator| {
            Ok(LocalOperator { support: summand.support.clone(), block: Arc::new(map(&summand.block)?) })
        };
        Ok(Self::new(self.dimension, self.summands().iter().map(mapped).collect::<Result<_>>()?))
    }

    pub(crate) fn transpose(&self) -> Result<Self> {
        self.map_blocks(Matrix::transpose)
    }
}

//! A superoperator in product form: ρ → Σ w A ρ B, where A and B are matrices of ρ's own size.
//!
//! As a matrix on the stacked columns of ρ, one such product has an entry for each pair of entries of A and B. That is D⁴
//! if they are dense, while the two matrix products take 2 D³ operations.

use std::sync::Arc;

use num_complex::Complex64;

use super::local::LocalOperator;
use super::properties::OperatorProperties;
use super::support::Support;
use crate::error::Result;
use crate::operator::matrix::{Matrix, ONE};
use crate::operator::numerical_range::NumericalRange;

/// A product is always written out if that takes no more entries than this.
const MAX_ALWAYS_EXPANDED: f64 = 16384.0;

/// What one product does to ρ.
#[derive(Clone)]
pub(crate) enum Product {
    /// ρ → A ρ.
    Left(Arc<Matrix>),
    /// ρ → ρ B.
    Right(Arc<Matrix>),
    /// ρ → A ρ B.
    Both(Arc<Matrix>, Arc<Matrix>),
}

#[derive(Clone)]
pub(crate) struct ProductForm {
    /// The dimension D of ρ.
    pub(crate) side: usize,
    pub(crate) products: Vec<(Complex64, Product)>,
    /// A bound for the whole sum. For a dissipator it is much tighter than the sum of the products' bounds.
    pub(super) range: NumericalRange,
}

impl Product {
    pub(crate) fn matrices(&self) -> impl Iterator<Item = &Arc<Matrix>> {
        match self {
            Self::Left(only) | Self::Right(only) => [Some(only), None],
            Self::Both(left, right) => [Some(left), Some(right)],
        }
        .into_iter()
        .flatten()
    }

    fn adjoint(&self) -> Result<Self> {
        let adjoint = |matrix: &Matrix| matrix.conjugate_transpose().map(Arc::new);
        Ok(match self {
            Self::Left(left) => Self::Left(adjoint(left)?),
            Self::Right(right) => Self::Right(adjoint(right)?),
            Self::Both(left, right) => Self::Both(adjoint(left)?, adjoint(right)?),
        })
    }

    /// Its matrix on the stacked columns of ρ, which is Bᵀ ⊗ A.
    fn expanded(&self, side: usize) -> Result<LocalOperator> {
        let (support, block) = match self {
            Self::Left(left) => (Support::whole(side), left.clone()),
            Self::Right(right) => (Support::whole(side).shifted(side), Arc::new(right.transpose()?)),
            Self::Both(left, right) => (Support::whole(side * side), Arc::new(right.transpose()?.kron(left)?)),
        };
        Ok(LocalOperator { support, block })
    }
}

impl ProductForm {
    /// Whether a product of two matrices with so many entries is better not written out. `stored` counts the entries of
    /// their summands, and `whole` those of the D × D matrices.
    pub(super) fn is_too_large_to_expand(side: usize, stored: [usize; 2], whole: [usize; 2]) -> bool {
        let pairs = |[left, right]: [usize; 2]| left as f64 * right as f64;
        pairs(stored) > MAX_ALWAYS_EXPANDED && pairs(whole) > 2.0 * (side as f64).powi(3)
    }

    /// A weighted sum of one or more, which all have the same side.
    pub(super) fn combination(terms: &[(Complex64, &Self)]) -> Self {
        let weighted = |&(weight, form): &(Complex64, &Self)| -> Vec<_> {
            form.products.iter().map(|(own, product)| (weight * own, product.clone())).collect()
        };
        Self {
            side: terms[0].1.side,
            products: terms.iter().flat_map(weighted).collect(),
            range: terms.iter().map(|(weight, form)| form.range.scaled(*weight)).sum(),
        }
    }

    pub(super) fn adjoint(&self) -> Result<Self> {
        let products = self.products.iter().map(|(weight, product)| Ok((weight.conj(), product.adjoint()?)));
        Ok(Self { side: self.side, products: products.collect::<Result<_>>()?, range: self.range.conj() })
    }

    pub(super) fn expanded(&self) -> Result<Vec<(Complex64, LocalOperator)>> {
        self.products.iter().map(|(weight, product)| Ok((*weight, product.expanded(self.side)?))).collect()
    }

    /// Bounds that need no expansion. They do not show it to be Hermitian, skew-Hermitian or diagonal, even if it is.
    pub(super) fn properties(&self) -> OperatorProperties {
        let mut total = OperatorProperties::default();
        for (weight, product) in &self.products {
            total.fingerprint.numbers([*weight].into_iter());
            total.fingerprint.word(matches!(product, Product::Right(_)).into());
            // Multiplying from the right, it is the columns' sums that count. The spread bounds the 2-norm.
            let mut norm = weight.norm();
            for each in product.matrices().map(|matrix| OperatorProperties::of_block(matrix)) {
                total.fingerprint.word(each.fingerprint.value());
                norm *= if each.norm.is_finite() { each.spread + each.centre.norm() } else { f64::INFINITY };
            }
            total.norm += norm;
        }
        OperatorProperties { spread: total.norm, asymmetry: 2.0 * total.norm, symmetry: 2.0 * total.norm, ..total }
    }

    /// ρ → left ρ right − ½ {right left, ρ}, where `anticommuted` is the product of right and left.
    pub(super) fn dissipator(left: Arc<Matrix>, right: Arc<Matrix>, anticommuted: Arc<Matrix>) -> Result<Self> {
        let of_anticommuted = range_of(&anticommuted);
        let range = if !left.is_adjoint_of(&right) {
            let [a, b] = [&left, &right].map(|matrix| OperatorProperties::of_block(matrix));
            // With a and b for the means of the diagonals, A ρ B = (A − a) ρ (B − b) + b A ρ + a ρ B − a b ρ.
            let rest = |mean: Complex64, other: &Matrix| {
                let terms = [(mean, other), (-0.5 * ONE, &*anticommuted)];
                Matrix::combination(terms.into_iter()).map(|sum| range_of(&sum))
            };
            NumericalRange::disc(-a.centre * b.centre, a.spread * b.spread)
                + rest(b.centre, &left)?
                + rest(a.centre, &right)?
        } else if left.is_adjoint_of(&left) {
            // It is −½ [C, [C, ρ]], whose eigenvalues are minus half of the squared differences of C's.
            let NumericalRange { half_width, radius, .. } = range_of(&left);
            let half_width = (half_width + radius).powi(2);
            NumericalRange { centre: (-half_width).into(), half_width, ..NumericalRange::default() }
        } else {
            // For ρ of norm 1, let k = ½ ⟨ρ, {C†C, ρ}⟩. By Cauchy and Schwarz, |⟨ρ, C ρ C†⟩| ≤ k + ½ ⟨ρ, [C, C†] ρ⟩.
            let commutator = Matrix::combination([(ONE, &left.product(&right)?), (-ONE, &*anticommuted)].into_iter())?;
            let largest = of_anticommuted.abscissa();
            NumericalRange::disc((-largest).into(), largest + 0.5 * range_of(&commutator).abscissa().max(0.0))
        };
        let products = vec![
            (ONE, Product::Both(left, right)),
            (-0.5 * ONE, Product::Left(anticommuted.clone())),
            (-0.5 * ONE, Product::Right(anticommuted.clone())),
        ];
        Ok(Self { side: anticommuted.rows(), products, range })
    }

    /// A product with one matrix. It has that matrix's numerical range.
    pub(super) fn one_sided(matrix: Arc<Matrix>, product: fn(Arc<Matrix>) -> Product) -> Self {
        Self { side: matrix.rows(), range: range_of(&matrix), products: vec![(ONE, product(matrix))] }
    }
}

pub(super) fn range_of(matrix: &Matrix) -> NumericalRange {
    let OperatorProperties { centre, spread, .. } = OperatorProperties::of_block(matrix);
    NumericalRange::of(matrix, NumericalRange::disc(centre, spread))
}

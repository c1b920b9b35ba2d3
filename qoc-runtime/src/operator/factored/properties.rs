//! An operator's norms and other properties, which are computed once and kept.

use num_complex::Complex64;

use super::local::LocalOperator;
use crate::fingerprint::Fingerprint;
use crate::operator::matrix::{Matrix, ZERO, inner_product, scale_into};

/// Power iteration is tried only if the bound on the 2-norm is more than this many times the longest row's length. The
/// 2-norm is at least that length, so otherwise there is little to gain.
const WORTH_TIGHTENING: f64 = 3.0;

/// The norms of an operator M with one summand are computed from its entries. With several summands they are added up,
/// which gives upper bounds.
#[derive(Default)]
pub(crate) struct OperatorProperties {
    /// The ∞-norm, which is the largest sum of magnitudes in a row. It is infinite if an entry is not finite, or if
    /// the operator could not be made.
    pub(crate) norm: f64,
    /// The mean of the diagonal.
    pub(crate) centre: Complex64,
    /// A bound on the 2-norm of `M - centre`.
    pub(crate) spread: f64,
    /// The ∞-norm of `M - M†`, with |Re z| + |Im z| as the magnitude of an entry z. It is zero if M is Hermitian.
    pub(crate) asymmetry: f64,
    /// The same norm of `M + M†`. It is zero if M is skew-Hermitian.
    pub(crate) symmetry: f64,
    pub(crate) is_diagonal: bool,
    pub(crate) fingerprint: Fingerprint,
}

impl OperatorProperties {
    /// A bound on the norm of `weight * M` plus its adjoint.
    #[inline]
    pub(crate) fn hermitian_part(&self, weight: Complex64) -> f64 {
        weight.re.abs() * self.symmetry + weight.im.abs() * self.asymmetry
    }

    pub(super) fn of(summands: &[LocalOperator]) -> Self {
        let mut total = Self { is_diagonal: true, ..Self::default() };
        for LocalOperator { support, block } in summands {
            let summand = Self::of_block(block);
            total.norm += summand.norm;
            total.spread += summand.spread;
            total.centre += summand.centre;
            total.asymmetry += summand.asymmetry;
            total.symmetry += summand.symmetry;
            total.is_diagonal &= summand.is_diagonal;
            support.boundaries().for_each(|boundary| total.fingerprint.word(boundary as u64));
            total.fingerprint.word(summand.fingerprint.value());
        }
        total
    }

    pub(super) fn of_block(matrix: &Matrix) -> Self {
        let dimension = matrix.rows();
        let mean = (0..dimension).map(|i| matrix.get(i, i)).sum::<Complex64>() / dimension as f64;
        let mut properties = Self { centre: mean, is_diagonal: true, ..Self::default() };
        // Item i holds row i's sums for `asymmetry` and `symmetry`, and the sum of magnitudes in column i of
        // `M - centre`.
        let mut sums = vec![[0.0; 3]; dimension];
        let mut longest_row = 0.0f64;
        for i in 0..dimension {
            let mut off_diagonal = 0.0;
            let mut squares = 0.0;
            for (j, at) in matrix.row(i) {
                let value = matrix.values()[at];
                let mirrored = matrix.get(j, i).conj();
                // If entry (j, i) is not stored, the loop over row j will not visit it. So it is counted here.
                for row in [i].into_iter().chain((mirrored == ZERO && !matrix.is_dense()).then_some(j)) {
                    sums[row][0] += (value - mirrored).l1_norm();
                    sums[row][1] += (value + mirrored).l1_norm();
                }
                properties.fingerprint.word((i * dimension + j) as u64);
                properties.fingerprint.numbers([value].into_iter());
                if i != j {
                    let size = value.norm();
                    off_diagonal += size;
                    sums[j][2] += size;
                    squares += value.norm_sqr();
                }
            }
            let diagonal = matrix.get(i, i);
            let row_sum = off_diagonal + diagonal.norm();
            longest_row = longest_row.max((squares + (diagonal - mean).norm_sqr()).sqrt());
            sums[i][2] += (diagonal - mean).norm();
            properties.is_diagonal &= off_diagonal == 0.0;
            properties.norm = properties.norm.max(if row_sum.is_nan() { f64::INFINITY } else { row_sum });
            properties.spread = properties.spread.max(off_diagonal + (diagonal - mean).norm());
        }
        let columns;
        [properties.asymmetry, properties.symmetry, columns] =
            [0, 1, 2].map(|k| sums.iter().map(|row| row[k]).fold(0.0, f64::max));
        properties.spread = properties.spread.max(columns);
        if properties.spread > WORTH_TIGHTENING * longest_row && properties.norm.is_finite() {
            properties.spread = by_power_iteration(matrix, mean, properties.spread);
        }
        properties
    }
}

/// A bound on the 2-norm of `matrix - centre` that is no worse than the `known` one, by power iteration from a random
/// start. See Dixon, SIAM Journal on Numerical Analysis 20 (1983).
///
/// The matrix and its adjoint are applied in turn, and each product stretches the vector at least as much as any before
/// it. The bound is `MARGIN` times the last stretch. That is too small only if the start's component along the top
/// singular vector is under `MARGIN`^-`PRODUCTS`, which has a probability of about 1e-13 times the dimension.
fn by_power_iteration(matrix: &Matrix, centre: Complex64, known: f64) -> f64 {
    const PRODUCTS: usize = 110;
    const MARGIN: f64 = 1.15;
    let mut source = Fingerprint::default();
    let mut vector: Vec<_> = (0..matrix.rows()).map(|_| Complex64::new(source.noise(), source.noise())).collect();
    let mut image = vector.clone();
    let mut bound = 0.0;
    for product in 0..=PRODUCTS {
        let length = inner_product(&vector, &vector).re.sqrt();
        bound = if product == 0 { 0.0 } else { MARGIN * length };
        // Outside this range, the squares in the length would underflow or overflow.
        if !(1e-140..1e140).contains(&length) || bound >= known {
            return known;
        }
        vector.iter_mut().for_each(|value| *value /= length);
        if product % 2 == 0 {
            scale_into(&mut image, -centre, &vector);
            matrix.add_product(&vector, &mut image);
        } else {
            scale_into(&mut image, -centre.conj(), &vector);
            matrix.add_adjoint_product(&vector, &mut image);
        }
        std::mem::swap(&mut vector, &mut image);
    }
    bound
}

//! How far a weighted sum of operators is from skew-Hermitian.

use std::sync::Arc;

use num_complex::Complex64;
use smallvec::SmallVec;

use super::local::LocalOperator;
use super::sum::FactoredOperator;
use super::support::Support;
use crate::operator::matrix::ZERO;

/// Up to this dimension, summands with different supports are added entry by entry, to see whether they cancel.
const MAX_ROWS_SEARCHED: usize = 1 << 16;

type Weighted<'a> = (Complex64, &'a Arc<FactoredOperator>);

/// A bound on the norm of one term plus its adjoint.
#[inline]
fn of_term((weight, operator): Weighted<'_>) -> f64 {
    operator.properties().hermitian_part(weight)
}

/// A bound on the norm of the sum plus its adjoint. Returns `None` if it finds no bound within `tolerance`.
#[inline]
pub(crate) fn hermitian_part<'a>(terms: impl Iterator<Item = Weighted<'a>> + Clone, tolerance: f64) -> Option<f64> {
    let bound: f64 = terms.clone().map(of_term).sum();
    if bound <= tolerance {
        return Some(bound);
    }
    if terms.clone().any(|term| term.1.is_unexpanded() && of_term(term) > 0.0) {
        return None;
    }
    // Terms such as z a and -z* a† are skew-Hermitian only as a pair, so such pairs are removed first.
    let mut unpaired = SmallVec::<[Weighted<'_>; 8]>::new();
    for (weight, operator) in terms.filter(|&term| of_term(term) > 0.0) {
        let cancels = |other: &Weighted<'_>| other.0 == -weight.conj() && operator.is_known_adjoint_of(other.1);
        match unpaired.iter().position(cancels) {
            Some(partner) => drop(unpaired.swap_remove(partner)),
            None => unpaired.push((weight, operator)),
        }
    }
    if unpaired.is_empty() { Some(0.0) } else { by_entries(&unpaired, tolerance) }
}

/// The same bound from the matrices' entries. It first takes each support alone, and if that fails, all together.
fn by_entries(terms: &[Weighted<'_>], tolerance: f64) -> Option<f64> {
    let adjoints: Vec<_> = terms.iter().map(|(weight, operator)| (weight.conj(), operator.adjoint())).collect();
    let mut summands = Vec::new();
    for (weight, operator) in terms.iter().copied().chain(adjoints.iter().map(|(weight, adjoint)| (*weight, adjoint))) {
        operator.check().ok()?;
        summands.extend(operator.summands().iter().map(|summand| (weight, summand)));
    }
    summands.sort_by(|a, b| a.1.support.cmp(&b.1.support));
    let mut groups = summands.chunk_by(|a, b| a.1.support == b.1.support);
    let group_count = groups.clone().count();
    let one_by_one = groups.try_fold(0.0, |sum, group| Some(sum + norm(group, &group[0].1.support, tolerance - sum)?));
    one_by_one.or_else(|| {
        let span = Support::union(summands.iter().map(|(_, summand)| &summand.support), terms[0].1.dimension);
        if group_count > 1 && span.size() <= MAX_ROWS_SEARCHED { norm(&summands, &span, tolerance) } else { None }
    })
}

/// The largest sum of magnitudes in a row of the summands' weighted sum. Returns `None` as soon as a row exceeds the
/// tolerance.
fn norm(summands: &[(Complex64, &LocalOperator)], span: &Support, tolerance: f64) -> Option<f64> {
    let summands: Vec<_> = summands.iter().map(|(weight, summand)| (weight, summand.within(span))).collect();
    let mut sums = vec![ZERO; span.size()];
    (0..span.size()).try_fold(0.0, |bound: f64, i| {
        for (weight, summand) in &summands {
            summand.row(i).for_each(|(j, at)| sums[j] += *weight * summand.block.values()[at]);
        }
        let columns = summands.iter().flat_map(|(_, summand)| summand.row(i));
        let row: f64 = columns.map(|(j, _)| std::mem::take(&mut sums[j]).l1_norm()).sum();
        (row <= tolerance).then_some(bound.max(row))
    })
}

impl FactoredOperator {
    pub(crate) fn is_hermitian(self: &Arc<Self>) -> bool {
        hermitian_part([(Complex64::I, self)].into_iter(), 1e-13 * self.properties().norm).is_some()
    }

    /// Whether each of its summands is exactly the adjoint of the other's, however the two were made.
    pub(crate) fn is_adjoint_of(self: &Arc<Self>, other: &Arc<Self>) -> bool {
        let mirrors = |a: &LocalOperator, b: &LocalOperator| {
            a.support == b.support && a.block.entries().all(|(i, j, value)| value == b.block.get(j, i).conj())
        };
        if self.is_known_adjoint_of(other) {
            return true;
        }
        // An operator in product form is not written out for this.
        if self.dimension != other.dimension || self.is_unexpanded() || other.is_unexpanded() {
            return false;
        }
        let (own, others) = (self.summands(), other.summands());
        own.len() == others.len() && own.iter().zip(others).all(|(a, b)| mirrors(a, b) && mirrors(b, a))
    }

    /// The position of the term that does most to keep a sum from being skew-Hermitian.
    pub(crate) fn least_skew_term<'a>(terms: impl Iterator<Item = (Complex64, &'a Self)> + Clone) -> Option<usize> {
        /// A summand's block repeats for each index of the other factors. This many copies are enough to judge by,
        /// however large the space is.
        const COPIES: usize = 64;
        let dimension = terms.clone().next()?.1.dimension;
        if let Some(with_dense_jump) = terms.clone().position(|(_, term)| term.is_unexpanded()) {
            return Some(with_dense_jump);
        }
        let whole = Self::sum_of_summands(dimension, terms.clone()).ok()?;
        // Each term is scored by its overlap with the whole sum's Hermitian part. So terms whose Hermitian parts cancel
        // one another are not blamed.
        let blame_of = |weight: Complex64, LocalOperator { support, block }: &LocalOperator| {
            let others = support.complement(dimension);
            let mut blame = 0.0;
            for base in others.offsets().take(COPIES) {
                for (i, j, value) in block.entries() {
                    let (i, j) = (base + support.offset(i), base + support.offset(j));
                    blame += ((whole.get(i, j).conj() + whole.get(j, i)) * weight * value).re;
                }
            }
            blame * (others.size() as f64 / COPIES as f64).max(1.0)
        };
        let blame =
            terms.map(|(weight, term)| term.summands().iter().map(|summand| blame_of(weight, summand)).sum::<f64>());
        blame.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(position, _)| position)
    }
}

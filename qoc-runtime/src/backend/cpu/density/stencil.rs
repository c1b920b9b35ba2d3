//! Sparse products with a density matrix, as a list of real multiply-adds for each column of the result.
//!
//! The entries of most operators are real or imaginary, and not both. So each part that is not zero is an entry of its
//! own, and the others cost nothing.

use std::ops::Range;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::factors::{MatrixPattern, PlacedMatrix};
use super::layout::Layout;
use crate::operator::ONE;

/// Adds a multiple of one shifted column of a plane to a column of the result.
#[derive(Clone, Copy)]
struct StencilEntry {
    /// The column's position in the panel and the multiple, for the result's real parts and for its imaginary parts.
    sources: [u32; 2],
    weights: [f64; 2],
    /// The index in the list of values of a diagonal, by which each row is multiplied too.
    diagonal: u32,
}

pub(super) struct Stencil {
    /// For each column, those that have no diagonal and then those that have one.
    entries: Vec<StencilEntry>,
    /// Where each of those lists starts.
    starts: Vec<u32>,
}

/// A weight w, and the matrices in w A ρ B. A matrix that is left out is the identity.
type WeightedProduct<'a> = (Complex64, Option<&'a PlacedMatrix>, Option<&'a PlacedMatrix>);

impl Stencil {
    pub(super) const ENTRY_BYTES: usize = size_of::<StencilEntry>();

    /// The stencil for a sum of products. Those with a dense matrix are left out.
    pub(super) fn new<'a>(
        layout: Layout,
        values: &[f64],
        products: impl IntoIterator<Item = WeightedProduct<'a>>,
    ) -> Self {
        // Each item has a weight, a shift, the index of a diagonal if there is one, and the matrix on the right.
        let mut lists = [Vec::new(), Vec::new()];
        for (weight, left, right) in products {
            match left.map(|left| (left, &left.pattern)) {
                None => lists[0].push((weight, 0, 0, right)),
                Some((left, MatrixPattern::Diagonals(offsets))) => {
                    for (part, unit) in [ONE, Complex64::I].into_iter().enumerate() {
                        let diagonals = (left.start(part)..).step_by(layout.height).zip(offsets);
                        let used =
                            diagonals.filter(|(start, _)| values[*start..][..layout.side].iter().any(|&a| a != 0.0));
                        lists[1].extend(used.map(|(start, &shift)| (weight * unit, shift, start as u32, right)));
                    }
                }
                Some(_) => {}
            }
        }
        let mut stencil = Self { entries: Vec::new(), starts: vec![0] };
        for column in 0..layout.side {
            for list in &lists {
                for &(weight, shift, diagonal, right) in list {
                    let sources = |k| [0, 1].map(|part| layout.start(part, k).wrapping_add_signed(shift) as u32);
                    match right.map(|right| (right.planes(values), &right.pattern)) {
                        None => stencil.push(weight, sources(column), diagonal),
                        Some(([re, im], MatrixPattern::Columns { starts, rows })) => {
                            for at in starts[column]..starts[column + 1] {
                                stencil.push(weight * Complex64::new(re[at], im[at]), sources(rows[at]), diagonal);
                            }
                        }
                        Some(_) => {}
                    }
                }
                stencil.starts.push(stencil.entries.len() as u32);
            }
            if column == 0 {
                stencil.entries.reserve(stencil.entries.len() * layout.side);
            }
        }
        stencil
    }

    #[inline]
    fn push(&mut self, weight: Complex64, [re, im]: [u32; 2], diagonal: u32) {
        if weight.re != 0.0 {
            self.entries.push(StencilEntry { sources: [re, im], weights: [weight.re; 2], diagonal });
        }
        if weight.im != 0.0 {
            self.entries.push(StencilEntry { sources: [im, re], weights: [-weight.im, weight.im], diagonal });
        }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.entries.capacity() * Self::ENTRY_BYTES + size_of_val(&self.starts[..])
    }
}

/// One part of a stencil's product with a panel, in some columns.
pub(super) struct StencilProduct<'a> {
    pub(super) stencil: &'a Stencil,
    pub(super) layout: Layout,
    pub(super) values: &'a [f64],
    pub(super) panel: &'a [f64],
    pub(super) part: usize,
    pub(super) columns: Range<usize>,
}

/// The first `count` vectors from a position on.
#[inline(always)]
pub(super) fn vectors<S: Simd>(numbers: &[f64], start: usize, count: usize) -> &[S::f64s] {
    S::as_simd_f64s(&numbers[start..start + count * S::F64_LANES]).0
}

impl StencilProduct<'_> {
    /// Gives the product to `take` a few vectors at a time, with their column and their first row.
    #[inline(always)]
    fn for_each_run<S: Simd>(&self, simd: S, mut take: impl FnMut(usize, usize, &[S::f64s])) {
        for column in self.columns.clone() {
            let starts = &self.stencil.starts[2 * column..][..3];
            let lists = [0, 1].map(|k| &self.stencil.entries[starts[k] as usize..starts[k + 1] as usize]);
            let mut row = 0;
            while row < self.layout.height {
                // The longer the run, the less it costs to look each entry up.
                let count = 1 << ((self.layout.height - row) / S::F64_LANES).ilog2().min(3);
                match count {
                    8 => take(column, row, &self.run::<S, 8>(simd, lists, row)),
                    4 => take(column, row, &self.run::<S, 4>(simd, lists, row)),
                    2 => take(column, row, &self.run::<S, 2>(simd, lists, row)),
                    _ => take(column, row, &self.run::<S, 1>(simd, lists, row)),
                }
                row += count * S::F64_LANES;
            }
        }
    }

    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        &self,
        simd: S,
        [plain, with_diagonal]: [&[StencilEntry]; 2],
        row: usize,
    ) -> [S::f64s; N] {
        let (panel, values, part) = (&self.panel[row..], self.values.get(row..).unwrap_or_default(), self.part & 1);
        let mut sums = [simd.splat_f64s(0.0); N];
        for entry in plain {
            let weight = simd.splat_f64s(entry.weights[part]);
            for (sum, &x) in sums.iter_mut().zip(vectors::<S>(panel, entry.sources[part] as usize, N)) {
                *sum = simd.mul_add_e_f64s(weight, x, *sum);
            }
        }
        for entry in with_diagonal {
            let weight = simd.splat_f64s(entry.weights[part]);
            let source = vectors::<S>(panel, entry.sources[part] as usize, N);
            for ((sum, &x), &a) in sums.iter_mut().zip(source).zip(vectors::<S>(values, entry.diagonal as usize, N)) {
                *sum = simd.mul_add_e_f64s(simd.mul_f64s(weight, a), x, *sum);
            }
        }
        sums
    }
}

/// Sets `result`, which starts at the product's first column, to the product plus two weighted panels.
pub(super) struct StencilRecurrence<'a> {
    pub(super) product: StencilProduct<'a>,
    pub(super) added: [(f64, &'a [f64]); 2],
    pub(super) result: &'a mut [f64],
}

impl WithSimd for StencilRecurrence<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { product, added: [(older_weight, older), (extra_weight, extra)], result } = self;
        let (older_weight, extra_weight) = (simd.splat_f64s(older_weight), simd.splat_f64s(extra_weight));
        let (layout, first) = (product.layout, product.columns.start);
        product.for_each_run(
            simd,
            #[inline(always)]
            |column, row, sums| {
                let start = layout.start(product.part, column) + row;
                let (older, extra) = (vectors::<S>(older, start, sums.len()), vectors::<S>(extra, start, sums.len()));
                let result = &mut result[(column - first) * layout.stride + row..][..sums.len() * S::F64_LANES];
                for (k, result) in S::as_mut_simd_f64s(result).0.iter_mut().enumerate() {
                    let sum = simd.mul_add_e_f64s(extra_weight, extra[k], sums[k]);
                    *result = simd.mul_add_e_f64s(older_weight, older[k], sum);
                }
            },
        );
    }
}

/// Gives the product's inner products with the first `N` planes of another panel.
pub(super) struct StencilOverlaps<'a, const N: usize> {
    pub(super) product: StencilProduct<'a>,
    pub(super) other: &'a [f64],
}

impl<const N: usize> WithSimd for StencilOverlaps<'_, N> {
    type Output = [f64; N];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; N] {
        let mut totals = [simd.splat_f64s(0.0); N];
        self.product.for_each_run(
            simd,
            #[inline(always)]
            |column, row, sums| {
                for (part, total) in totals.iter_mut().enumerate() {
                    let other = vectors::<S>(self.other, self.product.layout.start(part, column) + row, sums.len());
                    let mut of_run = simd.splat_f64s(0.0);
                    for (&a, &b) in sums.iter().zip(other) {
                        of_run = simd.mul_add_e_f64s(a, b, of_run);
                    }
                    *total = simd.add_f64s(*total, of_run);
                }
            },
        );
        totals.map(|total| simd.reduce_sum_f64s(total))
    }
}

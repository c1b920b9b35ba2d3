//! What the derivative needs of a pair of matrices β and p: the numbers from which ⟨β, O p⟩ follows for every term O.

use std::ops::Range;

use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use super::factors::MatrixPattern;
use super::layout::Layout;
use super::planar::PlanarMatrix;
use super::products::{DensityProducts, FilledProducts, Sandwich};
use super::stencil::{StencilOverlaps, StencilProduct, vectors};
use crate::backend::cpu::complex_vector::{ComplexVector, add, conj_mul_add, total};

/// Two panels, and the columns of β that one thread samples.
pub(super) struct Sampling<'a> {
    pub(super) arch: Arch,
    pub(super) generator: &'a FilledProducts<'a>,
    pub(super) beta: &'a [f64],
    pub(super) p: &'a [f64],
    pub(super) is_hermitian: bool,
    pub(super) columns: Range<usize>,
}

impl Sampling<'_> {
    /// Adds to a list of samples. `scratch` must have four planes of these columns if any sandwich is dense.
    pub(super) fn add_to(&self, samples: &mut [f64], scratch: &mut [f64]) {
        let DensityProducts { layout: Layout { side, .. }, left, right, sandwiches, varying_len, .. } =
            self.generator.products;
        if left.is_dense() {
            let (beta, p) = (self.matrix(self.beta).columns(&self.columns).conj(), self.matrix(self.p));
            let mut of_columns = right.planes_mut(samples).map(|plane| &mut plane[self.columns.start * side..]);
            p.transpose().add_product(beta, &mut of_columns, *side);
            if !self.is_hermitian {
                beta.add_product(p.columns(&self.columns).transpose(), &mut left.planes_mut(samples), *side);
            }
        } else {
            self.arch.dispatch(SparseSamples { sampling: self, samples });
        }
        let sums: &mut [Complex64] = bytemuck::cast_slice_mut(&mut samples[*varying_len..]);
        for (position, (sandwich, sum)) in sandwiches.iter().zip(sums).enumerate() {
            *sum += if sandwich.factors[0].is_dense() {
                self.of_dense_sandwich(sandwich, scratch)
            } else {
                self.of_sparse_sandwich(sandwich, self.is_hermitian && sandwich.mirror_image == Some(position))
            };
        }
    }

    fn layout(&self) -> Layout {
        self.generator.products.layout
    }

    fn matrix<'a>(&self, panel: &'a [f64]) -> PlanarMatrix<'a> {
        let layout = self.layout();
        PlanarMatrix::new(layout.planes(panel), layout.side, layout.stride)
    }

    /// If A p B is Hermitian as β is, then the two planes add the same to a real result.
    fn of_sparse_sandwich(&self, Sandwich { stencil, .. }: &Sandwich, is_hermitian: bool) -> Complex64 {
        let (layout, values, other) = (self.layout(), self.generator.values, self.beta);
        let product =
            |part| StencilProduct { stencil, layout, values, panel: self.p, part, columns: self.columns.clone() };
        if is_hermitian {
            return (2.0 * self.arch.dispatch(StencilOverlaps::<1> { product: product(0), other })[0]).into();
        }
        let [of_re, of_im] =
            [0, 1].map(|part| self.arch.dispatch(StencilOverlaps::<2> { product: product(part), other }));
        Complex64::new(of_re[0] + of_im[1], of_im[0] - of_re[1])
    }

    fn of_dense_sandwich(&self, sandwich: &Sandwich, scratch: &mut [f64]) -> Complex64 {
        let layout @ Layout { side, stride, .. } = self.layout();
        let [a, b] = sandwich
            .factors
            .each_ref()
            .map(|factor| PlanarMatrix::new(factor.planes(self.generator.values), side, side));
        let (first, second) = scratch.split_at_mut(scratch.len() / 2);
        let [re, im] = self.matrix(self.p).product(b.columns(&self.columns), first);
        let [re, im] = a.product(PlanarMatrix::new([re, im], side, side), second);
        let [beta_re, beta_im] =
            layout.planes(self.beta).map(|plane| plane[self.columns.start * stride..].chunks(stride));
        let beta = beta_re.zip(beta_im).flat_map(|(re, im)| re[..side].iter().zip(im));
        let pairs = beta.zip(re.iter().zip(&*im));
        pairs.map(|((&a, &b), (&c, &d))| Complex64::new(a, -b) * Complex64::new(c, d)).sum()
    }
}

/// The samples for L and R where those are sparse.
struct SparseSamples<'a> {
    sampling: &'a Sampling<'a>,
    samples: &'a mut [f64],
}

/// A column of a panel, shifted up by some rows.
#[inline(always)]
fn column_of<S: Simd>(
    layout: Layout,
    panel: &[f64],
    column: usize,
    shift: isize,
) -> impl Iterator<Item = ComplexVector<S>> {
    let plane =
        |part| vectors::<S>(panel, layout.start(part, column).wrapping_add_signed(shift), layout.height / S::F64_LANES);
    plane(0).iter().zip(plane(1)).map(|(&re, &im)| [re, im])
}

impl WithSimd for SparseSamples<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { sampling: &Sampling { generator, beta, p, is_hermitian, ref columns, .. }, samples } = self;
        let &DensityProducts { layout, ref left, ref right, .. } = generator.products;
        let (MatrixPattern::Diagonals(offsets), MatrixPattern::Columns { starts, rows }) =
            (&left.pattern, &right.pattern)
        else {
            unreachable!("L and R are sparse")
        };
        let zero = simd.splat_f64s(0.0);
        for j in columns.clone() {
            let [re, im] = right.planes_mut(samples);
            for at in starts[j]..starts[j + 1] {
                // The four real products have a sum each, so that no addition waits for another.
                let (mut of_re, mut of_im) = ([zero; 2], [zero; 2]);
                for (a, b) in column_of::<S>(layout, beta, j, 0).zip(column_of::<S>(layout, p, rows[at], 0)) {
                    of_re = [simd.mul_add_e_f64s(a[0], b[0], of_re[0]), simd.mul_add_e_f64s(a[0], b[1], of_re[1])];
                    of_im =
                        [simd.mul_add_e_f64s(a[1], b[1], of_im[0]), simd.negate_mul_add_e_f64s(a[1], b[0], of_im[1])];
                }
                let sum = total(simd, add(simd, of_re, of_im));
                re[at] += sum.re;
                im[at] += sum.im;
            }
            if is_hermitian {
                continue;
            }
            let [re, im] = left.planes_mut(samples).map(|plane| plane.chunks_mut(layout.height));
            for (&shift, (re, im)) in offsets.iter().zip(re.zip(im)) {
                let sums = S::as_mut_simd_f64s(re).0.iter_mut().zip(S::as_mut_simd_f64s(im).0);
                let pairs = column_of::<S>(layout, beta, j, 0).zip(column_of::<S>(layout, p, j, shift));
                for ((re, im), (a, b)) in sums.zip(pairs) {
                    [*re, *im] = conj_mul_add(simd, a, b, [*re, *im]);
                }
            }
        }
    }
}

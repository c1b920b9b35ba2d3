//! The eigendecompositions of several small Hermitian matrices at once, with a matrix in each lane, by cyclic Jacobi
//! rotations.
//!
//! The method takes more arithmetic than the QR algorithm, but it has no branches, so the lanes never part. See Golub and
//! Van Loan, "Matrix Computations", 4th edition, section 8.5.

use std::array::from_fn;

use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use crate::error::{Result, ensure};

/// How many matrices are taken at once.
pub(super) const MATRICES: usize = 8;

/// Above this dimension, one matrix at a time is as fast.
pub(super) const MAX_JACOBI_DIMENSION: usize = 15;

/// The convergence is quadratic, and takes fewer than ten.
const MAX_SWEEPS: usize = 40;

/// It keeps a rotation finite where its whole block is zero.
const TINY: f64 = 1e-200;

/// One entry of every matrix.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct JacobiEntry {
    re: [f64; MATRICES],
    im: [f64; MATRICES],
}

pub(super) struct Jacobi {
    dimension: usize,
    /// Both are stored column by column.
    matrices: Vec<JacobiEntry>,
    vectors: Vec<JacobiEntry>,
}

impl Jacobi {
    pub(super) fn new(dimension: usize) -> Self {
        let zeros = vec![JacobiEntry::default(); dimension * dimension];
        Self { dimension, matrices: zeros.clone(), vectors: zeros }
    }

    /// Sets one of the matrices. One that is not set stays diagonal.
    pub(super) fn load(&mut self, lane: usize, matrix: &[Complex64]) {
        self.matrices.iter_mut().zip(matrix).for_each(|(entry, z)| (entry.re[lane], entry.im[lane]) = (z.re, z.im));
    }

    pub(super) fn diagonalise(&mut self, arch: Arch) -> Result<()> {
        self.vectors.fill(JacobiEntry::default());
        self.vectors.iter_mut().step_by(self.dimension + 1).for_each(|entry| entry.re = [1.0; MATRICES]);
        ensure!(arch.dispatch(self), Numerical, "the eigensolver did not converge");
        Ok(())
    }

    /// Copies out the eigenvalues and the eigenvectors of one of the matrices.
    pub(super) fn store(&self, lane: usize, values: &mut [f64], vectors: &mut [Complex64]) {
        let diagonal = self.matrices.iter().step_by(self.dimension + 1);
        values.iter_mut().zip(diagonal).for_each(|(value, entry)| *value = entry.re[lane]);
        vectors
            .iter_mut()
            .zip(&self.vectors)
            .for_each(|(z, entry)| *z = Complex64::new(entry.re[lane], entry.im[lane]));
    }

    #[inline(always)]
    fn is_diagonal(&self) -> bool {
        let (mut on, mut off) = ([0.0; MATRICES], [0.0; MATRICES]);
        for (k, column) in self.matrices.chunks(self.dimension).enumerate() {
            on = from_fn(|l| on[l] + column[k].re[l] * column[k].re[l]);
            for JacobiEntry { re, im } in &column[..k] {
                off = from_fn(|l| off[l] + re[l] * re[l] + im[l] * im[l]);
            }
        }
        // The matrices are exponents, so an error that is tiny beside 1 does not matter either.
        (0..MATRICES).all(|l| off[l] <= 0.01 * f64::EPSILON * f64::EPSILON * (on[l] + 1e-4))
    }

    /// Makes the entry in row p and column q zero, for p < q.
    #[inline(always)]
    fn rotate<S: Simd>(&mut self, simd: S, p: usize, q: usize) {
        let Self { dimension: size, ref mut matrices, ref mut vectors } = *self;
        let (mut first, mut second, c) = (matrices[p * size + p], matrices[q * size + q], matrices[q * size + p]);
        // Only the real parts of the cosine are used.
        let [mut sine, mut cosine] = [JacobiEntry::default(); 2];
        let (one, half) = (simd.splat_f64s(1.0), simd.splat_f64s(0.5));
        for k in 0..MATRICES / S::F64_LANES {
            let (a, b) = (&mut S::as_mut_simd_f64s(&mut first.re).0[k], &mut S::as_mut_simd_f64s(&mut second.re).0[k]);
            let (re, im) = (S::as_simd_f64s(&c.re).0[k], S::as_simd_f64s(&c.im).0[k]);
            let squared = simd.mul_add_e_f64s(re, re, simd.mul_f64s(im, im));
            let half_gap = simd.mul_f64s(half, simd.sub_f64s(*b, *a));
            let radius = simd.mul_add_e_f64s(half_gap, half_gap, simd.add_f64s(squared, simd.splat_f64s(TINY)));
            let radius = simd.or_f64s(simd.sqrt_f64s(radius), simd.and_f64s(half_gap, simd.splat_f64s(-0.0)));
            // The tangent of the angle is this times |c|. The radius has the sign of the gap, so nothing cancels.
            let slope = simd.div_f64s(one, simd.add_f64s(half_gap, radius));
            let shift = simd.mul_f64s(slope, squared);
            let cos = simd.div_f64s(one, simd.sqrt_f64s(simd.mul_add_e_f64s(shift, slope, one)));
            (*a, *b) = (simd.sub_f64s(*a, shift), simd.add_f64s(*b, shift));
            S::as_mut_simd_f64s(&mut cosine.re).0[k] = cos;
            S::as_mut_simd_f64s(&mut sine.re).0[k] = simd.mul_f64s(simd.mul_f64s(cos, slope), re);
            S::as_mut_simd_f64s(&mut sine.im).0[k] = simd.mul_f64s(simd.mul_f64s(cos, slope), im);
        }
        mix_columns(simd, vectors, size, [p, q], &cosine.re, &sine);
        mix_columns(simd, matrices, size, [p, q], &cosine.re, &sine);

        for k in 0..size {
            for changed in [p, q] {
                let mut entry = matrices[changed * size + k];
                for part in S::as_mut_simd_f64s(&mut entry.im).0 {
                    *part = simd.neg_f64s(*part);
                }
                matrices[k * size + changed] = entry;
            }
        }
        (matrices[p * size + p], matrices[q * size + q]) = (first, second);
        (matrices[q * size + p], matrices[p * size + q]) = Default::default();
    }
}

/// Replaces the columns x and y with c x − s* y and s x + c y.
#[inline(always)]
fn mix_columns<S: Simd>(
    simd: S,
    matrix: &mut [JacobiEntry],
    size: usize,
    [p, q]: [usize; 2],
    c: &[f64; MATRICES],
    s: &JacobiEntry,
) {
    let (before, from_q) = matrix.split_at_mut(q * size);
    let (c, s_re, s_im) = (S::as_simd_f64s(c).0, S::as_simd_f64s(&s.re).0, S::as_simd_f64s(&s.im).0);
    for (x, y) in before[p * size..][..size].iter_mut().zip(from_q) {
        let (x_re, x_im) = (S::as_mut_simd_f64s(&mut x.re).0, S::as_mut_simd_f64s(&mut x.im).0);
        let (y_re, y_im) = (S::as_mut_simd_f64s(&mut y.re).0, S::as_mut_simd_f64s(&mut y.im).0);
        for k in 0..MATRICES / S::F64_LANES {
            let (minus_re, minus_im) = (simd.neg_f64s(s_re[k]), simd.neg_f64s(s_im[k]));
            [x_re[k], x_im[k], y_re[k], y_im[k]] = [
                sum_of_products(simd, [c[k], minus_re, minus_im], [x_re[k], y_re[k], y_im[k]]),
                sum_of_products(simd, [c[k], minus_re, s_im[k]], [x_im[k], y_im[k], y_re[k]]),
                sum_of_products(simd, [c[k], s_re[k], minus_im], [y_re[k], x_re[k], x_im[k]]),
                sum_of_products(simd, [c[k], s_re[k], s_im[k]], [y_im[k], x_im[k], x_re[k]]),
            ];
        }
    }
}

#[inline(always)]
fn sum_of_products<S: Simd>(simd: S, a: [S::f64s; 3], b: [S::f64s; 3]) -> S::f64s {
    simd.mul_add_e_f64s(a[2], b[2], simd.mul_add_e_f64s(a[1], b[1], simd.mul_f64s(a[0], b[0])))
}

/// Sweeps until every matrix is diagonal, and tells whether they all became so.
impl WithSimd for &mut Jacobi {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        for _ in 0..MAX_SWEEPS {
            if self.is_diagonal() {
                return true;
            }
            for p in 0..self.dimension {
                for q in p + 1..self.dimension {
                    self.rotate(simd, p, q);
                }
            }
        }
        false
    }
}

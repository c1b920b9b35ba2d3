//! Householder's reduction of a Hermitian matrix to a real tridiagonal one, and the way back for its eigenvectors.
//!
//! It is most of an eigensolver's work. With real and imaginary parts apart, and one pass over the matrix
//! for each column, it makes the whole solver about a quarter faster than faer's.

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use crate::backend::cpu::complex_vector::{conj_mul_add, entries, entries_mut, mul_add, splat, total};
use crate::backend::cpu::simd::MAX_LANES;

/// A column is a list of entries, each a vector of real parts and one of imaginary parts.
///
/// The reduction leaves the kth reflector's vector in column k, from row k + 1 on, with zeros above.
fn column_len(dimension: usize) -> usize {
    2 * (dimension.next_multiple_of(MAX_LANES) + MAX_LANES)
}

/// The `f64`s of the matrix that holds the reflectors.
pub(super) fn reflectors_len(dimension: usize) -> usize {
    dimension * column_len(dimension)
}

/// The `f64`s of scratch that either kernel needs.
pub(super) fn scratch_len(dimension: usize) -> usize {
    MAX_LANES * column_len(dimension)
}

/// Copies the kth reflector's vector, from the row `top` on. The reduction must have run with so many lanes.
pub(super) fn copy_reflector(reflectors: &[f64], lanes: usize, [top, k]: [usize; 2], vector: &mut [Complex64]) {
    let column = &reflectors[k * column_len(top + vector.len())..];
    for (row, value) in (top..).zip(vector) {
        // The lanes are a power of two.
        let at = row + (row & !(lanes - 1));
        *value = if row > k { Complex64::new(column[at], column[at + lanes]) } else { Complex64::ZERO };
    }
}

#[inline(always)]
fn place<S: Simd>(row: usize) -> usize {
    row + row / S::F64_LANES * S::F64_LANES
}

#[inline(always)]
fn get<S: Simd>(column: &[f64], row: usize) -> Complex64 {
    Complex64::new(column[place::<S>(row)], column[place::<S>(row) + S::F64_LANES])
}

#[inline(always)]
fn set<S: Simd>(column: &mut [f64], row: usize, value: Complex64) {
    (column[place::<S>(row)], column[place::<S>(row) + S::F64_LANES]) = (value.re, value.im);
}

#[inline(always)]
fn inner_product<S: Simd>(simd: S, left: &[f64], right: &[f64]) -> Complex64 {
    let mut sum = splat(simd, Complex64::ZERO);
    for (&a, &b) in entries::<S>(left).iter().zip(entries::<S>(right)) {
        sum = conj_mul_add(simd, a, b, sum);
    }
    total(simd, sum)
}

#[inline(always)]
fn add_multiple<S: Simd>(simd: S, sums: &mut [f64], weight: Complex64, values: &[f64]) {
    for (sum, &value) in entries_mut::<S>(sums).iter_mut().zip(entries::<S>(values)) {
        *sum = mul_add(simd, splat(simd, weight), value, *sum);
    }
}

/// Finds Q = H₀H₁…, with each Hₖ = I - v v†, such that Q† A Q is tridiagonal.
pub(super) struct Reduce<'a> {
    /// Stored column by column, with a norm near 1. Only its lower triangle counts.
    pub(super) matrix: &'a [Complex64],
    pub(super) reflectors: &'a mut [f64],
    pub(super) scratch: &'a mut [f64],
    pub(super) diagonal: &'a mut [f64],
    /// The last is zero.
    pub(super) subdiagonal: &'a mut [Complex64],
}

impl WithSimd for Reduce<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, reflectors, scratch, diagonal, subdiagonal } = self;
        let (dimension, lanes) = (diagonal.len(), S::F64_LANES);
        let (stride, len) = (column_len(dimension), 2 * dimension.next_multiple_of(lanes));
        // Each column is kept from the top of a block of rows, so the blocks on the diagonal are whole.
        let block = lanes.max(2);
        let start = |row: usize| 2 * (row / block * block);
        for (j, column) in reflectors.chunks_mut(stride).take(dimension).enumerate() {
            column[start(j)..len].fill(0.0);
            (start(j) / 2..j).for_each(|i| set::<S>(column, i, matrix[i * dimension + j].conj()));
            (j..dimension).for_each(|i| set::<S>(column, i, matrix[j * dimension + i]));
        }
        // The last reflection, A - v w† - w v†, is applied in the pass that multiplies by the next vector.
        scratch[..4 * stride].fill(0.0);
        let mut vectors = scratch.chunks_mut(stride).map(|vector| &mut vector[..len]);
        let [mut v, mut w, mut next, mut product] = [(); 4].map(|()| vectors.next().expect("there are four"));
        for k in 0..dimension {
            let (column, later) = reflectors[k * stride..].split_at_mut(stride);
            let (column, rest) = (&mut column[..len], start(k)..);
            add_multiple(simd, &mut column[rest.clone()], -get::<S>(w, k).conj(), &v[rest.clone()]);
            add_multiple(simd, &mut column[rest.clone()], -get::<S>(v, k).conj(), &w[rest.clone()]);
            diagonal[k] = get::<S>(column, k).re;
            (start(k) / 2..=k).for_each(|i| set::<S>(column, i, Complex64::ZERO));
            if k + 1 == dimension {
                subdiagonal[k] = Complex64::ZERO;
                break;
            }
            subdiagonal[k] = reflect(simd, &mut column[rest.clone()], k + 1 - start(k) / 2);
            next[rest.clone()].copy_from_slice(&column[rest.clone()]);
            product[rest.clone()].fill(0.0);

            let mut pass = RankTwoUpdate { v, w, next, product };
            let mut j = k + 1;
            while j < dimension {
                let columns = &mut later[(j - k - 1) * stride..];
                let rows = [start(j), start(j) + 2 * block].map(|at| at.min(len));
                j += if j % 2 == 0 && j + 1 < dimension && S::REGISTER_COUNT >= 32 {
                    pass.columns::<S, 2>(simd, columns, stride, j, rows)
                } else {
                    pass.columns::<S, 1>(simd, columns, stride, j, rows)
                };
            }
            let overlap = inner_product(simd, &next[rest.clone()], &product[rest.clone()]).re;
            add_multiple(simd, &mut product[rest.clone()], (-0.5 * overlap).into(), &next[rest]);
            (v, w, next, product) = (next, product, v, w);
        }
    }
}

/// Replaces x with the v that reflects it onto its first row, and gives what is left in that row.
#[inline(always)]
fn reflect<S: Simd>(simd: S, column: &mut [f64], first: usize) -> Complex64 {
    /// Beside a matrix of norm 1 this is nothing, and its square is still a normal number.
    const NEGLIGIBLE: f64 = 1e-100;
    let (norm, head) = (inner_product(simd, column, column).re.sqrt(), get::<S>(column, first));
    if norm < NEGLIGIBLE {
        column.fill(0.0);
        return Complex64::ZERO;
    }
    let size = head.norm_sqr().sqrt();
    let image = if size < NEGLIGIBLE * norm.sqrt() { Complex64::from(norm) } else { head * (norm / size) };
    set::<S>(column, first, head + image);
    let scale = (norm * (norm + size)).sqrt().recip();
    column.iter_mut().for_each(|value| *value *= scale);
    -image
}

/// Takes v w† + w v† from the matrix, and adds the result times `next` to `product`.
struct RankTwoUpdate<'a> {
    v: &'a [f64],
    w: &'a [f64],
    next: &'a [f64],
    product: &'a mut [f64],
}

impl RankTwoUpdate<'_> {
    /// `block` is where the diagonal block starts and ends in a column.
    #[inline(always)]
    fn columns<S: Simd, const WIDTH: usize>(
        &mut self,
        simd: S,
        matrix: &mut [f64],
        stride: usize,
        first: usize,
        block: [usize; 2],
    ) -> usize {
        let (zero, len) = (splat(simd, Complex64::ZERO), self.v.len());
        let (mut weights, mut mirrored) = ([[zero; 3]; WIDTH], [zero; WIDTH]);
        for (j, weights) in weights.iter_mut().enumerate() {
            let [v, w, next] = [self.v, self.w, self.next].map(
                #[inline(always)]
                |vector| get::<S>(vector, first + j),
            );
            *weights = [splat(simd, -w.conj()), splat(simd, -v.conj()), splat(simd, next)];
        }
        let (rows, inside) = (block[0]..len, (block[1] - block[0]) / (2 * S::F64_LANES));
        let (v, w, next) = (
            entries::<S>(&self.v[rows.clone()]),
            entries::<S>(&self.w[rows.clone()]),
            entries::<S>(&self.next[rows.clone()]),
        );
        let (product, matrix) = (entries_mut::<S>(&mut self.product[rows]), entries_mut::<S>(&mut matrix[block[0]..]));
        let stride = stride / (2 * S::F64_LANES);
        for (i, (((sum, &v), &w), &next)) in product.iter_mut().zip(v).zip(w).zip(next).enumerate() {
            for (j, [by_v, by_w, own]) in weights.iter().enumerate() {
                let entry = mul_add(simd, w, *by_w, mul_add(simd, v, *by_v, matrix[j * stride + i]));
                matrix[j * stride + i] = entry;
                *sum = mul_add(simd, entry, *own, *sum);
                // Below the diagonal block, an entry stands for its mirror image too.
                if i >= inside {
                    mirrored[j] = conj_mul_add(simd, entry, next, mirrored[j]);
                }
            }
        }
        for (j, mirrored) in mirrored.into_iter().enumerate() {
            set::<S>(self.product, first + j, get::<S>(self.product, first + j) + total(simd, mirrored));
        }
        WIDTH
    }
}

/// Sets `vectors` to Q diag(phases) `real_vectors`, a vector's worth of columns at a time.
pub(super) struct Restore<'a> {
    pub(super) reflectors: &'a [f64],
    pub(super) phases: &'a [Complex64],
    pub(super) real_vectors: &'a [f64],
    pub(super) scratch: &'a mut [f64],
    pub(super) vectors: &'a mut [Complex64],
}

impl WithSimd for Restore<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { reflectors, phases, real_vectors, scratch, vectors } = self;
        let (dimension, lanes, zero) = (phases.len(), S::F64_LANES, splat(simd, Complex64::ZERO));
        let (rows, stride) = (&mut scratch[..2 * lanes * dimension.next_multiple_of(lanes)], column_len(dimension));
        rows[2 * lanes * dimension..].fill(0.0);
        for (real, complex) in
            real_vectors[..vectors.len()].chunks(lanes * dimension).zip(vectors.chunks_mut(lanes * dimension))
        {
            for (i, (row, phase)) in rows.chunks_exact_mut(2 * lanes).zip(phases).enumerate() {
                for lane in 0..lanes {
                    let value = phase * real.get(lane * dimension + i).copied().unwrap_or(0.0);
                    (row[lane], row[lanes + lane]) = (value.re, value.im);
                }
            }
            // Each pass applies one reflection, and finds the overlaps for the next.
            let (entries, mut overlap) = (entries_mut::<S>(rows), zero);
            for k in (0..dimension).rev() {
                let (applied, next) =
                    (&reflectors[k * stride..][..stride], &reflectors[k.saturating_sub(1) * stride..][..stride]);
                let (weight, mut sums) = ([simd.neg_f64s(overlap[0]), simd.neg_f64s(overlap[1])], [zero; 2]);
                // Both vectors are zero from the top of this block to where they begin.
                let top = k / lanes * lanes;
                let vectors = applied[2 * top..].chunks_exact(2 * lanes).zip(next[2 * top..].chunks_exact(2 * lanes));
                for (block, (applied, next)) in entries[top..].chunks_exact_mut(lanes).zip(vectors) {
                    for (i, row) in block.iter_mut().enumerate() {
                        *row = mul_add(simd, splat(simd, get::<S>(applied, i)), weight, *row);
                        sums[i % 2] = conj_mul_add(simd, splat(simd, get::<S>(next, i)), *row, sums[i % 2]);
                    }
                }
                overlap = [simd.add_f64s(sums[0][0], sums[1][0]), simd.add_f64s(sums[0][1], sums[1][1])];
            }
            for (lane, column) in complex.chunks_mut(dimension).enumerate() {
                for (value, row) in column.iter_mut().zip(rows.chunks_exact(2 * lanes)) {
                    *value = Complex64::new(row[lane], row[lanes + lane]);
                }
            }
        }
    }
}

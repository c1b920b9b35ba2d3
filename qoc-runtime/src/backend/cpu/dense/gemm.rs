//! Complex matrix products from three real ones, where the usual way takes four.
//!
//! With P = Ar Br, Q = Ai Bi and S = (Ar + Ai)(Br + Bi), the product is P - Q + i (S - P - Q). Its
//! error is as small as the usual one's beside the factors' norms, though not entry by entry.
#![allow(unsafe_code)]

use std::ops::Range;

use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use crate::backend::cpu::simd::{MAX_LANES, prefetch};
use crate::backend::expm::ProductMode;

/// The rows and columns of the block of the left factor that is kept in the second-level cache. The second shape is for
/// real products that are taken one at a time, where the right factor's sums must stay in the first-level cache too.
const BLOCK_SHAPES: [[usize; 2]; 2] = [[64, 256], [128, 128]];

/// The widest tile.
const MAX_TILE_WIDTH: usize = 6;

/// A product that is at least this large in every direction is taken one real product at a time, with 16 registers and
/// with 32.
const WORTH_SEPARATING: [usize; 2] = [24, 96];

/// Matrices with more rows than this are too far from the core for a tile to wait for them.
const WORTH_PREFETCHING: usize = 256;

/// A matrix, or its adjoint.
#[derive(Clone, Copy)]
pub(super) struct MatrixView<'a> {
    numbers: &'a [f64],
    shape: [usize; 2],
    /// How far it is to the next row and the next column.
    strides: [usize; 2],
    is_conjugated: bool,
}

impl<'a> MatrixView<'a> {
    /// One or more columns, end to end.
    #[inline]
    pub(super) fn new(values: &'a [Complex64], shape: [usize; 2]) -> Self {
        Self { numbers: bytemuck::cast_slice(values), shape, strides: [2, 2 * shape[0]], is_conjugated: false }
    }

    #[inline]
    pub(super) fn adjoint(self) -> Self {
        let ([rows, columns], [down, across]) = (self.shape, self.strides);
        Self { shape: [columns, rows], strides: [across, down], is_conjugated: !self.is_conjugated, ..self }
    }

    /// All but the first so many rows.
    pub(super) fn below(self, top: usize) -> Self {
        Self { numbers: &self.numbers[top * self.strides[0]..], shape: [self.shape[0] - top, self.shape[1]], ..self }
    }

    pub(super) fn get(self, row: usize, column: usize) -> Complex64 {
        let at = row * self.strides[0] + column * self.strides[1];
        Complex64::new(self.numbers[at], if self.is_conjugated { -self.numbers[at + 1] } else { self.numbers[at + 1] })
    }

    pub(super) fn rows(self) -> usize {
        self.shape[0]
    }

    /// Starts to fetch a block, which may reach past the edges.
    #[inline(always)]
    fn prefetch(self, [top, left]: [usize; 2], [rows, columns]: [usize; 2]) {
        let [down, across] = self.strides;
        let (shape, stride) = if down == 2 { ([2 * rows, columns], across) } else { ([2 * columns + 4, rows], down) };
        prefetch(self.numbers, top * down + left * across, shape, stride);
    }
}

/// The instructions to use, and the room to pack a left factor in.
pub(super) struct Gemm<'a> {
    arch: Arch,
    packed: &'a mut [f64],
}

impl<'a> Gemm<'a> {
    /// The `f64`s of scratch for a left factor of this shape.
    pub(super) fn scratch_len([rows, depth]: [usize; 2]) -> usize {
        let [together, separately] = BLOCK_SHAPES.map(|[block_rows, block_depth]| {
            3 * (rows.min(block_rows).next_multiple_of(MAX_LANES) + MAX_TILE_WIDTH) * depth.min(block_depth)
        });
        together.max(separately) + MAX_LANES
    }

    pub(super) fn new(arch: Arch, packed: &'a mut [f64]) -> Self {
        Self { arch, packed }
    }

    /// `product` is stored column by column.
    #[inline]
    pub(super) fn multiply(
        &mut self,
        product: &mut [Complex64],
        mode: ProductMode,
        left: MatrixView<'_>,
        right: MatrixView<'_>,
    ) {
        self.multiply_below(0, product, mode, left, right);
    }

    /// The same, where each column of `product` starts with so many rows that are left alone.
    #[inline]
    pub(super) fn multiply_below(
        &mut self,
        top: usize,
        product: &mut [Complex64],
        mode: ProductMode,
        left: MatrixView<'_>,
        right: MatrixView<'_>,
    ) {
        let stride = top + left.shape[0];
        assert!(left.shape[1] == right.shape[0] && product.len() == stride * right.shape[1]);
        self.arch.dispatch(Multiply { product: &mut product[top..], stride, mode, left, right, packed: self.packed });
    }
}

struct Multiply<'a> {
    product: &'a mut [Complex64],
    /// How far it is to the product's next column.
    stride: usize,
    mode: ProductMode,
    left: MatrixView<'a>,
    right: MatrixView<'a>,
    packed: &'a mut [f64],
}

impl WithSimd for Multiply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let shortest_side = self.left.shape[0].min(self.left.shape[1]).min(self.right.shape[1]);
        let has_32_registers = S::REGISTER_COUNT >= 32;
        // A tile's sums and one column of the left factor must fit in the registers.
        match (has_32_registers, shortest_side >= WORTH_SEPARATING[usize::from(has_32_registers)]) {
            (true, true) => self.run::<S, 4, 6, true>(simd),
            (true, false) => self.run::<S, 2, 4, false>(simd),
            (false, true) => self.run::<S, 2, 6, true>(simd),
            (false, false) => self.run::<S, 1, 3, false>(simd),
        }
    }
}

/// Some columns of the right factor, from some row on.
struct RightColumns<'a, const WIDTH: usize> {
    numbers: &'a [f64],
    starts: [usize; WIDTH],
    down: usize,
}

impl Multiply<'_> {
    /// With `SEPARATELY`, each tile's three real products come one after another. The tile can then be larger, and needs
    /// fewer loads for each multiply-add.
    #[inline(always)]
    fn run<S: Simd, const VECTORS: usize, const WIDTH: usize, const SEPARATELY: bool>(self, simd: S) {
        let Self { product, stride, mode, left, right, packed } = self;
        let ([rows, depth], columns, lanes) = (left.shape, right.shape[1], S::F64_LANES);
        // A conj(B) = conj(conj(A) B), so the right factor is always read as it is.
        let signs =
            [left.is_conjugated != right.is_conjugated, right.is_conjugated].map(|is| if is { -1.0 } else { 1.0 });
        let [block_rows, block_depth] = BLOCK_SHAPES[usize::from(SEPARATELY)];
        let (block_depth, height) = (depth.min(block_depth), VECTORS * lanes);
        let (of_right, packed) = packed.split_at_mut((3 * MAX_TILE_WIDTH * block_depth).next_multiple_of(MAX_LANES));
        let (copied, right_sums) = of_right.split_at_mut(2 * MAX_TILE_WIDTH * block_depth);
        for first in (0..depth).step_by(block_depth) {
            let inner = first..depth.min(first + block_depth);
            let adds = first > 0 || mode == ProductMode::Add;
            for top in (0..rows).step_by(block_rows) {
                let (bottom, strip_len) = (rows.min(top + block_rows), 3 * inner.len());
                let packed = S::as_mut_simd_f64s(packed).0;
                for (strip, row) in (top..bottom).step_by(lanes).enumerate() {
                    pack::<S, SEPARATELY>(
                        simd,
                        left,
                        row..bottom.min(row + lanes),
                        inner.clone(),
                        signs[0],
                        &mut packed[strip * strip_len..][..strip_len],
                    );
                }
                for column in (0..if mode == ProductMode::Lower { bottom } else { columns }).step_by(WIDTH) {
                    let source = RightColumns::<WIDTH>::new(right, inner.clone(), column, copied);
                    if SEPARATELY {
                        source.add_parts(inner.len(), right_sums);
                    }
                    let mut row = if mode == ProductMode::Lower { top.max(column / lanes * lanes) } else { top };
                    while row < bottom {
                        let strips = &packed[(row - top) / lanes * strip_len..];
                        let product = &mut product[column * stride..];
                        if SEPARATELY && rows.max(depth) > WORTH_PREFETCHING {
                            // Each tile fetches its own place, and a share of the right factor's next columns.
                            prefetch(bytemuck::cast_slice(product), 2 * row, [2 * height, WIDTH], 2 * stride);
                            let share = block_depth.div_ceil((bottom - top).div_ceil(height));
                            right.prefetch([first + (row - top) / height * share, column + WIDTH], [share, WIDTH]);
                        }
                        let tile = Tile { product, stride, rows, row, adds, sign: signs[1] };
                        if SEPARATELY && bottom - row > height - lanes {
                            tile.store(
                                simd,
                                source.times_separately::<S, VECTORS>(simd, strips, right_sums, inner.len()),
                            );
                            row += height;
                        } else if SEPARATELY && VECTORS > 2 && bottom - row > lanes {
                            tile.store(simd, source.times_separately::<S, 2>(simd, strips, right_sums, inner.len()));
                            row += 2 * lanes;
                        } else if SEPARATELY {
                            tile.store(simd, source.times_separately::<S, 1>(simd, strips, right_sums, inner.len()));
                            row += lanes;
                        } else if VECTORS > 1 && bottom - row > lanes {
                            tile.store(simd, source.times::<S, VECTORS>(simd, strips, inner.len()));
                            row += height;
                        } else {
                            tile.store(simd, source.times::<S, 1>(simd, strips, inner.len()));
                            row += lanes;
                        }
                    }
                }
            }
        }
    }
}

/// Gives each column of up to a vector of rows as three vectors: real, imaginary and their sum. With
/// `SEPARATELY` all of the real ones come first, and so on. Otherwise each column's three are together.
///
/// The rows are in the order that shuffling leaves them in, which [`Tile::store`] shuffles back.
#[inline(always)]
fn pack<S: Simd, const SEPARATELY: bool>(
    simd: S,
    matrix: MatrixView<'_>,
    rows: Range<usize>,
    columns: Range<usize>,
    sign: f64,
    strip: &mut [S::f64s],
) {
    let (MatrixView { numbers, strides: [down, across], .. }, lanes) = (matrix, S::F64_LANES);
    let (sign, mut start) = (simd.splat_f64s(sign), rows.start * down + columns.start * across);
    let mut gathered = [simd.splat_f64s(0.0); 2];
    for k in 0..columns.len() {
        let pairs = if down > 2 {
            let pairs = bytemuck::cast_slice_mut::<_, [f64; 2]>(&mut gathered).iter_mut().enumerate();
            for (lane, pair) in pairs {
                // Rows past the edge repeat the last, and are never stored.
                pair.copy_from_slice(&numbers[start + lane.min(rows.len() - 1) * down..][..2]);
            }
            gathered
        } else if let Some(whole) = numbers.get(start..start + 2 * lanes) {
            // They may also be the next column's.
            S::as_simd_f64s(whole).0.try_into().expect("there are two vectors")
        } else {
            let (first, second) = numbers[start..].split_at(lanes.min(numbers.len() - start));
            [simd.partial_load_f64s(first), simd.partial_load_f64s(second)]
        };
        let [re, im] = simd.deinterleave_shfl_f64s(pairs);
        let im = simd.mul_f64s(sign, im);
        for (part, vector) in [re, im, simd.add_f64s(re, im)].into_iter().enumerate() {
            strip[if SEPARATELY { part * columns.len() + k } else { 3 * k + part }] = vector;
        }
        start += across;
    }
}

impl<'a, const WIDTH: usize> RightColumns<'a, WIDTH> {
    /// Past the matrix's edge it repeats the last column.
    #[inline(always)]
    fn new(matrix: MatrixView<'a>, rows: Range<usize>, first: usize, copied: &'a mut [f64]) -> Self {
        /// Rows that are further apart than this evict one another from the cache.
        const FAR: usize = 128;
        let MatrixView { numbers, shape, strides: [down, across], .. } = matrix;
        let starts = std::array::from_fn(|k| rows.start * down + (first + k).min(shape[1] - 1) * across);
        if down < FAR {
            return Self { numbers, starts, down };
        }
        for (row, copy) in copied[..2 * WIDTH * rows.len()].chunks_exact_mut(2 * WIDTH).enumerate() {
            for (pair, start) in copy.chunks_exact_mut(2).zip(starts) {
                pair.copy_from_slice(&numbers[start + row * down..][..2]);
            }
        }
        Self { numbers: copied, starts: std::array::from_fn(|k| 2 * k), down: 2 * WIDTH }
    }

    /// P, Q and S for each vector of rows in each column. `depth` is the number of rows that this was made for.
    #[inline(always)]
    fn times<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        strips: &[S::f64s],
        depth: usize,
    ) -> [[[S::f64s; VECTORS]; 3]; WIDTH] {
        let Self { numbers, starts, down } = *self;
        self.assert_depth(depth);
        let (all, mut strips) = (strips.as_chunks::<3>().0, [&[][..]; VECTORS]);
        for (k, strip) in strips.iter_mut().enumerate() {
            *strip = &all[depth * k..][..depth];
        }
        let mut sums = [[[simd.splat_f64s(0.0); VECTORS]; 3]; WIDTH];
        for row in 0..depth {
            for column in 0..WIDTH {
                let at = starts[column] + row * down;
                // SAFETY: the last row of the last column is in bounds, as asserted above.
                let (re, im) = unsafe { (*numbers.get_unchecked(at), *numbers.get_unchecked(at + 1)) };
                let (re, im) = (simd.splat_f64s(re), simd.splat_f64s(im));
                for (part, factor) in [re, im, simd.add_f64s(re, im)].into_iter().enumerate() {
                    for (sum, strip) in sums[column][part].iter_mut().zip(strips) {
                        *sum = simd.mul_add_e_f64s(strip[row][part], factor, *sum);
                    }
                }
            }
        }
        sums
    }

    /// Asserts that so many rows of every column are in bounds.
    #[inline(always)]
    fn assert_depth(&self, depth: usize) {
        assert!(self.starts[WIDTH - 1] + (depth - 1) * self.down + 1 < self.numbers.len() && self.starts.is_sorted());
    }

    /// Sets `sums` to the real plus the imaginary part of each entry, row by row.
    #[inline(always)]
    fn add_parts(&self, depth: usize, sums: &mut [f64]) {
        self.assert_depth(depth);
        for (row, sums) in sums.as_chunks_mut::<WIDTH>().0[..depth].iter_mut().enumerate() {
            for (sum, start) in sums.iter_mut().zip(self.starts) {
                let at = start + row * self.down;
                // SAFETY: the last row of the last column is in bounds, as asserted above.
                *sum = unsafe { self.numbers.get_unchecked(at) + self.numbers.get_unchecked(at + 1) };
            }
        }
    }

    /// The same as [`times`](Self::times), for strips that were packed separately.
    #[inline(always)]
    fn times_separately<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        strips: &[S::f64s],
        right_sums: &[f64],
        depth: usize,
    ) -> [[[S::f64s; VECTORS]; 3]; WIDTH] {
        self.assert_depth(depth);
        let right_sums = &right_sums.as_chunks::<WIDTH>().0[..depth];
        let mut products = [[[simd.splat_f64s(0.0); VECTORS]; 3]; WIDTH];
        for part in 0..3 {
            let mut left = [&strips[..depth]; VECTORS];
            for (k, left) in left.iter_mut().enumerate() {
                *left = &strips[(3 * k + part) * depth..][..depth];
            }
            let sums = if part == 2 {
                real_product::<S, VECTORS, WIDTH>(
                    simd,
                    left,
                    #[inline(always)]
                    |row, column| right_sums[row][column],
                )
            } else {
                // SAFETY: the last row of the last column is in bounds, as asserted above.
                real_product(
                    simd,
                    left,
                    #[inline(always)]
                    |row, column| unsafe { *self.numbers.get_unchecked(self.starts[column] + part + row * self.down) },
                )
            };
            for (product, sums) in products.iter_mut().zip(sums) {
                product[part] = sums;
            }
        }
        products
    }
}

/// Some vectors of rows of a real matrix times some columns of another, whose entries `right` gives by row and column.
#[inline(always)]
fn real_product<S: Simd, const VECTORS: usize, const WIDTH: usize>(
    simd: S,
    left: [&[S::f64s]; VECTORS],
    right: impl Fn(usize, usize) -> f64,
) -> [[S::f64s; VECTORS]; WIDTH] {
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; WIDTH];
    for row in 0..left[0].len() {
        for (column, sums) in sums.iter_mut().enumerate() {
            let factor = simd.splat_f64s(right(row, column));
            for (sum, left) in sums.iter_mut().zip(left) {
                *sum = simd.mul_add_e_f64s(left[row], factor, *sum);
            }
        }
    }
    sums
}

/// Where some sums go.
struct Tile<'a> {
    /// From the tile's first column on.
    product: &'a mut [Complex64],
    stride: usize,
    rows: usize,
    row: usize,
    adds: bool,
    /// That of the imaginary parts.
    sign: f64,
}

impl Tile<'_> {
    #[inline(always)]
    fn store<S: Simd, const VECTORS: usize, const WIDTH: usize>(self, simd: S, sums: [[[S::f64s; VECTORS]; 3]; WIDTH]) {
        let Self { product, stride, rows, row, adds, sign } = self;
        let mut tile = [[[simd.splat_f64s(0.0); 2]; VECTORS]; WIDTH];
        for (pairs, [p, q, s]) in tile.iter_mut().zip(&sums) {
            for k in 0..VECTORS {
                let im = simd.mul_f64s(simd.splat_f64s(sign), simd.sub_f64s(s[k], simd.add_f64s(p[k], q[k])));
                pairs[k] = simd.interleave_shfl_f64s([simd.sub_f64s(p[k], q[k]), im]);
            }
        }
        for (column, pairs) in tile.iter().enumerate() {
            let Some(places) = product.get_mut(column * stride + row..column * stride + rows) else { return };
            if let Some(whole) = places.get_mut(..VECTORS * S::F64_LANES) {
                let places = S::as_mut_simd_f64s(bytemuck::cast_slice_mut(whole)).0;
                for (place, &vector) in places.iter_mut().zip(pairs.as_flattened()) {
                    *place = if adds { simd.add_f64s(*place, vector) } else { vector };
                }
            } else {
                let values: &[Complex64] = bytemuck::cast_slice(pairs.as_flattened());
                for (place, value) in places.iter_mut().zip(values) {
                    *place = if adds { *place + value } else { *value };
                }
            }
        }
    }
}

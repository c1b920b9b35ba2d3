//! What a pass does to one tile. Each row of a tile is a vector of real parts and a vector of imaginary parts.

use num_complex::Complex64;
use pulp::Simd;

use super::passes::{Placement, TilePass, TileStep};
use crate::backend::circuit::{Component, MAX_COMPONENT_SIZE, PlacedBlock};
use crate::backend::cpu::complex_vector::{ComplexVector, add, conj_mul_add, mul, mul_add, pack, splat, total, unpack};
use crate::backend::cpu::simd::MAX_LANES;
use crate::operator::{ONE, ZERO};

type Rows<'a, S> = &'a mut [ComplexVector<S>];

/// One tile of a state. Going back it has the costate's tile too, and the entries are those of the gates' adjoints.
pub(super) struct StateTile<'a, S: Simd> {
    pub(super) simd: S,
    pub(super) state: Rows<'a, S>,
    pub(super) costate: Option<Rows<'a, S>>,
    /// For each lane that is used, the row of the whole state at which its part of the tile starts.
    pub(super) origins: &'a [usize],
}

impl<S: Simd> StateTile<'_, S> {
    /// Applies a pass. Going back, it adds the entries of Σ λ ψ† to `sums`, in the places of the matrices' `entries`.
    #[inline(always)]
    pub(super) fn apply(&mut self, pass: &TilePass, entries: &[Complex64], sums: &mut [Complex64]) {
        let indices =
            |Placement { rows, bases }: &Placement| [&pass.indices[rows.clone()], &pass.indices[bases.clone()]];
        for step in &pass.steps {
            match step {
                TileStep::Matrices { block, placement } => {
                    let PlacedBlock { block, first_entry, .. } = &pass.blocks[*block];
                    let mut first = *first_entry;
                    for component in &block.components {
                        let own = first..first + component.entry_count();
                        first = own.end;
                        self.component(component, indices(placement), &entries[own.clone()], sums.get_mut(own));
                    }
                }
                TileStep::Table { first_entry, .. } => {
                    self.table(&entries[*first_entry..], sums.get_mut(*first_entry..).unwrap_or_default());
                }
                TileStep::LaneTable { blocks, placement, offsets } => {
                    let (blocks, offsets) = (&pass.blocks[blocks.clone()], &pass.indices[offsets.clone()]);
                    self.lane_table(blocks, indices(placement), offsets, entries, sums);
                }
            }
        }
    }

    #[inline(always)]
    fn component(
        &mut self,
        component: &Component,
        [block_rows, bases]: [&[u8]; 2],
        matrix: &[Complex64],
        sums: Option<&mut [Complex64]>,
    ) {
        let (simd, size) = (self.simd, component.rows.len());
        let mut rows = [0; MAX_COMPONENT_SIZE];
        for (row, &index) in rows.iter_mut().zip(&component.rows) {
            *row = block_rows[index].into();
        }
        let rows = &rows[..size];
        for tile in [Some(&mut *self.state), self.costate.as_deref_mut()].into_iter().flatten() {
            match *matrix {
                [a, b, c, d] if a.im == 0.0 && d.im == 0.0 && b.re == 0.0 && c.re == 0.0 => {
                    rotate::<S, true>(simd, tile, [rows[0], rows[1]], bases, [a.re, b.im, c.im, d.re]);
                }
                [a, b, c, d] if a.im == 0.0 && d.im == 0.0 && b.im == 0.0 && c.im == 0.0 => {
                    rotate::<S, false>(simd, tile, [rows[0], rows[1]], bases, [a.re, b.re, c.re, d.re]);
                }
                _ => match size {
                    1 => multiply::<S, 1>(simd, tile, rows, bases, matrix),
                    2 => multiply::<S, 2>(simd, tile, rows, bases, matrix),
                    3 => multiply::<S, 3>(simd, tile, rows, bases, matrix),
                    4 => multiply::<S, 4>(simd, tile, rows, bases, matrix),
                    _ => multiply_large(simd, tile, rows, bases, matrix),
                },
            }
        }
        let (Some(costate), Some(sums)) = (&self.costate, sums) else { return };
        // Two entries are taken at a time, so that there are enough sums to hide their latency.
        for pair in component.needed.chunks(2) {
            let ([i, j], [k, l]) = (pair[0], pair[pair.len() - 1]);
            let found = overlaps(simd, [self.state, costate], [[rows[j], rows[i]], [rows[l], rows[k]]], bases);
            for (&[i, j], vector) in pair.iter().zip(found) {
                sums[j * size + i] += total(simd, vector);
            }
        }
    }

    #[inline(always)]
    fn table(&mut self, table: &[Complex64], sums: &mut [Complex64]) {
        let simd = self.simd;
        let Some(costate) = &mut self.costate else {
            for (psi, &factor) in self.state.iter_mut().zip(table) {
                *psi = mul(simd, splat(simd, factor), *psi);
            }
            return;
        };
        for (((psi, lambda), &factor), sum) in self.state.iter_mut().zip(&mut **costate).zip(table).zip(sums) {
            *psi = mul(simd, splat(simd, factor), *psi);
            *lambda = mul(simd, splat(simd, factor), *lambda);
            *sum += total(simd, conj_mul_add(simd, *psi, *lambda, splat(simd, ZERO)));
        }
    }

    #[inline(always)]
    fn lane_table(
        &mut self,
        blocks: &[PlacedBlock],
        [rows, bases]: [&[u8]; 2],
        offsets: &[u8],
        entries: &[Complex64],
        sums: &mut [Complex64],
    ) {
        let simd = self.simd;
        for (index, row) in widened(rows).enumerate() {
            let mut lanes = [ONE; MAX_LANES];
            for (placed, offsets) in blocks.iter().zip(offsets.chunks_exact(rows.len())) {
                for (factor, &origin) in lanes.iter_mut().zip(self.origins) {
                    *factor *=
                        entries[placed.first_entry + placed.block.support.index(origin) + usize::from(offsets[index])];
                }
            }
            let factor = pack(simd, &lanes);
            let Some(costate) = &mut self.costate else {
                for base in widened(bases) {
                    self.state[base + row] = mul(simd, factor, self.state[base + row]);
                }
                continue;
            };
            let mut sum = splat(simd, ZERO);
            for base in widened(bases) {
                let (psi, lambda) = (mul(simd, factor, self.state[base + row]), mul(simd, factor, costate[base + row]));
                self.state[base + row] = psi;
                costate[base + row] = lambda;
                sum = add(simd, sum, conj_mul_add(simd, psi, lambda, splat(simd, ZERO)));
            }
            unpack(simd, sum, &mut lanes);
            for (placed, offsets) in blocks.iter().zip(offsets.chunks_exact(rows.len())) {
                for (sum, &origin) in lanes.iter().zip(self.origins) {
                    sums[placed.first_entry + placed.block.support.index(origin) + usize::from(offsets[index])] += sum;
                }
            }
        }
    }
}

/// A 2 × 2 matrix with a real diagonal, as for a rotation about X or Y, which takes half of the usual work.
///
/// The other two entries are real too, or with `IS_IMAGINARY` they are i times the numbers that are given.
#[inline(always)]
fn rotate<S: Simd, const IS_IMAGINARY: bool>(
    simd: S,
    tile: Rows<'_, S>,
    rows: [usize; 2],
    bases: &[u8],
    matrix: [f64; 4],
) {
    let [a, b, c, d] = [
        simd.splat_f64s(matrix[0]),
        simd.splat_f64s(matrix[1]),
        simd.splat_f64s(matrix[2]),
        simd.splat_f64s(matrix[3]),
    ];
    for base in widened(bases) {
        let (x, y) = (tile[base + rows[0]], tile[base + rows[1]]);
        for (row, own, diagonal, other, coupling) in [(rows[0], x, a, y, c), (rows[1], y, d, x, b)] {
            let (re, im) = (simd.mul_f64s(diagonal, own[0]), simd.mul_f64s(diagonal, own[1]));
            tile[base + row] = if IS_IMAGINARY {
                [simd.negate_mul_add_e_f64s(coupling, other[1], re), simd.mul_add_e_f64s(coupling, other[0], im)]
            } else {
                [simd.mul_add_e_f64s(coupling, other[0], re), simd.mul_add_e_f64s(coupling, other[1], im)]
            };
        }
    }
}

#[inline(always)]
fn multiply<S: Simd, const N: usize>(simd: S, tile: Rows<'_, S>, rows: &[usize], bases: &[u8], matrix: &[Complex64]) {
    let rows: [usize; N] = rows.try_into().expect("there are N rows");
    let columns: [[Complex64; N]; N] = matrix.as_chunks().0.try_into().expect("there are N columns");
    for base in widened(bases) {
        let mut sums = [tile[base + rows[0]]; N];
        for i in 0..N {
            sums[i] = mul(simd, splat(simd, columns[0][i]), sums[i]);
        }
        for j in 1..N {
            let value = tile[base + rows[j]];
            for i in 0..N {
                sums[i] = mul_add(simd, splat(simd, columns[j][i]), value, sums[i]);
            }
        }
        for i in 0..N {
            tile[base + rows[i]] = sums[i];
        }
    }
}

#[inline(always)]
fn multiply_large<S: Simd>(simd: S, tile: Rows<'_, S>, rows: &[usize], bases: &[u8], matrix: &[Complex64]) {
    const HEIGHT: usize = 4;
    let size = rows.len();
    let mut values = [splat(simd, ZERO); MAX_COMPONENT_SIZE];
    for base in widened(bases) {
        for (value, row) in values.iter_mut().zip(rows) {
            *value = tile[base + row];
        }
        for top in (0..size).step_by(HEIGHT) {
            // The last strip may overlap the one before it.
            let top = top.min(size - HEIGHT);
            let mut sums = [splat(simd, ZERO); HEIGHT];
            for (column, &value) in matrix.chunks_exact(size).zip(&values) {
                for (sum, &entry) in sums.iter_mut().zip(&column[top..top + HEIGHT]) {
                    *sum = mul_add(simd, splat(simd, entry), value, *sum);
                }
            }
            for (row, sum) in rows[top..].iter().zip(sums) {
                tile[base + row] = sum;
            }
        }
    }
}

/// Σ ψ* λ in each lane, for two pairs of a row of the state and a row of the costate.
#[inline(always)]
fn overlaps<S: Simd>(
    simd: S,
    [state, costate]: [&[ComplexVector<S>]; 2],
    pairs: [[usize; 2]; 2],
    bases: &[u8],
) -> [ComplexVector<S>; 2] {
    // For each pair, the products with the real part of ψ and those with its imaginary part.
    let mut sums = [[splat(simd, ZERO); 2]; 2];
    for base in widened(bases) {
        for (sums, [of_state, of_costate]) in sums.iter_mut().zip(pairs) {
            let (psi, lambda) = (state[base + of_state], costate[base + of_costate]);
            for (sum, part) in sums.iter_mut().zip(psi) {
                *sum = [simd.mul_add_e_f64s(part, lambda[0], sum[0]), simd.mul_add_e_f64s(part, lambda[1], sum[1])];
            }
        }
    }
    let mut found = [splat(simd, ZERO); 2];
    for (found, [by_re, by_im]) in found.iter_mut().zip(sums) {
        *found = [simd.add_f64s(by_re[0], by_im[1]), simd.sub_f64s(by_re[1], by_im[0])];
    }
    found
}

#[inline(always)]
fn widened(indices: &[u8]) -> impl Iterator<Item = usize> {
    indices.iter().map(|&index| index.into())
}

//! Takes the eigenvectors of a large tridiagonal matrix back through its Householder reflections, by matrix products.
//!
//! With the vectors of some consecutive reflections as the columns of Y, their product is I + Y T Y† for a triangular T.
//! See Schreiber and Van Loan, SIAM J. Sci. Stat. Comput. 10 (1989).

use num_complex::Complex64;

use super::gemm::{Gemm, MatrixView};
use super::tridiagonal::copy_reflector;
use crate::backend::expm::ProductMode;

/// How many reflections are taken together.
const BLOCK: usize = 64;

/// Below this dimension the reflectors stay in the cache, and it is quicker to apply them one by one.
pub(super) const WORTH_BLOCKING: usize = 640;

/// Multiplies the square matrix `vectors` by the Q of a reduction that ran with so many lanes.
///
/// The scratch is a matrix of the same size, and the dimension must be at least four times [`BLOCK`].
pub(super) fn reflect_in_blocks(
    gemm: &mut Gemm<'_>,
    (reflectors, lanes): (&[f64], usize),
    vectors: &mut [Complex64],
    scratch: &mut [Complex64],
) {
    let dimension = vectors.len().isqrt();
    for first in (0..dimension - 1).step_by(BLOCK).rev() {
        let (width, height) = (BLOCK.min(dimension - 1 - first), dimension - first);
        let mut room = &mut *scratch;
        let [y, y_t, triangle, overlaps] = [height, height, width, dimension]
            .map(|len| room.split_off_mut(..len * width).expect("the matrix is larger than a few blocks"));
        for (k, vector) in (first..).zip(y.chunks_mut(height)) {
            copy_reflector(reflectors, lanes, [first, k], vector);
        }
        let y = MatrixView::new(y, [height, width]);
        gemm.multiply(triangle, ProductMode::Replace, y.adjoint(), y);
        gram_to_triangle(triangle, width);
        gemm.multiply(y_t, ProductMode::Replace, y, MatrixView::new(triangle, [width; 2]));

        let moved_rows = MatrixView::new(vectors, [dimension; 2]).below(first);
        gemm.multiply(overlaps, ProductMode::Replace, y.adjoint(), moved_rows);
        let (y_t, overlaps) = (MatrixView::new(y_t, [height, width]), MatrixView::new(overlaps, [width, dimension]));
        gemm.multiply_below(first, vectors, ProductMode::Add, y_t, overlaps);
    }
}

/// Replaces Y† Y with T. One more reflection, with the vector v, adds the column -T Y† v and the diagonal entry -1.
fn gram_to_triangle(matrix: &mut [Complex64], width: usize) {
    for j in 0..width {
        let (done, column) = matrix[..(j + 1) * width].split_at_mut(j * width);
        for (i, earlier) in done.chunks(width).enumerate() {
            let overlap = std::mem::take(&mut column[i]);
            column[..=i].iter_mut().zip(earlier).for_each(|(sum, entry)| *sum -= entry * overlap);
        }
        column[j..].fill(Complex64::ZERO);
        column[j] = -Complex64::ONE;
    }
}

#[cfg(test)]
mod tests {
    use super::super::tridiagonal::{Reduce, Restore, reflectors_len, scratch_len};
    use super::*;
    use crate::backend::cpu::buffer::AlignedBuffer;
    use crate::backend::cpu::simd::InstructionSet;
    use crate::fingerprint::Fingerprint;

    fn buffer(len: usize) -> AlignedBuffer<f64> {
        let mut buffer = AlignedBuffer::default();
        buffer.resize(len).unwrap();
        buffer
    }

    #[test]
    fn blocks_of_reflections_act_as_the_reflections_do_one_by_one() {
        let mut source = Fingerprint::default();
        // The last block is whole, has one reflection, or is ragged.
        for (dimension, set) in [257, 258, 299].into_iter().zip(InstructionSet::available().into_iter().cycle()) {
            let area = dimension * dimension;
            let mut matrix: Vec<_> = (0..area).map(|_| 0.01 * Complex64::new(source.noise(), source.noise())).collect();
            matrix.iter_mut().step_by(dimension + 1).for_each(|entry| entry.im = 0.0);
            // The first column needs no reflection.
            matrix[..dimension].fill(Complex64::ZERO);
            let (reflectors, scratch) = (&mut *buffer(reflectors_len(dimension)), &mut *buffer(scratch_len(dimension)));
            let (diagonal, subdiagonal) = (&mut vec![0.0; dimension], &mut vec![Complex64::ZERO; dimension]);
            set.arch.dispatch(Reduce { matrix: &matrix, reflectors, scratch, diagonal, subdiagonal });

            let real_vectors = &(0..area).map(|_| source.noise()).collect::<Vec<_>>();
            let (phases, mut expected) = (&vec![Complex64::I; dimension], matrix.clone());
            set.arch.dispatch(Restore { reflectors, phases, real_vectors, scratch, vectors: &mut expected });
            let mut found: Vec<_> = real_vectors.iter().map(|real| Complex64::I * real).collect();
            let mut packed = buffer(Gemm::scratch_len([dimension; 2]));
            reflect_in_blocks(&mut Gemm::new(set.arch, &mut packed), (reflectors, set.lanes), &mut found, &mut matrix);
            assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).norm() < 1e-13), "{} lanes", set.lanes);
        }
    }
}

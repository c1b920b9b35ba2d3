//! Dense products of complex matrices whose real and imaginary parts are stored apart.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

#[derive(Clone, Copy)]
pub(super) struct PlanarMatrix<'a> {
    planes: [MatRef<'a, f64>; 2],
    /// What each plane is multiplied by. A plane whose sign is zero is skipped.
    signs: [f64; 2],
}

impl<'a> PlanarMatrix<'a> {
    /// The first so many rows of columns that are `stride` apart.
    pub(super) fn new(planes: [&'a [f64]; 2], rows: usize, stride: usize) -> Self {
        let view =
            |plane: &'a [f64]| MatRef::from_column_major_slice(plane, stride, plane.len() / stride).subrows(0, rows);
        // The search most often ends at once. A whole plane takes little time beside the product that it saves.
        let signs = planes.map(|plane| if plane.iter().all(|&value| value == 0.0) { 0.0 } else { 1.0 });
        Self { planes: planes.map(view), signs }
    }

    pub(super) fn columns(self, columns: &Range<usize>) -> Self {
        Self { planes: self.planes.map(|plane| plane.subcols(columns.start, columns.len())), ..self }
    }

    pub(super) fn transpose(self) -> Self {
        Self { planes: self.planes.map(MatRef::transpose), ..self }
    }

    pub(super) fn conj(self) -> Self {
        Self { signs: [self.signs[0], -self.signs[1]], ..self }
    }

    /// Adds `self * right` to columns that are `stride` apart. If only one plane is given, it takes the real parts.
    pub(super) fn add_product(self, right: Self, sums: &mut [&mut [f64]], stride: usize) {
        let (rows, columns) = (self.planes[0].nrows(), right.planes[0].ncols());
        for (a, b) in [(0, 0), (1, 1), (0, 1), (1, 0)].into_iter().take(2 * sums.len()) {
            let sign = self.signs[a] * right.signs[b] * if a + b == 2 { -1.0 } else { 1.0 };
            if sign != 0.0 {
                let sum = MatMut::from_column_major_slice_mut(&mut sums[a ^ b][..stride * columns], stride, columns);
                matmul(sum.subrows_mut(0, rows), Accum::Add, self.planes[a], right.planes[b], sign, Par::Seq);
            }
        }
    }

    /// Sets two planes to `self * right`, with no padding.
    pub(super) fn product(self, right: Self, room: &mut [f64]) -> [&mut [f64]; 2] {
        let rows = self.planes[0].nrows();
        let len = rows * right.planes[0].ncols();
        room[..2 * len].fill(0.0);
        let mut planes: [_; 2] = room[..2 * len].split_at_mut(len).into();
        self.add_product(right, &mut planes, rows);
        planes
    }
}

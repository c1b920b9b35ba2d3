//! Products and inverses by cuBLAS, which stores matrices column by column as we do.

use std::ffi::c_int;
use std::sync::Arc;

use num_complex::Complex64;

use super::libraries::BlasNumber;
use super::memory::{DeviceBuffer, DeviceNumbers};
use super::stream::Stream;
use crate::error::Result;

/// What cuBLAS needs on the device beside a matrix and its inverse.
pub(crate) struct Inversion {
    addresses: DeviceBuffer<u64>,
    /// The status of the factorisation and of the inversion, followed by the pivots.
    integers: DeviceBuffer<i32>,
}

impl Inversion {
    pub(crate) fn new(stream: &Arc<Stream>) -> Self {
        Self { addresses: DeviceBuffer::empty(stream), integers: DeviceBuffer::empty(stream) }
    }

    pub(crate) fn reserve(&mut self, size: usize) -> Result<()> {
        self.addresses.reserve(2)?;
        self.integers.reserve(2 + size)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.addresses.bytes() + self.integers.bytes()
    }
}

/// Converts a count for cuBLAS. It fits, since a dimension is at most 2²⁸, and so is a panel's number of fibres.
fn int(count: usize) -> c_int {
    c_int::try_from(count).expect("cuBLAS can count this far")
}

/// A factor of a batch of products. It is one matrix for each product, end to end, or else one for them all.
#[derive(Clone, Copy)]
pub(crate) struct BlasFactor<'a> {
    pub(crate) numbers: DeviceNumbers<'a>,
    pub(crate) is_adjoint: bool,
}

impl<'a> BlasFactor<'a> {
    pub(crate) fn plain(numbers: DeviceNumbers<'a>) -> Self {
        Self { numbers, is_adjoint: false }
    }

    pub(crate) fn adjoint(numbers: DeviceNumbers<'a>) -> Self {
        Self { numbers, is_adjoint: true }
    }

    /// What cuBLAS needs to read so many matrices of a shape: an operation, and the strides of columns and of matrices.
    fn layout(self, [rows, columns]: [usize; 2], count: usize) -> (c_int, c_int, i64) {
        const PLAIN: c_int = 0;
        const ADJOINT: c_int = 2;
        let stride = if self.numbers.len() == rows * columns { 0 } else { rows * columns };
        assert_eq!(self.numbers.len(), rows * columns + (count - 1) * stride);
        let (operation, leading) = if self.is_adjoint { (ADJOINT, columns) } else { (PLAIN, rows) };
        (operation, int(leading), stride as i64)
    }
}

impl Stream {
    /// Sets each of a batch of products to `weight left right + kept product`.
    ///
    /// The left factor is `rows` by `depth`, and the right one is `depth` by `columns`. The products must overlap neither
    /// factor, and are not read if `kept` is zero.
    pub(crate) fn multiply(
        &self,
        [rows, depth, columns]: [usize; 3],
        (kept, products): (f64, DeviceNumbers<'_>),
        weight: Complex64,
        [left, right]: [BlasFactor<'_>; 2],
    ) {
        let count = products.len() / (rows * columns);
        let (on_a, lda, a_stride) = left.layout([rows, depth], count);
        let (on_b, ldb, b_stride) = right.layout([depth, columns], count);
        let (_, ldc, c_stride) = BlasFactor::plain(products).layout([rows, columns], count);
        let [m, n, k, count] = [rows, columns, depth, count].map(int);
        let [a, b, c] = [left.numbers, right.numbers, products].map(DeviceNumbers::address);
        let [alpha, beta] = [weight, kept.into()].map(BlasNumber);
        // SAFETY: the shapes are checked above, and the scalars are read before it returns.
        self.queue_blas(|library, handle| unsafe {
            let multiply = library.cublasZgemmStridedBatched;
            multiply(
                handle, on_a, on_b, m, n, k, &alpha, a, lda, a_stride, b, ldb, b_stride, &beta, c, ldc, c_stride, count,
            )
        });
    }

    /// Inverts a matrix, and overwrites the original. It raises the flag if the matrix is singular, or if an entry of
    /// the inverse is not under the limit.
    pub(crate) fn invert(
        &self,
        [inverse, matrix]: [DeviceNumbers<'_>; 2],
        (flag, limit): (DeviceNumbers<'_>, f64),
        Inversion { addresses, integers }: &Inversion,
    ) {
        assert_eq!(inverse.len(), matrix.len());
        let size = matrix.len().isqrt();
        let (addresses, failures) = (addresses.all().slice(0..2), integers.all().slice(0..2));
        let (n, pivots) = (int(size), integers.all().slice(2..2 + size).address());
        let [from, to] = [0, 1].map(|k| addresses.skip(k).address());
        let [factoring, inverting] = [0, 1].map(|k| failures.skip(k).address());
        self.list_addresses(addresses, [matrix, inverse]);
        // SAFETY: a batch of one, whose address, pivots and status are all on the device.
        self.queue_blas(|library, handle| unsafe {
            (library.cublasZgetrfBatched)(handle, n, from, n, pivots, factoring, 1)
        });
        // SAFETY: as above, and the inverse is a matrix of its own.
        self.queue_blas(|library, handle| unsafe {
            (library.cublasZgetriBatched)(handle, n, from, n, pivots, to, n, inverting, 1)
        });
        self.check_inverse(flag, inverse, failures, limit);
    }
}

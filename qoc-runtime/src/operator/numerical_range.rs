//! Bounds on a matrix's numerical range: the set of ⟨x, M x⟩ over all unit vectors x.
//!
//! It holds the spectrum. Unlike the spectrum, it also bounds polynomials of a matrix that is not normal, and the range of
//! a sum lies within the sum of the ranges. See Horn and Johnson, "Topics in Matrix Analysis" (1991), chapter 1.

use std::f64::consts::TAU;
use std::iter::Sum;
use std::ops::Add;

use num_complex::Complex64;

use super::matrix::{Matrix, ZERO};

/// All points within `radius` of a rectangle whose sides are parallel to the axes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NumericalRange {
    pub(crate) centre: Complex64,
    pub(crate) half_width: f64,
    pub(crate) half_height: f64,
    pub(crate) radius: f64,
}

impl NumericalRange {
    pub(crate) fn disc(centre: Complex64, radius: f64) -> Self {
        Self { centre, radius, ..Self::default() }
    }

    fn rectangle([left, right]: [f64; 2], [bottom, top]: [f64; 2]) -> Self {
        let centre = 0.5 * Complex64::new(left + right, bottom + top);
        Self { centre, half_width: 0.5 * (right - left).abs(), half_height: 0.5 * (top - bottom).abs(), radius: 0.0 }
    }

    /// The smallest of a rectangle and two discs. `known` is a disc that is known to hold the range.
    ///
    /// The rectangle is from Gershgorin's theorem for the Hermitian part and for the skew-Hermitian part.
    pub(super) fn of(matrix: &Matrix, known: Self) -> Self {
        // Item i holds row i's sums of magnitudes off the diagonal, for the two parts and for the mean of |M| and |M†|.
        let mut sums = vec![[0.0; 3]; matrix.rows()];
        for (i, j, value) in matrix.entries().filter(|entry| entry.0 != entry.1) {
            let mirrored = matrix.get(j, i).conj();
            // If entry (j, i) is not stored, the loop will not visit it. So it is counted here.
            for row in [i].into_iter().chain((mirrored == ZERO && !matrix.is_dense()).then_some(j)) {
                sums[row][0] += 0.5 * (value + mirrored).norm();
                sums[row][1] += 0.5 * (value - mirrored).norm();
                sums[row][2] += 0.5 * (value.norm() + mirrored.norm());
            }
        }
        let rows = || sums.iter().enumerate().map(|(i, sums)| (matrix.get(i, i), sums));
        let extent = |axis: usize| {
            let along = |z: Complex64| [z.re, z.im][axis];
            let ends = rows().map(|(diagonal, sums)| [along(diagonal) - sums[axis], along(diagonal) + sums[axis]]);
            let [low, high] = ends.fold([f64::INFINITY, f64::NEG_INFINITY], |a, b| [a[0].min(b[0]), a[1].max(b[1])]);
            [low.max(along(known.centre) - known.radius), high.min(along(known.centre) + known.radius)]
        };
        let rectangle = Self::rectangle(extent(0), extent(1));
        let radius = rows().map(|(diagonal, sums)| (diagonal - rectangle.centre).norm() + sums[2]).fold(0.0, f64::max);
        rectangle.or(Self::disc(rectangle.centre, radius)).or(known)
    }

    /// The one of two bounds that has the shorter perimeter, since the length of a series goes with that.
    pub(crate) fn or(self, other: Self) -> Self {
        let perimeter = |range: Self| 4.0 * (range.half_width + range.half_height) + TAU * range.radius;
        if perimeter(other) < perimeter(self) { other } else { self }
    }

    /// The range of a multiple of the matrix.
    pub(crate) fn scaled(self, factor: Complex64) -> Self {
        let (re, im) = (factor.re.abs(), factor.im.abs());
        Self {
            centre: factor * self.centre,
            half_width: re * self.half_width + im * self.half_height,
            half_height: im * self.half_width + re * self.half_height,
            radius: factor.norm_sqr().sqrt() * self.radius,
        }
    }

    /// The range of the adjoint.
    pub(super) fn conj(self) -> Self {
        Self { centre: self.centre.conj(), ..self }
    }

    /// A bound that holds this one, and has its centre on the real axis.
    pub(crate) fn centred_on_real_axis(self) -> Self {
        Self { centre: self.centre.re.into(), half_height: self.half_height + self.centre.im.abs(), ..self }
    }

    /// The largest real part. It bounds the rate at which the matrix's exponential can lengthen a vector.
    pub(crate) fn abscissa(self) -> f64 {
        self.centre.re + self.half_width + self.radius
    }
}

impl Add for NumericalRange {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            centre: self.centre + other.centre,
            half_width: self.half_width + other.half_width,
            half_height: self.half_height + other.half_height,
            radius: self.radius + other.radius,
        }
    }
}

impl Sum for NumericalRange {
    fn sum<I: Iterator<Item = Self>>(ranges: I) -> Self {
        ranges.fold(Self::default(), Add::add)
    }
}

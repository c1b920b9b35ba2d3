//! The unitaries of the split-operator method, for a wave function on a grid.

use std::sync::Arc;

use ndarray::{ArrayBase, ArrayRef, Data, Dimension};
use num_complex::Complex64;
use rustfft::{Fft, FftDirection, FftPlanner};

use super::unitary::Unitary;
use crate::error::{Result, ensure};
use crate::operator::{ColumnMap, Diagonal, Factor, FourierAxes, ZERO, check_shape};

/// Real or complex numbers in a slice, a `Vec`, an array or an ndarray array. No other type can implement it.
pub trait Entries: sealed::Listed {}

pub(crate) mod sealed {
    use num_complex::Complex64;

    pub trait Listed {
        /// The numbers in row-major order.
        fn listed(&self) -> Vec<Complex64>;
    }
}

macro_rules! entries {
    ($([$($generics:tt)*] $type:ty: |$entries:ident| $in_order:expr;)*) => {$(
        impl<T: Copy + Into<Complex64>, $($generics)*> Entries for $type {}

        impl<T: Copy + Into<Complex64>, $($generics)*> sealed::Listed for $type {
            fn listed(&self) -> Vec<Complex64> {
                let $entries = self;
                match $in_order {
                    Some(slice) => <[T]>::iter(slice).map(|&entry| entry.into()).collect(),
                    None => self.iter().map(|&entry| entry.into()).collect(),
                }
            }
        }
    )*};
}

entries! {
    [] [T]: |slice| Some(slice);
    [] Vec<T>: |list| Some(list);
    [const N: usize] [T; N]: |array| Some(array);
    [D: Dimension] ArrayRef<T, D>: |array| array.as_slice();
    [S: Data<Elem = T>, D: Dimension] ArrayBase<S, D>: |array| array.as_slice();
}

impl<E: Entries + ?Sized> Entries for &E {}

impl<E: Entries + ?Sized> sealed::Listed for &E {
    fn listed(&self) -> Vec<Complex64> {
        E::listed(self)
    }
}

/// The exponential of `factor` times the diagonal matrix with these entries, which a step may compute from its parameters.
///
/// A time step under the potential `v` is `expm_diagonal(-I * dt, &v)`. An array with several axes is read in row-major
/// order.
pub fn expm_diagonal(factor: impl Into<Complex64>, entries: impl Entries) -> Unitary {
    Unitary::from_diagonal(factor.into(), entries.listed())
}

/// The map that multiplies each amplitude ψ by exp(−i `angle` |ψ|²), as in the Gross–Pitaevskii equation.
///
/// It is not linear, but it keeps norms and can be undone exactly. Each column is a wave function of its own, with
/// Σ |ψ|² = 1. So for the interaction g on a grid whose cells have the volume dx, the angle is g dt / dx.
pub fn nonlinear_phase(angle: f64) -> Unitary {
    Unitary::from_factor(Factor::NonlinearPhase(Complex64::new(0.0, -angle)))
}

// The companions, which must have the paths of their functions.
#[doc(hidden)]
#[allow(non_camel_case_types)]
pub struct expm_diagonal {}

#[doc(hidden)]
#[allow(non_camel_case_types)]
pub struct nonlinear_phase {}

impl Unitary {
    pub(crate) fn from_diagonal(factor: Complex64, mut entries: Vec<Complex64>) -> Self {
        entries.iter_mut().for_each(|entry| *entry *= factor);
        Self::from_factor(Factor::Diagonal(Diagonal::new(entries)))
    }

    /// The discrete Fourier transform along some axes of a grid. Its [`adjoint`](Self::adjoint) is the inverse transform.
    ///
    /// A column holds the grid in row-major order. The sign and the order of the frequencies are those of NumPy's
    /// `fftn(.., norm="ortho")`.
    pub fn fourier(shape: &[usize], axes: &[usize]) -> Result<Self> {
        let dimension = shape.iter().fold(1usize, |size, &len| size.saturating_mul(len));
        check_shape(dimension, dimension)?;
        ensure!(!axes.is_empty(), InvalidArgument, "a Fourier transform needs at least one axis");
        for (position, axis) in axes.iter().enumerate() {
            ensure!(*axis < shape.len(), Shape, "a grid of shape {shape:?} has no axis {axis}");
            ensure!(!axes[..position].contains(axis), InvalidArgument, "axis {axis} is listed twice");
        }
        let scale = (axes.iter().map(|&axis| shape[axis]).product::<usize>() as f64).sqrt().recip();
        let mut planner = FftPlanner::new();
        let axes: Vec<_> = axes.iter().map(|&axis| (shape[axis + 1..].iter().product(), shape[axis])).collect();
        let maps = [FftDirection::Forward, FftDirection::Inverse].map(|direction| -> ColumnMap {
            let along = |&(stride, points)| AxisTransform { fft: planner.plan_fft(points, direction), stride };
            let transforms: Vec<_> = axes.iter().map(along).collect();
            Arc::new(move |column: &mut [Complex64]| {
                transforms.iter().for_each(|transform| transform.apply(column));
                column.iter_mut().for_each(|value| *value *= scale);
            })
        });
        Self::from_maps(dimension, maps, Some(FourierAxes { axes, is_inverse: false }))
    }
}

/// The transform along one axis, whose neighbouring points are `stride` apart in a column.
struct AxisTransform {
    fft: Arc<dyn Fft<f64>>,
    stride: usize,
}

impl AxisTransform {
    /// How many neighbouring lines are gathered together, so that each read from memory is used in full.
    const LINES: usize = 8;

    fn apply(&self, column: &mut [Complex64]) {
        let (len, stride) = (self.fft.len(), self.stride);
        if stride == 1 {
            return self.fft.process(column);
        }
        let mut lines = vec![ZERO; len * stride.min(Self::LINES)];
        let mut scratch = vec![ZERO; self.fft.get_inplace_scratch_len()];
        for slab in column.chunks_mut(len * stride) {
            for first in (0..stride).step_by(Self::LINES) {
                let count = Self::LINES.min(stride - first);
                let places = (0..len).flat_map(|i| (0..count).map(move |k| (k * len + i, i * stride + first + k)));
                places.clone().for_each(|(in_lines, in_slab)| lines[in_lines] = slab[in_slab]);
                self.fft.process_with_scratch(&mut lines[..count * len], &mut scratch);
                places.for_each(|(in_lines, in_slab)| slab[in_slab] = lines[in_lines]);
            }
        }
    }
}

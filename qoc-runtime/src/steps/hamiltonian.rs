//! The Hamiltonians that the ready-made steps exponentiate, for closed and open systems alike.

use ndarray::{Array2, ArrayView1};
use num_complex::Complex64;
use qoc_macros::differentiable;

use crate::algebra::{I, Operator, State, Sum, expm};
use crate::autodiff::{Amplitude, Step};
use crate::error::error;
use crate::lindblad::liouvillian;
use crate::magnus::{Scheme, share_of_node};
use crate::pulse;
use crate::unwind::throw;

/// How a column of parameters becomes a function of time, over the whole grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// [`pulse::linear`](fn@pulse::linear).
    Linear,
    /// [`pulse::spline`](fn@pulse::spline).
    Spline,
    /// [`pulse::fourier`](fn@pulse::fourier).
    Fourier,
}

pub(super) fn require_shape(given: (usize, usize), needed: (usize, usize)) {
    if given != needed {
        throw(error!(Shape, "`controls` has shape {given:?}, but the steps and drives need {needed:?}"));
    }
}

#[differentiable]
pub(super) fn driven<T: Amplitude>(#[wrt] amplitude: T, drive: &Operator) -> Sum {
    let amplitude: Complex64 = amplitude.into();
    if T::IS_COMPLEX { amplitude * drive + amplitude.conj() * drive.adjoint() } else { amplitude * drive }
}

#[differentiable]
fn sample<T: Amplitude>(shape: Shape, #[wrt] column: ArrayView1<'_, T>, t: f64, duration: f64) -> T {
    match shape {
        Shape::Linear => pulse::linear(column, t, duration),
        Shape::Spline => pulse::spline(column, t, duration),
        Shape::Fourier => pulse::fourier(column, t, duration),
    }
}

/// The generator of an open system in which the jump operators act for only a share of the time.
#[differentiable]
pub(super) fn open_generator(#[wrt] h: &Sum, jumps: &[Operator], share: f64) -> Sum {
    let jumps: Vec<Sum> = jumps.iter().map(Sum::from).collect();
    // The share multiplies the jump operators' terms, and may be negative.
    share * liouvillian(&(h / share), &jumps)
}

/// There are jump operators, even if none, exactly when the states are density matrices.
#[differentiable]
pub(super) fn integrate<T: Amplitude>(
    k: &mut State,
    step: Step,
    #[wrt] controls: &Array2<T>,
    (drift, drives, shape): (&Operator, &[Operator], Shape),
    jumps: Option<&[Operator]>,
    scheme: &Scheme,
) {
    require_shape(controls.dim(), (controls.nrows(), drives.len()));
    if step.dt == 0.0 {
        return;
    }
    let mut samples = Vec::new();
    for i in 0..drives.len() {
        for &(x, _) in scheme.nodes {
            samples.push(sample(
                shape,
                controls.column(i),
                step.start - step.origin + 0.5 * (1.0 + x) * step.dt,
                step.duration,
            ));
        }
    }
    for f in scheme.factors {
        let mut h = f[0] * drift;
        for (i, drive) in drives.iter().enumerate() {
            let mut amplitude = T::default();
            for (position, &node) in scheme.nodes.iter().enumerate() {
                amplitude += samples[i * scheme.nodes.len() + position] * share_of_node(f, node);
            }
            h += driven(amplitude, drive);
        }
        match jumps {
            None => k.apply(&expm(-I * step.dt * h)),
            Some(jumps) => k.apply(&expm(step.dt * open_generator(&h, jumps, f[0]))),
        }
    }
}

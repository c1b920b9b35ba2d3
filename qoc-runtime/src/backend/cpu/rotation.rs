//! The exponential of a skew-Hermitian 2 × 2 matrix in closed form, as a phase and a rotation of the Bloch sphere.
//!
//! With A = i (a₀ + a · σ) and θ = |a|, Euler's formula gives exp(A) = exp(i a₀) (cos θ + i sinc θ a · σ).
//!
//! The cotangent of A is ∫ exp(sA) P exp(−sA) ds from 0 to 1, where P = Σ λ ψ† is taken before the gate. The integrand
//! rotates the Bloch vector p of P about a, so Rodrigues' formula gives its mean:
//!
//! sinc θ cos θ p + (1 − sinc θ cos θ) (a · p) a / θ² − sinc² θ a × p.
//!
//! See Nielsen and Chuang, *Quantum Computation and Quantum Information* (2000), section 4.2.

use num_complex::Complex64;
use pulp::Simd;

use super::lanes::Lanes;

/// A 2 × 2 matrix, column by column.
pub(crate) type Matrix2 = [Complex64; 4];

/// The weights of the identity, X, Y and Z in a matrix.
#[inline(always)]
pub(crate) fn pauli_weights([m00, m10, m01, m11]: Matrix2) -> [Complex64; 4] {
    let y = Complex64::new(m10.im - m01.im, m01.re - m10.re);
    [0.5 * (m00 + m11), 0.5 * (m01 + m10), 0.5 * y, 0.5 * (m00 - m11)]
}

/// One exponential in each lane.
pub(crate) struct Rotation<S: Simd> {
    phase_angle: Lanes<S>,
    axis: [Lanes<S>; 3],
    squared_angle: Lanes<S>,
    cos: Lanes<S>,
    sinc: Lanes<S>,
}

impl<S: Simd> Rotation<S> {
    /// Takes the imaginary parts of the generator's [`pauli_weights`].
    #[inline(always)]
    pub(crate) fn new([phase_angle, x, y, z]: [Lanes<S>; 4]) -> Self {
        // The tiny term makes sinc 1 at an angle of zero, and changes nothing else.
        let squared_angle = x.mul_add(x, y.mul_add(y, z.mul_add(z, x.splat(1e-200))));
        let angle = squared_angle.sqrt();
        let [sin, cos] = angle.sin_cos();
        Self { phase_angle, axis: [x, y, z], squared_angle, cos, sinc: sin / angle }
    }

    /// The real and the imaginary part of each of the exponential's entries, column by column.
    #[inline(always)]
    pub(crate) fn matrix(&self) -> [[Lanes<S>; 2]; 4] {
        let Self { axis, cos, sinc, .. } = *self;
        let [x, y, z] = [sinc * axis[0], sinc * axis[1], sinc * axis[2]];
        let [phase_im, phase_re] = self.phase_angle.sin_cos();
        let mut entries = [[cos, z], [-y, x], [y, x], [cos, -z]];
        for entry in &mut entries {
            let [re, im] = *entry;
            *entry = [re.mul_add(phase_re, -(im * phase_im)), re.mul_add(phase_im, im * phase_re)];
        }
        entries
    }

    /// The mean of a real Bloch vector as it is rotated. The identity's weight does not change.
    #[inline(always)]
    pub(crate) fn mean_of_rotated(&self, p: [Lanes<S>; 3]) -> [Lanes<S>; 3] {
        let Self { axis: a, squared_angle, cos, sinc, .. } = *self;
        let (kept, turned) = (sinc * cos, sinc * sinc);
        // The difference loses digits at a small angle, but the angle's square then makes the term small.
        let along = (kept.splat(1.0) - kept) / squared_angle * a[0].mul_add(p[0], a[1].mul_add(p[1], a[2] * p[2]));
        let mut mean = p;
        for i in 0..3 {
            let (j, k) = ((i + 1) % 3, (i + 2) % 3);
            mean[i] = kept.mul_add(p[i], along.mul_add(a[i], turned * (a[k] * p[j] - a[j] * p[k])));
        }
        mean
    }
}

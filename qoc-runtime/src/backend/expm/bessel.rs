//! The Chebyshev coefficients of the exponential, from the Jacobi–Anger expansion.
//!
//! For -1 ≤ x ≤ 1, exp(-i r x) = J₀(r) + 2 Σ (-i)ᵏ Jₖ(r) Tₖ(x), where the sum is over k ≥ 1. The Bessel functions Jₖ
//! come from Miller's backward recurrence. See Gautschi, "Computational aspects of three-term recurrence relations",
//! SIAM Review (1967).

use std::sync::OnceLock;

use super::faber::needed_terms;

/// The largest r that one series covers. A longer step is split, which bounds the scratch memory.
pub(crate) const MAX_RADIUS: f64 = 16.0;

/// Radii are rounded up to a grid, so that each series is computed once.
const STEPS_PER_OCTAVE: usize = 8;
const OCTAVES: usize = 64;
pub(super) const GRID_LEN: usize = OCTAVES * STEPS_PER_OCTAVE;

const CAPACITY: usize = 64;

pub(crate) struct BesselSeries {
    pub(crate) radius: f64,
    /// The number of terms that are needed to reach round-off.
    len: usize,
    coefficients: [f64; CAPACITY],
    /// Its place on the grid of radii.
    index: usize,
}

impl BesselSeries {
    /// Gives a series whose radius is at least `radius`, which must be at most [`MAX_RADIUS`].
    pub(crate) fn covering(radius: f64) -> &'static Self {
        static GRID: [OnceLock<BesselSeries>; GRID_LEN] = [const { OnceLock::new() }; GRID_LEN];
        let index = (((MAX_RADIUS / radius).log2() * STEPS_PER_OCTAVE as f64) as usize).min(GRID_LEN - 1);
        let radius = || MAX_RADIUS * (-(index as f64) / STEPS_PER_OCTAVE as f64).exp2();
        GRID[index].get_or_init(|| Self { index, ..Self::new(radius()) })
    }

    /// The coefficients J₀, 2J₁, 2J₂ and so on, as far as an accuracy needs them. There are always at least two.
    #[inline]
    pub(crate) fn coefficients(&self, accuracy: f64) -> &[f64] {
        let all = &self.coefficients[..self.len];
        if accuracy > f64::EPSILON { &all[..needed_terms(all, self.radius, accuracy)] } else { all }
    }

    /// One coefficient, which may lie beyond the point where the series is truncated.
    pub(crate) fn coefficient(&self, k: usize) -> f64 {
        self.coefficients[k]
    }

    pub(super) fn index(&self) -> usize {
        self.index
    }

    pub(crate) fn new(radius: f64) -> Self {
        // Miller's recurrence is run on the ratios Jₖ / Jₖ₋₁, because those cannot overflow.
        let mut values = [1.0; 2 * CAPACITY];
        let mut ratio = 0.0;
        for k in (1..values.len()).rev() {
            ratio = radius / (2.0 * k as f64 - radius * ratio);
            values[k] = ratio;
        }
        values[1] *= 2.0;
        for k in 2..values.len() {
            values[k] *= values[k - 1];
        }
        // The identity J₀ + 2J₂ + 2J₄ + ... = 1 fixes the normalisation.
        let scale: f64 = values.iter().step_by(2).rev().sum();
        let coefficients: [f64; CAPACITY] = std::array::from_fn(|k| values[k] / scale);
        Self { radius, len: needed_terms(&coefficients, radius, f64::EPSILON), coefficients, index: 0 }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn every_series_sums_to_the_exponential() {
        for step in 0..600 {
            let asked = MAX_RADIUS * 0.92f64.powi(step);
            let series = BesselSeries::covering(asked);
            assert!(series.radius >= asked * (1.0 - 1e-14) && series.len < CAPACITY);
            for angle in [0.0, 0.7, std::f64::consts::FRAC_PI_2, 3.0] {
                let term = |(k, c): (usize, &f64)| c * (-Complex64::I).powu(k as u32) * (k as f64 * angle).cos();
                let sum: Complex64 = series.coefficients(f64::EPSILON).iter().enumerate().map(term).sum();
                let error = (sum - Complex64::cis(-series.radius * angle.cos())).norm();
                assert!(error < 1e-15 * series.radius.max(1.0), "{error:e} at radius {}", series.radius);
            }
        }
    }
}

//! Seeded random points: a nudge off a guess where the gradient is zero, and the starts of a multistart.

use super::feasible_set::FeasibleSet;
use super::landscape::norm;
use crate::fingerprint::Fingerprint;

/// A gradient is taken for zero if, over the parameters' scales, it would change the cost by less than this part.
const FLAT: f64 = 1e-12;

/// About the angle by which a nudge turns the final state, and by which a random start does if it has no bounds.
const NUDGE: f64 = 0.1;
const SCATTER: f64 = 3.0;

/// Whether a point is stationary although its cost is not zero, as a pulse of zeros often is.
pub(super) fn is_stationary(limits: &FeasibleSet, scales: &[f64], cost: f64, gradient: &[f64]) -> bool {
    let free = (0..scales.len()).filter(|&k| limits.lower[k] < limits.upper[k]);
    let slopes: Vec<_> = free.map(|k| scales[k] * gradient[k]).collect();
    !slopes.is_empty() && cost.abs() > FLAT && norm(&slopes) <= FLAT * cost.abs()
}

/// A point close by, within the bounds.
pub(super) fn nudged(point: &[f64], limits: &FeasibleSet, scales: &[f64], seed: u64) -> Vec<f64> {
    let (mut source, width) = (Fingerprint::of([seed]), width(NUDGE, point.len()));
    let nudge = |k: usize| {
        let step = width * scales[k] * source.noise();
        // A guess on a bound is often stationary only because it is there, so it is always moved inwards.
        if (limits.lower[k]..=limits.upper[k]).contains(&(point[k] + step)) { point[k] + step } else { point[k] - step }
    };
    let mut nudged: Vec<_> = (0..point.len()).map(nudge).collect();
    limits.project(&mut nudged);
    nudged
}

/// A random point, spread evenly over the bounds where there are two, and otherwise around the guess.
pub(super) fn scattered(guess: &[f64], limits: &FeasibleSet, scales: &[f64], mut source: Fingerprint) -> Vec<f64> {
    let width = width(SCATTER, guess.len());
    let scatter = |k: usize| match (limits.lower[k], limits.upper[k]) {
        (lower, upper) if (upper - lower).is_finite() => lower + 0.5 * (1.0 + source.noise()) * (upper - lower),
        _ => guess[k] + width * scales[k] * source.noise(),
    };
    let mut point: Vec<_> = (0..guess.len()).map(scatter).collect();
    for (re, radius) in limits.discs() {
        let modulus = radius * (0.5 * (1.0 + source.noise())).sqrt();
        let (sine, cosine) = (std::f64::consts::PI * source.noise()).sin_cos();
        point[re..re + 2].copy_from_slice(&[modulus * cosine, modulus * sine]);
    }
    limits.project(&mut point);
    point
}

/// The half-width, in units of the scales, of even noise on some numbers whose effects add up at random to an angle.
fn width(angle: f64, count: usize) -> f64 {
    angle * (3.0 / count as f64).sqrt()
}

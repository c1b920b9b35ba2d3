//! The derivative of a unitary substep by Gauss–Legendre quadrature. This saves one of the three recurrences that
//! undoing the substep would otherwise take.
//!
//! Let ψ and λ be the state and the costate after the substep. Duhamel's formula gives
//!
//! ⟨λ, d(exp A) exp(-A) ψ⟩ = ∫ ⟨exp(-sA) λ, dA exp(-sA) ψ⟩ ds, for s from 0 to 1.
//!
//! See Wilcox, J. Math. Phys. (1967). One set of Chebyshev polynomials gives exp(-sA) at every node, and at s = 1 too.

use std::f64::consts::PI;
use std::sync::OnceLock;

use super::bessel::{BesselSeries, GRID_LEN};

/// The most sums that are formed at once: one for each node, and one for s = 1. Each takes a vector register.
pub(crate) const MAX_SUMS: usize = 12;

pub(crate) struct Quadrature {
    pub(crate) nodes: usize,
    /// For each polynomial, its weight in the sum for s = 1, and then its weight in each node's sum. A node's weights
    /// are scaled by the square root of that node's quadrature weight.
    pub(crate) weights: Vec<[f64; MAX_SUMS]>,
}

/// The Gauss–Legendre nodes and weights on the interval from 0 to 1. The nodes are found by Newton's method.
fn gauss_legendre(count: usize) -> impl Iterator<Item = (f64, f64)> {
    let n = count as f64;
    // This gives the Legendre polynomial of degree n, and its derivative.
    let legendre = move |x: f64| {
        let next =
            |(older, latest): (f64, f64), k: f64| (latest, ((2.0 * k + 1.0) * x * latest - k * older) / (k + 1.0));
        let (older, latest) = (1..count).map(|k| k as f64).fold((1.0, x), next);
        (latest, n * (older - x * latest) / (1.0 - x * x))
    };
    (0..count).map(move |k| {
        let root = (0..6).fold(f64::cos(PI * (k as f64 + 0.75) / (n + 0.5)), |x, _| x - legendre(x).0 / legendre(x).1);
        (0.5 * (1.0 + root), 1.0 / ((1.0 - root * root) * legendre(root).1.powi(2)))
    })
}

impl Quadrature {
    /// The rule for a series that is on the grid of radii. There is none if it would take too many nodes.
    pub(super) fn of(series: &BesselSeries) -> Option<&'static Self> {
        static GRID: [OnceLock<Option<Quadrature>>; GRID_LEN] = [const { OnceLock::new() }; GRID_LEN];
        GRID[series.index()].get_or_init(|| Self::new(series)).as_ref()
    }

    fn new(series: &BesselSeries) -> Option<Self> {
        // The integrand has frequencies up to twice the radius r, so the error with n nodes is at most (2r)²ⁿ n!⁴ /
        // ((2n + 1) (2n)!³).
        let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
        let error = |n: usize| {
            (2.0 * series.radius).powi(2 * n as i32) * factorial(n).powi(4)
                / factorial(2 * n).powi(3)
                / (2 * n + 1) as f64
        };
        let nodes = (1..MAX_SUMS).find(|&n| error(n) < 2.0 * f64::EPSILON)?;
        let mut weights = vec![[0.0; MAX_SUMS]; series.coefficients(f64::EPSILON).len()];
        weights
            .iter_mut()
            .zip(series.coefficients(f64::EPSILON))
            .for_each(|(weights, &coefficient)| weights[0] = coefficient);
        for (node, (s, weight)) in gauss_legendre(nodes).enumerate() {
            // The series is in B = 2A / radius.
            let shorter = BesselSeries::new(s * series.radius);
            let scale = (0.5 * series.radius * weight).sqrt();
            weights.iter_mut().enumerate().for_each(|(k, weights)| weights[1 + node] = scale * shorter.coefficient(k));
        }
        Some(Self { nodes, weights })
    }
}

//! The series for a generator that is not skew-Hermitian, fitted to an ellipse around its numerical range.
//!
//! An ellipse with centre c and semi-axes α and β has the capacity γ = (α + β) / 2, and δ = (α − β) / (α + β). Its Faber
//! polynomials in B = (A − c) / γ are F₀ = 2, F₁ = B and Fₖ₊₁ = B Fₖ − δ Fₖ₋₁. They are Chebyshev polynomials along the
//! longer axis, and for a disc they are the powers of B. The exponential's coefficients are scaled Bessel functions.
//!
//! However far A is from normal, ‖Fₖ‖ ≤ 2 if the ellipse holds its numerical range. See Beckermann, "Image numérique,
//! GMRES et polynômes de Faber", Comptes Rendus Mathématique 340 (2005). So the coefficients bound both the error of
//! stopping and the size of the terms, before any term is computed.

use crate::operator::NumericalRange;

/// The terms of one substep may add up to e to this power times the state's norm, which multiplies the round-off.
const MAX_LOG_GROWTH: f64 = 3.0;

/// A smaller ellipse is widened to this capacity, so that dividing by it is safe.
const MIN_CAPACITY: f64 = 1e-18;

/// A step that is cut into equal substeps, and the series for each.
pub(super) struct FaberSeries {
    pub(super) substeps: usize,
    /// The capacity of the whole step's ellipse.
    pub(super) capacity: f64,
    pub(super) delta: f64,
    /// The coefficients of F₀ / 2, F₁ / 2 and so on. They include the real part of the centre's exponential.
    pub(super) coefficients: Vec<f64>,
}

/// One substep's ellipse, by the real part of its centre and by its semi-axes.
#[derive(Clone, Copy)]
struct Ellipse {
    centre: f64,
    real: f64,
    imaginary: f64,
}

impl Ellipse {
    fn capacity(self) -> f64 {
        0.5 * (self.real + self.imaginary)
    }

    fn delta(self) -> f64 {
        (self.real - self.imaginary) / (self.real + self.imaginary)
    }

    /// A bound on the degree at which the coefficients have fallen by e to this power, from Cauchy's estimate.
    fn degree(self, log_decay: f64) -> f64 {
        // These are radii R of circles to integrate over, with 1 / ln R.
        const CIRCLES: [(f64, f64); 9] = [
            (1.25, 4.482),
            (1.6, 2.128),
            (2.2, 1.269),
            (3.5, 0.799),
            (7.0, 0.514),
            (20.0, 0.334),
            (1e2, 0.218),
            (1e4, 0.109),
            (1e9, 0.049),
        ];
        let (capacity, delta) = (self.capacity(), self.delta());
        let bound =
            |(radius, per_log): (f64, f64)| (capacity * (radius + delta / radius) - self.real + log_decay) * per_log;
        CIRCLES.map(bound).into_iter().fold(f64::INFINITY, f64::min)
    }

    /// The coefficients, divided by their sum at the ellipse's right end, by Miller's backward recurrence.
    fn coefficients(self, len: usize) -> Vec<f64> {
        let (per_capacity, delta) = (self.capacity().recip(), self.delta());
        let mut values = vec![0.0; len + 1];
        // The recurrence grows, so it starts low enough not to overflow.
        values[len - 1] = 1e-150;
        for k in (1..len).rev() {
            values[k - 1] = k as f64 * per_capacity * values[k] + delta * values[k + 1];
        }
        values[0] *= 0.5;
        // At the right end, Fₖ is 1 + δᵏ.
        let powers = std::iter::successors(Some(1.0), |power| Some(power * delta));
        let sum: f64 = values.iter().zip(powers).map(|(value, power)| value * 0.5 * (1.0 + power)).sum();
        values.iter_mut().for_each(|value| *value /= sum);
        values
    }
}

impl FaberSeries {
    /// The series that takes the fewest products, among those whose terms do not grow too much and whose degree is no
    /// more than about `max_degree`. Its error is about `accuracy` times the state's norm.
    pub(super) fn new(range: NumericalRange, accuracy: f64, max_degree: usize) -> Self {
        let margin = 2.0 * f64::EPSILON * range.centre.l1_norm() + MIN_CAPACITY;
        let (width, height, radius) = (range.half_width, range.half_height, range.radius + margin);
        let centre = range.centre.re;
        // Errors are measured against the state before the step, or after it if that is known to be shorter.
        let reference = range.abscissa().min(0.0);
        let reach = width + radius;
        let max_log_growth = MAX_LOG_GROWTH + 0.5 * (accuracy / f64::EPSILON).ln();
        let log_decay = max_log_growth - accuracy.ln();

        // For any share between 0 and 1, this ellipse holds the range. A larger share makes it wider and less tall.
        let smallest_share = 1.0 / (1.0 + (reach / height).powi(2).cbrt());
        let ellipse = |substeps: f64| {
            let widest = (reference - centre + max_log_growth * substeps).max(reach);
            let share = smallest_share.min(1.0 - (reach / widest).powi(2)).clamp(1e-30, 0.9999);
            let real = reach / (1.0 - share).sqrt();
            let imaginary = (height * height / share + radius * reach / (1.0 - share)).sqrt();
            Ellipse { centre: centre / substeps, real: real / substeps, imaginary: imaginary / substeps }
        };

        let mut substeps = ((centre + reach - reference) / max_log_growth).floor().max(0.0) + 1.0;
        let mut best = (f64::INFINITY, substeps);
        loop {
            let degree = ellipse(substeps).degree(log_decay);
            if degree <= max_degree as f64 {
                if degree * substeps >= best.0 {
                    break;
                }
                best = (degree * substeps, substeps);
            }
            substeps = (1.2 * substeps).ceil();
        }
        let substeps = best.1;
        let ellipse = ellipse(substeps);

        let mut coefficients = ellipse.coefficients((1.1 * ellipse.degree(log_decay)) as usize + 8);
        let growth = (ellipse.centre + ellipse.real - reference / substeps).exp();
        let tolerance = if accuracy > f64::EPSILON { (accuracy / substeps).max(f64::EPSILON) } else { accuracy };
        coefficients.truncate(needed_terms(&coefficients, 2.0 * ellipse.capacity(), tolerance / growth.max(1.0)));
        let scale = (ellipse.centre + ellipse.real).exp();
        coefficients.iter_mut().for_each(|coefficient| *coefficient *= scale);
        let capacity = substeps * ellipse.capacity();
        Self { substeps: substeps as usize, capacity, delta: ellipse.delta(), coefficients }
    }
}

/// How many terms it takes for a series and its derivative to converge. There are always at least two.
///
/// In the derivative, term k is multiplied by up to k² over the radius.
pub(super) fn needed_terms(coefficients: &[f64], radius: f64, accuracy: f64) -> usize {
    let matters = |&k: &usize| coefficients[k].abs() * ((k * k) as f64 / radius / 32.0).max(1.0) > accuracy / 16.0;
    (1..coefficients.len()).rfind(matters).map_or(2, |last| last + 1)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    /// One substep's series at a point of the whole step's range, and the sum of its terms' sizes.
    fn sum_at(series: &FaberSeries, centre: Complex64, point: Complex64) -> (Complex64, f64) {
        let b = (point - centre) / series.capacity;
        let polynomials = std::iter::successors(Some([Complex64::ONE, 0.5 * b]), |&[older, latest]| {
            Some([latest, b * latest - series.delta * older])
        });
        let terms = series.coefficients.iter().zip(polynomials).map(|(coefficient, pair)| coefficient * pair[0]);
        let phase = Complex64::cis(centre.im / series.substeps as f64);
        terms.fold((Complex64::ZERO, 0.0), |(sum, size), term| (sum + phase * term, size + term.norm()))
    }

    #[test]
    fn the_series_is_the_exponential_all_over_the_range_and_its_terms_stay_small() {
        let sizes = [0.0, 1e-9, 0.03, 1.0, 40.0, 3e3, 1e7];
        let shapes = sizes.into_iter().flat_map(|a| sizes.into_iter().flat_map(move |b| sizes.map(|c| [a, b, c])));
        for [half_width, half_height, radius] in shapes {
            for (abscissa, accuracy, max_degree) in
                [(0.0, f64::EPSILON, 160), (9.0, 1e-8, 160), (-5.0, f64::EPSILON, 40)]
            {
                let centre = Complex64::new(abscissa - half_width - radius, 0.3 * half_height);
                let series =
                    FaberSeries::new(NumericalRange { centre, half_width, half_height, radius }, accuracy, max_degree);
                assert!(series.coefficients.len() <= max_degree + max_degree / 8);
                for angle in (0..16).map(|k| 0.4 * f64::from(k)) {
                    let corner = Complex64::new(half_width.copysign(angle.cos()), half_height.copysign(angle.sin()));
                    let point = centre + corner + Complex64::from_polar(radius, angle);
                    let (sum, size) = sum_at(&series, centre, point);
                    let error = (sum - (point / series.substeps as f64).exp()).norm();
                    let round_off = 1e-14 * (1.0 + series.capacity / series.substeps as f64);
                    assert!(error < accuracy + round_off, "{error:e} for {half_width}, {half_height}, {radius}");
                    assert!(size < 50.0 * (accuracy / f64::EPSILON).sqrt());
                }
            }
        }
    }

    #[test]
    fn damping_takes_far_fewer_products_than_its_rate() {
        let products = |range, accuracy| {
            let series = FaberSeries::new(range, accuracy, 160);
            series.substeps * (series.coefficients.len() - 1)
        };
        let dephasing = NumericalRange { centre: (-1e3).into(), half_width: 1e3, ..NumericalRange::default() };
        assert!(products(dephasing, f64::EPSILON) < 650);
        assert!(products(NumericalRange::disc((-250.0).into(), 259.0), f64::EPSILON) < 650);
        let weak = NumericalRange { centre: (-0.02).into(), half_height: 1.7, radius: 0.02, half_width: 0.0 };
        assert!(products(weak, f64::EPSILON) <= 21 && products(weak, 1e-8) <= 14);
    }
}

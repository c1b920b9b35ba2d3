//! The pulse shapes: their values against closed forms, and their derivatives by every argument.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use qoc_runtime::prelude::*;
use qoc_runtime::{Amplitude, ErrorKind, pulse};

use crate::support::{assert_close, assert_refused, check_qubit, paulis, qubit_problem, random_array};

#[test]
fn values_match_closed_forms() {
    let values = [1.0, 3.0, -2.0, 0.5];
    assert_eq!([0.0, 0.99, 1.0, 4.0].map(|t| pulse::piecewise_constant(&values, t, 4.0)), [1.0, 1.0, 3.0, 0.5]);
    assert_eq!([0.0, 0.5, 1.75, 3.0].map(|t| pulse::linear(&values, t, 3.0)), [1.0, 2.0, -0.75, 0.5]);
    assert_eq!(pulse::linear(&array![I, 1.0 + I], 0.25, 1.0), 0.25 + I);
    assert_eq!([0, 1, 3, 4, 5].map(|j| pulse::convolved(&values, j, &[0.75, 0.25])), [0.75, 2.5, -0.125, 0.125, 0.0]);
    for (t, expected) in [(0.0, 0.0), (1.0, 0.5), (2.0, 1.0), (5.0, 1.0), (9.0, 0.5), (10.0, 0.0)] {
        assert_close(pulse::envelope(t, 10.0, 2.0), expected, 2e-16);
    }

    // These coefficients make quadratic splines add up to t².
    let squares: Vec<f64> = (0..7).map(|k| f64::from(k * (k - 1))).collect();
    let columns = Array2::from_shape_fn((7, 2), |(k, carrier)| [squares[k], 1.0][carrier]);
    for t in [0.0, 0.3, 2.0, 4.9, 5.0] {
        assert_close(pulse::spline(&squares, t, 5.0), t * t, 1e-14);
        let expected = t * t * Complex64::cis(2.0 * t) + Complex64::cis(-t);
        assert_close((pulse::spline_carriers(&columns, &[2.0, -1.0], t, 5.0) - expected).norm(), 0.0, 1e-14);
        let theta = TAU * t / 5.0;
        assert_close(
            pulse::fourier(&values, t, 5.0),
            1.0 + 3.0 * theta.cos() - 2.0 * theta.sin() + 0.5 * (2.0 * theta).cos(),
            1e-14,
        );
    }
}

#[test]
fn a_steps_start_is_in_that_steps_slot() {
    for (duration, count) in [(5.0, 100), (100.0, 500), (3e-7, 100_003)] {
        let values: Vec<f64> = (0..count).map(|j| j as f64).collect();
        for step in Times::uniform(duration, count).unwrap().steps() {
            assert_eq!(pulse::piecewise_constant(&values, step.start, step.duration), step.index as f64);
        }
    }
}

#[test]
fn the_filter_halves_the_power_at_its_bandwidth() {
    let (duration, bandwidth) = (40.0, 1.5);
    let tone: Vec<_> = (0..40_000).map(|k| Complex64::cis(bandwidth * (f64::from(k) + 0.5) * 1e-3)).collect();
    let gain = pulse::filtered(&tone, 17.3, duration, bandwidth) / Complex64::cis(bandwidth * 17.3);
    assert_close((gain - FRAC_1_SQRT_2).norm(), 0.0, 1e-6);
    for (t, expected) in [(-30.0, 0.0), (0.0, 1.0), (20.0, 2.0), (40.0, 1.0), (70.0, 0.0)] {
        assert_close(pulse::filtered(&[2.0; 9], t, duration, bandwidth), expected, 1e-15);
    }
}

#[reversible_step]
fn shaped<T: Amplitude>(k: &mut State, step: Step, #[wrt] u: &Array2<T>, #[wrt] knobs: [f64; 4], shape: &str) {
    let [t, duration, a, b] = knobs;
    let (t, column) = (t * step.end(), u.column(0));
    let drive: Complex64 = match shape {
        "piecewise_constant" => pulse::piecewise_constant(column, t, duration).into(),
        "linear" => pulse::linear(column, t, duration).into(),
        "spline" => pulse::spline(column, t, duration).into(),
        "spline_carriers" => pulse::spline_carriers(u, &[a, b], t, duration),
        "fourier" => pulse::fourier(column, t, duration).into(),
        "envelope" => pulse::envelope(t, duration, a).into(),
        "filtered" => pulse::filtered(column, t, duration, b).into(),
        _ => pulse::convolved(&column.to_vec(), step.index, &[a, b]).into(),
    };
    let [x, y, z] = paulis();
    k.apply(&expm(I * (drive.re * x + drive.im * y + 0.3 * z)));
}

#[test]
fn derivatives_match_finite_differences() {
    let (complex, knobs) = (random_array(1, (5, 2)), [0.93, 1.41, 0.55, 3.7]);
    for shape in
        ["piecewise_constant", "linear", "spline", "spline_carriers", "fourier", "envelope", "filtered", "convolved"]
    {
        check_qubit(shaped::with(shape), &(complex.mapv(|z| z.re), knobs));
        check_qubit(shaped::with(shape), &(complex.clone(), knobs));
    }
}

#[test]
fn bad_arguments_are_errors_of_the_sweep() {
    for (shape, size, knobs, step, words) in [
        ("piecewise_constant", (0, 1), [1.0, 2.0, 1.0, 1.0], 0, "at least 1 amplitudes, but has 0"),
        ("spline", (2, 1), [1.0, 2.0, 1.0, 1.0], 0, "`pulse::spline` needs at least 3"),
        ("linear", (5, 1), [1.0, 0.0, 1.0, 1.0], 0, "a positive duration"),
        ("fourier", (5, 1), [1.0, 1.0, 1.0, 1.0], 3, "a time from 0 to 1, not 1.3"),
        ("spline_carriers", (5, 1), [1.0, 2.0, 1.0, 1.0], 0, "each of 2 carriers"),
        ("envelope", (5, 1), [1.0, 2.0, 1.5, 1.0], 0, "at most half the duration"),
        ("filtered", (5, 1), [1.0, 2.0, 1.0, 0.0], 0, "a positive bandwidth"),
    ] {
        let found = qubit_problem(shaped::with(shape)).value(&(Array2::<f64>::zeros(size), knobs));
        assert_refused(found, ErrorKind::InvalidArgument, Some(step), words);
    }
}

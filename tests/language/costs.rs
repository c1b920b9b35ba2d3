//! The forms of the language in costs, of the parameters and of measurements.

use qoc_runtime::ndarray::s;
use qoc_runtime::prelude::*;

use crate::support::{assert_close, check_under, paulis, qubit_problem, random_state};

#[derive(Clone, Parameters)]
struct Pulse {
    #[constant]
    order: i32,
    samples: Array2<f64>,
    taps: Vec<f64>,
    offset: Option<f64>,
    #[constant]
    watched: std::ops::Range<usize>,
}

fn pulse() -> Pulse {
    let samples = Array2::from_shape_fn((4, 2), |(j, k)| (1.0 + (3 * j + k * k) as f64).sin());
    Pulse { order: 3, samples, taps: vec![0.31, -0.72, 1.4, 0.55], offset: Some(0.2), watched: 1..3 }
}

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] p: &Pulse) {
    crate::turn(k, Complex64::new(p.samples[[step.index, 0]], p.samples[[step.index, 1]] * p.taps[step.index]));
}

#[differentiable]
fn blend(#[wrt] total: &mut f64, #[wrt] x: f64) {
    *total = (*total + x).sin();
}

/// Defines a test of a penalty on a `Pulse`. The function as written must give its value too.
macro_rules! penalties {
    (|$p:ident| $($name:ident $body:block)*) => {$(
        #[test]
        fn $name() {
            #[differentiable(cost)]
            #[allow(unused_braces)]
            fn penalty(#[wrt] $p: &Pulse) -> f64 $body

            let problem = || qubit_problem(evolve::with()).cost(Cost::of_parameters(penalty::with()));
            assert_close(problem().value(&pulse()).unwrap(), penalty(&pulse()), 1e-13);
            check_under(problem(), &pulse(), &[Schedule::Auto]);
        }
    )*};
}

penalties! { |p|
    closures_in_a_penalty {
        let spectrum = |w: f64| -> Complex64 {
            p.taps.iter().enumerate().map(|(k, x)| x * Complex64::cis(w * k as f64)).sum()
        };
        let mut total = 0.0;
        let mut add = |w: f64| total += spectrum(w).norm_sqr();
        add(0.4);
        add(p.samples[[0, 0]]);
        total
    }
    whole_arrays_in_a_penalty {
        let slopes = &p.samples.slice(s![1.., ..]) - &p.samples.slice(s![..-1, ..]);
        let gram = p.samples.t().dot(&p.samples);
        (slopes.pow2() + 1.0).sqrt().mean().unwrap()
            + gram.mapv(f64::cos).sum() * gram.row(0).dot(&array![p.taps[0], 0.5])
    }
    slices_and_iterators_in_a_penalty {
        let (head, tail) = p.taps.split_at(1);
        let areas = tail.iter().chain(head).scan(0.0, |area, x| {
            *area += x;
            Some(*area)
        });
        areas.fold(0.0, f64::max)
            + p.taps.chunks_exact(2).flat_map(|pair| [pair[0], pair[0] * pair[1]]).product::<f64>()
            + p.samples.iter().max_by(|a, b| a.total_cmp(b)).unwrap()
    }
    options_in_a_penalty {
        let beyond = p.taps.get(7).copied().unwrap_or(p.taps[1]);
        let ends = if let Some(first) = p.taps.first() && let Some(last) = p.taps.last() { first * last } else { 0.0 };
        p.offset.map_or(0.0, |offset| offset * beyond) + p.offset.expect("it is set") * ends
    }
    borrows_in_a_penalty {
        let (mut taps, mut total) = (p.taps.clone(), p.samples[[1, 1]]);
        for tap in taps.iter_mut() {
            *tap *= total;
            blend(&mut total, *tap);
        }
        let first = &mut taps[0];
        *first += total;
        taps.swap(0, 2);
        taps[2] * taps[0]
    }
    constant_fields_in_a_penalty {
        let watched = (0..4).filter(|k| p.watched.contains(k)).map(|k| p.taps[k].powi(p.order));
        watched.sum::<f64>() / p.order as f64
    }
}

#[differentiable(cost)]
fn of_readings(#[wrt] readings: &[Complex64], weights: Array1<f64>) -> f64 {
    let (overlap, spins) = readings.split_at(1);
    let mut bloch = Array1::from_iter(spins.iter().map(|z| z.re));
    bloch.iter_mut().for_each(|entry| *entry -= 0.1);
    let distance = |target: f64| (&bloch - target).pow2().dot(&weights);
    let mut total = overlap.first().map_or(0.0, |z| z.norm_sqr());
    blend(&mut total, distance(0.3));
    total + distance(readings.get(9).copied().unwrap_or(overlap[0]).im)
}

#[test]
fn a_cost_of_measurements_may_use_them_all() {
    let spins = paulis().map(|pauli| Measurement::expectation(&pauli));
    let measurements = [Measurement::overlap(random_state(3, 2, 1))].into_iter().chain(spins);
    let cost = Cost::of_measurements(measurements, of_readings::with(array![0.5, 1.0, 0.2]));
    check_under(qubit_problem(evolve::with()).cost(cost), &pulse(), &[Schedule::StoreAll, Schedule::Reversal]);
}

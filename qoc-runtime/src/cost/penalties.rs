//! Ready-made costs on the parameters.

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex64;
use rustfft::FftPlanner;

use super::sum::{Cost, Penalty, Source, SymmetricEntry, TermCall};
use super::timing::Timing;
use crate::autodiff::{Amplitude, Parameters, Path, Samples, add_flat, flatten, for_each_real};
use crate::error::{Result, ensure};

/// Steps whose lengths differ by no more than this part are taken to be equal, and so are frequencies.
const ROUND_OFF: f64 = 1e-9;

fn quadratic<P>(
    value: impl Fn(TermCall<'_>, &mut P, &mut P) -> Result<f64> + Send + Sync + 'static,
    curvature: impl Fn(TermCall<'_>, &mut P, &mut Vec<SymmetricEntry>) -> Result<()> + Send + Sync + 'static,
) -> Penalty<P> {
    Penalty { value: Arc::new(value), curvature: Some(Arc::new(curvature)), can_be_integrated: false }
}

/// The flat indices of parameters in which each number is its own index.
fn indices_in(parameters: &mut impl Parameters) -> Vec<usize> {
    flatten(parameters).into_iter().map(|index| index as usize).collect()
}

/// Σ |u|² over all of the parameters. [`Cost::of_part`] narrows it to some.
///
/// With [`time_integrated`](Cost::time_integrated) it is the fluence Σₖ |uₖ|² dtₖ of a pulse with a row uₖ for each step.
pub fn energy<P: Parameters>() -> Cost<P> {
    let penalty = quadratic(
        |call, at: &mut P, gradient| {
            let (share, mut flat, mut value) = (energy_shares(call, at)?, flatten(at), 0.0);
            for (position, number) in flat.iter_mut().enumerate() {
                value += share(position) * number.powi(2);
                *number *= share(position);
            }
            add_flat(gradient, 2.0 * call.seed, &flat);
            Ok(value)
        },
        |call, indices, entries| {
            let share = energy_shares(call, indices)?;
            let indices = indices_in(indices).into_iter().enumerate();
            entries.extend(indices.map(|(position, index)| (index, index, call.weight * share(position))));
            Ok(())
        },
    );
    Cost::single("energy", Source::Parameters(Penalty { can_be_integrated: true, ..penalty }))
}

/// The weight in the energy of the number at each flat position.
fn energy_shares<'a, P: Parameters>(call: TermCall<'a>, pulse: &mut P) -> Result<impl Fn(usize) -> f64 + use<'a, P>> {
    let (steps, is_integrated) = (call.step.count, call.timing == Timing::Integrated);
    let row_len = P::flat_len(pulse) / steps;
    if is_integrated {
        let mut has_rows = P::flat_len(pulse).is_multiple_of(steps);
        pulse.visit(&Path::Root(&[]), &mut |path, _| has_rows &= outermost_len(path) == Some(steps));
        ensure!(
            has_rows,
            Shape,
            "to be integrated over time, the parameters must be one array with a row for each of the {steps} steps; \
             choose such an array with `of_part`"
        );
    }
    Ok(move |position: usize| if is_integrated { (call.step_at)(position / row_len).dt } else { 1.0 })
}

/// The length of the first axis of the parameters, if they are an array.
fn outermost_len(path: &Path<'_>) -> Option<usize> {
    match *path {
        Path::Root(_) => None,
        Path::Entry(Path::Root(_), _, shape) => shape.first().copied(),
        Path::Entry(parent, ..) | Path::Field(parent, _) | Path::Member(parent, _) => outermost_len(parent),
    }
}

/// Σ |uₖ − uₖ₋₁|² over a pulse, where uₖ is its row k.
pub fn roughness<P: Samples>() -> Cost<P> {
    let penalty = quadratic(
        |call, at: &mut P, gradient| {
            let flat = flatten(at);
            let mut value = 0.0;
            let mut position = 0;
            let row = flat.len() / at.table().nrows().max(1);
            let jump =
                |later: usize| if (row..flat.len()).contains(&later) { flat[later] - flat[later - row] } else { 0.0 };
            for_each_real(gradient, |derivative| {
                value += jump(position).powi(2);
                *derivative += 2.0 * call.seed * (jump(position) - jump(position + row));
                position += 1;
            });
            Ok(value)
        },
        |TermCall { weight, .. }, pulse, entries| {
            let indices = indices_in(pulse);
            let row = indices.len() / pulse.table().nrows().max(1);
            for (&earlier, &later) in indices.iter().zip(&indices[row..]) {
                entries.extend([(earlier, earlier, weight), (later, later, weight), (later, earlier, -weight)]);
            }
            Ok(())
        },
    );
    Cost::single("roughness", Source::Parameters(penalty))
}

/// The mean power of a pulse at angular frequencies outside a band: Σ |cₘ|² over those of its Fourier series, for all of
/// its controls.
///
/// The N rows are taken as equally spaced over the duration T, with uₖ = Σₘ cₘ exp(i ωₘ k T / N) and ωₘ = 2π m / T for m
/// from −N/2 up. The band includes its edges. For a real pulse it limits |ω|, and for a complex one ω with its sign.
///
/// The rows must be samples of the pulse. The coefficients of a spline or of a Fourier series have another spectrum.
pub fn power_outside_band<P: Samples>(lowest: f64, highest: f64) -> Cost<P> {
    // It keeps the plans that it has made.
    let planner = Mutex::new(FftPlanner::new());
    let is_complex = P::Amplitude::IS_COMPLEX;
    let penalty = quadratic(
        move |call, at: &mut P, gradient| {
            check_band(call, [lowest, highest], is_complex)?;
            let (mut flat, (rows, controls)) = (flatten(at), at.table().dim());
            let mut planner = planner.lock().unwrap_or_else(PoisonError::into_inner);
            let transforms = [planner.plan_fft_forward(rows), planner.plan_fft_inverse(rows)];
            drop(planner);
            let is_inside = |m: usize| {
                let m = if 2 * m < rows { m as f64 } else { m as f64 - rows as f64 };
                let m = if is_complex { m } else { m.abs() };
                let harmonic = |frequency: f64| frequency * call.step.duration / TAU;
                (harmonic(lowest) - ROUND_OFF..=harmonic(highest) + ROUND_OFF).contains(&m)
            };
            let (parts, mut value) = (1 + usize::from(is_complex), 0.0);
            for control in 0..controls {
                let places = (0..rows).map(|row| (row * controls + control) * parts);
                let sample = |place| Complex64::new(flat[place], if is_complex { flat[place + 1] } else { 0.0 });
                let mut series: Vec<_> = places.clone().map(sample).collect();
                transforms[0].process(&mut series);
                for (m, coefficient) in series.iter_mut().enumerate() {
                    *coefficient *= if is_inside(m) { 0.0 } else { 1.0 / rows as f64 };
                    value += coefficient.norm_sqr();
                }
                transforms[1].process(&mut series);
                for (place, outside) in places.zip(series) {
                    flat[place..][..parts].copy_from_slice(&[outside.re, outside.im][..parts]);
                }
            }
            add_flat(gradient, 2.0 * call.seed / rows.max(1) as f64, &flat);
            Ok(value)
        },
        // The Hessian is dense, so this takes that of the whole power, which is an upper bound.
        |call, pulse, entries| {
            let share = call.weight / pulse.table().nrows() as f64;
            entries.extend(indices_in(pulse).into_iter().map(|index| (index, index, share)));
            Ok(())
        },
    );
    Cost::single("power outside the band", Source::Parameters(penalty))
}

fn check_band(call: TermCall<'_>, [lowest, highest]: [f64; 2], is_complex: bool) -> Result<()> {
    ensure!(lowest <= highest, InvalidArgument, "the band goes from {lowest} to {highest}");
    ensure!(
        is_complex || highest >= 0.0,
        InvalidArgument,
        "a real pulse's band limits |ω|, but this one ends at {highest}"
    );
    let TermCall { step: last, step_at, .. } = call;
    ensure!(last.duration > 0.0, InvalidArgument, "a pulse that takes no time has no spectrum");
    // The edges of the steps have round-off in proportion to their size.
    let tolerance = ROUND_OFF * last.dt + 4.0 * f64::EPSILON * last.end().abs().max(last.origin.abs());
    let is_even = (0..last.count).all(|index| (step_at(index).dt - last.dt).abs() <= tolerance);
    ensure!(is_even, InvalidArgument, "a spectrum needs steps of equal length");
    Ok(())
}

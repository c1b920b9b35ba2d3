//! Runs in any units, runs that do not give up, several starts and the shortest pulse.

use std::f64::consts::{FRAC_PI_2, TAU};

use qoc_runtime::ErrorKind::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Optimum, Result, ReversibleStep, Stop, WarningKind};

use crate::assert_all_close;
use crate::support::{assert_close, assert_refused, models, paulis};

const METHODS: [Method; 4] = [Method::Lbfgsb, Method::GaussNewton, Method::Adam(0.05), Method::GradientDescent(0.5)];

fn kinds<P>(best: &Optimum<P>) -> Vec<WarningKind> {
    best.warnings().iter().map(|warning| warning.kind()).collect()
}

#[reversible_step]
fn stretched(
    k: &mut State,
    step: Step,
    #[wrt] u: &Array2<f64>,
    #[wrt] duration: f64,
    detuning: f64,
    paulis: &[Operator; 3],
) {
    let [x, y, z] = paulis;
    k.apply(&expm(-I * duration * step.dt * (detuning * z + u[[step.index, 0]] * x + u[[step.index, 1]] * y)));
}

/// The same with the duration as the last entry of one list.
#[reversible_step]
fn listed(k: &mut State, step: Step, #[wrt] p: &[f64], detuning: f64, paulis: &[Operator; 3]) {
    let [x, y, z] = paulis;
    k.apply(&expm(
        -I * p[2 * step.count] * step.dt * (detuning * z + p[2 * step.index] * x + p[2 * step.index + 1] * y),
    ));
}

/// Optimises a gate with times in some unit, and gives the iterations and the result in nanoseconds.
fn in_units<S: ReversibleStep>(
    step: S,
    template: S::Parameters,
    nanosecond: f64,
    method: Method,
) -> Result<(usize, Vec<f64>)> {
    let convert = |mut numbers: Vec<f64>, time: f64| {
        numbers[..40].iter_mut().for_each(|amplitude| *amplitude /= time);
        numbers[40] *= time;
        numbers
    };
    let at = |amplitudes: Array2<f64>, duration| {
        template.with_flat(&convert(amplitudes.into_iter().chain([duration]).collect(), nanosecond))
    };
    let problem =
        Problem::new(step, Times::uniform(1.0, 20)?, State::identity(2)?)?.cost(gate_infidelity(Operator::pauli_x()));
    let [lower, upper] = [(-0.05, 1.0), (0.05, 200.0)].map(|(u, duration)| at(Array2::from_elem((20, 2), u), duration));
    // No pulse within the bounds can make the gate in the guess's time.
    let guess = at(models::pulses(20, 2, 0.02), 15.0)?;
    let best = Grape::new(problem).method(method).bounds_per_parameter(&lower?, &upper?).goal(1e-10).run(guess)?;
    assert_eq!(best.stop(), Stop::Goal, "{method:?} in units of {nanosecond}");
    Ok((best.iterations(), convert(best.parameters().to_flat(), nanosecond.recip())))
}

#[test]
fn a_free_duration_gives_the_same_pulse_in_ns_us_and_s() -> Result<()> {
    let paulis = paulis();
    for (method, is_listed) in METHODS[..2].iter().flat_map(|&method| [(method, false), (method, true)]) {
        let run = |nanosecond: f64| match (is_listed, TAU * 0.005 / nanosecond) {
            (false, detuning) => {
                in_units(stretched::with(detuning, &paulis), (Array2::zeros((20, 2)), 0.0), nanosecond, method)
            }
            (true, detuning) => in_units(listed::with(detuning, &paulis), vec![0.0; 41], nanosecond, method),
        };
        let (iterations, expected) = run(1.0)?;
        assert!(iterations < 40 && expected[40] > 20.0, "{method:?}: {iterations} iterations, {} ns", expected[40]);
        for nanosecond in [1e-3, 1e-9] {
            let found = run(nanosecond)?;
            assert!(found.0.abs_diff(iterations) <= 1, "{method:?}: {} against {iterations}", found.0);
            assert_all_close(&found.1, &expected, 1e-4);
        }
    }
    Ok(())
}

#[test]
fn given_scales_replace_the_automatic_ones() -> Result<()> {
    let model = models::chain(1, 10, true)?;
    let scales = Array2::from_shape_fn((10, 2), |(_, control)| if control == 0 { 1.0 } else { 1e-9 });
    for method in METHODS {
        let best =
            Grape::new(model.problem()).method(method).scales(&scales).max_iterations(2).run(model.controls.clone())?;
        let moved = best.parameters() - &model.controls;
        assert!(
            moved.column(0).iter().any(|u| u.abs() > 1e-3) && moved.column(1).iter().all(|u| u.abs() < 1e-9),
            "{method:?}"
        );
    }
    let refusal = Grape::new(model.problem()).scales(&(scales * 0.0)).run(model.controls.clone());
    assert_refused(refusal, InvalidArgument, None, "a scale must be from");
    Ok(())
}

/// It is not finite, returns an error or panics above an amplitude of 0.85.
#[reversible_step]
fn fragile(psi: &mut State, step: Step, #[wrt] u: &[f64], x: &Operator, fault: usize) -> Result<(), String> {
    let amplitude = u[step.index];
    if fault == 0 && amplitude > 0.85 {
        return Err("the amplifier is saturated".to_owned());
    }
    assert!(fault != 1 || amplitude <= 0.85, "the amplifier is saturated");
    psi.apply(&expm(-I * step.dt * (4.0 * amplitude.powi(4) + 1e-9 * (0.85 - amplitude).sqrt()) * x));
    Ok(())
}

#[test]
fn every_method_steps_back_from_a_point_that_fails() -> Result<()> {
    let x = Operator::pauli_x();
    for method in [Method::Lbfgsb, Method::GaussNewton, Method::Adam(0.58), Method::GradientDescent(0.6)] {
        for fault in 0..3 {
            let problem = Problem::new(fragile::with(&x, fault), Times::uniform(1.0, 1)?, State::basis(2, 0)?)?;
            let problem = problem.cost(state_infidelity(State::basis(2, 1)?)).print_warnings(false);
            let best = Grape::new(problem).method(method).goal(0.01).run(vec![0.5])?;
            assert_eq!(
                (best.stop(), kinds(&best)),
                (Stop::Goal, vec![WarningKind::SteppedBack]),
                "{method:?}, {fault}"
            );
        }
    }
    Ok(())
}

#[test]
fn every_method_is_nudged_off_a_pulse_of_zeros() -> Result<()> {
    let model = models::chain(1, 10, true)?;
    let model = models::Model { target: Operator::pauli_x().into(), times: Times::uniform(5.0, 10)?, ..model };
    for method in METHODS {
        let run = |seed| {
            let grape = Grape::new(model.problem()).method(method).print_warnings(false);
            grape.bounds(0.0, 2.0).goal(1e-4).seed(seed).run(Array2::zeros((10, 2)))
        };
        let best = run(1)?;
        assert_eq!((best.stop(), kinds(&best)), (Stop::Goal, vec![WarningKind::ZeroGradient]), "{method:?}");
        assert!(best.parameters() == run(1)?.parameters() && best.parameters() != run(2)?.parameters());
    }
    Ok(())
}

#[reversible_step]
fn rotation(psi: &mut State, step: Step, #[wrt] u: &[f64], x: &Operator) {
    psi.apply(&expm(-I * step.dt * u[step.index] * x));
}

fn flip(x: &Operator, times: Times) -> Result<Problem<impl ReversibleStep<Parameters = Vec<f64>> + Clone + Send>> {
    Ok(Problem::new(rotation::with(x), times, State::basis(2, 0)?)?.cost(state_infidelity(State::basis(2, 1)?)))
}

#[test]
fn several_starts_find_the_lowest_of_many_minima() -> Result<()> {
    // Every odd multiple of π/2 flips the qubit, and the least takes the least energy.
    let x = Operator::pauli_x();
    let problem = flip(&x, Times::uniform(1.0, 1)?)?.cost(state_infidelity(State::basis(2, 1)?) + 1e-3 * energy());
    let grape = |threads| Grape::new(problem.clone().threads(threads)).bounds(-9.0, 9.0).seed(3);
    let found = grape(2).multistart(vec![8.0], 12)?;
    let costs = |found: &qoc_runtime::Multistart<_>| -> Vec<_> {
        found.runs().iter().map(|run| run.as_ref().unwrap().cost()).collect()
    };
    assert!(costs(&found).len() == 12 && costs(&found)[0] > 0.06);
    assert_close(found.best().parameters()[0].abs(), FRAC_PI_2, 0.01);
    assert_eq!(costs(&found), costs(&grape(1).multistart(vec![8.0], 12)?));
    assert_ne!(costs(&found), costs(&grape(1).seed(4).multistart(vec![8.0], 12)?));

    let folder = tempfile::tempdir().unwrap();
    grape(2).resumable(folder.path().join("run.npz")).multistart(vec![8.0], 3)?;
    assert!(folder.path().join("run.start-2.npz").exists());
    assert_refused(grape(2).multistart(vec![8.0], 0), InvalidArgument, None, "at least one start");
    assert_refused(grape(2).multistart(Vec::new(), 2), Shape, Some(0), "is read at [0]");
    Ok(())
}

#[test]
fn the_shortest_flip_takes_the_time_of_a_pi_pulse() -> Result<()> {
    let x = Operator::pauli_x();
    // With |u| ≤ 0.5, the infidelity is at least cos²(T / 2).
    let least = 2.0 * 1e-4f64.acos();
    for method in &METHODS[..2] {
        let mut problem = flip(&x, Times::from_edges([1.0, 1.1, 1.5, 2.0])?)?;
        let found = Grape::new(&mut problem).method(*method).bounds(-0.5, 0.5).goal(1e-8).shortest(
            vec![0.1; 3],
            1.0..=6.0,
            1e-3,
        )?;
        assert!(
            (least..=least + 1e-3).contains(&found.duration()) && found.stop() == Stop::Goal,
            "{:?}",
            found.tries()
        );
        assert_eq!(problem.value(found.optimum().parameters())?, found.optimum().cost());
        assert_close(problem.times().edges().nth(1).unwrap(), 1.0 + 0.1 * found.duration(), 1e-14);
    }

    // The members keep the ratio of their durations.
    let members = [1.0, 2.0].map(|duration| (1.0, flip(&x, Times::uniform(duration, 2).unwrap()).unwrap()));
    let mut grape = Grape::new(Ensemble::new(members)?).bounds(-0.5, 0.5);
    assert_refused(grape.shortest(vec![0.1; 2], 1.0..=2.0, 0.1), InvalidArgument, None, "needs a `goal`");
    let mut grape = grape.goal(1e-8);
    assert_refused(grape.shortest(vec![0.1; 2], 0.0..=2.0, 0.1), InvalidArgument, None, "must be positive");
    assert_refused(grape.shortest(vec![0.1; 2], 1.0..=2.0, f64::NAN), InvalidArgument, None, "tolerance");
    let failure = grape.shortest(vec![0.1; 2], 1.0..=2.0, 0.1).unwrap_err();
    assert!(failure.to_string().contains("at the longest duration, 2"));
    assert_close(failure.best().unwrap().cost(), 0.5 * (0.5f64.cos().powi(2) + 1f64.cos().powi(2)), 1e-12);
    Ok(())
}

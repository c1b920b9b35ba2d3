//! Methods, bounds and reasons to stop.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::time::Duration;

use qoc_runtime::ErrorKind::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep, Stop};

use crate::support::{assert_close, assert_refused, models};
use crate::{assert_all_close, numbers, reference};

const METHODS: [Method; 3] = [Method::Lbfgsb, Method::Adam(0.01), Method::GradientDescent(0.1)];

#[test]
fn bounds_that_bite_give_scipys_cost() -> Result<()> {
    let file = reference("scipy_values");
    for (name, model) in
        [("flip", models::flip()?), ("chain", models::chain(2, 100, true)?), ("transmons", models::transmons(100)?)]
    {
        let [bound, cost, share] =
            ["bound", "cost", "share_at_bound"].map(|key| numbers(&file["bounded"][name][key])[0]);
        let best = Grape::new(model.problem()).bounds(-bound, bound).run(model.controls.clone())?;
        assert!(share > 0.5 && best.parameters().iter().all(|u| u.abs() <= bound));
        assert!(best.cost() <= 1.01 * cost, "{name}: {} against {cost}", best.cost());
    }
    Ok(())
}

#[test]
fn lbfgsb_works_in_any_units() -> Result<()> {
    for scale in [1e-9, 1e-5, 1.0, 1e6, 1e12] {
        let model = models::chain(1, 10, true)?;
        let (drift, times) = ((scale * &model.drift).to_operator()?, Times::uniform(1.0 / scale, 10)?);
        let model = models::Model { drift, times, controls: &model.controls * scale, ..model };
        for bound in [f64::INFINITY, 2.0 * scale] {
            let best = Grape::new(model.problem()).bounds(-bound, bound).goal(1e-10).run(model.controls.clone())?;
            assert!(
                best.stop() == Stop::Goal && best.evaluations() < 30,
                "{scale}: {} evaluations, {}",
                best.evaluations(),
                best.stop()
            );
        }
    }
    Ok(())
}

type Table = Array2<Complex64>;
type Test<'a> = &'a dyn Fn(&Table) -> bool;

#[reversible_step]
fn idle(_k: &mut State, #[wrt] u: &Table, watch: &dyn Fn(&Table)) {
    watch(constant(u));
}

#[differentiable(cost)]
fn squared_distance(#[wrt] u: &Table, centre: Table) -> f64 {
    u.iter().zip(&centre).map(|(u, centre)| (u - centre).norm_sqr()).sum()
}

fn centre() -> Table {
    array![[3.0 + 4.0 * I, 0.1 * I], [-0.2 + 0.0 * I, -1.2 + 0.5 * I]]
}

/// A bowl, whose least point within any limits is the projection of its centre.
fn bowl(watch: &dyn Fn(&Table)) -> Problem<impl ReversibleStep<Parameters = Table>> {
    let problem = Problem::new(idle::with(watch), Times::uniform(1.0, 1).unwrap(), State::identity(1).unwrap());
    // The checks would show the watcher nudged points, which are not the optimiser's.
    problem.unwrap().cost(Cost::of_parameters(squared_distance::with(centre()))).checks(Checks::Off)
}

#[test]
fn every_method_finds_the_least_point_within_every_kind_of_limit() -> Result<()> {
    let (seen, c) = (RefCell::new(Vec::new()), Complex64::new);
    let watch = |u: &Table| seen.borrow_mut().push(u.clone());
    let (guess, mask) =
        (Table::from_elem((2, 2), c(0.9, -0.7)), array![[c(0.0, 0.0), c(1.0, 0.0)], [c(0.0, 0.0), c(0.0, 0.0)]]);
    let (low, high) =
        (Table::from_elem((2, 2), c(f64::NEG_INFINITY, 0.2)), Table::from_elem((2, 2), c(0.0, f64::INFINITY)));
    for method in METHODS {
        let grape = || Grape::new(bowl(&watch)).method(method).max_iterations(20_000).gradient_tolerance(1e-7);
        // Adam scales each component on its own, so on a rim it settles away from the minimum.
        let on_rim = if matches!(method, Method::Adam(_)) { 0.3 } else { 1e-6 };
        let cases: [(_, _, _, Test); 6] = [
            (grape(), centre(), 1e-6, &|_| true),
            (
                grape().bounds(-1.0, 1.0).bounds(-2.0, 0.3).freeze(&mask),
                array![[c(0.3, 0.3), c(0.9, -0.7)], [c(-0.2, 0.0), c(-1.0, 0.3)]],
                1e-6,
                &|u| u[[0, 1]] == c(0.9, -0.7) && u[[0, 0]].re <= 0.3,
            ),
            (
                grape().bounds_per_control([(0.0, 1.0), (-1.0, 0.0)]),
                array![[c(1.0, 1.0), c(0.0, 0.0)], [c(0.0, 0.0), c(-1.0, 0.0)]],
                1e-6,
                &|u| u[[1, 0]].re >= 0.0 && u[[1, 1]].im <= 0.0,
            ),
            (
                grape().bounds_per_parameter(&low, &high),
                array![[c(0.0, 4.0), c(0.0, 0.2)], [c(-0.2, 0.2), c(-1.2, 0.5)]],
                1e-6,
                &|u| u.iter().all(|z| z.re <= 0.0 && z.im >= 0.2),
            ),
            (
                grape().max_modulus(1.0),
                array![[c(0.6, 0.8), c(0.0, 0.1)], [c(-0.2, 0.0), c(-1.2, 0.5) / 1.3]],
                on_rim,
                &|u| u.iter().all(|z| z.norm() <= 1.0),
            ),
            (
                grape().max_modulus_per_control([0.5, 2.0]),
                array![[c(0.3, 0.4), c(0.0, 0.1)], [c(-0.2, 0.0), c(-1.2, 0.5)]],
                on_rim,
                &|u| u.column(0).iter().all(|z| z.norm() <= 0.5),
            ),
        ];
        for (mut grape, expected, tolerance, is_inside) in cases {
            let best = grape.run(guess.clone())?;
            assert_all_close(best.parameters(), &expected.to_flat(), tolerance);
            assert!(seen.take().iter().all(is_inside), "{method:?} left its limits on the way to {expected}");
        }
    }
    Ok(())
}

#[test]
fn first_steps_follow_their_formulas() -> Result<()> {
    let first = |method| {
        Grape::new(bowl(&|_| {}))
            .method(method)
            .max_iterations(1)
            .run(Table::zeros((2, 2)))
            .map(|best| best.into_parameters())
    };
    assert_all_close(&first(Method::GradientDescent(0.1))?, &(centre() * 0.2).to_flat(), 1e-15);
    let signs: Vec<_> = centre().to_flat().iter().map(|x| 0.01 * 2.0 * x / (2.0 * x.abs() + 1e-8)).collect();
    assert_all_close(&first(Method::Adam(0.01))?, &signs, 1e-15);
    Ok(())
}

#[test]
fn each_reason_to_stop_is_named() -> Result<()> {
    let model = models::chain(1, 10, true)?;
    for method in METHODS {
        let grape = || Grape::new(model.problem()).method(method).max_iterations(100_000);
        let run = |mut grape: Grape<_>| grape.run(model.controls.clone());
        let at_goal = run(grape().goal(1e-3))?;
        assert!(
            at_goal.stop() == Stop::Goal
                && at_goal.cost() < 1e-3
                && at_goal.history()[at_goal.iterations() - 1] >= 1e-3
        );
        let flat = run(grape().gradient_tolerance(1e-4))?;
        assert!(flat.stop() == Stop::Gradient && flat.cost() < 1e-5);
        for (best, stop, iterations) in [
            (run(grape().max_iterations(0))?, Stop::Iterations, 0),
            (run(grape().max_iterations(2))?, Stop::Iterations, 2),
            (run(grape().time_limit(Duration::ZERO))?, Stop::Time, 0),
            (grape().run_with(model.controls.clone(), |_| ControlFlow::Break(()))?, Stop::Callback, 1),
        ] {
            assert_eq!((best.stop(), best.iterations()), (stop, iterations), "{method:?}");
        }
    }
    assert_eq!(Grape::new(model.problem()).run(model.controls.clone())?.stop(), Stop::Stalled);
    Ok(())
}

#[test]
fn the_result_is_the_best_point_and_not_the_last() -> Result<()> {
    let model = models::chain(2, 10, true)?;
    let mut problem = model.problem().cost(gate_infidelity(&model.target) + 1e-3 * roughness());
    let best = Grape::new(&mut problem).method(Method::Adam(3.0)).max_iterations(30).run(model.controls.clone())?;
    assert!(best.history()[30] > best.cost());
    assert_eq!(best.history().iter().copied().fold(f64::INFINITY, f64::min), best.cost());
    assert_eq!(problem.value(best.parameters())?, best.cost());
    assert!(problem.gradient(best.parameters())?.terms().eq(best.terms()));
    Ok(())
}

#[test]
fn a_failed_evaluation_keeps_the_best_point() {
    for method in METHODS {
        let calls = Cell::new(0);
        // Each gradient runs the step twice, and the planner and the search for scales add three runs in all.
        let watch = |_: &Table| assert!(calls.replace(calls.get() + 1) < 7, "the instrument is on fire");
        let failure = Grape::new(bowl(&watch)).method(method).run(Table::zeros((2, 2))).unwrap_err();
        let best = failure.best().unwrap();
        assert!(
            failure.error().kind() == Panicked && best.stop() == Stop::Unfinished && best.cost() < best.history()[0]
        );
        assert_eq!(bowl(&|_| {}).value(best.parameters()).unwrap(), best.cost());
    }
}

#[test]
fn settings_that_make_no_sense_are_refused() {
    let refused = |mut grape: Grape<_>, kind, words| assert_refused(grape.run(Table::zeros((2, 2))), kind, None, words);
    let grape = || Grape::new(bowl(&|_| {}));
    refused(grape().bounds(0.0, 1.0).bounds(2.0, 3.0), InvalidArgument, "the bounds go from 2 to 1");
    refused(grape().bounds(f64::NAN, 1.0), NotFinite, "NaN");
    refused(grape().bounds(f64::INFINITY, f64::INFINITY), InvalidArgument, "the bounds go from inf");
    refused(grape().bounds_per_control([(0.0, 1.0)]), Shape, "bounds for 1 controls, but 2");
    refused(grape().freeze(&Table::zeros((4, 1))), Shape, "have shape [4, 1, 2]");
    refused(grape().max_modulus(0.0), InvalidArgument, "must be positive");
    refused(grape().max_modulus(2.0).bounds(-1.0, 1.0), InvalidArgument, "cut into its disc");
    refused(grape().method(Method::Adam(-1.0)), InvalidArgument, "learning rate");
    refused(grape().goal(f64::NAN), NotFinite, "goal");
    let model = models::chain(1, 3, true).unwrap();
    assert_refused(
        Grape::new(model.problem()).max_modulus(1.0).run(model.controls.clone()),
        InvalidArgument,
        None,
        "no parameter is complex",
    );
}

#[test]
fn a_flat_closure_serves_an_outside_optimiser() -> Result<()> {
    let (mut problem, template) = (bowl(&|_| {}), Table::zeros((2, 2)));
    let (mut objective, mut gradient) = (problem.flat(&template), [0.0; 8]);
    assert_close(objective(&[0.0; 8], &mut gradient)?, 26.74, 1e-14);
    assert_eq!(gradient, [-6.0, -8.0, 0.0, -0.2, 0.4, 0.0, 2.4, -1.0]);
    assert_refused(
        objective(&[0.0; 7], &mut gradient[..7]),
        Shape,
        None,
        "there are 7 numbers, but the parameters have 8",
    );
    assert_refused(objective(&[0.0; 8], &mut []), Shape, None, "room for 0");
    Ok(())
}

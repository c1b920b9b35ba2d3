//! Checks each random program against finite differences, and against itself as a plain function.
#![cfg(test)]

mod library;

use qoc_runtime::prelude::*;
use qoc_runtime::{CostFunction, ReversibleStep};

use library::Knobs;

type Arguments = (Knobs, Array2<f64>);

fn parameters(seed: usize) -> Arguments {
    (Knobs::new(), Array2::from_shape_fn((3, 3), |(j, i)| (1.0 + (seed + 7 * j + 3 * i * i) as f64).sin()))
}

fn times() -> Times {
    Times::uniform(1.1, 3).unwrap()
}

fn initial_state() -> State {
    State::from_vector(&array![0.6 + 0.0 * I, 0.48 + 0.64 * I]).unwrap()
}

fn check_step<S: ReversibleStep<Parameters = Arguments>>(
    seed: usize,
    step: S,
    plain: impl Fn(&mut State, Step, &Arguments),
) {
    let (parameters, mut state) = (parameters(seed), initial_state());
    let target = State::from_vector(&array![0.8 * I, 0.36 + 0.48 * I]).unwrap();
    let schedules =
        [Schedule::StoreAll, Schedule::Checkpoint(2), Schedule::Reversal, Schedule::ReversalWithCheckpoints(2)];
    let problem = Problem::new(step, times(), &state).unwrap().cost(state_infidelity(target));
    let mut problem = problem.schedule(schedules[seed % schedules.len()]).checks(Checks::EveryStep);
    check_gradient(seed, &mut problem);

    times().steps().for_each(|step| plain(&mut state, step, &parameters));
    let gap = problem.forward(&parameters).unwrap()[0].to_array().unwrap() - state.to_array().unwrap();
    assert!(gap.iter().all(|z| z.norm() < 1e-13), "{gap}");
}

/// The step of a problem whose cost is only a penalty.
#[reversible_step]
fn idle(_k: &mut State, #[wrt] _knobs: &Knobs, #[wrt] _u: &Array2<f64>) {}

fn check_cost(
    seed: usize,
    penalty: impl CostFunction<Parameters = Arguments> + Send + Sync + 'static,
    plain: impl Fn(Step, &Arguments) -> f64,
) {
    // A penalty is given the last step, so the number of steps settles its index.
    let times = Times::uniform(1.1, 1 + seed / 15 % 3).unwrap();
    let expected = plain(times.steps().last().unwrap(), &parameters(seed));
    let problem = Problem::new(idle::with(), times, initial_state()).unwrap();
    let mut problem = problem.cost(Cost::of_parameters(penalty)).checks(Checks::EveryStep);
    check_gradient(seed, &mut problem);
    assert!((problem.value(&parameters(seed)).unwrap() - expected).abs() < 1e-13);
}

fn check_gradient<S: ReversibleStep<Parameters = Arguments>>(seed: usize, problem: &mut Problem<S>) {
    let parameters = parameters(seed);
    let evaluation = problem.gradient(&parameters).unwrap();
    if evaluation.gradient().to_flat().iter().all(|derivative| derivative.abs() < 1e-12) {
        // Everything has cancelled, so there is no relative error to measure. The cost must really be flat.
        let moved = parameters.to_flat().into_iter().enumerate().map(|(k, x)| x + 1e-4 * (k as f64).cos());
        let cost = problem.value(&parameters.with_flat(&moved.collect::<Vec<_>>()).unwrap()).unwrap();
        assert!((cost - evaluation.cost()).abs() < 1e-13);
    } else {
        let check = problem.check_gradient(&parameters, 3).unwrap();
        assert!(check.error() < 1e-7 && check.uncertainty() < 1e-5, "{check}");
    }

    // The checks must find nothing at other points either, whatever their size. Zeros put many kinks to the test.
    let mut rng = fastrand::Rng::with_seed(seed as u64);
    for _ in 0..4 * std::env::var("QOC_THOROUGH").map_or(1, |factor| factor.parse().unwrap()) {
        let (size, zeros) = (10f64.powi(rng.i32(-6..1)), [0.0, 0.0, 0.5, 1.0][rng.usize(..4)]);
        let random = |_| if rng.f64() < zeros { 0.0 } else { size * (2.0 * rng.f64() - 1.0) };
        let flat: Vec<f64> = parameters.to_flat().into_iter().map(random).collect();
        problem.gradient(&parameters.with_flat(&flat).unwrap()).unwrap();
    }
}

#[allow(warnings, clippy::all)]
mod programs {
    use qoc_runtime::ndarray::s;
    use qoc_runtime::{magnus, special};

    use super::library::*;
    use super::*;

    include!(concat!(env!("OUT_DIR"), "/programs.rs"));
}

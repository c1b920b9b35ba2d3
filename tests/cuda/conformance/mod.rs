//! Every kind of step, cost, schedule and storage gives the same on the GPU as on the CPU.

mod ensembles;
mod methods;
mod problems;

use qoc_runtime::prelude::*;
use qoc_runtime::{Evaluation, ReversibleStep};

use crate::stand_in::StandIn;
use crate::support::check_under;

const TOLERANCE: f64 = 1e-11;
const ALGORITHMS: [Algorithm; 3] = [Algorithm::Auto, Algorithm::Chebyshev, Algorithm::Polynomial];

struct Gpu {
    device: Device,
    _stand_in: Option<StandIn>,
}

impl Gpu {
    fn new() -> Self {
        match std::env::var("QOC_DEVICE") {
            Ok(name) => Self { device: name.parse().unwrap(), _stand_in: None },
            Err(_) => Self { device: crate::GPU, _stand_in: Some(StandIn::new()) },
        }
    }

    /// Gives the GPU's result, which a second call must repeat bit for bit.
    #[track_caller]
    fn agrees<S: ReversibleStep>(
        &self,
        problem: impl Fn() -> Problem<S>,
        at: &S::Parameters,
    ) -> Evaluation<S::Parameters> {
        let mut on_gpu = problem().device(self.device);
        let (expected, found) = (problem().gradient(at).unwrap(), on_gpu.gradient(at).unwrap());
        assert_same(&found, &expected, &on_gpu);
        assert_eq!(on_gpu.gradient(at).unwrap().gradient().to_flat(), found.gradient().to_flat(), "{on_gpu:?}");
        assert_eq!(on_gpu.value(at).unwrap(), found.cost());
        found
    }

    /// Under each algorithm and each of some schedules, and once against finite differences.
    #[track_caller]
    fn conforms<S: ReversibleStep>(
        &self,
        problem: impl Fn() -> Problem<S>,
        at: &S::Parameters,
        schedules: &[Schedule],
    ) {
        for algorithm in ALGORITHMS {
            for &schedule in schedules {
                self.agrees(|| problem().algorithm(algorithm).schedule(schedule), at);
            }
        }
        check_under(problem().device(self.device), at, &schedules[..1]);
    }
}

#[track_caller]
fn assert_same<P: Parameters>(found: &Evaluation<P>, expected: &Evaluation<P>, context: &impl std::fmt::Debug) {
    let [gradient, reference] = [found, expected].map(|evaluation| Array1::from(evaluation.gradient().to_flat()));
    let error = ((gradient - &reference).pow2().sum() / reference.pow2().sum()).sqrt();
    assert!(error < TOLERANCE && (found.cost() - expected.cost()).abs() < TOLERANCE, "{error:e} for {context:?}");
}

const UNDONE_AND_NOT: [Schedule; 2] = [Schedule::Reversal, Schedule::Binomial(2)];

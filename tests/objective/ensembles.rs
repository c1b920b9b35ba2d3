//! One pulse for several problems.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result};

use crate::assert_all_close;
use crate::support::models::{self, Model};
use crate::support::{assert_close, assert_refused};

#[test]
fn an_ensemble_is_the_weighted_mean_of_its_members() -> Result<()> {
    let members = [models::dense(3, 1, 6, 0.4)?, models::dense(40, 40, 6, 0.2)?, models::chain(1, 6, true)?];
    let (weights, controls) = ([1.0, 5.0, 2.0], &members[0].controls);
    let problems = || members.iter().map(|model| model.problem().cost(gate_infidelity(&model.target) + 0.1 * energy()));
    let alone = problems().map(|mut problem| problem.gradient(controls)).collect::<Result<Vec<_>>>()?;
    let cost: f64 = alone.iter().zip(weights).map(|(member, weight)| weight / 8.0 * member.cost()).sum();
    let gradient = alone
        .iter()
        .zip(weights)
        .fold(Array2::<f64>::zeros((6, 2)), |sum, (member, weight)| sum + weight / 8.0 * member.gradient());

    for threads in [1, 2, 7] {
        let mut ensemble = Ensemble::new(weights.into_iter().zip(problems()))?.threads(threads);
        let found = ensemble.gradient(controls)?;
        assert_close(found.cost(), cost, 1e-14);
        assert_all_close(found.gradient(), &gradient.to_flat(), 1e-14);
        assert_all_close(
            &found.members().to_vec(),
            &alone.iter().map(|member| member.cost()).collect::<Vec<_>>(),
            1e-14,
        );
        let [("gate infidelity", infidelity), ("energy", energy)] = found.terms().collect::<Vec<_>>()[..] else {
            panic!()
        };
        assert_close(infidelity + 0.1 * energy, cost, 1e-14);
        assert_eq!((found.report().forward_steps(), ensemble.value(controls)?), (18, found.cost()));
        assert!(ensemble.check_gradient(controls, 1)?.error() < 1e-7);
    }
    Ok(())
}

#[test]
fn mistakes_name_the_member() -> Result<()> {
    let (good, bad) =
        (models::chain(1, 6, true)?, Model { drift: Operator::lowering(2)?, ..models::chain(1, 6, true)? });
    let ensemble = |weights: [f64; 2]| {
        Ensemble::new(weights.into_iter().zip([good.problem(), bad.problem().schedule(Schedule::Reversal)]))
    };
    assert_refused(
        ensemble([1.0, 1.0])?.gradient(&good.controls),
        ErrorKind::NotReversible,
        Some(0),
        "member 1: the Hamiltonian",
    );
    assert_refused(ensemble([1.0, 1.0])?.threads(0).value(&good.controls), ErrorKind::InvalidArgument, None, "threads");
    assert_refused(ensemble([1.0, -1.0]), ErrorKind::InvalidArgument, None, "member 1 has the weight -1");
    assert_refused(ensemble([f64::NAN, 1.0]), ErrorKind::InvalidArgument, None, "member 0 has the weight NaN");
    assert_refused(ensemble([0.0, 0.0]), ErrorKind::InvalidArgument, None, "positive weight");
    Ok(())
}

#[test]
fn a_problem_or_an_ensemble_can_be_chosen_at_run_time() -> Result<()> {
    let model = models::chain(1, 6, true)?;
    let objectives: [Box<dyn Objective<Parameters = Array2<f64>>>; 2] =
        [Box::new(model.problem()), Box::new(Ensemble::new([(1.0, model.problem()), (3.0, model.problem())])?)];
    let expected = Grape::new(model.problem()).max_iterations(2).run(model.controls.clone())?.cost();
    for objective in objectives {
        assert_close(Grape::new(objective).max_iterations(2).run(model.controls.clone())?.cost(), expected, 1e-12);
    }
    Ok(())
}

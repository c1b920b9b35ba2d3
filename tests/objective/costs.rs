//! The ready-made costs and users' own.

use qoc_runtime::ErrorKind::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, pulse};
use serde_json::Value;

use crate::support::models::{self, Model};
use crate::support::{SCHEDULES, assert_close, assert_refused, check_under, evolve, random_array, random_hermitian};
use crate::{assert_all_close, numbers, reference};

#[reversible_step]
fn paper(
    k: &mut State,
    psi: &mut State,
    step: Step,
    #[wrt] knots: &Array2<Complex64>,
    drift: &Operator,
    couplings: &[Operator],
) {
    let mut coupling = Sum::zero();
    for (column, operator) in knots.columns().into_iter().zip(couplings) {
        coupling += pulse::linear(column, step.midpoint(), step.duration) * operator;
    }
    let unitary = expm(-I * step.dt * (drift + coupling.adjoint() + coupling));
    k.apply(&unitary);
    psi.apply(&unitary);
}

fn matrix(value: &Value, shape: (usize, usize)) -> Array2<Complex64> {
    Array2::zeros(shape).with_flat(&numbers(value)).unwrap()
}

#[test]
fn the_seven_costs_and_their_sum_match_jax() -> Result<()> {
    let file = reference("objective");
    let operator = |value| Operator::from_array(&matrix(value, (3, 3))).unwrap();
    let [initial, target, forbidden] =
        ["initial", "target", "forbidden"].map(|name| State::from_array(&matrix(&file[name], (3, 1))).unwrap());
    let (drift, gate, couplings) =
        (operator(&file["drift"]), operator(&file["gate"]), [0, 1].map(|k| operator(&file["couplings"][k])));
    let terms = [
        ("F0", gate_infidelity(&gate)),
        ("F1", gate_infidelity(&gate).time_averaged()),
        ("F2", state_infidelity(&target).time_averaged().on(1)),
        ("G3", state_infidelity(&target).on(1)),
        ("G4", energy()),
        ("G5", roughness()),
        ("G6", population(&forbidden).time_summed().on(1)),
    ];
    for schedule in SCHEDULES {
        let evaluate = |cost| {
            let problem = Problem::new(
                paper::with(&drift, &couplings),
                Times::uniform(3.0, 20)?,
                [State::identity(3)?, initial.clone()],
            )?;
            problem.cost(cost).schedule(schedule).gradient(&matrix(&file["knots"], (6, 2)))
        };
        let (mut sum, mut total, mut gradient) = (Cost::default(), 0.0, Array1::<f64>::zeros(24));
        for ((name, term), weight) in terms.iter().zip([1.0, 0.5, -0.25, 2.0, 0.1, 0.03, 0.7]) {
            let (value, slopes) =
                (numbers(&file["costs"][name]["value"])[0], numbers(&file["costs"][name]["gradient"]));
            let found = evaluate(term.clone())?;
            assert_close(found.cost(), value, 1e-11);
            assert_all_close(found.gradient(), &slopes, 1e-11);
            sum += weight * term.clone().named(*name);
            total += weight * value;
            gradient += &(weight * Array1::from(slopes));
        }
        let found = evaluate(sum)?;
        assert_close(found.cost(), total, 1e-11);
        assert_all_close(found.gradient(), &gradient.to_vec(), 1e-11);
        assert_eq!(found.terms().len(), 7);
        found.terms().for_each(|(name, value)| assert_close(value, numbers(&file["costs"][name]["value"])[0], 1e-11));
    }
    Ok(())
}

/// The cost of some columns that are left as they are.
fn value_of(columns: Array2<Complex64>, cost: Cost<Array2<f64>>) -> Result<f64> {
    let idle = Operator::identity(columns.nrows())?;
    Problem::new(evolve::with(&idle, &[]), Times::uniform(0.0, 3)?, State::from_array(&columns)?)?
        .cost(cost)
        .value(&Array2::zeros((3, 0)))
}

#[test]
fn phases_and_subspaces_count_as_defined() -> Result<()> {
    let (qubit, one, zero) = (State::basis_columns(3, [0, 1])?, Complex64::ONE, Complex64::ZERO);
    let (global, relative) = (qubit.to_array()? * I, array![[one, zero], [zero, I], [zero, zero]]);
    assert_close(value_of(global.clone(), gate_infidelity(&qubit))?, 0.0, 1e-15);
    assert_close(value_of(global, phase_sensitive_infidelity(&qubit))?, 1.0, 1e-15);
    assert_close(value_of(relative.clone(), gate_infidelity(&qubit))?, 0.5, 1e-15);
    assert_close(value_of(relative, phase_sensitive_infidelity(&qubit))?, 0.5, 1e-15);

    let leaky = array![[one, zero], [zero, 0.8 * I], [zero, 0.6 * one]];
    assert_close(value_of(leaky.clone(), leakage(&qubit))?, 0.18, 1e-15);
    assert_close(value_of(array![[0.48 * I], [0.64 * one], [0.6 * one]], leakage(&qubit))?, 0.36, 1e-15);
    assert_refused(
        value_of(leaky.clone() * 3.0, gate_infidelity(&qubit)),
        InvalidArgument,
        None,
        "the initial state is not normalised",
    );
    assert_close(value_of(leaky.clone(), population(State::basis(3, 2)?).time_summed())?, 0.54, 1e-15);
    assert_close(value_of(leaky, expectation(&Operator::number(3)?).time_averaged())?, (0.64 + 0.72) / 2.0, 1e-15);
    Ok(())
}

#[differentiable(cost)]
fn late_contrast(readings: &[Complex64], step: Step, power: i32) -> f64 {
    step.end().powi(power) * (readings[0] * readings[1].conj()).im + readings[2].re.tanh()
}

#[differentiable(cost)]
fn area(u: &Array2<f64>, step: Step, wanted: usize) -> f64 {
    (u.column(0).sum() * step.dt - wanted as f64).powi(2)
}

#[test]
fn every_kind_of_term_matches_finite_differences() -> Result<()> {
    // More columns than one block of a product, and more steps than one batch.
    for (model, subspace) in [
        (models::dense(35, 35, 3, 0.4)?, State::basis_columns(35, 0..9)?),
        (models::dense(4, 1, 37, 0.1)?, State::basis_columns(4, [3, 1])?),
    ] {
        let dimension = model.initial.dimension();
        let (hermitian, general) =
            (random_hermitian(7, dimension), Operator::from_array(&random_array(8, (dimension, dimension)))?);
        let measurements = [
            Measurement::overlap(&model.target),
            Measurement::expectation(&general),
            Measurement::expectation(&hermitian).on(0),
        ];
        let own = Cost::of_measurements(measurements, late_contrast::with(2));
        for term in [phase_sensitive_infidelity(&model.target), leakage(&subspace), expectation(&hermitian), own] {
            let cost = term.clone() + 0.3 * term.clone().time_summed() + 2.0 * term.time_averaged();
            check_under(model.problem().cost(cost), &model.controls, &SCHEDULES);
        }
        check_under(model.problem().cost(0.1 * Cost::of_parameters(area::with(1))), &model.controls, &SCHEDULES[..1]);
    }
    Ok(())
}

#[test]
fn a_population_is_the_same_by_overlaps_as_by_its_projector() -> Result<()> {
    // Few dense vectors and columns go by overlaps, and many by the projector.
    for (vectors, columns) in [(2, 3), (9, 1), (9, 3)] {
        let (model, waves) = (models::dense(24, columns, 3, 0.4)?, models::plane_waves(24, vectors));
        let projector = Operator::from_array(&waves.dot(&waves.t().mapv(|z| z.conj())))?;
        let mut problem = model.problem().cost(population(State::from_array(&waves)?).time_summed());
        let expected = model.problem().cost(expectation(&projector).time_summed()).value(&model.controls)?;
        assert_close(problem.value(&model.controls)?, expected, 1e-13);
        check_under(problem, &model.controls, &SCHEDULES[..1]);
    }
    Ok(())
}

#[test]
fn a_penalty_can_be_on_part_of_the_parameters() -> Result<()> {
    #[reversible_step]
    fn timed(k: &mut State, step: Step, #[wrt] u: &[Complex64], #[wrt] duration: f64, x: &Operator) {
        k.apply(&expm(I * duration * u[step.index].re * x));
    }

    let (x, cost) =
        (Operator::pauli_x(), (energy() + 10.0 * roughness()).of_part(|(u, _): &mut (Vec<Complex64>, f64)| u));
    let found = Problem::new(timed::with(&x), Times::uniform(1.0, 2)?, State::identity(2)?)?
        .cost(cost)
        .gradient(&(vec![I, 2.0 + I], 7.0))?;
    assert_eq!(found.terms().collect::<Vec<_>>(), [("energy", 6.0), ("roughness", 4.0)]);
    assert_eq!(found.gradient(), &(vec![-40.0 + 2.0 * I, 44.0 + 2.0 * I], 0.0));
    Ok(())
}

#[test]
fn a_running_cost_keeps_one_number_for_each_step() -> Result<()> {
    let bytes = |model: Model| {
        let found =
            model.problem().threads(1).cost(leakage(&model.initial).time_averaged()).gradient(&model.controls)?;
        Ok::<_, qoc_runtime::Error>(found.report().peak_bytes() - 8 * model.controls.len())
    };
    assert_eq!(bytes(models::chain(4, 50, true)?.repeated(21)?)? - bytes(models::chain(4, 50, true)?)?, 1000 * 16);
    Ok(())
}

#[test]
fn mistakes_name_the_term() -> Result<()> {
    #[differentiable(cost)]
    fn logarithm(readings: &[Complex64]) -> f64 {
        (readings[0].re - 9.0).ln() + readings[1].re
    }

    let model = models::dense(2, 1, 3, 0.4)?;
    let refused = |cost, kind, step, words| {
        assert_refused(model.problem().cost(cost).gradient(&model.controls), kind, step, words)
    };
    let (long, z) = (State::from_vector(&array![1.0, 1.0])?, Measurement::expectation(&Operator::pauli_z()));
    refused(
        state_infidelity(&long),
        InvalidArgument,
        None,
        "state infidelity: the target is not normalised: column 0 has norm 1.414",
    );
    let gate = models::dense(2, 2, 3, 0.4)?;
    let mut by_columns = gate.problem().cost(state_infidelity(&gate.target));
    assert_refused(by_columns.gradient(&gate.controls), Shape, None, "has 2 columns; use `gate_infidelity`");
    refused(phase_sensitive_infidelity(&long), InvalidArgument, None, "not normalised");
    refused(
        leakage(State::basis_columns(2, [1, 1])?),
        InvalidArgument,
        None,
        "leakage: the subspace's columns are not normalised and orthogonal",
    );
    refused(population(State::basis(3, 0)?), Shape, None, "has dimension 3, but the state has 2");
    refused(expectation(&Operator::lowering(2)?), InvalidArgument, None, "not Hermitian");
    refused(energy().time_summed(), InvalidArgument, None, "cannot be summed over time");
    refused(Cost::of_measurements([z.clone().on(1)], logarithm::with()), Shape, None, "is on state 1");
    refused(
        Cost::of_measurements([z.clone()], logarithm::with()).time_summed(),
        Shape,
        Some(0),
        "logarithm: `readings` has shape [1]",
    );
    refused(Cost::of_measurements([z.clone(), z], logarithm::with()), NotFinite, None, "logarithm: the value is NaN");
    Ok(())
}

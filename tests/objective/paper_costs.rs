//! The costs that papers use, against their definitions and finite differences.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use qoc_runtime::ErrorKind::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, steps};

use crate::support::{SCHEDULES, assert_close, assert_refused, check_under, models, random_array};

fn adjoint(matrix: &Array2<Complex64>) -> Array2<Complex64> {
    matrix.t().mapv(|z| z.conj())
}

#[test]
fn the_average_gate_infidelity_is_the_mean_over_the_six_axial_states() -> Result<()> {
    // These states form a 2-design, so their mean is that over the whole sphere.
    let model = models::Model {
        target: State::basis_columns(5, [1, 0])?,
        initial: State::basis_columns(5, [0, 1])?,
        ..models::dense(5, 2, 6, 0.4)?
    };
    let mut problem = model.problem().cost(average_gate_infidelity(&model.target));
    let gate = adjoint(&model.target.to_array()?).dot(&problem.forward(&model.controls)?[0].to_array()?);
    let one = Complex64::ONE;
    let equator = [one, -one, I, -I].map(|phase| array![one, phase] * FRAC_1_SQRT_2);
    let states = equator.into_iter().chain([array![one, 0.0 * one], array![0.0 * one, one]]);
    let mean = states.map(|psi| psi.mapv(|z| z.conj()).dot(&gate.dot(&psi)).norm_sqr()).sum::<f64>() / 6.0;
    assert!(gate.iter().map(Complex64::norm_sqr).sum::<f64>() < 1.9, "there is no leakage to count");
    assert_close(problem.value(&model.controls)?, 1.0 - mean, 1e-14);
    check_under(problem, &model.controls, &SCHEDULES);
    Ok(())
}

#[test]
fn the_z_phases_are_the_best_that_a_search_finds() -> Result<()> {
    for strength in [1.0, 3.0, 7.0] {
        let model = models::transmons(8)?;
        let controls = &model.controls * strength;
        let mut problem = model.problem().cost(gate_infidelity_up_to_z_phases(&model.target));
        let rows =
            |state: &State| state.to_array().map(|array| array.select(qoc_runtime::ndarray::Axis(0), &[0, 1, 3, 4]));
        let overlaps = rows(&problem.forward(&controls)?[0])?.dot(&adjoint(&rows(&model.target)?)).into_diag();
        // The best phase of one qubit lines two sums up, which leaves a scan over the other's.
        let size =
            |phase: Complex64| (overlaps[0] + phase * overlaps[1]).norm() + (overlaps[2] + phase * overlaps[3]).norm();
        let most = (0..100_000).map(|k| size(Complex64::cis(TAU * 1e-5 * k as f64))).fold(0.0, f64::max);
        assert_close(problem.value(&controls)?, 1.0 - (most / 4.0).powi(2), 1e-9);
        check_under(problem, &controls, &SCHEDULES[3..5]);
    }
    Ok(())
}

#[test]
fn z_rotations_after_the_gate_cost_nothing() -> Result<()> {
    let drives = [0, 1, 2].map(|qubit| Operator::pauli_z().on_subsystem(qubit, &[2; 3]).unwrap());
    let idle = (0.0 * &drives[0]).to_operator()?;
    let problem =
        Problem::new(steps::piecewise_constant::with(&idle, &drives), Times::uniform(1.0, 1)?, State::identity(8)?)?;
    let mut problem = problem.cost(gate_infidelity_up_to_z_phases(State::identity(8)?));
    assert_close(problem.value(&array![[0.3, -1.4, 2.0]])?, 0.0, 1e-14);
    Ok(())
}

fn on_a_qubit<T: qoc_runtime::Amplitude>(times: Times, cost: Cost<Array2<T>>, pulse: &Array2<T>) -> Result<f64> {
    let (drift, drives) = (Operator::pauli_z(), [Operator::pauli_x(), Operator::pauli_y()]);
    let mut problem =
        Problem::new(steps::piecewise_constant::with(&drift, &drives), times, State::basis(2, 0)?)?.cost(cost);
    let value = problem.value(pulse)?;
    check_under(problem, pulse, &[Schedule::Auto]);
    Ok(value)
}

#[test]
fn the_power_outside_a_band_is_that_of_the_tones_there() -> Result<()> {
    for rows in [24, 25] {
        let (times, unit) = (Times::uniform(3.0, rows)?, TAU / 3.0);
        let tones = Array2::from_shape_fn((rows, 2), |(j, control)| {
            let tone = |m: f64| Complex64::cis(m * TAU * j as f64 / rows as f64 + 0.3);
            if control == 0 { 0.5 * tone(2.0) + 0.2 * tone(-3.0) } else { 0.7 * tone(0.0) + 0.1 * tone(7.0) }
        });
        assert_close(on_a_qubit(times.clone(), power_outside_band(0.0, 2.0 * unit), &tones)?, 0.04 + 0.01, 1e-14);
        assert_close(on_a_qubit(times.clone(), power_outside_band(-3.0 * unit, unit), &tones)?, 0.25 + 0.01, 1e-14);
        let expected = (0.7 * 0.3f64.cos()).powi(2) + 0.01 / 2.0;
        assert_close(on_a_qubit(times, power_outside_band(unit, 3.0 * unit), &tones.mapv(|z| z.re))?, expected, 1e-14);
    }
    Ok(())
}

#[test]
fn integrals_weight_each_step_by_its_length() -> Result<()> {
    let (edges, pulse) = ([0.5, 0.6, 1.0, 1.0, 2.2], random_array(1, (4, 2)));
    let lengths = [0.1, 0.4, 0.0, 1.2];
    let fluence: f64 = pulse.indexed_iter().map(|((j, _), u)| lengths[j] * u.norm_sqr()).sum();
    assert_close(on_a_qubit(Times::from_edges(edges)?, energy().time_integrated(), &pulse)?, fluence, 1e-14);

    // Under H = Z + X, the excited population is sin²(√2 t) / 2.
    let drive = Array2::from_shape_fn((4, 2), |(_, control)| f64::from(control == 0));
    let expected = (0..4).map(|j| lengths[j] * 0.5 * (2f64.sqrt() * (edges[j + 1] - 0.5)).sin().powi(2)).sum();
    let cost = population(State::basis(2, 1)?).time_integrated();
    assert_close(on_a_qubit(Times::from_edges(edges)?, cost, &drive)?, expected, 1e-14);
    Ok(())
}

#[test]
fn misuse_is_refused() -> Result<()> {
    let model = models::transmons(4)?;
    let refused =
        |cost, kind, words| assert_refused(model.problem().cost(cost).value(&model.controls), kind, None, words);
    refused(power_outside_band(2.0, 1.0), InvalidArgument, "the band goes from 2 to 1");
    refused(power_outside_band(f64::NAN, 1.0), InvalidArgument, "the band goes from NaN");
    refused(roughness().time_integrated(), InvalidArgument, "only `energy` can be integrated");
    refused(
        average_gate_infidelity(State::basis_columns(9, [0, 1, 1, 3])?),
        InvalidArgument,
        "not normalised and orthogonal",
    );
    refused(
        gate_infidelity_up_to_z_phases(State::basis_columns(9, [0, 1, 2, 3])?),
        InvalidArgument,
        "only 0.750000 of the target",
    );

    let too_long = model.problem().cost(energy().time_integrated()).value(&Array2::ones((8, 4)));
    assert_refused(too_long, Shape, None, "a row for each of the 4 steps");
    let pulse = Array2::<f64>::ones((2, 2));
    assert_refused(
        on_a_qubit(Times::from_edges([0.0, 1.0, 3.0])?, power_outside_band(0.0, 1.0), &pulse),
        InvalidArgument,
        None,
        "equal length",
    );
    let three = State::basis_columns(9, 0..3)?;
    let model = models::Model { initial: three.clone(), ..models::transmons(4)? };
    assert_refused(
        model.problem().cost(gate_infidelity_up_to_z_phases(three)).value(&model.controls),
        Shape,
        None,
        "has 3 columns",
    );
    Ok(())
}

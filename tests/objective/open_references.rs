//! Open systems against the values of SciPy and QuTiP, from `data/references/open_systems.py`.

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep, lindblad, steps};
use serde_json::Value;

use crate::support::{SCHEDULES, assert_close, check_under, models};
use crate::{assert_all_close, numbers, reference};

type Pulse = Array2<f64>;

fn generic(size: usize, seed: f64) -> Array2<Complex64> {
    Array2::from_shape_fn((size, size), |(j, k)| {
        let (j, k) = (j as f64, k as f64);
        Complex64::cis(seed + 1.3 * j * j + 0.7 * k * (k + seed * j)) / (size as f64).sqrt()
    })
}

fn generic_ket(size: usize, seed: f64, column: usize) -> Result<State> {
    State::from_vector(&generic(size, seed).column(column))
}

fn hermitian(size: usize, seed: f64) -> Result<Operator> {
    let square = Operator::from_array(&generic(size, seed))?;
    (&square + square.adjoint()).to_operator()
}

/// An operator with only the diagonal above the main one.
fn ladder(size: usize, entry: impl Fn(usize) -> f64) -> Result<Operator> {
    Operator::from_entries(size, (1..size).map(|k| (k - 1, k, Complex64::from(entry(k - 1)))))
}

/// Under every schedule that does not reverse, and under each algorithm that would not take minutes.
fn assert_matches<S: ReversibleStep<Parameters = Pulse>>(
    mut problem: Problem<S>,
    amplitude: f64,
    offset: f64,
    expected: &Value,
) -> Result<()> {
    let norm = numbers(&expected["norm"])[0];
    let tolerance = f64::max(1e-11, 1e-14 * norm);
    let algorithms = [Algorithm::Auto, Algorithm::Polynomial, Algorithm::Chebyshev];
    let forced = algorithms[1..if norm < 1e5 { 3 } else { 2 }].iter().map(|&algorithm| (algorithm, Schedule::Auto));
    let schedules = [&[Schedule::Auto], &SCHEDULES[..4]].concat().into_iter();
    for (algorithm, schedule) in schedules.map(|schedule| (Algorithm::Auto, schedule)).chain(forced) {
        problem = problem.schedule(schedule).algorithm(algorithm);
        let found = problem.gradient(&models::pulses(4, 1, amplitude))?;
        assert_close(found.cost() + offset, numbers(&expected["cost"])[0], tolerance);
        assert_all_close(found.gradient(), &numbers(&expected["gradient"]), tolerance);
        assert!(found.report().trace_change().is_none_or(|change| change < tolerance), "{}", found.report());
    }
    Ok(())
}

#[reversible_step]
fn weighted(rho: &mut State, step: Step, #[wrt] u: &Pulse, idle: Operator, drive: Operator) {
    rho.apply(&expm(step.dt * (idle + u[[step.index, 0]] * drive)));
}

#[test]
fn hard_generators_match_scipy() -> Result<()> {
    let (a, n) = (Operator::lowering(8)?, Operator::number(8)?);
    let x = &a + a.adjoint();
    let triangle = Operator::from_array(&Array2::from_shape_fn((8, 8), |(j, k)| f64::from(j < k)))?;
    let (c, d) = (Operator::lowering(4)?.on_subsystem(0, &[4, 3])?, Operator::lowering(3)?.on_subsystem(1, &[4, 3])?);
    let fast = 3e6 * (c.adjoint() * &c + d.adjoint() * &d) + 0.3 * (c.adjoint() * &d + d.adjoint() * &c);
    let steep = ladder(8, |k| 0.1 * 2.5f64.powi(k as i32))?;
    let dense_jump = 0.4 * Operator::from_array(&generic(7, 5.0))?;
    for (name, drift, drive, jumps, amplitude) in [
        ("stiff", 0.1 * &n, x.clone(), vec![6.0 * (&a * &a - 2.0 * Operator::identity(8)?), 0.1 * &a], 0.5),
        ("defective", 0.0 * &n, x.clone(), vec![1.5 * ladder(8, |_| 1.0)?], 0.0),
        ("not normal", 0.2 * &n, x, vec![steep.into(), 3.0 * triangle], 1.0),
        ("dense", hermitian(7, 3.0)?.into(), hermitian(7, 4.0)?.into(), vec![dense_jump], 1.0),
        ("fast", fast, c.adjoint() * &c, vec![0.1 * &c, 0.2 * &d], 0.5),
    ] {
        let (drift, drives) = (drift.to_operator()?, [drive.to_operator()?]);
        let jumps = jumps.iter().map(Sum::to_operator).collect::<Result<Vec<_>>>()?;
        let (size, times) = (drift.dimension(), Times::uniform(4.0, 4)?);
        let (start, cost) = (lindblad::map_of(generic_ket(size, 1.0, 0)?)?, expectation(&hermitian(size, 2.0)?));
        let expected = &reference("open_systems")["gradients"][name];

        let step = steps::open::piecewise_constant::with(&drift, &drives, &jumps);
        assert_matches(Problem::new(step, times.clone(), &start)?.cost(cost.clone()), amplitude, 0.0, expected)?;
        let step = weighted::with(lindblad::generator(&drift, &jumps)?, lindblad::coherent(&drives[0])?);
        assert_matches(Problem::new(step, times, start)?.cost(cost), amplitude, 0.0, expected)?;
    }
    Ok(())
}

#[test]
fn a_hamiltonian_that_is_far_from_hermitian_matches_scipy() -> Result<()> {
    let hop = ladder(24, |_| 1.0)?;
    let drift = (23.0 * &hop + 20.0 * hop.adjoint() - 3.0 * I * Operator::identity(24)?).to_operator()?;
    let drives = [hermitian(24, 3.0)?];
    let step = steps::piecewise_constant::with(&drift, &drives);
    let problem = Problem::new(step, Times::uniform(0.4, 4)?, generic_ket(24, 1.0, 0)?)?;
    let problem = problem.cost(-1.0 * phase_sensitive_infidelity(generic_ket(24, 2.0, 1)?));
    assert_matches(problem, 0.5, 1.0, &reference("open_systems")["gradients"]["kets"])
}

#[test]
fn the_costs_match_qutip() -> Result<()> {
    let a = Operator::lowering(3)?;
    let (drift, drives) =
        ((0.4 * a.adjoint() * a.adjoint() * &a * &a).to_operator()?, [(&a + a.adjoint()).to_operator()?]);
    let jumps = [(0.3 * &a).to_operator()?, (0.2 * a.adjoint() * &a).to_operator()?];
    let (zero, qubit, qutrit) = (State::basis(3, 0)?, State::basis_columns(3, [0, 1])?, State::identity(3)?);
    let [ket, gate] = [&zero, &qutrit].map(|start| {
        let mut end = start.clone();
        end.apply(&expm(-I * hermitian(3, 1.0).unwrap()));
        end
    });
    let flip = State::from_entries(3, 2, [(1, 0, I), (0, 1, 1.0.into())])?;
    let controls = models::pulses(4, 1, 0.8);
    for (name, kets, cost) in [
        ("state infidelity", &zero, lindblad::pure_state_infidelity(ket)),
        ("expectation", &zero, expectation(&hermitian(3, 2.0)?)),
        ("population", &zero, population(State::basis(3, 1)?)),
        ("purity", &zero, lindblad::purity()),
        ("process infidelity", &qutrit, lindblad::process_infidelity(&gate)),
        ("average gate infidelity", &qutrit, lindblad::average_gate_infidelity(&gate)),
        ("qubit's process infidelity", &qubit, lindblad::process_infidelity(&flip)),
        ("qubit's average gate infidelity", &qubit, lindblad::average_gate_infidelity(&flip)),
        ("qubit's leakage", &qubit, leakage(&qubit)),
    ] {
        let expected = numbers(&reference("open_systems")["costs"][name]);
        assert_eq!(lindblad::process_basis(kets)?.columns(), kets.columns().pow(2).div_ceil(2));
        for start in [lindblad::map_of(kets)?, lindblad::process_basis(kets)?] {
            let step = steps::open::piecewise_constant::with(&drift, &drives, &jumps);
            let mut problem = Problem::new(step, Times::uniform(4.0, 4)?, start)?.cost(cost.clone());
            assert_close(problem.value(&controls)?, expected[3], 1e-13);
            problem = problem.cost(cost.clone().time_averaged());
            assert_close(problem.value(&controls)?, expected.iter().sum::<f64>() / 4.0, 1e-13);
            check_under(problem, &controls, &SCHEDULES[..2]);
        }
    }
    Ok(())
}

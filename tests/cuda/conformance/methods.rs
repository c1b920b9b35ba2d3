//! Each way in which a GPU applies a gate to a larger system.

use fastrand::Rng;
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, lindblad};

use super::{Gpu, UNDONE_AND_NOT, assert_same};
use crate::support::circuits::{Register, layer, random_angles};
use crate::support::{SCHEDULES, cases, check_under, models, random_array, random_hermitian, random_state};

#[test]
fn random_circuits() -> Result<()> {
    let gpu = Gpu::new();
    let registers = [vec![2; 5], vec![2; 11], vec![3, 2, 5, 2], vec![2, 3, 2, 2, 5, 3, 2, 2]];
    for (seed, sizes) in (0..cases(4)).zip(registers.iter().cycle()) {
        let mut register = Register { rng: Rng::with_seed(seed), sizes: sizes.clone() };
        let has_losses = seed % 8 == 2;
        let elements = (0..20).map(|_| register.element(has_losses)).collect::<Result<Vec<_>>>()?;
        let (dimension, observable, angles) =
            (register.dimension(), register.string(2), random_angles(seed, 2, &elements));
        let initial = [random_state(seed, dimension, 1), random_state(seed + 1, dimension, 3)];
        let cost = state_infidelity(random_state(seed + 2, dimension, 1)) + expectation(&observable).on(1);
        let times = Times::uniform(1.0, 2)?;
        let problem =
            || Problem::new(layer::with(&elements), times.clone(), initial.clone()).unwrap().cost(cost.clone());
        for &schedule in &UNDONE_AND_NOT[usize::from(has_losses)..] {
            gpu.agrees(|| problem().schedule(schedule), &angles);
        }
        if dimension < 100 {
            check_under(problem().device(gpu.device), &angles, &[Schedule::Auto]);
            let least = problem().device(gpu.device).memory_budget(0).predict(&angles, Schedule::Auto)?.peak_bytes();
            let mut cut = problem().device(gpu.device).memory_budget(least + 500);
            let found = cut.gradient(&angles)?;
            assert_same(&found, &problem().gradient(&angles)?, &cut);
            assert!(found.report().blocks() > 1, "{}", found.report());
        }
    }
    Ok(())
}

#[reversible_step]
fn split_step(psi: &mut State, step: Step, #[wrt] u: &Array2<f64>, x: &Array1<f64>, fourier: &Unitary, loss: f64) {
    let potential = x.mapv(|x| (x - u[[step.index, 0]]).powi(2));
    psi.apply(&expm_diagonal(-I * step.dt - loss, &potential));
    psi.apply(&nonlinear_phase(3.0 * u[[step.index, 1]]));
    psi.apply(fourier);
    psi.apply(&expm_diagonal(-I * step.dt, x));
    psi.apply(&fourier.adjoint());
}

#[test]
fn wave_functions_on_grids() -> Result<()> {
    let (gpu, controls, times) = (Gpu::new(), models::pulses(3, 2, 0.5), Times::uniform(1.0, 3)?);
    // The last has a prime length that is left to the host.
    let grids: [(&[usize], &[usize]); 6] = [
        (&[512], &[0]),
        (&[6, 1, 35], &[2, 0, 1]),
        (&[3, 20, 2], &[1]),
        (&[2 * 37], &[0]),
        (&[8], &[0]),
        (&[1031], &[0]),
    ];
    for (index, (shape, axes)) in grids.into_iter().enumerate() {
        let (points, fourier) = (shape.iter().product(), Unitary::fourier(shape, axes)?);
        let (x, cost) = (Array1::linspace(-1.0, 1.0, points), gate_infidelity(random_state(2, points, 2)));
        let problem = |loss| {
            let step = split_step::with(&x, &fourier, loss);
            Problem::new(step, times.clone(), random_state(1, points, 2)).unwrap().cost(cost.clone())
        };
        for &schedule in if index == 1 { &SCHEDULES[..] } else { &UNDONE_AND_NOT } {
            gpu.agrees(|| problem(0.0).schedule(schedule), &controls);
        }
        gpu.agrees(|| problem(0.2), &controls);
        check_under(problem(0.0).device(gpu.device), &controls, &[Schedule::Auto]);

        let least = problem(0.0).device(gpu.device).memory_budget(0).predict(&controls, Schedule::Auto)?.peak_bytes();
        let mut cut = problem(0.0).device(gpu.device).memory_budget(least);
        assert_same(&cut.gradient(&controls)?, &problem(0.0).gradient(&controls)?, &cut);
    }
    Ok(())
}

#[test]
fn batches_of_dense_gates_whose_norms_differ() -> Result<()> {
    let (gpu, mut model) = (Gpu::new(), models::dense(18, 3, 40, 0.3)?);
    model.controls.row_mut(7).fill(400.0);
    model.controls.row_mut(20).fill(0.0);
    let cost = gate_infidelity(&model.target) + expectation(&model.drift).time_averaged();
    let problem = || model.problem().cost(cost.clone()).algorithm(Algorithm::Polynomial);
    for schedule in [Schedule::Reversal, Schedule::StoreAll, Schedule::Binomial(3)] {
        gpu.agrees(|| problem().schedule(schedule), &model.controls);
    }
    // There is room for only a few gates' matrices.
    let whole = problem().device(gpu.device).predict(&model.controls, Schedule::Auto)?.peak_bytes();
    assert!(gpu.agrees(|| problem().memory_budget(whole / 4), &model.controls).report().peak_bytes() <= whole / 4);
    Ok(())
}

#[test]
fn a_dense_hamiltonian_on_a_few_columns() -> Result<()> {
    let gpu = Gpu::new();
    for model in [models::dense(320, 2, 2, 0.1)?, models::dense(320, 2, 1, 0.1)?.damped()?] {
        gpu.agrees(|| model.problem().algorithm(Algorithm::Chebyshev), &model.controls);
    }
    Ok(())
}

#[test]
fn dense_jump_operators_stay_in_product_form() -> Result<()> {
    #[reversible_step]
    fn lossy(rho: &mut State, step: Step, #[wrt] u: &Array2<f64>, [h, c, d]: &[Operator; 3]) {
        let jump = c + Complex64::new(u[[0, 1]], u[[1, 1]]) * d;
        rho.apply(&expm(step.dt * lindblad::liouvillian(&(u[[step.index, 0]] * h), &[jump])));
    }

    let (gpu, levels, controls) = (Gpu::new(), 12, models::pulses(2, 2, 0.7));
    let [c, d] = [2, 3].map(|seed| Operator::from_array(&(random_array(seed, (levels, levels)) * 0.05)));
    let (operators, kets) = ([random_hermitian(1, levels), c?, d?], State::basis_columns(levels, [0, 1])?);
    let (times, start) = (Times::uniform(0.2, 2)?, lindblad::process_basis(&kets)?);
    let problem = || {
        Problem::new(lossy::with(&operators), times.clone(), &start).unwrap().cost(lindblad::process_infidelity(&kets))
    };
    gpu.conforms(problem, &controls, &[Schedule::Auto]);

    // Written out, one such term would have 2³² entries.
    let operators = [1, 2, 3].map(|seed| (0.1 * random_hermitian(seed, 256)).to_operator().unwrap());
    let problem = Problem::new(lossy::with(&operators), times, lindblad::map_of(State::basis(256, 0)?)?)?
        .cost(lindblad::purity());
    assert!(problem.device(gpu.device).predict(&controls, Schedule::Auto)?.peak_bytes() < 100 << 20);
    Ok(())
}

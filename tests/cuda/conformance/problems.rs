//! Schedules, costs, storage and budgets.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result, ReversibleStep, lindblad, steps};

use super::{ALGORITHMS, Gpu, TOLERANCE, UNDONE_AND_NOT, assert_same};
use crate::support::{
    SCHEDULES, assert_refused, distance, models, paulis, random_array, random_hermitian, random_state,
};

#[test]
fn every_schedule() -> Result<()> {
    let gpu = Gpu::new();
    for model in [models::chain(3, 7, true)?, models::dense(7, 5, 7, 0.4)?] {
        gpu.conforms(|| model.problem(), &model.controls, &[&[Schedule::Auto], &SCHEDULES[..]].concat());
    }
    Ok(())
}

#[test]
fn substeps_traces_and_the_check_of_the_grid() -> Result<()> {
    let (gpu, a, qubit) = (Gpu::new(), Operator::lowering(3)?, State::basis_columns(3, [0, 1])?);
    let idle = (I * lindblad::generator(Operator::number(3)?, [0.3 * &a])?).to_operator()?;
    let (drives, knots) = ([(I * lindblad::coherent(&a + a.adjoint())?).to_operator()?], models::pulses(4, 1, 0.5));
    let problem = || {
        let step = steps::second_order::with(&idle, &drives, steps::Shape::Spline);
        let problem = Problem::new(step, Times::uniform(2.0, 2).unwrap(), lindblad::map_of(&qubit).unwrap()).unwrap();
        problem.cost(leakage(&qubit).time_averaged()).substeps(2)
    };
    gpu.conforms(problem, &knots, &[Schedule::Binomial(2)]);
    let finer_cost = |device| problem().device(device).check_grid(&knots).map(|check| check.unwrap().finer_cost());
    assert!((finer_cost(gpu.device)? - finer_cost(Device::Cpu)?).abs() < TOLERANCE);
    Ok(())
}

#[test]
fn sparse_dense_and_factored_operators_of_any_size() -> Result<()> {
    let gpu = Gpu::new();
    for model in [
        models::dense(1, 1, 3, 0.4)?.damped()?,
        models::dense(37, 2, 3, 0.4)?,
        models::cavity(23, 3)?,
        models::chain(7, 2, false)?,
    ] {
        let (initial, target) =
            (random_state(1, model.drift.dimension(), 3), random_state(2, model.drift.dimension(), 3));
        let model = models::Model { initial, target, ..model };
        // In one dimension a pulse changes only the phase.
        gpu.conforms(
            || model.problem().cost(phase_sensitive_infidelity(&model.target)),
            &model.controls,
            &[Schedule::Auto],
        );
    }
    Ok(())
}

#[test]
fn short_and_long_steps() -> Result<()> {
    let gpu = Gpu::new();
    for dt in [1e-9, 0.05, 3.0, 90.0] {
        let mut model = models::dense(6, 3, 3, dt)?;
        model.drift = (&model.drift + 5.0 * Operator::identity(6)?).to_operator()?;
        for (algorithm, schedule) in
            ALGORITHMS.into_iter().flat_map(|algorithm| UNDONE_AND_NOT.map(|schedule| (algorithm, schedule)))
        {
            gpu.agrees(|| model.problem().algorithm(algorithm).schedule(schedule), &model.controls);
        }
    }
    Ok(())
}

#[test]
fn steps_that_are_not_unitary() -> Result<()> {
    let gpu = Gpu::new();
    for dt in [0.3, 7.0] {
        let model = models::dense(5, 2, 4, dt)?.damped()?;
        gpu.conforms(|| model.problem(), &model.controls, &[Schedule::Auto, Schedule::Checkpoint(3)]);
        let refused = model.problem().device(gpu.device).schedule(Schedule::Reversal).gradient(&model.controls);
        assert_refused(refused, ErrorKind::NotReversible, Some(0), "Hermitian");
    }
    let (a, level) = (Operator::lowering(3)?, |k| lindblad::vectorise(&Operator::projector(3, k)?));
    let (drift, drives) =
        (lindblad::generator(Operator::number(3)?, [0.3 * &a])?, [lindblad::coherent(&a + a.adjoint())?]);
    let (times, initial, target) = (Times::uniform(3.0, 5)?, level(0)?, level(1)?);
    let open = || {
        Problem::new(open_system::with(&drift, &drives[0]), times.clone(), &initial)
            .unwrap()
            .cost(lindblad::squared_distance(&target))
    };
    gpu.conforms(open, &vec![0.4; 5], &[Schedule::Auto]);
    Ok(())
}

#[reversible_step]
fn open_system(rho: &mut State, step: Step, #[wrt] u: &[f64], drift: &Operator, drive: &Operator) {
    rho.apply(&expm(0.5 * step.dt * drift));
    rho.apply(&expm(step.dt * (0.5 * drift + u[step.index] * drive)));
}

#[test]
fn the_costs_of_papers_and_gauss_newton() -> Result<()> {
    #[reversible_step]
    fn by_cayley(k: &mut State, step: Step, #[wrt] u: &[f64], paulis: &[Operator; 3]) {
        k.apply(&cayley(-I * step.dt * (&paulis[2] + u[step.index] * &paulis[0])));
    }

    let (gpu, model) = (Gpu::new(), models::transmons(3)?);
    let cost =
        gate_infidelity_up_to_z_phases(&model.target) + 0.01 * average_gate_infidelity(&model.target).time_integrated();
    gpu.agrees(|| model.problem().cost(cost.clone()), &model.controls);

    // A Cayley transform has its Jacobian found by backward passes on the device, and an exponential on the host.
    let paulis = paulis();
    let step = |device| -> Result<Vec<f64>> {
        let problem = Problem::new(by_cayley::with(&paulis), Times::uniform(2.0, 3)?, State::basis(2, 0)?)?;
        let problem = problem.cost(state_infidelity(State::basis(2, 1)?)).device(device);
        let first =
            Grape::new(problem).method(Method::GaussNewton).max_iterations(1).check_grid(false).run(vec![0.3; 3])?;
        let second = Grape::new(model.problem().device(device))
            .method(Method::GaussNewton)
            .max_iterations(1)
            .run(model.controls.clone())?;
        assert!(first.cost() < first.history()[0] && second.cost() < second.history()[0]);
        Ok((first.into_parameters(), second.into_parameters()).to_flat())
    };
    assert!(step(gpu.device)?.iter().zip(step(Device::Cpu)?).all(|(found, expected)| (found - expected).abs() < 1e-9));
    Ok(())
}

#[test]
fn the_open_steps_and_their_costs() -> Result<()> {
    #[reversible_step]
    fn engineered(rho: &mut State, step: Step, #[wrt] u: &Array2<f64>, a: &Operator) {
        let (drive, jump) = (u[[step.index, 0]] * (a + a.adjoint()), a * a + u[[2, 0]] * a);
        rho.apply(&expm(
            step.dt * (lindblad::liouvillian(&drive, &[jump]) + lindblad::decay(u[[3, 0]].abs(), &a.into())),
        ));
    }

    fn conforms(gpu: &Gpu, step: impl ReversibleStep<Parameters = Array2<f64>>, steps: usize, kets: usize) {
        let kets = State::basis_columns(6, 0..kets).unwrap();
        let cost = lindblad::average_gate_infidelity(&kets) + lindblad::process_infidelity(&kets).time_averaged();
        let cost = if kets.columns() == 1 { cost + lindblad::purity() } else { cost };
        let (times, start) = (Times::uniform(1.0, steps).unwrap(), lindblad::process_basis(&kets).unwrap());
        let problem = || Problem::new(&step, times.clone(), &start).unwrap().cost(cost.clone());
        gpu.conforms(problem, &models::pulses(4, 1, 0.8), &[Schedule::Binomial(2)]);
    }

    let (gpu, a, drift) = (Gpu::new(), Operator::lowering(6)?, Operator::number(6)?);
    let (drives, shape) = ([(&a + a.adjoint()).to_operator()?], steps::Shape::Spline);
    let jumps = [(0.3 * &a).to_operator()?, (0.2 * random_hermitian(1, 6)).to_operator()?];
    conforms(&gpu, steps::open::piecewise_constant::with(&drift, &drives, &jumps), 4, 2);
    conforms(&gpu, steps::open::second_order::with(&drift, &drives, &jumps, shape), 2, 1);
    conforms(&gpu, steps::open::fourth_order::with(&drift, &drives, &jumps, shape), 1, 1);
    conforms(&gpu, steps::open::sixth_order::with(&drift, &drives, &jumps, shape), 1, 1);
    conforms(&gpu, engineered::with(&a), 2, 1);
    Ok(())
}

#[test]
fn every_cost() -> Result<()> {
    #[differentiable(cost)]
    fn product(readings: &[Complex64], step: Step) -> f64 {
        step.end() * (readings[0] * readings[1]).im
    }

    let (gpu, model) = (Gpu::new(), models::transmons(5)?);
    let (skewed, subspace) = (Operator::from_array(&random_array(3, (9, 9)))?, random_state(4, 9, 1));
    let measurements = [Measurement::overlap(&model.target), Measurement::expectation(&skewed)];
    let cost = gate_infidelity(&model.target).time_averaged()
        + phase_sensitive_infidelity(random_state(5, 9, 4))
        + leakage(&model.initial).time_summed()
        + population(&subspace)
        + expectation(&model.drift).time_averaged()
        + Cost::of_measurements(measurements, product::with()).time_averaged()
        + energy()
        + roughness();
    gpu.conforms(|| model.problem().cost(cost.clone()), &model.controls, &UNDONE_AND_NOT);
    Ok(())
}

#[reversible_step]
fn medley(
    a: &mut State,
    b: &mut State,
    step: Step,
    #[wrt] u: &[Complex64],
    terms: &[Operator; 5],
    given: &[Unitary; 2],
    loss: f64,
) {
    let z = u[step.index];
    let both = expm(-I * step.dt * (z * &terms[0] + z.conj() * terms[0].adjoint() + &terms[1]));
    a.apply(&both);
    b.apply(&both);
    a.apply(&expm((-I * z.re - loss) * &terms[2]));
    a.apply(&given[0]);
    b.apply(&given[1]);
    b.apply(&cayley((-I * z.im - loss) * &terms[3]));
    a.apply(&expm(-I * z.norm_sqr() * &terms[4]).adjoint());
    // An operator that is made afresh each time.
    b.apply(&expm(-I * z.re * Operator::pauli_y().on_subsystem(3, &[3, 5, 3, 2]).unwrap()));
}

#[test]
fn several_states_and_every_kind_of_gate() -> Result<()> {
    let (gpu, dimensions) = (Gpu::new(), [3, 5, 3, 2]);
    let on = |operator: Operator, subsystem| operator.on_subsystem(subsystem, &dimensions).unwrap();
    let terms = [
        on(Operator::lowering(3)?, 0),
        on(Operator::pauli_z(), 3),
        (on(Operator::number(5)?, 1) * on(Operator::pauli_z(), 3)).to_operator()?,
        (on(random_hermitian(1, 3), 0) + on(random_hermitian(2, 3), 2)).to_operator()?,
        on(random_hermitian(3, 5), 1),
    ];
    let rotation = Unitary::custom(90, |column| column.rotate_left(1), |column| column.rotate_right(1))?;
    let given = [Unitary::fixed(&on(Operator::pauli_y(), 3))?, rotation];
    let cost = gate_infidelity(random_state(1, 90, 3)) + gate_infidelity(random_state(2, 90, 2)).on(1).time_averaged();
    let (times, controls) = (Times::uniform(1.0, 3)?, random_array(7, (3, 1)).into_iter().collect::<Vec<_>>());
    for (loss, schedules) in [(0.0, &UNDONE_AND_NOT[..]), (0.05, &[Schedule::Auto])] {
        let initial = [random_state(3, 90, 3), random_state(4, 90, 2)];
        let problem = || {
            Problem::new(medley::with(&terms, &given, loss), times.clone(), initial.clone()).unwrap().cost(cost.clone())
        };
        gpu.conforms(problem, &controls, schedules);
    }
    Ok(())
}

#[test]
fn a_singular_cayley_transform_is_an_error() -> Result<()> {
    #[reversible_step]
    fn transform(psi: &mut State, #[wrt] u: f64, z: &Operator) {
        psi.apply(&cayley(u * z));
    }

    let (gpu, z) = (Gpu::new(), Operator::pauli_z());
    let mut problem = crate::support::qubit_problem(transform::with(&z)).device(gpu.device);
    for u in [2.0, 2.0 + 1e-12] {
        assert_refused(problem.gradient(&u), ErrorKind::Numerical, None, "singular");
    }
    assert!(problem.gradient(&0.1).is_ok());
    Ok(())
}

#[test]
fn every_storage() -> Result<()> {
    let (gpu, model) = (Gpu::new(), models::chain(3, 7, true)?);
    for storage in [Storage::Host, Storage::Disk(std::env::temp_dir()), Storage::Compressed(1e-12)] {
        for schedule in SCHEDULES {
            let found = gpu.agrees(|| model.problem().schedule(schedule).storage(storage.clone()), &model.controls);
            assert!(found.report().drift() < TOLERANCE);
        }
    }
    Ok(())
}

#[test]
fn blocks_of_columns() -> Result<()> {
    let (gpu, sparse) = (Gpu::new(), models::chain(4, 3, true)?);
    let dense =
        models::Model { initial: random_state(1, 16, 7), target: random_state(2, 16, 7), ..models::chain(4, 3, true)? };
    let larger = models::chain(5, 2, true)?;
    for (model, is_running) in [(&sparse, false), (&sparse, true), (&dense, true), (&larger, true)] {
        let cost = gate_infidelity(&model.target);
        let cost = if is_running { cost.time_averaged() + expectation(&model.drift) } else { cost };
        for schedule in UNDONE_AND_NOT {
            let problem = || model.problem().cost(cost.clone()).schedule(schedule);
            let budget =
                problem().device(gpu.device).memory_budget(0).predict(&model.controls, schedule)?.peak_bytes() + 2000;
            let mut blocked = problem().device(gpu.device).memory_budget(budget);
            let found = blocked.gradient(&model.controls)?;
            assert_same(&found, &problem().gradient(&model.controls)?, &blocked);
            assert!(found.report().blocks() > 1 && found.report().peak_bytes() <= budget, "{}", found.report());
        }
    }
    Ok(())
}

#[test]
fn steps_of_many_terms_run_within_their_least_budget() -> Result<()> {
    let (gpu, small) = (Gpu::new(), models::dense(2, 1, 32, 0.01)?);
    let drives = (0..150).map(|seed| random_hermitian(seed, 2)).collect();
    let model = models::Model { drives, controls: Array2::from_elem((32, 150), 0.01), ..small };
    let within = |bytes| model.problem().device(gpu.device).memory_budget(bytes);
    let mut problem = within(within(0).predict(&model.controls, Schedule::Auto)?.peak_bytes());
    assert_same(&problem.gradient(&model.controls)?, &model.problem().gradient(&model.controls)?, &problem);
    Ok(())
}

#[test]
fn states_that_are_larger_than_a_grid_or_a_panel() -> Result<()> {
    #[reversible_step]
    fn turn(psi: &mut State, #[wrt] u: &[f64], [near, far]: &[Operator; 2]) {
        psi.apply(&expm(-I * (u[0] * near + u[1] * far)));
    }

    let (gpu, [x, y, _], qubits) = (Gpu::new(), paulis(), [2; 19]);
    let (terms, times) = ([x.on_subsystem(18, &qubits)?, y.on_subsystem(0, &qubits)?], Times::uniform(1.0, 1)?);
    let (initial, target) = (random_state(1, 1 << 19, 3), random_state(2, 1 << 19, 3));
    for algorithm in [Algorithm::Chebyshev, Algorithm::Polynomial] {
        let problem = || {
            Problem::new(turn::with(&terms), times.clone(), &initial).unwrap().cost(phase_sensitive_infidelity(&target))
        };
        let (at, mut on_gpu) = (vec![1e-6, 2e-6], problem().algorithm(algorithm).device(gpu.device));
        assert_same(&on_gpu.gradient(&at)?, &problem().gradient(&at)?, &on_gpu);
    }
    Ok(())
}

#[test]
fn the_raw_passes_and_watching() -> Result<()> {
    let (gpu, model) = (Gpu::new(), models::dense(6, 2, 4, 0.5)?);
    let run = |device| {
        let (mut problem, mut seen) = (model.problem().device(device), Vec::new());
        problem.watch(&model.controls, |_, states| seen.push(states[0].clone()))?;
        for seed in [1, 2] {
            seen.extend(problem.forward(&model.controls)?);
            let back = problem.backward(&model.controls, random_state(seed, 6, 2))?;
            seen.extend([back.initial_states()[0].clone(), State::from_array(back.gradient())?]);
        }
        seen.iter().map(State::to_array).collect::<Result<Vec<_>>>()
    };
    let (found, expected) = (run(gpu.device)?, run(Device::Cpu)?);
    assert!(found.len() == 11 && found.iter().zip(&expected).all(|(a, b)| distance(a, b) < TOLERANCE));
    Ok(())
}

//! Counts the bytes that a gradient allocates. There is one test, since the counter is global.
#![allow(unsafe_code)]

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep, lindblad, pulse, steps};
use support::models::{self, Model};

struct Counting;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

// SAFETY: both methods pass their arguments on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, SeqCst);
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), SeqCst) + layout.size(), SeqCst);
        // SAFETY: the caller's promises are those that the system's allocator needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), SeqCst);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that some code holds at once, with its result.
fn count<T>(code: impl FnOnce() -> Result<T>) -> Result<(usize, T)> {
    let before = LIVE.load(SeqCst);
    PEAK.store(before, SeqCst);
    code().map(|result| (PEAK.load(SeqCst) - before, result))
}

#[test]
fn memory() -> Result<()> {
    a_steady_small_step_allocates_nothing()?;
    reversal_needs_none_for_more_steps()?;
    predictions_and_reports_are_within_a_tenth()?;
    a_dense_subspace_takes_no_projector()?;
    gauss_newton_under_reversal_stores_no_trajectory()?;
    open_systems_take_a_few_density_matrices()?;
    a_chain_takes_a_few_states()
}

/// Each further step takes only what its parameters do, which is less than a quarter of a copy of the state.
fn gauss_newton_under_reversal_stores_no_trajectory() -> Result<()> {
    let peak = |steps: usize| {
        let model = models::Model { times: Times::uniform(10.0, steps)?, ..models::dense(16, 16, steps, 1.0)? };
        let problem = model.problem().schedule(Schedule::Reversal).threads(1).checks(Checks::Off);
        let mut grape = Grape::new(problem).method(Method::GaussNewton).max_iterations(1).check_grid(false);
        let (peak, best) = count(|| Ok(grape.run(model.controls.clone())?))?;
        assert!(best.cost() < best.history()[0]);
        Ok::<_, qoc_runtime::Error>(peak)
    };
    let growth = peak(1200)?.saturating_sub(peak(600)?) / 600;
    assert!(growth < 16 * 16 * 16 / 4, "{growth} bytes for each step");
    Ok(())
}

#[reversible_step]
fn small(psi: &mut State, step: Step, #[wrt] u: &Array2<f64>, terms: &[Operator], is_one_gate: bool) {
    let mut h = Sum::zero();
    for (k, term) in terms.iter().enumerate() {
        let amplitude = pulse::spline(u.column(k), step.midpoint(), step.duration);
        if is_one_gate {
            h += amplitude * term;
        } else {
            psi.apply(&expm(-I * amplitude * term));
        }
    }
    psi.apply(&expm(-I * 0.1 * h));
}

/// A gradient of twice as many steps calls the allocator no more often.
fn a_steady_small_step_allocates_nothing() -> Result<()> {
    let [x, y, z] = support::paulis();
    let register = [x.on_subsystem(0, &[2; 3])?, y.on_subsystem(2, &[2; 3])?, z.kron(&z)?.on_subsystem(0, &[4, 2])?];
    let of_dimension = |dimension| [1, 2, 3].map(|seed| support::random_hermitian(seed, dimension));
    for (terms, is_one_gate) in [([x, y, z], true), (of_dimension(4), true), (of_dimension(9), true), (register, false)]
    {
        let (dimension, controls) = (terms[0].dimension(), Array2::from_elem((6, 3), 0.7));
        for members in [1, 8] {
            let allocations = |steps| -> Result<usize> {
                let problem = Problem::new(
                    small::with(&terms, is_one_gate),
                    Times::uniform(1.0, steps)?,
                    State::identity(dimension)?,
                )?;
                let problem = problem.cost(gate_infidelity(support::random_state(0, dimension, dimension)));
                let mut ensemble = Ensemble::new(vec![(1.0, problem); members])?.threads(1).checks(Checks::Off);
                ensemble.gradient(&controls)?;
                let before = ALLOCATIONS.load(SeqCst);
                ensemble.gradient(&controls)?;
                Ok(ALLOCATIONS.load(SeqCst) - before)
            };
            assert_eq!(allocations(320)?, allocations(640)?, "dimension {dimension}, {members} members");
        }
    }
    Ok(())
}

fn a_dense_subspace_takes_no_projector() -> Result<()> {
    let model = Model { initial: State::basis_columns(1024, 0..2)?, ..models::chain(10, 2, false)? };
    let cost = leakage(State::from_array(&models::plane_waves(1024, 10))?);
    let (bytes, _) = count(|| model.problem().cost(cost).threads(1).gradient(&model.controls))?;
    assert!(bytes < 16 * 1024 * 1024 / 3, "{bytes}");
    Ok(())
}

fn reversal_needs_none_for_more_steps() -> Result<()> {
    let peak = |model: &Model, schedule| {
        let gradient = || model.problem().schedule(schedule).threads(1).gradient(&model.controls);
        // What a process computes once, such as an operator's norms, is not the gradient's.
        gradient().and_then(|_| count(gradient)).map(|(bytes, _)| bytes)
    };
    let families: [fn(usize) -> Result<Model>; 3] = [
        |steps| models::chain(4, steps, true),
        |steps| models::cavity(30, steps),
        |steps| models::dense(24, 24, steps, 0.5),
    ];
    for family in families {
        let (short, long) = (family(50)?, family(50)?.repeated(100)?);
        let (few, many) = (peak(&short, Schedule::Reversal)?, peak(&long, Schedule::Reversal)?);
        assert_eq!(many - few, 8 * (long.controls.len() - short.controls.len()), "{few} bytes, then {many}");

        // The same count does see the states that store-all keeps.
        assert!(peak(&long, Schedule::StoreAll)? > 5000 * 16 * long.initial.dimension() * long.initial.columns());
    }
    Ok(())
}

fn assert_predicted<S: ReversibleStep>(
    name: &str,
    problem: Problem<S>,
    at: &S::Parameters,
    schedule: Schedule,
) -> Result<()> {
    let predicted = problem.predict(at, schedule)?;
    let (counted, found) = count(|| problem.schedule(schedule).gradient(at))?;
    let is_close = |bytes: usize| counted.abs_diff(bytes) < counted / 10;
    assert!(
        counted > 10 << 20 && is_close(predicted.peak_bytes()) && is_close(found.report().peak_bytes()),
        "{name}: counted {counted}, predicted {predicted:?}, reported {}",
        found.report()
    );
    assert_eq!(predicted.forward_steps(), found.report().forward_steps());
    Ok(())
}

#[reversible_step]
fn split(k: &mut State, #[wrt] u: f64, terms: &[Operator], is_cayley: bool) {
    for term in terms {
        k.apply(&if is_cayley { cayley(-I * u * term) } else { expm(-I * u * term) });
    }
}

fn predictions_and_reports_are_within_a_tenth() -> Result<()> {
    let (dense, columns) = (models::dense(200, 200, 4, 0.3)?, support::random_state(1, 4096, 64));
    let chain = Model { initial: columns.clone(), target: columns, ..models::chain(12, 4, false)? };
    let large = models::dense(290, 290, 3, 0.3)?;
    // faer reserves address space for a thread's first product, and keeps it. That is not the gradient's.
    large.problem().algorithm(Algorithm::Eigen).threads(1).gradient(&large.controls)?;
    let schedules = [
        Schedule::Auto,
        Schedule::StoreAll,
        Schedule::Checkpoint(2),
        Schedule::Binomial(2),
        Schedule::ReversalWithCheckpoints(2),
    ];
    for schedule in schedules {
        assert_predicted("chain", chain.problem().threads(2), &chain.controls, schedule)?;
        assert_predicted(
            "polynomial",
            dense.problem().algorithm(Algorithm::Polynomial).threads(2),
            &dense.controls,
            schedule,
        )?;
        assert_predicted("eigen", large.problem().algorithm(Algorithm::Eigen).threads(1), &large.controls, schedule)?;
    }
    for storage in [Storage::Compressed(1e-6), Storage::Disk(std::env::temp_dir())] {
        assert_predicted("storage", chain.problem().storage(storage).threads(1), &chain.controls, Schedule::StoreAll)?;
    }
    let (ket, lossy) = (models::chain(15, 3, false)?, models::chain(14, 3, false)?.damped()?);
    assert_predicted("one column", ket.problem().threads(2), &ket.controls, Schedule::Auto)?;
    assert_predicted("loss", lossy.problem().threads(2), &lossy.controls, Schedule::Auto)?;
    let chain = chain.repeated(3)?;
    assert_predicted(
        "blocks",
        chain.problem().threads(2).memory_budget(30 << 20),
        &chain.controls,
        Schedule::StoreAll,
    )?;

    let long = models::chain(1, 150_000, true)?;
    let cost = gate_infidelity(&long.target).time_averaged() + roughness();
    assert_predicted("steps", long.problem().cost(cost), &long.controls, Schedule::StoreAll)?;

    let long = Model { drift: Operator::diagonal([0.0 * I, -1e-4 * I])?, ..long };
    assert_predicted("slots", long.problem().memory_budget(14 << 20), &long.controls, Schedule::Auto)?;

    let wide = models::chain(19, 2, false)?;
    let (local, square) = ([wide.drives[0].clone(), wide.drift.clone()], [large.drift]);
    for (name, terms, state, is_cayley) in
        [("local", &local[..], wide.initial, false), ("cayley", &square, large.initial, true)]
    {
        let problem = Problem::new(split::with(terms, is_cayley), Times::uniform(1.0, 8)?, &state)?.threads(1);
        assert_predicted(name, problem.cost(gate_infidelity(&state)), &0.3, Schedule::Auto)?;
    }
    Ok(())
}

fn a_chain_takes_a_few_states() -> Result<()> {
    const STATE: usize = 16 << 18;
    let (bytes, _) = count(|| models::chain_operators(22))?;
    assert!(bytes < 100_000, "{bytes}");
    let model = models::chain(18, 1, false)?;
    let (bytes, _) = count(|| model.problem().gradient(&model.controls))?;
    assert!(bytes < 12 * STATE, "{} states", bytes / STATE);
    Ok(())
}

/// The bytes that a gradient takes, with the model's jump operators and generators. The gradient must be right too.
fn open_bytes(model: &Model, jumps: &[Operator], budget: usize) -> Result<usize> {
    let step = steps::open::piecewise_constant::with(&model.drift, &model.drives, jumps);
    let problem = Problem::new(step, model.times.clone(), lindblad::map_of(&model.initial)?)?;
    let mut problem = problem.cost(population(&model.initial)).threads(2).memory_budget(budget);
    let (bytes, found) = count(|| problem.gradient(&model.controls))?;
    let nudge = 1e-5 * found.gradient();
    let rise = problem.value(&(&model.controls + &nudge))? - problem.value(&(&model.controls - &nudge))?;
    support::assert_close(rise / (2e-5 * found.gradient().pow2().sum()), 1.0, 1e-4);
    Ok(bytes)
}

fn open_systems_take_a_few_density_matrices() -> Result<()> {
    let jump = (0.02 * Operator::from_array(&support::random_array(1, (256, 256)))?).to_operator()?;
    let bytes = open_bytes(&models::dense(256, 1, 2, 0.1)?, &[jump], 64 << 20)?;
    assert!(bytes < 100 << 20, "{bytes}");

    // Ten qubits take 1 GiB, and a minute.
    let qubits = if support::cases(1) > 1 { 10 } else { 7 };
    let on_each = |operator: Sum| (0..qubits).map(move |k| operator.to_operator()?.on_subsystem(k, &vec![2; qubits]));
    let jumps = on_each(0.1 * Operator::lowering(2)?).chain(on_each(0.05 * Operator::pauli_z()));
    // Small checkpoints are kept for all 30 steps, and large ones for only 8.
    let limit = (if qubits == 10 { 64 } else { 64 + 22 }) * (16 << (2 * qubits));
    let bytes = open_bytes(&models::chain(qubits, 30, false)?, &jumps.collect::<Result<Vec<_>>>()?, usize::MAX)?;
    assert!(bytes < limit, "{bytes}");
    Ok(())
}

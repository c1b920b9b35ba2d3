//! No kernel's threads race, every barrier is needed, and neighbouring threads use neighbouring addresses.

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, ReversibleStep};

use crate::GPU;
use crate::stand_in::{KERNELS, StandIn};
use crate::support::{models, paulis, random_hermitian, random_state};

/// Whether the GPU's gradient is the CPU's.
fn agrees<S: ReversibleStep>(problem: impl Fn() -> Problem<S>, at: &S::Parameters) -> bool {
    let [found, expected] = [GPU, Device::Cpu].map(|device| problem().checks(Checks::Off).device(device).gradient(at));
    let expected = expected.unwrap().gradient().to_flat();
    found.is_ok_and(|found| found.gradient().to_flat().iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-11))
}

fn small_system() -> Result<bool> {
    let model = models::dense(8, 8, 2, 0.4)?;
    let cost = gate_infidelity(&model.target) + expectation(&model.drift);
    Ok(agrees(|| model.problem().cost(cost.clone()).schedule(Schedule::ReversalWithCheckpoints(1)), &model.controls))
}

fn dense_gates() -> Result<bool> {
    #[reversible_step]
    fn turn(psi: &mut State, #[wrt] u: &[f64], [a, b]: &[Operator; 2]) {
        psi.apply(&expm(-I * (u[0] * a + b)));
        psi.apply(&cayley(-I * u[1] * b));
    }

    // They act on the slower of two subsystems, and a sparse one shares out its entries differently from a dense one.
    let ladder = Operator::lowering(16)?;
    let [a, b] = [random_hermitian(1, 16), (&ladder + ladder.adjoint()).to_operator()?]
        .map(|each| each.on_subsystem(0, &[16, 4]));
    let (terms, times) = ([a?, b?], Times::uniform(1.0, 1)?);
    let problem = || Problem::new(turn::with(&terms), times.clone(), random_state(1, 64, 4)).unwrap();
    let cost = gate_infidelity(random_state(2, 64, 4));
    Ok(agrees(|| problem().cost(cost.clone()).algorithm(Algorithm::Polynomial), &vec![0.01, 0.02]))
}

fn circuit() -> Result<bool> {
    #[reversible_step]
    fn layer(psi: &mut State, #[wrt] u: &[f64], terms: &[Operator]) {
        for (k, term) in terms.iter().enumerate() {
            psi.apply(&expm(-I * u[k] * term));
        }
    }

    let ([x, y, z], qubits) = (paulis(), [2; 11]);
    let terms = [x.on_subsystem(0, &qubits)?, y.on_subsystem(10, &qubits)?, z.on_subsystem(4, &qubits)?];
    let times = Times::uniform(1.0, 1)?;
    let problem = || Problem::new(layer::with(&terms), times.clone(), random_state(1, 1 << 11, 1)).unwrap();
    Ok(agrees(|| problem().cost(state_infidelity(random_state(2, 1 << 11, 1))), &vec![0.3, 0.4, 0.5]))
}

fn grid_and_series() -> Result<bool> {
    #[reversible_step]
    fn split(psi: &mut State, #[wrt] u: &[f64], x: &Array1<f64>, fourier: &Unitary, [diagonal, hop]: &[Operator; 2]) {
        psi.apply(&expm_diagonal(-I * u[0], x));
        psi.apply(fourier);
        psi.apply(&nonlinear_phase(u[1]));
        psi.apply(&expm(-I * u[2] * diagonal));
        psi.apply(&expm(-I * u[3] * hop));
    }

    let (x, fourier, ladder) =
        (Array1::linspace(0.0, 1.0, 512), Unitary::fourier(&[512], &[0])?, Operator::lowering(512)?);
    let terms = [Operator::number(512)?, (1e-4 * (&ladder + ladder.adjoint())).to_operator()?];
    let times = Times::uniform(1.0, 2)?;
    let problem = || Problem::new(split::with(&x, &fourier, &terms), times.clone(), random_state(1, 512, 1)).unwrap();
    let cost = state_infidelity(random_state(2, 512, 1));
    Ok(agrees(
        || problem().cost(cost.clone()).schedule(Schedule::ReversalWithCheckpoints(1)),
        &vec![0.3, 0.4, 0.5, 0.6],
    ))
}

/// Between them, they run every kernel.
const PROBLEMS: [fn() -> Result<bool>; 4] = [small_system, dense_gates, circuit, grid_and_series];

fn kernel_names() -> Vec<String> {
    let texts = std::fs::read_dir(KERNELS).unwrap().map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap());
    let name = |line: &str| Some(line.strip_prefix("KERNEL ")?.split_once('(')?.0.to_owned());
    texts.flat_map(|text| text.lines().filter_map(name).collect::<Vec<_>>()).collect()
}

#[test]
fn no_threads_race_and_warps_use_whole_lines_of_memory() -> Result<()> {
    let stand_in = StandIn::new();
    stand_in.watch(true);
    for problem in PROBLEMS {
        assert!(problem()?);
        stand_in.counts();
    }
    for kernel in kernel_names() {
        let ratio = stand_in.take_line_ratio(&kernel);
        // A diagonal has one entry in each line.
        let limit = if kernel == "add_identity" { 8.0 } else { 1.5 };
        assert!(ratio <= limit, "{kernel} asks for {ratio} times the fewest lines");
    }
    Ok(())
}

#[test]
fn without_any_one_of_its_barriers_a_kernel_is_wrong_in_shuffled_order() -> Result<()> {
    let stand_in = StandIn::new();
    let sites = stand_in.remove_barrier(None);
    assert!(sites > 0);
    for site in 0..sites {
        stand_in.remove_barrier(Some(site));
        for watches in [false, true] {
            stand_in.watch(watches);
            assert!(!PROBLEMS.iter().all(|problem| problem().unwrap()), "barrier {site}, watching: {watches}");
        }
    }
    stand_in.unchecked_counts();
    Ok(())
}

//! The Jacobian of the final states, against finite differences.

use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result, ReversibleStep};

use crate::support::{SCHEDULES, assert_refused, distance, models, random_array, random_hermitian, random_state};

#[derive(Clone, Parameters)]
struct Pulse {
    samples: Vec<Complex64>,
    gain: Complex64,
    stretch: f64,
}

#[derive(Clone, Copy, Debug)]
enum Gates {
    Exponentials,
    Cayley,
    Lossy,
    Nonlinear,
}

#[reversible_step]
fn evolve(psi: &mut State, phi: &mut State, step: Step, #[wrt] p: &Pulse, operators: &[Operator; 2], gates: Gates) {
    let [drift, a] = operators;
    let drive = p.gain * p.samples[step.index] + 0.3 * p.samples[step.index / 2].conj();
    let h = (1.0 + 0.2 * step.start) * drift + drive * a + drive.conj() * a.adjoint();
    let shared = expm(-I * p.stretch * step.dt * h);
    psi.apply(&shared);
    phi.apply(&shared);
    if step.index % 2 == 1 {
        phi.apply(&expm(-I * p.stretch.sin() * (a + a.adjoint())));
    }
    match gates {
        Gates::Exponentials => psi.apply(&Unitary::custom(4, |v| v.rotate_left(1), |v| v.rotate_right(1)).unwrap()),
        Gates::Cayley => psi.apply(&cayley(-I * p.gain.re * drift)),
        Gates::Lossy => psi.apply(&expm(-0.1 * p.stretch * a.adjoint() * a)),
        Gates::Nonlinear => psi.apply(&nonlinear_phase(p.gain.im)),
    }
}

#[track_caller]
fn check<S: ReversibleStep>(problem: &mut Problem<S>, parameters: &S::Parameters) -> Result<()> {
    let (jacobians, point) = (problem.jacobian(parameters)?, parameters.to_flat());
    for k in 0..point.len() {
        let mut moved = |by: f64| {
            let mut point = point.clone();
            point[k] += by;
            problem.forward(&parameters.with_flat(&point)?)
        };
        for (jacobian, (above, below)) in jacobians.iter().zip(moved(1e-6)?.iter().zip(&moved(-1e-6)?)) {
            let expected = (above.to_array()? - below.to_array()?) / 2e-6;
            let error = distance(&jacobian.outer_iter().nth(k).unwrap().to_owned(), &expected);
            assert!(error < 1e-7 && jacobian.len() == point.len() * expected.len(), "parameter {k}: {error:e}");
        }
    }
    assert!(jacobians.iter().all(|jacobian| jacobian.iter().any(|entry| entry.norm() > 0.01)));
    Ok(())
}

#[test]
fn a_custom_step_with_complex_and_shared_parameters() -> Result<()> {
    let operators = [random_hermitian(1, 4), Operator::lowering(4)?];
    let pulse = Pulse { samples: random_array(2, (5, 1)).into_iter().collect(), gain: 0.8 - 0.4 * I, stretch: 1.1 };
    for gates in [Gates::Exponentials, Gates::Cayley, Gates::Lossy, Gates::Nonlinear] {
        let reversing = if let Gates::Lossy = gates { 0 } else { 3 };
        for (k, &schedule) in [Schedule::Auto].iter().chain(&SCHEDULES[..4 + reversing]).enumerate() {
            let initial = [random_state(3, 4, 2), State::identity(4)?];
            let problem = Problem::new(
                evolve::with(&operators, gates),
                Times::from_edges([0.0, 0.3, 0.4, 1.0, 1.2, 1.7])?,
                initial,
            )?;
            check(&mut problem.schedule(schedule).threads(1 + k % 2).checks(Checks::Off).substeps(1 + k / 5), &pulse)?;
        }
    }
    Ok(())
}

#[test]
fn many_runs_of_steps_and_operators_on_subsystems() -> Result<()> {
    let model = models::chain(5, 12, true)?;
    let jacobian = model.problem().jacobian(&model.controls)?.remove(0);
    // The gradient is the Jacobian's product with the costate.
    let mut problem = model.problem();
    let costate = random_array(4, (32, 32));
    let gradient = problem.backward(&model.controls, State::from_array(&costate)?)?.into_gradient();
    for (tangent, expected) in jacobian.outer_iter().zip(&gradient) {
        let found: f64 = tangent.iter().zip(&costate).map(|(a, b)| (a * b.conj()).re).sum();
        assert!((found - expected).abs() < 1e-11, "{found} against {expected}");
    }
    let model = models::transmons(6)?;
    check(&mut model.problem(), &model.controls)
}

#[test]
fn degenerate_tiny_and_huge_generators() -> Result<()> {
    for (dimension, dt) in [(1, 1.0), (2, 1e-170), (3, 30.0), (15, 1.0), (16, 1.0)] {
        let model = models::dense(dimension, 1, 9, dt)?;
        let drift = Operator::identity(dimension)?;
        // Every other step is a multiple of the identity.
        let controls = Array2::from_shape_fn(model.controls.dim(), |(j, k)| model.controls[[j, k]] * (j % 2) as f64);
        let (model, costate) = (models::Model { drift, ..model }, random_array(5, (dimension, 1)));
        let jacobian = model.problem().jacobian(&controls)?.remove(0);
        let gradient = model.problem().backward(&controls, State::from_array(&costate)?)?.into_gradient();
        for (tangent, expected) in jacobian.outer_iter().zip(&gradient) {
            let found: f64 = tangent.iter().zip(&costate).map(|(a, b)| (a * b.conj()).re).sum();
            assert!((found - expected).abs() < 1e-11 * dt, "{dimension}: {found} against {expected}");
        }
    }
    Ok(())
}

#[test]
fn bad_input_is_refused() -> Result<()> {
    let model = models::chain(3, 100, true)?;
    let refusal = model.problem().memory_budget(1 << 20).jacobian(&model.controls);
    assert_refused(refusal, ErrorKind::TooLarge, None, "the Jacobian needs 1.2 MiB");
    assert_refused(model.problem().jacobian(&(&model.controls * f64::NAN)), ErrorKind::NotFinite, None, "NaN");
    assert_refused(model.problem().jacobian(&Array2::zeros((50, 6))), ErrorKind::Shape, Some(50), "is read at [50, 0]");
    Ok(())
}

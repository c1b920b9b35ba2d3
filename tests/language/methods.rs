//! Marked methods, and structs with constant fields.

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, special};

use crate::support::{assert_close, check_qubit, check_under, paulis, qubit_problem};

#[derive(Clone, Debug, Parameters)]
struct Comb {
    #[constant]
    teeth: usize,
    heights: Vec<f64>,
    #[constant]
    axis: Operator,
    width: f64,
    #[constant]
    name: String,
}

impl Comb {
    fn new() -> Self {
        Self { teeth: 2, heights: vec![0.4, -0.9, 0.7], axis: Operator::pauli_x(), width: 0.6, name: "comb".into() }
    }

    #[differentiable]
    fn at(#[wrt] &self, t: f64) -> f64 {
        (0..self.teeth).map(|k| self.tooth(k, t - k as f64 / self.teeth as f64)).sum()
    }

    #[differentiable]
    fn tooth(&self, k: usize, t: f64) -> f64 {
        self.heights[(k + 1) % self.teeth] * special::sinc(t / self.width)
    }

    #[reversible_step]
    fn drive(#[wrt] &self, psi: &mut State, step: Step, z: &Operator) {
        psi.apply(&expm(-I * step.dt * (z + self.at(step.midpoint()) * &self.axis)));
    }
}

#[derive(Clone)]
struct Qubit {
    paulis: [Operator; 3],
    detuning: f64,
}

impl Qubit {
    #[differentiable]
    fn hamiltonian<T: qoc_runtime::Amplitude>(&self, #[wrt] drive: T) -> Sum {
        let ([x, y, z], drive): (_, Complex64) = (&self.paulis, drive.into());
        self.detuning * z + drive.re * x + drive.im * y
    }

    #[differentiable]
    fn kick(&self, psi: &mut State, #[wrt] angle: f64) {
        psi.apply(&expm(I * angle * &self.paulis[1]));
    }

    #[reversible_step]
    fn evolve(&self, psi: &mut State, step: Step, #[wrt] combs: &[Comb], gain: f64) {
        for comb in combs.iter().filter(|comb| comb.at(0.0) != 0.0) {
            psi.apply(&expm(-I * step.dt * self.hamiltonian(gain * comb.at(step.start))));
            self.kick(psi, comb.width);
        }
    }

    #[differentiable(cost)]
    fn penalty(self, #[wrt] combs: &[Comb]) -> f64 {
        self.detuning * combs[0].at(0.2).powi(2)
    }
}

#[test]
fn a_model_has_its_step_and_its_cost_as_methods() {
    let (qubit, combs) = (Qubit { paulis: paulis(), detuning: 0.3 }, vec![Comb::new(); 2]);
    check_qubit(qubit.evolve_with(1.2), &combs);
    crate::assert_same_as_plain_function(qubit.evolve_with(1.2), &combs, |k, step| qubit.evolve(k, step, &combs, 1.2));
    let problem = qubit_problem(qubit.evolve_with(1.2)).cost(Cost::of_parameters(qubit.clone().penalty_with()));
    check_under(problem, &combs, &[Schedule::Auto]);
}

#[test]
fn the_parameters_may_have_the_step_as_a_method() {
    check_qubit(Comb::drive_with(&Operator::pauli_z()), &Comb::new());
}

impl Comb {
    #[reversible_step]
    fn importing(#[wrt] &self, psi: &mut State, step: Step) {
        use special::*;
        crate::turn(psi, Complex64::new(erf(self.width), self.at(step.start)));
    }
}

#[test]
fn a_method_may_import_names_while_self_is_differentiated() {
    check_qubit(Comb::importing_with(), &Comb::new());
}

#[test]
fn constant_fields_are_copied_and_never_varied() -> Result<()> {
    let z = Operator::pauli_z();
    assert_eq!(Comb::new().to_flat(), [0.4, -0.9, 0.7, 0.6]);
    let best = Grape::new(qubit_problem(Comb::drive_with(&z))).max_iterations(3).run(Comb::new())?;
    let found = best.parameters();
    assert!(found.teeth == 2 && found.name == "comb" && best.cost() < best.history()[0]);
    assert_close(found.heights[2], 0.7, 0.0);
    Ok(())
}

#[derive(Clone, Copy)]
enum Axis {
    X,
    Y,
}

#[derive(Clone, Parameters)]
struct Sequence {
    phase: Option<Complex64>,
    unused: Option<f64>,
    #[constant]
    dark: std::ops::Range<usize>,
    #[constant]
    axis: Axis,
    #[constant]
    levels: usize,
    #[constant]
    name: &'static str,
}

#[reversible_step]
fn interrogate(psi: &mut State, step: Step, #[wrt] p: &Sequence) -> Result<()> {
    let a = Operator::lowering(p.levels)?;
    if !p.dark.contains(&step.index) && p.name == "Ramsey" && p.levels.is_multiple_of(2) {
        let z =
            p.phase.unwrap_or(I) * if matches!(p.axis, Axis::X) { 1.0 + 0.0 * I } else { I } + p.unused.unwrap_or(0.1);
        psi.apply(&expm(z * &a - z.conj() * a.adjoint()));
    }
    Ok(())
}

#[test]
fn options_are_parameters_and_constant_fields_answer_questions() {
    for axis in [Axis::X, Axis::Y] {
        let sequence =
            Sequence { phase: Some(0.3 - 0.2 * I), unused: None, dark: 1..3, axis, levels: 2, name: "Ramsey" };
        check_qubit(interrogate::with(), &sequence);
    }
}

//! Tells whether the backward pass may carry one matrix in place of the states and the costates.
//!
//! That pass gives only the skew-Hermitian part of each generator's cotangent. It is enough if no parameter can give a
//! generator a Hermitian part. A decay rate that is now zero could, although every gate is unitary. So each step's
//! backward code is run on a generic Hermitian cotangent r r†, and must turn that into a gradient of zero.

use std::collections::HashMap;
use std::sync::Arc;

use num_complex::Complex64;

use super::evolution::Evolution;
use super::recorder::Recorder;
use crate::autodiff::{Cotangent, Parameters, Step, Tape};
use crate::backend::HermiticityTolerance;
use crate::fingerprint::Fingerprint;
use crate::operator::{FactoredOperator, ONE, ZERO, inner_product};

/// A derivative along r r† counts as zero if it is this much smaller than the one along i r r†.
const ROUND_OFF: f64 = 1e-11;

/// The most operators whose overlaps are kept. A step may make new ones every time.
const MAX_KNOWN: usize = 256;

/// `template` has the parameters' shape. A step that fails gives false, and the sweep will then say why.
pub(super) fn can_carry_one_matrix<P: Parameters>(evolution: &Evolution<'_>, template: &P) -> bool {
    let mut source = Fingerprint::default();
    let vector =
        (0..evolution.initial[0].dimension()).map(|_| Complex64::new(source.noise(), source.noise())).collect();
    let mut probe = Probe {
        evolution,
        recorder: Recorder::new(&evolution.shapes(), HermiticityTolerance::RoundOff),
        tape: Tape::default(),
        vector,
        known: HashMap::new(),
    };
    evolution.grid.steps().all(|step| {
        let [Some(hermitian), Some(skew)] = [ONE, Complex64::I].map(|phase| probe.gradient(step, phase, template))
        else {
            return false;
        };
        let is_zero = |(a, b): (&(usize, f64), &(usize, f64))| a.0 == b.0 && a.1.abs() <= ROUND_OFF * b.1.abs();
        hermitian.len() == skew.len() && hermitian.iter().zip(&skew).all(is_zero)
    })
}

struct Probe<'a> {
    evolution: &'a Evolution<'a>,
    recorder: Recorder,
    tape: Tape,
    vector: Vec<Complex64>,
    /// Each operator's overlap with r r†, by its address. The handle keeps that from being reused.
    known: HashMap<*const FactoredOperator, (Arc<FactoredOperator>, Complex64)>,
}

impl Probe<'_> {
    /// The derivative by each parameter that a step reads, if each generator's cotangent is `phase` times a real multiple
    /// of r r†. There is none if a gate does not suit one matrix.
    fn gradient<P: Parameters>(&mut self, step: Step, phase: Complex64, template: &P) -> Option<Vec<(usize, f64)>> {
        let Self { evolution, recorder, tape, vector, known } = self;
        tape.clear();
        recorder.record(&evolution.function, step, tape).ok()?;
        if known.len() > MAX_KNOWN {
            known.clear();
        }
        let mut multiples = Fingerprint::default();
        for (gate, application) in &*recorder.gates() {
            if !gate.suits_one_matrix() {
                return None;
            }
            tape.applications[*application].output = Some(tape.outputs.len());
            let weight = phase * multiples.nonzero_noise();
            for operator in gate.factor.terms().iter().map(|term| &term.operator) {
                let (_, overlap) = known.entry(Arc::as_ptr(operator)).or_insert_with(|| {
                    let mut product = vec![ZERO; vector.len()];
                    operator.multiply(vector, &mut product);
                    (operator.clone(), inner_product(&product, vector))
                });
                tape.outputs.push(weight * *overlap);
            }
        }
        let mut gradient = Vec::new();
        let list = |cotangent| P::list_flat(template, cotangent, 0, &mut gradient);
        evolution.function.signature.pull_back(Cotangent::Zero, tape, list).ok()?;
        Some(gradient)
    }
}

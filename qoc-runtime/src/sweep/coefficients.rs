//! How the coefficients of one step's gates depend on the parameters. No state is touched.
//!
//! The step's backward code takes cotangents of the coefficients to one of the parameters. Run on a unit cotangent, it
//! gives one row of the Jacobian. Many rows are zero, such as those of a drift, and one run on random weights shows that.

use num_complex::Complex64;

use super::evolution::Evolution;
use super::recorder::{Recorder, StepFunction};
use crate::autodiff::{Application, Cotangent, Evolved, Step, Tape};
use crate::backend::{Gate, HermiticityTolerance};
use crate::error::{Result, error};
use crate::fingerprint::Fingerprint;
use crate::operator::{ONE, ZERO};
use crate::unwind::catch;

/// Lists the numbers in a cotangent of the parameters, each with its flat index.
pub(crate) type ListGradient<'a> = &'a dyn Fn(Cotangent, &mut Vec<(usize, f64)>);

/// The derivative of a coefficient by a real parameter, or a part of it. The coefficients are counted through the gates.
#[derive(Clone, Copy)]
pub(crate) struct CoefficientDerivative {
    pub(crate) coefficient: usize,
    pub(crate) parameter: usize,
    pub(crate) value: Complex64,
}

pub(crate) struct CoefficientJacobian<'a> {
    function: StepFunction<'a>,
    list: ListGradient<'a>,
    recorder: Recorder,
    tape: Tape,
    states: Vec<Evolved>,
    /// For each gate of the current step, its application on the tape and its number of coefficients.
    layout: Vec<(usize, usize)>,
    /// Whether the real and the imaginary part of each coefficient has been seen to depend on a parameter.
    is_active: Vec<bool>,
    cotangents: Vec<Complex64>,
    gradient: Vec<(usize, f64)>,
    source: Fingerprint,
}

impl<'a> CoefficientJacobian<'a> {
    pub(crate) fn new(evolution: &Evolution<'a>, list: ListGradient<'a>) -> Self {
        Self {
            function: evolution.function,
            list,
            recorder: Recorder::new(&evolution.shapes(), HermiticityTolerance::RoundOff),
            tape: Tape::default(),
            states: Evolved::list(evolution.shapes()),
            layout: Vec::new(),
            is_active: Vec::new(),
            cotangents: Vec::new(),
            gradient: Vec::new(),
            source: Fingerprint::default(),
        }
    }

    /// Runs a step's forward code, makes it the current step, and gives its gates.
    pub(crate) fn gates(&mut self, step: Step) -> Result<impl Iterator<Item = &Gate>> {
        self.tape.clear();
        self.recorder.record(&self.function, step, &mut self.tape)?;
        let gates = &*self.recorder.gates();
        self.layout.clear();
        self.layout.extend(gates.iter().map(|(gate, application)| (*application, gate.factor.coefficient_count())));
        Ok(gates.iter().map(|(gate, _)| gate))
    }

    /// Takes `cotangents` back through the current step to `gradient`. That lists only the numbers that are not zero.
    fn pull_back(&mut self, step: Step) -> Result<()> {
        let Self { function, list, tape, states, layout, cotangents, gradient, .. } = self;
        // The backward code uses the tape up.
        let runs_again = tape.len() == 0;
        if runs_again {
            catch(|| (function.forward)(states, step, tape)).map_err(|error| error.at_step(step.index))?;
        }
        let mut output = 0;
        for &(application, count) in layout.iter() {
            // The first run's factors have gone to its gates, which the layout was made from.
            let is_same = |each: &&mut Application| !runs_again || each.factor.coefficient_count() == count;
            let same = tape.applications.get_mut(application).filter(is_same);
            let changed = || error!(NotRepeatable, "it gave other gates when it was run again").at_step(step.index);
            same.ok_or_else(changed)?.output = Some(output);
            output += count;
        }
        tape.outputs.extend_from_slice(cotangents);
        gradient.clear();
        let outcome = function.signature.pull_back(Cotangent::Zero, tape, |cotangent| list(cotangent, gradient));
        tape.clear();
        gradient.retain(|entry| entry.1 != 0.0);
        outcome.map_err(|error| error.at_step(step.index))
    }

    /// Lists the derivatives of the current step, in the order of its coefficients.
    pub(crate) fn differentiate(&mut self, step: Step, list: &mut Vec<CoefficientDerivative>) -> Result<()> {
        let count: usize = self.layout.iter().map(|gate| gate.1).sum();
        self.is_active.resize(2 * count, false);
        let Self { is_active, cotangents, source, .. } = self;
        let mut weight = |part: usize| if is_active[part] { 0.0 } else { source.nonzero_noise() };
        cotangents.clear();
        cotangents.extend((0..count).map(|k| Complex64::new(weight(2 * k), weight(2 * k + 1))));
        self.pull_back(step)?;

        let tries_all = !self.gradient.is_empty();
        for part in 0..2 * count {
            if tries_all || self.is_active[part] {
                let (coefficient, unit) = (part / 2, [ONE, Complex64::I][part % 2]);
                self.cotangents.fill(ZERO);
                self.cotangents[coefficient] = unit;
                self.pull_back(step)?;
                self.is_active[part] |= !self.gradient.is_empty();
                let entry = |&(parameter, slope): &(usize, f64)| CoefficientDerivative {
                    coefficient,
                    parameter,
                    value: slope * unit,
                };
                list.extend(self.gradient.iter().map(entry));
            }
        }
        Ok(())
    }

    /// For each parameter that a step depends on, a random number whose size is about the norm of the generators'
    /// derivative by it.
    pub(crate) fn sample(&mut self, step: Step) -> Result<&[(usize, f64)]> {
        let (mut cotangents, mut source) = (std::mem::take(&mut self.cotangents), self.source);
        cotangents.clear();
        for Gate { factor, .. } in self.gates(step)? {
            // Each entry of a diagonal acts on only a part of the state.
            let share = (factor.exponents().len().max(1) as f64).sqrt().recip();
            let mut random = || Complex64::new(source.nonzero_noise(), source.nonzero_noise());
            cotangents.extend(factor.coefficients().map(|(_, norm)| share * norm * random()));
        }
        (self.cotangents, self.source) = (cotangents, source);
        self.pull_back(step).map(|()| &self.gradient[..])
    }
}

//! Runs a step's scalar code, and checks the gates that come out.

use crate::autodiff::{Application, Evolved, Signature, Step, Tape};
use crate::backend::{Gate, GateChecker, HermiticityTolerance, StateSet};
use crate::error::{Error, Result, ensure, error};
use crate::fingerprint::Fingerprint;
use crate::operator::FactoredOperator;
use crate::unwind::catch;

/// A step function with all of its arguments, the parameters too.
#[derive(Clone, Copy)]
pub(crate) struct StepFunction<'a> {
    pub(crate) signature: &'a Signature,
    pub(crate) forward: &'a dyn Fn(&[Evolved], Step, &mut Tape),
}

/// Whether a step's fingerprint covers its whole tape. A step that repeats its gates but not their derivatives does so all
/// along the grid, so the first few and a sample of the rest will show it.
#[inline]
pub(super) fn is_fully_fingerprinted(step: Step) -> bool {
    step.index < 4 || step.index.is_multiple_of(61)
}

pub(super) struct Recorder {
    states: Vec<Evolved>,
    checker: GateChecker,
    /// For a step with several states, the fingerprint of each gate's factor.
    fingerprints: Vec<Fingerprint>,
    /// For each state, the first gate that it could still join.
    open_from: Vec<usize>,
}

impl Recorder {
    pub(super) fn new(shapes: &[(usize, usize)], hermiticity: HermiticityTolerance) -> Self {
        let (states, checker) = (Evolved::list(shapes.iter().copied()), GateChecker::new(hermiticity));
        Self { states, checker, fingerprints: Vec::new(), open_from: vec![0; shapes.len()] }
    }

    /// The gates of the step that was recorded most recently, in order. Each is with the application on the tape that
    /// takes its cotangents.
    #[inline(always)]
    pub(super) fn gates(&mut self) -> &mut Vec<(Gate, usize)> {
        &mut self.checker.gates
    }

    /// Adds one step to the tape, and leaves its gates in [`gates`](Self::gates).
    ///
    /// The fingerprint stands for the step's gates, and for some steps for all that their derivatives depend on too.
    #[inline(always)]
    pub(super) fn record(&mut self, function: &StepFunction<'_>, step: Step, tape: &mut Tape) -> Result<Fingerprint> {
        let start = tape.position();
        tape.has_detached = false;
        let mut fingerprint = Fingerprint::of([step.index as u64]);
        let at_step = |error: Error| error.at_step(step.index);
        catch(|| (function.forward)(&self.states, step, tape)).map_err(at_step)?;
        self.make_gates(function, tape, start.applications, &mut fingerprint).map_err(at_step)?;
        if is_fully_fingerprinted(step) {
            fingerprint.word(tape.fingerprint_of_saved(start).value());
        }
        Ok(fingerprint)
    }

    /// Makes the step's gates, and adds each application of a factor to the step's fingerprint.
    #[inline(always)]
    fn make_gates(
        &mut self,
        function: &StepFunction<'_>,
        tape: &mut Tape,
        first: usize,
        fingerprint: &mut Fingerprint,
    ) -> Result<()> {
        self.checker.gates.clear();
        let [only] = self.states[..] else { return self.make_shared_gates(function, tape, first, fingerprint) };
        let name = |position, operator: &FactoredOperator| function.signature.name_term(position, operator);
        for (index, Application { factor, .. }) in (first..).zip(&mut tape.applications[first..]) {
            if !factor.is_identity() {
                let states = StateSet::default().with(0);
                fingerprint.word(self.checker.add(factor.take(), states, only.dimension(), index, &name)?.value());
            }
        }
        Ok(())
    }

    /// The same for a step that has several states. A factor that is applied to several of them becomes one gate, unless
    /// that would reorder the gates on any state.
    fn make_shared_gates(
        &mut self,
        function: &StepFunction<'_>,
        tape: &Tape,
        first: usize,
        fingerprint: &mut Fingerprint,
    ) -> Result<()> {
        let Self { states, checker, fingerprints, open_from } = self;
        fingerprints.clear();
        open_from.fill(0);
        let name = |position, operator: &FactoredOperator| function.signature.name_term(position, operator);
        for (index, &Application { state, ref factor, .. }) in (first..).zip(&tape.applications[first..]) {
            if factor.is_identity() {
                continue;
            }
            let dimension = states[state].dimension();
            let is_same = |position: &usize| checker.gates[*position].0.factor.is_same(factor);
            let joined = (open_from[state]..checker.gates.len()).find(is_same).filter(|_| !tape.has_detached);
            let position = joined.unwrap_or(checker.gates.len());
            if let Some((gate, application)) = checker.gates.get_mut(position) {
                ensure!(
                    gate.dimension == dimension,
                    Shape,
                    "one unitary goes to `{}` of dimension {} and `{}` of dimension {dimension}",
                    function.signature.states[tape.applications[*application].state],
                    gate.dimension,
                    function.signature.states[state]
                );
                gate.states = gate.states.with(state);
            } else {
                let states = StateSet::default().with(state);
                fingerprints.push(checker.add(factor.clone(), states, dimension, index, &name)?);
            }
            fingerprint.pair(fingerprints[position].value(), state as u64);
            open_from[state] = position + 1;
        }
        Ok(())
    }
}

impl StepFunction<'_> {
    /// The error for a gate that is not unitary, or at which small changes of norm have added up to more than round-off.
    pub(super) fn irreversible(&self, gate: &Gate, step: Step) -> Error {
        let position = gate.least_skew_term().unwrap_or_default();
        let culprit = match gate.factor.terms().get(position) {
            Some(term) => self.signature.name_term(position, &term.operator),
            None => "the entries of `expm_diagonal`".to_owned(),
        };
        error!(
            NotReversible,
            "the Hamiltonian is not Hermitian, mostly through {culprit}, so the step cannot be undone"
        )
        .at_step(step.index)
    }
}

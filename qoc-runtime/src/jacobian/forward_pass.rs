//! All of the tangents from one forward pass on the host, in the frame of the initial states.
//!
//! The pass goes a run of steps at a time, and keeps nothing of earlier runs but the propagators. While the workers multiply
//! the matrices of one run, the caller's thread runs the scalar code of the next.

use num_complex::Complex64;

use super::at_point::ProblemAtPoint;
use super::workers::Workers;
use crate::allocation::try_zeros;
use crate::autodiff::Cotangent;
use crate::backend::cpu::{FrameGate, InitialFrame};
use crate::error::Result;
use crate::operator::{ZERO, add_scaled};
use crate::sweep::{CoefficientDerivative, CoefficientJacobian, Evolution, ListGradient};

/// A run of steps ends once its gates take this many bytes, so that it stays in the cache.
pub(super) const RUN_BYTES: usize = 1 << 20;

/// With fewer columns than this part of the dimension, a backward pass for each number is faster than the propagator.
const THINNEST: usize = 128;

/// The most loss of norm, over all of the steps, that may be taken for round-off.
const MAX_UNITARITY_DEFECT: f64 = 1e-9;

/// What some steps add to the tangents of the parameters that they depend on.
pub(super) struct Tangents {
    pub(super) parameters: Vec<usize>,
    /// A tangent for each of those. It has the states one after another, each with its columns end to end.
    pub(super) values: Vec<Complex64>,
}

impl Tangents {
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &[Complex64])> {
        let len = self.values.len() / self.parameters.len().max(1);
        self.parameters.iter().copied().zip(self.values.chunks(len.max(1)))
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.parameters[..]) + size_of_val(&self.values[..])
    }
}

/// Where each state begins in a tangent, and then the tangent's length.
pub(super) fn state_offsets(shapes: &[(usize, usize)]) -> Vec<usize> {
    let ends = shapes.iter().scan(0usize, |end, (rows, columns)| {
        *end = end.saturating_add(rows.saturating_mul(*columns));
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

/// Whether a forward pass is the faster way for states of these shapes, if their gates allow it.
pub(super) fn suits_shapes(shapes: &[(usize, usize)]) -> bool {
    shapes.iter().all(|&(dimension, columns)| (columns..=THINNEST.saturating_mul(columns)).contains(&dimension))
}

/// Lets a pass list the gradients of a problem.
pub(super) fn lister(problem: &dyn ProblemAtPoint) -> impl Fn(Cotangent, &mut Vec<(usize, f64)>) {
    |cotangent, list| problem.list_gradient(cotangent, list)
}

pub(super) struct ForwardPass<'a> {
    recorder: RunRecorder<'a>,
    /// The next run, for each state, if it has been recorded already.
    next: Option<Vec<RunOfSteps>>,
    workers: &'a Workers,
    pub(super) frames: Vec<InitialFrame>,
    /// How many of the sweep's steps are done.
    pub(super) position: usize,
}

struct RunRecorder<'a> {
    evolution: Evolution<'a>,
    coefficients: CoefficientJacobian<'a>,
    /// How many of the sweep's steps have been recorded.
    position: usize,
    unitarity_defect: f64,
}

/// The gates of a run of steps on one state, and what their tangents add to.
#[derive(Default)]
struct RunOfSteps {
    gates: Vec<FrameGate>,
    tangent_count: usize,
    /// Each derivative's `coefficient` is here the position of a tangent among those of the gates.
    derivatives: Vec<CoefficientDerivative>,
}

impl<'a> ForwardPass<'a> {
    pub(super) fn new(problem: &'a dyn ProblemAtPoint, list: ListGradient<'a>, workers: &'a Workers) -> Result<Self> {
        let evolution = problem.evolution();
        let frames = evolution.initial.iter().map(|state| InitialFrame::new(state.checked_matrix(), workers.count()));
        let (frames, coefficients) = (frames.collect::<Result<_>>()?, CoefficientJacobian::new(&evolution, list));
        let recorder = RunRecorder { evolution, coefficients, position: 0, unitarity_defect: 0.0 };
        Ok(Self { recorder, next: None, workers, frames, position: 0 })
    }

    /// Takes the next run of steps, which ends by a position at the latest. It gives nothing if a gate does not suit.
    ///
    /// Unless the values are wanted, the result only lists the parameters. The runs are the same either way.
    pub(super) fn advance(&mut self, end: usize, wants_values: bool) -> Result<Option<Tangents>> {
        let Self { recorder, next, workers, frames, position } = self;
        workers.go_on()?;
        let Some(mut runs) = next.take().map_or_else(|| recorder.record(end), |runs| Ok(Some(runs)))? else {
            return Ok(None);
        };
        *position = recorder.position;
        let offsets = state_offsets(&recorder.evolution.shapes());
        let list = if wants_values { Some(workers.take_list()) } else { None };
        let (tangents, later) = workers.join(
            || tangents_of(&mut runs, frames, &offsets, list),
            || (*position < end).then(|| recorder.record(end)).transpose(),
        );
        match later? {
            Some(None) => return Ok(None),
            later => *next = later.flatten(),
        }
        tangents.map(Some)
    }
}

/// Takes each state's frame through its run. The values are found only if there is a list to put them in.
fn tangents_of(
    runs: &mut [RunOfSteps],
    frames: &mut [InitialFrame],
    offsets: &[usize],
    list: Option<Vec<Complex64>>,
) -> Result<Tangents> {
    let mut parameters: Vec<_> = runs.iter().flat_map(|run| &run.derivatives).map(|each| each.parameter).collect();
    parameters.sort_unstable();
    parameters.dedup();

    let (wants_values, mut values) = (list.is_some(), list.unwrap_or_default());
    let len = if wants_values { offsets[runs.len()] } else { 0 };
    match len.saturating_mul(parameters.len()) {
        needed if needed > values.capacity() => values = try_zeros(needed)?,
        needed => {
            values.clear();
            values.resize(needed, ZERO);
        }
    }
    for (state, (frame, run)) in frames.iter_mut().zip(runs).enumerate() {
        if !wants_values {
            run.gates.iter_mut().for_each(|gate| gate.terms.clear());
            run.derivatives.clear();
        }
        let (tangents, size) = (frame.advance(&run.gates)?, offsets[state + 1] - offsets[state]);
        for &CoefficientDerivative { coefficient, parameter, value } in &run.derivatives {
            let first = parameters.partition_point(|&other| other < parameter) * len + offsets[state];
            add_scaled(&mut values[first..][..size], value, &tangents[coefficient * size..][..size]);
        }
    }
    Ok(Tangents { parameters, values })
}

impl RunRecorder<'_> {
    /// Records a run for each state. It gives nothing if a gate does not suit.
    fn record(&mut self, end: usize) -> Result<Option<Vec<RunOfSteps>>> {
        let shapes = self.evolution.shapes();
        let mut runs: Vec<_> = shapes.iter().map(|_| RunOfSteps::default()).collect();
        let (mut bytes, mut gates, mut derivatives) = (0, Vec::new(), Vec::new());
        while self.position < end && bytes < RUN_BYTES {
            let step = self.evolution.grid.step(self.position);
            gates.extend(self.coefficients.gates(step)?.cloned());
            self.unitarity_defect += gates.iter().map(|gate| gate.unitarity_defect).sum::<f64>();
            if !gates.iter().all(InitialFrame::accepts) || self.unitarity_defect > MAX_UNITARITY_DEFECT {
                return Ok(None);
            }
            derivatives.clear();
            self.coefficients.differentiate(step, &mut derivatives)?;

            let (mut first, mut later) = (0, &derivatives[..]);
            for gate in gates.drain(..) {
                let next = first + gate.factor.coefficient_count();
                let own;
                (own, later) = later.split_at(later.partition_point(|each| each.coefficient < next));
                for state in gate.states.iter() {
                    let (run, mut terms) = (&mut runs[state], Vec::new());
                    for of_term in own.chunk_by(|a, b| a.coefficient == b.coefficient) {
                        terms.push(of_term[0].coefficient - first);
                        let coefficient = run.tangent_count;
                        run.derivatives
                            .extend(of_term.iter().map(|&each| CoefficientDerivative { coefficient, ..each }));
                        run.tangent_count += 1;
                    }
                    bytes += InitialFrame::bytes_for_a_gate(shapes[state], terms.len())
                        + size_of_val(own)
                        + size_of::<FrameGate>();
                    run.gates.push(FrameGate { gate: gate.clone(), terms });
                }
                first = next;
            }
            self.position += 1;
        }
        Ok(Some(runs))
    }
}

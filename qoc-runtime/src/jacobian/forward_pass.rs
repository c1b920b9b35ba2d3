//! All of the tangents from one forward pass on the host, in the frame of the initial states.
//!
//! The pass goes a run of steps at a time, and keeps nothing of earlier runs but the propagators.

use num_complex::Complex64;
use rayon::ThreadPool;

use super::at_point::ProblemAtPoint;
use crate::allocation::try_zeros;
use crate::autodiff::Cotangent;
use crate::backend::cpu::{Frame, FrameGate, thread_pool};
use crate::error::Result;
use crate::operator::add_scaled;
use crate::sweep::{CoefficientDerivative, CoefficientJacobian, Evolution};

/// A run of steps ends once its gates take this many bytes, so that it stays in the cache.
pub(super) const RUN_BYTES: usize = 1 << 19;

/// With fewer columns than this part of the dimension, a backward pass for each number is faster than the propagator.
const THINNEST: usize = 128;

/// The most loss of norm, over all of the steps, that may be taken for round-off.
const MAX_UNITARITY_DEFECT: f64 = 1e-9;

/// The threads that forward passes share.
pub(crate) struct Workers(Option<ThreadPool>);

impl Workers {
    pub(crate) fn new(threads: usize) -> Result<Self> {
        Ok(Self((threads > 1).then(|| thread_pool(threads)).transpose()?))
    }

    pub(super) fn count(&self) -> usize {
        self.0.as_ref().map_or(1, ThreadPool::current_num_threads)
    }
}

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
    evolution: Evolution<'a>,
    coefficients: CoefficientJacobian<'a>,
    workers: &'a Workers,
    pub(super) frames: Vec<Frame>,
    /// How many of the sweep's steps are done.
    pub(super) position: usize,
    unitarity_defect: f64,
}

/// The gates of a run of steps on one state, and what their tangents add to.
#[derive(Default)]
struct Run {
    gates: Vec<FrameGate>,
    tangent_count: usize,
    /// Each derivative's `coefficient` is here the position of a tangent among those of the gates.
    derivatives: Vec<CoefficientDerivative>,
}

impl<'a> ForwardPass<'a> {
    pub(super) fn new(
        problem: &'a dyn ProblemAtPoint,
        list: &'a dyn Fn(Cotangent, &mut Vec<(usize, f64)>),
        workers: &'a Workers,
    ) -> Result<Self> {
        let evolution = problem.evolution();
        let frames = evolution.initial.iter().map(|state| Frame::new(state.checked_matrix(), workers.count()));
        let (frames, coefficients) = (frames.collect::<Result<_>>()?, CoefficientJacobian::new(&evolution, list));
        Ok(Self { evolution, coefficients, workers, frames, position: 0, unitarity_defect: 0.0 })
    }

    /// Takes the next run of steps, which ends by a position at the latest. It gives nothing if a gate does not suit.
    ///
    /// Unless the values are wanted, the result only lists the parameters. The runs are the same either way.
    pub(super) fn advance(&mut self, end: usize, wants_values: bool) -> Result<Option<Tangents>> {
        let Some(mut runs) = self.record_run(end)? else { return Ok(None) };
        let mut parameters: Vec<_> = runs.iter().flat_map(|run| &run.derivatives).map(|each| each.parameter).collect();
        parameters.sort_unstable();
        parameters.dedup();

        let offsets = state_offsets(&self.evolution.shapes());
        let len = if wants_values { offsets[runs.len()] } else { 0 };
        let mut values = try_zeros(len.saturating_mul(parameters.len()))?;
        for (state, (frame, run)) in self.frames.iter_mut().zip(&mut runs).enumerate() {
            if !wants_values {
                run.gates.iter_mut().for_each(|gate| gate.terms.clear());
                run.derivatives.clear();
            }
            let (tangents, size) =
                (frame.advance(&run.gates, self.workers.0.as_ref())?, offsets[state + 1] - offsets[state]);
            for &CoefficientDerivative { coefficient, parameter, value } in &run.derivatives {
                let first = parameters.partition_point(|&other| other < parameter) * len + offsets[state];
                add_scaled(&mut values[first..][..size], value, &tangents[coefficient * size..][..size]);
            }
        }
        Ok(Some(Tangents { parameters, values }))
    }

    fn record_run(&mut self, end: usize) -> Result<Option<Vec<Run>>> {
        let shapes = self.evolution.shapes();
        let mut runs: Vec<_> = shapes.iter().map(|_| Run::default()).collect();
        let (mut bytes, mut gates, mut derivatives) = (0, Vec::new(), Vec::new());
        while self.position < end && bytes < RUN_BYTES {
            let step = self.evolution.grid.step(self.position);
            gates.extend(self.coefficients.gates(step)?.cloned());
            self.unitarity_defect += gates.iter().map(|gate| gate.unitarity_defect).sum::<f64>();
            if !gates.iter().all(Frame::accepts) || self.unitarity_defect > MAX_UNITARITY_DEFECT {
                return Ok(None);
            }
            derivatives.clear();
            let count = gates.iter().map(|gate| gate.factor.coefficient_count()).sum();
            self.coefficients.differentiate(step, count, &mut derivatives)?;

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
                    bytes +=
                        Frame::bytes_for_a_gate(shapes[state], terms.len()) + size_of_val(own) + size_of::<FrameGate>();
                    run.gates.push(FrameGate { gate: gate.clone(), terms });
                }
                first = next;
            }
            self.position += 1;
        }
        Ok(Some(runs))
    }
}

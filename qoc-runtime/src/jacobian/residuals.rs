//! The Jacobian J of one problem's residuals, as a stream of parts of its columns.
//!
//! The tangents are kept if there is room. Otherwise each use runs the forward pass again, and holds only one run of steps.
//! A term that is summed over time has rows at a sample of the times, which stand for those between.

use std::ops::RangeInclusive;

use num_complex::Complex64;

use super::at_point::ProblemAtPoint;
use super::backward_passes::tangents_after;
use super::forward_pass::{ForwardPass, RUN_BYTES, Tangents, lister, state_offsets, suits_shapes};
use super::rows::{RowBlock, TangentFrame, row_count};
use super::workers::Workers;
use crate::algebra::State;
use crate::allocation::try_zeros;
use crate::backend::cpu::InitialFrame;
use crate::cost::{SquaredTerm, Timing};
use crate::error::{Result, error};
use crate::operator::{Matrix, ONE};
use crate::plan::Requirements;
use crate::sweep::Driver;

/// About how many rows the terms that are summed over time may have in all.
const RUNNING_ROWS: usize = 512;

/// The least and the most times at which they are sampled. With backward passes it is always the least.
const SAMPLES: RangeInclusive<usize> = 4..=64;

/// What a problem's Jacobian will take, which is known before any step is run.
pub(crate) struct ResidualSize {
    pub(crate) rows: usize,
    /// The least memory that it can be found in.
    pub(crate) bytes: f64,
    /// After how many of the user's steps each sample of the states is taken. The last is the end.
    times: Vec<usize>,
    is_forward: bool,
}

impl ResidualSize {
    /// `may_go_forward` is false once a gate has been found not to suit a forward pass.
    pub(crate) fn of(problem: &dyn ProblemAtPoint, workers: &Workers, may_go_forward: bool) -> Result<Self> {
        let evolution = problem.evolution();
        let (shapes, steps) = (evolution.shapes(), evolution.grid.times.count());
        let is_forward = may_go_forward && suits_shapes(&shapes);
        let [mut last, mut running] = [0usize; 2];
        for term in problem.squared_terms()? {
            let initial = evolution.initial[term.state].checked_matrix();
            let is_identity = initial.is_identity();
            for squares in term.at(&columns_of(&evolution.initial[term.state])?)? {
                let total = if term.timing == Timing::Final { &mut last } else { &mut running };
                *total = total.saturating_add(row_count(&squares, initial.shape(), is_forward && is_identity));
            }
        }
        let samples = match running {
            0 => 1,
            _ if is_forward => (RUNNING_ROWS / running).clamp(*SAMPLES.start(), *SAMPLES.end()).min(steps),
            _ => steps.min(*SAMPLES.start()),
        };
        let tangent_bytes = 16.0 * state_offsets(&shapes)[shapes.len()] as f64;
        let bytes = if is_forward {
            let of_frame = |&shape| {
                InitialFrame::bytes(shape, workers.count())
                    + (samples + 2) as f64 * InitialFrame::bytes_for_a_gate(shape, 1) as f64
            };
            shapes.iter().map(of_frame).sum::<f64>() + 3.0 * RUN_BYTES as f64
        } else {
            tangent_bytes * samples as f64 * (problem.parameter_count() + 1) as f64
        };
        let times = (1..=samples).map(|sample| sample * steps / samples).collect();
        Ok(Self { rows: last.saturating_add(running.saturating_mul(samples)), bytes, times, is_forward })
    }
}

pub(crate) struct ResidualJacobian {
    is_forward: bool,
    blocks: Vec<RowBlock>,
    times: Vec<usize>,
    /// For each part of the stream, the numbers of steps after which the states depend on it.
    reaches: Vec<RangeInclusive<usize>>,
    /// The parts themselves, if they are kept.
    kept: Option<Vec<Tangents>>,
    /// For each parameter, the last part that adds to its column.
    pub(crate) last_parts: Vec<u32>,
}

impl ResidualJacobian {
    /// Runs the steps, and keeps their tangents if those take no more than some bytes.
    ///
    /// It gives nothing if the size is for a forward pass and a gate does not suit one.
    pub(crate) fn new(
        problem: &dyn ProblemAtPoint,
        size: &ResidualSize,
        workers: &Workers,
        room: usize,
    ) -> Result<Option<Self>> {
        let mut jacobian = Self {
            is_forward: size.is_forward,
            blocks: Vec::new(),
            times: size.times.clone(),
            reaches: Vec::new(),
            kept: Some(Vec::new()),
            last_parts: try_zeros(problem.parameter_count())?,
        };
        let is_found = match size.rows {
            0 => true,
            _ if size.is_forward => jacobian.go_forward(problem, workers, room)?,
            _ => jacobian.go_backward(problem, workers).map(|()| true)?,
        };
        Ok(is_found.then_some(jacobian))
    }

    fn go_forward(&mut self, problem: &dyn ProblemAtPoint, workers: &Workers, mut room: usize) -> Result<bool> {
        let (evolution, terms, list) = (problem.evolution(), problem.squared_terms()?, lister(problem));
        let mut pass = ForwardPass::new(problem, &list, workers)?;
        self.kept.take_if(|_| room == 0);
        for (sample, steps) in self.times.clone().into_iter().enumerate() {
            let end = steps * evolution.grid.substeps();
            while pass.position < end {
                let Some(tangents) = pass.advance(end, self.kept.is_some())? else { return Ok(false) };
                self.kept.take_if(|_| tangents.bytes() > room);
                room = room.saturating_sub(tangents.bytes());
                self.add_part(tangents, steps..=usize::MAX);
            }
            for (state, (frame, initial)) in pass.frames.iter().zip(evolution.initial).enumerate() {
                let propagator = &Matrix::dense(initial.dimension(), initial.dimension(), frame.propagator().to_vec());
                let mut columns = try_zeros(initial.dimension() * initial.columns())?;
                propagator.add_product(&columns_of(initial)?, &mut columns);
                let frame = TangentFrame { propagator, starts_as_identity: frame.starts_as_identity() };
                self.add_blocks(problem, &terms, sample, (state, &columns), Some(frame))?;
            }
        }
        Ok(true)
    }

    fn go_backward(&mut self, problem: &dyn ProblemAtPoint, workers: &Workers) -> Result<()> {
        let (evolution, terms) = (problem.evolution(), problem.squared_terms()?);
        let (mut steps, mut samples) = (0, Vec::new());
        let requirements =
            Requirements { needs_gradient: false, needs_whole_states: true, has_cost: false, caller_bytes: 0 };
        Driver::new(problem.settings().alone()).watch(&evolution, requirements, &mut |_, states| {
            samples.extend(self.times.contains(&steps).then(|| states.to_vec()));
            steps += 1;
        })?;
        for (sample, states) in samples.iter().enumerate() {
            let steps = self.times[sample];
            self.add_part(tangents_after(problem, steps, workers)?, steps..=steps);
            for (state, columns) in states.iter().enumerate() {
                self.add_blocks(problem, &terms, sample, (state, &columns_of(columns)?), None)?;
            }
        }
        Ok(())
    }

    fn add_part(&mut self, tangents: Tangents, reaches: RangeInclusive<usize>) {
        tangents.parameters.iter().for_each(|&parameter| self.last_parts[parameter] = self.reaches.len() as u32);
        self.reaches.push(reaches);
        self.kept.iter_mut().zip([tangents]).for_each(|(kept, tangents)| kept.push(tangents));
    }

    /// Adds the rows of the terms that look at one state, for one sample of the times.
    fn add_blocks(
        &mut self,
        problem: &dyn ProblemAtPoint,
        terms: &[SquaredTerm],
        sample: usize,
        (state, columns): (usize, &[Complex64]),
        frame: Option<TangentFrame<'_>>,
    ) -> Result<()> {
        let (since, steps) = (sample.checked_sub(1).map_or(0, |earlier| self.times[earlier]), self.times[sample]);
        let evolution = problem.evolution();
        let first = state_offsets(&evolution.shapes())[state];
        for term in terms.iter().filter(|term| term.state == state) {
            let share: f64 = (since..steps).map(|index| term.timing.share(evolution.grid.times.step(index))).sum();
            for squares in if share > 0.0 { term.at(columns)? } else { Vec::new() } {
                let place = (steps, first..first + columns.len(), evolution.initial[state].dimension());
                self.blocks.push(RowBlock::new(squares, share * term.weight * problem.weight(), place, frame)?);
            }
        }
        Ok(())
    }

    /// Leaves the memory of a forward pass for the next one, which will take it in the same order.
    pub(crate) fn recycle(self, workers: &Workers) {
        let lists = self.kept.into_iter().flatten().rev().filter(|_| self.is_forward);
        lists.for_each(|tangents| workers.give_back(tangents.values));
    }

    pub(crate) fn rows(&self) -> usize {
        self.blocks.iter().map(|block| block.len).sum()
    }

    fn part_count(&self) -> usize {
        self.reaches.len()
    }

    /// Goes through the Jacobians of several problems side by side, a part at a time.
    ///
    /// `add` gets the position of a problem, a parameter, and what is to be added to that parameter's column in the
    /// problem's rows. `end_part` is called once every problem has given a part.
    pub(crate) fn stream<T>(
        jacobians: &[(&Self, &dyn ProblemAtPoint)],
        workers: &Workers,
        target: &mut T,
        add: impl Fn(&mut T, usize, usize, &[f64]) -> Result<()>,
        end_part: impl Fn(&mut T, usize),
    ) -> Result<()> {
        let listers: Vec<_> = jacobians.iter().map(|&(_, problem)| lister(problem)).collect();
        let passes = jacobians.iter().zip(&listers).map(|(&(jacobian, problem), list)| {
            jacobian.kept.is_none().then(|| ForwardPass::new(problem, list, workers)).transpose()
        });
        let (mut passes, mut rows) = (passes.collect::<Result<Vec<_>>>()?, Vec::new());
        for part in 0..jacobians.iter().map(|each| each.0.part_count()).fold(1, usize::max) {
            for (member, (&(jacobian, problem), pass)) in jacobians.iter().zip(&mut passes).enumerate() {
                let Some(reaches) = jacobian.reaches.get(part) else { continue };
                let end = reaches.start() * problem.evolution().grid.substeps();
                let again = pass.as_mut().map(|pass| pass.advance(end, true)).transpose()?.flatten();
                let tangents = jacobian.kept.as_ref().map(|kept| &kept[part]).or(again.as_ref());
                let tangents =
                    tangents.ok_or_else(|| error!(NotRepeatable, "a step gave other gates when it was run again"))?;
                rows.resize(jacobian.rows(), 0.0);
                for (parameter, tangent) in tangents.iter() {
                    jacobian.fill(reaches, tangent, &mut rows);
                    add(target, member, parameter, &rows)?;
                }
                again.into_iter().for_each(|tangents| workers.give_back(tangents.values));
            }
            end_part(target, part);
        }
        Ok(())
    }

    fn fill(&self, reaches: &RangeInclusive<usize>, tangent: &[Complex64], mut rows: &mut [f64]) {
        for block in &self.blocks {
            let rows = rows.split_off_mut(..block.len).expect("there is room for every block");
            if reaches.contains(&block.steps) { block.fill(tangent, rows) } else { rows.fill(0.0) }
        }
    }
}

fn columns_of(state: &State) -> Result<Vec<Complex64>> {
    let mut columns = try_zeros(state.dimension().saturating_mul(state.columns()))?;
    state.matrix()?.add_to(ONE, 0, &mut columns);
    Ok(columns)
}

//! Follows a schedule's actions, and sends the operations that they make to the device in batches.
//!
//! A cost needs every column before any can go back. So each block of columns goes forwards once to be measured, and
//! all but the last go forwards again when their turn comes to return, unless [`DeferredCotangents`] will do.
//!
//! Several members of an ensemble can follow one schedule in lockstep. Each method takes one evolution for each member,
//! and those all have the same shapes of states and the same number of steps.

use std::ops::Range;
use std::slice;

use num_complex::Complex64;
use smallvec::SmallVec;

use super::deferred::DeferredCotangents;
use super::evolution::Evolution;
use super::member::{BackwardCode, Member};
use super::statistics::SweepStatistics;
use crate::algebra::State;
use crate::autodiff::{Signature, Tape};
use crate::backend::{Backend, DeviceBatch, HeldBytes, HermiticityTolerance, Op, Setup, Side};
use crate::error::Result;
use crate::operator::ONE;
use crate::schedule::{Action, Actions, CheckpointScheme, Schedule};
use crate::unwind::catch;

fn discard(_: &Signature, tape: &mut Tape) -> Result<()> {
    tape.clear();
    Ok(())
}

pub(super) struct Executor {
    backend: Box<dyn Backend + Send + Sync>,
    blocks: usize,
    defers_cotangents: bool,
    carries_one_matrix: bool,
    members: Vec<Member>,
}

impl Executor {
    pub(super) fn new(
        mut backend: Box<dyn Backend + Send + Sync>,
        setup: &Setup,
        members: usize,
        hermiticity: HermiticityTolerance,
        defers_cotangents: bool,
    ) -> Result<Self> {
        backend.allocate(setup, members)?;
        let members = (0..members).map(|_| Member::new(setup, members, hermiticity)).collect();
        Ok(Self {
            backend,
            blocks: setup.blocks.count(),
            defers_cotangents,
            carries_one_matrix: setup.carries_one_matrix,
            members,
        })
    }

    fn each<'a, 'e>(
        &'a mut self,
        evolutions: &'a [Evolution<'e>],
    ) -> impl Iterator<Item = (&'a mut Member, &'a Evolution<'e>)> {
        self.members.iter_mut().zip(evolutions)
    }

    /// What a member's forward pass has measured. The backward pass expects to find the cotangents in their place.
    pub(super) fn readings(&mut self, member: usize) -> &mut [Complex64] {
        &mut self.members[member].readings
    }

    /// Tells apart forward passes whose steps differed, whatever their columns and schedules.
    pub(super) fn steps_fingerprint(&self, member: usize) -> u64 {
        self.members[member].progress.steps_fingerprint
    }

    /// Takes the states to the end, and fills in the readings. A checkpoint scheme is needed only to come back.
    pub(super) fn forward(&mut self, evolutions: &[Evolution<'_>], scheme: Option<CheckpointScheme>) -> Result<()> {
        let deferring_scheme = scheme.filter(|_| self.defers_cotangents);
        for (member, evolution) in self.each(evolutions) {
            member.start(evolution, scheme)?;
            member.progress.deferred = deferring_scheme.map(|_| DeferredCotangents::default());
        }
        for block in 0..self.blocks {
            for Member { progress, .. } in &mut self.members {
                progress.next_reading = Some(0);
                progress.is_fingerprinting = block == 0;
            }
            let comes_back_next = self.defers_cotangents || block + 1 == self.blocks;
            self.forward_block(evolutions, block, scheme.filter(|_| comes_back_next))?;
            for Member { progress, .. } in &mut self.members {
                progress.next_reading = None;
                progress.is_fingerprinting = false;
            }
            if let Some(scheme) = deferring_scheme {
                // Members in lockstep are never cut into blocks, so there is only this one.
                let only = &mut self.members[0];
                only.progress.deferred.iter_mut().for_each(|deferred| deferred.rewind(None));
                let overlap = std::mem::replace(&mut only.readings[0], ONE);
                self.backward_block(evolutions, scheme, &mut discard)?;
                self.members[0].readings[0] = overlap;
            }
        }
        Ok(())
    }

    /// Shows the states at the start and after each step. There must be only one member, and one block.
    pub(super) fn watch(&mut self, evolution: &Evolution<'_>, visit: &mut dyn FnMut(f64, &[State])) -> Result<()> {
        self.members[0].start(evolution, None)?;
        self.members[0].load(evolution, 0);
        for (edge, time) in evolution.grid.times.edges().enumerate() {
            let substeps = evolution.grid.substeps();
            let just_ended = edge.saturating_sub(1) * substeps..edge * substeps;
            self.act(slice::from_ref(evolution), Action::Advance(just_ended), &mut discard)?;
            visit(time, &self.read(evolution, Side::State)?);
        }
        Ok(())
    }

    /// There must be only one member, and one block.
    pub(super) fn read(&mut self, evolution: &Evolution<'_>, side: Side) -> Result<Vec<State>> {
        self.flush(slice::from_ref(evolution), &mut discard)?;
        let read = |state| {
            let matrix = self.backend.read(side, state)?;
            let matrix = matrix.finite().map_err(|error| error.about("a state has overflowed"))?;
            Ok(State::from_matrix(matrix).holding(evolution.initial[state].holds()))
        };
        (0..evolution.initial.len()).map(read).collect()
    }

    /// Pulls back the cotangents that have been left in the readings. It gives all of the members' work together.
    pub(super) fn backward(
        &mut self,
        evolutions: &[Evolution<'_>],
        backward_code: BackwardCode<'_>,
    ) -> Result<SweepStatistics> {
        let Member { progress, readings, .. } = &mut self.members[0];
        let scheme = progress.scheme.expect("the forward pass had a checkpoint scheme");
        if let Some(deferred) = &mut progress.deferred {
            deferred.rewind(Some(readings[0]));
            // Only the steps' scalar code runs, so this is no work to report.
            let counts = progress.counts.clone();
            let steps = (0..evolutions[0].grid.count()).rev();
            self.perform(evolutions, Box::new(steps.map(Action::PullBack)), backward_code)?;
            self.members[0].end_pass(&evolutions[0])?;
            self.members[0].progress.counts = counts;
        } else {
            for block in (0..self.blocks).rev() {
                if block + 1 < self.blocks {
                    self.forward_block(evolutions, block, Some(scheme))?;
                }
                self.backward_block(evolutions, scheme, backward_code)?;
            }
        }
        let mut total = SweepStatistics::default();
        for (Member { progress, .. }, evolution) in self.each(evolutions) {
            let drift = evolution.relative_drift(progress.earlier_squared_drift);
            total.include(&SweepStatistics { drift, ..progress.counts.clone() });
        }
        Ok(total)
    }

    /// The most that has been held so far.
    pub(super) fn bytes(&self) -> usize {
        self.backend.bytes() + self.members.iter().map(Member::bytes).sum::<usize>()
    }

    pub(super) fn held_bytes(&self) -> HeldBytes {
        let held = self.backend.held_bytes();
        HeldBytes { on_device: held.on_device + self.members.iter().map(Member::bytes).sum::<usize>(), ..held }
    }

    /// The reversal drift from taking the only member's initial states through some steps and undoing them, going by
    /// one block.
    pub(super) fn round_trip(&mut self, evolution: &Evolution<'_>, steps: Range<usize>) -> Result<f64> {
        let evolution = &Evolution { running: &[], last: &[], only_reported: 0, ..evolution.clone() };
        let only = &mut self.members[0];
        only.start(evolution, Some(Schedule::Reversal.scheme(evolution.grid.count())?))?;
        only.load(evolution, 0);
        only.batch.ops.push(Op::ClearCostates);
        let actions = [Action::Advance(steps.clone()), Action::Undo(steps), Action::Arrive];
        self.perform(slice::from_ref(evolution), Box::new(actions.into_iter()), &mut discard)?;
        Ok(evolution.relative_drift(self.blocks as f64 * self.members[0].progress.squared_drift))
    }

    fn forward_block(
        &mut self,
        evolutions: &[Evolution<'_>],
        block: usize,
        scheme: Option<CheckpointScheme>,
    ) -> Result<()> {
        self.each(evolutions).for_each(|(member, evolution)| member.load(evolution, block));
        let all = Action::Advance(0..evolutions[0].grid.count());
        for action in scheme.map_or_else(|| Box::new([all].into_iter()), CheckpointScheme::forward) {
            self.act(evolutions, action, &mut discard)?;
        }
        self.each(evolutions).for_each(|(member, evolution)| member.measure(evolution.last));
        self.flush(evolutions, &mut discard)?;
        self.each(evolutions).try_for_each(|(member, evolution)| member.end_pass(evolution))
    }

    fn backward_block(
        &mut self,
        evolutions: &[Evolution<'_>],
        scheme: CheckpointScheme,
        backward_code: BackwardCode<'_>,
    ) -> Result<()> {
        self.each(evolutions).for_each(|(member, evolution)| member.load_costates(evolution));
        if self.carries_one_matrix {
            self.members[0].batch.ops.push(Op::CarryOneMatrix);
        }
        self.perform(evolutions, scheme.backward(), backward_code)?;
        self.each(evolutions).try_for_each(|(member, evolution)| {
            member.progress.earlier_squared_drift += std::mem::take(&mut member.progress.squared_drift);
            member.end_pass(evolution)
        })
    }

    fn perform(
        &mut self,
        evolutions: &[Evolution<'_>],
        mut actions: Actions,
        backward_code: BackwardCode<'_>,
    ) -> Result<()> {
        actions.try_for_each(|action| self.act(evolutions, action, backward_code))?;
        self.flush(evolutions, backward_code)
    }

    fn act(&mut self, evolutions: &[Evolution<'_>], action: Action, backward_code: BackwardCode<'_>) -> Result<()> {
        match action {
            Action::Advance(steps) => {
                for step in steps {
                    self.each(evolutions).try_for_each(|(member, evolution)| member.advance(evolution, step))?;
                    self.end_step(evolutions, backward_code)?;
                }
            }
            Action::Undo(steps) => {
                for step in steps.rev() {
                    self.each(evolutions)
                        .try_for_each(|(member, evolution)| member.pull_back(evolution, step, true))?;
                    self.end_step(evolutions, backward_code)?;
                }
            }
            Action::PullBack(step) => {
                self.each(evolutions).try_for_each(|(member, evolution)| member.pull_back(evolution, step, false))?;
                self.end_step(evolutions, backward_code)?;
            }
            Action::Save { slot } => {
                self.members.iter_mut().for_each(|member| member.batch.ops.push(Op::Save { slot }))
            }
            Action::Restore { slot } => {
                self.members.iter_mut().for_each(|member| member.batch.ops.push(Op::Restore { slot }));
            }
            Action::Correct { slot } => {
                for Member { batch, .. } in &mut self.members {
                    batch.measure_distance(|output| Op::SquaredDistance { slot, output });
                    batch.ops.push(Op::Restore { slot });
                }
            }
            Action::Arrive => {
                for (Member { batch, .. }, evolution) in self.each(evolutions) {
                    batch.ops.extend(evolution.add_initial(-ONE));
                    batch.measure_distance(|output| Op::SquaredNorm { output });
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn end_step(&mut self, evolutions: &[Evolution<'_>], backward_code: BackwardCode<'_>) -> Result<()> {
        let is_any_full =
            self.members.iter_mut().fold(false, |is_any_full, member| member.batch.end_step() | is_any_full);
        if is_any_full { self.flush(evolutions, backward_code) } else { Ok(()) }
    }

    /// Runs the members' batches on the device, and then the backward code of each step that was pulled back in them.
    fn flush(&mut self, evolutions: &[Evolution<'_>], backward_code: BackwardCode<'_>) -> Result<()> {
        if !self.members[0].progress.deferred.as_ref().is_some_and(DeferredCotangents::has_overlap_cotangent) {
            let batches = self.members.iter_mut().map(|member| member.batch.for_device());
            let mut batches: SmallVec<[DeviceBatch<'_>; 8]> = batches.collect();
            // A custom unitary is the user's code too.
            catch(|| self.backend.run(&mut batches))??;
        }
        self.each(evolutions).try_for_each(|(member, evolution)| member.collect(evolution, backward_code))
    }
}

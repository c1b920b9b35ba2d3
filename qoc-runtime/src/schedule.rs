//! When to keep, recompute and undo states. Nothing here knows what a state is.

use std::fmt;
use std::iter::once;
use std::ops::Range;
use std::str::FromStr;

use crate::error::{Error, Result, ensure, error};

/// How the backward pass gets each step's state. All give the same gradient, to round-off.
///
/// As text, they are `store-all`, `checkpoint:C`, `reversal` and `reversal:C`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schedule {
    /// Keeps all N states.
    StoreAll,
    /// Keeps every Cth state and recomputes the others a block at a time: N/C + C states in all.
    Checkpoint(usize),
    /// Keeps nothing, and undoes each step with its adjoint. Every step must be unitary.
    #[default]
    Reversal,
    /// Undoes each step, and keeps every Cth state to stop round-off from building up.
    ReversalWithCheckpoints(usize),
}

/// One instruction to the executor, which holds a current state and numbered slots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Advance(Range<usize>),
    Save {
        slot: usize,
    },
    Restore {
        slot: usize,
    },
    /// Pulls the costate back through a step, from the state before it.
    PullBack(usize),
    /// Pulls the costate back through steps, last first, undoing them from the state after them.
    Undo(Range<usize>),
    /// Measures how far the state is from a slot's, then restores that.
    Correct {
        slot: usize,
    },
    /// Measures how far the state is from the initial one, and leaves it spoilt.
    Arrive,
}

/// A schedule for a given number of steps: equal blocks, of which the last may be short.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    steps: usize,
    period: usize,
    pub(crate) is_reversing: bool,
}

pub(crate) type Actions = Box<dyn Iterator<Item = Action>>;

impl Schedule {
    pub(crate) fn plan(self, steps: usize) -> Result<Plan> {
        let (period, is_reversing) = match self {
            Self::StoreAll => (steps, false),
            Self::Checkpoint(period) => (period, false),
            Self::Reversal => (steps, true),
            Self::ReversalWithCheckpoints(period) => (period, true),
        };
        ensure!(period > 0, InvalidArgument, "schedule `{self}`: the checkpoint period must be at least 1");
        Ok(Plan { steps, period: period.min(steps), is_reversing })
    }
}

impl Plan {
    fn blocks(self) -> usize {
        self.steps.div_ceil(self.period)
    }

    fn block(self, block: usize) -> Range<usize> {
        block * self.period..self.steps.min((block + 1) * self.period)
    }

    pub(crate) fn slots(self) -> usize {
        self.blocks() - 1 + if self.is_reversing { 0 } else { self.period }
    }

    /// Where a schedule that does not reverse keeps the state before a step.
    fn slot(self, step: usize) -> usize {
        match step % self.period {
            0 => step / self.period,
            within => self.blocks() - 1 + within,
        }
    }

    /// Goes from the state before a block's first step to that before its last, saving each new one.
    fn fill(self, block: usize) -> impl Iterator<Item = Action> {
        self.block(block)
            .skip(1)
            .flat_map(move |step| [Action::Advance(step - 1..step), Action::Save { slot: self.slot(step) }])
    }

    /// From the initial state to the final one.
    pub(crate) fn forward(self) -> Actions {
        let last = self.blocks() - 1;
        if self.is_reversing {
            let blocks =
                (0..last).flat_map(move |block| [Action::Advance(self.block(block)), Action::Save { slot: block }]);
            return Box::new(blocks.chain(once(Action::Advance(self.block(last)))));
        }
        let blocks =
            (0..last).flat_map(move |block| [Action::Save { slot: block }, Action::Advance(self.block(block))]);
        let last_block = once(Action::Save { slot: last }).chain(self.fill(last));
        Box::new(blocks.chain(last_block).chain(once(Action::Advance(self.steps - 1..self.steps))))
    }

    /// Through every step once, last first.
    pub(crate) fn backward(self) -> Actions {
        let blocks = (0..self.blocks()).rev();
        if self.is_reversing {
            return Box::new(blocks.flat_map(move |block| {
                let check = block.checked_sub(1).map_or(Action::Arrive, |slot| Action::Correct { slot });
                [Action::Undo(self.block(block)), check]
            }));
        }
        Box::new(blocks.flat_map(move |block| {
            // The forward pass has left the last block's states in place.
            let refill =
                (block + 1 < self.blocks()).then(|| once(Action::Restore { slot: block }).chain(self.fill(block)));
            let steps = self.block(block).rev();
            let pull_back =
                steps.flat_map(move |step| [Action::Restore { slot: self.slot(step) }, Action::PullBack(step)]);
            refill.into_iter().flatten().chain(pull_back)
        }))
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StoreAll => f.write_str("store-all"),
            Self::Checkpoint(period) => write!(f, "checkpoint:{period}"),
            Self::Reversal => f.write_str("reversal"),
            Self::ReversalWithCheckpoints(period) => write!(f, "reversal:{period}"),
        }
    }
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let schedule = match text.split_once(':').map_or((text, None), |(name, period)| (name, Some(period.parse()))) {
            ("store-all", None) => Self::StoreAll,
            ("checkpoint", Some(Ok(period))) => Self::Checkpoint(period),
            ("reversal", None) => Self::Reversal,
            ("reversal", Some(Ok(period))) => Self::ReversalWithCheckpoints(period),
            _ => {
                return Err(error!(
                    InvalidArgument,
                    "`{text}` is not a schedule; use store-all, checkpoint:C, reversal or reversal:C with a whole number C"
                ));
            }
        };
        schedule.plan(1).map(|_| schedule)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Follows a plan with each state replaced by the number of steps behind it.
    fn check(plan: Plan, steps: usize) {
        let (mut state, mut slots) = (Some(0), vec![None; plan.slots()]);
        let mut run = |actions: Actions, mut costate: usize| {
            for action in actions {
                match action {
                    Action::Advance(range) => assert_eq!(state.replace(range.end), Some(range.start)),
                    Action::Save { slot } => slots[slot] = state,
                    Action::Restore { slot } => state = slots[slot],
                    Action::PullBack(step) => {
                        assert_eq!((state, costate), (Some(step), step + 1));
                        costate = step;
                    }
                    Action::Undo(range) => {
                        assert_eq!((state.replace(range.start), costate), (Some(range.end), range.end));
                        costate = range.start;
                    }
                    Action::Correct { slot } => assert_eq!(state, slots[slot]),
                    Action::Arrive => assert_eq!(state.take(), Some(0)),
                }
            }
            (state, costate)
        };
        assert_eq!(run(plan.forward(), steps).0, Some(steps));
        assert_eq!(run(plan.backward(), steps).1, 0);
    }

    #[test]
    fn every_step_is_pulled_back_once_from_a_state_that_exists() {
        for steps in 1..=40 {
            for period in (1..=steps + 2).chain([usize::MAX]) {
                let (checkpoint, reversal) = (Schedule::Checkpoint(period), Schedule::ReversalWithCheckpoints(period));
                for (schedule, most_slots) in [
                    (Schedule::StoreAll, steps),
                    (checkpoint, steps / period + period.min(steps)),
                    (Schedule::Reversal, 0),
                    (reversal, steps / period),
                ] {
                    let plan = schedule.plan(steps).unwrap();
                    assert!(plan.slots() <= most_slots);
                    assert_eq!(schedule.to_string().parse::<Schedule>().unwrap(), schedule);
                    check(plan, steps);
                }
            }
        }
    }
}

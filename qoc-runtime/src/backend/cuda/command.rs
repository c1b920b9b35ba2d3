//! The operations that are not gates, in terms of the device's memory.

use num_complex::Complex64;

use super::api::{DeviceEntries, DeviceNumbers, DeviceTerm, RecurrenceArguments, Span, Stream, Sums};
use super::states::MemberStates;
use crate::backend::op::{Op, Side};
use crate::operator::{ONE, Term, ZERO};

/// An `output` is an index into the scalars that the member's batch returns.
#[derive(Clone, Copy)]
pub(super) enum Command<'a> {
    Clear(DeviceNumbers<'a>),
    Copy { to: DeviceNumbers<'a>, from: DeviceNumbers<'a> },
    AddEntries { block: DeviceNumbers<'a>, weight: Complex64, entries: DeviceEntries<'a> },
    Overlap { block: DeviceNumbers<'a>, entries: DeviceEntries<'a>, output: usize },
    SquaredDistance { blocks: [DeviceNumbers<'a>; 2], output: usize },
    AddProduct { rows: usize, state: DeviceNumbers<'a>, costate: DeviceNumbers<'a> },
    Expectation { rows: usize, state: DeviceNumbers<'a>, output: usize },
}

/// The term that the command of an operation reads, if it reads one.
pub(super) fn term_of(op: &Op) -> Option<Term> {
    match op {
        Op::AddProduct { weight, operator, .. } => Some(Term { coefficient: *weight, operator: operator.clone() }),
        Op::Expectation { operator, .. } => Some(Term { coefficient: ONE, operator: operator.clone() }),
        _ => None,
    }
}

impl<'a> Command<'a> {
    /// There is none for a gate, or for an operation on checkpoints that the host keeps.
    pub(super) fn of(op: &Op, states: MemberStates<'a>) -> Option<Self> {
        let all = states.side(Side::State);
        let rows = |state: usize| states.slices()[state].rows;
        Some(match *op {
            Op::Begin { .. } => Self::Clear(all),
            Op::ClearCostates => Self::Clear(states.side(Side::Costate)),
            Op::Add { side, state, weight, ref matrix } => {
                Self::AddEntries { block: states.get(side, state), weight, entries: states.entries(matrix, state) }
            }
            Op::AddProduct { state, .. } => Self::AddProduct {
                rows: rows(state),
                state: states.get(Side::State, state),
                costate: states.get(Side::Costate, state),
            },
            Op::Overlap { state, ref matrix, output } => {
                Self::Overlap { block: states.get(Side::State, state), entries: states.entries(matrix, state), output }
            }
            Op::Expectation { state, output, .. } => {
                Self::Expectation { rows: rows(state), state: states.get(Side::State, state), output }
            }
            Op::SquaredNorm { output } => Self::Overlap { block: all, entries: DeviceEntries::dense(all), output },
            Op::Save { slot } => Self::Copy { to: states.checkpoint(slot)?, from: all },
            Op::Restore { slot } => Self::Copy { to: all, from: states.checkpoint(slot)? },
            Op::SquaredDistance { slot, output } => {
                Self::SquaredDistance { blocks: [states.checkpoint(slot)?, all], output }
            }
            Op::CarryOneMatrix => unreachable!("no plan for a GPU asks for it"),
            Op::Gate(..) => return None,
        })
    }

    /// Queues its own kernels. `terms` holds its [term](term_of).
    pub(super) fn launch(self, stream: &Stream, terms: Span<'_, DeviceTerm>, sums: Sums<'_>) {
        match self {
            Self::Clear(numbers) => stream.clear(numbers),
            Self::Copy { to, from } => stream.copy(to, from),
            Self::AddEntries { block, weight, entries } => stream.add_entries(block, weight, entries),
            Self::Overlap { block, entries, output } => stream.overlap(sums.skip(output), (1.0, false), entries, block),
            Self::SquaredDistance { blocks: [a, b], output } => stream.squared_distance(sums.skip(output), a, b),
            Self::AddProduct { rows, state: latest, costate } => {
                let added = [(1.0, costate), (0.0, costate)];
                stream.recur(costate, &RecurrenceArguments { terms, rows, scale: 1.0, shift: ZERO, latest, added });
            }
            Self::Expectation { rows, state, output } => {
                stream.sample(sums.skip(output), (1.0, false), terms, rows, [state; 2]);
            }
        }
    }
}

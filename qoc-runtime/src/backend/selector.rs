//! Chooses the method for each gate, on any device, and keeps count of the memory that the chosen methods need.
//!
//! The rule is to take the fastest method that fits in memory, or the smallest if none does. A sweep meets the same
//! operators in step after step, so the choices are kept, with one cache entry for each list of operators.

use std::any::Any;
use std::mem::{Discriminant, discriminant};
use std::sync::{Arc, Weak};

use super::algorithm::Algorithm;
use super::blocks::ColumnBlocks;
use super::gate::{Gate, OperatorListId, StateSet};
use super::interface::Setup;
use super::method::{Candidates, ExpectedTime, GateMethod, Magnitude, MethodRequest, Platform, WorkspaceSize};
use crate::allocation::Bytes;
use crate::error::{Result, ensure};
use crate::operator::{Factor, FactoredOperator};

/// How many lists of operators are remembered, and how many choices for each.
const MAX_ENTRIES: usize = 4096;
const MAX_CHOICES: usize = 24;

/// An exponential that would take more than a day is refused. That usually means wrong units.
const MAX_NANOSECONDS: f64 = 1e14;

/// A method that has been chosen and prepared.
pub(super) struct ChosenMethod<P> {
    pub(super) time: ExpectedTime,
    pub(super) method: Box<dyn GateMethod<P>>,
}

/// What is remembered of one list of operators that acts on some of the states.
struct CacheEntry<P> {
    /// A weak handle keeps an operator's address from being reused, so the address identifies the operator.
    operators: Vec<Weak<FactoredOperator>>,
    /// That of the last gate that had these operators.
    operator_list: Option<OperatorListId>,
    key: CacheKey,
    analyses: Vec<Arc<dyn Any + Send + Sync>>,
    /// The bytes of the tables that each of the device's methods keeps for these operators.
    table_bytes: Vec<usize>,
    /// A choice that holds for every generator whose norm is below the number beside it.
    lasting_choice: Option<(f64, Arc<ChosenMethod<P>>)>,
    /// Failing that, the choice for each magnitude that has been met. The one that was used last comes first.
    choices: Vec<(Magnitude, Arc<ChosenMethod<P>>)>,
}

impl<P> CacheEntry<P> {
    #[inline(always)]
    fn was_last_used_for(&self, gate: &Gate, key: CacheKey) -> bool {
        gate.operator_list.is_some() && self.operator_list == gate.operator_list && self.key == key
    }

    #[inline(always)]
    fn is_for(&self, factor: &Factor, key: CacheKey) -> bool {
        let is_same = |known: &Weak<_>, operator: &Arc<_>| known.as_ptr() == Arc::as_ptr(operator);
        match factor {
            _ if self.key != key => false,
            Factor::Fixed { operator, .. } => is_same(&self.operators[0], operator),
            _ => {
                self.operators.len() == factor.terms().len()
                    && self.operators.iter().zip(factor.terms()).all(|(known, term)| is_same(known, &term.operator))
            }
        }
    }

    #[inline]
    fn has_lasting_choice_for(&self, gate: &Gate) -> bool {
        self.lasting_choice.as_ref().is_some_and(|choice| gate.norm < choice.0)
    }
}

/// All but the operators that tells one cache entry from another.
#[derive(Clone, Copy, PartialEq)]
struct CacheKey {
    kind: Discriminant<Factor>,
    states: StateSet,
    is_unitary: bool,
}

/// A candidate, with the position of its method in the device's list.
struct Candidate<P> {
    position: usize,
    method: Box<dyn GateMethod<P>>,
}

pub(super) struct MethodSelector<P: Platform> {
    methods: &'static [Candidates<P>],
    threads: usize,
    blocks: ColumnBlocks,
    needs_gradient: bool,
    carries_one_matrix: bool,
    algorithm: Algorithm,
    accuracy: f64,
    prefers_small_workspaces: bool,
    /// The largest scratch and transient memory that any chosen method needs. Tables are counted in the entries.
    largest: WorkspaceSize,
    /// How many bytes more than their estimates the methods' tables have taken. These are not held against later gates,
    /// since the plan allowed for those. The driver compares the true total with the budget.
    overrun: usize,
    /// The most that the methods have needed together. The tables of operators that no longer live are dropped.
    peak_bytes: usize,
    entries: Vec<CacheEntry<P>>,
    /// Where to start looking, since steps meet their operators in a cycle.
    last_found: usize,
}

impl<P: Platform> MethodSelector<P> {
    pub(super) fn new(methods: &'static [Candidates<P>], threads: usize, setup: &Setup) -> Self {
        Self {
            methods,
            threads,
            blocks: setup.blocks.clone(),
            needs_gradient: setup.needs_gradient,
            carries_one_matrix: setup.carries_one_matrix,
            algorithm: setup.algorithm,
            accuracy: setup.accuracy.max(f64::EPSILON),
            prefers_small_workspaces: setup.prefers_small_workspaces,
            largest: WorkspaceSize::default(),
            overrun: 0,
            peak_bytes: 0,
            entries: Vec::new(),
            last_found: 0,
        }
    }

    /// The memory that all of the methods chosen so far need.
    fn workspace(&self) -> WorkspaceSize {
        let tables = self.entries.iter().flat_map(|entry| &entry.table_bytes);
        WorkspaceSize { table_bytes: tables.copied().fold(0, usize::saturating_add), ..self.largest }
    }

    pub(super) fn peak_bytes(&self) -> usize {
        self.peak_bytes
    }

    /// The size that the device's workspace must have for all of the methods chosen so far.
    pub(super) fn scratch_bytes(&self) -> usize {
        self.largest.scratch_bytes
    }

    /// Counts the memory that a gate would need, without allocating it, and gives the gate's time.
    ///
    /// `room` is the most bytes that the methods may take together. If nothing fits, the count goes past it.
    pub(super) fn estimate(&mut self, gate: &Gate, room: usize) -> Result<ExpectedTime> {
        let entry = self.find(gate);
        let best = self.choose(gate, entry, Magnitude::of(gate), room)?;
        self.reserve(entry, &best);
        Ok(best.method.time())
    }

    /// The method for a gate, ready to run. It is an error if nothing fits in `room` bytes.
    #[inline(always)]
    pub(super) fn select(&mut self, gate: &Gate, room: usize) -> Result<&Arc<ChosenMethod<P>>> {
        let entry = self.find(gate);
        if !self.entries[entry].has_lasting_choice_for(gate) {
            self.select_by_magnitude(gate, entry, room)?;
        }
        let entry = &self.entries[entry];
        Ok(match &entry.lasting_choice {
            Some((_, chosen)) if entry.has_lasting_choice_for(gate) => chosen,
            _ => &entry.choices[0].1,
        })
    }

    /// Brings the choice for the gate's magnitude to the front of its entry's list, or makes a new choice.
    #[inline(never)]
    fn select_by_magnitude(&mut self, gate: &Gate, entry: usize, room: usize) -> Result<()> {
        let magnitude = Magnitude::of(gate);
        let choices = &mut self.entries[entry].choices;
        match choices.iter().position(|choice| choice.0 == magnitude) {
            Some(0) => {}
            Some(position) => choices[..=position].rotate_right(1),
            None => self.add_choice(gate, entry, magnitude, room)?,
        }
        Ok(())
    }

    fn add_choice(&mut self, gate: &Gate, entry: usize, magnitude: Magnitude, room: usize) -> Result<()> {
        let room = room.saturating_add(self.overrun);
        let mut best = self.choose(gate, entry, magnitude, room)?;
        let estimate = self.bytes_with(entry, &best);
        check_workspace(estimate, room)?;
        best.method.prepare(gate)?;
        self.overrun += self.bytes_with(entry, &best).saturating_sub(estimate);
        self.reserve(entry, &best);
        let limit = best.method.best_below_norm();
        let chosen = Arc::new(ChosenMethod { time: best.method.time(), method: best.method });
        let CacheEntry { lasting_choice, choices, .. } = &mut self.entries[entry];
        if gate.norm < limit {
            *lasting_choice = Some((limit, chosen));
        } else {
            choices.truncate(MAX_CHOICES - 1);
            choices.insert(0, (magnitude, chosen));
        }
        Ok(())
    }

    /// The fastest candidate that fits, or else the smallest. Of two that are equal, the first is taken.
    fn choose(&mut self, gate: &Gate, entry: usize, magnitude: Magnitude, room: usize) -> Result<Candidate<P>> {
        #[cfg(test)]
        super::work_count::note();
        let room = if self.prefers_small_workspaces { 0 } else { room };
        let carries_one_matrix = self.carries_one_matrix && gate.suits_one_matrix();
        let mut best: Option<((usize, f64), Candidate<P>)> = None;
        for (position, candidates_of_method) in self.methods.iter().enumerate() {
            let mut request = MethodRequest {
                gate,
                magnitude,
                // The last block may be narrower, but is treated as a full one so that it shares the others' tables.
                columns: self.blocks.max_columns(gate.states),
                needs_gradient: self.needs_gradient,
                carries_one_matrix,
                threads: self.threads,
                algorithm: self.algorithm,
                accuracy: self.accuracy,
                analyses: &mut self.entries[entry].analyses,
            };
            let candidates = candidates_of_method(&mut request)?.into_iter();
            for method in candidates.filter(|method| !carries_one_matrix || method.can_carry_one_matrix()) {
                let time = if gate.norm < method.best_below_norm() { 0.0 } else { method.time().elapsed() };
                let candidate = Candidate { position, method };
                let rank = (self.bytes_with(entry, &candidate).saturating_sub(room), time);
                if best.as_ref().is_none_or(|best| rank < best.0) {
                    best = Some((rank, candidate));
                }
            }
            if best.as_ref().is_some_and(|best| best.0 == (0, 0.0) || best.1.method.excludes_later_methods()) {
                break;
            }
            // Only a device's first method may look at operators that have not been written out.
            if position == 0 {
                gate.factor.terms().iter().try_for_each(|term| term.operator.check())?;
            }
        }
        let (_, best) = best.expect("every device has a method for each kind of gate");
        let ExpectedTime { serial, parallel, .. } = best.method.time();
        ensure!(
            serial + parallel <= MAX_NANOSECONDS,
            TooLarge,
            "one operation of dimension {} would take about {:.0} days; check the units",
            gate.dimension,
            (serial + parallel) / 864e11
        );
        Ok(best)
    }

    /// The bytes that the methods would need together if this candidate were chosen too.
    fn bytes_with(&self, entry: usize, candidate: &Candidate<P>) -> usize {
        let (so_far, own) = (self.workspace(), candidate.method.workspace());
        let new_tables = own.table_bytes.saturating_sub(self.entries[entry].table_bytes[candidate.position]);
        let together = WorkspaceSize {
            scratch_bytes: so_far.scratch_bytes.max(own.scratch_bytes),
            transient_bytes: so_far.transient_bytes.max(own.transient_bytes),
            table_bytes: so_far.table_bytes.saturating_add(new_tables),
        };
        together.total()
    }

    fn reserve(&mut self, entry: usize, candidate: &Candidate<P>) {
        let own = candidate.method.workspace();
        self.largest.scratch_bytes = self.largest.scratch_bytes.max(own.scratch_bytes);
        self.largest.transient_bytes = self.largest.transient_bytes.max(own.transient_bytes);
        let tables = &mut self.entries[entry].table_bytes[candidate.position];
        *tables = own.table_bytes.max(*tables);
        self.peak_bytes = self.peak_bytes.max(self.workspace().total());
    }

    /// The index of the gate's cache entry, which is made if there is none.
    #[inline(always)]
    fn find(&mut self, gate: &Gate) -> usize {
        let key = CacheKey { kind: discriminant(&*gate.factor), states: gate.states, is_unitary: gate.is_unitary };
        if !self.entries.get(self.last_found).is_some_and(|entry| entry.was_last_used_for(gate, key)) {
            self.last_found = self.search(gate, key);
            self.entries[self.last_found].operator_list = gate.operator_list;
        }
        self.last_found
    }

    fn search(&mut self, gate: &Gate, key: CacheKey) -> usize {
        // The next entry is the likeliest in a forward pass, and the one before in a backward pass.
        let before = self.last_found.saturating_sub(1);
        let mut order = (before..self.entries.len()).chain(0..before);
        let is_wanted = |entry: &CacheEntry<P>| entry.was_last_used_for(gate, key) || entry.is_for(&gate.factor, key);
        order.find(|&index| is_wanted(&self.entries[index])).unwrap_or_else(|| self.add_entry(&gate.factor, key))
    }

    fn add_entry(&mut self, factor: &Factor, key: CacheKey) -> usize {
        let operators = match factor {
            Factor::Fixed { operator, .. } => vec![Arc::downgrade(operator)],
            _ => factor.terms().iter().map(|term| Arc::downgrade(&term.operator)).collect(),
        };
        self.entries.retain(|entry| entry.operators.iter().all(|operator| operator.strong_count() > 0));
        self.entries.truncate(MAX_ENTRIES - 1);
        self.entries.push(CacheEntry {
            operators,
            operator_list: None,
            key,
            analyses: Vec::new(),
            table_bytes: vec![0; self.methods.len()],
            lasting_choice: None,
            choices: Vec::new(),
        });
        self.entries.len() - 1
    }
}

pub(super) fn check_workspace(needed: usize, room: usize) -> Result<()> {
    let (needs, left) = (Bytes(needed), Bytes(room));
    ensure!(
        needed <= room,
        TooLarge,
        "a step needs {needs} of scratch memory, but only {left} is left; raise the memory budget"
    );
    Ok(())
}

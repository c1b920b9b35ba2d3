//! What one call evolves and measures. The step's type is erased here, so that the sweep is compiled only once.

use std::ops::Range;

use num_complex::Complex64;

use super::grid::Grid;
use super::recorder::StepFunction;
use crate::algebra::State;
use crate::backend::{Op, Side};
use crate::cost::BoundMeasurement;
use crate::operator::ONE;

#[derive(Clone)]
pub(crate) struct Evolution<'a> {
    pub(crate) function: StepFunction<'a>,
    pub(crate) grid: Grid<'a>,
    pub(crate) initial: &'a [State],
    /// The columns that this process evolves, counting through all of the states in turn.
    pub(crate) share: Range<usize>,
    /// What the cost measures after every step, and what it measures at the end.
    pub(crate) running: &'a [BoundMeasurement],
    pub(crate) last: &'a [BoundMeasurement],
    /// How many measurements at the end of `last` are only for the report, and have no cotangent.
    pub(crate) only_reported: usize,
    /// The final costates, if the caller gives them in place of a cost.
    pub(crate) final_costates: &'a [State],
}

impl Evolution<'_> {
    pub(crate) fn shapes(&self) -> Vec<(usize, usize)> {
        self.initial.iter().map(|state| state.checked_matrix().shape()).collect()
    }

    /// The operations that add a multiple of the initial states to the current ones.
    pub(super) fn add_initial(&self, weight: Complex64) -> impl Iterator<Item = Op> {
        add_each(Side::State, weight, self.initial)
    }

    pub(super) fn add_final_costates(&self) -> impl Iterator<Item = Op> {
        add_each(Side::Costate, ONE, self.final_costates)
    }

    /// The final measurements that the cost depends on.
    pub(super) fn last_of_cost(&self) -> &[BoundMeasurement] {
        &self.last[..self.last.len() - self.only_reported]
    }

    /// The running measurements are read after each of the user's steps, and the others once.
    pub(crate) fn reading_count(&self) -> usize {
        self.running.len().saturating_mul(self.grid.times.count()).saturating_add(self.last.len())
    }

    /// Turns a squared distance between states into a reversal drift, which is relative to the initial states' norm.
    ///
    /// A rank that has a part of the columns is allowed the same part of the squared drift.
    pub(super) fn relative_drift(&self, squared_distance: f64) -> f64 {
        let columns = self.initial.iter().map(|state| state.columns()).sum::<usize>();
        let squared_distance = squared_distance * (columns as f64 / self.share.len() as f64);
        let norm = self.initial.iter().map(|state| state.checked_matrix().norm()).fold(0.0, f64::hypot);
        squared_distance.sqrt() / norm.max(f64::MIN_POSITIVE)
    }
}

fn add_each(side: Side, weight: Complex64, states: &[State]) -> impl Iterator<Item = Op> {
    let matrices = states.iter().map(|state| state.checked_matrix().clone());
    matrices.enumerate().map(move |(state, matrix)| Op::Add { side, state, weight, matrix })
}

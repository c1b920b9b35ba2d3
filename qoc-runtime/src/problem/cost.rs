//! What is minimised.

use std::ops::{Add, Mul};
use std::sync::Arc;

use num_complex::Complex64;

use crate::algebra::State;
use crate::error::{Result, ensure};
use crate::matrix::Matrix;

/// A weighted sum of terms, such as `gate_infidelity(&cnot) + 0.1 * state_infidelity(&bell).on(1)`.
#[derive(Clone, Debug, Default)]
pub struct Cost {
    terms: Vec<Term>,
}

#[derive(Clone, Debug)]
struct Term {
    weight: f64,
    state: usize,
    target: State,
}

/// 1 − |Tr(target† final) / columns|², which ignores a global phase.
///
/// The target is an [`Operator`](crate::Operator), or a [`State`] with a column for each one evolved.
pub fn gate_infidelity(target: impl Into<State>) -> Cost {
    Cost { terms: vec![Term { weight: 1.0, state: 0, target: target.into() }] }
}

/// 1 − |⟨target, final⟩|², for a state of one column.
pub fn state_infidelity(target: impl Into<State>) -> Cost {
    gate_infidelity(target)
}

impl Cost {
    /// Makes every term look at the step's state in this position, and not at its first.
    pub fn on(mut self, state: usize) -> Self {
        self.terms.iter_mut().for_each(|term| term.state = state);
        self
    }

    /// Each term's state and target.
    pub(super) fn overlaps(&self, initial: &[Arc<Matrix>]) -> Result<Vec<(usize, &Arc<Matrix>)>> {
        ensure!(!self.terms.is_empty(), InvalidArgument, "the problem has no cost; give it one with `.cost(..)`");
        let mut overlaps = Vec::new();
        for &Term { weight, state, ref target } in &self.terms {
            ensure!(weight.is_finite(), NotFinite, "a cost's weight is {weight}");
            ensure!(state < initial.len(), Shape, "a cost is on state {state}, but there are only {}", initial.len());
            let (target, (rows, columns)) = (target.matrix()?, initial[state].shape());
            ensure!(
                target.shape() == (rows, columns),
                Shape,
                "{} is {} × {}, but the state is {rows} × {columns}",
                target.name().unwrap_or("the target"),
                target.rows(),
                target.columns()
            );
            overlaps.push((state, target));
        }
        Ok(overlaps)
    }

    /// The cost, and each overlap's cotangent.
    pub(super) fn evaluate(&self, overlaps: &[Complex64]) -> Result<(f64, Vec<Complex64>)> {
        let (mut cost, mut cotangents) = (0.0, Vec::new());
        for (term, overlap) in self.terms.iter().zip(overlaps) {
            let columns = term.target.columns() as f64;
            cost += term.weight * (1.0 - (overlap / columns).norm_sqr());
            cotangents.push(-2.0 * term.weight * overlap / (columns * columns));
        }
        ensure!(cost.is_finite(), NotFinite, "the cost is {cost}: a state has overflowed");
        Ok((cost, cotangents))
    }
}

impl Add for Cost {
    type Output = Cost;

    fn add(mut self, other: Cost) -> Cost {
        self.terms.extend(other.terms);
        self
    }
}

impl Mul<Cost> for f64 {
    type Output = Cost;

    fn mul(self, mut cost: Cost) -> Cost {
        cost.terms.iter_mut().for_each(|term| term.weight *= self);
        cost
    }
}

//! The numbers that a cost reads from the states. Each adds up over columns.

use std::sync::Arc;

use num_complex::Complex64;

use crate::backend::{Op, Side};
use crate::matrix::Matrix;

#[derive(Clone)]
pub(crate) enum Probe {
    /// Tr(matrix† state).
    Overlap { state: usize, matrix: Arc<Matrix> },
    /// Tr(state† matrix state).
    Expectation { state: usize, matrix: Arc<Matrix> },
}

impl Probe {
    pub(crate) fn measure(&self, output: usize) -> Op {
        match self.clone() {
            Self::Overlap { state, matrix } => Op::Overlap { state, matrix, output },
            Self::Expectation { state, matrix } => Op::Expectation { state, matrix, output },
        }
    }

    /// Adds to the costate what a reading with this cotangent owes to the current state.
    pub(crate) fn seed(&self, cotangent: Complex64, ops: &mut Vec<Op>) {
        match self.clone() {
            Self::Overlap { state, matrix } => {
                ops.push(Op::Add { side: Side::Costate, state, weight: cotangent, matrix })
            }
            Self::Expectation { state, matrix } => {
                let adjoint = matrix.adjoint();
                if Arc::ptr_eq(&adjoint, &matrix) {
                    ops.push(Op::AddProduct { state, weight: (2.0 * cotangent.re).into(), matrix });
                } else {
                    ops.push(Op::AddProduct { state, weight: cotangent.conj(), matrix });
                    ops.push(Op::AddProduct { state, weight: cotangent, matrix: adjoint });
                }
            }
        }
    }
}

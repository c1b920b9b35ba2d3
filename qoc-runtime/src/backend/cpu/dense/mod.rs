//! The dense path: forms each gate's matrix U.
//!
//! Forming U and differentiating it do not depend on other gates, and are most of the work. So each
//! thread takes a whole gate, and waits its turn only for the few products with the states.

mod cayley;
mod eigen;
mod polynomial;
mod square;
mod turns;

use std::sync::{Mutex, MutexGuard, PoisonError};

use faer::{Accum, MatMut, MatRef};
use num_complex::Complex64;
use rayon::prelude::*;

use super::buffer::Buffer;
use super::plan::{Method, Plan};
use super::registers::Registers;
use crate::backend::{Gate, Op, Pass};
use crate::error::Result;
use square::{Square, multiply};
use turns::Turns;

/// The products with the states are about a sixth of the work, so more threads would only wait.
const MAX_WORKERS: usize = 6;

#[derive(Clone, Copy)]
pub(super) enum DenseMethod {
    Polynomial,
    Eigen,
    Cayley,
}

#[derive(Default)]
pub(super) struct Pipeline {
    workers: Vec<Worker>,
    /// Where each task's operations end. A task is one gate and the bookkeeping before it.
    task_ends: Vec<usize>,
}

#[derive(Default)]
struct Worker {
    matrix: Square,
    /// Σ ψ λ† over the columns, with ψ before the gate and λ after it.
    outer_product: Square,
    block: Buffer<Complex64>,
    polynomial: polynomial::Polynomial,
    eigen: eigen::Eigen,
    cayley: cayley::Cayley,
}

impl Pipeline {
    pub(super) fn bytes(&self) -> usize {
        let bytes = |worker: &Worker| {
            let methods = worker.polynomial.bytes() + worker.eigen.bytes() + worker.cayley.bytes();
            Square::total_bytes([&worker.matrix, &worker.outer_product]) + worker.block.bytes() + methods
        };
        self.workers.iter().map(bytes).sum()
    }

    /// Runs operations that are all dense gates or bookkeeping.
    pub(super) fn run(
        &mut self,
        ops: &[Op],
        plans: &[Plan],
        registers: &mut Registers,
        outputs: &mut [Complex64],
        threads: usize,
    ) -> Result<()> {
        self.task_ends.clear();
        self.task_ends.extend((1..=ops.len()).filter(|&end| end == ops.len() || matches!(ops[end - 1], Op::Gate(..))));
        let threads = threads.min(MAX_WORKERS).min(self.task_ends.len());
        if self.workers.len() < threads {
            self.workers.resize_with(threads, Worker::default);
        }
        let (ends, turns) = (&self.task_ends, Turns::new(self.task_ends.len()));
        let (registers, outputs) = (Mutex::new(registers), Mutex::new(outputs));
        let work = |worker: &mut Worker| -> Result<()> {
            while let Some(turn) = turns.claim() {
                let start = turn.index().checked_sub(1).map_or(0, |previous| ends[previous]);
                let last = ends[turn.index()] - 1;
                let gate = match (&ops[last], &plans[last].method) {
                    (Op::Gate(gate, pass), Method::Dense(method)) => Some((gate, *pass, *method)),
                    _ => None,
                };
                if let Some((gate, _, method)) = gate {
                    worker.form(gate, method)?;
                }
                let had_turn = turn.take(|| {
                    let mut registers = lock(&registers);
                    let bookkeeping = &ops[start..last + usize::from(gate.is_none())];
                    bookkeeping.iter().try_for_each(|op| registers.run(op, &mut lock(&outputs)))?;
                    gate.map_or(Ok(()), |(gate, pass, _)| worker.cross(gate, pass, &mut registers))
                })?;
                if let (true, Some((gate, Pass::Backward { output, .. }, method))) = (had_turn, gate) {
                    let slope = worker.differentiate(method)?;
                    for (k, term) in gate.factor.terms().iter().enumerate() {
                        let cotangent = term.matrix.overlap(slope);
                        lock(&outputs)[output + k] = cotangent;
                    }
                }
            }
            Ok(())
        };
        match &mut self.workers[..threads] {
            [only] => work(only),
            many => many.par_iter_mut().with_max_len(1).try_for_each(work),
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Worker {
    fn form(&mut self, gate: &Gate, method: DenseMethod) -> Result<()> {
        Square::resize_all([&mut self.matrix], gate.dimension)?;
        let terms = gate.factor.terms();
        match method {
            DenseMethod::Polynomial => self.polynomial.exponentiate(terms, gate.is_unitary, &mut self.matrix),
            DenseMethod::Eigen => self.eigen.exponentiate(terms, &mut self.matrix),
            DenseMethod::Cayley => self.cayley.transform(terms, &mut self.matrix),
        }
    }

    /// Moves the states or costates across the gate.
    fn cross(&mut self, gate: &Gate, pass: Pass, registers: &mut Registers) -> Result<()> {
        let (matrix, rows) = (self.matrix.view(), gate.dimension);
        let mut accumulate = Accum::Replace;
        for state in gate.states.iter() {
            let (state, costate) = registers.pair(state);
            let columns = state.len() / rows;
            self.block.resize(state.len())?;
            let copy = &mut *self.block;
            let view = |block| MatRef::from_column_major_slice(block, rows, columns);
            let view_mut = |block| MatMut::from_column_major_slice_mut(block, rows, columns);
            let Pass::Backward { undo, .. } = pass else {
                copy.copy_from_slice(state);
                multiply(view_mut(state), Accum::Replace, matrix, view(copy));
                continue;
            };
            if undo {
                copy.copy_from_slice(state);
                let (before, after) = (MatMut::from_column_major_slice_mut(state, rows, columns), &*copy);
                multiply(
                    before,
                    Accum::Replace,
                    matrix.adjoint(),
                    MatRef::from_column_major_slice(after, rows, columns),
                );
            }
            copy.copy_from_slice(costate);
            multiply(view_mut(costate), Accum::Replace, matrix.adjoint(), view(copy));
            Square::resize_all([&mut self.outer_product], rows)?;
            multiply(self.outer_product.view_mut(), accumulate, view(state), view(copy).adjoint());
            accumulate = Accum::Add;
        }
        Ok(())
    }

    /// The cotangent of the generator, as a matrix.
    ///
    /// With L the derivative of the matrix function, ⟨λ, L(O) ψ⟩ = Tr(O L(ψ λ†)) for every O.
    fn differentiate(&mut self, method: DenseMethod) -> Result<&[Complex64]> {
        let (direction, scratch) = (&mut self.outer_product, &mut self.matrix);
        match method {
            DenseMethod::Polynomial => self.polynomial.differentiate(direction, scratch)?,
            DenseMethod::Eigen => self.eigen.differentiate(direction),
            DenseMethod::Cayley => self.cayley.differentiate(direction, scratch),
        }
        direction.adjoint_in_place();
        Ok(&direction.values)
    }
}

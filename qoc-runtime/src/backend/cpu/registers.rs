//! The states, costates and checkpoints, and the operations on them that need no gate.

use std::ops::Range;

use num_complex::Complex64;

use super::buffer::Buffer;
use crate::backend::slots::Slots;
use crate::backend::{Op, Side, StateSet, Storage};
use crate::error::Result;
use crate::matrix::{Matrix, ZERO};

/// Each buffer holds all of the step's states end to end, column by column.
#[derive(Default)]
pub(super) struct Registers {
    blocks: Vec<Block>,
    states: Buffer<Complex64>,
    /// Empty until a backward pass needs it.
    costates: Buffer<Complex64>,
    slots: Slots,
    product: Buffer<Complex64>,
}

struct Block {
    rows: usize,
    span: Range<usize>,
}

impl Registers {
    pub(super) fn allocate(&mut self, shapes: &[(usize, usize)], storage: &Storage) -> Result<()> {
        *self = Self { slots: Slots::new(storage)?, ..Self::default() };
        let mut end = 0usize;
        for &(rows, columns) in shapes {
            let start = end;
            end = start.saturating_add(rows * columns);
            self.blocks.push(Block { rows, span: start..end });
        }
        self.states.resize(end)
    }

    pub(super) fn columns(&self, states: StateSet) -> usize {
        states.iter().map(|state| &self.blocks[state]).map(|block| block.span.len() / block.rows).sum()
    }

    /// A state and its costate, which is empty if no backward pass has begun.
    pub(super) fn pair(&mut self, state: usize) -> (&mut [Complex64], &mut [Complex64]) {
        let span = &self.blocks[state].span;
        (&mut self.states[span.clone()], self.costates.get_mut(span.clone()).unwrap_or_default())
    }

    pub(super) fn read(&self, side: Side, state: usize) -> Matrix {
        let Block { rows, span } = &self.blocks[state];
        let buffer = match side {
            Side::State => &self.states,
            Side::Costate => &self.costates,
        };
        Matrix::dense(*rows, span.len() / rows, buffer[span.clone()].to_vec())
    }

    pub(super) fn bytes(&self) -> usize {
        self.states.bytes() + self.costates.bytes() + self.product.bytes() + self.slots.bytes()
    }

    /// Visits a matrix times a state, some columns at a time, with those columns and the costate's.
    fn multiply(
        &mut self,
        matrix: &Matrix,
        state: usize,
        mut visit: impl FnMut(&[Complex64], &[Complex64], &mut [Complex64]),
    ) -> Result<()> {
        const COLUMNS: usize = 32;
        let Block { rows, span } = &self.blocks[state];
        for start in span.clone().step_by(COLUMNS * rows) {
            let part = start..span.end.min(start + COLUMNS * rows);
            self.product.resize(part.len())?;
            matrix.multiply(&self.states[part.clone()], &mut self.product);
            visit(&self.product, &self.states[part.clone()], self.costates.get_mut(part).unwrap_or_default());
        }
        Ok(())
    }

    pub(super) fn run(&mut self, op: &Op, outputs: &mut [Complex64]) -> Result<()> {
        let len = self.states.len();
        match *op {
            Op::Clear(Side::State) => self.states.fill(ZERO),
            Op::Clear(Side::Costate) => {
                self.costates.resize(len)?;
                self.costates.fill(ZERO);
            }
            Op::Add { side: Side::State, state, weight, ref matrix } => matrix.add_to(weight, self.pair(state).0),
            Op::Add { side: Side::Costate, state, weight, ref matrix } => matrix.add_to(weight, self.pair(state).1),
            Op::AddProduct { state, weight, ref matrix } => self.multiply(matrix, state, |product, _, costate| {
                costate.iter_mut().zip(product).for_each(|(sum, value)| *sum += weight * value);
            })?,
            Op::Expectation { state, ref matrix, output } => self.multiply(matrix, state, |product, state, _| {
                outputs[output] += state.iter().zip(product).map(|(a, b)| a.conj() * b).sum::<Complex64>();
            })?,
            Op::Save { slot } => {
                let columns = self.blocks.iter().flat_map(|block| self.states[block.span.clone()].chunks(block.rows));
                self.slots.save(slot, &self.states, columns)?;
            }
            Op::Restore { slot } => {
                self.slots.read(slot, &mut self.states, |saved, states| states.copy_from_slice(saved))?
            }
            Op::Overlap { state, ref matrix, output } => outputs[output] = matrix.overlap(self.pair(state).0),
            Op::SquaredNorm { output } => outputs[output].re = self.states.iter().map(Complex64::norm_sqr).sum(),
            Op::SquaredDistance { slot, output } => self.slots.read(slot, &mut self.states, |saved, states| {
                outputs[output].re +=
                    saved.iter().zip(states).map(|(saved, state)| (saved - *state).norm_sqr()).sum::<f64>();
            })?,
            Op::Gate(..) => unreachable!("gates are planned"),
        }
        Ok(())
    }
}

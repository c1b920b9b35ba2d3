//! Takes states and costates across a gate whose matrix has been formed.
//!
//! Going back, the matrix is the gate's adjoint, and Σ λ ψ† over the columns is collected, with λ after
//! the gate and ψ before it. The derivative of the adjoint's matrix function along that is the
//! generator's cotangent.

use num_complex::Complex64;

use super::fibres;
use super::gemm::{Gemm, View};
use crate::backend::Pass;
use crate::backend::cpu::buffer::Buffer;
use crate::backend::cpu::generator::Generator;
use crate::backend::cpu::registers::Registers;
use crate::backend::methods::Store;
use crate::error::Result;
use crate::local::Support;
use crate::matrix::{ZERO, scale_into};

/// How many columns, or fibres of a local gate, are taken at a time. A fibre is the numbers that it mixes.
pub(super) const MOST_COLUMNS: usize = 256;

/// A gate's matrix, or its adjoint's.
#[derive(Clone, Copy)]
pub(super) enum Action<'a> {
    /// A matrix times a phase, which the outer product takes too.
    Plain(View<'a>, Complex64),
    /// V diag(phases) V†. The outer product is left in the basis V, and takes the phases on its left.
    Spectral(View<'a>, &'a [Complex64]),
}

#[derive(Default)]
pub(super) struct Crossing {
    copies: Buffer<Complex64>,
    /// The numbers in the last columns, if their outer product is yet to be taken from the copies.
    owed: Option<(usize, Store)>,
}

/// The numbers of scratch for a gate of this size in a space of this dimension, with this many columns or fibres.
pub(super) fn scratch_len(size: usize, dimension: usize, columns: usize) -> usize {
    size * columns.min(MOST_COLUMNS) * if size < dimension { 4 } else { 2 }
}

impl Crossing {
    pub(super) fn bytes(&self) -> usize {
        self.copies.bytes()
    }

    pub(super) fn run(
        &mut self,
        generator: Generator<'_>,
        mut pass: Passing<'_>,
        registers: &mut Registers,
    ) -> Result<()> {
        let (size, last) = (generator.dimension(), generator.gate.states.iter().last());
        self.owed = None;
        for position in generator.gate.states.iter() {
            let (state, costate) = registers.pair(position);
            if state.is_empty() {
                continue;
            }
            if let (Some(restriction), Action::Plain(matrix, phase), 2..=fibres::MOST_SIZE) =
                (generator.restriction, pass.action, size)
            {
                let outer_product = fibres::cross(&restriction.support, (matrix, phase), pass.pass, state, costate);
                pass.add_outer_product(&outer_product);
                continue;
            }
            let len = state.len().min(MOST_COLUMNS * size);
            self.copies.resize(len * if generator.restriction.is_some() { 4 } else { 2 })?;
            if let Some(restriction) = generator.restriction {
                pass.by_fibres(&restriction.support, state, costate, &mut self.copies);
                continue;
            }
            for start in (0..state.len()).step_by(len) {
                let part = start..state.len().min(start + len);
                let is_spectral = matches!(pass.action, Action::Spectral(..));
                self.owed = (is_spectral && Some(position) == last && part.end == state.len())
                    .then_some((part.len(), pass.store));
                let costate = costate.get_mut(part.clone()).unwrap_or_default();
                pass.by_columns(&mut state[part], costate, &mut self.copies, self.owed.is_some());
            }
        }
        if pass.store == Store::Replace {
            pass.outer_product.fill(ZERO);
        }
        Ok(())
    }

    /// Completes a backward crossing's outer product. It needs no state, so the next gate need not wait for it.
    pub(super) fn settle(&mut self, gemm: &mut Gemm, outer_product: &mut [Complex64], size: usize) {
        if let Some((len, store)) = self.owed.take() {
            let [before, after] = [0, len].map(|start| View::new(&self.copies[start..][..len], [size, len / size]));
            gemm.multiply(outer_product, store, after, before.adjoint());
        }
    }
}

/// One crossing of one gate.
pub(super) struct Passing<'a> {
    action: Action<'a>,
    pass: Pass,
    gemm: &'a mut Gemm,
    /// Empty going forwards.
    outer_product: &'a mut [Complex64],
    store: Store,
}

impl<'a> Passing<'a> {
    pub(super) fn new(action: Action<'a>, pass: Pass, gemm: &'a mut Gemm, outer_product: &'a mut [Complex64]) -> Self {
        Self { action, pass, gemm, outer_product, store: Store::Replace }
    }

    fn add_outer_product(&mut self, values: &[Complex64]) {
        for (sum, value) in self.outer_product.iter_mut().zip(values) {
            *sum = if self.store == Store::Add { *sum + value } else { *value };
        }
        self.store = Store::Add;
    }

    fn by_columns(
        &mut self,
        state: &mut [Complex64],
        costate: &mut [Complex64],
        scratch: &mut [Complex64],
        may_owe: bool,
    ) {
        let (Action::Plain(matrix, _) | Action::Spectral(matrix, _)) = self.action;
        let (size, gemm) = (matrix.rows(), &mut *self.gemm);
        let shape = [size, (state.len() as u32 / size as u32) as usize];
        let (state_copy, costate_copy) = scratch[..2 * state.len()].split_at_mut(state.len());
        let (moves_state, is_backward) =
            if let Pass::Backward { undo, .. } = self.pass { (undo, true) } else { (true, false) };
        match self.action {
            Action::Plain(_, phase) => {
                if moves_state {
                    scale_into(state_copy, phase, state);
                    gemm.multiply(state, Store::Replace, matrix, View::new(state_copy, shape));
                }
                if is_backward {
                    scale_into(costate_copy, phase, costate);
                    gemm.multiply(costate, Store::Replace, matrix, View::new(costate_copy, shape));
                    let (after, before) = (View::new(costate_copy, shape), View::new(state, shape));
                    gemm.multiply(self.outer_product, self.store, after, before.adjoint());
                }
            }
            Action::Spectral(_, phases) => {
                let finish = |gemm: &mut Gemm, columns: &mut [Complex64], coordinates: &mut [Complex64]| {
                    for column in coordinates.chunks_mut(size) {
                        column.iter_mut().zip(phases).for_each(|(value, phase)| *value *= phase);
                    }
                    gemm.multiply(columns, Store::Replace, matrix, View::new(coordinates, shape));
                };
                gemm.multiply(state_copy, Store::Replace, matrix.adjoint(), View::new(state, shape));
                if moves_state {
                    finish(gemm, state, state_copy);
                }
                if is_backward {
                    gemm.multiply(costate_copy, Store::Replace, matrix.adjoint(), View::new(costate, shape));
                    finish(gemm, costate, costate_copy);
                }
                if is_backward && !may_owe {
                    let (after, before) = (View::new(costate_copy, shape), View::new(state_copy, shape));
                    gemm.multiply(self.outer_product, self.store, after, before.adjoint());
                }
            }
        }
        self.store = Store::Add;
    }

    /// One pass over the state, in which each fibre is taken for a column.
    fn by_fibres(
        &mut self,
        support: &Support,
        state: &mut [Complex64],
        costate: &mut [Complex64],
        scratch: &mut [Complex64],
    ) {
        let (size, others) = (support.size(), support.complement(state.len()));
        let (is_backward, mut bases) = (self.pass.is_backward(), [0; MOST_COLUMNS]);
        for first in (0..others.size()).step_by(MOST_COLUMNS) {
            let bases = &mut bases[..MOST_COLUMNS.min(others.size() - first)];
            others.fill_offsets(first, bases);
            let (states, rest) = scratch.split_at_mut(size * bases.len());
            let (costates, rest) = rest.split_at_mut(size * bases.len());
            let for_each = |visit: &mut dyn FnMut(usize, usize)| {
                support.offsets().enumerate().for_each(|(row, offset)| visit(row, offset))
            };
            let gather = |from: &[Complex64], fibres: &mut [Complex64]| {
                for_each(&mut |row, offset| {
                    bases.iter().enumerate().for_each(|(k, base)| fibres[k * size + row] = from[base + offset]);
                });
            };
            let scatter = |fibres: &[Complex64], to: &mut [Complex64]| {
                for_each(&mut |row, offset| {
                    bases.iter().enumerate().for_each(|(k, base)| to[base + offset] = fibres[k * size + row]);
                });
            };
            gather(state, states);
            if is_backward {
                gather(costate, costates);
            }
            self.by_columns(states, costates, rest, false);
            scatter(states, state);
            if is_backward {
                scatter(costates, costate);
            }
        }
    }
}

//! The small matrices of a run of fused gates, laid out for the kernel. The host computes them.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::api::{CircuitBlock, Digits, TILE_ROWS, staged_len};
use crate::backend::circuit::{Block, MAX_COMPONENT_SIZE, PlacedBlock, Sites, take_pass};
use crate::backend::gate::Gate;
use crate::operator::{Factor, ONE, Support, ZERO};

/// The gates' own sites fill no more of a tile than this. The rest goes to the fastest digits, so that at least eight
/// neighbouring rows are read together.
const MAX_ACTIVE_ROWS: usize = TILE_ROWS / 8;

/// The most entries in a row of a block's matrix.
fn width(block: &Block) -> usize {
    block.components.iter().map(|component| component.rows.len()).max().unwrap_or(1)
}

/// The terms that act on a block, by their positions in its gate.
fn terms_of(block: &Block) -> Vec<usize> {
    let mut terms: Vec<_> = block.components.iter().flat_map(|each| each.terms.iter().map(|term| term.0)).collect();
    terms.sort_unstable();
    terms.dedup();
    terms
}

/// The most numbers of room that a block takes on the device.
pub(super) fn room_for(block: &Block) -> usize {
    let (area, terms) = (block.support.size() * width(block), terms_of(block).len());
    staged_len::<CircuitBlock>(1) + (1 + terms) * area + staged_len::<u32>(area + terms)
}

/// What a run needs whatever its tiles are.
#[derive(Default)]
pub(super) struct CircuitTables {
    blocks: Vec<PlacedBlock>,
    /// For each block, the output of each term that is differentiated.
    outputs: Vec<Vec<u32>>,
    pub(super) values: Vec<Complex64>,
}

/// The passes over a panel of some length.
#[derive(Default)]
pub(super) struct CircuitLayout {
    /// The digits that each pass's tiles cover, the others, and its blocks.
    pub(super) passes: Vec<([Digits; 2], Range<usize>)>,
    pub(super) blocks: Vec<CircuitBlock>,
    pub(super) indices: Vec<u32>,
}

impl CircuitTables {
    /// Adds a block's matrix. Going back there is a first output, and the matrix is the adjoint.
    ///
    /// Each term O then has a matrix too: Ω = ∫ exp(sA) O exp(−sA) ds from 0 to 1. With the states and the costates after
    /// the gate, the cotangent of the term's coefficient is ⟨Ω ψ, λ⟩.
    pub(super) fn add(
        &mut self,
        gate: &Gate,
        block: &Arc<Block>,
        sites: &Sites,
        output: Option<usize>,
        scratch: &mut [f64],
    ) {
        let is_differentiated = output.is_some() && !matches!(*gate.factor, Factor::Fixed { .. });
        let terms = if is_differentiated { terms_of(block) } else { Vec::new() };
        let (size, start) = (block.support.size(), self.values.len());
        let area = size * width(block);
        // A row that is in no component stays as it is.
        self.values.extend((0..(1 + terms.len()) * area).map(|at| if at < size { ONE } else { ZERO }));
        let mut room = [ZERO; MAX_COMPONENT_SIZE * MAX_COMPONENT_SIZE];
        for component in &block.components {
            let matrix = &mut room[..component.entry_count()];
            let mut store = |index: usize, matrix: &[Complex64]| {
                let places =
                    (0..component.rows.len()).flat_map(|j| component.rows.iter().map(move |row| j * size + row));
                places.zip(matrix).for_each(|(place, value)| self.values[start + index * area + place] = *value);
            };
            component.form(gate, output.is_some(), matrix, scratch);
            store(0, matrix);
            for (term, entries) in component.terms.iter().filter(|_| is_differentiated) {
                matrix.copy_from_slice(entries);
                component.average_over_gate(gate, matrix, scratch);
                store(1 + terms.partition_point(|other| other < term), matrix);
            }
        }
        self.outputs.push(terms.iter().map(|term| (output.unwrap_or(0) + term) as u32).collect());
        self.blocks.push(PlacedBlock { block: block.clone(), sites: sites.mask(&block.support), first_entry: start });
    }

    pub(super) fn lay_out(&self, sites: &Sites, panel_len: usize) -> CircuitLayout {
        let (mut layout, mut pending, mut taken) = (CircuitLayout::default(), self.blocks.clone(), Vec::new());
        while !pending.is_empty() {
            let active = take_pass(&mut pending, &mut taken, sites, MAX_ACTIVE_ROWS, usize::MAX);
            let tile = widened(&sites.support(active), panel_len);
            let first = layout.blocks.len();
            for PlacedBlock { block, first_entry, .. } in &taken {
                let outputs = &self.outputs[self.blocks.partition_point(|other| other.first_entry < *first_entry)];
                let support = if block.is_diagonal { block.support.clone() } else { block.support.within(&tile) };
                let (size, width, start) = (support.size(), width(block), layout.indices.len());
                layout.indices.extend((0..size * width).map(|at| support.offset(at % size) as u32));
                for component in &block.components {
                    for (j, &column) in component.rows.iter().enumerate() {
                        let offset = support.offset(column) as u32;
                        component.rows.iter().for_each(|row| layout.indices[start + j * size + row] = offset);
                    }
                }
                layout.indices.extend(outputs);
                layout.blocks.push(CircuitBlock {
                    digits: Digits::of(&support),
                    is_diagonal: block.is_diagonal.into(),
                    size: size as u32,
                    width: width as u32,
                    term_count: outputs.len() as u32,
                    first_value: *first_entry as u32,
                    first_index: start as u32,
                });
            }
            let digits = [Digits::of(&tile), Digits::of(&tile.complement(panel_len))];
            layout.passes.push((digits, first..layout.blocks.len()));
        }
        layout
    }
}

/// Adds as much of the fastest other digits as a tile has room for. The panel's columns count as its slowest digit.
fn widened(active: &Support, panel_len: usize) -> Support {
    let mut digits: Vec<_> = active.digits().collect();
    let mut room = TILE_ROWS / active.size();
    for (stride, size) in active.complement(panel_len).digits() {
        let part = (1..=room.min(size)).rev().find(|&part| size.is_multiple_of(part)).unwrap_or(1);
        digits.push((stride, part));
        room /= part;
    }
    digits.sort_unstable();
    Support::from_digits(digits)
}

//! The merged sparsity pattern of a generator's terms, arranged for vector instructions.
//!
//! A panel is a few columns of a state, with real and imaginary parts in separate planes. The
//! matrix's rows come in groups, each of which makes one vector of the product. A group is a list of
//! segments, each of which multiplies one vector of the panel.

use num_complex::Complex64;

use crate::backend::Term;
use crate::backend::cpu::simd::InstructionSet;
use crate::error::{Result, ensure};

/// What the lanes of a vector run across.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::backend::cpu) enum Lanes {
    /// A group is one row, and a segment is one entry that multiplies every lane.
    Columns,
    /// A panel is one column, and a segment is a piece of a diagonal with an entry for each lane.
    Rows,
}

#[derive(Clone, Copy)]
pub(in crate::backend::cpu) struct Layout {
    pub(in crate::backend::cpu) set: InstructionSet,
    pub(in crate::backend::cpu) lanes: Lanes,
}

impl Layout {
    /// The rows in a group.
    pub(in crate::backend::cpu) fn height(self) -> usize {
        if self.lanes == Lanes::Rows { self.set.lanes } else { 1 }
    }

    /// The columns in a panel.
    pub(super) fn width(self) -> usize {
        self.set.lanes / self.height()
    }

    pub(in crate::backend::cpu) fn panels(self, columns: usize) -> usize {
        columns.div_ceil(self.width())
    }

    /// The zeros at each end of a plane, which a diagonal that leaves the matrix reads.
    pub(super) fn margin(self) -> usize {
        if self.lanes == Lanes::Rows { self.set.lanes } else { 0 }
    }
}

pub(in crate::backend::cpu) struct Pattern {
    layout: Layout,
    dimension: usize,
    /// Where each group's segments end. A group's first segment is the main diagonal.
    group_ends: Vec<u32>,
    /// Where in a plane each segment's vector starts.
    sources: Vec<u32>,
    /// For each term, the slot among the segments' entries that each of its values goes to.
    slots: Vec<Vec<u32>>,
}

impl Pattern {
    pub(in crate::backend::cpu) fn count_segments(terms: &[Term], dimension: usize, height: usize) -> usize {
        let groups = dimension.div_ceil(height);
        if terms.iter().any(|term| term.matrix.is_dense()) {
            return groups * (dimension + height - 1);
        }
        let mut offsets = Vec::new();
        (0..groups).map(|group| off_diagonals(terms, group * height, height, &mut offsets).len() + 1).sum()
    }

    pub(in crate::backend::cpu) fn new(terms: &[Term], dimension: usize, layout: Layout) -> Result<Self> {
        let (height, width, margin) = (layout.height(), layout.width(), layout.margin());
        let slots = terms.iter().map(|term| vec![0; term.matrix.values().len()]).collect();
        let mut pattern = Self { layout, dimension, group_ends: Vec::new(), sources: Vec::new(), slots };
        let mut offsets = Vec::new();
        for top in (0..dimension).step_by(height) {
            let first = pattern.sources.len();
            let offsets = off_diagonals(terms, top, height, &mut offsets);
            for &offset in [0].iter().chain(offsets) {
                let source = (margin + top).wrapping_add_signed(offset) * width;
                // The kernels read without checking, on the strength of this.
                assert!(source + layout.set.lanes <= pattern.plane_len());
                pattern.sources.push(source as u32);
            }
            let largest_index = pattern.value_count().max(pattern.plane_len());
            ensure!(u32::try_from(largest_index).is_ok(), TooLarge, "a generator has more than 2³² entries");
            pattern.group_ends.push(pattern.sources.len() as u32);
            for (term, slots) in terms.iter().zip(&mut pattern.slots) {
                for row in top..dimension.min(top + height) {
                    for (column, at) in term.matrix.row(row) {
                        let found = offsets.binary_search(&(column as isize - row as isize));
                        let segment = found.map_or(first, |k| first + 1 + k);
                        slots[at] = (segment * height + row - top) as u32;
                    }
                }
            }
        }
        pattern.sources.shrink_to_fit();
        Ok(pattern)
    }

    pub(in crate::backend::cpu) fn bytes(&self) -> usize {
        let slots: usize = self.slots.iter().map(Vec::len).sum();
        (self.group_ends.capacity() + self.sources.len() + slots) * size_of::<u32>()
    }

    pub(super) fn layout(&self) -> Layout {
        self.layout
    }

    pub(super) fn dimension(&self) -> usize {
        self.dimension
    }

    pub(super) fn groups(&self) -> usize {
        self.group_ends.len()
    }

    /// The index of a group's first segment, or of the end for one past the last group.
    #[inline(always)]
    pub(super) fn group_start(&self, group: usize) -> usize {
        group.checked_sub(1).map_or(0, |previous| self.group_ends[previous] as usize)
    }

    #[inline(always)]
    pub(super) fn group_ends(&self) -> &[u32] {
        &self.group_ends
    }

    /// Each is at most [`plane_len`](Self::plane_len) less one vector.
    #[inline(always)]
    pub(super) fn sources(&self) -> &[u32] {
        &self.sources
    }

    pub(super) fn value_count(&self) -> usize {
        self.sources.len() * self.layout.height()
    }

    /// An odd number of cache lines, so that the planes of a series do not evict one another.
    #[inline(always)]
    pub(super) fn plane_len(&self) -> usize {
        let used = self.dimension.next_multiple_of(self.layout.height()) * self.layout.width();
        ((used + 2 * self.layout.margin()).div_ceil(8) | 1) * 8
    }

    /// Sets the planes of `values` to `factor` times the sum of the terms, which are the pattern's from `first` on.
    pub(super) fn assemble(&self, factor: Complex64, terms: &[Term], first: usize, values: &mut [f64]) {
        values.fill(0.0);
        let (re, im) = values.split_at_mut(self.value_count());
        for (term, slots) in terms.iter().zip(&self.slots[first..]) {
            let coefficient = factor * term.coefficient;
            for (&slot, value) in slots.iter().zip(term.matrix.values()) {
                let value = coefficient * value;
                re[slot as usize] += value.re;
                im[slot as usize] += value.im;
            }
        }
    }

    /// For each term, the sum of its entries times the `samples` in the same places.
    pub(super) fn contract(&self, terms: &[Term], samples: &[f64]) -> impl Iterator<Item = Complex64> {
        let (re, im) = samples.split_at(self.value_count());
        terms.iter().zip(&self.slots).map(move |(term, slots)| {
            let sample = |slot: u32| Complex64::new(re[slot as usize], im[slot as usize]);
            slots.iter().zip(term.matrix.values()).map(|(&slot, value)| value * sample(slot)).sum()
        })
    }
}

/// The sorted offsets of the diagonals, but for the main one, that cross `height` rows from `top`.
fn off_diagonals<'a>(terms: &[Term], top: usize, height: usize, offsets: &'a mut Vec<isize>) -> &'a [isize] {
    offsets.clear();
    for Term { matrix, .. } in terms {
        for row in top..matrix.rows().min(top + height) {
            offsets.extend(matrix.row(row).map(|(column, _)| column as isize - row as isize).filter(|&k| k != 0));
        }
    }
    offsets.sort_unstable();
    offsets.dedup();
    offsets
}

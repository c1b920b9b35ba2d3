//! A gate's generator, shifted and scaled for the series, and the series' operations on one thread's panels.

use num_complex::Complex64;
use rayon::prelude::*;

use super::discs;
use super::kernels::{Recurrence, SampledProduct, SparseProduct};
use super::nodes;
use super::pattern::Pattern;
use crate::backend::cpu::panels::{scale_reals, split_panels};
use crate::backend::expm::Quadrature;
use crate::backend::expm::chebyshev::{COSTATE, Direction, Panels, STATE, SeriesSettings, Substeps};
use crate::backend::gate::Gate;
use crate::operator::{NumericalRange, ONE};

/// A gate, written as a phase times a Chebyshev series in a matrix B.
pub(super) struct ChebyshevExpansion<'a> {
    pub(super) pattern: &'a Pattern,
    /// The entries of B, in the pattern's order.
    values: &'a [f64],
    /// The entries of B†. They are stored only in a backward pass through a gate that is not unitary, since for a
    /// unitary gate B† is -B.
    adjoint_values: Option<&'a [f64]>,
    pub(super) substeps: Substeps,
    /// The quadrature rule that undoes a substep, if one is to be used in place of the recurrences.
    pub(super) quadrature: Option<&'a Quadrature>,
    phase: Complex64,
    settings: SeriesSettings,
}

impl<'a> ChebyshevExpansion<'a> {
    /// Bounds the spectrum of the generator A, chooses the substeps, and fills in B = scale (A - centre).
    pub(super) fn new(
        gate: &Gate,
        pattern: &'a Pattern,
        is_backward: bool,
        settings: SeriesSettings,
        room: &'a mut [f64],
    ) -> Self {
        let terms = gate.factor.terms();
        let len = 2 * pattern.value_count();
        let needs_adjoint = !gate.is_unitary && is_backward;
        let matrices = &mut room[..if needs_adjoint { 2 * len } else { len }];
        let (values, adjoint_values) = matrices.split_at_mut(len);
        pattern.assemble(terms, 0, values);
        let (mut low, mut high) = discs::diameter(pattern, values);
        if needs_adjoint {
            let summands = terms.iter().map(|term| term.operator.summands().len()).sum();
            pattern.assemble(gate.factor.adjoint().terms(), summands, adjoint_values);
            let mirrored = discs::diameter(pattern, adjoint_values);
            low = low.min(-mirrored.1);
            high = high.max(-mirrored.0);
        }
        let (centre, radius) = discs::tightest(gate, (low, high));
        let substeps = if gate.is_unitary {
            settings.unitary(centre, radius)
        } else {
            // The disc is of the whole sum, so it is the smaller if the terms cancel.
            settings.fitted(gate.numerical_range().or(NumericalRange::disc(Complex64::new(0.0, centre), radius)))
        };

        let geometry = pattern.geometry();
        let height = geometry.layout.height();
        let Substeps { centre, scale, .. } = substeps;
        for (plane, shift) in matrices.chunks_mut(len / 2).zip([centre.re, centre.im, centre.re, -centre.im]) {
            for (group, &diagonal) in
                pattern.group_starts(0)[..geometry.groups].iter().enumerate().take_while(|_| shift != 0.0)
            {
                let rows = height.min(geometry.rows - group * height);
                plane[diagonal as usize * height..][..rows].iter_mut().for_each(|value| *value -= shift);
            }
        }
        matrices.iter_mut().for_each(|value| *value *= scale);
        let (values, adjoint_values) = matrices.split_at(len);
        let adjoint_values = needs_adjoint.then_some(adjoint_values);
        Self { pattern, values, adjoint_values, phase: substeps.phase(), substeps, quadrature: None, settings }
    }
}

/// One thread's panels, on which the series runs.
pub(super) struct CpuPanels<'a> {
    expansion: &'a ChebyshevExpansion<'a>,
    /// The number of threads that share the rows of each product.
    row_threads: usize,
    /// The panels, stored one after another. Each has `len` numbers.
    numbers: &'a mut [f64],
    len: usize,
    /// One sampled product for each of the `row_threads`, one after another. It is empty in a forward pass.
    samples: &'a mut [f64],
}

impl<'a> CpuPanels<'a> {
    pub(super) fn new(
        expansion: &'a ChebyshevExpansion<'a>,
        row_threads: usize,
        numbers: &'a mut [f64],
        samples: &'a mut [f64],
    ) -> Self {
        Self { expansion, row_threads, numbers, len: 2 * expansion.pattern.geometry().plane_len, samples }
    }

    /// Applies the gate to some columns, a panel at a time.
    pub(super) fn advance(&mut self, states: &mut [Complex64]) {
        let &ChebyshevExpansion { pattern, ref substeps, phase, .. } = self.expansion;
        let geometry = pattern.geometry();
        for columns in states.chunks_mut(geometry.columns_len()) {
            geometry.pack(columns, phase, self.panel(STATE));
            substeps.advance(self);
            geometry.unpack(self.panel(STATE), columns);
        }
    }

    /// Takes some columns back through the gate, and gives the sampled product that the derivatives are read from.
    pub(super) fn pull_back(&mut self, states: &mut [Complex64], costates: &mut [Complex64], undo: bool) -> &[f64] {
        let &ChebyshevExpansion { pattern, values, ref substeps, phase, settings, quadrature, .. } = self.expansion;
        let geometry = pattern.geometry();
        self.samples.fill(0.0);
        let panel_len = geometry.columns_len();
        for (state, costate) in states.chunks_mut(panel_len).zip(costates.chunks_mut(panel_len)) {
            geometry.pack(state, if undo { phase.conj() } else { ONE }, self.panel(STATE));
            geometry.pack(costate, phase.conj(), self.panel(COSTATE));
            let pulled_back = if let (true, Some(rule)) = (undo, quadrature) {
                (0..substeps.count).for_each(|_| self.undo_by_quadrature(rule));
                COSTATE
            } else {
                substeps.pull_back(self, settings, undo)
            };
            if undo {
                geometry.unpack(self.panel(STATE), state);
            }
            geometry.unpack(self.panel(pulled_back), costate);
        }
        let (total, others) = self.samples.split_at_mut(values.len());
        for other in others.chunks(values.len()) {
            total.iter_mut().zip(other).for_each(|(sum, sample)| *sum += sample);
        }
        total
    }

    fn panel(&mut self, panel: usize) -> &mut [f64] {
        &mut self.numbers[panel * self.len..][..self.len]
    }

    /// Borrows the panel `result` for writing, and the panels `known` for reading.
    #[inline(always)]
    fn split<const N: usize>(&mut self, result: usize, known: [usize; N]) -> (&mut [f64], [&[f64]; N]) {
        split_panels(self.numbers, self.len, result, known)
    }

    /// Undoes one substep on the state and the costate, and adds its derivative to the sampled product.
    fn undo_by_quadrature(&mut self, rule: &Quadrature) {
        let firsts = [COSTATE + 1, COSTATE + 1 + rule.nodes];
        self.undo_with_nodes(rule, COSTATE, firsts[0]);
        self.undo_with_nodes(rule, STATE, firsts[1]);
        self.add_sampled_product(firsts, rule.nodes);
    }

    /// Undoes one substep on a panel. It also leaves the panel's value at each quadrature node in the panels from
    /// `first` on.
    fn undo_with_nodes(&mut self, rule: &Quadrature, panel: usize, first: usize) {
        let len = self.len;
        let degree = self.expansion.substeps.degree();
        self.recur(Direction::Adjoint, first + 1, panel, [(0.0, panel); 2]);
        self.scale(first, 0.5, first + 1);
        for next in first + 1..first + degree {
            let older = if next == first + 1 { panel } else { next - 2 };
            self.recur(Direction::Adjoint, next, next - 1, [(1.0, older), (0.0, older)]);
        }
        let (before, polynomials) = self.numbers.split_at_mut(first * len);
        let arch = self.expansion.pattern.geometry().layout.set.arch;
        nodes::combine(rule, arch, &mut before[panel * len..][..len], &mut polynomials[..degree * len]);
    }
}

impl Panels for CpuPanels<'_> {
    #[inline]
    fn recur(&mut self, direction: Direction, result: usize, latest: usize, added: [(f64, usize); 2]) {
        let &ChebyshevExpansion { pattern, values, adjoint_values, .. } = self.expansion;
        let row_threads = self.row_threads;
        let (values, is_negated) = match (direction, adjoint_values) {
            (Direction::Forward, _) => (values, false),
            (Direction::Adjoint, None) => (values, true),
            (Direction::Adjoint, Some(values)) => (values, false),
        };
        let geometry = pattern.geometry();
        let (result, [latest, older, extra]) = self.split(result, [latest, added[0].1, added[1].1]);
        let recurrence = &Recurrence { is_negated, latest, added: [(added[0].0, older), (added[1].0, extra)] };
        let (re, im) = result.split_at_mut(geometry.plane_len);
        let (re, im) = (&mut re[geometry.margin..], &mut im[geometry.margin..]);
        let run = |thread, re: &mut [f64], im: &mut [f64]| {
            let share = geometry.share(thread, row_threads);
            geometry.layout.set.dispatch(SparseProduct { pattern, values, recurrence, share, result: [re, im] });
        };
        if row_threads == 1 {
            return run(0, re, im);
        }
        let len = geometry.share_len(row_threads);
        let shares = re.par_chunks_mut(len).zip(im.par_chunks_mut(len)).take(row_threads);
        shares.enumerate().for_each(|(thread, (re, im))| run(thread, re, im));
    }

    #[inline]
    fn scale(&mut self, result: usize, weight: f64, panel: usize) {
        let arch = self.expansion.pattern.geometry().layout.set.arch;
        let (result, [panel]) = self.split(result, [panel]);
        scale_reals(arch, result, weight, panel);
    }

    fn add_sampled_product(&mut self, firsts: [usize; 2], count: usize) {
        let pattern = self.expansion.pattern;
        let threads = self.row_threads;
        let geometry = pattern.geometry();
        let [left, right] = firsts.map(|first| &self.numbers[first * self.len..][..count * self.len]);
        let len = self.len * geometry.panels_sampled_at_once();
        let run = |(thread, samples): (usize, &mut [f64])| {
            for (left, right) in left.chunks(len).zip(right.chunks(len)) {
                let share = geometry.share(thread, threads);
                geometry.layout.set.dispatch(SampledProduct { pattern, left, right, share, samples });
            }
        };
        if threads == 1 {
            return run((0, self.samples));
        }
        self.samples.par_chunks_mut(self.expansion.values.len()).enumerate().for_each(run);
    }
}

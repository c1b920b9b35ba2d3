//! The series and its derivative on one panel at a time.
//!
//! With U = Σ cₖ Tₖ(Z/2), Clenshaw's recurrence βₖ = cₖ* λ + Z† βₖ₊₁ - βₖ₊₂ gives U†λ, and
//! ⟨λ, dU ψ⟩ = Σₖ ⟨βₖ₊₁, dZ Tₖψ⟩ with the first term halved. So one outer product, sampled where Z
//! has entries, gives the derivative along every term of the generator.

use num_complex::Complex64;
use rayon::prelude::*;

use super::kernels::{Product, Recurrence, Sample};
use super::pattern::{Lanes, Pattern};
use crate::backend::cpu::buffer::Buffer;
use crate::error::Result;
use crate::matrix::ZERO;

/// A gate as `parts` equal factors, each a series in the matrix Z.
pub(super) struct Expansion<'a> {
    pub(super) pattern: &'a Pattern,
    pub(super) values: &'a [f64],
    /// Those of Z†, in a backward pass through a gate that is not unitary.
    pub(super) adjoint_values: Option<&'a [f64]>,
    pub(super) coefficients: &'a [Complex64],
    pub(super) parts: usize,
    pub(super) row_threads: usize,
}

/// One thread's scratch memory.
#[derive(Default)]
pub(super) struct Worker {
    panels: Buffer<f64>,
    /// The shape that `panels` was last used with. Its margins are zero only for that one.
    geometry: Option<(Lanes, usize, usize)>,
    samples: Buffer<f64>,
}

#[derive(Clone, Copy)]
enum Direction {
    Forward,
    Adjoint,
}

impl Worker {
    pub(super) fn bytes(&self) -> usize {
        self.panels.bytes() + self.samples.bytes()
    }

    /// Adds the samples up in the first worker, always in the same order.
    pub(super) fn total_samples(workers: &mut [Self]) -> &[f64] {
        let (first, others) = workers.split_first_mut().expect("at least one worker");
        for other in others {
            first.samples.iter_mut().zip(other.samples.iter()).for_each(|(sum, sample)| *sum += sample);
        }
        &first.samples
    }

    fn reserve(&mut self, pattern: &Pattern, panels: usize) -> Result<usize> {
        let (layout, len) = (pattern.layout(), 2 * pattern.plane_len());
        let geometry = Some((layout.lanes, layout.set.lanes, pattern.dimension()));
        if std::mem::replace(&mut self.geometry, geometry) != geometry {
            self.panels.fill(0.0);
        }
        self.panels.resize(self.panels.len().max(panels * len))?;
        Ok(len)
    }

    pub(super) fn advance(&mut self, expansion: &Expansion<'_>, states: &mut [Complex64]) -> Result<()> {
        let len = self.reserve(expansion.pattern, 4)?;
        let (state, ring) = self.panels[..4 * len].split_at_mut(len);
        for columns in states.chunks_mut(expansion.columns_len()) {
            expansion.pack(columns, state);
            for _ in 0..expansion.parts {
                expansion.apply(Direction::Forward, state, ring);
            }
            expansion.unpack(state, columns);
        }
        Ok(())
    }

    pub(super) fn pull_back(
        &mut self,
        expansion: &Expansion<'_>,
        states: &mut [Complex64],
        costates: &mut [Complex64],
        undo: bool,
    ) -> Result<()> {
        let terms = expansion.coefficients.len();
        let is_unitary = expansion.adjoint_values.is_none();
        let depth = if is_unitary { 1 } else { 1 + expansion.parts.ilog2() as usize };
        let len = self.reserve(expansion.pattern, depth + 1 + 2 * terms)?;
        self.samples.resize(expansion.values.len())?;
        self.samples.fill(0.0);
        let (stack, rest) = self.panels.split_at_mut(depth * len);
        let (costate, rest) = rest.split_at_mut(len);
        let mut pass =
            Backward { expansion, costate, history: &mut rest[..2 * terms * len], samples: &mut self.samples };

        let chunk = expansion.columns_len();
        for (state_columns, costate_columns) in states.chunks_mut(chunk).zip(costates.chunks_mut(chunk)) {
            expansion.pack(state_columns, &mut stack[..len]);
            expansion.pack(costate_columns, pass.costate);
            if is_unitary {
                pass.by_undoing(stack, undo);
            } else {
                pass.by_halving(stack, expansion.parts);
            }
            if undo {
                expansion.unpack(stack, state_columns);
            }
            expansion.unpack(pass.costate, costate_columns);
        }
        Ok(())
    }
}

/// Pulls one panel of the costate back through a gate's parts.
struct Backward<'a> {
    expansion: &'a Expansion<'a>,
    costate: &'a mut [f64],
    /// Room for every βₖ and every Tₖψ.
    history: &'a mut [f64],
    samples: &'a mut [f64],
}

impl Backward<'_> {
    fn move_state(&mut self, direction: Direction, state: &mut [f64], parts: usize) {
        (0..parts).for_each(|_| self.expansion.apply(direction, state, &mut self.history[..3 * state.len()]));
    }

    fn through_part(&mut self, state_before: &[f64]) {
        let len = state_before.len();
        let (betas, polynomials) = self.history.split_at_mut(self.history.len() / 2);
        let polynomials = &mut polynomials[len..];
        self.expansion.apply(Direction::Adjoint, self.costate, betas);
        self.expansion.polynomials(state_before, polynomials);
        self.expansion.sample(&betas[len..], polynomials, self.samples);
    }

    fn by_undoing(&mut self, state: &mut [f64], is_after: bool) {
        let parts = self.expansion.parts;
        if is_after {
            self.move_state(Direction::Adjoint, state, 1);
        } else {
            self.move_state(Direction::Forward, state, parts - 1);
        }
        for part in (0..parts).rev() {
            self.through_part(state);
            self.move_state(Direction::Adjoint, state, part.min(1));
        }
    }

    /// From the state in the first panel of `stack`, recomputing later ones in the others.
    fn by_halving(&mut self, stack: &mut [f64], mut parts: usize) {
        let (state, later) = stack.split_at_mut(self.costate.len());
        while parts > 1 {
            let first_half = parts.div_ceil(2);
            later[..state.len()].copy_from_slice(state);
            self.move_state(Direction::Forward, &mut later[..state.len()], first_half);
            self.by_halving(later, parts - first_half);
            parts = first_half;
        }
        self.through_part(state);
    }
}

impl Expansion<'_> {
    /// The numbers in the columns that make one panel.
    fn columns_len(&self) -> usize {
        self.pattern.layout().width() * self.pattern.dimension()
    }

    fn pack(&self, columns: &[Complex64], panel: &mut [f64]) {
        let (layout, width) = (self.pattern.layout(), self.pattern.layout().width());
        if columns.len() < self.columns_len() {
            panel.fill(0.0);
        }
        let (re, im) = panel.split_at_mut(panel.len() / 2);
        // An earlier state that overflowed may have left NaN past the last row.
        let end = layout.margin() + self.columns_len();
        re[end..].fill(0.0);
        im[end..].fill(0.0);
        for (lane, column) in columns.chunks(self.pattern.dimension()).enumerate() {
            for (row, value) in column.iter().enumerate() {
                let at = layout.margin() + row * width + lane;
                (re[at], im[at]) = (value.re, value.im);
            }
        }
    }

    fn unpack(&self, panel: &[f64], columns: &mut [Complex64]) {
        let (layout, width) = (self.pattern.layout(), self.pattern.layout().width());
        let (re, im) = panel.split_at(panel.len() / 2);
        for (lane, column) in columns.chunks_mut(self.pattern.dimension()).enumerate() {
            for (row, value) in column.iter_mut().enumerate() {
                let at = layout.margin() + row * width + lane;
                *value = Complex64::new(re[at], im[at]);
            }
        }
    }

    /// Multiplies a panel by one part. βₖ is left in panel k of `ring`, modulo its length.
    fn apply(&self, direction: Direction, panel: &mut [f64], ring: &mut [f64]) {
        let len = panel.len();
        let (size, degree) = (ring.len() / len, self.coefficients.len() - 1);
        let coefficient = |k: usize| match direction {
            Direction::Forward => self.coefficients[k],
            Direction::Adjoint => self.coefficients[k].conj(),
        };
        let span = |position: usize| position * len..(position + 1) * len;

        let mut latest = degree % size;
        scale(coefficient(degree), panel, &mut ring[span(latest)]);
        let mut older = None;
        for k in (0..degree).rev() {
            let next = latest.checked_sub(1).unwrap_or(size - 1);
            let (before, rest) = ring.split_at_mut(next * len);
            let (result, after) = rest.split_at_mut(len);
            let other = |at: usize| if at < next { &before[span(at)] } else { &after[span(at - next - 1)] };
            let recurrence = Recurrence {
                gain: if k == 0 { 0.5 } else { 1.0 },
                latest: other(latest),
                older_weight: if older.is_some() { -1.0 } else { 0.0 },
                older: other(older.unwrap_or(latest)),
                extra_weight: coefficient(k),
                extra: panel,
            };
            self.evaluate(direction, &recurrence, result);
            (older, latest) = (Some(latest), next);
        }
        panel.copy_from_slice(&ring[..len]);
    }

    /// Fills `panels` with ψ/2, T₁ψ, T₂ψ and so on.
    fn polynomials(&self, state: &[f64], panels: &mut [f64]) {
        let len = state.len();
        scale(Complex64::from(0.5), state, &mut panels[..len]);
        for k in 1..self.coefficients.len() - 1 {
            let (known, rest) = panels.split_at_mut(k * len);
            let latest = &known[(k - 1) * len..];
            let (older_weight, older) = match k {
                1 => (0.0, latest),
                2 => (-1.0, state),
                _ => (-1.0, &known[(k - 2) * len..][..len]),
            };
            let recurrence = Recurrence { gain: 1.0, latest, older_weight, older, extra_weight: ZERO, extra: older };
            self.evaluate(Direction::Forward, &recurrence, &mut rest[..len]);
        }
    }

    fn evaluate(&self, direction: Direction, recurrence: &Recurrence<'_>, result: &mut [f64]) {
        let Self { pattern, row_threads, .. } = *self;
        let values = match (direction, self.adjoint_values) {
            (Direction::Adjoint, Some(values)) => values,
            _ => self.values,
        };
        let layout = pattern.layout();
        let rows = layout.margin()..layout.margin() + pattern.groups() * layout.set.lanes;
        let (re, im) = result.split_at_mut(result.len() / 2);
        let (re, im) = (&mut re[rows.clone()], &mut im[rows]);
        let run = |first_group, re: &mut [f64], im: &mut [f64]| {
            layout.set.arch.dispatch(Product { pattern, values, recurrence, first_group, result: [re, im] });
        };
        if row_threads == 1 {
            return run(0, re, im);
        }
        let groups = pattern.groups().div_ceil(row_threads);
        let shares = re.par_chunks_mut(groups * layout.set.lanes).zip(im.par_chunks_mut(groups * layout.set.lanes));
        shares.enumerate().for_each(|(thread, (re, im))| run(thread * groups, re, im));
    }

    fn sample(&self, left: &[f64], right: &[f64], samples: &mut [f64]) {
        let (re, im) = samples.split_at_mut(samples.len() / 2);
        self.sample_groups(left, right, 0..self.pattern.groups(), [re, im], self.row_threads);
    }

    fn sample_groups(
        &self,
        left: &[f64],
        right: &[f64],
        groups: std::ops::Range<usize>,
        samples: [&mut [f64]; 2],
        threads: usize,
    ) {
        let (pattern, layout) = (self.pattern, self.pattern.layout());
        if threads == 1 {
            return layout.set.arch.dispatch(Sample { pattern, left, right, groups, samples });
        }
        let half = threads / 2;
        let middle = groups.start + groups.len() * half / threads;
        let cut = (pattern.group_start(middle) - pattern.group_start(groups.start)) * layout.height();
        let [re, im] = samples.map(|plane| plane.split_at_mut(cut));
        rayon::join(
            || self.sample_groups(left, right, groups.start..middle, [re.0, im.0], half),
            || self.sample_groups(left, right, middle..groups.end, [re.1, im.1], threads - half),
        );
    }
}

fn scale(factor: Complex64, panel: &[f64], result: &mut [f64]) {
    let (re, im) = panel.split_at(panel.len() / 2);
    let (result_re, result_im) = result.split_at_mut(re.len());
    for ((result_re, result_im), (re, im)) in result_re.iter_mut().zip(result_im).zip(re.iter().zip(im)) {
        *result_re = factor.re * re - factor.im * im;
        *result_im = factor.re * im + factor.im * re;
    }
}

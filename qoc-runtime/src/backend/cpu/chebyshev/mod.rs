//! The matrix-free path: the exponential's action as a Chebyshev series, with no matrix formed.

mod bessel;
mod kernels;
mod panel;
mod pattern;

use num_complex::Complex64;
use pulp::Arch;
use rayon::prelude::*;

use super::buffer::Buffer;
use super::registers::Registers;
use crate::backend::{Gate, Pass, Term};
use crate::error::Result;
use bessel::{MAX_COMPLEX_RADIUS, MAX_RADIUS, Series};
use panel::{Expansion, Worker};
pub(super) use pattern::{Lanes, Layout, Pattern};

/// About how many products a forward and a backward pass take, for a spectrum of this half width.
pub(super) fn products(radius: f64, is_unitary: bool) -> f64 {
    let (parts, series) = split(radius, is_unitary);
    let passes = if is_unitary { 5.0 } else { 4.0 + 0.5 * (parts as f64).log2() };
    passes * parts as f64 * series.coefficients(is_unitary).len() as f64
}

/// Cuts a step into equal parts that one series covers.
fn split(radius: f64, is_unitary: bool) -> (usize, &'static Series) {
    let parts = (radius / if is_unitary { MAX_RADIUS } else { MAX_COMPLEX_RADIUS }).ceil().max(1.0);
    (parts as usize, Series::covering(radius / parts))
}

/// The terms that a gate's pattern must have room for: with their adjoints, unless the sum is skew.
pub(super) fn pattern_terms(gate: &Gate) -> Vec<Term> {
    let terms = gate.factor.terms();
    terms.iter().cloned().chain(terms.iter().filter(|_| !gate.is_unitary).map(Term::adjoint)).collect()
}

#[derive(Default)]
pub(super) struct Chebyshev {
    /// Z, and then Z† if that differs and is needed.
    values: Buffer<f64>,
    coefficients: Vec<Complex64>,
    workers: Vec<Worker>,
}

impl Chebyshev {
    pub(super) fn bytes(&self) -> usize {
        self.values.bytes() + self.workers.iter().map(Worker::bytes).sum::<usize>()
    }

    pub(super) fn run(
        &mut self,
        gate: &Gate,
        pass: Pass,
        pattern: &Pattern,
        registers: &mut Registers,
        outputs: &mut [Complex64],
        threads: usize,
    ) -> Result<()> {
        let terms = gate.factor.terms();
        let (parts, radius) = self.expand(gate, pass, pattern)?;
        let (values, adjoint_values) = self.values.split_at(2 * pattern.value_count());
        let adjoint_values = Some(adjoint_values).filter(|values| !values.is_empty());
        if self.workers.len() < threads {
            self.workers.resize_with(threads, Worker::default);
        }
        let panel_len = pattern.layout().width() * gate.dimension;
        for state in gate.states.iter() {
            let (state, costate) = registers.pair(state);
            // Threads take whole panels, or else share the rows of the only one.
            let panels = state.len().div_ceil(panel_len);
            let panels_each = panels.div_ceil(threads);
            let (share, workers) = (panels_each * panel_len, &mut self.workers[..panels.div_ceil(panels_each)]);
            let row_threads = if panels == 1 { threads } else { 1 };
            let expansion =
                Expansion { pattern, values, adjoint_values, coefficients: &self.coefficients, parts, row_threads };
            match (pass, &mut *workers) {
                (Pass::Forward, [only]) => only.advance(&expansion, state)?,
                (Pass::Forward, many) => (many, state.par_chunks_mut(share))
                    .into_par_iter()
                    .try_for_each(|(worker, state)| worker.advance(&expansion, state))?,
                (Pass::Backward { undo, .. }, [only]) => only.pull_back(&expansion, state, costate, undo)?,
                (Pass::Backward { undo, .. }, many) => {
                    (many, state.par_chunks_mut(share), costate.par_chunks_mut(share))
                        .into_par_iter()
                        .try_for_each(|(worker, state, costate)| worker.pull_back(&expansion, state, costate, undo))?
                }
            }
            if let Pass::Backward { output, .. } = pass {
                // The series is in Z = 2 (i A - centre) / radius.
                let dz_da = Complex64::new(0.0, 2.0 / radius);
                let slopes = pattern.contract(terms, Worker::total_samples(workers));
                outputs[output..].iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += (dz_da * slope).conj());
            }
        }
        Ok(())
    }

    /// Fills in Z, whose norm is at most 2, and one part's series. Gives the parts and the radius.
    fn expand(&mut self, gate: &Gate, pass: Pass, pattern: &Pattern) -> Result<(usize, f64)> {
        let (terms, len) = (gate.factor.terms(), 2 * pattern.value_count());
        let needs_adjoint = !gate.is_unitary && matches!(pass, Pass::Backward { .. });
        self.values.resize(if needs_adjoint { 2 * len } else { len })?;
        let values = &mut *self.values;
        pattern.assemble(Complex64::I, terms, 0, &mut values[..len]);
        if needs_adjoint {
            pattern.assemble(-Complex64::I, gate.factor.adjoint().terms(), terms.len(), &mut values[len..]);
        }
        let (layout, height) = (pattern.layout(), pattern.layout().height());
        let arch = if height == 1 { Arch::Scalar } else { layout.set.arch };
        let discs = values.chunks(len).map(|values| arch.dispatch(kernels::Discs { pattern, values }));
        let (low, high) = discs.fold((f64::INFINITY, f64::NEG_INFINITY), |a, b| (a.0.min(b.0), a.1.max(b.1)));
        let centre = 0.5 * (low + high);
        let (parts, series) = split(0.5 * (high - low) + 2.0 * f64::EPSILON * centre.abs(), gate.is_unitary);
        let radius = parts as f64 * series.radius;

        for values in values.chunks_mut(len) {
            for group in 0..pattern.groups() {
                let rows = height.min(pattern.dimension() - group * height);
                values[pattern.group_start(group) * height..][..rows].iter_mut().for_each(|value| *value -= centre);
            }
        }
        let scale = 2.0 / radius;
        values.iter_mut().for_each(|value| *value *= scale);

        let mut phase = Complex64::cis(-centre / parts as f64);
        self.coefficients.clear();
        self.coefficients.extend(series.coefficients(gate.is_unitary).iter().map(|bessel| {
            let coefficient = bessel * phase;
            phase = Complex64::new(phase.im, -phase.re);
            coefficient
        }));
        Ok((parts, radius))
    }
}

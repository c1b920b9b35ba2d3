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
use bessel::{MAX_RADIUS, Series};
use panel::{Expansion, Worker};
pub(super) use pattern::{Lanes, Layout, Pattern};

/// About how many products a spectrum of this half width takes.
pub(super) fn products(radius: f64) -> f64 {
    let (parts, series) = split(radius);
    parts as f64 * series.coefficients().len() as f64
}

/// Cuts a step into equal parts that one series covers.
fn split(radius: f64) -> (usize, &'static Series) {
    let parts = (radius / MAX_RADIUS).ceil().max(1.0);
    (parts as usize, Series::covering(radius / parts))
}

#[derive(Default)]
pub(super) struct Chebyshev {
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
        let (parts, radius) = self.expand(terms, pattern)?;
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
                Expansion { pattern, values: &self.values, coefficients: &self.coefficients, parts, row_threads };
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

    /// Fills in Z, whose spectrum lies in -2..2, and one part's series. Gives the parts and the radius.
    fn expand(&mut self, terms: &[Term], pattern: &Pattern) -> Result<(usize, f64)> {
        self.values.resize(2 * pattern.value_count())?;
        let values = &mut *self.values;
        pattern.assemble(terms, values);
        let (layout, height) = (pattern.layout(), pattern.layout().height());
        let arch = if height == 1 { Arch::Scalar } else { layout.set.arch };
        let (low, high) = arch.dispatch(kernels::Discs { pattern, values });
        let centre = 0.5 * (low + high);
        let (parts, series) = split(0.5 * (high - low) + 2.0 * f64::EPSILON * centre.abs());
        let radius = parts as f64 * series.radius;

        for group in 0..pattern.groups() {
            let rows = height.min(pattern.dimension() - group * height);
            values[pattern.group_start(group) * height..][..rows].iter_mut().for_each(|value| *value -= centre);
        }
        let scale = 2.0 / radius;
        values.iter_mut().for_each(|value| *value *= scale);

        let mut phase = Complex64::cis(-centre / parts as f64);
        self.coefficients.clear();
        self.coefficients.extend(series.coefficients().iter().map(|bessel| {
            let coefficient = bessel * phase;
            phase = Complex64::new(phase.im, -phase.re);
            coefficient
        }));
        Ok((parts, radius))
    }
}

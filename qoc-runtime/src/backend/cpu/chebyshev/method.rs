//! The Chebyshev series as a method: its settings, its time and workspace, and how it shares the columns among threads.

use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex64;
use rayon::prelude::*;
use smallvec::{SmallVec, smallvec};

use super::expansion::{ChebyshevExpansion, CpuPanels};
use super::layout::LaneContents;
use super::structure::{SparseStructure, pattern_terms};
use super::tiling::Tiling;
use crate::backend::algorithm::Algorithm;
use crate::backend::cpu::application::{CpuApplication, CpuPlatform};
use crate::backend::cpu::workspace::Workspace;
use crate::backend::expm::Quadrature;
use crate::backend::expm::chebyshev::{MIN_WINDOW, SeriesSettings, Substeps};
use crate::backend::gate::Gate;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::Side;
use crate::error::Result;
use crate::operator::ZERO;

/// The nanoseconds of work in one gate, or in one product of its series, that are worth sharing among threads.
const GATE_WORTH_SHARING: f64 = 100e3;
const PRODUCT_WORTH_SHARING: f64 = 60e3;

/// The most numbers that a thread keeps of a series. Past 16 MiB, reading them back is little faster than recomputing.
const MAX_WINDOW_NUMBERS: f64 = (1 << 20) as f64;

/// The columns are handed out in this many chunks for each thread, so that a slow thread delays the others little.
const CHUNKS_PER_THREAD: usize = 8;

pub(crate) struct ChebyshevMethod {
    structure: Arc<SparseStructure>,
    settings: SeriesSettings,
    /// The threads that each take columns of their own, and the panels that each of those needs.
    workers: usize,
    panels_per_worker: usize,
    /// It is 2 if the generator's adjoint is stored too, and otherwise 1.
    matrices: usize,
    needs_gradient: bool,
    time: ExpectedTime,
}

/// One thread's part of the workspace.
struct ChebyshevWorker<'a> {
    panels: &'a mut [f64],
    /// Room for the sampled product, once for each thread that shares this one's rows.
    samples: &'a mut [f64],
}

/// The quadrature rule to undo a substep with, if there is one that is faster than the recurrences and fits the window.
#[inline]
fn quadrature(substeps: &Substeps, window: usize, row_len: f64) -> Option<&'static Quadrature> {
    let rule = substeps.quadrature()?;
    let degree = substeps.degree();
    (rule.nodes <= degree && degree + rule.nodes <= 2 * window && (rule.nodes as f64) < 1.2 * row_len).then_some(rule)
}

/// About how many products a forward and a backward pass take together.
fn product_count(substeps: &Substeps, settings: SeriesSettings, row_len: f64) -> f64 {
    let Some(&Quadrature { nodes, .. }) = quadrature(substeps, settings.window, row_len) else {
        return substeps.products(settings);
    };
    substeps.count as f64 * ((3.0 + (nodes + 1) as f64 / (row_len + 1.0)) * substeps.degree() as f64 + nodes as f64)
}

impl GateMethod<CpuPlatform> for ChebyshevMethod {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        if !request.allows(Algorithm::Chebyshev) {
            return Ok(Vec::new());
        }
        let MethodRequest { gate, columns, threads, .. } = *request;
        let structure = request.analysis(|| SparseStructure::new(gate, columns))?;
        let widest = (MAX_WINDOW_NUMBERS / (2.0 * structure.statistics.panel)) as usize;
        let settings = [(widest, threads), (MIN_WINDOW, threads), (MIN_WINDOW, 1)];
        Ok(settings.map(|(window, threads)| Self::new(request, structure.clone(), window, threads)).into())
    }

    fn time(&self) -> ExpectedTime {
        self.time
    }

    fn workspace(&self) -> WorkspaceSize {
        let numbers = self.workspace_lens().into_iter().fold(0, usize::saturating_add) / 2;
        WorkspaceSize { table_bytes: self.structure.bytes(), ..WorkspaceSize::of_numbers(numbers) }
    }

    fn prepare(&mut self, gate: &Gate) -> Result<()> {
        self.structure.build(|| Ok(Tiling::new(&pattern_terms(gate)?, gate.dimension)))
    }

    fn forward(&self, application: CpuApplication<'_>) -> Result<()> {
        let threads = self.threads(&application);
        let CpuApplication { gate, states, workspace, .. } = application;
        let [panels, _, values] = self.split_workspace(workspace);
        let expansion = self.expand(gate, false, values);
        for state in gate.states.iter() {
            let state = states.get(Side::State, state);
            let (chunk_len, row_threads) = self.chunk_len(state.len(), threads);
            let workers = self.workers(panels, &mut [], threads.min(state.len().div_ceil(chunk_len)), 0);
            share(workers, state.chunks_mut(chunk_len), |worker, columns| {
                CpuPanels::new(&expansion, row_threads, worker.panels, worker.samples).advance(columns);
            });
        }
        Ok(())
    }

    fn backward(&self, application: CpuApplication<'_>, undo: bool) -> Result<()> {
        let threads = self.threads(&application);
        let first_output = application.first_output();
        let CpuApplication { gate, states, workspace, outputs, .. } = application;
        let [panels, samples, values] = self.split_workspace(workspace);
        let expansion = self.expand(gate, true, values);
        let terms = gate.factor.terms();
        for state in gate.states.iter() {
            let (state, costate) = states.pair(state);
            let (chunk_len, row_threads) = self.chunk_len(state.len(), threads);
            let chunk_count = state.len().div_ceil(chunk_len);
            let workers = self.workers(panels, samples, threads.min(chunk_count), row_threads);
            let mut derivatives: SmallVec<[Complex64; 32]> = smallvec![ZERO; chunk_count * terms.len()];
            let chunks = state.chunks_mut(chunk_len).zip(costate.chunks_mut(chunk_len));
            share(
                workers,
                chunks.zip(derivatives.chunks_mut(terms.len())),
                |worker, ((state, costate), derivatives)| {
                    let mut panels = CpuPanels::new(&expansion, row_threads, worker.panels, worker.samples);
                    let found = expansion.pattern.contract(terms, panels.pull_back(state, costate, undo));
                    derivatives.iter_mut().zip(found).for_each(|(derivative, found)| *derivative = found);
                },
            );
            // The chunks are added up in order, so that the result does not depend on which thread took which.
            let scale = expansion.substeps.scale;
            for derivatives in derivatives.chunks(terms.len()) {
                outputs[first_output..]
                    .iter_mut()
                    .zip(derivatives)
                    .for_each(|(sum, derivative)| *sum += scale * derivative.conj());
            }
        }
        Ok(())
    }
}

impl ChebyshevMethod {
    fn new(
        request: &MethodRequest<'_>,
        structure: Arc<SparseStructure>,
        max_window: usize,
        max_threads: usize,
    ) -> Self {
        let MethodRequest { gate, needs_gradient, .. } = *request;
        let statistics = &structure.statistics;
        let (settings, substeps) = SeriesSettings::new(request, max_window);
        // With a column in each lane, the numbers go into the panels and out again one by one. At a tiny norm the series
        // is so short that this counts.
        let is_transposed = structure.layout.lanes != LaneContents::Rows;
        let copying = if is_transposed { 15.0 * gate.dimension as f64 * request.columns as f64 } else { 0.0 };
        let parallel = product_count(&substeps, settings, statistics.row_len) * structure.product_time + copying;
        // Threads take whole panels, or else share the rows of the only one.
        let panels = structure.layout.panels(request.columns);
        let threads = match panels {
            1 if structure.product_time > PRODUCT_WORTH_SHARING => max_threads,
            2.. if parallel > GATE_WORTH_SHARING => max_threads.min(panels),
            _ => 1,
        };
        // This is the time to assemble the generator, and to contract the sampled product with each term.
        let serial = 4.0 * statistics.slots + 5.0 * statistics.values + 900.0;
        Self {
            settings,
            workers: threads.min(panels.max(1)),
            panels_per_worker: settings.panels::<CpuPanels<'_>>(needs_gradient),
            matrices: if needs_gradient && !gate.is_unitary { 2 } else { 1 },
            needs_gradient,
            time: ExpectedTime { serial, parallel, threads, is_fork_join: true },
            structure,
        }
    }

    /// The `f64`s of the workers' panels, of the threads' sampled products, and of the generator's entries.
    fn workspace_lens(&self) -> [usize; 3] {
        let panel_len = 2 * self.structure.statistics.panel as usize;
        let matrix_len = self.structure.value_count().saturating_mul(2);
        [
            panel_len.saturating_mul(self.workers * self.panels_per_worker),
            matrix_len.saturating_mul(if self.needs_gradient { self.time.threads } else { 0 }),
            matrix_len.saturating_mul(self.matrices),
        ]
    }

    /// Cuts the workspace into the three slices of `workspace_lens`. The kernels read the panels' margins, which must
    /// be zero.
    fn split_workspace<'a>(&self, workspace: &'a mut Workspace) -> [&'a mut [f64]; 3] {
        let lens = self.workspace_lens();
        let mut rest = workspace.keeping(self.structure.pattern().geometry().fingerprint(), lens[0]);
        lens.map(|len| rest.split_off_mut(..len).expect("the workspace is as large as was declared"))
    }

    fn workers<'a>(
        &self,
        panels: &'a mut [f64],
        mut samples: &'a mut [f64],
        count: usize,
        samples_each: usize,
    ) -> SmallVec<[ChebyshevWorker<'a>; 4]> {
        let samples_len = samples_each * 2 * self.structure.value_count();
        let worker =
            |panels| ChebyshevWorker { panels, samples: samples.split_off_mut(..samples_len).expect("there is room") };
        panels.chunks_mut(panels.len() / self.workers).take(count).map(worker).collect()
    }

    fn threads(&self, application: &CpuApplication<'_>) -> usize {
        if application.pool.is_some() { self.time.threads } else { 1 }
    }

    /// Gives how many of a state's numbers a worker takes at a time, and how many threads share each worker's rows.
    fn chunk_len(&self, state_len: usize, threads: usize) -> (usize, usize) {
        let panel_len = self.structure.pattern().geometry().columns_len();
        if threads == 1 || state_len <= panel_len {
            return (state_len.max(1), threads);
        }
        (state_len.div_ceil(panel_len * threads * CHUNKS_PER_THREAD) * panel_len, 1)
    }

    fn expand<'a>(&'a self, gate: &Gate, is_backward: bool, values: &'a mut [f64]) -> ChebyshevExpansion<'a> {
        let mut expansion = ChebyshevExpansion::new(gate, self.structure.pattern(), is_backward, self.settings, values);
        expansion.quadrature = quadrature(&expansion.substeps, self.settings.window, self.structure.statistics.row_len);
        expansion
    }
}

/// Has each worker take the next chunk whenever it is free.
fn share<T>(
    mut workers: SmallVec<[ChebyshevWorker<'_>; 4]>,
    chunks: impl Iterator<Item = T> + Send,
    work: impl Fn(&mut ChebyshevWorker<'_>, T) + Sync,
) {
    if let [only] = &mut workers[..] {
        return chunks.for_each(|chunk| work(only, chunk));
    }
    let chunks = Mutex::new(chunks);
    let next = || chunks.lock().unwrap_or_else(PoisonError::into_inner).next();
    workers
        .par_iter_mut()
        .with_max_len(1)
        .for_each(|worker| std::iter::from_fn(next).for_each(|chunk| work(worker, chunk)));
}

/// The method in every layout, with several windows, with and without quadrature, and with tiles of so many rows.
#[cfg(test)]
pub(crate) fn every_configuration(request: &MethodRequest<'_>, tile_rows: usize) -> Vec<(String, ChebyshevMethod)> {
    let terms = pattern_terms(request.gate).unwrap();
    let summands = terms.iter().flat_map(|term| term.operator.summands()).cloned().collect::<Vec<_>>();
    let tiling = || Tiling::with_rows(summands.clone(), request.gate.dimension, tile_rows);
    let mut methods = Vec::new();
    for layout in super::layout::PanelLayout::available() {
        for (window, row_len) in [(3, 0.0), (7, 99.0), (64, 0.0), (64, 99.0)] {
            let mut structure = SparseStructure::with_layout(&tiling(), layout, request.columns);
            structure.build(|| Ok(tiling())).unwrap();
            structure.statistics.row_len = row_len;
            structure.product_time = 1e9;
            let across = if layout.lanes == super::layout::LaneContents::Rows { "rows" } else { "columns" };
            let name = format!("{} lanes across {across}, window {window}, rows of {row_len}", layout.set.lanes);
            methods.push((name, ChebyshevMethod::new(request, Arc::new(structure), window, request.threads)));
        }
    }
    methods
}

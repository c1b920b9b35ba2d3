//! Products with the density matrix as a method: its time and workspace, and how it shares the work among threads.

use std::sync::Arc;

use num_complex::Complex64;

use super::layout::Layout;
use super::panels::{DensityExpansion, DensityPanels, ThreadRoom, columns_each, for_each_in_parallel};
use super::products::{DensityProducts, STENCIL_COST};
use super::stencil::Stencil;
use crate::allocation::try_zeros;
use crate::backend::algorithm::Algorithm;
use crate::backend::cpu::application::{CpuApplication, CpuPlatform};
use crate::backend::cpu::buffer::LINE;
use crate::backend::cpu::cost_model::multiply_add_time;
use crate::backend::cpu::simd::InstructionSet;
use crate::backend::expm::chebyshev::{MIN_WINDOW, SeriesSettings};
use crate::backend::gate::Gate;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::Side;
use crate::error::Result;
use crate::operator::{ONE, ProductForm, ZERO};

/// A smaller density matrix is quicker to multiply as one column.
const MIN_SIDE: usize = 6;

/// The nanoseconds of work in one gate, or in one product of its series, that are worth sharing among threads.
const GATE_WORTH_SHARING: f64 = 100e3;
const PRODUCT_WORTH_SHARING: f64 = 12e3;

/// The most bytes that the terms of a series are kept in, and a window for when memory is short.
const MAX_WINDOW_BYTES: usize = 256 << 20;
const NARROW_WINDOW: usize = 12;

/// What is worked out once about a list of operators.
struct DensityStructure {
    /// The generator's products, and for a gradient its adjoint's too.
    products: Vec<DensityProducts>,
    /// The entries of a stencil, if no coefficient is zero.
    stencil_len: usize,
}

pub(crate) struct DensityMatrixMethod {
    structure: Arc<DensityStructure>,
    set: InstructionSet,
    settings: SeriesSettings,
    /// The threads that each take density matrices of their own, and the threads that share each of those.
    workers: usize,
    threads_each: usize,
    time: ExpectedTime,
    excludes_later_methods: bool,
}

impl DensityStructure {
    fn new(gate: &Gate, forms: &[&ProductForm], needs_gradient: bool) -> Result<Self> {
        let directions = [false, true].into_iter().take(1 + usize::from(needs_gradient));
        let products =
            directions.map(|is_adjoint| DensityProducts::new(forms, is_adjoint)).collect::<Result<Vec<_>>>()?;
        let nonzero = |coefficient| if coefficient == ZERO { ONE } else { coefficient };
        let coefficients: Vec<_> = gate.factor.terms().iter().map(|term| nonzero(term.coefficient)).collect();
        let stencil_len =
            products[0].assemble(&coefficients, 1.0, &mut try_zeros(products[0].value_count())?).stencil.len();
        Ok(Self { products, stencil_len })
    }

    /// The nanoseconds for one product with a Hermitian matrix.
    fn product_time(&self, set: InstructionSet) -> f64 {
        let DensityProducts { layout: Layout { side, height, .. }, left, sandwiches, .. } = &self.products[0];
        let dense_sandwiches = sandwiches.iter().filter(|sandwich| sandwich.factors[0].is_dense()).count();
        let real_products = 6 * dense_sandwiches + if left.is_dense() { 4 } else { 0 };
        let (side, vectors) = (*side as f64, (height / set.lanes) as f64);
        let multiply_adds = STENCIL_COST * self.stencil_len as f64 + real_products as f64 * side * side;
        multiply_add_time(set) * vectors * multiply_adds + 0.6 * side * side + 100.0 * (1 + real_products) as f64
    }
}

impl GateMethod<CpuPlatform> for DensityMatrixMethod {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let Some(structure) = Self::structure(request, MIN_SIDE)? else { return Ok(Vec::new()) };
        let (set, threads) = (InstructionSet::widest(), request.threads);
        let panel_bytes = structure.products[0].layout.panel_len() * size_of::<f64>();
        let widest = MAX_WINDOW_BYTES / (panel_bytes * request.columns.clamp(1, threads));
        let settings =
            [(widest, threads), (NARROW_WINDOW.min(widest), threads), (MIN_WINDOW, threads), (MIN_WINDOW, 1)];
        Ok(settings.map(|(window, threads)| Self::new(request, structure.clone(), set, window, threads)).into())
    }

    fn time(&self) -> ExpectedTime {
        self.time
    }

    fn excludes_later_methods(&self) -> bool {
        self.excludes_later_methods
    }

    fn workspace(&self) -> WorkspaceSize {
        let DensityStructure { products, stencil_len } = &*self.structure;
        let [panels, rooms, values] = self.workspace_lens();
        WorkspaceSize {
            scratch_bytes: (panels.saturating_add(rooms + values)).saturating_mul(size_of::<f64>()),
            // Other coefficients may be complex where these are real, and a list may double as it grows.
            transient_bytes: 4 * products.len() * stencil_len * Stencil::ENTRY_BYTES,
            table_bytes: products.iter().map(DensityProducts::bytes).sum(),
        }
    }

    fn forward(&self, application: CpuApplication<'_>) -> Result<()> {
        self.apply(application, None);
        Ok(())
    }

    fn backward(&self, application: CpuApplication<'_>, undo: bool) -> Result<()> {
        self.apply(application, Some(undo));
        Ok(())
    }
}

impl DensityMatrixMethod {
    /// There is none unless every term has a product form, for a density matrix of at least this dimension.
    fn structure(request: &mut MethodRequest<'_>, min_side: usize) -> Result<Option<Arc<DensityStructure>>> {
        let MethodRequest { gate, needs_gradient, .. } = *request;
        let forms: Option<Vec<_>> = gate.factor.terms().iter().map(|term| term.operator.product_form()).collect();
        let is_taken = |forms: &Vec<&ProductForm>| forms.first().is_some_and(|form| form.side >= min_side);
        let forms = forms.filter(|forms| is_taken(forms) && request.allows(Algorithm::Chebyshev));
        forms.map(|forms| request.analysis(|| DensityStructure::new(gate, &forms, needs_gradient))).transpose()
    }

    fn new(
        request: &MethodRequest<'_>,
        structure: Arc<DensityStructure>,
        set: InstructionSet,
        max_window: usize,
        max_threads: usize,
    ) -> Self {
        let MethodRequest { gate, columns, .. } = *request;
        let (settings, substeps) = SeriesSettings::new(request, max_window);
        // Most of a map's columns are not Hermitian.
        let product_time = structure.product_time(set) * if columns > 1 { 1.6 } else { 1.0 };
        let parallel = columns as f64 * substeps.products(settings) * product_time;
        let workers = if parallel > GATE_WORTH_SHARING { columns.clamp(1, max_threads) } else { 1 };
        let threads_each = ((product_time / PRODUCT_WORTH_SHARING) as usize + 1).min(max_threads / workers);
        let serial = 20.0 * structure.stencil_len as f64 + 10.0 * structure.products[0].value_count() as f64 + 4e3;
        // With a huge norm, it is quicker after all to write the generator out and to square its exponential.
        let dense_time = 5.0 * (gate.dimension as f64).powi(3);
        Self {
            excludes_later_methods: gate.has_unexpanded_terms()
                && (parallel < dense_time || request.algorithm != Algorithm::Auto),
            time: ExpectedTime { serial, parallel, threads: workers * threads_each, is_fork_join: true },
            structure,
            set,
            settings,
            workers,
            threads_each,
        }
    }

    /// The `f64`s of one thread's samples and of its scratch, if so many threads share a matrix.
    fn room_lens(&self, threads: usize) -> [usize; 2] {
        let products = &self.structure.products;
        let side = products[0].layout.side;
        let has_dense_sandwiches = products.iter().any(DensityProducts::has_dense_sandwiches);
        [
            if products.len() > 1 { products[0].sample_count() } else { 0 },
            if has_dense_sandwiches { 4 * side * columns_each(side, threads) } else { 0 },
        ]
    }

    /// The `f64`s of all of the workers' panels, of all of the threads' rooms, and of the generators' values.
    fn workspace_lens(&self) -> [usize; 3] {
        let products = &self.structure.products;
        let panels = self.settings.panels::<DensityPanels<'_>>(products.len() > 1);
        let room = self.room_lens(self.threads_each).map(|len| len.next_multiple_of(LINE));
        [
            products[0].layout.panel_len().saturating_mul(self.workers * panels),
            self.time.threads * (room[0] + room[1]),
            products.iter().map(|products| products.value_count().next_multiple_of(LINE)).sum(),
        ]
    }

    fn expand<'a>(&'a self, gate: &Gate, is_backward: bool, mut values: &'a mut [f64]) -> DensityExpansion<'a> {
        // A centre off the real axis would turn a Hermitian matrix into one that is not.
        let range = gate.numerical_range().centred_on_real_axis();
        let substeps = if gate.is_unitary {
            self.settings.unitary(0.0, range.half_height + range.radius)
        } else {
            self.settings.fitted(range)
        };
        let coefficients: Vec<_> = gate.factor.terms().iter().map(|term| substeps.scale * term.coefficient).collect();
        let products = &self.structure.products[..=usize::from(is_backward)];
        let tolerance = f64::EPSILON * substeps.scale * gate.norm;
        let preserves_hermiticity = products[0].preserves_hermiticity(&coefficients, tolerance, values);
        let assemble = |products: &'a DensityProducts| {
            let values = take(&mut values, products.value_count());
            products.assemble(&coefficients, substeps.scale * substeps.centre.re, values)
        };
        let (generators, layout) = (products.iter().map(assemble).collect(), products[0].layout);
        DensityExpansion {
            arch: self.set.arch,
            layout,
            generators,
            substeps,
            settings: self.settings,
            preserves_hermiticity,
        }
    }

    /// Goes backward if it is told whether to undo the gate, and otherwise forward.
    fn apply(&self, application: CpuApplication<'_>, undo: Option<bool>) {
        let first_output = undo.map(|_| application.first_output());
        let CpuApplication { gate, states, workspace, outputs, pool, .. } = application;
        let (workers, threads_each) = if pool.is_some() { (self.workers, self.threads_each) } else { (1, 1) };
        let layout = self.structure.products[0].layout;
        let lens = self.workspace_lens();
        let mut rest = workspace.keeping(layout.fingerprint(), lens[0]);
        let [panels, all_rooms, values] = lens.map(|len| take(&mut rest, len));
        let expansion = self.expand(gate, undo.is_some(), values);
        let term_count = gate.factor.terms().len();

        for state in gate.states.iter() {
            let len = states.get(Side::State, state).len();
            let (state, costate) = states.pair(state);
            // Each worker's columns are fixed, so that the derivatives are always added up in the same order.
            let len_each = gate.dimension * (len / gate.dimension).div_ceil(workers).max(1);
            let mut derivatives = vec![ZERO; workers * term_count];
            let (mut rooms, mut costates) = (&mut *all_rooms, costate.chunks_mut(len_each));
            let parts = state.chunks_mut(len_each).zip(panels.chunks_mut(lens[0] / self.workers));
            let shares = parts.zip(derivatives.chunks_mut(term_count)).map(|((states, panels), derivatives)| {
                let room = |_| {
                    let [samples, scratch] = self.room_lens(threads_each).map(|len| take(&mut rooms, len));
                    ThreadRoom { samples, scratch }
                };
                let panels = DensityPanels::new(&expansion, panels, (0..threads_each).map(room).collect());
                (panels, states, costates.next().unwrap_or_default(), derivatives)
            });
            for_each_in_parallel(shares, |_, (mut panels, states, costates, derivatives)| {
                let states = states.chunks_mut(gate.dimension);
                match undo {
                    None => states.for_each(|state| panels.advance(state)),
                    Some(undo) => states.zip(costates.chunks_mut(gate.dimension)).for_each(|(state, costate)| {
                        panels.pull_back([state, costate], undo, derivatives);
                    }),
                }
            });
            if let Some(first) = first_output {
                let sums: &mut [Complex64] = &mut outputs[first..][..term_count];
                derivatives.iter().enumerate().for_each(|(k, derivative)| sums[k % term_count] += derivative.conj());
            }
        }
    }
}

/// Cuts so many numbers off the front, and then enough to leave the rest on a cache line.
fn take<'a>(numbers: &mut &'a mut [f64], len: usize) -> &'a mut [f64] {
    &mut numbers.split_off_mut(..len.next_multiple_of(LINE)).expect("the workspace is as large as was declared")[..len]
}

/// The method with each instruction set and several windows, and with threads that share columns or one matrix.
#[cfg(test)]
pub(crate) fn every_configuration(request: &mut MethodRequest<'_>) -> Vec<(String, DensityMatrixMethod)> {
    let Some(structure) = DensityMatrixMethod::structure(request, 1).unwrap() else { return Vec::new() };
    let mut methods = Vec::new();
    for set in InstructionSet::available() {
        for (window, workers, threads_each) in [(3, 1, 3), (7, 3, 1), (200, 1, 1)] {
            let method = DensityMatrixMethod::new(request, structure.clone(), set, window, 1);
            let time = ExpectedTime { threads: workers * threads_each, ..method.time };
            let name = format!("products with ρ, {} lanes, window {window}", set.lanes);
            methods.push((name, DensityMatrixMethod { workers, threads_each, time, ..method }));
        }
    }
    methods
}

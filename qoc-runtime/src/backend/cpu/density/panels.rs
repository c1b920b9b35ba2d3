//! The series' operations on the panels of one density matrix, whose columns some threads may share.

use std::ops::Range;

use num_complex::Complex64;
use pulp::Arch;
use rayon::prelude::*;

use super::layout::{Layout, TILE};
use super::planar::PlanarMatrix;
use super::products::FilledProducts;
use super::sampling::Sampling;
use super::stencil::{StencilProduct, StencilRecurrence};
use crate::backend::cpu::panels::{scale_reals, split_panels};
use crate::backend::expm::chebyshev::{COSTATE, Direction, Panels, STATE, SeriesSettings, Substeps};

/// A gate, written as a series in a matrix B.
pub(super) struct DensityExpansion<'a> {
    pub(super) arch: Arch,
    pub(super) layout: Layout,
    /// B, and in a backward pass B† too.
    pub(super) generators: Vec<FilledProducts<'a>>,
    pub(super) substeps: Substeps,
    pub(super) settings: SeriesSettings,
    pub(super) preserves_hermiticity: bool,
}

/// What one of the threads that share a matrix works in.
pub(super) struct ThreadRoom<'a> {
    pub(super) samples: &'a mut [f64],
    /// It has four planes of the thread's columns, if any sandwich is dense.
    pub(super) scratch: &'a mut [f64],
}

pub(super) struct DensityPanels<'a> {
    expansion: &'a DensityExpansion<'a>,
    numbers: &'a mut [f64],
    rooms: Vec<ThreadRoom<'a>>,
    /// Whether every panel is Hermitian.
    is_hermitian: bool,
}

/// The columns of a matrix that each of some threads takes. The last may take fewer.
pub(super) fn columns_each(side: usize, threads: usize) -> usize {
    side.div_ceil(threads).next_multiple_of(TILE)
}

/// Visits each item with its position, on a thread each if there are several.
pub(super) fn for_each_in_parallel<T: Send>(
    mut items: impl ExactSizeIterator<Item = T>,
    visit: impl Fn(usize, T) + Sync,
) {
    match items.len() {
        1 => visit(0, items.next().expect("there is one")),
        _ => items.collect::<Vec<_>>().into_par_iter().enumerate().for_each(|(position, item)| visit(position, item)),
    }
}

impl<'a> DensityPanels<'a> {
    pub(super) fn new(expansion: &'a DensityExpansion<'a>, numbers: &'a mut [f64], rooms: Vec<ThreadRoom<'a>>) -> Self {
        Self { expansion, numbers, rooms, is_hermitian: false }
    }

    /// Applies the gate to a density matrix.
    pub(super) fn advance(&mut self, state: &mut [Complex64]) {
        let expansion = self.expansion;
        self.is_hermitian = expansion.preserves_hermiticity && expansion.layout.is_hermitian(state);
        self.load(STATE, state);
        expansion.substeps.advance(self);
        expansion.layout.unpack(self.panel(STATE), state);
    }

    /// Takes a costate back through the gate, and adds ⟨λ, dU ρ⟩ along each term to its derivative.
    pub(super) fn pull_back(
        &mut self,
        [state, costate]: [&mut [Complex64]; 2],
        undo: bool,
        derivatives: &mut [Complex64],
    ) {
        let &DensityExpansion { layout, ref generators, ref substeps, settings, preserves_hermiticity, .. } =
            self.expansion;
        self.is_hermitian = preserves_hermiticity && layout.is_hermitian(state) && layout.is_hermitian(costate);
        self.load(STATE, state);
        self.load(COSTATE, costate);
        self.rooms.iter_mut().for_each(|room| room.samples.fill(0.0));
        let pulled_back = substeps.pull_back(self, settings, undo);
        layout.unpack(self.panel(pulled_back), costate);
        if undo {
            layout.unpack(self.panel(STATE), state);
        }
        let (total, others) = self.rooms.split_first_mut().expect("there is a thread");
        for other in others {
            total.samples.iter_mut().zip(&*other.samples).for_each(|(sum, sample)| *sum += sample);
        }
        // Both panels have the factor 1 − i, which doubles every sample.
        total.samples.iter_mut().for_each(|sample| *sample *= 0.5 * substeps.scale);
        generators[0].products.contract(total.samples, self.is_hermitian, derivatives);
    }

    fn panel(&mut self, panel: usize) -> &mut [f64] {
        let len = self.expansion.layout.panel_len();
        &mut self.numbers[panel * len..][..len]
    }

    fn load(&mut self, panel: usize, matrix: &[Complex64]) {
        self.expansion.layout.pack(matrix, self.panel(panel));
        self.mirror(panel);
    }

    /// If the panel is Hermitian, fills in its imaginary parts from its real parts.
    fn mirror(&mut self, panel: usize) {
        let &DensityExpansion { arch, layout, .. } = self.expansion;
        let each = columns_each(layout.side, self.rooms.len());
        if self.is_hermitian {
            let [re, im] = layout.planes_mut(self.panel(panel));
            let re = &*re;
            for_each_in_parallel(im.chunks_mut(each * layout.stride), |thread, im| {
                layout.mirror(arch, re, thread * each, im)
            });
        }
    }
}

/// Adds the dense products with a panel to some columns of the result, for which there may be only the real plane.
fn add_dense_products(
    generator: &FilledProducts<'_>,
    panel: &[f64],
    columns: &Range<usize>,
    result: &mut [&mut [f64]],
    scratch: &mut [f64],
) {
    let FilledProducts { products, values, weights, .. } = generator;
    let Layout { side, stride, .. } = products.layout;
    let rho = || PlanarMatrix::new(products.layout.planes(panel), side, stride);
    let matrix = |planes| PlanarMatrix::new(planes, side, side);
    if products.left.is_dense() {
        matrix(products.left.planes(values)).add_product(rho().columns(columns), result, stride);
        rho().add_product(matrix(products.right.planes(values)).columns(columns), result, stride);
    }
    for (sandwich, weight) in products.sandwiches.iter().zip(weights).filter(|pair| pair.0.factors[0].is_dense()) {
        let [a, b] = sandwich.factors.each_ref().map(|factor| matrix(factor.planes(values)));
        let [re, im] = rho().product(b.columns(columns), scratch);
        for (re, im) in re.iter_mut().zip(&mut *im) {
            Complex64 { re: *re, im: *im } = weight * Complex64::new(*re, *im);
        }
        a.add_product(PlanarMatrix::new([re, im], side, side), result, stride);
    }
}

impl Panels for DensityPanels<'_> {
    const SAMPLES_SINGLY: bool = true;

    fn recur(&mut self, direction: Direction, result: usize, latest: usize, added: [(f64, usize); 2]) {
        let &DensityExpansion { arch, layout, ref generators, .. } = self.expansion;
        let generator @ FilledProducts { stencil, values, .. } =
            &generators[matches!(direction, Direction::Adjoint) as usize];
        let parts = if self.is_hermitian { 1 } else { 2 };
        let each = columns_each(layout.side, self.rooms.len());
        let (room, [panel, older, extra]) =
            split_panels(self.numbers, layout.panel_len(), result, [latest, added[0].1, added[1].1]);
        let added = [(added[0].0, older), (added[1].0, extra)];
        let [re, im] = layout.planes_mut(room).map(|plane| plane.chunks_mut(each * layout.stride));
        for_each_in_parallel(re.zip(im).zip(&mut self.rooms), |thread, ((re, im), room)| {
            let columns = thread * each..layout.side.min((thread + 1) * each);
            let planes = &mut [re, im][..parts];
            for (part, result) in planes.iter_mut().enumerate() {
                let product = StencilProduct { stencil, layout, values, panel, part, columns: columns.clone() };
                arch.dispatch(StencilRecurrence { product, added, result });
            }
            add_dense_products(generator, panel, &columns, planes, room.scratch);
        });
        self.mirror(result);
    }

    fn scale(&mut self, result: usize, weight: f64, panel: usize) {
        let (result, [panel]) = split_panels(self.numbers, self.expansion.layout.panel_len(), result, [panel]);
        scale_reals(self.expansion.arch, result, weight, panel);
    }

    fn add_sampled_product(&mut self, firsts: [usize; 2], count: usize) {
        let &DensityExpansion { arch, layout, ref generators, .. } = self.expansion;
        let (each, is_hermitian) = (columns_each(layout.side, self.rooms.len()), self.is_hermitian);
        for pair in 0..count {
            let [beta, p] =
                firsts.map(|first| &self.numbers[(first + pair) * layout.panel_len()..][..layout.panel_len()]);
            for_each_in_parallel(self.rooms.iter_mut().take(layout.side.div_ceil(each)), |thread, room| {
                let columns = thread * each..layout.side.min((thread + 1) * each);
                Sampling { arch, generator: &generators[0], beta, p, is_hermitian, columns }
                    .add_to(room.samples, room.scratch);
            });
        }
    }
}

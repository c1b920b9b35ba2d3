//! Settles each gate's method and scratch memory.
//!
//! Its times, in nanoseconds, are rough figures from an A100's data sheet. They have not been measured.

use num_complex::Complex64;

use crate::backend::methods::chebyshev::{LEAST_WINDOW, Split};
use crate::backend::methods::{cayley, polynomial};
use crate::backend::{Algorithm, Blocks, Factor, Gate, Setup, Term, fastest_within};
use crate::error::{Result, ensure};
use crate::matrix::ONE;

const LAUNCH: f64 = 5e3;
/// One complex multiply-add in cuBLAS, one number moved to or from memory, and one found in a cache.
const MULTIPLY_ADD: f64 = 8e-4;
const MOVE: f64 = 0.012;
const CACHED: f64 = 0.003;
/// What one thread waits for each entry of its row.
const LATENCY: f64 = 20.0;

/// A panel this large keeps every thread of a large GPU busy.
const PANEL_NUMBERS: usize = 1 << 20;

/// Keeping more terms of a series saves launches, and a little recomputation.
const WIDE_WINDOW: usize = 8;

/// The panels that the dense path moves fibres through.
pub(super) const DENSE_PANELS: usize = 3;

#[derive(Clone, Copy)]
pub(super) enum Method {
    /// A diagonal exponential, or a unitary that is given.
    Direct,
    Series {
        window: usize,
    },
    Dense,
}

#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub(super) method: Method,
    /// The numbers in a panel of whole columns, and those in all the scratch.
    pub(super) panel: usize,
    pub(super) scratch: usize,
    /// For a forward and a backward pass.
    pub(super) time: f64,
}

impl Plan {
    pub(super) fn bytes(&self) -> usize {
        self.scratch.saturating_mul(size_of::<Complex64>())
    }
}

pub(super) struct Planner {
    blocks: Blocks,
    returns: bool,
    algorithm: Algorithm,
    is_frugal: bool,
}

impl Planner {
    pub(super) fn new(setup: &Setup) -> Result<Self> {
        let Setup { returns, algorithm, is_frugal, .. } = *setup;
        ensure!(
            algorithm != Algorithm::Eigen,
            InvalidArgument,
            "a GPU has no algorithm `eigen`; use `auto` or `polynomial`"
        );
        Ok(Self { blocks: setup.blocks.clone(), returns, algorithm, is_frugal })
    }

    fn is_direct(&self, gate: &Gate) -> bool {
        match &*gate.factor {
            Factor::Exponential(terms) => {
                self.algorithm == Algorithm::Auto && terms.iter().all(|term| term.operator.profile().is_diagonal)
            }
            Factor::Cayley(_) => false,
            Factor::Fixed { .. } | Factor::Custom { .. } => true,
        }
    }

    /// The terms that a gate's kernels read. To go back, their adjoints follow unless a sign will do.
    pub(super) fn terms(&self, gate: &Gate, is_backward: bool) -> Vec<Term> {
        if let Factor::Fixed { operator, inverse } = &*gate.factor {
            return vec![Term { coefficient: ONE, operator: if is_backward { inverse } else { operator }.clone() }];
        }
        let (terms, needs_adjoints) = (gate.factor.terms(), is_backward && !gate.is_unitary && !self.is_direct(gate));
        terms.iter().cloned().chain(terms.iter().filter(|_| needs_adjoints).map(Term::adjoint)).collect()
    }

    /// The fastest way whose scratch is within so many bytes, or else the smallest.
    pub(super) fn plan(&self, gate: &Gate, room: usize) -> Result<Plan> {
        let (rows, columns) = (gate.dimension, self.blocks.most_columns(gate.states).max(1));
        let width = columns.min(PANEL_NUMBERS / rows).max(1);
        let (panel, panels) = (rows * width, columns.div_ceil(width) as f64);
        if self.is_direct(gate) {
            let scratch = if let Factor::Fixed { .. } = *gate.factor { panel } else { 0 };
            let time = 4.0 * panels * (LAUNCH + 2.0 * MOVE * panel as f64);
            return Ok(Plan { method: Method::Direct, panel, scratch, time });
        }
        let is_cayley = matches!(*gate.factor, Factor::Cayley(_));
        let ((centre, radius), terms) = (gate.disc(), gate.factor.terms());
        let series = |window| {
            let (split, pieces) =
                (Split::new(centre, radius, gate.is_unitary), terms.iter().flat_map(|term| term.operator.pieces()));
            let row_len: f64 = pieces.map(|piece| piece.block.values().len() as f64 / piece.block.rows() as f64).sum();
            let each = row_len * (CACHED + MOVE / width.min(4) as f64) + 4.0 * MOVE;
            let time = split.products(window) * panels * (LAUNCH + LATENCY * row_len + each * panel as f64);
            Plan { method: Method::Series { window }, panel, scratch: split.panels(window, self.returns) * panel, time }
        };
        let dense = || {
            let (size, [forming, differentiating]) = (gate.support().size(), polynomial::products(radius, false));
            let matrices = if is_cayley { cayley::SLOTS } else { polynomial::SLOTS[usize::from(self.returns)] };
            let scratch = matrices.saturating_mul(size * size).saturating_add(DENSE_PANELS * panel);
            let forming = (2.0 * forming + differentiating) * (LAUNCH + MULTIPLY_ADD * (size as f64).powi(3));
            let crossing = panels * (10.0 * LAUNCH + panel as f64 * (20.0 * MOVE + 4.0 * MULTIPLY_ADD * size as f64));
            Plan {
                method: Method::Dense,
                panel,
                scratch,
                time: forming + crossing + (14 + 4 * terms.len()) as f64 * LAUNCH,
            }
        };
        let has_series = !is_cayley && self.algorithm != Algorithm::Polynomial;
        let candidates = [
            (has_series && panel <= PANEL_NUMBERS).then(|| series(WIDE_WINDOW)),
            has_series.then(|| series(LEAST_WINDOW)),
            (is_cayley || self.algorithm != Algorithm::Chebyshev).then(dense),
        ];
        let room = if self.is_frugal { 0 } else { room };
        let best = fastest_within(room, candidates.into_iter().flatten(), |plan| (plan.bytes(), plan.time));
        gate.check_work(best.time).map(|()| best)
    }
}

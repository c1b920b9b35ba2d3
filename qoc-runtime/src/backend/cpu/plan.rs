//! Chooses each gate's method from an estimate of its time.
//!
//! The estimates are nanoseconds for a forward and a backward pass together, so that both passes
//! choose alike. They were fitted on one core of an AMD Zen 4; only their ratios matter.

use std::sync::{Arc, Weak};

use super::chebyshev::{self, Lanes, Layout, Pattern};
use super::dense::DenseMethod;
use super::simd::InstructionSet;
use crate::backend::{Factor, Gate, Pass, Term};
use crate::error::{Result, ensure};
use crate::matrix::Matrix;

/// A gate that would take more than about a day is a mistake in the input.
const MAX_WORK: f64 = 1e14;

/// The work in one matrix-free gate, or in one product of its series, that is worth a hand-off.
const GATE_WORTH_SHARING: f64 = 100e3;
const PRODUCT_WORTH_SHARING: f64 = 60e3;

/// Each squaring doubles the polynomial's distance from a unitary, which the eigensolver has none of.
const MAX_POLYNOMIAL_SPREAD: f64 = 32.0;

/// How many distinct lists of operators are remembered.
const MAX_STRUCTURES: usize = 512;

pub(super) enum Method {
    /// Not a gate.
    Bookkeeping,
    Direct,
    Chebyshev {
        pattern: Arc<Pattern>,
        is_shared: bool,
    },
    Dense(DenseMethod),
}

pub(super) struct Plan {
    pub(super) method: Method,
    /// The time of the part that threads can share.
    pub(super) shared_work: f64,
}

impl Plan {
    pub(super) const TRIVIAL: Self = Self { method: Method::Bookkeeping, shared_work: 0.0 };
}

pub(super) struct Planner {
    threads: usize,
    instruction_sets: Vec<InstructionSet>,
    structures: Vec<Structure>,
    /// Where to start looking, since steps meet their structures in a cycle.
    last_found: usize,
}

/// What is known about a list of operators acting on some number of columns.
struct Structure {
    matrices: Vec<Weak<Matrix>>,
    columns: usize,
    is_unitary: bool,
    is_diagonal: bool,
    entries: f64,
    layout: Layout,
    /// The time of one product with all the columns.
    product: f64,
    pattern: Option<Arc<Pattern>>,
}

impl Planner {
    pub(super) fn new(threads: usize) -> Self {
        Self { threads, instruction_sets: InstructionSet::available(), structures: Vec::new(), last_found: 0 }
    }

    pub(super) fn bytes(&self) -> usize {
        self.structures.iter().flat_map(|structure| &structure.pattern).map(|pattern| pattern.bytes()).sum()
    }

    pub(super) fn plan(&mut self, gate: &Gate, pass: Pass, columns: usize) -> Result<Plan> {
        let share = if matches!(pass, Pass::Forward) { 0.25 } else { 0.75 };
        let dense = DenseTimes { dimension: gate.dimension as f64, columns: columns as f64 };
        let (method, work, is_shared) = match &*gate.factor {
            Factor::Exponential(terms) => self.plan_exponential(gate, terms, columns, &dense)?,
            Factor::Cayley(_) => (Method::Dense(DenseMethod::Cayley), dense.cayley(), true),
            Factor::Fixed { .. } | Factor::Custom { .. } => (Method::Direct, 0.0, false),
        };
        ensure!(
            work <= MAX_WORK,
            TooLarge,
            "one operation of dimension {} would take about {:.0} days; check the units",
            gate.dimension,
            work / 864e11
        );
        Ok(Plan { method, shared_work: if is_shared { share * work } else { 0.0 } })
    }

    fn plan_exponential(
        &mut self,
        gate: &Gate,
        terms: &[Term],
        columns: usize,
        dense: &DenseTimes,
    ) -> Result<(Method, f64, bool)> {
        let threads = self.threads as f64;
        let structure = self.structure(gate, columns);
        if structure.is_diagonal {
            return Ok((Method::Direct, 0.0, false));
        }
        let (mut spread, mut typical_spread) = (0.0, 0.0);
        for Term { coefficient, matrix } in terms {
            let size = coefficient.norm_sqr().sqrt();
            spread += size * matrix.profile().spread;
            typical_spread += size * matrix.profile().typical_spread;
        }
        let assembly = 3.0 * structure.entries;

        let (polynomial, eigen) = (dense.polynomial(typical_spread), dense.eigen());
        let (dense_method, dense_work) = if !gate.is_unitary {
            (DenseMethod::Polynomial, dense.polynomial(spread) + assembly)
        } else if polynomial < eigen && typical_spread < MAX_POLYNOMIAL_SPREAD {
            (DenseMethod::Polynomial, polynomial + assembly)
        } else {
            (DenseMethod::Eigen, eigen + assembly)
        };

        let series = chebyshev::products(spread, gate.is_unitary) * structure.product;
        let is_shared = match structure.layout.panels(columns) {
            1 => structure.product > PRODUCT_WORTH_SHARING,
            _ => series > GATE_WORTH_SHARING,
        };
        let elapsed = 2.0 * assembly + if is_shared { series / threads } else { series };
        if dense_work / threads.min(4.0) < elapsed {
            return Ok((Method::Dense(dense_method), dense_work, true));
        }
        let pattern = match &structure.pattern {
            Some(pattern) => pattern,
            None => structure.pattern.insert(Arc::new(Pattern::new(
                &chebyshev::pattern_terms(gate),
                gate.dimension,
                structure.layout,
            )?)),
        };
        Ok((Method::Chebyshev { pattern: Arc::clone(pattern), is_shared }, series, is_shared))
    }

    fn structure(&mut self, gate: &Gate, columns: usize) -> &mut Structure {
        let terms = gate.factor.terms();
        // A weak handle keeps its address from being reused, so addresses identify matrices.
        let matches = |known: &Structure| {
            let addresses = known.matrices.iter().map(Weak::as_ptr);
            (known.columns, known.is_unitary) == (columns, gate.is_unitary)
                && addresses.eq(terms.iter().map(|term| Arc::as_ptr(&term.matrix)))
        };
        let mut order = (self.last_found..self.structures.len()).chain(0..self.last_found);
        self.last_found = order.find(|&k| matches(&self.structures[k])).unwrap_or_else(|| {
            self.structures.retain(|known| known.matrices.iter().all(|matrix| matrix.strong_count() > 0));
            self.structures.truncate(MAX_STRUCTURES - 1);
            self.structures.push(Structure::new(gate, columns, &self.instruction_sets));
            self.structures.len() - 1
        });
        &mut self.structures[self.last_found]
    }
}

impl Structure {
    fn new(gate: &Gate, columns: usize, instruction_sets: &[InstructionSet]) -> Self {
        let (terms, dimension) = (&chebyshev::pattern_terms(gate)[..], gate.dimension);
        let entries_merged = Pattern::count_segments(terms, dimension, 1);
        let time = |layout: Layout| {
            let height = layout.height();
            let segments = if height == 1 { entries_merged } else { Pattern::count_segments(terms, dimension, height) };
            let per_vector = if layout.set.lanes > 4 { 1.35 } else { 0.85 };
            let per_segment = per_vector * if height == 1 { 1.0 } else { 1.4 };
            let per_panel = segments as f64 * per_segment + dimension.div_ceil(height) as f64 * 2.0 * per_vector + 10.0;
            layout.panels(columns) as f64 * per_panel
        };
        let layouts =
            instruction_sets.iter().flat_map(|&set| [Lanes::Columns, Lanes::Rows].map(|lanes| Layout { set, lanes }));
        let fastest = layouts.map(|layout| (layout, time(layout))).min_by(|a, b| a.1.total_cmp(&b.1));
        let (layout, product) = fastest.expect("the portable instruction set is always there");
        Self {
            matrices: gate.factor.terms().iter().map(|term| Arc::downgrade(&term.matrix)).collect(),
            columns,
            is_unitary: gate.is_unitary,
            is_diagonal: terms.iter().all(|term| term.matrix.profile().is_diagonal),
            entries: terms.iter().map(|term| term.matrix.values().len() as f64).sum(),
            layout,
            product,
            pattern: None,
        }
    }
}

struct DenseTimes {
    dimension: f64,
    columns: f64,
}

impl DenseTimes {
    fn product(&self, columns: f64) -> f64 {
        self.dimension.powi(2) * (0.15 * columns + 1.0) + 70.0
    }

    /// `products` square products, and the four with the states and costates.
    fn with_products(&self, products: f64) -> f64 {
        products * self.product(self.dimension) + 4.0 * self.product(self.columns)
    }

    fn polynomial(&self, spread: f64) -> f64 {
        let squarings = if spread > 1.0 { spread.log2().ceil() } else { 0.0 };
        self.with_products(18.0 + 5.0 * squarings) + 25.0 * self.dimension.powi(2) + 1000.0
    }

    fn eigen(&self) -> f64 {
        let solver = 0.42 * self.dimension.powi(3) + 80.0 * self.dimension.powi(2) + 1000.0;
        2.0 * solver + self.with_products(6.0)
    }

    fn cayley(&self) -> f64 {
        self.with_products(6.0)
    }
}

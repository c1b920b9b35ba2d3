//! The ways in which a gate could be run, each with its time and memory.
//!
//! Times are for a forward and a backward pass together, so that both passes choose alike.

use super::chebyshev;
use super::dense::{self, DenseMethod};
use super::footprint::{Footprint, Pool};
use super::structure::Structure;
use super::times;
use crate::backend::methods::chebyshev::{LEAST_WINDOW, Split};
use crate::backend::{Algorithm, Factor, Gate, Term, fastest_within};
use crate::error::{Result, ensure};

/// The work in one matrix-free gate, or in one product of its series, that is worth a hand-off.
const GATE_WORTH_SHARING: f64 = 100e3;
const PRODUCT_WORTH_SHARING: f64 = 60e3;

/// What threads lose on each dense gate by handing the states to one another.
const DENSE_HAND_OFF: f64 = 6e3;

/// Each squaring doubles the polynomial's distance from a unitary, which the eigensolver has none of.
const MAX_POLYNOMIAL_SPREAD: f64 = 1024.0;

/// The numbers that a thread keeps of a series. Past 16 MiB, reading them back is little faster than computing them.
const WINDOW_NUMBERS: f64 = (1 << 20) as f64;

/// A generator's size, rounded up coarsely so that a choice holds for many steps.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Magnitude {
    /// A bound on the half width of its spectrum, and a guess at it.
    spread: f64,
    typical: f64,
}

impl Magnitude {
    #[inline]
    pub(super) fn of(gate: &Gate) -> Self {
        const DROPPED_BITS: u32 = 49;
        let (mut spread, mut squares) = (0.0, 0.0);
        for Term { coefficient, operator } in gate.factor.terms() {
            let profile = operator.profile();
            let size = (coefficient * profile.spread).norm_sqr().sqrt() + (coefficient * profile.centre).re.abs();
            (spread, squares) = (spread + size, squares + size * size);
        }
        // Terms that commute add up, and unrelated ones add in squares.
        let typical = (spread * f64::sqrt(squares)).sqrt();
        let [spread, typical] = [spread, typical]
            .map(|size| f64::from_bits(((size.max(1e-9).to_bits() >> DROPPED_BITS) + 1) << DROPPED_BITS));
        Self { spread, typical }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice {
    Direct,
    Chebyshev {
        window: usize,
    },
    /// Forwards, and backwards.
    Dense([DenseMethod; 2]),
}

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub(super) choice: Choice,
    pub(super) threads: usize,
    /// The time that threads can share, and the time that they cannot.
    pub(super) work: f64,
    pub(super) serial_work: f64,
    /// With all the gates before it.
    pub(super) footprint: Footprint,
}

impl Candidate {
    /// For a gate that goes through the states once, with this many numbers of scratch.
    pub(super) fn direct(gate: &Gate, columns: usize, footprint: Footprint, numbers: usize) -> Self {
        let (serial_work, footprint) =
            (10.0 * gate.dimension as f64 * columns as f64, footprint.holding(Pool::Direct, numbers as f64));
        Self { choice: Choice::Direct, threads: 1, work: 0.0, serial_work, footprint }
    }

    pub(super) fn elapsed(&self) -> f64 {
        self.serial_work + self.work / self.threads as f64
    }
}

/// What holds for every gate of a problem.
#[derive(Clone, Copy, Default)]
pub(super) struct Policy {
    pub(super) threads: usize,
    pub(super) returns: bool,
    pub(super) algorithm: Algorithm,
    /// The bytes of scratch past which the smallest way is preferred to the fastest.
    pub(super) allowance: usize,
}

/// A gate with terms, for which a way is wanted.
pub(super) struct Site<'a> {
    pub(super) gate: &'a Gate,
    pub(super) structure: &'a Structure,
    pub(super) magnitude: Magnitude,
    pub(super) policy: Policy,
    pub(super) footprint: Footprint,
    /// The bytes of every pattern, if this gate's is among them.
    pub(super) patterns: f64,
}

impl Site<'_> {
    pub(super) fn best(&self) -> Result<Candidate> {
        Ok(fastest_within(self.policy.allowance, self.candidates()?, |way| (way.footprint.total(), way.elapsed())))
    }

    fn candidates(&self) -> Result<Vec<Candidate>> {
        use DenseMethod::{Bundled, Cayley, Eigen, Polynomial};

        let (Structure { size, columns, is_diagonal, .. }, algorithm) = (self.structure, self.policy.algorithm);
        if let Factor::Cayley(_) = *self.gate.factor {
            return Ok(self.dense([Cayley; 2]).collect());
        }
        if *is_diagonal && algorithm == Algorithm::Auto {
            return Ok(vec![Candidate::direct(self.gate, *columns, self.footprint, 2 * size)]);
        }
        let is_unitary = self.gate.is_unitary;
        ensure!(
            is_unitary || algorithm != Algorithm::Eigen,
            InvalidArgument,
            "the algorithm `eigen` needs a Hermitian Hamiltonian; use `auto`"
        );
        let allows = |wanted| algorithm == wanted || algorithm == Algorithm::Auto;
        let is_mild = self.magnitude.spread < MAX_POLYNOMIAL_SPREAD;
        let is_accurate = is_mild || !is_unitary || algorithm == Algorithm::Polynomial;
        let (polynomial, eigen) =
            (allows(Algorithm::Polynomial) && is_accurate, allows(Algorithm::Eigen) && is_unitary);
        let pairs = [
            ([Polynomial; 2], polynomial),
            // Every gate in a bundle is squared as often as the largest needs.
            ([Bundled; 2], polynomial && is_mild && *size <= dense::MOST_BUNDLED),
            ([Eigen; 2], eigen),
            ([Polynomial, Eigen], polynomial && eigen),
        ];
        let dense = pairs.into_iter().filter(|pair| pair.1).flat_map(|(methods, _)| self.dense(methods));
        Ok(self.chebyshev().filter(|_| allows(Algorithm::Chebyshev)).chain(dense).collect())
    }

    fn chebyshev(&self) -> impl Iterator<Item = Candidate> {
        let (Policy { threads, returns, .. }, structure) = (self.policy, self.structure);
        let (split, census) = (Split::new(0.0, self.magnitude.spread, self.gate.is_unitary), &structure.census);
        let matrices = if returns && !self.gate.is_unitary { 2.0 } else { 1.0 };
        let footprint = self
            .footprint
            .holding(Pool::Values, matrices * census.values)
            .holding(Pool::Patterns, self.patterns / 16.0);
        let widest = split.degree().min((WINDOW_NUMBERS / (2.0 * census.panel)) as usize).max(LEAST_WINDOW);
        let panels = structure.layout.panels(structure.columns);
        [(widest, threads), (LEAST_WINDOW, threads), (LEAST_WINDOW, 1)].into_iter().map(move |(window, threads)| {
            let work = chebyshev::products(split, window, census.row_len) * structure.product;
            let is_shared =
                if panels == 1 { structure.product > PRODUCT_WORTH_SHARING } else { work > GATE_WORTH_SHARING };
            let workers = if is_shared { panels.min(threads) } else { 1 };
            let threads = if is_shared && panels == 1 { threads } else { workers };
            let footprint = footprint
                .holding(Pool::Panels, (workers * split.panels(window, returns)) as f64 * census.panel)
                .holding(Pool::Samples, if returns { threads as f64 * census.values } else { 0.0 });
            Candidate {
                choice: Choice::Chebyshev { window },
                threads,
                work,
                serial_work: times::series_overhead(census),
                footprint,
            }
        })
    }

    fn dense(&self, methods: [DenseMethod; 2]) -> impl Iterator<Item = Candidate> {
        let (&Structure { size, columns, entries, set, .. }, Gate { dimension, is_unitary, .. }) =
            (self.structure, self.gate);
        let fibres = (dimension / size).saturating_mul(columns);
        let model = times::Dense {
            set,
            size: size as f64,
            columns: fibres as f64,
            entries,
            norm: self.magnitude.typical,
            is_unitary: *is_unitary,
        };
        let work = model.pass(methods[0], false) + model.pass(methods[1], true);
        // Gathering a local gate's fibres is a pass over the state, which threads take in turn.
        let serial_work = if size < *dimension { 8.0 * fibres as f64 * size as f64 } else { 0.0 };
        let forward = methods[0].scratch_lens(size, set.lanes, false);
        let backward = if self.policy.returns { methods[1].scratch_lens(size, set.lanes, true) } else { forward };
        let most = if serial_work < work { self.policy.threads.min(dense::MAX_WORKERS) } else { 1 };
        [most, 1].into_iter().map(move |threads| {
            let serial_work = serial_work + if threads > 1 { DENSE_HAND_OFF } else { 0.0 };
            let footprint = self
                .footprint
                .holding(Pool::Matrices, threads as f64 * forward[0].max(backward[0]))
                .holding(Pool::Solver, threads as f64 * forward[1].max(backward[1]))
                .holding(Pool::Crossing, threads as f64 * dense::crossing_len(size, *dimension, fibres));
            Candidate { choice: Choice::Dense(methods), threads, work, serial_work, footprint }
        })
    }
}

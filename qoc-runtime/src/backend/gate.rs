//! What a step does to its states, as data.

use std::sync::Arc;

use num_complex::Complex64;
use smallvec::SmallVec;

use crate::error::{Result, ensure};
use crate::fingerprint::Fingerprint;
use crate::matrix::{Matrix, ZERO};

/// Past this norm of a generator, fewer than four digits of a phase are left.
const MAX_NORM: f64 = 1e12;

/// How far from skew-Hermitian, relative to its norm, a generator may be and still be taken for it.
#[derive(Clone, Copy)]
pub(crate) enum Leeway {
    /// No further than storing it in floats could put it.
    Storage,
    /// As far as computing it, by a change of basis say, could.
    RoundOff,
}

impl Leeway {
    fn tolerance(self, dimension: usize) -> f64 {
        match self {
            Self::Storage => f64::EPSILON,
            Self::RoundOff => 1e-14 * (dimension as f64).sqrt(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Term {
    pub(crate) coefficient: Complex64,
    pub(crate) matrix: Arc<Matrix>,
}

pub(crate) type Terms = SmallVec<[Term; 1]>;

/// A linear map that acts on one column in place.
pub(crate) type ColumnMap = Arc<dyn Fn(&mut [Complex64]) + Send + Sync>;

/// A linear map that is applied as a whole.
pub(crate) enum Factor {
    Exponential(Terms),
    Cayley(Terms),
    /// A unitary matrix.
    Fixed {
        matrix: Arc<Matrix>,
        inverse: Arc<Matrix>,
    },
    /// A unitary map that only the host can run.
    Custom {
        dimension: usize,
        map: ColumnMap,
        inverse: ColumnMap,
        fingerprint: Fingerprint,
    },
}

/// Some of a step's states, by position.
#[derive(Clone, Copy, Default)]
pub(crate) struct StateSet(u64);

impl StateSet {
    pub(crate) const CAPACITY: usize = 64;

    pub(crate) fn with(self, state: usize) -> Self {
        Self(self.0 | 1 << state)
    }

    pub(crate) fn contains(self, state: usize) -> bool {
        self.0 >> state & 1 == 1
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = usize> {
        (0..Self::CAPACITY - self.0.leading_zeros() as usize).filter(move |&state| self.contains(state))
    }
}

/// A factor that has been checked, and the states that it acts on.
#[derive(Clone)]
pub(crate) struct Gate {
    pub(crate) factor: Arc<Factor>,
    pub(crate) states: StateSet,
    pub(crate) dimension: usize,
    /// Whether the adjoint undoes it.
    pub(crate) is_unitary: bool,
    /// If it is taken for unitary, a bound on the change of squared norm which that overlooks.
    pub(crate) overlooked: f64,
}

impl Gate {
    /// Checks the factor against its states' dimension. `name` describes a term's operator.
    pub(crate) fn new(
        factor: Arc<Factor>,
        states: StateSet,
        dimension: usize,
        leeway: Leeway,
        name: &dyn Fn(usize, &Matrix) -> String,
    ) -> Result<Self> {
        let mut norm = 0.0;
        for (position, Term { coefficient, matrix }) in factor.terms().iter().enumerate() {
            let name = || name(position, matrix);
            let size = matrix.rows();
            ensure!(size == dimension, Shape, "{} has dimension {size}, but the state has {dimension}", name());
            ensure!(coefficient.is_finite(), NotFinite, "the coefficient of {} is {coefficient}", name());
            ensure!(matrix.profile().norm.is_finite(), NotFinite, "{} has overflowed", name());
            norm += coefficient.l1_norm() * matrix.profile().norm;
        }
        ensure!(
            norm <= MAX_NORM,
            TooLarge,
            "the generator's norm is about {norm:.1e}, past the limit of {MAX_NORM:e}; check the units"
        );
        let size = match &*factor {
            Factor::Exponential(_) | Factor::Cayley(_) => dimension,
            Factor::Fixed { matrix, .. } => matrix.rows(),
            Factor::Custom { dimension, .. } => *dimension,
        };
        ensure!(size == dimension, Shape, "a unitary has dimension {size}, but the state has {dimension}");
        let overlooked = hermitian_part(factor.terms(), dimension, leeway.tolerance(dimension) * norm);
        Ok(Self { factor, states, dimension, is_unitary: overlooked.is_some(), overlooked: overlooked.unwrap_or(0.0) })
    }

    /// What to call a term when nothing better is known.
    pub(crate) fn name_term(position: usize, matrix: &Matrix) -> String {
        matrix.name().map_or_else(|| format!("term {position} of the generator"), str::to_owned)
    }

    /// The position of the term that does most to keep the gate from being unitary.
    pub(crate) fn least_skew_term(&self) -> Option<usize> {
        let terms = self.factor.terms();
        // Terms that cancel one another's Hermitian part are not at fault.
        let mut blame = vec![0.0; terms.len()];
        let whole = Matrix::combination(terms.iter().map(|term| (term.coefficient, &*term.matrix)));
        for (blame, term) in blame.iter_mut().zip(terms) {
            for (i, j, value) in term.matrix.entries() {
                let hermitian_part = whole.get(i, j) + whole.get(j, i).conj();
                *blame += (hermitian_part.conj() * term.coefficient * value).re;
            }
        }
        (0..terms.len()).max_by(|&a, &b| blame[a].total_cmp(&blame[b]))
    }
}

impl Term {
    /// A bound on the norm of this term plus its adjoint.
    fn hermitian_part(&self) -> f64 {
        let profile = self.matrix.profile();
        self.coefficient.re.abs() * profile.symmetry + self.coefficient.im.abs() * profile.asymmetry
    }

    pub(crate) fn adjoint(&self) -> Self {
        Self { coefficient: self.coefficient.conj(), matrix: self.matrix.adjoint() }
    }
}

/// A bound on the norm of the sum plus its adjoint, if there is one within `tolerance`.
fn hermitian_part(terms: &[Term], dimension: usize, tolerance: f64) -> Option<f64> {
    let bound: f64 = terms.iter().map(Term::hermitian_part).sum();
    if bound <= tolerance {
        return Some(bound);
    }
    // Terms such as z a and z* a† are skew only together, so add them up row by row.
    let suspects = terms.iter().filter(|term| term.hermitian_part() > 0.0);
    let suspects: Vec<Term> = suspects.flat_map(|term| [term.clone(), term.adjoint()]).collect();
    let mut sums = vec![ZERO; dimension];
    (0..dimension).try_fold(0.0, |bound: f64, i| {
        for Term { coefficient, matrix } in &suspects {
            matrix.row(i).for_each(|(j, at)| sums[j] += coefficient * matrix.values()[at]);
        }
        let columns = suspects.iter().flat_map(|term| term.matrix.row(i));
        let row: f64 = columns.map(|(j, _)| std::mem::take(&mut sums[j]).l1_norm()).sum();
        (row <= tolerance).then_some(bound.max(row))
    })
}

impl Factor {
    /// The generator's terms, whose coefficients are what is differentiated.
    pub(crate) fn terms(&self) -> &[Term] {
        match self {
            Self::Exponential(terms) | Self::Cayley(terms) => terms,
            Self::Fixed { .. } | Self::Custom { .. } => &[],
        }
    }

    pub(crate) fn adjoint(&self) -> Self {
        match self {
            Self::Exponential(terms) => Self::Exponential(terms.iter().map(Term::adjoint).collect()),
            Self::Cayley(terms) => Self::Cayley(terms.iter().map(Term::adjoint).collect()),
            Self::Fixed { matrix, inverse } => Self::Fixed { matrix: inverse.clone(), inverse: matrix.clone() },
            Self::Custom { dimension, map, inverse, fingerprint } => {
                let mut fingerprint = *fingerprint;
                fingerprint.word(1);
                Self::Custom { dimension: *dimension, map: inverse.clone(), inverse: map.clone(), fingerprint }
            }
        }
    }

    pub(crate) fn add_to_fingerprint(&self, total: &mut Fingerprint) {
        total.word(match self {
            Self::Exponential(_) => 0,
            Self::Cayley(_) => 1,
            Self::Fixed { matrix, .. } => matrix.profile().fingerprint.value(),
            Self::Custom { fingerprint, .. } => fingerprint.value(),
        });
        for term in self.terms() {
            total.number(term.coefficient);
            total.word(term.matrix.profile().fingerprint.value());
        }
    }
}

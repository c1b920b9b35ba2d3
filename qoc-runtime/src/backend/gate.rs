//! What a step does to its states, as data.

use std::num::NonZeroU64;

use num_complex::Complex64;

use crate::error::{Result, ensure, error};
use crate::operator::{
    Diagonal, Factor, FactoredOperator, NumericalRange, SharedFactor, Support, Term, hermitian_part,
};

/// Past this norm of a generator, fewer than four digits of a phase are left.
pub(super) const MAX_NORM: f64 = 1e12;

/// Gates that have the same one have the same list of operators. Those with different ones may or may not.
pub(super) type OperatorListId = NonZeroU64;

/// How far from skew-Hermitian, relative to its norm, a generator may be and still be taken for it.
#[derive(Clone, Copy)]
pub(crate) enum HermiticityTolerance {
    /// No further than storing it in floats could put it.
    Storage,
    /// As far as computing it, by a change of basis say, could.
    RoundOff,
}

impl HermiticityTolerance {
    pub(super) fn tolerance(self, dimension: usize) -> f64 {
        match self {
            Self::Storage => f64::EPSILON,
            Self::RoundOff => 1e-14 * (dimension as f64).sqrt(),
        }
    }
}

/// Some of a step's states, by position.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct StateSet(u64);

impl StateSet {
    pub(crate) const CAPACITY: usize = 64;

    pub(crate) fn with(self, state: usize) -> Self {
        Self(self.0 | 1 << state)
    }

    #[inline]
    pub(crate) fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let state = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(state)
        })
    }
}

/// A factor that has been checked, and the states that it acts on.
#[derive(Clone)]
pub(crate) struct Gate {
    pub(crate) factor: SharedFactor,
    pub(crate) states: StateSet,
    pub(crate) dimension: usize,
    /// A bound on its generator's norm.
    pub(crate) norm: f64,
    /// Whether the adjoint undoes it.
    pub(crate) is_unitary: bool,
    /// If it is taken for unitary, a bound on the change of squared norm which that overlooks.
    pub(crate) unitarity_defect: f64,
    /// It lets the selector recognise the operators of an earlier gate without looking at them.
    pub(super) operator_list: Option<OperatorListId>,
}

impl Gate {
    /// Checks the factor against its states' dimension. `name` describes a term's operator.
    pub(crate) fn new(
        factor: SharedFactor,
        states: StateSet,
        dimension: usize,
        hermiticity: HermiticityTolerance,
        name: &dyn Fn(usize, &FactoredOperator) -> String,
    ) -> Result<Self> {
        let mut norm = match &*factor {
            Factor::Diagonal(Diagonal { entries, largest, .. }) => {
                let fault =
                    (!largest.is_finite()).then(|| entries.iter().enumerate().find(|entry| !entry.1.is_finite()));
                if let Some((row, exponent)) = fault.flatten() {
                    return Err(error!(NotFinite, "the exponent of entry {row} in `expm_diagonal` is {exponent}"));
                }
                largest.l1_norm()
            }
            Factor::NonlinearPhase(exponent) => {
                ensure!(exponent.is_finite(), NotFinite, "the angle of `nonlinear_phase` is {}", -exponent.im);
                exponent.im.abs()
            }
            _ => 0.0,
        };
        for (position, Term { coefficient, operator }) in factor.terms().iter().enumerate() {
            let name = || name(position, operator);
            operator.check_without_expanding()?;
            let size = operator.dimension();
            ensure!(
                size == dimension || operator.product_form().is_none_or(|form| form.side != dimension),
                Shape,
                "{} acts on density matrices, but the state is a ket of dimension {dimension}; start from \
                 `lindblad::map_of(ket)` or `lindblad::vectorise(&rho)`",
                name()
            );
            ensure!(size == dimension, Shape, "{} has dimension {size}, but the state has {dimension}", name());
            ensure!(coefficient.is_finite(), NotFinite, "the coefficient of {} is {coefficient}", name());
            ensure!(operator.norm_bound().is_finite(), NotFinite, "{} has overflowed", name());
            norm += coefficient.l1_norm() * operator.norm_bound();
        }
        ensure!(
            norm <= MAX_NORM,
            TooLarge,
            "the generator's norm is about {norm:.1e}, past the limit of {MAX_NORM:e}; check the units"
        );
        let size = match &*factor {
            Factor::Exponential(_) | Factor::Cayley(_) | Factor::NonlinearPhase(_) => dimension,
            Factor::Diagonal(diagonal) => diagonal.entries.len(),
            Factor::Fixed { operator, .. } => operator.dimension(),
            Factor::Custom { dimension, .. } => *dimension,
        };
        ensure!(size == dimension, Shape, "a unitary has dimension {size}, but the state has {dimension}");
        let tolerance = hermiticity.tolerance(dimension) * norm;
        let unitarity_defect = if let Factor::Diagonal(diagonal) = &*factor {
            Some(2.0 * diagonal.largest.re).filter(|&defect| defect <= tolerance)
        } else {
            hermitian_part(factor.terms().iter().map(|term| (term.coefficient, &term.operator)), tolerance)
        };
        Ok(Self {
            factor,
            states,
            dimension,
            norm,
            is_unitary: unitarity_defect.is_some(),
            unitarity_defect: unitarity_defect.unwrap_or(0.0),
            operator_list: None,
        })
    }

    /// From the terms' norms, a point on the imaginary axis and a bound on the generator's distance from it.
    pub(crate) fn disc(&self) -> (f64, f64) {
        let (mut centre, mut radius) = (Complex64::ZERO, 0.0);
        for Term { coefficient, operator } in self.factor.terms() {
            let properties = operator.properties();
            centre += coefficient * properties.centre;
            radius += (coefficient * properties.spread).norm_sqr().sqrt();
        }
        (centre.im, radius + centre.re.abs())
    }

    /// A bound on the generator's numerical range.
    pub(crate) fn numerical_range(&self) -> NumericalRange {
        self.factor.terms().iter().map(|term| term.operator.numerical_range().scaled(term.coefficient)).sum()
    }

    /// Whether any of its operators would have to be written out from a product form.
    pub(crate) fn has_unexpanded_terms(&self) -> bool {
        self.factor.terms().iter().any(|term| term.operator.is_unexpanded())
    }

    /// The tensor factors that its terms use.
    pub(crate) fn support(&self) -> Support {
        if self.has_unexpanded_terms() {
            return Support::whole(self.dimension);
        }
        let summands = self.factor.terms().iter().flat_map(|term| term.operator.summands());
        Support::union(summands.map(|summand| &summand.support), self.dimension)
    }

    /// Whether it can be undone after [`Op::CarryOneMatrix`](super::Op::CarryOneMatrix): it is a unitary exponential that
    /// is not diagonal, and acts on the whole space.
    pub(crate) fn suits_one_matrix(&self) -> bool {
        let Factor::Exponential(terms) = &*self.factor else { return false };
        let is_diagonal = terms.iter().all(|term| term.operator.properties().is_diagonal);
        self.is_unitary && !is_diagonal && !self.has_unexpanded_terms() && self.support().size() == self.dimension
    }

    /// What to call a term when nothing better is known.
    pub(crate) fn name_term(position: usize, operator: &FactoredOperator) -> String {
        operator.name().map_or_else(|| format!("term {position} of the generator"), str::to_owned)
    }

    /// The position of the term that does most to keep the gate from being unitary.
    pub(crate) fn least_skew_term(&self) -> Option<usize> {
        FactoredOperator::least_skew_term(self.factor.terms().iter().map(|term| (term.coefficient, &*term.operator)))
    }
}

//! Checks the gates of one step after another, and looks at their operators only when those change.
//!
//! Nearly every step has the same operators as the one before, with other coefficients. So all that the checks need to
//! know of the operators is kept, for each of a step's gates. One loop over the coefficients then shows that they are
//! finite and that the generator is skew-Hermitian, and folds them into a checksum.

use std::sync::atomic::{AtomicU64, Ordering};

use super::gate::{Gate, HermiticityTolerance, MAX_NORM, OperatorListId, StateSet};
use crate::allocation::push_in_place;
use crate::error::Result;
use crate::fingerprint::Fingerprint;
use crate::operator::{Factor, FactoredOperator, SharedFactor, Term};

/// The operators of this many of a step's gates are kept. The gates after those share one place.
const MAX_KNOWN: usize = 512;

pub(crate) struct GateChecker {
    hermiticity: HermiticityTolerance,
    /// The gates that have been checked, in order. Each is with a number of the caller's choosing.
    pub(crate) gates: Vec<(Gate, usize)>,
    /// The operators that were last seen in each position of that list.
    known: Vec<KnownOperators>,
}

/// What the checks need to know of a list of operators.
#[derive(Default)]
struct KnownOperators {
    operators: Vec<KnownOperator>,
    id: Option<OperatorListId>,
    /// There is none if they do not all have the same one.
    dimension: Option<usize>,
    fingerprint: Fingerprint,
}

/// An operator's serial number, and copies of some of its properties. It does not keep the operator alive.
struct KnownOperator {
    serial: u64,
    norm: f64,
    symmetry: f64,
    asymmetry: f64,
    /// The position of its adjoint in the list. Terms such as z a and -z* a† are skew-Hermitian only as a pair.
    partner: Option<usize>,
}

/// What the coefficients add up to.
struct CoefficientSums {
    /// Bounds on the norms of the generator, and of the generator plus its adjoint.
    norm: f64,
    hermitian_part: f64,
    checksum: Fingerprint,
}

impl GateChecker {
    pub(crate) fn new(hermiticity: HermiticityTolerance) -> Self {
        Self { hermiticity, gates: Vec::new(), known: Vec::new() }
    }

    /// Checks a factor as [`Gate::new`] does, adds its gate to `gates`, and gives the factor's fingerprint.
    ///
    /// The fingerprint depends on the operators' entries and not on their identities, so it is the same on every rank.
    #[inline(always)]
    pub(crate) fn add(
        &mut self,
        factor: SharedFactor,
        states: StateSet,
        dimension: usize,
        label: usize,
        name: &dyn Fn(usize, &FactoredOperator) -> String,
    ) -> Result<Fingerprint> {
        let (terms, position) = (factor.terms(), self.gates.len().min(MAX_KNOWN));
        let (id, fingerprint) = if terms.is_empty() {
            let mut fingerprint = Fingerprint::default();
            factor.add_to_fingerprint(&mut fingerprint);
            (None, fingerprint)
        } else {
            let (known, CoefficientSums { norm, hermitian_part, mut checksum }) = loop {
                match self.known.get(position).and_then(|known| Some((known, known.add_up(terms)?))) {
                    Some(found) => break found,
                    None => self.learn(position, terms),
                }
            };
            // A coefficient that is not finite fails the test of the norm.
            let is_plainly_unitary = known.dimension == Some(dimension)
                && norm <= MAX_NORM
                && (hermitian_part == 0.0 || hermitian_part <= self.hermiticity.tolerance(dimension) * norm);
            if !matches!(*factor, Factor::Exponential(_)) {
                checksum.word(factor.kind());
            }
            if is_plainly_unitary {
                let gate = Gate {
                    factor,
                    states,
                    dimension,
                    norm,
                    is_unitary: true,
                    unitarity_defect: hermitian_part,
                    operator_list: known.id,
                };
                push_in_place(&mut self.gates, (gate, label));
                return Ok(checksum);
            }
            #[cfg(test)]
            super::work_count::note();
            (known.id, checksum)
        };
        let gate = Gate::new(factor, states, dimension, self.hermiticity, name)?;
        self.gates.push((Gate { operator_list: id, ..gate }, label));
        Ok(fingerprint)
    }

    /// Replaces what is known of the operators in one position.
    #[inline(never)]
    fn learn(&mut self, position: usize, terms: &[Term]) {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        #[cfg(test)]
        super::work_count::note();
        if self.known.len() <= position {
            self.known.resize_with(position + 1, KnownOperators::default);
        }
        let known = &mut self.known[position];
        known.id = OperatorListId::new(NEXT_ID.fetch_add(1, Ordering::Relaxed));
        known.dimension = Some(terms[0].operator.dimension());
        known.fingerprint = Fingerprint::default();
        known.operators.clear();
        for (index, Term { operator, .. }) in terms.iter().enumerate() {
            let properties = operator.properties();
            let is_partner = |&other: &usize| {
                known.operators[other].partner.is_none() && operator.is_adjoint_of(&terms[other].operator)
            };
            let needs_partner = properties.symmetry > 0.0 && properties.asymmetry > 0.0;
            let partner = if needs_partner { (0..index).find(is_partner) } else { None };
            if let Some(partner) = partner {
                known.operators[partner].partner = Some(index);
            }
            known.dimension.take_if(|dimension| *dimension != operator.dimension());
            known.fingerprint.word(operator.fingerprint());
            known.operators.push(KnownOperator {
                serial: operator.serial(),
                norm: properties.norm,
                symmetry: properties.symmetry,
                asymmetry: properties.asymmetry,
                partner,
            });
        }
    }
}

impl KnownOperators {
    /// Gives nothing unless the terms have these operators.
    #[inline(always)]
    fn add_up(&self, terms: &[Term]) -> Option<CoefficientSums> {
        if terms.len() != self.operators.len() {
            return None;
        }
        let mut sums = CoefficientSums { norm: 0.0, hermitian_part: 0.0, checksum: self.fingerprint };
        for (Term { coefficient, operator }, known) in terms.iter().zip(&self.operators) {
            if operator.serial() != known.serial {
                return None;
            }
            sums.norm += coefficient.l1_norm() * known.norm;
            if known.partner.is_none_or(|partner| terms[partner].coefficient != -coefficient.conj()) {
                sums.hermitian_part += coefficient.re.abs() * known.symmetry + coefficient.im.abs() * known.asymmetry;
            }
            sums.checksum.pair(coefficient.re.to_bits(), coefficient.im.to_bits());
        }
        Some(sums)
    }
}

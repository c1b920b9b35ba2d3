//! A gate's generator, in the smallest space that it acts on.

use std::sync::Arc;

use num_complex::Complex64;

use crate::backend::gate::Gate;
use crate::backend::method::MethodRequest;
use crate::error::Result;
use crate::operator::{FactoredOperator, Support, Term};

/// A list of operators, restricted to the tensor factors that they use.
pub(super) struct Restriction {
    pub(super) support: Support,
    /// The operators in the smaller space. There are none if it is the whole space, where the gate's own will do.
    operators: Option<Vec<FactoredOperator>>,
}

impl Restriction {
    pub(super) fn of(request: &mut MethodRequest<'_>) -> Result<Arc<Self>> {
        let gate = request.gate;
        request.analysis(|| {
            let support = gate.support();
            let restrict = || gate.factor.terms().iter().map(|term| term.operator.within(&support)).collect();
            Ok(Self { operators: (support.size() < gate.dimension).then(restrict), support })
        })
    }

    /// No restriction at all.
    pub(super) fn whole(dimension: usize) -> Self {
        Self { support: Support::whole(dimension), operators: None }
    }

    /// Whether the operators leave some tensor factors alone.
    pub(super) fn is_local(&self) -> bool {
        self.operators.is_some()
    }

    /// The generator of a gate that has these operators.
    pub(super) fn generator<'a>(&'a self, gate: &'a Gate) -> Generator<'a> {
        Generator { gate, restriction: self }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Generator<'a> {
    pub(super) gate: &'a Gate,
    pub(super) restriction: &'a Restriction,
}

impl<'a> Generator<'a> {
    pub(super) fn terms(self) -> impl Iterator<Item = (Complex64, &'a FactoredOperator)> {
        self.gate.factor.terms().iter().enumerate().map(move |(k, Term { coefficient, operator })| {
            (*coefficient, self.restriction.operators.as_ref().map_or(&**operator, |operators| &operators[k]))
        })
    }
}

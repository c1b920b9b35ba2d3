//! Adjoints, products and commutators, each computed once.
//!
//! A step asks for the same ones every time it runs. Handing back the same matrix also lets a back
//! end recognise it and reuse what it has prepared.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use super::{Matrix, ONE};

#[derive(Default)]
pub(super) struct Derived {
    adjoint: OnceLock<Arc<Matrix>>,
    pairs: Mutex<Vec<Pair>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Pairing {
    Product,
    Commutator,
}

struct Pair {
    pairing: Pairing,
    right: Weak<Matrix>,
    result: Arc<Matrix>,
}

impl Matrix {
    pub(crate) fn adjoint(self: &Arc<Self>) -> Arc<Self> {
        if self.profile().asymmetry == 0.0 {
            return Arc::clone(self);
        }
        Arc::clone(self.derived.adjoint.get_or_init(|| Arc::new(self.conjugate_transpose())))
    }

    pub(crate) fn times(&self, right: &Arc<Self>) -> Arc<Self> {
        self.paired(Pairing::Product, right, || self.product(right))
    }

    pub(crate) fn commutator(&self, right: &Arc<Self>) -> Arc<Self> {
        self.paired(Pairing::Commutator, right, || {
            Self::combination([(ONE, &self.product(right)), (-ONE, &right.product(self))].into_iter())
        })
    }

    fn paired(&self, pairing: Pairing, right: &Arc<Self>, compute: impl FnOnce() -> Self) -> Arc<Self> {
        let mut pairs = self.derived.pairs.lock().unwrap_or_else(PoisonError::into_inner);
        let known = pairs.iter().find(|pair| pair.pairing == pairing && pair.right.as_ptr() == Arc::as_ptr(right));
        if let Some(pair) = known {
            return Arc::clone(&pair.result);
        }
        pairs.retain(|pair| pair.right.strong_count() > 0);
        let result = Arc::new(compute());
        pairs.push(Pair { pairing, right: Arc::downgrade(right), result: Arc::clone(&result) });
        result
    }
}

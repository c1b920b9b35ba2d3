//! A cache of the adjoint, the products, the commutators and the superoperators of one operator.
//!
//! A step asks for the same ones every time it runs. Handing back the same operator also lets a back end recognise it,
//! and reuse what it has prepared.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

/// The operators that have been computed from one. `T` is their type.
pub(super) struct Derived<T> {
    pub(super) adjoint: OnceLock<Arc<T>>,
    pairs: Mutex<Vec<Pair<T>>>,
}

/// How two operators are combined.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pairing {
    Product,
    Commutator,
    Dissipator,
    /// These two have only one operator, which is paired with itself.
    LeftProduct,
    RightProduct,
}

struct Pair<T> {
    pairing: Pairing,
    right: Weak<T>,
    result: Arc<T>,
}

impl<T> Default for Derived<T> {
    fn default() -> Self {
        Self { adjoint: OnceLock::new(), pairs: Mutex::default() }
    }
}

impl<T> Derived<T> {
    /// The result of a pairing with `right`. It is computed once, and kept for as long as `right` lives.
    pub(super) fn paired(&self, pairing: Pairing, right: &Arc<T>, compute: impl FnOnce() -> T) -> Arc<T> {
        let mut pairs = self.pairs.lock().unwrap_or_else(PoisonError::into_inner);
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

//! The terms of a generator.

use std::mem::{ManuallyDrop, forget, replace};
use std::ops::Deref;
use std::sync::Arc;

use num_complex::Complex64;

use super::factored::FactoredOperator;
use super::handles::{release, share};
use crate::allocation::push_in_place;
use crate::free_list::{FreeList, MAX_KEPT_CAPACITY};

/// One term of a generator: a number that may be differentiated, times a constant operator.
pub(crate) struct Term {
    pub(crate) coefficient: Complex64,
    pub(crate) operator: Arc<FactoredOperator>,
}

impl Term {
    pub(crate) fn adjoint(&self) -> Self {
        Self { coefficient: self.coefficient.conj(), operator: self.operator.adjoint() }
    }
}

impl Clone for Term {
    #[inline]
    fn clone(&self) -> Self {
        Self { coefficient: self.coefficient, operator: share(&self.operator) }
    }
}

/// A list of terms. A step makes many lists of one term, so those need no memory of their own.
///
/// At most one of the fields is set. Nothing that is called out of line is given a list's address, not even to drop it,
/// so the compiler can keep the short-lived sums of a step in registers.
#[derive(Default)]
pub(crate) struct Terms {
    only: ManuallyDrop<Option<Term>>,
    many: ManuallyDrop<Option<TermList>>,
}

/// It is boxed so that it is one word long.
type TermList = Box<Vec<Term>>;

thread_local!(static FREE_LISTS: FreeList<TermList> = const { FreeList::new() });

impl Terms {
    #[inline(always)]
    pub(crate) fn one(term: Term) -> Self {
        Self { only: ManuallyDrop::new(Some(term)), many: ManuallyDrop::new(None) }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.many.as_ref().map_or(usize::from(self.only.is_some()), |terms| terms.len())
    }

    pub(crate) fn push(&mut self, term: Term) {
        self.append(Self::one(term));
    }

    /// Adds another list's terms after this one's.
    #[inline(always)]
    pub(crate) fn append(&mut self, mut right: Self) {
        if self.many.is_none() && (self.only.is_none() || right.many.is_some()) {
            // This list takes over the other's memory, and its own term goes in front.
            *self.many = right.many.take();
            match (&mut *self.many, self.only.take()) {
                (Some(terms), Some(Term { coefficient, operator })) => prepend(terms, coefficient, operator),
                _ => forget(replace(&mut *self.only, right.only.take())),
            }
            return forget(right);
        }
        if self.many.is_none() {
            *self.many = Some(empty_list());
        }
        let Some(terms) = &mut *self.many else { unreachable!("it has just been given a list") };
        if let Some(first) = self.only.take() {
            push_in_place(terms, first);
        }
        if let Some(others) = &mut *right.many {
            return terms.append(others);
        }
        if let Some(last) = right.only.take() {
            push_in_place(terms, last);
        }
        forget(right);
    }

    #[inline(always)]
    pub(crate) fn joined(mut self, right: Self) -> Self {
        self.append(right);
        self
    }

    #[inline(always)]
    pub(crate) fn map_coefficients(&mut self, map: impl Fn(Complex64) -> Complex64) {
        if let Some(terms) = &mut *self.many {
            terms.iter_mut().for_each(|term| term.coefficient = map(term.coefficient));
        } else if let Some(term) = &mut *self.only {
            term.coefficient = map(term.coefficient);
        }
    }
}

fn empty_list() -> TermList {
    FreeList::take(&FREE_LISTS).unwrap_or_default()
}

fn prepend(terms: &mut Vec<Term>, coefficient: Complex64, operator: Arc<FactoredOperator>) {
    let last = terms.iter_mut().fold(Term { coefficient, operator }, |carried, term| replace(term, carried));
    push_in_place(terms, last);
}

impl Drop for Terms {
    #[inline(always)]
    fn drop(&mut self) {
        recycle(self.only.take().map(|term| term.operator), self.many.take());
    }
}

/// Lets this thread reuse a list's memory, and the handles of its operators.
#[inline(never)]
fn recycle(only: Option<Arc<FactoredOperator>>, many: Option<TermList>) {
    if let Some(mut terms) = many {
        release(std::iter::from_fn(|| terms.pop()).map(|term| term.operator));
        terms.clear();
        if terms.capacity() <= MAX_KEPT_CAPACITY {
            FreeList::keep(&FREE_LISTS, terms);
        }
    } else if let Some(operator) = only {
        release(Some(operator));
    }
}

impl Clone for Terms {
    fn clone(&self) -> Self {
        self.iter().cloned().collect()
    }
}

impl Deref for Terms {
    type Target = [Term];

    #[inline(always)]
    fn deref(&self) -> &[Term] {
        match &*self.many {
            Some(terms) => terms,
            None => self.only.as_slice(),
        }
    }
}

impl FromIterator<Term> for Terms {
    fn from_iter<I: IntoIterator<Item = Term>>(terms: I) -> Self {
        let mut list = Self::default();
        terms.into_iter().for_each(|term| list.push(term));
        list
    }
}

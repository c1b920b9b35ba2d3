//! Iterators. One's cotangent is that of the array of its items, so adapters only renumber.

use std::iter::{Cloned, Copied, Enumerate, Rev, Skip, StepBy, Take, Zip};
use std::{array, slice, vec};

use ndarray::{ArrayBase, ArrayRef, RawData};

use super::{Cotangent, Key, Tape};

/// A type whose items are its parts in order. A user's own iterator could compute anything.
#[diagnostic::on_unimplemented(
    message = "iterating over a `{Self}` cannot be differentiated",
    label = "depends on a `#[wrt]` argument",
    note = "iterate over a slice, an array, a `Vec` or an ndarray array"
)]
pub trait Sequence: IntoIterator {}

macro_rules! sequences {
    ($([$($generics:tt)*] $type:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Sequence for $type where Self: IntoIterator {}
    )*};
}

sequences! {
    [T] &[T];
    [T, const N: usize] [T; N];
    [T, const N: usize] &[T; N];
    [T] Vec<T>;
    [T] &Vec<T>;
    [S: RawData, D] ArrayBase<S, D>;
    [S: RawData, D] &ArrayBase<S, D>;
    [T, D] &ArrayRef<T, D>;
    [T] slice::Iter<'_, T>;
    [T] slice::Windows<'_, T>;
    [T] slice::Chunks<'_, T>;
    [T] vec::IntoIter<T>;
    [T, const N: usize] array::IntoIter<T, N>;
    [T, D] ndarray::iter::Iter<'_, T, D>;
    [T, D: ndarray::Dimension] ndarray::iter::IntoIter<T, D>;
    [T, D] ndarray::iter::AxisIter<'_, T, D>;
    [T, D] ndarray::iter::Lanes<'_, T, D>;
    [T, D] ndarray::iter::LanesIter<'_, T, D>;
    [I] Cloned<I>;
    [I] Copied<I>;
    [I] Enumerate<I>;
    [I] Rev<I>;
    [I] Skip<I>;
    [I] StepBy<I>;
    [I] Take<I>;
    [A, B] Zip<A, B>;
}

#[inline]
pub fn items<S: Sequence>(sequence: S) -> S::IntoIter {
    sequence.into_iter()
}

/// With [`ArrayItems`], lets method lookup consume an iterator but only borrow an array.
pub trait IteratorItems: Iterator + Sized {
    #[inline]
    fn __items(self) -> Self {
        self
    }
}

impl<I: Iterator> IteratorItems for I {}

pub trait ArrayItems<T, D> {
    fn __items(&self) -> ndarray::iter::Iter<'_, T, D>;
}

impl<T, D: ndarray::Dimension> ArrayItems<T, D> for ArrayRef<T, D> {
    #[inline]
    fn __items(&self) -> ndarray::iter::Iter<'_, T, D> {
        self.iter()
    }
}

/// A `for` loop's items, each with its position.
#[inline]
pub fn rounds<S: Sequence>(sequence: S) -> Enumerate<S::IntoIter> {
    sequence.into_iter().enumerate()
}

#[inline]
pub fn rev<I: Sequence + DoubleEndedIterator + ExactSizeIterator>(items: I, tape: &mut Tape) -> Rev<I> {
    tape.push_sizes([items.len().wrapping_sub(1), usize::MAX]);
    items.rev()
}

#[inline]
pub fn skip<I: Sequence + Iterator>(items: I, count: usize, tape: &mut Tape) -> Skip<I> {
    tape.push_sizes([count, 1]);
    items.skip(count)
}

#[inline]
pub fn step_by<I: Sequence + Iterator>(items: I, stride: usize, tape: &mut Tape) -> StepBy<I> {
    tape.push_sizes([0, stride]);
    items.step_by(stride)
}

/// Zips without asking the operands, of which one may be constant and have its own `zip`.
#[inline]
pub fn zip<A: IntoIterator, B: IntoIterator>(left: A, right: B) -> Zip<A::IntoIter, B::IntoIter> {
    std::iter::zip(left, right)
}

pub fn zip_adjoint(pairs: Cotangent, _: &mut Tape) -> [Cotangent; 2] {
    let [mut left, mut right] = [Cotangent::Zero, Cotangent::Zero];
    for (i, pair) in pairs.into_items() {
        let [first, second] = pair.scatter([Key::At(0), Key::At(1)]);
        left.add_at(Key::At(i), first);
        right.add_at(Key::At(i), second);
    }
    [left, right]
}

pub fn enumerate_adjoint(pairs: Cotangent, tape: &mut Tape) -> [Cotangent; 1] {
    let [_, items] = zip_adjoint(pairs, tape);
    [items]
}

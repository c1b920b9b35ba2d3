//! Bounds on the types of differentiated values, in places where a derivative could otherwise be lost.

use ndarray::Array;
use num_complex::Complex64;

use crate::algebra::{Operator, Sum, Unitary};

/// A type through which no other variable can be changed.
#[diagnostic::on_unimplemented(
    message = "a differentiated value cannot be written through `{Self}`",
    label = "this may share its contents with another variable",
    note = "assign to the variable that owns the data: a scalar, a `Sum`, an array, a `Vec`, a tuple \
            or a struct that derives `Parameters`"
)]
pub trait Owned {}

macro_rules! owned {
    ($([$($generics:tt)*] $type:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Owned for $type {}
    )*};
}

owned! {
    [] f64;
    [] Complex64;
    [] Sum;
    [] Unitary;
    [] Operator;
    [] usize;
    [] i32;
    [T: ?Sized] &T;
    [T, D] ndarray::ArrayView<'_, T, D>;
    [] bool;
    [T: Owned] Option<T>;
    [T: Owned] [T];
    [T: Owned] Vec<T>;
    [T: Owned, const N: usize] [T; N];
    [T: Owned, D] Array<T, D>;
    [A: Owned, B: Owned] (A, B);
    [A: Owned, B: Owned, C: Owned] (A, B, C);
    [A: Owned, B: Owned, C: Owned, D: Owned] (A, B, C, D);
}

/// Refuses a write into a variable that may share its contents with another.
#[inline]
pub fn owned<T: Owned + ?Sized>(_: &T) {}

/// Refuses `*` on anything but a reference, since a user's `Deref` could lead anywhere.
#[inline]
pub fn reference<T: ?Sized>(value: &T) -> &T {
    value
}

/// A type that has no derivative.
#[diagnostic::on_unimplemented(
    message = "a `{Self}` that depends on a `#[wrt]` argument cannot be used here",
    label = "its derivative would be lost",
    note = "cast it to an integer, or wrap it in `constant(..)`, which drops its derivative"
)]
pub trait Discrete {}

macro_rules! discrete {
    ($($type:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Discrete for $type {}
    )*};
}

discrete!(bool, u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
discrete!((usize, usize), (usize, usize, usize), (usize, usize, usize, usize));
discrete!((usize, usize, usize, usize, usize), (usize, usize, usize, usize, usize, usize));

#[diagnostic::do_not_recommend]
impl<const N: usize> Discrete for [usize; N] {}

#[inline]
pub fn discrete<T: Discrete>(value: T) -> T {
    value
}

/// The result of `len`, `shape` and the like.
#[diagnostic::on_unimplemented(
    message = "this method gives a `{Self}`, so it is not the one that tells an array's shape",
    label = "called on a value that depends on a `#[wrt]` argument",
    note = "write your own method as a `#[differentiable]` function"
)]
pub trait ShapeResult {}

#[diagnostic::do_not_recommend]
impl<T: Discrete> ShapeResult for T {}

#[diagnostic::do_not_recommend]
impl ShapeResult for &[usize] {}

#[diagnostic::do_not_recommend]
impl ShapeResult for () {}

#[diagnostic::do_not_recommend]
impl ShapeResult for crate::error::Result<Operator> {}

#[inline]
pub fn shape<T: ShapeResult>(result: T) -> T {
    result
}

/// A type whose comparisons run none of the user's code. Such code could keep the operands, and lose their derivatives.
#[diagnostic::on_unimplemented(
    message = "a `{Self}` that depends on a `#[wrt]` argument cannot be compared",
    note = "compare its numbers one at a time, or wrap it in `constant(..)`, which drops its derivative"
)]
pub trait Comparable {}

#[diagnostic::do_not_recommend]
impl<T: Comparable + ?Sized> Comparable for &T {}

macro_rules! comparable {
    ($($type:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Comparable for $type {}
    )*};
}

comparable!(f64, Complex64, bool, usize, u32, i32, char, str, String);

#[inline]
pub fn comparable<T: Comparable>(value: T) -> T {
    value
}

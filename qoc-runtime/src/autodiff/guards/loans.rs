//! The markers of arguments that a function may change.
//!
//! A function with a `#[wrt]` argument of type `&mut T` may put a differentiated value there. So it accepts only the
//! marker [`Lent`], by which the caller says that it follows the derivative of that place through the call.

use std::marker::PhantomData;

use super::calls::{IsFixed, Varying};
use super::types::Owned;

/// Marks a loan from a variable of type `T`. `M` is the marker that it would have as a value.
pub struct Lent<T: ?Sized, M>(PhantomData<T>, PhantomData<M>);

#[inline]
pub fn lent<T: ?Sized, M>(_: &T, _: M) -> Lent<T, M> {
    Lent(PhantomData, PhantomData)
}

#[diagnostic::on_unimplemented(
    message = "the function changes this `#[wrt]` argument, and the derivative of that change would be lost",
    label = "not a differentiated variable that can be changed here",
    note = "if the variable starts as a constant, declare it with `#[wrt] let mut`",
    note = "make the call outside any condition, index or macro, and pass a local variable, a field, or an entry whose \
            index is in a variable that is not `mut`"
)]
pub trait IsLent {}

impl<T: Owned + ?Sized> IsLent for Lent<T, Varying> {}
impl<T: Owned + ?Sized, G: GuessedVarying> IsLent for Lent<T, Guess<G>> {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized, M: IsFixed> IsFixed for Lent<T, M> {}

/// Marks an argument that depends on a `#[wrt]` value only if a call has changed a variable which began as a constant.
///
/// A function has one such marker, made from an integer literal, and the compiler infers that literal's type from the
/// calls. It is `u8` if one of them differentiates its loan. Otherwise it is `i32`, as any literal is by default, and
/// then the marker may go wherever a constant may.
#[derive(Clone, Copy)]
pub struct Guess<G>(pub G);

impl<G: GuessedFixed> IsFixed for Guess<G> {}

#[diagnostic::on_unimplemented(
    message = "the function differentiates this `&mut` argument, but another call takes such a variable as a constant",
    label = "starts as a constant",
    note = "declare each variable that a call makes differentiated with `#[wrt] let mut`"
)]
pub trait GuessedVarying {}

#[diagnostic::do_not_recommend]
impl GuessedVarying for u8 {}

#[diagnostic::on_unimplemented(
    message = "the function takes this argument as a constant, but an earlier call may have made it differentiated",
    label = "its derivative could be lost",
    note = "declare each variable that a call makes differentiated with `#[wrt] let mut`"
)]
pub trait GuessedFixed {}

#[diagnostic::do_not_recommend]
impl GuessedFixed for i32 {}

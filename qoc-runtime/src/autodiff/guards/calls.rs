//! Calls from one differentiated function to another.
//!
//! A marked function `f` has a companion, with the function `f::forward`. That takes the arguments, and a marker for
//! each that says whether it depends on a `#[wrt]` value. The compiler can then refuse such an argument if `f` would
//! treat it as constant.

use std::any::type_name;

use crate::error::error;
use crate::unwind::throw;

/// Marks an argument that depends on a `#[wrt]` value.
pub struct Varying;

/// Marks an argument that does not.
pub struct Fixed;

#[diagnostic::on_unimplemented(
    message = "this argument depends on a `#[wrt]` value, but the function takes it as a constant",
    label = "its derivative would be lost",
    note = "mark the function's argument `#[wrt]`, or wrap this one in `constant(..)`, which drops its derivative"
)]
pub trait IsFixed {}

#[diagnostic::do_not_recommend]
impl IsFixed for Fixed {}

#[diagnostic::on_unimplemented(
    message = "this function is given a differentiated value or a state, but has no derivative",
    label = "not marked `#[differentiable]`",
    note = "mark it `#[differentiable]`, wrap it in a function with a hand-written rule, or pass `constant(..)`, \
            which drops the derivative"
)]
pub trait Marked {}

#[diagnostic::on_unimplemented(
    message = "this method of `{Self}` is given a differentiated value or a state, but has no derivative",
    label = "not marked `#[differentiable]`",
    note = "mark the method `#[differentiable]`, in an `impl` of its own type; or write it out with the operations that \
            the manual lists; or wrap the call in `constant(..)`, which drops its derivative"
)]
pub trait HasMarkedMethod {}

/// What a function's name means as a type, when no companion has taken that name.
pub struct Unmarked;

/// These functions can never be called. They exist so that a call is refused with the message of [`Marked`].
pub trait HasNoCompanion {
    fn forward() {}

    fn detach() {}
}

impl<F: Marked> HasNoCompanion for F {}

/// Returns a function of `Companion`, after checking that the call as written goes to the function which that companion
/// belongs to.
///
/// A plain function can shadow a marked one and leave its companion in scope. No bound can name a function's
/// type, so the two are told apart by their paths, which the optimiser compares at compile time.
#[inline]
pub fn companion_of<Companion, F, G, R>(_written: F, companions: G, _inference: impl FnOnce(F, G) -> R) -> G {
    let written = type_name::<F>();
    let marked = type_name::<Companion>();
    match written.strip_prefix(marked).map(str::as_bytes) {
        Some([] | [b'<', ..]) => companions,
        _ => shadowed(written, marked),
    }
}

#[cold]
fn shadowed(written: &str, marked: &str) -> ! {
    throw(error!(
        InvalidArgument,
        "`{written}` has no derivative, and hides `{marked}`, which has; mark it `#[differentiable]`"
    ))
}

/// A value for code that is there only to be type-checked.
pub fn any<T>() -> T {
    unreachable!()
}

/// Evaluates code that must not change the variables that it names.
#[inline]
pub fn read_only<T>(code: impl Fn() -> T) -> T {
    code()
}

/// Returns its second argument, which is evaluated after the first. Unlike a block or a tuple, it both keeps that
/// code's temporaries alive and passes the expected type on to it.
#[inline]
pub fn after<T>((): (), value: T) -> T {
    value
}

/// Returns its first argument, which is evaluated before the second.
#[inline]
pub fn before<T>(value: T, (): ()) -> T {
    value
}

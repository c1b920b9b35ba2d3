//! The rules for calls to other marked functions, and for inlined closures.

use crate::autodiff::cotangent::Cotangent;
use crate::autodiff::tape::Tape;

#[inline]
pub fn call_adjoint<const N: usize>(result: Cotangent, tape: &mut Tape) -> [Cotangent; N] {
    let mut arguments = [const { Cotangent::Zero }; N];
    tape.leave(result, &mut arguments);
    arguments
}

/// Takes the cotangent of what a function left in a `&mut` argument.
///
/// A call that lends some of its n arguments passes 2n slots to the backward code. Slot k is for the cotangent of what
/// argument k was before the call, as in any call. Slot n + k comes filled with that of what it is afterwards. A
/// function that only reads the argument leaves that slot alone, and the caller puts its contents back.
#[inline]
pub fn take_lent(slots: &mut [Cotangent], slot: usize) -> Cotangent {
    slots.get_mut(slot).map_or(Cotangent::Zero, Cotangent::take)
}

/// Runs the body of an inlined closure, so that a `return` in it leaves only that body.
#[inline]
pub fn call_once<T>(body: impl FnOnce() -> T) -> T {
    body()
}

//! A step function joined to its constant arguments.

use std::fmt;
use std::marker::PhantomData;

use super::{Evolved, Parameters, Tape};
use crate::algebra::Operator;

/// Which time step is being taken.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// From 0 to `count - 1`.
    pub index: usize,
    /// The number of steps in all.
    pub count: usize,
    /// The time at which this step begins.
    pub start: f64,
    /// Its length.
    pub dt: f64,
}

impl Step {
    /// The time halfway through this step.
    pub fn midpoint(&self) -> f64 {
        self.start + 0.5 * self.dt
    }

    /// The time at which this step ends.
    pub fn end(&self) -> f64 {
        self.start + self.dt
    }
}

/// A [`#[reversible_step]`](macro@crate::reversible_step) function with its constant arguments
/// filled in, as `name::with(..)` returns it.
pub trait ReversibleStep {
    /// The owned form of the `#[wrt]` argument, or a tuple of them if there are several.
    type Parameters: Parameters;

    #[doc(hidden)]
    fn signature(&self) -> &Signature;

    #[doc(hidden)]
    fn forward(&self, states: &[Evolved], step: Step, parameters: &Self::Parameters, tape: &mut Tape);
}

impl<S: ReversibleStep + ?Sized> ReversibleStep for &S {
    type Parameters = S::Parameters;

    fn signature(&self) -> &Signature {
        S::signature(self)
    }

    fn forward(&self, states: &[Evolved], step: Step, parameters: &Self::Parameters, tape: &mut Tape) {
        S::forward(self, states, step, parameters, tape);
    }
}

#[derive(Clone)]
pub struct Signature {
    pub name: &'static str,
    pub arity: usize,
    pub states: &'static [&'static str],
    pub parameters: &'static [&'static str],
    /// Where each `#[wrt]` argument is among all of them.
    pub positions: &'static [usize],
    /// The operators among the constant arguments, for messages.
    pub operators: Vec<(String, Operator)>,
}

#[derive(Clone)]
pub struct Bound<P, F> {
    signature: Signature,
    forward: F,
    parameters: PhantomData<fn(&P)>,
}

pub fn bind<P, F: Fn(&[Evolved], Step, &P, &mut Tape)>(signature: Signature, forward: F) -> Bound<P, F> {
    Bound { signature, forward, parameters: PhantomData }
}

impl<P: Parameters, F: Fn(&[Evolved], Step, &P, &mut Tape)> ReversibleStep for Bound<P, F> {
    type Parameters = P;

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn forward(&self, states: &[Evolved], step: Step, parameters: &P, tape: &mut Tape) {
        (self.forward)(states, step, parameters, tape);
    }
}

impl<P, F> fmt::Debug for Bound<P, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::with(..)", self.signature.name)
    }
}

#[diagnostic::on_unimplemented(
    message = "a step runs many times, but this argument of type `{Self}` can be passed only once",
    note = "take it by reference, or make it `Clone`"
)]
pub trait Reusable: Clone {}

#[diagnostic::do_not_recommend]
impl<T: Clone> Reusable for T {}

#[inline]
pub fn reuse<T: Reusable>(argument: &T) -> T {
    argument.clone()
}

/// A constant argument. Method lookup prefers [`NamesOperators`], and else finds [`NamesNothing`].
pub struct Argument<'a, T>(pub &'a T);

pub trait NamesOperators {
    fn name_operators(&self, name: &str, list: &mut Vec<(String, Operator)>);
}

pub trait NamesNothing {
    fn name_operators(&self, _: &str, _: &mut Vec<(String, Operator)>) {}
}

impl<T> NamesNothing for &Argument<'_, T> {}

impl<T: HoldsOperators> NamesOperators for Argument<'_, T> {
    fn name_operators(&self, name: &str, list: &mut Vec<(String, Operator)>) {
        self.0.list(name.to_owned(), list);
    }
}

pub trait HoldsOperators {
    fn list(&self, name: String, list: &mut Vec<(String, Operator)>);
}

impl HoldsOperators for Operator {
    fn list(&self, name: String, list: &mut Vec<(String, Operator)>) {
        list.push((name, self.clone()));
    }
}

impl<T: HoldsOperators> HoldsOperators for [T] {
    fn list(&self, name: String, list: &mut Vec<(String, Operator)>) {
        self.iter().enumerate().for_each(|(i, item)| item.list(format!("{name}[{i}]"), list));
    }
}

macro_rules! holds_through {
    ($([$($generics:tt)*] $type:ty => $inner:ty;)*) => {$(
        impl<$($generics)*> HoldsOperators for $type {
            fn list(&self, name: String, list: &mut Vec<(String, Operator)>) {
                <$inner>::list(self, name, list);
            }
        }
    )*};
}

holds_through! {
    [T: HoldsOperators + ?Sized] &T => T;
    [T: HoldsOperators] Vec<T> => [T];
    [T: HoldsOperators, const N: usize] [T; N] => [T];
}

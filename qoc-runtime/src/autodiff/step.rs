//! A step or a cost function joined to its constant arguments.

use std::fmt;
use std::marker::PhantomData;

use super::cotangent::{Cotangent, Key};
use super::guards::Evolved;
use super::parameters::Parameters;
use super::tape::Tape;
use crate::algebra::{Operator, State};
use crate::backend::Gate;
use crate::error::{Result, ensure};
use crate::operator::FactoredOperator;
use crate::unwind::catch;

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
    /// The time at which the first step begins.
    pub origin: f64,
    /// The length of all the steps together.
    pub duration: f64,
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
///
/// That type has no name. To keep a problem in a struct, box the step as a `dyn ReversibleStep`.
pub trait ReversibleStep {
    /// The owned form of the `#[wrt]` argument, or a tuple of them if there are several.
    type Parameters: Parameters;

    #[doc(hidden)]
    fn signature(&self) -> &Signature;

    #[doc(hidden)]
    fn call(&self, version: Version<'_>, step: Step, parameters: &Self::Parameters);
}

/// Which version of a marked function to call, with the states that it takes.
pub enum Version<'a> {
    /// The generated forward code.
    Generated(&'a [Evolved], &'a mut Tape),
    /// The function as the user wrote it.
    Plain(&'a mut [State]),
}

/// Lets generated code lend each of the states to an argument of its own.
pub fn each_state<const N: usize>(states: &mut [State]) -> &mut [State; N] {
    states.try_into().expect("a problem has as many states as its step takes")
}

macro_rules! through_pointers {
    ($($pointer:ty),*) => {$(
        impl<S: ReversibleStep + ?Sized> ReversibleStep for $pointer {
            type Parameters = S::Parameters;

            fn signature(&self) -> &Signature {
                S::signature(self)
            }

            fn call(&self, version: Version<'_>, step: Step, parameters: &Self::Parameters) {
                S::call(self, version, step, parameters);
            }
        }
    )*};
}

through_pointers!(&S, Box<S>, std::sync::Arc<S>);

/// A [`#[differentiable(cost)]`](macro@crate::differentiable) function with its constant arguments
/// filled in, as `name::with(..)` returns it.
pub trait CostFunction {
    /// The owned form of the differentiated argument, or a tuple of them if there are several.
    type Parameters: Parameters;

    #[doc(hidden)]
    fn signature(&self) -> &Signature;

    #[doc(hidden)]
    fn call(&self, version: Version<'_>, step: Step, parameters: &Self::Parameters) -> f64;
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
    /// Whether [`Version::Plain`] can be called. A function with `#[target_feature]` would need `unsafe`.
    pub has_plain_version: bool,
}

impl Signature {
    /// Runs the backward code of the call that is last on the tape, and gives the parameters' cotangent to `take`.
    pub(crate) fn pull_back(&self, result: Cotangent, tape: &mut Tape, take: impl FnOnce(Cotangent)) -> Result<()> {
        let (mut few, mut many) = ([const { Cotangent::Zero }; 6], Vec::new());
        let arguments = few.get_mut(..self.arity).unwrap_or_else(|| {
            many.resize(self.arity, Cotangent::Zero);
            &mut many
        });
        catch(|| {
            tape.leave(result, arguments);
            let cotangent = match *self.positions {
                [only] => arguments[only].take(),
                ref several => {
                    let mut tuple = Cotangent::Zero;
                    several.iter().enumerate().for_each(|(k, &at)| tuple.add_at(Key::At(k), arguments[at].take()));
                    tuple
                }
            };
            ensure!(
                cotangent.is_finite(),
                NotFinite,
                "the derivative is not finite; look for `sqrt`, `ln` or `arg` at zero, or for an overflow"
            );
            take(cotangent);
            Ok(())
        })?
    }

    /// What to call the operator of the term in some position of a generator.
    pub(crate) fn name_term(&self, position: usize, operator: &FactoredOperator) -> String {
        let argument = self.operators.iter().find(|(_, argument)| std::ptr::eq(&*argument.0, operator));
        match (argument, operator.name()) {
            (Some((name, _)), Some(file)) => format!("`{name}` ({file})"),
            (Some((name, _)), None) => format!("`{name}`"),
            (None, _) => Gate::name_term(position, operator),
        }
    }
}

pub struct Bound<P, F> {
    signature: Signature,
    function: F,
    parameters: PhantomData<fn(&P)>,
}

impl<P, F: Clone> Clone for Bound<P, F> {
    fn clone(&self) -> Self {
        Self { signature: self.signature.clone(), function: self.function.clone(), parameters: PhantomData }
    }
}

pub fn bind<P, R, F: Fn(Version<'_>, Step, &P) -> R>(signature: Signature, function: F) -> Bound<P, F> {
    Bound { signature, function, parameters: PhantomData }
}

impl<P: Parameters, F: Fn(Version<'_>, Step, &P)> ReversibleStep for Bound<P, F> {
    type Parameters = P;

    fn signature(&self) -> &Signature {
        &self.signature
    }

    #[inline(always)]
    fn call(&self, version: Version<'_>, step: Step, parameters: &P) {
        (self.function)(version, step, parameters);
    }
}

impl<P: Parameters, F: Fn(Version<'_>, Step, &P) -> f64> CostFunction for Bound<P, F> {
    type Parameters = P;

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn call(&self, version: Version<'_>, step: Step, parameters: &P) -> f64 {
        (self.function)(version, step, parameters)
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

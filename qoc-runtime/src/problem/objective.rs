//! Anything with a cost and a gradient.

use super::{GradientCheck, Report, check};
use crate::cost::TermValues;
use crate::error::{Result, error};
use crate::rules::Parameters;
use crate::team::Team;

/// What can be minimised: a [`Problem`](super::Problem) or an [`Ensemble`](super::Ensemble), alone or on a cluster.
///
/// To choose among them at run time, box one as a `dyn Objective`. It cannot be implemented outside this crate.
pub trait Objective: Sealed {
    /// What the cost depends on.
    type Parameters: Parameters;

    /// The cost alone, from one forward pass.
    fn value(&mut self, parameters: &Self::Parameters) -> Result<f64>;

    /// The cost and its exact gradient.
    fn gradient(&mut self, parameters: &Self::Parameters) -> Result<Evaluation<Self::Parameters>>;

    /// Compares the gradient at a point with finite differences of the cost.
    ///
    /// The directions are random but the same on every call. Each takes up to 34 forward passes.
    fn check_gradient(&mut self, parameters: &Self::Parameters, directions: usize) -> Result<GradientCheck> {
        check::compare(self, parameters, directions).map_err(|error| self.team().tell(error))
    }

    /// A closure for an outside optimiser. It takes a point, fills in the gradient and gives the cost.
    ///
    /// Both are in the order of [`Parameters::to_flat`], for parameters shaped like `template`.
    fn flat(&mut self, template: &Self::Parameters) -> impl FnMut(&[f64], &mut [f64]) -> Result<f64>
    where
        Self: Sized,
    {
        move |point, gradient| {
            let (given, needed) = (gradient.len(), point.len());
            let misfit = || error!(Shape, "the gradient has room for {given} numbers, but the point has {needed}");
            let parameters = if given == needed { template.with_flat(point) } else { Err(misfit()) };
            let evaluation = self.gradient(&parameters.map_err(|error| self.team().tell(error))?)?;
            gradient.copy_from_slice(&evaluation.gradient.to_flat());
            Ok(evaluation.cost)
        }
    }
}

/// What only this crate asks of an objective. Users cannot name it.
pub trait Sealed {
    fn parameter_names(&self) -> &'static [&'static str];

    fn team(&self) -> Team<'_> {
        Team::default()
    }
}

macro_rules! through_pointers {
    ($($pointer:ty),*) => {$(
        impl<O: Objective + ?Sized> Objective for $pointer {
            type Parameters = O::Parameters;

            fn value(&mut self, parameters: &O::Parameters) -> Result<f64> {
                O::value(self, parameters)
            }

            fn gradient(&mut self, parameters: &O::Parameters) -> Result<Evaluation<O::Parameters>> {
                O::gradient(self, parameters)
            }
        }

        impl<O: Objective + ?Sized> Sealed for $pointer {
            fn parameter_names(&self) -> &'static [&'static str] {
                O::parameter_names(self)
            }

            fn team(&self) -> Team<'_> {
                O::team(self)
            }
        }
    )*};
}

through_pointers!(&mut O, Box<O>);

/// A cost with its gradient.
#[derive(Clone, Debug)]
pub struct Evaluation<P> {
    pub(super) cost: f64,
    pub(super) terms: TermValues,
    pub(super) members: Vec<f64>,
    pub(super) gradient: P,
    pub(super) report: Report,
}

impl<P> Evaluation<P> {
    /// The weighted sum of the terms.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// Each term's name and its value before weighting, in the order of the sum.
    pub fn terms(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.terms.iter().map(|(name, value)| (&**name, *value))
    }

    /// The cost of each member of an ensemble. A single problem has none.
    pub fn members(&self) -> &[f64] {
        &self.members
    }

    /// The gradient, shaped like the parameters.
    pub fn gradient(&self) -> &P {
        &self.gradient
    }

    /// The gradient, without a copy.
    pub fn into_gradient(self) -> P {
        self.gradient
    }

    /// What it took.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

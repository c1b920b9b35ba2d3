//! Anything with a cost and a gradient.

use super::report::Report;
use crate::autodiff::Parameters;
use crate::backend::MemoryShare;
use crate::checks::{CheckState, GradientCheck, Scope, check_gradient};
use crate::cost::TermValues;
use crate::error::{Result, ensure, error};
use crate::jacobian::ProblemsAtPoint;
use crate::mpi_ranks::{Communicator, Stage, SyncMessage};
use crate::sweep::{Effort, GridCheck, Subdivision, TimeDependence, check_finer_grids};
use crate::warning::Printer;

/// What can be minimised: a [`Problem`](super::Problem) or an [`Ensemble`](super::Ensemble), alone or on a cluster.
///
/// To choose among them at run time, box one as a `dyn Objective`. It cannot be implemented outside this crate.
pub trait Objective: Sealed {
    /// What the cost depends on.
    type Parameters: Parameters;

    /// The cost alone, from one forward pass.
    fn value(&mut self, parameters: &Self::Parameters) -> Result<f64> {
        Ok(self.__evaluate(parameters, Request::default())?.cost)
    }

    /// The cost and its exact gradient.
    fn gradient(&mut self, parameters: &Self::Parameters) -> Result<Evaluation<Self::Parameters>> {
        self.__evaluate(parameters, Request { gradient: true, ..Request::default() })
    }

    /// Compares the gradient at a point with finite differences of the cost.
    ///
    /// The directions are random but the same on every call. Each takes up to 34 forward passes.
    fn check_gradient(&mut self, parameters: &Self::Parameters, directions: usize) -> Result<GradientCheck> {
        let mut check = || {
            ensure!(directions > 0, InvalidArgument, "a gradient check needs at least one direction");
            let Evaluation { cost, gradient, .. } = self.gradient(parameters)?;
            check_gradient(parameters, (cost, &gradient), directions, |moved| self.value(moved))
        };
        check().map_err(|error| self.communicator().share_error(error))
    }

    /// Evaluates the cost on finer time grids, to show whether the steps are short enough for these parameters.
    ///
    /// Each step is cut into 2 substeps, then into 5, 11 and so on up to 95, until the cost has settled to a tenth.
    /// Piecewise-constant steps are exact already, and take no extra pass. A step that does something even when it
    /// takes no time, such as a circuit's layer, has no grid to check, and then this gives `None`.
    fn check_grid(&mut self, parameters: &Self::Parameters) -> Result<Option<GridCheck>> {
        let cost = self.value(parameters)?;
        check_grid(self, parameters, cost, Effort::Settled { floor: 0.0 })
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
            let evaluation = self.gradient(&parameters.map_err(|error| self.communicator().share_error(error))?)?;
            gradient.copy_from_slice(&evaluation.gradient.to_flat());
            Ok(evaluation.cost)
        }
    }

    /// The gradient in the result is all zeros unless it is asked for.
    #[doc(hidden)]
    fn __evaluate(&mut self, parameters: &Self::Parameters, request: Request) -> Result<Evaluation<Self::Parameters>>;

    /// That of the steps which this rank runs.
    #[doc(hidden)]
    fn __time_dependence(&mut self, parameters: &Self::Parameters) -> Result<TimeDependence>;

    /// Every problem that it is made of, whichever rank evolves it.
    #[doc(hidden)]
    fn __at_point<'a>(&'a mut self, parameters: &'a Self::Parameters) -> Result<ProblemsAtPoint<'a>>;
}

/// Checks an objective's time grid, on which the cost has the given value. It gives nothing if there is no grid to check.
pub(crate) fn check_grid<O: Objective + ?Sized>(
    objective: &mut O,
    parameters: &O::Parameters,
    cost: f64,
    effort: Effort,
) -> Result<Option<GridCheck>> {
    let own = objective.__time_dependence(parameters).map_err(|error| objective.communicator().share_error(error))?;
    let message = SyncMessage::new(Stage::CheckingGrid).with_numbers(own.to_words());
    let [words @ .., _, _] = objective.communicator().synchronise(message)?;
    let grid = [objective.step_count(), objective.substep_count()];
    check_finer_grids(grid, cost, TimeDependence::from_words(words), effort, |subdivision| {
        let request = Request { subdivision: Some(subdivision), ..Request::default() };
        Ok(objective.__evaluate(parameters, request)?.cost)
    })
}

/// What one evaluation is to do.
#[derive(Clone, Copy, Default)]
pub struct Request {
    pub(crate) gradient: bool,
    /// How to cut up the steps, if not as the problem does.
    pub(crate) subdivision: Option<Subdivision>,
    /// The checks to run even though they are not due.
    pub(crate) checks: Option<Scope>,
}

impl Request {
    /// The checks that this evaluation runs.
    pub(super) fn scope(self, state: CheckState) -> Option<Scope> {
        self.checks.map_or(state.due(self.gradient), |scope| state.allow(scope))
    }
}

/// What only this crate asks of an objective. Users cannot name it.
pub trait Sealed {
    fn parameter_names(&self) -> &'static [&'static str];

    /// The most whole steps that any of its problems has.
    fn step_count(&self) -> usize;

    /// How many substeps each of those is cut into.
    fn substep_count(&self) -> usize;

    fn set_substeps(&mut self, substeps: usize);

    /// The length of its longest time grid.
    fn longest_duration(&self) -> f64;

    /// Stretches every time grid by the same factor, so that the longest has this length.
    fn stretch_to(&mut self, duration: f64);

    fn thread_count(&self) -> usize;

    fn set_thread_count(&mut self, threads: usize);

    /// What is free for it now, on the host and on its devices.
    fn free_memory(&self) -> MemoryShare;

    /// Keeps it within a share of the memory, because others run beside it.
    fn set_memory_share(&mut self, share: MemoryShare);

    fn printer(&mut self) -> &mut Printer;

    fn communicator(&self) -> Communicator<'_> {
        Communicator::default()
    }
}

macro_rules! through_pointers {
    ($($pointer:ty),*) => {$(
        impl<O: Objective + ?Sized> Objective for $pointer {
            type Parameters = O::Parameters;

            fn __evaluate(&mut self, parameters: &O::Parameters, request: Request) -> Result<Evaluation<O::Parameters>> {
                O::__evaluate(self, parameters, request)
            }

            fn __time_dependence(&mut self, parameters: &O::Parameters) -> Result<TimeDependence> {
                O::__time_dependence(self, parameters)
            }

            fn __at_point<'a>(&'a mut self, parameters: &'a O::Parameters) -> Result<ProblemsAtPoint<'a>> {
                O::__at_point(self, parameters)
            }
        }

        impl<O: Objective + ?Sized> Sealed for $pointer {
            fn parameter_names(&self) -> &'static [&'static str] {
                O::parameter_names(self)
            }

            fn step_count(&self) -> usize {
                O::step_count(self)
            }

            fn substep_count(&self) -> usize {
                O::substep_count(self)
            }

            fn set_substeps(&mut self, substeps: usize) {
                O::set_substeps(self, substeps);
            }

            fn longest_duration(&self) -> f64 {
                O::longest_duration(self)
            }

            fn stretch_to(&mut self, duration: f64) {
                O::stretch_to(self, duration);
            }

            fn thread_count(&self) -> usize {
                O::thread_count(self)
            }

            fn set_thread_count(&mut self, threads: usize) {
                O::set_thread_count(self, threads);
            }

            fn free_memory(&self) -> MemoryShare {
                O::free_memory(self)
            }

            fn set_memory_share(&mut self, share: MemoryShare) {
                O::set_memory_share(self, share);
            }

            fn printer(&mut self) -> &mut Printer {
                O::printer(self)
            }

            fn communicator(&self) -> Communicator<'_> {
                O::communicator(self)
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

//! A problem's step, times and initial states, and how they become what a sweep runs.

use std::ops::Range;

use super::times::Times;
use crate::algebra::State;
use crate::autodiff::{Evolved, Parameters, ReversibleStep, Step, Tape, Version, find_not_finite, set_to_zero};
use crate::checks::{Scope, check_steps};
use crate::cost::{BoundCost, Cost};
use crate::error::{Result, error};
use crate::plan::Requirements;
use crate::sweep::{Evolution, Grid, StepFunction, Subdivision, TimeDependence};

#[derive(Clone)]
pub(super) struct Dynamics<S> {
    pub(super) step: S,
    pub(super) times: Times,
    pub(super) substeps: usize,
    pub(super) initial: Vec<State>,
    /// The columns that this process evolves: all of them, unless it is one rank of many.
    pub(super) share: Range<usize>,
}

impl<S: ReversibleStep> Dynamics<S> {
    /// Binds a cost to the initial states, unless that has been done.
    pub(super) fn bind<'a>(
        &self,
        cost: &Cost<S::Parameters>,
        bound: &'a mut Option<BoundCost<S::Parameters>>,
    ) -> Result<&'a BoundCost<S::Parameters>> {
        Ok(match bound {
            Some(cost) => cost,
            unbound => unbound.insert(BoundCost::new(cost, &self.initial)?),
        })
    }

    /// Gives each of the whole steps by its index.
    pub(super) fn step_at(&self) -> impl Fn(usize) -> Step {
        |index| self.times.0.step(index)
    }

    /// The steps to run. They are cut into the problem's own substeps, unless another subdivision is given.
    pub(super) fn grid(&self, subdivision: Option<Subdivision>) -> Result<Grid<'_>> {
        Grid::new(&self.times.0, subdivision.unwrap_or(Subdivision::Equal(self.substeps)))
    }

    /// Gives the steps to run, once they have passed the checks that are due. No state or gradient takes memory yet.
    pub(super) fn checked_grid(
        &self,
        parameters: &S::Parameters,
        subdivision: Option<Subdivision>,
        checks: Option<Scope>,
    ) -> Result<Grid<'_>> {
        let grid = self.grid(subdivision)?;
        if let Some(scope) = checks {
            self.zero_gradient(parameters)?;
            check_steps(&self.step, &self.initial, parameters, (grid.count(), &|position| grid.step(position)), scope)?;
            if self.substeps > 1 {
                self.with_evolution(parameters, self.grid(None)?, None, TimeDependence::of)?.check_can_be_cut()?;
            }
        }
        Ok(grid)
    }

    /// Calls `run` with the evolution at these parameters. It measures what the cost needs, if there is a cost.
    pub(super) fn with_evolution<T>(
        &self,
        parameters: &S::Parameters,
        grid: Grid<'_>,
        cost: Option<&BoundCost<S::Parameters>>,
        run: impl FnOnce(&Evolution<'_>) -> T,
    ) -> T {
        run(&self.evolution(&self.forward_code(parameters), grid, cost))
    }

    /// The step's generated forward code, at these parameters.
    pub(super) fn forward_code(&self, parameters: &S::Parameters) -> impl Fn(&[Evolved], Step, &mut Tape) {
        move |states, step, tape| self.step.call(Version::Generated(states, tape), step, parameters)
    }

    pub(super) fn evolution<'a>(
        &'a self,
        forward: &'a dyn Fn(&[Evolved], Step, &mut Tape),
        grid: Grid<'a>,
        cost: Option<&'a BoundCost<S::Parameters>>,
    ) -> Evolution<'a> {
        Evolution {
            function: StepFunction { signature: self.step.signature(), forward },
            grid,
            initial: &self.initial,
            share: self.share.clone(),
            running: cost.map_or(&[], |cost| &cost.running),
            last: cost.map_or(&[], |cost| &cost.last),
            only_reported: cost.map_or(0, |cost| cost.traces),
            final_costates: &[],
        }
    }

    /// Checks that the parameters are finite, and gives zeros in their shape.
    pub(super) fn zero_gradient(&self, parameters: &S::Parameters) -> Result<S::Parameters> {
        let mut gradient = parameters.clone();
        if let Some(fault) = find_not_finite(&mut gradient, self.step.signature().parameters) {
            return Err(error!(NotFinite, "the parameter {fault}"));
        }
        set_to_zero(&mut gradient);
        Ok(gradient)
    }

    /// The requirements of a caller that is given a copy of the states, and holds so many bytes beside them.
    pub(super) fn requirements_of_states(&self, needs_gradient: bool, other_bytes: usize) -> Requirements {
        let state_bytes = self.initial.iter().map(|state| state.dimension() * state.columns() * 16);
        let caller_bytes = state_bytes.fold(other_bytes, usize::saturating_add);
        Requirements { needs_gradient, needs_whole_states: true, has_cost: false, caller_bytes }
    }
}

/// The requirements of a call that evaluates a cost.
pub(super) fn requirements_of_cost<P: Parameters>(
    cost: &BoundCost<P>,
    needs_gradient: bool,
    parameters: &P,
) -> Requirements {
    let caller_bytes = parameter_bytes(parameters) * (1 + cost.parameter_copies());
    Requirements { needs_gradient, needs_whole_states: false, has_cost: true, caller_bytes }
}

pub(super) fn parameter_bytes<P: Parameters>(parameters: &P) -> usize {
    P::flat_len(parameters) * size_of::<f64>()
}

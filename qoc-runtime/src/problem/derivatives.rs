//! A problem as the Jacobians see it, and the public call for the Jacobian of its states.

use ndarray::Array3;
use num_complex::Complex64;

use super::dynamics::{Dynamics, parameter_bytes};
use super::single::Problem;
use crate::autodiff::{Cotangent, Evolved, Parameters, ReversibleStep, Step, Tape};
use crate::cost::{BoundCost, SquaredTerm, SymmetricEntry};
use crate::error::Result;
use crate::jacobian::{ProblemAtPoint, state_jacobians};
use crate::operator::{ONE, ZERO};
use crate::plan::{Requirements, SweepSettings};
use crate::sweep::{Driver, Evolution, Grid};

impl<S: ReversibleStep> Problem<S> {
    /// The derivatives of the final states, in the order of the step's arguments, by every real parameter.
    ///
    /// The entry `[k, row, column]` of a state's array is the derivative of that amplitude by number k of
    /// [`Parameters::to_flat`]. The problem's cost plays no part.
    ///
    /// It takes about as long as a few gradients if every gate is a unitary exponential or a fixed unitary, and the
    /// dimension is at most 128 times the number of columns. Otherwise it takes two gradients for each amplitude.
    pub fn jacobian(&mut self, parameters: &S::Parameters) -> Result<Vec<Array3<Complex64>>> {
        self.dynamics.zero_gradient(parameters)?;
        self.dynamics.checked_grid(parameters, None, self.checks.due_for_steps(true))?;
        let jacobians = state_jacobians(&*at_point(self, 1.0, parameters)?)?;
        self.checks.pass_steps(true);
        Ok(jacobians)
    }

    /// The problem with its cost, as a member of some weight.
    pub(super) fn at_point<'a>(
        &'a mut self,
        weight: f64,
        parameters: &'a S::Parameters,
    ) -> Result<Box<dyn ProblemAtPoint + 'a>> {
        self.dynamics.bind(&self.cost, &mut self.bound_cost)?;
        at_point(self, weight, parameters)
    }
}

fn at_point<'a, S: ReversibleStep>(
    Problem { dynamics, bound_cost, driver, .. }: &'a Problem<S>,
    weight: f64,
    parameters: &'a S::Parameters,
) -> Result<Box<dyn ProblemAtPoint + 'a>> {
    let (forward, grid, cost) = (dynamics.forward_code(parameters), dynamics.grid(None)?, bound_cost.as_ref());
    Ok(Box::new(AtPoint { dynamics, forward, grid, cost, settings: driver.settings(), weight, parameters }))
}

struct AtPoint<'a, S: ReversibleStep, F> {
    dynamics: &'a Dynamics<S>,
    forward: F,
    grid: Grid<'a>,
    cost: Option<&'a BoundCost<S::Parameters>>,
    settings: &'a SweepSettings,
    weight: f64,
    parameters: &'a S::Parameters,
}

impl<S: ReversibleStep, F: Fn(&[Evolved], Step, &mut Tape)> ProblemAtPoint for AtPoint<'_, S, F> {
    fn weight(&self) -> f64 {
        self.weight
    }

    fn settings(&self) -> &SweepSettings {
        self.settings
    }

    fn evolution(&self) -> Evolution<'_> {
        self.dynamics.evolution(&self.forward, self.grid, None)
    }

    fn parameter_count(&self) -> usize {
        Parameters::flat_len(self.parameters)
    }

    fn list_gradient(&self, cotangent: Cotangent, list: &mut Vec<(usize, f64)>) {
        Parameters::list_flat(self.parameters, cotangent, 0, list);
    }

    fn gradient_of_reading(&self, driver: &mut Driver, evolution: &Evolution<'_>, reading: usize) -> Result<Vec<f64>> {
        let (mut gradient, caller_bytes) =
            (self.dynamics.zero_gradient(self.parameters)?, parameter_bytes(self.parameters));
        let requirements =
            Requirements { needs_gradient: true, needs_whole_states: false, has_cost: true, caller_bytes };
        driver.run(std::slice::from_ref(evolution), requirements, None, &mut gradient, |readings, _| {
            readings.values.fill(ZERO);
            readings.values[reading] = ONE;
            Ok(())
        })?;
        Ok(gradient.to_flat())
    }

    fn squared_terms(&self) -> Result<Vec<SquaredTerm>> {
        self.cost.map_or(Ok(Vec::new()), BoundCost::squared_terms)
    }

    fn penalty_curvature(&self) -> Result<Vec<SymmetricEntry>> {
        self.cost.map_or(Ok(Vec::new()), |cost| cost.penalty_curvature(&self.dynamics.step_at(), self.parameters))
    }
}

//! How strongly each parameter acts on the steps' generators, which shows what units it is in.

use super::at_point::ProblemsAtPoint;
use super::forward_pass::lister;
use crate::error::Result;
use crate::sweep::CoefficientJacobian;

/// The most members of an ensemble that are looked at.
const MAX_MEMBERS: usize = 4;

/// A parameter that acts in at least this part of the steps is taken to act in all of them.
const NEARLY_ALL: f64 = 0.9;

#[derive(Clone, Copy, Default)]
pub(crate) struct Sensitivity {
    /// A random estimate of the sum over the steps of the squared norm of the generators' derivative.
    pub(crate) squared: f64,
    /// Whether it acts all along, as a duration does, and not at one time, as a sample of a pulse does.
    pub(crate) is_global: bool,
}

/// The sensitivity to each real parameter. It runs only the steps' scalar code, and gives the same on every rank.
pub(crate) fn sensitivities(ProblemsAtPoint(problems): &ProblemsAtPoint<'_>) -> Result<Vec<Sensitivity>> {
    let mut sensitivities = vec![Sensitivity::default(); problems[0].parameter_count()];
    let chosen = problems.iter().step_by(problems.len().div_ceil(MAX_MEMBERS));
    let members = chosen.len();
    for problem in chosen {
        let (evolution, list) = (problem.evolution(), lister(&**problem));
        let (mut coefficients, mut steps) = (CoefficientJacobian::new(&evolution, &list), vec![0; sensitivities.len()]);
        // The substeps of one step add up in phase.
        let share = evolution.grid.substeps() as f64 / members as f64;
        for step in evolution.grid.steps() {
            for &(parameter, sample) in coefficients.sample(step)? {
                sensitivities[parameter].squared += share * sample * sample;
                steps[parameter] += 1usize;
            }
        }
        let least = NEARLY_ALL * evolution.grid.count() as f64;
        sensitivities.iter_mut().zip(steps).for_each(|(each, steps)| each.is_global |= steps as f64 >= least);
    }
    Ok(sensitivities)
}

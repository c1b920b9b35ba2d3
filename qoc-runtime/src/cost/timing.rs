//! When a term looks at the states.

use crate::autodiff::Step;

/// Gives the step with an index, of the time grid without its substeps.
pub(crate) type StepAt<'a> = &'a dyn Fn(usize) -> Step;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Timing {
    Final,
    Summed,
    Averaged,
    Integrated,
}

impl Timing {
    /// The weight of the states after a step.
    pub(crate) fn share(self, step: Step) -> f64 {
        match self {
            Self::Final => f64::from(step.index + 1 == step.count),
            Self::Summed => 1.0,
            Self::Averaged => 1.0 / step.count as f64,
            Self::Integrated => step.dt,
        }
    }
}

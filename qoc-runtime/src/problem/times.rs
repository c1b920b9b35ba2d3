//! The time grid.

use std::sync::Arc;

use crate::autodiff::Step;
use crate::error::{Result, ensure};
use crate::sweep::{MAX_STEPS, Spacing};

/// Where the time steps begin and end.
#[derive(Clone, Debug)]
pub struct Times(pub(super) Spacing);

impl Times {
    /// `count` equal steps from 0 to `duration`. It takes no memory, however many there are.
    pub fn uniform(duration: f64, count: usize) -> Result<Self> {
        ensure!(duration.is_finite(), NotFinite, "times: the duration is {duration}");
        ensure!(duration >= 0.0, InvalidArgument, "times: the duration is negative, {duration}");
        ensure!(count > 0, InvalidArgument, "times: there must be at least one step");
        ensure!(count <= MAX_STEPS, TooLarge, "times: {count} steps are past the limit of {MAX_STEPS}");
        Ok(Self(Spacing::Uniform { duration, count }))
    }

    /// A step from each time to the next. Times may repeat, but not decrease.
    pub fn from_edges(edges: impl IntoIterator<Item = f64>) -> Result<Self> {
        let edges: Vec<f64> = edges.into_iter().collect();
        ensure!(edges.len() > 1, InvalidArgument, "times: one step needs two edges, but there are {}", edges.len());
        for (step, pair) in edges.windows(2).enumerate() {
            let (start, end) = (pair[0], pair[1]);
            let check = || {
                ensure!((end - start).is_finite(), NotFinite, "times go from {start} to {end}");
                ensure!(end >= start, InvalidArgument, "times decrease from {start} to {end}");
                Ok(())
            };
            check().map_err(|error| error.at_step(step))?;
        }
        Ok(Self(Spacing::Edges(Arc::new(edges))))
    }

    pub(super) fn duration(&self) -> f64 {
        self.0.step(0).duration
    }

    /// The same start and the same pattern of steps, over another duration. A grid that takes no time stays as it is.
    pub(super) fn stretched_to(&self, duration: f64) -> Self {
        let Step { origin, count, duration: before, .. } = self.0.step(0);
        Self(match &self.0 {
            spacing if before == 0.0 => spacing.clone(),
            Spacing::Uniform { .. } => Spacing::Uniform { duration, count },
            Spacing::Edges(edges) => Spacing::Edges(Arc::new(
                edges.iter().map(|edge| origin + (edge - origin) / before * duration).collect(),
            )),
        })
    }

    /// The number of steps.
    pub fn count(&self) -> usize {
        self.0.count()
    }

    /// The times at which the steps begin, and then the last one's end.
    pub fn edges(&self) -> impl Iterator<Item = f64> {
        self.0.edges()
    }

    /// Each step in turn, as a step function takes it.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = Step> + ExactSizeIterator + Clone {
        (0..self.count()).map(|index| self.0.step(index))
    }
}

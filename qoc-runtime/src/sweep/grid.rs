//! The steps that a sweep runs: those of the user's time grid, each perhaps cut into substeps.

use std::sync::Arc;

use crate::autodiff::Step;
use crate::error::{Result, ensure};

/// The length of a step that takes next to no time, as a part of the one that it comes before. It is not zero,
/// since a step may divide by its length.
const INSTANT: f64 = 1.0 / (1u64 << 60) as f64;

/// One gradient of the smallest problem takes hours at this many steps. More is a mistake, such as an integer that wrapped.
pub(crate) const MAX_STEPS: usize = u32::MAX as usize;

/// Where the user's steps begin and end. Users see it as `Times`, which has checked it.
#[derive(Clone, Debug)]
pub(crate) enum Spacing {
    Uniform { duration: f64, count: usize },
    Edges(Arc<Vec<f64>>),
}

impl Spacing {
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::Uniform { count, .. } => *count,
            Self::Edges(edges) => edges.len() - 1,
        }
    }

    #[inline]
    pub(crate) fn step(&self, index: usize) -> Step {
        let count = self.count();
        match *self {
            Self::Uniform { duration, .. } => {
                // A signed integer is much quicker to convert.
                let (done, all) = (index as isize as f64, count as isize as f64);
                Step { index, count, start: duration * (done / all), dt: duration / all, origin: 0.0, duration }
            }
            Self::Edges(ref edges) => {
                let (start, origin) = (edges[index], edges[0]);
                Step { index, count, start, dt: edges[index + 1] - start, origin, duration: edges[count] - origin }
            }
        }
    }

    /// The times at which the steps begin, and then the end of the last one.
    pub(crate) fn edges(&self) -> impl Iterator<Item = f64> {
        let end = match self {
            Self::Uniform { duration, .. } => *duration,
            Self::Edges(edges) => edges[edges.len() - 1],
        };
        (0..self.count()).map(|index| self.step(index).start).chain([end])
    }
}

/// How each step is cut up. Its substeps keep its `index` and `count`, so they read the same controls.
#[derive(Clone, Copy)]
pub enum Subdivision {
    /// Into this many of equal length.
    Equal(usize),
    /// Into this many, whose lengths differ a little so that no carrier's period can divide them all.
    Uneven(usize),
    /// Into this many, each of which follows a step that takes next to no time.
    AfterInstants(usize),
}

/// The steps of a sweep. A *position* counts these, and an *index* counts the user's steps.
#[derive(Clone, Copy)]
pub(crate) struct Grid<'a> {
    pub(crate) times: &'a Spacing,
    subdivision: Subdivision,
}

impl<'a> Grid<'a> {
    pub(crate) fn new(times: &'a Spacing, subdivision: Subdivision) -> Result<Self> {
        let grid = Self { times, subdivision };
        let (count, substeps) = (times.count(), grid.substeps());
        ensure!(substeps > 0, InvalidArgument, "a step needs at least one substep");
        ensure!(
            count.saturating_mul(substeps) <= MAX_STEPS,
            TooLarge,
            "{count} steps of {substeps} substeps each are past the limit of {MAX_STEPS}"
        );
        Ok(grid)
    }

    /// How many of the sweep's steps make one of the user's.
    pub(crate) fn substeps(self) -> usize {
        match self.subdivision {
            Subdivision::Equal(substeps) | Subdivision::Uneven(substeps) => substeps,
            Subdivision::AfterInstants(substeps) => substeps.saturating_mul(2),
        }
    }

    pub(crate) fn count(self) -> usize {
        self.times.count() * self.substeps()
    }

    /// The index of the user's step that a position is in.
    pub(super) fn index(self, position: usize) -> usize {
        position / self.substeps()
    }

    /// The index of the user's step that ends with this position, if one does. Running costs are read there.
    #[inline]
    pub(super) fn ended_by(self, position: usize) -> Option<usize> {
        (position + 1).is_multiple_of(self.substeps()).then(|| self.index(position))
    }

    #[inline(always)]
    pub(crate) fn step(self, position: usize) -> Step {
        if let Subdivision::Equal(1) = self.subdivision {
            return self.times.step(position);
        }
        // A substep is returned in memory. Taking it apart here lets the usual step stay in registers.
        let Step { index, count, start, dt, origin, duration } = self.substep(position);
        Step { index, count, start, dt, origin, duration }
    }

    fn substep(self, position: usize) -> Step {
        let equal =
            |position: usize, substeps| substep(self.times.step(position / substeps), position % substeps, substeps);
        match self.subdivision {
            Subdivision::Equal(substeps) => equal(position, substeps),
            Subdivision::Uneven(substeps) => {
                uneven_substep(self.times.step(position / substeps), position % substeps, substeps)
            }
            Subdivision::AfterInstants(substeps) if position.is_multiple_of(2) => {
                instant(equal(position / 2, substeps))
            }
            Subdivision::AfterInstants(substeps) => equal(position / 2, substeps),
        }
    }

    pub(crate) fn steps(self) -> impl Iterator<Item = Step> {
        (0..self.count()).map(move |position| self.step(position))
    }
}

/// One of some equal parts of a step.
pub(super) fn substep(step: Step, part: usize, parts: usize) -> Step {
    Step { start: step.start + step.dt * (part as f64 / parts as f64), dt: step.dt / parts as f64, ..step }
}

/// As [`substep`], but with each inner edge moved by up to a twentieth of a substep, in a pattern that never repeats.
fn uneven_substep(step: Step, part: usize, parts: usize) -> Step {
    let shift = |edge: usize| 0.1 * ((edge as f64 * std::f64::consts::SQRT_2 + 0.4).fract() - 0.5);
    let fraction =
        |edge: usize| (edge as f64 + if edge.is_multiple_of(parts) { 0.0 } else { shift(edge) }) / parts as f64;
    Step { start: step.start + step.dt * fraction(part), dt: step.dt * (fraction(part + 1) - fraction(part)), ..step }
}

/// The first instant of a step.
pub(super) fn instant(step: Step) -> Step {
    Step { dt: INSTANT * step.dt, ..step }
}

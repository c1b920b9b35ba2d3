//! A chart, and the charts of pulses, costs and populations.

use num_complex::Complex64;

use crate::algebra::Columns;
use crate::autodiff::{Amplitude, ReversibleStep, Samples};
use crate::cost::side;
use crate::error::{Result, ensure};
use crate::operator::Matrix;
use crate::optimise::Optimum;
use crate::problem::{Problem, Times};

/// The most levels that are plotted. There is one colour for each, since curves that share a colour are hard to tell
/// apart.
pub(super) const MAX_LEVELS: usize = 8;

/// A level whose population never exceeds this holds only round-off.
const EMPTY: f64 = 1e-24;

/// Named curves over one axis, which can be written as a plot or a table.
///
/// ```
/// # use qoc_runtime::prelude::*;
/// let (times, controls) = (Times::uniform(20.0, 3)?, array![[0.1, 0.0], [0.3, -0.2], [0.2, 0.1]]);
/// let chart = Chart::pulse(&times, &controls)?.axes("time (ns)", "amplitude (rad/ns)").names(["X", "Y"])?;
/// assert!(chart.to_csv().starts_with("time (ns),X,Y\n0,0.1,0\n"));
/// # Ok::<(), qoc_runtime::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Chart {
    pub(super) title: String,
    pub(super) x_label: String,
    pub(super) y_label: String,
    pub(super) x: Vec<f64>,
    pub(super) curves: Vec<Curve>,
    pub(super) style: Style,
}

#[derive(Clone, Debug)]
pub(super) struct Curve {
    pub(super) name: String,
    pub(super) values: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Style {
    Lines,
    /// Each value holds until the next x, and the last until `end`.
    Stairs {
        end: f64,
    },
    /// A logarithmic y axis, over whole numbers.
    Convergence,
}

impl Chart {
    /// An empty chart over these points, for curves of your own.
    pub fn new(x: impl IntoIterator<Item = f64>) -> Result<Self> {
        let x: Vec<f64> = x.into_iter().collect();
        ensure!(!x.is_empty(), Shape, "a chart needs at least one point");
        ensure!(x.iter().all(|x| x.is_finite()), NotFinite, "a chart's x values must be finite");
        let (title, y_label) = Default::default();
        Ok(Self { title, x_label: "x".to_owned(), y_label, x, curves: Vec::new(), style: Style::Lines })
    }

    /// Adds a curve, with a value for each point.
    pub fn curve(mut self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Result<Self> {
        let name = name.into();
        let values: Vec<f64> = values.into_iter().collect();
        ensure!(
            values.len() == self.x.len(),
            Shape,
            "`{name}` has {} values for {} points",
            values.len(),
            self.x.len()
        );
        ensure!(values.iter().all(|y| y.is_finite()), NotFinite, "`{name}` has a value that is not finite");
        self.curves.push(Curve { name, values });
        Ok(self)
    }

    /// A pulse with a row for each step, against the steps' starts. A complex control is two curves.
    pub fn pulse<P: Samples>(times: &Times, controls: &P) -> Result<Self> {
        let rows = controls.table().nrows();
        let steps = times.count();
        ensure!(
            rows == steps,
            Shape,
            "the pulse has {rows} rows for {steps} steps; if they are a shape's coefficients, sample it at each step"
        );
        let mut edges: Vec<f64> = times.edges().collect();
        let end = edges.pop().unwrap_or_default();
        let mut chart =
            Self { style: Style::Stairs { end }, ..Self::new(edges)? }.title("Pulse").axes("time", "amplitude");
        for (k, column) in controls.table().columns().into_iter().enumerate() {
            let values = column.iter().map(|&value| -> Complex64 { value.into() });
            chart = if P::Amplitude::IS_COMPLEX {
                chart
                    .curve(format!("Re control {k}"), values.clone().map(|z| z.re))?
                    .curve(format!("Im control {k}"), values.map(|z| z.im))?
            } else {
                chart.curve(format!("control {k}"), values.map(|z| z.re))?
            };
        }
        Ok(chart)
    }

    /// The cost at each iteration, on a logarithmic axis unless it goes below zero.
    pub fn convergence<P>(optimum: &Optimum<P>) -> Result<Self> {
        let chart = Self::new((0..=optimum.iterations()).map(|iteration| iteration as f64))?;
        let chart = Self { style: Style::Convergence, ..chart }.title("Convergence").axes("iteration", "cost");
        chart.curve("cost", optimum.history().iter().copied())
    }

    /// The populations over time in one column of one state. It shows up to eight levels: those with the highest peaks.
    ///
    /// The column is taken for a ket, unless the initial state is from [`lindblad`](crate::lindblad).
    /// It takes two forward passes. For other quantities use [`Problem::watch`] and [`Chart::new`].
    pub fn populations<S: ReversibleStep>(
        problem: &mut Problem<S>,
        parameters: &S::Parameters,
        state: usize,
        column: usize,
    ) -> Result<Self> {
        let holds = problem.initial_states().get(state).map(|state| state.holds());
        if matches!(holds, Some(Columns::DensityMatrices | Columns::HermitianPairs)) {
            return Self::density_populations(problem, parameters, state, column);
        }
        Self::levels(problem, parameters, (state, column), |matrix| {
            (0..matrix.rows()).map(|level| matrix.get(level, column).norm_sqr()).collect()
        })
    }

    /// The same for a column that is a density matrix, as [`lindblad`](crate::lindblad) makes them.
    pub fn density_populations<S: ReversibleStep>(
        problem: &mut Problem<S>,
        parameters: &S::Parameters,
        state: usize,
        column: usize,
    ) -> Result<Self> {
        let mut dimension = Ok(0);
        let chart = Self::levels(problem, parameters, (state, column), |matrix| {
            dimension = side(matrix);
            let levels = dimension.clone().unwrap_or(0);
            (0..levels).map(|level| matrix.get(level * (levels + 1), column).re).collect()
        })?;
        dimension.map(|_| chart)
    }

    fn levels<S: ReversibleStep>(
        problem: &mut Problem<S>,
        parameters: &S::Parameters,
        (state, column): (usize, usize),
        mut populations: impl FnMut(&Matrix) -> Vec<f64>,
    ) -> Result<Self> {
        let mut each_time = |visit: &mut dyn FnMut(Vec<f64>)| {
            let mut exists = true;
            problem.watch(parameters, |_, states| match states.get(state).and_then(|state| state.matrix().ok()) {
                Some(matrix) if column < matrix.columns() => visit(populations(matrix)),
                _ => exists = false,
            })?;
            ensure!(exists, Shape, "the problem has no column {column} of a state {state}");
            Ok(())
        };
        let mut peaks = Vec::new();
        each_time(&mut |populations| {
            peaks.resize(populations.len(), 0.0);
            peaks.iter_mut().zip(populations).for_each(|(peak, population)| *peak = population.max(*peak));
        })?;
        let mut levels: Vec<usize> = (0..peaks.len()).collect();
        levels.sort_by(|&a, &b| peaks[b].total_cmp(&peaks[a]));
        levels.truncate(peaks.iter().filter(|&&peak| peak > EMPTY).count().clamp(1, MAX_LEVELS));
        levels.sort_unstable();
        let mut curves = vec![Vec::new(); levels.len()];
        each_time(&mut |populations| {
            curves.iter_mut().zip(&levels).for_each(|(curve, &level)| curve.push(populations[level]))
        })?;

        let chart = Self::new(problem.times().edges())?.title("Populations").axes("time", "population");
        levels
            .into_iter()
            .zip(curves)
            .try_fold(chart, |chart, (level, curve)| chart.curve(format!("level {level}"), curve))
    }

    /// Sets the title.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Sets the axes' labels, to give units.
    pub fn axes(self, x: impl Into<String>, y: impl Into<String>) -> Self {
        Self { x_label: x.into(), y_label: y.into(), ..self }
    }

    /// Renames the curves, in order.
    pub fn names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        ensure!(
            names.len() == self.curves.len(),
            Shape,
            "there are {} names for {} curves",
            names.len(),
            self.curves.len()
        );
        self.curves.iter_mut().zip(names).for_each(|(curve, name)| curve.name = name);
        Ok(self)
    }
}

//! A problem or an ensemble as the Python side holds it. Every call releases the interpreter's lock.

use std::any::Any;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use numpy::{IntoPyArray, PyArray2, PyArray3};
use pyo3::prelude::*;
use qoc_runtime::ndarray::{Array2, Array3};
use qoc_runtime::prelude::*;
use qoc_runtime::{Evaluation, ReversibleStep, Warning};

use crate::costs::{Term, cost};
use crate::matrices::state;
use crate::optimise::{Job, Options, Outcome, job, supervise};
use crate::package::{invalid, raise};
use crate::parameters::{Flat, Point, PythonParameters, SentPoint};

pub(crate) type SharedStep<P> = Arc<dyn ReversibleStep<Parameters = P> + Send + Sync>;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct ProblemSpec<'py> {
    times: Vec<f64>,
    initial: Vec<Bound<'py, PyAny>>,
    terms: Vec<Term<'py>>,
    schedule: String,
    algorithm: String,
    device: String,
    checks: String,
    on_host: bool,
    compression: Option<f64>,
    folder: Option<PathBuf>,
    threads: Option<usize>,
    memory_budget: Option<usize>,
    drift_tolerance: f64,
    accuracy: f64,
    substeps: usize,
}

impl ProblemSpec<'_> {
    fn problem<P: PythonParameters>(&self, step: SharedStep<P>) -> PyResult<Problem<SharedStep<P>>> {
        let (initial, cost) = (self.initial.iter().map(state).collect::<PyResult<Vec<_>>>()?, cost(&self.terms)?);
        let storage = match (self.compression, &self.folder) {
            (Some(bound), _) => Storage::Compressed(bound),
            (_, Some(folder)) => Storage::Disk(folder.clone()),
            _ if self.on_host => Storage::Host,
            _ => Storage::Memory,
        };
        let build = || {
            let problem = Problem::new(step, Times::from_edges(self.times.iter().copied())?, initial)?
                .cost(cost)
                .schedule(self.schedule.parse()?)
                .algorithm(self.algorithm.parse()?)
                .device(self.device.parse()?)
                .storage(storage)
                .drift_tolerance(self.drift_tolerance)
                .accuracy(self.accuracy)
                .substeps(self.substeps)
                .print_warnings(false);
            let problem = self.threads.into_iter().fold(problem, Problem::threads);
            let problem = self.memory_budget.into_iter().fold(problem, Problem::memory_budget);
            Ok(match self.checks.as_str() {
                "off" => problem.checks(Checks::Off),
                "every-step" => problem.checks(Checks::EveryStep),
                _ => problem,
            })
        };
        build().map_err(raise)
    }
}

#[derive(IntoPyObject)]
struct Found {
    cost: f64,
    gradient: Flat,
    terms: Vec<(String, f64)>,
    members: Vec<f64>,
    schedule: String,
    drift: f64,
    trace_change: Option<f64>,
    peak_bytes: usize,
    warnings: Vec<String>,
}

impl<P: Parameters> From<Evaluation<P>> for Found {
    fn from(evaluation: Evaluation<P>) -> Self {
        let report = evaluation.report();
        Self {
            cost: evaluation.cost(),
            gradient: Flat(evaluation.gradient().to_flat()),
            terms: evaluation.terms().map(|(name, value)| (name.to_owned(), value)).collect(),
            members: evaluation.members().to_vec(),
            schedule: report.schedule().to_string(),
            drift: report.drift(),
            trace_change: report.trace_change(),
            peak_bytes: report.peak_bytes(),
            warnings: report.warnings().iter().map(Warning::to_string).collect(),
        }
    }
}

type Arrays = Vec<Array2<Complex64>>;

/// An objective whose parameters' type is erased.
trait AnyObjective: Send {
    /// The cost and its warnings.
    fn value(&mut self, point: &Point) -> PyResult<(f64, Vec<String>)>;

    fn gradient(&mut self, point: &Point) -> PyResult<Found>;

    /// The error and its uncertainty.
    fn check_gradient(&mut self, point: &Point, directions: usize) -> PyResult<(f64, f64)>;

    /// An optimisation of a copy, which leaves this objective free for a callback to use.
    fn job(&self, guess: &Point, options: Options) -> PyResult<Job>;
}

impl<O: Objective<Parameters: PythonParameters> + Clone + Send + 'static> AnyObjective for O {
    fn value(&mut self, point: &Point) -> PyResult<(f64, Vec<String>)> {
        // This is `Objective::value` with its report, which that would print and not return.
        let found = self.__evaluate(&point.typed()?, Default::default()).map_err(raise)?;
        Ok((found.cost(), found.report().warnings().iter().map(Warning::to_string).collect()))
    }

    fn gradient(&mut self, point: &Point) -> PyResult<Found> {
        Objective::gradient(self, &point.typed()?).map(Found::from).map_err(raise)
    }

    fn check_gradient(&mut self, point: &Point, directions: usize) -> PyResult<(f64, f64)> {
        let check = Objective::check_gradient(self, &point.typed()?, directions).map_err(raise)?;
        Ok((check.error(), check.uncertainty()))
    }

    fn job(&self, guess: &Point, options: Options) -> PyResult<Job> {
        job(self.clone(), guess.typed()?, options)
    }
}

/// What only a single problem can do.
trait AnyProblem: AnyObjective {
    fn forward(&mut self, point: &Point) -> PyResult<Arrays>;

    /// The gradient, and the cotangents of the initial states.
    fn backward(&mut self, point: &Point, cotangents: Vec<State>) -> PyResult<(Flat, Arrays)>;

    /// The states at each edge of the grid.
    fn trajectory(&mut self, point: &Point) -> PyResult<Vec<Arrays>>;

    fn jacobian(&mut self, point: &Point) -> PyResult<Vec<Array3<Complex64>>>;

    fn copy(&self) -> Box<dyn Any + Send>;

    /// An ensemble of some copies, which must be of problems of this type.
    fn ensemble(
        &self,
        members: Vec<(f64, Box<dyn Any + Send>)>,
        threads: Option<usize>,
    ) -> PyResult<Box<dyn AnyObjective>>;
}

fn arrays(states: &[State]) -> qoc_runtime::Result<Arrays> {
    states.iter().map(State::to_array).collect()
}

impl<P: PythonParameters> AnyProblem for Problem<SharedStep<P>> {
    fn forward(&mut self, point: &Point) -> PyResult<Arrays> {
        Self::forward(self, &point.typed()?).and_then(|states| arrays(&states)).map_err(raise)
    }

    fn backward(&mut self, point: &Point, cotangents: Vec<State>) -> PyResult<(Flat, Arrays)> {
        let found = Self::backward(self, &point.typed()?, cotangents).map_err(raise)?;
        Ok((Flat(found.gradient().to_flat()), arrays(found.initial_states()).map_err(raise)?))
    }

    fn trajectory(&mut self, point: &Point) -> PyResult<Vec<Arrays>> {
        let mut history = Vec::new();
        self.watch(&point.typed()?, |_, states| history.push(arrays(states))).map_err(raise)?;
        history.into_iter().collect::<Result<_, _>>().map_err(raise)
    }

    fn jacobian(&mut self, point: &Point) -> PyResult<Vec<Array3<Complex64>>> {
        Self::jacobian(self, &point.typed()?).map_err(raise)
    }

    fn copy(&self) -> Box<dyn Any + Send> {
        Box::new(self.clone())
    }

    fn ensemble(
        &self,
        members: Vec<(f64, Box<dyn Any + Send>)>,
        threads: Option<usize>,
    ) -> PyResult<Box<dyn AnyObjective>> {
        let typed = members.into_iter().map(|(weight, member)| Some((weight, *member.downcast::<Self>().ok()?)));
        let members =
            typed.collect::<Option<Vec<_>>>().ok_or_else(|| invalid("the `members` take different controls"))?;
        Ok(Box::new(threads.into_iter().fold(Ensemble::new(members).map_err(raise)?, Ensemble::threads)))
    }
}

enum Held {
    Problem(Box<dyn AnyProblem>),
    Ensemble(Box<dyn AnyObjective>),
}

/// Threads that use the same engine wait their turn.
#[pyclass(frozen)]
pub(crate) struct Engine(Mutex<Held>);

impl Engine {
    pub(crate) fn new<P: PythonParameters>(step: SharedStep<P>, spec: &ProblemSpec<'_>) -> PyResult<Self> {
        Ok(Self(Mutex::new(Held::Problem(Box::new(spec.problem(step)?)))))
    }

    fn objective<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut dyn AnyObjective) -> PyResult<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| match &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Held::Problem(problem) => work(&mut **problem),
            Held::Ensemble(ensemble) => work(&mut **ensemble),
        })
    }

    fn problem<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut dyn AnyProblem) -> PyResult<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| match &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Held::Problem(problem) => work(&mut **problem),
            Held::Ensemble(_) => Err(invalid("this needs one problem, and not an ensemble")),
        })
    }
}

type PyArrays<'py> = Vec<Bound<'py, PyArray2<Complex64>>>;

fn to_python(py: Python<'_>, arrays: Arrays) -> PyArrays<'_> {
    arrays.into_iter().map(|array| array.into_pyarray(py)).collect()
}

#[pymethods]
impl Engine {
    fn value(&self, py: Python<'_>, point: SentPoint<'_>) -> PyResult<(f64, Vec<String>)> {
        let point = &point.into();
        self.objective(py, |objective| objective.value(point))
    }

    fn gradient(&self, py: Python<'_>, point: SentPoint<'_>) -> PyResult<Found> {
        let point = &point.into();
        self.objective(py, |objective| objective.gradient(point))
    }

    fn check_gradient(&self, py: Python<'_>, point: SentPoint<'_>, directions: usize) -> PyResult<(f64, f64)> {
        let point = &point.into();
        self.objective(py, |objective| objective.check_gradient(point, directions))
    }

    fn optimise(
        &self,
        py: Python<'_>,
        guess: SentPoint<'_>,
        options: Options,
        monitor: &Bound<'_, PyAny>,
    ) -> PyResult<Outcome> {
        let guess = &guess.into();
        supervise(self.objective(py, |objective| objective.job(guess, options))?, monitor)
    }

    fn forward<'py>(&self, py: Python<'py>, point: SentPoint<'_>) -> PyResult<PyArrays<'py>> {
        let point = &point.into();
        Ok(to_python(py, self.problem(py, |problem| problem.forward(point))?))
    }

    fn backward<'py>(
        &self,
        py: Python<'py>,
        point: SentPoint<'_>,
        cotangents: Vec<Bound<'_, PyAny>>,
    ) -> PyResult<(Flat, PyArrays<'py>)> {
        let (point, cotangents) = (&point.into(), cotangents.iter().map(state).collect::<PyResult<_>>()?);
        let (gradient, of_initial) = self.problem(py, |problem| problem.backward(point, cotangents))?;
        Ok((gradient, to_python(py, of_initial)))
    }

    fn trajectory<'py>(&self, py: Python<'py>, point: SentPoint<'_>) -> PyResult<Vec<PyArrays<'py>>> {
        let point = &point.into();
        Ok(self
            .problem(py, |problem| problem.trajectory(point))?
            .into_iter()
            .map(|states| to_python(py, states))
            .collect())
    }

    fn jacobian<'py>(&self, py: Python<'py>, point: SentPoint<'_>) -> PyResult<Vec<Bound<'py, PyArray3<Complex64>>>> {
        let point = &point.into();
        Ok(self
            .problem(py, |problem| problem.jacobian(point))?
            .into_iter()
            .map(|array| array.into_pyarray(py))
            .collect())
    }

    /// An ensemble of some problems, of which this is one.
    fn ensemble(&self, py: Python<'_>, members: Vec<(f64, Bound<'_, Self>)>, threads: Option<usize>) -> PyResult<Self> {
        let copy = |(weight, member): &(f64, Bound<'_, Self>)| {
            Ok((*weight, member.get().problem(py, |each| Ok(each.copy()))?))
        };
        let copies = members.iter().map(copy).collect::<PyResult<_>>()?;
        Ok(Self(Mutex::new(Held::Ensemble(self.problem(py, |problem| problem.ensemble(copies, threads))?))))
    }
}

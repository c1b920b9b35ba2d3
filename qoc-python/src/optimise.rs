//! Runs an optimisation on a thread of its own, while the caller's thread serves Python: Ctrl-C, progress and callbacks.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use qoc_runtime::prelude::*;
use qoc_runtime::{Failure, GridCheck, Optimum, ShortestPulse, Stop, Warning};

use crate::package::{invalid, raise};
use crate::parameters::{Flat, PythonParameters};

/// How often Python gets to handle its signals, and hears of the progress if there is no callback.
const TICK: Duration = Duration::from_millis(50);

/// That of a process's first thread, so that a step which works in a Rust program works here.
const STACK_BYTES: usize = 8 << 20;

/// Each list has a number for each real parameter.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Options {
    method: String,
    rate: f64,
    bounds: Option<(Vec<f64>, Vec<f64>)>,
    max_modulus: Option<f64>,
    freeze: Option<Vec<f64>>,
    scales: Option<Vec<f64>>,
    goal: Option<f64>,
    gradient_tolerance: f64,
    max_iterations: usize,
    time_limit: f64,
    seed: u64,
    file: Option<PathBuf>,
    save_interval: f64,
    check_grid: bool,
    refine_grid: bool,
    has_callback: bool,
    starts: Option<usize>,
    /// The least duration, the most, and the tolerance.
    durations: Option<(f64, f64, f64)>,
}

#[derive(IntoPyObject)]
pub(crate) struct Best {
    controls: Flat,
    cost: f64,
    terms: Vec<(String, f64)>,
    history: Flat,
    evaluations: usize,
    seconds: f64,
    stop: String,
    reason: String,
    substeps: usize,
    finer_cost: Option<f64>,
    warnings: Vec<String>,
}

impl<P: Parameters> From<&Optimum<P>> for Best {
    fn from(best: &Optimum<P>) -> Self {
        Self {
            controls: Flat(best.parameters().to_flat()),
            cost: best.cost(),
            terms: best.terms().map(|(name, value)| (name.to_owned(), value)).collect(),
            history: Flat(best.history().to_vec()),
            evaluations: best.evaluations(),
            seconds: best.elapsed().as_secs_f64(),
            stop: name_of(best.stop()),
            reason: best.stop().to_string(),
            substeps: best.substeps(),
            finer_cost: best.grid().map(GridCheck::finer_cost),
            warnings: best.warnings().iter().map(Warning::to_string).collect(),
        }
    }
}

fn name_of(stop: Stop) -> String {
    format!("{stop:?}").to_lowercase()
}

/// A run's best point and its error. It has at least one of them.
type Run = (Option<Best>, Option<PyErr>);

fn run<P: Parameters>(outcome: Result<&Optimum<P>, &Failure<P>>) -> Run {
    match outcome {
        Ok(best) => (Some(best.into()), None),
        Err(failure) => (failure.best().map(Best::from), Some(raise(failure.error().clone()))),
    }
}

/// From a search over durations: the least, every try, and why it ended.
type Durations = (f64, Vec<(f64, f64)>, String);

#[derive(Default, IntoPyObject)]
pub(crate) struct Outcome {
    runs: Vec<Run>,
    shortest: Option<Durations>,
    /// What Python raised meanwhile, such as `KeyboardInterrupt`.
    raised: Option<PyErr>,
}

/// The best point so far, and the way to say whether to stop there if the run waits for that.
type News = (Best, Option<Sender<bool>>);

pub(crate) struct Job {
    work: Box<dyn FnOnce(Sender<News>) -> Outcome + Send>,
    stop_flag: Arc<AtomicBool>,
}

fn configure<O: Objective>(objective: O, guess: &O::Parameters, options: &Options) -> PyResult<Grape<O>> {
    let shaped = |numbers: &[f64]| guess.with_flat(numbers).map_err(raise);
    let seconds = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    let method = match options.method.as_str() {
        "lbfgsb" => Method::Lbfgsb,
        "gauss-newton" => Method::GaussNewton,
        "adam" => Method::Adam(options.rate),
        "gradient-descent" => Method::GradientDescent(options.rate),
        other => return Err(invalid(format!("`{other}` is not a method"))),
    };
    let mut grape = Grape::new(objective)
        .method(method)
        .goal(options.goal.unwrap_or(f64::NEG_INFINITY))
        .gradient_tolerance(options.gradient_tolerance)
        .max_iterations(options.max_iterations)
        .time_limit(seconds(options.time_limit))
        .seed(options.seed)
        .save_interval(seconds(options.save_interval))
        .check_grid(options.check_grid)
        .refine_grid(options.refine_grid);
    if let Some((lower, upper)) = &options.bounds {
        grape = grape.bounds_per_parameter(&shaped(lower)?, &shaped(upper)?);
    }
    if let Some(mask) = &options.freeze {
        grape = grape.freeze(&shaped(mask)?);
    }
    if let Some(scales) = &options.scales {
        grape = grape.scales(&shaped(scales)?);
    }
    Ok(options.file.iter().fold(options.max_modulus.into_iter().fold(grape, Grape::max_modulus), Grape::resumable))
}

pub(crate) fn job<O>(objective: O, guess: O::Parameters, options: Options) -> PyResult<Job>
where
    O: Objective<Parameters: PythonParameters> + Clone + Send + 'static,
{
    let stop_flag = Arc::<AtomicBool>::default();
    let (mut grape, flag) =
        (configure(objective.clone(), &guess, &options)?.stop_flag(stop_flag.clone()), stop_flag.clone());
    let work = move |news: Sender<News>| {
        let one = |outcome| Outcome { runs: vec![outcome], ..Outcome::default() };
        match (options.starts, options.durations) {
            (Some(starts), _) => match grape.multistart(guess, starts) {
                Ok(found) => {
                    Outcome { runs: found.runs().iter().map(|each| run(each.as_ref())).collect(), ..Outcome::default() }
                }
                Err(failure) => one(run(Err(&failure))),
            },
            (_, Some(durations)) => shortest(&mut { objective }, guess, durations, &options, flag)
                .unwrap_or_else(|error| one((None, Some(error)))),
            _ => one(run(grape.run_with(guess, reporter(news, options.has_callback)).as_ref())),
        }
    };
    Ok(Job { work: Box::new(work), stop_flag })
}

fn shortest<P: Parameters>(
    objective: &mut dyn Objective<Parameters = P>,
    guess: P,
    (least, most, tolerance): (f64, f64, f64),
    options: &Options,
    stop_flag: Arc<AtomicBool>,
) -> PyResult<Outcome> {
    let found =
        configure(&mut *objective, &guess, options)?.stop_flag(stop_flag).shortest(guess, least..=most, tolerance);
    let (tries, stop) = found.as_ref().map(|found| (found.tries().to_vec(), name_of(found.stop()))).unwrap_or_default();
    // Even after a failure, the objective has the duration of the best point.
    let shortest = Some((objective.longest_duration(), tries, stop));
    Ok(Outcome { runs: vec![run(found.as_ref().map(ShortestPulse::optimum))], shortest, raised: None })
}

/// A callback that passes the best point on. It waits for an answer only if the user has a callback of their own.
fn reporter<P: Parameters>(news: Sender<News>, waits: bool) -> impl FnMut(&Optimum<P>) -> ControlFlow<()> {
    let mut last = Instant::now();
    move |best| {
        let (answer, answers) = channel();
        if waits || last.elapsed() >= TICK {
            last = Instant::now();
            news.send((best.into(), waits.then_some(answer))).ok();
        }
        if waits && answers.recv() == Ok(true) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// Runs a job. The monitor is called with each best point that is reported, or with `None` as time passes, and says
/// whether to stop. If it or a signal handler raises, the run ends after its current evaluation.
pub(crate) fn supervise(Job { work, stop_flag }: Job, monitor: &Bound<'_, PyAny>) -> PyResult<Outcome> {
    let (py, (sender, receiver)) = (monitor.py(), channel());
    let receiver: Mutex<Receiver<News>> = receiver.into();
    let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        // The channel stays open until the work is done, whatever that does with its own end.
        let outcome = work(sender.clone());
        drop(sender);
        outcome
    })?;
    let mut raised = None;
    loop {
        let (best, answer) =
            match py.detach(|| receiver.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(TICK)) {
                Ok((best, answer)) => (Some(best), answer),
                Err(RecvTimeoutError::Timeout) => (None, None),
                Err(RecvTimeoutError::Disconnected) => break,
            };
        let asked = py.check_signals().and_then(|()| Ok(raised.is_none() && monitor.call1((best,))?.is_truthy()?));
        let stops = match asked {
            Ok(stops) => stops,
            // A second Ctrl-C does not wait for the evaluation, which then ends unseen.
            Err(error) if raised.is_some() => return Err(error),
            Err(error) => {
                stop_flag.store(true, Relaxed);
                raised = Some(error);
                false
            }
        };
        answer.map(|answer| answer.send(stops));
    }
    let outcome = py.detach(|| worker.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    Ok(Outcome { raised, ..outcome })
}

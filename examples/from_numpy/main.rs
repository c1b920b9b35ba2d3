//! Solves a problem that is given as a folder of NumPy and SciPy files.
//!
//! The folder holds `drift`, `drive0`, `drive1`, ..., `initial` and `target`, each as `.npy` or as
//! `.npz` from `scipy.sparse.save_npz`, with `controls` (steps × drives) and `times` (the steps' edges), which may also
//! be `.csv` or `.txt`. The last line of standard output is JSON.

#[cfg(feature = "mpi")]
mod cluster;
mod folder;
mod options;

use std::error::Error;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use folder::Folder;
use options::{Options, USAGE};
use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Evaluation, Optimum, ReversibleStep, Warning, io};
use serde_json::json;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Controls = Array2<f64>;

#[reversible_step]
fn evolve(k: &mut State, step: Step, #[wrt] controls: &Array2<f64>, drift: &Operator, drives: &[Operator]) {
    let mut h = Sum::from(drift);
    for (i, drive) in drives.iter().enumerate() {
        h += controls[[step.index, i]] * drive;
    }
    k.apply(&expm(-I * step.dt * h));
}

fn main() -> ExitCode {
    match Options::parse() {
        Err(error) => print(Err(error)),
        Ok(None) => print(Ok(USAGE.to_owned())),
        #[cfg(feature = "mpi")]
        Ok(Some(options)) if options.mpi => cluster::run(&options),
        Ok(Some(options)) if options.mpi => print(Err("--mpi needs a build with `--features mpi`".into())),
        Ok(Some(options)) => print(run(&options)),
    }
}

fn print(line: Result<String>) -> ExitCode {
    match line.and_then(|line| Ok(writeln!(std::io::stdout(), "{line}")?)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<String> {
    let folder = Folder::read(&options.folder)?;
    let mut problem = build(&folder, options)?;
    prepare_outputs(&folder, options)?;
    let solved = solve(&mut problem, &folder.controls, options, true)?;
    finish(&mut problem, solved, options)
}

fn build<'a>(
    folder: &'a Folder,
    options: &Options,
) -> Result<Problem<impl ReversibleStep<Parameters = Controls> + use<'a>>> {
    let Folder { drift, drives, initial, target, times, .. } = folder;
    let mut problem = Problem::new(evolve::with(drift, drives), times.clone(), initial)?
        .cost(gate_infidelity(target))
        .schedule(options.schedule)
        .storage(options.storage.clone())
        .algorithm(options.algorithm)
        .accuracy(options.accuracy)
        .device(options.device);
    if let Some(mebibytes) = options.memory {
        problem = problem.memory_budget((mebibytes * f64::from(1 << 20)) as usize);
    }
    if let Some(tolerance) = options.tolerance {
        problem = problem.drift_tolerance(tolerance);
    }
    if let Some(threads) = options.threads {
        problem = problem.threads(threads);
    }
    Ok(problem)
}

/// Makes the folder for the results, and checks that none would be written over a file that is needed.
fn prepare_outputs(folder: &Folder, options: &Options) -> Result<()> {
    let mut needed = folder.files.clone();
    if let Some((_, out)) = &options.goal {
        std::fs::create_dir_all(out).map_err(|cause| format!("{}: {cause}", out.display()))?;
        ["controls.npy", "controls.csv"].iter().try_for_each(|name| check_spares("--out", &out.join(name), &needed))?;
        needed.push(out.join("controls.npy"));
    }
    options.gradient.as_ref().map_or(Ok(()), |path| check_spares("--gradient", path, &needed))
}

fn check_spares(flag: &str, output: &Path, needed: &[PathBuf]) -> Result<()> {
    let resolve = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        path.canonicalize().ok().or_else(|| Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?)))
    };
    match resolve(output).and_then(|output| needed.iter().find(|file| resolve(file).as_ref() == Some(&output))) {
        Some(file) => Err(format!("{flag}: {} would be overwritten", file.display()).into()),
        None => Ok(()),
    }
}

struct Solved {
    /// With a goal.
    best: Option<Optimum<Controls>>,
    /// At the best pulse if there is a goal, and then only if it is wanted.
    evaluation: Option<Evaluation<Controls>>,
    seconds: f64,
}

/// All that every rank takes part in. Only one may save.
fn solve(
    objective: &mut impl Objective<Parameters = Controls>,
    controls: &Controls,
    options: &Options,
    may_save: bool,
) -> Result<Solved> {
    let Some((goal, out)) = &options.goal else {
        let (mut evaluation, mut seconds) = (None, f64::INFINITY);
        for _ in 0..options.repeat {
            let start = Instant::now();
            evaluation = Some(objective.gradient(controls)?);
            seconds = seconds.min(start.elapsed().as_secs_f64());
        }
        return Ok(Solved { best: None, evaluation, seconds });
    };
    let save = |best: &Optimum<Controls>| {
        if may_save { io::write_array(out.join("controls.npy"), best.parameters()) } else { Ok(()) }
    };
    // Even a run that is killed leaves its best pulse, which can be the next run's guess.
    let (start, mut last_save) = (Instant::now(), Instant::now());
    let keep = |best: &Optimum<Controls>| {
        if last_save.elapsed() > Duration::from_secs(5) && save(best).is_ok() {
            last_save = Instant::now();
        }
        ControlFlow::Continue(())
    };
    let mut grape = Grape::new(&mut *objective)
        .method(options.method)
        .goal(*goal)
        .max_iterations(10_000)
        .progress(Progress::Bar)
        .stop_on_signals(true);
    if let Some((lower, upper)) = options.bounds {
        grape = grape.bounds(lower, upper);
    }
    if options.resume {
        grape = grape.resumable(out.join("run.npz"));
    }
    let outcome = grape.run_with(controls.clone(), keep);
    let seconds = start.elapsed().as_secs_f64();

    // Its error waits until the ranks have no more to do together.
    let saved = outcome.as_ref().map_or_else(|failure| failure.best(), Some).map_or(Ok(()), save);
    let best = outcome?;
    let evaluation = options.gradient.as_ref().map(|_| objective.gradient(best.parameters())).transpose()?;
    Ok(saved.map(|()| Solved { best: Some(best), evaluation, seconds })?)
}

/// Writes the other files, and gives the line to print.
fn finish(
    problem: &mut Problem<impl ReversibleStep<Parameters = Controls>>,
    solved: Solved,
    options: &Options,
) -> Result<String> {
    let Solved { best, evaluation, seconds } = solved;
    if let (Some(path), Some(evaluation)) = (&options.gradient, &evaluation) {
        io::write_array(path, evaluation.gradient())?;
    }
    let (Some(best), Some((goal, out))) = (best, &options.goal) else {
        return Ok(describe(&evaluation.expect("there is at least one repeat"), seconds));
    };
    draw(problem, &best, out)?;
    let (cost, iterations, evaluations) = (best.cost(), best.iterations(), best.evaluations());
    if cost >= *goal {
        let (saved, stop) = (out.join("controls.npy"), best.stop());
        let shortfall = format!("the cost is still {cost:e} after {iterations} iterations, short of --goal");
        return Err(format!("{shortfall}, since {stop}; that pulse is in {}", saved.display()).into());
    }
    let line = json!({
        "cost": cost,
        "iterations": iterations,
        "evaluations": evaluations,
        "seconds": seconds,
        "warnings": messages(best.warnings()),
    });
    Ok(line.to_string())
}

fn messages(warnings: &[Warning]) -> Vec<String> {
    warnings.iter().map(Warning::to_string).collect()
}

fn describe(evaluation: &Evaluation<Controls>, seconds: f64) -> String {
    let (cost, report) = (evaluation.cost(), evaluation.report());
    let norm = evaluation.gradient().fold(0.0, |norm: f64, &slope| norm.hypot(slope));
    json!({
        "cost": cost,
        "gradient_norm": norm,
        "drift": report.drift(),
        "estimated_drift": report.estimated_drift(),
        "peak_bytes": report.peak_bytes(),
        "schedule": report.schedule().to_string(),
        "reason": report.reason(),
        "blocks": report.blocks(),
        "forward_steps": report.forward_steps(),
        "seconds": seconds,
        "warnings": messages(report.warnings()),
    })
    .to_string()
}

fn draw(
    problem: &mut Problem<impl ReversibleStep<Parameters = Controls>>,
    best: &Optimum<Controls>,
    out: &Path,
) -> Result<()> {
    let mut charts = vec![
        ("controls", Chart::pulse(problem.times(), best.parameters())?),
        ("convergence", Chart::convergence(best)?),
    ];
    match Chart::populations(problem, best.parameters(), 0, 0) {
        // They need every column at once, which a gradient does not.
        Err(error) if error.kind() == ErrorKind::TooLarge => eprintln!("the populations are not drawn: {error}"),
        chart => charts.push(("populations", chart?.title("Populations from the first initial state"))),
    }
    for (name, chart) in charts {
        chart.write_csv(out.join(name).with_extension("csv"))?;
        chart.write_svg(out.join(name).with_extension("svg"))?;
    }
    Ok(())
}

//! Kills optimisations at random moments, and resumes them. This program is its own victim.

mod support;

use std::io::{BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use qoc_runtime::prelude::*;
use qoc_runtime::{Optimum, Result};

const KILLS: usize = 20;
const METHODS: [Method; 2] = [Method::Adam(0.002), Method::Lbfgsb];

/// Saves after every iteration, so that most kills land in the middle of a save.
fn optimise(method: Method, file: &Path, iterations: usize, is_victim: bool) -> Result<Optimum<Array2<f64>>> {
    let model = support::models::transmons(60)?;
    let problem = model.problem().cost(gate_infidelity(&model.target) + 1e-3 * roughness());
    let interval = if is_victim { Duration::ZERO } else { Duration::MAX };
    let mut grape =
        Grape::new(problem).method(method).max_iterations(iterations).resumable(file).save_interval(interval);
    let announce = |best: &Optimum<_>| {
        if is_victim {
            println!("{} {}", best.iterations(), best.cost());
        }
        ControlFlow::Continue(())
    };
    Ok(grape.run_with(model.controls.clone(), announce)?)
}

/// Runs a victim for an iteration and a little more, and gives the last iteration and cost that it had saved.
fn run_and_kill(method: usize, file: &Path, delay: Duration) -> (usize, f64) {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let mut victim = command.args(["victim", &method.to_string()]).arg(file).stdout(Stdio::piped()).spawn().unwrap();
    let (mut output, mut text) = (BufReader::new(victim.stdout.take().unwrap()), String::new());
    output.read_line(&mut text).unwrap();
    std::thread::sleep(delay);
    victim.kill().unwrap();
    assert!(!victim.wait().unwrap().success(), "the run ended before it could be killed");
    output.read_to_string(&mut text).unwrap();
    let (iterations, cost) = text.lines().last().and_then(|line| line.split_once(' ')).expect("the victim resumes");
    (iterations.parse().unwrap(), cost.parse().unwrap())
}

fn main() -> Result<()> {
    if let [_, role, method, file] = &std::env::args().collect::<Vec<_>>()[..]
        && role == "victim"
    {
        return optimise(METHODS[method.parse::<usize>().unwrap()], Path::new(file), usize::MAX, true).map(drop);
    }
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    for (index, method) in METHODS.into_iter().enumerate() {
        let (file, mut done) = (folder.path().join(format!("{index}.npz")), 0);
        for _ in 0..KILLS {
            let (iterations, cost) = run_and_kill(index, &file, Duration::from_micros(rng.u64(..20_000)));
            let resumed = optimise(method, &file, 0, false)?;
            assert!(iterations > done && resumed.iterations() >= iterations && resumed.cost() <= cost);
            done = resumed.iterations();
        }
        if let Method::Adam(_) = method {
            let broken = optimise(method, &file, done + 5, false)?;
            let whole = optimise(method, &folder.path().join("whole.npz"), done + 5, false)?;
            assert_eq!((broken.parameters(), broken.history()), (whole.parameters(), whole.history()));
        }
        println!("{method:?} resumed after each of {KILLS} kills, over {done} iterations");
    }
    Ok(())
}

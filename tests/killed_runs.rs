//! Kills optimisations at random moments or interrupts them with a signal, and resumes them. This program is its own victim.

mod support;

use std::io::{BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use qoc_runtime::prelude::*;
use qoc_runtime::{Optimum, Result};

const KILLS: usize = 20;
const METHODS: [Method; 4] = [Method::Adam(0.002), Method::Lbfgsb, Method::GradientDescent(0.001), Method::GaussNewton];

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

/// Waits for a line of input after its second iteration and again at its end. It saves only when it stops.
fn listen(method: Method, file: &Path) -> Result<()> {
    let pause = |news: String| {
        println!("{news}");
        std::io::stdin().read_line(&mut String::new()).unwrap();
    };
    let (model, interval) = (support::models::transmons(60)?, Duration::MAX);
    let problem = model.problem().cost(gate_infidelity(&model.target) + 1e-3 * roughness());
    let mut grape = Grape::new(problem).method(method).resumable(file).save_interval(interval).stop_on_signals(true);
    let best = grape.run_with(model.controls.clone(), |best| {
        if best.iterations() == 2 {
            pause("ready".to_owned());
        }
        ControlFlow::Continue(())
    })?;
    pause(format!("{:?} {} {}", best.stop(), best.iterations(), best.cost()));
    Ok(())
}

#[cfg(unix)]
fn interrupted_runs_lose_nothing(folder: &Path) -> Result<()> {
    use std::io::Write;
    use std::os::unix::process::ExitStatusExt;

    let start = |method: usize, file: &Path| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["listener", &method.to_string()]).arg(file).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "ready");
        (child, lines)
    };
    let send = |signal: &str, child: &std::process::Child| {
        assert!(Command::new("sh").arg("-c").arg(format!("kill -{signal} {}", child.id())).status().unwrap().success());
    };
    for (index, (signal, number)) in (0..METHODS.len()).map(|index| (index, ("INT", 2))).chain([(1, ("TERM", 15))]) {
        let (method, file) = (METHODS[index], folder.join(format!("{signal}{index}.npz")));
        let (mut child, mut lines) = start(index, &file);
        // Waiting for the child would close its input.
        let mut input = child.stdin.take().unwrap();
        send(signal, &child);
        writeln!(input).unwrap();
        let resumed = lines.next().map(|line| (line.unwrap(), optimise(method, &file, 0, false).unwrap())).unwrap();
        assert_eq!(resumed.0, format!("Interrupted {} {}", resumed.1.iterations(), resumed.1.cost()));
        // Once the run is over, the signal ends the process again.
        send(signal, &child);
        assert_eq!(child.wait().unwrap().signal(), Some(number));

        let more = resumed.1.iterations() + 3;
        let broken = optimise(method, &file, more, false)?;
        assert!(broken.history().starts_with(resumed.1.history()) && broken.cost() < resumed.1.cost());
        if method != Method::Lbfgsb {
            let whole = optimise(method, &folder.join(format!("whole{index}.npz")), more, false)?;
            assert_eq!((broken.parameters(), broken.history()), (whole.parameters(), whole.history()));
        }
        println!("{method:?} resumed after SIG{signal}");
    }

    // This one stays in its callback, so only a second Ctrl-C can end it. Two that are close together may arrive as one.
    let (mut child, _lines) = start(0, &folder.join("twice.npz"));
    let status = (0..1000).find_map(|_| {
        send("INT", &child);
        child.try_wait().unwrap()
    });
    assert_eq!(status.and_then(|status| status.signal()), Some(2));
    Ok(())
}

fn main() -> Result<()> {
    if let [_, role, method, file] = &std::env::args().collect::<Vec<_>>()[..]
        && let Some(&method) = method.parse().ok().and_then(|method: usize| METHODS.get(method))
    {
        match role.as_str() {
            "victim" => return optimise(method, Path::new(file), usize::MAX, true).map(drop),
            "listener" => return listen(method, Path::new(file)),
            _ => {}
        }
    }
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    for (index, method) in METHODS.into_iter().enumerate().take(2) {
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
    #[cfg(unix)]
    interrupted_runs_lose_nothing(folder.path())?;
    Ok(())
}

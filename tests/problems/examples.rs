//! The examples, run as a user runs them.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use qoc_runtime::prelude::*;
use qoc_runtime::{Result, io};
use tempfile::TempDir;

use crate::support::{assert_close, models};

fn run(example: &str, folder: &Path, arguments: &[&str]) -> Output {
    let tests = std::env::current_exe().unwrap();
    let program = tests.ancestors().nth(2).unwrap().join("examples").join(example);
    Command::new(program)
        .current_dir(folder)
        .args(arguments)
        .output()
        .expect("`cargo test` or `cargo build --examples` builds it")
}

/// The JSON line that ends a successful run.
fn json(output: &Output) -> serde_json::Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    serde_json::from_str(text.lines().last().unwrap()).unwrap()
}

fn field(output: &Output, name: &str) -> f64 {
    json(output)[name].as_f64().unwrap()
}

fn folder() -> Result<TempDir> {
    let folder = tempfile::tempdir().unwrap();
    models::chain(2, 100, true)?.save(folder.path())?;
    Ok(folder)
}

#[test]
fn it_prints_and_saves_a_gradient() -> Result<()> {
    let folder = folder()?;
    for schedule in ["auto", "store-all", "binomial:3", "checkpoint:7", "reversal", "reversal:1000"] {
        let output = run(
            "from_numpy",
            folder.path(),
            &[".", "--schedule", schedule, "--threads=2", "--repeat", "2", "--gradient", "g.npy"],
        );
        assert_close(field(&output, "cost"), 0.985338753907151, 1e-12);
        assert_close(field(&output, "gradient_norm"), 0.0917359089589, 1e-12);
        assert!(
            field(&output, "drift") < 1e-13 && field(&output, "peak_bytes") > 0.0 && field(&output, "seconds") > 0.0
        );
        let gradient: Array2<f64> = io::read_array(folder.path().join("g.npy"))?;
        assert_eq!(gradient.dim(), (100, 4));
        assert_close(gradient.pow2().sum().sqrt(), 0.0917359089589, 1e-12);
    }
    Ok(())
}

#[test]
fn it_meets_a_tolerance_and_says_how() -> Result<()> {
    let output = run("from_numpy", folder()?.path(), &[".", "--tolerance", "2e-15", "--memory", "1", "--disk", "."]);
    assert_close(field(&output, "gradient_norm"), 0.0917359089589, 1e-12);
    assert!(field(&output, "drift") <= 2e-15 && json(&output)["schedule"].as_str().unwrap().starts_with("reversal:"));
    assert!(json(&output)["reason"].as_str().unwrap().contains("tolerance of 2e-15"));
    Ok(())
}

#[test]
fn it_optimises_to_a_goal() -> Result<()> {
    let folder = folder()?;
    let output = run("from_numpy", folder.path(), &[".", "--goal", "1e-8", "--out", "new/out"]);
    assert!(field(&output, "cost") < 1e-8 && field(&output, "evaluations") > field(&output, "iterations"));
    for (name, header) in
        [("controls", "time,control 0,"), ("convergence", "iteration,cost"), ("populations", "time,level 0,")]
    {
        let read =
            |extension| fs::read_to_string(folder.path().join("new/out").join(name).with_extension(extension)).unwrap();
        assert!(read("csv").starts_with(header) && read("svg").starts_with("<svg"));
    }
    fs::copy(folder.path().join("new/out/controls.npy"), folder.path().join("controls.npy")).unwrap();
    assert_eq!(field(&run("from_numpy", folder.path(), &["."]), "cost"), field(&output, "cost"));
    Ok(())
}

#[test]
fn it_takes_a_method_and_bounds_and_resumes() -> Result<()> {
    let folder = folder()?;
    let optimise = |more: &[&str]| run("from_numpy", folder.path(), &[&[".", "--out", "out"], more].concat());
    let iterations =
        ["lbfgsb", "gauss-newton"].map(|method| field(&optimise(&["--goal=1e-8", "--method", method]), "iterations"));
    assert!(2.0 * iterations[1] < iterations[0], "{iterations:?}");

    let rough = optimise(&["--goal", "1e-2", "--bounds", "-0.6", "0.5", "--resume"]);
    let again = optimise(&["--goal", "0.5", "--bounds=-0.6,0.5", "--resume"]);
    assert!(["cost", "iterations"].iter().all(|name| field(&rough, name) == field(&again, name)));
    let controls: Array2<f64> = io::read_array(folder.path().join("out/controls.npy"))?;
    assert!(controls.iter().all(|u| (-0.6..=0.5).contains(u)) && controls.iter().any(|&u| u == 0.5));
    Ok(())
}

#[test]
fn it_reads_text_files_and_its_own_table() -> Result<()> {
    let folder = folder()?;
    let path = |name: &str| folder.path().join(name);
    let cost = field(&run("from_numpy", folder.path(), &[".", "--goal", "0.1", "--out", "out"]), "cost");
    let edges: Array1<f64> = io::read_array(path("times.npy"))?;
    let column: String = edges.iter().map(|edge| format!("{edge}\r\n").replace('.', ",")).collect();
    fs::write(path("times.txt"), format!("Zeit\r\n{column}")).unwrap();
    ["times.npy", "controls.npy"].iter().for_each(|name| fs::remove_file(path(name)).unwrap());
    let table = fs::read_to_string(path("out/controls.csv")).unwrap();
    for text in [table.replace("control", "drive"), table] {
        fs::write(path("controls.csv"), text).unwrap();
        assert_eq!(field(&run("from_numpy", folder.path(), &["."]), "cost"), cost);
    }
    fs::copy(path("out/controls.npy"), path("controls.npy")).unwrap();
    assert_eq!(field(&run("from_numpy", folder.path(), &["."]), "cost"), cost);
    Ok(())
}

#[test]
fn the_rydberg_gate_has_the_published_duration() {
    assert_close(printed(&run("rydberg", Path::new("."), &[]), "least"), 7.612, 0.002);
}

#[test]
fn a_failure_is_one_line_that_names_its_cause() -> Result<()> {
    let assert_fails = |folder: &TempDir, arguments: &[&str], words: &str| {
        let output = run("from_numpy", folder.path(), arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && output.stdout.is_empty(), "{words}");
        assert!(message.lines().count() == 1 && message.contains(words), "{message}");
    };
    let good = folder()?;
    assert_fails(&good, &[], "no folder");
    assert_fails(&good, &["elsewhere"], "elsewhere");
    assert_fails(&good, &[".", "--schedule", "checkpoint:0"], "--schedule checkpoint:0");
    assert_fails(&good, &[".", "--threads", "0"], "--threads 0");
    assert_fails(&good, &[".", "--memory", "-1"], "--memory -1");
    assert_fails(&good, &[".", "--memory", "0.001"], "the memory budget is 1.0 KiB");
    assert_fails(&good, &[".", "--tolerance", "nan"], "--tolerance NaN");
    assert_fails(&good, &[".", "--compress", "1e-3", "--disk", "."], "give one");
    assert_fails(&good, &[".", "--algorithm", "pade"], "not an algorithm");
    assert_fails(&good, &[".", "--device", "gpu"], "not a device");
    assert_fails(&good, &[".", "--device", "cuda:999"], "or use the device `cpu`");
    assert_fails(&good, &[".", "--repeat"], "--repeat");
    assert_fails(&good, &[".", "--goal", "1e-3"], "--out");
    assert_fails(&good, &[".", "--goal", "-1", "--out", "out"], "short of --goal");
    assert_fails(&good, &[".", "--goal", "0.1", "--out", "."], "would be overwritten");
    assert_fails(&good, &[".", "--gradient", "controls.npy"], "controls.npy would be overwritten");
    assert_fails(&good, &[".", "--gradient", "out/../drive1.npy"], "drive1.npy would be overwritten");
    assert_fails(&good, &[".", "--goal", "0.1", "--out", "new", "--gradient", "new/controls.npy"], "overwritten");
    assert_fails(&good, &[".", "--method", "newton"], "must be lbfgsb or gauss-newton");
    assert_fails(&good, &[".", "--bounds", "1", "-1"], "give the lower bound and then the upper one");
    assert_fails(&good, &[".", "--bounds", "1"], "give the lower bound and then the upper one");
    assert_fails(&good, &[".", "--resume"], "needs --goal");
    assert_fails(&good, &[".", "--frobnicate"], "usage");

    let lopsided = Array2::from_shape_fn((4, 4), |(i, j)| f64::from(i < j));
    for (name, array, words) in [
        (
            "drive2.npy",
            lopsided.into_dyn(),
            "step 0: the Hamiltonian is not Hermitian, mostly through `drives[2]` (./drive2.npy)",
        ),
        ("drive1.npy", Array2::eye(3).into_dyn(), "drive1.npy: has 3 rows"),
        ("drive5.npy", Array2::eye(4).into_dyn(), "drive4.npy is missing"),
        ("drift.npz", Array2::eye(4).into_dyn(), "both exist"),
        ("target.npy", array![1.0, 0.0, 0.0, 0.0].into_dyn(), "target.npy is 4 × 1"),
        ("controls.npy", Array2::zeros((101, 4)).into_dyn(), "controls.npy: has shape [101, 4]"),
        ("controls.npy", Array2::from_elem((100, 4), f64::NAN).into_dyn(), "controls.npy: entry [0, 0] is NaN"),
        ("times.npy", array![0.0, 2.0, 1.0].into_dyn(), "times.npy: step 1: times decrease"),
        (
            "times.npy",
            Array1::from_elem(101, 0.1).into_dyn(),
            "every entry is 0.1, so no time would pass; times.npy holds the N + 1 edges",
        ),
        ("times.npy", Array1::from_elem(100, 0.1).into_dyn(), "every entry is 0.1"),
        (
            "times.npy",
            Array1::linspace(0.0, 9.9, 100).into_dyn(),
            "99 steps and there are 4 drive files; times.npy holds",
        ),
    ] {
        let folder = folder()?;
        io::write_array(folder.path().join(name), &array)?;
        assert_fails(&folder, &[".", "--schedule", "reversal"], words);
    }
    Ok(())
}

#[test]
fn a_drive_without_its_conjugate_does_not_reach_the_goal() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    models::Model { drives: vec![Operator::raising(2)?], ..models::flip()? }.save(folder.path())?;
    let output = run("from_numpy", folder.path(), &[".", "--goal", "1e-6", "--out", "out"]);
    assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("needs its conjugate"));
    Ok(())
}

#[test]
fn a_warning_is_printed_once_and_listed() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    models::Model { initial: State::from_vector(&array![0.707, 0.707])?, ..models::flip()? }.save(folder.path())?;
    let output = run("from_numpy", folder.path(), &[".", "--repeat", "2"]);
    let warning = json(&output)["warnings"][0].as_str().unwrap().to_owned();
    assert!(warning.starts_with("./initial.npy is not normalised"));
    assert_eq!(String::from_utf8_lossy(&output.stderr), format!("warning: {warning}\n"));
    Ok(())
}

/// The number that ends the line of an example's output with these words.
fn printed(output: &Output, words: &str) -> f64 {
    let text = String::from_utf8_lossy(&output.stdout);
    text.lines().find(|line| line.contains(words)).unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

#[test]
fn the_cnot_reaches_its_goal() {
    assert!(printed(&run("cnot", Path::new("."), &[]), "infidelity after") < 1e-4);
}

#[test]
fn the_robust_pulse_has_a_far_better_worst_case() {
    let output = run("robust", Path::new("."), &[]);
    assert!(10.0 * printed(&output, "robust pulse") < printed(&output, "nominal pulse"));
}

#[test]
fn the_circuit_finds_the_ground_state() {
    let output = run("circuit", Path::new("."), &[]);
    assert_close(printed(&output, "energy after"), printed(&output, "ground state"), 1e-5);
}

#[test]
fn the_wave_packets_arrive() {
    for (example, goal) in [("grid", 1e-6), ("tweezer", 1e-4), ("condensate", 1e-4)] {
        let output = run(example, Path::new("."), &[]);
        assert!(printed(&output, "infidelity after") < goal && output.stderr.is_empty(), "{example}");
    }
}

#[test]
fn the_cat_qubit_beats_a_constant_drive() {
    let folder = tempfile::tempdir().unwrap();
    let output = run("cat_qubit", folder.path(), &[]);
    assert!(printed(&output, "infidelity after") < 0.95 * printed(&output, "constant drive"));
    for name in ["cat_pulse.svg", "cat_populations.svg"] {
        assert!(fs::read_to_string(folder.path().join(name)).unwrap().starts_with("<svg"));
    }
}

/// The values are from JAX, NumPy and PennyLane's Lightning.
#[test]
fn the_custom_steps_of_the_benchmarks_match_their_peers() {
    for (name, cost, gradient_norm) in [
        ("spins-4-x50", 0.7997044752584339, 0.07016468301491904),
        ("trotter-12-x20", 0.7116145452493635, 2.6987866575238586),
        ("trap-1024-x1000", 0.9984319570067968, 6.970664754196e-4),
        ("tweezer-1024-x1000", 0.996970241246305, 1.3035937782179e-3),
        ("condensate-1024-x1000", 0.9934178499612963, 2.36487716708444e-3),
        ("hop-18-x20", 0.8734317274423673, 0.05779496676394084),
    ] {
        let output = run("field", Path::new("."), &[name, "--seconds", "0"]);
        assert_close(field(&output, "cost"), cost, 1e-12);
        assert_close(field(&output, "gradient_norm") / gradient_norm, 1.0, 1e-10);
    }
}

//! The problem's files.

use std::path::{Path, PathBuf};

use qoc_runtime::io;
use qoc_runtime::ndarray::s;
use qoc_runtime::prelude::*;

use crate::Result;

const EDGES: &str = "holds the N + 1 edges of the steps and not their lengths, \
                     as `numpy.linspace(0, duration, N + 1)` gives them";

/// The extensions that a file may have.
const MATRIX: [&str; 2] = ["npy", "npz"];
const TABLE: [&str; 5] = ["npy", "npz", "csv", "txt", "tsv"];

pub struct Folder {
    pub drift: Operator,
    pub drives: Vec<Operator>,
    pub initial: State,
    pub target: State,
    pub controls: Array2<f64>,
    pub times: Times,
    /// Where all these came from.
    pub files: Vec<PathBuf>,
}

impl Folder {
    pub fn read(folder: &Path) -> Result<Self> {
        let path = file_of(folder, "times", &TABLE)?;
        let times_name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let edges: Array1<f64> = io::read_array(&path)?;
        if let Some(first) = edges.first().filter(|&first| edges.iter().all(|edge| edge == first)) {
            return Err(format!(
                "{}: every entry is {first}, so no time would pass; {times_name} {EDGES}",
                path.display()
            )
            .into());
        }
        let times =
            Times::from_edges(edges).map_err(|cause| format!("{}: {cause}; {times_name} {EDGES}", path.display()))?;

        let drift_path = file_of(folder, "drift", &MATRIX)?;
        let drift = io::read_operator(&drift_path)?;
        let fitting = |path: &Path, rows: usize| -> Result<()> {
            let (path, drift_path, dimension) = (path.display(), drift_path.display(), drift.dimension());
            if rows == dimension {
                Ok(())
            } else {
                Err(format!("{path}: has {rows} rows, but {drift_path} has {dimension}").into())
            }
        };
        let (mut drives, mut files) = (Vec::new(), vec![path, drift_path.clone()]);
        for k in 0..count_drives(folder)? {
            let path = file_of(folder, &format!("drive{k}"), &MATRIX)?;
            drives.push(io::read_operator(&path)?);
            fitting(&path, drives[k].dimension())?;
            files.push(path);
        }
        let mut state = |name| -> Result<State> {
            let path = file_of(folder, name, &MATRIX)?;
            let state = io::read_state(&path)?;
            fitting(&path, state.dimension())?;
            files.push(path);
            Ok(state)
        };
        let (initial, target) = (state("initial")?, state("target")?);

        let path = file_of(folder, "controls", &TABLE)?;
        let mut controls: Array2<f64> = io::read_array(&path)?;
        if controls.dim() == (times.count(), drives.len() + 1) && is_time(controls.column(0), &times) {
            controls = controls.slice(s![.., 1..]).to_owned();
        }
        files.push(path.clone());
        let (path, shape, steps, count) = (path.display(), controls.shape(), times.count(), drives.len());
        if shape != [steps, count] {
            let advice = if shape[0] == steps + 1 { format!("; {times_name} {EDGES}") } else { String::new() };
            return Err(format!(
                "{path}: has shape {shape:?}, but {times_name} gives {steps} steps and there are {count} drive files{advice}"
            )
            .into());
        }
        Ok(Self { drift, drives, initial, target, controls, times, files })
    }
}

/// Whether a column has a time in each step, as the first one of a pulse's table often does.
fn is_time(column: ArrayView1<'_, f64>, times: &Times) -> bool {
    times.steps().zip(column).all(|(step, time)| (time - step.midpoint()).abs() <= 0.51 * step.dt)
}

/// The one file with a name. The `.npy` and the `.csv` that an optimisation writes are the same pulse, so both may be there.
fn file_of(folder: &Path, name: &str, extensions: &[&str]) -> Result<PathBuf> {
    let paths: Vec<_> = extensions.iter().map(|extension| folder.join(name).with_extension(extension)).collect();
    let found: Vec<_> = paths.iter().filter(|path| path.exists()).collect();
    let are_same = |a: &Path, b: &Path| {
        let [a, b] = [a, b].map(|path| io::read_array::<f64, _>(path).ok());
        a.is_some_and(|a: Array2<f64>| Some(a) == b)
    };
    match found[..] {
        [] => {
            Err(format!("{} is missing, and so is {name}.{}", paths[0].display(), extensions[1..].join(" or .")).into())
        }
        [first, second] if name == "controls" && are_same(first, second) => Ok(first.clone()),
        [only] => Ok(only.clone()),
        [first, second, ..] => {
            Err(format!("{} and {} both exist; remove one", first.display(), second.display()).into())
        }
    }
}

/// One more than the highest drive's number, so that a gap is reported and not taken for the end.
fn count_drives(folder: &Path) -> Result<usize> {
    let mut count = 0;
    for entry in folder.read_dir().map_err(|cause| format!("{}: {cause}", folder.display()))? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        let number =
            name.strip_prefix("drive").and_then(|rest| rest.strip_suffix(".npy").or(rest.strip_suffix(".npz")));
        count = count.max(number.and_then(|number| number.parse::<u32>().ok()).map_or(0, |number| number as usize + 1));
    }
    Ok(count)
}

//! A saved run's file format: an `.npz` archive of plain arrays, listed in the manual.

use std::io::{Read, Seek};
use std::sync::Arc;
use std::time::Duration;

use ndarray::{arr0, aview1};

use super::feasible_set::FeasibleSet;
use super::landscape::{Damping, MethodState};
use super::momentum::Momentum;
use super::saved_run::{SavedRun, Start};
use crate::error::{Result, ensure, error};
use crate::io::archive::{Archive, ArchiveWriter};

const VERSION: usize = 1;

impl SavedRun {
    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        let Self { start, parameters, cost, history, evaluations, elapsed, state } = self;
        let mut counts = vec![("version", VERSION), ("evaluations", *evaluations)];
        let mut numbers = vec![("cost", *cost), ("start_cost", start.cost), ("seconds", elapsed.as_secs_f64())];
        let mut lists = vec![
            ("parameters", parameters),
            ("history", history),
            ("start", &start.point),
            ("start_gradient", &start.gradient),
            ("lower", &start.limits.lower),
            ("upper", &start.limits.upper),
            ("radii", &start.limits.radii),
        ];
        if start.reversal_drift > 0.0 {
            numbers.push(("start_drift", start.reversal_drift));
        }
        if start.substeps > 1 {
            counts.push(("substeps", start.substeps));
        }
        if let MethodState::Damping(Damping { weight, mean_curvature }) = *state {
            numbers.extend([("damping", weight), ("mean_curvature", mean_curvature)]);
        }
        if let MethodState::Momentum(Momentum { point, rate, steps, moments }) = state {
            counts.push(("steps", *steps));
            numbers.push(("rate", *rate));
            lists.push(("current", point));
            lists.extend(["first_moment", "second_moment"].into_iter().zip(moments.iter().flatten()));
        }
        let mut archive = ArchiveWriter::new();
        for (name, count) in counts {
            archive.add(name, &arr0(count as i64))?;
        }
        for (name, number) in numbers {
            archive.add(name, &arr0(number))?;
        }
        archive.add("shape", &aview1(&start.shape).mapv(|len| len as i64))?;
        for (name, list) in lists {
            archive.add(name, &aview1(list))?;
        }
        archive.finish()
    }

    pub(super) fn read(reader: impl Read + Seek) -> Result<Self> {
        let mut file = Members(Archive::open(reader)?);
        ensure!(file.0.has("version"), File, "is not a saved run");
        let version = file.count("version")?;
        ensure!(
            version == VERSION,
            File,
            "has format version {version}, but this release reads only version {VERSION}"
        );
        let shape = file.0.indices("shape")?;
        let len = shape.iter().fold(1usize, |len, &axis| len.saturating_mul(axis));
        let limits = FeasibleSet {
            lower: file.list("lower", len)?,
            upper: file.list("upper", len)?,
            radii: file.list("radii", len)?,
        };
        let point = file.list("start", len)?;
        let gradient = file.list("start_gradient", len)?;
        let reversal_drift = if file.0.has("start_drift") { file.number("start_drift")? } else { 0.0 };
        let substeps = if file.0.has("substeps") { file.count("substeps")? } else { 1 };
        let cost = file.number("start_cost")?;
        let start = Start { shape, limits: Arc::new(limits), point, cost, gradient, reversal_drift, substeps };

        let mut state = MethodState::None;
        if file.0.has("damping") {
            state = MethodState::Damping(Damping {
                weight: file.number("damping")?,
                mean_curvature: file.number("mean_curvature")?,
            });
        } else if file.0.has("current") {
            let is_adam = file.0.has("first_moment");
            let moments =
                if is_adam { Some([file.list("first_moment", len)?, file.list("second_moment", len)?]) } else { None };
            state = MethodState::Momentum(Momentum {
                point: file.list("current", len)?,
                rate: file.number("rate")?,
                steps: file.count("steps")?,
                moments,
            });
        }
        let history = file.reals("history")?;
        let seconds = file.number("seconds")?;
        ensure!(!history.is_empty(), File, "`history` is empty");
        let elapsed = Duration::try_from_secs_f64(seconds).map_err(|_| error!(File, "`seconds` is {seconds}"))?;
        let parameters = file.list("parameters", len)?;
        let cost = file.number("cost")?;
        let evaluations = file.count("evaluations")?;
        Ok(Self { start, parameters, cost, history, evaluations, elapsed, state })
    }
}

struct Members<R>(Archive<R>);

impl<R: Read + Seek> Members<R> {
    fn reals(&mut self, name: &str) -> Result<Vec<f64>> {
        let is_valid = |number: &f64| match name {
            "lower" | "upper" | "radii" => !number.is_nan(),
            "second_moment" => *number >= 0.0,
            "damping" | "mean_curvature" => number.is_normal() && *number > 0.0,
            "start_drift" => (0.0..f64::INFINITY).contains(number),
            _ => number.is_finite(),
        };
        let list = self.0.reals(name)?;
        list.iter()
            .find(|number| !is_valid(number))
            .map_or(Ok(()), |number| Err(error!(File, "`{name}` holds {number}")))?;
        Ok(list)
    }

    fn list(&mut self, name: &str, len: usize) -> Result<Vec<f64>> {
        let list = self.reals(name)?;
        ensure!(list.len() == len, File, "`{name}` has {} numbers, and should have {len}", list.len());
        Ok(list)
    }

    fn number(&mut self, name: &str) -> Result<f64> {
        Ok(self.list(name, 1)?[0])
    }

    fn count(&mut self, name: &str) -> Result<usize> {
        let counts = self.0.indices(name)?;
        ensure!(counts.len() == 1, File, "`{name}` is not one number");
        Ok(counts[0])
    }
}

//! The size of a change in each parameter that matters, so that an optimiser does not depend on their units.
//!
//! A parameter's scale is the change in it that moves the steps' generators by about 1. The samples of one control share a
//! scale, which keeps the pulse's shape out of it. A parameter that acts all along, such as a duration, has its own.

use std::collections::HashMap;

use super::feasible_set::{ParameterLayout, PerNumber};
use crate::autodiff::{Parameters, Path};
use crate::error::{Result, ensure};
use crate::fingerprint::Fingerprint;
use crate::jacobian::{Sensitivity, sensitivities};
use crate::problem::Objective;

/// The entries of one array are taken to be in the same units unless their scales differ by more than this factor.
const SAME_UNITS: f64 = 30.0;

/// A weak guess makes a duration seem to matter little. So the scale of such a parameter is held to this many times its
/// value, but is lowered by no more than `SAME_UNITS`, in case that value is small by chance.
const MOST_OF_VALUE: f64 = 3.0;

/// Scales are replaced during a run once their ratios have changed by this factor.
const WORTH_RESTARTING: f64 = 4.0;

pub(super) struct Scales {
    /// One for each real number. The parts of a complex number have the same.
    pub(super) sizes: Vec<f64>,
    /// Whether the parameters are all of one kind, and have one scale.
    pub(super) are_alike: bool,
}

/// Numbers that share a scale.
#[derive(Default)]
struct ScaleGroup {
    /// Stands for the argument or field that they are in.
    array: u64,
    is_global: bool,
    len: usize,
    squared_values: f64,
    /// Over those that act on some step.
    acting: usize,
    squared_sensitivities: f64,
}

impl ScaleGroup {
    fn scale(&self) -> Option<f64> {
        Some((self.acting as f64 / self.squared_sensitivities).sqrt()).filter(|scale| is_usable(*scale))
    }
}

/// Whether a scale can be squared and divided by.
fn is_usable(scale: f64) -> bool {
    (1e-100..=1e100).contains(&scale)
}

impl Scales {
    /// The user's own. A complex number takes the larger of its two parts.
    pub(super) fn given(given: &PerNumber, layout: &ParameterLayout) -> Result<Self> {
        let mut sizes = layout.spread(given)?;
        for &re in &layout.pairs {
            let size = sizes[re].max(sizes[re + 1]);
            sizes[re..=re + 1].fill(size);
        }
        for &size in &sizes {
            ensure!(is_usable(size), InvalidArgument, "a scale must be from 1e-100 to 1e100, not {size:e}");
        }
        Ok(Self { sizes, are_alike: false })
    }

    /// The scales at a point. If the steps fail there, which an evaluation will report, every scale is 1.
    pub(super) fn of<O: Objective>(objective: &mut O, parameters: &O::Parameters) -> Self {
        let found = objective.__at_point(parameters).and_then(|problems| sensitivities(&problems));
        let unknown = |_| vec![Sensitivity::default(); Parameters::flat_len(parameters)];
        Self::from_sensitivities(parameters, &found.unwrap_or_else(unknown))
    }

    fn from_sensitivities(parameters: &impl Parameters, sensitivities: &[Sensitivity]) -> Self {
        let (groups, group_of) = gather(parameters, sensitivities);
        let whole = groups.iter().fold(ScaleGroup::default(), |whole, group| ScaleGroup {
            acting: whole.acting + group.acting,
            squared_sensitivities: whole.squared_sensitivities + group.squared_sensitivities,
            ..whole
        });
        let acting = || groups.iter().filter_map(|group| Some((group.scale()?, group.is_global)));
        let is_one_array = groups.iter().all(|group| group.array == groups[0].array);
        let is_one_kind = acting().all(|each| each.1) || !acting().any(|each| each.1);
        if whole.acting == 0 || (is_one_array && is_one_kind && spread(acting().map(|each| each.0)) <= SAME_UNITS) {
            return Self { sizes: vec![whole.scale().unwrap_or(1.0); group_of.len()], are_alike: true };
        }

        let mut squared_values = HashMap::<_, (f64, usize)>::new();
        for group in &groups {
            let (sum, len) = squared_values.entry(group.array).or_default();
            (*sum, *len) = (*sum + group.squared_values, *len + group.len);
        }
        let size_of = |group: &ScaleGroup| {
            let (sum, len) =
                if is_one_array { (group.squared_values, group.len) } else { squared_values[&group.array] };
            match (group.scale(), Some((sum / len as f64).sqrt()).filter(|value| is_usable(*value))) {
                (Some(scale), Some(value)) if group.is_global && !is_one_array => {
                    (MOST_OF_VALUE * value).clamp(scale / SAME_UNITS, scale)
                }
                (scale, value) => scale.or(value).unwrap_or(1.0),
            }
        };
        let sizes: Vec<_> = groups.iter().map(size_of).collect();
        Self { sizes: group_of.into_iter().map(|group| sizes[group]).collect(), are_alike: false }
    }

    /// Whether an optimiser would gain by starting again with other scales.
    pub(super) fn is_far_from(&self, other: &Self) -> bool {
        spread(self.sizes.iter().zip(&other.sizes).map(|(own, other)| own / other)) > WORTH_RESTARTING
    }
}

/// The largest of some positive numbers over the least.
fn spread(numbers: impl Iterator<Item = f64>) -> f64 {
    let (least, most) = numbers.fold((f64::INFINITY, 0f64), |(least, most), each| (least.min(each), most.max(each)));
    most / least
}

/// Sorts the real numbers into groups, and gives those with the position of each number's.
fn gather(parameters: &impl Parameters, sensitivities: &[Sensitivity]) -> (Vec<ScaleGroup>, Vec<usize>) {
    let (mut groups, mut group_of, mut known) = (Vec::<ScaleGroup>::new(), Vec::new(), HashMap::new());
    let mut axes = Vec::new();
    parameters.clone().visit(&Path::Root(&[]), &mut |path, leaf| {
        let values = leaf.components();
        let own = &sensitivities[group_of.len()..][..values.len()];
        let is_global = own.iter().any(|each| each.is_global);
        axes.clear();
        let array = locate(path, &mut axes).value();
        // The longest axis is taken to be time.
        let longest = axes.iter().map(|axis| axis.0).max();
        let time = axes.iter().position(|axis| Some(axis.0) == longest).filter(|_| !is_global);
        let indices = axes.iter().enumerate().map(|(k, axis)| if Some(k) == time { u64::MAX } else { axis.1 as u64 });
        let position = *known.entry((array, Fingerprint::of(indices).value())).or_insert(groups.len());
        if position == groups.len() {
            groups.push(ScaleGroup { array, is_global, ..ScaleGroup::default() });
        }
        let group = &mut groups[position];
        for (value, sensitivity) in values.iter().zip(own) {
            group.len += 1;
            group.squared_values += value * value;
            group.acting += usize::from(sensitivity.squared > 0.0);
            group.squared_sensitivities += sensitivity.squared;
            group_of.push(position);
        }
    });
    (groups, group_of)
}

/// Lists the length and the index of each axis on a path, and gives what stands for the path without them.
fn locate(path: &Path<'_>, axes: &mut Vec<(usize, usize)>) -> Fingerprint {
    let (parent, word) = match *path {
        Path::Root(_) => return Fingerprint::default(),
        Path::Field(parent, name) => (parent, Fingerprint::of(name.bytes().map(u64::from)).value()),
        Path::Member(parent, position) => (parent, position as u64),
        Path::Entry(parent, ..) => (parent, u64::MAX),
    };
    let mut array = locate(parent, axes);
    array.word(word);
    if let Path::Entry(_, position, shape) = *path {
        let index = |axis: usize| position / shape[axis + 1..].iter().product::<usize>() % shape[axis];
        axes.extend((0..shape.len()).map(|axis| (shape[axis], index(axis))));
    }
    array
}

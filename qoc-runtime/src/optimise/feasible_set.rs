//! The feasible set that the parameters must stay in, seen as a flat list of real numbers.
//!
//! It is a box, except that the real and imaginary parts of a complex number may be confined to a disc. L-BFGS-B
//! handles only boxes, so it works in *unfolded* coordinates w, from which z = w sinc(|w| / radius) covers each disc
//! smoothly.

use crate::autodiff::{Leaf, Parameters, Path};
use crate::error::{Result, ensure};

/// A search starts no further out than this fraction of a disc's radius. On the rim, the radial derivative in the
/// unfolded coordinates is zero, so the search could not move inwards.
const NEAR_RIM: f64 = 0.999;

#[derive(Clone, Debug)]
pub(super) enum Constraint {
    Between(PerNumber, PerNumber),
    Modulus(PerNumber),
    Frozen(PerNumber),
}

/// A bound or a mask, given as one value for all of the numbers, one for each control, or one for each number.
#[derive(Clone, Debug)]
pub(super) enum PerNumber {
    All(f64),
    Control(Vec<f64>),
    Each { values: Vec<f64>, shape: Vec<usize> },
}

/// How the parameters are arranged in their flat list of real numbers.
pub(super) struct ParameterLayout {
    len: usize,
    /// Where each complex number's real part is.
    pub(super) pairs: Vec<usize>,
    /// The shape, if the parameters are a single array, with a last axis of 2 if it is complex. Otherwise just the
    /// length.
    pub(super) shape: Vec<usize>,
}

impl ParameterLayout {
    pub(super) fn of(parameters: &impl Parameters) -> Self {
        let mut layout = Self { len: 0, pairs: Vec::new(), shape: Vec::new() };
        parameters.clone().visit(&Path::Root(&[]), &mut |path, leaf| {
            let is_complex = matches!(leaf, Leaf::Complex(_));
            if let (0, Path::Entry(Path::Root(_), _, shape)) = (layout.len, path) {
                layout.shape = shape.iter().copied().chain(is_complex.then_some(2)).collect();
            }
            layout.pairs.extend(is_complex.then_some(layout.len));
            layout.len += leaf.components().len();
        });
        if layout.shape.is_empty() {
            layout.shape.push(layout.len);
        }
        layout
    }

    pub(super) fn spread(&self, given: &PerNumber) -> Result<Vec<f64>> {
        let values = match given {
            PerNumber::All(value) => vec![*value; self.len],
            PerNumber::Control(values) => {
                let components = if self.pairs.is_empty() { 1 } else { 2 };
                let controls = self.len / self.shape[0].max(1) / components;
                ensure!(
                    values.len() == controls,
                    Shape,
                    "there are bounds for {} controls, but {controls} controls",
                    values.len()
                );
                (0..self.len).map(|k| values[k / components % controls]).collect()
            }
            PerNumber::Each { values, shape } => {
                ensure!(
                    *shape == self.shape,
                    Shape,
                    "bounds, scales or a mask have shape {shape:?}, but the parameters have {:?}",
                    self.shape
                );
                values.clone()
            }
        };
        ensure!(!values.iter().any(|value| value.is_nan()), NotFinite, "the bounds, the scales or the mask hold NaN");
        Ok(values)
    }
}

#[derive(PartialEq)]
pub(super) struct FeasibleSet {
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    /// A disc's radius at the index of its real part, and infinity elsewhere. The box does not limit a number that has
    /// a disc.
    pub(super) radii: Vec<f64>,
}

impl FeasibleSet {
    pub(super) fn new(given: &[Constraint], layout: &ParameterLayout, guess: &[f64]) -> Result<Self> {
        let [lower, upper, radii] =
            [f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY].map(|value| vec![value; layout.len]);
        let mut limits = Self { lower, upper, radii };
        let mut is_frozen = vec![false; layout.len];
        for limit in given {
            match limit {
                Constraint::Between(lower, upper) => {
                    limits.lower.iter_mut().zip(layout.spread(lower)?).for_each(|(bound, new)| *bound = bound.max(new));
                    limits.upper.iter_mut().zip(layout.spread(upper)?).for_each(|(bound, new)| *bound = bound.min(new));
                }
                Constraint::Modulus(radii) => {
                    ensure!(
                        !layout.pairs.is_empty(),
                        InvalidArgument,
                        "a modulus is bounded, but no parameter is complex"
                    );
                    let radii = layout.spread(radii)?;
                    for &re in &layout.pairs {
                        ensure!(
                            radii[re] > 0.0,
                            InvalidArgument,
                            "the bound on a modulus must be positive, not {}",
                            radii[re]
                        );
                        limits.radii[re] = limits.radii[re].min(radii[re]);
                    }
                }
                Constraint::Frozen(mask) => {
                    is_frozen.iter_mut().zip(layout.spread(mask)?).for_each(|(flag, mark)| *flag |= mark != 0.0)
                }
            }
        }
        // A complex number is frozen whole if the mask marks either its real or its imaginary part.
        for &re in &layout.pairs {
            if is_frozen[re] || is_frozen[re + 1] {
                (is_frozen[re], is_frozen[re + 1], limits.radii[re]) = (true, true, f64::INFINITY);
            }
        }
        for (k, is_frozen) in is_frozen.into_iter().enumerate() {
            let (lower, upper) = (limits.lower[k], limits.upper[k]);
            let has_room = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            ensure!(has_room, InvalidArgument, "the bounds go from {lower} to {upper}");
            if is_frozen {
                (limits.lower[k], limits.upper[k]) = (guess[k], guess[k]);
            }
        }
        for (re, radius) in limits.discs().collect::<Vec<_>>() {
            for k in [re, re + 1] {
                ensure!(
                    limits.lower[k] <= -radius && radius <= limits.upper[k],
                    InvalidArgument,
                    "a complex parameter has bounds that cut into its disc of radius {radius}; use one or the other"
                );
                (limits.lower[k], limits.upper[k]) = (f64::NEG_INFINITY, f64::INFINITY);
            }
        }
        Ok(limits)
    }

    /// Where each number that has a disc begins, with the radius.
    pub(super) fn discs(&self) -> impl Iterator<Item = (usize, f64)> {
        self.radii.iter().copied().enumerate().filter(|disc| disc.1.is_finite())
    }

    /// Multiplies each disc's pair by a function of its modulus over the radius.
    fn rescale(&self, point: &mut [f64], factor: impl Fn(f64) -> f64) {
        for (re, radius) in self.discs() {
            let factor = factor(point[re].hypot(point[re + 1]) / radius);
            point[re..=re + 1].iter_mut().for_each(|component| *component *= factor);
        }
    }

    /// Moves a point to the nearest one in the feasible set.
    pub(super) fn project(&self, point: &mut [f64]) {
        point.iter_mut().zip(&self.lower).zip(&self.upper).for_each(|((x, &lower), &upper)| *x = x.clamp(lower, upper));
        let inside = 1.0 - 4.0 * f64::EPSILON;
        self.rescale(point, |ratio| if ratio >= 1.0 { inside / ratio } else { 1.0 });
    }

    /// A step against the gradient, cut short at the box. The step itself is clamped, since clamping its end point
    /// would lose small derivatives to round-off.
    fn boxed_step(&self, point: &[f64], gradient: &[f64]) -> impl Iterator<Item = f64> {
        (0..point.len()).map(|k| (-gradient[k]).max(self.lower[k] - point[k]).min(self.upper[k] - point[k]))
    }

    /// The same as [`projected_gradient_norm`](Self::projected_gradient_norm), in the unfolded coordinates.
    pub(super) fn unfolded_projected_gradient_norm(&self, free: &[f64], gradient: &[f64]) -> f64 {
        self.boxed_step(free, gradient).map(f64::abs).fold(0.0, f64::max)
    }

    /// The largest component of the projected gradient, P(point - gradient) - point, where P projects onto the set.
    pub(super) fn projected_gradient_norm(&self, point: &[f64], gradient: &[f64]) -> f64 {
        let mut step: Vec<f64> = self.boxed_step(point, gradient).collect();
        for (re, radius) in self.discs() {
            let shrink = radius / (point[re] + step[re]).hypot(point[re + 1] + step[re + 1]);
            for k in (re..=re + 1).filter(|_| shrink < 1.0) {
                step[k] = shrink * (point[k] + step[k]) - point[k];
            }
        }
        step.into_iter().map(f64::abs).fold(0.0, f64::max)
    }

    /// Converts a point to the unfolded coordinates w, which only the box limits.
    pub(super) fn unfold(&self, point: &[f64]) -> Vec<f64> {
        let mut free = point.to_vec();
        self.rescale(&mut free, |ratio| if ratio == 0.0 { 1.0 } else { ratio.min(NEAR_RIM).asin() / ratio });
        free
    }

    /// Converts unfolded coordinates w back to a point, with z = w sinc(|w| / radius) in each disc.
    pub(super) fn fold(&self, free: &[f64]) -> Vec<f64> {
        let mut point = free.to_vec();
        self.rescale(&mut point, sinc);
        self.project(&mut point);
        point
    }

    /// Converts a gradient with respect to the parameters into one with respect to the unfolded coordinates.
    pub(super) fn unfold_gradient(&self, free: &[f64], gradient: &mut [f64]) {
        for (re, radius) in self.discs() {
            let modulus = free[re].hypot(free[re + 1]);
            if modulus > 0.0 {
                let (along, across) = ((modulus / radius).cos(), sinc(modulus / radius));
                let direction = [free[re] / modulus, free[re + 1] / modulus];
                let radial = direction[0] * gradient[re] + direction[1] * gradient[re + 1];
                for (derivative, component) in gradient[re..].iter_mut().zip(direction) {
                    *derivative = across * *derivative + (along - across) * radial * component;
                }
            }
        }
    }
}

fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { x.sin() / x }
}

impl PerNumber {
    pub(super) fn each(values: &impl Parameters) -> Self {
        Self::Each { values: values.to_flat(), shape: ParameterLayout::of(values).shape }
    }
}

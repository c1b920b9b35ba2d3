//! One damped step that keeps within the bounds.
//!
//! A parameter that is pressed against a bound is *pinned* there by a very stiff spring, and the others are solved for. If
//! the step then takes more across their bounds, those are pinned too. A complex number on the rim of its disc is pinned
//! only along the radius.

use super::curvature::Solver;
use crate::cost::SymmetricEntry;
use crate::error::Result;
use crate::jacobian::dot;
use crate::optimise::feasible_set::FeasibleSet;
use crate::optimise::landscape::Damping;

/// How much stiffer a pin is than the rest of the model.
const STIFFNESS: f64 = 1e9;

/// The most times that the step is solved for. What is outside the bounds after that is moved onto them.
const MAX_SOLVES: usize = 4;

/// A complex number is on the rim of its disc from this part of the radius on.
const ON_RIM: f64 = 1.0 - 1e-6;

pub(super) struct Trial {
    pub(super) point: Vec<f64>,
    /// How far the model expects the cost to fall.
    pub(super) decrease: f64,
}

#[derive(Clone, Copy)]
enum Pin {
    /// A real number is held at this value.
    At(f64),
    /// The complex number that starts here is held on the tangent to its disc that has this normal.
    OnRim([f64; 2]),
}

/// It gives nothing if the damping is too weak for the step to be solved for.
pub(super) fn damped_step(
    solver: &Solver<'_>,
    damping: Damping,
    scales: &[f64],
    limits: &FeasibleSet,
    point: &[f64],
    gradient: &[f64],
) -> Result<Option<Trial>> {
    let mut pins = pressed_against_bounds(limits, point, gradient);
    let mut solves = 0;
    loop {
        let (springs, slope) = model(damping, scales, limits, &pins, point, gradient);
        let Some((step, curvature)) = solver.solve(springs, &slope)? else { return Ok(None) };
        let mut next: Vec<_> = point.iter().zip(&step).map(|(number, step)| number + step).collect();
        solves += 1;
        if solves == MAX_SOLVES || !pin_those_outside(limits, &next, &mut pins) {
            for (number, pin) in next.iter_mut().zip(pins) {
                if let Some(Pin::At(bound)) = pin {
                    *number = bound;
                }
            }
            limits.project(&mut next);
            return Ok(Some(Trial { point: next, decrease: -dot(gradient, &step) - curvature }));
        }
    }
}

fn pressed_against_bounds(limits: &FeasibleSet, point: &[f64], gradient: &[f64]) -> Vec<Option<Pin>> {
    let is_pressed = |k: usize| {
        (point[k] <= limits.lower[k] && gradient[k] >= 0.0) || (point[k] >= limits.upper[k] && gradient[k] <= 0.0)
    };
    let mut pins: Vec<_> = (0..point.len()).map(|k| is_pressed(k).then_some(Pin::At(point[k]))).collect();
    for (re, radius) in limits.discs() {
        let modulus = point[re].hypot(point[re + 1]);
        if modulus >= ON_RIM * radius && dot(&point[re..re + 2], &gradient[re..re + 2]) <= 0.0 {
            pins[re] = Some(Pin::OnRim([point[re] / modulus, point[re + 1] / modulus]));
        }
    }
    pins
}

/// Pins the numbers of a point that are outside their bounds, and tells whether there were any new ones.
fn pin_those_outside(limits: &FeasibleSet, point: &[f64], pins: &mut [Option<Pin>]) -> bool {
    let mut has_pinned = false;
    for (k, pin) in pins.iter_mut().enumerate().filter(|(_, pin)| pin.is_none()) {
        *pin = if limits.radii[k].is_finite() {
            let modulus = point[k].hypot(point[k + 1]);
            (modulus > limits.radii[k]).then(|| Pin::OnRim([point[k] / modulus, point[k + 1] / modulus]))
        } else {
            let inside = point[k].clamp(limits.lower[k], limits.upper[k]);
            (inside != point[k]).then_some(Pin::At(inside))
        };
        has_pinned |= pin.is_some();
    }
    has_pinned
}

/// The matrix of the damping and the pins, and half of the model's gradient with the pins.
fn model(
    Damping { weight, mean_curvature }: Damping,
    scales: &[f64],
    limits: &FeasibleSet,
    pins: &[Option<Pin>],
    point: &[f64],
    gradient: &[f64],
) -> (Vec<SymmetricEntry>, Vec<f64>) {
    let mut springs: Vec<_> = scales.iter().enumerate().map(|(k, scale)| (k, k, weight / (scale * scale))).collect();
    let mut slope: Vec<_> = gradient.iter().map(|derivative| 0.5 * derivative).collect();
    for (k, pin) in pins.iter().enumerate() {
        let stiffness = STIFFNESS * (weight + mean_curvature) / (scales[k] * scales[k]);
        match *pin {
            None => {}
            Some(Pin::At(bound)) => {
                springs[k].2 += stiffness;
                slope[k] = stiffness * (point[k] - bound);
            }
            Some(Pin::OnRim(normal @ [x, y])) => {
                // Moving along the tangent leaves the disc, and coming back to it costs in proportion to the pressure.
                let (radius, outward) = (limits.radii[k], dot(&normal, &slope[k..k + 2]));
                let bending = (-outward).max(0.0) / radius;
                springs[k].2 += stiffness * x * x + bending * y * y;
                springs[k + 1].2 += stiffness * y * y + bending * x * x;
                springs.push((k + 1, k, (stiffness - bending) * x * y));
                let force = stiffness * (dot(&normal, &point[k..k + 2]) - radius) - outward;
                slope[k..k + 2].iter_mut().zip(normal).for_each(|(slope, part)| *slope += force * part);
            }
        }
    }
    (springs, slope)
}

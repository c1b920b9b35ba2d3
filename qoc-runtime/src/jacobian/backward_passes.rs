//! The tangents from one ordinary gradient for each real number in the states. This serves any step on any device.

use std::sync::Arc;

use num_complex::Complex64;

use super::at_point::ProblemAtPoint;
use super::forward_pass::{Tangents, state_offsets};
use super::workers::Workers;
use crate::allocation::try_zeros;
use crate::cost::BoundMeasurement;
use crate::error::Result;
use crate::operator::{Matrix, ONE};
use crate::sweep::{Driver, Evolution};

/// The tangents of the states as they are after so many of the user's steps.
pub(super) fn tangents_after(problem: &dyn ProblemAtPoint, steps: usize, workers: &Workers) -> Result<Tangents> {
    let (evolution, count) = (problem.evolution(), problem.parameter_count());
    let shapes = evolution.shapes();
    let offsets = state_offsets(&shapes);
    let len = offsets[shapes.len()];
    let mut values: Vec<Complex64> = try_zeros(len.saturating_mul(count))?;
    let mut driver = Driver::new(problem.settings().alone());
    for (state, &(rows, columns)) in shapes.iter().enumerate() {
        for (entry, unit) in (0..rows * columns).flat_map(|entry| [(entry, ONE), (entry, Complex64::I)]) {
            workers.go_on()?;
            let matrix = Arc::new(Matrix::sparse(rows, columns, vec![(entry % rows, entry / rows, unit)])?);
            let measurement = &[BoundMeasurement::Overlap { state, matrix }];
            let (measured, reading) = match steps == evolution.grid.times.count() {
                true => (Evolution { last: measurement, ..evolution.clone() }, 0),
                false => (Evolution { running: measurement, ..evolution.clone() }, steps - 1),
            };
            let gradient = problem.gradient_of_reading(&mut driver, &measured, reading)?;
            let of_entry = values.iter_mut().skip(offsets[state] + entry).step_by(len);
            of_entry.zip(gradient).for_each(|(value, slope)| *value += slope * unit);
        }
    }
    Ok(Tangents { parameters: (0..count).collect(), values })
}

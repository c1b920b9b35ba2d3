//! The Jacobian of the final states.

use ndarray::Array3;
use num_complex::Complex64;

use super::at_point::ProblemAtPoint;
use super::backward_passes::tangents_after;
use super::forward_pass::{ForwardPass, Tangents, lister, state_offsets, suits_shapes};
use super::workers::Workers;
use crate::allocation::{Bytes, try_zeros};
use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::error::{Result, ensure};
use crate::operator::{Matrix, ONE, ZERO, add_scaled};

/// For each state, its derivatives by parameter, row and column.
pub(crate) fn state_jacobians(problem: &dyn ProblemAtPoint) -> Result<Vec<Array3<Complex64>>> {
    problem.settings().check()?;
    let (evolution, count) = (problem.evolution(), problem.parameter_count());
    let shapes = evolution.shapes();
    let offsets = state_offsets(&shapes);
    let len = offsets[shapes.len()];
    // The result is a rearranged copy of the tangents.
    let bytes = len.saturating_mul(count).saturating_mul(2 * size_of::<Complex64>());
    let room = Cpu::new(1).available(bytes).min(problem.settings().budget.unwrap_or(usize::MAX));
    ensure!(
        bytes <= room,
        TooLarge,
        "the Jacobian needs {}, but there is room for {}; `backward` gives its product with a cotangent",
        Bytes(bytes),
        Bytes(room)
    );

    let forwards = if suits_shapes(&shapes) { from_forward_pass(problem, &offsets)? } else { None };
    let Tangents { values, .. } =
        forwards.map_or_else(|| tangents_after(problem, evolution.grid.times.count(), &Workers::new(1)?), Ok)?;
    let of_state = |(&(rows, columns), first): (&(usize, usize), usize)| {
        Array3::from_shape_fn((count, rows, columns), |(k, row, column)| values[k * len + first + column * rows + row])
    };
    Ok(shapes.iter().zip(offsets).map(of_state).collect())
}

/// There are none if a gate does not suit a forward pass.
fn from_forward_pass(problem: &dyn ProblemAtPoint, offsets: &[usize]) -> Result<Option<Tangents>> {
    let (evolution, count, len) = (problem.evolution(), problem.parameter_count(), offsets[offsets.len() - 1]);
    let (list, workers) = (lister(problem), Workers::new(problem.settings().threads)?);
    let mut pass = ForwardPass::new(problem, &list, &workers)?;
    let mut values = try_zeros(len * count)?;
    while pass.position < evolution.grid.count() {
        let Some(run) = pass.advance(evolution.grid.count(), true)? else { return Ok(None) };
        run.iter().for_each(|(parameter, tangent)| add_scaled(&mut values[parameter * len..][..len], ONE, tangent));
    }
    for ((frame, range), state) in pass.frames.iter().zip(offsets.windows(2)).zip(evolution.initial) {
        let propagator = Matrix::dense(state.dimension(), state.dimension(), frame.propagator().to_vec());
        for tangent in values.chunks_mut(len).map(|tangent| &mut tangent[range[0]..range[1]]) {
            let at_start = tangent.to_vec();
            tangent.fill(ZERO);
            propagator.add_product(&at_start, tangent);
        }
    }
    Ok(Some(Tangents { parameters: (0..count).collect(), values }))
}

//! The Cayley transform of one gate, by LU decomposition. `expm::cayley` has the formulas.

use num_complex::Complex64;

use super::apply::apply_matrix;
use super::matrices::DenseMatrices;
use super::matrix_function::{DenseWorkspace, DenseWorkspaceSize, MatrixFunction};
use super::shape::DenseShape;
use super::task::Task;
use crate::backend::expm::cayley;
use crate::backend::method::MethodRequest;
use crate::error::Result;
use crate::operator::{Factor, ONE};

pub(super) struct Cayley;

impl MatrixFunction for Cayley {
    fn accepts(&self, request: &MethodRequest<'_>, _: &DenseShape) -> bool {
        matches!(*request.gate.factor, Factor::Cayley(_))
    }

    fn time(&self, _: &MethodRequest<'_>, shape: &DenseShape, is_backward: bool) -> f64 {
        let products = if is_backward { 5.0 } else { 3.0 };
        products * shape.square_product_time() + shape.assembly_time(is_backward) + shape.application_time(is_backward)
    }

    fn workspace(&self, shape: &DenseShape, _: bool) -> DenseWorkspaceSize {
        // Inverting takes one more matrix, whose columns faer pads, and two lists of pivots.
        let transient_bytes = (shape.size * (shape.size + 8)).saturating_mul(size_of::<Complex64>());
        DenseWorkspaceSize { transient_bytes, ..DenseWorkspaceSize::of_matrices(cayley::SLOTS, shape) }
    }

    fn run(&self, task: &Task<'_, '_>, DenseWorkspace { mut matrices, copies, .. }: DenseWorkspace<'_>) -> Result<()> {
        let gate = task.gates[0];
        matrices.assemble(cayley::TRANSFORM, ONE, gate.generator(), gate.pass.is_backward());
        let invert = |matrices: &mut DenseMatrices<'_>| {
            matrices.invert(cayley::RESOLVENT, cayley::TRANSFORM, cayley::MAX_RESOLVENT)
        };
        if !cayley::transform(&mut matrices, invert)? {
            return Err(cayley::singular());
        }

        let slots = [cayley::TRANSFORM, cayley::DIRECTION];
        if task.apply_in_turn(|gate, states| apply_matrix(gate, &mut matrices, slots, ONE, copies, states))? {
            cayley::frechet_derivative(&mut matrices);
            task.set_generator_cotangent(matrices.values(cayley::DIRECTION));
        }
        Ok(())
    }
}

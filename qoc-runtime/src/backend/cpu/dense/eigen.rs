//! The exponential of a skew-Hermitian matrix from its eigendecomposition, whose time does not grow with the norm.
//!
//! With A = -i V Λ V†, the exponential is V exp(-iΛ) V†. Its Fréchet derivative in the direction X is the Daleckii–Krein
//! formula V (Γ ∘ V† X V) V†, where Γ holds the divided differences of exp at the eigenvalues. See Higham, "Functions of
//! Matrices" (2008), section 3.2.
//!
//! Where the plan allows, the backward pass carries only M, the skew-Hermitian part of Λ K†, and not the state K and the
//! costate Λ. A gate takes M back to U† M U, and its generator's cotangent is ∫ exp(sA)† M exp(sA) ds from 0 to 1. In the
//! eigenbasis each of those is M with its entries scaled. Both are skew-Hermitian, so they return from there together,
//! as X + iY. That is 3.5 products in place of 7.

use faer::diag::{DiagMut, DiagRef};
use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::evd::{
    ComputeEigenvectors, SelfAdjointEvdParams, self_adjoint_evd, self_adjoint_evd_scratch, tridiagonal_self_adjoint_evd,
};
use faer::{Auto, MatMut, MatRef, Par, Spec};
use num_complex::Complex64;
use smallvec::SmallVec;

use super::apply::{GateMatrix, MatrixApplication};
use super::block_reflectors::{WORTH_BLOCKING, reflect_in_blocks};
use super::gemm::MatrixView;
use super::matrices::{DenseMatrices, for_each_pair, for_each_place_below};
use super::matrix_function::{DenseWorkspace, DenseWorkspaceSize, MatrixFunction};
use super::scratch::room_for_faer;
use super::shape::{DenseShape, sweeps_over_entries};
use super::task::Task;
use super::tridiagonal::{self, Reduce, Restore};
use crate::backend::algorithm::Algorithm;
use crate::backend::cpu::generator::Generator;
use crate::backend::cpu::simd::InstructionSet;
use crate::backend::expm::{Matrices, ProductMode};
use crate::backend::method::MethodRequest;
use crate::backend::op::Pass;
use crate::error::{Result, error};
use crate::operator::ONE;

/// The scratch matrices. The first holds the Hermitian matrix, then its real eigenvectors, and then the direction. The
/// third and any after it hold the Householder reflectors, and then a product.
const DIRECTION: usize = 0;
pub(super) const VECTORS: usize = 1;
const SPARE: usize = 2;

fn parameters() -> Spec<SelfAdjointEvdParams, f64> {
    let mut parameters = <SelfAdjointEvdParams as Auto<f64>>::auto();
    // Dividing and conquering pays from a smaller size than faer assumes.
    parameters.recursion_threshold = 32;
    parameters.into()
}

fn solver_scratch(dimension: usize) -> StackReq {
    self_adjoint_evd_scratch(dimension, ComputeEigenvectors::Yes, Par::Seq, parameters())
}

/// How many scratch matrices a decomposition takes.
pub(super) fn scratch_matrices(size: usize) -> usize {
    SPARE + (tridiagonal::reflectors_len(size) + tridiagonal::scratch_len(size)).div_ceil(2 * size * size)
}

pub(super) struct Eigen;

impl MatrixFunction for Eigen {
    fn accepts(&self, request: &MethodRequest<'_>, _: &DenseShape) -> bool {
        request.allows(Algorithm::Eigen) && request.gate.is_unitary
    }

    fn time(&self, request: &MethodRequest<'_>, shape: &DenseShape, is_backward: bool) -> f64 {
        let area = shape.area();
        let cubic = if shape.size < WORTH_BLOCKING { 0.35 } else { 0.3 };
        let solver = cubic * area * shape.size as f64 + 70.0 * area + 600.0;
        if is_backward && request.carries_one_matrix {
            return solver + 3.7 * shape.square_product_time() + 8.0 * area + shape.assembly_time(true);
        }
        let derivative = if is_backward { 2.0 * shape.square_product_time() + 4.0 * area } else { 0.0 };
        let change_of_basis = sweeps_over_entries(is_backward) * (shape.state_product_time() + area);
        solver + derivative + shape.assembly_time(is_backward) + shape.application_time(is_backward) + change_of_basis
    }

    fn workspace(&self, shape: &DenseShape, _: bool) -> DenseWorkspaceSize {
        let size = shape.size;
        DenseWorkspaceSize {
            extra_len: Spectrum::LEN_PER_ROW * size,
            // A larger matrix fits in no memory anyway, and faer's count would overflow.
            transient_bytes: solver_scratch(size.min(1 << 20)).unaligned_bytes_required(),
            ..DenseWorkspaceSize::of_matrices(scratch_matrices(size), shape)
        }
    }

    fn run(
        &self,
        task: &Task<'_, '_>,
        DenseWorkspace { mut matrices, copies, extra }: DenseWorkspace<'_>,
    ) -> Result<()> {
        let gate = task.gates[0];
        let mut spectrum = Spectrum::new(extra, matrices.dimension);
        spectrum.decompose(&mut matrices, gate.generator(), gate.pass.is_backward())?;

        let mut pending = None;
        let mut has_carried_one_matrix = false;
        let is_to_differentiate = task.apply_in_turn(|gate, states| {
            if let Some((carried, columns)) = states.one_matrix() {
                spectrum.undo_columns(&mut matrices, columns, copies);
                spectrum.carry_back(&mut matrices, carried);
                has_carried_one_matrix = true;
                return;
            }
            let (vectors, outer_product, gemm) = matrices.for_application([VECTORS, DIRECTION], gate.pass);
            let matrix = GateMatrix::Spectral(vectors, spectrum.phases);
            pending = MatrixApplication::new(matrix, gate.pass, gemm, outer_product).run(gate, copies, states);
        })?;

        if is_to_differentiate {
            if let Some(pending) = pending {
                pending.finish(copies, &mut matrices, DIRECTION);
            }
            if !has_carried_one_matrix {
                spectrum.frechet_derivative(&mut matrices);
            }
            task.set_generator_cotangent(matrices.values(DIRECTION));
        }
        Ok(())
    }
}

/// The eigenvalues, and the lists that go with them.
pub(super) struct Spectrum<'a> {
    /// The eigenvalues of the Hermitian matrix, less their mean.
    pub(super) values: &'a mut [f64],
    /// The eigenvalues of the gate or of its adjoint, and their square roots.
    phases: &'a mut [Complex64],
    pub(super) half_phases: &'a mut [Complex64],
    /// The diagonal of the tridiagonal matrix, and the entries below it.
    diagonal: &'a mut [f64],
    below: &'a mut [f64],
}

impl<'a> Spectrum<'a> {
    /// The `f64`s that the lists take for each row of the matrix.
    pub(super) const LEN_PER_ROW: usize = 7;

    pub(super) fn new(mut room: &'a mut [f64], size: usize) -> Self {
        let mut next = |len| room.split_off_mut(..len).expect("the workspace is as large as was declared");
        Self {
            phases: bytemuck::cast_slice_mut(next(2 * size)),
            half_phases: bytemuck::cast_slice_mut(next(2 * size)),
            values: next(size),
            diagonal: next(size),
            below: next(size),
        }
    }

    /// Finds the eigenvalues and the [`VECTORS`] of the Hermitian matrix.
    fn solve(&mut self, matrices: &mut DenseMatrices<'_>) -> Result<()> {
        let Self { values, phases, diagonal, below, .. } = self;
        let dimension = matrices.dimension;
        let mut room = room_for_faer(solver_scratch(dimension))?;
        let solver = MemStack::new(room.spare_capacity_mut());
        // A power of two scales exactly.
        let scale = matrices.squared_norm(DIRECTION, 1).sqrt().max(1e-100).log2().round().exp2();
        matrices.linear_combination([DIRECTION], [DIRECTION], [[scale.recip()]]);

        let (arch, ([matrix, vectors], rest)) = (matrices.arch, matrices.scratch.pair_and_rest());
        if matrix.iter().all(|entry| entry.im == 0.0) {
            solve_real(matrix, values, vectors, rest, solver)?;
            values.iter_mut().for_each(|value| *value *= scale);
            return Ok(());
        }
        let (reflectors, scratch) = rest.split_at_mut(tridiagonal::reflectors_len(dimension));
        arch.dispatch(Reduce { matrix, reflectors, scratch, diagonal, subdiagonal: phases });
        // A phase on each row makes the subdiagonal real.
        let mut phase = ONE;
        for (size, entry) in below.iter_mut().zip(phases.iter_mut()) {
            *size = entry.norm_sqr().sqrt();
            let next = if *size > 0.0 { phase * *entry } else { phase };
            *entry = std::mem::replace(&mut phase, next / next.norm_sqr().sqrt());
        }
        let real_vectors = &mut bytemuck::cast_slice_mut(matrix)[..dimension * dimension];
        tridiagonal_self_adjoint_evd(
            DiagRef::from_slice(diagonal),
            DiagRef::from_slice(below),
            DiagMut::from_slice_mut(values),
            Some(MatMut::from_column_major_slice_mut(real_vectors, dimension, dimension)),
            Par::Seq,
            solver,
            parameters(),
        )
        .map_err(|_| error!(Numerical, "the eigensolver did not converge"))?;
        if dimension < WORTH_BLOCKING {
            arch.dispatch(Restore { reflectors, phases, real_vectors, scratch, vectors });
        } else {
            for (column, real) in vectors.chunks_mut(dimension).zip(real_vectors.chunks(dimension)) {
                column.iter_mut().zip(real).zip(&**phases).for_each(|((entry, real), phase)| *entry = phase * real);
            }
            reflect_in_blocks(&mut matrices.gemm, (reflectors, InstructionSet::of(arch).lanes), vectors, matrix);
        }
        values.iter_mut().for_each(|value| *value *= scale);
        Ok(())
    }

    /// Finds the eigenvalues, the phases and the [`VECTORS`] of a unitary gate, or of its adjoint.
    pub(super) fn decompose(
        &mut self,
        matrices: &mut DenseMatrices<'_>,
        generator: Generator<'_>,
        is_adjoint: bool,
    ) -> Result<()> {
        // Both directions decompose the same matrix, so that undoing a step undoes its round-off too.
        matrices.assemble(DIRECTION, Complex64::I, generator, false);
        let mean = matrices.centre(DIRECTION, |mean| mean.re.into()).re;
        matrices.diagonal(DIRECTION).for_each(|value| value.im = 0.0);
        self.solve(matrices)?;

        let (shift, sign) = (Complex64::cis(-0.5 * mean), if is_adjoint { -1.0 } else { 1.0 });
        for ((value, half_phase), phase) in self.values.iter().zip(&mut *self.half_phases).zip(&mut *self.phases) {
            *half_phase = shift * Complex64::cis(-0.5 * value);
            half_phase.im *= sign;
            *phase = *half_phase * *half_phase;
        }
        Ok(())
    }

    /// Applies the Daleckii–Krein formula. The direction is already in the eigenbasis, with the phases on its left.
    ///
    /// So the divided difference for the eigenvalues a and b is exp(i (b - a) / 2) sinc((a - b) / 2), which is accurate
    /// however close they are.
    fn frechet_derivative(&self, matrices: &mut DenseMatrices<'_>) {
        let spectrum = || self.values.iter().zip(&*self.half_phases);
        for (column, (b, phase_b)) in matrices.values(DIRECTION).chunks_mut(self.values.len()).zip(spectrum()) {
            for (entry, (a, phase_a)) in column.iter_mut().zip(spectrum()) {
                let turn = phase_a.conj() * phase_b;
                *entry *= turn * sinc(0.5 * (a - b), -turn.im);
            }
        }
        leave_eigenbasis(matrices);
    }

    /// Multiplies a few columns by the gate's adjoint.
    fn undo_columns<'c>(
        &self,
        matrices: &mut DenseMatrices<'_>,
        columns: impl Iterator<Item = &'c mut [Complex64]>,
        copies: &mut [Complex64],
    ) {
        let mut columns: SmallVec<[_; 4]> = columns.collect();
        let shape = [matrices.dimension, columns.len()];
        let (together, coordinates) = copies[..2 * shape[0] * shape[1]].split_at_mut(shape[0] * shape[1]);
        together.chunks_mut(shape[0]).zip(&columns).for_each(|(copy, column)| copy.copy_from_slice(column));
        let (vectors, _, gemm) = matrices.for_application([VECTORS, DIRECTION], Pass::Forward);
        gemm.multiply(coordinates, ProductMode::Replace, vectors.adjoint(), MatrixView::new(together, shape));
        coordinates.iter_mut().zip(self.phases.iter().cycle()).for_each(|(value, phase)| *value *= phase);
        gemm.multiply(together, ProductMode::Replace, vectors, MatrixView::new(coordinates, shape));
        together.chunks(shape[0]).zip(&mut columns).for_each(|(copy, column)| column.copy_from_slice(copy));
    }

    /// Takes the one carried matrix back through the gate, and leaves the generator's cotangent in [`DIRECTION`].
    fn carry_back(&self, matrices: &mut DenseMatrices<'_>, carried: &mut [Complex64]) {
        let dimension = matrices.dimension;
        let (product, [vectors]) = matrices.scratch.complex(SPARE, [VECTORS]);
        let [left, right] = [&*carried, vectors].map(|values| MatrixView::new(values, [dimension; 2]));
        matrices.gemm.multiply(product, ProductMode::Replace, left, right);
        matrices
            .multiply_with(DIRECTION, ProductMode::Lower, [VECTORS, SPARE], |[left, right]| [left.adjoint(), right]);

        let entries = matrices.values(DIRECTION);
        let mut scale = |row: usize, column: usize| {
            let turn = self.half_phases[row] * self.half_phases[column].conj();
            let halfway = entries[column * dimension + row] * turn;
            let before = halfway * turn;
            let mean = halfway * sinc(0.5 * (self.values[row] - self.values[column]), turn.im);
            entries[row * dimension + column] = -(before.conj() + Complex64::new(mean.im, mean.re));
            entries[column * dimension + row] = before + Complex64::new(-mean.im, mean.re);
        };
        for_each_place_below(dimension, &mut scale);
        // The diagonal is imaginary, but for round-off.
        matrices.diagonal(DIRECTION).for_each(|entry| *entry = Complex64::new(-entry.im, entry.im));
        leave_eigenbasis(matrices);

        let entries = matrices.values(DIRECTION);
        let mut separate = |below: usize, above: usize| {
            let (skew, hermitian) =
                (0.5 * (entries[below] - entries[above].conj()), 0.5 * (entries[below] + entries[above].conj()));
            carried[above] = -skew.conj();
            carried[below] = skew;
            entries[above] = Complex64::new(-hermitian.im, -hermitian.re);
            entries[below] = Complex64::new(hermitian.im, -hermitian.re);
        };
        for_each_pair(dimension, &mut separate);
        (0..dimension * dimension).step_by(dimension + 1).for_each(|at| separate(at, at));
    }
}

/// The eigenvalues and eigenvectors of a real symmetric matrix, in real arithmetic. The scratch holds two real matrices.
fn solve_real(
    matrix: &[Complex64],
    values: &mut [f64],
    vectors: &mut [Complex64],
    scratch: &mut [f64],
    solver: &mut MemStack,
) -> Result<()> {
    let dimension = values.len();
    let (real, real_vectors) = scratch[..2 * matrix.len()].split_at_mut(matrix.len());
    real.iter_mut().zip(matrix).for_each(|(real, entry)| *real = entry.re);
    self_adjoint_evd(
        MatRef::from_column_major_slice(real, dimension, dimension),
        DiagMut::from_slice_mut(values),
        Some(MatMut::from_column_major_slice_mut(real_vectors, dimension, dimension)),
        Par::Seq,
        solver,
        parameters(),
    )
    .map_err(|_| error!(Numerical, "the eigensolver did not converge"))?;
    vectors.iter_mut().zip(real_vectors).for_each(|(entry, real)| *entry = (*real).into());
    Ok(())
}

/// Replaces the matrix X in [`DIRECTION`] with V X V†.
fn leave_eigenbasis(matrices: &mut DenseMatrices<'_>) {
    matrices.multiply(SPARE, ProductMode::Replace, [VECTORS, DIRECTION]);
    matrices.multiply_with(DIRECTION, ProductMode::Replace, [SPARE, VECTORS], |[left, right]| [left, right.adjoint()]);
}

/// sin(x) / x, given a sine that is good only to absolute round-off.
pub(super) fn sinc(x: f64, sine: f64) -> f64 {
    if x.abs() > 0.25 {
        return sine / x;
    }
    const RATIOS: [f64; 6] = [1.0 / 156.0, 1.0 / 110.0, 1.0 / 72.0, 1.0 / 42.0, 1.0 / 20.0, 1.0 / 6.0];
    RATIOS.iter().fold(1.0, |tail, ratio| 1.0 - x * x * ratio * tail)
}

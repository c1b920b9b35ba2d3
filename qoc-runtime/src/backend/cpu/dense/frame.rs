//! Derivatives of a unitary evolution in the frame of its initial state, where no later gate changes them.
//!
//! Let W be the propagator before a gate U = exp(A), and A = −i V Λ V†. Moving A along an operator O moves every later
//! state ψ by that time's propagator times the *tangent* (U W)† δU W ψ₀. With F = exp(−iΛ/2) V† W, the Daleckii–Krein
//! formula makes that F† (S ∘ V† O V) F ψ₀, where S holds the sinc of half of each difference of eigenvalues. So one
//! forward pass gives the derivative by every coefficient.

use std::ops::Range;

use num_complex::Complex64;
use pulp::Arch;
use rayon::prelude::*;

use super::eigen::{Spectrum, VECTORS, scratch_matrices, sinc};
use super::gemm::{Gemm, MatrixView};
use super::jacobi::{Jacobi, MATRICES, MAX_JACOBI_DIMENSION};
use super::matrices::DenseMatrices;
use super::scratch::ScratchMatrices;
use crate::allocation::try_zeros;
use crate::backend::cpu::buffer::{AlignedBuffer, LINE};
use crate::backend::cpu::generator::Restriction;
use crate::backend::expm::ProductMode::Replace;
use crate::backend::gate::Gate;
use crate::error::Result;
use crate::operator::{Factor, Matrix, ONE, ZERO};
use crate::unwind::catch;

/// A gate, with the terms of its generator that are to be differentiated.
pub(crate) struct FrameGate {
    pub(crate) gate: Gate,
    pub(crate) terms: Vec<usize>,
}

/// The propagator of one state, which has no more columns than rows.
pub(crate) struct InitialFrame {
    dimension: usize,
    /// There is none if it is the identity, which needs no product.
    initial: Option<Vec<Complex64>>,
    propagator: Vec<Complex64>,
    decompositions: Vec<Decomposition>,
    tangents: AlignedBuffer<Complex64>,
    /// One for each thread.
    workspaces: Vec<AlignedBuffer<f64>>,
}

/// What is kept of an exponential until its tangents have been found.
struct Decomposition {
    vectors: Vec<Complex64>,
    values: Vec<f64>,
    half_phases: Vec<Complex64>,
    /// The matrix F.
    halfway: Vec<Complex64>,
}

impl InitialFrame {
    pub(crate) fn new(initial: &Matrix, threads: usize) -> Result<Self> {
        let (dimension, columns) = initial.shape();
        let mut propagator = try_zeros(dimension.saturating_mul(dimension))?;
        propagator.iter_mut().step_by(dimension + 1).for_each(|entry| *entry = ONE);
        let mut dense = try_zeros(dimension * columns)?;
        initial.add_to(ONE, 0, &mut dense);
        let mut workspaces: Vec<_> = (0..threads).map(|_| AlignedBuffer::default()).collect();
        workspaces.iter_mut().try_for_each(|each| each.resize(workspace_lens(dimension).iter().sum()))?;
        let initial = (!initial.is_identity()).then_some(dense);
        Ok(Self {
            dimension,
            initial,
            propagator,
            decompositions: Vec::new(),
            tangents: AlignedBuffer::default(),
            workspaces,
        })
    }

    /// The bytes that a frame holds for a state of this shape, without those for its gates.
    pub(crate) fn bytes((dimension, columns): (usize, usize), threads: usize) -> f64 {
        // A larger matrix fits in no memory anyway, and the count would overflow.
        let workspace: usize = workspace_lens(dimension.min(1 << 24)).iter().sum();
        8.0 * workspace as f64 * threads as f64 + 16.0 * dimension as f64 * (dimension + columns) as f64
    }

    /// The bytes that a gate takes while it is in a run, with its tangents.
    pub(crate) fn bytes_for_a_gate((dimension, columns): (usize, usize), terms: usize) -> usize {
        (16 * dimension).saturating_mul(2 * dimension + terms * columns + 2)
    }

    /// Whether [`advance`](Self::advance) can take the gate.
    pub(crate) fn accepts(gate: &Gate) -> bool {
        let is_known = matches!(*gate.factor, Factor::Exponential(_) | Factor::Fixed { .. } | Factor::Custom { .. });
        is_known && gate.is_unitary && !gate.has_unexpanded_terms()
    }

    pub(crate) fn starts_as_identity(&self) -> bool {
        self.initial.is_none()
    }

    pub(crate) fn propagator(&self) -> &[Complex64] {
        &self.propagator
    }

    fn columns(&self) -> usize {
        self.initial.as_ref().map_or(self.dimension, |initial| initial.len() / self.dimension)
    }

    /// Applies a run of gates, and gives the tangent along each of their chosen terms in turn.
    ///
    /// A frame that was made for several threads must be advanced from within their pool.
    pub(crate) fn advance(&mut self, gates: &[FrameGate]) -> Result<&[Complex64]> {
        let (dimension, columns) = (self.dimension, self.columns());
        while self.decompositions.len() < gates.len() {
            self.decompositions.push(Decomposition::new(dimension)?);
        }
        let Self { initial, propagator, decompositions, tangents, workspaces, .. } = self;
        let share = gates.len().div_ceil(workspaces.len()).max(1);
        let shares: Vec<Range<usize>> =
            (0..gates.len()).step_by(share).map(|first| first..gates.len().min(first + share)).collect();

        let tasks = gates.chunks(share).zip(decompositions.chunks_mut(share)).zip(workspaces.iter_mut());
        in_parallel(tasks.collect(), |((gates, decompositions), workspace)| {
            let (mut matrices, spectrum) = split(workspace, dimension);
            let pairs = gates.iter().map(|each| &each.gate).zip(decompositions);
            let mut pairs: Vec<_> = pairs.filter(|pair| !pair.0.factor.terms().is_empty()).collect();
            if dimension > MAX_JACOBI_DIMENSION {
                return pairs.into_iter().try_for_each(|(gate, each)| each.find(gate, &mut matrices, spectrum));
            }
            let mut jacobi = Jacobi::new(dimension);
            pairs.chunks_mut(MATRICES).try_for_each(|group| find_together(group, &mut jacobi, &mut matrices))
        })?;

        let (mut matrices, _) = split(&mut workspaces[0], dimension);
        for (FrameGate { gate, .. }, decomposition) in gates.iter().zip(decompositions.iter_mut()) {
            match &*gate.factor {
                Factor::Fixed { operator, .. } => {
                    let before = matrices.values(PRODUCT);
                    before.copy_from_slice(propagator);
                    operator.multiply(before, propagator);
                }
                Factor::Custom { map, .. } => {
                    catch(|| propagator.chunks_mut(dimension).for_each(|column| map(column)))?
                }
                _ => decomposition.apply(propagator, &mut matrices),
            }
        }

        let len_of = |gates: &[FrameGate]| gates.iter().map(|each| each.terms.len() * dimension * columns).sum();
        tangents.resize(len_of(gates))?;
        let mut rest = &mut tangents[..];
        let tasks = shares.into_iter().zip(workspaces.iter_mut()).map(|(share, workspace)| {
            (rest.split_off_mut(..len_of(&gates[share.clone()])).expect("the shares add up"), share, workspace)
        });
        in_parallel(tasks.collect(), |(tangents, share, workspace)| {
            let (mut matrices, _) = split(workspace, dimension);
            let mut tangents = tangents.chunks_mut(dimension * columns);
            for at in share.filter(|&at| !gates[at].terms.is_empty()) {
                decompositions[at].differentiate(&gates[at], initial.as_deref(), &mut matrices, &mut tangents);
            }
            Ok(())
        })?;
        Ok(tangents)
    }
}

fn in_parallel<T: Send>(tasks: Vec<T>, run: impl Fn(T) -> Result<()> + Send + Sync) -> Result<()> {
    if tasks.len() > 1 { tasks.into_par_iter().try_for_each(run) } else { tasks.into_iter().try_for_each(run) }
}

/// The scratch matrices of [`Decomposition::differentiate`].
const SINCS: usize = 0;
const HALFWAY_STATE: usize = 1;
const PRODUCT: usize = 2;
const IN_EIGENBASIS: usize = 3;
const DIRECTION: usize = 4;

/// The `f64`s of one thread's scratch matrices, packed factor and spectrum.
fn workspace_lens(dimension: usize) -> [usize; 3] {
    let matrices = scratch_matrices(dimension).max(DIRECTION + 1);
    let lens = [
        ScratchMatrices::len(matrices, 2 * dimension * dimension),
        Gemm::scratch_len([dimension; 2]),
        Spectrum::LEN_PER_ROW * dimension,
    ];
    lens.map(|len| len.next_multiple_of(LINE))
}

fn split(mut workspace: &mut [f64], dimension: usize) -> (DenseMatrices<'_>, &mut [f64]) {
    let [matrices, packed, spectrum] =
        workspace_lens(dimension).map(|len| workspace.split_off_mut(..len).expect("it has these lengths"));
    let (arch, scratch) = (Arch::new(), ScratchMatrices::new(matrices, 2 * dimension * dimension));
    (DenseMatrices { dimension, arch, scratch, gemm: Gemm::new(arch, packed) }, spectrum)
}

/// Does what [`Decomposition::find`] does, for a few small gates at once.
fn find_together(
    group: &mut [(&Gate, &mut Decomposition)],
    jacobi: &mut Jacobi,
    matrices: &mut DenseMatrices<'_>,
) -> Result<()> {
    let (whole, mut means) = (Restriction::whole(matrices.dimension), [0.0; MATRICES]);
    for (lane, (gate, _)) in group.iter().enumerate() {
        matrices.assemble(PRODUCT, Complex64::I, whole.generator(gate), false);
        means[lane] = matrices.centre(PRODUCT, |mean| mean.re.into()).re;
        jacobi.load(lane, matrices.values(PRODUCT));
    }
    jacobi.diagonalise(matrices.arch)?;
    for (lane, (_, Decomposition { vectors, values, half_phases, .. })) in group.iter_mut().enumerate() {
        jacobi.store(lane, values, vectors);
        let shift = Complex64::cis(-0.5 * means[lane]);
        half_phases.iter_mut().zip(values).for_each(|(phase, value)| *phase = shift * Complex64::cis(-0.5 * *value));
    }
    Ok(())
}

impl Decomposition {
    fn new(dimension: usize) -> Result<Self> {
        let (vectors, halfway) = (try_zeros(dimension * dimension)?, try_zeros(dimension * dimension)?);
        Ok(Self { vectors, values: try_zeros(dimension)?, half_phases: try_zeros(dimension)?, halfway })
    }

    fn find(&mut self, gate: &Gate, matrices: &mut DenseMatrices<'_>, room: &mut [f64]) -> Result<()> {
        let mut spectrum = Spectrum::new(room, gate.dimension);
        spectrum.decompose(matrices, Restriction::whole(gate.dimension).generator(gate), false)?;
        self.vectors.copy_from_slice(matrices.values(VECTORS));
        self.values.copy_from_slice(spectrum.values);
        self.half_phases.copy_from_slice(spectrum.half_phases);
        Ok(())
    }

    /// Multiplies the propagator by the gate, and keeps F on the way.
    fn apply(&mut self, propagator: &mut [Complex64], matrices: &mut DenseMatrices<'_>) {
        let DenseMatrices { dimension, scratch, gemm, .. } = matrices;
        let (square, after) = ([*dimension; 2], scratch.complex(PRODUCT, []).0);
        let vectors = MatrixView::new(&self.vectors, square);
        gemm.multiply(&mut self.halfway, Replace, vectors.adjoint(), MatrixView::new(propagator, square));
        for (halfway, after) in self.halfway.chunks_mut(*dimension).zip(after.chunks_mut(*dimension)) {
            for ((halfway, after), phase) in halfway.iter_mut().zip(after).zip(&self.half_phases) {
                *halfway *= phase;
                *after = *halfway * phase;
            }
        }
        gemm.multiply(propagator, Replace, vectors, MatrixView::new(after, square));
    }

    fn differentiate<'a>(
        &self,
        FrameGate { gate, terms }: &FrameGate,
        initial: Option<&[Complex64]>,
        DenseMatrices { dimension, scratch, gemm, .. }: &mut DenseMatrices<'_>,
        tangents: &mut impl Iterator<Item = &'a mut [Complex64]>,
    ) {
        let (square, area) = ([*dimension; 2], self.vectors.len());
        let len = initial.map_or(area, <[_]>::len);
        let shape = [*dimension, len / *dimension];
        let [vectors, halfway] = [&self.vectors, &self.halfway].map(|matrix| MatrixView::new(matrix, square));

        let spectrum = || self.values.iter().zip(&self.half_phases);
        for (column, (b, phase_b)) in scratch.split(SINCS, []).0.chunks_mut(*dimension).zip(spectrum()) {
            for (entry, (a, phase_a)) in column.iter_mut().zip(spectrum()) {
                *entry = sinc(0.5 * (a - b), (phase_a.conj() * phase_b).im);
            }
        }
        let halfway_state = &mut scratch.complex(HALFWAY_STATE, []).0[..len];
        match initial {
            Some(initial) => gemm.multiply(halfway_state, Replace, halfway, MatrixView::new(initial, shape)),
            None => halfway_state.copy_from_slice(&self.halfway),
        }
        let operator = |term: usize| &*gate.factor.terms()[term].operator;
        let is_hermitian = |&term: &usize| {
            operator(term).properties().hermitian_part(Complex64::I) == 0.0 && operator(term).norm_bound().is_normal()
        };
        let mut later = &terms[..];
        while !later.is_empty() {
            // Two Hermitian operators go to the eigenbasis together, as X + iY with equal norms, and are told apart there.
            let is_pair = later.first_chunk::<2>().is_some_and(|pair| pair.iter().all(is_hermitian));
            let together = later.split_off(..1 + usize::from(is_pair)).expect("there are that many");
            let weights = together.iter().zip([ONE, Complex64::I]).map(|(&term, unit)| match is_pair {
                true => (term, unit / operator(term).norm_bound()),
                false => (term, unit),
            });
            // A dense product is no slower than the ones that follow, and for a small operator it beats a sparse one.
            let sum = scratch.complex(DIRECTION, []).0;
            sum.fill(ZERO);
            weights.clone().for_each(|(term, weight)| operator(term).add_to(weight, sum));
            let (product, [sum]) = scratch.complex(PRODUCT, [DIRECTION]);
            gemm.multiply(product, Replace, MatrixView::new(sum, square), vectors);
            let (in_eigenbasis, [product]) = scratch.complex(IN_EIGENBASIS, [PRODUCT]);
            gemm.multiply(in_eigenbasis, Replace, vectors.adjoint(), MatrixView::new(product, square));

            for ((_, weight), tangent) in weights.zip(&mut *tangents) {
                let (direction, [sum, sincs]) = scratch.complex(DIRECTION, [IN_EIGENBASIS, SINCS]);
                let sincs: &[f64] = bytemuck::cast_slice(sincs);
                if is_pair {
                    hermitian_part_times(direction, (sum, 0.5 * weight.finv()), sincs, *dimension);
                } else {
                    direction.iter_mut().zip(sum).zip(sincs).for_each(|((entry, sum), sinc)| *entry = sum * sinc);
                }
                let (product, [direction, state]) = scratch.complex(PRODUCT, [DIRECTION, HALFWAY_STATE]);
                let (product, state) = (&mut product[..len], MatrixView::new(&state[..len], shape));
                gemm.multiply(product, Replace, MatrixView::new(direction, square), state);
                gemm.multiply(tangent, Replace, halfway.adjoint(), MatrixView::new(product, shape));
            }
        }
    }
}

/// Sets the result to S ∘ (w X + (w X)†), for a symmetric S.
fn hermitian_part_times(
    result: &mut [Complex64],
    (matrix, weight): (&[Complex64], Complex64),
    factors: &[f64],
    size: usize,
) {
    for column in 0..size {
        for row in column..size {
            let (below, above) = (column * size + row, row * size + column);
            let entry = (weight * matrix[below] + (weight * matrix[above]).conj()) * factors[below];
            (result[above], result[below]) = (entry.conj(), entry);
        }
    }
}

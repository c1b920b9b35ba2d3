//! Takes several members of an ensemble through a run of two-level gates, with a member in each lane of the vectors.
//!
//! The states stay in their lanes from the first gate of the run to the last. A member with fewer gates than the others
//! is given generators of zero, whose exponential is exactly the identity.

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::application::{OpQueue, Target};
use super::complex_vector::{ComplexVector, add, conj_mul_add, mul, mul_add, splat};
use super::lanes::Lanes;
use super::rotation::Rotation;
use super::simd::MAX_LANES;
use super::two_level::{TwoLevel, TwoLevelGate};
use crate::backend::gate::StateSet;
use crate::backend::op::{Op, Pass, Side};
use crate::operator::ZERO;

/// The most gates of one member in a run, and the most columns that go through a run together.
const MAX_RUN: usize = 8;
const MAX_COLUMNS: usize = 4;

/// Applies the gates that come next in each queue, as far as they treat the same states in the same way as the
/// `leader` does, and takes them off the queues. There is a target for each queue.
pub(super) fn apply_two_level_run(leader: TwoLevelGate<'_>, queues: &mut [OpQueue<'_>], targets: &mut [Target<'_>]) {
    let (states, undoes) = (leader.gate.states, undoes(leader.pass));
    leader.method.set.arch.dispatch(ApplyRun { states, undoes, queues, targets });
}

/// There is no answer for a forward pass.
#[inline(always)]
fn undoes(pass: Pass) -> Option<bool> {
    if let Pass::Backward { undo, .. } = pass { Some(undo) } else { None }
}

struct ApplyRun<'a, 'q, 't> {
    states: StateSet,
    undoes: Option<bool>,
    queues: &'a mut [OpQueue<'q>],
    targets: &'a mut [Target<'t>],
}

/// One column of each member.
type LaneColumn<S> = [ComplexVector<S>; 2];

impl WithSimd for ApplyRun<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { states, undoes: direction, queues, targets } = self;
        assert!(queues.len() <= S::F64_LANES);
        let zero = simd.splat_f64s(0.0);
        let mut generators = [[zero; 4]; MAX_RUN];
        let mut methods = [[None::<&TwoLevel>; MAX_RUN]; MAX_LANES];
        let mut lens = [0; MAX_LANES];
        for (lane, &queue) in queues.iter().enumerate().take(S::F64_LANES) {
            let mut previous = None;
            for (position, generator) in generators.iter_mut().enumerate() {
                previous = TwoLevelGate::following(previous, queue, position);
                let Some(next) = previous.filter(|next| next.gate.states == states && undoes(next.pass) == direction)
                else {
                    break;
                };
                for (vector, weight) in generator.iter_mut().zip(next.method.generator(next.gate)) {
                    numbers_mut::<S>(vector)[lane] = weight;
                }
                methods[lane][position] = Some(next.method);
                lens[lane] = position + 1;
            }
        }
        let generators = &generators[..lens.into_iter().fold(0, usize::max)];

        // The real and the imaginary parts of the Pauli weights of each generator's cotangent.
        let mut cotangents = [[[zero; 4]; 2]; MAX_RUN];
        let members = || (0..queues.len()).filter(|&lane| lens[lane] > 0);
        for state in states.iter() {
            let leader = members().next().expect("the leader has a gate");
            let count = targets[leader].states.get(Side::State, state).len() / 2;
            for first in (0..count).step_by(MAX_COLUMNS) {
                let len = MAX_COLUMNS.min(count - first);
                let mut columns = [[[[zero; 2]; 2]; MAX_COLUMNS]; 2];
                let [psi, lambda] = &mut columns;
                let (psi, lambda) = (&mut psi[..len], &mut lambda[..if direction.is_some() { len } else { 0 }]);
                for lane in members() {
                    let (state, costate) = targets[lane].states.pair(state);
                    to_lane::<S>(state, first, lane, psi);
                    to_lane::<S>(costate, first, lane, lambda);
                }
                for (generator, cotangent) in generators.iter().zip(&mut cotangents) {
                    let rotation = Rotation::new(lanes_of(simd, *generator));
                    match direction {
                        None => advance(simd, &rotation, psi),
                        Some(undo) => pull_back(simd, &rotation, undo, psi, lambda, cotangent),
                    }
                }
                for lane in members() {
                    let (state, costate) = targets[lane].states.pair(state);
                    from_lane::<S>(psi, lane, first, state);
                    from_lane::<S>(lambda, lane, first, costate);
                }
            }
        }

        for (lane, (queue, target)) in queues.iter_mut().zip(targets).enumerate().take(S::F64_LANES) {
            let ops = if direction.is_some() { &queue.ops[..lens[lane]] } else { &[] };
            for ((op, method), [re, im]) in ops.iter().zip(&methods[lane]).zip(&cotangents) {
                if let (Op::Gate(_, Pass::Backward { output, .. }), Some(method)) = (op, method) {
                    let mut weights = [ZERO; 4];
                    for (j, weight) in weights.iter_mut().enumerate() {
                        *weight = Complex64::new(numbers::<S>(&re[j])[lane], numbers::<S>(&im[j])[lane]);
                    }
                    method.set_cotangents(weights, &mut target.outputs[*output..]);
                }
            }
            *queue = queue.skip(lens[lane]);
        }
    }
}

#[inline(always)]
fn numbers<S: Simd>(vector: &S::f64s) -> &[f64] {
    bytemuck::cast_slice(std::slice::from_ref(vector))
}

#[inline(always)]
fn numbers_mut<S: Simd>(vector: &mut S::f64s) -> &mut [f64] {
    bytemuck::cast_slice_mut(std::slice::from_mut(vector))
}

#[inline(always)]
fn lanes_of<S: Simd>(simd: S, [a, b, c, d]: [S::f64s; 4]) -> [Lanes<S>; 4] {
    [Lanes::new(simd, a), Lanes::new(simd, b), Lanes::new(simd, c), Lanes::new(simd, d)]
}

/// Copies a member's columns, from the `first` on, to its lane.
#[inline(always)]
fn to_lane<S: Simd>(values: &[Complex64], first: usize, lane: usize, columns: &mut [LaneColumn<S>]) {
    for (row, [re, im]) in columns.as_flattened_mut().iter_mut().enumerate() {
        numbers_mut::<S>(re)[lane] = values[2 * first + row].re;
        numbers_mut::<S>(im)[lane] = values[2 * first + row].im;
    }
}

#[inline(always)]
fn from_lane<S: Simd>(columns: &[LaneColumn<S>], lane: usize, first: usize, values: &mut [Complex64]) {
    for (row, [re, im]) in columns.as_flattened().iter().enumerate() {
        values[2 * first + row] = Complex64::new(numbers::<S>(re)[lane], numbers::<S>(im)[lane]);
    }
}

/// The rotation's entries, column by column.
#[inline(always)]
fn matrix<S: Simd>(simd: S, rotation: &Rotation<S>) -> [ComplexVector<S>; 4] {
    let mut matrix = [splat(simd, ZERO); 4];
    for (entry, [re, im]) in matrix.iter_mut().zip(rotation.matrix()) {
        *entry = [re.vector, im.vector];
    }
    matrix
}

#[inline(always)]
fn advance<S: Simd>(simd: S, rotation: &Rotation<S>, columns: &mut [LaneColumn<S>]) {
    let [m00, m10, m01, m11] = matrix(simd, rotation);
    for column in columns {
        let [a, b] = *column;
        *column = [mul_add(simd, m01, b, mul(simd, m00, a)), mul_add(simd, m11, b, mul(simd, m10, a))];
    }
}

/// Takes the costates back through a gate, and with `undo` the states too. It adds their part to the cotangent.
#[inline(always)]
fn pull_back<S: Simd>(
    simd: S,
    rotation: &Rotation<S>,
    undo: bool,
    states: &mut [LaneColumn<S>],
    costates: &mut [LaneColumn<S>],
    cotangent: &mut [[S::f64s; 4]; 2],
) {
    let matrix = matrix(simd, rotation);
    let mut outer_product = [splat(simd, ZERO); 4];
    for (psi, lambda) in states.iter_mut().zip(costates) {
        if undo {
            *psi = adjoint_product(simd, &matrix, *psi);
        }
        *lambda = adjoint_product(simd, &matrix, *lambda);
        for (k, sum) in outer_product.iter_mut().enumerate() {
            *sum = conj_mul_add(simd, psi[k / 2], lambda[k % 2], *sum);
        }
    }
    // These are twice the Pauli weights of Σ λ ψ†, as in `rotation::pauli_weights`.
    let [m00, m10, m01, m11] = outer_product;
    let (identity, x) = (add(simd, m00, m11), add(simd, m01, m10));
    let y = [simd.sub_f64s(m10[1], m01[1]), simd.sub_f64s(m01[0], m10[0])];
    let z = [simd.sub_f64s(m00[0], m11[0]), simd.sub_f64s(m00[1], m11[1])];
    for (part, sums) in cotangent.iter_mut().enumerate() {
        let [identity, x, y, z] = lanes_of(simd, [identity[part], x[part], y[part], z[part]]);
        let [x, y, z] = rotation.mean_of_rotated([x, y, z]);
        for (sum, weight) in sums.iter_mut().zip([identity, x, y, z]) {
            *sum = simd.mul_add_e_f64s(simd.splat_f64s(0.5), weight.vector, *sum);
        }
    }
}

#[inline(always)]
fn adjoint_product<S: Simd>(simd: S, matrix: &[ComplexVector<S>; 4], [a, b]: LaneColumn<S>) -> LaneColumn<S> {
    let zero = splat(simd, ZERO);
    [
        conj_mul_add(simd, matrix[1], b, conj_mul_add(simd, matrix[0], a, zero)),
        conj_mul_add(simd, matrix[3], b, conj_mul_add(simd, matrix[2], a, zero)),
    ]
}

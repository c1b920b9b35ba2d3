//! Unitary gates on a system of two levels, by the closed form in `rotation`.
//!
//! Here the lanes of a vector hold consecutive gates of one problem. In `two_level_lockstep` they hold the members of an
//! ensemble.

use std::any::Any;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::application::{CpuApplication, CpuPlatform, OpQueue};
use super::lanes::{LaneArray, Lanes};
use super::rotation::{Matrix2, Rotation, pauli_weights};
use super::simd::{InstructionSet, MAX_LANES};
use super::states::HostStates;
use crate::backend::algorithm::Algorithm;
use crate::backend::gate::Gate;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::{Op, Pass};
use crate::error::Result;
use crate::operator::{Term, ZERO};

pub(super) struct TwoLevel {
    pub(super) set: InstructionSet,
    /// The real and the imaginary parts of those of each term's operator.
    pauli_weights: Vec<[[f64; 4]; 2]>,
    columns: usize,
}

/// A gate that has this method.
#[derive(Clone, Copy)]
pub(super) struct TwoLevelGate<'a> {
    pub(super) gate: &'a Gate,
    pub(super) pass: Pass,
    pub(super) method: &'a TwoLevel,
}

impl GateMethod<CpuPlatform> for TwoLevel {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let gate = request.gate;
        let is_suited = gate.dimension == 2 && gate.is_unitary && request.is_exponential();
        Ok(Vec::from_iter(
            (is_suited && request.algorithm == Algorithm::Auto).then(|| Self::new(request, InstructionSet::widest())),
        ))
    }

    fn time(&self) -> ExpectedTime {
        ExpectedTime::serial(40.0 + 15.0 * self.columns as f64)
    }

    fn best_below_norm(&self) -> f64 {
        f64::INFINITY
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize::default()
    }

    fn forward(&self, application: CpuApplication<'_>) -> Result<()> {
        self.run(application);
        Ok(())
    }

    fn backward(&self, application: CpuApplication<'_>, _undo: bool) -> Result<()> {
        self.run(application);
        Ok(())
    }
}

impl TwoLevel {
    pub(super) fn new(request: &MethodRequest<'_>, set: InstructionSet) -> Self {
        let of_term = |Term { operator, .. }: &Term| {
            let weights =
                pauli_weights([operator.get(0, 0), operator.get(1, 0), operator.get(0, 1), operator.get(1, 1)]);
            [weights.map(|weight| weight.re), weights.map(|weight| weight.im)]
        };
        Self { set, pauli_weights: request.gate.factor.terms().iter().map(of_term).collect(), columns: request.columns }
    }

    /// The imaginary parts of the Pauli weights of a gate's generator.
    #[inline(always)]
    pub(super) fn generator(&self, gate: &Gate) -> [f64; 4] {
        let mut sums = [0.0; 4];
        for (Term { coefficient, .. }, [re, im]) in gate.factor.terms().iter().zip(&self.pauli_weights) {
            for j in 0..4 {
                sums[j] += coefficient.re * im[j] + coefficient.im * re[j];
            }
        }
        sums
    }

    /// Sets the cotangent of each coefficient, from the Pauli weights of the generator's cotangent.
    #[inline(always)]
    pub(super) fn set_cotangents(&self, weights: [Complex64; 4], outputs: &mut [Complex64]) {
        for (output, [re, im]) in outputs.iter_mut().zip(&self.pauli_weights) {
            let term = |j: usize| Complex64::new(re[j], -im[j]) * weights[j];
            // Each Pauli matrix has a squared norm of 2.
            *output = 2.0 * (term(0) + term(1) + term(2) + term(3));
        }
    }

    /// Applies a gate together with as many of those after it as the lanes hold.
    fn run(&self, CpuApplication { states, outputs, queue, done, .. }: CpuApplication<'_>) {
        let first = TwoLevelGate::at(queue, 0).expect("the gate has this method");
        let mut gates = [first; MAX_LANES];
        while *done < self.set.lanes
            && let Some(next) = TwoLevelGate::following(Some(gates[*done - 1]), queue, *done)
        {
            gates[*done] = next;
            *done += 1;
        }
        self.set.arch.dispatch(Apply { gates: &gates[..*done], states, outputs });
    }
}

impl<'a> TwoLevelGate<'a> {
    /// The operation at a position of the queue, if it is such a gate.
    #[inline(always)]
    pub(super) fn at(queue: OpQueue<'a>, position: usize) -> Option<Self> {
        Self::following(None, queue, position)
    }

    /// The same, given the gate in the position before, which most often has the same method.
    #[inline(always)]
    pub(super) fn following(previous: Option<Self>, queue: OpQueue<'a>, position: usize) -> Option<Self> {
        let (Op::Gate(gate, pass), Some(chosen)) = (queue.ops.get(position)?, &queue.methods[position]) else {
            return None;
        };
        let method: &dyn Any = match previous {
            Some(Self { method, .. }) if std::ptr::addr_eq(method, &*chosen.method) => {
                return Some(Self { gate, pass: *pass, method });
            }
            _ => &*chosen.method,
        };
        Some(Self { gate, pass: *pass, method: method.downcast_ref()? })
    }
}

/// Applies some gates in order. There are no more of them than a vector has lanes.
struct Apply<'a> {
    gates: &'a [TwoLevelGate<'a>],
    states: &'a mut HostStates,
    outputs: &'a mut [Complex64],
}

impl WithSimd for Apply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { gates, states, outputs } = self;
        assert!(gates.len() <= S::F64_LANES);
        let mut weights = [LaneArray::default(); 4];
        for (lane, TwoLevelGate { gate, method, .. }) in gates.iter().enumerate() {
            for (weights, weight) in weights.iter_mut().zip(method.generator(gate)) {
                weights[lane] = weight;
            }
        }
        let [identity, x, y, z] = &weights;
        let rotation = Rotation::new([
            Lanes::load(simd, identity),
            Lanes::load(simd, x),
            Lanes::load(simd, y),
            Lanes::load(simd, z),
        ]);
        let mut entries = [[LaneArray::default(); 2]; 4];
        for (entry, [re, im]) in entries.iter_mut().zip(rotation.matrix()) {
            *entry = [re.to_array(), im.to_array()];
        }

        // The real and the imaginary parts of the Pauli weights of Σ λ ψ†, and then of the generator's cotangent.
        let mut cotangents = [[LaneArray::default(); 4]; 2];
        let mut is_any_backward = false;
        for (lane, gate) in gates.iter().enumerate() {
            let mut matrix = [ZERO; 4];
            for (value, [re, im]) in matrix.iter_mut().zip(&entries) {
                *value = Complex64::new(re[lane], im[lane]);
            }
            if let Some(outer_product) = gate.multiply(matrix, states) {
                is_any_backward = true;
                for (j, weight) in pauli_weights(outer_product).into_iter().enumerate() {
                    cotangents[0][j][lane] = weight.re;
                    cotangents[1][j][lane] = weight.im;
                }
            }
        }
        if !is_any_backward {
            return;
        }
        for [_, x, y, z] in &mut cotangents {
            let mean = rotation.mean_of_rotated([Lanes::load(simd, x), Lanes::load(simd, y), Lanes::load(simd, z)]);
            [*x, *y, *z] = [mean[0].to_array(), mean[1].to_array(), mean[2].to_array()];
        }
        for (lane, &TwoLevelGate { pass, method, .. }) in gates.iter().enumerate() {
            let Pass::Backward { output, .. } = pass else { continue };
            let weight = |j: usize| Complex64::new(cotangents[0][j][lane], cotangents[1][j][lane]);
            method.set_cotangents([weight(0), weight(1), weight(2), weight(3)], &mut outputs[output..]);
        }
    }
}

impl TwoLevelGate<'_> {
    /// Takes the states through the gate, whose matrix is given. Going back, it gives Σ λ ψ† from before the gate.
    #[inline(always)]
    fn multiply(&self, matrix: Matrix2, states: &mut HostStates) -> Option<Matrix2> {
        let Pass::Backward { undo, .. } = self.pass else {
            for state in self.gate.states.iter() {
                for column in states.pair(state).0.as_chunks_mut().0 {
                    *column = product(matrix, *column);
                }
            }
            return None;
        };
        let adjoint = [matrix[0].conj(), matrix[2].conj(), matrix[1].conj(), matrix[3].conj()];
        let mut sums = [ZERO; 4];
        for state in self.gate.states.iter() {
            let (state, costate) = states.pair(state);
            for (psi, lambda) in state.as_chunks_mut().0.iter_mut().zip(costate.as_chunks_mut().0) {
                if undo {
                    *psi = product(adjoint, *psi);
                }
                *lambda = product(adjoint, *lambda);
                for (k, sum) in sums.iter_mut().enumerate() {
                    *sum += lambda[k % 2] * psi[k / 2].conj();
                }
            }
        }
        Some(sums)
    }
}

#[inline(always)]
fn product(matrix: Matrix2, [a, b]: [Complex64; 2]) -> [Complex64; 2] {
    [matrix[0] * a + matrix[2] * b, matrix[1] * a + matrix[3] * b]
}

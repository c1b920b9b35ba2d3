//! Ready-made costs for a gate on a subspace, as papers on quantum computing state them.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;

use super::measurement::BoundMeasurement;
use super::squares::{Squares, outside_of, turned, weight_of_distance};
use super::states::{
    NEGATIVE_ROUND_OFF, check_not_negative, checked_target, orthonormal_rows, population_of_kets,
    warn_if_not_normalised,
};
use super::sum::{Cost, Measured, TermCall};
use crate::algebra::{Columns, State};
use crate::error::{Result, ensure};
use crate::fingerprint::Fingerprint;
use crate::operator::{Matrix, ONE, ZERO};

/// How many starting points the search for the best Z phases tries, for each qubit.
const STARTS_PER_QUBIT: usize = 8;

/// The most times that it goes round the qubits from one starting point.
const MAX_ROUNDS: usize = 1000;

/// One minus the fidelity of the final state to the target's, averaged over all pure states of the evolved subspace.
///
/// With d columns and M = target† state, that fidelity is (|Tr M|² + Tr M†M) / (d (d + 1)), so leakage counts. See
/// Pedersen, Møller and Mølmer, Phys. Lett. A 367, 47 (2007). For density matrices, use
/// [`lindblad::average_gate_infidelity`](crate::lindblad::average_gate_infidelity).
pub fn average_gate_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    let target = target.into();
    Cost::of_states("average gate infidelity", move |state, initial| {
        let (matrix, least) = checked_gate(&target, &initial[state])?;
        let columns = matrix.columns();
        let size = columns as f64;
        let Measured { mut measurements, formula: population, .. } =
            population_of_kets(state, &initial[state], &matrix, 0.0, 1.0)?;
        measurements.push(BoundMeasurement::Overlap { state, matrix: matrix.clone() });
        let measured = Measured::with_formula(measurements, move |call, readings| {
            let (trace, others) = readings.split_last_mut().expect("the trace is measured");
            let population = population(TermCall { seed: -call.seed / (size + 1.0), ..call }, others)?;
            let value = 1.0 - (trace.norm_sqr() / size + population) / (size + 1.0);
            *trace *= -2.0 * call.seed / (size * (size + 1.0));
            check_not_negative(value, least).map(|()| value)
        });
        let measured = measured.squares(move |state| {
            let weight = weight_of_distance(matrix.overlap(0, state).norm() / size, columns + 1);
            let distance = Squares::Distance { weight, free: vec![turned(state)] };
            Ok([distance].into_iter().chain(outside_of(&matrix, 1.0 / (size * (size + 1.0)))?).collect())
        });
        Ok(measured.warning(warn_if_not_normalised(&initial[state], true)))
    })
}

/// Checks a gate's target and its initial states. It gives the target's matrix, and the least that an infidelity may be.
fn checked_gate(target: &State, initial: &State) -> Result<(Arc<Matrix>, f64)> {
    ensure!(
        initial.holds() == Columns::Kets,
        InvalidArgument,
        "it needs kets; for density matrices, use `lindblad::average_gate_infidelity`"
    );
    let (matrix, longest) = checked_target(target, initial)?;
    orthonormal_rows("the target", &matrix)?;
    orthonormal_rows("the initial state", initial.checked_matrix())?;
    Ok((matrix, 1.0 - longest * longest - NEGATIVE_ROUND_OFF))
}

/// The least [`gate_infidelity`](crate::gate_infidelity) that a Z rotation of each qubit after the gate can give.
///
/// Hardware makes such rotations for free, by shifting the phases of later pulses. The initial state's 2ⁿ columns must be
/// the computational basis of n qubits, in the order 0…00, 0…01 and so on, and the target must lie in their span.
pub fn gate_infidelity_up_to_z_phases<P>(target: impl Into<State>) -> Cost<P> {
    let target = target.into();
    Cost::of_states("gate infidelity up to Z phases", move |state, initial| {
        let (matrix, least) = checked_gate(&target, &initial[state])?;
        let (basis, columns) = (initial[state].checked_matrix().clone(), matrix.columns());
        ensure!(
            columns > 1 && columns.is_power_of_two(),
            Shape,
            "the state has {columns} columns, but the computational basis of n qubits has 2ⁿ"
        );
        let parts = parts_along(&basis, &matrix)?;
        let measurements = parts.iter().map(|part| BoundMeasurement::Overlap { state, matrix: part.clone() }).collect();
        let measured = Measured::with_formula(measurements, move |call, overlaps| {
            let phases = best_z_phases(overlaps);
            let mean = rotated_sum(overlaps, &phases) / columns as f64;
            for (overlap, phase) in overlaps.iter_mut().zip(phases) {
                *overlap = -2.0 * call.seed / columns as f64 * mean * phase.conj();
            }
            check_not_negative(1.0 - mean.norm_sqr(), least).map(|()| 1.0 - mean.norm_sqr())
        });
        let measured = measured.squares(move |state| {
            let overlaps: Vec<_> = parts.iter().map(|part| part.overlap(0, state)).collect();
            let overlap = rotated_sum(&overlaps, &best_z_phases(&overlaps)).norm() / columns as f64;
            Ok(vec![Squares::Distance { weight: weight_of_distance(overlap, columns), free: z_turns(&basis, state)? }])
        });
        Ok(measured.warning(warn_if_not_normalised(&initial[state], true)))
    })
}

/// The target's part |k⟩⟨k| target along each basis state. It is an error if they do not add up to the target.
fn parts_along(basis: &Matrix, target: &Matrix) -> Result<Vec<Arc<Matrix>>> {
    let bras = basis.conjugate_transpose()?;
    let gate = bras.product(target)?;
    let share = gate.norm().powi(2) / target.columns() as f64;
    ensure!(
        share >= 1.0 - NEGATIVE_ROUND_OFF,
        InvalidArgument,
        "only {share:.6} of the target lies in the span of the initial states, which must be the qubits' basis"
    );
    let part = |k: usize| {
        let images = || gate.row(k).map(|(column, at)| (column, gate.values()[at])).filter(|entry| entry.1 != ZERO);
        let levels = bras.row(k).map(|(level, at)| (level, bras.values()[at].conj())).filter(|entry| entry.1 != ZERO);
        let entries = levels.flat_map(|(level, ket)| images().map(move |(column, value)| (level, column, ket * value)));
        Matrix::sparse(target.rows(), target.columns(), entries.collect()).map(Arc::new)
    };
    (0..basis.columns()).map(part).collect()
}

/// The directions in which a global phase and each qubit's Z phase move a state.
fn z_turns(basis: &Matrix, state: &[Complex64]) -> Result<Vec<Vec<Complex64>>> {
    let (size, turned) = (basis.columns(), turned(state));
    let mut amplitudes = vec![ZERO; size * size];
    basis.conjugate_transpose()?.add_product(&turned, &mut amplitudes);
    let of_qubit = |qubit: u32| {
        let excited = |(at, &amplitude): (usize, &Complex64)| if at >> qubit & 1 == 1 { amplitude } else { ZERO };
        let mut direction = vec![ZERO; state.len()];
        basis.add_product(&amplitudes.iter().enumerate().map(excited).collect::<Vec<_>>(), &mut direction);
        direction
    };
    Ok((0..size.ilog2()).map(of_qubit).chain([turned]).collect())
}

fn rotated_sum(overlaps: &[Complex64], phases: &[Complex64]) -> Complex64 {
    overlaps.iter().zip(phases).map(|(overlap, phase)| overlap * phase).sum()
}

/// The phase on each basis state, from a Z rotation of each qubit, that makes the sum of the overlaps largest.
///
/// The best phase of one qubit has a closed form, so this goes round the qubits until none moves. There can be several
/// maxima. The first start is exact for a perfect gate, and the others are a fixed random set.
fn best_z_phases(overlaps: &[Complex64]) -> Vec<Complex64> {
    let (qubits, mut source) = (overlaps.len().ilog2() as usize, Fingerprint::default());
    let turn = |phases: &mut [Complex64], qubit: usize, angle: f64| {
        let (factor, excited) =
            (Complex64::cis(angle), phases.iter_mut().enumerate().filter(|(k, _)| k >> qubit & 1 == 1));
        excited.for_each(|(_, phase)| *phase *= factor);
    };
    let mut best = (f64::NEG_INFINITY, Vec::new());
    for start in 0..STARTS_PER_QUBIT * qubits {
        let mut phases = vec![ONE; overlaps.len()];
        for qubit in 0..qubits {
            let angle =
                if start == 0 { (overlaps[0] * overlaps[1 << qubit].conj()).arg() } else { PI * source.noise() };
            turn(&mut phases, qubit, angle);
        }
        for _ in 0..MAX_ROUNDS {
            let mut largest = 0f64;
            for qubit in 0..qubits {
                let mut halves = [ZERO; 2];
                (0..overlaps.len()).for_each(|k| halves[k >> qubit & 1] += overlaps[k] * phases[k]);
                let angle = (halves[0] * halves[1].conj()).arg();
                turn(&mut phases, qubit, angle);
                largest = largest.max(angle.abs());
            }
            if largest <= 1e-14 {
                break;
            }
        }
        let size = rotated_sum(overlaps, &phases).norm();
        if size > best.0 {
            best = (size, phases);
        }
    }
    best.1
}

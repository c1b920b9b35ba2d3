//! A batch of dense matrices on the device, which all go through the same operations.

use super::api::{BlasFactor, DeviceNumbers, Stream};
use crate::backend::expm::{Matrices, ProductMode};
use crate::backend::gate::Gate;
use crate::operator::ONE;

/// The gate's [disc](Gate::disc), widened by the round-off of taking its centre out of the generator.
pub(super) fn disc_with_round_off(gate: &Gate) -> (f64, f64) {
    let (centre, radius) = gate.disc();
    (centre, radius + 2.0 * f64::EPSILON * centre.abs())
}

/// Each slot holds one matrix for each gate, end to end.
pub(super) struct DeviceMatrices<'a> {
    pub(super) stream: &'a Stream,
    pub(super) numbers: DeviceNumbers<'a>,
    pub(super) size: usize,
    pub(super) gate_count: usize,
    /// A bound on every generator's norm that is known beforehand. Measuring a tighter one would mean waiting for the
    /// device.
    pub(super) norm: f64,
}

impl<'a> DeviceMatrices<'a> {
    pub(super) fn slot(&self, slot: usize) -> DeviceNumbers<'a> {
        self.numbers.run(slot, self.slot_len())
    }

    pub(super) fn of_gate(&self, slot: usize, gate: usize) -> DeviceNumbers<'a> {
        self.slot(slot).run(gate, self.size * self.size)
    }

    fn slot_len(&self) -> usize {
        self.gate_count * self.size * self.size
    }
}

impl Matrices for DeviceMatrices<'_> {
    fn dimension(&self) -> usize {
        self.size
    }

    fn multiply(&mut self, product: usize, mode: ProductMode, factors: [usize; 2]) {
        let kept = if mode == ProductMode::Add { 1.0 } else { 0.0 };
        let factors = factors.map(|slot| BlasFactor::plain(self.slot(slot)));
        self.stream.multiply([self.size; 3], (kept, self.slot(product)), ONE, factors);
    }

    fn linear_combination<const FROM: usize, const TO: usize>(
        &mut self,
        from: [usize; FROM],
        to: [usize; TO],
        weights: [[f64; FROM]; TO],
    ) {
        self.stream.linear_combination(self.numbers, self.slot_len(), from, &to, &weights);
    }

    fn add_identity(&mut self, matrix: usize, weight: f64) {
        self.stream.add_identity(self.slot(matrix), self.size, weight);
    }

    fn squared_norm(&self, _: usize, power: i32) -> f64 {
        self.norm.powi(2 * power)
    }
}

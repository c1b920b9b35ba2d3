//! Forms each component's matrix from a gate's coefficients, and turns its Σ λ ψ† into their cotangents.
//!
//! One row is a phase, two have the closed form in `rotation`, and more take Taylor's polynomial.

use num_complex::Complex64;
use pulp::Scalar;

use super::blocks::Component;
use crate::backend::cpu::dense::SmallExponential;
use crate::backend::cpu::lanes::Lanes;
use crate::backend::cpu::rotation::{Matrix2, Rotation, pauli_weights};
use crate::backend::gate::Gate;
use crate::operator::{Factor, ZERO};

impl Component {
    /// Sets a matrix to the generator on these rows.
    ///
    /// The whole generator is skew-Hermitian, but one block could gain by as much as another loses. So only the
    /// skew-Hermitian part of each is used.
    fn generator(&self, gate: &Gate, matrix: &mut [Complex64]) {
        matrix.fill(ZERO);
        for (term, entries) in &self.terms {
            let coefficient = gate.factor.terms()[*term].coefficient;
            matrix.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += coefficient * entry);
        }
        let size = self.rows.len();
        for j in 0..size {
            for i in j..size {
                let below = 0.5 * (matrix[j * size + i] - matrix[i * size + j].conj());
                matrix[i * size + j] = -below.conj();
                matrix[j * size + i] = below;
            }
        }
    }

    fn rotation(&self, gate: &Gate) -> Rotation<Scalar> {
        let mut generator = Matrix2::default();
        self.generator(gate, &mut generator);
        Rotation::new(pauli_weights(generator).map(|weight| Lanes::new(Scalar, weight.im)))
    }

    /// Sets `matrix` to the gate on these rows, or to its adjoint.
    pub(crate) fn form(&self, gate: &Gate, is_adjoint: bool, matrix: &mut [Complex64], scratch: &mut [f64]) {
        let size = self.rows.len();
        match (&*gate.factor, size) {
            (Factor::Fixed { .. }, _) => matrix.copy_from_slice(&self.terms[0].1),
            (_, 1) => {
                self.generator(gate, matrix);
                matrix[0] = Complex64::cis(matrix[0].im);
            }
            (_, 2) => {
                let entries = self.rotation(gate).matrix().map(|[re, im]| Complex64::new(re.vector, im.vector));
                matrix.copy_from_slice(&entries);
            }
            _ => {
                let mut exponential = SmallExponential::new(size, scratch);
                self.generator(gate, exponential.generator());
                exponential.form(matrix);
            }
        }
        if is_adjoint {
            (0..size).for_each(|j| (0..j).for_each(|i| matrix.swap(j * size + i, i * size + j)));
            matrix.iter_mut().for_each(|entry| *entry = entry.conj());
        }
    }

    /// Replaces a matrix P with ∫ exp(sA) P exp(−sA) ds from 0 to 1, where A is the generator on these rows.
    ///
    /// If there is only one term, it commutes with A. The mean then changes no cotangent, and P is left as it is.
    pub(crate) fn average_over_gate(&self, gate: &Gate, matrix: &mut [Complex64], scratch: &mut [f64]) {
        match self.rows.len() {
            size if size == 1 || self.terms.len() == 1 => {}
            2 => {
                let rotation = self.rotation(gate);
                let [identity, p @ ..] = pauli_weights(matrix.try_into().expect("it is 2 × 2"));
                let re = rotation.mean_of_rotated(p.map(|weight| Lanes::new(Scalar, weight.re)));
                let im = rotation.mean_of_rotated(p.map(|weight| Lanes::new(Scalar, weight.im)));
                let [x, y, z] = [0, 1, 2].map(|j| Complex64::new(re[j].vector, im[j].vector));
                matrix.copy_from_slice(&[identity + z, x + Complex64::I * y, x - Complex64::I * y, identity - z]);
            }
            size => {
                let mut exponential = SmallExponential::new(size, scratch);
                self.generator(gate, exponential.generator());
                exponential.generator_cotangent(matrix);
            }
        }
    }

    /// Adds these rows' part to the cotangent of each of the gate's coefficients.
    ///
    /// `outer_product` has the [`needed`](Self::needed) entries of Σ λ ψ†, from before the gate, and zeros elsewhere. It
    /// is overwritten.
    pub(crate) fn differentiate(
        &self,
        gate: &Gate,
        outer_product: &mut [Complex64],
        cotangents: &mut [Complex64],
        scratch: &mut [f64],
    ) {
        if self.needed.is_empty() {
            return;
        }
        self.average_over_gate(gate, outer_product, scratch);
        for (term, entries) in &self.terms {
            cotangents[*term] += entries.iter().zip(&*outer_product).map(|(a, b)| a.conj() * b).sum::<Complex64>();
        }
    }
}

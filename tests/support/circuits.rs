//! Random circuits on registers of qubits and larger sites.

use fastrand::Rng;
use qoc_runtime::Result;
use qoc_runtime::prelude::*;

use super::{paulis, random_array, random_hermitian};

#[derive(Clone)]
pub enum Element {
    /// The exponential of some terms, each with an angle of its own.
    Rotation(Vec<Operator>),
    /// The exponential of z A − z* A†, for a complex z.
    Exchange(Operator),
    /// A rotation about the first operator, with a loss under the second. The loss's rate is the number plus an angle.
    /// The angle starts at zero, so with a number of zero the gate is unitary, but its derivative is not.
    Damped(Operator, Operator, f64),
    Fixed(Operator, Unitary),
}

#[reversible_step]
pub fn layer(psi: &mut State, phi: &mut State, step: Step, #[wrt] angles: &Array2<f64>, elements: &[Element]) {
    for (k, element) in elements.iter().enumerate() {
        let (a, b) = (angles[[step.index, 2 * k]], angles[[step.index, 2 * k + 1]]);
        let gate = match element {
            Element::Rotation(terms) => {
                let mut h = Sum::zero();
                for (j, term) in terms.iter().enumerate() {
                    h += (a + j as f64 * b) * term;
                }
                expm(-I * h)
            }
            Element::Exchange(term) => expm(Complex64::new(a, b) * term - Complex64::new(a, -b) * term.adjoint()),
            Element::Damped(term, loss, rate) => expm(-I * a * term - (rate + b) * 0.1 * loss),
            Element::Fixed(_, unitary) => unitary.clone(),
        };
        psi.apply(&gate);
        if k % 5 != 4 {
            phi.apply(&gate);
        }
    }
}

pub struct Register {
    pub rng: Rng,
    pub sizes: Vec<usize>,
}

impl Register {
    /// The product of one operator on each of so many different sites.
    fn product(&mut self, sites: usize, mut make: impl FnMut(&mut Rng, usize) -> Operator) -> Operator {
        let mut order: Vec<_> = (0..self.sizes.len()).collect();
        self.rng.shuffle(&mut order);
        let factors =
            order.iter().take(sites).map(|&site| make(&mut self.rng, self.sizes[site]).on_subsystem(site, &self.sizes));
        factors.map(Result::unwrap).reduce(|a, b| (a * b).to_operator().unwrap()).unwrap()
    }

    pub fn diagonal(&mut self, sites: usize) -> Operator {
        self.product(sites, |rng, size| Operator::diagonal((0..size).map(|_| rng.f64() - 0.5)).unwrap())
    }

    /// Paulis on qubits, and anything Hermitian on larger sites.
    pub fn string(&mut self, sites: usize) -> Operator {
        self.product(sites, |rng, size| match size {
            2 => paulis()[rng.usize(..3)].clone(),
            _ => random_hermitian(rng.u64(..), size),
        })
    }

    pub fn element(&mut self, has_losses: bool) -> Result<Element> {
        let sites = self.rng.usize(1..=2);
        Ok(match self.rng.usize(..10) {
            0 | 1 => Element::Rotation(vec![self.diagonal(sites)]),
            2 => Element::Rotation((0..4).map(|k| self.diagonal(1 + k % 3)).collect()),
            3 | 4 => Element::Rotation(vec![self.string(sites)]),
            5 => Element::Rotation(vec![
                self.string(1),
                self.string(sites),
                self.string(1),
                Operator::identity(self.dimension())?,
            ]),
            6 => Element::Rotation(vec![self.product(sites, |rng, size| random_hermitian(rng.u64(..), size))]),
            7 => {
                let mut is_first = true;
                Element::Exchange(self.product(sites, |_, size| {
                    if std::mem::take(&mut is_first) { Operator::raising(size) } else { Operator::lowering(size) }
                        .unwrap()
                }))
            }
            8 => Element::Damped(self.string(1), self.diagonal(sites), if has_losses { 0.25 } else { 0.0 }),
            _ => {
                let operator = self.product(sites, |rng, size| {
                    let (shift, phase) = (rng.usize(..size), rng.f64());
                    let entry = |level| ((level + shift) % size, level, Complex64::cis(phase * level as f64));
                    let mut mixed = State::identity(size).unwrap();
                    mixed.apply(&expm(I * random_hermitian(rng.u64(..), size)));
                    let mixing = Operator::from_array(&mixed.to_array().unwrap());
                    if rng.bool() { Operator::from_entries(size, (0..size).map(entry)) } else { mixing }.unwrap()
                });
                Element::Fixed(operator.clone(), Unitary::fixed(&operator)?)
            }
        })
    }

    pub fn dimension(&self) -> usize {
        self.sizes.iter().product()
    }
}

pub fn random_angles(seed: u64, steps: usize, elements: &[Element]) -> Array2<f64> {
    let mut angles = random_array(seed, (steps, 2 * elements.len())).mapv(|z| z.re);
    for (k, _) in elements.iter().enumerate().filter(|(_, element)| matches!(element, Element::Damped(..))) {
        angles.column_mut(2 * k + 1).fill(0.0);
    }
    angles
}

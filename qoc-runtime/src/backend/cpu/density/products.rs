//! A gate's terms, merged into ρ → L ρ + ρ R + Σ w A ρ B.
//!
//! The terms' coefficients go into the matrices L and R and the weights w. Each pair A, B is called a *sandwich*, and is
//! the same in every gate.

use std::sync::Arc;

use num_complex::Complex64;

use super::factors::{MatrixPattern, Oriented, PlacedMatrix, Places};
use super::layout::Layout;
use super::stencil::Stencil;
use crate::allocation::try_zeros;
use crate::error::Result;
use crate::operator::{Matrix, ONE, Product, ProductForm, ZERO};

/// How many multiply-adds of a dense product take as long as one of a stencil.
pub(super) const STENCIL_COST: f64 = 2.5;

/// What the method works out once about a list of operators, or about their adjoints.
pub(super) struct DensityProducts {
    pub(super) layout: Layout,
    is_adjoint: bool,
    /// Both are dense or neither is. The pattern of R includes the diagonal, and the pattern of L†.
    pub(super) left: PlacedMatrix,
    pub(super) right: PlacedMatrix,
    pub(super) sandwiches: Vec<Sandwich>,
    /// The list of values has those of L and R first, which take `varying_len` numbers, and then these.
    constants: Vec<f64>,
    pub(super) varying_len: usize,
    contributions: Vec<Contribution>,
}

pub(super) struct Sandwich {
    /// Both are dense or neither is.
    pub(super) factors: [PlacedMatrix; 2],
    /// It is empty if they are dense.
    pub(super) stencil: Stencil,
    /// The position of the sandwich B† ρ A†, if there is one.
    pub(super) mirror_image: Option<usize>,
}

/// One product of one term.
struct Contribution {
    term: usize,
    weight: Complex64,
    target: ProductTarget,
}

enum ProductTarget {
    /// With the matrix's places in L, and those of its adjoint in R.
    Left(Arc<Matrix>, Places, Places),
    Right(Arc<Matrix>, Places),
    Sandwich(usize),
}

impl DensityProducts {
    pub(super) fn new(terms: &[&ProductForm], is_adjoint: bool) -> Result<Self> {
        let layout = Layout::new(terms[0].side);
        let side = layout.side;
        let orient = |matrix| Oriented { matrix, is_adjoint };
        let identity = Matrix::identity(side)?;
        let (mut lefts, mut rights, mut pairs) = (Vec::new(), vec![orient(&identity)], Vec::<[&Matrix; 2]>::new());
        let position_of = |pairs: &[[&Matrix; 2]], left: &Matrix, right: &Matrix| {
            pairs.iter().position(|pair| std::ptr::eq(pair[0], left) && std::ptr::eq(pair[1], right))
        };
        for (_, product) in terms.iter().flat_map(|term| &term.products) {
            match product {
                Product::Left(matrix) => lefts.push(orient(matrix)),
                Product::Right(matrix) => rights.push(orient(matrix)),
                Product::Both(a, b) if position_of(&pairs, a, b).is_none() => pairs.push([a, b]),
                Product::Both(..) => {}
            }
        }

        let mut len = 0;
        let mut patterns = [MatrixPattern::diagonals(lefts.iter().copied()), MatrixPattern::Dense];
        if STENCIL_COST * patterns[0].width(side) < side as f64 && !rights.iter().any(|right| right.matrix.is_dense()) {
            patterns[1] = MatrixPattern::columns(side, lefts.iter().map(|left| left.adjoint()).chain(rights));
        } else {
            patterns[0] = MatrixPattern::Dense;
        }
        let [left, right] = patterns.map(|pattern| PlacedMatrix::new(pattern, layout, &mut len));
        let varying_len = len;

        let factors: Vec<_> = pairs.iter().map(|pair| sandwich_factors(pair.map(orient), layout, &mut len)).collect();
        let mut values = try_zeros(len)?;
        let mut sandwiches = Vec::new();
        for (pair, factors) in pairs.iter().zip(factors) {
            for (matrix, factor) in pair.iter().zip(&factors) {
                factor.places(orient(matrix))?.add(ONE, matrix, factor.planes_mut(&mut values));
            }
            let is_mirror_image =
                |other: &[&Matrix; 2]| other[0].is_adjoint_of(pair[1]) && other[1].is_adjoint_of(pair[0]);
            let own = Some(sandwiches.len()).filter(|_| is_mirror_image(pair));
            sandwiches.push(Sandwich {
                stencil: Stencil::new(layout, &values, [(ONE, Some(&factors[0]), Some(&factors[1]))]),
                mirror_image: own.or_else(|| pairs.iter().position(is_mirror_image)),
                factors,
            });
        }

        let mut contributions = Vec::new();
        for (term, form) in terms.iter().enumerate() {
            for (weight, product) in &form.products {
                let target = match product {
                    Product::Left(a) => {
                        ProductTarget::Left(a.clone(), left.places(orient(a))?, right.places(orient(a).adjoint())?)
                    }
                    Product::Right(b) => ProductTarget::Right(b.clone(), right.places(orient(b))?),
                    Product::Both(a, b) => ProductTarget::Sandwich(position_of(&pairs, a, b).expect("it was listed")),
                };
                contributions.push(Contribution { term, weight: *weight, target });
            }
        }
        let constants = values.split_off(varying_len);
        Ok(Self { layout, is_adjoint, left, right, sandwiches, constants, varying_len, contributions })
    }

    /// The length of the list of values.
    pub(super) fn value_count(&self) -> usize {
        self.varying_len + self.constants.len()
    }

    pub(super) fn has_dense_sandwiches(&self) -> bool {
        self.sandwiches.iter().any(|sandwich| sandwich.factors[0].is_dense())
    }

    pub(super) fn bytes(&self) -> usize {
        let of_places = |contribution: &Contribution| match &contribution.target {
            ProductTarget::Left(_, own, mirrored) => own.bytes() + mirrored.bytes(),
            ProductTarget::Right(_, own) => own.bytes(),
            ProductTarget::Sandwich(_) => 0,
        };
        let factors = self.sandwiches.iter().flat_map(|sandwich| &sandwich.factors).chain([&self.left, &self.right]);
        size_of_val(&self.constants[..])
            + size_of_val(&self.contributions[..])
            + size_of_val(&self.sandwiches[..])
            + self.contributions.iter().map(of_places).sum::<usize>()
            + factors.map(PlacedMatrix::bytes).sum::<usize>()
            + self.sandwiches.iter().map(|sandwich| sandwich.stencil.bytes()).sum::<usize>()
    }

    /// Each product's whole weight, with its target. The coefficients are the gate's own, even for the adjoint.
    fn weighted(&self, coefficients: &[Complex64]) -> impl Iterator<Item = (Complex64, &ProductTarget)> {
        self.contributions.iter().map(|Contribution { term, weight, target }| {
            let weight = coefficients[*term] * weight;
            (if self.is_adjoint { weight.conj() } else { weight }, target)
        })
    }

    /// Fills in the values for the sum of the terms with these coefficients, minus `shift`.
    pub(super) fn assemble<'a>(
        &'a self,
        coefficients: &[Complex64],
        shift: f64,
        values: &'a mut [f64],
    ) -> FilledProducts<'a> {
        let (varying, constants) = values.split_at_mut(self.varying_len);
        varying.fill(0.0);
        constants.copy_from_slice(&self.constants);
        let mut weights = vec![ZERO; self.sandwiches.len()];
        for (weight, target) in self.weighted(coefficients) {
            match target {
                ProductTarget::Left(matrix, places, _) => places.add(weight, matrix, self.left.planes_mut(values)),
                ProductTarget::Right(matrix, places) => places.add(weight, matrix, self.right.planes_mut(values)),
                ProductTarget::Sandwich(position) => weights[*position] += weight,
            }
        }
        (0..self.layout.side).for_each(|i| values[self.right.start(0) + self.right.place(i, i)] -= shift);
        let sandwiches = self.sandwiches.iter().zip(&weights);
        let sandwiches = sandwiches.map(|(Sandwich { factors: [a, b], .. }, &weight)| (weight, Some(a), Some(b)));
        let products = [(ONE, Some(&self.left), None), (ONE, None, Some(&self.right))].into_iter().chain(sandwiches);
        FilledProducts { products: self, stencil: Stencil::new(self.layout, values, products), values, weights }
    }

    /// Whether the sum takes Hermitian matrices to Hermitian ones, within a tolerance for each entry and each weight.
    ///
    /// That needs R = L†, and conjugate weights for sandwiches that mirror one another. `scratch` is a list of values.
    pub(super) fn preserves_hermiticity(
        &self,
        coefficients: &[Complex64],
        tolerance: f64,
        scratch: &mut [f64],
    ) -> bool {
        scratch[..self.varying_len].fill(0.0);
        // Each sandwich's weight minus its mirror image's conjugate, and the sum of the sizes that went into that.
        let mut defects = vec![(ZERO, 0.0); self.sandwiches.len()];
        for (weight, target) in self.weighted(coefficients) {
            match target {
                ProductTarget::Left(matrix, _, mirrored) => {
                    mirrored.add(-weight.conj(), matrix, self.right.planes_mut(scratch))
                }
                ProductTarget::Right(matrix, places) => places.add(weight, matrix, self.right.planes_mut(scratch)),
                &ProductTarget::Sandwich(position) => {
                    defects[position].0 += weight;
                    defects[position].1 += weight.l1_norm();
                    self.sandwiches[position]
                        .mirror_image
                        .into_iter()
                        .for_each(|image| defects[image].0 -= weight.conj());
                }
            }
        }
        self.right.planes(scratch).into_iter().flatten().all(|defect| defect.abs() <= tolerance)
            && defects.iter().all(|(defect, size)| defect.l1_norm() <= 4.0 * f64::EPSILON * size)
    }

    /// The length of a list of samples. It has the places of L and R, and then two numbers for each sandwich.
    pub(super) fn sample_count(&self) -> usize {
        self.varying_len + 2 * self.sandwiches.len()
    }

    /// Adds ⟨β, O p⟩ for each term's operator O to its derivative, from the samples of the matrices β and p.
    ///
    /// If those were Hermitian, nothing was sampled for L, because ⟨β, A p⟩ is then the conjugate of ⟨β, p A†⟩.
    pub(super) fn contract(&self, samples: &[f64], is_hermitian: bool, derivatives: &mut [Complex64]) {
        let of_sandwiches: &[Complex64] = bytemuck::cast_slice(&samples[self.varying_len..]);
        for Contribution { term, weight, target } in &self.contributions {
            let found = match target {
                ProductTarget::Left(a, _, mirrored) if is_hermitian => {
                    mirrored.contract(a, self.right.planes(samples)).conj()
                }
                ProductTarget::Left(a, places, _) => places.contract(a, self.left.planes(samples)),
                ProductTarget::Right(b, places) => places.contract(b, self.right.planes(samples)),
                ProductTarget::Sandwich(position) => of_sandwiches[*position],
            };
            derivatives[*term] += weight * found;
        }
    }
}

/// The factors for A and B. They are sparse if a stencil, with its entry for each pair, beats two dense products.
fn sandwich_factors([a, b]: [Oriented<'_>; 2], layout: Layout, list_len: &mut usize) -> [PlacedMatrix; 2] {
    let diagonals = MatrixPattern::diagonals([a].into_iter());
    let pairs = diagonals.width(layout.side) * b.matrix.values().len() as f64 / layout.side as f64;
    let patterns = if STENCIL_COST * pairs < 3.0 * layout.side as f64 {
        [diagonals, MatrixPattern::columns(layout.side, [b].into_iter())]
    } else {
        [MatrixPattern::Dense, MatrixPattern::Dense]
    };
    patterns.map(|pattern| PlacedMatrix::new(pattern, layout, list_len))
}

/// The products with one gate's numbers filled in.
pub(super) struct FilledProducts<'a> {
    pub(super) products: &'a DensityProducts,
    pub(super) values: &'a [f64],
    /// The weight of each sandwich.
    pub(super) weights: Vec<Complex64>,
    /// It has all of the products whose matrices are sparse.
    pub(super) stencil: Stencil,
}

//! What a step applies to its states.

use std::fmt;
use std::ops::Mul;
use std::sync::Arc;

use num_complex::Complex64;
use smallvec::SmallVec;

use super::operator::Operator;
use super::sum::Sum;
use crate::allocation::try_zeros;
use crate::error::{Result, ensure};
use crate::fingerprint::Fingerprint;
use crate::operator::{ColumnMap, Factor, FourierAxes, ONE, SharedFactor, check_shape};
use crate::unwind::catch;

/// How far a given unitary may move a unit vector from where an exact one would.
const UNITARY_TOLERANCE: f64 = 1e-11;

/// A map to [`apply`](crate::State::apply) to states: an exponential, a Cayley transform, a given
/// unitary, or a product of those. It is a recipe, and no matrix is formed until that pays.
///
/// The exponential of a generator that is not skew-Hermitian is not in fact unitary. It can be
/// applied and differentiated, but not under a schedule that undoes steps.
#[derive(Clone, Default)]
pub struct Unitary {
    /// In the order in which they act.
    pub(crate) factors: SmallVec<[Placed; 1]>,
}

#[derive(Clone)]
pub(crate) struct Placed {
    pub(crate) factor: SharedFactor,
    /// Where this factor's coefficients start among the whole product's. Adjoints keep that order.
    pub(crate) offset: usize,
}

/// The matrix exponential. A time step under the Hamiltonian `h` is `expm(-I * dt * h)`.
#[inline(always)]
pub fn expm(generator: impl Into<Sum>) -> Unitary {
    Unitary::from_shared(SharedFactor::exponential(generator.into().terms))
}

/// The Cayley transform (I − A/2)⁻¹ (I + A/2), which agrees with `expm(A)` to second order.
///
/// It always forms a dense matrix.
pub fn cayley(generator: impl Into<Sum>) -> Unitary {
    Unitary::from_factor(Factor::Cayley(generator.into().terms))
}

// The companions, which must have the paths of their functions.
#[doc(hidden)]
#[allow(non_camel_case_types)]
pub struct expm {}

#[doc(hidden)]
#[allow(non_camel_case_types)]
pub struct cayley {}

impl Unitary {
    pub(super) fn from_factor(factor: Factor) -> Self {
        Self::from_shared(SharedFactor::new(factor))
    }

    #[inline(always)]
    fn from_shared(factor: SharedFactor) -> Self {
        Self { factors: SmallVec::from_buf([Placed { factor, offset: 0 }]) }
    }

    /// The product of no factors, which fits any dimension.
    pub fn identity() -> Self {
        Self::default()
    }

    /// A given matrix, which must be unitary to round-off.
    pub fn fixed(operator: &Operator) -> Result<Self> {
        let (operator, inverse) = (operator.0.clone(), operator.0.adjoint());
        operator.check().and(inverse.check())?;
        check_unitary(operator.dimension(), &|column| operator.multiply(&Vec::from(&*column), column), &|column| {
            inverse.multiply(&Vec::from(&*column), column)
        })?;
        Ok(Self::from_factor(Factor::Fixed { operator, inverse }))
    }

    /// A unitary written by hand, such as an FFT. Each function transforms one column in place.
    ///
    /// The two are tried on a few vectors, and refused unless `map` is linear, keeps norms and is
    /// undone by `inverse`.
    pub fn custom(
        dimension: usize,
        map: impl Fn(&mut [Complex64]) + Send + Sync + 'static,
        inverse: impl Fn(&mut [Complex64]) + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::from_maps(dimension, [Arc::new(map), Arc::new(inverse)], None)
    }

    pub(super) fn from_maps(
        dimension: usize,
        [map, inverse]: [ColumnMap; 2],
        fourier: Option<FourierAxes>,
    ) -> Result<Self> {
        check_shape(dimension, dimension)?;
        let fingerprint = catch(|| check_unitary(dimension, &*map, &*inverse))??;
        Ok(Self::from_factor(Factor::Custom { dimension, map, inverse, fingerprint, fourier: fourier.map(Arc::new) }))
    }

    /// The conjugate transpose.
    pub fn adjoint(&self) -> Self {
        let adjoint =
            |placed: &Placed| Placed { factor: SharedFactor::new(placed.factor.adjoint()), offset: placed.offset };
        Self { factors: self.factors.iter().rev().map(adjoint).collect() }
    }

    #[inline(always)]
    pub(crate) fn coefficient_count(&self) -> usize {
        self.factors.iter().map(|placed| placed.factor.coefficient_count()).sum()
    }
}

/// Tries a map on generic vectors, and gives a fingerprint of what it did.
fn check_unitary(
    dimension: usize,
    map: &dyn Fn(&mut [Complex64]),
    inverse: &dyn Fn(&mut [Complex64]),
) -> Result<Fingerprint> {
    let norm = |vector: &[Complex64]| vector.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
    let plus_multiple = |a: &[Complex64], weight: Complex64, b: &[Complex64]| -> Vec<_> {
        a.iter().zip(b).map(|(a, b)| a + weight * b).collect()
    };
    let image = |map: &dyn Fn(&mut [Complex64]), vector: &[Complex64]| {
        let mut image = vector.to_vec();
        map(&mut image);
        image
    };
    let mut source = Fingerprint::default();
    let mut generic = || -> Result<Vec<Complex64>> {
        let mut vector = try_zeros(dimension)?;
        vector.fill_with(|| Complex64::new(source.noise(), source.noise()));
        let length = norm(&vector);
        Ok(vector.iter().map(|value| value / length).collect())
    };
    let (x, y, weight) = (generic()?, generic()?, Complex64::new(0.3, 0.7));
    let (map_x, map_y) = (image(map, &x), image(map, &y));
    let distance = |a: &[Complex64], b: &[Complex64]| norm(&plus_multiple(a, -ONE, b));

    let growth =
        [norm(&map_x), norm(&map_y)].into_iter().find(|norm| !(0.0..=UNITARY_TOLERANCE).contains(&(norm - 1.0).abs()));
    ensure!(growth.is_none(), NotReversible, "not unitary: a vector's norm goes from 1 to {}", growth.unwrap_or(1.0));
    let nonlinearity = distance(&image(map, &plus_multiple(&x, weight, &y)), &plus_multiple(&map_x, weight, &map_y));
    ensure!(nonlinearity <= UNITARY_TOLERANCE, NotReversible, "not unitary: the map is {nonlinearity:.1e} from linear");
    let miss = distance(&image(inverse, &map_x), &x);
    ensure!(miss <= UNITARY_TOLERANCE, NotReversible, "not unitary: the inverse misses the start by {miss:.1e}");

    source.numbers(map_x.into_iter());
    Ok(source)
}

/// As with matrices, the right factor acts first.
impl Mul<&Unitary> for Unitary {
    type Output = Unitary;

    fn mul(mut self, right: &Unitary) -> Unitary {
        let shift = self.coefficient_count();
        let shifted = right.factors.iter().map(|placed| Placed { offset: placed.offset + shift, ..placed.clone() });
        self.factors.insert_many(0, shifted);
        self
    }
}

impl Mul for Unitary {
    type Output = Unitary;

    fn mul(self, right: Unitary) -> Unitary {
        self * &right
    }
}

impl Mul for &Unitary {
    type Output = Unitary;

    fn mul(self, right: &Unitary) -> Unitary {
        self.clone() * right
    }
}

impl Mul<Unitary> for &Unitary {
    type Output = Unitary;

    fn mul(self, right: Unitary) -> Unitary {
        self.clone() * &right
    }
}

impl fmt::Debug for Unitary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unitary").field("factors", &self.factors.len()).finish_non_exhaustive()
    }
}

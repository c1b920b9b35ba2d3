//! Weighted sums of operators, which are never added up unless asked.

use std::fmt;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};
use std::sync::Arc;

use num_complex::Complex64;

use super::operator::Operator;
use crate::error::{Result, ensure};
use crate::operator::{FactoredOperator, ONE, Term, Terms};

/// The imaginary unit.
pub const I: Complex64 = Complex64::I;

/// A sum of constant operators with real or complex coefficients.
///
/// It only lists its terms, so building one in every step is cheap. Operators and sums add,
/// subtract and multiply, by value or by reference. Dimensions that differ are reported where the
/// sum is used.
#[derive(Clone, Default)]
pub struct Sum {
    pub(crate) terms: Terms,
}

impl Sum {
    /// The sum of no terms, which fits any dimension.
    pub fn zero() -> Self {
        Self::default()
    }

    /// The conjugate transpose.
    pub fn adjoint(&self) -> Self {
        Self { terms: self.terms.iter().map(Term::adjoint).collect() }
    }

    /// Adds the terms up into one operator. Those on a few subsystems stay unexpanded.
    pub fn to_operator(&self) -> Result<Operator> {
        ensure!(!self.terms.is_empty(), Shape, "a sum of no terms has no dimension");
        let dimension = self.terms[0].operator.dimension();
        for Term { coefficient, operator } in self.terms.iter() {
            operator.check_without_expanding()?;
            let other = operator.dimension();
            ensure!(other == dimension, Shape, "operators of dimension {dimension} and {other} are combined");
            ensure!(coefficient.is_finite(), NotFinite, "a coefficient is {coefficient}");
        }
        let terms = self.terms.iter().map(|term| (term.coefficient, &*term.operator));
        FactoredOperator::combination(dimension, terms)?.finite().map(Operator::from_local)
    }

    /// One term for each pair, with the right sum's position varying fastest.
    pub(super) fn pairwise(
        &self,
        right: &Self,
        combine: fn(&FactoredOperator, &Arc<FactoredOperator>) -> Arc<FactoredOperator>,
    ) -> Self {
        let mut terms = Terms::default();
        for a in self.terms.iter() {
            for b in right.terms.iter() {
                if a.operator.dimension() == b.operator.dimension() {
                    terms.push(Term {
                        coefficient: a.coefficient * b.coefficient,
                        operator: combine(&a.operator, &b.operator),
                    });
                } else {
                    // Keeping both is what makes every use of the result report the mismatch.
                    terms.push(a.clone());
                    terms.push(b.clone());
                }
            }
        }
        Self { terms }
    }

    #[inline(always)]
    fn map_coefficients(&mut self, map: impl Fn(Complex64) -> Complex64) {
        self.terms.map_coefficients(map);
    }
}

/// `a * b - b * a`, for operators or sums. Each pair of operators is multiplied out only once.
pub fn commutator(a: impl Into<Sum>, b: impl Into<Sum>) -> Sum {
    a.into().pairwise(&b.into(), FactoredOperator::commutator)
}

// The companion, which must have the path of its function.
#[doc(hidden)]
#[allow(non_camel_case_types)]
pub struct commutator {}

impl fmt::Debug for Sum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sum ")?;
        f.debug_list()
            .entries(self.terms.iter().map(|term| (term.coefficient, Operator(term.operator.clone()))))
            .finish()
    }
}

impl From<Operator> for Sum {
    #[inline(always)]
    fn from(operator: Operator) -> Self {
        Self { terms: Terms::one(Term { coefficient: ONE, operator: operator.0 }) }
    }
}

impl<T: Clone + Into<Sum>> From<&T> for Sum {
    #[inline(always)]
    fn from(value: &T) -> Self {
        value.clone().into()
    }
}

impl<T: Into<Sum>> AddAssign<T> for Sum {
    #[inline(always)]
    fn add_assign(&mut self, right: T) {
        self.terms.append(right.into().terms);
    }
}

impl<T: Into<Sum>> SubAssign<T> for Sum {
    #[inline]
    fn sub_assign(&mut self, right: T) {
        *self += -right.into();
    }
}

impl<T: Into<Sum>> std::iter::Sum<T> for Sum {
    fn sum<I: Iterator<Item = T>>(terms: I) -> Self {
        terms.fold(Self::zero(), |sum, term| sum + term)
    }
}

/// Implements a binary operator whose result is a `Sum`.
macro_rules! binary {
    ($trait:ident::$method:ident, $left:ty, $right:ty, |$a:ident, $b:ident| $result:expr) => {
        impl $trait<$right> for $left {
            type Output = Sum;

            #[inline(always)]
            fn $method(self, $b: $right) -> Sum {
                let $a = self;
                $result
            }
        }
    };
}

macro_rules! scaling {
    ($($scalar:ty),*) => {$(
        impl MulAssign<$scalar> for Sum {
            #[inline(always)]
            fn mul_assign(&mut self, factor: $scalar) {
                self.map_coefficients(|coefficient| coefficient * factor);
            }
        }

        impl DivAssign<$scalar> for Sum {
            #[inline]
            fn div_assign(&mut self, divisor: $scalar) {
                self.map_coefficients(|coefficient| coefficient / divisor);
            }
        }

        scaling!(@each $scalar: Operator, &Operator, Sum, &Sum);
    )*};
    (@each $scalar:ty: $($operand:ty),*) => {$(
        binary!(Mul::mul, $scalar, $operand, |factor, operand| operand.mul(factor));
        binary!(Mul::mul, $operand, $scalar, |operand, factor| {
            let mut sum = Sum::from(operand);
            sum.mul_assign(factor);
            sum
        });
        binary!(Div::div, $operand, $scalar, |operand, divisor| {
            let mut sum = Sum::from(operand);
            sum.div_assign(divisor);
            sum
        });
    )*};
}

scaling!(f64, &f64, Complex64, &Complex64);

macro_rules! arithmetic {
    ($($left:ty),*) => {$(
        impl Neg for $left {
            type Output = Sum;

            #[inline]
            fn neg(self) -> Sum {
                self * -1.0
            }
        }

        impl<T: Into<Sum>> Add<T> for $left {
            type Output = Sum;

            #[inline(always)]
            fn add(self, right: T) -> Sum {
                Sum { terms: Sum::from(self).terms.joined(right.into().terms) }
            }
        }

        impl<T: Into<Sum>> Sub<T> for $left {
            type Output = Sum;

            #[inline]
            fn sub(self, right: T) -> Sum {
                self.add(-right.into())
            }
        }

        arithmetic!(@each $left: Operator, &Operator, Sum, &Sum);
    )*};
    (@each $left:ty: $($right:ty),*) => {$(
        binary!(Mul::mul, $left, $right, |a, b| Sum::from(a).pairwise(&Sum::from(b), FactoredOperator::times));
    )*};
}

arithmetic!(Operator, &Operator, Sum, &Sum);

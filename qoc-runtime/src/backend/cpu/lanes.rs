//! A vector of real numbers with the usual operators, so that a formula for several gates reads like one for a single gate.

use std::f64::consts::{FRAC_1_PI, PI};
use std::ops::{Add, Div, Mul, Neg, Sub};

use pulp::Simd;

use super::simd::MAX_LANES;

/// One number for each lane, in memory. Those past the vector's length are not used.
pub(super) type LaneArray = [f64; MAX_LANES];

#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd> {
    simd: S,
    pub(crate) vector: S::f64s,
}

/// The part of π that is lost in rounding it to an `f64`.
const PI_REMAINDER: f64 = 1.224_646_799_147_353_2e-16;

/// The Taylor coefficients of the sine, if `first` is 1, or of the cosine, if it is 0. The highest power's comes first.
const fn taylor_coefficients(first: usize) -> [f64; 11] {
    let mut coefficients = [1.0; 11];
    let mut k = 1;
    while k < coefficients.len() {
        let power = (first + 2 * k) as f64;
        coefficients[10 - k] = -coefficients[11 - k] / (power * (power - 1.0));
        k += 1;
    }
    coefficients
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S, vector: S::f64s) -> Self {
        Self { simd, vector }
    }

    #[inline(always)]
    pub(super) fn load(simd: S, numbers: &LaneArray) -> Self {
        Self { simd, vector: S::as_simd_f64s(numbers).0[0] }
    }

    #[inline(always)]
    pub(super) fn to_array(self) -> LaneArray {
        let mut numbers = LaneArray::default();
        S::as_mut_simd_f64s(&mut numbers).0[0] = self.vector;
        numbers
    }

    /// A vector of the same kind, with this number in every lane.
    #[inline(always)]
    pub(super) fn splat(self, value: f64) -> Self {
        Self { vector: self.simd.splat_f64s(value), ..self }
    }

    /// `self * factor + addend`.
    #[inline(always)]
    pub(super) fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self { vector: self.simd.mul_add_e_f64s(self.vector, factor.vector, addend.vector), ..self }
    }

    #[inline(always)]
    pub(super) fn sqrt(self) -> Self {
        Self { vector: self.simd.sqrt_f64s(self.vector), ..self }
    }

    /// The nearest integer, for numbers under 2⁵¹. Adding a large number leaves no bits for the fraction.
    #[inline(always)]
    fn round(self) -> Self {
        let large = self.splat(1.5 * (1u64 << 52) as f64);
        (self + large) - large
    }

    /// The sine and the cosine, each to within about 2e-16, for angles up to 1e14.
    ///
    /// A multiple of π is taken away in two parts, as in Cody and Waite, *Software Manual for the Elementary Functions*
    /// (1980), and Taylor's polynomials do the rest. The first part is exact only with a fused multiply-add, which every
    /// set of vector instructions here has. Without vectors, the standard library is used.
    #[inline(always)]
    pub(super) fn sin_cos(self) -> [Self; 2] {
        if S::F64_LANES == 1 {
            let (sine, cosine) = self.to_array()[0].sin_cos();
            return [self.splat(sine), self.splat(cosine)];
        }
        let half_turns = (self * self.splat(FRAC_1_PI)).round();
        let rest = half_turns.mul_add(self.splat(-PI_REMAINDER), half_turns.mul_add(self.splat(-PI), self));
        let parity = (half_turns * self.splat(0.5)).round().mul_add(self.splat(-2.0), half_turns);
        let sign = (parity * parity).mul_add(self.splat(-2.0), self.splat(1.0));

        let square = rest * rest;
        let (sines, cosines) = const { (taylor_coefficients(1), taylor_coefficients(0)) };
        let (mut sine, mut cosine) = (self.splat(sines[0]), self.splat(cosines[0]));
        for k in 1..sines.len() {
            sine = sine.mul_add(square, self.splat(sines[k]));
            cosine = cosine.mul_add(square, self.splat(cosines[k]));
        }
        [sign * rest * sine, sign * cosine]
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident => $instruction:ident),*) => {$(
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, right: Self) -> Self {
                Self { vector: self.simd.$instruction(self.vector, right.vector), ..self }
            }
        }
    )*};
}

operators!(Add::add => add_f64s, Sub::sub => sub_f64s, Mul::mul => mul_f64s, Div::div => div_f64s);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { vector: self.simd.neg_f64s(self.vector), ..self }
    }
}

#[cfg(test)]
mod tests {
    use pulp::WithSimd;

    use super::*;
    use crate::backend::cpu::simd::InstructionSet;
    use crate::fingerprint::Fingerprint;

    struct SinCos(f64);

    impl WithSimd for SinCos {
        type Output = [f64; 2];

        fn with_simd<S: Simd>(self, simd: S) -> [f64; 2] {
            Lanes::load(simd, &[self.0; MAX_LANES]).sin_cos().map(|lanes| lanes.to_array()[0])
        }
    }

    #[test]
    fn sines_and_cosines_match_the_standard_library_at_every_scale() {
        let mut source = Fingerprint::default();
        let random: Vec<_> =
            (-20..=14).flat_map(|power| [10f64.powi(power); 200]).map(|x| x * source.noise()).collect();
        let quarter_turns = (-50..=50).map(|k| f64::from(k) * PI / 2.0);
        for angle in quarter_turns.chain(random) {
            for set in InstructionSet::available() {
                let [sine, cosine] = set.arch.dispatch(SinCos(angle));
                assert!((sine - angle.sin()).abs() < 4e-16 * angle.abs().clamp(1e-300, 1.0), "sin {angle}");
                assert!((cosine - angle.cos()).abs() < 4e-16, "cos {angle}");
            }
        }
    }
}

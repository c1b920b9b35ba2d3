//! The Fourier transform, in one pass over the states for each factor of an axis's length.

use super::api::{DeviceNumbers, FourierPass, Stream};
use crate::operator::FourierAxes;

/// Small prime factors are taken together, up to this product.
const USUAL_RADIX: usize = 16;

/// A pass's work and its round-off grow with its radix, so the host takes an axis that has a larger prime factor.
const MAX_RADIX: usize = 1024;

pub(super) struct FourierTransform {
    passes: Vec<FourierPass>,
    is_inverse: bool,
}

impl FourierTransform {
    /// There is none if the host must do it.
    pub(super) fn new(FourierAxes { axes, is_inverse }: &FourierAxes, inverts: bool) -> Option<Self> {
        let mut passes = Vec::new();
        for &(stride, points) in axes {
            let mut before = 1;
            while before < points {
                let mut radices = (2..=USUAL_RADIX).rev().chain(USUAL_RADIX..=MAX_RADIX);
                let radix = radices.find(|&radix| (points / before).is_multiple_of(radix))?;
                passes.push(FourierPass { stride, points, before, radix });
                before *= radix;
            }
        }
        Some(Self { passes, is_inverse: *is_inverse != inverts })
    }

    /// The passes go to and fro between the columns and a spare panel of the same length.
    pub(super) fn apply<'a>(&self, stream: &Stream, columns: DeviceNumbers<'a>, spare: DeviceNumbers<'a>) {
        let mut places = [columns, spare];
        for &pass in &self.passes {
            stream.fourier_pass(places[1], places[0], pass, self.is_inverse);
            places.reverse();
        }
        if self.passes.len() % 2 == 1 {
            stream.copy(columns, spare);
        }
    }
}

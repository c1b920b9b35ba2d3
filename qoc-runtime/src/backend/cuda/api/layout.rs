//! The structs that several kernels read, byte for byte. `kernels/common.cuh` says what they mean.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex64;

use crate::operator::Support;

/// The threads in a warp.
pub(crate) const WARP: usize = 32;

/// No dimension is larger than 2 to this power, and so no number that a kernel divides is.
const MAX_BITS: u32 = 28;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Divisor {
    value: u32,
    reciprocal: u32,
}

impl Divisor {
    pub(super) fn new(value: usize) -> Self {
        assert!((1..=1 << MAX_BITS).contains(&value));
        let shift = MAX_BITS + value.next_power_of_two().ilog2();
        Self { value: value as u32, reciprocal: (1u64 << shift).div_ceil(value as u64) as u32 }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Digits {
    count: u64,
    /// Neighbouring digits are merged, so at most every other bit of a row's index starts one.
    strides: [Divisor; MAX_BITS as usize / 2],
    sizes: [Divisor; MAX_BITS as usize / 2],
}

impl Digits {
    pub(crate) fn of(support: &Support) -> Self {
        let mut digits = Self::zeroed();
        for (k, (stride, size)) in support.digits().enumerate() {
            (digits.strides[k], digits.sizes[k], digits.count) =
                (Divisor::new(stride), Divisor::new(size), k as u64 + 1);
        }
        digits
    }

    /// The dimension of the space that these digits index.
    pub(crate) fn size(&self) -> usize {
        self.sizes[..self.count as usize].iter().map(|size| size.value as usize).product()
    }
}

/// The last three fields are addresses on the device.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct DeviceSummand {
    pub(crate) digits: Digits,
    pub(crate) height: u64,
    pub(crate) slice_starts: u64,
    pub(crate) offsets: u64,
    pub(crate) values: u64,
}

pub(crate) const PADDING: u32 = u32::MAX;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct DeviceTerm {
    pub(crate) coefficient: Complex64,
    /// An address on the device.
    pub(crate) summands: u64,
    pub(crate) summand_count: u64,
}

const _: () = assert!(size_of::<Digits>() == 232 && size_of::<DeviceSummand>() == 264 && size_of::<DeviceTerm>() == 32);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reciprocal_divides_exactly() {
        let limit = 1usize << MAX_BITS;
        for value in (1..3000).chain([limit / 3, limit / 2 + 1, limit - 1, limit]) {
            let Divisor { reciprocal, .. } = Divisor::new(value);
            // An error would show first beside the last multiple.
            let last = (limit - 1) / value * value;
            for number in [0, value - 1, last.saturating_sub(1), last, limit - 1] {
                let quotient = (number as u64 * u64::from(reciprocal)) >> (60 - (value as u32 - 1).leading_zeros());
                assert_eq!(quotient as usize, number / value, "{number} / {value}");
            }
        }
    }
}

//! The vector instructions that this machine has.

use pulp::{Arch, Simd, WithSimd};

pub(super) const MAX_LANES: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct InstructionSet {
    pub(super) arch: Arch,
    /// The `f64`s in one vector.
    pub(super) lanes: usize,
}

impl PartialEq for InstructionSet {
    fn eq(&self, other: &Self) -> bool {
        self.lanes == other.lanes
    }
}

impl InstructionSet {
    pub(super) fn widest() -> Self {
        Self::of(Arch::new())
    }

    pub(super) fn of(arch: Arch) -> Self {
        Self { arch, lanes: arch.dispatch(LaneCount) }
    }

    /// From the portable one, which has one lane, to the widest.
    pub(super) fn available() -> Vec<Self> {
        let mut archs = vec![Arch::Scalar];
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        archs.extend(pulp::x86::V3::try_new().map(Arch::V3));
        archs.push(Arch::new());
        let mut sets: Vec<Self> = archs.into_iter().map(Self::of).collect();
        sets.dedup();
        sets
    }

    /// AVX2's vectors in pairs, where there is nothing wider. Only [`dispatch`](Self::dispatch) runs them so.
    ///
    /// A loop that has few sums then has twice as many to hide their latency, and looks each index up half as often.
    pub(super) fn paired() -> Option<Self> {
        let widest = Self::widest();
        (cfg!(target_arch = "x86_64") && widest.lanes == 4).then_some(Self { lanes: 8, ..widest })
    }

    #[inline(always)]
    pub(super) fn dispatch<Op: WithSimd>(self, op: Op) -> Op::Output {
        #[cfg(target_arch = "x86_64")]
        if let (Arch::V3(simd), 8) = (self.arch, self.lanes) {
            return simd.vectorize(
                #[inline(always)]
                move || op.with_simd(pulp::x86::V3_512b(simd)),
            );
        }
        self.arch.dispatch(op)
    }
}

/// Asks for some runs of numbers to be brought to the second-level cache. The first starts at `start`, and each of the
/// others a `stride` after the one before. They may reach past the end of the list.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables, reason = "only x86 is given the hint"))]
pub(super) fn prefetch(numbers: &[f64], start: usize, [len, runs]: [usize; 2], stride: usize) {
    #[cfg(target_arch = "x86_64")]
    for run in 0..runs {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};

        use super::buffer::LINE;
        for line in 0..len.div_ceil(LINE) {
            let place = numbers.as_ptr().wrapping_add(start + run * stride + line * LINE);
            // SAFETY: every x86-64 processor has the instruction, and it never faults, whatever the address.
            #[allow(unsafe_code)]
            unsafe {
                _mm_prefetch::<_MM_HINT_T1>(place.cast());
            }
        }
    }
}

struct LaneCount;

impl WithSimd for LaneCount {
    type Output = usize;

    fn with_simd<S: Simd>(self, _: S) -> usize {
        S::F64_LANES
    }
}

#[cfg(test)]
mod tests {
    #[test]
    #[cfg(target_arch = "aarch64")]
    fn arm_has_the_two_lanes_of_neon() {
        use super::InstructionSet;

        assert_eq!(Vec::from_iter(InstructionSet::available().iter().map(|set| set.lanes)), [1, 2]);
    }
}

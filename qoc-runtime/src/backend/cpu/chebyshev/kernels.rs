//! The vector loops of the matrix-free path. Every slice of numbers here is two planes.
#![allow(unsafe_code)]

use std::ops::Range;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::pattern::{Lanes, Pattern};

#[inline(always)]
fn planes(both: &[f64]) -> [&[f64]; 2] {
    both.split_at(both.len() / 2).into()
}

#[inline(always)]
fn vectors<S: Simd>(plane: &[f64]) -> &[S::f64s] {
    S::as_simd_f64s(plane).0
}

/// # Safety
/// `plane` must hold a whole vector from `at` on.
#[inline(always)]
unsafe fn load<S: Simd>(plane: &[f64], at: usize) -> S::f64s {
    debug_assert!(at + S::F64_LANES <= plane.len());
    // SAFETY: the caller vouches for the bounds, and any bits are a valid vector.
    unsafe { plane.as_ptr().add(at).cast::<S::f64s>().read_unaligned() }
}

/// The four real sums in a complex one, kept apart so that no addition waits for another.
#[derive(Clone, Copy)]
struct Products<S: Simd>([S::f64s; 4]);

impl<S: Simd> Products<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self([simd.splat_f64s(0.0); 4])
    }

    #[inline(always)]
    fn add(&mut self, simd: S, a: [S::f64s; 2], b: [S::f64s; 2]) {
        let [rr, ii, ri, ir] = self.0;
        self.0 = [
            simd.mul_add_e_f64s(a[0], b[0], rr),
            simd.mul_add_e_f64s(a[1], b[1], ii),
            simd.mul_add_e_f64s(a[0], b[1], ri),
            simd.mul_add_e_f64s(a[1], b[0], ir),
        ];
    }

    /// Σ a b.
    #[inline(always)]
    fn sum(self, simd: S) -> [S::f64s; 2] {
        [simd.sub_f64s(self.0[0], self.0[1]), simd.add_f64s(self.0[2], self.0[3])]
    }

    /// Σ a* b.
    #[inline(always)]
    fn conjugated_sum(self, simd: S) -> [S::f64s; 2] {
        [simd.add_f64s(self.0[0], self.0[1]), simd.sub_f64s(self.0[2], self.0[3])]
    }
}

/// One step of a three-term recurrence: `gain Z latest + older_weight older + extra_weight extra`.
#[derive(Clone, Copy)]
pub(super) struct Recurrence<'a> {
    pub(super) gain: f64,
    pub(super) latest: &'a [f64],
    pub(super) older_weight: f64,
    pub(super) older: &'a [f64],
    pub(super) extra_weight: Complex64,
    pub(super) extra: &'a [f64],
}

/// Evaluates a [`Recurrence`] for the groups from `first_group` on, until `result` is full.
pub(super) struct Product<'a> {
    pub(super) pattern: &'a Pattern,
    pub(super) values: &'a [f64],
    pub(super) recurrence: &'a Recurrence<'a>,
    pub(super) first_group: usize,
    pub(super) result: [&'a mut [f64]; 2],
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let [re, im] = planes(self.values);
        match self.pattern.layout().lanes {
            Lanes::Columns => self.run(simd, re, im, |value| simd.splat_f64s(value)),
            Lanes::Rows => self.run(simd, vectors::<S>(re), vectors::<S>(im), |values| values),
        }
    }
}

impl Product<'_> {
    #[inline(always)]
    fn run<S: Simd, V: Copy>(self, simd: S, value_re: &[V], value_im: &[V], widen: impl Fn(V) -> S::f64s) {
        let Self { pattern, recurrence, first_group, result: [result_re, result_im], .. } = self;
        let (result_re, result_im) = (S::as_mut_simd_f64s(result_re).0, S::as_mut_simd_f64s(result_im).0);
        let groups = result_re.len();
        let result_im = &mut result_im[..groups];
        let ends = &pattern.group_ends()[first_group..][..groups];
        let top = pattern.layout().margin() + first_group * S::F64_LANES;
        let own_rows = |plane| &vectors::<S>(plane)[..groups];
        let (older, extra) = (planes(recurrence.older), planes(recurrence.extra));
        let (older_re, older_im) = (own_rows(&older[0][top..]), own_rows(&older[1][top..]));
        let (extra_re, extra_im) = (own_rows(&extra[0][top..]), own_rows(&extra[1][top..]));

        let sources = pattern.sources();
        let (value_re, value_im) = (&value_re[..sources.len()], &value_im[..sources.len()]);
        let [latest_re, latest_im] = planes(recurrence.latest);
        assert!(latest_re.len() == pattern.plane_len() && S::F64_LANES == pattern.layout().set.lanes);

        let (gain, older_weight) = (simd.splat_f64s(recurrence.gain), simd.splat_f64s(recurrence.older_weight));
        let weight_re = simd.splat_f64s(recurrence.extra_weight.re);
        let weight_im = simd.splat_f64s(recurrence.extra_weight.im);
        let mut start = pattern.group_start(first_group);
        for group in 0..groups {
            let segments = start..ends[group] as usize;
            start = segments.end;
            let values = value_re[segments.clone()].iter().zip(&value_im[segments.clone()]);
            let mut products = Products::new(simd);
            for (&source, (&re, &im)) in sources[segments].iter().zip(values) {
                // SAFETY: a pattern's sources fit a plane of the length asserted above.
                let x = unsafe { [load::<S>(latest_re, source as usize), load::<S>(latest_im, source as usize)] };
                products.add(simd, [widen(re), widen(im)], x);
            }
            let [product_re, product_im] = products.sum(simd);
            let re = simd.mul_add_e_f64s(weight_re, extra_re[group], simd.mul_f64s(older_weight, older_re[group]));
            let im = simd.mul_add_e_f64s(weight_re, extra_im[group], simd.mul_f64s(older_weight, older_im[group]));
            let re = simd.negate_mul_add_e_f64s(weight_im, extra_im[group], re);
            let im = simd.mul_add_e_f64s(weight_im, extra_re[group], im);
            result_re[group] = simd.mul_add_e_f64s(gain, product_re, re);
            result_im[group] = simd.mul_add_e_f64s(gain, product_im, im);
        }
    }
}

/// Adds Σₖ leftₖ[i]* rightₖ[j], summed over columns, to the sample of each entry [i, j] in some groups.
pub(super) struct Sample<'a> {
    pub(super) pattern: &'a Pattern,
    /// Equally many panels, end to end.
    pub(super) left: &'a [f64],
    pub(super) right: &'a [f64],
    pub(super) groups: Range<usize>,
    /// Those of these groups alone.
    pub(super) samples: [&'a mut [f64]; 2],
}

impl WithSimd for Sample<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { pattern, left, right, groups, samples: [sample_re, sample_im] } = self;
        let (layout, plane) = (pattern.layout(), pattern.plane_len());
        assert!(left.len() == right.len() && S::F64_LANES == layout.set.lanes);
        let panels = left.len() / (2 * plane);
        let first = pattern.group_start(groups.start);
        for group in groups {
            let segments = pattern.group_start(group)..pattern.group_start(group + 1);
            let own = pattern.sources()[segments.start] as usize;
            for segment in segments {
                let source = pattern.sources()[segment] as usize;
                let mut products = Products::new(simd);
                for panel in 0..panels {
                    let (i, j) = (2 * plane * panel + own, 2 * plane * panel + source);
                    // SAFETY: both are sources of the pattern, and so fit each plane of each panel.
                    let (a, b) = unsafe {
                        (
                            [load::<S>(left, i), load::<S>(left, i + plane)],
                            [load::<S>(right, j), load::<S>(right, j + plane)],
                        )
                    };
                    products.add(simd, a, b);
                }
                let [re, im] = products.conjugated_sum(simd);
                for (samples, sum) in [(&mut *sample_re, re), (&mut *sample_im, im)] {
                    if layout.lanes == Lanes::Columns {
                        samples[segment - first] += simd.reduce_sum_f64s(sum);
                    } else {
                        let sample = &mut S::as_mut_simd_f64s(samples).0[segment - first];
                        *sample = simd.add_f64s(*sample, sum);
                    }
                }
            }
        }
    }
}

/// The diameter, on the real line, of a disc that holds a matrix's Gershgorin discs.
///
/// It needs one lane for each row of a group.
pub(super) struct Discs<'a> {
    pub(super) pattern: &'a Pattern,
    pub(super) values: &'a [f64],
}

impl WithSimd for Discs<'_> {
    type Output = (f64, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> (f64, f64) {
        let [re, im] = planes(self.values);
        let (re, im) = (vectors::<S>(re), vectors::<S>(im));
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for group in 0..self.pattern.groups() {
            let diagonal = self.pattern.group_start(group);
            let others = diagonal + 1..self.pattern.group_start(group + 1);
            let mut radii = simd.abs_f64s(im[diagonal]);
            for (&re, &im) in re[others.clone()].iter().zip(&im[others]) {
                radii = simd.add_f64s(radii, simd.sqrt_f64s(simd.mul_add_e_f64s(re, re, simd.mul_f64s(im, im))));
            }
            let (centres, radii) = ([re[diagonal]], [radii]);
            let discs = bytemuck::cast_slice::<_, f64>(&centres).iter().zip(bytemuck::cast_slice::<_, f64>(&radii));
            for (centre, radius) in discs.take(self.pattern.dimension() - group * S::F64_LANES) {
                (low, high) = (low.min(centre - radius), high.max(centre + radius));
            }
        }
        (low, high)
    }
}

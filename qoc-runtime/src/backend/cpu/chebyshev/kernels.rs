//! The series' vectorised inner loops: the sparse product, and the sampled dense-dense matrix product (SDDMM).
//!
//! Every slice of numbers here holds two planes: all of the real parts, and then all of the imaginary parts.
#![allow(unsafe_code)]

use pulp::{Simd, WithSimd};

use super::layout::{LaneContents, RowRange};
use super::pattern::{Link, Pattern};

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

#[inline(always)]
fn signed<S: Simd, const IS_NEGATED: bool>(simd: S, z: [S::f64s; 2]) -> [S::f64s; 2] {
    if IS_NEGATED { [simd.neg_f64s(z[0]), simd.neg_f64s(z[1])] } else { z }
}

/// The four real sums that make up a sum of complex products. They are kept apart so that no addition waits for
/// another.
#[derive(Clone, Copy)]
struct Products<S: Simd>([S::f64s; 4]);

impl<S: Simd> Products<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self([simd.splat_f64s(0.0); 4])
    }

    /// Starts from a value that will be included in the [`sum`](Self::sum).
    #[inline(always)]
    fn starting_at(simd: S, [re, im]: [S::f64s; 2]) -> Self {
        Self([re, simd.splat_f64s(0.0), im, simd.splat_f64s(0.0)])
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

/// One step of a three-term recurrence: `±B latest`, plus two weighted panels.
#[derive(Clone, Copy)]
pub(super) struct Recurrence<'a> {
    pub(super) is_negated: bool,
    pub(super) latest: &'a [f64],
    pub(super) added: [(f64, &'a [f64]); 2],
}

/// Evaluates a [`Recurrence`] for some rows.
pub(super) struct SparseProduct<'a> {
    pub(super) pattern: &'a Pattern,
    pub(super) values: &'a [f64],
    pub(super) recurrence: &'a Recurrence<'a>,
    pub(super) share: RowRange,
    /// The real and imaginary planes of the result, starting at the first row of `share`.
    pub(super) result: [&'a mut [f64]; 2],
}

impl WithSimd for SparseProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if self.recurrence.is_negated { self.specialise::<S, true>(simd) } else { self.specialise::<S, false>(simd) }
    }
}

impl SparseProduct<'_> {
    #[inline(always)]
    fn specialise<S: Simd, const IS_NEGATED: bool>(self, simd: S) {
        let [re, im] = planes(self.values);
        let geometry = self.pattern.geometry();
        let wide = [vectors::<S>(re), vectors::<S>(im)];
        let splat = |value| simd.splat_f64s(value);
        match (geometry.layout.lanes, geometry.tiles) {
            (LaneContents::Columns, 1) => self.run::<_, _, false, IS_NEGATED>(simd, [re, im], splat),
            (LaneContents::Columns, _) => self.run::<_, _, true, IS_NEGATED>(simd, [re, im], splat),
            (LaneContents::Rows, 1) => self.run::<_, _, false, IS_NEGATED>(simd, wide, |values| values),
            (LaneContents::Rows, _) => self.run::<_, _, true, IS_NEGATED>(simd, wide, |values| values),
        }
    }

    #[inline(always)]
    fn run<S: Simd, V: Copy, const IS_TILED: bool, const IS_NEGATED: bool>(
        self,
        simd: S,
        values: [&[V]; 2],
        widen: impl Fn(V) -> S::f64s,
    ) {
        let Self { pattern, recurrence, share: RowRange { tiles, groups }, result: [result_re, result_im], .. } = self;
        let geometry = pattern.geometry();
        let sources = pattern.sources();
        let scalars = planes(self.values);
        let (value_re, value_im) = (&values[0][..sources.len()], &values[1][..sources.len()]);
        let [latest_re, latest_im] = planes(recurrence.latest);
        let [older, extra] = recurrence.added.map(|added| planes(added.1));
        assert!(latest_re.len() == geometry.plane_len && S::F64_LANES == geometry.layout.set.lanes);
        // The sum is negated at the end, so these are negated here.
        let sign = if IS_NEGATED { -1.0 } else { 1.0 };
        let older_weight = simd.splat_f64s(sign * recurrence.added[0].0);
        let weight = simd.splat_f64s(sign * recurrence.added[1].0);
        let count = groups.len();
        let own_starts = &pattern.group_starts(0)[groups.start..=groups.end];

        for (done, tile) in if IS_TILED { tiles } else { 0..1 }.enumerate() {
            let result_re = &mut S::as_mut_simd_f64s(&mut result_re[done * geometry.tile_len..]).0[..count];
            let result_im = &mut S::as_mut_simd_f64s(&mut result_im[done * geometry.tile_len..]).0[..count];
            let top = geometry.margin + tile * geometry.tile_len + groups.start * S::F64_LANES;
            let own_rows = |plane| &vectors::<S>(plane)[..count];
            let (older_re, older_im) = (own_rows(&older[0][top..]), own_rows(&older[1][top..]));
            let (extra_re, extra_im) = (own_rows(&extra[0][top..]), own_rows(&extra[1][top..]));
            let (links, (places, couplings)) =
                if IS_TILED { (pattern.links(tile), pattern.couplings(tile)) } else { Default::default() };
            let (coupling_re, coupling_im) = (&scalars[0][places.clone()], &scalars[1][places]);

            for k in 0..count {
                let start = [
                    simd.mul_add_e_f64s(weight, extra_re[k], simd.mul_f64s(older_weight, older_re[k])),
                    simd.mul_add_e_f64s(weight, extra_im[k], simd.mul_f64s(older_weight, older_im[k])),
                ];
                let mut products = Products::starting_at(simd, start);
                let mut add_segments = |start: u32, end: u32, shift: u32| {
                    let segments = start as usize..end as usize;
                    let values = value_re[segments.clone()].iter().zip(&value_im[segments.clone()]);
                    for (&source, (&re, &im)) in sources[segments].iter().zip(values) {
                        let at = source as usize + shift as usize;
                        // SAFETY: a pattern's shifted sources fit a plane of the length asserted above.
                        let x = unsafe { [load::<S>(latest_re, at), load::<S>(latest_im, at)] };
                        products.add(simd, [widen(re), widen(im)], x);
                    }
                };
                if IS_TILED {
                    for &Link { layer, shift, .. } in links {
                        let starts = &pattern.group_starts(layer)[groups.start + k..];
                        add_segments(starts[0], starts[1], shift);
                    }
                    for (&source, (&re, &im)) in couplings.iter().zip(coupling_re.iter().zip(coupling_im)) {
                        let at = source as usize + (groups.start + k) * S::F64_LANES;
                        // SAFETY: a coupling reads a tile of the plane, and `own_starts` shows that this is one
                        // of its groups.
                        let x = unsafe { [load::<S>(latest_re, at), load::<S>(latest_im, at)] };
                        products.add(simd, [simd.splat_f64s(re), simd.splat_f64s(im)], x);
                    }
                } else {
                    add_segments(own_starts[k], own_starts[k + 1], 0);
                }
                [result_re[k], result_im[k]] = signed::<S, IS_NEGATED>(simd, products.sum(simd));
            }
        }
    }
}

/// The sampled product. For each stored entry (i, j) in some rows, it adds Σₖ leftₖ(i)* rightₖ(j) to that entry's
/// sample. The sum runs over the panels k and over their columns.
pub(super) struct SampledProduct<'a> {
    pub(super) pattern: &'a Pattern,
    /// `left` and `right` hold the same number of panels, one after another.
    pub(super) left: &'a [f64],
    pub(super) right: &'a [f64],
    pub(super) share: RowRange,
    pub(super) samples: &'a mut [f64],
}

/// Two lists of `count` panels.
struct Pairs<'a> {
    left: &'a [f64],
    right: &'a [f64],
    plane: usize,
    count: usize,
}

impl Pairs<'_> {
    /// # Safety
    /// A plane must hold a whole vector from `own` on, and from each of `sources` on.
    #[inline(always)]
    unsafe fn add_to<S: Simd, const N: usize>(
        &self,
        simd: S,
        products: &mut [Products<S>; N],
        own: usize,
        sources: [usize; N],
    ) {
        let Self { left, right, plane, count } = *self;
        for start in (0..count).map(|panel| 2 * plane * panel) {
            // SAFETY: the caller vouches for the places, and each list has this panel.
            let a = unsafe { [load::<S>(left, start + own), load::<S>(left, start + plane + own)] };
            for (products, source) in products.iter_mut().zip(sources) {
                // SAFETY: as above.
                products.add(simd, a, unsafe {
                    [load::<S>(right, start + source), load::<S>(right, start + plane + source)]
                });
            }
        }
    }

    /// Adds to the samples of the N segments from `first` on, and gives N. Taking them together means that the left
    /// panels are loaded only once.
    ///
    /// # Safety
    /// A plane must hold a whole vector from `own` on, and `shift` must be that of a link to the segments' layer.
    #[inline(always)]
    unsafe fn sample<S: Simd, const N: usize>(
        &self,
        simd: S,
        pattern: &Pattern,
        [own, shift, first]: [usize; 3],
        samples: &mut [&mut [f64]; 2],
    ) -> usize {
        let mut products = [Products::new(simd); N];
        let sources = &pattern.sources()[first..][..N];
        // SAFETY: the caller vouches for one place, and the pattern for its shifted sources.
        unsafe { self.add_to(simd, &mut products, own, std::array::from_fn(|k| sources[k] as usize + shift)) };
        for (k, products) in products.iter().enumerate() {
            let sums = products.conjugated_sum(simd);
            if pattern.geometry().layout.lanes == LaneContents::Columns {
                add_total(simd, samples, first + k, sums);
            } else {
                for (samples, sum) in samples.iter_mut().zip(sums) {
                    let sample = &mut S::as_mut_simd_f64s(samples).0[first + k];
                    *sample = simd.add_f64s(*sample, sum);
                }
            }
        }
        N
    }
}

/// Sums the lanes of a real and an imaginary vector, and adds the totals to one position in the two planes.
#[inline(always)]
fn add_total<S: Simd>(simd: S, planes: &mut [&mut [f64]; 2], place: usize, sums: [S::f64s; 2]) {
    let pairs = simd.interleave_shfl_f64s(sums);
    let total = match bytemuck::cast_slice::<_, S::c64s>(&pairs) {
        &[first, second] => simd.reduce_sum_c64s(simd.add_c64s(first, second)),
        only => simd.reduce_sum_c64s(only[0]),
    };
    planes[0][place] += total.re;
    planes[1][place] += total.im;
}

impl WithSimd for SampledProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { pattern, left, right, share: RowRange { tiles, groups }, samples } = self;
        let geometry = pattern.geometry();
        let plane = pattern.geometry().plane_len;
        assert!(left.len() == right.len() && S::F64_LANES == geometry.layout.set.lanes);
        assert!(tiles.end <= geometry.tiles && groups.end <= geometry.groups);
        let samples = &mut samples.split_at_mut(samples.len() / 2).into();
        let pairs = Pairs { left, right, plane, count: left.len() / (2 * plane) };
        for tile in tiles {
            let top = geometry.margin + tile * geometry.tile_len;
            for &Link { layer, shift, .. } in pattern.links(tile) {
                let starts = pattern.group_starts(layer);
                for group in groups.clone() {
                    let mut segment = starts[group] as usize;
                    let end = starts[group + 1] as usize;
                    while segment < end {
                        let places = [top + group * S::F64_LANES, shift as usize, segment];
                        // SAFETY: this is a group of a tile, and the link's own shift.
                        segment += unsafe {
                            match end - segment {
                                _ if S::REGISTER_COUNT < 16 => pairs.sample::<S, 1>(simd, pattern, places, samples),
                                1 => pairs.sample::<S, 1>(simd, pattern, places, samples),
                                2 | 4 => pairs.sample::<S, 2>(simd, pattern, places, samples),
                                _ => pairs.sample::<S, 3>(simd, pattern, places, samples),
                            }
                        };
                    }
                }
            }
            let (places, couplings) = pattern.couplings(tile);
            for (place, &source) in places.zip(couplings) {
                let mut products = [Products::new(simd)];
                for at in groups.clone().map(|group| group * S::F64_LANES) {
                    // SAFETY: each is a group of a tile.
                    unsafe { pairs.add_to(simd, &mut products, top + at, [source as usize + at]) };
                }
                add_total(simd, samples, place, products[0].conjugated_sum(simd));
            }
        }
    }
}

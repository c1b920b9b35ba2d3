//! How a density matrix is laid out in a panel.
//!
//! A panel holds w = (1 − i) ρ, as a *plane* of real parts and a plane of imaginary parts. If ρ is Hermitian, the second
//! plane is minus the transpose of the first. A Lindblad generator keeps it so, and then only the first is computed.

use num_complex::Complex64;
use pulp::Arch;

use crate::backend::cpu::buffer::LINE;
use crate::fingerprint::Fingerprint;

/// The side of the squares in which a plane is transposed.
pub(super) const TILE: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// The dimension D.
    pub(super) side: usize,
    /// The rows of a column, padded with zeros to whole vectors.
    pub(super) height: usize,
    /// The distance between columns. A panel has so many zeros at each end, which diagonals that run off the edge read.
    pub(super) stride: usize,
}

impl Layout {
    pub(super) fn new(side: usize) -> Self {
        let height = side.next_multiple_of(LINE);
        // Columns that are a large power of two apart would evict one another from the cache.
        Self { side, height, stride: if height.is_multiple_of(8 * LINE) { height + LINE } else { height } }
    }

    /// Tells it apart from any layout whose padding lies elsewhere.
    pub(super) fn fingerprint(self) -> Fingerprint {
        Fingerprint::of([self.side, self.stride].map(|size| size as u64))
    }

    pub(super) fn plane_len(self) -> usize {
        self.side * self.stride
    }

    pub(super) fn panel_len(self) -> usize {
        2 * (self.plane_len() + self.stride)
    }

    /// The position in a panel of a column's real parts (part 0) or imaginary parts (part 1).
    #[inline(always)]
    pub(super) fn start(self, part: usize, column: usize) -> usize {
        part * self.plane_len() + (1 + column) * self.stride
    }

    pub(super) fn planes(self, panel: &[f64]) -> [&[f64]; 2] {
        [0, 1].map(|part| &panel[self.start(part, 0)..][..self.plane_len()])
    }

    pub(super) fn planes_mut(self, panel: &mut [f64]) -> [&mut [f64]; 2] {
        panel[self.stride..][..2 * self.plane_len()].split_at_mut(self.plane_len()).into()
    }

    /// Whether a matrix is Hermitian but for the rounding of its entries.
    pub(super) fn is_hermitian(self, rho: &[Complex64]) -> bool {
        let (mut defect, mut size) = (0.0, 0.0);
        for (j, column) in rho.chunks(self.side).enumerate() {
            for (below, above) in column[j..].iter().zip(rho[j * self.side + j..].iter().step_by(self.side)) {
                defect = f64::max(defect, (below - above.conj()).l1_norm());
                size = f64::max(size, below.l1_norm());
            }
        }
        defect <= 4.0 * f64::EPSILON * size
    }

    pub(super) fn pack(self, rho: &[Complex64], panel: &mut [f64]) {
        let [re, im] = self.planes_mut(panel);
        for (column, (re, im)) in rho.chunks(self.side).zip(re.chunks_mut(self.stride).zip(im.chunks_mut(self.stride)))
        {
            for (value, (re, im)) in column.iter().zip(re.iter_mut().zip(&mut *im)) {
                (*re, *im) = (value.re + value.im, value.im - value.re);
            }
            // An earlier state that overflowed may have left NaN in the padding.
            re[self.side..].fill(0.0);
            im[self.side..].fill(0.0);
        }
    }

    pub(super) fn unpack(self, panel: &[f64], rho: &mut [Complex64]) {
        let [re, im] = self.planes(panel);
        for (column, (re, im)) in rho.chunks_mut(self.side).zip(re.chunks(self.stride).zip(im.chunks(self.stride))) {
            for (value, (re, im)) in column.iter_mut().zip(re.iter().zip(im)) {
                *value = 0.5 * Complex64::new(re - im, re + im);
            }
        }
    }

    /// Fills in the imaginary parts of a Hermitian matrix's columns from `first` on, which must be a multiple of `TILE`.
    pub(super) fn mirror(self, arch: Arch, re: &[f64], first: usize, im: &mut [f64]) {
        let Self { side, height, stride } = self;
        let whole_rows = side / TILE * TILE;
        arch.dispatch(
            #[inline(always)]
            move || {
                for (left, columns) in (first..).step_by(TILE).zip(im.chunks_mut(TILE * stride)) {
                    let is_whole = columns.len() == TILE * stride;
                    if is_whole {
                        transpose_tiles(&re[..whole_rows * stride], left, stride, columns);
                    }
                    for (j, column) in (left..).zip(columns.chunks_mut(stride)) {
                        for i in if is_whole { whole_rows } else { 0 }..height {
                            column[i] = if i < side { -re[i * stride + j] } else { 0.0 };
                        }
                    }
                }
            },
        );
    }
}

/// Sets the tops of `TILE` columns to minus the rows of `source` from `first_row` on.
#[inline(always)]
fn transpose_tiles(source: &[f64], first_row: usize, stride: usize, columns: &mut [f64]) {
    let mut columns = columns.chunks_exact_mut(stride);
    let [a, b, c, d] = [(); TILE].map(|()| columns.next().expect("there are so many").as_chunks_mut::<TILE>().0);
    for ((((source, a), b), c), d) in source.chunks_exact(TILE * stride).zip(a).zip(b).zip(c).zip(d) {
        let row = |k: usize| *source[k * stride + first_row..].first_chunk::<TILE>().expect("the columns are padded");
        let tile = [row(0), row(1), row(2), row(3)];
        let column = |k: usize| [-tile[0][k], -tile[1][k], -tile[2][k], -tile[3][k]];
        (*a, *b, *c, *d) = (column(0), column(1), column(2), column(3));
    }
}

//! Sums the Chebyshev series for every node of a quadrature rule at once. The rule is in `expm::quadrature`.

use std::cell::Cell;

use pulp::{Arch, Simd, WithSimd};

use crate::backend::expm::{MAX_SUMS, Quadrature};

/// On entry, `panel` holds ψ and `polynomials` holds P₁ψ, P₂ψ and so on. On return, `panel` holds the sum for the whole
/// substep (s = 1), and the first panels of `polynomials` hold the sums for the nodes.
pub(super) fn combine(quadrature: &Quadrature, arch: Arch, panel: &mut [f64], polynomials: &mut [f64]) {
    match 1 + quadrature.nodes {
        ..=5 => arch.dispatch(Combine::<5> { quadrature, panel, polynomials }),
        6..=7 => arch.dispatch(Combine::<7> { quadrature, panel, polynomials }),
        8..=9 => arch.dispatch(Combine::<9> { quadrature, panel, polynomials }),
        _ => arch.dispatch(Combine::<MAX_SUMS> { quadrature, panel, polynomials }),
    }
}

struct Combine<'a, const SUMS: usize> {
    quadrature: &'a Quadrature,
    panel: &'a mut [f64],
    polynomials: &'a mut [f64],
}

impl<const SUMS: usize> WithSimd for Combine<'_, SUMS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Quadrature { nodes, weights } = self.quadrature;
        let panel = S::as_mut_simd_f64s(self.panel).0;
        let len = panel.len();
        // A series of low accuracy stops early.
        let weights = &weights[..=self.polynomials.len() / S::F64_LANES / len];
        let polynomials = Cell::from_mut(S::as_mut_simd_f64s(self.polynomials).0).as_slice_of_cells();
        for (at, own) in panel.iter_mut().enumerate() {
            let mut sums = [simd.splat_f64s(0.0); SUMS];
            // The smallest terms are added first, to limit round-off.
            for (k, weights) in weights.iter().enumerate().rev() {
                let value = if k == 0 { *own } else { polynomials[(k - 1) * len + at].get() };
                for (sum, &weight) in sums.iter_mut().zip(weights) {
                    *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), value, *sum);
                }
            }
            *own = sums[0];
            for (node, &sum) in sums[1..].iter().enumerate() {
                if node < *nodes {
                    polynomials[node * len + at].set(sum);
                }
            }
        }
    }
}

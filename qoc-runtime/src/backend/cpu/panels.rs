//! What the methods that sum a series do alike with their panels, which are stored one after another.

use pulp::Arch;

/// Borrows the panel `result` for writing, and the panels `known` for reading. Each has `len` numbers.
#[inline(always)]
pub(super) fn split_panels<const N: usize>(
    panels: &mut [f64],
    len: usize,
    result: usize,
    known: [usize; N],
) -> (&mut [f64], [&[f64]; N]) {
    let (before, rest) = panels.split_at_mut(result * len);
    let (room, after) = rest.split_at_mut(len);
    let find = |at| if at < result { &before[at * len..] } else { &after[(at - result - 1) * len..] };
    (room, known.map(|at| &find(at)[..len]))
}

#[inline]
pub(super) fn scale_reals(arch: Arch, result: &mut [f64], weight: f64, values: &[f64]) {
    arch.dispatch(
        #[inline(always)]
        move || result.iter_mut().zip(values).for_each(|(scaled, value)| *scaled = weight * value),
    );
}

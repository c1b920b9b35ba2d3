//! The subsystems that some gates see in a state, as the bits of a mask.

use smallvec::SmallVec;

use crate::operator::Support;

/// Some sites. A space has at most 28, since each has a dimension of at least 2.
pub(crate) type SiteMask = u32;

/// The coarsest tensor factors of a space such that each of some supports is made of whole ones.
pub(crate) struct Sites {
    /// The stride of each site and then the dimension. Each divides the next.
    boundaries: SmallVec<[usize; 32]>,
}

impl Sites {
    pub(crate) fn new(dimension: usize) -> Self {
        Self { boundaries: [1].into_iter().chain((dimension > 1).then_some(dimension)).collect() }
    }

    /// Splits the sites to suit one more support. It fails if that factorises the space in another way.
    pub(crate) fn refine(&mut self, support: &Support) -> bool {
        support.boundaries().all(|boundary| {
            let Err(at) = self.boundaries.binary_search(&boundary) else { return true };
            let is_nested = boundary.is_multiple_of(self.boundaries[at - 1])
                && self.boundaries.get(at).is_some_and(|next| next.is_multiple_of(boundary));
            if is_nested {
                self.boundaries.insert(at, boundary);
            }
            is_nested
        })
    }

    /// The sites of a support that they have been refined for.
    pub(crate) fn mask(&self, support: &Support) -> SiteMask {
        let bit = |boundary| 1 << self.boundaries.partition_point(|&other| other < boundary);
        support.digits().map(|(stride, size)| bit(stride * size) - bit(stride)).sum()
    }

    fn digits(&self, mut mask: SiteMask) -> impl Iterator<Item = (usize, usize)> {
        std::iter::from_fn(move || {
            let site = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
            mask &= mask - 1;
            Some((self.boundaries[site], self.boundaries[site + 1] / self.boundaries[site]))
        })
    }

    /// The joint dimension of some sites.
    pub(crate) fn size(&self, mask: SiteMask) -> usize {
        self.digits(mask).map(|digit| digit.1).product()
    }

    pub(crate) fn support(&self, mask: SiteMask) -> Support {
        Support::from_digits(self.digits(mask))
    }
}

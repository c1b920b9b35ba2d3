//! The factors of a unitary.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::Arc;

use num_complex::Complex64;

use super::diagonal::Diagonal;
use super::factored::FactoredOperator;
use super::terms::{Term, Terms};
use crate::fingerprint::Fingerprint;
use crate::free_list::FreeList;

/// A linear map that acts on one column in place.
pub(crate) type ColumnMap = Arc<dyn Fn(&mut [Complex64]) + Send + Sync>;

/// A map of the states that is applied as a whole.
pub(crate) enum Factor {
    Exponential(Terms),
    Cayley(Terms),
    /// The exponential of a diagonal matrix.
    Diagonal(Diagonal),
    /// It multiplies each amplitude ψ by exp(c |ψ|²), for this imaginary c. It is the only kind that is not linear.
    NonlinearPhase(Complex64),
    /// A unitary matrix.
    Fixed {
        operator: Arc<FactoredOperator>,
        inverse: Arc<FactoredOperator>,
    },
    /// A unitary map that the host runs. A device may run a Fourier transform by itself instead.
    Custom {
        dimension: usize,
        map: ColumnMap,
        inverse: ColumnMap,
        fingerprint: Fingerprint,
        fourier: Option<Arc<FourierAxes>>,
    },
}

/// The axes along which a Fourier transform is taken.
pub(crate) struct FourierAxes {
    /// The distance between neighbouring points of each axis, and its number of points.
    pub(crate) axes: Vec<(usize, usize)>,
    pub(crate) is_inverse: bool,
}

impl Factor {
    /// The generator's terms, if it is a sum of operators.
    #[inline(always)]
    pub(crate) fn terms(&self) -> &[Term] {
        match self {
            Self::Exponential(terms) | Self::Cayley(terms) => terms,
            _ => &[],
        }
    }

    /// The coefficients of a factor that acts on each amplitude by itself. Such a factor has no terms.
    #[inline(always)]
    pub(crate) fn exponents(&self) -> &[Complex64] {
        match self {
            Self::Diagonal(diagonal) => &diagonal.entries,
            Self::NonlinearPhase(exponent) => std::slice::from_ref(exponent),
            _ => &[],
        }
    }

    /// The numbers by which it is differentiated, each with the norm of what it multiplies.
    pub(crate) fn coefficients(&self) -> impl Iterator<Item = (Complex64, f64)> {
        let of_terms = self.terms().iter().map(|term| (term.coefficient, term.operator.norm_bound()));
        of_terms.chain(self.exponents().iter().map(|&exponent| (exponent, 1.0)))
    }

    #[inline(always)]
    pub(crate) fn coefficient_count(&self) -> usize {
        match self {
            Self::Exponential(terms) => terms.len(),
            _ => self.terms().len() + self.exponents().len(),
        }
    }

    pub(crate) fn is_linear(&self) -> bool {
        !matches!(self, Self::NonlinearPhase(_))
    }

    /// Whether it is a function of a sum of no terms.
    #[inline(always)]
    pub(crate) fn is_identity(&self) -> bool {
        matches!(self, Self::Exponential(terms) | Self::Cayley(terms) if terms.is_empty())
    }

    pub(crate) fn adjoint(&self) -> Self {
        match self {
            Self::Exponential(terms) => Self::Exponential(terms.iter().map(Term::adjoint).collect()),
            Self::Cayley(terms) => Self::Cayley(terms.iter().map(Term::adjoint).collect()),
            Self::Diagonal(diagonal) => {
                Self::Diagonal(Diagonal::new(diagonal.entries.iter().map(Complex64::conj).collect()))
            }
            Self::NonlinearPhase(exponent) => Self::NonlinearPhase(exponent.conj()),
            Self::Fixed { operator, inverse } => Self::Fixed { operator: inverse.clone(), inverse: operator.clone() },
            Self::Custom { dimension, map, inverse, fingerprint, fourier } => {
                let mut fingerprint = *fingerprint;
                fingerprint.word(1);
                let inverted = |own: &FourierAxes| FourierAxes { axes: own.axes.clone(), is_inverse: !own.is_inverse };
                let fourier = fourier.as_deref().map(inverted).map(Arc::new);
                Self::Custom { dimension: *dimension, map: inverse.clone(), inverse: map.clone(), fingerprint, fourier }
            }
        }
    }

    /// A number that identifies everything about the factor except its terms and its exponents.
    #[inline(always)]
    pub(crate) fn kind(&self) -> u64 {
        match self {
            Self::Exponential(_) => 0,
            Self::Cayley(_) => 1,
            Self::Diagonal(_) => 2,
            Self::NonlinearPhase(_) => 3,
            Self::Fixed { operator, .. } => operator.fingerprint(),
            Self::Custom { fingerprint, .. } => fingerprint.value(),
        }
    }

    #[inline(always)]
    pub(crate) fn add_to_fingerprint(&self, total: &mut Fingerprint) {
        total.word(self.kind());
        for Term { coefficient, operator } in self.terms() {
            total.pair(coefficient.re.to_bits(), coefficient.im.to_bits() ^ operator.fingerprint());
        }
        match self {
            Self::Diagonal(diagonal) => total.word(diagonal.fingerprint.value()),
            Self::NonlinearPhase(exponent) => total.word(exponent.im.to_bits()),
            _ => {}
        }
    }
}

/// A counted handle to a factor. When the last one is dropped, the memory goes to this thread's free list.
#[derive(Clone)]
pub(crate) struct SharedFactor(ManuallyDrop<Option<Arc<Factor>>>);

thread_local! {
    /// Each is the exponential of no terms, and has no other handle.
    static FREE_FACTORS: FreeList<Arc<Factor>> = const { FreeList::new() };
}

impl SharedFactor {
    pub(crate) fn new(factor: Factor) -> Self {
        let mut shared = Self::free();
        *shared.get_mut() = factor;
        shared
    }

    /// The same as [`new`](Self::new), but the terms go straight to their place.
    #[inline(always)]
    pub(crate) fn exponential(terms: Terms) -> Self {
        let mut shared = Self::free();
        let Factor::Exponential(empty) = shared.get_mut() else { unreachable!("a free factor is an exponential") };
        std::mem::forget(std::mem::replace(empty, terms));
        shared
    }

    fn free() -> Self {
        let new = || Arc::new(Factor::Exponential(Terms::default()));
        Self(ManuallyDrop::new(Some(FreeList::take(&FREE_FACTORS).unwrap_or_else(new))))
    }

    #[inline(always)]
    fn get_mut(&mut self) -> &mut Factor {
        self.0.as_mut().and_then(Arc::get_mut).expect("a free factor has no other handle")
    }

    /// Moves the handle out, which unlike a clone touches no count. What is left may only be dropped.
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        Self(ManuallyDrop::new(self.0.take()))
    }

    /// Whether both are handles to one factor, and not just to equal ones.
    #[inline]
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        std::ptr::eq::<Factor>(&**self, &**other)
    }
}

impl Deref for SharedFactor {
    type Target = Factor;

    #[inline]
    fn deref(&self) -> &Factor {
        self.0.as_deref().expect("the handle has not been taken")
    }
}

impl Drop for SharedFactor {
    /// This passes on the handle and not its own address, so that a value which holds one can stay in registers.
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(handle) = self.0.take() {
            recycle_if_last(handle);
        }
    }
}

#[inline(never)]
fn recycle_if_last(mut shared: Arc<Factor>) {
    if Arc::strong_count(&shared) > 1 {
        return;
    }
    match Arc::get_mut(&mut shared) {
        Some(Factor::Exponential(terms)) => *terms = Terms::default(),
        Some(other) => *other = Factor::Exponential(Terms::default()),
        None => return,
    }
    FreeList::keep(&FREE_FACTORS, shared);
}

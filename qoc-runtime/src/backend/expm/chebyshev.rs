//! The Chebyshev propagator, which applies exp(A) to states without forming the exponential's matrix.
//!
//! See Tal-Ezer and Kosloff, J. Chem. Phys. (1984).
//!
//! A gate is a phase times some equal substeps. Each substep is a series U = Σ bₖ Pₖ with real coefficients, in a shifted
//! and scaled generator B. Here P₀ = 1, P₁ = B / 2 and Pₖ₊₁ = B Pₖ + σ Pₖ₋₁. For a unitary gate σ = 1, and Pₖ is
//! (-i)ᵏ Tₖ(i B / 2) for the Chebyshev polynomial Tₖ. For any other gate, `faber` fits σ to the generator.
//!
//! The series is summed by the recurrence of Clenshaw, Math. Tables Aids Comput. (1955). For a costate λ, the
//! recurrence βₖ = bₖ λ + B† βₖ₊₁ + σ βₖ₊₂ gives U†λ. It also gives the derivative ⟨λ, dU ψ⟩ = Σₖ ⟨βₖ₊₁, dB Pₖψ⟩, with
//! the first term halved. So one outer product, sampled where B has entries, gives the derivative along every term of
//! the generator.

use std::borrow::Cow;
use std::ops::Range;

use num_complex::Complex64;

use super::bessel::{BesselSeries, MAX_RADIUS};
use super::faber::FaberSeries;
use super::quadrature::Quadrature;
use crate::backend::method::MethodRequest;
use crate::operator::NumericalRange;

/// A three-term recurrence needs this many panels.
pub(crate) const MIN_WINDOW: usize = 3;

/// The highest degree of a series that is not unitary. Longer ones would save few products, and take more memory.
const MAX_DEGREE: usize = 160;

/// Where memory is plentiful, the state before each substep is kept, up to so many.
const MAX_KEPT_STATES: usize = 8;

/// The panels in which the caller puts the state and, in a backward pass, the costate. The other panels are scratch.
pub(crate) const STATE: usize = 0;
pub(crate) const COSTATE: usize = 1;

#[derive(Clone, Copy)]
pub(crate) enum Direction {
    Forward,
    Adjoint,
}

/// What the series needs of a device: a matrix B, and numbered *panels* that each hold a few columns.
///
/// The result of an operation is never one of its operands.
pub(crate) trait Panels {
    /// Whether each pair of panels is sampled as soon as it is known. Otherwise a window of them is sampled at once.
    const SAMPLES_SINGLY: bool = false;

    /// Sets `result` to `B latest` or `B† latest`, plus two weighted panels.
    fn recur(&mut self, direction: Direction, result: usize, latest: usize, added: [(f64, usize); 2]);

    /// Sets `result` to a multiple of another panel.
    fn scale(&mut self, result: usize, weight: f64, panel: usize);

    /// Adds the outer products of `count` pairs of panels to the sampled product. The left and the right panels are
    /// numbered consecutively from the two `firsts`.
    fn add_sampled_product(&mut self, firsts: [usize; 2], count: usize);
}

/// How accurate the series is, and what it keeps in memory. The settings work for a generator of any size.
#[derive(Clone, Copy)]
pub(crate) struct SeriesSettings {
    accuracy: f64,
    /// How many terms of a recurrence are kept at a time. Those that do not fit are computed again.
    pub(crate) window: usize,
    /// How many states between substeps are kept. Only a gate that cannot be undone needs any.
    kept_states: usize,
}

impl SeriesSettings {
    /// Settings whose window is no wider than this, and the substeps that gates of the request's size then take.
    pub(crate) fn new(request: &MethodRequest<'_>, max_window: usize) -> (Self, Substeps) {
        let MethodRequest { gate, accuracy, .. } = *request;
        let mut settings = Self { accuracy, window: max_window.max(MIN_WINDOW), kept_states: 0 };
        let substeps = if gate.is_unitary {
            settings.unitary(0.0, request.magnitude.spread)
        } else {
            // Other gates of the same magnitude may be an eighth larger.
            settings.fitted(gate.numerical_range().scaled(1.125.into()))
        };
        if !gate.is_unitary {
            let plenty = if max_window >= substeps.degree() { MAX_KEPT_STATES.min(substeps.count) } else { 0 };
            settings.kept_states = plenty.max((substeps.count + 1).ilog2() as usize);
        }
        settings.window = settings.window.min(substeps.degree()).max(MIN_WINDOW);
        (settings, substeps)
    }

    /// The substeps for a skew-Hermitian generator A with ‖A - i centre‖ ≤ radius.
    #[inline]
    pub(crate) fn unitary(self, centre: f64, radius: f64) -> Substeps {
        let radius = radius + 2.0 * f64::EPSILON * centre.abs();
        let count = if radius > MAX_RADIUS { (radius / MAX_RADIUS).ceil() } else { 1.0 };
        let series = BesselSeries::covering(radius / count);
        Substeps {
            count: count as usize,
            centre: Complex64::new(0.0, centre),
            scale: 2.0 / (count * series.radius),
            sigma: 1.0,
            coefficients: Cow::Borrowed(series.coefficients(self.accuracy / count)),
            unitary_series: Some(series),
        }
    }

    /// The substeps for any generator whose numerical range is within this bound.
    pub(crate) fn fitted(self, range: NumericalRange) -> Substeps {
        // The work of computing terms again grows as the square of the degree.
        let max_degree = self.window.saturating_mul(4).clamp(MAX_DEGREE / 4, MAX_DEGREE);
        let FaberSeries { substeps, capacity, delta, coefficients } =
            FaberSeries::new(range, self.accuracy, max_degree);
        Substeps {
            count: substeps,
            centre: range.centre,
            scale: capacity.recip(),
            sigma: -delta,
            coefficients: Cow::Owned(coefficients),
            unitary_series: None,
        }
    }

    /// The panels that a pass needs.
    pub(crate) fn panels<P: Panels>(self, is_backward: bool) -> usize {
        if is_backward { self.first_kept_state::<P>() + self.kept_states } else { STATE + 1 + MIN_WINDOW }
    }

    fn polynomial_window<P: Panels>(self) -> usize {
        if P::SAMPLES_SINGLY { MIN_WINDOW } else { self.window }
    }

    fn first_kept_state<P: Panels>(self) -> usize {
        COSTATE + 2 + self.window + self.polynomial_window::<P>()
    }
}

/// A step that is cut into equal substeps, each short enough for one series in B = scale (A - centre).
pub(crate) struct Substeps {
    pub(crate) count: usize,
    pub(crate) centre: Complex64,
    pub(crate) scale: f64,
    sigma: f64,
    coefficients: Cow<'static, [f64]>,
    unitary_series: Option<&'static BesselSeries>,
}

impl Substeps {
    /// What the states must be multiplied by, to make up for the centre's imaginary part.
    pub(crate) fn phase(&self) -> Complex64 {
        Complex64::cis(self.centre.im)
    }

    pub(crate) fn degree(&self) -> usize {
        self.coefficients.len() - 1
    }

    #[inline]
    pub(crate) fn quadrature(&self) -> Option<&'static Quadrature> {
        Quadrature::of(self.unitary_series?)
    }

    /// About how many products with B a forward and a backward pass take together.
    pub(crate) fn products(&self, SeriesSettings { window, kept_states, .. }: SeriesSettings) -> f64 {
        let (count, degree) = (self.count as f64, self.degree() as f64);
        let left_out = self.degree().saturating_sub(window) as f64;
        if self.unitary_series.is_some() {
            return count * (5.0 * degree + left_out);
        }
        let repeated = if self.count <= kept_states + 1 { count - 1.0 } else { 0.5 * count * count.log2() };
        count * (4.0 * degree + 0.5 * left_out * degree / window as f64) + repeated * degree
    }

    /// Applies every substep to [`STATE`].
    pub(crate) fn advance(&self, panels: &mut impl Panels) {
        Clenshaw::new(self, panels, STATE + 1, [MIN_WINDOW; 2]).apply(Direction::Forward, STATE, self.count);
    }

    /// Pulls [`COSTATE`] back and samples the derivative. Gives the panel that the costate ends in.
    ///
    /// With `undo`, [`STATE`] must hold the state after the gate, and is left holding the state before it. Without
    /// `undo`, it must hold the state before the gate, and is overwritten.
    pub(crate) fn pull_back<P: Panels>(&self, panels: &mut P, settings: SeriesSettings, undo: bool) -> usize {
        let mut clenshaw =
            Clenshaw::new(self, panels, COSTATE + 2, [settings.window, settings.polynomial_window::<P>()]);
        if clenshaw.is_unitary {
            clenshaw.pull_back_by_undoing(self.count, undo);
        } else {
            let first = settings.first_kept_state::<P>();
            clenshaw.pull_back_from_kept_states(STATE, first..first + settings.kept_states, self.count);
        }
        clenshaw.costate
    }
}

/// A ring buffer of consecutive panels, which holds the latest terms of a recurrence.
#[derive(Clone, Copy)]
struct Ring {
    first: usize,
    size: usize,
}

impl Ring {
    #[inline]
    fn at(self, term: usize) -> usize {
        self.first + if term < self.size { term } else { (term as u32 % self.size as u32) as usize }
    }
}

struct Clenshaw<'a, P> {
    panels: &'a mut P,
    coefficients: &'a [f64],
    sigma: f64,
    is_unitary: bool,
    /// Term k of this ring is βₖ₊₁.
    betas: Ring,
    /// The terms of this ring are ψ/2, P₁ψ, P₂ψ and so on.
    polynomials: Ring,
    costate: usize,
    spare: usize,
}

impl<'a, P: Panels> Clenshaw<'a, P> {
    /// The two rings have these sizes, and follow one another from the panel `first` on.
    fn new(substeps: &'a Substeps, panels: &'a mut P, first: usize, [betas, polynomials]: [usize; 2]) -> Self {
        Self {
            panels,
            coefficients: &substeps.coefficients,
            sigma: substeps.sigma,
            is_unitary: substeps.unitary_series.is_some(),
            betas: Ring { first, size: betas },
            polynomials: Ring { first: first + betas, size: polynomials },
            costate: COSTATE,
            spare: COSTATE + 1,
        }
    }

    /// Applies `count` substeps, or their adjoints, to a panel.
    fn apply(&mut self, direction: Direction, panel: usize, count: usize) {
        // The shortest possible ring is used, so that it stays in cache.
        let ring = Ring { size: MIN_WINDOW, ..self.betas };
        for _ in 0..count {
            self.descend(direction, panel, ring, 0);
            self.finish(direction, panel, ring, [ring.at(2), panel]);
        }
    }

    /// Runs Clenshaw's recurrence on the panel `x`, from the highest term down to the ring's term `last`.
    fn descend(&mut self, direction: Direction, x: usize, ring: Ring, last: usize) {
        let top = self.coefficients.len() - 2;
        self.panels.scale(ring.at(top + 1), 0.0, x);
        self.panels.scale(ring.at(top), self.coefficients[top + 1], x);
        for k in (last..top).rev() {
            let added = [(self.sigma, ring.at(k + 2)), (self.coefficients[k + 1], x)];
            self.panels.recur(direction, ring.at(k), ring.at(k + 1), added);
        }
    }

    /// Writes the sum of the series to the panel `sum`. The recurrence must have been run down to the ring's term 0.
    fn finish(&mut self, direction: Direction, x: usize, ring: Ring, [scratch, sum]: [usize; 2]) {
        let added = [(2.0 * self.sigma, ring.at(1)), (2.0 * self.coefficients[0], x)];
        self.panels.recur(direction, scratch, ring.at(0), added);
        self.panels.scale(sum, 0.5, scratch);
    }

    /// Computes term k of the ring of polynomials from the terms before it.
    fn polynomial(&mut self, state: usize, k: usize) {
        let ring = self.polynomials;
        if k == 0 {
            return self.panels.scale(ring.at(0), 0.5, state);
        }
        // The ring holds ψ/2. P₁ needs no older term, and P₂ needs all of ψ.
        let older = ring.at(k.saturating_sub(2));
        let weight = self.sigma * [0.0, 2.0].get(k - 1).copied().unwrap_or(1.0);
        self.panels.recur(Direction::Forward, ring.at(k), ring.at(k - 1), [(weight, older), (0.0, older)]);
    }

    /// Pulls the costate back through one substep, and adds that substep's derivative to the sampled product.
    fn pull_back_substep(&mut self, state_before: usize) {
        let Self { betas, polynomials, costate, spare, .. } = *self;
        let degree = self.coefficients.len() - 1;
        self.descend(Direction::Adjoint, costate, betas, 0);
        self.finish(Direction::Adjoint, costate, betas, [polynomials.at(0), spare]);
        for start in (0..degree).step_by(betas.size) {
            let terms = start..degree.min(start + betas.size);
            if start > 0 && self.is_unitary {
                // Running the recurrence upwards is stable only if B is skew-Hermitian, and then -B† is B.
                for k in terms.clone() {
                    let added = [(1.0, betas.at(k - 2)), (-self.coefficients[k - 1], costate)];
                    self.panels.recur(Direction::Forward, betas.at(k), betas.at(k - 1), added);
                }
            } else if start > 0 {
                self.descend(Direction::Adjoint, costate, betas, start);
            }
            for k in terms.clone() {
                self.polynomial(state_before, k);
                if P::SAMPLES_SINGLY {
                    self.panels.add_sampled_product([betas.at(k), polynomials.at(k)], 1);
                }
            }
            if !P::SAMPLES_SINGLY {
                self.panels.add_sampled_product([betas.first, polynomials.first], terms.len());
            }
        }
        (self.costate, self.spare) = (spare, costate);
    }

    /// Pulls back through unitary substeps, and finds the state before each one by undoing it. `is_after` says whether
    /// [`STATE`] starts as the state after the gate.
    fn pull_back_by_undoing(&mut self, count: usize, is_after: bool) {
        if is_after {
            self.apply(Direction::Adjoint, STATE, 1);
        } else {
            self.apply(Direction::Forward, STATE, count - 1);
        }
        for substep in (0..count).rev() {
            self.pull_back_substep(STATE);
            self.apply(Direction::Adjoint, STATE, substep.min(1));
        }
    }

    /// Pulls back through substeps that cannot be undone. `state` holds the state before them all, and later states are
    /// computed again in the panels `free`, of which there must be at least one.
    fn pull_back_from_kept_states(&mut self, state: usize, free: Range<usize>, mut count: usize) {
        while count > 1 {
            // If there is no room for every state, bisection needs one panel for each halving.
            let most_later = 1usize.checked_shl(free.len() as u32).map_or(usize::MAX, |power| power / 2);
            let later = if count <= free.len() + 1 { count - 1 } else { most_later.min(count / 2) };
            self.panels.scale(free.start, 1.0, state);
            self.apply(Direction::Forward, free.start, count - later);
            self.pull_back_from_kept_states(free.start, free.start + 1..free.end, later);
            count -= later;
        }
        self.pull_back_substep(state);
    }
}

//! The interface that every way of applying a gate implements.
//!
//! To add a method, write a type that implements [`GateMethod`] in a file of its own, and add it to the list `METHODS`
//! of its device. Nothing else needs to know of it.

use std::any::Any;
use std::sync::Arc;

use num_complex::Complex64;

use super::algorithm::Algorithm;
use super::gate::Gate;
use crate::error::Result;
use crate::operator::{Factor, Term};

/// A kind of device, as the type that its methods work with.
pub(super) trait Platform: 'static {
    /// One gate on its way through the device, with the states and the workspace.
    type Application<'a>;
}

/// One way of applying a gate, with its settings for one list of operators and one size of generator.
pub(super) trait GateMethod<P: Platform>: Any + Send + Sync {
    /// Each choice of settings with which this method can apply the gate. There are none if it cannot.
    ///
    /// This runs while a gradient's memory is being predicted, so it must allocate nothing large.
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>>
    where
        Self: Sized;

    /// How long it is expected to take.
    fn time(&self) -> ExpectedTime;

    /// A norm of the generator below which these settings always work, and no other method is worth considering.
    ///
    /// The selector then keeps the choice for all such gates with these operators, and does not look at their sizes.
    fn best_below_norm(&self) -> f64 {
        0.0
    }

    /// Whether no later method in the device's list is to be asked about the gate.
    ///
    /// Those read the operators' summands, which for a generator in product form may have to be written out first.
    fn excludes_later_methods(&self) -> bool {
        false
    }

    /// Whether its backward pass still works after [`Op::CarryOneMatrix`](super::Op::CarryOneMatrix).
    fn can_carry_one_matrix(&self) -> bool {
        false
    }

    /// The memory that it needs. Predictions add this up, and the device allocates exactly this.
    fn workspace(&self) -> WorkspaceSize;

    /// Builds any tables that the method keeps. It is called once the method has been chosen.
    fn prepare(&mut self, _gate: &Gate) -> Result<()> {
        Ok(())
    }

    /// Multiplies the states by the gate.
    fn forward(&self, application: P::Application<'_>) -> Result<()>;

    /// Multiplies the costates by the gate's adjoint, and gives the cotangent of each of the gate's coefficients.
    ///
    /// With `undo`, the states start after the gate and are taken back too. Without it, they are already before the
    /// gate, and stay there.
    fn backward(&self, application: P::Application<'_>, undo: bool) -> Result<()>;
}

/// An entry of a device's list of methods. Each is [`candidates_of`] for one type.
pub(super) type Candidates<P> = fn(&mut MethodRequest<'_>) -> Result<Vec<Box<dyn GateMethod<P>>>>;

pub(super) fn candidates_of<P: Platform, M: GateMethod<P>>(
    request: &mut MethodRequest<'_>,
) -> Result<Vec<Box<dyn GateMethod<P>>>> {
    Ok(M::candidates(request)?.into_iter().map(|method| Box::new(method) as _).collect())
}

/// The nanoseconds for a forward and a backward pass together, so that both passes choose the same method.
#[derive(Clone, Copy)]
pub(super) struct ExpectedTime {
    /// The part that only one thread can do.
    pub(super) serial: f64,
    /// The part that is shared among the threads, as the time that one thread would take.
    pub(super) parallel: f64,
    pub(super) threads: usize,
    /// Whether the threads fork and join within each gate, which is quick only when called from inside their pool.
    pub(super) is_fork_join: bool,
}

impl ExpectedTime {
    pub(super) fn serial(nanoseconds: f64) -> Self {
        Self { serial: nanoseconds, parallel: 0.0, threads: 1, is_fork_join: false }
    }

    pub(super) fn elapsed(self) -> f64 {
        self.serial + self.parallel / self.threads as f64
    }
}

/// The memory that a method needs, beside the states.
#[derive(Clone, Copy, Default)]
pub(super) struct WorkspaceSize {
    /// Its part of the device's workspace. All methods use the same one, so that is as large as the largest of these.
    pub(super) scratch_bytes: usize,
    /// What a library allocates for itself during a gate, and frees again.
    pub(super) transient_bytes: usize,
    /// The tables that it keeps for as long as the operators live. Its other settings for those operators share them.
    pub(super) table_bytes: usize,
}

impl WorkspaceSize {
    /// Scratch memory for so many complex numbers, and nothing else.
    pub(super) fn of_numbers(count: usize) -> Self {
        Self { scratch_bytes: count.saturating_mul(size_of::<Complex64>()), ..Self::default() }
    }

    pub(super) fn total(self) -> usize {
        self.scratch_bytes.saturating_add(self.transient_bytes).saturating_add(self.table_bytes)
    }
}

/// A gate for which a method is wanted, and what is known of the sweep.
///
/// The choice is kept for all gates with the same operators and the same [`Magnitude`]. So a method must not depend on
/// the gate's coefficients in any other way.
pub(crate) struct MethodRequest<'a> {
    pub(super) gate: &'a Gate,
    pub(super) magnitude: Magnitude,
    /// The most columns that the gate acts on at a time.
    pub(super) columns: usize,
    pub(super) needs_gradient: bool,
    /// Whether only a method that [can carry one matrix](GateMethod::can_carry_one_matrix) will be taken.
    pub(super) carries_one_matrix: bool,
    pub(super) threads: usize,
    pub(super) algorithm: Algorithm,
    /// The error that each exponential may have, relative to the state. It is at least `f64::EPSILON`.
    pub(super) accuracy: f64,
    /// Whatever methods have already worked out about this list of operators.
    pub(super) analyses: &'a mut Vec<Arc<dyn Any + Send + Sync>>,
}

impl MethodRequest<'_> {
    pub(super) fn is_exponential(&self) -> bool {
        matches!(*self.gate.factor, Factor::Exponential(_))
    }

    /// Whether the gate is the exponential of a diagonal matrix, and the user has asked for no particular algorithm.
    pub(super) fn is_diagonal(&self) -> bool {
        let is_diagonal = |term: &Term| term.operator.properties().is_diagonal;
        self.algorithm == Algorithm::Auto
            && matches!(&*self.gate.factor, Factor::Exponential(terms) if terms.iter().all(is_diagonal))
    }

    /// Whether the gate is an exponential that may be computed with this algorithm. A diagonal one needs none.
    pub(super) fn allows(&self, algorithm: Algorithm) -> bool {
        self.is_exponential()
            && !self.is_diagonal()
            && (self.algorithm == algorithm || self.algorithm == Algorithm::Auto)
    }

    /// Works something out about the list of operators, or finds the value of this type that was worked out before.
    pub(super) fn analysis<T: Any + Send + Sync>(&mut self, analyse: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        if let Some(known) = self.analyses.iter().find_map(|known| Arc::clone(known).downcast().ok()) {
            return Ok(known);
        }
        let analysis = Arc::new(analyse()?);
        self.analyses.push(analysis.clone());
        Ok(analysis)
    }
}

/// The size of a generator, rounded up to three binary digits so that one choice of method holds for many steps.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Magnitude {
    /// A bound on the half width of its spectrum.
    pub(super) spread: f64,
    /// A guess at that half width.
    pub(super) typical: f64,
}

impl Magnitude {
    #[inline]
    pub(super) fn of(gate: &Gate) -> Self {
        const DROPPED_BITS: u32 = 49;
        let round_up = |size: f64| f64::from_bits(((size.max(1e-9).to_bits() >> DROPPED_BITS) + 1) << DROPPED_BITS);
        let (mut sum, mut squares) = (0.0, 0.0);
        for Term { coefficient, operator } in gate.factor.terms() {
            let properties = operator.properties();
            let size = (coefficient * properties.spread).norm_sqr().sqrt() + (coefficient * properties.centre).re.abs();
            sum += size;
            squares += size * size;
        }
        // The widths of terms that commute add up, and those of unrelated terms add in squares. This is the mean.
        let typical = (sum * f64::sqrt(squares)).sqrt();
        Self { spread: round_up(sum), typical: round_up(typical) }
    }
}

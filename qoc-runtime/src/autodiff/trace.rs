//! A record of the values whose derivatives a function leaves out on purpose.
//!
//! The result of `constant(..)` has no derivative, and neither has that of `round`, `floor` or a cast to an
//! integer. Finite differences would still see them change. So while a derivative is being checked, generated code
//! adds each such value to a trace, and the check compares only runs whose traces are the same.
//!
//! The trace belongs to the thread and not to the tape, since conditions and closures run without the tape.

use std::cell::Cell;

use ndarray::{ArrayBase, ArrayRef, Data, Dimension};
use num_complex::Complex64;

use super::parameters::Parameters;
use crate::algebra::{Operator, Sum, Unitary};
use crate::error::{Result, error};
use crate::fingerprint::Fingerprint;
use crate::unwind::{catch_quietly, throw};

/// The longest array that is traced. Tracing a longer one in every step could take far longer than the step does.
const MAX_TRACED_LEN: usize = 4096;

/// What one run of a function left out of its derivative.
#[derive(Clone, Copy)]
pub struct Trace {
    /// The fingerprint of the values. There is none if one of them was too long, or of a type that cannot be traced.
    pub(crate) values: Option<Fingerprint>,
    /// The iterations of its `while` and `loop` loops.
    pub(crate) iterations: usize,
    max_iterations: usize,
}

thread_local! {
    static CURRENT: Cell<Option<Trace>> = const { Cell::new(None) };
}

impl Trace {
    /// Runs generated code and records its trace. It fails if the code panics, or if its loops run more than
    /// `max_iterations` times in all. A panic's message is not printed.
    pub(crate) fn of<T>(max_iterations: usize, code: impl FnOnce() -> T) -> Result<(T, Self)> {
        let outer = CURRENT.replace(Some(Self { values: Some(Fingerprint::default()), iterations: 0, max_iterations }));
        let outcome = catch_quietly(code);
        let trace = CURRENT.replace(outer).expect("the trace was started above");
        outcome.map(|result| (result, trace))
    }

    fn add(&mut self, word: u64) {
        self.values.iter_mut().for_each(|values| values.word(word));
    }

    fn add_all<'a, T: Traced + 'a>(&mut self, items: impl ExactSizeIterator<Item = &'a T>) {
        if items.len() > MAX_TRACED_LEN {
            self.values = None;
        } else {
            items.for_each(|item| item.add_to_trace(self));
        }
    }

    pub fn add_parameters<P: Parameters>(&mut self, parameters: &P) {
        if P::flat_len(parameters) > MAX_TRACED_LEN {
            self.values = None;
        } else {
            self.add_all(parameters.to_flat().iter());
        }
    }

    #[inline]
    fn update(change: impl FnOnce(&mut Self)) {
        if let Some(mut trace) = CURRENT.get() {
            change(&mut trace);
            CURRENT.set(Some(trace));
        }
    }
}

/// Counts one iteration of a loop that might never end once a check has perturbed the parameters.
#[inline]
pub fn count_iteration() {
    Trace::update(|trace| {
        trace.iterations += 1;
        if trace.iterations > trace.max_iterations {
            throw(error!(TooLarge, "a loop does not end"));
        }
    });
}

/// Traces and returns a value that changes only in jumps, such as the result of `round`.
#[inline]
pub fn rounded<T: Traced>(value: T) -> T {
    Trace::update(|trace| value.add_to_trace(trace));
    value
}

/// Traces and returns a value that `constant(..)` reads. The closure calls whichever `trace_constant` suits its type.
#[inline]
pub fn traced<T: ?Sized>(value: &T, add: impl FnOnce(&Constant<'_, T>, &mut Trace)) -> &T {
    Trace::update(|trace| add(&Constant(value), trace));
    value
}

/// A value that `constant(..)` reads. Rust's method lookup finds [`TracesConstant`] if the type can be traced, and
/// otherwise falls back on [`HidesConstant`].
pub struct Constant<'a, T: ?Sized>(&'a T);

pub trait TracesConstant {
    fn trace_constant(&self, trace: &mut Trace);
}

impl<T: Traced + ?Sized> TracesConstant for Constant<'_, T> {
    fn trace_constant(&self, trace: &mut Trace) {
        self.0.add_to_trace(trace);
    }
}

pub trait HidesConstant {
    fn trace_constant(&self, trace: &mut Trace) {
        trace.values = None;
    }
}

impl<T: ?Sized> HidesConstant for &Constant<'_, T> {}

/// A type whose values a trace can tell apart.
pub trait Traced {
    fn add_to_trace(&self, trace: &mut Trace);
}

macro_rules! traced {
    ($([$($generics:tt)*] $type:ty: |$value:pat_param, $trace:ident| $add:expr;)*) => {$(
        impl<$($generics)*> Traced for $type {
            fn add_to_trace(&self, $trace: &mut Trace) {
                let $value = self;
                $add
            }
        }
    )*};
    ($($integer:ty),*) => {
        traced! { $([] $integer: |&n, trace| trace.add(n as u64);)* }
    };
}

traced!(bool, u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);

traced! {
    // Adding zero makes -0 and +0 the same, which are the two roundings of a number near zero.
    [] f64: |x, trace| trace.add((x + 0.0).to_bits());
    [] f32: |&x, trace| f64::from(x).add_to_trace(trace);
    [] Complex64: |z, trace| (z.re, z.im).add_to_trace(trace);
    [] Operator: |operator, trace| trace.add(operator.0.fingerprint());
    [] Sum: |sum, trace| for term in sum.terms.iter() {
        (term.coefficient, term.operator.fingerprint()).add_to_trace(trace);
    };
    [] Unitary: |unitary, trace| for placed in &unitary.factors {
        trace.values.iter_mut().for_each(|values| placed.factor.add_to_fingerprint(values));
    };
    [T: Traced + ?Sized] &T: |value, trace| T::add_to_trace(value, trace);
    [T: Traced + ?Sized] &mut T: |value, trace| T::add_to_trace(value, trace);
    [T: Traced] Option<T>: |value, trace| trace.add_all(value.iter());
    [T: Traced] [T]: |items, trace| trace.add_all(items.iter());
    [T: Traced] Vec<T>: |items, trace| trace.add_all(items.iter());
    [T: Traced, const N: usize] [T; N]: |items, trace| trace.add_all(items.iter());
    [T: Traced, D: Dimension] ArrayRef<T, D>: |items, trace| trace.add_all(items.iter());
    [S: Data<Elem: Traced>, D: Dimension] ArrayBase<S, D>: |items, trace| trace.add_all(items.iter());
    [A: Traced, B: Traced] (A, B): |(a, b), trace| {
        a.add_to_trace(trace);
        b.add_to_trace(trace);
    };
    [A: Traced, B: Traced, C: Traced] (A, B, C): |(a, b, c), trace| ((a, b), c).add_to_trace(trace);
    [A: Traced, B: Traced, C: Traced, D: Traced] (A, B, C, D): |(a, b, c, d), trace| ((a, b, c), d).add_to_trace(trace);
}

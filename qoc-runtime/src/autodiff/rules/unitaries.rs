//! Building unitaries and applying them.

use num_complex::Complex64;

use super::arithmetic::{mul_adjoint, save_product};
use super::operand::Operand;
use crate::algebra::{self, Entries, Sum, Unitary};
use crate::allocation::push_in_place;
use crate::autodiff::cotangent::{Cotangent, lost_track};
use crate::autodiff::guards::Evolved;
use crate::autodiff::tape::{Application, Tape};
use crate::free_list::Recycled;
use crate::operator::inner_product;

#[inline(always)]
pub fn apply(state: Evolved, unitary: &Unitary, tape: &mut Tape) {
    for placed in &unitary.factors {
        let application = Application { state: state.position, factor: placed.factor.clone(), output: None };
        push_in_place(&mut tape.applications, application);
    }
    if !tape.is_discarding() {
        if unitary.factors.len() > 1 {
            for placed in &unitary.factors {
                tape.push_sizes([placed.offset, placed.factor.coefficient_count()]);
            }
        }
        tape.push_sizes([unitary.factors.len(), unitary.coefficient_count()]);
    }
}

/// The reverse-mode rule for `apply`; it does not apply U†. By now the device has pulled the costates back through the
/// factors, and their coefficients' cotangents are on the tape.
#[inline(always)]
pub fn apply_adjoint(_: Cotangent, tape: &mut Tape) -> [Cotangent; 1] {
    let [factors, coefficients] = tape.pop_sizes();
    if factors == 1 {
        let output = tape.applications.pop().unwrap_or_else(|| lost_track()).output;
        let numbers = output.map_or(&[][..], |output| &tape.outputs[output..][..coefficients]);
        return [Cotangent::from_numbers(numbers.iter().copied())];
    }
    let mut unitary = Cotangent::from_numbers(std::iter::repeat_n(Complex64::ZERO, coefficients));
    for _ in 0..factors {
        let [offset, count] = tape.pop_sizes();
        if let Some(output) = tape.applications.pop().unwrap_or_else(|| lost_track()).output {
            unitary.numbers()[offset..][..count].copy_from_slice(&tape.outputs[output..][..count]);
        }
    }
    [unitary]
}

#[diagnostic::on_unimplemented(message = "`adjoint` is differentiated only for a `Sum` or a `Unitary`, not `{Self}`")]
pub trait Adjoint {
    type Output;

    fn adjoint(&self) -> Self::Output;
}

macro_rules! adjoints {
    ($($type:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Adjoint for $type {
            type Output = Self;

            fn adjoint(&self) -> Self {
                <$type>::adjoint(self)
            }
        }
    )*};
}

adjoints!(algebra::Operator, Sum, Unitary);

#[diagnostic::do_not_recommend]
impl<T: Adjoint> Adjoint for &T {
    type Output = T::Output;

    fn adjoint(&self) -> T::Output {
        T::adjoint(self)
    }
}

#[inline]
pub fn adjoint<T: Adjoint<Output = R>, R>(operand: &T, _: &mut Tape) -> R {
    T::adjoint(operand)
}

/// The companions of functions whose result has the same coefficients as their argument.
macro_rules! matrix_functions {
    ($($name:ident -> $result:ty),*) => {$(
        impl algebra::$name {
            #[inline(always)]
            pub fn forward(generator: impl Operand + Into<Sum>, _: impl Sized, tape: &mut Tape) -> $result {
                tape.call_identity();
                algebra::$name(generator)
            }
        }
    )*};
}

matrix_functions!(expm -> Unitary, cayley -> Unitary, left_product -> Sum, right_product -> Sum);

/// The companions of functions whose result has the same coefficients as the product of their arguments.
macro_rules! bilinear_functions {
    ($($name:ident),*) => {$(
        impl algebra::$name {
            pub fn forward(
                a: impl Operand + Into<Sum>,
                b: impl Operand + Into<Sum>,
                _: impl Sized,
                _: impl Sized,
                tape: &mut Tape,
            ) -> Sum {
                let mut tape = tape.enter(|result, arguments, tape| {
                    tape.last_block();
                    [arguments[0], arguments[1]] = mul_adjoint(result, tape);
                });
                save_product(a.operand(), b.operand(), &mut tape);
                algebra::$name(a, b)
            }
        }
    )*};
}

bilinear_functions!(commutator, bilinear_dissipator);

impl algebra::expm_diagonal {
    pub fn forward(
        factor: impl Into<Complex64>,
        entries: impl Entries,
        _: impl Sized,
        _: impl Sized,
        tape: &mut Tape,
    ) -> Unitary {
        let mut tape = tape.enter(|mut result, arguments, tape| {
            tape.last_block();
            let ([len], [factor]) = (tape.pop_sizes(), tape.pop_numbers());
            let mut cotangents = Recycled::<Vec<_>>::default();
            cotangents.extend_from_slice(result.numbers());
            let of_factor = tape.pop_slice(len, |entries| inner_product(&entries[..cotangents.len()], &cotangents));
            if !cotangents.is_empty() {
                cotangents.iter_mut().for_each(|cotangent| *cotangent *= factor.conj());
                [arguments[0], arguments[1]] = [Cotangent::Number(of_factor), Cotangent::Numbers(cotangents)];
            }
        });
        let (factor, entries) = (factor.into(), entries.listed());
        tape.push_numbers(entries.iter().copied());
        tape.push_numbers([factor]);
        tape.push_sizes([entries.len()]);
        Unitary::from_diagonal(factor, entries)
    }
}

impl algebra::nonlinear_phase {
    #[inline]
    pub fn forward(angle: f64, _: impl Sized, tape: &mut Tape) -> Unitary {
        // The factor's one coefficient is −i times the angle.
        drop(tape.enter(|result, arguments, tape| {
            tape.last_block();
            arguments[0] = result.into_number().map_or(Cotangent::Zero, |z| Cotangent::Number(z * Complex64::I));
        }));
        algebra::nonlinear_phase(angle)
    }
}

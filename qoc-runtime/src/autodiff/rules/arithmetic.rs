//! The arithmetic operators, on scalars, sums and unitaries alike. Those on arrays are passed on to `elementwise`.
//!
//! Each operand is a list of numbers: a scalar's value, or the coefficients of a sum or a unitary. Adding sums or
//! multiplying unitaries concatenates the two lists. Any other product has one number for each pair of the operands'
//! numbers.

use std::marker::PhantomData;
use std::ops;

use num_complex::Complex64;

use super::elementwise;
use super::operand::{Operand, OperandView};
use crate::algebra::Sum;
use crate::autodiff::cotangent::Cotangent;
use crate::autodiff::tape::Tape;

/// Saved in place of a length. For an addition it says that the operands are scalars, and for a product that they are
/// unitaries.
const OTHER_KIND: usize = usize::MAX;

/// Saved in place of both lengths, for a product of which only the constant factor was saved.
const SCALING: usize = usize::MAX - 1;

/// Saved in place of a length, if either operand is an array.
const ARRAYS: usize = usize::MAX - 2;

#[inline(always)]
fn has_array(left: OperandView<'_>, right: OperandView<'_>) -> bool {
    matches!((left, right), (OperandView::Array(_), _) | (_, OperandView::Array(_)))
}

#[inline(always)]
fn save_sum(left: OperandView<'_>, right: OperandView<'_>, tape: &mut Tape) {
    if has_array(left, right) {
        elementwise::save_shapes([left, right], tape);
        return tape.push_sizes([ARRAYS]);
    }
    tape.push_sizes([if let OperandView::Scalar(_) = left { OTHER_KIND } else { left.len() }]);
}

#[inline(always)]
pub(super) fn save_product(left: OperandView<'_>, right: OperandView<'_>, tape: &mut Tape) {
    if tape.is_discarding() {
        return;
    }
    if has_array(left, right) {
        elementwise::save_entries([left, right], tape);
        return tape.push_sizes([ARRAYS, ARRAYS]);
    }
    if let OperandView::Unitary(_) = left {
        return tape.push_sizes([left.len(), OTHER_KIND]);
    }
    if let (Some(left), Some(right)) = (left.only_number(), right.only_number()) {
        tape.push_numbers([left, right]);
    } else {
        left.push_onto(tape);
        right.push_onto(tape);
    }
    tape.push_sizes([left.len(), right.len()]);
}

macro_rules! binary_rules {
    ($($trait:ident::$name:ident, $assign_trait:ident::$assign:ident => $save:ident;)*) => {$(
        #[inline(always)]
        pub fn $name<A: Operand + ops::$trait<B>, B: Operand>(left: A, right: B, tape: &mut Tape) -> A::Output {
            $save(left.operand(), right.operand(), tape);
            left.$name(right)
        }

        #[inline(always)]
        pub fn $assign<A: Operand + ops::$assign_trait<B>, B: Operand>(left: &mut A, right: B, tape: &mut Tape) {
            $save(A::operand(left), right.operand(), tape);
            left.$assign(right);
        }
    )*};
}

binary_rules! {
    Add::add, AddAssign::add_assign => save_sum;
    Sub::sub, SubAssign::sub_assign => save_sum;
    Mul::mul, MulAssign::mul_assign => save_product;
    Div::div, DivAssign::div_assign => save_product;
}

/// A product whose left factor is constant. That factor needs no cotangent, so if it is one number, the right factor's
/// numbers need not be saved.
#[inline(always)]
pub fn constant_mul<A: Operand + ops::Mul<B>, B: Operand>(left: A, right: B, tape: &mut Tape) -> A::Output {
    save_scaling(left.operand().only_number(), left.operand(), right.operand(), tape);
    left * right
}

/// The same for a product whose right factor is constant.
#[inline(always)]
pub fn mul_constant<A: Operand + ops::Mul<B>, B: Operand>(left: A, right: B, tape: &mut Tape) -> A::Output {
    save_scaling(right.operand().only_number(), left.operand(), right.operand(), tape);
    left * right
}

/// The same for a quotient whose divisor is constant. A divisor is a scalar or an array.
#[inline(always)]
pub fn div_constant<A: Operand + ops::Div<B>, B: Operand>(left: A, right: B, tape: &mut Tape) -> A::Output {
    if !tape.is_discarding() {
        let factor = right.operand().only_number().map(|divisor| elementwise::conjugate_reciprocal(divisor).conj());
        save_scaling(factor, left.operand(), right.operand(), tape);
    }
    left / right
}

/// Saves the one number by which an operand is scaled, or both operands if there is no such number.
#[inline(always)]
fn save_scaling(factor: Option<Complex64>, left: OperandView<'_>, right: OperandView<'_>, tape: &mut Tape) {
    let Some(factor) = factor else { return save_product(left, right, tape) };
    tape.push_numbers([factor]);
    tape.push_sizes([SCALING]);
}

#[inline(always)]
pub fn constant_mul_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 1] {
    [scaling_adjoint(result, 1, tape)]
}

#[inline(always)]
pub fn mul_constant_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 1] {
    [scaling_adjoint(result, 0, tape)]
}

#[inline(always)]
pub fn div_constant_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 1] {
    if tape.pop_sizes() == [SCALING] {
        let [factor] = tape.pop_numbers();
        return [result.scaled(factor.conj())];
    }
    let [left_len] = tape.pop_sizes();
    let [left, _] = div_adjoint_of_lists(result, left_len, tape);
    [left]
}

/// The cotangent of the factor in this position, for a product whose other factor is constant.
#[inline(always)]
fn scaling_adjoint(result: Cotangent, position: usize, tape: &mut Tape) -> Cotangent {
    let [right_len] = tape.pop_sizes();
    if right_len != SCALING {
        let [left_len] = tape.pop_sizes();
        let [left, right] = mul_adjoint_of_lists(result, [left_len, right_len], tape);
        return if position == 0 { left } else { right };
    }
    let [factor] = tape.pop_numbers();
    result.scaled(factor.conj())
}

#[inline(always)]
pub fn add_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 2] {
    match (tape.pop_sizes(), result) {
        ([OTHER_KIND], Cotangent::Number(z)) => [Cotangent::Number(z), Cotangent::Number(z)],
        // Most sums are built a term at a time.
        ([left_len], Cotangent::Numbers(numbers)) if numbers.len().checked_sub(1) == Some(left_len) => {
            Cotangent::split_last(numbers)
        }
        ([left_len], result) => add_adjoint_of_lists(result, left_len, tape),
    }
}

#[inline(never)]
fn add_adjoint_of_lists(mut result: Cotangent, left_len: usize, tape: &mut Tape) -> [Cotangent; 2] {
    let right = match left_len {
        OTHER_KIND => result.clone(),
        ARRAYS => return elementwise::sum_adjoint(result, tape),
        _ => result.split_off(left_len),
    };
    [result, right]
}

#[inline(always)]
pub fn sub_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 2] {
    let [left, right] = add_adjoint(result, tape);
    let [right] = neg_adjoint(right, tape);
    [left, right]
}

#[inline(always)]
pub fn mul_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 2] {
    match (tape.pop_sizes(), result) {
        ([1, 1], Cotangent::Number(product)) => {
            let [left, right] = tape.pop_numbers();
            [Cotangent::Number(product * right.conj()), Cotangent::Number(product * left.conj())]
        }
        (lens, result) => mul_adjoint_of_lists(result, lens, tape),
    }
}

#[inline(never)]
fn mul_adjoint_of_lists(mut result: Cotangent, [left_len, right_len]: [usize; 2], tape: &mut Tape) -> [Cotangent; 2] {
    if right_len == ARRAYS {
        return elementwise::product_adjoint(result, tape);
    }
    if right_len == OTHER_KIND {
        let right = result.split_off(left_len);
        return [result, right];
    }
    /// For a list that was multiplied by one number. It leaves the list's cotangents, and gives the number's.
    fn unscale(cotangents: &mut [Complex64], values: &[Complex64], factor: Complex64) -> Cotangent {
        let of_factor = sum_times_conjugates(cotangents.iter(), values);
        cotangents.iter_mut().for_each(|cotangent| *cotangent *= factor.conj());
        Cotangent::Number(of_factor)
    }
    tape.pop_slice(left_len + right_len, |saved| match (result.numbers(), saved.split_at(left_len)) {
        ([], _) => Default::default(),
        (pairs, (&[left], right)) => [unscale(pairs, right, left), result],
        (pairs, (left, &[right])) => {
            let right = unscale(pairs, left, right);
            [result, right]
        }
        (pairs, (left, right)) => [
            Cotangent::from_numbers(pairs.chunks(right_len).map(|row| sum_times_conjugates(row.iter(), right))),
            Cotangent::from_numbers(
                (0..right_len).map(|j| sum_times_conjugates(pairs[j..].iter().step_by(right_len), left)),
            ),
        ],
    })
}

/// Σ cotangent × value*, over the two lists.
fn sum_times_conjugates<'a>(cotangents: impl Iterator<Item = &'a Complex64>, values: &[Complex64]) -> Complex64 {
    cotangents.zip(values).map(|(cotangent, value)| cotangent * value.conj()).sum()
}

#[inline(always)]
pub fn div_adjoint(result: Cotangent, tape: &mut Tape) -> [Cotangent; 2] {
    match (tape.pop_sizes(), result) {
        ([1, 1], Cotangent::Number(z)) => {
            let [left, right] = tape.pop_numbers();
            elementwise::of_quotient(z, left, right).map(Cotangent::Number)
        }
        ([left_len, _], result) => div_adjoint_of_lists(result, left_len, tape),
    }
}

#[inline(never)]
fn div_adjoint_of_lists(mut result: Cotangent, left_len: usize, tape: &mut Tape) -> [Cotangent; 2] {
    if left_len == ARRAYS {
        return elementwise::quotient_adjoint(result, tape);
    }
    let [divisor] = tape.pop_numbers();
    tape.pop_slice(left_len, |left| {
        if result.numbers().is_empty() {
            return Default::default();
        }
        let reciprocal = elementwise::conjugate_reciprocal(divisor);
        result.numbers().iter_mut().for_each(|z| *z *= reciprocal);
        let right = Cotangent::Number(-sum_times_conjugates(result.numbers().iter(), left) * reciprocal);
        [result, right]
    })
}

#[inline]
pub fn neg<A: Operand + ops::Neg>(operand: A, _: &mut Tape) -> A::Output {
    -operand
}

#[inline(always)]
pub fn neg_adjoint(result: Cotangent, _: &mut Tape) -> [Cotangent; 1] {
    match result {
        Cotangent::Number(z) => [Cotangent::Number(-z)],
        other => [other.scaled(-Complex64::ONE)],
    }
}

/// The adjoint of `conj`, and of the `adjoint` of a sum or a unitary.
#[inline]
pub fn conj_adjoint(mut result: Cotangent, _: &mut Tape) -> [Cotangent; 1] {
    result.numbers().iter_mut().for_each(|z| *z = z.conj());
    [result]
}

/// `from` and `into` between operands keep every number as it is.
#[inline]
pub fn convert<B: Operand, A: Operand + Into<B>>(value: A) -> B {
    value.into()
}

/// Stands for the types on the two sides of an assignment such as `+=`, before either side is evaluated.
pub struct SideTypes<A, B>(PhantomData<fn(A, B)>);

impl<A: Operand, B: Operand> SideTypes<A, B> {
    #[inline]
    #[expect(clippy::new_without_default, reason = "only generated code makes one")]
    pub fn new() -> Self {
        Self(PhantomData)
    }

    #[inline]
    pub fn are_primitive(&self) -> bool {
        A::IS_PRIMITIVE && B::IS_PRIMITIVE
    }

    /// Gives the left side back, and tells the compiler both types.
    #[inline]
    pub fn of<'a>(&self, left: &'a mut A, _right: &B) -> &'a mut A {
        left
    }
}

/// An item of `.sum()`.
#[diagnostic::on_unimplemented(
    message = "a sum of `{Self}` cannot be differentiated",
    note = "`map` each item to an `f64`, a `Complex64` or a `Sum` first"
)]
pub trait Summand: Operand + Sized {
    type Total: Operand + ops::AddAssign<Self>;
}

/// An item of `.product()`.
#[diagnostic::on_unimplemented(
    message = "a product of `{Self}` cannot be differentiated",
    note = "`map` each item to an `f64` or a `Complex64` first, or use `fold`"
)]
pub trait Multiplicand: Operand + Sized {
    type Total: Operand + ops::MulAssign<Self>;
}

macro_rules! totals {
    ($trait:ident: $($total:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl $trait for $total {
            type Total = $total;
        }

        #[diagnostic::do_not_recommend]
        impl $trait for &$total {
            type Total = $total;
        }
    )*};
}

totals!(Summand: f64, Complex64, Sum);
totals!(Multiplicand: f64, Complex64);

/// The sum of no items. For `f64`s the standard library gives -0, and ndarray gives +0.
#[inline]
pub fn empty_sum<T: Default + std::iter::Sum>(is_of_array: bool) -> T {
    if is_of_array { T::default() } else { std::iter::empty::<T>().sum() }
}

#[inline]
pub fn one<T: From<f64>>() -> T {
    T::from(1.0)
}

/// The same as [`add_assign`], but it lets the compiler infer the total's type from the item's.
#[inline]
pub fn add_item<T: Summand>(total: &mut T::Total, item: T, tape: &mut Tape) {
    add_assign(total, item, tape);
}

#[inline]
pub fn mul_item<T: Multiplicand>(total: &mut T::Total, item: T, tape: &mut Tape) {
    mul_assign(total, item, tape);
}

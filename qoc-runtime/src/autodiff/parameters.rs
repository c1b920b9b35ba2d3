//! The types that a gradient can be taken with respect to.

use std::ops::Range;

use ndarray::{Array, Dimension};
use num_complex::Complex64;

use super::cotangent::{Cotangent, Key, lost_track};
use crate::error::{Result, ensure};

/// A value that a step can be differentiated by. Its gradient has the same type and shape.
///
/// These are `f64` and `Complex64`; arrays, `Vec`s, tuples, `Option`s and ndarray arrays of parameters; and
/// structs that derive it, which is the only way to implement it. The gradient for a complex z is
/// ∂J/∂Re z + i ∂J/∂Im z.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a parameter",
    note = "parameters are `f64`, `Complex64`, and arrays, slices, `Vec`s, ndarray arrays and \
            `#[derive(Parameters)]` structs of those"
)]
pub trait Parameters: Clone {
    /// Every real number in turn, with arrays in row-major order. A complex number is two.
    fn to_flat(&self) -> Vec<f64> {
        flatten(&mut self.clone())
    }

    /// A value of this shape, with the numbers that [`to_flat`](Self::to_flat) would give.
    fn with_flat(&self, flat: &[f64]) -> Result<Self> {
        let mut filled = self.clone();
        let mut needed = 0;
        for_each_real(&mut filled, |x| {
            *x = flat.get(needed).copied().unwrap_or_default();
            needed += 1;
        });
        ensure!(flat.len() == needed, Shape, "there are {} numbers, but the parameters have {needed}", flat.len());
        Ok(filled)
    }

    /// Visits each number in a fixed order, with the path that leads to it.
    #[doc(hidden)]
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>);

    #[doc(hidden)]
    fn accumulate(&mut self, cotangent: Cotangent);

    /// The length of [`to_flat`](Self::to_flat), if it is the same for every value of the type.
    #[doc(hidden)]
    const FLAT_LEN: Option<usize>;

    /// The length of [`to_flat`](Self::to_flat).
    ///
    /// This and the next two take no `self`, so that they cannot hide a user's methods.
    #[doc(hidden)]
    fn flat_len(this: &Self) -> usize;

    /// Sets the numbers that are in the update's range, each from the same number of `source`.
    #[doc(hidden)]
    fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>);

    /// Lists a cotangent's numbers, each with its flat index. This value's own numbers start at the index `first`.
    #[doc(hidden)]
    fn list_flat(this: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>);
}

/// A change to a range of the flat numbers. It skips over the others without visiting them, where their types allow.
pub struct FlatUpdate<'a> {
    range: Range<usize>,
    /// The flat index of the number that comes next.
    next: usize,
    value: &'a mut dyn FnMut(usize, f64) -> f64,
}

impl FlatUpdate<'_> {
    fn number(&mut self, number: &mut f64, source: f64) {
        if self.range.contains(&self.next) {
            *number = (self.value)(self.next, source);
        }
        self.next += 1;
    }

    /// Calls `update` with the position of each item that may have a number in the range.
    fn items<T: Parameters>(&mut self, count: usize, mut update: impl FnMut(usize, &mut Self)) {
        let first = self.next;
        let len = T::FLAT_LEN.unwrap_or(0);
        let skipped = self.range.start.saturating_sub(first).checked_div(len).unwrap_or(0).min(count);
        self.next += skipped * len;
        for position in skipped..count {
            if self.next >= self.range.end {
                break;
            }
            update(position, self);
        }
    }
}

/// Sets the numbers in a range of flat indices to a function of the index and of `source`'s number.
pub(crate) fn update_flat<P: Parameters>(
    parameters: &mut P,
    source: &P,
    range: Range<usize>,
    value: &mut dyn FnMut(usize, f64) -> f64,
) {
    P::update_flat(parameters, source, &mut FlatUpdate { range, next: 0, value });
}

/// The `FLAT_LEN` of a tuple or a struct, from those of its members.
pub const fn total_flat_len(members: &[Option<usize>]) -> Option<usize> {
    match members {
        [] => Some(0),
        [Some(first), rest @ ..] => match total_flat_len(rest) {
            Some(rest) => Some(*first + rest),
            None => None,
        },
        [None, ..] => None,
    }
}

fn items_flat_len<'a, T: Parameters + 'a>(items: impl ExactSizeIterator<Item = &'a T>) -> usize {
    match T::FLAT_LEN {
        Some(len) => len * items.len(),
        None => items.map(T::flat_len).sum(),
    }
}

#[inline]
fn accumulate_items<T: Parameters>(items: &mut [T], cotangent: Cotangent) {
    cotangent
        .for_each_item(|position, entry| items.get_mut(position).unwrap_or_else(|| lost_track()).accumulate(entry));
}

/// `list_flat` for an array, whose items `item` gives by their position.
fn list_items<'a, T: Parameters + 'a>(
    item: impl Fn(usize) -> Option<&'a T>,
    cotangent: Cotangent,
    mut first: usize,
    list: &mut Vec<(usize, f64)>,
) {
    let item = |position| item(position).unwrap_or_else(|| lost_track());
    let mut previous = 0;
    for (position, entry) in cotangent.into_items() {
        first += items_flat_len((previous..position).map(&item));
        T::list_flat(item(position), entry, first, list);
        previous = position;
    }
}

/// The index of an array's entry, from its position in row-major order.
fn unravel<D: Dimension>(mut position: usize, shape: D) -> D {
    let mut index = shape;
    for len in index.slice_mut().iter_mut().skip(1).rev() {
        (*len, position) = (position % *len, position / *len);
    }
    if let Some(first) = index.slice_mut().first_mut() {
        *first = position;
    }
    index
}

pub type Visitor<'a> = &'a mut dyn FnMut(&Path<'_>, Leaf<'_>);

pub enum Leaf<'a> {
    Real(&'a mut f64),
    Complex(&'a mut Complex64),
}

impl<'a> Leaf<'a> {
    #[inline]
    pub(crate) fn components(self) -> &'a mut [f64] {
        match self {
            Self::Real(x) => std::slice::from_mut(x),
            Self::Complex(z) => bytemuck::cast_mut::<_, [f64; 2]>(z),
        }
    }
}

/// How a number is reached from the step's arguments.
#[derive(Clone, Copy)]
pub enum Path<'a> {
    /// The names of the `#[wrt]` arguments. Several make a tuple.
    Root(&'a [&'static str]),
    Field(&'a Path<'a>, &'static str),
    Member(&'a Path<'a>, usize),
    /// An entry, in row-major order, of an array of this shape.
    Entry(&'a Path<'a>, usize, &'a [usize]),
}

impl std::fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Root(names) => f.write_str(&names.join(", ")),
            Self::Member(Self::Root(names), position) if names.len() > 1 => f.write_str(names[position]),
            Self::Member(parent, position) => write!(f, "{parent}.{position}"),
            Self::Field(parent, name) => write!(f, "{parent}.{name}"),
            Self::Entry(parent, position, shape) => {
                let index =
                    (0..shape.len()).map(|axis| position / shape[axis + 1..].iter().product::<usize>() % shape[axis]);
                write!(f, "{parent}{:?}", index.collect::<Vec<_>>())
            }
        }
    }
}

#[diagnostic::do_not_recommend]
impl Parameters for f64 {
    #[inline]
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        visitor(path, Leaf::Real(self));
    }

    #[inline]
    fn accumulate(&mut self, cotangent: Cotangent) {
        *self += cotangent.into_number().unwrap_or_default().re;
    }

    const FLAT_LEN: Option<usize> = Some(1);

    fn flat_len(_: &Self) -> usize {
        1
    }

    fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>) {
        update.number(this, *source);
    }

    fn list_flat(_: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>) {
        list.extend(cotangent.into_number().map(|z| (first, z.re)));
    }
}

#[diagnostic::do_not_recommend]
impl Parameters for Complex64 {
    #[inline]
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        visitor(path, Leaf::Complex(self));
    }

    #[inline]
    fn accumulate(&mut self, cotangent: Cotangent) {
        *self += cotangent.into_number().unwrap_or_default();
    }

    const FLAT_LEN: Option<usize> = Some(2);

    fn flat_len(_: &Self) -> usize {
        2
    }

    fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>) {
        update.number(&mut this.re, source.re);
        update.number(&mut this.im, source.im);
    }

    fn list_flat(_: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>) {
        list.extend(cotangent.into_number().into_iter().flat_map(|z| [(first, z.re), (first + 1, z.im)]));
    }
}

macro_rules! lists {
    ($([$($generics:tt)*] $type:ty: $flat_len:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: Parameters, $($generics)*> Parameters for $type {
            fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
                let shape = [self.len()];
                self.iter_mut().enumerate().for_each(|(i, item)| item.visit(&Path::Entry(path, i, &shape), visitor));
            }

            fn accumulate(&mut self, cotangent: Cotangent) {
                accumulate_items(self, cotangent);
            }

            const FLAT_LEN: Option<usize> = $flat_len;

            fn flat_len(this: &Self) -> usize {
                items_flat_len(this.iter())
            }

            fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>) {
                update.items::<T>(source.len(), |k, update| T::update_flat(&mut this[k], &source[k], update));
            }

            fn list_flat(this: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>) {
                list_items(|position| this.get(position), cotangent, first, list);
            }
        }
    )*};
}

lists! {
    [] Vec<T>: None;
    [const N: usize] [T; N]: if let Some(len) = T::FLAT_LEN { Some(N * len) } else { None };
}

/// It is a list of no item or one.
#[diagnostic::do_not_recommend]
impl<T: Parameters> Parameters for Option<T> {
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        self.iter_mut().for_each(|value| value.visit(path, visitor));
    }

    fn accumulate(&mut self, cotangent: Cotangent) {
        accumulate_items(self.as_mut_slice(), cotangent);
    }

    const FLAT_LEN: Option<usize> = None;

    fn flat_len(this: &Self) -> usize {
        items_flat_len(this.iter())
    }

    fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>) {
        this.iter_mut().zip(source).for_each(|(this, source)| T::update_flat(this, source, update));
    }

    fn list_flat(this: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>) {
        list_items(|position| this.as_slice().get(position), cotangent, first, list);
    }
}

#[diagnostic::do_not_recommend]
impl<T: Parameters, D: Dimension> Parameters for Array<T, D> {
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        let shape = self.raw_dim();
        let visit = |(i, item): (usize, &mut T)| item.visit(&Path::Entry(path, i, shape.slice()), visitor);
        match self.as_slice_mut() {
            Some(entries) => entries.iter_mut().enumerate().for_each(visit),
            None => self.iter_mut().enumerate().for_each(visit),
        }
    }

    fn accumulate(&mut self, cotangent: Cotangent) {
        if let Some(entries) = self.as_slice_mut() {
            return accumulate_items(entries, cotangent);
        }
        for (position, entry) in cotangent.into_items() {
            let index = unravel(position, self.raw_dim());
            self.get_mut(index).unwrap_or_else(|| lost_track()).accumulate(entry);
        }
    }

    const FLAT_LEN: Option<usize> = None;

    fn flat_len(this: &Self) -> usize {
        items_flat_len(this.iter())
    }

    fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>) {
        update.items::<T>(source.len(), |position, update| {
            let index = unravel(position, source.raw_dim());
            T::update_flat(&mut this[index.clone()], &source[index], update);
        });
    }

    fn list_flat(this: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>) {
        list_items(|position| this.get(unravel(position, this.raw_dim())), cotangent, first, list);
    }
}

/// Implements `Parameters` for the tuple of the types in brackets. It then moves the next type into the brackets and
/// repeats, until none is left.
macro_rules! tuples {
    ([$($type:ident $position:tt)*] $($next:ident $next_position:tt $($rest:tt)*)?) => {
        #[allow(unused_variables, unused_mut)]
        impl<$($type: Parameters),*> Parameters for ($($type,)*) {
            fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
                $(self.$position.visit(&Path::Member(path, $position), visitor);)*
            }

            fn accumulate(&mut self, cotangent: Cotangent) {
                let mut members = cotangent.scatter([$(Key::At($position)),*]);
                $(self.$position.accumulate(members[$position].take());)*
            }

            const FLAT_LEN: Option<usize> = total_flat_len(&[$($type::FLAT_LEN),*]);

            fn flat_len(this: &Self) -> usize {
                0 $(+ $type::flat_len(&this.$position))*
            }

            fn update_flat(this: &mut Self, source: &Self, update: &mut FlatUpdate<'_>) {
                $($type::update_flat(&mut this.$position, &source.$position, update);)*
            }

            fn list_flat(this: &Self, cotangent: Cotangent, first: usize, list: &mut Vec<(usize, f64)>) {
                let mut members = cotangent.scatter([$(Key::At($position)),*]);
                $(
                    $type::list_flat(&this.$position, members[$position].take(), first, list);
                    let first = first + $type::flat_len(&this.$position);
                )*
            }
        }

        tuples!(@extend [$($type $position)*] $($next $next_position $($rest)*)?);
    };
    (@extend [$($done:tt)*] $next:ident $position:tt $($rest:tt)*) => {
        tuples!([$($done)* $next $position] $($rest)*);
    };
    (@extend [$($done:tt)*]) => {};
}

tuples! {
    []
    T0 0 T1 1 T2 2 T3 3 T4 4 T5 5 T6 6 T7 7 T8 8 T9 9 T10 10 T11 11 T12 12 T13 13 T14 14 T15 15
    T16 16 T17 17 T18 18 T19 19 T20 20 T21 21 T22 22 T23 23 T24 24 T25 25 T26 26 T27 27 T28 28 T29 29 T30 30 T31 31
}

/// Visits every real number in the parameters; a complex one is its two parts.
pub(crate) fn for_each_real(parameters: &mut impl Parameters, mut visit: impl FnMut(&mut f64)) {
    parameters.visit(&Path::Root(&[]), &mut |_, leaf| leaf.components().iter_mut().for_each(&mut visit));
}

/// The same as `to_flat`, but it needs no clone, since the caller can lend the parameters mutably.
pub(crate) fn flatten(parameters: &mut impl Parameters) -> Vec<f64> {
    let mut count = 0;
    for_each_real(parameters, |_| count += 1);
    let mut flat = Vec::with_capacity(count);
    for_each_real(parameters, |value| flat.push(*value));
    flat
}

//! The types that a gradient can be taken with respect to.

use ndarray::{Array, Dimension};
use num_complex::Complex64;

use super::{Cotangent, Key, lost_track};
use crate::error::{Result, ensure};
use crate::fingerprint::Fingerprint;

/// A value that a step can be differentiated by. Its gradient has the same type and shape.
///
/// These are `f64` and `Complex64`; arrays, `Vec`s, tuples and ndarray arrays of parameters; and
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
        let (mut filled, mut needed) = (self.clone(), 0);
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
}

pub type Visitor<'a> = &'a mut dyn FnMut(&Path<'_>, Leaf<'_>);

pub enum Leaf<'a> {
    Real(&'a mut f64),
    Complex(&'a mut Complex64),
}

impl<'a> Leaf<'a> {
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
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        visitor(path, Leaf::Real(self));
    }

    #[inline]
    fn accumulate(&mut self, cotangent: Cotangent) {
        *self += cotangent.into_number().unwrap_or_default().re;
    }
}

#[diagnostic::do_not_recommend]
impl Parameters for Complex64 {
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        visitor(path, Leaf::Complex(self));
    }

    #[inline]
    fn accumulate(&mut self, cotangent: Cotangent) {
        *self += cotangent.into_number().unwrap_or_default();
    }
}

macro_rules! lists {
    ($([$($generics:tt)*] $type:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: Parameters, $($generics)*> Parameters for $type {
            fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
                let shape = [self.len()];
                self.iter_mut().enumerate().for_each(|(i, item)| item.visit(&Path::Entry(path, i, &shape), visitor));
            }

            fn accumulate(&mut self, cotangent: Cotangent) {
                for (position, part) in cotangent.into_items() {
                    self.get_mut(position).unwrap_or_else(|| lost_track()).accumulate(part);
                }
            }
        }
    )*};
}

lists! {
    [] Vec<T>;
    [const N: usize] [T; N];
}

#[diagnostic::do_not_recommend]
impl<T: Parameters, D: Dimension> Parameters for Array<T, D> {
    fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
        let shape = self.raw_dim();
        self.iter_mut().enumerate().for_each(|(i, item)| item.visit(&Path::Entry(path, i, shape.slice()), visitor));
    }

    fn accumulate(&mut self, cotangent: Cotangent) {
        for (mut position, part) in cotangent.into_items() {
            let mut index = self.raw_dim();
            for len in index.slice_mut().iter_mut().skip(1).rev() {
                (*len, position) = (position % *len, position / *len);
            }
            if let Some(first) = index.slice_mut().first_mut() {
                *first = position;
            }
            self.get_mut(index).unwrap_or_else(|| lost_track()).accumulate(part);
        }
    }
}

/// Implements the trait for the tuple of the first list, and for each that the second extends it to.
macro_rules! tuples {
    ([$($type:ident $position:tt)*] $($next:ident $next_position:tt $($rest:tt)*)?) => {
        #[allow(unused_variables, unused_mut)]
        impl<$($type: Parameters),*> Parameters for ($($type,)*) {
            fn visit(&mut self, path: &Path<'_>, visitor: Visitor<'_>) {
                $(self.$position.visit(&Path::Member(path, $position), visitor);)*
            }

            fn accumulate(&mut self, cotangent: Cotangent) {
                let mut parts = cotangent.scatter([$(Key::At($position)),*]);
                $(self.$position.accumulate(parts[$position].take());)*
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

/// `to_flat`, for a caller that has a copy to lend.
pub(crate) fn flatten(parameters: &mut impl Parameters) -> Vec<f64> {
    let mut count = 0;
    for_each_real(parameters, |_| count += 1);
    let mut flat = Vec::with_capacity(count);
    for_each_real(parameters, |value| flat.push(*value));
    flat
}

/// Stands for the numbers and for where each of them is.
pub(crate) fn fingerprint(parameters: &impl Parameters) -> Fingerprint {
    let mut fingerprint = Fingerprint::default();
    parameters.clone().visit(&Path::Root(&[]), &mut |mut path, leaf| {
        leaf.components().iter().for_each(|x| fingerprint.word(x.to_bits()));
        loop {
            path = match *path {
                Path::Root(_) => break,
                Path::Field(parent, name) => {
                    name.bytes().for_each(|byte| fingerprint.word(byte.into()));
                    parent
                }
                Path::Member(parent, position) => {
                    fingerprint.word(position as u64);
                    parent
                }
                Path::Entry(parent, position, shape) => {
                    shape.iter().chain([&position]).for_each(|&size| fingerprint.word(size as u64));
                    parent
                }
            };
        }
    });
    fingerprint
}

/// Adds `weight` times flat numbers to as many parameters.
pub(crate) fn add_flat(parameters: &mut impl Parameters, weight: f64, flat: &[f64]) {
    let mut values = flat.iter();
    for_each_real(parameters, |x| *x += weight * values.next().expect("as many values as parameters"));
}

/// The first number that is NaN or infinite, with its path.
pub(crate) fn find_not_finite(parameters: &mut impl Parameters, names: &[&'static str]) -> Option<String> {
    let mut found = None;
    parameters.visit(&Path::Root(names), &mut |path, leaf| {
        if let (None, Some(bad)) = (&found, leaf.components().iter().find(|x| !x.is_finite())) {
            found = Some(format!("`{path}` is {bad}"));
        }
    });
    found
}

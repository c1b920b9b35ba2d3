//! The derivative of the cost with respect to a value.

use std::collections::VecDeque;
use std::ops::AddAssign;

use num_complex::Complex64;

use crate::error::error;
use crate::free_list::{Recycled, recyclable};
use crate::unwind::throw;

/// ∂J/∂Re z + i ∂J/∂Im z for each number z in a value of any type.
///
/// For a real number only the real part has meaning. An array's cotangent lists just the entries
/// that were read, so a step pays nothing for the others.
///
/// Each rule handles a single number inline, and passes anything else on by value. That lets the compiler keep more of
/// a scalar's cotangent in registers.
#[derive(Clone, Debug, Default)]
pub enum Cotangent {
    #[default]
    Zero,
    /// A scalar's, or that of a sum with one term.
    Number(Complex64),
    /// One for each coefficient of a sum or a unitary, or for each entry of an array of which all were read.
    Numbers(Recycled<Vec<Complex64>>),
    /// Sorted by key. Loops run one way or the other, so new keys arrive at an end.
    Members(Recycled<VecDeque<(Key, Cotangent)>>),
}

recyclable!(Vec<Complex64>);
recyclable!(VecDeque<(Key, Cotangent)>);

/// Names a member of an array, a tuple, an iterator or a struct.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    /// An ndarray's entries are numbered in row-major order.
    At(usize),
    Field(&'static str),
}

const RE: Key = Key::Field("re");
const IM: Key = Key::Field("im");

/// Stops the sweep: a value was taken apart in a way that it was not put together.
#[cold]
pub(crate) fn lost_track() -> ! {
    throw(error!(
        Numerical,
        "a derivative cannot be followed through the step; \
         does a differentiated value pass through your own `Deref`, `Clone` or macro?"
    ))
}

impl Cotangent {
    #[inline(always)]
    pub fn take(&mut self) -> Self {
        std::mem::take(self)
    }

    /// The cotangent of one member, which starts as zero.
    #[inline]
    pub fn at(&mut self, key: Key) -> &mut Self {
        let members = self.members_mut();
        let position = match (members.front(), members.back()) {
            (Some(first), Some(last)) if first.0 <= key && key <= last.0 => {
                members.binary_search_by(|member| member.0.cmp(&key)).unwrap_or_else(|position| {
                    members.insert(position, (key, Self::Zero));
                    position
                })
            }
            (Some(first), _) if first.0 < key => {
                members.push_back((key, Self::Zero));
                members.len() - 1
            }
            _ => {
                members.push_front((key, Self::Zero));
                0
            }
        };
        &mut members[position].1
    }

    #[inline(always)]
    pub fn add_at(&mut self, key: Key, member: Self) {
        if matches!(member, Self::Zero) {
            return;
        }
        // Backward code meets an array's entries in falling order more often than not.
        let members = self.members_mut();
        match (key, members.front()) {
            (_, None) => members.push_front((key, member)),
            (Key::At(position), Some(&(Key::At(first), _))) if position < first => members.push_front((key, member)),
            _ => *self.at(key) += member,
        }
    }

    /// The cotangent of a whole, from those of some members.
    #[inline]
    pub fn gather<const N: usize>(members: [(Key, Self); N]) -> Self {
        let mut whole = Self::Zero;
        members.into_iter().for_each(|(key, member)| whole.add_at(key, member));
        whole
    }

    /// The cotangents of the members, all of which must be named.
    pub fn scatter<const N: usize>(self, keys: [Key; N]) -> [Self; N] {
        let mut members = [const { Self::Zero }; N];
        for (key, member) in self.into_members() {
            members[keys.iter().position(|&known| known == key).unwrap_or_else(|| lost_track())] = member;
        }
        members
    }

    /// The cotangents of some members. The others' are dropped.
    pub fn pick<const N: usize>(mut self, keys: [Key; N]) -> [Self; N] {
        keys.map(|key| self.at(key).take())
    }

    /// Turns it into a list of members: none if it is zero, the two fields of a complex number, or an array's entries.
    fn make_members(&mut self) {
        let mut members = Recycled::<VecDeque<_>>::default();
        match self.take() {
            Self::Zero => {}
            Self::Number(z) => members.extend([(IM, Self::Number(z.im.into())), (RE, Self::Number(z.re.into()))]),
            Self::Numbers(numbers) => {
                members.extend(numbers.iter().enumerate().map(|(position, &z)| (Key::At(position), Self::Number(z))));
            }
            Self::Members(_) => lost_track(),
        }
        *self = Self::Members(members);
    }

    #[inline(always)]
    fn members_mut(&mut self) -> &mut VecDeque<(Key, Self)> {
        if !matches!(self, Self::Members(_)) {
            self.make_members();
        }
        match self {
            Self::Members(members) => members,
            _ => unreachable!("it has just been given members"),
        }
    }

    /// The members that are not zero.
    #[inline]
    pub(crate) fn into_members(mut self) -> impl Iterator<Item = (Key, Self)> {
        let members = std::iter::from_fn(move || self.members_mut().pop_front());
        members.filter(|member| !matches!(member.1, Self::Zero))
    }

    /// The members of an array or an iterator.
    #[inline]
    pub(crate) fn into_items(self) -> impl Iterator<Item = (usize, Self)> {
        self.into_members().map(|(key, member)| match key {
            Key::At(position) => (position, member),
            Key::Field(_) => lost_track(),
        })
    }

    /// Visits what [`into_items`](Self::into_items) gives, and is quicker for an array of scalars.
    #[inline(always)]
    pub(crate) fn for_each_item(mut self, mut visit: impl FnMut(usize, Self)) {
        for (key, member) in self.members_mut() {
            match (*key, member) {
                (_, Self::Zero) => {}
                (Key::At(position), Self::Number(z)) => visit(position, Self::Number(*z)),
                (Key::At(position), member) => visit(position, member.take()),
                (Key::Field(_), _) => lost_track(),
            }
        }
    }

    /// Takes out the cotangent of an array's last entry, which is in this position.
    #[inline(always)]
    pub(crate) fn pop_item(&mut self, position: usize) -> Self {
        match self {
            Self::Zero => Self::Zero,
            Self::Numbers(numbers) if numbers.len() == position + 1 => numbers.pop().map_or(Self::Zero, Self::Number),
            Self::Members(members) if members.back().is_some_and(|last| last.0 == Key::At(position)) => {
                members.pop_back().map_or(Self::Zero, |last| last.1)
            }
            _ => self.at(Key::At(position)).take(),
        }
    }

    /// Multiplies each number of a scalar, a sum, a unitary or an array of scalars.
    #[inline(always)]
    pub(crate) fn scaled(self, factor: Complex64) -> Self {
        match self {
            Self::Number(z) => Self::Number(z * factor),
            Self::Numbers(mut numbers) => {
                scale(&mut numbers, factor);
                Self::Numbers(numbers)
            }
            other => other.scaled_list(factor),
        }
    }

    #[inline(never)]
    fn scaled_list(mut self, factor: Complex64) -> Self {
        match &mut self {
            Self::Members(members) if matches!(members.front(), Some((Key::At(_), _))) => {
                members.iter_mut().flat_map(|member| member.1.numbers()).for_each(|z| *z *= factor);
            }
            _ => self.numbers().iter_mut().for_each(|z| *z *= factor),
        }
        self
    }

    /// A scalar's cotangent, or `None` if nothing depends on the scalar.
    #[inline(always)]
    pub(crate) fn into_number(self) -> Option<Complex64> {
        match self {
            Self::Zero => None,
            Self::Number(z) => Some(z),
            whole => whole.join_components(),
        }
    }

    /// A complex number whose fields were read or written one by one.
    #[inline(never)]
    fn join_components(self) -> Option<Complex64> {
        match self.scatter([RE, IM]).map(Self::into_number) {
            [None, None] => None,
            [re, im] => Some(Complex64::new(re.unwrap_or_default().re, im.unwrap_or_default().re)),
        }
    }

    /// Those of a scalar, a sum or a unitary. There are none if nothing depends on it.
    #[inline(always)]
    pub(crate) fn numbers(&mut self) -> &mut [Complex64] {
        if let Self::Members(_) = self {
            *self = self.take().into_number().map_or(Self::Zero, Self::Number);
        }
        match self {
            Self::Number(z) => std::slice::from_mut(z),
            Self::Numbers(numbers) => numbers,
            _ => &mut [],
        }
    }

    #[inline(always)]
    pub(crate) fn from_numbers(mut numbers: impl ExactSizeIterator<Item = Complex64>) -> Self {
        match numbers.len() {
            0 | 1 => numbers.next().map_or(Self::Zero, Self::Number),
            _ => {
                let mut list = Recycled::<Vec<_>>::default();
                list.extend(numbers);
                Self::Numbers(list)
            }
        }
    }

    /// The cotangents of all but the last of some coefficients, and that of the last.
    #[inline(always)]
    pub(crate) fn split_last(mut numbers: Recycled<Vec<Complex64>>) -> [Self; 2] {
        let last = numbers.pop().map_or(Self::Zero, Self::Number);
        match numbers[..] {
            [] => [Self::Zero, last],
            [only] => [Self::Number(only), last],
            _ => [Self::Numbers(numbers), last],
        }
    }

    /// Keeps the first `len` coefficients, and gives the rest.
    #[inline(always)]
    pub(crate) fn split_off(&mut self, len: usize) -> Self {
        match self {
            _ if len == 0 => self.take(),
            Self::Numbers(numbers) if numbers.len() == len + 1 => {
                let last = Self::Number(numbers[len]);
                numbers.truncate(len);
                if let [only] = numbers[..] {
                    *self = Self::Number(only);
                }
                last
            }
            Self::Numbers(numbers) if len == 1 && numbers.len() > 1 => {
                let first = Self::Number(numbers.remove(0));
                std::mem::replace(self, first)
            }
            Self::Numbers(numbers) => Self::from_numbers(numbers.drain(len..)),
            _ => Self::Zero,
        }
    }

    pub(crate) fn is_finite(&self) -> bool {
        match self {
            Self::Zero => true,
            Self::Number(z) => z.is_finite(),
            Self::Numbers(numbers) => numbers.iter().all(|z| z.is_finite()),
            Self::Members(members) => members.iter().all(|member| match &member.1 {
                Self::Number(z) => z.is_finite(),
                other => other.is_finite(),
            }),
        }
    }

    #[inline(never)]
    fn plus_aggregate(mut self, other: Self) -> Self {
        match (&mut self, other) {
            (Self::Numbers(sums), Self::Numbers(numbers)) if sums.len() == numbers.len() => {
                sums.iter_mut().zip(numbers.iter()).for_each(|(sum, z)| *sum += z);
            }
            (whole, other) => other.into_members().for_each(|(key, member)| *whole.at(key) += member),
        }
        self
    }
}

#[inline(never)]
fn scale(numbers: &mut [Complex64], factor: Complex64) {
    numbers.iter_mut().for_each(|z| *z *= factor);
}

impl AddAssign for Cotangent {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        let sum = match (self.take(), other) {
            (only, Self::Zero) | (Self::Zero, only) => only,
            (Self::Number(sum), Self::Number(z)) => Self::Number(sum + z),
            (sum, other) => sum.plus_aggregate(other),
        };
        // What was taken has left a zero, which needs no dropping.
        std::mem::forget(std::mem::replace(self, sum));
    }
}

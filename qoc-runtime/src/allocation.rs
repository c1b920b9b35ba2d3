//! Ways to fill a vector. Most fail with an error, where the standard library's would end the process.

use std::fmt;

use crate::error::{Result, error};

/// An empty vector with room for `len` items, or an error where `Vec::with_capacity` would abort.
pub(crate) fn try_with_capacity<T>(len: usize) -> Result<Vec<T>> {
    let (mut vector, gibibytes) = (Vec::new(), len as f64 * size_of::<T>() as f64 / f64::from(1 << 30));
    vector.try_reserve_exact(len).map_err(|_| error!(TooLarge, "cannot allocate {gibibytes:.1} GiB"))?;
    Ok(vector)
}

/// Collects `len` items, or gives an error where `collect` would abort.
pub(crate) fn try_collect<T>(len: usize, items: impl Iterator<Item = T>) -> Result<Vec<T>> {
    let mut vector = try_with_capacity(len)?;
    vector.extend(items);
    Ok(vector)
}

/// A vector of `len` default values, or an error where `vec!` would abort.
pub(crate) fn try_zeros<T: Clone + Default>(len: usize) -> Result<Vec<T>> {
    let mut vector = try_with_capacity(len)?;
    vector.resize(len, T::default());
    Ok(vector)
}

/// The same as `Vec::push`, but the value can go from registers straight to its place.
///
/// `push` may unwind, and would then have to drop the value. So the compiler writes the value to the stack field by field,
/// and copies it from there in wider pieces. A processor cannot forward such stores, and stalls until they are done.
#[inline(always)]
pub(crate) fn push_in_place<T>(list: &mut Vec<T>, value: T) {
    /// A function with this calling convention never unwinds.
    #[cold]
    #[inline(never)]
    extern "C" fn grow<T>(list: &mut Vec<T>) {
        list.reserve(1);
    }
    // After a loop, the compiler knows that `push` has room.
    while list.len() == list.capacity() {
        grow(list);
    }
    list.push(value);
}

/// A number of bytes, for people.
pub(crate) struct Bytes(pub(crate) usize);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [&str; 6] = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        match self.0.max(1).ilog2() as usize / 10 {
            0 => write!(f, "{} bytes", self.0),
            power => write!(f, "{:.1} {}", self.0 as f64 / 1024f64.powi(power as i32), UNITS[power - 1]),
        }
    }
}

//! The parameters that are one pulse.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};

use super::{Amplitude, Parameters};

/// A pulse as a table, with a row for each time and a column for each control.
///
/// It is an `Array2`, or for one control an `Array1`, a `Vec` or an array, of `f64` or `Complex64`. No other type
/// can implement it.
pub trait Samples: Parameters + sealed::RowMajor {
    /// `f64` or `Complex64`.
    type Amplitude: Amplitude;

    /// The table.
    fn table(&self) -> ArrayView2<'_, Self::Amplitude>;
}

mod sealed {
    /// Penalties and bounds rely on `to_flat` giving the table's rows in turn, and nothing else.
    pub trait RowMajor {}
}

macro_rules! samples {
    ($([$($generics:tt)*] $type:ty: |$samples:ident| $table:expr;)*) => {$(
        impl<T: Amplitude, $($generics)*> sealed::RowMajor for $type {}

        impl<T: Amplitude, $($generics)*> Samples for $type {
            type Amplitude = T;

            fn table(&self) -> ArrayView2<'_, T> {
                let $samples = self;
                $table
            }
        }
    )*};
}

samples! {
    [] Array2<T>: |array| array.view();
    [] Array1<T>: |array| array.view().insert_axis(Axis(1));
    [] Vec<T>: |list| aview1(list).insert_axis(Axis(1));
    [const N: usize] [T; N]: |list| aview1(list).insert_axis(Axis(1));
}

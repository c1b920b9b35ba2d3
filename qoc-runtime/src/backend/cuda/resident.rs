//! Copies on the device of things that the host holds. Each is sent once, and freed when the host drops the original.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Weak};

use num_complex::Complex64;

use super::api::{DeviceBuffer, DeviceNumbers, Stream};
use crate::allocation::try_zeros;
use crate::error::Result;
use crate::operator::{FactoredOperator, Matrix, ONE};

/// One way of storing an `Original` on the device.
pub(super) trait DeviceCopy<Original>: Sized {
    fn new(stream: &Arc<Stream>, original: &Original) -> Result<Self>;

    /// The bytes that it takes there.
    fn bytes(original: &Original) -> usize;
}

/// The weak pointer beside each copy keeps the original's address from being reused, so that the address identifies it.
pub(super) struct Resident<Original, C> {
    by_address: HashMap<usize, (Weak<Original>, C, usize)>,
    bytes: usize,
}

impl<Original, C> Default for Resident<Original, C> {
    fn default() -> Self {
        Self { by_address: HashMap::new(), bytes: 0 }
    }
}

impl<Original, C: DeviceCopy<Original>> Resident<Original, C> {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Uploads it if it is new. The copy stays at its address for as long as the host keeps the original.
    pub(super) fn send(&mut self, stream: &Arc<Stream>, original: &Arc<Original>) -> Result<&C> {
        Ok(match self.by_address.entry(Arc::as_ptr(original).addr()) {
            Entry::Occupied(known) => &known.into_mut().1,
            Entry::Vacant(place) => {
                let (copy, bytes) = (C::new(stream, original)?, C::bytes(original));
                self.bytes += bytes;
                &place.insert((Arc::downgrade(original), copy, bytes)).1
            }
        })
    }

    /// It must have been sent.
    pub(super) fn get(&self, original: &Arc<Original>) -> &C {
        &self.by_address[&Arc::as_ptr(original).addr()].1
    }

    /// Frees the copies of what the host has dropped, such as any operator that a step made for itself.
    pub(super) fn tidy(&mut self) {
        let dropped = self.by_address.extract_if(|_, (original, ..)| original.strong_count() == 0);
        self.bytes -= dropped.map(|(_, (.., bytes))| bytes).sum::<usize>();
    }
}

/// Counts the bytes that a [`Resident`] would hold, and sends nothing.
pub(super) struct Tally<Original> {
    seen: HashMap<usize, Weak<Original>>,
    pub(super) bytes: usize,
}

impl<Original> Tally<Original> {
    pub(super) fn new() -> Self {
        Self { seen: HashMap::new(), bytes: 0 }
    }

    pub(super) fn add<C: DeviceCopy<Original>>(&mut self, original: &Arc<Original>) {
        if self.seen.insert(Arc::as_ptr(original).addr(), Arc::downgrade(original)).is_none() {
            self.bytes = self.bytes.saturating_add(C::bytes(original));
        }
    }
}

/// Every entry of a matrix, column by column.
pub(super) struct DenseCopy(DeviceBuffer<Complex64>);

impl DenseCopy {
    pub(super) fn entries(&self) -> DeviceNumbers<'_> {
        self.0.all()
    }
}

impl DeviceCopy<Matrix> for DenseCopy {
    fn new(stream: &Arc<Stream>, matrix: &Matrix) -> Result<Self> {
        let mut entries = try_zeros(matrix.rows() * matrix.columns())?;
        matrix.add_to(ONE, 0, &mut entries);
        DeviceBuffer::holding(stream, &entries).map(Self)
    }

    fn bytes(matrix: &Matrix) -> usize {
        matrix.rows() * matrix.columns() * size_of::<Complex64>()
    }
}

impl DeviceCopy<FactoredOperator> for DenseCopy {
    fn new(stream: &Arc<Stream>, operator: &FactoredOperator) -> Result<Self> {
        Self::new(stream, &*operator.to_matrix()?)
    }

    fn bytes(operator: &FactoredOperator) -> usize {
        operator.dimension().pow(2) * size_of::<Complex64>()
    }
}

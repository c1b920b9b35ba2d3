//! Initial states, targets and cotangents on the device. Sparse ones stay sparse.

use std::collections::HashSet;
use std::sync::Arc;

use num_complex::Complex64;

use super::api::{DeviceBuffer, DeviceEntries, Stream};
use super::resident::DeviceCopy;
use crate::allocation::try_collect;
use crate::backend::blocks::StateSlice;
use crate::backend::interface::Setup;
use crate::backend::op::Op;
use crate::error::Result;
use crate::operator::{FactoredOperator, Matrix};

/// The initial states and the targets, each once.
pub(super) fn matrices(setup: &Setup) -> impl Iterator<Item = &Arc<Matrix>> {
    let mut seen = HashSet::new();
    setup.loads_and_readings.iter().filter_map(move |op| match op {
        Op::Add { matrix, .. } | Op::Overlap { matrix, .. } => seen.insert(Arc::as_ptr(matrix)).then_some(matrix),
        _ => None,
    })
}

/// The operators whose expectation values are taken, and their adjoints. They may repeat.
pub(super) fn observables(setup: &Setup) -> impl Iterator<Item = Arc<FactoredOperator>> {
    let operators = setup.loads_and_readings.iter().filter_map(|op| match op {
        Op::Expectation { operator, .. } => Some([operator.clone(), operator.adjoint()]),
        _ => None,
    });
    operators.flatten()
}

pub(super) struct DeviceInput {
    /// The values, column by column.
    values: DeviceBuffer<Complex64>,
    /// For a sparse matrix, the index that each value would have in a dense one. Both the host and the device keep a
    /// copy.
    places: Option<(Vec<u64>, DeviceBuffer<u64>)>,
}

impl DeviceCopy<Matrix> for DeviceInput {
    fn new(stream: &Arc<Stream>, matrix: &Matrix) -> Result<Self> {
        if matrix.is_dense() {
            return Ok(Self { values: DeviceBuffer::holding(stream, matrix.values())?, places: None });
        }
        let by_column = matrix.transpose()?;
        let places = by_column.entries().map(|(column, row, _)| (column * matrix.rows() + row) as u64);
        let places = try_collect(by_column.values().len(), places)?;
        let values = DeviceBuffer::holding(stream, by_column.values())?;
        let sent = DeviceBuffer::holding(stream, &places)?;
        Ok(Self { values, places: Some((places, sent)) })
    }

    fn bytes(matrix: &Matrix) -> usize {
        size_of_val(matrix.values()) + if matrix.is_dense() { 0 } else { matrix.values().len() * size_of::<u64>() }
    }
}

impl DeviceInput {
    /// The entries that lie in one state's current columns.
    pub(super) fn entries(&self, state_slice: &StateSlice) -> DeviceEntries<'_> {
        let first_place = state_slice.first_column * state_slice.rows;
        let wanted = [first_place, first_place + state_slice.span.len()];
        let [start, end] = match &self.places {
            Some((places, _)) => wanted.map(|edge| places.partition_point(|&place| place < edge as u64)),
            None => wanted,
        };
        let places = self.places.as_ref().map(|(_, sent)| sent.all().slice(start..end));
        DeviceEntries { values: self.values.all().slice(start..end), places, first_place }
    }
}

//! Initial states, targets and cotangents on the device. Sparse ones stay sparse.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak};

use num_complex::Complex64;

use super::api::{Buffer, Entries, Stream};
use crate::backend::{Op, Part, Setup};
use crate::error::Result;
use crate::local::LocalSum;
use crate::matrix::{Matrix, try_collect};

/// The initial states and the targets, each once.
pub(super) fn matrices(setup: &Setup) -> impl Iterator<Item = &Arc<Matrix>> {
    let mut seen = HashSet::new();
    setup.loads_and_readings.iter().filter_map(move |op| match op {
        Op::Add { matrix, .. } | Op::Overlap { matrix, .. } => seen.insert(Arc::as_ptr(matrix)).then_some(matrix),
        _ => None,
    })
}

/// The operators whose expectation values are taken, and their adjoints. They may repeat.
pub(super) fn observables(setup: &Setup) -> impl Iterator<Item = Arc<LocalSum>> {
    let operators = setup.loads_and_readings.iter().filter_map(|op| match op {
        Op::Expectation { operator, .. } => Some([operator.clone(), operator.adjoint()]),
        _ => None,
    });
    operators.flatten()
}

/// What a matrix takes on the device.
pub(super) fn bytes(matrix: &Matrix) -> usize {
    size_of_val(matrix.values()) + if matrix.is_dense() { 0 } else { matrix.values().len() * size_of::<u64>() }
}

struct Resident {
    /// It keeps the address from being reused, so that the address identifies the matrix.
    source: Weak<Matrix>,
    /// Column by column.
    values: Buffer<Complex64>,
    /// If it is sparse, where each value would be in a dense matrix, on the host and on the device.
    places: Option<(Vec<u64>, Buffer<u64>)>,
}

impl Resident {
    fn new(stream: &Arc<Stream>, matrix: &Arc<Matrix>) -> Result<Self> {
        let source = Arc::downgrade(matrix);
        if matrix.is_dense() {
            return Ok(Self { source, values: Buffer::holding(stream, matrix.values())?, places: None });
        }
        let by_column = matrix.transpose()?;
        let places = by_column.entries().map(|(column, row, _)| (column * matrix.rows() + row) as u64);
        let places = try_collect(by_column.values().len(), places)?;
        let (values, sent) = (Buffer::holding(stream, by_column.values())?, Buffer::holding(stream, &places)?);
        Ok(Self { source, values, places: Some((places, sent)) })
    }
}

#[derive(Default)]
pub(super) struct Inputs(HashMap<usize, Resident>);

impl Inputs {
    pub(super) fn bytes(&self) -> usize {
        let bytes = |resident: &Resident| {
            resident.values.bytes() + resident.places.as_ref().map_or(0, |places| places.1.bytes())
        };
        self.0.values().map(bytes).sum()
    }

    pub(super) fn send(&mut self, stream: &Arc<Stream>, matrix: &Arc<Matrix>) -> Result<()> {
        if let Entry::Vacant(place) = self.0.entry(Arc::as_ptr(matrix).addr()) {
            place.insert(Resident::new(stream, matrix)?);
        }
        Ok(())
    }

    /// Those in one state's current columns, of a matrix that has been sent.
    pub(super) fn entries(&self, matrix: &Arc<Matrix>, part: &Part) -> Entries<'_> {
        let Resident { values, places, .. } = &self.0[&Arc::as_ptr(matrix).addr()];
        let first_place = part.first_column * part.rows;
        let wanted = [first_place, first_place + part.span.len()];
        let [start, end] = match places {
            Some((places, _)) => wanted.map(|edge| places.partition_point(|&place| place < edge as u64)),
            None => wanted,
        };
        let places = places.as_ref().map(|(_, sent)| sent.all().slice(start..end));
        Entries { values: values.all().slice(start..end), places, first_place }
    }

    /// Frees those that the host has dropped.
    pub(super) fn tidy(&mut self) {
        self.0.retain(|_, resident| resident.source.strong_count() > 0);
    }
}

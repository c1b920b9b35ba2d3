//! Operators on the device. Each is kept as its summands, without being expanded.
//!
//! Each summand's block is in sliced ELLPACK format, which `kernels/common.cuh` describes.

use std::sync::Arc;

use num_complex::Complex64;

use super::api::{DeviceBuffer, DeviceSummand, DeviceTerm, Digits, PADDING, Stream, WARP};
use super::resident::{DenseCopy, DeviceCopy, Resident, Tally};
use crate::allocation::{try_collect, try_zeros};
use crate::backend::algorithm::Algorithm;
use crate::backend::gate::Gate;
use crate::error::Result;
use crate::operator::{Factor, FactoredOperator, LocalOperator, Matrix, ONE, Term};

/// Gives the number of rows in a slice of this block, and each slice's number of entries, padding included.
fn slices(block: &Matrix) -> (usize, impl Iterator<Item = usize>) {
    let rows = block.rows();
    let height = block.rows().min(WARP);
    let longest = move |top: usize| (top..rows.min(top + height)).map(|row| block.row(row).len()).max().unwrap_or(0);
    (height, (0..rows).step_by(height).map(move |top| height * longest(top)))
}

struct DeviceOperator {
    summands: DeviceBuffer<DeviceSummand>,
    /// The arrays that the summands point into.
    _arrays: (DeviceBuffer<u64>, DeviceBuffer<u32>, DeviceBuffer<Complex64>),
}

impl DeviceCopy<FactoredOperator> for DeviceOperator {
    fn new(stream: &Arc<Stream>, operator: &FactoredOperator) -> Result<Self> {
        operator.check()?;
        let mut starts = vec![0];
        let mut first_slices = Vec::new();
        let mut len = 0;
        for summand in operator.summands() {
            first_slices.push(starts.len() - 1);
            starts.extend(slices(&summand.block).1.map(|entries| {
                len += entries;
                len as u64
            }));
        }
        let mut offsets = try_collect(len, std::iter::repeat_n(PADDING, len))?;
        let mut values = try_zeros(len)?;
        for (LocalOperator { support, block }, &first_slice) in operator.summands().iter().zip(&first_slices) {
            let height = slices(block).0;
            for row in 0..block.rows() {
                let first = starts[first_slice + row / height] as usize + row % height;
                for (at, (column, value)) in (first..).step_by(height).zip(block.row(row)) {
                    (offsets[at], values[at]) = (support.offset(column) as u32, block.values()[value]);
                }
            }
        }
        let arrays = (
            DeviceBuffer::holding(stream, &starts)?,
            DeviceBuffer::holding(stream, &offsets)?,
            DeviceBuffer::holding(stream, &values)?,
        );
        let describe = |(LocalOperator { support, block }, first_slice): (&LocalOperator, usize)| DeviceSummand {
            digits: Digits::of(support),
            height: slices(block).0 as u64,
            slice_starts: arrays.0.all().skip(first_slice).address(),
            offsets: arrays.1.all().address(),
            values: arrays.2.all().address(),
        };
        let summands: Vec<_> = operator.summands().iter().zip(first_slices).map(describe).collect();
        let summands = DeviceBuffer::holding(stream, &summands)?;
        Ok(Self { summands, _arrays: arrays })
    }

    fn bytes(operator: &FactoredOperator) -> usize {
        let of_slice = |entries| size_of::<u64>() + entries * (size_of::<u32>() + size_of::<Complex64>());
        let of_summand = |summand: &LocalOperator| {
            size_of::<DeviceSummand>() + slices(&summand.block).1.map(of_slice).sum::<usize>()
        };
        size_of::<u64>() + operator.summands().iter().map(of_summand).sum::<usize>()
    }
}

/// Whether a gate's superoperators that are too large to write out act through products with the density matrix.
pub(super) fn keeps_product_form(gate: &Gate, algorithm: Algorithm) -> bool {
    matches!(*gate.factor, Factor::Exponential(_))
        && matches!(algorithm, Algorithm::Auto | Algorithm::Chebyshev)
        && gate.has_unexpanded_terms()
}

/// A term as an operation's kernels need it.
pub(super) enum TableTerm {
    Summands(Term),
    /// The kernels take it for zero, and cuBLAS multiplies by its matrices or their adjoints.
    Products(Arc<FactoredOperator>),
}

impl TableTerm {
    /// A gate's terms. In a backward pass their adjoints follow, unless those only differ in sign.
    pub(super) fn list(gate: &Gate, is_backward: bool, algorithm: Algorithm) -> Vec<Self> {
        if let Factor::Fixed { operator, inverse } = &*gate.factor {
            return vec![Self::only(if is_backward { inverse } else { operator })];
        }
        let keeps_product_form = keeps_product_form(gate, algorithm);
        let entry = move |term: &Term, is_adjoint| match is_adjoint {
            _ if keeps_product_form && term.operator.is_unexpanded() => Self::Products(term.operator.clone()),
            true => Self::Summands(term.adjoint()),
            false => Self::Summands(term.clone()),
        };
        let directions = [false].into_iter().chain((is_backward && !gate.is_unitary).then_some(true));
        directions.flat_map(|is_adjoint| gate.factor.terms().iter().map(move |term| entry(term, is_adjoint))).collect()
    }

    pub(super) fn only(operator: &Arc<FactoredOperator>) -> Self {
        Self::Summands(Term { coefficient: ONE, operator: operator.clone() })
    }
}

fn matrices_of(operator: &FactoredOperator) -> impl Iterator<Item = &Arc<Matrix>> {
    operator.product_form().into_iter().flat_map(|form| &form.products).flat_map(|(_, product)| product.matrices())
}

#[derive(Default)]
pub(super) struct DeviceOperators {
    summands: Resident<FactoredOperator, DeviceOperator>,
    /// The matrices of the terms that stay in product form.
    pub(super) factors: Resident<Matrix, DenseCopy>,
}

impl DeviceOperators {
    pub(super) fn bytes(&self) -> usize {
        self.summands.bytes() + self.factors.bytes()
    }

    /// Uploads whatever of a term is new, and gives the term as a kernel reads it.
    pub(super) fn send(&mut self, stream: &Arc<Stream>, term: &TableTerm) -> Result<DeviceTerm> {
        match term {
            TableTerm::Summands(Term { coefficient, operator }) => {
                let summands = self.summands.send(stream, operator)?.summands.all();
                Ok(DeviceTerm {
                    coefficient: *coefficient,
                    summands: summands.address(),
                    summand_count: summands.len() as u64,
                })
            }
            TableTerm::Products(operator) => {
                matrices_of(operator).try_for_each(|matrix| self.factors.send(stream, matrix).map(drop))?;
                Ok(bytemuck::Zeroable::zeroed())
            }
        }
    }

    pub(super) fn tidy(&mut self) {
        self.summands.tidy();
        self.factors.tidy();
    }
}

/// Counts the bytes that [`DeviceOperators`] would hold.
pub(super) struct OperatorTally(Tally<FactoredOperator>, Tally<Matrix>);

impl OperatorTally {
    pub(super) fn new() -> Self {
        Self(Tally::new(), Tally::new())
    }

    pub(super) fn add(&mut self, term: &TableTerm) {
        match term {
            TableTerm::Summands(term) => self.0.add::<DeviceOperator>(&term.operator),
            TableTerm::Products(operator) => matrices_of(operator).for_each(|matrix| self.1.add::<DenseCopy>(matrix)),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.bytes.saturating_add(self.1.bytes)
    }
}

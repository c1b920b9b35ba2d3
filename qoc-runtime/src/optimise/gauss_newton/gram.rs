//! Adds up the Gram matrix Z Zᵀ of Z = J L⁻ᵀ while the columns of J arrive in parts, and keeps as few as it can.
//!
//! A column of Z needs the same column of J and the earlier columns of Z that L couples to it. So if each parameter belongs
//! to a few steps, only the columns of those near the current step are held.

use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::triangular::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::skyline::Skyline;
use crate::allocation::{try_with_capacity, try_zeros};
use crate::error::{Result, ensure};
use crate::jacobian::Workers;

/// How many columns are gathered for one matrix product.
pub(super) const BLOCK: usize = 512;

pub(super) struct Gram<'a> {
    factor: &'a Skyline,
    /// A vector u, of which Z u is added up too.
    weights: &'a [f64],
    workers: &'a Workers,
    rows: usize,
    columns: Vec<GramColumn>,
    /// The parameters whose columns of J are not complete yet, each after the part that completes it, with the next last.
    arrivals: Vec<(u32, usize)>,
    /// Those that are complete, but wait for an earlier one.
    waiting: Vec<usize>,
    block: Vec<f64>,
    matrix: Vec<f64>,
    product: Vec<f64>,
}

#[derive(Clone, Default)]
struct GramColumn {
    /// The column of J so far, and then that of Z for as long as a later one needs it.
    values: Vec<f64>,
    is_solved: bool,
    /// How many later columns still need it.
    uses: u32,
}

/// Adds factor factorᵀ to the lower triangle of a square matrix that is stored by columns.
pub(super) fn add_outer_product(square: &mut [f64], factor: MatRef<'_, f64>, workers: &Workers) {
    let (size, half) = (factor.nrows(), factor.nrows() / 2);
    let (first, _, below, second) = MatMut::from_column_major_slice_mut(square, size, size).split_at_mut(half, half);
    let (top, bottom) = factor.split_at_row(half);
    let add = |sum: MatMut<'_, f64>, part, left: MatRef<'_, f64>, right: MatRef<'_, f64>| {
        matmul(sum, part, Accum::Add, left, Rectangular, right.transpose(), Rectangular, 1.0, Par::Seq);
    };
    // The block below the diagonal takes as long as the two triangles on it.
    workers.join(
        || add(below, Rectangular, bottom, top),
        || [(first, top), (second, bottom)].map(|(triangle, rows)| add(triangle, TriangularLower, rows, rows)),
    );
}

impl<'a> Gram<'a> {
    pub(super) fn new(
        factor: &'a Skyline,
        weights: &'a [f64],
        workers: &'a Workers,
        rows: usize,
        last_parts: &[u32],
    ) -> Result<Self> {
        let mut columns: Vec<GramColumn> = try_zeros(factor.size())?;
        (0..factor.size())
            .flat_map(|row| factor.before_diagonal(row))
            .for_each(|(earlier, _)| columns[earlier].uses += 1);
        let mut arrivals: Vec<_> = last_parts.iter().copied().zip(0..).collect();
        arrivals.sort_unstable_by(|a, b| b.cmp(a));
        let (block, matrix, product) = (try_with_capacity(rows * BLOCK)?, try_zeros(rows * rows)?, try_zeros(rows)?);
        Ok(Self { factor, weights, workers, rows, columns, arrivals, waiting: Vec::new(), block, matrix, product })
    }

    /// Adds to a parameter's column of J, from some row on.
    pub(super) fn add(&mut self, parameter: usize, first: usize, part: &[f64]) -> Result<()> {
        let GramColumn { values, is_solved, .. } = &mut self.columns[parameter];
        ensure!(!*is_solved, NotRepeatable, "a step read other parameters when it was run again");
        if values.is_empty() {
            *values = try_zeros(self.rows)?;
        }
        add_multiple(&mut values[first..], 1.0, part);
        Ok(())
    }

    /// Takes in the columns that are complete once a part has arrived.
    pub(super) fn end_part(&mut self, part: usize) {
        while let Some((_, parameter)) = self.arrivals.pop_if(|next| next.0 as usize <= part) {
            self.waiting.push(parameter);
        }
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.sort_unstable();
        waiting.retain(|&parameter| {
            let can_be_solved =
                self.factor.before_diagonal(parameter).all(|(earlier, _)| self.columns[earlier].is_solved);
            if can_be_solved {
                self.solve(parameter);
            }
            !can_be_solved
        });
        self.waiting = waiting;
    }

    fn solve(&mut self, parameter: usize) {
        let mut values = std::mem::take(&mut self.columns[parameter].values);
        values.resize(self.rows, 0.0);
        for (earlier, coupling) in self.factor.before_diagonal(parameter) {
            let earlier = &mut self.columns[earlier];
            add_multiple(&mut values, -coupling, &earlier.values);
            earlier.uses -= 1;
            if earlier.uses == 0 {
                earlier.values = Vec::new();
            }
        }
        let inverse = self.factor.get(parameter, parameter).recip();
        values.iter_mut().for_each(|value| *value *= inverse);
        add_multiple(&mut self.product, self.weights[parameter], &values);
        self.block.extend_from_slice(&values);
        if self.block.len() == self.rows * BLOCK {
            self.add_block();
        }
        let column = &mut self.columns[parameter];
        column.is_solved = true;
        if column.uses > 0 {
            column.values = values;
        }
    }

    fn add_block(&mut self) {
        let columns = self.block.len() / self.rows.max(1);
        add_outer_product(
            &mut self.matrix,
            MatRef::from_column_major_slice(&self.block, self.rows, columns),
            self.workers,
        );
        self.block.clear();
    }

    /// The lower triangle of Z Zᵀ, and Z u.
    pub(super) fn finish(mut self) -> (Vec<f64>, Vec<f64>) {
        self.add_block();
        (self.matrix, self.product)
    }
}

pub(super) fn add_multiple(sums: &mut [f64], weight: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

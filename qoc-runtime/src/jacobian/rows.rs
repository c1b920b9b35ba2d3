//! Turns the tangent of a state into rows of the residuals' Jacobian, whose squares add up to a term's curvature.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use num_complex::Complex64;

use crate::allocation::try_zeros;
use crate::cost::Squares;
use crate::error::Result;
use crate::operator::{Matrix, ZERO};

/// A free direction that is shorter than this, once the others are taken out of it, is not a new one.
const INDEPENDENT: f64 = 1e-6;

/// The rows of one term at one time.
pub(super) struct RowBlock {
    /// How many of the user's steps come before that time.
    pub(super) steps: usize,
    /// Where the term's state is in a tangent.
    state: Range<usize>,
    pub(super) len: usize,
    scale: f64,
    kind: RowKind,
}

enum RowKind {
    /// Every real number of the tangent, less its parts along some orthonormal directions.
    ///
    /// If there is a `skew_dimension`, the tangent is a skew-Hermitian matrix, and half of its numbers say it all.
    Whole { skew_dimension: Option<usize>, free: Vec<Vec<f64>> },
    /// A matrix times the tangent.
    Product(Matrix),
}

/// The frame that the tangents of a state are in, unless it is that of the laboratory.
#[derive(Clone, Copy)]
pub(super) struct TangentFrame<'a> {
    pub(super) propagator: &'a Matrix,
    pub(super) starts_as_identity: bool,
}

/// The number of rows for a state of some shape.
pub(super) fn row_count(squares: &Squares, (rows, columns): (usize, usize), is_skew: bool) -> usize {
    match squares {
        Squares::Distance { .. } => rows.saturating_mul(columns).saturating_mul(if is_skew { 1 } else { 2 }),
        Squares::Projection { matrix, .. } => 2 * matrix.rows() * columns,
    }
}

impl RowBlock {
    pub(super) fn new(
        squares: Squares,
        weight: f64,
        (steps, state, dimension): (usize, Range<usize>, usize),
        frame: Option<TangentFrame<'_>>,
    ) -> Result<Self> {
        let is_skew = frame.is_some_and(|frame| frame.starts_as_identity);
        let len = row_count(&squares, (dimension, state.len() / dimension), is_skew);
        let (own_weight, kind) = match squares {
            Squares::Projection { weight, matrix } => {
                let matrix = if let Some(frame) = frame { matrix.product(frame.propagator)? } else { matrix };
                (weight, RowKind::Product(matrix))
            }
            Squares::Distance { weight, free: directions } => {
                let (skew_dimension, mut free) = (is_skew.then_some(dimension), Vec::new());
                let undo = frame.map(|frame| frame.propagator.conjugate_transpose()).transpose()?;
                for mut direction in directions {
                    if let Some(undo) = &undo {
                        let turned = std::mem::replace(&mut direction, try_zeros(state.len())?);
                        undo.add_product(&turned, &mut direction);
                    }
                    let mut rows = try_zeros(len)?;
                    list_numbers(&direction, skew_dimension, &mut rows);
                    remove_parts_along(&free, &mut rows);
                    let norm = dot(&rows, &rows).sqrt();
                    free.extend((norm > INDEPENDENT).then(|| rows.iter().map(|row| row / norm).collect()));
                }
                (weight, RowKind::Whole { skew_dimension, free })
            }
        };
        Ok(Self { steps, state, len, scale: (weight * own_weight).sqrt(), kind })
    }

    /// Sets the rows from a tangent of all of the states.
    pub(super) fn fill(&self, tangent: &[Complex64], rows: &mut [f64]) {
        let tangent = &tangent[self.state.clone()];
        match &self.kind {
            RowKind::Whole { skew_dimension, free } => {
                list_numbers(tangent, *skew_dimension, rows);
                remove_parts_along(free, rows);
            }
            RowKind::Product(matrix) => {
                let product = bytemuck::cast_slice_mut(rows);
                product.fill(ZERO);
                matrix.add_product(tangent, product);
            }
        }
        rows.iter_mut().for_each(|row| *row *= self.scale);
    }
}

/// Lists real numbers whose squares add up to the tangent's squared norm.
fn list_numbers(tangent: &[Complex64], skew_dimension: Option<usize>, rows: &mut [f64]) {
    let Some(dimension) = skew_dimension else { return rows.copy_from_slice(bytemuck::cast_slice(tangent)) };
    for (diagonal, (column, rows)) in tangent.chunks(dimension).zip(rows.chunks_mut(dimension)).enumerate() {
        rows[..diagonal].iter_mut().zip(column).for_each(|(row, entry)| *row = SQRT_2 * entry.re);
        rows[diagonal] = column[diagonal].im;
        rows[diagonal + 1..].iter_mut().zip(&column[diagonal + 1..]).for_each(|(row, entry)| *row = SQRT_2 * entry.im);
    }
}

fn remove_parts_along(directions: &[Vec<f64>], rows: &mut [f64]) {
    for direction in directions {
        let part = dot(direction, rows);
        rows.iter_mut().zip(direction).for_each(|(row, along)| *row -= part * along);
    }
}

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    // Several sums let the compiler use vectors, and these lists are too short for a library call to pay.
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let add = |sums: [f64; 8], (a, b): (&[f64; 8], &[f64; 8])| std::array::from_fn(|k| sums[k] + a[k] * b[k]);
    let rest = left_rest.iter().zip(right_rest).map(|(a, b)| a * b);
    left.iter().zip(right).fold([0.0; 8], add).into_iter().chain(rest).sum()
}

//! The connected components of the pattern that a list of operators has.

use std::sync::Arc;

use num_complex::Complex64;

use crate::allocation::try_collect;
use crate::error::Result;
use crate::operator::{FactoredOperator, Matrix, Term, ZERO};

pub(super) struct Components {
    /// All of the rows, one component after another, and where each component starts.
    rows: Vec<u32>,
    starts: Vec<usize>,
    /// The extent of each term in each component. The term varies fastest.
    extents: Vec<ComponentExtent>,
}

/// What one operator is like within one component.
#[derive(Clone, Copy, Default)]
pub(super) struct ComponentExtent {
    pub(super) entries: usize,
    /// The mean of the diagonal, and the largest sum of magnitudes in a row once that is taken away.
    pub(super) centre: Complex64,
    pub(super) spread: f64,
}

/// The column and the value of each summand's entries in a row. Two summands may have the same column.
fn entries_in_row(operator: &FactoredOperator, row: usize) -> impl Iterator<Item = (usize, Complex64)> {
    let summands = operator.summands().iter();
    summands.flat_map(move |summand| summand.row(row).map(|(column, at)| (column, summand.block.values()[at])))
}

/// The first row of a row's component so far, by the union-find method with path halving.
fn root(parents: &mut [u32], mut row: usize) -> usize {
    while parents[row] as usize != row {
        parents[row] = parents[parents[row] as usize];
        row = parents[row] as usize;
    }
    row
}

impl Components {
    /// There are none if the pattern is all of one piece, or has more than `max_count` pieces.
    pub(super) fn new(terms: &[Term], dimension: usize, max_count: usize) -> Result<Option<Self>> {
        let mut parents = try_collect(dimension, 0..dimension as u32)?;
        let mut count = dimension;
        for Term { operator, .. } in terms.iter().filter(|term| !term.operator.properties().is_diagonal) {
            for row in 0..dimension {
                for (column, _) in entries_in_row(operator, row).filter(|entry| entry.1 != ZERO) {
                    let (a, b) = (root(&mut parents, row), root(&mut parents, column));
                    parents[a.max(b)] = a.min(b) as u32;
                    count -= usize::from(a != b);
                }
                if count == 1 {
                    return Ok(None);
                }
            }
        }
        if count > max_count {
            return Ok(None);
        }
        (0..dimension).for_each(|row| parents[row] = root(&mut parents, row) as u32);
        let mut rows = try_collect(dimension, 0..dimension as u32)?;
        rows.sort_unstable_by_key(|&row| (parents[row as usize], row));
        let (mut starts, mut extents) = (vec![0], Vec::new());
        for component in rows.chunk_by(|&a, &b| parents[a as usize] == parents[b as usize]) {
            starts.push(starts[starts.len() - 1] + component.len());
            extents.extend(terms.iter().map(|term| ComponentExtent::of(&term.operator, component)));
        }
        Ok(Some(Self { rows, starts, extents }))
    }

    pub(super) fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// A component's rows, in order.
    pub(super) fn rows(&self, component: usize) -> &[u32] {
        &self.rows[self.starts[component]..self.starts[component + 1]]
    }

    /// The extent of each term in a component.
    pub(super) fn extents(&self, component: usize) -> &[ComponentExtent] {
        let terms = self.extents.len() / self.count();
        &self.extents[component * terms..][..terms]
    }

    /// An operator's block for one component.
    pub(super) fn restrict(&self, operator: &FactoredOperator, component: usize) -> Result<Arc<FactoredOperator>> {
        let rows = self.rows(component);
        let mut entries = Vec::new();
        for (i, &row) in rows.iter().enumerate() {
            let place = |column: usize| rows.partition_point(|&other| (other as usize) < column);
            let nonzeros = entries_in_row(operator, row as usize).filter(|entry| entry.1 != ZERO);
            entries.extend(nonzeros.map(|(column, value)| (i, place(column), value)));
        }
        FactoredOperator::from_matrix(Matrix::sparse(rows.len(), rows.len(), entries)?).map(Arc::new)
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + size_of_val(&self.starts[..]) + size_of_val(&self.extents[..])
    }
}

impl ComponentExtent {
    fn of(operator: &FactoredOperator, rows: &[u32]) -> Self {
        let mut entries = 0;
        let of_row = |&row: &u32| {
            let (mut diagonal, mut radius) = (ZERO, 0.0);
            for (column, value) in entries_in_row(operator, row as usize) {
                entries += 1;
                if column == row as usize {
                    diagonal += value;
                } else {
                    radius += value.l1_norm();
                }
            }
            (diagonal, radius)
        };
        let discs: Vec<_> = rows.iter().map(of_row).collect();
        let centre = discs.iter().map(|disc| disc.0).sum::<Complex64>() / rows.len() as f64;
        let spread = discs.iter().map(|(diagonal, radius)| (diagonal - centre).l1_norm() + radius).fold(0.0, f64::max);
        Self { entries, centre, spread }
    }
}

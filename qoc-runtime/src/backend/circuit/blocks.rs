//! Cuts a gate into small matrices that commute with one another.
//!
//! Summands on different subsystems commute, so exp(Σ θᵢ Xᵢ) is a product with one *block* for each qubit. Diagonal
//! summands always commute. Within a block, the rows fall apart further into the connected *components* of the
//! generator's pattern: XX + YY mixes only |01⟩ and |10⟩, and a Pauli string mixes the rows in pairs.

use std::sync::Arc;

use num_complex::Complex64;

use super::sites::{SiteMask, Sites};
use crate::backend::gate::Gate;
use crate::operator::{Factor, LocalOperator, ONE, Support, ZERO};

/// The most rows in a block, and in one component.
pub(crate) const MAX_BLOCK_SIZE: usize = 64;
pub(crate) const MAX_COMPONENT_SIZE: usize = 16;

pub(crate) struct Block {
    pub(crate) support: Support,
    /// A diagonal block has a component for each row, in order. Any other leaves out those that do nothing.
    pub(crate) is_diagonal: bool,
    pub(crate) components: Vec<Component>,
}

/// Some rows of a block, which the gate mixes only with one another.
pub(crate) struct Component {
    pub(crate) rows: Vec<usize>,
    /// The position of each term that acts on these rows, with its matrix on them, column by column. A fixed unitary has
    /// its own matrix as the only term.
    pub(crate) terms: Vec<(usize, Vec<Complex64>)>,
    /// The rows and columns of the entries of Σ λ ψ† that the derivatives need.
    pub(crate) needed: Vec<[usize; 2]>,
}

/// A summand, with the position of its term.
type LocalTerm<'a> = (usize, &'a LocalOperator);

/// The gate's blocks. There are none unless each is small, and leaves some of the space alone.
pub(crate) fn blocks_of(gate: &Gate) -> Option<Vec<Arc<Block>>> {
    let (operators, is_fixed): (Vec<_>, _) = match &*gate.factor {
        Factor::Exponential(terms) => (terms.iter().map(|term| &term.operator).collect(), false),
        Factor::Fixed { operator, .. } => (vec![operator], true),
        _ => return None,
    };
    let summands = operators
        .iter()
        .enumerate()
        .flat_map(|(term, operator)| operator.summands().iter().map(move |summand| (term, summand)));
    let mut sites = Sites::new(gate.dimension);
    if !summands.clone().all(|(_, summand)| summand.block.rows() <= MAX_BLOCK_SIZE && sites.refine(&summand.support)) {
        return None;
    }

    let is_diagonal = operators.iter().all(|operator| operator.properties().is_diagonal);
    let mut groups: Vec<(SiteMask, Vec<LocalTerm<'_>>)> = Vec::new();
    for summand in summands {
        let own = sites.mask(&summand.1.support);
        let must_join = |other: SiteMask| is_fixed || other == own || (!is_diagonal && other & own != 0);
        let mut joined = (own, vec![summand]);
        for (mask, summands) in groups.extract_if(.., |group| must_join(group.0)) {
            joined.0 |= mask;
            joined.1.extend(summands);
        }
        groups.push(joined);
    }
    groups.sort_by_key(|group| group.0);
    let block = |(mask, summands): &(SiteMask, Vec<LocalTerm<'_>>)| {
        let support =
            Some(sites.support(*mask)).filter(|support| support.size() <= MAX_BLOCK_SIZE.min(gate.dimension / 2))?;
        Block::new(support, summands, is_fixed).map(Arc::new)
    };
    groups.iter().map(block).collect()
}

impl Block {
    fn new(support: Support, summands: &[LocalTerm<'_>], is_fixed: bool) -> Option<Self> {
        let size = support.size();
        let mut entries = Vec::new();
        for &(term, summand) in summands {
            let summand = summand.within(&support);
            for row in 0..size {
                entries.extend(summand.row(row).map(|(column, at)| (term, row, column, summand.block.values()[at])));
            }
        }
        entries.retain(|entry| entry.3 != ZERO);
        entries.sort_by_key(|entry| entry.0);

        // Each row is labelled with the first row of its component.
        let mut labels: Vec<usize> = (0..size).collect();
        for &(_, row, column, _) in &entries {
            let (kept, dropped) = (labels[row].min(labels[column]), labels[row].max(labels[column]));
            labels.iter_mut().filter(|label| **label == dropped).for_each(|label| *label = kept);
        }
        let mut components = Vec::new();
        for label in (0..size).filter(|&row| labels[row] == row) {
            let rows: Vec<_> = (0..size).filter(|&row| labels[row] == label).collect();
            if rows.len() > MAX_COMPONENT_SIZE {
                return None;
            }
            components.push(Component::new(rows, &entries, is_fixed));
        }
        let is_diagonal = components.len() == size;
        if !is_diagonal {
            let does_nothing =
                |Component { terms, .. }: &Component| terms.is_empty() || (is_fixed && terms[0].1 == [ONE]);
            components.retain(|component| !does_nothing(component));
        }
        Some(Self { support, is_diagonal, components })
    }

    /// The entries of all of its components' matrices.
    pub(crate) fn entry_count(&self) -> usize {
        self.components.iter().map(Component::entry_count).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        let of_term = |term: &(usize, Vec<Complex64>)| size_of_val(term) + size_of_val(&term.1[..]);
        let of_component = |component @ Component { rows, terms, needed }: &Component| {
            size_of_val(component)
                + size_of_val(&rows[..])
                + size_of_val(&needed[..])
                + terms.iter().map(of_term).sum::<usize>()
        };
        size_of::<Self>() + self.components.iter().map(of_component).sum::<usize>()
    }
}

impl Component {
    /// Takes the block's entries, each with its term, row and column, in the order of the terms.
    fn new(rows: Vec<usize>, entries: &[(usize, usize, usize, Complex64)], is_fixed: bool) -> Self {
        let size = rows.len();
        let mut terms: Vec<(usize, Vec<Complex64>)> = Vec::new();
        for &(term, row, column, value) in entries {
            let (Ok(i), Ok(j)) = (rows.binary_search(&row), rows.binary_search(&column)) else { continue };
            if terms.last().is_none_or(|last| last.0 != term) {
                terms.push((term, vec![ZERO; size * size]));
            }
            terms.last_mut().expect("there is one now").1[j * size + i] += value;
        }
        // A term that is alone commutes with the generator, so its derivative needs only ⟨λ|A|ψ⟩.
        let is_needed = |&[i, j]: &[usize; 2]| match &terms[..] {
            _ if is_fixed => false,
            [] => false,
            [(_, only)] => only[j * size + i] != ZERO,
            _ => true,
        };
        let needed = (0..size * size).map(|at| [at % size, at / size]).filter(is_needed).collect();
        Self { rows, terms, needed }
    }

    pub(crate) fn entry_count(&self) -> usize {
        self.rows.len() * self.rows.len()
    }
}

//! The columns that a step evolves.

use std::fmt;
use std::sync::Arc;

use ndarray::{Array2, ArrayRef1, ArrayRef2, Axis};
use num_complex::Complex64;

use super::operator::Operator;
use super::unitary::Unitary;
use crate::allocation::try_collect;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, ColumnBlocks, DeviceBatch, Gate, HermiticityTolerance, Op, Pass, Setup, Side, StateSet};
use crate::error::{Error, Result};
use crate::operator::{Matrix, ONE, SharedFactor};

/// One or more column vectors that evolve together: a ket, a subspace's basis or a propagator.
///
/// Cloning it copies only a handle.
#[derive(Clone)]
pub struct State {
    matrix: Arc<Matrix>,
    /// Why an `apply` failed. It has no way to say so itself.
    failure: Option<Error>,
    columns: Columns,
    /// While a step is being checked, `apply` lists its factors here and leaves the matrix as it is.
    recorded: Option<Vec<SharedFactor>>,
}

/// What a state's columns stand for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Columns {
    /// Kets, as far as is known.
    Kets,
    /// Density matrices with their columns stacked, as the module `lindblad` makes them.
    DensityMatrices,
    /// Pairs of Hermitian matrices X + i Y that span a subspace's operators, as `lindblad::process_basis` makes them.
    HermitianPairs,
    /// The Kronecker product of such columns with others, whose entries are in no order that is known.
    Scrambled,
}

impl State {
    pub(crate) fn from_matrix(matrix: impl Into<Arc<Matrix>>) -> Self {
        Self { matrix: matrix.into(), failure: None, columns: Columns::Kets, recorded: None }
    }

    pub(crate) fn holding(self, columns: Columns) -> Self {
        Self { columns, ..self }
    }

    pub(crate) fn holds(&self) -> Columns {
        self.columns
    }

    /// A state of this shape that only records what is applied to it.
    pub(crate) fn recording(&self) -> Self {
        Self { recorded: Some(Vec::new()), ..self.clone() }
    }

    /// The factors that have been applied to a [`recording`](Self::recording) state, in order.
    pub(crate) fn recorded(&self) -> &[SharedFactor] {
        self.recorded.as_deref().unwrap_or_default()
    }

    /// The matrix of a state that is known not to have failed, such as a problem's initial one.
    pub(crate) fn checked_matrix(&self) -> &Arc<Matrix> {
        &self.matrix
    }

    pub(crate) fn matrix(&self) -> Result<&Arc<Matrix>> {
        self.failure.clone().map_or(Ok(&self.matrix), Err)
    }

    /// Copies the columns of a real or complex array.
    pub fn from_array<T: Copy + Into<Complex64>>(columns: &ArrayRef2<T>) -> Result<Self> {
        Matrix::from_array(columns.view()).map(Self::from_matrix)
    }

    /// Copies a vector, as one column.
    pub fn from_vector<T: Copy + Into<Complex64>>(vector: &ArrayRef1<T>) -> Result<Self> {
        Self::from_array(&vector.view().insert_axis(Axis(1)))
    }

    /// Sparse columns from `(row, column, value)` in any order. Repeated positions add up.
    pub fn from_entries<T: Into<Complex64>>(
        dimension: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        let entries = entries.into_iter().map(|(row, column, value)| (row, column, value.into()));
        Matrix::from_entries(dimension, columns, try_collect(entries.size_hint().0, entries)?).map(Self::from_matrix)
    }

    /// The identity, from which a whole propagator starts.
    pub fn identity(dimension: usize) -> Result<Self> {
        Matrix::identity(dimension).map(Self::from_matrix)
    }

    /// The basis state |level⟩.
    pub fn basis(dimension: usize, level: usize) -> Result<Self> {
        Self::basis_columns(dimension, [level])
    }

    /// One basis state in each column, for a gate on a subspace or one that permutes levels.
    pub fn basis_columns(dimension: usize, levels: impl IntoIterator<Item = usize>) -> Result<Self> {
        let entries: Vec<_> = levels.into_iter().enumerate().map(|(column, level)| (level, column, ONE)).collect();
        Matrix::from_entries(dimension, entries.len(), entries).map(Self::from_matrix)
    }

    /// The Kronecker product. The left factor's index varies slowest.
    pub fn kron(&self, right: &Self) -> Result<Self> {
        let are_kets = self.columns == Columns::Kets && right.columns == Columns::Kets;
        let product = Self::from_matrix(self.matrix()?.kron(right.matrix()?)?);
        Ok(product.holding(if are_kets { Columns::Kets } else { Columns::Scrambled }))
    }

    /// The number of rows.
    pub fn dimension(&self) -> usize {
        self.matrix.rows()
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.matrix.columns()
    }

    /// Multiplies every column by the unitary.
    ///
    /// Inside a [`Problem`](crate::Problem) a failure, such as dimensions that differ, is the error
    /// of the sweep. Called directly, it is kept and returned by whatever next reads this state.
    pub fn apply(&mut self, unitary: &Unitary) {
        if let Some(recorded) = &mut self.recorded {
            return recorded.extend(unitary.factors.iter().map(|placed| placed.factor.clone()));
        }
        match self.applied(unitary) {
            Ok(matrix) => self.matrix = Arc::new(matrix),
            Err(error) => self.failure = Some(error),
        }
    }

    fn applied(&self, unitary: &Unitary) -> Result<Matrix> {
        let mut ops = vec![
            Op::Begin { block: 0 },
            Op::Add { side: Side::State, state: 0, weight: ONE, matrix: self.matrix()?.clone() },
        ];
        for placed in &unitary.factors {
            let gate = Gate::new(
                placed.factor.clone(),
                StateSet::default().with(0),
                self.dimension(),
                HermiticityTolerance::Storage,
                &Gate::name_term,
            )?;
            ops.push(Op::Gate(gate, Pass::Forward));
        }
        let mut cpu = Cpu::new(1);
        cpu.allocate(&Setup::forward(ColumnBlocks::whole(vec![self.matrix.shape()])), 1)?;
        cpu.run(&mut [DeviceBatch { ops: &ops, outputs: &mut [] }])?;
        cpu.read(Side::State, 0)?.finite()
    }

    /// A dense copy, with a column for each column.
    pub fn to_array(&self) -> Result<Array2<Complex64>> {
        self.matrix()?.to_array()
    }
}

/// The operator's columns.
impl From<&Operator> for State {
    fn from(operator: &Operator) -> Self {
        match operator.0.to_matrix() {
            Ok(matrix) => Self::from_matrix(matrix),
            Err(error) => Self { failure: Some(error), ..Self::from_matrix(Matrix::dense(1, 1, vec![ONE])) },
        }
    }
}

impl From<Operator> for State {
    fn from(operator: Operator) -> Self {
        Self::from(&operator)
    }
}

impl From<&State> for State {
    fn from(state: &State) -> Self {
        state.clone()
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("State").field("dimension", &self.dimension()).field("columns", &self.columns()).finish()
    }
}

//! An operator as a sum of local operators.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use num_complex::Complex64;

use super::derived::Derived;
use super::local::LocalOperator;
use super::products::{ProductForm, range_of};
use super::properties::OperatorProperties;
use super::support::Support;
use crate::error::{Error, Result, ensure};
use crate::operator::matrix::{Matrix, ONE, ZERO, check_shape};
use crate::operator::numerical_range::NumericalRange;

/// Summands whose supports together have no more than this dimension are added into one matrix, since one is quicker to
/// apply than several.
const MAX_MERGED_DIMENSION: usize = 64;

static NEXT_SERIAL: AtomicU64 = AtomicU64::new(0);

pub(crate) struct FactoredOperator {
    pub(super) dimension: usize,
    serial: u64,
    summands: Summands,
    /// A superoperator has one if it was made by the functions for open systems, or is a sum of such.
    product_form: Option<Box<ProductForm>>,
    /// Where the operator came from, for messages.
    name: Option<String>,
    /// Why the operator could not be made, if the operation that made it had no way to return an error.
    failure: Option<Error>,
    properties: OnceLock<OperatorProperties>,
    numerical_range: OnceLock<NumericalRange>,
    pub(super) derived: Derived<Self>,
}

/// No two have the same support, and none is zero.
enum Summands {
    Stored(Vec<LocalOperator>),
    /// They are made from the product form, the first time that they are needed.
    Unexpanded(OnceLock<Result<Vec<LocalOperator>>>),
}

impl FactoredOperator {
    pub(super) fn new(dimension: usize, summands: Vec<LocalOperator>) -> Self {
        Self {
            dimension,
            serial: NEXT_SERIAL.fetch_add(1, Ordering::Relaxed),
            summands: Summands::Stored(summands),
            product_form: None,
            name: None,
            failure: None,
            properties: OnceLock::new(),
            numerical_range: OnceLock::new(),
            derived: Derived::default(),
        }
    }

    /// Takes note of another way to write the same operator.
    pub(super) fn with_product_form(self, form: ProductForm) -> Self {
        Self { product_form: Some(Box::new(form)), ..self }
    }

    /// A superoperator whose summands would be too large to make unasked.
    pub(super) fn unexpanded(form: ProductForm) -> Self {
        let summands = Summands::Unexpanded(OnceLock::new());
        Self { summands, ..Self::new(form.side * form.side, Vec::new()) }.with_product_form(form)
    }

    /// A weighted sum of local operators. Those that share a support are added into one.
    pub(super) fn from_summands(dimension: usize, summands: Vec<(Complex64, LocalOperator)>) -> Result<Self> {
        Ok(Self::new(dimension, Self::merged(dimension, summands)?))
    }

    fn merged(dimension: usize, mut summands: Vec<(Complex64, LocalOperator)>) -> Result<Vec<LocalOperator>> {
        let span = Support::union(summands.iter().map(|(_, summand)| &summand.support), dimension);
        if span.size() <= MAX_MERGED_DIMENSION {
            for (_, summand) in &mut summands {
                *summand = LocalOperator { block: summand.widened(&span)?, support: span.clone() };
            }
        }
        summands.sort_by(|a, b| a.1.support.cmp(&b.1.support));
        let mut merged = Vec::new();
        for group in summands.chunk_by(|a, b| a.1.support == b.1.support) {
            let block = match group {
                [(weight, only)] if *weight == ONE => only.block.clone(),
                _ => Arc::new(Matrix::combination(group.iter().map(|(weight, summand)| (*weight, &*summand.block)))?),
            };
            if !block.values().is_empty() {
                merged.push(LocalOperator { support: group[0].1.support.clone(), block });
            }
        }
        Ok(merged)
    }

    pub(crate) fn from_matrix(matrix: Matrix) -> Result<Self> {
        let (rows, columns) = matrix.shape();
        ensure!(rows == columns, Shape, "an operator must be square, but this is {rows} × {columns}");
        let name = matrix.name().map(str::to_owned);
        let whole = LocalOperator { support: Support::whole(rows), block: Arc::new(matrix) };
        Ok(Self { name, ..Self::from_summands(rows, vec![(ONE, whole)])? })
    }

    pub(crate) fn identity(dimension: usize) -> Result<Self> {
        check_shape(dimension, dimension)?;
        let block = Arc::new(Matrix::dense(1, 1, vec![ONE]));
        Ok(Self::new(dimension, vec![LocalOperator { support: Support::default(), block }]))
    }

    /// The result, or if that is an error, a placeholder that reports the error when it is used.
    pub(crate) fn or_failed(result: Result<Self>, dimension: usize) -> Self {
        result.unwrap_or_else(|error| Self { failure: Some(error), ..Self::new(dimension, Vec::new()) })
    }

    /// Reports the error that a placeholder holds. Anything that uses an operator must call this first, or else `check`.
    #[inline]
    pub(crate) fn check_without_expanding(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// The same, and makes the summands if that was put off. Anything that reads them must call this first.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.check_without_expanding().and_then(|()| self.try_summands().map(drop).map_err(Error::clone))
    }

    #[inline]
    fn try_summands(&self) -> Result<&[LocalOperator], &Error> {
        match &self.summands {
            Summands::Stored(summands) => Ok(summands),
            Summands::Unexpanded(made) => made.get_or_init(|| self.expand()).as_deref(),
        }
    }

    #[cold]
    fn expand(&self) -> Result<Vec<LocalOperator>> {
        let summands = self.product_form.as_ref().expect("it has no other form").expanded();
        summands.and_then(|summands| Self::merged(self.dimension, summands)).map_err(|error| {
            error.about("writing out a Lindblad generator that has a dense jump operator").advising(
                "only `expm` on the device `cpu`, with the algorithm `auto` or `chebyshev`, can do without that",
            )
        })
    }

    /// Whether it was made in product form alone. Its summands may have been made since.
    pub(crate) fn is_unexpanded(&self) -> bool {
        matches!(self.summands, Summands::Unexpanded(_))
    }

    pub(crate) fn product_form(&self) -> Option<&ProductForm> {
        self.product_form.as_deref()
    }

    pub(crate) fn finite(self) -> Result<Self> {
        if self.is_unexpanded() {
            ensure!(self.norm_bound().is_finite(), NotFinite, "the generator has overflowed");
            return Ok(self);
        }
        for LocalOperator { support, block } in self.summands() {
            for (i, j, value) in block.entries() {
                ensure!(
                    value.is_finite(),
                    NotFinite,
                    "entry [{}, {}] is {value}",
                    support.offset(i),
                    support.offset(j)
                );
            }
        }
        Ok(self)
    }

    pub(crate) fn dimension(&self) -> usize {
        self.dimension
    }

    /// A number that no other operator in this process has, or will have.
    #[inline]
    pub(crate) fn serial(&self) -> u64 {
        self.serial
    }

    /// A number above the serial of every operator that has been made so far, and no higher than any later one's.
    pub(crate) fn next_serial() -> u64 {
        NEXT_SERIAL.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn summands(&self) -> &[LocalOperator] {
        self.try_summands().unwrap_or_default()
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    #[inline]
    pub(crate) fn properties(&self) -> &OperatorProperties {
        self.properties.get_or_init(|| {
            let properties = match self.product_form() {
                Some(form) if self.is_unexpanded() => form.properties(),
                _ => OperatorProperties::of(self.summands()),
            };
            OperatorProperties {
                norm: if self.failure.is_some() { f64::INFINITY } else { properties.norm },
                ..properties
            }
        })
    }

    /// A bound on its numerical range.
    pub(crate) fn numerical_range(&self) -> NumericalRange {
        *self.numerical_range.get_or_init(|| match self.product_form() {
            Some(form) => form.range,
            None => self.summands().iter().map(|summand| range_of(&summand.block)).sum(),
        })
    }

    /// An upper bound on its norm. It is infinite if an entry is not finite.
    #[inline]
    pub(crate) fn norm_bound(&self) -> f64 {
        self.properties().norm
    }

    /// A hash of its entries. Operators that were built in the same way have the same one.
    #[inline]
    pub(crate) fn fingerprint(&self) -> u64 {
        self.properties().fingerprint.value()
    }

    /// How many numbers it stores.
    pub(crate) fn stored(&self) -> usize {
        match self.product_form() {
            Some(form) if self.is_unexpanded() => {
                form.products.iter().flat_map(|product| product.1.matrices()).map(|matrix| matrix.values().len()).sum()
            }
            _ => self.summands().iter().map(|summand| summand.block.values().len()).sum(),
        }
    }

    pub(crate) fn get(&self, row: usize, column: usize) -> Complex64 {
        let entry = |LocalOperator { support, block }: &LocalOperator| {
            let (i, j) = (support.index(row), support.index(column));
            if row - support.offset(i) == column - support.offset(j) { block.get(i, j) } else { ZERO }
        };
        self.summands().iter().map(entry).sum()
    }

    /// The column and the value of each entry of a row that is not zero once the summands are added up.
    pub(crate) fn nonzeros_in_row(&self, row: usize) -> Vec<(usize, Complex64)> {
        let mut entries = Vec::new();
        for summand in self.summands() {
            entries.extend(summand.row(row).map(|(column, at)| (column, summand.block.values()[at])));
        }
        entries.sort_by_key(|entry| entry.0);
        let columns = entries.chunk_by(|a, b| a.0 == b.0);
        let sums = columns.map(|alike| (alike[0].0, alike.iter().map(|entry| entry.1).sum()));
        sums.filter(|entry| entry.1 != ZERO).collect()
    }

    /// The same operator, in the smaller space of a support that contains every summand's.
    pub(crate) fn within(&self, outer: &Support) -> Self {
        Self::new(outer.size(), self.summands().iter().map(|summand| summand.within(outer)).collect())
    }

    /// The operator as one matrix on the whole space.
    pub(crate) fn to_matrix(&self) -> Result<Arc<Matrix>> {
        self.check()?;
        let whole = Support::whole(self.dimension);
        let mut blocks = self.summands().iter().map(|summand| summand.widened(&whole)).collect::<Result<Vec<_>>>()?;
        match blocks.len() {
            0 => Matrix::sparse(self.dimension, self.dimension, Vec::new()).map(Arc::new),
            1 => Ok(blocks.remove(0)),
            _ => Matrix::combination(blocks.iter().map(|block| (ONE, &**block))).map(Arc::new),
        }
    }
}

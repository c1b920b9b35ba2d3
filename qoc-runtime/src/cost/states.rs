//! Ready-made costs on the states.

use std::sync::Arc;

use num_complex::Complex64;

use super::density::{self, NORM_TOLERANCE};
use super::measurement::BoundMeasurement;
use super::squares::{Squares, outside_of, turned, weight_of_distance};
use super::sum::{Cost, Measured};
use crate::algebra::{Columns, Operator, State};
use crate::allocation::try_collect;
use crate::error::{Result, ensure};
use crate::operator::{FactoredOperator, Matrix, ONE};
use crate::warning::{Warning, WarningKind};

/// How far below zero an infidelity may fall by round-off, which over many steps can add up to 1e-6.
pub(super) const NEGATIVE_ROUND_OFF: f64 = 1e-6;

/// For a single ket, the population of a subspace up to this size is always computed from one overlap for each basis
/// vector.
const FEW_OVERLAPS: usize = 8;

/// 1 − |Tr(target† state) / columns|². A global phase is free, but phases between columns count.
///
/// The target is an [`Operator`], or a [`State`] with a column for each one evolved. For a gate on
/// a subspace, evolve only that subspace's basis.
pub fn gate_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    of_overlap("gate infidelity", target.into(), usize::MAX, GlobalPhase::Free)
}

/// 1 − |⟨target, state⟩|², for a state of one column.
///
/// With more columns, use [`gate_infidelity`] if the phases between them count. If they are free, evolve
/// each as a state of its own, and add up a term [`on`](Cost::on) each.
pub fn state_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    of_overlap("state infidelity", target.into(), 1, GlobalPhase::Free)
}

/// 1 − Re Tr(target† state) / columns, which is zero only with the right global phase too.
pub fn phase_sensitive_infidelity<P>(target: impl Into<State>) -> Cost<P> {
    of_overlap("phase-sensitive infidelity", target.into(), usize::MAX, GlobalPhase::Fixed)
}

#[derive(Clone, Copy)]
enum GlobalPhase {
    Free,
    Fixed,
}

impl GlobalPhase {
    /// The infidelity for the columns' mean overlap with the target, and that overlap's cotangent.
    fn infidelity(self, overlap: Complex64) -> (f64, Complex64) {
        match self {
            Self::Free => (1.0 - overlap.norm_sqr(), -2.0 * overlap),
            Self::Fixed => (1.0 - overlap.re, -ONE),
        }
    }

    fn squares(self, target: &Matrix, state: &[Complex64]) -> Squares {
        let columns = target.columns();
        match self {
            Self::Free => {
                let overlap = target.overlap(0, state).norm() / columns as f64;
                Squares::Distance { weight: weight_of_distance(overlap, columns), free: vec![turned(state)] }
            }
            Self::Fixed => Squares::Distance { weight: 0.5 / columns as f64, free: Vec::new() },
        }
    }
}

/// An infidelity that is a function of the columns' mean overlap with a target.
fn of_overlap<P>(name: &str, target: State, max_columns: usize, phase: GlobalPhase) -> Cost<P> {
    Cost::of_states(name, move |state, initial| {
        let (matrix, longest) = checked_target(&target, &initial[state])?;
        ensure!(
            matrix.columns() <= max_columns,
            Shape,
            "the state has {} columns; use `gate_infidelity` if the phases between them count, \
             and otherwise a state and a term for each",
            matrix.columns()
        );
        let least = phase.infidelity(longest.into()).0 - NEGATIVE_ROUND_OFF;
        let columns = matrix.columns() as f64;
        let measured =
            Measured::new([BoundMeasurement::Overlap { state, matrix: matrix.clone() }], move |[overlap]| {
                let (value, cotangent) = phase.infidelity(overlap / columns);
                check_not_negative(value, least)?;
                Ok((value, [cotangent / columns]))
            });
        let measured = measured.squares(move |state| Ok(vec![phase.squares(&matrix, state)]));
        Ok(measured.warning(warn_if_not_normalised(&initial[state], true)))
    })
}

/// Checks a target against the initial state. It gives the target's matrix, and the most that an overlap can be.
pub(super) fn checked_target(target: &State, initial: &State) -> Result<(Arc<Matrix>, f64)> {
    let matrix = target.matrix()?.clone();
    let is_open = matches!(initial.holds(), Columns::DensityMatrices | Columns::HermitianPairs);
    ensure!(
        initial.holds() != Columns::HermitianPairs && !(is_open && matrix.rows() < initial.dimension()),
        Shape,
        "the state holds density matrices; for those, use `lindblad::pure_state_infidelity`, `process_infidelity` or \
         `average_gate_infidelity`"
    );
    check_target_shape(&matrix, initial)?;
    let longest_target = check_norms("the target", &matrix, 1.0)?;
    // A shorter column may be a mixed state's, but a longer one would take the cost below zero.
    let longest_initial = check_norms("the initial state", initial.checked_matrix(), 0.0)?;
    Ok((matrix, longest_target * longest_initial.max(1.0)))
}

/// Refuses an infidelity or a leakage below `least`, which only steps that increase the norm could give.
pub(crate) fn check_not_negative(value: f64, least: f64) -> Result<()> {
    ensure!(
        value >= least,
        Numerical,
        "the value is {value:.3e}, which is below zero, so the steps make the state's norm grow. The usual cause is a \
         Hamiltonian that is not Hermitian: a drive such as u a needs its conjugate u* a†, and a loss at the rate γ is \
         -i γ/2, with a minus sign"
    );
    Ok(())
}

fn column_norms(matrix: &Matrix) -> Vec<f64> {
    let mut squares = vec![0.0; matrix.columns()];
    matrix.entries().for_each(|(_, column, value)| squares[column] += value.norm_sqr());
    squares.into_iter().map(f64::sqrt).collect()
}

/// Checks that each column's norm is from `least` to 1, and gives the largest.
fn check_norms(what: &str, matrix: &Matrix, least: f64) -> Result<f64> {
    let name = matrix.name().unwrap_or(what);
    let norms = column_norms(matrix);
    for (column, norm) in norms.iter().enumerate() {
        let is_normalised = (least - NORM_TOLERANCE..=1.0 + NORM_TOLERANCE).contains(norm);
        ensure!(is_normalised, InvalidArgument, "{name} is not normalised: column {column} has norm {norm}");
    }
    Ok(norms.into_iter().fold(0.0, f64::max))
}

/// Gives the name and the values of the quantity that should be 1 in an initial state. That is the trace for a single
/// density matrix, and otherwise each column's norm.
fn sizes_of(initial: &State) -> (&'static str, Vec<f64>) {
    match density::traces(initial.checked_matrix()) {
        Ok(traces) if initial.holds() == Columns::DensityMatrices && traces.len() == 1 => ("trace", vec![traces[0].re]),
        // They are made only from orthonormal kets.
        _ if initial.holds() == Columns::HermitianPairs => ("trace", vec![1.0]),
        _ => ("norm", column_norms(initial.checked_matrix())),
    }
}

/// The total population of an initial state, averaged over its columns.
fn total_population(initial: &State) -> f64 {
    let (measure, sizes) = sizes_of(initial);
    sizes.iter().map(|size| if measure == "trace" { *size } else { size * size }).sum::<f64>() / sizes.len() as f64
}

/// Warns of a state that is not normalised. One that was typed with few digits, such as (0.707, 0.707), scales every
/// population and overlap.
pub(crate) fn warn_if_not_normalised(initial: &State, is_infidelity: bool) -> Option<Warning> {
    let matrix = initial.checked_matrix();
    let (measure, sizes) = sizes_of(initial);
    // A mixed state's column is shorter than 1 and has a trace of 1, even if it has come from a file.
    let is_mixed = |column| initial.holds() == Columns::Scrambled || density::is_density_matrix(matrix, column);
    let column = (0..sizes.len()).find(|&column| (sizes[column] - 1.0).abs() > NORM_TOLERANCE && !is_mixed(column))?;
    let name = matrix.name().unwrap_or("the initial state");
    let size = sizes[column];
    let effect = match 1.0 - total_population(initial) {
        floor if is_infidelity && floor > 0.0 => format!("puts a floor of about {floor:.1e} under the cost"),
        _ => "scales the cost".to_owned(),
    };
    let message = format!(
        "{name} is not normalised: column {column} has {measure} {size:.7}, which {effect}; divide it by its {measure}"
    );
    Some(Warning::new(WarningKind::NotNormalised, message))
}

pub(crate) fn check_target_shape(target: &Matrix, state: &State) -> Result<()> {
    let name = target.name().unwrap_or("the target");
    let rows = state.dimension();
    let columns = state.columns();
    ensure!(
        target.shape() == (rows, columns),
        Shape,
        "{name} is {} × {}, but the state is {rows} × {columns}",
        target.rows(),
        target.columns()
    );
    Ok(())
}

pub(super) fn check_dimension(name: &str, given: usize, state: &State) -> Result<()> {
    let needed = state.dimension();
    ensure!(given == needed, Shape, "{name} has dimension {given}, but the state has {needed}");
    Ok(())
}

/// The expectation value of a Hermitian operator, as a mean over the state's columns.
///
/// If the initial state is from [`lindblad`](crate::lindblad), this is Tr(Oρ), and O is of ρ's size.
pub fn expectation<P>(observable: &Operator) -> Cost<P> {
    let operator = observable.0.clone();
    Cost::of_states("expectation value", move |state, initial| {
        ensure!(
            operator.is_hermitian(),
            InvalidArgument,
            "the observable is not Hermitian, so its expectation value is not real"
        );
        let name = operator.name().unwrap_or("the observable");
        let measured = if initial[state].holds() == Columns::Kets {
            check_dimension(name, operator.dimension(), &initial[state])?;
            linear_in_expectation(state, operator.clone(), 0.0, 1.0 / initial[state].columns() as f64)?
        } else {
            density::linear_in_trace(state, &initial[state], (name, &*operator.to_matrix()?), 0.0, 1.0)?
        };
        Ok(measured.warning(warn_if_not_normalised(&initial[state], false)))
    })
}

fn linear_in_expectation(
    state: usize,
    operator: Arc<FactoredOperator>,
    offset: f64,
    coefficient: f64,
) -> Result<Measured> {
    Ok(Measured::new([BoundMeasurement::expectation(state, operator)?], move |[value]| {
        Ok((offset + coefficient * value.re, [coefficient.into()]))
    }))
}

/// The population of the span of some orthonormal columns, as a mean over the state's columns.
///
/// To keep out of a forbidden state all along, use `population(&forbidden).time_summed()`.
///
/// If the initial state is from [`lindblad`](crate::lindblad), this is Tr(Pρ), where P projects onto the span. Give
/// the subspace as kets of ρ's size, or as their [`map_of`](crate::lindblad::map_of).
pub fn population<P>(subspace: impl Into<State>) -> Cost<P> {
    of_population("population", subspace.into(), 0.0, 1.0)
}

/// One minus the [`population`] of a subspace.
pub fn leakage<P>(subspace: impl Into<State>) -> Cost<P> {
    of_population("leakage", subspace.into(), 1.0, -1.0)
}

fn of_population<P>(name: &str, subspace: State, offset: f64, sign: f64) -> Cost<P> {
    Cost::of_states(name, move |state, initial| {
        let are_kets = [&subspace, &initial[state]].iter().all(|each| each.holds() == Columns::Kets);
        let measured = if are_kets {
            population_of_kets(state, &initial[state], subspace.matrix()?, offset, sign)
        } else {
            let projector = match subspace.holds() {
                Columns::Kets => subspace.matrix()?.product(&orthonormal_rows("the subspace", subspace.matrix()?)?)?,
                _ => density::projector_of(&subspace)?,
            };
            density::linear_in_trace(state, &initial[state], ("the subspace", &projector), offset, sign)
        };
        let Measured { measurements, formula, .. } = measured?;
        let is_leakage = sign < 0.0;
        let least = 1.0 - total_population(&initial[state]).max(1.0) - NEGATIVE_ROUND_OFF;
        let measured = Measured::with_formula(measurements, move |call, readings| {
            let value = formula(call, readings)?;
            if is_leakage {
                check_not_negative(value, least)?;
            }
            Ok(value)
        });
        let (basis, weight) = (subspace.matrix()?.clone(), 1.0 / initial[state].columns() as f64);
        let measured = measured.squares(move |_| match (are_kets, is_leakage) {
            (true, true) => Ok(Vec::from_iter(outside_of(&basis, weight)?)),
            (true, false) => Ok(vec![Squares::Projection { weight, matrix: basis.conjugate_transpose()? }]),
            // It is linear in a density matrix.
            (false, _) => Ok(Vec::new()),
        });
        Ok(measured.warning(warn_if_not_normalised(&initial[state], is_leakage)))
    })
}

/// The conjugate transpose of a basis, which must be orthonormal. The name is used in errors.
pub(crate) fn orthonormal_rows(name: &str, basis: &Matrix) -> Result<Matrix> {
    let rows = basis.conjugate_transpose()?;
    let identity = Matrix::identity(basis.columns())?;
    let excess = Matrix::combination([(ONE, &rows.product(basis)?), (-ONE, &identity)].into_iter())?;
    let is_orthonormal = excess.values().iter().all(|value| value.norm() <= 2.0 * NORM_TOLERANCE);
    ensure!(is_orthonormal, InvalidArgument, "{name}'s columns are not normalised and orthogonal");
    Ok(rows)
}

pub(super) fn population_of_kets(
    state: usize,
    initial: &State,
    basis: &Matrix,
    offset: f64,
    sign: f64,
) -> Result<Measured> {
    check_dimension(basis.name().unwrap_or("the subspace"), basis.rows(), initial)?;
    let rows = orthonormal_rows("the subspace", basis)?;
    let columns = initial.columns();
    let coefficient = sign / columns as f64;
    if suits_overlaps(basis, &rows, columns) {
        return by_overlaps(state, &rows, columns, offset, coefficient);
    }
    let projector = FactoredOperator::from_matrix(basis.product(&rows)?)?;
    linear_in_expectation(state, Arc::new(projector), offset, coefficient)
}

/// Whether an overlap for each vector and column takes less room than the projector, which may be D × D.
fn suits_overlaps(basis: &Matrix, rows: &Matrix, columns: usize) -> bool {
    let dimension = basis.rows() as f64;
    let vectors = basis.columns();
    let products: f64 = (0..vectors).map(|vector| (rows.row(vector).len() as f64).powi(2)).sum();
    let overlaps = columns as f64 * (vectors as f64 * dimension + basis.values().len() as f64);
    columns == 1 && vectors <= FEW_OVERLAPS || overlaps < products.min(dimension * dimension)
}

/// Computes a population from the overlap of each column with each basis vector. `rows` is the basis's conjugate
/// transpose.
fn by_overlaps(state: usize, rows: &Matrix, columns: usize, offset: f64, coefficient: f64) -> Result<Measured> {
    let measurement = |pair: usize| {
        let entries = rows.row(pair / columns).map(|(level, at)| (level, pair % columns, rows.values()[at].conj()));
        let matrix = Matrix::sparse(rows.columns(), columns, try_collect(entries.len(), entries)?)?;
        Ok(BoundMeasurement::Overlap { state, matrix: Arc::new(matrix) })
    };
    let measurements = (0..rows.rows() * columns).map(measurement).collect::<Result<_>>()?;
    Ok(Measured::with_formula(measurements, move |call, overlaps| {
        let population: f64 = overlaps.iter().map(Complex64::norm_sqr).sum();
        overlaps.iter_mut().for_each(|overlap| *overlap *= 2.0 * coefficient * call.seed);
        Ok(offset + coefficient * population)
    }))
}

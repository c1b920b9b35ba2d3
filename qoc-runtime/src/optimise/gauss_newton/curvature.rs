//! The curvature JᵀJ + H of a sum of squares at one point, and the linear systems that give a step.
//!
//! A step solves (JᵀJ + B) d = −h, where B is sparse. If there are fewer parameters than residuals, JᵀJ is formed.
//! Otherwise the Woodbury identity moves the system to the residuals' space: (1 + J B⁻¹ Jᵀ) y = J B⁻¹ h, and
//! d = B⁻¹ (Jᵀy − h).

use faer::linalg::solvers::Solve;
use faer::{MatMut, MatRef, Side};

use super::gram::{BLOCK, Gram, add_multiple, add_outer_product};
use super::skyline::Skyline;
use crate::allocation::{Bytes, try_collect, try_zeros};
use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::cost::SymmetricEntry;
use crate::error::{Result, ensure};
use crate::jacobian::{ProblemAtPoint, ProblemsAtPoint, ResidualJacobian, ResidualSize, Workers, dot};
use crate::schedule::Schedule;

/// The most bytes of tangents that the automatic schedule keeps, to save running the steps again.
const KEPT_BY_DEFAULT: usize = 64 << 20;

/// Asking the system for its free memory takes as long as a small iteration, so up to this much is taken for granted.
const WORTH_ASKING: usize = 2 * KEPT_BY_DEFAULT;

/// About what the gradients, the bounds, the sparse matrix and the bookkeeping take for each parameter.
const BYTES_PER_PARAMETER: f64 = 256.0;

pub(super) struct Curvature {
    parameters: usize,
    /// The entries of H.
    penalties: Vec<SymmetricEntry>,
    space: SolvedSpace,
}

enum SolvedSpace {
    /// The lower triangle of JᵀJ.
    Parameters(Vec<f64>),
    /// The Jacobian of each problem.
    Residuals(Vec<ResidualJacobian>),
}

/// The sizes of the problems' Jacobians, once they are known to fit in memory.
struct Sizes {
    each: Vec<ResidualSize>,
    has_fewer_parameters: bool,
    spare_bytes: usize,
}

impl Sizes {
    fn new(problems: &[Box<dyn ProblemAtPoint + '_>], workers: &Workers, may_go_forward: &[bool]) -> Result<Self> {
        let each =
            problems.iter().zip(may_go_forward).map(|(problem, &may)| ResidualSize::of(&**problem, workers, may));
        let each = each.collect::<Result<Vec<_>>>()?;
        let (rows, parameters) =
            (each.iter().map(|size| size.rows as f64).sum::<f64>(), problems[0].parameter_count() as f64);
        let has_fewer_parameters = parameters <= rows;
        let bytes = BYTES_PER_PARAMETER * parameters
            + if has_fewer_parameters {
                let of_member = |size: &ResidualSize| size.bytes + 8.0 * size.rows as f64 * parameters;
                24.0 * parameters * parameters + each.iter().map(of_member).fold(0.0, f64::max)
            } else {
                8.0 * rows * (2.0 * rows + 2.0 * BLOCK as f64) + each.iter().map(|size| size.bytes).sum::<f64>()
            };
        let budgets = problems.iter().map(|problem| problem.settings().budget.unwrap_or(usize::MAX));
        let wanted = (bytes as usize).saturating_add(problems.iter().map(|each| most_kept(&**each)).max().unwrap_or(0));
        let free = if wanted <= WORTH_ASKING { wanted } else { Cpu::new(1).available(wanted) };
        let room = free.min(budgets.fold(0, usize::saturating_add));
        ensure!(
            bytes as usize <= room,
            TooLarge,
            "Gauss–Newton needs {} for {rows} residuals and {parameters} parameters, but there is room for {}; \
             use `Method::Lbfgsb`, or evolve fewer columns",
            Bytes(bytes as usize),
            Bytes(room)
        );
        Ok(Self { each, has_fewer_parameters, spare_bytes: room - bytes as usize })
    }
}

/// The most bytes of tangents that a problem's schedule lets it keep. They take as much room as a trajectory.
fn most_kept(problem: &dyn ProblemAtPoint) -> usize {
    match problem.settings().schedule {
        Schedule::Reversal | Schedule::ReversalWithCheckpoints(_) => 0,
        Schedule::StoreAll => 1 << 32,
        _ => KEPT_BY_DEFAULT,
    }
}

impl Curvature {
    /// Refuses a cost that is no sum of squares, and a Jacobian that would not fit.
    pub(super) fn check(ProblemsAtPoint(problems): &ProblemsAtPoint<'_>) -> Result<()> {
        Sizes::new(problems, &Workers::new(1)?, &vec![true; problems.len()]).map(drop)
    }

    pub(super) fn new(ProblemsAtPoint(problems): &ProblemsAtPoint<'_>, workers: &Workers) -> Result<Self> {
        let (parameters, mut penalties) = (problems[0].parameter_count(), Vec::new());
        for problem in problems {
            penalties
                .extend(problem.penalty_curvature()?.into_iter().map(|(i, j, value)| (i, j, problem.weight() * value)));
            if problems.len() > 1 {
                merge_repeats(&mut penalties);
            }
        }
        let mut may_go_forward = vec![true; problems.len()];
        'sizes: loop {
            let Sizes { each, has_fewer_parameters, spare_bytes } = Sizes::new(problems, workers, &may_go_forward)?;
            let mut space = match has_fewer_parameters {
                true => SolvedSpace::Parameters(try_zeros(parameters * parameters)?),
                false => SolvedSpace::Residuals(Vec::new()),
            };
            let sharing = if has_fewer_parameters { 1 } else { problems.len() };
            for (member, (problem, size)) in problems.iter().zip(&each).enumerate() {
                let room = most_kept(&**problem).min(spare_bytes) / sharing;
                let Some(jacobian) = ResidualJacobian::new(&**problem, size, workers, room)? else {
                    // The later members run the same step, so they are not likely to suit either.
                    may_go_forward[member..].fill(false);
                    continue 'sizes;
                };
                match &mut space {
                    SolvedSpace::Parameters(normal) => add_normal_matrix(normal, jacobian, &**problem, workers)?,
                    SolvedSpace::Residuals(jacobians) => jacobians.push(jacobian),
                }
            }
            return Ok(Self { parameters, penalties, space });
        }
    }

    /// About the mean of the eigenvalues of JᵀJ that can be above zero, with each parameter in units of its scale.
    pub(super) fn mean(&self, problems: &ProblemsAtPoint<'_>, workers: &Workers, scales: &[f64]) -> Result<f64> {
        let (mut trace, size) = (0.0, self.parameters);
        let rank = match &self.space {
            SolvedSpace::Parameters(normal) => {
                trace = normal.iter().step_by(size + 1).zip(scales).map(|(entry, scale)| entry * scale * scale).sum();
                size
            }
            SolvedSpace::Residuals(jacobians) => {
                let add = |trace: &mut f64, _, parameter: usize, part: &[f64]| {
                    *trace += dot(part, part) * scales[parameter].powi(2);
                    Ok(())
                };
                ResidualJacobian::stream(&paired(jacobians, problems), workers, &mut trace, add, |_, _| ())?;
                jacobians.iter().map(ResidualJacobian::rows).sum()
            }
        };
        Ok(trace / rank.max(1) as f64)
    }

    pub(super) fn recycle(self, workers: &Workers) {
        if let SolvedSpace::Residuals(jacobians) = self.space {
            jacobians.into_iter().rev().for_each(|jacobian| jacobian.recycle(workers));
        }
    }

    pub(super) fn solver<'a>(&'a self, problems: &'a ProblemsAtPoint<'a>, workers: &'a Workers) -> Solver<'a> {
        Solver { curvature: self, problems, workers }
    }
}

fn paired<'a>(
    jacobians: &'a [ResidualJacobian],
    problems: &'a ProblemsAtPoint<'_>,
) -> Vec<(&'a ResidualJacobian, &'a dyn ProblemAtPoint)> {
    jacobians.iter().zip(&problems.0).map(|(jacobian, problem)| (jacobian, &**problem as _)).collect()
}

/// Adds up the entries that are in the same place, so that an ensemble's list does not grow with its members.
fn merge_repeats(entries: &mut Vec<SymmetricEntry>) {
    entries.sort_by_key(|&(row, column, _)| (row, column));
    entries.dedup_by(|later, kept| {
        let is_repeat = (later.0, later.1) == (kept.0, kept.1);
        kept.2 += if is_repeat { later.2 } else { 0.0 };
        is_repeat
    });
}

fn add_normal_matrix(
    normal: &mut [f64],
    jacobian: ResidualJacobian,
    problem: &dyn ProblemAtPoint,
    workers: &Workers,
) -> Result<()> {
    let (rows, parameters) = (jacobian.rows(), problem.parameter_count());
    let mut matrix = try_zeros(rows * parameters)?;
    let add = |matrix: &mut Vec<f64>, _, parameter: usize, part: &[f64]| {
        add_multiple(&mut matrix[parameter * rows..], 1.0, part);
        Ok(())
    };
    ResidualJacobian::stream(&[(&jacobian, problem)], workers, &mut matrix, add, |_, _| ())?;
    jacobian.recycle(workers);
    add_outer_product(normal, MatRef::from_column_major_slice(&matrix, rows, parameters).transpose(), workers);
    Ok(())
}

/// A curvature, with what it needs to run the steps again.
pub(super) struct Solver<'a> {
    curvature: &'a Curvature,
    problems: &'a ProblemsAtPoint<'a>,
    workers: &'a Workers,
}

impl Solver<'_> {
    /// Solves (JᵀJ + H + extra) d = −slope, and gives d with dᵀ(JᵀJ + H) d. It gives nothing if round-off has left the
    /// matrix not positive definite.
    pub(super) fn solve(&self, mut extra: Vec<SymmetricEntry>, slope: &[f64]) -> Result<Option<(Vec<f64>, f64)>> {
        let Curvature { penalties, space, .. } = self.curvature;
        extra.extend_from_slice(penalties);
        let solved = match space {
            SolvedSpace::Parameters(normal) => solve_for_parameters(normal, &extra, slope)?,
            SolvedSpace::Residuals(jacobians) => self.solve_for_residuals(jacobians, &extra, slope)?,
        };
        let finite = solved.filter(|(step, _)| step.iter().all(|each| each.is_finite()));
        Ok(finite.map(|(step, of_states)| {
            let term = |&(i, j, value): &SymmetricEntry| value * step[i] * step[j] * if i == j { 1.0 } else { 2.0 };
            let of_penalties: f64 = penalties.iter().map(term).sum();
            (step, of_states + of_penalties)
        }))
    }

    fn solve_for_residuals(
        &self,
        jacobians: &[ResidualJacobian],
        sparse: &[SymmetricEntry],
        slope: &[f64],
    ) -> Result<Option<(Vec<f64>, f64)>> {
        let Some(factor) = Skyline::factorise(slope.len(), sparse)? else { return Ok(None) };
        let (pairs, mut firsts, mut last_parts) = (paired(jacobians, self.problems), vec![0], vec![0; slope.len()]);
        for jacobian in jacobians {
            firsts.push(firsts[firsts.len() - 1] + jacobian.rows());
            last_parts.iter_mut().zip(&jacobian.last_parts).for_each(|(last, own)| *last = *own.max(last));
        }
        let (rows, mut weights) = (firsts[jacobians.len()], slope.to_vec());
        factor.solve(&mut weights);

        let mut gram = Gram::new(&factor, &weights, self.workers, rows, &last_parts)?;
        let add =
            |gram: &mut Gram<'_>, member: usize, parameter, part: &[f64]| gram.add(parameter, firsts[member], part);
        ResidualJacobian::stream(&pairs, self.workers, &mut gram, add, Gram::end_part)?;
        let (mut matrix, mut residuals) = gram.finish();
        matrix.iter_mut().step_by(rows + 1).for_each(|entry| *entry += 1.0);
        if !solve_in_place(&matrix, &mut residuals) {
            return Ok(None);
        }

        let mut step: Vec<_> = slope.iter().map(|slope| -slope).collect();
        let add = |step: &mut Vec<f64>, member: usize, parameter: usize, part: &[f64]| {
            step[parameter] += dot(part, &residuals[firsts[member]..firsts[member + 1]]);
            Ok(())
        };
        ResidualJacobian::stream(&pairs, self.workers, &mut step, add, |_, _| ())?;
        factor.solve(&mut step);
        factor.solve_transposed(&mut step);
        // The step makes J d = −y.
        Ok(Some((step, dot(&residuals, &residuals))))
    }
}

fn solve_for_parameters(normal: &[f64], sparse: &[SymmetricEntry], slope: &[f64]) -> Result<Option<(Vec<f64>, f64)>> {
    let (size, mut matrix) = (slope.len(), try_collect(normal.len(), normal.iter().copied())?);
    sparse.iter().for_each(|&(i, j, value)| matrix[i.min(j) * size + i.max(j)] += value);
    let mut step: Vec<_> = slope.iter().map(|slope| -slope).collect();
    if !solve_in_place(&matrix, &mut step) {
        return Ok(None);
    }
    let of_column =
        |(k, column): (usize, &[f64])| step[k] * (2.0 * dot(&column[k..], &step[k..]) - column[k] * step[k]);
    let curvature = normal.chunks(size.max(1)).enumerate().map(of_column).sum();
    Ok(Some((step, curvature)))
}

/// Solves a system from its matrix's lower triangle, and tells whether that was positive definite.
fn solve_in_place(matrix: &[f64], vector: &mut [f64]) -> bool {
    let size = vector.len();
    let factor = MatRef::from_column_major_slice(matrix, size, size).llt(Side::Lower);
    factor.map(|factor| factor.solve_in_place(MatMut::from_column_major_slice_mut(vector, size, 1))).is_ok()
}

//! Cuts an ensemble into groups of members that run in lockstep, and evaluates one group.
//!
//! A small system leaves most of a vector's lanes idle. So neighbouring members that are alike follow one schedule
//! together, with a member in each lane. They hold states only while they run, so that all of the groups on one thread
//! use the same memory in turn. On a GPU, a member has a block of threads instead, and a group may be of any size.

use super::dynamics::requirements_of_cost;
use super::objective::{Evaluation, Request};
use super::single::Problem;
use crate::algebra::State;
use crate::autodiff::{Parameters, ReversibleStep, add_flat, set_to_zero};
use crate::backend::cpu::Cpu;
use crate::backend::{Algorithm, Device, Storage};
use crate::cost::TermValues;
use crate::error::{Error, Result};
use crate::plan::{MemorySharing, Requirements};
use crate::sweep::{Driver, Readings, SweepStatistics};

/// The largest dimension of a system that runs in lockstep. Larger ones fill the vectors by themselves.
const MAX_DIMENSION: usize = 16;

/// The most columns that such a system may have, in all of its states.
const MAX_COLUMNS: usize = 64;

/// The host runs a group's scalar code on one thread, and each group has its own launches on a GPU. So like members are
/// shared among no more threads than this, and are not cut into groups of fewer than so many.
const MAX_GPU_GROUPS: usize = 8;
const MIN_GPU_GROUP: usize = 64;

/// Consecutive members of an ensemble, which one thread evaluates together.
pub(super) struct Group {
    pub(super) len: usize,
    /// There is none for a single member, which has its own.
    driver: Option<Driver>,
}

/// What a group adds to the ensemble's evaluation.
pub(super) struct GroupEvaluation<P> {
    /// Each member's cost and terms.
    pub(super) costs: Vec<(f64, TermValues)>,
    /// The weighted sum of the members' gradients.
    pub(super) gradient: P,
    pub(super) sweep: SweepStatistics,
    /// Whether the memory that `sweep` reports has been freed for the next group.
    pub(super) has_freed_memory: bool,
}

pub(super) fn about_member(member: usize) -> impl Fn(Error) -> Error {
    move |error| error.about(format_args!("member {member}"))
}

impl<S: ReversibleStep> Problem<S> {
    fn can_run_in_lockstep(&self) -> bool {
        let (settings, states) = (self.driver.settings(), &self.dynamics.initial);
        let is_small = states.iter().all(|state| state.dimension() <= MAX_DIMENSION)
            && states.iter().map(State::columns).sum::<usize>() <= MAX_COLUMNS;
        // A budget is for one member, and a file of checkpoints is too slow to make anew in every call.
        let is_plain = settings.budget.is_none()
            && settings.algorithm == Algorithm::Auto
            && !matches!(settings.storage, Storage::Disk(_));
        is_small && is_plain
    }

    /// Whether one plan would do for both problems.
    fn is_like(&self, other: &Self) -> bool {
        let shape = |state: &State| (state.dimension(), state.columns());
        self.driver.settings() == other.driver.settings()
            && self.dynamics.times.count() == other.dynamics.times.count()
            && self.dynamics.initial.iter().map(shape).eq(other.dynamics.initial.iter().map(shape))
    }
}

impl Group {
    /// Groups the members. On the CPU, lockstep is used only if that still leaves a group for each thread.
    pub(super) fn list<S: ReversibleStep>(members: &[(f64, Problem<S>)], threads: usize) -> Vec<Self> {
        let (mut groups, lanes) = (Vec::new(), Cpu::lockstep_width());
        for alike in members.chunk_by(|a, b| a.1.is_like(&b.1)) {
            let first = &alike[0].1;
            // The most members in a group, and the fewest that are worth one.
            let (width, fewest) = match first.driver.settings().device {
                _ if !first.can_run_in_lockstep() => (1, 2),
                Device::Cpu if members.len() < lanes * threads => (1, 2),
                Device::Cpu => (lanes, lanes.max(2) / 2 + 1),
                Device::Cuda(_) => (alike.len().div_ceil(threads.min(MAX_GPU_GROUPS)).max(MIN_GPU_GROUP), 2),
            };
            for chunk in alike.chunks(width) {
                if chunk.len() >= fewest {
                    groups.push(Self { len: chunk.len(), driver: Some(Driver::new(first.driver.settings().clone())) });
                } else {
                    groups.extend(chunk.iter().map(|_| Self { len: 1, driver: None }));
                }
            }
        }
        groups
    }

    /// The plan of a group in lockstep is that of one member.
    pub(super) fn share_memory<S: ReversibleStep>(
        &mut self,
        members: &mut [(f64, Problem<S>)],
        sharing: &MemorySharing,
    ) {
        members.iter_mut().for_each(|member| member.1.driver.set_memory_share(sharing.running.clone()));
        if let Some(driver) = &mut self.driver {
            *driver = Driver::new(members[0].1.driver.settings().clone());
            driver.set_memory_share(sharing.running.scaled(|_| 1.0 / members.len() as f64));
        }
    }

    /// Evaluates the group's members, of which the first has this position in the ensemble.
    pub(super) fn evaluate<S: ReversibleStep>(
        &mut self,
        first: usize,
        members: &mut [(f64, Problem<S>)],
        parameters: &S::Parameters,
        request: Request,
        sharing: &MemorySharing,
    ) -> Result<GroupEvaluation<S::Parameters>> {
        if let Some(driver) = &mut self.driver {
            let outcome = in_lockstep(driver, members, parameters, request);
            let keeps_memory = outcome.is_ok()
                && driver.settings().device != Device::Cpu
                && sharing.may_keep(driver.settings().device, driver.held_bytes(), members.len());
            if !keeps_memory {
                driver.deallocate();
            }
            // A failure is not reported from here. Taking the members one by one finds the first that has it.
            if let Ok(evaluation) = outcome {
                return Ok(GroupEvaluation { has_freed_memory: !keeps_memory, ..evaluation });
            }
        }
        one_by_one(first, members, parameters, request, sharing)
    }
}

fn one_by_one<S: ReversibleStep>(
    first: usize,
    members: &mut [(f64, Problem<S>)],
    parameters: &S::Parameters,
    request: Request,
    sharing: &MemorySharing,
) -> Result<GroupEvaluation<S::Parameters>> {
    // Members that were meant to run in lockstep have one share among them.
    let has_freed_memory = members.len() > 1;
    let mut gradient = parameters.clone();
    set_to_zero(&mut gradient);
    let mut total =
        GroupEvaluation { costs: Vec::new(), gradient, sweep: SweepStatistics::default(), has_freed_memory };
    for (position, (weight, problem)) in members.iter_mut().enumerate() {
        let outcome = problem.evaluate(parameters, request, &mut ());
        total.has_freed_memory |= !sharing.may_keep(problem.driver.settings().device, problem.driver.held_bytes(), 1);
        if total.has_freed_memory {
            problem.driver.deallocate();
        }
        let Evaluation { cost, terms, gradient, report, .. } = outcome.map_err(about_member(first + position))?;
        total.costs.push((cost, terms));
        if request.gradient {
            add_flat(&mut total.gradient, *weight, &gradient.to_flat());
        }
        if position == 0 {
            total.sweep = report.sweep;
        } else {
            let peak_bytes = total.sweep.peak_bytes.max(report.sweep.peak_bytes);
            total.sweep.include(&report.sweep);
            total.sweep.peak_bytes = peak_bytes;
        }
    }
    Ok(total)
}

fn in_lockstep<S: ReversibleStep>(
    driver: &mut Driver,
    members: &mut [(f64, Problem<S>)],
    parameters: &S::Parameters,
    request: Request,
) -> Result<GroupEvaluation<S::Parameters>> {
    for (_, Problem { dynamics, cost, bound_cost, .. }) in &mut *members {
        dynamics.bind(cost, bound_cost)?;
    }
    let bound_costs: Vec<_> = members.iter().filter_map(|member| member.1.bound_cost.as_ref()).collect();
    let forward_codes: Vec<_> = members.iter().map(|member| member.1.dynamics.forward_code(parameters)).collect();
    let mut evolutions = Vec::new();
    for (member, (_, Problem { dynamics, checks, .. })) in members.iter().enumerate() {
        let grid = dynamics.checked_grid(parameters, request.subdivision, request.scope(*checks))?;
        evolutions.push(dynamics.evolution(&forward_codes[member], grid, Some(bound_costs[member])));
    }

    let mut gradient = members[0].1.dynamics.zero_gradient(parameters)?;
    let requirements =
        Requirements { needs_whole_states: true, ..requirements_of_cost(bound_costs[0], request.gradient, parameters) };
    let mut costs = vec![(0.0, Vec::new()); members.len()];
    let mut trace_changes = vec![None; members.len()];
    let mut sweep = driver.run(&evolutions, requirements, None, &mut gradient, |readings, gradient| {
        let Readings { member, values, .. } = readings;
        let (weight, Problem { dynamics, checks, .. }) = &members[member];
        let cost = bound_costs[member];
        trace_changes[member] = cost.trace_change(values);
        let mut evaluate =
            |gradient| cost.evaluate(&dynamics.step_at(), values, parameters, gradient, request.scope(*checks));
        if request.gradient && cost.parameter_copies() > 0 {
            let mut of_parameter_terms = dynamics.zero_gradient(parameters)?;
            costs[member] = evaluate(Some(&mut of_parameter_terms))?;
            add_flat(gradient, *weight, &of_parameter_terms.to_flat());
        } else {
            costs[member] = evaluate(request.gradient.then_some(gradient))?;
        }
        // The gradient is linear in these, so the members' gradients are weighted as they are added up.
        values.iter_mut().for_each(|cotangent| *cotangent *= weight);
        Ok(())
    })?;
    trace_changes.into_iter().for_each(|change| sweep.include_trace_change(change));
    drop(evolutions);
    drop(forward_codes);
    members.iter_mut().for_each(|member| member.1.checks.pass(request.gradient));
    Ok(GroupEvaluation { costs, gradient, sweep, has_freed_memory: true })
}

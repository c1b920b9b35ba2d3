//! One pulse for several problems.

use std::fmt;
use std::ops::Range;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::lockstep::{Group, GroupEvaluation, about_member};
use super::objective::{Evaluation, Objective, Request, Sealed};
use super::report::Report;
use super::single::Problem;
use crate::autodiff::{ReversibleStep, add_flat, flatten, set_to_zero};
use crate::backend::MemoryShare;
use crate::backend::cpu::thread_pool;
use crate::checks::{Checks, spread};
use crate::error::{ErrorKind, Result, ensure};
use crate::fingerprint::Fingerprint;
use crate::jacobian::ProblemsAtPoint;
use crate::plan::{MemorySharing, all_cores, check_threads};
use crate::sweep::{SweepStatistics, TimeDependence};
use crate::warning::{Printer, Warning, WarningKind, merge};

/// The weighted mean of several problems with the same step function, for robust control.
///
/// The members may differ in their constant arguments, times, initial states and costs. They are
/// evaluated in parallel, and added up in order, so the result does not depend on timing.
///
/// Neighbouring members of dimension 16 or less run in lockstep, if they have the same shapes of states, number of steps
/// and settings. Each then has a lane of the CPU's vectors, or a block of a GPU's threads.
///
/// The members share the memory that is free at the first call. One that has a [budget](Problem::memory_budget) keeps to
/// that instead of its part.
pub struct Ensemble<S: ReversibleStep> {
    /// With weights that add up to 1.
    pub(super) members: Vec<(f64, Problem<S>)>,
    /// Those that this process evaluates: all of them, unless it is one rank of many.
    pub(super) share: Range<usize>,
    pub(super) threads: usize,
    pool: Option<ThreadPool>,
    /// How the share is cut up. The list is empty until the first call, and again after any change of settings.
    groups: Vec<Group>,
    /// What the whole ensemble may take, and how the groups share that.
    memory_share: MemoryShare,
    sharing: MemorySharing,
    /// How often the groups that run at the same time have been halved, because a member did not fit beside the others.
    halvings: u32,
    /// The calls so far.
    calls: usize,
    /// Whether the user's code has been seen to do something else on the pool's threads than on the caller's.
    is_thread_dependent: bool,
    /// It prints for all the members, so that a warning which they share is printed once.
    printer: Printer,
}

impl<S: ReversibleStep> Ensemble<S> {
    /// Takes each member's weight and problem. Only the weights' ratios matter.
    ///
    /// The members' own thread counts give way to the ensemble's [`threads`](Self::threads).
    pub fn new(members: impl IntoIterator<Item = (f64, Problem<S>)>) -> Result<Self> {
        let mut members: Vec<_> = members.into_iter().collect();
        for (member, &(weight, _)) in members.iter().enumerate() {
            ensure!((0.0..f64::INFINITY).contains(&weight), InvalidArgument, "member {member} has the weight {weight}");
        }
        let total: f64 = members.iter().map(|member| member.0).sum();
        ensure!(total > 0.0 && total.is_finite(), InvalidArgument, "an ensemble needs a member of positive weight");
        members.iter_mut().for_each(|member| member.0 /= total);
        let substeps = members[0].1.substep_count();
        ensure!(
            members.iter().all(|member| member.1.substep_count() == substeps),
            InvalidArgument,
            "the members have different numbers of substeps; give those that need more a finer `Times`"
        );
        let printer = members.iter().map(|member| &member.1.printer).max_by_key(|printer| printer.is_silent).cloned();
        members.iter_mut().for_each(|member| member.1.printer.is_silent = true);
        let ensemble = Self {
            share: 0..members.len(),
            members,
            threads: 1,
            pool: None,
            groups: Vec::new(),
            memory_share: MemoryShare::default(),
            sharing: MemorySharing::default(),
            halvings: 0,
            calls: 0,
            is_thread_dependent: false,
            printer: printer.unwrap_or_default(),
        };
        Ok(ensemble.threads(all_cores()))
    }

    fn with_each(self, change: impl Fn(Problem<S>) -> Problem<S>) -> Self {
        let members = self.members.into_iter().map(|(weight, problem)| (weight, change(problem))).collect();
        Self { members, groups: Vec::new(), ..self }
    }

    /// Sets the most threads to use in all. The default is all of the machine's cores.
    pub fn threads(mut self, threads: usize) -> Self {
        self.set_thread_count(threads);
        self
    }

    /// Sets [`Problem::checks`] for every member.
    pub fn checks(self, checks: Checks) -> Self {
        self.with_each(|problem| problem.checks(checks))
    }

    /// Sets [`Problem::substeps`] for every member.
    pub fn substeps(self, substeps: usize) -> Self {
        self.with_each(|problem| problem.substeps(substeps))
    }

    /// Sets whether each [`Warning`] is printed to standard error. By default it is, unless a member is silent.
    pub fn print_warnings(mut self, prints: bool) -> Self {
        self.printer.is_silent = !prints;
        self
    }

    /// Groups this process's members, and divides among them the threads and the memory that is free.
    fn form_groups(&mut self) {
        // The members let go of their own memory before it is measured.
        (self.groups, self.pool) = (Vec::new(), None);
        self.members[self.share.clone()].iter_mut().for_each(|member| member.1.set_thread_count(1));
        let free = self.free_memory();
        self.groups = Group::list(&self.members[self.share.clone()], self.threads);

        let at_once = self.groups_at_once();
        let members = &mut self.members[self.share.clone()];
        let threads = (self.threads / if self.halvings == 0 { members.len() } else { at_once }.max(1)).max(1);
        members.iter_mut().for_each(|member| member.1.set_thread_count(threads));
        let sharers: Vec<_> = with_members(&mut self.groups, 0, members)
            .map(|(group, _, own)| (own[0].1.driver.settings(), group.len))
            .collect();
        self.sharing = match at_once {
            0 => MemorySharing::one_at_a_time(&free),
            _ => MemorySharing::among(&free, &sharers, at_once),
        };
        with_members(&mut self.groups, 0, members).for_each(|(group, _, own)| group.share_memory(own, &self.sharing));
    }

    /// How many groups run at the same time. With zero they run one at a time, and keep no memory either.
    fn groups_at_once(&self) -> usize {
        self.threads.min(self.groups.len()) >> self.halvings
    }

    /// Those of every member, so that ranks with different shares have the same list.
    fn warnings(&mut self) -> Result<Vec<Warning>> {
        let mut warnings = Vec::new();
        for (member, (_, problem)) in self.members.iter_mut().enumerate() {
            merge(&mut warnings, problem.warnings().map_err(about_member(member))?);
        }
        if self.is_thread_dependent {
            let message = "a step or a cost gives other results on other threads, as it does if it reads a \
                           `thread_local!`, so the members run one after another; pass the value as an argument";
            warnings.push(Warning::new(WarningKind::ThreadDependent, message.to_owned()));
        }
        Ok(warnings)
    }
}

/// Stands for what the members' own code does on this thread, going by a sample of their steps.
///
/// The first call takes every member, and every step of one. Later calls must cost next to nothing, so each takes
/// only a few steps of the next member in turn.
fn fingerprint_on_this_thread<S: ReversibleStep>(
    members: &mut [(f64, Problem<S>)],
    parameters: &S::Parameters,
    call: usize,
) -> Fingerprint {
    let (count, mut total) = (members.len(), Fingerprint::default());
    let chosen = if call == 0 { 0..count } else { call % count..call % count + 1 };
    for member in chosen {
        let problem = &mut members[member].1;
        let steps = problem.dynamics.grid(None).map_or(0, |grid| grid.count());
        let every_step = (call, member) == (0, 0) || problem.checks.setting() == Checks::EveryStep;
        let fingerprints = match call {
            _ if every_step || steps == 0 => problem.fingerprint_user_code(parameters, 0..steps),
            0 => problem.fingerprint_user_code(parameters, spread(steps)),
            _ => problem.fingerprint_user_code(parameters, [0, call % steps, steps / 2, steps - 1]),
        };
        fingerprints.into_iter().flatten().for_each(|fingerprint| total.word(fingerprint.value()));
    }
    total
}

impl<S: ReversibleStep<Parameters: Send + Sync> + Send> Ensemble<S> {
    /// The evaluation of each group in the share. A failure is that of the first member to have one.
    ///
    /// If a member does not fit beside the others, it tries again with fewer at a time.
    fn each(&mut self, parameters: &S::Parameters, request: Request) -> Result<Vec<GroupEvaluation<S::Parameters>>> {
        check_threads(self.threads)?;
        if self.groups.is_empty() {
            self.halvings = 0;
            self.form_groups();
        }
        loop {
            let outcome = self.run_groups(parameters, request);
            if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::TooLarge) {
                return outcome;
            }
            if self.groups.len() == 1 || self.groups_at_once() == 0 {
                // More may be free by the next call.
                self.groups.clear();
                return outcome;
            }
            self.halvings += 1;
            self.form_groups();
        }
    }

    fn run_groups(
        &mut self,
        parameters: &S::Parameters,
        request: Request,
    ) -> Result<Vec<GroupEvaluation<S::Parameters>>> {
        let (first, call, threads) = (self.share.start, self.calls, self.groups_at_once());
        let (members, sharing) = (&mut self.members[self.share.clone()], &self.sharing);
        let evaluate = |(group, first, members): (&mut Group, usize, &mut [(f64, Problem<S>)])| {
            group.evaluate(first, members, parameters, request, sharing)
        };
        self.calls += 1;
        if threads > 1 && !self.is_thread_dependent {
            let pool = match &mut self.pool {
                Some(pool) => pool,
                none => none.insert(thread_pool(threads)?),
            };
            // A `thread_local!` has its initial value on the pool's threads, and not the one that the caller set.
            let here = fingerprint_on_this_thread(members, parameters, call);
            let results: Option<Vec<_>> = pool.install(|| {
                (fingerprint_on_this_thread(members, parameters, call) == here).then(|| {
                    let groups: Vec<_> = with_members(&mut self.groups, first, members).collect();
                    groups.into_par_iter().with_max_len(1).map(evaluate).collect()
                })
            });
            match results {
                Some(results) => return results.into_iter().collect(),
                None => self.is_thread_dependent = true,
            }
        }
        with_members(&mut self.groups, first, members).map(evaluate).collect()
    }
}

/// Each group, with its first member's position in the ensemble and with its members.
fn with_members<'a, M>(
    groups: &'a mut [Group],
    mut next: usize,
    mut members: &'a mut [M],
) -> impl Iterator<Item = (&'a mut Group, usize, &'a mut [M])> {
    groups.iter_mut().map(move |group| {
        let (first, own) = (next, members.split_off_mut(..group.len).expect("the groups cover the members"));
        next += own.len();
        (group, first, own)
    })
}

/// Terms of the same name and position are merged. The report has the first member's schedule, the worst drift, and
/// the members' work added up, as is the memory that they hold at one time.
impl<S: ReversibleStep<Parameters: Send + Sync> + Send> Objective for Ensemble<S> {
    type Parameters = S::Parameters;

    fn __evaluate(&mut self, parameters: &S::Parameters, request: Request) -> Result<Evaluation<S::Parameters>> {
        let results = self.each(parameters, request)?;
        let warnings = self.warnings()?;
        self.printer.print(&warnings);
        // Every member's terms are listed, so that ranks with different shares have the same list.
        let mut keys = Vec::new();
        for key in self.members.iter().flat_map(|member| member.1.cost.labels().map(|label| label.0).enumerate()) {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        let sweep = results.first().map_or_else(SweepStatistics::default, |first| SweepStatistics {
            schedule: first.sweep.schedule,
            reason: first.sweep.reason.clone(),
            ..SweepStatistics::default()
        });
        let report = Report { sweep, warnings };
        let (terms, members) = (keys.iter().map(|key| (key.1.clone(), 0.0)).collect(), vec![0.0; self.members.len()]);
        let mut mean = Evaluation { cost: 0.0, terms, members, gradient: parameters.clone(), report };
        set_to_zero(&mut mean.gradient);
        let mut freed_bytes = Vec::new();
        let mut costs = Vec::new();
        for mut group in results {
            if request.gradient {
                add_flat(&mut mean.gradient, 1.0, &flatten(&mut group.gradient));
            }
            if group.has_freed_memory {
                freed_bytes.push(std::mem::take(&mut group.sweep.peak_bytes));
            }
            mean.report.sweep.include(&group.sweep);
            costs.append(&mut group.costs);
        }
        // Each thread holds the memory of one such group at a time.
        freed_bytes.sort_unstable();
        mean.report.sweep.peak_bytes += freed_bytes.iter().rev().take(self.groups_at_once().max(1)).sum::<usize>();

        for (member, (cost, terms)) in self.share.clone().zip(costs) {
            let weight = self.members[member].0;
            mean.cost += weight * cost;
            mean.members[member] = cost;
            for (position, (name, value)) in terms.iter().enumerate() {
                let at = keys.iter().position(|key| *key == (position, name)).expect("every term is listed");
                mean.terms[at].1 += weight * value;
            }
        }
        Ok(mean)
    }

    fn __time_dependence(&mut self, parameters: &S::Parameters) -> Result<TimeDependence> {
        self.share.clone().try_fold(TimeDependence::default(), |all, member| {
            Ok(all.with(self.members[member].1.__time_dependence(parameters).map_err(about_member(member))?))
        })
    }

    fn __at_point<'a>(&'a mut self, parameters: &'a S::Parameters) -> Result<ProblemsAtPoint<'a>> {
        let members = self.members.iter_mut().enumerate().filter(|(_, member)| member.0 > 0.0);
        let members =
            members.map(|(k, (weight, problem))| problem.at_point(*weight, parameters).map_err(about_member(k)));
        members.collect::<Result<_>>().map(ProblemsAtPoint)
    }
}

impl<S: ReversibleStep> Sealed for Ensemble<S> {
    fn parameter_names(&self) -> &'static [&'static str] {
        self.members[0].1.parameter_names()
    }

    fn step_count(&self) -> usize {
        self.members.iter().map(|member| member.1.step_count()).max().unwrap_or_default()
    }

    fn substep_count(&self) -> usize {
        self.members[0].1.substep_count()
    }

    fn set_substeps(&mut self, substeps: usize) {
        self.members.iter_mut().for_each(|member| member.1.set_substeps(substeps));
        self.groups.clear();
    }

    fn longest_duration(&self) -> f64 {
        self.members.iter().map(|member| member.1.longest_duration()).fold(0.0, f64::max)
    }

    fn stretch_to(&mut self, duration: f64) {
        let longest = self.longest_duration();
        self.members
            .iter_mut()
            .for_each(|(_, member)| member.stretch_to(member.longest_duration() / longest * duration));
        self.groups.clear();
    }

    fn thread_count(&self) -> usize {
        self.threads
    }

    fn set_thread_count(&mut self, threads: usize) {
        let each = (threads / self.share.len().max(1)).max(1);
        self.members.iter_mut().for_each(|member| member.1.set_thread_count(each));
        (self.threads, self.pool, self.groups) = (threads, None, Vec::new());
    }

    fn free_memory(&self) -> MemoryShare {
        self.memory_share
            .free_on(self.members[self.share.clone()].iter().map(|member| member.1.driver.settings().device))
    }

    fn set_memory_share(&mut self, share: MemoryShare) {
        (self.memory_share, self.groups) = (share, Vec::new());
    }

    fn printer(&mut self) -> &mut Printer {
        &mut self.printer
    }
}

impl<S: ReversibleStep + Clone> Clone for Ensemble<S> {
    fn clone(&self) -> Self {
        let (members, share, printer) = (self.members.clone(), self.share.clone(), self.printer.clone());
        let (memory_share, sharing) = (self.memory_share.clone(), MemorySharing::default());
        Self { members, share, printer, memory_share, sharing, pool: None, groups: Vec::new(), calls: 0, ..*self }
    }
}

impl<S: ReversibleStep> fmt::Debug for Ensemble<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ensemble").field("members", &self.members).field("threads", &self.threads).finish()
    }
}

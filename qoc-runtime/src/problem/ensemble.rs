//! One pulse for several problems.

use std::fmt;
use std::ops::Range;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::objective::Sealed;
use super::{Evaluation, Objective, Problem, Report, all_cores, check_threads};
use crate::backend::cpu::thread_pool;
use crate::error::{Result, ensure};
use crate::rules::{Parameters, ReversibleStep, add_flat, for_each_real};

/// The weighted mean of several problems with the same step function, for robust control.
///
/// The members may differ in their constant arguments, times, initial states and costs. They are
/// evaluated in parallel, and added up in order, so the result does not depend on timing.
pub struct Ensemble<S: ReversibleStep> {
    /// With weights that add up to 1.
    pub(super) members: Vec<(f64, Problem<S>)>,
    /// Those that this process evaluates: all of them, unless it is one rank of many.
    pub(super) share: Range<usize>,
    pub(super) threads: usize,
    pool: Option<ThreadPool>,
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
        Ok(Self { share: 0..members.len(), members, threads: 1, pool: None }.threads(all_cores()))
    }

    /// Sets the most threads to use in all. The default is all of the machine's cores.
    pub fn threads(self, threads: usize) -> Self {
        let each = (threads / self.share.len().max(1)).max(1);
        let members = self.members.into_iter().map(|(weight, problem)| (weight, problem.threads(each))).collect();
        Self { members, share: self.share, threads, pool: None }
    }
}

impl<S: ReversibleStep<Parameters: Send + Sync> + Send> Ensemble<S> {
    /// The weight and result of each member in the share. A failure is that of the first member to have one.
    fn each<T: Send>(&mut self, evaluate: impl Fn(&mut Problem<S>) -> Result<T> + Sync) -> Result<Vec<(f64, T)>> {
        check_threads(self.threads)?;
        let pool = match &mut self.pool {
            Some(pool) => pool,
            none => none.insert(thread_pool(self.threads.min(self.share.len()).max(1))?),
        };
        let first = self.share.start;
        let evaluate = |(member, (weight, problem)): (usize, &mut (f64, Problem<S>))| match evaluate(problem) {
            Ok(result) => Ok((*weight, result)),
            Err(error) => Err(error.about(format_args!("member {}", first + member))),
        };
        let results: Vec<_> = pool.install(|| {
            self.members[self.share.clone()].par_iter_mut().with_max_len(1).enumerate().map(evaluate).collect()
        });
        results.into_iter().collect()
    }
}

impl<S: ReversibleStep<Parameters: Send + Sync> + Send> Objective for Ensemble<S> {
    type Parameters = S::Parameters;

    fn value(&mut self, parameters: &S::Parameters) -> Result<f64> {
        Ok(self
            .each(|problem| problem.value(parameters))?
            .into_iter()
            .fold(0.0, |sum, (weight, cost)| sum + weight * cost))
    }

    /// Terms of the same name and position are merged. The report has the first member's schedule,
    /// the worst drift, and the members' work and memory added up.
    fn gradient(&mut self, parameters: &S::Parameters) -> Result<Evaluation<S::Parameters>> {
        let results = self.each(|problem| problem.gradient(parameters))?;
        // Every member's terms are listed, so that ranks with different shares have the same list.
        let mut keys = Vec::new();
        for key in self.members.iter().flat_map(|member| member.1.cost.labels().map(|label| label.0).enumerate()) {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        let report = results.first().map_or_else(Report::default, |(_, first)| Report {
            schedule: first.report.schedule,
            reason: first.report.reason.clone(),
            ..Report::default()
        });
        let (terms, members) = (keys.iter().map(|key| (key.1.clone(), 0.0)).collect(), vec![0.0; self.members.len()]);
        let mut mean = Evaluation { cost: 0.0, terms, members, gradient: parameters.clone(), report };
        for_each_real(&mut mean.gradient, |slope| *slope = 0.0);
        for (index, (weight, member)) in self.share.clone().zip(results) {
            mean.cost += weight * member.cost;
            mean.members[index] = member.cost;
            add_flat(&mut mean.gradient, weight, &member.gradient.to_flat());
            mean.report.include(&member.report);
            for (position, (name, value)) in member.terms.iter().enumerate() {
                let at = keys.iter().position(|key| *key == (position, name)).expect("every term is listed");
                mean.terms[at].1 += weight * value;
            }
        }
        Ok(mean)
    }
}

impl<S: ReversibleStep> Sealed for Ensemble<S> {
    fn parameter_names(&self) -> &'static [&'static str] {
        self.members[0].1.parameter_names()
    }
}

impl<S: ReversibleStep + Clone> Clone for Ensemble<S> {
    fn clone(&self) -> Self {
        Self { members: self.members.clone(), share: self.share.clone(), threads: self.threads, pool: None }
    }
}

impl<S: ReversibleStep> fmt::Debug for Ensemble<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ensemble").field("members", &self.members).field("threads", &self.threads).finish()
    }
}

//! Chooses a schedule and fits it into memory, from a sample of the steps, before anything is allocated.
//!
//! `execution` chooses the schedule, with the help of `drift_model`. For each schedule that it considers, `memory` finds
//! the blocks of columns and the checkpoints that fit. Both see the steps only through a `Workload`.

mod drift_model;
mod execution;
mod memory;
mod settings;
mod sharing;
mod workload;

pub(crate) use drift_model::DriftModel;
pub(crate) use execution::{ExecutionPlan, ReplanningHints};
pub(crate) use memory::{ExpectedUsage, MemoryLimit, Planner};
pub(crate) use settings::{Requirements, SweepSettings, all_cores, check_threads};
pub(crate) use sharing::MemorySharing;
pub(crate) use workload::{StepSample, Workload};

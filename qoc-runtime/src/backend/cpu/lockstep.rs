//! Runs the batches of several members of an ensemble together, with a member in each lane of the vectors.
//!
//! In each round, the member that has the most left to do leads. Those whose next gate is like the leader's go with it,
//! whatever their operators are, and the rest wait. So members whose steps branch apart still share the rounds that they
//! can. An operation that has no kernel for lanes runs as it would for a problem on its own.

use smallvec::SmallVec;

use super::application::{OpQueue, Target};
use super::dense::{InterleavedGate, apply_interleaved_gates};
use super::simd::MAX_LANES;
use super::two_level::TwoLevelGate;
use super::two_level_lockstep::apply_two_level_run;
use super::workspace::Workspace;
use crate::error::Result;

/// There is a queue and a target for each member, and no more members than a vector has lanes.
pub(super) fn run_in_lockstep(
    queues: &mut [OpQueue<'_>],
    targets: &mut [Target<'_>],
    workspace: &mut Workspace,
) -> Result<()> {
    loop {
        let leader = (0..queues.len()).max_by_key(|&member| queues[member].ops.len()).expect("there is a member");
        if queues[leader].ops.is_empty() {
            return Ok(());
        }
        if let Some(first) = TwoLevelGate::at(queues[leader], 0) {
            apply_two_level_run(first, queues, targets);
        } else if let Some(first) = InterleavedGate::first_of(queues[leader], leader) {
            let mut gates = SmallVec::<[_; MAX_LANES]>::new();
            for (member, queue) in queues.iter_mut().enumerate() {
                if let Some(gate) = InterleavedGate::first_of(*queue, member).filter(|gate| gate.is_like(&first)) {
                    gates.push(gate);
                    *queue = queue.skip(1);
                }
            }
            apply_interleaved_gates(&gates, targets, workspace.reals());
        } else {
            let Target { states, outputs } = &mut targets[leader];
            queues[leader] = queues[leader].run_first(states, workspace, outputs, None)?;
        }
    }
}

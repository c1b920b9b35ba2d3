//! Which gates can be fused, and which of them can be in one run.

use std::sync::Arc;

use super::blocks::{Block, blocks_of};
use super::sites::Sites;
use crate::backend::algorithm::Algorithm;
use crate::backend::cpu::dense::{MAX_TAYLOR_SPREAD, SmallExponential};
use crate::backend::gate::{Gate, StateSet};
use crate::backend::method::MethodRequest;
use crate::backend::op::Pass;
use crate::error::Result;
use crate::operator::Factor;

/// A component of up to this size has so cheap an exponential that no other method is worth considering.
const CHEAP_COMPONENT: usize = 4;

/// The blocks of the gates that have one list of operators.
pub(crate) struct GateBlocks {
    pub(crate) list: Vec<Arc<Block>>,
    pub(crate) entry_count: usize,
    /// The rows of the largest component that needs Taylor's polynomial, or zero if none does.
    taylor_size: usize,
}

impl GateBlocks {
    /// There are none if the gate cannot be fused.
    pub(crate) fn of(request: &mut MethodRequest<'_>) -> Result<Option<Arc<Self>>> {
        let gate = request.gate;
        let is_fixed = matches!(*gate.factor, Factor::Fixed { .. });
        if !gate.is_unitary || !(is_fixed || request.algorithm == Algorithm::Auto) {
            return Ok(None);
        }
        let analysis = request.analysis(|| {
            Ok(blocks_of(gate).map(|list| {
                let sizes = list.iter().flat_map(|block| &block.components).map(|component| component.rows.len());
                let taylor_size = sizes.filter(|&size| size > 2 && !is_fixed).max().unwrap_or(0);
                Arc::new(Self { entry_count: list.iter().map(|block| block.entry_count()).sum(), taylor_size, list })
            }))
        })?;
        let is_accurate = |blocks: &Arc<Self>| blocks.taylor_size == 0 || request.magnitude.spread < MAX_TAYLOR_SPREAD;
        Ok(Option::clone(&analysis).filter(is_accurate))
    }

    /// The nanoseconds that the host takes to form and differentiate the matrices.
    pub(crate) fn forming_time(&self) -> f64 {
        150.0 * self.list.len() as f64 + self.entry_count as f64 * (10.0 + 15.0 * self.taylor_size as f64)
    }

    /// The `f64`s of scratch that the host needs for that.
    pub(crate) fn scratch_len(&self) -> usize {
        if self.taylor_size > 0 { SmallExponential::scratch_len(self.taylor_size) } else { 0 }
    }

    /// The norm below which fusion is the best method. Beside a large state, any component's exponential is cheap.
    pub(crate) fn best_below_norm(&self, is_state_large: bool) -> f64 {
        match self.taylor_size {
            0 => f64::INFINITY,
            size if size <= CHEAP_COMPONENT || is_state_large => MAX_TAYLOR_SPREAD,
            _ => 0.0,
        }
    }
}

/// Consecutive gates that go in one direction, on the same states, and agree on the sites.
pub(crate) struct RunOfGates {
    pub(crate) len: usize,
    pub(crate) sites: Sites,
    states: StateSet,
    is_backward: bool,
}

impl RunOfGates {
    /// An empty run, which this gate is to join first.
    pub(crate) fn starting_with(first: &Gate, is_backward: bool) -> Self {
        Self { len: 0, sites: Sites::new(first.dimension), states: first.states, is_backward }
    }

    /// Adds the next gate if it can, and tells whether it has.
    #[inline]
    pub(crate) fn try_add(&mut self, gate: &Gate, pass: Pass, blocks: &GateBlocks) -> bool {
        let goes_along = match pass {
            Pass::Forward => !self.is_backward,
            Pass::Backward { undo, .. } => self.is_backward && undo,
        };
        let can_join = (self.len == 0 || (goes_along && gate.states == self.states))
            && blocks.list.iter().all(|block| self.sites.refine(&block.support));
        self.len += usize::from(can_join);
        can_join
    }
}

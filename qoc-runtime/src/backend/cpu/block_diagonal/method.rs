//! The method that gives each block of a generator to another method.

use std::any::Any;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use num_complex::Complex64;
use rayon::prelude::*;

use super::components::Components;
use crate::backend::algorithm::Algorithm;
use crate::backend::blocks::ColumnBlocks;
use crate::backend::cpu::application::{CpuApplication, CpuPlatform, OpQueue};
use crate::backend::cpu::chebyshev::ChebyshevMethod;
use crate::backend::cpu::dense::DenseMethod;
use crate::backend::cpu::diagonal::DiagonalExponential;
use crate::backend::cpu::states::HostStates;
use crate::backend::cpu::workspace::Workspace;
use crate::backend::gate::{Gate, StateSet};
use crate::backend::interface::Setup;
use crate::backend::method::{
    Candidates, ExpectedTime, GateMethod, Magnitude, MethodRequest, WorkspaceSize, candidates_of,
};
use crate::backend::op::{Op, Pass, Side};
use crate::backend::selector::ChosenMethod;
use crate::error::Result;
use crate::operator::{Factor, FactoredOperator, SharedFactor, Term, ZERO};

/// The methods that a block may have. Their settings all stay right if its norm turns out larger than was expected.
const METHODS: &[Candidates<CpuPlatform>] =
    &[candidates_of::<_, DiagonalExponential>, candidates_of::<_, ChebyshevMethod>, candidates_of::<_, DenseMethod>];

/// Blocks are looked for from this dimension on, and if the operators have at most so many entries when written out.
const MIN_DIMENSION: usize = 16;
const MAX_ENTRIES: f64 = (1 << 22) as f64;
const MAX_BLOCKS: usize = 4096;

/// The nanoseconds that it takes to hand one block to its method, in both passes.
const BLOCK_TIME: f64 = 3e3;

/// The blocks are built only if a rough model says that they cut the time to this fraction.
const WORTH_BUILDING: f64 = 0.6;

/// The nanoseconds of work in one gate that are worth sharing among threads.
const GATE_WORTH_SHARING: f64 = 100e3;

/// The rough bytes that an operator's block takes for each entry and each row, and beside those.
const BYTES_OF: [usize; 3] = [20, 8, 600];

struct DiagonalBlocks {
    components: Arc<Option<Components>>,
    blocks: Vec<DiagonalBlock>,
    bytes: usize,
}

struct DiagonalBlock {
    component: usize,
    /// The terms that are not zero here, each with its position among the gate's.
    operators: Vec<(usize, Arc<FactoredOperator>)>,
    analyses: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

pub(crate) struct BlockDiagonal {
    blocks: Arc<DiagonalBlocks>,
    /// The method for each block.
    methods: Vec<Option<Arc<ChosenMethod<CpuPlatform>>>>,
    /// The most columns that the gate acts on.
    columns: usize,
    time: ExpectedTime,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The nanoseconds that the series or a dense method would take, whichever is less, give or take a factor of three.
fn rough_time(size: usize, entries: f64, spread: f64, columns: usize) -> f64 {
    let series = 5.0 * (12.0 + 2.0 * spread) * entries * (0.5 + 0.2 * columns as f64);
    let dense = 0.25 * (size as f64).powi(3) * (20.0 + 4.0 * spread.max(1.0).log2());
    series.min(dense) + BLOCK_TIME
}

impl DiagonalBlocks {
    /// The blocks of a gate's operators, if there are some and they look `is_worthwhile` beside the whole.
    fn of(request: &mut MethodRequest<'_>, is_worthwhile: impl Fn(f64) -> bool) -> Result<Option<Arc<Self>>> {
        let MethodRequest { gate, columns, .. } = *request;
        let terms = gate.factor.terms();
        let summands = terms.iter().flat_map(|term| term.operator.summands());
        let row_len: f64 = summands.map(|each| each.block.values().len() as f64 / each.block.rows() as f64).sum();
        let entries = row_len * gate.dimension as f64;
        // A gate on a few subsystems has a method that needs no search.
        if entries > MAX_ENTRIES || gate.support().size() < gate.dimension {
            return Ok(None);
        }
        let found = request.analysis(|| Components::new(terms, gate.dimension, MAX_BLOCKS))?;
        let Some(components) = &*found else { return Ok(None) };
        let of_component = |component| {
            let extents = components.extents(component).iter().zip(terms);
            let (entries, spread) = extents.fold((0.0, 0.0), |(entries, spread), (extent, term)| {
                let size = term.coefficient.l1_norm() * extent.spread + (term.coefficient * extent.centre).re.abs();
                (entries + extent.entries as f64, spread + size)
            });
            rough_time(components.rows(component).len(), entries, spread, columns)
        };
        let whole = rough_time(gate.dimension, entries, request.magnitude.spread, columns);
        if !is_worthwhile((0..components.count()).map(of_component).sum::<f64>() / whole) {
            return Ok(None);
        }
        request.analysis(|| Self::new(terms, found.clone())).map(Some)
    }

    fn new(terms: &[Term], found: Arc<Option<Components>>) -> Result<Self> {
        let components = found.as_ref().as_ref().expect("there are components");
        let (mut blocks, mut bytes) = (Vec::new(), components.bytes());
        for component in 0..components.count() {
            let mut operators = Vec::new();
            for (position, term) in terms.iter().enumerate() {
                let operator = components.restrict(&term.operator, component)?;
                if operator.stored() > 0 {
                    bytes += BYTES_OF[0] * operator.stored() + BYTES_OF[1] * operator.dimension() + BYTES_OF[2];
                    operators.push((position, operator));
                }
            }
            if !operators.is_empty() {
                blocks.push(DiagonalBlock { component, operators, analyses: Mutex::default() });
            }
        }
        Ok(Self { components: found, blocks, bytes })
    }

    fn rows(&self, block: &DiagonalBlock) -> &[u32] {
        self.components.as_ref().as_ref().expect("there are components").rows(block.component)
    }
}

impl DiagonalBlock {
    /// The block of a gate. It is taken for unitary if the gate is, and has the gate's bound on its norm.
    fn gate(&self, whole: &Gate) -> Gate {
        let terms = self.operators.iter().map(|(position, operator)| Term {
            coefficient: whole.factor.terms()[*position].coefficient,
            operator: operator.clone(),
        });
        Gate {
            factor: SharedFactor::new(Factor::Exponential(terms.collect())),
            states: StateSet::default().with(0),
            dimension: self.operators[0].1.dimension(),
            ..whole.clone()
        }
    }

    /// The method on one thread for which `rank` is least.
    fn choose(&self, whole: &MethodRequest<'_>, rank: Rank) -> Result<Arc<ChosenMethod<CpuPlatform>>> {
        let gate = &self.gate(whole.gate);
        let analyses = &mut lock(&self.analyses);
        let mut request = MethodRequest {
            gate,
            magnitude: Magnitude::of(gate),
            threads: 1,
            carries_one_matrix: false,
            analyses,
            ..*whole
        };
        let mut methods = Vec::new();
        for candidates in METHODS {
            methods.extend(candidates(&mut request)?);
        }
        let best = methods.into_iter().min_by(|a, b| rank(&**a).total_cmp(&rank(&**b)));
        let method = best.expect("the series takes any block that is not diagonal");
        Ok(Arc::new(ChosenMethod { time: method.time(), method }))
    }
}

type Rank = fn(&dyn GateMethod<CpuPlatform>) -> f64;
const FASTEST: Rank = |method| method.time().elapsed();
const SMALLEST: Rank = |method| method.workspace().total() as f64;

impl GateMethod<CpuPlatform> for BlockDiagonal {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        if !request.allows(Algorithm::Auto) || request.gate.dimension < MIN_DIMENSION || request.carries_one_matrix {
            return Ok(Vec::new());
        }
        let Some(blocks) = DiagonalBlocks::of(request, |fraction| fraction < WORTH_BUILDING)? else {
            return Ok(Vec::new());
        };
        let settings = [(FASTEST, request.threads), (SMALLEST, 1)];
        settings.into_iter().map(|(rank, threads)| Self::new(request, blocks.clone(), rank, threads)).collect()
    }

    fn time(&self) -> ExpectedTime {
        self.time
    }

    /// Each thread has a workspace of its own, and a copy of one block's rows of the states and the costates.
    fn workspace(&self) -> WorkspaceSize {
        let sizes = self.methods.iter().flatten().map(|chosen| chosen.method.workspace());
        let rows = self.blocks.blocks.iter().map(|block| self.blocks.rows(block).len()).max().unwrap_or(0);
        let each = sizes.clone().map(|size| size.scratch_bytes).max().unwrap_or(0)
            + sizes.clone().map(|size| size.transient_bytes).max().unwrap_or(0)
            + 2 * rows * self.columns * size_of::<Complex64>();
        WorkspaceSize {
            scratch_bytes: 0,
            transient_bytes: each.saturating_mul(self.time.threads),
            table_bytes: self.blocks.bytes + sizes.map(|size| size.table_bytes).sum::<usize>(),
        }
    }

    fn prepare(&mut self, gate: &Gate) -> Result<()> {
        for (block, chosen) in self.blocks.blocks.iter().zip(self.methods.iter_mut().flatten()) {
            Arc::get_mut(chosen).expect("it has not been used yet").method.prepare(&block.gate(gate))?;
        }
        Ok(())
    }

    fn forward(&self, application: CpuApplication<'_>) -> Result<()> {
        self.apply(application, Pass::Forward).map(drop)
    }

    fn backward(&self, application: CpuApplication<'_>, undo: bool) -> Result<()> {
        let first = application.first_output();
        let (outputs, cotangents) = self.apply(application, Pass::Backward { undo, output: 0 })?;
        // The blocks are added up in order, so that the result does not depend on which thread took which.
        let positions = self.blocks.blocks.iter().flat_map(|block| &block.operators).map(|operator| operator.0);
        positions.zip(cotangents.concat()).for_each(|(position, cotangent)| outputs[first + position] += cotangent);
        Ok(())
    }
}

impl BlockDiagonal {
    fn new(request: &MethodRequest<'_>, blocks: Arc<DiagonalBlocks>, rank: Rank, max_threads: usize) -> Result<Self> {
        let methods =
            blocks.blocks.iter().map(|block| block.choose(request, rank).map(Some)).collect::<Result<Vec<_>>>()?;
        let times = methods.iter().flatten().map(|chosen| chosen.time.elapsed() + BLOCK_TIME);
        let (parallel, longest) = (times.clone().sum::<f64>(), times.fold(BLOCK_TIME, f64::max));
        let threads =
            if parallel > GATE_WORTH_SHARING { max_threads.min((parallel / longest).round() as usize) } else { 1 };
        // The rows are copied out and back, by one thread at a time.
        let serial = 8.0 * request.gate.dimension as f64 * request.columns as f64;
        let time = ExpectedTime { serial, parallel, threads, is_fork_join: true };
        Ok(Self { blocks, methods, columns: request.columns, time })
    }

    /// Gives the batch's outputs back, with the cotangents of each block's terms.
    fn apply<'a>(
        &self,
        application: CpuApplication<'a>,
        pass: Pass,
    ) -> Result<(&'a mut [Complex64], Vec<Vec<Complex64>>)> {
        let CpuApplication { gate, states, workspace, outputs, pool, .. } = application;
        let threads = if pool.is_some() { self.time.threads } else { 1 };
        let workspaces = workspace.with_lists::<Vec<Workspace>>().1;
        workspaces.resize_with(threads.max(workspaces.len()), Workspace::default);
        let cotangents = Mutex::new(vec![Vec::new(); self.methods.len()]);
        let (states, next) = (Mutex::new(states), AtomicUsize::new(0));
        let work = |workspace: &mut Workspace| {
            let positions = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            positions.take_while(|&position| position < self.methods.len()).try_for_each(|position| {
                let found = self.apply_block(position, gate, pass, &states, workspace)?;
                lock(&cotangents)[position] = found;
                Ok(())
            })
        };
        match &mut workspaces[..threads] {
            [only] => work(only),
            several => several.par_iter_mut().try_for_each(work),
        }
        .map(|()| (outputs, cotangents.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }

    fn apply_block(
        &self,
        position: usize,
        gate: &Gate,
        pass: Pass,
        states: &Mutex<&mut HostStates>,
        workspace: &mut Workspace,
    ) -> Result<Vec<Complex64>> {
        let block = &self.blocks.blocks[position];
        let rows = self.blocks.rows(block);
        let sides = &[Side::State, Side::Costate][..1 + usize::from(pass.is_backward())];
        let mut cotangents = vec![ZERO; block.operators.len()];

        // The block has one state, with the columns of all that the gate acts on.
        let mut whole = lock(states);
        let columns = gate.states.iter().map(|state| whole.get(Side::State, state).len() / gate.dimension).sum();
        let mut own = HostStates::new(&Setup::forward(ColumnBlocks::whole(vec![(rows.len(), columns)])))?;
        [Op::Begin { block: 0 }, Op::ClearCostates][..sides.len()].iter().try_for_each(|op| own.run(op, &mut []))?;
        let exchange = |whole: &mut HostStates, own: &mut HostStates, copy: fn(&mut Complex64, &mut Complex64)| {
            for &side in sides {
                let mut own = own.get(side, 0).iter_mut();
                for state in gate.states.iter() {
                    for column in whole.get(side, state).chunks_mut(gate.dimension) {
                        rows.iter().zip(&mut own).for_each(|(&row, own)| copy(&mut column[row as usize], own));
                    }
                }
            }
        };
        exchange(&mut whole, &mut own, |whole, own| *own = *whole);
        drop(whole);
        // A state most often lies in a few of the blocks, and never leaves them.
        if sides.iter().all(|&side| own.get(side, 0).iter().all(|&value| value == ZERO)) {
            return Ok(cotangents);
        }

        let methods = &self.methods[position..=position];
        methods.iter().flatten().try_for_each(|chosen| workspace.reserve(chosen.method.workspace().scratch_bytes))?;
        OpQueue { ops: &[Op::Gate(block.gate(gate), pass)], methods }.run(
            &mut own,
            workspace,
            &mut cotangents,
            None,
        )?;
        exchange(&mut lock(states), &mut own, |whole, own| *whole = *own);
        Ok(cotangents)
    }
}

/// The method with the fastest and with the smallest method for each block, however little the blocks save.
#[cfg(test)]
pub(crate) fn every_configuration(request: &mut MethodRequest<'_>) -> Vec<(String, BlockDiagonal)> {
    let Some(blocks) = DiagonalBlocks::of(request, |_| true).unwrap() else { return Vec::new() };
    let with_rank = |(name, rank)| {
        let mut method = BlockDiagonal::new(request, blocks.clone(), rank, 1).unwrap();
        method.time.threads = request.threads;
        method.prepare(request.gate).unwrap();
        (format!("blocks with the {name} methods"), method)
    };
    [("fastest", FASTEST), ("smallest", SMALLEST)].map(with_rank).into()
}

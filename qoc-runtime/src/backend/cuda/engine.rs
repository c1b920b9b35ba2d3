//! Runs a batch: its coefficients go up, its launches are queued, and its scalars come down.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::api::{self, Buffer, Inversion, PARTIALS, Stream, Sums};
use super::crossing::Crossing;
use super::inputs;
use super::operators::Operators;
use super::plan::{Method, Plan, Planner};
use super::registers::Registers;
use super::{dense, series};
use crate::backend::methods::cayley;
use crate::backend::{Factor, Gate, Op, Pass, Setup, Term, check_scratch};
use crate::error::Result;
use crate::matrix::{ONE, ZERO, try_zeros};

/// The terms and the outputs that there is room for at first, which is enough for most batches.
const BATCH_ROOM: usize = 1 << 11;

pub(super) struct Engine {
    stream: Arc<Stream>,
    planner: Planner,
    /// The bytes that operators and scratch may take.
    limit: usize,
    pub(super) registers: Registers,
    operators: Operators,
    scratch: Buffer<Complex64>,
    inversion: Inversion,
    table: Buffer<api::Term>,
    /// The batch's, and then a flag for a singular Cayley transform.
    outputs: Buffer<Complex64>,
    partials: Buffer<Complex64>,
}

impl Engine {
    /// The bytes of all but the operators and the scratch.
    pub(super) fn forecast(setup: &Setup) -> usize {
        let room = BATCH_ROOM.max((setup.batch_terms + 2 * setup.loads_and_readings.len()).next_power_of_two());
        let batch = room * size_of::<api::Term>() + (room + PARTIALS) * size_of::<Complex64>();
        Registers::forecast(setup).saturating_add(batch)
    }

    /// The bytes that those may then take.
    pub(super) fn limit(setup: &Setup) -> usize {
        setup.budget.map_or(usize::MAX, |budget| budget.saturating_sub(Self::forecast(setup)))
    }

    pub(super) fn new(stream: &Arc<Stream>, setup: &Setup) -> Result<Self> {
        let mut operators = Operators::default();
        for operator in inputs::observables(setup) {
            operators.send(stream, &Term { coefficient: ONE, operator })?;
        }
        Ok(Self {
            stream: Arc::clone(stream),
            planner: Planner::new(setup)?,
            limit: Self::limit(setup),
            registers: Registers::new(stream, setup)?,
            operators,
            scratch: Buffer::empty(stream),
            inversion: Inversion::new(stream),
            table: Buffer::new(stream, BATCH_ROOM)?,
            outputs: Buffer::new(stream, BATCH_ROOM)?,
            partials: Buffer::new(stream, PARTIALS)?,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        let batch = self.table.bytes() + self.outputs.bytes() + self.partials.bytes();
        self.registers.bytes() + self.operators.bytes() + self.scratch.bytes() + self.inversion.bytes() + batch
    }

    /// Puts on the device all that an operation needs. Gives its terms' place in the table, and a gate's plan.
    fn prepare(&mut self, op: &Op, table: &mut Vec<api::Term>) -> Result<(Range<usize>, Option<Plan>)> {
        let terms = match op {
            Op::Gate(gate, pass) => self.planner.terms(gate, pass.is_backward()),
            Op::AddProduct { weight, operator, .. } => vec![Term { coefficient: *weight, operator: operator.clone() }],
            Op::Expectation { operator, .. } => vec![Term { coefficient: ONE, operator: operator.clone() }],
            Op::Add { matrix, .. } | Op::Overlap { matrix, .. } => {
                self.registers.inputs.send(&self.stream, matrix)?;
                Vec::new()
            }
            _ => Vec::new(),
        };
        for term in &terms {
            table.push(self.operators.send(&self.stream, term)?);
        }
        let plan = if let Op::Gate(gate, _) = op { Some(self.make_room(gate)?) } else { None };
        Ok((table.len() - terms.len()..table.len(), plan))
    }

    fn make_room(&mut self, gate: &Gate) -> Result<Plan> {
        let room = self.limit.saturating_sub(self.operators.bytes());
        let plan = self.planner.plan(gate, room)?;
        check_scratch(plan.bytes().max(self.scratch.bytes()).saturating_add(self.operators.bytes()), self.limit)?;
        self.scratch.reserve(plan.scratch)?;
        if let Factor::Cayley(_) = *gate.factor {
            self.inversion.reserve(gate.support().size())?;
        }
        Ok(plan)
    }

    pub(super) fn run(&mut self, ops: &[Op], outputs: &mut [Complex64]) -> Result<()> {
        self.operators.tidy();
        self.registers.inputs.tidy();
        let mut table = Vec::new();
        let prepared = ops.iter().map(|op| self.prepare(op, &mut table)).collect::<Result<Vec<_>>>()?;
        self.table.reserve(table.len().next_power_of_two())?;
        self.outputs.reserve((outputs.len() + 1).next_power_of_two())?;

        let Self { stream, registers, scratch, inversion, .. } = self;
        let (sent, results) = (self.table.all().slice(0..table.len()), self.outputs.all().slice(0..outputs.len() + 1));
        let sums = Sums { outputs: results, partials: self.partials.all() };
        stream.upload(sent, &table)?;
        stream.clear(results);
        for (op, (terms, plan)) in ops.iter().zip(prepared) {
            let table = sent.slice(terms);
            let (&Op::Gate(ref gate, pass), Some(Plan { method, panel, .. })) = (op, plan) else {
                registers.run(op, table, sums, outputs)?;
                continue;
            };
            let sums = if let Pass::Backward { output, .. } = pass { sums.skip(output) } else { sums };
            let crossing = Crossing { stream, gate, pass, registers, table, panel, scratch: scratch.all(), sums };
            match method {
                Method::Direct => crossing.directly()?,
                Method::Series { window } => series::run(&crossing, window),
                Method::Dense => dense::run(&crossing, inversion, results.skip(outputs.len())),
            }
        }
        let mut found = try_zeros(results.len())?;
        stream.download(&mut found, results)?;
        outputs.iter_mut().zip(&found).for_each(|(output, found)| *output += found);
        if found[outputs.len()] == ZERO { Ok(()) } else { Err(cayley::singular()) }
    }
}

//! Forms gates' matrices with cuBLAS, on only the tensor factors that the gates act on.
//!
//! The exponentials of consecutive gates do not depend on one another, and nor do their derivatives. So each of those is
//! computed for a batch of gates at once, and only the products with the states go one gate at a time.
//!
//! The formulas and references are in `expm::taylor` and `expm::cayley`. A matrix multiplies the states' *fibres*. A
//! fibre is the set of a column's entries whose indices differ only in those tensor factors.

use num_complex::Complex64;

use super::api::{BatchedGate, BlasFactor, DeviceNumbers, Digits, Sides, staged_len};
use super::application::{CudaApplication, CudaPlatform, ReadyGate, ReadyOp, Resources};
use super::cost_model::{LAUNCH_TIME, MOVE_TIME, MULTIPLY_ADD_TIME, PANEL_NUMBERS, PanelShape};
use super::matrices::{DeviceMatrices, disc_with_round_off};
use crate::backend::algorithm::Algorithm;
use crate::backend::expm::cayley;
use crate::backend::expm::taylor::{self, TaylorExponential};
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::Pass;
use crate::error::Result;
use crate::operator::{Factor, Support};

/// The panels of workspace that the fibres move through.
const FIBRE_PANELS: usize = 3;

/// The sizes of batch to choose from. The largest is the number of steps that come to the device together.
const BATCH_SIZES: [usize; 4] = [32, 16, 4, 1];

/// A batch is scaled and squared as its largest generator needs. Squaring adds round-off, so their norms must be within
/// this ratio of the first one's.
const MAX_NORM_RATIO: f64 = 4.0;

pub(super) struct CudaDense {
    panels: PanelShape,
    support: Support,
    /// The digits of a row's index that the gate acts on, and the others.
    digits: [Digits; 2],
    is_cayley: bool,
    /// The most gates in a batch, and the number of matrices for each.
    max_gates: usize,
    slots: usize,
    time: f64,
}

impl GateMethod<CudaPlatform> for CudaDense {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let gate = request.gate;
        let (is_cayley, slots) = match *gate.factor {
            Factor::Cayley(_) => (true, cayley::SLOTS),
            _ if request.allows(Algorithm::Polynomial) => (false, taylor::SLOTS[usize::from(request.needs_gradient)]),
            _ => return Ok(Vec::new()),
        };
        let (panels, support) = (PanelShape::of(request), gate.support());
        let size = support.size();
        let [forming, differentiating] = taylor::products(request.magnitude.spread, false);
        let products = 2.0 * forming + differentiating;
        let time_per_number = 20.0 * MOVE_TIME + 4.0 * MULTIPLY_ADD_TIME * size as f64;
        let applying = panels.count * (10.0 * LAUNCH_TIME + panels.len as f64 * time_per_number);
        let digits = [Digits::of(&support), Digits::of(&support.complement(gate.dimension))];
        let with_batch = |max_gates: usize| {
            let launches = (products + 16.0) * LAUNCH_TIME / max_gates as f64;
            let time = launches + products * MULTIPLY_ADD_TIME * (size as f64).powi(3) + applying;
            Self { panels, support: support.clone(), digits, is_cayley, max_gates, slots, time }
        };
        // A batch of one large matrix keeps the GPU busy by itself.
        let largest = if is_cayley { 1 } else { (PANEL_NUMBERS / (size * size)).max(1) };
        Ok(BATCH_SIZES.into_iter().filter(|&gates| gates <= largest).map(with_batch).collect())
    }

    fn time(&self) -> ExpectedTime {
        ExpectedTime::serial(self.time)
    }

    fn workspace(&self) -> WorkspaceSize {
        let matrices = (self.max_gates * self.slots).saturating_mul(self.support.size().pow(2));
        let beside = FIBRE_PANELS * self.panels.len + staged_len::<BatchedGate>(self.max_gates);
        WorkspaceSize::of_numbers(matrices.saturating_add(beside))
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        self.run_batch(application);
        Ok(())
    }

    fn backward(&self, application: CudaApplication<'_>, _undo: bool) -> Result<()> {
        self.run_batch(application);
        Ok(())
    }
}

impl CudaDense {
    /// The tasks at the front of the queue that make a batch: some like gates, and any commands between them.
    fn batch<'a>(&self, CudaApplication { task: first, queue, .. }: CudaApplication<'a>) -> &'a [ReadyOp<'a>] {
        let norm = |task: &ReadyGate<'_>| disc_with_round_off(task.gate).1.max(1.0);
        let is_like = |task: &ReadyGate<'_>| {
            task.method_as::<Self>().is_some_and(|other| other.support == self.support && !other.is_cayley)
                && task.pass.is_backward() == first.pass.is_backward()
                && task.gate.dimension == first.gate.dimension
                && (1.0 / MAX_NORM_RATIO..=MAX_NORM_RATIO).contains(&(norm(task) / norm(&first)))
        };
        let later_gates = queue.iter().enumerate().skip(1).filter_map(|(position, task)| match task {
            ReadyOp::Gate(gate) => Some((position, gate)),
            ReadyOp::Command(..) => None,
        });
        let last = later_gates.take(self.max_gates - 1).take_while(|(_, gate)| is_like(gate)).last();
        &queue[..=last.map_or(0, |(position, _)| position)]
    }

    /// The imaginary number on the diagonal that is taken out as a phase. Going back, it is the adjoint's.
    fn shift(&self, task: &ReadyGate<'_>) -> f64 {
        match task.pass {
            _ if self.is_cayley => 0.0,
            Pass::Forward => task.gate.disc().0,
            Pass::Backward { .. } => -task.gate.disc().0,
        }
    }

    /// Forms the batch's matrices, or going back their adjoints, and takes the states through the batch.
    fn run_batch(&self, application: CudaApplication<'_>) {
        let (resources, tasks) = (application.resources, self.batch(application));
        let Resources { stream, sums, inversion, singular_flag, .. } = resources;
        let is_backward = application.task.pass.is_backward();
        let gates = || tasks.iter().filter_map(|task| if let ReadyOp::Gate(gate) = task { Some(gate) } else { None });
        application.done.set(tasks.len());

        let describe = |task: &ReadyGate<'_>| {
            let outputs = task.output().map(|output| sums.outputs.skip(output));
            BatchedGate::new(task.generator(is_backward), self.shift(task), task.terms(), outputs)
        };
        let mut room = resources.workspace.skip(FIBRE_PANELS * self.panels.len);
        let described = stream.stage(&mut room, gates().map(describe).collect());
        let norm = gates().map(|task| disc_with_round_off(task.gate).1).fold(0.0, f64::max);
        let mut matrices =
            DeviceMatrices { stream, numbers: room, size: self.support.size(), gate_count: described.len(), norm };

        let (exponential, formed, direction) = if self.is_cayley {
            let [transform, resolvent] = [cayley::TRANSFORM, cayley::RESOLVENT].map(|slot| matrices.slot(slot));
            stream.assemble(transform, described, &self.digits[0]);
            let limit = (singular_flag, cayley::MAX_RESOLVENT);
            cayley::transform(&mut matrices, |_| stream.invert([resolvent, transform], limit, inversion));
            (None, cayley::TRANSFORM, cayley::DIRECTION)
        } else {
            stream.assemble(matrices.slot(taylor::MATRIX), described, &self.digits[0]);
            let exponential = TaylorExponential::new(&mut matrices, false, is_backward);
            let formed = exponential.slot;
            (Some(exponential), formed, taylor::DIRECTION)
        };

        if is_backward {
            stream.clear(matrices.slot(direction));
        }
        let mut position = 0;
        for task in tasks {
            match task {
                ReadyOp::Command(command, terms) => command.launch(stream, *terms, sums),
                ReadyOp::Gate(task) => {
                    let direction = is_backward.then(|| matrices.of_gate(direction, position));
                    self.apply(resources, task, matrices.of_gate(formed, position), direction);
                    position += 1;
                }
            }
        }

        if is_backward {
            let derivative = if let Some(exponential) = exponential {
                exponential.frechet_derivative(&mut matrices)
            } else {
                cayley::frechet_derivative(&mut matrices);
                cayley::DIRECTION
            };
            let max_terms = gates().map(|task| task.terms().len()).max().unwrap_or(0);
            stream.trace_terms(matrices.slot(derivative), described, &self.digits[0], max_terms);
        }
    }

    /// Takes the states through one gate. Going back, it adds to the direction to differentiate along, which is the outer
    /// product of the costates after the gate and the states before it.
    fn apply<'a>(
        &self,
        resources: Resources<'a>,
        task: &ReadyGate<'_>,
        matrix: DeviceNumbers<'_>,
        direction: Option<DeviceNumbers<'_>>,
    ) {
        let Resources { stream, workspace, .. } = resources;
        let (size, phase) = (self.support.size(), Complex64::cis(self.shift(task)));
        // If the gate acts on the fastest digits, the columns are made of whole fibres as they stand.
        let is_in_order = self.support == Support::whole(size);
        let gather = |columns: DeviceNumbers<'a>, panel| {
            if is_in_order {
                return columns;
            }
            let fibres = workspace.run(panel, columns.len());
            stream.regroup(columns, fibres, &self.digits, true);
            fibres
        };
        let multiply = |columns: DeviceNumbers<'_>, fibres, panel| {
            let product = workspace.run(panel, columns.len());
            let shape = [size, size, columns.len() / size];
            stream.multiply(shape, (0.0, product), phase, [matrix, fibres].map(BlasFactor::plain));
            if is_in_order {
                stream.copy(columns, product)
            } else {
                stream.regroup(columns, product, &self.digits, false)
            }
            product
        };
        for Sides { states, costates } in resources.panels(task.gate, direction.is_some(), self.panels) {
            let before = match task.pass {
                Pass::Backward { undo: false, .. } => gather(states, 1),
                _ => multiply(states, gather(states, 0), 1),
            };
            if let (Some(costates), Some(direction)) = (costates, direction) {
                let (after, shape) = (gather(costates, 2), [size, costates.len() / size, size]);
                stream.multiply(
                    shape,
                    (1.0, direction),
                    phase,
                    [BlasFactor::plain(after), BlasFactor::adjoint(before)],
                );
                multiply(costates, after, 0);
            }
        }
    }
}

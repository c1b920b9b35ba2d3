//! What a method on the GPU is given to work with, and the loop that calls the methods.

use std::any::Any;
use std::cell::Cell;

use super::api::{DeviceNumbers, DeviceTerm, Inversion, Sides, Span, Stream, Sums};
use super::command::Command;
use super::cost_model::PanelShape;
use super::operators::DeviceOperators;
use super::states::MemberStates;
use crate::backend::gate::Gate;
use crate::backend::method::{GateMethod, Platform};
use crate::backend::op::{Pass, Side};
use crate::error::Result;

pub(super) struct CudaPlatform;

impl Platform for CudaPlatform {
    type Application<'a> = CudaApplication<'a>;
}

/// An operation that is ready to be queued.
#[derive(Clone, Copy)]
pub(super) enum ReadyOp<'a> {
    Gate(ReadyGate<'a>),
    /// With its term, if it has one.
    Command(Command<'a>, Span<'a, DeviceTerm>),
}

#[derive(Clone, Copy)]
pub(super) struct ReadyGate<'a> {
    pub(super) gate: &'a Gate,
    pub(super) pass: Pass,
    pub(super) method: &'a dyn GateMethod<CudaPlatform>,
    /// The gate's [`TableTerm`](super::operators::TableTerm)s.
    pub(super) table: Span<'a, DeviceTerm>,
}

impl<'a> ReadyGate<'a> {
    /// Its method, if that is of this type.
    pub(super) fn method_as<M: Any>(&self) -> Option<&'a M> {
        let method: &dyn Any = self.method;
        method.downcast_ref()
    }

    pub(super) fn terms(&self) -> Span<'a, DeviceTerm> {
        self.table.slice(0..self.gate.factor.terms().len())
    }

    /// The generator or its adjoint, as a sign and some terms.
    pub(super) fn generator(&self, is_adjoint: bool) -> (f64, Span<'a, DeviceTerm>) {
        match (is_adjoint, self.gate.is_unitary) {
            (false, _) => (1.0, self.terms()),
            (true, true) => (-1.0, self.terms()),
            (true, false) => (1.0, self.table.skip(self.terms().len())),
        }
    }

    /// The index of the cotangent of the gate's first coefficient, if the pass is backward.
    pub(super) fn output(&self) -> Option<usize> {
        if let Pass::Backward { output, .. } = self.pass { Some(output) } else { None }
    }
}

/// What all of one member's tasks work with.
#[derive(Clone, Copy)]
pub(super) struct Resources<'a> {
    pub(super) stream: &'a Stream,
    pub(super) states: MemberStates<'a>,
    pub(super) operators: &'a DeviceOperators,
    /// It has at least the scratch memory that each method declared.
    pub(super) workspace: DeviceNumbers<'a>,
    /// The scalars that the member's batch returns.
    pub(super) sums: Sums<'a>,
    pub(super) inversion: &'a Inversion,
    /// A number that is made nonzero if a Cayley transform is singular.
    pub(super) singular_flag: DeviceNumbers<'a>,
}

impl<'a> Resources<'a> {
    pub(super) fn run(self, mut tasks: &[ReadyOp<'_>]) -> Result<()> {
        while let [first, ..] = tasks {
            let done = Cell::new(1);
            match *first {
                ReadyOp::Command(command, terms) => command.launch(self.stream, terms, self.sums),
                ReadyOp::Gate(task) => {
                    let application = CudaApplication { resources: self, task, queue: tasks, done: &done };
                    match task.pass {
                        Pass::Forward => task.method.forward(application)?,
                        Pass::Backward { undo, .. } => task.method.backward(application, undo)?,
                    }
                }
            }
            tasks = &tasks[done.get()..];
        }
        Ok(())
    }

    /// A gate's states, a panel at a time, and going back the same panels of the costates.
    pub(super) fn panels(
        self,
        gate: &Gate,
        is_backward: bool,
        shape: PanelShape,
    ) -> impl Iterator<Item = Sides<'a>> + use<'a> {
        gate.states.iter().flat_map(move |state| {
            let mut costates = is_backward.then(|| self.states.get(Side::Costate, state).chunks(shape.len));
            let states = self.states.get(Side::State, state).chunks(shape.len);
            states.map(move |states| Sides { states, costates: costates.as_mut().and_then(Iterator::next) })
        })
    }
}

/// One gate that is to be applied.
#[derive(Clone, Copy)]
pub(super) struct CudaApplication<'a> {
    pub(super) resources: Resources<'a>,
    pub(super) task: ReadyGate<'a>,
    /// The tasks from this gate on.
    pub(super) queue: &'a [ReadyOp<'a>],
    /// How many of those the method has done. It starts as 1, and a method that takes several together raises it.
    pub(super) done: &'a Cell<usize>,
}

impl<'a> CudaApplication<'a> {
    /// In a backward pass, they start at the cotangent of the gate's first coefficient.
    pub(super) fn sums(&self) -> Sums<'a> {
        self.resources.sums.skip(self.task.output().unwrap_or(0))
    }

    pub(super) fn panels(&self, shape: PanelShape) -> impl Iterator<Item = Sides<'a>> + use<'a> {
        self.resources.panels(self.task.gate, self.task.pass.is_backward(), shape)
    }

    /// The panels that the gate multiplies or, going back, that its adjoint does.
    pub(super) fn changed_panels(&self, shape: PanelShape) -> impl Iterator<Item = DeviceNumbers<'a>> + use<'a> {
        let changes_states = !matches!(self.task.pass, Pass::Backward { undo: false, .. });
        self.panels(shape).flat_map(move |sides| [changes_states.then_some(sides.states), sides.costates]).flatten()
    }
}

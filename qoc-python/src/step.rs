//! A step that owns its constant arguments, as Python needs it to.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use pyo3::prelude::*;
use qoc_runtime::__private::{Signature, Version};
use qoc_runtime::{ReversibleStep, Step};

use crate::engine::{Engine, ProblemSpec, SharedStep};
use crate::parameters::PythonParameters;

/// A step whose parameters' type is erased, since the cell that holds it cannot be generic.
trait AnyStep: Send + Sync {
    fn signature(&self) -> &Signature;

    fn call(&self, version: Version<'_>, step: Step, parameters: &dyn Any);
}

type BorrowingStep<'a, P> = Box<dyn ReversibleStep<Parameters = P> + Send + Sync + 'a>;

impl<P: PythonParameters> AnyStep for BorrowingStep<'_, P> {
    fn signature(&self) -> &Signature {
        ReversibleStep::signature(self)
    }

    fn call(&self, version: Version<'_>, step: Step, parameters: &dyn Any) {
        ReversibleStep::call(self, version, step, parameters.downcast_ref().expect("`OwnedStep` keeps the type"));
    }
}

type BoxedStep<'a> = Box<dyn AnyStep + 'a>;

self_cell::self_cell!(
    struct StepWithConstants {
        owner: Box<dyn Any + Send + Sync>,
        #[covariant]
        dependent: BoxedStep,
    }
);

struct OwnedStep<P>(StepWithConstants, PhantomData<P>);

impl<P: PythonParameters> ReversibleStep for OwnedStep<P> {
    type Parameters = P;

    fn signature(&self) -> &Signature {
        self.0.borrow_dependent().signature()
    }

    fn call(&self, version: Version<'_>, step: Step, parameters: &P) {
        self.0.borrow_dependent().call(version, step, parameters);
    }
}

type MakeEngine = dyn Fn(&ProblemSpec<'_>) -> PyResult<Engine> + Send + Sync;

/// A step as the Python side holds it.
#[pyclass(frozen)]
pub struct NativeStep {
    /// The names of its states and of its `#[wrt]` arguments.
    #[pyo3(get)]
    states: Vec<&'static str>,
    #[pyo3(get)]
    parameters: Vec<&'static str>,
    /// For each of the latter, its number of axes and whether it is complex.
    #[pyo3(get)]
    parts: Vec<(usize, bool)>,
    make_engine: Box<MakeEngine>,
}

#[pymethods]
impl NativeStep {
    fn engine(&self, spec: ProblemSpec<'_>) -> PyResult<Engine> {
        (self.make_engine)(&spec)
    }
}

/// Keeps some constants together with the step that borrows them.
pub fn own<C: Send + Sync + 'static, P: PythonParameters>(
    constants: C,
    bind: impl for<'a> FnOnce(&'a C) -> BorrowingStep<'a, P>,
) -> NativeStep {
    let cell = StepWithConstants::new(Box::new(constants), |owner| {
        Box::new(bind(owner.downcast_ref().expect("the owner is those constants")))
    });
    let step: SharedStep<P> = Arc::new(OwnedStep(cell, PhantomData));
    let Signature { states, parameters, .. } = ReversibleStep::signature(&step);
    let (states, parameters) = (states.to_vec(), parameters.to_vec());
    NativeStep {
        states,
        parameters,
        parts: P::parts(),
        make_engine: Box::new(move |spec| Engine::new(step.clone(), spec)),
    }
}

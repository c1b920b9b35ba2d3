//! The gates that act on each amplitude by itself: a computed diagonal, and the nonlinear phase.

use super::application::{CudaApplication, CudaPlatform, Resources};
use super::cost_model::PanelShape;
use crate::allocation::try_collect;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::error::Result;
use crate::operator::Factor;

pub(super) struct CudaPointwise {
    panels: PanelShape,
    /// A diagonal's exponents are sent to the workspace.
    exponent_count: usize,
}

impl GateMethod<CudaPlatform> for CudaPointwise {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let (panels, exponent_count) = (PanelShape::of(request), request.gate.factor.exponents().len());
        Ok(Vec::from_iter((exponent_count > 0).then_some(Self { panels, exponent_count })))
    }

    fn time(&self) -> ExpectedTime {
        self.panels.elementwise_time()
    }

    fn best_below_norm(&self) -> f64 {
        f64::INFINITY
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize::of_numbers(self.exponent_count)
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        self.backward(application, false)
    }

    fn backward(&self, application: CudaApplication<'_>, undo: bool) -> Result<()> {
        let Resources { stream, mut workspace, .. } = application.resources;
        let (gate, sums, panels) = (application.task.gate, application.sums(), application.panels(self.panels));
        if let Factor::NonlinearPhase(exponent) = *gate.factor {
            panels.for_each(|sides| stream.nonlinear_phase(sides, undo, sums, -exponent.im));
        } else {
            let exponents = try_collect(self.exponent_count, gate.factor.exponents().iter().copied())?;
            let exponents = stream.stage(&mut workspace, exponents);
            panels.for_each(|sides| stream.computed_diagonal(sides, undo, sums.outputs, exponents, gate.is_unitary));
        }
        Ok(())
    }
}

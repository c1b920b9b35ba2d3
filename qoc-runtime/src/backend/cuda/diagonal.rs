//! The exponential of a diagonal generator, which is taken entry by entry.

use super::api::Sides;
use super::application::{CudaApplication, CudaPlatform};
use super::cost_model::PanelShape;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::error::Result;

pub(super) struct CudaDiagonal(PanelShape);

impl GateMethod<CudaPlatform> for CudaDiagonal {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        Ok(request.is_diagonal().then(|| Self(PanelShape::of(request))).into_iter().collect())
    }

    fn time(&self) -> ExpectedTime {
        self.0.elementwise_time()
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize::default()
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        let CudaApplication { resources, task, .. } = application;
        for panel in application.changed_panels(self.0) {
            resources.stream.diagonal(panel, task.terms(), task.gate.dimension, task.pass.is_backward());
        }
        Ok(())
    }

    fn backward(&self, application: CudaApplication<'_>, _undo: bool) -> Result<()> {
        let CudaApplication { resources, task, .. } = application;
        self.forward(application)?;
        // Diagonal matrices commute, so the state and the costate may both be taken before the gate.
        for Sides { states, costates } in application.panels(self.0) {
            let pair = [costates.expect("the pass is backward"), states];
            resources.stream.sample(application.sums(), (1.0, true), task.terms(), task.gate.dimension, pair);
        }
        Ok(())
    }
}

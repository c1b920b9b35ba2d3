//! Unitaries that the user gives, as a matrix or as a function. They have no coefficients to differentiate.

use super::api::{DeviceNumbers, RecurrenceArguments};
use super::application::{CudaApplication, CudaPlatform, ReadyGate, Resources};
use super::cost_model::PanelShape;
use super::fourier::FourierTransform;
use crate::allocation::try_zeros;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::error::Result;
use crate::operator::{Factor, ZERO};

pub(super) struct CudaGivenUnitary {
    panels: PanelShape,
}

impl GateMethod<CudaPlatform> for CudaGivenUnitary {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let is_given = matches!(*request.gate.factor, Factor::Fixed { .. } | Factor::Custom { .. });
        Ok(Vec::from_iter(is_given.then(|| Self { panels: PanelShape::of(request) })))
    }

    fn time(&self) -> ExpectedTime {
        self.panels.elementwise_time()
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize::of_numbers(self.panels.len)
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        application.changed_panels(self.panels).try_for_each(|panel| multiply(&application, panel))
    }

    fn backward(&self, application: CudaApplication<'_>, _undo: bool) -> Result<()> {
        self.forward(application)
    }
}

fn multiply(application: &CudaApplication<'_>, panel: DeviceNumbers<'_>) -> Result<()> {
    let Resources { stream, workspace, .. } = application.resources;
    let ReadyGate { gate, pass, table: terms, .. } = application.task;
    let rows = gate.dimension;
    let spare = workspace.slice(0..panel.len());
    if let Factor::Custom { map, inverse, fourier, .. } = &*gate.factor {
        if let Some(transform) = fourier.as_ref().and_then(|axes| FourierTransform::new(axes, pass.is_backward())) {
            transform.apply(stream, panel, spare);
            return Ok(());
        }
        // Only the host can run the user's function, so the columns go there and back.
        let mut columns = try_zeros(panel.len())?;
        stream.download(&mut columns, panel)?;
        columns.chunks_mut(rows).for_each(&**if pass.is_backward() { inverse } else { map });
        return stream.upload(panel, &columns);
    }
    // The table holds the matrix or its inverse, whichever the pass needs.
    stream.copy(spare, panel);
    let added = [(0.0, spare); 2];
    stream.recur(panel, &RecurrenceArguments { terms, rows, scale: 1.0, shift: ZERO, latest: spare, added });
    Ok(())
}

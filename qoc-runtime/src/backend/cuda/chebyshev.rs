//! The Chebyshev propagator on the GPU. It forms no exponential.
//!
//! The series itself, with its formula and references, is in `expm::chebyshev`.

use num_complex::Complex64;

use super::api::{DeviceNumbers, Sides};
use super::application::{CudaApplication, CudaPlatform, Resources};
use super::cost_model::{PANEL_NUMBERS, PanelShape};
use super::generator::{DeviceGenerator, GeneratorForm};
use super::operators::keeps_product_form;
use crate::backend::algorithm::Algorithm;
use crate::backend::expm::chebyshev::{COSTATE, Direction, MIN_WINDOW, Panels, STATE, SeriesSettings, Substeps};
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::error::Result;
use crate::operator::{ONE, ZERO};

/// Keeping this many terms of the series saves launches, and a little recomputation.
pub(super) const WIDE_WINDOW: usize = 8;

pub(super) struct CudaChebyshev {
    panels: PanelShape,
    settings: SeriesSettings,
    form: GeneratorForm,
    /// The numbers of workspace for the series, and for the generator after those.
    workspace_lens: [usize; 2],
    time: f64,
}

impl GateMethod<CudaPlatform> for CudaChebyshev {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        let MethodRequest { gate, needs_gradient, .. } = *request;
        let forms: &[_] = match keeps_product_form(gate, request.algorithm) {
            true => &[GeneratorForm::Products],
            false if request.allows(Algorithm::Chebyshev) => &[GeneratorForm::Summands, GeneratorForm::Assembled],
            false => return Ok(Vec::new()),
        };
        let panels = PanelShape::of(request);
        let mut candidates = Vec::new();
        for window in (panels.len <= PANEL_NUMBERS).then_some(WIDE_WINDOW).into_iter().chain([MIN_WINDOW]) {
            let (settings, substeps) = SeriesSettings::new(request, window);
            let series_len = settings.panels::<CudaPanels<'_>>(needs_gradient) * panels.len;
            candidates.extend(forms.iter().map(|&form| Self {
                panels,
                settings,
                form,
                workspace_lens: [series_len, form.workspace_len(gate, panels, needs_gradient)],
                time: substeps.products(settings) * panels.count * form.product_time(gate, panels),
            }));
        }
        Ok(candidates)
    }

    fn time(&self) -> ExpectedTime {
        ExpectedTime::serial(self.time)
    }

    fn excludes_later_methods(&self) -> bool {
        self.form == GeneratorForm::Products
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize::of_numbers(self.workspace_lens.iter().sum())
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        self.backward(application, false)
    }

    /// Without costates, it goes forwards.
    fn backward(&self, application: CudaApplication<'_>, undo: bool) -> Result<()> {
        let (resources, gate) = (application.resources, application.task.gate);
        let (centre, radius) = gate.disc();
        let substeps = &match gate.is_unitary {
            true => self.settings.unitary(centre, radius),
            false => self.settings.fitted(gate.numerical_range()),
        };
        let generator = &DeviceGenerator::new(application, self.form, resources.workspace.skip(self.workspace_lens[0]));
        for Sides { states, costates } in application.panels(self.panels) {
            let mut panels = CudaPanels { resources, generator, substeps, len: states.len() };
            if let Some(costates) = costates {
                let phase = substeps.phase().conj();
                panels.load(STATE, if undo { phase } else { ONE }, states);
                panels.load(COSTATE, phase, costates);
                let pulled_back = substeps.pull_back(&mut panels, self.settings, undo);
                resources.stream.copy(costates, panels.panel(pulled_back));
            } else {
                panels.load(STATE, substeps.phase(), states);
                substeps.advance(&mut panels);
            }
            if undo || costates.is_none() {
                resources.stream.copy(states, panels.panel(STATE));
            }
        }
        if application.task.pass.is_backward() {
            generator.finish_sampling();
        }
        Ok(())
    }
}

/// Panels of `len` numbers, end to end in the workspace, and the matrix B = scale (generator - centre).
struct CudaPanels<'a> {
    resources: Resources<'a>,
    generator: &'a DeviceGenerator<'a>,
    substeps: &'a Substeps,
    len: usize,
}

impl<'a> CudaPanels<'a> {
    fn panel(&self, panel: usize) -> DeviceNumbers<'a> {
        self.resources.workspace.run(panel, self.len)
    }

    /// Sets a panel to a multiple of some columns.
    fn load(&self, panel: usize, weight: Complex64, columns: DeviceNumbers<'_>) {
        self.resources.stream.combine(self.panel(panel), [(weight, columns), (ZERO, columns)]);
    }
}

impl Panels for CudaPanels<'_> {
    fn recur(&mut self, direction: Direction, result: usize, latest: usize, added: [(f64, usize); 2]) {
        let is_adjoint = matches!(direction, Direction::Adjoint);
        let Substeps { centre, scale, .. } = *self.substeps;
        let shift = -scale * if is_adjoint { centre.conj() } else { centre };
        let added = added.map(|(weight, panel)| (weight, self.panel(panel)));
        self.generator.recur(is_adjoint, self.panel(result), (scale, shift), self.panel(latest), added);
    }

    fn scale(&mut self, result: usize, weight: f64, panel: usize) {
        self.load(result, weight.into(), self.panel(panel));
    }

    /// Consecutive panels form one wider block of columns, so they are all sampled together.
    fn add_sampled_product(&mut self, firsts: [usize; 2], count: usize) {
        let runs = firsts.map(|first| self.resources.workspace.slice(first * self.len..(first + count) * self.len));
        self.generator.sample(self.substeps.scale, runs, self.len);
    }
}

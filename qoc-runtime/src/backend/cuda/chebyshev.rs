//! The Chebyshev propagator on the GPU. Each step of a recurrence is one kernel launch.
//!
//! The series itself, with its formula and references, is in `expm::chebyshev`.

use num_complex::Complex64;

use super::api::{DeviceNumbers, RecurrenceArguments};
use super::application::{CudaApplication, CudaPlatform};
use super::cost_model::{LAUNCH_TIME, MOVE_TIME, PANEL_NUMBERS, PanelShape};
use crate::backend::algorithm::Algorithm;
use crate::backend::expm::chebyshev::{COSTATE, Direction, MIN_WINDOW, Panels, STATE, SeriesSettings, Substeps};
use crate::backend::gate::Gate;
use crate::backend::method::{ExpectedTime, GateMethod, MethodRequest, WorkspaceSize};
use crate::backend::op::Side;
use crate::error::Result;
use crate::operator::{ONE, ZERO};

/// Keeping this many terms of the series saves launches, and a little recomputation.
const WIDE_WINDOW: usize = 8;

/// The nanoseconds that it takes to read a number from a cache.
const CACHED_TIME: f64 = 0.003;
/// The nanoseconds that one thread waits for each entry of its row.
const LATENCY: f64 = 20.0;

pub(super) struct CudaChebyshev {
    panels: PanelShape,
    settings: SeriesSettings,
    workspace_panels: usize,
    time: f64,
}

impl GateMethod<CudaPlatform> for CudaChebyshev {
    fn candidates(request: &mut MethodRequest<'_>) -> Result<Vec<Self>> {
        if !request.allows(Algorithm::Chebyshev) {
            return Ok(Vec::new());
        }
        let panels = PanelShape::of(request);
        let summands = request.gate.factor.terms().iter().flat_map(|term| term.operator.summands());
        let row_len: f64 = summands.map(|each| each.block.values().len() as f64 / each.block.rows() as f64).sum();
        let time_per_number = row_len * (CACHED_TIME + MOVE_TIME / panels.width.min(4) as f64) + 4.0 * MOVE_TIME;
        let product_time = panels.count * (LAUNCH_TIME + LATENCY * row_len + time_per_number * panels.len as f64);
        let with_window = |window| {
            let (settings, substeps) = SeriesSettings::new(request, window);
            let workspace_panels = settings.panels::<CudaPanels<'_>>(request.needs_gradient);
            Self { panels, settings, workspace_panels, time: substeps.products(settings) * product_time }
        };
        let wide = (panels.len <= PANEL_NUMBERS).then_some(WIDE_WINDOW);
        Ok(wide.into_iter().chain([MIN_WINDOW]).map(with_window).collect())
    }

    fn time(&self) -> ExpectedTime {
        ExpectedTime::serial(self.time)
    }

    fn workspace(&self) -> WorkspaceSize {
        WorkspaceSize::of_numbers(self.workspace_panels * self.panels.len)
    }

    fn forward(&self, application: CudaApplication<'_>) -> Result<()> {
        let substeps = &self.substeps(application.gate);
        for state in application.panels(Side::State, self.panels) {
            let mut panels = CudaPanels { application: &application, substeps, len: state.len() };
            panels.load(STATE, substeps.phase(), state);
            substeps.advance(&mut panels);
            application.stream.copy(state, panels.panel(STATE));
        }
        Ok(())
    }

    fn backward(&self, application: CudaApplication<'_>, undo: bool) -> Result<()> {
        let substeps = &self.substeps(application.gate);
        for (state, costate) in application.panel_pairs(self.panels) {
            let mut panels = CudaPanels { application: &application, substeps, len: state.len() };
            let phase = substeps.phase().conj();
            panels.load(STATE, if undo { phase } else { ONE }, state);
            panels.load(COSTATE, phase, costate);
            let pulled_back = substeps.pull_back(&mut panels, self.settings, undo);
            if undo {
                application.stream.copy(state, panels.panel(STATE));
            }
            application.stream.copy(costate, panels.panel(pulled_back));
        }
        Ok(())
    }
}

impl CudaChebyshev {
    fn substeps(&self, gate: &Gate) -> Substeps {
        let (centre, radius) = gate.disc();
        if gate.is_unitary {
            self.settings.unitary(centre, radius)
        } else {
            self.settings.fitted(gate.numerical_range())
        }
    }
}

/// Panels of `len` numbers, end to end in the workspace, and the matrix B = scale (generator - centre).
struct CudaPanels<'a> {
    application: &'a CudaApplication<'a>,
    substeps: &'a Substeps,
    len: usize,
}

impl<'a> CudaPanels<'a> {
    fn panel(&self, panel: usize) -> DeviceNumbers<'a> {
        self.application.workspace.run(panel, self.len)
    }

    /// Sets a panel to a multiple of some columns.
    fn load(&self, panel: usize, weight: Complex64, columns: DeviceNumbers<'_>) {
        self.application.stream.combine(self.panel(panel), [(weight, columns), (ZERO, columns)]);
    }
}

impl Panels for CudaPanels<'_> {
    fn recur(&mut self, direction: Direction, result: usize, latest: usize, added: [(f64, usize); 2]) {
        let is_adjoint = matches!(direction, Direction::Adjoint);
        let (sign, terms) = self.application.generator(is_adjoint);
        let Substeps { centre, scale, .. } = *self.substeps;
        let recurrence = RecurrenceArguments {
            terms,
            rows: self.application.gate.dimension,
            scale: sign * scale,
            shift: -scale * if is_adjoint { centre.conj() } else { centre },
            latest: self.panel(latest),
            added: added.map(|(weight, panel)| (weight, self.panel(panel))),
        };
        self.application.stream.recur(self.panel(result), &recurrence);
    }

    fn scale(&mut self, result: usize, weight: f64, panel: usize) {
        self.load(result, weight.into(), self.panel(panel));
    }

    /// Consecutive panels form one wider block of columns, so they are all sampled together.
    fn add_sampled_product(&mut self, firsts: [usize; 2], count: usize) {
        let CudaApplication { stream, gate, workspace, sums, .. } = self.application;
        let runs = firsts.map(|first| workspace.slice(first * self.len..(first + count) * self.len));
        stream.sample(*sums, (self.substeps.scale, true), self.application.terms(), gate.dimension, runs);
    }
}

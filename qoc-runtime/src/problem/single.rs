//! One problem: a step, a time grid, initial states and a cost.

use std::fmt;

use num_complex::Complex64;

use super::dynamics::{Dynamics, parameter_bytes, requirements_of_cost};
use super::objective::{Evaluation, Objective, Request, Sealed};
use super::report::{Prediction, Report};
use super::states::States;
use super::times::Times;
use crate::algebra::State;
use crate::allocation::try_zeros;
use crate::autodiff::{Evolved, ReversibleStep, Tape, set_to_zero};
use crate::backend::{Algorithm, Device, MemoryShare, StateSet, Storage};
use crate::checks::{CheckState, Checks};
use crate::cost::{BoundCost, Cost};
use crate::error::{Result, ensure};
use crate::fingerprint::Fingerprint;
use crate::jacobian::ProblemsAtPoint;
use crate::plan::SweepSettings;
use crate::schedule::Schedule;
use crate::sweep::{Driver, Evolution, Readings, SweepStatistics, TimeDependence};
use crate::unwind::catch_quietly;
use crate::warning::{Printer, Warning};

/// A step repeated over a time grid from some initial states, with a cost on the outcome.
///
/// Its cost and gradient come from the methods of [`Objective`]. It keeps its scratch memory and
/// threads from one call to the next.
pub struct Problem<S: ReversibleStep> {
    pub(super) dynamics: Dynamics<S>,
    pub(super) cost: Cost<S::Parameters>,
    pub(super) bound_cost: Option<BoundCost<S::Parameters>>,
    pub(super) driver: Driver,
    pub(super) checks: CheckState,
    pub(super) printer: Printer,
}

/// The other processes that evolve some of a problem's columns. The unit type stands for there being none.
pub(super) trait OtherRanks {
    /// The bytes that exchanging readings and gradients with them takes.
    fn buffer_bytes(&self, _evolution: &Evolution<'_>, _gradient_bytes: usize) -> usize {
        0
    }

    /// Adds their readings to this process's.
    fn add_readings(&mut self, _evolution: &Evolution<'_>, _readings: &mut Readings<'_>) -> Result<()> {
        Ok(())
    }

    /// Whether this process's gradient includes the cost's terms on the parameters. Only one of them may.
    fn counts_parameter_terms(&self) -> bool {
        true
    }
}

impl OtherRanks for () {}

impl<S: ReversibleStep> Problem<S> {
    /// A problem with the automatic schedule, on all of the machine's cores. Give it a [`cost`](Self::cost) next.
    pub fn new(step: S, times: Times, initial: impl Into<States>) -> Result<Self> {
        let names = step.signature().states;
        ensure!(names.len() <= StateSet::CAPACITY, TooLarge, "a step can evolve at most {} states", StateSet::CAPACITY);
        let initial = initial.into().checked(names, "initial states")?;
        let share = 0..initial.iter().map(State::columns).sum();
        let dynamics = Dynamics { step, times, substeps: 1, initial, share };
        Ok(Self {
            dynamics,
            cost: Cost::default(),
            bound_cost: None,
            driver: Driver::new(SweepSettings::default()),
            checks: CheckState::new(Checks::from_environment()?),
            printer: Printer::default(),
        })
    }

    pub(super) fn with(self, change: impl FnOnce(&mut SweepSettings)) -> Self {
        let mut settings = self.driver.settings().clone();
        change(&mut settings);
        Self { driver: Driver::new(settings), ..self }
    }

    /// Sets what is minimised.
    pub fn cost(self, cost: Cost<S::Parameters>) -> Self {
        Self { cost, bound_cost: None, checks: CheckState::new(self.checks.setting()), ..self }.with(|_| ())
    }

    /// Sets how the backward pass gets its states.
    pub fn schedule(self, schedule: Schedule) -> Self {
        self.with(|settings| settings.schedule = schedule)
    }

    /// Sets where the schedule keeps its checkpoints.
    pub fn storage(self, storage: Storage) -> Self {
        self.with(|settings| settings.storage = storage)
    }

    /// Sets how exponentials are computed.
    pub fn algorithm(self, algorithm: Algorithm) -> Self {
        self.with(|settings| settings.algorithm = algorithm)
    }

    /// Sets the error that each exponential may have, relative to the state's norm. The default, 0, asks for round-off.
    ///
    /// It shortens the series that act on the states, by about a third for 1e-8. Exponentials that are formed as matrices
    /// stay exact to round-off. The steps' errors can add up, in the cost, the gradient and the reversal drift alike.
    pub fn accuracy(self, accuracy: f64) -> Self {
        self.with(|settings| settings.accuracy = accuracy)
    }

    /// Sets what holds the states and does the work. One that is missing is an error at the first call.
    pub fn device(self, device: Device) -> Self {
        self.with(|settings| settings.device = device)
    }

    /// Sets the most threads to use on the CPU. Small problems stay on the calling thread.
    pub fn threads(self, threads: usize) -> Self {
        self.with(|settings| settings.threads = threads)
    }

    /// Sets the most [`drift`](Report::drift) that a gradient may have. The default is 1e-6.
    ///
    /// The automatic schedule keeps within it. Under any other, a gradient that is past it is refused,
    /// though [`Storage::Compressed`] adds twice its bound to it.
    pub fn drift_tolerance(self, tolerance: f64) -> Self {
        self.with(|settings| settings.drift_tolerance = tolerance)
    }

    /// Sets the most bytes that a gradient may hold, as [`Report::peak_bytes`] counts them.
    ///
    /// To keep within it, columns are taken a block at a time and exponentials use less scratch. If
    /// that is not enough, the problem is refused before anything is allocated.
    pub fn memory_budget(self, bytes: usize) -> Self {
        self.with(|settings| settings.budget = Some(bytes))
    }

    /// Sets when the generated code is checked against the functions that you wrote.
    pub fn checks(self, checks: Checks) -> Self {
        Self { checks: CheckState::new(checks), ..self }
    }

    /// Cuts each time step into so many equal substeps, which keep its `index` and `count`. The default is 1.
    ///
    /// That makes the integration more accurate and leaves the parameters as they are. Running costs and
    /// [`watch`](Self::watch) still see the states only at the edges of the whole steps.
    ///
    /// The step must take its time from `start` and its length from `dt`. The [`checks`](Self::checks) refuse one that
    /// plainly does not. A gate that takes no time, such as a kick, is applied in each substep.
    pub fn substeps(mut self, substeps: usize) -> Self {
        self.set_substeps(substeps);
        self
    }

    /// Sets whether each [`Warning`] is printed to standard error, as it is by default. The report lists it either way.
    pub fn print_warnings(mut self, prints: bool) -> Self {
        self.printer.is_silent = !prints;
        self
    }

    #[cfg(feature = "plots")]
    pub(crate) fn initial_states(&self) -> &[State] {
        &self.dynamics.initial
    }

    /// The time grid, without its substeps.
    pub fn times(&self) -> &Times {
        &self.dynamics.times
    }

    /// The memory and recomputation that a gradient would take under a schedule, with this problem's other settings.
    ///
    /// It runs the scalar code of up to 128 of the steps, and allocates no state. The exception is
    /// [`Schedule::Auto`] with a tolerance that the drift may come near, which tries undoing some steps.
    pub fn predict(&self, parameters: &S::Parameters, schedule: Schedule) -> Result<Prediction> {
        let cost = &BoundCost::new(&self.cost, &self.dynamics.initial)?;
        self.dynamics.zero_gradient(parameters)?;
        let requirements = requirements_of_cost(cost, true, parameters);
        let predict = |evolution: &Evolution<'_>| self.driver.predict(evolution, requirements, schedule);
        Ok(Prediction {
            usage: self.dynamics.with_evolution(parameters, self.dynamics.grid(None)?, Some(cost), predict)?,
        })
    }

    /// Shows the states at each of the grid's edges in turn, with the time. It keeps none of them.
    pub fn watch(&mut self, parameters: &S::Parameters, mut visit: impl FnMut(f64, &[State])) -> Result<()> {
        self.dynamics.zero_gradient(parameters)?;
        let grid = self.dynamics.checked_grid(parameters, None, self.checks.due_for_steps(false))?;
        let requirements = self.dynamics.requirements_of_states(false, 0);
        self.dynamics
            .with_evolution(parameters, grid, None, |evolution| self.driver.watch(evolution, requirements, &mut visit))
    }

    /// The cost, and the gradient if it is asked for. `ranks` adds in the columns that other processes evolve.
    pub(super) fn evaluate(
        &mut self,
        parameters: &S::Parameters,
        request: Request,
        ranks: &mut dyn OtherRanks,
    ) -> Result<Evaluation<S::Parameters>> {
        let Self { dynamics, cost, bound_cost, driver, checks, printer } = self;
        let cost = dynamics.bind(cost, bound_cost)?;
        let scope = request.scope(*checks);
        let grid = dynamics.checked_grid(parameters, request.subdivision, scope)?;
        let mut gradient = dynamics.zero_gradient(parameters)?;
        let (mut total, mut terms, mut trace_change) = (0.0, Vec::new(), None);
        let sweep = dynamics.with_evolution(parameters, grid, Some(cost), |evolution| {
            let mut requirements = requirements_of_cost(cost, request.gradient, parameters);
            requirements.caller_bytes += ranks.buffer_bytes(evolution, parameter_bytes(parameters));
            driver.run(std::slice::from_ref(evolution), requirements, None, &mut gradient, |mut readings, gradient| {
                ranks.add_readings(evolution, &mut readings)?;
                trace_change = cost.trace_change(readings.values);
                let wanted = request.gradient.then_some(&mut *gradient);
                (total, terms) = cost.evaluate(&dynamics.step_at(), readings.values, parameters, wanted, scope)?;
                if !ranks.counts_parameter_terms() {
                    set_to_zero(gradient);
                }
                Ok(())
            })
        })?;
        checks.pass(request.gradient);
        printer.print(&cost.warnings);
        let report = Report { sweep: SweepStatistics { trace_change, ..sweep }, warnings: cost.warnings.clone() };
        Ok(Evaluation { cost: total, terms, members: Vec::new(), gradient, report })
    }

    /// The warnings that are known before any step is run.
    pub(super) fn warnings(&mut self) -> Result<&[Warning]> {
        Ok(&self.dynamics.bind(&self.cost, &mut self.bound_cost)?.warnings)
    }

    /// Stands for what the user's code does at some positions of the grid, and for the cost of made-up readings.
    ///
    /// It touches no state. Two threads or two ranks that give the same fingerprint have the same problem.
    pub(super) fn fingerprint_user_code(
        &mut self,
        parameters: &S::Parameters,
        positions: impl IntoIterator<Item = usize>,
    ) -> Result<[Fingerprint; 2]> {
        let (grid, cost) = (self.dynamics.grid(None)?, self.dynamics.bind(&self.cost, &mut self.bound_cost)?);
        self.dynamics.with_evolution(parameters, grid, Some(cost), |evolution| {
            let (mut readings, mut source) = (try_zeros(evolution.reading_count())?, Fingerprint::default());
            readings.fill_with(|| Complex64::new(0.5 + 0.1 * source.noise(), 0.1 * source.noise()));
            let made_up =
                catch_quietly(|| cost.evaluate(&self.dynamics.step_at(), &mut readings, parameters, None, None));
            let of_cost = Fingerprint::of(made_up.into_iter().flatten().map(|(total, _)| total.to_bits()));

            // A step that fails adds nothing, and the sweep will say why.
            let (states, mut tape) = (Evolved::list(evolution.shapes()), Tape::default());
            let of_steps = positions.into_iter().filter_map(|position| {
                tape.clear();
                let start = tape.position();
                catch_quietly(|| (evolution.function.forward)(&states, grid.step(position), &mut tape)).ok()?;
                Some(tape.fingerprint(start, position).value())
            });
            Ok([Fingerprint::of(of_steps), of_cost])
        })
    }
}

impl<S: ReversibleStep> Objective for Problem<S> {
    type Parameters = S::Parameters;

    fn __evaluate(&mut self, parameters: &S::Parameters, request: Request) -> Result<Evaluation<S::Parameters>> {
        self.evaluate(parameters, request, &mut ())
    }

    fn __time_dependence(&mut self, parameters: &S::Parameters) -> Result<TimeDependence> {
        self.dynamics.with_evolution(parameters, self.dynamics.grid(None)?, None, TimeDependence::of)
    }

    fn __at_point<'a>(&'a mut self, parameters: &'a S::Parameters) -> Result<ProblemsAtPoint<'a>> {
        Ok(ProblemsAtPoint(vec![self.at_point(1.0, parameters)?]))
    }
}

impl<S: ReversibleStep> Sealed for Problem<S> {
    fn parameter_names(&self) -> &'static [&'static str] {
        self.dynamics.step.signature().parameters
    }

    fn step_count(&self) -> usize {
        self.dynamics.times.count()
    }

    fn substep_count(&self) -> usize {
        self.dynamics.substeps
    }

    fn set_substeps(&mut self, substeps: usize) {
        self.dynamics.substeps = substeps;
        self.driver = Driver::new(self.driver.settings().clone());
    }

    fn longest_duration(&self) -> f64 {
        self.dynamics.times.duration()
    }

    fn stretch_to(&mut self, duration: f64) {
        self.dynamics.times = self.dynamics.times.stretched_to(duration);
        self.driver = Driver::new(self.driver.settings().clone());
    }

    fn thread_count(&self) -> usize {
        self.driver.settings().threads
    }

    fn set_thread_count(&mut self, threads: usize) {
        self.driver = Driver::new(SweepSettings { threads, ..self.driver.settings().clone() });
    }

    fn free_memory(&self) -> MemoryShare {
        let SweepSettings { memory_share, device, .. } = self.driver.settings();
        memory_share.free_on([*device])
    }

    fn set_memory_share(&mut self, share: MemoryShare) {
        self.driver.set_memory_share(share);
    }

    fn printer(&mut self) -> &mut Printer {
        &mut self.printer
    }
}

/// The copy has the same settings, and scratch memory of its own.
impl<S: ReversibleStep + Clone> Clone for Problem<S> {
    fn clone(&self) -> Self {
        Self {
            dynamics: self.dynamics.clone(),
            cost: self.cost.clone(),
            bound_cost: None,
            driver: Driver::new(self.driver.settings().clone()),
            checks: CheckState::new(self.checks.setting()),
            printer: self.printer.clone(),
        }
    }
}

impl<S: ReversibleStep> fmt::Debug for Problem<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("step", &self.dynamics.step.signature().name)
            .field("steps", &self.dynamics.times.count())
            .field("settings", self.driver.settings())
            .finish_non_exhaustive()
    }
}

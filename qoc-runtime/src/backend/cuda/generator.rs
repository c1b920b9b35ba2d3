//! The ways in which a series multiplies by a gate's generator, and samples its derivative.

use num_complex::Complex64;

use super::api::{
    BatchedGate, BlasFactor, DeviceEntries, DeviceNumbers, Digits, RecurrenceArguments, Span, staged_len,
};
use super::application::CudaApplication;
use super::cost_model::{LAUNCH_TIME, MOVE_TIME, MULTIPLY_ADD_TIME, PanelShape};
use crate::backend::gate::Gate;
use crate::operator::{FactoredOperator, ONE, Product, ProductForm, Support, Term};

/// The nanoseconds that it takes to read a number from a cache.
const CACHED_TIME: f64 = 0.003;
/// The nanoseconds that one thread waits for each entry of its row.
const LATENCY: f64 = 20.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum GeneratorForm {
    /// One kernel reads each term's summands as they are stored.
    Summands,
    /// As `Summands`, and cuBLAS multiplies the density matrices by the terms that are too large to write out.
    Products,
    /// The terms are added into one dense matrix for cuBLAS, and the sampled product is a dense matrix too.
    Assembled,
}

/// The terms of a gate that stay in product form, with their positions.
fn product_terms(gate: &Gate) -> impl Iterator<Item = (usize, Complex64, &ProductForm)> {
    gate.factor.terms().iter().enumerate().filter_map(|(position, Term { coefficient, operator })| {
        Some((position, *coefficient, operator.product_form().filter(|_| operator.is_unexpanded())?))
    })
}

impl GeneratorForm {
    /// The nanoseconds for one step of a recurrence on one panel.
    pub(super) fn product_time(self, gate: &Gate, panels: PanelShape) -> f64 {
        let len = panels.len as f64;
        if self == Self::Assembled {
            let reading = MOVE_TIME.max(MULTIPLY_ADD_TIME * panels.width as f64);
            return 2.0 * LAUNCH_TIME + reading * (gate.dimension as f64).powi(2) + 4.0 * MOVE_TIME * len;
        }
        let operators = gate.factor.terms().iter().map(|term| &*term.operator);
        let summands = operators.filter(|operator| !operator.is_unexpanded()).flat_map(FactoredOperator::summands);
        let row_len: f64 = summands.map(|each| each.block.values().len() as f64 / each.block.rows() as f64).sum();
        let time_per_number = row_len * (CACHED_TIME + MOVE_TIME / panels.width.min(4) as f64) + 4.0 * MOVE_TIME;
        let of_form = |form: &ProductForm| {
            2.0 * form.products.len() as f64 * (LAUNCH_TIME + MULTIPLY_ADD_TIME * form.side as f64 * len)
        };
        LAUNCH_TIME
            + LATENCY * row_len
            + time_per_number * len
            + product_terms(gate).map(|term| of_form(term.2)).sum::<f64>()
    }

    pub(super) fn workspace_len(self, gate: &Gate, panels: PanelShape, needs_gradient: bool) -> usize {
        match self {
            Self::Summands => 0,
            Self::Products => 2 * panels.len,
            Self::Assembled => staged_len::<BatchedGate>(1) + (1 + usize::from(needs_gradient)) * gate.dimension.pow(2),
        }
    }
}

/// One gate's generator, while its series runs.
pub(super) struct DeviceGenerator<'a> {
    application: CudaApplication<'a>,
    form: GeneratorForm,
    /// Its own part of the workspace. An assembled generator comes first, and then its sampled product.
    room: DeviceNumbers<'a>,
    assembled: Option<(Span<'a, BatchedGate>, Digits)>,
}

impl<'a> DeviceGenerator<'a> {
    pub(super) fn new(application: CudaApplication<'a>, form: GeneratorForm, mut room: DeviceNumbers<'a>) -> Self {
        let (stream, task) = (application.resources.stream, application.task);
        let assembled = (form == GeneratorForm::Assembled).then(|| {
            let outputs = task.output().map(|_| application.sums().outputs);
            let gate =
                stream.stage(&mut room, vec![BatchedGate::new(task.generator(false), 0.0, task.terms(), outputs)]);
            (gate, Digits::of(&Support::whole(task.gate.dimension)))
        });
        let generator = Self { application, form, room, assembled };
        if let Some((gate, digits)) = &generator.assembled {
            stream.assemble(generator.matrix(0), *gate, digits);
            if task.pass.is_backward() {
                stream.clear(generator.matrix(1));
            }
        }
        generator
    }

    fn matrix(&self, index: usize) -> DeviceNumbers<'a> {
        self.room.run(index, self.application.task.gate.dimension.pow(2))
    }

    /// Sets `result` to (scale A + shift) latest plus two weighted panels, where A is the generator or its adjoint.
    pub(super) fn recur(
        &self,
        is_adjoint: bool,
        result: DeviceNumbers<'_>,
        (scale, shift): (f64, Complex64),
        latest: DeviceNumbers<'_>,
        added: [(f64, DeviceNumbers<'_>); 2],
    ) {
        let CudaApplication { resources, task, .. } = self.application;
        let (rows, (sign, all_terms)) = (task.gate.dimension, task.generator(is_adjoint));
        let terms = if self.form == GeneratorForm::Assembled { all_terms.slice(0..0) } else { all_terms };
        resources.stream.recur(result, &RecurrenceArguments { terms, rows, scale: sign * scale, shift, latest, added });
        match self.form {
            GeneratorForm::Summands => {}
            GeneratorForm::Products => {
                for (_, coefficient, form) in product_terms(task.gate) {
                    self.add_products(form, (scale * coefficient, is_adjoint), latest, result);
                }
            }
            GeneratorForm::Assembled => {
                let factors = [BlasFactor { numbers: self.matrix(0), is_adjoint }, BlasFactor::plain(latest)];
                resources.stream.multiply([rows, rows, latest.len() / rows], (1.0, result), scale.into(), factors);
            }
        }
    }

    /// Adds a multiple of a superoperator, or the adjoint of that, times some density matrices to some others.
    fn add_products(
        &self,
        form: &ProductForm,
        (coefficient, is_adjoint): (Complex64, bool),
        rho: DeviceNumbers<'_>,
        sums: DeviceNumbers<'_>,
    ) {
        let (resources, shape) = (self.application.resources, [form.side; 3]);
        let factor = |matrix| BlasFactor { numbers: resources.operators.factors.get(matrix).entries(), is_adjoint };
        for (weight, product) in &form.products {
            let factors = match product {
                Product::Left(left) => [factor(left), BlasFactor::plain(rho)],
                Product::Right(right) => [BlasFactor::plain(rho), factor(right)],
                Product::Both(left, right) => {
                    let half_done = self.room.run(0, rho.len());
                    resources.stream.multiply(shape, (0.0, half_done), ONE, [factor(left), BlasFactor::plain(rho)]);
                    [BlasFactor::plain(half_done), factor(right)]
                }
            };
            let weight = coefficient * weight;
            resources.stream.multiply(shape, (1.0, sums), if is_adjoint { weight.conj() } else { weight }, factors);
        }
    }

    /// Adds scale Tr(operator† left right†) to the cotangent of each term. Both are some panels of `panel_len` numbers.
    pub(super) fn sample(&self, scale: f64, [left, right]: [DeviceNumbers<'_>; 2], panel_len: usize) {
        let CudaApplication { resources, task, .. } = self.application;
        let (stream, rows, sums) = (resources.stream, task.gate.dimension, self.application.sums());
        if self.form == GeneratorForm::Assembled {
            let factors = [BlasFactor::plain(left), BlasFactor::adjoint(right)];
            return stream.multiply([rows, left.len() / rows, rows], (1.0, self.matrix(1)), scale.into(), factors);
        }
        stream.sample(sums, (scale, true), task.terms(), rows, [left, right]);
        for (position, _, form) in product_terms(task.gate).filter(|_| self.form == GeneratorForm::Products) {
            for (left, right) in left.chunks(panel_len).zip(right.chunks(panel_len)) {
                let product = self.room.run(1, panel_len);
                stream.clear(product);
                self.add_products(form, (ONE, false), right, product);
                stream.overlap(sums.skip(position), (scale, true), DeviceEntries::dense(left), product);
            }
        }
    }

    /// Ends a backward pass.
    pub(super) fn finish_sampling(&self) {
        if let Some((gate, digits)) = &self.assembled {
            self.application.resources.stream.trace_terms(
                self.matrix(1),
                *gate,
                digits,
                self.application.task.terms().len(),
            );
        }
    }
}

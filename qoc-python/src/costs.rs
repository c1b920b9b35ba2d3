//! Builds a cost from the Python side's list of terms.

use pyo3::prelude::*;
use qoc_runtime::lindblad;
use qoc_runtime::prelude::*;

use crate::matrices::{operator, state};
use crate::package::invalid;
use crate::parameters::{Penalty, PythonParameters};

#[derive(FromPyObject)]
pub(crate) struct Term<'py> {
    kind: String,
    /// The target, the subspace, the observable or the band.
    subject: Bound<'py, PyAny>,
    weight: f64,
    timing: String,
    state: usize,
    part: Option<usize>,
    name: Option<String>,
}

pub(crate) fn cost<P: PythonParameters>(terms: &[Term<'_>]) -> PyResult<Cost<P>> {
    terms.iter().try_fold(Cost::default(), |sum, term| {
        let cost = term.unweighted()?.on(term.state);
        let cost = match term.timing.as_str() {
            "summed" => cost.time_summed(),
            "averaged" => cost.time_averaged(),
            "integrated" => cost.time_integrated(),
            _ => cost,
        };
        Ok(sum + term.weight * term.name.iter().fold(cost, Cost::named))
    })
}

impl Term<'_> {
    fn unweighted<P: PythonParameters>(&self) -> PyResult<Cost<P>> {
        let Self { kind, subject, part, .. } = self;
        let penalty = |penalty| {
            let advice = || {
                format!("`{kind}` needs a pulse with one or two axes; choose one of the controls with `.of_part(k)`")
            };
            P::penalty(penalty, *part).ok_or_else(|| invalid(advice()))
        };
        Ok(match kind.as_str() {
            "state_infidelity" => state_infidelity(state(subject)?),
            "gate_infidelity" => gate_infidelity(state(subject)?),
            "phase_sensitive_infidelity" => phase_sensitive_infidelity(state(subject)?),
            "average_gate_infidelity" => average_gate_infidelity(state(subject)?),
            "gate_infidelity_up_to_z_phases" => gate_infidelity_up_to_z_phases(state(subject)?),
            "population" => population(state(subject)?),
            "leakage" => leakage(state(subject)?),
            "expectation" => expectation(&operator(subject)?),
            "lindblad.state_infidelity" => lindblad::pure_state_infidelity(state(subject)?),
            "lindblad.process_infidelity" => lindblad::process_infidelity(state(subject)?),
            "lindblad.average_gate_infidelity" => lindblad::average_gate_infidelity(state(subject)?),
            "lindblad.squared_distance" => lindblad::squared_distance(state(subject)?),
            "lindblad.purity" => lindblad::purity(),
            "energy" => penalty(Penalty::Energy)?,
            "roughness" => penalty(Penalty::Roughness)?,
            "power_outside_band" => {
                subject.extract().and_then(|(low, high)| penalty(Penalty::PowerOutsideBand(low, high)))?
            }
            other => return Err(invalid(format!("`{other}` is not a cost"))),
        })
    }
}

//! Costs, pulse shapes, integrators, open systems, ensembles, optimisers and results.

mod charts;
mod costs;
mod ensembles;
mod gauss_newton;
mod integrators;
mod jacobians;
mod lockstep;
mod open_references;
mod open_steps;
mod open_systems;
mod optimisers;
mod paper_costs;
mod pulses;
mod saved_runs;
mod searches;
#[path = "../support/mod.rs"]
mod support;

use qoc_runtime::prelude::*;
use serde_json::Value;

/// One of the files that JAX and SciPy wrote.
fn reference(name: &str) -> Value {
    let path = format!("{}/tests/data/references/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

/// The numbers in nested lists, in order.
fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![value.as_f64().unwrap()], |items| items.iter().flat_map(numbers).collect())
}

#[track_caller]
fn assert_all_close(found: &impl Parameters, expected: &[f64], tolerance: f64) {
    assert_eq!(found.to_flat().len(), expected.len());
    found
        .to_flat()
        .into_iter()
        .zip(expected)
        .for_each(|(found, &expected)| support::assert_close(found, expected, tolerance));
}

#![allow(unused)]
use qoc_runtime::prelude::*;

#[reversible_step]
fn single_precision(k: &mut State, #[wrt] x: f32) {}

struct Once;

#[reversible_step]
fn by_value(k: &mut State, once: Once) {}

#[derive(Clone, Parameters)]
struct Labelled {
    height: f64,
    label: String,
}

#[derive(Clone, Parameters)]
enum Choice {
    Height(f64),
}

mod own {
    pub struct State;
}

#[reversible_step]
fn own_state(k: &mut own::State) {}

fn slope(values: [f64; 2]) -> f64 {
    1.0
}

#[differentiable(derivative = slope)]
fn total(values: [f64; 2]) -> f64 {
    values[0] + values[1]
}

fn main() {}

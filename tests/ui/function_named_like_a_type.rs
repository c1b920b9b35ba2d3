#![allow(unused, non_snake_case)]
use qoc_runtime::prelude::*;

fn Double(x: f64) -> (f64,) {
    (2.0 * x,)
}

#[differentiable]
fn twice(x: f64) -> f64 {
    Double(x).0
}

fn main() {}

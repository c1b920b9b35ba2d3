#![allow(unused)]
use qoc_runtime::prelude::*;

#[differentiable]
fn envelope(t: f64) -> f64 {
    (-t * t).exp()
}

#[differentiable]
fn hides_the_function_that_it_calls(x: f64) -> f64 {
    let envelope = |t: f64| x * envelope(t);
    envelope(0.5)
}

#[differentiable]
fn calls_a_closure_that_is_then_hidden(x: f64) -> f64 {
    let inner = |t: f64| t + 1.0;
    let outer = |t: f64| x * inner(t);
    let inner = |t: f64| outer(t) - 1.0;
    outer(0.5)
}

#[differentiable]
fn maps_with_a_closure_that_is_then_hidden(x: f64) -> f64 {
    let inner = |t: f64| t + 1.0;
    let outer = |t: f64| [t, x].map(inner)[1];
    let inner = |t: f64| 2.0 * t;
    outer(0.5)
}

fn main() {}

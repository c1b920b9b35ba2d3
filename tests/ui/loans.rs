#![allow(unused)]
use qoc_runtime::prelude::*;

#[differentiable]
fn add(#[wrt] total: &mut f64, #[wrt] x: f64) -> f64 {
    *total += x;
    x
}

#[differentiable]
fn tick(clock: &mut f64, #[wrt] x: f64) -> f64 {
    *clock += 1.0;
    x * *clock
}

#[differentiable]
fn at_time(#[wrt] x: f64, t: f64) -> f64 {
    x * t
}

fn unmarked(x: f64) -> f64 {
    x
}

#[differentiable]
fn writes_to_a_constant(total: &mut f64, x: f64) {
    *total += x;
}

#[differentiable]
fn points_elsewhere(#[wrt] mut total: &mut f64) {}

#[differentiable(derivative = unmarked)]
fn with_a_rule(#[wrt] total: &mut f64) -> f64 {
    1.0
}

#[differentiable]
fn returns_a_borrow(#[wrt] list: &mut [f64]) -> &mut f64 {
    &mut list[0]
}

#[differentiable]
fn starts_as_a_constant(#[wrt] x: f64, start: f64) -> f64 {
    let mut total = start;
    add(&mut total, x);
    total
}

#[differentiable]
fn passes_on_a_constant(total: &mut f64, #[wrt] x: f64) {
    add(total, x);
}

#[differentiable]
fn goes_to_an_unmarked_function(x: f64) -> f64 {
    let mut total = 0.0;
    add(&mut total, x);
    unmarked(total)
}

#[differentiable]
fn goes_to_a_constant_argument(x: f64) -> f64 {
    let mut total = 0.0;
    add(&mut total, x);
    at_time(x, total)
}

#[differentiable]
fn is_taken_as_a_constant_first(x: f64) -> f64 {
    let mut total = 0.0;
    tick(&mut total, x) + add(&mut total, x)
}

#[differentiable]
fn is_lent_as_a_constant(mut x: f64) -> f64 {
    tick(&mut x, 1.0)
}

#[differentiable]
fn in_a_condition(mut x: f64) -> f64 {
    if add(&mut x, 1.0) > 0.0 { x } else { 0.0 }
}

#[differentiable]
fn with_a_changing_index(mut list: [f64; 2], mut index: usize) -> f64 {
    add(&mut list[index], 1.0)
}

#[differentiable]
fn through_a_reference(#[wrt] x: f64, pair: &mut (f64, f64)) -> f64 {
    #[wrt]
    let mut alias = pair;
    add(&mut alias.0, x)
}

#[differentiable]
fn through_constant(#[wrt] total: &mut f64) {
    *constant(total) = 1.0;
}

fn main() {}

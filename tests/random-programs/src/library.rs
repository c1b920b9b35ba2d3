//! The types and the marked functions that the random programs use.
#![allow(dead_code, reason = "a small sample of programs may not use them all")]

use std::collections::BTreeMap;

use qoc_runtime::prelude::*;

pub type Failure = Box<dyn std::error::Error>;

pub struct Model {
    pub ops: Vec<Operator>,
}

impl Model {
    pub fn new() -> Self {
        Self { ops: vec![Operator::pauli_x(), Operator::pauli_y(), Operator::pauli_z()] }
    }
}

pub struct Pair(pub f64, pub f64);

#[derive(Clone, Parameters)]
pub struct Knobs {
    pub gain: f64,
    pub offset: Complex64,
    #[constant]
    pub count: usize,
    pub taps: [f64; 3],
    #[constant]
    pub name: &'static str,
    #[constant]
    pub levels: BTreeMap<usize, f64>,
    #[constant]
    pub axis: Operator,
}

impl Knobs {
    pub fn new() -> Self {
        Self {
            gain: 0.83,
            offset: Complex64::new(-0.41, 0.67),
            count: 2,
            taps: [0.29, -0.58, 1.13],
            name: "knobs",
            levels: BTreeMap::from([(2, 0.5)]),
            axis: Operator::pauli_y(),
        }
    }

    #[differentiable]
    pub fn at(&self, t: f64) -> f64 {
        self.gain * (self.taps[self.count] * t).cos()
    }

    #[differentiable]
    pub fn try_at(&self, t: f64) -> Result<f64, String> {
        Ok(self.at(bounded(t)?))
    }

    #[differentiable]
    pub fn turn(#[wrt] &mut self, #[wrt] angle: f64) {
        self.offset *= Complex64::cis(self.at(angle));
        smooth(&mut self.taps, angle);
    }
}

#[differentiable]
pub fn checked(x: f64) -> Option<f64> {
    let small = if x.abs() < 0.7319 { Some(x) } else { None };
    Some(x.sin() * small?)
}

#[differentiable]
pub fn bounded(x: f64) -> Result<f64, String> {
    if x.abs() > 0.7793 {
        return Err(format!("{x} is too large"));
    }
    Ok(x.tan())
}

/// Either `?` may return, after some work has been done.
#[differentiable]
pub fn compounded(x: f64) -> Result<f64, Failure> {
    Ok(x.cos() * bounded(0.3 + x.sin() * bounded(x)?)?)
}

#[differentiable]
pub fn blend(a: f64, b: f64) -> f64 {
    if a > b {
        return a * b.cos();
    }
    (a - b).tanh()
}

#[differentiable]
pub fn nested(depth: usize, x: f64) -> f64 {
    if depth == 0 { x } else { (x + nested(depth - 1, x.cos())).sin() }
}

#[differentiable]
pub fn second<T: Copy>(#[wrt] list: &[T]) -> T {
    list[1]
}

#[differentiable(derivative = softened_slope)]
pub fn softened(x: f64) -> f64 {
    x / x.hypot(1.0)
}

fn softened_slope(x: f64) -> f64 {
    x.hypot(1.0).powi(-3)
}

#[reversible_step]
pub fn kick(k: &mut State, #[wrt] angle: f64, axis: &Operator) {
    k.apply(&expm(I * angle * axis));
}

#[reversible_step]
pub fn try_kick(k: &mut State, #[wrt] angle: f64, axis: &Operator) -> Result<(), String> {
    kick(k, bounded(0.7 * angle.sin())?, axis);
    Ok(())
}

#[differentiable]
pub fn scale(#[wrt] x: &mut f64, #[wrt] by: f64) {
    *x *= (by + *x).cos();
}

/// It changes its argument even if it then fails.
#[differentiable]
pub fn try_scale(#[wrt] x: &mut f64, #[wrt] by: f64) -> Result<f64, String> {
    *x = (*x + by).sin();
    *x *= bounded(by)?.cos();
    Ok(*x * by)
}

#[differentiable]
pub fn exchange(#[wrt] x: &mut f64, #[wrt] new: f64) -> f64 {
    let old = *x;
    if old > 0.6491 {
        return old;
    }
    *x = new;
    old
}

#[differentiable]
pub fn mix(#[wrt] a: &mut f64, #[wrt] b: &mut f64) {
    scale(a, *b);
    std::mem::swap(a, b);
}

#[differentiable]
pub fn smooth(#[wrt] list: &mut [f64], #[wrt] weight: f64) {
    for k in 1..list.len() {
        list[k] = (list[k] + weight * list[k - 1]).sin();
    }
}

#[differentiable]
pub fn append(#[wrt] list: &mut Vec<f64>, #[wrt] x: f64) {
    list.push(x.cos());
    smooth(list, x);
}

#[differentiable]
pub fn damp(#[wrt] array: &mut Array1<f64>, #[wrt] rate: f64) {
    *array *= rate.cos();
    array[1] += rate.sin();
}

#[differentiable]
pub fn add_term(#[wrt] h: &mut Sum, #[wrt] x: f64, axis: &Operator) {
    *h += x.sin() * axis;
}

#[differentiable]
pub fn flush(k: &mut State, #[wrt] h: &mut Sum, #[wrt] angle: f64) {
    k.apply(&expm(I * &*h));
    *h *= angle.cos();
}

/// Its `&mut` argument is constant.
#[differentiable]
pub fn counted(count: &mut u64, x: f64) -> f64 {
    *count += 2;
    x.sin()
}

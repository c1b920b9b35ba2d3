#![allow(unused)]
use std::ops::Deref;

use qoc_runtime::prelude::*;

#[derive(Clone, Parameters)]
struct Samples(f64, Vec<f64>);

impl Deref for Samples {
    type Target = Vec<f64>;

    fn deref(&self) -> &Vec<f64> {
        &self.1
    }
}

#[derive(Default)]
struct Drag<T> {
    amplitude: T,
    beta: f64,
}

impl<T> Deref for Drag<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.amplitude
    }
}

#[differentiable]
fn read(z: Complex64) -> f64 {
    let drag = Drag { amplitude: z, ..Default::default() };
    drag.re + Samples(0.0, vec![z.im])[0]
}

fn main() {}

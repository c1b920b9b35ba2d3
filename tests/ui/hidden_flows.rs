#![allow(unused)]
use qoc_runtime::prelude::*;

use std::cell::{Cell, RefCell};

macro_rules! double {
    ($x:expr) => {
        2.0 * $x
    };
}

#[differentiable]
fn closures(x: f64) -> f64 {
    let captures = |t: f64| t * x;
    let returns = || {
        return x;
    };
    let mut total = 0.0;
    let mut adds = || total += x;
    adds();
    captures(1.0) + returns() + total
}

#[differentiable]
fn macros(x: f64) -> f64 {
    macro_rules! sneaks {
        () => {
            x
        };
    }
    let printed: f64 = format!("{x:e}").parse().unwrap();
    double!(x) + printed + include!("included.in")
}

#[differentiable]
fn cells(#[wrt] x: f64, cell: &Cell<f64>, shared: &RefCell<f64>) -> f64 {
    cell.set(x);
    *shared.borrow_mut() = x;
    cell.get() + *shared.borrow()
}

#[differentiable]
fn aliases(x: f64) -> f64 {
    let (mut y, mut z, mut array, mut list) = (0.0, x, [0.0; 2], Vec::new());
    let to_y = &mut y;
    *to_y = x;
    std::mem::swap(&mut y, &mut z);
    let to_array = &mut array;
    to_array[0] = x;
    let to_list = &mut list;
    to_list.push(x);
    let ref mut to_z = z;
    y + z + array[0] + list[0]
}

#[differentiable]
fn assigns_inside_constant(mut x: f64) -> f64 {
    constant(x = 2.0);
    x
}

#[differentiable]
fn borrows_inside_constant(mut x: f64) -> f64 {
    constant(std::mem::take(&mut x)) + x
}

#[differentiable]
fn moved(u: &[f64]) -> f64 {
    let mut running = 0.5;
    u.iter().map(move |x| { running *= 2.0; running * x }).sum::<f64>() * running
}

macro_rules! define {
    ($name:ident) => {
        #[differentiable]
        fn namesakes(u: &[f64]) -> f64 {
            let $name = u[0];
            let height = u[1];
            height * $name
        }
    };
}

define!(height);

fn main() {}

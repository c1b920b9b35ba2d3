//! Runs every method, layout and instruction set against a plain Taylor series.
//!
//! The planner would choose only one of them for each case, and only the widest instructions.

use std::sync::Arc;

use ndarray::{Array2, s};

use super::chebyshev::{Lanes, Layout, Pattern, pattern_terms};
use super::dense::DenseMethod;
use super::simd::InstructionSet;
use super::*;
use crate::backend::{Factor, Gate, Leeway, Pass, StateSet, Term};
use crate::fingerprint::Fingerprint;
use crate::matrix::{ONE, ZERO};

type Array = Array2<Complex64>;

fn random(source: &mut Fingerprint, shape: (usize, usize), density: f64) -> Array {
    Array::from_shape_simple_fn(shape, || {
        if source.noise().abs() < density { Complex64::new(source.noise(), source.noise()) } else { ZERO }
    })
}

fn adjoint(array: &Array) -> Array {
    array.t().mapv(|z| z.conj())
}

fn matrix(array: &Array) -> Arc<Matrix> {
    Arc::new(Matrix::from_array(array.view()).unwrap())
}

/// exp(generator) columns, in steps short enough that twenty terms are exact.
fn taylor(generator: &Array, columns: &Array) -> Array {
    let steps = generator.rows().into_iter().map(|row| row.iter().map(|z| z.norm()).sum()).fold(1.0, f64::max).ceil();
    (0..steps as usize).fold(columns.clone(), |start, _| {
        let mut term = start.clone();
        (1..20).fold(start, |sum, k| {
            term = generator.dot(&term) / (steps * f64::from(k));
            sum + &term
        })
    })
}

/// The exponential's derivative along a direction, from the corner of a block triangular exponential.
fn derivative(generator: &Array, direction: &Array, columns: &Array) -> Array {
    let n = generator.nrows();
    let (mut block, mut stacked) = (Array::zeros((2 * n, 2 * n)), Array::zeros((2 * n, columns.ncols())));
    block.slice_mut(s![..n, ..n]).assign(generator);
    block.slice_mut(s![n.., n..]).assign(generator);
    block.slice_mut(s![..n, n..]).assign(direction);
    stacked.slice_mut(s![n.., ..]).assign(columns);
    taylor(&block, &stacked).slice(s![..n, ..]).to_owned()
}

fn methods(gate: &Gate) -> Vec<(String, Method)> {
    let mut methods = vec![("polynomial".to_owned(), Method::Dense(DenseMethod::Polynomial))];
    methods.extend(gate.is_unitary.then(|| ("eigen".to_owned(), Method::Dense(DenseMethod::Eigen))));
    for set in InstructionSet::available() {
        for (name, lanes) in [("columns", Lanes::Columns), ("rows", Lanes::Rows)] {
            let pattern = Arc::new(Pattern::new(&pattern_terms(gate), gate.dimension, Layout { set, lanes }).unwrap());
            methods
                .push((format!("{} lanes across {name}", set.lanes), Method::Chebyshev { pattern, is_shared: true }));
        }
    }
    methods
}

#[test]
fn every_method_gives_the_exponential_and_its_derivative() {
    let (mut source, pool) = (Fingerprint::default(), thread_pool(3).unwrap());
    // One engine for all, so that scratch left by one shape meets the next.
    let mut engine = Engine::default();
    for (dimension, columns, density, scale, damping) in [
        (1, 1, 1.0, 1.0, 0.0),
        (2, 3, 1.0, 1e-12, 0.0),
        (3, 1, 1.0, 0.0, 0.0),
        (5, 5, 1.0, 12.0, 0.0),
        (9, 4, 0.2, 0.4, 0.0),
        (17, 1, 0.1, 9.0, 0.0),
        (19, 19, 0.1, 1e-3, 0.0),
        (50, 2, 1.0, 0.04, 0.0),
        (6, 2, 1.0, 0.1, 0.5),
        (7, 3, 0.4, 3.0, 0.3),
        (11, 1, 0.1, 1.5, 2.0),
    ] {
        let (square, coupling) = [(); 2].map(|()| random(&mut source, (dimension, dimension), density)).into();
        let (z, identity) = (Complex64::new(0.3, -0.8), Array::eye(dimension));
        let operators = [&square + adjoint(&square), coupling.clone(), adjoint(&coupling), identity];
        let coefficients =
            [Complex64::new(damping, 1.0), z, -z.conj(), Complex64::new(-damping, 2.0)].map(|c| c * scale);
        let generator = operators.iter().zip(coefficients).fold(Array::zeros(square.dim()), |sum, (o, c)| sum + o * c);
        let terms = operators.iter().zip(coefficients).map(|(o, coefficient)| Term { coefficient, matrix: matrix(o) });
        let factor = Arc::new(Factor::Exponential(terms.collect()));
        let gate =
            Gate::new(factor, StateSet::default().with(0), dimension, Leeway::RoundOff, &Gate::name_term).unwrap();
        assert_eq!(gate.is_unitary, damping == 0.0);

        let (before, costate) = [(); 2].map(|()| random(&mut source, (dimension, columns), 1.0)).into();
        let (after, costate_before) = (taylor(&generator, &before), taylor(&adjoint(&generator), &costate));
        let cotangents = operators.each_ref().map(|operator| {
            derivative(&generator, operator, &before).iter().zip(&costate).map(|(a, b)| a.conj() * b).sum::<Complex64>()
        });

        let passes = [
            (Pass::Forward, &before, &after),
            (Pass::Backward { undo: false, output: 0 }, &before, &before),
            (Pass::Backward { undo: true, output: 0 }, &after, &before),
        ];
        for threads in [1, 3] {
            for &(pass, start, end) in &passes[..if gate.is_unitary { 3 } else { 2 }] {
                for (name, method) in methods(&gate) {
                    let load = |side, array| Op::Add { side, state: 0, weight: ONE, matrix: matrix(array) };
                    let ops = [
                        Op::Clear(Side::Costate),
                        load(Side::State, start),
                        load(Side::Costate, &costate),
                        Op::Gate(gate.clone(), pass),
                    ];
                    let plans = [Plan::TRIVIAL, Plan::TRIVIAL, Plan::TRIVIAL, Plan { method, shared_work: 0.0 }];
                    let mut outputs = [ZERO; 4];
                    engine.registers.allocate(&[(dimension, columns)], &Storage::Memory).unwrap();
                    pool.install(|| engine.run(&ops, &plans, &mut outputs, threads)).unwrap();

                    let assert_close = |found: &[Complex64], expected: Vec<Complex64>| {
                        let size = expected.iter().map(|z| z.norm()).fold(1.0, f64::max);
                        let is_close = found.iter().zip(&expected).all(|(a, b)| (a - b).norm() < 3e-13 * size);
                        assert!(is_close, "{name}, dimension {dimension}, {threads} threads:\n{found:?}\n{expected:?}");
                    };
                    assert_close(engine.registers.pair(0).0, end.t().iter().copied().collect());
                    if let Pass::Backward { .. } = pass {
                        assert_close(engine.registers.pair(0).1, costate_before.t().iter().copied().collect());
                        assert_close(&outputs, cotangents.to_vec());
                    }
                }
            }
        }
    }
}

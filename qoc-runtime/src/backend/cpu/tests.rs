//! Runs every method, layout and instruction set against a plain Taylor series.
//!
//! The selector would choose only one of them for each case, and only the widest instructions.

use std::sync::Arc;

use ndarray::{Array2, s};
use num_complex::Complex64;
use rayon::ThreadPool;

use super::application::{CpuPlatform, OpQueue};
use super::engine::{METHODS, thread_pool};
use super::simd::InstructionSet;
use super::states::HostStates;
use super::two_level::TwoLevel;
use super::workspace::Workspace;
use super::{block_diagonal, chebyshev, circuit, dense, density};
use crate::algebra::{I, Operator, Sum, Unitary, bilinear_dissipator, expm, left_product, right_product};
use crate::backend::method::{GateMethod, Magnitude, MethodRequest};
use crate::backend::selector::{ChosenMethod, MethodSelector};
use crate::backend::{Algorithm, ColumnBlocks, Gate, HermiticityTolerance, Op, Pass, Setup, Side, StateSet};
use crate::fingerprint::Fingerprint;
use crate::operator::{Factor, Matrix, ONE, SharedFactor, Term, ZERO};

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

fn methods(gate: &Gate, columns: usize, tile: usize) -> Vec<(String, Box<dyn GateMethod<CpuPlatform>>)> {
    let mut methods: Vec<(_, Box<dyn GateMethod<_>>)> = Vec::new();
    let mut request = MethodRequest {
        gate,
        magnitude: Magnitude::of(gate),
        columns,
        needs_gradient: true,
        carries_one_matrix: false,
        threads: 3,
        algorithm: Algorithm::Auto,
        accuracy: f64::EPSILON,
        analyses: &mut Vec::new(),
    };
    gate.factor.terms().iter().for_each(|term| term.operator.check().unwrap());
    // Asking for each algorithm by name gets it even for a generator that is diagonal.
    for algorithm in [Algorithm::Polynomial, Algorithm::Eigen] {
        request.algorithm = algorithm;
        let found = dense::every_configuration(&mut request);
        assert_eq!(found.is_empty(), algorithm == Algorithm::Eigen && !gate.is_unitary);
        methods.extend(found.into_iter().map(|(name, method)| (name, Box::new(method) as _)));
    }
    request.algorithm = Algorithm::Auto;
    for set in InstructionSet::available() {
        if gate.dimension == 2 && gate.is_unitary {
            methods.push((format!("two levels with {} lanes", set.lanes), Box::new(TwoLevel::new(&request, set))));
        }
        if let Some(method) = circuit::FusedGates::new(&mut request, set).unwrap() {
            methods.push((format!("fused gates with {} lanes", set.lanes), Box::new(method)));
        }
    }
    let products = density::every_configuration(&mut request);
    methods.extend(products.into_iter().map(|(name, method)| (name, Box::new(method) as _)));
    let blocks = block_diagonal::every_configuration(&mut request);
    methods.extend(blocks.into_iter().map(|(name, method)| (name, Box::new(method) as _)));
    let series = chebyshev::every_configuration(&request, tile);
    methods.extend(series.into_iter().map(|(name, method)| (name, Box::new(method) as _)));
    methods
}

struct Fixture {
    source: Fingerprint,
    pool: ThreadPool,
    /// All of the cases share this, so that each meets whatever the one before it left.
    workspace: Workspace,
    /// Whether each column is a Hermitian matrix, with its own columns stacked.
    has_hermitian_columns: bool,
    /// The names of the methods that have been run.
    names: Vec<String>,
}

impl Fixture {
    fn new() -> Self {
        Self {
            source: Fingerprint::default(),
            pool: thread_pool(3).unwrap(),
            workspace: Workspace::default(),
            has_hermitian_columns: false,
            names: Vec::new(),
        }
    }

    fn random_columns(&mut self, dimension: usize, columns: usize) -> Array {
        let (array, side) = (random(&mut self.source, (dimension, columns), 1.0), dimension.isqrt());
        let hermitian = |(at, j): (usize, usize)| array[[at, j]] + array[[at % side * side + at / side, j]].conj();
        if self.has_hermitian_columns { Array::from_shape_fn(array.dim(), hermitian) } else { array }
    }

    /// Checks that a method has been run since the last call.
    fn assert_has_run(&mut self, method: &str) {
        assert!(self.names.drain(..).any(|name| name.starts_with(method)), "{method}");
    }

    /// Each term is a coefficient, an operator, and that operator written out.
    fn check(&mut self, terms: &[(Complex64, Operator, Array)], columns: usize, tile: usize, is_unitary: bool) {
        let dimension = terms[0].2.nrows();
        let generator = terms.iter().fold(Array::zeros((dimension, dimension)), |sum, (c, _, array)| sum + array * *c);
        let factor = terms.iter().map(|(c, operator, _)| Term { coefficient: *c, operator: operator.0.clone() });
        let (factor, states) = (SharedFactor::new(Factor::Exponential(factor.collect())), StateSet::default().with(0));
        let gate = Gate::new(factor, states, dimension, HermiticityTolerance::RoundOff, &Gate::name_term).unwrap();
        assert_eq!(gate.is_unitary, is_unitary);

        let (before, costate) = [(); 2].map(|()| self.random_columns(dimension, columns)).into();
        let (after, costate_before) = (taylor(&generator, &before), taylor(&adjoint(&generator), &costate));
        let cotangent = |direction| {
            derivative(&generator, direction, &before).iter().zip(&costate).map(|(a, b)| a.conj() * b).sum()
        };
        let cotangents: Vec<Complex64> = terms.iter().map(|term| cotangent(&term.2)).collect();

        let passes = [
            (Pass::Forward, &before, &after),
            (Pass::Backward { undo: false, output: 0 }, &before, &before),
            (Pass::Backward { undo: true, output: 0 }, &after, &before),
        ];
        for (name, method) in methods(&gate, columns, tile) {
            self.workspace.reserve(method.workspace().scratch_bytes).unwrap();
            let methods = &[None, None, None, None, Some(Arc::new(ChosenMethod { time: method.time(), method }))];
            for (threads, &(pass, start, end)) in [1, 3]
                .into_iter()
                .flat_map(|threads| passes[..2 + usize::from(is_unitary)].iter().map(move |pass| (threads, pass)))
            {
                let load = |side, array| Op::Add { side, state: 0, weight: ONE, matrix: matrix(array) };
                let (state, costate, gate) =
                    (load(Side::State, start), load(Side::Costate, &costate), Op::Gate(gate.clone(), pass));
                let (ops, mut outputs) =
                    ([Op::Begin { block: 0 }, Op::ClearCostates, state, costate, gate], vec![ZERO; terms.len()]);
                let mut states =
                    HostStates::new(&Setup::forward(ColumnBlocks::whole(vec![(dimension, columns)]))).unwrap();
                let (queue, pool) = (OpQueue { ops: &ops, methods }, Some(&self.pool).filter(|_| threads > 1));
                self.pool.install(|| queue.run(&mut states, &mut self.workspace, &mut outputs, pool)).unwrap();

                let assert_close = |found: &[Complex64], expected: Vec<Complex64>| {
                    let size = expected.iter().map(|z| z.norm()).fold(1.0, f64::max);
                    let error =
                        found.iter().zip(&expected).map(|(a, b)| (a - b).norm()).max_by(f64::total_cmp).unwrap();
                    assert!(
                        error < 3e-13 * size,
                        "{name}, dimension {dimension}, tile {tile}, {threads} threads: {error:e}"
                    );
                };
                assert_close(states.pair(0).0, end.t().iter().copied().collect());
                if let Pass::Backward { .. } = pass {
                    assert_close(states.pair(0).1, costate_before.t().iter().copied().collect());
                    assert_close(&outputs, cotangents.clone());
                }
            }
            self.names.push(name);
        }
    }
}

#[test]
fn every_method_gives_the_exponential_and_its_derivative() {
    let mut fixture = Fixture::new();
    for (dimension, columns, density, scale, damping) in [
        (1, 1, 1.0, 1.0, 0.0),
        (2, 3, 1.0, 1e-12, 0.0),
        (2, 1, 1.0, 0.0, 0.0),
        (2, 2, 1.0, 7.0, 0.0),
        (4, 4, 1.0, 0.05, 0.0),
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
        let (square, coupling) = [(); 2].map(|()| random(&mut fixture.source, (dimension, dimension), density)).into();
        let (z, identity) = (Complex64::new(0.3, -0.8), Array::eye(dimension));
        let arrays = [&square + adjoint(&square), coupling.clone(), adjoint(&coupling), identity];
        let coefficients = [Complex64::new(damping, 1.0), z, -z.conj(), Complex64::new(-damping, 2.0)];
        let terms = coefficients
            .into_iter()
            .zip(arrays)
            .map(|(c, array)| (c * scale, Operator::from_array(&array).unwrap(), array));
        fixture.check(&terms.collect::<Vec<_>>(), columns, dimension, damping == 0.0);
    }
}

#[test]
fn operators_on_subsystems_act_as_their_expansions_do() {
    const SIZES: [usize; 5] = [2, 3, 2, 2, 3];
    let mut fixture = Fixture::new();
    let mut term = |coefficient: Complex64, sites: &[usize]| {
        let (mut operator, mut array) = (Operator::identity(1).unwrap(), Array::eye(1));
        for (site, size) in SIZES.into_iter().enumerate() {
            let (square, is_used) = (random(&mut fixture.source, (size, size), 0.8), sites.contains(&site));
            let factor = if is_used { &square + adjoint(&square) } else { Array::eye(size) };
            let next = if is_used { Operator::from_array(&factor) } else { Operator::identity(size) };
            (operator, array) = (operator.kron(&next.unwrap()).unwrap(), ndarray::linalg::kron(&array, &factor));
        }
        (coefficient, operator, array)
    };
    let (skew, damped) = (Complex64::new(0.0, 0.1), Complex64::new(-0.05, 0.1));
    let spread: Vec<_> =
        [&[0][..], &[4], &[1, 2], &[0, 3], &[], &[0, 1, 2, 3, 4]].map(|sites| term(skew, sites)).into();
    let apart = [term(skew, &[0]), term(skew, &[0]), term(skew, &[2, 3]), term(skew, &[4]), term(skew, &[])];
    let (lone, lossy) = ([term(skew, &[1, 4]), term(skew, &[4])], [term(damped, &[0, 2]), term(skew, &[3])]);
    // No operator's factors end at 2 or at 9, so those cut some up badly.
    for (tile, columns) in [(6, 1), (12, 3), (2, 1), (9, 2), (72, 1)] {
        fixture.check(&spread, columns, tile, true);
    }
    fixture.check(&apart, 5, 6, true);
    fixture.check(&lone, 50, 3, true);
    fixture.check(&lossy, 2, 6, false);
}

#[test]
fn products_with_a_density_matrix_act_as_their_expansions_do() {
    let mut fixture = Fixture::new();
    // The widths are those of the bands of the Hamiltonian and of the jump operators.
    for (side, widths, columns, scale, is_physical) in [
        (2, [2, 2], 1, 1.0, true),
        (5, [5, 5], 3, 0.2, true),
        (9, [1, 1], 1, 0.8, true),
        (9, [1, 9], 1, 0.02, true),
        (9, [9, 0], 2, 0.1, false),
        (10, [1, 1], 1, 0.2, false),
    ] {
        let mut band = |width: usize| {
            let full = random(&mut fixture.source, (side, side), 1.0);
            Array::from_shape_fn((side, side), |(i, j)| if i.abs_diff(j) <= width { full[[i, j]] } else { ZERO })
        };
        let (h, a, b, identity) = (band(widths[0]), band(widths[1]), band(widths[1]), Array::eye(side));
        let of = |array: &Array| Operator::from_array(array).unwrap();
        let only = |sum: Sum| Operator(sum.terms[0].operator.clone());
        let both = |a: &Array, b: &Array| ndarray::linalg::kron(&b.t(), a);
        let dissipator = |c: Complex64, a: &Array, b: &Array| {
            let array = both(a, b) - (both(&b.dot(a), &identity) + both(&identity, &b.dot(a))) * 0.5;
            (c * scale, only(bilinear_dissipator(of(a), of(b))), array)
        };
        let (z, w) = (Complex64::new(0.1, -0.7), Complex64::new(0.1, 0.05));
        let terms = [
            (z * scale, only(left_product(of(&h))), both(&h, &identity)),
            (z.conj() * scale, only(right_product(of(&adjoint(&h)))), both(&identity, &adjoint(&h))),
            dissipator(0.3.into(), &a, &adjoint(&a)),
            dissipator(w, &a, &adjoint(&b)),
            dissipator(if is_physical { w.conj() } else { w }, &b, &adjoint(&a)),
        ];
        for has_hermitian_columns in [false, true] {
            fixture.has_hermitian_columns = has_hermitian_columns;
            fixture.check(&terms, columns, side * side, false);
            fixture.assert_has_run("products");
        }
    }
}

#[test]
fn the_blocks_of_a_generator_act_as_the_whole_does() {
    let mut fixture = Fixture::new();
    for (damping, columns) in [(0.0, 1), (0.0, 3), (0.4, 2)] {
        // The rows of a block are scattered. There is one that no term touches, and one of a single row.
        let block_of = |row: usize| if row < 2 { row + 3 } else { row * row % 5 % 3 };
        let mut hermitian = |blocks: &[usize]| {
            let full = random(&mut fixture.source, (17, 17), 0.7) + Array::eye(17);
            let is_inside = |i, j| block_of(i) == block_of(j) && blocks.contains(&block_of(i));
            let square = Array::from_shape_fn((17, 17), |(i, j)| if is_inside(i, j) { full[[i, j]] } else { ZERO });
            &square + adjoint(&square)
        };
        let terms = [(I, hermitian(&[0, 1, 3])), (0.3 * I - damping, hermitian(&[1, 3])), (-I, hermitian(&[0]))];
        let terms = terms.map(|(c, array)| (c, Operator::from_array(&array).unwrap(), array));
        fixture.check(&terms, columns, 17, damping == 0.0);
        fixture.assert_has_run("blocks");
    }
}

/// The passes over the state that some gates take, all in one direction.
fn passes(unitaries: &[Unitary], dimension: usize, pass: Pass) -> usize {
    let setup = Setup { needs_gradient: true, ..Setup::forward(ColumnBlocks::whole(vec![(dimension, 1)])) };
    let mut selector = MethodSelector::new(METHODS, 1, &setup);
    let (mut ops, mut methods) = (vec![Op::Begin { block: 0 }, Op::ClearCostates], vec![None, None]);
    for unitary in unitaries {
        let (factor, states) = (unitary.factors[0].factor.clone(), StateSet::default().with(0));
        let gate = Gate::new(factor, states, dimension, HermiticityTolerance::RoundOff, &Gate::name_term).unwrap();
        methods.push(Some(selector.select(&gate, usize::MAX).unwrap().clone()));
        ops.push(Op::Gate(gate, pass));
    }
    let (mut states, mut workspace) = (HostStates::new(&setup).unwrap(), Workspace::default());
    workspace.reserve(selector.scratch_bytes()).unwrap();
    OpQueue { ops: &ops, methods: &methods }.run(&mut states, &mut workspace, &mut [ZERO; 16], None).unwrap();
    circuit::passes_so_far(&mut workspace)
}

#[test]
fn a_layer_of_gates_takes_a_few_passes_over_the_state() {
    const QUBITS: usize = 14;
    let on = |operator: Operator, qubit| operator.on_subsystem(qubit, &[2; QUBITS]).unwrap();
    let (x, y, z) = (|i| on(Operator::pauli_x(), i), |i| on(Operator::pauli_y(), i), |i| on(Operator::pauli_z(), i));
    let turns: Vec<_> = (0..QUBITS).map(|i| expm(0.3 * I * x(i))).collect();
    let bonds: Vec<_> = (1..QUBITS).map(|i| expm(0.2 * I * z(i - 1) * z(i))).collect();
    let all_pairs: Vec<_> = (0..QUBITS).flat_map(|i| (0..i).map(move |j| expm(0.2 * I * z(i) * z(j)))).collect();
    let far_hops: Vec<_> = (0..QUBITS / 2).map(|i| expm(I * (x(i) * x(i + 7) + y(i) * y(i + 7)))).collect();
    let one_sum = [expm(0.3 * I * (0..QUBITS).map(x).sum::<Sum>())];
    for pass in [Pass::Forward, Pass::Backward { undo: true, output: 0 }] {
        assert_eq!(passes(&all_pairs, 1 << QUBITS, pass), 1);
        assert_eq!(passes(&turns[..7], 1 << QUBITS, pass), 1);
        assert_eq!(passes(&[&turns[..], &bonds].concat(), 1 << QUBITS, pass), 2);
        assert_eq!(passes(&one_sum, 1 << QUBITS, pass), 2);
        assert_eq!(passes(&far_hops, 1 << QUBITS, pass), 3);
    }
}

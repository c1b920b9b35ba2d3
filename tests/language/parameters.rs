//! The types that a step can be differentiated by.

use qoc_runtime::ErrorKind;
use qoc_runtime::ndarray::{Array3, ArrayRef2, ShapeBuilder};
use qoc_runtime::prelude::*;

use crate::support::{assert_refused, check_qubit, qubit_problem, random_array};
use crate::turn;

#[derive(Clone, Debug, PartialEq, Parameters)]
struct Tone(f64, Complex64);

#[derive(Clone, Debug, PartialEq, Parameters)]
struct Pulse<T, const N: usize> {
    tones: [Tone; N],
    knots: Vec<T>,
    unread: f64,
}

#[reversible_step]
fn structured<const N: usize>(k: &mut State, step: Step, #[wrt] pulse: &Pulse<f64, N>) {
    let Pulse { tones, knots, .. } = pulse;
    let tones: Complex64 = tones.iter().map(|Tone(rate, size)| size * Complex64::cis(rate * step.start)).sum();
    turn(k, tones * knots[step.index] + pulse.tones[0].1.im);
}

fn pulse() -> Pulse<f64, 2> {
    Pulse { tones: [Tone(1.0, 0.3 + I), Tone(2.5, 0.5 - 0.2 * I)], knots: vec![0.4, -0.3, 0.8, 0.1, 9.0], unread: 1.0 }
}

#[test]
fn a_struct_gets_a_gradient_of_its_own_type() {
    check_qubit(structured::with(), &pulse());
    let gradient = qubit_problem(structured::with()).gradient(&pulse()).unwrap().into_gradient();
    assert_eq!((gradient.unread, gradient.knots.len(), gradient.knots[4]), (0.0, 5, 0.0));

    let mut bad = pulse();
    bad.tones[1].1.im = f64::NAN;
    assert_refused(
        qubit_problem(structured::with()).gradient(&bad),
        ErrorKind::NotFinite,
        None,
        "`pulse.tones[1].1` is NaN",
    );
}

#[test]
fn lists_and_scalars_by_value_and_by_reference() {
    #[reversible_step]
    fn evolve(
        #[wrt] a: f64,
        #[wrt] z: &Complex64,
        k: &mut State,
        #[wrt] mut array: [f64; 2],
        #[wrt] vector: Vec<Complex64>,
        #[wrt] nested: &[Vec<f64>],
        #[wrt] (b, Tone(c, _)): (f64, Tone),
        Step { index, dt, .. }: Step,
    ) {
        array[0] *= a;
        turn(k, z * array[0] + array[1] * vector[index % 2] + nested[index % 2][0] * dt + b * c);
    }

    let parameters =
        (0.3, 0.2 + I, [0.7, -0.4], vec![I, 0.5 - I], vec![vec![0.1], vec![0.9, 2.0]], (0.4, Tone(0.6, I)));
    check_qubit(evolve::with(), &parameters);
}

#[test]
fn ndarray_arrays_and_views_in_any_memory_order() {
    #[reversible_step]
    fn evolve<'a>(
        k: &mut State,
        step: Step,
        #[wrt] view: ArrayView2<'a, Complex64>,
        #[wrt] matrix: &ArrayRef2<f64>,
        #[wrt] line: &ArrayView1<f64>,
        #[wrt] cube: &Array3<f64>,
    ) {
        let mut total = Complex64::from(cube[[step.index % 2, 2, 1]] + line.sum());
        for (entry, weight) in view.row(step.index).iter().zip(line) {
            total += entry * weight;
        }
        for (i, row) in matrix.rows().into_iter().enumerate() {
            total += row[1] * matrix.column(0)[i] * view[(i, 2)];
        }
        for (column, row) in matrix.columns().into_iter().zip(view.outer_iter()) {
            total += column[column.len() - 1] * row[0] * matrix.iter().map(|x| x * x).sum::<f64>();
        }
        turn(k, total / matrix.nrows() as f64);
    }

    let fortran = Array2::from_shape_fn((3, 2).f(), |(i, j)| 0.1 + 0.2 * i as f64 - 0.5 * j as f64);
    let cube = Array3::from_shape_fn((2, 3, 4), |(i, j, k)| (i + j * k) as f64 / 7.0);
    check_qubit(evolve::with(), &(random_array(1, (3, 4)).reversed_axes(), fortran, array![0.3, -0.2, 0.6], cube));
}

#[test]
fn generic_constant_arguments() {
    trait Envelope {
        fn at(&self, t: f64) -> f64;
    }

    struct Ramp;

    impl Envelope for Ramp {
        fn at(&self, t: f64) -> f64 {
            t
        }
    }

    #[reversible_step]
    fn evolve<'a, E, const POWER: i32>(
        k: &mut State,
        step: Step,
        #[wrt] x: f64,
        envelope: &'a E,
        shift: impl Fn(f64) -> f64 + Clone,
        name: String,
    ) where
        E: Envelope + ?Sized + 'a,
    {
        turn(k, x.powi(POWER) * envelope.at(step.end()) + I * shift(name.len() as f64));
    }

    check_qubit(evolve::with::<dyn Envelope, 3>(&Ramp, f64::sin, "owned".to_owned()), &0.8);
}

#[test]
fn a_read_out_of_bounds_names_the_array() {
    #[reversible_step]
    fn evolve(k: &mut State, step: Step, #[wrt] u: &Array2<f64>, #[wrt] v: &[f64]) {
        turn(k, u.row(step.index)[0] + I * v[step.index..=step.index][0]);
    }

    let refused = |rows, len, step, words| {
        let found = qubit_problem(evolve::with()).gradient(&(Array2::zeros((rows, 1)), vec![0.0; len]));
        assert_refused(found, ErrorKind::Shape, Some(step), words);
    };
    refused(2, 4, 2, "`u` has shape [2, 1], but is read at row 2");
    refused(4, 3, 3, "`v` has shape [3], but is read at 3..=3");
}

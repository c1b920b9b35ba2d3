//! Helpers and methods that change a differentiated argument through `&mut`.

use qoc_runtime::ErrorKind;
use qoc_runtime::prelude::*;

use crate::cases;
use crate::support::{assert_refused, check_qubit, paulis, qubit_problem};

#[differentiable]
fn scale(#[wrt] x: &mut f64, #[wrt] factor: f64) {
    *x *= factor + x.sin();
}

/// Gives the old value, and forgets it unless it is large.
#[differentiable]
fn replace(#[wrt] x: &mut f64, #[wrt] new: f64) -> f64 {
    let old = *x;
    if old > 1.0 {
        return old;
    }
    *x = new;
    old
}

#[differentiable]
fn rotate(#[wrt] a: &mut f64, #[wrt] b: &mut f64, #[wrt] angle: f64) {
    (*a, *b) = (*a * angle.cos() - *b * angle.sin(), *a * angle.sin() + *b * angle.cos());
    std::mem::swap(a, b);
}

#[differentiable]
fn size(entries: &[f64]) -> f64 {
    entries.iter().fold(0.1, |total: f64, entry| (0.7 * total + entry).sin())
}

#[differentiable]
fn smooth(#[wrt] entries: &mut [f64], #[wrt] weight: f64) {
    for k in 1..entries.len() {
        entries[k] += weight * entries[k - 1];
        scale(&mut entries[k - 1], weight);
    }
    entries.swap(0, 1);
    if size(entries) > 0.0 {
        entries[0] -= size(entries);
    }
    for entry in entries {
        *entry = entry.tanh();
    }
}

#[differentiable]
fn grow(#[wrt] list: &mut Vec<f64>, #[wrt] x: f64, count: usize) {
    if count > 0 {
        list.push(x * size(list));
        smooth(list, x);
        grow(list, x.cos(), count - 1);
    }
}

#[differentiable]
fn relax(#[wrt] a: &mut Array1<f64>, #[wrt] rate: f64) -> Result<(), String> {
    *a *= rate;
    a.mapv_inplace(f64::sin);
    if constant(a.len()) > 2 {
        return Err("too long".to_owned());
    }
    a.scaled_add(rate, &array![1.0, 2.0]);
    a.iter_mut().for_each(|entry| scale(entry, rate));
    Ok(())
}

#[derive(Clone, Copy, Parameters)]
struct Filter {
    level: f64,
    phase: Complex64,
    #[constant]
    calls: usize,
}

impl Filter {
    #[differentiable]
    fn feed(#[wrt] &mut self, #[wrt] x: f64) -> f64 {
        scale(&mut self.level, x);
        self.phase *= Complex64::cis(self.output());
        self.calls += 1;
        self.level
    }

    #[differentiable]
    fn feed_twice(#[wrt] &mut self, #[wrt] x: f64) {
        let first = self.feed(x);
        self.feed(first);
    }

    #[differentiable]
    fn output(&self) -> f64 {
        self.level * self.phase.re + 0.1 * self.calls as f64
    }

    #[differentiable]
    fn plus(self, x: f64) -> f64 {
        self.output() + x.sin()
    }
}

/// Its `&mut` arguments are constant.
#[differentiable]
fn tick(clock: &mut f64, log: &mut Vec<f64>, #[wrt] x: f64) -> f64 {
    *clock += 0.25;
    log.push(*clock);
    x * *clock
}

#[differentiable]
fn at_time(#[wrt] x: f64, t: f64) -> f64 {
    (x * t).cos()
}

fn unmarked(t: f64) -> f64 {
    t * t
}

cases! { |u, z, step|
    numbers {
        let (mut a, mut b) = (u[0], u[2]);
        scale(&mut a, u[1]);
        rotate(&mut a, &mut b, z.re);
        a * replace(&mut a, b) + a + replace(&mut b, 0.3) * b
    }
    entries_and_fields {
        let (mut table, mut w) = ([[u[0], 0.5], [u[1], u[2]]], z);
        let (i, j) = (step.index % 2, step.index / 2);
        scale(&mut table[i][j], u[3]);
        rotate(&mut w.im, &mut table[j][1], u[0]);
        rotate(&mut w.re, &mut w.im, table[0][0]);
        smooth(&mut table[i], w.re);
        w * size(&table[0]) + size(&table[1])
    }
    lists_and_recursion {
        let mut list = u[..2].to_vec();
        grow(&mut list, z.im, step.index);
        size(&list)
    }
    an_array_that_is_changed_before_an_error {
        let (mut short, mut long) = (array![u[0], u[1]], Array1::from_vec(u.to_vec()));
        let outcomes = [relax(&mut short, z.re).is_ok(), relax(&mut long, z.im).is_ok()];
        assert_eq!(outcomes, [true, false]);
        short.dot(&short) + size(&long.to_vec())
    }
    borrows_and_closures {
        let mut list = [u[0], u[1], 0.4];
        let whole = &mut list;
        smooth(whole, z.re);
        let entry = &mut whole[1];
        scale(entry, u[2]);
        scale(&mut *entry, u[3]);
        let mut nudge = |k: usize| { scale(&mut list[k], 0.7); };
        nudge(step.index % 3);
        (0..2).for_each(|k| { smooth(&mut list, 0.1 * k as f64); });
        size(&list)
    }
    methods {
        let mut filters = [Filter { level: u[0], phase: z, calls: 0 }; 2];
        let k = step.index % 2;
        filters[k].feed_twice(u[1]);
        let mut filter = filters[0];
        filter.feed(filter.output());
        if filter.output() < 9.0 && filters[k].output() < 9.0 {
            filters[1].feed(u[2]);
        }
        filter.plus(filter.feed(u[3])) * filters[1].output() + filter.phase
    }
    a_value_that_is_only_compared_still_changes_its_argument {
        let mut a = u[0];
        let was_large = replace(&mut a, u[1] * u[2]) > 1.0;
        if was_large || { let mut own = a; scale(&mut own, 2.0); own > 9.0 } { 0.0 } else { a }
    }
    a_number_that_starts_as_a_constant {
        let mut total = 0.3;
        u.iter().for_each(|&x| scale(&mut total, x));
        total
    }
    a_marked_variable {
        #[wrt]
        let mut list = Vec::new();
        list.push(0.2);
        grow(&mut list, u[0], 2);
        size(&list)
    }
    a_mark_inside_a_macro {
        size(&vec![{ #[wrt] let mut own = step.dt; scale(&mut own, u[0]); own }, u[1]])
    }
    a_member_of_a_tuple_may_stay_constant {
        let (mut pair, mut log) = ((u[0], step.start), Vec::new());
        tick(&mut pair.1, &mut log, pair.0) * unmarked(pair.1)
    }
    constant_arguments_stay_constant {
        let mut clock = 0.0;
        let mut log = vec![0.5];
        tick(&mut clock, &mut log, u[0]) + at_time(u[1], clock) + u[2] * log[1].sqrt() + (clock - 0.25).sqrt()
    }
    constant_arguments_may_be_kept_in_any_type {
        let (mut log, mut marks) = (Vec::new(), Box::new([0.0]));
        let mut clock = 0.0;
        let first = tick(&mut clock, &mut log, u[0]);
        marks[0] = clock;
        first * marks[0]
    }
    constant_arguments_may_go_to_any_code {
        let mut clock = 0.0;
        let mut log = vec![0.5];
        tick(&mut clock, &mut log, u[0]) * unmarked(clock) + log.pop().unwrap()
    }
}

#[differentiable]
fn add_drive(#[wrt] h: &mut Sum, #[wrt] amplitude: f64, axis: &Operator) {
    *h += amplitude * axis;
}

#[differentiable]
fn flush(psi: &mut State, #[wrt] h: &mut Sum, #[wrt] rest: f64) {
    psi.apply(&expm(-I * &*h));
    *h *= rest;
}

#[reversible_step]
fn driven(psi: &mut State, step: Step, #[wrt] u: &[f64], [x, y, z]: &[Operator; 3]) {
    let mut h = Sum::from(z);
    add_drive(&mut h, u[step.index], x);
    flush(psi, &mut h, u[0]);
    add_drive(&mut h, u[1], y);
    psi.apply(&expm(-I * step.dt * h));
}

#[test]
fn a_helper_may_add_to_a_hamiltonian() {
    let (paulis, u) = (paulis(), vec![0.3, -0.8, 0.5, 1.1]);
    check_qubit(driven::with(&paulis), &u);
    crate::assert_same_as_plain_function(driven::with(&paulis), &u, |psi, step| driven(psi, step, &u, &paulis));
}

#[differentiable]
fn shift_unless_zero(#[wrt] x: &mut f64, #[wrt] shift: f64) {
    if shift != 0.0 {
        *x += shift;
    }
}

#[reversible_step]
fn shifted(psi: &mut State, #[wrt] u: f64) {
    let mut angle = 0.4;
    shift_unless_zero(&mut angle, u);
    crate::turn(psi, angle.into());
}

#[test]
fn the_checks_find_a_hidden_derivative_in_a_changed_argument() {
    check_qubit(shifted::with(), &0.3);
    assert_refused(qubit_problem(shifted::with()).gradient(&0.0), ErrorKind::CheckFailed, Some(0), "`u`");
}

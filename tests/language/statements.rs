//! Bindings, assignment, branches, loops and iterators.

use qoc_runtime::prelude::*;

use crate::cases;

#[derive(Clone, Parameters)]
struct Point {
    x: f64,
    y: f64,
}

macro_rules! skip_odd {
    ($index:expr) => {
        if $index % 2 == 1 {
            continue;
        }
    };
}

cases! { |u, z, step|
    shadowing {
        let a = u[0];
        let a = a * u[1];
        let b = { let a = 2.0_f64; a.max(step.dt) } + a;
        let u = [b, 3.0];
        let a = 0.25_f64.to_bits();
        u[0] * f64::from_bits(a)
    }
    patterns {
        let (a, (n, b), ..) = (u[0], (3_usize, u[1] * u[2]), z, 1);
        let Point { x, y: renamed } = Point { y: a * b, x: u[3] };
        let [first, _, third, ..] = *u else { return z };
        let (&c, ref d) = (&u[1], z);
        x * renamed + first * third * n.count_ones() as f64 + c * d
    }
    reassignment {
        let (mut a, mut b) = (u[0], 1.0);
        let later;
        a = a * a + u[1];
        b *= a;
        a -= b * u[2];
        b /= 2.0 + a;
        (a, b) = (b, a + b);
        later = a * b;
        a = 0.5;
        b %= u[0];
        a += a * later;
        a + b
    }
    an_operand_that_changes_the_other {
        let mut a = u[0];
        a * { a = u[1] * a; a } + a
    }
    local_arrays {
        let mut grid = [[u[0]; 2]; 3];
        let mut point = Point { x: 0.0, y: u[3] };
        for i in 1..grid.len() {
            grid[i][i % 2] = grid[i - 1][0] * u[i];
            grid[i][0] += grid[i][1].sin();
            point.x += point.y * grid[i][0];
        }
        let copy = grid;
        grid[2] = [1.0, point.x];
        copy[2][0] * grid[2][1] + grid[2][0]
    }
    local_vectors {
        let mut powers = vec![z, I];
        let mut sums = vec![0.0; u.len()];
        let mut table = Array2::<f64>::zeros((2, 2));
        for i in 0..u.len() {
            powers.push(powers[powers.len() - 2] * u[i]);
            sums[i / 2] += u[i];
            table[[i % 2, i / 2]] = sums[0] * u[i];
        }
        powers[4] + powers[5] * sums[1] + table[(1, 0)] + table.row(0)[1]
    }
    branches_on_parameters {
        let mut total = if u[0] > step.start { u[1] } else if u[1] < 0.0 && step.index == 2 { 0.7 } else { u[2] * u[3] };
        if z.re > u[0] || u[2].is_nan() {
            total *= u[0];
        }
        if let Some(factor) = [2.0, 3.0].get(step.index) {
            total += factor * u[3];
        }
        total
    }
    matches {
        let first = match (step.index, u[0] * 2.0) {
            (0, a) => a,
            (1 | 2, a) if a > step.start => a * u[1],
            _ => 0.1,
        };
        match u[1].partial_cmp(&first) {
            Some(std::cmp::Ordering::Less) => first * z,
            _ => z,
        }
    }
    variants_and_tuple_structs {
        struct Pair(f64, Complex64);
        let Pair(a, w) = Pair(u[0] * u[1], z);
        let late = if step.index > 1 { Some(a * w) } else { None };
        if let Some(late) = late { late * u[2] } else if let [first, ..] = u { first * w } else { w }
    }
    a_struct_with_a_constant_base {
        let point = Point { x: u[0], ..Point { x: 0.0, y: 0.7 } };
        point.x * point.y
    }
    destructuring_assignment {
        let (mut a, mut b) = (u[0], u[1]);
        [a, b] = [b, a * b];
        (b, _) = (a + b).sin_cos();
        a * b
    }
    temporaries_live_as_long_as_written {
        let mut total = u[0];
        for weight in vec![0.5, 0.25].iter() {
            total *= weight + u[1];
        }
        total + u.iter().zip(array![0.5, 0.25].iter()).map(|(x, w)| -> Complex64 { (x * w).into() }).map(|w| w * z).sum::<Complex64>()
    }
    owned_arrays_are_only_borrowed {
        let (mut table, grid) = (Array1::<f64>::zeros(2), array![0.5, 0.25]);
        table[1] = u[0];
        let backwards: Vec<_> = u.iter().rev().collect();
        table.sum() * table[1] + grid.mapv(|x| x * u[1]).sum() * grid[0] + backwards[0]
    }
    constant_sees_the_variables_that_rust_would {
        let x = u[0];
        let square = x * x;
        let x = 2.0;
        square * constant(u.iter().map(|x| x.signum()).sum::<f64>() * x)
    }
    a_branch_inside_an_expression {
        let mut total = 0.0;
        for i in 0..4 {
            total += u[i].sin() * if i == step.index { continue } else if i == 1 { 0.5 } else { total + u[0] } * u[3];
        }
        total
    }
    nested_loops_with_jumps {
        let mut total = z;
        'outer: for i in 0..4 {
            let mut scale = 1.0;
            for j in 0..4 {
                scale *= u[j];
                if j == 1 { continue; }
                if j > i { continue 'outer; }
                total += scale * u[i];
                if i + j > 3 + step.index { break 'outer; }
                if total.re > 2.0 { break; }
            }
            total *= 0.8 * z;
        }
        total
    }
    while_and_loop {
        let (mut x, mut rounds) = (u[2] * 5.0, 0);
        while x > 1.0 {
            x *= u[3];
        }
        let found = loop {
            rounds += 1;
            x = x.cos() * u[2];
            if rounds > step.index { break x * z; }
        };
        found * 'early: { if rounds == 2 { break 'early u[0]; } x }
    }
    early_returns {
        let mut total = z * u[0];
        for &x in u {
            total *= x;
            if step.index == 1 && x < 0.0 { return total + I; }
            if step.index == 2 { return I; }
        }
        total
    }
    a_macro_that_jumps {
        let mut total = u[0];
        for i in 0..4 {
            total *= u[i];
            skip_odd!(i);
            total += u[i];
        }
        total
    }
    iterator_adapters {
        let (weights, mut total) = ([0.5, -1.5, 2.0, 0.25], z);
        for (i, (x, w)) in u.iter().zip(weights).enumerate().rev() {
            total = total * 0.5 + x * w * f64::from(u8::try_from(i).unwrap());
        }
        for (w, (a, b)) in weights.iter().zip(u.iter().copied().rev().skip(1).zip(&u[1..])) {
            total += w * a * b;
        }
        for x in u.iter().step_by(2).take(2) { total *= x; }
        for pair in u.windows(2) { total += pair[0] * pair[1]; }
        for chunk in u[..=2].chunks(2) { total += chunk[chunk.len() - 1]; }
        total
    }
    reductions {
        let squares: Vec<f64> = u.iter().map(|x| x * x).collect();
        let series = (0..3).map(|n| z.powi(n) * squares[n as usize]).sum::<Complex64>();
        let positive: f64 = u.iter().filter(|x| **x > 0.0).map(|&x| x.sqrt()).map(f64::sin).sum();
        let nested = u.iter().map(|a| u.iter().map(|b| (a - b).cos()).sum::<f64>()).product::<f64>() / 50.0;
        series + positive + nested + u.iter().sum::<f64>() + u.iter().fold(0.2, |horner, x| horner * z.re + x)
    }
    constant_code_is_any_rust {
        let table: std::collections::BTreeMap<_, _> = (0..u.len()).map(|i| (format!("k{i}"), i as f64 + step.dt)).collect();
        let mut calls = 0;
        let mut look_up = |key: &str| { calls += 1; table[key] };
        let positive = (0..u.len()).filter(|&i| u[i] > 0.0).count();
        let a = u[0];
        assert!(u[2] > 0.0 && positive == 3, "{a}, {} and {last}", u[1], last = u[3]);
        u[0] * look_up("k1") + u[positive] * look_up("k2") / f64::from(calls)
    }
}

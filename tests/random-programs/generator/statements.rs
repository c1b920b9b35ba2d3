//! The templates of operators, unitaries and simple statements.

pub const HAMILTONIANS: &[&str] = &[
    "($r * &ops[$i])",
    "(&ops[$i] * $r + &ops[$i])",
    "h.clone()",
    "(I * commutator($r * &ops[$i], &ops[$i] + &h))",
    "({ let a = $c * &ops[$i]; a.adjoint() + a })",
    "(-(&ops[$i] * $r) / (2.0 + $r.sin()) - &ops[$i])",
    "({ let a = $r.sin() * &ops[$i] + &ops[1]; &a * &a })",
    "($r * knobs.axis.on_subsystem(0, &[knobs.axis.dimension()]).unwrap())",
    "($r * knobs.axis.kron(&Operator::identity(1).unwrap()).unwrap())",
    "$v.zip(ops).map(|(e, op)| e * op).sum::<Sum>()",
    "({ #[wrt] let mut own = Sum::from(&ops[$i]); add_term(&mut own, $r, &ops[$i]); own })",
];

pub const UNITARIES: &[&str] = &[
    "expm(I * $h)",
    "expm(-I * step.dt * $h)",
    "cayley(I * $h)",
    "(expm(I * $h) * expm(I * $h))",
    "expm(I * $h).adjoint()",
    "expm_diagonal(I * $r, $a.slice(s![..2]))",
    "nonlinear_phase($r.sin())",
    "magnus::fourth_order(step, &magnus::fourth_order_times(step).map(|t| t * $h))",
    "magnus::sixth_order(step, &magnus::sixth_order_times(step).map(|t| t * $r.sin() * &ops[$i] + &ops[1]))",
    "(Unitary::fourier(&[2], &[0]).unwrap() * expm(I * $h))",
    "(expm(I * $h) * Unitary::fixed(&ops[$i]).unwrap())",
    "(expm(I * $h) * Unitary::custom(2, |column| column.swap(0, 1), |column| column.swap(0, 1)).unwrap())",
];

pub const ASSIGNMENTS: &[&str] = &[
    "$m = $r.sin();",
    "$m += $r.tanh();",
    "$m -= $r.cos();",
    "$m *= $r.sin();",
    "$m /= 1.5 + $r.sin();",
    "$m = 0.37;",
    "$n = Complex64::cis($r);",
    "$n *= Complex64::cis($r);",
    "$n.im = $r.sin();",
    "local[$i] = $r.cos();",
    "local[$i] *= $r.tanh();",
    "local = [$r.sin(), 0.2, local[0]];",
    "local.swap($i, 1);",
    "std::mem::swap(&mut x, &mut y);",
    "local = std::array::from_fn(|k| local[2 - k] * $r.cos());",
    "{ let t: f64 = $r; for e in local.iter_mut() { *e = (*e + t).sin(); } }",
    "{ let t: f64 = $r; let borrowed = &mut $m; *borrowed *= t.cos(); }",
    "h += $r.sin() * &ops[$i];",
    "h *= $r.cos();",
    "$m %= 0.9137;",
    "(x, local[0]) = (local[1], $r.sin());",
    "{ let t: f64 = $r; local.fill(t.sin()); }",
    "{ let t: f64 = $r; local.iter_mut().skip(1).for_each(|e| *e *= t.cos()); }",
    "{ let mut add = |t: f64| x = (x + t).sin(); add(0.3); add(knobs.gain); }",
    "{ let t: f64 = $r; assert!(t.is_finite(), \"{t}\"); }",
    "#[cfg(any())] { x = 0.0; }",
    // Calls that change their arguments.
    "{ let t: f64 = $r; scale(&mut $l, t); }",
    "{ let (t, i): (f64, usize) = ($r, $i); scale(&mut local[i], t); }",
    "{ let t: f64 = $r; y = exchange(&mut $l, t.sin()); }",
    "{ let t: f64 = $r; let borrowed = &mut $l; scale(borrowed, t); *borrowed += 0.1; }",
    "{ let i: usize = $i; mix(&mut x, &mut local[i]); }",
    "{ let t: f64 = $r; smooth(&mut local, t); }",
    "{ let t: f64 = $r; for e in &mut local { scale(e, t); } }",
    "{ let t: f64 = $r; add_term(&mut h, t, &ops[$i]); }",
    "{ let mut own = [knobs.clone(), knobs.clone()]; own[1].turn($r); w = own[1].offset * own[0].gain; }",
    "{ let t: f64 = $r; y = try_scale(&mut $l, t).unwrap_or(0.3); }",
    "{ let t: f64 = $r; if let Ok(e) = try_scale(&mut $l, t) { y = e.sin(); } }",
    "{ let mut count = 0_u64; y = counted(&mut count, $r) / count as f64; }",
];

/// Statements that use a collection directly. Inside a number, one would seldom be more than a leaf.
pub const COLLECTION_USES: &[&str] = &[
    "$m = $a.sum().sin();",
    "$m += $a[$i].tanh();",
    "{ let array = $a; local = [array[2].sin(), array[0].cos(), array[1].tanh()]; }",
    "for (i, e) in $a.iter().enumerate() { local[i] = (local[i] + e).sin(); }",
    "$m = $t.fold(0.2_f64, |t, e| (t + e).sin());",
    "for e in $q { $m = (x - e).sin(); }",
];

/// Statements for a function that has a state.
pub const EVOLUTIONS: &[&str] = &[
    "k.apply(&$u);",
    "k.apply(&$u);",
    "k.apply(&$u);",
    "kick(k, $r, &ops[$i]);",
    "{ let mut rotate = |t: f64| k.apply(&expm(I * t * &ops[$i])); rotate($r); rotate(0.2); }",
    "{ let t: f64 = $r; flush(k, &mut h, t); }",
];

/// Statements for a function that returns a `Result`. None of them ever fails.
pub const FALLIBLE: &[&str] = &[
    "$m = bounded(0.7 * $r.sin())?;",
    "$m = compounded(0.4 * $r.sin())? * knobs.try_at(0.7 * $r.cos())?;",
    "{ let t: f64 = $r; y = try_scale(&mut $l, 0.7 * t.sin())?; }",
    "for e in $v { $m += bounded(0.7 * e.sin())?; }",
    "$m += *local.get($i).ok_or(\"there are three\")? * $r.sin();",
    "if $r.sin() > 2.0 { return Err(format!(\"the gain is {}\", knobs.gain).into()); }",
];

/// The same for a function that has a state too.
pub const FALLIBLE_EVOLUTIONS: &[&str] =
    &["k.apply(&expm(I * $r * Operator::projector(2, $i % 2)?));", "try_kick(k, $r, &ops[$i])?;"];

//! The templates of arrays, lists and iterators.

/// Arrays of three real numbers.
pub const ARRAY_LEAVES: &[&str] = &[
    "u.row($i).to_owned()",
    "u.t().slice(s![$i, ..;-1]).to_owned()",
    "Array1::from_vec(local.to_vec())",
    "u.view().column($i).to_owned()",
    "Array1::from(knobs.taps.to_vec())",
];

pub const ARRAYS: &[&str] = &[
    "($a + &$a)",
    "(&$a * &$a)",
    "($a - $r)",
    "($r * $a)",
    "($a / ($a.mapv(f64::cos) + 2.0))",
    "$a.mapv(|e| (e + $r).sin())",
    "(0.3 * u.dot(&$a))",
    "Array1::from_shape_fn(3, |k| local[k] * $r)",
    "(-$a)",
    "$a.sin()",
    "$a.cos().pow2()",
    "($a.pow2() + 1.0).sqrt()",
    "($a.abs() + 1.2).ln()",
    "$a.sin().exp().recip()",
    "$a.cos().powi(3)",
    "($a.sin() + 1.5).powf($r.sin())",
    "($a.cos() + 2.0).cbrt().log2().exp2().log10()",
    "($a.sin() * 0.5).tan().to_radians().to_degrees()",
    "(1.0 / ($a.pow2() + 1.0))",
    "(0.3 * $a.dot(&$t))",
    "$t.row($i).to_owned()",
    "$a.map(|e| e * $r)",
    "array![$r, 0.3, $r]",
    "Array1::from_elem(3, $r)",
    "Array1::from_iter(local.iter().map(|e| e * $r))",
    "knobs.taps.iter().rev().map(|e| e.sin()).collect::<Array1<f64>>()",
    "({ let mut own = $a; own.scaled_add($r, &$a); own })",
    "({ let mut own = $a; own.mapv_inplace(|e| (e * $r).sin()); own })",
    "({ let mut own = $a; own.fill($r); own[$i] = $r; own })",
    "({ let mut own = $a; own *= &$a; own -= $r; own })",
    "({ let mut own = $a; for (e, p) in own.iter_mut().zip(local) { *e *= p; } own })",
    "({ #[wrt] let mut own = $a; damp(&mut own, $r); own })",
];

/// Arrays of three by three real numbers.
pub const TABLES: &[&str] = &[
    "u.clone()",
    "u.t().to_owned()",
    "u.slice(s![..;-1, ..]).sin()",
    "(u * &$a)",
    "(u.t().dot(u) * 0.3 - $r)",
    "(u + &array![[$r], [0.2], [$r]])",
    "Array2::from_shape_fn(u.raw_dim(), |(i, j)| local[i] * u[[j, i]])",
];

/// Values of type `Vec<f64>`, with at least one entry.
pub const LISTS: &[&str] = &[
    "vec![$r, $r]",
    "vec![$r; 2]",
    "$v.collect::<Vec<f64>>()",
    "({ let mut own = local.to_vec(); own.push($r); own })",
    "({ let mut own = vec![0.2_f64]; own.extend($v); own })",
    "({ let mut own = vec![$r]; own.extend(&knobs.taps); own })",
    "({ let mut own = vec![$r]; own.extend_from_slice(&local[1..]); own })",
    "({ let mut own = vec![0.0_f64; 2]; own.fill($r); own })",
    "({ #[wrt] let mut own = vec![$r]; append(&mut own, $r); own })",
];

/// Iterators with one to three items, each an `f64` or a reference to one.
pub const SEQUENCES: &[&str] = &[
    "u.row($i).iter()",
    "u.column($i).iter().rev()",
    "knobs.taps.iter()",
    "knobs.taps[1..].iter()",
    "local.into_iter()",
    "knobs.taps[..1].iter().chain(u.row($i).iter().skip(1))",
    "knobs.taps.chunks_exact(1).map(|e| e[0].sin())",
    "knobs.taps.windows(2).map(|e| e[0] * e[1])",
    "knobs.taps.chunks(2).map(|e| e[0] + e[e.len() - 1])",
    "u.iter().step_by(4)",
    "u.t().iter().skip(2).take(3).cloned()",
    "std::iter::once($x).chain([0.4, knobs.gain])",
    "std::iter::zip(local, &knobs.taps).map(|(p, q)| p * q)",
];

//! Snapshots of whole expansions. After a deliberate change, run with `INSTA_UPDATE=always`.

use proc_macro2::TokenStream;
use quote::quote;

use crate::language::Method;
use crate::scalar_functions::SCALAR_FUNCTIONS;
use crate::signature::Attribute;

fn expansion(attribute: Attribute, options: TokenStream, item: TokenStream) -> String {
    prettyplease::unparse(&syn::parse2(crate::expand(attribute, options, item)).expect("the expansion is Rust"))
}

#[test]
fn piecewise_constant_step() {
    let step = quote! {
        fn evolve(k: &mut State, step: Step, #[wrt] u: &Array2<f64>, drift: &Operator, drives: &[Operator]) {
            let mut h = Sum::from(drift);
            for (i, drive) in drives.iter().enumerate() {
                h += u[[step.index, i]] * drive;
            }
            k.apply(&expm(-I * step.dt * h));
        }
    };
    insta::assert_snapshot!(expansion(Attribute::Step, quote!(), step));
}

#[test]
fn helper_with_branches() {
    let helper = quote! {
        fn envelope(t: f64, #[wrt] pulse: &Pulse) -> f64 {
            if t > pulse.end {
                return 0.0;
            }
            let mut level = pulse.height;
            while level > 1.0 {
                level = level.sqrt();
            }
            level * t
        }
    };
    insta::assert_snapshot!(expansion(Attribute::Differentiable, quote!(), helper));
}

#[test]
fn hand_written_rule() {
    let function = quote! {
        fn erf(x: f64) -> f64 {
            libm::erf(x)
        }
    };
    insta::assert_snapshot!(expansion(Attribute::Differentiable, quote!(derivative = erf_slope), function));
}

#[test]
fn the_manual_lists_every_method() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/step-language.md")).unwrap();
    let missing: Vec<_> = Method::all_names().filter(|name| !page.contains(&format!("`{name}`"))).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn the_random_programs_use_every_method() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/random-programs/generator");
    let files = std::fs::read_dir(folder).unwrap().map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap());
    let templates: String = files.collect();
    let names = Method::all_names().chain(SCALAR_FUNCTIONS.iter().map(|function| function.name));
    let is_called = |name: &&str| ["(", "::<"].iter().any(|end| templates.contains(&format!(".{name}{end}")));
    let missing: Vec<_> = names.filter(|name| !is_called(name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

/// None of these type-checks, and the macro runs before the compiler finds that out.
#[test]
fn nonsense_expands_to_rust_without_a_panic() {
    let bodies = [
        "break x;",
        "break 'a x;",
        "k;",
        "k = x;",
        "k.apply();",
        "k.apply(x, x);",
        "x();",
        "f64::sin();",
        "<T>::f(x);",
        "f64::len(x);",
        "f64::zip(x, x);",
        "Self::new(x, x);",
        "vec![x; x];",
        "vec!(x x);",
        "x.0.0 = x;",
        "() = x;",
        "(x, _) = x;",
        "[x, x] = x;",
        "x[..] = x;",
        "let x: _;",
        "let (..) = x;",
        "match x {}",
        "x.fold(x, || x);",
        "x.map(1).sum();",
        "x.map(|| x).sum::<>();",
        "x.for_each(|a, b| x);",
        "constant();",
        "constant(k);",
        "return;",
        "x?;",
        "async { x };",
        "println!(\"{x} {k} {} {0} {{ {é} {a b} {\");",
        "println!(x = x);",
        "x as _;",
        "..x;",
        "S { ..x };",
        "S { 0: x };",
        "x = (x, x); let y = (x, y);",
        "loop { x = (x, 1).iter().zip(x); }",
        "r#fn(r#x); let r#type = x; r#type.r#fn;",
        "x.await;",
        "for x in x {}",
        "while let Some(x) = x {}",
        "if let x = x && x {}",
        "|x| x;",
        "move || -> f64 { return x; };",
        "&raw const x;",
        "let f = |a| f(a); f(x); f(f); f(); x.map(f);",
        "let f = |a| k.apply(a); let k = x; f(k);",
        "let r = &mut x; let r = &mut r; *r = r; r.swap(r, r); constant(r);",
        "for (a, b) in x.iter_mut().zip(&mut x) { *a = *b; }",
        "x.scan(x, x).flatten().nth(x)?.max_by(x);",
        "array![[x], []]; array![]; matches!(x); matches!(x,);",
        "if let a = x && let b = a {} else if x {}",
        "f(&mut x, &mut x[x], &mut k); x.f(&mut *x, &mut (x).0); #[wrt] let (y, _); #[wrt] let z = &mut y; z.f(z);",
        "let r = &mut x; let r = r; f(r, &mut r); let mut y = 0.0; if f(&mut y, x) { constant(f(&mut y)); }",
        "mem::swap(&mut x, &mut k); array::from_fn(x); Array1::from_elem(x, x);",
    ];
    for body in bodies {
        let helper = Attribute::Differentiable;
        for (attribute, argument) in [(Attribute::Step, "mut x: f64"), (helper, "mut x: f64"), (helper, "x: &mut f64")]
        {
            let item = format!("fn f(k: &mut State, #[wrt] {argument}) {{ {body} }}").parse().unwrap();
            let expansion = crate::expand(attribute, quote!(), item);
            assert!(syn::parse2::<syn::File>(expansion.clone()).is_ok(), "{body}\n{expansion}");
        }
    }
}

//! Writes random programs in the step language, each from its own seed.
//!
//! Values are kept near 1 and inside their functions' domains, so that finite differences are good. The functions and
//! types that the programs call are in `src/library.rs`.

mod generator {
    mod collections;
    mod scalars;
    mod statements;
    pub mod writer;
}

use std::path::PathBuf;

use generator::writer::{self, Function};

/// How many programs there are, and how many with `QOC_THOROUGH` set.
const PROGRAMS: [u64; 2] = [80, 2000];

/// The arguments of a step, besides its state, or of a cost. A method takes one of them as `self`.
const ARGUMENTS: &str = "step: Step, #[wrt] knobs: &Knobs, #[wrt] u: &Array2<f64>, ops: &[Operator]";

const START: &str = "let (mut x, mut y, mut w, mut local) = (u[[step.index, 0]], 0.6_f64, knobs.offset, knobs.taps);
    let mut h = knobs.gain * &ops[1];";

const END: &str =
    "k.apply(&expm(I * (h + (x + w.re + local[0]) * &ops[0] + (y + w.im + local[1] * local[2]) * &ops[2])));";

/// Replaces a name wherever it is a whole word.
fn rename(code: &str, name: &str, new: &str) -> String {
    let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
    let renamed = |part: &str| match part.strip_prefix(name) {
        Some(rest) if rest.chars().all(is_separator) => format!("{new}{rest}"),
        _ => part.to_owned(),
    };
    code.split_inclusive(is_separator).map(renamed).collect()
}

/// A penalty on the parameters, and its test.
fn cost_program(seed: u64, may_fail: bool) -> String {
    let function = Function { has_state: false, may_fail };
    let (output, body) = (function.output(), writer::body(seed, function));
    let value = function.success("(x + w.re + local[0]).sin() + (y + w.im + local[1] * local[2]).cos()");
    let unwrap = if may_fail { ".unwrap()" } else { "" };
    format!(
        "#[differentiable(cost)]
        fn penalty({ARGUMENTS}) {output} {{\n{START}\n{body}\n{value}\n}}

        #[test]
        fn program_{seed}() {{
            let ops = &*Model::new().ops.leak();
            check_cost({seed}, penalty::with(ops), |step, (knobs, u)| penalty(step, knobs, u, ops){unwrap});
        }}\n"
    )
}

/// A step, and its test. The seed also settles where the random statements stand.
fn step_program(seed: u64, may_fail: bool) -> String {
    let function = Function { has_state: true, may_fail };
    let (output, body, ok) = (function.output(), writer::body(seed, function), function.success(""));
    let (tried, unwrap) = if may_fail { ("?", ".unwrap()") } else { ("", "") };
    let (name, arguments) = (format!("step_{seed}"), format!("k: &mut State, {ARGUMENTS}"));
    let step = |arguments: &str, body: &str| {
        format!("#[reversible_step]\nfn {name}({arguments}) {output} {{\n{START}\n{body}\n{END}\n{ok}\n}}")
    };
    let (free_bound, free_call) = (format!("{name}::with(&ops)"), format!("{name}(k, step, knobs, u, &ops)"));
    let (items, bound, call) = match seed % 5 {
        // A method of a model, which holds the constants.
        0 => {
            let arguments = format!("&self, {}", arguments.replace(", ops: &[Operator]", ""));
            let method = rename(&step(&arguments, &body), "ops", "(&self.ops)");
            (
                format!("impl Model {{ {method} }}"),
                format!("model.{name}_with()"),
                format!("model.{name}(k, step, knobs, u)"),
            )
        }
        // A method of the parameters.
        1 => {
            let arguments = format!("#[wrt] &self, {}", arguments.replace("#[wrt] knobs: &Knobs, ", ""));
            let method = rename(&step(&arguments, &body), "knobs", "self");
            (
                format!("impl Knobs {{ {method} }}"),
                format!("Knobs::{name}_with(&ops)"),
                format!("knobs.{name}(k, step, u, &ops)"),
            )
        }
        // A helper that changes the step's variables through `&mut`.
        2 => {
            let variables = [("x", "f64"), ("y", "f64"), ("w", "Complex64"), ("local", "[f64; 3]"), ("h", "Sum")];
            let body = variables.iter().fold(body, |body, (name, _)| rename(&body, name, &format!("(*{name})")));
            let taken = variables.map(|(name, ty)| format!("#[wrt] {name}: &mut {ty}")).join(", ");
            let lent = variables.map(|(name, _)| format!("&mut {name}")).join(", ");
            let helper = format!("#[differentiable]\nfn change({arguments}, {taken}) {output} {{\n{body}\n{ok}\n}}");
            let call = format!("#[wrt] let mut y = y; change(k, step, knobs, u, ops, {lent}){tried};");
            (helper + "\n" + &step(&arguments, &call), free_bound, free_call)
        }
        _ => (step(&arguments, &body), free_bound, free_call),
    };
    format!(
        "{items}

        #[test]
        fn program_{seed}() {{
            let (model, ops) = (Model::new(), Model::new().ops);
            check_step({seed}, {bound}, |k, step, (knobs, u)| {call}{unwrap});
        }}\n"
    )
}

/// One program in three may fail, and one in five is a cost.
fn program(seed: u64) -> String {
    let may_fail = seed % 3 == 1;
    if seed % 5 == 4 { cost_program(seed, may_fail) } else { step_program(seed, may_fail) }
}

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=QOC_THOROUGH");
    let count = PROGRAMS[usize::from(std::env::var_os("QOC_THOROUGH").is_some())];
    let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it"));
    // The compiler takes a module at a time, and one that held all of them would need many gigabytes.
    let module = |seed| format!("mod seed_{seed} {{\nuse super::*;\n{}}}\n", program(seed));
    std::fs::write(folder.join("programs.rs"), (0..count).map(module).collect::<String>())
}

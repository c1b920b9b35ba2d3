//! Fills in templates, and nests statements in branches and loops.

use super::collections::{ARRAY_LEAVES, ARRAYS, LISTS, SEQUENCES, TABLES};
use super::scalars::{COMPLEX_LEAVES, COMPLEXES, CONDITIONS, OPTIONS, REAL_LEAVES, REALS};
use super::statements::{
    ASSIGNMENTS, COLLECTION_USES, EVOLUTIONS, FALLIBLE, FALLIBLE_EVOLUTIONS, HAMILTONIANS, UNITARIES,
};

/// What the statements must know of the function in which they stand.
#[derive(Clone, Copy)]
pub struct Function {
    /// Whether it has the state `k`. If not, it is a cost and returns a number.
    pub has_state: bool,
    /// Whether it returns a `Result`.
    pub may_fail: bool,
}

impl Function {
    /// What follows the function's arguments.
    pub fn output(self) -> &'static str {
        match (self.has_state, self.may_fail) {
            (true, false) => "",
            (true, true) => "-> Result<(), Failure>",
            (false, false) => "-> f64",
            (false, true) => "-> Result<f64, Failure>",
        }
    }

    /// What the function returns if it succeeds with this value, which is empty for a step.
    pub fn success(self, value: &str) -> String {
        if self.may_fail { format!("Ok(({value}))") } else { value.to_owned() }
    }
}

#[derive(Clone, Default)]
struct Scope {
    reals: Vec<String>,
    mutable_reals: Vec<String>,
    complexes: Vec<String>,
    indices: Vec<String>,
    loops: Vec<String>,
}

struct Writer {
    rng: fastrand::Rng,
    scope: Scope,
    names: usize,
    function: Function,
}

impl Writer {
    fn pick(&mut self, choices: &[impl AsRef<str>]) -> String {
        choices[self.rng.usize(..choices.len())].as_ref().to_owned()
    }

    fn fill(&mut self, template: &str, depth: u32) -> String {
        let mut parts = template.split('$');
        let first = parts.next().unwrap_or_default().to_owned();
        parts.fold(first, |text, part| text + &self.piece(&part[..1], depth) + &part[1..])
    }

    fn piece(&mut self, kind: &str, depth: u32) -> String {
        let is_leaf = depth == 0 || self.rng.u8(..4) == 0;
        let scope = self.scope.clone();
        let template = match kind {
            "x" => self.pick(&scope.reals),
            "m" => self.pick(&scope.mutable_reals),
            "z" => self.pick(&scope.complexes),
            "n" => "w".to_owned(),
            // These places are always differentiated, so a call may change them.
            "l" => self.pick(&["x", "w.re", "local[1]"]),
            "i" => self.pick(&scope.indices),
            "r" => self.pick(if is_leaf { REAL_LEAVES } else { REALS }),
            "c" => self.pick(if is_leaf { COMPLEX_LEAVES } else { COMPLEXES }),
            "a" => self.pick(if is_leaf { ARRAY_LEAVES } else { ARRAYS }),
            "b" => self.pick(CONDITIONS),
            "s" => self.pick(SEQUENCES),
            "v" => "$s.map(|e| -> f64 { e * 1.0 })".to_owned(),
            "o" => self.pick(OPTIONS),
            "t" => self.pick(TABLES),
            "q" => self.pick(LISTS),
            "h" => self.pick(HAMILTONIANS),
            "u" => self.pick(UNITARIES),
            _ => unreachable!("${kind}"),
        };
        self.fill(
            &template,
            if matches!(kind, "r" | "c" | "a" | "o" | "t" | "q" | "h") { depth.saturating_sub(1) } else { depth },
        )
    }

    fn fresh(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn block(&mut self, depth: u32, enter: impl FnOnce(&mut Scope)) -> String {
        let outer = self.scope.clone();
        enter(&mut self.scope);
        let statements: Vec<_> = (0..self.rng.usize(1..3)).map(|_| self.statement(depth)).collect();
        self.scope = outer;
        statements.join("\n")
    }

    fn jump(&mut self) -> String {
        let loops = self.scope.loops.iter().flat_map(|label| [format!("break {label}"), format!("continue {label}")]);
        let (last, value) =
            if self.function.has_state { ("k.apply(&expm(I * &h));", "") } else { ("", "x * y + w.re") };
        let jumps: Vec<_> = loops.chain([format!("{last} return {}", self.function.success(value))]).collect();
        self.pick(&jumps) + ";"
    }

    fn binding(&mut self) -> String {
        // Three names among many bindings make for plenty of shadowing.
        let (real, other) = (self.pick(&["a", "b", "c"]), self.fresh());
        let form = self.rng.u8(..5);
        let template = match form {
            0 => format!("let {real}: f64 = $r;"),
            1 => format!("let mut {other}: f64 = $r; let {real} = {other};"),
            2 => format!("let Some({real}) = $o else {{ {} }};", self.jump()),
            3 => format!("let ({real}, {other}) = ($r, $c);"),
            _ => format!(
                "let Knobs {{ gain: {real}, offset: {other}, .. }} = Knobs {{ taps: local, offset: $c, gain: $r, ..Knobs::new() }};"
            ),
        };
        let text = self.fill(&template, 2);
        self.scope.reals.push(real);
        match form {
            0 | 2 => {}
            1 => self.scope.mutable_reals.push(other),
            _ => self.scope.complexes.push(other),
        }
        text
    }

    fn repetition(&mut self, depth: u32) -> String {
        let (label, index, item) = (format!("'{}", self.fresh()), self.fresh(), self.fresh());
        let (template, has_item) = match self.rng.u8(..4) {
            0 => (format!("{label}: for {index} in 0..3_usize {{"), false),
            1 => (format!("let mut {index} = 0_usize; {label}: while {index} < 2 && ($b) {{ {index} += 1;"), false),
            2 => (format!("{label}: for ({index}, {item}) in $s.enumerate() {{ let {item} = 1.0 * {item};"), true),
            _ => {
                (format!("{label}: for ({item}, {index}) in $s.zip([2_usize, 0]) {{ let {item} = 1.0 * {item};"), true)
            }
        };
        let head = self.fill(&template, 1);
        let body = self.block(depth, |scope| {
            scope.loops.push(label);
            scope.indices.push(index);
            scope.reals.extend(has_item.then_some(item));
        });
        format!("{head}\n{body}\n}}")
    }

    fn statement(&mut self, depth: u32) -> String {
        match self.rng.u8(..if depth == 0 { 7 } else { 12 }) {
            0 | 1 => self.binding(),
            2..=5 => {
                let is_fallible = self.function.may_fail && self.rng.u8(..4) == 0;
                let evolves = self.function.has_state && self.rng.u8(..4) == 0;
                let uses_collection = self.rng.u8(..4) == 0;
                let template = self.pick(match (is_fallible, evolves) {
                    (false, false) if uses_collection => COLLECTION_USES,
                    (false, false) => ASSIGNMENTS,
                    (false, true) => EVOLUTIONS,
                    (true, false) => FALLIBLE,
                    (true, true) => FALLIBLE_EVOLUTIONS,
                });
                self.fill(&template, 2)
            }
            6 => {
                let jump = self.jump();
                self.fill(&format!("if $b {{ {jump} }}"), 1)
            }
            7 => format!(
                "if {} {{\n{}\n}} else {{\n{}\n}}",
                self.piece("b", 1),
                self.block(depth - 1, |_| {}),
                self.block(depth - 1, |_| {})
            ),
            8 => {
                let name = self.fresh();
                let (head, end) = match self.rng.bool() {
                    true => (format!("match ($i, $r) {{ (0, _) => {{}} (_, {name}) =>"), "}"),
                    false => (format!("if let Some({name}) = $o && {name} < 0.5179 && let Ok(_) = bounded($r)"), ""),
                };
                let head = self.fill(&head, 1);
                let arm = self.block(depth - 1, |scope| scope.reals.push(name));
                format!("{head} {{\n{arm}\n}} {end}")
            }
            _ => self.repetition(depth - 1),
        }
    }
}

/// The statements of a function whose variables are `x`, `y`, `w`, `local` and `h`.
pub fn body(seed: u64, function: Function) -> String {
    let list = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect();
    let scope = Scope {
        reals: list(&["x", "y"]),
        mutable_reals: list(&["x", "y"]),
        complexes: list(&["w"]),
        indices: list(&["0_usize", "2_usize", "step.index"]),
        loops: Vec::new(),
    };
    let mut writer = Writer { rng: fastrand::Rng::with_seed(seed), scope, names: 0, function };
    let statements: Vec<_> = (0..4).map(|_| writer.statement(2)).collect();
    statements.join("\n")
}

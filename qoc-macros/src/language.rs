//! The methods that the step language accepts, and the error messages for what it does not.
//!
//! A method's rule is the runtime's function of the same name, whose bounds check the types.

use crate::scalar_functions::SCALAR_FUNCTIONS;

/// How a method is differentiated.
#[derive(Clone)]
pub(crate) struct Method {
    arguments: Vec<Parameter>,
    pub(crate) form: Form,
    /// The runtime's function that maps the result's cotangent to the operands'. If there is none, the cotangent passes
    /// through unchanged.
    pub(crate) adjoint: Option<&'static str>,
    pub(crate) result: Yields,
}

/// Some methods that are differentiated in the same way.
struct MethodGroup {
    names: &'static [&'static str],
    arguments: &'static [Parameter],
    form: Form,
    adjoint: Option<&'static str>,
    result: Yields,
}

#[derive(Clone, Copy)]
pub(crate) enum Parameter {
    Value,
    Count,
    /// Anything at all, for a method whose result has no derivative.
    Any,
}

/// How the forward code is written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// `rule(&receiver, .., tape)`.
    Borrowing,
    /// `rule(receiver, .., tape)`.
    Consuming,
    /// `rule(array, .., tape)`.
    OfArray,
    /// `rule(array, array, tape)`.
    OfTwoArrays,
    /// `rule(array, .., "name", tape)`. The name is for the message if an index is out of bounds.
    OfNamedArray,
    /// `rule(array)`, for a result with the same entries in the same order.
    WholeArray,
    /// The method itself, once its result is known to be an integer, a `bool` or an operator.
    ShapeMethod,
    /// The method itself, once the receiver is known to be an array.
    ArrayMethod,
    /// The method itself, once the receiver is known to be an iterator.
    IteratorMethod,
    /// The method itself, once the receiver is known to be an iterator or an `Option`.
    SequenceMethod,
    /// The method itself, once the receiver is known to be an `Option` or a `Result`.
    OptionMethod,
    /// The method itself, once the receiver is known to be a scalar.
    ScalarMethod,
    /// Like `ScalarMethod`, for a result that changes in jumps and is therefore added to the trace.
    Rounding,
    /// The method itself.
    Native,
    Zip,
    Chain,
    Into,
}

/// The activity of a method's result, when an operand is active.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Yields {
    Active,
    LikeReceiver,
    Constant,
    Enumerated,
    Zipped,
}

const fn methods(
    names: &'static [&'static str],
    arguments: &'static [Parameter],
    form: Form,
    adjoint: Option<&'static str>,
    result: Yields,
) -> MethodGroup {
    MethodGroup { names, arguments, form, adjoint, result }
}

/// The methods that are not in the table of scalar functions.
static METHODS: &[MethodGroup] = {
    use Form::*;
    use Parameter::*;
    use Yields::*;
    const VIEW: Option<&str> = Some("view_adjoint");
    const VIEWS: Option<&str> = Some("views_adjoint");
    const STRIDED_VIEW: Option<&str> = Some("strided_view_adjoint");
    &[
        methods(&["conj", "adjoint"], &[], Borrowing, Some("conj_adjoint"), Active),
        methods(&["sin_cos"], &[], Borrowing, Some("sin_cos_adjoint"), Active),
        methods(&["floor", "ceil", "round", "trunc"], &[], Rounding, None, Constant),
        methods(&["signum"], &[], ScalarMethod, None, Constant),
        methods(&["is_nan", "is_finite", "is_sign_positive", "is_sign_negative"], &[], ScalarMethod, None, Constant),
        methods(&["partial_cmp", "total_cmp"], &[Value], ScalarMethod, None, Constant),
        methods(&["clone"], &[], Native, None, LikeReceiver),
        // These are for pipelines. They give an iterator as it is, or an ndarray array's entries in its own order.
        methods(&["__items", "__mapped_items"], &[], Native, None, LikeReceiver),
        methods(&["__to_map"], &[], Native, None, LikeReceiver),
        methods(&["__assemble"], &[Count], Native, None, Active),
        methods(&["__collect", "__as_item"], &[], Native, None, Active),
        methods(&["__is_array", "__shape", "__indices", "__positions"], &[], Native, None, Constant),
        methods(&["into"], &[], Into, None, Active),
        methods(&["len", "is_empty", "nrows", "ncols", "shape", "ndim"], &[], ShapeMethod, None, Constant),
        methods(&["is_some", "is_none", "is_ok", "is_err", "dimension"], &[], ShapeMethod, None, Constant),
        // A struct's constant fields count as active too, and these are what is most often asked of them.
        methods(&["contains", "contains_key", "starts_with", "kron"], &[Any], ShapeMethod, None, Constant),
        methods(
            &["pow", "saturating_sub", "abs_diff", "div_ceil", "is_multiple_of"],
            &[Count],
            ShapeMethod,
            None,
            Constant,
        ),
        methods(&["on_subsystem"], &[Any, Any], ShapeMethod, None, Constant),
        methods(&["as_slice"], &[], OfArray, Some("as_slice_adjoint"), Active),
        methods(&["unwrap"], &[], OptionMethod, Some("unwrap_adjoint"), Active),
        methods(&["expect"], &[Count], OptionMethod, Some("unwrap_adjoint"), Active),
        methods(&["ok"], &[], OptionMethod, None, Active),
        methods(&["ok_or", "ok_or_else"], &[Count], OptionMethod, None, Active),
        methods(&["unwrap_or"], &[Value], Consuming, Some("unwrap_or_adjoint"), Active),
        methods(&["first", "last"], &[], OfArray, VIEW, Active),
        methods(&["get"], &[Count], OfArray, VIEW, Active),
        methods(&["t"], &[], OfArray, STRIDED_VIEW, Active),
        methods(&["slice"], &[Count], OfArray, STRIDED_VIEW, Active),
        methods(&["mean"], &[], OfArray, Some("mean_adjoint"), Active),
        methods(&["dot"], &[Value], OfTwoArrays, Some("dot_adjoint"), Active),
        methods(&["dim", "raw_dim"], &[], ArrayMethod, None, Constant),
        methods(&["iter", "view", "to_vec", "to_owned"], &[], WholeArray, None, Active),
        methods(&["row", "column"], &[Count], OfNamedArray, VIEW, Active),
        methods(&["rows", "columns", "outer_iter"], &[], OfArray, VIEWS, Active),
        methods(&["windows", "chunks", "chunks_exact", "split_at"], &[Count], OfArray, VIEWS, Active),
        methods(&["into_iter"], &[], IteratorMethod, None, LikeReceiver),
        methods(&["copied", "cloned"], &[], SequenceMethod, None, LikeReceiver),
        methods(&["chain"], &[Value], Chain, Some("chain_adjoint"), Active),
        methods(&["take"], &[Count], IteratorMethod, None, LikeReceiver),
        methods(&["rev"], &[], Consuming, VIEW, LikeReceiver),
        methods(&["skip", "step_by"], &[Count], Consuming, VIEW, LikeReceiver),
        methods(&["enumerate"], &[], IteratorMethod, Some("enumerate_adjoint"), Enumerated),
        methods(&["zip"], &[Value], Zip, Some("zip_adjoint"), Zipped),
    ]
};

/// The methods that `lower` rewrites in terms of others, by their number of arguments.
static REWRITTEN_METHODS: [&[&str]; 3] = [
    &["sum", "product", "count", "collect", "next", "flatten", "indexed_iter"],
    &[
        "map",
        "mapv",
        "filter",
        "filter_map",
        "flat_map",
        "take_while",
        "and_then",
        "unwrap_or_else",
        "for_each",
        "reduce",
        "any",
        "all",
        "nth",
        "find",
        "position",
        "max_by",
        "min_by",
        "mapv_inplace",
        "extend",
        "extend_from_slice",
        "fill",
    ],
    &["fold", "scan", "map_or", "swap", "scaled_add"],
];

/// Whether a function has the name of one of the runtime's that make or combine operators. All of those are marked.
pub(crate) fn is_library_function(name: &syn::Ident) -> bool {
    ["expm", "cayley", "commutator", "expm_diagonal", "nonlinear_phase"].iter().any(|known| name == known)
}

pub(crate) fn is_rewritten(name: &str, argument_count: usize) -> bool {
    REWRITTEN_METHODS.get(argument_count).is_some_and(|names| names.contains(&name))
}

/// Whether a call of such a method is taken for a standard one, and so could never reach a marked method.
pub(crate) fn is_standard(name: &str, argument_count: usize) -> bool {
    is_rewritten(name, argument_count) || Method::find(name, argument_count).is_some() || method_fix(name).is_some()
}

impl Method {
    pub(crate) fn find(name: &str, argument_count: usize) -> Option<Self> {
        let scalar = SCALAR_FUNCTIONS.iter().find(|function| function.name == name).map(|function| {
            let parameter = |(_, ty): &(&str, &str)| match *ty {
                "f64" | "Complex64" => Parameter::Value,
                _ => Parameter::Count,
            };
            let arguments = function.arguments[1..].iter().map(parameter).collect();
            Self { arguments, form: Form::Borrowing, adjoint: Some(function.adjoint()), result: Yields::Active }
        });
        let others = METHODS.iter().filter(|group| group.names.contains(&name));
        let others = others.map(|&MethodGroup { arguments, form, adjoint, result, .. }| Self {
            arguments: arguments.to_vec(),
            form,
            adjoint,
            result,
        });
        scalar.into_iter().chain(others).find(|method| method.arguments.len() == argument_count)
    }

    /// How the method uses its receiver, and then each of its arguments.
    pub(crate) fn usages(&self) -> Vec<Usage> {
        let arguments = self.arguments.iter().map(|argument| match argument {
            Parameter::Value => Usage::Differentiated,
            Parameter::Count => Usage::Discrete,
            Parameter::Any => Usage::Observed,
        });
        [Usage::Differentiated].into_iter().chain(arguments).collect()
    }

    /// The name of every method but the scalar functions, whose list in the documentation is generated.
    #[cfg(test)]
    pub(crate) fn all_names() -> impl Iterator<Item = &'static str> {
        METHODS
            .iter()
            .map(|method| method.names)
            .chain(REWRITTEN_METHODS)
            .flatten()
            .copied()
            .filter(|name| !name.starts_with("__"))
    }
}

/// What becomes of an operand that is active.
#[derive(Clone)]
pub(crate) enum Usage {
    Differentiated,
    /// It is only looked at, so any type will do.
    Observed,
    /// It must be an integer or a `bool`.
    Discrete,
    Compared,
    State,
    Refused(Refusal),
}

/// Macros that only read their arguments and give nothing back.
pub(crate) const INSPECTING_MACROS: &[&str] = &[
    "assert",
    "assert_eq",
    "assert_ne",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "eprint",
    "eprintln",
    "panic",
    "print",
    "println",
    "unreachable",
];

/// Why an active value may not go somewhere.
#[derive(Clone)]
pub(crate) enum Refusal {
    Method(syn::Ident),
    Closure,
    ClosureUse,
    /// A variable that a closure or a borrow names cannot be named where that is used.
    Shadowed(syn::Ident),
    LaterItems,
    FunctionValue,
    AssociatedFunction,
    Operator,
    Macro,
    Include,
    MutableBorrow,
    Alias,
    Cast,
    ConditionalBinding,
    StructBase,
    StateUse,
    Other,
}

impl Refusal {
    pub(crate) fn message(&self) -> String {
        let (place, fix) = match self {
            Self::Method(name) if name == "apply" => {
                return "`apply` is differentiated only on a `&mut State` argument of this function".to_owned();
            }
            Self::StateUse => {
                return "a step can only `apply` to its state, ask for its `dimension` or `columns`, or pass it to \
                        another step; a generator that depends on the state cannot be undone"
                    .to_owned();
            }
            Self::Include => return "`include!` could use differentiated values unseen; paste the code in".to_owned(),
            Self::Method(name) => (&*format!("go through `{name}`"), method_fix(&name.to_string()).unwrap_or_default()),
            Self::Closure => (
                "be returned by this closure",
                "give the closure a name with `let` and call it by that, with no `move` if it uses a `mut` variable",
            ),
            Self::ClosureUse => {
                return "a closure that is differentiated can only be called, or given to a method such as `map`"
                    .to_owned();
            }
            Self::LaterItems => {
                return "this block's own items or `use`s could change what this was defined to mean; \
                        move them out of the block"
                    .to_owned();
            }
            Self::Shadowed(name) => {
                return format!(
                    "the `{name}` that this was defined with has since been shadowed; rename the later one"
                );
            }
            Self::FunctionValue => {
                ("go to this closure or function pointer", "call a `#[differentiable]` function or a local closure")
            }
            Self::Operator => {
                ("go into an `Operator`, which is constant", "use a `Sum` of operators or `expm_diagonal`")
            }
            Self::AssociatedFunction => ("go to an associated function", "call a free `#[differentiable]` function"),

            Self::Macro => ("be named inside this macro or block", "write the code out"),
            Self::MutableBorrow => (
                "be borrowed mutably here",
                "assign to the variable itself, or borrow it only for a `let` or a call, with no range or `mut` index",
            ),
            Self::Alias => (
                "be written through a reference",
                "assign to a local variable, to a `&mut` argument that is marked `#[wrt]`, or to a part of one",
            ),
            Self::Cast => ("be cast to this type", "keep it as `f64`"),
            Self::ConditionalBinding => ("be taken apart by `while let` or in a guard", "use `match` or `let .. else`"),
            Self::StructBase => ("be copied from with `..`", "name each field"),
            Self::Other => ("be used in this kind of expression", "write it with arithmetic, `if` and loops"),
        };
        format!(
            "a value that depends on a `#[wrt]` argument cannot {place}; {fix}, \
             or wrap the whole expression in `constant(..)` to drop its derivative"
        )
    }
}

/// What to do about a standard method that cannot be differentiated as it is used. Any other is taken for the user's own.
pub(crate) fn method_fix(name: &str) -> Option<&'static str> {
    Some(match name {
        "map" | "mapv" | "filter" | "filter_map" | "flat_map" | "scan" | "take_while" | "for_each" | "fold" | "sum"
        | "product" | "collect" => {
            "write a `for` loop, since a closure here may not `move` a `mut` variable, nor change one or the state"
        }
        "set" | "replace" | "store" | "push" | "insert" => "keep it in a local variable",
        "to_operator" => "keep the `Sum` as it is",
        "iter_mut" => "use `iter_mut` of a local variable in a `for` loop",
        "pop" | "remove" | "reverse" | "rotate_left" | "rotate_right" | "sort_by" | "assign" | "slice_mut"
        | "row_mut" | "column_mut" | "sum_axis" | "map_axis" | "axis_iter" | "diag" | "concat" => {
            "write a `for` loop or an index"
        }
        "next" | "nth" => "index the array, or call this at the end of a chain and not on a variable",
        "apply" => "",
        _ => return None,
    })
}

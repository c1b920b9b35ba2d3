//! Refuses each use of an active value or a state that a derivative could not follow.
//!
//! Each rule is one `check_*` function, which reports to a shared [`Context`], so that the user sees all of the errors
//! at once. The macro sees no types, so mistakes that depend on them are left to the trait bounds of the runtime's
//! rules.

use quote::ToTokens;
use syn::Error;

use crate::cfg::leading_attributes;
use crate::ir::{
    Activity, Block, Expr, Function, Head, Kind, Meaning, Operand, Projection, Shape, StatementKind, Update, Var,
    Variables,
};
use crate::language::{Refusal, Usage, is_library_function};
use crate::names::differ_in_hygiene;

/// What every rule shares: the function's variables, and the errors so far.
struct Context<'a> {
    variables: &'a Variables,
    errors: &'a mut Vec<Error>,
    /// Whether there is code that the compiler might refuse only because of a guessed activity.
    has_doubt: bool,
}

impl Context<'_> {
    fn error(&mut self, at: impl ToTokens, message: impl std::fmt::Display) {
        self.errors.push(Error::new_spanned(at, message));
    }
}

/// Applies the rules to a function whose activity has been analysed.
pub(crate) fn function(function: &Function, errors: &mut Vec<Error>) {
    visit_function(&mut Context { variables: &function.variables, errors, has_doubt: false }, function);
}

/// Whether a function can keep its guessed activities. They must not refuse code that is right if the guess is wrong.
pub(crate) fn allows_guess(function: &Function) -> bool {
    let cx = &mut Context { variables: &function.variables, errors: &mut Vec::new(), has_doubt: false };
    visit_function(cx, function);
    cx.errors.is_empty() && !cx.has_doubt
}

/// Whether only a guess makes an expression differentiated, and its types or its function may well not allow that.
fn is_doubtful(expr: &Expr, variables: &Variables) -> bool {
    match &expr.kind {
        Kind::Operation { meaning, operands, .. } => {
            let may_be_unmarked = match meaning {
                Meaning::Call(path) => !path.segments.last().is_some_and(|last| is_library_function(&last.ident)),
                other => matches!(other, Meaning::MarkedMethod),
            };
            let mut carriers = operands.iter().filter(|operand| operand.carries_derivative()).peekable();
            may_be_unmarked && carriers.peek().is_some() && carriers.all(|operand| operand.expr.is_guessed)
        }
        // Only some types can have a differentiated value put into a part of them.
        Kind::Assign { place, update, .. } => {
            let is_part = !place.path.is_empty() || matches!(update, Update::Push(_));
            is_part && variables[place.root].is_guessed && !variables[place.root].looks_numeric
        }
        _ => refusal(expr, variables).is_some(),
    }
}

fn visit_function(cx: &mut Context<'_>, function: &Function) {
    for argument in &function.arguments {
        let is_active = argument.shape.variables().into_iter().any(|variable| function.variables.is_active(variable));
        check_pattern(cx, &argument.shape, &if is_active { Activity::Active } else { Activity::Constant });
    }
    visit_expr(cx, &function.body);
    check_macros_in_patterns(cx);
    check_hygiene(cx);
}

/// A pattern may take an active value apart only in ways that a derivative can follow.
fn check_pattern(cx: &mut Context<'_>, shape: &Shape, value: &Activity) {
    match shape {
        Shape::Members(members) => {
            members.iter().for_each(|(key, member)| check_pattern(cx, member, &value.member(key)))
        }
        Shape::Opaque(tokens, variables) if value.is_active() && !variables.is_empty() => {
            let message = "this pattern cannot take apart a value that depends on a `#[wrt]` argument; \
                           bind names, tuples, arrays and structs, without a macro, `@`, `|`, `ref mut` or a `..` before the end";
            cx.error(tokens, message);
        }
        _ => {}
    }
}

/// A macro in a pattern must not be given the name of a tracked variable, because it could bind that name anew.
fn check_macros_in_patterns(cx: &mut Context<'_>) {
    let variables = cx.variables;
    for (name, _) in variables.named_in_patterns.iter().filter(|(_, variable)| variables[*variable].is_tracked()) {
        cx.error(name, "this macro may bind the name of a differentiated variable or a state; write the pattern out");
    }
}

/// Two variables from different macro expansions must not share a name if either is tracked.
///
/// The compiler tells them apart, but `lower` resolves names by their text and would take them for one variable. Only
/// the first such pair is reported.
fn check_hygiene(cx: &mut Context<'_>) {
    let variables = &cx.variables.list;
    let from_user = variables.iter().enumerate().filter(|(_, variable)| !variable.name.to_string().starts_with("__"));
    for (position, later) in from_user {
        let mut namesakes = variables[..position]
            .iter()
            .filter(|earlier| earlier.is_tracked() || later.is_tracked())
            .filter(|earlier| earlier.name == later.name);
        if namesakes.any(|earlier| differ_in_hygiene(&earlier.name, &later.name)) {
            let message =
                "a variable from another macro expansion has this name too, and one is differentiated; rename one";
            return cx.error(&later.name, message);
        }
    }
}

/// No operand may still have a `#[cfg]`, because compiling out one member of a list would renumber the rest.
fn check_no_cfg(cx: &mut Context<'_>, operands: &[Operand]) {
    let is_cfg = |attribute: &syn::Attribute| ["cfg", "cfg_attr"].iter().any(|name| attribute.path().is_ident(name));
    let cfg_of = |operand: &Operand| leading_attributes(&operand.expr.source).into_iter().find(is_cfg);
    if let Some(attribute) = operands.iter().find_map(cfg_of) {
        cx.error(attribute, "`#[cfg]` cannot go on differentiated code inside a macro; use `if cfg!(..)`");
    }
}

/// An active value must not be an operand of something that has no derivative. Returns whether it was refused.
fn check_usage(cx: &mut Context<'_>, Operand { expr, usage, .. }: &Operand) -> bool {
    match usage {
        Usage::Refused(refusal) if expr.activity.is_active() => {
            let at: &dyn ToTokens = if let Refusal::Method(name) = refusal { name } else { &expr.source };
            cx.error(at, refusal.message());
            true
        }
        _ => false,
    }
}

/// An operand that may run never, twice or out of order must not change a tracked variable.
fn check_deferred_changes_nothing(cx: &mut Context<'_>, Operand { expr, is_deferred, .. }: &Operand) {
    if *is_deferred && let Some(variable) = cx.variables.changed_by(&expr.events) {
        let variable = &cx.variables[variable];
        let what = if variable.is_state {
            format!("evolve the state `{}`", variable.name)
        } else {
            "change a differentiated variable".to_owned()
        };
        let message = format!(
            "a closure, a condition, an index or a macro's argument cannot {what}; do that in a statement of its own"
        );
        cx.error(&expr.source, message);
    }
}

/// The error for an expression that can have no forward code at all.
///
/// These rules do not report to the context, because `emit` puts the error in the place of the missing code.
pub(crate) fn refusal(expr: &Expr, variables: &Variables) -> Option<Error> {
    match &expr.kind {
        Kind::Opaque { refusal, mentions } => check_opaque_names_nothing_tracked(variables, refusal, mentions),
        Kind::Detach { value, .. } => check_constant_has_no_state(variables, value)
            .or_else(|| check_constant_changes_nothing(variables, value))
            .or_else(|| check_constant_names_nothing_inlined(variables, value)),
        Kind::Inspect { captures, .. } => {
            let mut inlined = captures.iter().filter(|capture| variables[capture.1].is_inlined);
            let (name, _) = inlined.find(|capture| variables.is_active(capture.1))?;
            Some(Error::new_spanned(name, format!("a format string cannot capture `{name}`; pass it as an argument")))
        }
        _ => None,
    }
}

/// Code that cannot be analysed, such as a call of an unknown macro, must not name a tracked variable.
fn check_opaque_names_nothing_tracked(
    variables: &Variables,
    refusal: &Refusal,
    mentions: &[(syn::Ident, Var)],
) -> Option<Error> {
    let (name, variable) = mentions.iter().find(|&&(_, variable)| variables[variable].is_tracked())?;
    let is_state_use = variables[*variable].is_state && !matches!(refusal, Refusal::Include);
    Some(Error::new_spanned(name, if is_state_use { &Refusal::StateUse } else { refusal }.message()))
}

/// The argument of `constant(..)` must not use a state.
fn check_constant_has_no_state(variables: &Variables, value: &Expr) -> Option<Error> {
    let has_state = variables.tracked(&value.events).any(|(_, variable)| variables[variable].is_state);
    has_state.then(|| Error::new_spanned(&value.source, Refusal::StateUse.message()))
}

/// The argument of `constant(..)` must not change an active variable.
fn check_constant_changes_nothing(variables: &Variables, value: &Expr) -> Option<Error> {
    let message = "`constant(..)` cannot change a differentiated variable; do that in a statement of its own";
    variables.changed_by(&value.events).map(|_| Error::new_spanned(&value.source, message))
}

/// The argument of `constant(..)` is copied as it is, so it must not name a variable whose `let` is left out.
fn check_constant_names_nothing_inlined(variables: &Variables, value: &Expr) -> Option<Error> {
    let (_, inlined) = variables.used_by(&value.events).find(|&(_, variable)| variables[variable].is_inlined)?;
    let name = &variables[inlined].name;
    let message =
        format!("`constant(..)` cannot use `{name}`; put the value in a variable, and drop the derivative of that");
    Some(Error::new_spanned(&value.source, message))
}

/// Walks an expression, and applies each rule where it belongs. Code that names nothing tracked is skipped.
fn visit_expr(cx: &mut Context<'_>, expr: &Expr) {
    if !cx.variables.is_tracked(&expr.events) {
        return;
    }

    cx.has_doubt |= is_doubtful(expr, cx.variables);
    match &expr.kind {
        Kind::Variable(_) | Kind::Opaque { .. } | Kind::Detach { .. } => {}
        Kind::Operation { operands, .. } | Kind::Inspect { arguments: operands, .. } => {
            check_no_cfg(cx, operands);
            visit_operands(cx, operands);
        }
        Kind::Assign { place, value, .. } => {
            visit_expr(cx, value);
            visit_operands(cx, place.path.iter().filter_map(Projection::index));
        }
        Kind::Loan { read, .. } => visit_expr(cx, read),
        Kind::Block { block, .. } => visit_block(cx, block),
        Kind::If { condition, then, otherwise, .. } => {
            visit_operands(cx, [&**condition]);
            visit_block(cx, then);
            otherwise.iter().for_each(|otherwise| visit_expr(cx, otherwise));
        }
        Kind::Match { scrutinee, arms, .. } => {
            visit_expr(cx, scrutinee);
            for arm in arms {
                check_pattern(cx, &arm.pattern.shape, &scrutinee.activity);
                visit_operands(cx, &arm.guard);
                visit_expr(cx, &arm.body);
            }
        }
        Kind::Loop { head, body, .. } => {
            match &**head {
                Head::Forever => {}
                Head::While(condition) => visit_operands(cx, [condition]),
                Head::For { pattern, iterator, .. } => {
                    visit_expr(cx, iterator);
                    check_pattern(cx, &pattern.shape, &iterator.activity.item());
                }
            }
            visit_block(cx, body);
        }
        Kind::Jump { value, .. } => visit_expr(cx, value),
        Kind::Rewritten { simpler, written, when } => visit_expr(cx, cx.variables.choose(simpler, written, when)),
    }
}

fn visit_block(cx: &mut Context<'_>, block: &Block) {
    let variables = cx.variables;
    for statement in block.statements.iter().filter(|statement| variables.is_tracked(&statement.events)) {
        match &statement.kind {
            StatementKind::Let { pattern, .. } if variables.is_left_out(pattern) => {}
            StatementKind::Let { pattern, value, otherwise } => {
                value.iter().chain(otherwise).for_each(|expr| visit_expr(cx, expr));
                check_pattern(cx, &pattern.shape, value.as_ref().map_or(&Activity::Constant, |value| &value.activity));
            }
            StatementKind::Expr(expr) => visit_expr(cx, expr),
            StatementKind::Item => {}
        }
    }
    block.tail.iter().for_each(|tail| visit_expr(cx, tail));
}

/// Walks the operands of one operation.
///
/// One mistake should give one message. So the operation is refused at most once, and an operand that already has an
/// error is not also checked for changes.
fn visit_operands<'o>(cx: &mut Context<'_>, operands: impl IntoIterator<Item = &'o Operand>) {
    let mut has_refused = false;
    for operand in operands {
        let earlier_errors = cx.errors.len();
        visit_expr(cx, &operand.expr);
        if !has_refused {
            has_refused = check_usage(cx, operand);
        }
        if cx.errors.len() == earlier_errors {
            check_deferred_changes_nothing(cx, operand);
        }
    }
}

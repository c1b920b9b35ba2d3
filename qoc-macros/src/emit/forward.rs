//! The forward code of expressions and statements. Writing it also lists the instructions for the backward code.

use std::ops::Range;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;

use super::backward::{Instruction, Temporary};
use crate::check::refusal;
use crate::ir::{Block, Expr, Key, Kind, Meaning, Operand, Pattern, Shape, Statement, StatementKind, Var, Variables};
use crate::language::Usage;
use crate::names::{Names, calls_macro, generated, hidden, hide_all, mentions};

pub(super) struct Emitter<'a> {
    pub(super) variables: &'a Variables,
    pub(super) names: &'a Names,
    /// The basic blocks that have ended. The tape numbers them from 1, so its block n is item n - 1.
    pub(super) blocks: Vec<Vec<Instruction>>,
    /// The instructions since the last block ended.
    pending: Vec<Instruction>,
    temporaries: usize,
    /// False inside code that no derivative flows out of.
    pub(super) is_taping: bool,
    /// Whether the function has used `constant(..)`.
    pub(super) has_detached: bool,
    /// Whether the next operation is the value of a `let`, or a member of that.
    pub(super) is_initialiser: bool,
    /// The forward methods that the function calls.
    pub(super) marked_methods: Vec<Ident>,
    /// The events of the innermost deferred operand, which can lend only its own variables.
    pub(super) deferred: Option<Range<usize>>,
    /// The loan that the last operand made, until its call takes it.
    pub(super) loan: Option<Loan>,
    /// Whether an argument of a call is active only by a guess.
    pub(super) has_guessed: bool,
}

/// An expression's forward code. If its value has a cotangent, the backward code finds that by the temporary.
pub(super) struct Value {
    pub(super) code: TokenStream,
    pub(super) temporary: Option<Temporary>,
}

/// What a call needs to know of an active place that it is lent.
pub(super) struct Loan {
    pub(super) variable: Var,
    pub(super) path: Vec<Key>,
    /// Code that runs before the call, and gives the argument's marker.
    pub(super) marker: TokenStream,
    /// Code that runs after the call, and saves the place's indices.
    pub(super) save_keys: Option<TokenStream>,
}

impl From<TokenStream> for Value {
    fn from(code: TokenStream) -> Self {
        Self { code, temporary: None }
    }
}

/// The path of one of the runtime's functions. Errors in its use point to the user's code at `at`.
pub(super) fn rule(name: &str, at: Span) -> TokenStream {
    let name = Ident::new(name, generated(at));
    quote_spanned!(name.span()=> __qoc::#name)
}

/// Whether an expression is a variable, or a member of one.
fn is_place(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Variable(_) => true,
        Kind::Operation { meaning: Meaning::Field(_) | Meaning::Index | Meaning::Deref, operands, .. } => {
            is_place(&operands[0].expr)
        }
        _ => false,
    }
}

/// Whether code that is copied unchanged could jump out of its basic block. Any macro call is assumed to.
pub(super) fn may_jump(code: &dyn ToTokens) -> bool {
    calls_macro(code.to_token_stream()) || mentions(code.to_token_stream(), &["return", "break", "continue", "?"])
}

impl<'a> Emitter<'a> {
    pub(super) fn new(variables: &'a Variables, names: &'a Names) -> Self {
        Self {
            variables,
            names,
            blocks: Vec::new(),
            pending: Vec::new(),
            temporaries: 0,
            is_taping: true,
            has_detached: false,
            is_initialiser: false,
            marked_methods: Vec::new(),
            deferred: None,
            loan: None,
            has_guessed: false,
        }
    }

    pub(super) fn tape(&self) -> TokenStream {
        if self.is_taping {
            self.names.fresh("tape").into_token_stream()
        } else {
            quote!(&mut __qoc::Tape::discarding())
        }
    }

    pub(super) fn record(&mut self, instruction: Instruction) {
        if self.is_taping {
            self.pending.push(instruction);
        }
    }

    /// Records an instruction that computes the value of some code.
    pub(super) fn produce(&mut self, code: TokenStream, instruction: impl FnOnce(Temporary) -> Instruction) -> Value {
        self.temporaries += 1;
        self.record(instruction(Temporary(self.temporaries)));
        Value { code, temporary: Some(Temporary(self.temporaries)) }
    }

    pub(super) fn read(&mut self, code: TokenStream, variable: Var) -> Value {
        if self.variables.is_active(variable) {
            self.produce(code, |value| Instruction::Read { variable, value })
        } else {
            code.into()
        }
    }

    pub(super) fn bind(&mut self, shape: &Shape, value: Option<Temporary>) {
        if shape.variables().into_iter().any(|variable| self.variables.is_active(variable)) {
            self.record(Instruction::Bind { shape: shape.clone(), value });
        }
    }

    /// Ends the basic block, and gives its number unless it is empty.
    pub(super) fn end_block(&mut self) -> Option<syn::Index> {
        (self.is_taping && !self.pending.is_empty()).then(|| {
            self.blocks.push(std::mem::take(&mut self.pending));
            self.blocks.len().into()
        })
    }

    /// Ends the basic block, and returns its mark: the statement that tells the tape that the block ran. That must run next.
    /// An empty block has no mark.
    pub(super) fn mark_block(&mut self) -> TokenStream {
        let tape = self.tape();
        self.end_block().map(|block| quote!(#tape.ran(#block);)).unwrap_or_default()
    }

    pub(super) fn pattern(&self, pattern: &Pattern) -> TokenStream {
        let variables = pattern.shape.variables().into_iter().map(|variable| &self.variables[variable]);
        let tracked = variables.filter(|variable| variable.is_tracked());
        hide_all(pattern.source.to_token_stream(), &tracked.map(|variable| &variable.name).collect::<Vec<_>>())
    }

    /// Whether an expression changes no tracked variable. If so, and if its value needs no cotangent, the backward code
    /// can ignore it.
    fn changes_nothing(&self, expr: &Expr) -> bool {
        self.variables.changed_by(&expr.events).is_none()
            && (self.deferred.is_some() || !self.variables.is_lent_by(&expr.events))
    }

    pub(super) fn expr(&mut self, expr: &Expr) -> Value {
        if expr.activity.is_active() { self.transform(expr) } else { self.observe(expr).into() }
    }

    /// Code for a value whose cotangent is not wanted.
    fn observe(&mut self, expr: &Expr) -> TokenStream {
        if !self.changes_nothing(expr) {
            return self.transform(expr).code;
        }
        let mark = if self.is_taping && !self.pending.is_empty() && may_jump(&expr.source) {
            self.mark_block()
        } else {
            quote!()
        };
        let was_taping = std::mem::replace(&mut self.is_taping, false);
        let code = if self.variables.is_tracked(&expr.events) {
            self.transform(expr).code
        } else {
            expr.source.to_token_stream()
        };
        self.is_taping = was_taping;
        // The mark and the code go in a tuple, because a block would drop the code's temporaries too early.
        if mark.is_empty() { code } else { quote!(({ #mark }, #code).1) }
    }

    pub(super) fn operand(&mut self, operand: &Operand) -> Value {
        let outer = self.deferred.clone();
        if operand.is_deferred {
            self.deferred = Some(operand.expr.events.clone());
        }
        let value = self.guarded(operand);
        self.deferred = outer;
        value
    }

    /// An operand, inside the guard that its usage needs.
    fn guarded(&mut self, Operand { expr, usage, .. }: &Operand) -> Value {
        let guard = match usage {
            Usage::Differentiated => return self.expr(expr),
            Usage::Discrete if expr.activity.is_active() => "discrete",
            Usage::Compared if expr.activity.is_active() => "comparable",
            _ => return self.observe(expr).into(),
        };
        let guard = rule(guard, expr.source.span());
        let code = self.observe(expr);
        quote_spanned!(generated(expr.source.span())=> #guard(#code)).into()
    }

    fn transform(&mut self, expr: &Expr) -> Value {
        if let Some(error) = refusal(expr, self.variables) {
            // The compiler lets `compile_error!` have any type, so the code that uses this value adds no more errors.
            let error = error.into_compile_error();
            return quote!((#error)).into();
        }
        self.is_initialiser &= matches!(expr.kind, Kind::Operation { .. });
        match &expr.kind {
            Kind::Variable(variable) => self.read(self.name(expr, *variable), *variable),
            Kind::Operation { meaning, operands, patterns } => self.operation(expr, meaning, operands, patterns),
            Kind::Assign { place, update, value } => self.assignment(place, update, value).into(),
            Kind::Loan { place, read, form } => self.lend(expr, place, read, *form),
            Kind::Inspect { names, arguments, captures } => {
                self.inspection(&expr.source, names, arguments, captures).into()
            }
            Kind::Detach { function, value } => self.detachment(function, value).into(),
            Kind::Rewritten { simpler, written, when } => {
                let chosen = self.variables.choose(simpler, written, when);
                let Value { code, temporary } = self.transform(chosen);
                // The simpler form may be a `match` or a block, where the code around it expects a method call.
                Value { code: if std::ptr::eq(chosen, &**simpler) { quote!((#code)) } else { code }, temporary }
            }
            Kind::Opaque { .. } => expr.source.to_token_stream().into(),
            _ => self.control(expr),
        }
    }

    /// A use of a tracked variable. An in-out argument gives only a shared reference, so that nothing but an assignment
    /// or a loan can change it.
    pub(super) fn name(&self, expr: &Expr, variable: Var) -> TokenStream {
        let mut name = self.variables[variable].name.clone();
        name.set_span(generated(expr.source.span()));
        if self.variables[variable].is_in_out { quote_spanned!(name.span()=> (&*#name)) } else { quote!(#name) }
    }

    /// The statements, and the tail if there is one.
    pub(super) fn statements(&mut self, block: &Block) -> (TokenStream, Option<Value>) {
        // A `use` or a macro could shadow a tracked variable with a constant or a static. Binding the variable's name
        // with `@` turns that into a compile error. Nothing can shadow `self`, and no pattern can bind it.
        let variables = block.may_be_shadowed.iter().map(|&variable| &self.variables[variable]);
        let at_risk = variables.filter(|variable| variable.is_tracked() && variable.name != "self");
        let names = at_risk.map(|variable| hidden(&variable.name));
        let mut statements = quote!(#({ let #names @ _ = (); })*);
        statements.extend(block.statements.iter().map(|statement| self.statement(statement)));
        (statements, block.tail.as_ref().map(|tail| self.expr(tail)))
    }

    fn statement(&mut self, Statement { source, events, kind }: &Statement) -> TokenStream {
        match kind {
            StatementKind::Let { pattern, .. } if self.variables.is_left_out(pattern) => quote!(),
            StatementKind::Let { pattern, value, otherwise } if self.variables.is_tracked(events) => {
                self.is_initialiser = value.as_ref().is_some_and(|value| value.activity.is_active());
                let value = value.as_ref().map(|value| self.expr(value));
                let mut mark = quote!();
                let mut fallback = quote!();
                if let Some(otherwise) = otherwise {
                    mark = self.mark_block();
                    let otherwise = self.expr(otherwise).code;
                    // The `else` of a `let` always jumps away, so what is left of its block never needs a backward
                    // pass.
                    self.end_block();
                    fallback = quote!(else { #mark #otherwise });
                }
                self.bind(&pattern.shape, value.as_ref().and_then(|value| value.temporary));
                let initialiser = value
                    .map(|Value { code, .. }| if otherwise.is_some() { quote!(= (#code)) } else { quote!(= #code) });
                let pattern = self.pattern(pattern);
                quote!(let #pattern #initialiser #fallback; #mark)
            }
            StatementKind::Expr(expr) if self.variables.is_tracked(events) => {
                let code = self.expr(expr).code;
                quote!(#code;)
            }
            _ => {
                let mark = if may_jump(source) { self.mark_block() } else { quote!() };
                quote!(#mark #source)
            }
        }
    }

    /// The forward code of `print!`, `assert!` and the like.
    fn inspection(
        &mut self,
        source: &syn::Expr,
        names: &[Option<TokenStream>],
        arguments: &[Operand],
        captures: &[(Ident, Var)],
    ) -> TokenStream {
        let syn::Expr::Macro(syn::ExprMacro { mac: syn::Macro { path, .. }, .. }) = source else {
            return source.to_token_stream();
        };
        // The user may have defined another macro with this name. So the macro is given nothing that it could assign
        // to, and it is not allowed to give a value.
        let read_only = |argument: &Operand| {
            let code = self.operand(argument).code;
            if is_place(&argument.expr) { quote!((*&#code)) } else { code }
        };
        let arguments: Vec<_> = arguments.iter().map(read_only).collect();
        let labels = names.iter().map(|name| name.as_ref().map(|name| quote!(#name =)));
        let captures = captures.iter().filter(|capture| self.variables.is_active(capture.1));
        let (names, hidden): (Vec<_>, Vec<_>) = captures.map(|(name, _)| (name, hidden(name))).unzip();
        let at = generated(path.span());
        let result = self.names.fresh("result");
        let call = quote!(#path!(#(#labels #arguments),*));
        let call = if path.segments.last().is_some_and(|last| last.ident == "panic" || last.ident == "unreachable") {
            quote_spanned!(at=> let #result: __qoc::Infallible = #call; match #result {})
        } else {
            quote_spanned!(at=> let #result: () = #call;)
        };
        let aliases = quote!(#(let #names = &#hidden;)*);
        quote!(({ #aliases #call }))
    }
}

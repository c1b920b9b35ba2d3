//! The forward code of operators, literals, indexing and method calls.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::Expr as Syn;
use syn::spanned::Spanned;

use super::backward::{Instruction, Temporary, Whole};
use super::forward::{Emitter, Value, rule};
use crate::ir::{Expr, Key, Kind, Meaning, Operand, Pattern};
use crate::language::{Form, Method, Usage, Yields};
use crate::lower::for_each_child;
use crate::names::generated;

/// The source with new code for its subexpressions.
fn rebuild(source: &Syn, operands: &[TokenStream], patterns: Vec<TokenStream>) -> TokenStream {
    let mut rebuilt = source.clone();
    let mut operands = operands.iter().cloned();
    let mut patterns = patterns.into_iter();
    for_each_child(
        &mut rebuilt,
        &mut |child| *child = Syn::Verbatim(operands.next().unwrap_or_default()),
        &mut |pattern| *pattern = syn::Pat::Verbatim(patterns.next().unwrap_or_default()),
    );
    rebuilt.into_token_stream()
}

/// Where errors about an operation's types should point.
fn location(source: &Syn) -> Span {
    match source {
        Syn::Binary(binary) => binary.op.span(),
        Syn::MethodCall(call) => call.method.span(),
        Syn::Index(index) => index.bracket_token.span.join(),
        Syn::Call(call) => call.paren_token.span.join(),
        other => other.span(),
    }
}

/// What to call an array in a message at run time.
pub(super) fn label(array: &dyn ToTokens) -> String {
    array.to_token_stream().to_string().replace(' ', "")
}

fn as_array(code: &TokenStream, at: Span) -> TokenStream {
    quote_spanned!(generated(at)=> #code.as_differentiable_array())
}

impl Emitter<'_> {
    pub(super) fn operation(
        &mut self,
        expr: &Expr,
        meaning: &Meaning,
        operands: &[Operand],
        patterns: &[Pattern],
    ) -> Value {
        let source = &expr.source;
        let at = location(&expr.source);
        // Reading a member of a variable needs no temporary: its cotangent is added straight into the variable's.
        let direct = match (meaning, operands.first().map(|operand| &operand.expr.kind)) {
            (Meaning::Field(_) | Meaning::Index, Some(&Kind::Variable(variable)))
                if operands[0].carries_derivative() =>
            {
                Some(variable)
            }
            _ => None,
        };
        let is_initialiser = std::mem::take(&mut self.is_initialiser);
        let mut code = Vec::new();
        let mut temporaries = Vec::new();
        let mut loans = Vec::new();
        for operand in operands {
            self.is_initialiser = is_initialiser && matches!(meaning, Meaning::Identity | Meaning::Gather(_));
            let value = match direct.filter(|_| code.is_empty()) {
                Some(variable) => self.name(&operand.expr, variable).into(),
                None => self.operand(operand),
            };
            code.push(value.code);
            temporaries.push(value.temporary);
            loans.push(self.loan.take());
        }
        self.is_initialiser = false;
        let native = rebuild(source, &code, patterns.iter().map(|pattern| self.pattern(pattern)).collect());
        if let (Meaning::Vector, Syn::Macro(call), [array]) = (meaning, source, &code[..]) {
            let path = &call.mac.path;
            let mut code = quote!(#path! #array);
            if temporaries[0].is_some() && path.get_ident().is_some() {
                // If the user has a `vec!` of their own, this import makes the name ambiguous, which is a compile
                // error.
                let refuse_own_vec = quote!({ use __qoc::standard::*; let _: __qoc::Vec<()> = #path![]; });
                code = quote!(__qoc::after(#refuse_own_vec, #code));
            }
            return Value { code, temporary: temporaries[0] };
        }
        if matches!(meaning, Meaning::Round) && operands[0].expr.activity.is_active() {
            return quote!(__qoc::rounded(#native)).into();
        }
        if !operands.iter().any(Operand::carries_derivative) {
            return native.into();
        }

        let differentiated =
            operands.iter().zip(&temporaries).filter(|(operand, _)| matches!(operand.usage, Usage::Differentiated));
        let mut inputs: Vec<Option<Temporary>> = differentiated.map(|(_, temporary)| *temporary).collect();
        let tape = self.tape();
        let first = &code[0];
        let name = label(&operands[0].expr.source);
        let call = |name: &str, arguments: TokenStream| {
            let rule = rule(name, at);
            quote_spanned!(generated(at)=> #rule(#arguments))
        };
        let (code, adjoint) = match meaning {
            Meaning::Constant | Meaning::Round | Meaning::Vector => return native.into(),
            Meaning::Identity => (native, None),
            Meaning::Deref => (dereference(call("reference", quote!(#first))), None),
            Meaning::Widen => (rebuild(source, &[call("castable", quote!(#first))], Vec::new()), None),
            Meaning::Gather(keys) => {
                let members = keys.iter().cloned().zip(inputs).collect();
                // A call `S(x)` is rewritten as `S { 0: x }`, which compiles for a tuple struct or a variant but not
                // for a function.
                let positions = (0..keys.len()).map(syn::Index::from);
                let arguments = &code[1..];
                let code = match source {
                    Syn::Call(_) => {
                        let literal = quote!(#first { #(#positions: #arguments),* });
                        self.structure(first, quote!(#first(..)), literal, is_initialiser)
                    }
                    Syn::Struct(syn::ExprStruct { path, .. }) => {
                        self.structure(path, quote!(#path { .. }), native, is_initialiser)
                    }
                    _ => native,
                };
                let has_base = matches!(source, Syn::Struct(literal) if literal.rest.is_some());
                return self.produce(code, |value| Instruction::Gather { members, has_base, value });
            }
            Meaning::Field(_) if !expr.activity.is_active() => return native.into(),
            Meaning::Field(_) | Meaning::Index => {
                let array = as_array(first, at);
                let index = code.get(1);
                let (code, key) = match meaning {
                    Meaning::Field(key) => (native, key.clone()),
                    _ => (dereference(call("entry", quote!(#array, #index, #name, #tape))), Key::Saved),
                };
                let whole = direct.map_or(Whole::Temporary(inputs[0]), Whole::Variable);
                return self.produce(code, |value| Instruction::Member { whole, key, value });
            }
            Meaning::Subslice => {
                let array = as_array(first, at);
                let range = &code[1];
                let subslice = call("subslice", quote!(#array, #range, #name, #tape));
                (dereference(subslice), Some("view_adjoint".to_owned()))
            }
            Meaning::Repeat => (native, Some("repeat_adjoint".to_owned())),
            Meaning::Arithmetic("mul") if inputs[0].is_none() != inputs[1].is_none() => {
                let name = if inputs[0].is_none() { "constant_mul" } else { "mul_constant" };
                inputs.retain(Option::is_some);
                (call(name, quote!(#(#code,)* #tape)), Some(format!("{name}_adjoint")))
            }
            Meaning::Arithmetic("div") if inputs[1].is_none() => {
                inputs.pop();
                (call("div_constant", quote!(#(#code,)* #tape)), Some("div_constant_adjoint".to_owned()))
            }
            Meaning::Arithmetic(name) => (call(name, quote!(#(#code,)* #tape)), Some(format!("{name}_adjoint"))),
            Meaning::Apply => (call("apply", quote!(#(#code,)* #tape)), Some("apply_adjoint".to_owned())),
            Meaning::Method(method) | Meaning::QualifiedMethod(method) => {
                let code = self.method(source, method, operands, &code);
                if method.result == Yields::Constant {
                    return code.into();
                }
                (code, method.adjoint.map(str::to_owned))
            }
            Meaning::Constructor { ty, function } => {
                let arguments = &code[1..];
                let is_generic =
                    ty.segments.last().is_some_and(|last| last.ident == "Complex" && last.arguments.is_none());
                let ty = if is_generic { quote!(#ty<f64>) } else { quote!(#ty) };
                if function == "from" {
                    let convert = rule("convert", function.span());
                    (quote!(#convert::<#ty, _>(#(#arguments)*)), None)
                } else {
                    let construct = rule(&format!("complex_{function}"), function.span());
                    (quote!(#construct::<#ty>(#(#arguments,)* #tape)), Some("derivatives_adjoint".to_owned()))
                }
            }
            Meaning::Call(path) => {
                let code = self.call(path, at, &operands[1..], &code[1..], &loans[1..]);
                return self.finish_call(code, &temporaries[1..], &loans[1..]);
            }
            Meaning::MarkedMethod => {
                let Syn::MethodCall(method) = source else { return native.into() };
                let code = self.method_call(method, operands, &code, &loans);
                return self.finish_call(code, &temporaries, &loans);
            }
            Meaning::Try => {
                // It may return, so the basic block ends before it.
                let mut tried = call("optional", quote!(#first));
                if let Some(block) = self.end_block() {
                    tried = quote!(__qoc::then_ran(#tried, #block, #tape));
                }
                (quote_spanned!(generated(at)=> #tried?), Some("unwrap_adjoint".to_owned()))
            }
        };
        match adjoint {
            Some(adjoint) => self.produce(code, |value| Instruction::Rule { adjoint, operands: inputs, value }),
            None => Value { code, temporary: inputs[0] },
        }
    }

    /// Code that builds a struct or a variant, and that does not compile if its type implements `Deref`.
    ///
    /// The code also uses the name in a pattern. That does not compile if the name is a function's too, as it would be
    /// if the user had a function called `Some`.
    fn structure(
        &self,
        path: &dyn ToTokens,
        pattern: TokenStream,
        literal: TokenStream,
        is_initialiser: bool,
    ) -> TokenStream {
        let at = generated(path.span());
        let value = self.names.fresh("value");
        let matched = quote!(match __qoc::any() { #value @ #pattern => #value, _ => __qoc::any() });
        let checked = |code| quote_spanned!(at=> __qoc::built(#code, |#value| #value.refuse_deref()));
        if is_initialiser {
            // A `let` keeps alive the temporaries that its literal borrows. That still works if the literal is in a
            // branch, but not if it is an argument of a call.
            let check = checked(matched);
            quote!((if false { #check } else { #literal }))
        } else {
            let typed_literal = quote!(__qoc::of_type(#literal, || #matched));
            checked(typed_literal)
        }
    }

    fn method(&self, source: &Syn, method: &Method, operands: &[Operand], code: &[TokenStream]) -> TokenStream {
        let (name, receiver, arguments) = match (source, code) {
            (Syn::MethodCall(call), [receiver, arguments @ ..]) => (Some(&call.method), receiver.clone(), arguments),
            (Syn::Call(syn::ExprCall { func, .. }), [_, receiver, arguments @ ..]) => {
                let last = if let Syn::Path(path) = &**func { path.path.segments.last() } else { None };
                (last.map(|last| &last.ident), quote!((#receiver)), arguments)
            }
            _ => (None, quote!(), code),
        };
        let Some(name) = name else {
            return source.to_token_stream();
        };
        let at = name.span();
        let tape = self.tape();
        let label = label(&operands[0].expr.source);
        let own_rule = rule(&name.to_string(), at);
        let array = as_array(&receiver, at);
        let [items, sequence, optional, stepwise, convert, shape] =
            ["items", "sequence", "optional", "stepwise", "convert", "shape"].map(|name| rule(name, at));
        let turbofish = if let Syn::MethodCall(call) = source { call.turbofish.as_ref() } else { None };
        let at = generated(at);
        match method.form {
            Form::Borrowing => quote_spanned!(at=> #own_rule(&#receiver, #(#arguments,)* #tape)),
            Form::Consuming => quote_spanned!(at=> #own_rule(#receiver, #(#arguments,)* #tape)),
            Form::OfArray => quote_spanned!(at=> #own_rule(#array, #(#arguments,)* #tape)),
            Form::OfTwoArrays => {
                let other = as_array(&quote!((#(#arguments)*)), at);
                quote_spanned!(at=> #own_rule(#array, #other, #tape))
            }
            Form::SequenceMethod => quote_spanned!(at=> #sequence(#receiver).#name()),
            Form::OptionMethod => quote_spanned!(at=> #optional(#receiver).#name(#(#arguments),*)),
            Form::OfNamedArray => quote_spanned!(at=> #own_rule(#array, #(#arguments,)* #label, #tape)),
            Form::WholeArray => quote_spanned!(at=> #own_rule(#array)),
            Form::IteratorMethod => quote_spanned!(at=> #items(#receiver).#name(#(#arguments),*)),
            Form::ArrayMethod => quote_spanned!(at=> #array.#name()),
            Form::ShapeMethod => quote_spanned!(at=> #shape(#receiver.#name(#(#arguments),*))),
            Form::Rounding => quote_spanned!(at=> __qoc::rounded(#stepwise(&#receiver).#name())),
            Form::ScalarMethod => quote_spanned!(at=> #stepwise(&#receiver).#name(#(#arguments),*)),
            Form::Native => quote_spanned!(at=> #receiver.#name #turbofish (#(#arguments),*)),
            Form::Into => quote_spanned!(at=> #convert(#receiver)),
            Form::Zip | Form::Chain => {
                let sides = operands.iter().zip(code).map(|(side, code)| {
                    if side.carries_derivative() { quote_spanned!(at=> #items(#code)) } else { code.clone() }
                });
                let tape = (method.form == Form::Chain).then_some(tape);
                quote_spanned!(at=> #own_rule(#(#sides,)* #tape))
            }
        }
    }
}

fn dereference(code: TokenStream) -> TokenStream {
    quote!((*#code))
}

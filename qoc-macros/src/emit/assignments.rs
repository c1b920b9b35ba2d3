//! The forward code of assignments and of `push`.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::BinOp;
use syn::spanned::Spanned;

use super::backward::Instruction;
use super::forward::{Emitter, Value, rule};
use super::operations::label;
use crate::ir::{Event, Expr, Key, Kind, Place, Projection, Shape, Update};
use crate::names::{generated, hidden};

/// Which side of an assignment is evaluated first.
#[derive(Clone, Copy, PartialEq)]
enum First {
    Value,
    Indices,
}

/// The code that reaches a place in a differentiated variable.
struct PlaceCode {
    /// Statements that evaluate the indices. They run before any entry is looked up, so that the keys which the lookups
    /// save are next to one another on the tape.
    indices: TokenStream,
    place: TokenStream,
    path: Vec<Key>,
}

impl Emitter<'_> {
    pub(super) fn assignment(&mut self, place: &Place, update: &Update, value: &Expr) -> TokenStream {
        let is_active = self.variables.is_active(place.root);
        match update {
            _ if !is_active => self.constant_assignment(place, update, value),
            Update::Set if place.path.is_empty() => {
                let Value { code, temporary } = self.expr(value);
                let name = self.root(place);
                self.bind(&Shape::Binding(place.root), temporary);
                quote!(#name = #code)
            }
            Update::Push(_) => self.store(place, update, value, First::Indices, None),
            // In `a[i] += b`, Rust evaluates the right side first only if both sides are primitive numbers. The macro
            // sees no types, so it emits both orders and lets the types choose.
            Update::Compound(_) if self.sides_may_interfere(place, value) => {
                let mark = self.mark_block();
                let types = self.names.fresh("types");
                let [primitive, overloaded] = [First::Value, First::Indices].map(|first| {
                    let store = self.store(place, update, value, first, Some(&types));
                    let mark = self.mark_block();
                    quote!(#store; #mark)
                });
                quote!({
                    #mark
                    let #types = __qoc::SideTypes::new();
                    if #types.are_primitive() { #primitive } else { #overloaded }
                })
            }
            _ => self.store(place, update, value, First::Value, None),
        }
    }

    /// Whether evaluating the indices and the value in the wrong order could change either.
    fn sides_may_interfere(&self, place: &Place, value: &Expr) -> bool {
        let events = |expr: &Expr| &self.variables.events[expr.events.clone()];
        let may_be_changed = |&(_, variable): &(Event, _)| {
            self.variables[variable].is_mutable && events(value).iter().any(|event| event.1 == variable)
        };
        let mut indices = place.path.iter().filter_map(Projection::index);
        indices.any(|index| !is_plain_arithmetic(&index.expr) || events(&index.expr).iter().any(may_be_changed))
    }

    fn constant_assignment(&mut self, place: &Place, update: &Update, value: &Expr) -> TokenStream {
        let value = self.expr(value).code;
        let mut target = place.name.to_token_stream();
        for projection in &place.path {
            target = match projection {
                Projection::Field(member) => quote!(#target.#member),
                Projection::Index(index) => {
                    let index = self.operand(index).code;
                    quote!(#target[#index])
                }
            };
        }
        match update {
            Update::Set => quote!(#target = #value),
            Update::Compound(operator) | Update::Accumulate(operator) => quote!(#target #operator #value),
            Update::Push(push) => quote!(#target.#push(#value)),
        }
    }

    /// The variable that a place starts at, or for an in-out argument the value that it points to.
    pub(super) fn root(&self, place: &Place) -> TokenStream {
        let name = hidden(&place.name);
        if self.variables[place.root].is_in_out { quote_spanned!(name.span()=> (*#name)) } else { quote!(#name) }
    }

    fn target(&mut self, place: &Place) -> PlaceCode {
        let tape = self.tape();
        let name = label(&place.name);
        let at = generated(place.name.span());
        let mut target = PlaceCode { indices: quote!(), place: self.root(place), path: Vec::new() };
        for projection in &place.path {
            let whole = &target.place;
            match projection {
                Projection::Field(member) => {
                    target.place = quote!(#whole.#member);
                    target.path.push(Key::of(member));
                }
                Projection::Index(index) => {
                    let code = self.operand(index).code;
                    let index = self.names.fresh(&format!("index{}", target.path.len()));
                    let array = quote_spanned!(at=> #whole.as_differentiable_array_mut());
                    target.indices.extend(quote!(let #index = #code;));
                    target.place = quote_spanned!(at=> (*__qoc::entry_mut(#array, #index, #name, #tape)));
                    target.path.push(Key::Saved);
                }
            }
        }
        target
    }

    /// Code that changes a differentiated variable, or a member of one. If `types` names a `SideTypes`, the code also
    /// lets the compiler infer the types of the two sides for it.
    fn store(
        &mut self,
        place: &Place,
        update: &Update,
        value: &Expr,
        first: First,
        types: Option<&Ident>,
    ) -> TokenStream {
        let early_target = (first == First::Indices).then(|| self.target(place));
        let Value { code: value, temporary } = self.expr(value);
        let PlaceCode { indices, place: target, path } = early_target.unwrap_or_else(|| self.target(place));

        let root = hidden(&place.name);
        let new = self.names.fresh("value");
        let tape = self.tape();
        let rule_call = |name: &str, at| {
            let rule = rule(name, at);
            let mut target = quote_spanned!(generated(at)=> &mut #target);
            if let Some(types) = types {
                target = quote!(#types.of(#target, &#new));
            }
            quote_spanned!(generated(at)=> #rule(#target, #new, #tape))
        };
        let (store, adjoint) = match update {
            Update::Set => (quote!(#target = #new), None),
            Update::Push(push) => (rule_call("push", push.span()), Some("push")),
            Update::Compound(operator) => (
                rule_call(&format!("{}_assign", arithmetic_name(operator)), operator.span()),
                Some(arithmetic_name(operator)),
            ),
            Update::Accumulate(operator) => (
                rule_call(&format!("{}_item", arithmetic_name(operator)), root.span()),
                Some(arithmetic_name(operator)),
            ),
        };
        let adjoint = adjoint.map(|stem| format!("{stem}_adjoint"));
        self.record(Instruction::Store { variable: place.root, path, adjoint, value: temporary });
        let (early, late) = if first == First::Indices { (indices, quote!()) } else { (quote!(), indices) };
        let whole = self.root(place);
        let refuse_alias = quote_spanned!(root.span()=> __qoc::owned(&#whole););
        // `match` keeps the value's temporaries alive, as the assignment would have.
        let code = quote_spanned!(root.span()=> match #value { #new => { #late #refuse_alias #store } });
        if early.is_empty() { code } else { quote!({ #early #code }) }
    }
}

/// Whether an expression only reads variables and computes with them, and so has no effects.
fn is_plain_arithmetic(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Variable(_) => true,
        Kind::Operation { operands, .. } => {
            !matches!(expr.source, syn::Expr::Call(_) | syn::Expr::MethodCall(_))
                && operands.iter().all(|operand| is_plain_arithmetic(&operand.expr))
        }
        _ => false,
    }
}

/// The name of the rule for a compound assignment's arithmetic, such as `add` for `+=`.
fn arithmetic_name(operator: &BinOp) -> &'static str {
    match operator {
        BinOp::AddAssign(_) => "add",
        BinOp::SubAssign(_) => "sub",
        BinOp::MulAssign(_) => "mul",
        BinOp::DivAssign(_) => "div",
        _ => "rem",
    }
}

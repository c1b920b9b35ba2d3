//! Inlines closures: those that are given to methods such as `map`, and local ones that are called by name.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::Parser;
use syn::spanned::Spanned;
use syn::{Expr as Syn, ReturnType, parse_quote};

use super::context::Lowering;
use crate::ir::{Block, Event, Expr, Kind, Prefix, Var, When};
use crate::language::Refusal;
use crate::names::{calls_macro, for_each_leaf, mentions};

/// Recognises `__qoc::call_once(|| body)`, and returns the body. Inlining wraps a body in that if it may `return`.
pub(super) fn closure_body(call: &syn::ExprCall) -> Option<&Syn> {
    let is_ours = call.func.to_token_stream().to_string() == quote!(__qoc::call_once).to_string();
    if let (true, Some(Syn::Closure(closure))) = (is_ours, call.args.first()) { Some(&closure.body) } else { None }
}

/// Whether a closure's body could `return`. Any macro call is assumed to.
fn may_return(body: &Syn) -> bool {
    calls_macro(body.to_token_stream()) || mentions(body.to_token_stream(), &["return", "?"])
}

impl Lowering<'_> {
    /// The closure or the borrowed place that a variable stands for.
    pub(super) fn definition(&self, variable: Var) -> Option<&Syn> {
        self.definitions.iter().find(|definition| definition.0 == variable).map(|definition| &definition.1)
    }

    /// A `move` closure would keep its own copy of a mutable variable, but its inlined body would use the original.
    pub(super) fn can_inline(&self, closure: &syn::ExprClosure) -> bool {
        let mut has_own_copy = false;
        let moved = closure.capture.map(|_| closure.body.to_token_stream()).unwrap_or_default();
        for_each_leaf(moved, &mut |token, _| {
            let variable = if let TokenTree::Ident(name) = token { self.resolve(name) } else { None };
            has_own_copy |= variable.is_some_and(|variable| self.variables[variable].is_mutable);
        });
        !has_own_copy && closure.asyncness.is_none()
    }

    /// Code that inlines a closure, or calls a named function. Returns `None` if inlining would change the meaning.
    pub(super) fn inline(&self, function: &Syn, arguments: &[TokenStream]) -> Option<Syn> {
        let closure = match function {
            Syn::Closure(closure) if self.can_inline(closure) && closure.inputs.len() == arguments.len() => closure,
            Syn::Path(_) => return Some(parse_quote!(#function(#(#arguments),*))),
            Syn::Reference(syn::ExprReference { expr, .. }) => return self.inline(expr, arguments),
            _ => return None,
        };
        let (inputs, body) = (closure.inputs.iter(), &closure.body);
        let result = self.names.fresh("returned");
        let annotation = if let ReturnType::Type(_, ty) = &closure.output { Some(quote!(: #ty)) } else { None };
        let body = if may_return(body) { quote!(__qoc::call_once(|| #body)) } else { quote!(#body) };
        let body = if annotation.is_some() { quote!(let #result #annotation = #body; #result) } else { body };
        syn::parse2(quote!({ #(let #inputs = #arguments;)* #body })).ok()
    }

    /// Lowers a call of a local closure, if that is what this is.
    pub(super) fn closure_call(&mut self, source: &Syn, call: &syn::ExprCall) -> Option<Kind> {
        let (name, variable) = self.named(&call.func).filter(|_| !self.is_detached)?;
        let closure = self.definition(variable).filter(|definition| matches!(definition, Syn::Closure(_)))?;
        let names: Vec<_> = (0..call.args.len()).map(|k| self.fresh([&format!("given{k}")], call.span())).collect();
        let names: Vec<_> = names.into_iter().map(|[name]| name.into_token_stream()).collect();
        let (body, arguments) = (self.inline(closure, &names)?, call.args.iter());
        let bindings = quote!(#(let #names = #arguments;)*);
        let code = syn::parse2(quote!({ #bindings #body })).ok()?;
        let bindings = syn::Block::parse_within.parse2(bindings).ok()?;
        let refused = |refusal| Kind::Opaque { refusal, mentions: vec![(name.clone(), variable)] };
        let mut inlined = match self.hidden_definition(variable) {
            Some(refusal) => self.node(source, |_| refused(refusal)),
            None => self.node(&code, |this| this.scoped(|this| this.inlined_call(variable, &bindings, &body))),
        };
        if let Kind::Block { block, .. } = &inlined.kind
            && let Some(refusal) = block.tail.as_ref().and_then(|body| self.shadowing(body, variable))
        {
            inlined.kind = refused(refusal);
        }
        let when = When::AnyActive(vec![variable]);
        Some(self.rewritten(source, inlined, when, |this| this.refuse(source, Refusal::FunctionValue)))
    }

    /// The block that binds a local closure's arguments, and then runs its body.
    ///
    /// The body cannot mean the closure itself or a later one, even if it has their names. So those are not inlined in
    /// it, which could go on for ever, and [`Self::shadowing`] finds any use of them.
    fn inlined_call(&mut self, closure: Var, bindings: &[syn::Stmt], body: &Syn) -> Kind {
        let since = closure.0..self.variables.list.len();
        let statements = bindings.iter().map(|binding| self.statement(binding)).collect();
        let is_later =
            |(variable, code): &mut (Var, Syn)| since.contains(&variable.0) && matches!(code, Syn::Closure(_));
        let later: Vec<_> = self.definitions.extract_if(.., is_later).collect();
        let tail = Some(Box::new(self.expr(body)));
        self.definitions.extend(later);
        Kind::Block {
            prefix: Prefix::None,
            block: Block { may_be_shadowed: Vec::new(), statements, tail },
            result: None,
        }
    }

    /// Refuses to inline a definition here if its names may now mean later items or borrows.
    ///
    /// This must be asked before lowering it, since a borrow that came to name itself would be inlined for ever.
    pub(super) fn hidden_definition(&self, defined_as: Var) -> Option<Refusal> {
        let mut refusal = (self.items_since > defined_as.0).then_some(Refusal::LaterItems);
        for_each_leaf(self.definition(defined_as).to_token_stream(), &mut |token, _| {
            if let TokenTree::Ident(name) = token
                && let Some(now) = self.resolve(name).filter(|now| now.0 >= defined_as.0)
                && self.definition(now).is_some_and(|code| !matches!(code, Syn::Closure(_)))
            {
                refusal = Some(Refusal::Shadowed(name.clone()));
            }
        });
        refusal
    }

    /// Refuses inlined code if a name in it now means a variable that was declared after the code was defined.
    pub(super) fn shadowing(&self, inlined: &Expr, defined_as: Var) -> Option<Refusal> {
        let events = &self.variables.events[inlined.events.clone()];
        let is_later = |variable: Var| {
            variable.0 >= defined_as.0
                && !events.contains(&(Event::Declare, variable))
                && !self.variables[variable].name.to_string().starts_with("__given")
        };
        let (_, later) = events.iter().find(|event| is_later(event.1))?;
        Some(Refusal::Shadowed(self.variables[*later].name.clone()))
    }
}

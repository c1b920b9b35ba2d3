//! The forward code of calls to other functions, which go to their companions.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;

use super::forward::{Emitter, Loan, rule};
use crate::ir::{Event, Expr, Kind, Operand};
use crate::language::Usage;
use crate::names::{captured_names, for_each_leaf, forward_method, generated, hidden, hide_all};

impl Emitter<'_> {
    /// The arguments of a call of forward code, and for each a marker that says whether it is active, or is lent.
    fn arguments_and_markers(
        &mut self,
        operands: &[Operand],
        code: &[TokenStream],
        loans: &[Option<Loan>],
    ) -> (Vec<TokenStream>, Vec<TokenStream>) {
        let of_operand = |(position, (operand, code)): (usize, (&Operand, &TokenStream))| {
            let at = operand.expr.source.span();
            let pass_state = rule("pass_state", at);
            let is_state = matches!(operand.usage, Usage::State);
            let argument = if is_state { quote_spanned!(generated(at)=> #pass_state(#code)) } else { code.clone() };
            let is_lent = loans[position].is_some();
            (argument, if is_lent { self.loan_marker(position, at) } else { self.marker(&operand.expr) })
        };
        operands.iter().zip(code).enumerate().map(of_operand).unzip()
    }

    /// The marker that says whether an argument is active.
    pub(super) fn marker(&mut self, argument: &Expr) -> TokenStream {
        let at = argument.source.span();
        if !argument.is_guessed {
            return rule(if argument.activity.is_active() { "Varying" } else { "Fixed" }, at);
        }
        self.has_guessed = true;
        let mut guess = self.names.fresh("guess");
        guess.set_span(generated(at));
        guess.into_token_stream()
    }

    pub(super) fn call(
        &mut self,
        path: &syn::Path,
        parentheses: Span,
        operands: &[Operand],
        code: &[TokenStream],
        loans: &[Option<Loan>],
    ) -> TokenStream {
        let (arguments, markers) = self.arguments_and_markers(operands, code, loans);
        let are_states: Vec<_> = operands.iter().map(|operand| matches!(operand.usage, Usage::State)).collect();
        let forward = self.companion_function(path, "forward", &are_states, markers.len() + 1);
        let tape = self.tape();
        quote_spanned!(generated(parentheses)=> #forward(#(#arguments,)* #(#markers,)* &mut *#tape))
    }

    /// A call of a marked method goes to the forward method that stands beside it.
    pub(super) fn method_call(
        &mut self,
        call: &syn::ExprMethodCall,
        operands: &[Operand],
        code: &[TokenStream],
        loans: &[Option<Loan>],
    ) -> TokenStream {
        let (arguments, markers) = self.arguments_and_markers(operands, code, loans);
        let (receiver, arguments) = (&arguments[0], &arguments[1..]);
        let (forward, turbofish, tape) = (forward_method(&call.method), &call.turbofish, self.tape());
        if !self.marked_methods.contains(&forward) {
            self.marked_methods.push(forward.clone());
        }
        quote_spanned!(forward.span()=> #receiver.#forward #turbofish (#(#arguments,)* #(#markers,)* &mut *#tape))
    }

    /// A trait with each forward method that is called, which no type implements. If a type has no such method of its
    /// own, the compiler's error then gives the message of the trait's bound.
    pub(super) fn refusals_of_unmarked_methods(&self) -> Option<TokenStream> {
        let methods = &self.marked_methods;
        (!methods.is_empty()).then(|| {
            quote! {
                trait __Unmarked { #(fn #methods(&self) {})* }
                impl<T: __qoc::HasMarkedMethod + ?__qoc::Sized> __Unmarked for T {}
            }
        })
    }

    /// The forward code of `constant(value)`.
    pub(super) fn detachment(&mut self, function: &syn::Path, value: &Expr) -> TokenStream {
        self.has_detached = true;
        let variables: Vec<_> =
            self.variables.used_by(&value.events).map(|(_, variable)| &self.variables[variable]).collect();
        let names: Vec<_> = variables.iter().map(|variable| &variable.name).collect();
        let mut code = hide_all(self.with_inputs_traced(value), &names);
        // A format string that has been hidden can capture only hidden names. So each constant variable that it
        // captures is given a hidden alias.
        let mut constants = Vec::new();
        for_each_leaf(value.source.to_token_stream(), &mut |token, _| {
            let captured = if let TokenTree::Literal(literal) = token { captured_names(literal) } else { Vec::new() };
            if captured.iter().any(|name| names.contains(&name)) {
                constants.extend(captured.into_iter().filter(|name| self.is_outer_constant(name, value)));
            }
        });
        if !constants.is_empty() {
            let aliases = constants.iter().map(hidden);
            code = quote!(match (#(&#constants,)*) { (#(#aliases,)*) => #code });
        }
        if let Kind::Variable(variable) = value.kind {
            if self.variables[variable].is_in_out {
                code = quote!(&*#code);
            }
        } else if variables.iter().any(|variable| variable.is_mutable) {
            let read_only = rule("read_only", value.source.span());
            code = quote_spanned!(generated(value.source.span())=> #read_only(|| #code));
        }
        let detach = self.companion_function(function, "detach", &[false], 0);
        quote!(#detach(#code))
    }

    /// Whether some code reads a constant variable of this name that was declared before it.
    fn is_outer_constant(&self, name: &Ident, code: &Expr) -> bool {
        let events = &self.variables.events[code.events.clone()];
        events.iter().any(|&(_, variable)| {
            let is_outer = !events.contains(&(Event::Declare, variable));
            is_outer && !self.variables[variable].is_tracked() && self.variables[variable].name == *name
        })
    }

    /// Code that names a function of the companion at `path`. That function takes the call's arguments, and `extras`
    /// more.
    ///
    /// The inner `use` imports the companion if there is one. Otherwise the name keeps the meaning that the outer `use`
    /// gave it, which is `Unmarked`. Calling a function of that is a compile error whose message says what to do.
    fn companion_function(&self, path: &syn::Path, name: &str, are_states: &[bool], extras: usize) -> TokenStream {
        let mut plain = path.clone();
        let last = plain.segments.last_mut().map(|last| (std::mem::take(&mut last.arguments), last.ident.span()));
        let (generics, at) = last.unwrap_or((syn::PathArguments::None, Span::call_site()));
        let name = Ident::new(name, generated(at));

        let [function, companion] = ["function", "companion"].map(|stem| self.names.fresh(stem));
        let any = quote!(__qoc::any());
        let shared = self.names.fresh("shared");
        let arguments = are_states.iter().enumerate().map(|(position, &is_state)| {
            let position = syn::Index::from(position);
            if is_state { any.clone() } else { quote!(#shared.#position) }
        });
        let arguments: Vec<_> = arguments.collect();
        let extras = vec![&any; extras];
        let types = are_states.iter().map(|&is_state| if is_state { quote!(()) } else { quote!(_) });
        // This closure never runs. It makes the compiler infer the same generic arguments for the function as for its
        // companion.
        let inference = quote_spanned!(generated(at)=> |#function, #companion| {
            let #shared: (#(#types,)*) = #any;
            if false { #function(#(#arguments),*) } else { #companion(#(#arguments,)* #(#extras),*) }
        });
        quote_spanned!(generated(at)=> ({
            use __qoc::Unmarked as __companion;
            {
                use #plain as __companion;
                __qoc::companion_of::<__companion, _, _, _>(#path, __companion::#name #generics, #inference)
            }
        }))
    }
}

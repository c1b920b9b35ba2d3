//! Chains such as `.map(..).sum()`, which become `for` loops with the closures inlined.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::Expr as Syn;

use super::context::Lowering;
use crate::ir::{Event, Expr, Kind, Variable, When};

/// A loop that is being built from the inside out.
struct Loop<'a> {
    /// What is left of the chain, whose items the loop goes through.
    iterator: &'a Syn,
    /// The statements before the loop, and those that handle one item.
    before: TokenStream,
    body: TokenStream,
    has_stages: bool,
}

/// The names in the loop.
struct LoopNames {
    total: Ident,
    item: Ident,
    source: Ident,
    label: syn::Lifetime,
}

impl Lowering<'_> {
    /// The simpler form of a method call that takes a closure or consumes an iterator, if there is one.
    pub(super) fn pipeline(&mut self, source: &Syn, call: &syn::ExprMethodCall) -> Option<(Expr, When)> {
        // The compiler warns if a loop inside another has the same label.
        let label = format!("chain{}", self.variables.list.len());
        let [total, item, source_name, label] = self.fresh(["total", "item", "source", &label], call.method.span());
        let label = syn::Lifetime { apostrophe: label.span(), ident: label };
        let names = &LoopNames { total, item, source: source_name, label };
        // The loop would use up an iterator that is meant to give one item after another.
        if (call.method == "next" || call.method == "nth") && self.named(&call.receiver).is_some() {
            return None;
        }
        if let Some((code, when)) = self.consumed(call, names) {
            return Some((self.expr(&syn::parse2(code).ok()?), when));
        }
        let simpler = self.expr(&syn::parse2(self.in_other_words(call).or_else(|| self.mapped(source, names))?).ok()?);
        // All of the items are computed at once. An iterator would have changed a variable only as far as it was used.
        let Kind::Match { arms, .. } = &simpler.kind else { return None };
        let events = &self.variables.events[arms.first()?.body.events.clone()];
        let changes_outer = |&(event, variable): &(Event, _)| {
            let Variable { is_mutable, is_state, .. } = self.variables[variable];
            let is_outer = !self.variables.events[simpler.events.clone()].contains(&(Event::Declare, variable));
            matches!(event, Event::Write | Event::MayChange | Event::Lend) && is_outer && (is_mutable || is_state)
        };
        (!events.iter().any(changes_outer)).then_some((simpler, When::Differentiated))
    }

    /// A chain that ends in a method such as `sum` or `fold`.
    fn consumed(&self, call: &syn::ExprMethodCall, names: &LoopNames) -> Option<(TokenStream, When)> {
        let LoopNames { total, item, source, label } = names;
        let (name, arguments) = (call.method.to_string(), Vec::from_iter(&call.args));
        let (some, none) = (quote!(__qoc::Option::Some), quote!(__qoc::Option::None));
        let (mut counter, mut result) = (quote!(), quote!(#total));
        let mut annotation = call.turbofish.as_ref().filter(|_| arguments.is_empty()).map(|types| &types.args);
        let (start, round) = match (name.as_str(), &arguments[..]) {
            ("sum", []) => (quote!(__qoc::empty_sum(#source.__is_array())), quote!(#total.__add_item(#item))),
            ("product", []) => (quote!(__qoc::one()), quote!(#total.__mul_item(#item))),
            ("count", []) => (quote!(0_usize), quote!(#total += 1)),
            ("collect", []) => {
                let turbofish = annotation.take().map(|ty| quote!(::<#ty>));
                result = quote!(#total.__collect #turbofish ());
                (quote!(__qoc::Vec::new()), quote!(#total.push(#item)))
            }
            ("fold", [start, combine]) => {
                let next = self.inline(combine, &[quote!(#total), quote!(#item)])?;
                (quote!(#start), quote!(#total = #next))
            }
            ("reduce", [combine]) => {
                let [so_far] = self.fresh(["so_far"], total.span());
                let next = self.inline(combine, &[quote!(#so_far), quote!(#item)])?;
                // The first arm tells the compiler the type that the second needs.
                let arms = quote!(#none => #total = #some(#item), #some(#so_far) => #total = #some(#next));
                (quote!(#none), quote!(match #total { #arms }))
            }
            ("next", []) => (quote!(#none), quote!(#total = #some(#item); break #label)),
            ("position", [test]) => {
                let (holds, [count]) = (self.inline(test, &[quote!(#item)])?, self.fresh(["count"], total.span()));
                counter = quote!(let mut #count = 0_usize;);
                (quote!(#none), quote!(if (#holds) { #total = #some(#count); break #label; } #count += 1))
            }
            ("any" | "all", [test]) => {
                let (is_any, holds) = (name == "any", self.inline(test, &[quote!(#item)])?);
                (quote!(!#is_any), quote!(if (#holds) == #is_any { #total = #is_any; break #label; }))
            }
            ("for_each", [visit]) => (quote!(()), self.inline(visit, &[quote!(#item)]).map(|visit| quote!(#visit))?),
            _ => return None,
        };
        let Loop { iterator, before, body, has_stages } = self.stages(&call.receiver, quote!(#round;), names);
        let annotation = annotation.map(|ty| quote!(: #ty));
        let items = Ident::new(if has_stages { "__mapped_items" } else { "__items" }, total.span());
        // `match` keeps the temporaries of the iterator alive.
        let code = quote!(match (#iterator).#items() {
            #source => {
                #before
                #counter
                let mut #total #annotation = #start;
                #label: for #item in #source { #body }
                #result
            }
        });
        let may_change_variables = matches!(name.as_str(), "sum" | "product" | "collect" | "fold" | "for_each");
        Some((code, if may_change_variables { When::Tracked } else { When::Differentiated }))
    }

    /// A chain that ends in a stage such as `map`. Its value is an iterator, an array or an `Option`.
    fn mapped(&self, chain: &Syn, names: &LoopNames) -> Option<TokenStream> {
        let LoopNames { total, item, source, label } = names;
        let Loop { iterator, before, body, has_stages } = self.stages(chain, quote!(#total.push(#item);), names);
        let [shape] = self.fresh(["shape"], total.span());
        has_stages.then(|| {
            quote!(match (#iterator).__to_map() {
                #source => {
                    #before
                    let #shape = #source.__shape();
                    let mut #total = __qoc::Vec::new();
                    #label: for #item in #source { #body }
                    #total.__assemble(#shape)
                }
            })
        })
    }

    /// Takes the stages off the end of a chain, and wraps each around the code that handles its items.
    fn stages<'a>(&self, iterator: &'a Syn, body: TokenStream, names: &LoopNames) -> Loop<'a> {
        let LoopNames { item, label, .. } = names;
        let mut built = Loop { iterator, before: quote!(), body, has_stages: false };
        for position in 0.. {
            let Syn::MethodCall(stage) = built.iterator else { break };
            let (body, name) = (&built.body, stage.method.to_string());
            let on_item = |function, item: TokenStream| self.inline(function, &[item]);
            let wrapped = match (name.as_str(), &Vec::from_iter(&stage.args)[..]) {
                ("map", [map]) => on_item(map, quote!(#item)).map(|new| quote!(let #item = #new; #body)),
                ("mapv", [map]) => on_item(map, quote!(#item.clone())).map(|new| quote!(let #item = #new; #body)),
                ("filter", [test]) => on_item(test, quote!(&#item)).map(|keeps| quote!(if (#keeps) { #body })),
                ("take_while", [test]) => {
                    on_item(test, quote!(&#item)).map(|keeps| quote!(if !(#keeps) { break #label; } #body))
                }
                ("flatten", []) if stage.turbofish.is_none() && is_iterator(&stage.receiver) => {
                    Some(quote!(for #item in #item { #body }))
                }
                ("flat_map" | "filter_map" | "and_then", [map]) => {
                    on_item(map, quote!(#item)).map(|items| quote!(for #item in (#items) { #body }))
                }
                ("scan", [start, next]) => {
                    let [state] = self.fresh([&format!("state{}_{position}", self.variables.list.len())], item.span());
                    let next = self.inline(next, &[quote!(&mut #state), quote!(#item)]);
                    if next.is_some() {
                        let later = &built.before;
                        built.before = quote!(let mut #state = #start; #later);
                    }
                    next.map(|next| quote!(match (#next) { __qoc::Option::Some(#item) => { #body } _ => break #label }))
                }
                _ => None,
            };
            let Some(body) = wrapped else { break };
            built = Loop { iterator: &stage.receiver, body, has_stages: true, ..built };
        }
        built
    }

    /// The methods that can be put in terms of others.
    fn in_other_words(&self, call: &syn::ExprMethodCall) -> Option<TokenStream> {
        let [whole, a, b] = self.fresh(["whole", "a", "b"], call.method.span());
        let (mut receiver, name) = (call.receiver.to_token_stream(), call.method.to_string());
        let body = match (name.as_str(), &Vec::from_iter(&call.args)[..]) {
            ("map_or", [default, map]) => quote!({ let #a = #default; #whole.map(#map).unwrap_or(#a) }),
            ("unwrap_or_else", [make]) => {
                let made = self.inline(make, &[])?;
                quote!(if #whole.is_some() { #whole.unwrap() } else { #made })
            }
            ("nth", [position]) => quote!(#whole.skip(#position).next()),
            ("find", [test]) => quote!(#whole.filter(#test).next()),
            ("max_by" | "min_by", [compare]) => {
                let order = self.inline(compare, &[quote!(&#a), quote!(&#b)])?;
                let (if_greater, otherwise) = if name == "max_by" { (&a, &b) } else { (&b, &a) };
                quote!(#whole.reduce(|#a, #b| if (#order).is_gt() { #if_greater } else { #otherwise }))
            }
            ("indexed_iter", []) => {
                receiver = quote!(&#receiver);
                quote!(#whole.__positions().zip(#whole.iter()))
            }
            _ => return None,
        };
        Some(quote!(match (#receiver) { #whole => #body }))
    }
}

/// Whether an expression is plainly an iterator. An ndarray array has a `flatten` too, which means something else.
fn is_iterator(expr: &Syn) -> bool {
    matches!(expr, Syn::MethodCall(call) if call.method == "iter" || call.method == "into_iter")
}

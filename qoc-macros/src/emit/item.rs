//! The companion: a hidden struct with the function's name, which holds the generated functions.
//!
//! A method has no companion. Its generated functions stand beside it in its own `impl`.

use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{GenericArgument, GenericParam, Pat, PathArguments, ReturnType, Type};

use super::body::Body;
use crate::names::{Names, forward_method, generated, hidden, mentions, runtime};
use crate::signature::{Argument, Attribute, Role, Signature, ungroup};

pub(crate) fn companion(signature: &Signature, visibility: &syn::Visibility, body: Body, names: &Names) -> TokenStream {
    let Signature { name, generics, output, .. } = signature;
    let Body { patterns, forward, backward } = body;
    let where_clause = &generics.where_clause;
    let [tape, result, arguments] = ["tape", "result", "arguments"].map(|stem| names.fresh(stem));
    let types = signature
        .arguments
        .iter()
        .map(|Argument { ty, role, .. }| if *role == Role::State { quote!(__qoc::Evolved) } else { quote!(#ty) });
    let markers = signature.arguments.iter().map(|argument| {
        let at = generated(argument.pattern.span());
        match argument.role {
            Role::Wrt if argument.is_in_out() && signature.attribute == Attribute::Differentiable => {
                quote_spanned!(at=> impl __qoc::IsLent)
            }
            Role::Wrt => quote!(impl __qoc::Sized),
            _ => quote_spanned!(at=> impl __qoc::IsFixed),
        }
    });
    let states = signature
        .with_role(Role::State)
        .map(|(_, Argument { ty, .. })| quote_spanned!(generated(ty.span())=> __qoc::is_state::<#ty>();));
    let with = (signature.attribute == Attribute::Step || signature.is_cost)
        .then(|| with_function(signature, visibility, names));
    // A second reference among the arguments would keep a result's lifetime from being elided.
    let tape_argument = if mentions(output.to_token_stream(), &["&", "<"]) {
        quote!(mut #tape: impl __qoc::DerefMut<Target = __qoc::Tape>)
    } else {
        quote!(#tape: &mut __qoc::Tape)
    };
    let parameters = quote!(#(#patterns: #types,)* #(_: #markers,)* #tape_argument);
    let backward_function = quote! {
        fn backward(#result: __qoc::Cotangent, #arguments: &mut [__qoc::Cotangent], #tape: &mut __qoc::Tape) {
            #backward
        }
    };
    let imports = imports();
    let allow = quote! {
        #[allow(unused, deprecated, non_snake_case, irrefutable_let_patterns, clippy::all, clippy::pedantic, clippy::nursery)]
    };
    if signature.is_method {
        let (method, parameters) = (forward_method(name), with_full_paths(parameters));
        let with = with.map(|with| quote!(#allow #with));
        return quote! {
            #with
            #allow
            #[doc(hidden)]
            #visibility fn #method #generics (#parameters) #output #where_clause {
                #imports
                #backward_function
                #(#states)*
                let #tape = &mut *#tape.enter(backward);
                { #forward }
            }
        };
    }
    // The name takes the macro's own span, so that the compiler lints neither it nor the code.
    let companion = hidden(name);
    let forward_function = quote! {
        #[doc(hidden)]
        #visibility fn forward #generics (#parameters) #output #where_clause {
            #(#states)*
            let #tape = &mut *#tape.enter(Self::backward);
            #forward
        }
    };
    quote! {
        #[doc(hidden)]
        #[allow(non_camel_case_types, dead_code)]
        #visibility struct #companion {}

        #allow
        const _: () = {
            #imports

            impl #companion {
                #with
                #forward_function
                #backward_function
            }
        };
    }
}

fn imports() -> TokenStream {
    let runtime = runtime();
    quote! {
        use #runtime::__private as __qoc;
        use __qoc::methods::*;
    }
}

/// Spells `__qoc` out, for a method's signature, where nothing can be imported.
fn with_full_paths(code: TokenStream) -> TokenStream {
    let runtime = runtime();
    let replace = |token| match token {
        TokenTree::Ident(name) if name == "__qoc" => quote!(#runtime::__private),
        TokenTree::Group(group) => Group::new(group.delimiter(), with_full_paths(group.stream())).into_token_stream(),
        other => other.into(),
    };
    code.into_iter().map(replace).collect()
}

/// A name for each argument, whatever its pattern.
fn argument_names(signature: &Signature, names: &Names) -> Vec<Ident> {
    let name = |(position, argument): (usize, &Argument)| match &argument.pattern {
        Pat::Ident(binding) if binding.ident != signature.name => binding.ident.clone(),
        _ => names.fresh(&format!("argument{position}")),
    };
    signature.arguments.iter().enumerate().map(name).collect()
}

/// The type and const parameters, to pass on in a call.
fn turbofish(signature: &Signature) -> Option<TokenStream> {
    let parameters = signature.generics.params.iter().filter_map(|parameter| match parameter {
        GenericParam::Type(ty) => Some(&ty.ident),
        GenericParam::Const(constant) => Some(&constant.ident),
        GenericParam::Lifetime(_) => None,
    });
    let parameters: Vec<_> = parameters.collect();
    (!parameters.is_empty()).then(|| quote!(::<#(#parameters),*>))
}

/// Code that passes an argument on without giving it up, so that it can be passed again.
fn reuse(argument: &Argument, name: &Ident) -> TokenStream {
    let at = generated(argument.ty.span());
    match &argument.ty {
        // A `&mut` argument has already been refused. This fits any type, so it adds no second error.
        Type::Reference(reference) if reference.mutability.is_some() => quote!(::core::unreachable!()),
        _ => quote_spanned!(at=> __qoc::reuse(&#name)),
    }
}

/// The companion's `with`, which takes the constant arguments of a step or a cost. A method `f` gets `f_with`.
fn with_function(signature: &Signature, visibility: &syn::Visibility, names: &Names) -> TokenStream {
    let Signature { name, generics, .. } = signature;
    let [version, states, step, parameters, tape, operators] =
        ["version", "states", "step", "parameters", "tape", "operators"].map(|stem| names.fresh(stem));
    let idents = argument_names(signature, names);
    let wrt_count = signature.with_role(Role::Wrt).count();
    let mut owned = Vec::new();
    let mut arguments = Vec::new();
    for (position, argument) in signature.arguments.iter().enumerate() {
        let among_its_kind =
            syn::Index::from(signature.with_role(argument.role).take_while(|other| other.0 < position).count());
        arguments.push(match argument.role {
            Role::State => idents[position].to_token_stream(),
            Role::Step => quote!(#step),
            Role::Constant => reuse(argument, &idents[position]),
            Role::Wrt => {
                let place = if wrt_count == 1 { quote!((*#parameters)) } else { quote!(#parameters.#among_its_kind) };
                let (ty, argument_code) = owned_type_and_argument(&argument.ty, place);
                owned.push(ty);
                argument_code
            }
        });
    }
    let owned = if wrt_count == 1 { quote!(#(#owned)*) } else { quote!((#(#owned,)*)) };
    let at = match signature.with_role(Role::Wrt).next() {
        Some((_, only)) if wrt_count == 1 => only.ty.span(),
        _ => name.span(),
    };
    let (kind, end) = if signature.is_cost { ("CostFunction", None) } else { ("ReversibleStep", Some(quote!(;))) };
    let kind = Ident::new(kind, generated(at));
    let bound = quote_spanned!(generated(at)=> impl __qoc::#kind<Parameters = #owned> + __qoc::Clone + __qoc::Debug);
    let labels = |role| signature.with_role(role).map(|(_, argument)| argument.label()).collect::<Vec<_>>();
    let state_labels = labels(Role::State);
    let wrt_labels = labels(Role::Wrt);
    let constant_labels = labels(Role::Constant);
    let positions = signature.with_role(Role::Wrt).map(|(position, _)| syn::Index::from(position));
    let constants = signature.with_role(Role::Constant).map(|(position, argument)| (&idents[position], &argument.ty));
    let (constants, types): (Vec<_>, Vec<_>) = constants.unzip();
    let label = name.to_string();
    let arity = syn::Index::from(arguments.len());
    let where_clause = &generics.where_clause;
    let markers = vec![quote!(__qoc::Fixed); arguments.len()];
    let turbofish = turbofish(signature);
    let evolved: Vec<_> = signature.with_role(Role::State).map(|(position, _)| &idents[position]).collect();
    let state_positions = (0..evolved.len()).map(syn::Index::from);
    let has_plain_version = signature.is_safe_to_call;
    let (plain, forward) = match forward_method(name) {
        method if signature.is_method => (quote!(Self::#name), quote!(Self::#method)),
        _ => (quote!(#name), quote!(Self::forward)),
    };
    let mut plain_call = quote!(#plain #turbofish (#(#arguments),*));
    let mut forward_call = quote!(#forward #turbofish (#(#arguments,)* #(#markers,)* #tape));
    if signature.may_fail() {
        let at = generated(signature.output.span());
        plain_call = quote_spanned!(at=> __qoc::succeeded(#plain_call, #label));
        let reborrowing = quote!(#forward #turbofish (#(#arguments,)* #(#markers,)* &mut *#tape));
        forward_call = quote_spanned!(at=> __qoc::succeeded_on_tape(#reborrowing, #label, #tape));
    }
    let plain_call = if has_plain_version { quote!(#plain_call #end) } else { quote!(__qoc::any()) };
    let runtime_signature = quote! {
        __qoc::Signature {
            name: #label,
            arity: #arity,
            states: &[#(#state_labels),*],
            parameters: &[#(#wrt_labels),*],
            positions: &[#(#positions),*],
            operators: #operators,
            has_plain_version: #has_plain_version,
        }
    };
    let generated_arm = quote! {
        __qoc::Version::Generated(#states, #tape) => {
            #(let #evolved = #states[#state_positions];)*
            #forward_call #end
        }
    };
    let plain_arm = quote! {
        __qoc::Version::Plain(#states) => {
            let [#(#evolved),*] = __qoc::each_state(#states);
            #plain_call
        }
    };
    let (head, bound, imports) = if signature.is_method {
        let with = format_ident!("{}_with", name, span = name.span());
        (quote!(#visibility fn #with), with_full_paths(bound), Some(imports()))
    } else {
        (quote!(pub fn with), bound, None)
    };
    quote! {
        /// The function, with these constant arguments.
        #head #generics (#(#constants: #types),*) -> #bound #where_clause {
            #imports
            let mut #operators = __qoc::Vec::new();
            #((&__qoc::Argument(&#constants)).name_operators(#constant_labels, &mut #operators);)*
            __qoc::bind(
                #runtime_signature,
                move |#version, #step, #parameters: &#owned| match #version {
                    #generated_arm
                    #plain_arm
                },
            )
        }
    }
}

/// The type that owns a `#[wrt]` argument's numbers, such as `Vec<f64>` for `&[f64]`, and code that makes the argument
/// from a place of that type.
fn owned_type_and_argument(ty: &Type, place: TokenStream) -> (TokenStream, TokenStream) {
    match ungroup(ty) {
        Type::Reference(reference) if reference.mutability.is_some() => {
            (owned_type_and_argument(&reference.elem, place).0, quote!(::core::unreachable!()))
        }
        Type::Reference(reference) => match owned_type_and_argument(&reference.elem, place.clone()) {
            (owned, argument_code) if array_kind(&reference.elem, "ArrayView").is_some() => {
                (owned, quote!(&#argument_code))
            }
            (owned, _) => (owned, quote!(&#place)),
        },
        Type::Slice(syn::TypeSlice { elem, .. }) => (quote_spanned!(generated(ty.span())=> __qoc::Vec<#elem>), place),
        other => match (array_kind(other, "ArrayView"), array_kind(other, "ArrayRef")) {
            (Some(owned), _) | (_, Some(owned)) => (owned, quote!(#place.view())),
            _ => (other.to_token_stream(), quote!(__qoc::Clone::clone(&#place))),
        },
    }
}

/// For a borrowed ndarray type such as `ArrayView2<'_, f64>`, its owned form.
fn array_kind(ty: &Type, prefix: &str) -> Option<TokenStream> {
    let Type::Path(path) = ungroup(ty) else { return None };
    let last = path.path.segments.last()?;
    let PathArguments::AngleBracketed(generics) = &last.arguments else { return None };
    let name = last.ident.to_string();
    let axes = name.strip_prefix(prefix).filter(|axes| axes.len() <= 1)?;
    let owned = format_ident!("Array{axes}");
    let types = generics.args.iter().filter(|ty| !matches!(ty, GenericArgument::Lifetime(_)));
    Some(quote!(__qoc::ndarray::#owned<#(#types),*>))
}

/// The companion's body for a function with a hand-written rule. It calls the user's `derivative`, saves what that
/// returns, and then calls the function itself.
pub(crate) fn hand_written(signature: &Signature, derivative: &syn::Path, names: &Names) -> Body {
    let [tape, result, arguments] = ["tape", "result", "arguments"].map(|stem| names.fresh(stem));
    let name = &signature.name;
    let idents = argument_names(signature, names);
    let turbofish = turbofish(signature);
    let output = if let ReturnType::Type(_, ty) = &signature.output { quote!(#ty) } else { quote!(()) };
    let copies = signature.arguments.iter().zip(&idents).map(|(argument, name)| reuse(argument, name));
    let at = generated(derivative.span());
    let derivatives: Vec<_> = signature
        .with_role(Role::Wrt)
        .map(|(position, _)| format_ident!("{}", names.fresh(&format!("derivative{position}")), span = at))
        .collect();
    let types = signature.with_role(Role::Wrt).map(|(_, argument)| &argument.ty);
    let positions = signature.with_role(Role::Wrt).rev().map(|(position, _)| syn::Index::from(position));
    let patterns = idents.iter().map(ToTokens::to_token_stream).collect();
    let forward = quote_spanned! {at=>
        let (#(#derivatives),*) = #derivative(#(#copies),*);
        #(__qoc::save_derivative::<#types, #output, _>(#derivatives, #tape);)*
        #name #turbofish (#(#idents),*)
    };
    let backward = quote! {
        #tape.last_block();
        #(#arguments[#positions] = __qoc::saved_derivative_adjoint(&#result, #tape);)*
    };
    Body { patterns, forward, backward }
}

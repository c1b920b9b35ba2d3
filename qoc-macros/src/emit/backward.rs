//! The backward code: each block's instructions, last to first, as calls to their adjoints.
//!
//! It names no type and none of the user's values, so it compiles for any function that does.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;

use crate::ir::{Function, Key, Shape, Var, Variables};
use crate::names::Names;

/// The value of one operation, which at most one other uses.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Temporary(pub(super) usize);

/// What the forward code did. An operand that is constant has no temporary.
pub(super) enum Instruction {
    Read {
        variable: Var,
        value: Temporary,
    },
    Rule {
        adjoint: String,
        operands: Vec<Option<Temporary>>,
        value: Temporary,
    },
    Part {
        whole: Whole,
        key: Key,
        value: Temporary,
    },
    /// With `has_base`, the parts that are not listed come from a constant.
    Gather {
        parts: Vec<(Key, Option<Temporary>)>,
        has_base: bool,
        value: Temporary,
    },
    /// Overwrites whole variables.
    Bind {
        shape: Shape,
        value: Option<Temporary>,
    },
    /// Overwrites part of a variable, or with an adjoint combines it with the value.
    Store {
        variable: Var,
        path: Vec<Key>,
        adjoint: Option<String>,
        value: Option<Temporary>,
    },
}

pub(super) enum Whole {
    Variable(Var),
    Temporary(Option<Temporary>),
}

impl Instruction {
    fn result(&self) -> Option<Temporary> {
        match self {
            Self::Read { value, .. }
            | Self::Rule { value, .. }
            | Self::Part { value, .. }
            | Self::Gather { value, .. } => Some(*value),
            Self::Bind { .. } | Self::Store { .. } => None,
        }
    }

    fn operands(&self) -> Vec<Option<Temporary>> {
        match self {
            Self::Rule { operands, .. } => operands.clone(),
            Self::Gather { parts, .. } => parts.iter().map(|part| part.1).collect(),
            Self::Part { whole: Whole::Temporary(value), .. }
            | Self::Bind { value, .. }
            | Self::Store { value, .. } => vec![*value],
            Self::Read { .. } | Self::Part { .. } => Vec::new(),
        }
    }
}

struct Writer<'a> {
    variables: &'a Variables,
    tape: Ident,
    used: BTreeSet<Temporary>,
    /// Those used in another block than their own, which need a variable that outlives a block.
    carried: BTreeSet<Temporary>,
}

pub(super) fn function(
    function: &Function,
    blocks: &[Vec<Instruction>],
    result: Option<Var>,
    names: &Names,
) -> TokenStream {
    let mut writer = Writer {
        variables: &function.variables,
        tape: names.fresh("tape"),
        used: BTreeSet::new(),
        carried: BTreeSet::new(),
    };
    let mut homes = BTreeMap::new();
    for (block, instruction) in
        blocks.iter().enumerate().flat_map(|(block, list)| list.iter().map(move |item| (block, item)))
    {
        homes.extend(instruction.result().map(|result| (result, block)));
        for operand in instruction.operands().into_iter().flatten() {
            writer.used.insert(operand);
            if homes.get(&operand) != Some(&block) {
                writer.carried.insert(operand);
            }
        }
    }

    let active = (0..function.variables.list.len()).map(Var).filter(|&variable| function.variables.is_active(variable));
    let locals = active
        .map(|variable| writer.variable(variable))
        .chain(writer.carried.iter().map(|&temporary| carried(temporary)));
    let [given, arguments] = ["result", "arguments"].map(|stem| names.fresh(stem));
    let seed =
        result.filter(|&result| function.variables.is_active(result)).map(|result| writer.variable(result)).into_iter();
    let arms = blocks.iter().enumerate().rev().map(|(block, instructions)| {
        let (number, statements) =
            (syn::Index::from(block + 1), instructions.iter().rev().map(|item| writer.instruction(item)));
        quote!(#number => { #(#statements)* })
    });
    let outputs = function.arguments.iter().enumerate().filter_map(|(position, pattern)| {
        let (position, cotangent) = (syn::Index::from(position), writer.collect(&pattern.shape)?);
        Some(quote!(#arguments[#position] = #cotangent;))
    });
    let tape = &writer.tape;
    quote! {
        #(let mut #locals = __qoc::Cotangent::Zero;)*
        #(#seed = #given;)*
        loop {
            match #tape.last_block() {
                #(#arms)*
                _ => break,
            }
        }
        #(#outputs)*
    }
}

fn local(temporary: Temporary) -> Ident {
    format_ident!("__t{}", temporary.0, span = Span::mixed_site())
}

fn carried(temporary: Temporary) -> Ident {
    format_ident!("__carried{}", temporary.0, span = Span::mixed_site())
}

fn saved_key(position: usize) -> Ident {
    format_ident!("__key{position}", span = Span::mixed_site())
}

/// The runtime's form of a key, at some position in a path.
pub(crate) fn key(key: &Key, position: usize) -> TokenStream {
    match key {
        Key::At(position) => {
            let position = syn::Index::from(*position);
            quote!(__qoc::Key::At(#position))
        }
        Key::Field(name) => {
            let name = name.unraw().to_string();
            quote!(__qoc::Key::Field(#name))
        }
        Key::Saved => {
            let key = saved_key(position);
            quote!(#key)
        }
    }
}

impl Writer<'_> {
    fn variable(&self, variable: Var) -> Ident {
        let name = self.variables[variable].name.unraw().to_string();
        format_ident!("__d{}_{}", variable.0, name.trim_start_matches('_'), span = Span::mixed_site())
    }

    /// The cotangent of an instruction's result.
    fn take(&self, temporary: Temporary) -> TokenStream {
        let (local, carried) = (local(temporary), carried(temporary));
        match (self.used.contains(&temporary), self.carried.contains(&temporary)) {
            (false, _) => quote!(__qoc::Cotangent::Zero),
            (true, false) => quote!(#local),
            (true, true) => quote!(#carried.take()),
        }
    }

    /// Empties the cotangents of a pattern's variables into that of the value that it matched.
    fn collect(&self, shape: &Shape) -> Option<TokenStream> {
        let gather =
            |parts: Vec<TokenStream>| (!parts.is_empty()).then(|| quote!(__qoc::Cotangent::gather([#(#parts),*])));
        let part = |name: &Key, shape: &Shape| {
            self.collect(shape).map(|part| (key(name, 0), part)).map(|(key, part)| quote!((#key, #part)))
        };
        match shape {
            &Shape::Binding(variable) => {
                let name = self.variable(variable);
                self.variables.is_active(variable).then(|| quote!(#name.take()))
            }
            Shape::Parts(parts) => gather(parts.iter().filter_map(|(key, shape)| part(key, shape)).collect()),
            // These matched a constant, so what is gathered is only dropped.
            Shape::Opaque(_, variables) => {
                gather(variables.iter().filter_map(|&var| part(&Key::At(var.0), &Shape::Binding(var))).collect())
            }
        }
    }

    fn pop_keys(&self, path: &[Key]) -> Option<TokenStream> {
        let saved = path.iter().enumerate().filter(|(_, key)| matches!(key, Key::Saved));
        let (keys, tape): (Vec<_>, _) = (saved.map(|(position, _)| saved_key(position)).collect(), &self.tape);
        (!keys.is_empty()).then(|| quote!(let [#(#keys),*] = #tape.pop_keys();))
    }

    fn instruction(&self, instruction: &Instruction) -> TokenStream {
        let (tape, operands) = (&self.tape, instruction.operands());
        let results: Vec<_> =
            operands.iter().map(|operand| operand.map(local).map_or(quote!(_), |name| quote!(#name))).collect();
        let cotangent = instruction.result().map(|result| self.take(result));
        let adjoint = |name: &String| format_ident!("{name}");
        let mut code = match instruction {
            Instruction::Read { variable, .. } => {
                let variable = self.variable(*variable);
                quote!(#variable += #cotangent;)
            }
            Instruction::Rule { adjoint: name, .. } => {
                let adjoint = adjoint(name);
                quote!(let [#(#results),*] = __qoc::#adjoint(#cotangent, #tape);)
            }
            Instruction::Part { whole, key: name, .. } => {
                let (pop, key) = (self.pop_keys(std::slice::from_ref(name)), key(name, 0));
                match whole {
                    Whole::Variable(variable) => {
                        let variable = self.variable(*variable);
                        quote!(#pop #variable.add_at(#key, #cotangent);)
                    }
                    Whole::Temporary(_) => {
                        quote!(#pop let #(#results)* = __qoc::Cotangent::gather([(#key, #cotangent)]);)
                    }
                }
            }
            Instruction::Gather { parts, has_base, .. } => {
                let split = if *has_base { quote!(pick) } else { quote!(scatter) };
                let keys = parts.iter().map(|part| key(&part.0, 0));
                quote!(let [#(#results),*] = #cotangent.#split([#(#keys),*]);)
            }
            Instruction::Bind { shape, .. } => {
                let cotangent = self.collect(shape);
                quote!(let #(#results)* = #cotangent;)
            }
            Instruction::Store { variable, path, adjoint: name, .. } => {
                let (pop, variable) = (self.pop_keys(path), self.variable(*variable));
                let keys = path.iter().enumerate().map(|(position, name)| key(name, position));
                let place = if path.is_empty() { quote!(#variable) } else { quote!((*#variable #(.at(#keys))*)) };
                let before = Ident::new("__before", Span::mixed_site());
                match name.as_ref().map(adjoint) {
                    Some(adjoint) => {
                        quote!(#pop let [#before, #(#results)*] = __qoc::#adjoint(#place.take(), #tape); #place = #before;)
                    }
                    None => quote!(#pop let #(#results)* = #place.take();),
                }
            }
        };
        for operand in operands.into_iter().flatten().filter(|operand| self.carried.contains(operand)) {
            let (local, carried) = (local(operand), carried(operand));
            code.extend(quote!(#carried = #local;));
        }
        code
    }
}

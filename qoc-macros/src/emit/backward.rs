//! The backward code: each basic block's instructions, from last to first, as calls to their adjoints.
//!
//! It names no types and none of the user's values, so it compiles whenever the forward code does.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;

use crate::ir::{Function, Key, Shape, Var, Variables};
use crate::names::Names;
use crate::signature::Signature;

/// The intermediate value that one operation gives. At most one other operation uses it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Temporary(pub(super) usize);

/// One thing that the forward code does. An operand that is constant has no temporary.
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
    /// A call that is lent some places. Any other call is a rule.
    Call {
        operands: Vec<Option<Temporary>>,
        loans: Vec<LentPlace>,
        value: Temporary,
    },
    /// Reads a field or an entry.
    Member {
        whole: Whole,
        key: Key,
        value: Temporary,
    },
    /// Builds a tuple, an array or a struct. With `has_base`, the members that are not listed come from a constant, as
    /// in `S { x, ..base }`.
    Gather {
        members: Vec<(Key, Option<Temporary>)>,
        has_base: bool,
        value: Temporary,
    },
    /// Overwrites whole variables.
    Bind {
        shape: Shape,
        value: Option<Temporary>,
    },
    /// Overwrites a variable or a member of one. If there is an adjoint, the old contents are combined with the value
    /// instead, as in `+=`.
    Store {
        variable: Var,
        path: Vec<Key>,
        adjoint: Option<String>,
        value: Option<Temporary>,
    },
}

/// A variable or a member of one, and its position among the arguments of the call that it is lent to.
pub(super) struct LentPlace {
    pub(super) position: usize,
    pub(super) variable: Var,
    pub(super) path: Vec<Key>,
}

/// The value that a member is read from.
pub(super) enum Whole {
    Variable(Var),
    Temporary(Option<Temporary>),
}

impl Instruction {
    fn result(&self) -> Option<Temporary> {
        match self {
            Self::Read { value, .. }
            | Self::Rule { value, .. }
            | Self::Call { value, .. }
            | Self::Member { value, .. }
            | Self::Gather { value, .. } => Some(*value),
            Self::Bind { .. } | Self::Store { .. } => None,
        }
    }

    fn operands(&self) -> Vec<Option<Temporary>> {
        match self {
            Self::Rule { operands, .. } | Self::Call { operands, .. } => operands.clone(),
            Self::Gather { members, .. } => members.iter().map(|member| member.1).collect(),
            Self::Member { whole: Whole::Temporary(value), .. }
            | Self::Bind { value, .. }
            | Self::Store { value, .. } => vec![*value],
            Self::Read { .. } | Self::Member { .. } => Vec::new(),
        }
    }
}

struct Writer<'a> {
    variables: &'a Variables,
    tape: Ident,
    used: BTreeSet<Temporary>,
    /// The temporaries that are used outside the block that computes them. Their cotangents need variables that outlive
    /// a block.
    carried: BTreeSet<Temporary>,
}

/// The body of the companion's `backward`. It asks the tape which block ran last, runs that block's adjoints, and
/// repeats until no block is left.
pub(super) fn function(
    signature: &Signature,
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
    let mut defining_blocks = BTreeMap::new();
    for (block, instruction) in
        blocks.iter().enumerate().flat_map(|(block, list)| list.iter().map(move |item| (block, item)))
    {
        defining_blocks.extend(instruction.result().map(|result| (result, block)));
        for operand in instruction.operands().into_iter().flatten() {
            writer.used.insert(operand);
            if defining_blocks.get(&operand) != Some(&block) {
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
        let number = syn::Index::from(block + 1);
        let statements = instructions.iter().rev().map(|item| writer.instruction(item));
        quote!(#number => { #(#statements)* })
    });
    let outputs = function.arguments.iter().enumerate().filter_map(|(position, pattern)| {
        let position = syn::Index::from(position);
        let cotangent = writer.collect(&pattern.shape)?;
        Some(quote!(#arguments[#position] = #cotangent;))
    });
    // An in-out argument starts with the cotangent of what the function left in it. A constant one drops that.
    let changed =
        signature.arguments.iter().zip(&function.arguments).enumerate().filter_map(|(k, (argument, pattern))| {
            let slot = syn::Index::from(signature.arguments.len() + k);
            let cotangent = quote!(__qoc::take_lent(#arguments, #slot));
            match pattern.shape {
                Shape::Binding(variable) if argument.is_in_out() => {
                    let variable = writer.variable(variable);
                    Some(quote!(#variable = #cotangent;))
                }
                _ => argument.is_mutable_constant().then(|| quote!(#cotangent;)),
            }
        });
    let tape = &writer.tape;
    quote! {
        #(let mut #locals = __qoc::Cotangent::Zero;)*
        #(#seed = #given;)*
        #(#changed)*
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
        let local = local(temporary);
        let carried = carried(temporary);
        match (self.used.contains(&temporary), self.carried.contains(&temporary)) {
            (false, _) => quote!(__qoc::Cotangent::Zero),
            (true, false) => quote!(#local),
            (true, true) => quote!(#carried.take()),
        }
    }

    /// Code that takes the cotangents of a pattern's variables, leaving zeros, and assembles them into the cotangent of
    /// the value that the pattern matched.
    fn collect(&self, shape: &Shape) -> Option<TokenStream> {
        let gather = |members: Vec<TokenStream>| {
            (!members.is_empty()).then(|| quote!(__qoc::Cotangent::gather([#(#members),*])))
        };
        let member = |name: &Key, shape: &Shape| {
            let cotangent = self.collect(shape)?;
            let key = key(name, 0);
            Some(quote!((#key, #cotangent)))
        };
        match shape {
            &Shape::Binding(variable) => {
                let name = self.variable(variable);
                self.variables.is_active(variable).then(|| quote!(#name.take()))
            }
            Shape::Members(members) => gather(members.iter().filter_map(|(key, shape)| member(key, shape)).collect()),
            // An opaque pattern can only have matched a constant. Its cotangents are gathered just to clear them.
            Shape::Opaque(_, variables) => {
                gather(variables.iter().filter_map(|&var| member(&Key::At(var.0), &Shape::Binding(var))).collect())
            }
        }
    }

    fn pop_keys(&self, path: &[Key]) -> Option<TokenStream> {
        let saved = path.iter().enumerate().filter(|(_, key)| matches!(key, Key::Saved));
        let keys: Vec<_> = saved.map(|(position, _)| saved_key(position)).collect();
        let tape = &self.tape;
        (!keys.is_empty()).then(|| quote!(let [#(#keys),*] = #tape.pop_keys();))
    }

    /// The cotangent of a variable or a member of one. Its saved keys are numbered from `first`.
    fn place(&self, variable: Var, path: &[Key], first: usize) -> TokenStream {
        let variable = self.variable(variable);
        let keys = path.iter().enumerate().map(|(position, name)| key(name, first + position));
        if path.is_empty() { quote!(#variable) } else { quote!((*#variable #(.at(#keys))*)) }
    }

    /// The adjoint of a call with loans. See the runtime's `take_lent` for the slots that it passes.
    fn call(&self, results: &[TokenStream], loans: &[LentPlace], cotangent: Option<TokenStream>) -> TokenStream {
        let (mut keys, mut places) = (Vec::new(), Vec::new());
        for LentPlace { variable, path, .. } in loans {
            places.push(self.place(*variable, path, keys.len()));
            keys.extend_from_slice(path);
        }
        let (tape, pop, slots) = (&self.tape, self.pop_keys(&keys), Ident::new("__slots", Span::mixed_site()));
        let count = syn::Index::from(2 * results.len());
        let lent: Vec<_> = loans.iter().map(|loan| syn::Index::from(results.len() + loan.position)).collect();
        quote! {
            #pop
            let mut #slots = [const { __qoc::Cotangent::Zero }; #count];
            #(#slots[#lent] = #places.take();)*
            #tape.leave(#cotangent, &mut #slots);
            #(#places += #slots[#lent].take();)*
            let [#(#results,)* ..] = #slots;
        }
    }

    fn instruction(&self, instruction: &Instruction) -> TokenStream {
        let tape = &self.tape;
        let operands = instruction.operands();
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
            Instruction::Call { loans, .. } => self.call(&results, loans, cotangent),
            Instruction::Member { whole, key: name, .. } => {
                let pop = self.pop_keys(std::slice::from_ref(name));
                let key = key(name, 0);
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
            Instruction::Gather { members, has_base, .. } => {
                let split = if *has_base { quote!(pick) } else { quote!(scatter) };
                let keys = members.iter().map(|member| key(&member.0, 0));
                quote!(let [#(#results),*] = #cotangent.#split([#(#keys),*]);)
            }
            Instruction::Bind { shape, .. } => {
                let cotangent = self.collect(shape);
                quote!(let #(#results)* = #cotangent;)
            }
            Instruction::Store { variable, path, adjoint: name, .. } => {
                let pop = self.pop_keys(path);
                let place = self.place(*variable, path, 0);
                let before = Ident::new("__before", Span::mixed_site());
                match name.as_ref().map(adjoint) {
                    Some(adjoint) => {
                        let pull_back = quote!(let [#before, #(#results)*] = __qoc::#adjoint(#place.take(), #tape););
                        quote!(#pop #pull_back #place = #before;)
                    }
                    None => quote!(#pop let #(#results)* = #place.take();),
                }
            }
        };
        for operand in operands.into_iter().flatten().filter(|operand| self.carried.contains(operand)) {
            let local = local(operand);
            let carried = carried(operand);
            code.extend(quote!(#carried = #local;));
        }
        code
    }
}

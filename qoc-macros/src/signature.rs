//! The attribute's options and the roles of a function's arguments.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::Parser;
use syn::{Error, FnArg, Pat, PatType, ReturnType, Safety, Type};

use crate::language::is_standard;
use crate::names::{mentions, plain_name, runtime};

/// The most elements of a tuple that the runtime takes as parameters.
const MAX_WRT: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Attribute {
    Step,
    Differentiable,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    State,
    /// The `Step` that says which time step this is.
    Step,
    Wrt,
    Constant,
}

pub(crate) struct Argument {
    pub(crate) pattern: Pat,
    pub(crate) ty: Type,
    pub(crate) role: Role,
}

pub(crate) struct Signature {
    pub(crate) attribute: Attribute,
    pub(crate) name: syn::Ident,
    pub(crate) generics: syn::Generics,
    pub(crate) arguments: Vec<Argument>,
    pub(crate) output: ReturnType,
    /// The function that gives the derivatives, if the user wrote one.
    pub(crate) derivative: Option<syn::Path>,
    /// Whether it can be a term of a cost.
    pub(crate) is_cost: bool,
    /// Whether generated code can call the function itself, without `unsafe` or `await`.
    pub(crate) is_safe_to_call: bool,
    /// Whether its first argument is `self`.
    pub(crate) is_method: bool,
}

impl Attribute {
    /// The attribute as it would be written, with these options.
    pub(crate) fn to_tokens(self, options: &TokenStream) -> TokenStream {
        let runtime = runtime();
        match self {
            Self::Step => quote!(#[#runtime::reversible_step(#options)]),
            Self::Differentiable => quote!(#[#runtime::differentiable(#options)]),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Step => "`#[reversible_step]`",
            Self::Differentiable => "`#[differentiable]`",
        }
    }
}

pub(crate) fn not_a_function(attribute: Attribute, item: &TokenStream) -> Error {
    let first_token: TokenStream = item.clone().into_iter().take(1).collect();
    Error::new_spanned(first_token, format!("{} goes on a function with a body", attribute.name()))
}

impl Signature {
    /// Reads the signature, and takes the `#[wrt]` marks off the function. Returns `None` if no companion could
    /// compile.
    pub(crate) fn parse(
        attribute: Attribute,
        options: TokenStream,
        syn::ItemFn { attrs, sig: function, .. }: &mut syn::ItemFn,
        errors: &mut Vec<Error>,
    ) -> Option<Self> {
        let (derivative, is_cost) = parse_options(attribute, options, errors);
        let mut arguments = Vec::new();
        for input in &mut function.inputs {
            arguments.push(match input {
                FnArg::Typed(input) => Argument::parse(input, errors),
                FnArg::Receiver(receiver) => Argument::parse_receiver(receiver, errors)?,
            });
        }
        let is_method = function.receiver().is_some();
        if let Some(derivative) = derivative.as_ref().filter(|_| is_method) {
            errors
                .push(Error::new_spanned(derivative, "`derivative` goes on a free function; have the method call one"));
            return None;
        }
        let is_helper = attribute == Attribute::Differentiable && !is_cost;
        if is_method && is_helper && is_standard(&function.ident.to_string(), arguments.len() - 1) {
            let message = "a step would take a call of this for the standard method of the same name; rename it";
            errors.push(Error::new_spanned(&function.ident, message));
        }
        if let Some(keyword) = function.asyncness {
            errors.push(Error::new_spanned(keyword, "an `async` function cannot be differentiated; remove `async`"));
        }
        if let Safety::Unsafe(keyword) = function.safety {
            errors.push(Error::new_spanned(
                keyword,
                "an `unsafe` function cannot be differentiated; use an `unsafe` block inside it",
            ));
        }
        let name = function.ident.clone();
        let generics = function.generics.clone();
        let output = function.output.clone();
        let is_safe_to_call = function.asyncness.is_none()
            && !matches!(function.safety, Safety::Unsafe(_))
            && !attrs.iter().any(|attribute| attribute.path().is_ident("target_feature"));
        let mut signature =
            Self { attribute, name, generics, arguments, output, derivative, is_cost, is_safe_to_call, is_method };
        match attribute {
            Attribute::Step => signature.check_step(errors),
            Attribute::Differentiable => signature.complete_helper(errors),
        }
        if signature.is_cost {
            signature.check_cost(errors);
        }
        Some(signature)
    }

    /// Each argument with this role, and its position among them all.
    pub(crate) fn with_role(&self, role: Role) -> impl DoubleEndedIterator<Item = (usize, &Argument)> + Clone {
        self.arguments.iter().enumerate().filter(move |(_, argument)| argument.role == role)
    }

    /// Whether it returns a `Result`, going by the type's name.
    pub(crate) fn may_fail(&self) -> bool {
        let ReturnType::Type(_, ty) = &self.output else { return false };
        let Type::Path(ty) = ungroup(ty) else { return false };
        ty.path.segments.last().is_some_and(|last| last.ident.to_string().ends_with("Result"))
    }

    fn check_step(&mut self, errors: &mut Vec<Error>) {
        if self.with_role(Role::State).next().is_none() {
            errors.push(Error::new_spanned(&self.name, "a step needs a `&mut State` argument to evolve"));
        }
        if let ReturnType::Type(_, ty) = &self.output
            && !matches!(&**ty, Type::Tuple(unit) if unit.elems.is_empty())
            && !self.may_fail()
        {
            errors.push(Error::new_spanned(
                ty,
                "a step returns nothing or a `Result<()>`; for a helper that returns a value, use `#[differentiable]`",
            ));
        }
        for (_, argument) in self.with_role(Role::Wrt).filter(|(_, argument)| argument.is_in_out()) {
            let message = "a step cannot change its parameters; take this by `&` or by value, \
                           or mark the function `#[differentiable]` if only other steps call it";
            errors.push(Error::new_spanned(&argument.ty, message));
        }
        for (_, argument) in self.with_role(Role::Constant).filter(|(_, argument)| is_mutable(&argument.ty)) {
            let message = "a step is run again on the way back, so it may change only a `&mut State`; take this by `&`";
            errors.push(Error::new_spanned(&argument.ty, message));
        }
        let extra = self.with_role(Role::Wrt).nth(MAX_WRT).map(|(_, extra)| extra.pattern.clone());
        if let Some(extra) = extra {
            let message = format!(
                "a step takes at most {MAX_WRT} `#[wrt]` arguments; gather them in a struct that derives `Parameters`"
            );
            errors.push(Error::new_spanned(extra, message));
            // A step's `with` could not compile, and would repeat this error. A helper has no `with`.
            self.attribute = Attribute::Differentiable;
        }
    }

    fn check_cost(&mut self, errors: &mut Vec<Error>) {
        let returns_real = matches!(&self.output, ReturnType::Type(_, ty) if is_named(ty, "f64"));
        if !(returns_real || self.may_fail()) || self.arguments.iter().any(|argument| is_mutable(&argument.ty)) {
            errors.push(Error::new_spanned(
                &self.name,
                "a cost returns `f64` or a `Result<f64>`, and takes nothing by `&mut`",
            ));
            self.is_cost = false;
        }
    }

    fn complete_helper(&mut self, errors: &mut Vec<Error>) {
        if self.with_role(Role::Wrt).next().is_none() {
            for (position, argument) in self.arguments.iter_mut().enumerate() {
                // A cost's `self` is taken to hold its constants.
                let is_self = self.is_method && position == 0 && !self.is_cost && !is_mutable(&argument.ty);
                if argument.role == Role::Constant && (is_self || holds_numbers(&argument.ty)) {
                    argument.role = Role::Wrt;
                }
            }
        }
        let state = self.arguments.iter().find(|argument| argument.role == Role::State);
        if let Some(state) = state.filter(|_| self.derivative.take().is_some()) {
            let message =
                "`derivative` is for scalar functions; write an operation on the state with `Unitary::custom`";
            errors.push(Error::new_spanned(&state.ty, message));
        }
        let changed = self.arguments.iter().find(|argument| argument.is_in_out());
        if let Some(changed) = changed.filter(|_| self.derivative.take().is_some()) {
            let message = "a function with a `derivative` cannot change its argument; have it return the new value";
            errors.push(Error::new_spanned(&changed.ty, message));
        }
    }
}

fn parse_options(attribute: Attribute, options: TokenStream, errors: &mut Vec<Error>) -> (Option<syn::Path>, bool) {
    let mut derivative = None;
    let mut is_cost = false;
    let parser = syn::meta::parser(|option| match attribute {
        Attribute::Differentiable if option.path.is_ident("derivative") && derivative.is_none() => {
            derivative = Some(option.value()?.parse()?);
            Ok(())
        }
        Attribute::Differentiable if option.path.is_ident("cost") => {
            is_cost = true;
            Ok(())
        }
        Attribute::Differentiable => Err(option.error("the options are `cost` and one `derivative = path`")),
        Attribute::Step => Err(option.error("`#[reversible_step]` takes no options")),
    });
    errors.extend(parser.parse2(options).err());
    (derivative, is_cost)
}

impl Argument {
    fn parse(input: &mut PatType, errors: &mut Vec<Error>) -> Self {
        let marks: Vec<_> = input.attrs.extract_if(.., |attribute| attribute.path().is_ident("wrt")).collect();
        for mark in marks.iter().filter(|mark| mark.meta.require_path_only().is_err()) {
            errors.push(Error::new_spanned(mark, "`#[wrt]` takes no options"));
        }
        let ty = ungroup(&input.ty);
        let role = match ty {
            Type::Reference(reference) if is_mutable(ty) && is_named(&reference.elem, "State") => Role::State,
            _ if is_named(ty, "Step") => Role::Step,
            _ if marks.is_empty() => Role::Constant,
            _ => Role::Wrt,
        };
        let refusal = match role {
            Role::State => Some("a state is always differentiated; remove `#[wrt]`"),
            Role::Step => {
                Some("the time grid is constant; for a variable duration, scale `step.dt` by a `#[wrt]` number")
            }
            _ if is_mutable(ty) && !matches!(*input.pat, Pat::Wild(_)) && plain_name(&input.pat).is_none() => {
                Some("a `#[wrt]` argument that is `&mut` needs a plain name, with no `mut` or pattern")
            }
            _ => None,
        };
        errors.extend(marks.first().zip(refusal).map(|(mark, message)| Error::new_spanned(mark, message)));
        Self { pattern: (*input.pat).clone(), ty: ty.clone(), role }
    }

    /// Reads `self` as if it were written `self: Self`. There is none for a form that is not known.
    fn parse_receiver(receiver: &mut syn::Receiver, errors: &mut Vec<Error>) -> Option<Self> {
        let attrs = std::mem::take(&mut receiver.attrs);
        let tokens: Vec<_> = receiver.to_token_stream().into_iter().collect();
        let at = tokens.iter().position(|token| token.to_string() == "self")?;
        let (before, name, after) = (&tokens[..at], &receiver.self_token, &tokens[at + 1..]);
        let is_borrowed = before.first().is_some_and(|token| token.to_string() == "&");
        let ty = match after {
            [_colon, ty @ ..] => quote!(#(#ty)*),
            [] if is_borrowed => quote!(#(#before)* Self),
            [] => quote!(Self),
        };
        let pattern = Pat::Ident(syn::PatIdent {
            attrs: Vec::new(),
            by_ref: None,
            mutability: (!is_borrowed && at > 0).then(Default::default),
            ident: syn::Ident::new("self", name.span),
            subpat: None,
        });
        let ty = Box::new(syn::parse2(ty).ok()?);
        let mut input = PatType { attrs, pat: Box::new(pattern), colon_token: Default::default(), ty };
        let argument = Self::parse(&mut input, errors);
        receiver.attrs = input.attrs;
        Some(argument)
    }

    /// Whether it is differentiated, and the function may change it for the caller.
    pub(crate) fn is_in_out(&self) -> bool {
        self.role == Role::Wrt && is_mutable(&self.ty)
    }

    /// Whether it is constant, and the function may change it for the caller.
    pub(crate) fn is_mutable_constant(&self) -> bool {
        self.role == Role::Constant && is_mutable(&self.ty)
    }

    /// What to call it in messages.
    pub(crate) fn label(&self) -> String {
        match &self.pattern {
            Pat::Ident(binding) => binding.ident.to_string(),
            other => other.to_token_stream().to_string(),
        }
    }
}

pub(crate) fn ungroup(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => ungroup(&group.elem),
        Type::Paren(group) => ungroup(&group.elem),
        other => other,
    }
}

fn is_named(ty: &Type, name: &str) -> bool {
    matches!(ungroup(ty), Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == name))
}

fn is_mutable(ty: &Type) -> bool {
    matches!(ty, Type::Reference(reference) if reference.mutability.is_some())
}

/// Guesses from a type's text whether an argument should be differentiated. A wrong guess cannot give a wrong gradient,
/// because passing a differentiated value for a constant argument does not compile.
fn holds_numbers(ty: &Type) -> bool {
    mentions(ty.to_token_stream(), &["f64", "Complex64", "Complex", "Sum", "Unitary"])
        && !mentions(ty.to_token_stream(), &["mut", "impl", "dyn", "fn"])
}

//! Names in generated code, and how they are kept apart from the user's.
//!
//! This relies on macro hygiene (Kohlbecker, Friedman, Felleisen and Duba, ACM Conference on LISP and Functional
//! Programming, 1986): a variable that a macro declares is distinct from a user's variable with the same name.
//!
//! Each differentiated variable is *hidden*: it keeps its name but takes the macro's hygiene. Code that is copied
//! unchanged, because it seemed constant, then cannot name the variable. So a use that the analysis missed is a compile
//! error, and not a wrong gradient.

use std::collections::HashSet;

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Delimiter, Group, Ident, Literal, Spacing, Span, TokenStream, TokenTree};
use quote::quote;

pub(crate) struct Names {
    taken: HashSet<String>,
}

impl Names {
    pub(crate) fn new(item: &TokenStream) -> Self {
        let mut taken = HashSet::new();
        for_each_leaf(item.clone(), &mut |token, _| {
            if let TokenTree::Ident(ident) = token {
                taken.insert(ident.to_string());
            }
        });
        Self { taken }
    }

    /// A local variable's name that the function does not use.
    pub(crate) fn fresh(&self, stem: &str) -> Ident {
        let mut name = format!("__{stem}");
        while self.taken.contains(&name) {
            name.push('_');
        }
        Ident::new(&name, Span::mixed_site())
    }
}

/// The path of the runtime crate, which the user may have renamed.
pub(crate) fn runtime() -> TokenStream {
    let name = match crate_name("qoc-runtime") {
        Ok(FoundCrate::Name(name)) => name,
        Ok(FoundCrate::Itself) | Err(_) => "qoc_runtime".to_owned(),
    };
    let name = Ident::new(&name, Span::call_site());
    quote!(::#name)
}

/// A span with the macro's hygiene, at which errors point to the user's tokens.
pub(crate) fn generated(at: Span) -> Span {
    Span::mixed_site().located_at(at)
}

/// The name of the method that holds a marked method's forward code.
pub(crate) fn forward_method(method: &Ident) -> Ident {
    quote::format_ident!("__differentiated_{}", method, span = generated(method.span()))
}

pub(crate) fn hidden(name: &Ident) -> Ident {
    let mut name = name.clone();
    name.set_span(generated(name.span()));
    name
}

/// Hides every use of these names. A field or a method of the same name is unaffected, since those ignore hygiene.
///
/// A format string looks up the variables that it captures with its own hygiene. So a string that captures one of the
/// names is hidden too.
pub(crate) fn hide_all(tokens: TokenStream, names: &[&Ident]) -> TokenStream {
    let hide = |token| match token {
        TokenTree::Ident(ident) if names.contains(&&ident) => hidden(&ident).into(),
        TokenTree::Literal(mut literal) if captured_names(&literal).iter().any(|name| names.contains(&name)) => {
            literal.set_span(generated(literal.span()));
            literal.into()
        }
        TokenTree::Group(group) => {
            let mut hidden = Group::new(group.delimiter(), hide_all(group.stream(), names));
            hidden.set_span(group.span());
            hidden.into()
        }
        other => other,
    };
    tokens.into_iter().map(hide).collect()
}

/// Visits each token at any depth, together with the tokens that come before it in its group.
pub(crate) fn for_each_leaf(tokens: TokenStream, visit: &mut dyn FnMut(&TokenTree, &[TokenTree])) {
    let tokens: Vec<TokenTree> = tokens.into_iter().collect();
    for (position, token) in tokens.iter().enumerate() {
        match token {
            TokenTree::Group(group) => for_each_leaf(group.stream(), visit),
            leaf => visit(leaf, &tokens[..position]),
        }
    }
}

/// Whether any of these words or punctuation marks is among the tokens.
pub(crate) fn mentions(tokens: TokenStream, words: &[&str]) -> bool {
    let mut found = false;
    for_each_leaf(tokens, &mut |token, _| {
        found = found || !matches!(token, TokenTree::Literal(_)) && words.contains(&token.to_string().as_str());
    });
    found
}

/// Whether the tokens seem to call a macro.
pub(crate) fn calls_macro(tokens: TokenStream) -> bool {
    let mut found = false;
    for_each_leaf(tokens, &mut |token, before| {
        let is_bang =
            matches!(token, TokenTree::Punct(mark) if mark.as_char() == '!' && mark.spacing() == Spacing::Alone);
        found |= is_bang && matches!(before.last(), Some(TokenTree::Ident(_)));
    });
    found
}

/// The names that a literal would capture if it were a format string, as in `"{x:width$.digits$}"`.
pub(crate) fn captured_names(literal: &Literal) -> Vec<Ident> {
    let Ok(text) = syn::parse2::<syn::LitStr>(TokenTree::from(literal.clone()).into()) else { return Vec::new() };
    let text = text.value().replace("{{", "");
    let mut names = Vec::new();
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    for placeholder in text.split('{').skip(1).filter_map(|rest| rest.split('}').next()) {
        let (argument, format) = placeholder.split_once(':').unwrap_or((placeholder, ""));
        let counts =
            format.split_inclusive('$').filter_map(|text| text.strip_suffix('$')?.rsplit(|c| !is_in_word(c)).next());
        // A width may follow the flag `0`.
        names.extend([argument.trim()].into_iter().chain(counts.map(|count| count.trim_start_matches('0'))));
    }
    // If `parse_str` is given text that cannot even be split into tokens, the compiler reports an error. So only whole
    // words are passed to it.
    let is_word =
        |name: &&str| name.starts_with(|c: char| c.is_alphabetic() || c == '_') && name.chars().all(is_in_word);
    let names = names.into_iter().filter(is_word).filter(|name| syn::parse_str::<Ident>(name).is_ok());
    names.map(|name| Ident::new(name, literal.span())).collect()
}

/// Puts parentheses around each `macro_rules` fragment such as `a + b`.
///
/// The compiler wraps a fragment in invisible parentheses, but forgets them when a procedural macro hands the fragment
/// back. That would change the order of operations.
pub(crate) fn parenthesise_fragments(tokens: TokenStream) -> TokenStream {
    use syn::Expr::{Binary, Cast, Closure, Range, Reference, Unary};
    let convert = |token| {
        let TokenTree::Group(group) = token else { return token };
        let inside = parenthesise_fragments(group.stream());
        let is_loose = group.delimiter() == Delimiter::None
            && matches!(
                syn::parse2(inside.clone()),
                Ok(Binary(_) | Cast(_) | Closure(_) | Range(_) | Reference(_) | Unary(_))
            );
        let mut converted = Group::new(if is_loose { Delimiter::Parenthesis } else { group.delimiter() }, inside);
        converted.set_span(if is_loose { generated(group.span()) } else { group.span() });
        converted.into()
    };
    tokens.into_iter().map(convert).collect()
}

/// Whether two names come from different macro expansions.
///
/// Only a span's debug output shows its expansion. That also shows its position, so both spans are first moved to the
/// same position.
pub(crate) fn differ_in_hygiene(a: &Ident, b: &Ident) -> bool {
    let context = |name: &Ident| format!("{:?}", Span::call_site().resolved_at(name.span()));
    context(a) != context(b)
}

/// The name that a pattern binds, if it is no more than a name with perhaps a type.
pub(crate) fn plain_name(pattern: &syn::Pat) -> Option<&syn::Ident> {
    match pattern {
        syn::Pat::Type(typed) => plain_name(&typed.pat),
        syn::Pat::Ident(syn::PatIdent { by_ref: None, mutability: None, subpat: None, ident, .. }) => Some(ident),
        _ => None,
    }
}

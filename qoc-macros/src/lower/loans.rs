//! Loans: the arguments and receivers that a call may change, such as `&mut h` in `add_drive(&mut h, a)`.

use proc_macro2::{Group, TokenStream, TokenTree};
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr as Syn, Pat, parse_quote};

use super::borrows::root_of;
use super::context::Lowering;
use crate::ir::{Activity, Event, Expr, Kind, LoanForm, Shape, When};

/// The names with which a type or a value of differentiable numbers starts.
const NUMERIC_NAMES: &[&str] = &["f64", "Complex64", "I", "Sum", "Unitary", "expm", "Array1", "Array2", "Array3"];

impl Lowering<'_> {
    /// Lowers an operand of a call as a loan, if the function could change a local variable through it.
    pub(super) fn loan(&mut self, source: &Syn, is_receiver: bool) -> Option<Expr> {
        if self.is_detached {
            return None;
        }
        let (mut place, form) = if is_receiver {
            let root = self.root(source).filter(|_| self.is_steady_place(source))?;
            let may_change = self.variables[root].is_mutable || self.variables[root].is_inlined;
            (may_change.then(|| source.clone())?, LoanForm::Receiver)
        } else {
            let form = if self.named(source).is_some() { LoanForm::Reborrow } else { LoanForm::Borrow };
            (self.borrowed_place(source)?, form)
        };
        let root = root_of(&mut place);
        let Some((borrow, borrowed)) = self.borrow(root) else {
            return Some(self.node(source, |this| {
                let read = Box::new(this.expr(&place));
                Kind::Loan { place: this.place(&place, Event::Lend), read, form }
            }));
        };
        // A loan of a borrow is a loan of the place that it borrows.
        *root = borrowed.clone();
        let direct = if is_receiver { place } else { parse_quote!(&mut #place) };
        Some(self.node(source, |this| {
            let simpler = this.shadowed_borrow(source, borrow, &borrowed).or_else(|| this.loan(&direct, is_receiver));
            let simpler = simpler.unwrap_or_else(|| this.expr(&direct));
            this.rewritten(source, simpler, When::AnyActive(vec![borrow]), |this| this.kind(source))
        }))
    }

    /// Notes what a `let` says about whether a call may put differentiated values into its variables.
    pub(super) fn note_declaration(&mut self, local: &syn::Local, shape: &Shape) {
        let is_marked = local.attrs.iter().any(is_mark);
        let evidence = match (&local.pat, &local.init) {
            (Pat::Type(typed), _) => typed.ty.to_token_stream(),
            (_, init) => init.as_ref().map(|init| &init.expr).to_token_stream(),
        };
        let looks_numeric = matches!(shape, Shape::Binding(_)) && starts_with_number(evidence);
        for variable in shape.variables() {
            let variable = &mut self.variables.list[variable.0];
            variable.looks_numeric = looks_numeric;
            if is_marked {
                variable.activity = Activity::Active;
            }
        }
    }
}

/// Whether a type or a value starts with a number or a list of them, as `Vec<f64>`, `[0.0; 3]` and `Sum::from(z)` do.
fn starts_with_number(tokens: TokenStream) -> bool {
    let is_wrapping = |token: &TokenTree| ["vec", "Vec", "array", "!", ":", "<", "-"].contains(&&*token.to_string());
    match tokens.into_iter().find(|token| !is_wrapping(token)) {
        Some(TokenTree::Group(group)) => starts_with_number(group.stream()),
        Some(TokenTree::Ident(name)) => NUMERIC_NAMES.iter().any(|known| name == known),
        Some(TokenTree::Literal(literal)) => {
            matches!(syn::Lit::new(literal), syn::Lit::Float(number) if number.suffix() != "f32")
        }
        _ => false,
    }
}

fn is_mark(attribute: &syn::Attribute) -> bool {
    matches!(&attribute.meta, syn::Meta::Path(path) if path.is_ident("wrt"))
}

/// Takes `#[wrt]` off each `let`, since the compiler does not know that attribute.
pub(crate) fn remove_marks(body: &mut syn::Block) {
    struct Remover;

    impl VisitMut for Remover {
        fn visit_local_mut(&mut self, local: &mut syn::Local) {
            local.attrs.retain(|attribute| !is_mark(attribute));
            visit_mut::visit_local_mut(self, local);
        }

        fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
            call.tokens = without_marks(call.tokens.clone());
        }

        // An inner function's marks are for its own macro.
        fn visit_item_mut(&mut self, _: &mut syn::Item) {}
    }

    Remover.visit_block_mut(body);
}

/// The same for the arguments of a macro such as `vec!`.
fn without_marks(tokens: TokenStream) -> TokenStream {
    let mut kept = Vec::new();
    for mut token in tokens {
        if let TokenTree::Group(group) = &mut token {
            let span = group.span();
            *group = Group::new(group.delimiter(), without_marks(group.stream()));
            group.set_span(span);
        } else if let (TokenTree::Ident(word), [.., TokenTree::Punct(hash), TokenTree::Group(mark)]) =
            (&token, &kept[..])
            && word == "let"
            && hash.as_char() == '#'
            && mark.stream().to_string() == "wrt"
        {
            kept.truncate(kept.len() - 2);
        }
        kept.push(token);
    }
    kept.into_iter().collect()
}

//! The forward code of a call that may change some of its arguments.
//!
//! The forward code lends the place itself. To the backward code, a loan is a read of the place before the call and a
//! write after it. The macro cannot see whether the function really takes it by `&mut`, so the function's own backward
//! code decides: it either takes the cotangent of the value after the call, or leaves that to be put back.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;

use super::backward::{Instruction, LentPlace, Temporary};
use super::forward::{Emitter, Loan, Value};
use super::operations::label;
use crate::ir::{Event, Expr, Key, LoanForm, Place, Projection};
use crate::names::{generated, hidden};

impl Emitter<'_> {
    /// The code of a lent operand. It leaves a [`Loan`] for the call, if a change of the place can be followed.
    pub(super) fn lend(&mut self, expr: &Expr, place: &Place, read: &Expr, form: LoanForm) -> Value {
        let at = generated(expr.source.span());
        let Value { code: read, temporary } = self.expr(read);
        if !expr.activity.is_active() {
            return if form == LoanForm::Receiver { read } else { quote_spanned!(at=> &mut #read) }.into();
        }
        let (root, name, tape) = (self.root(place), label(&place.name), self.tape());
        let (mut target, mut saving, mut path) = (root.clone(), root.clone(), Vec::new());
        for projection in &place.path {
            match projection {
                Projection::Field(member) => {
                    (target, saving) = (quote!(#target.#member), quote!(#saving.#member));
                    path.push(Key::of(member));
                }
                Projection::Index(index) => {
                    let index = self.operand(index).code;
                    target = quote_spanned!(at=> #target[#index]);
                    saving =
                        quote_spanned!(at=> (*__qoc::entry(#saving.as_differentiable_array(), #index, #name, #tape)));
                    path.push(Key::Saved);
                }
            }
        }
        // Reading a place does nothing at run time but save its indices. A receiver must stay a place, so it is read
        // before the whole call, of which it is the first operand anyway.
        let has_index = path.iter().any(|key| matches!(key, Key::Saved));
        let read = has_index.then(|| quote!(let _ = &#read;));
        let is_followed = self
            .deferred
            .as_ref()
            .is_none_or(|events| self.variables.events[events.clone()].contains(&(Event::Declare, place.root)));
        let (code, early_read) = match form {
            LoanForm::Receiver => (target, read),
            LoanForm::Reborrow => (hidden(&place.name).into_token_stream(), None),
            LoanForm::Borrow if has_index => (quote_spanned!(at=> __qoc::after({ #read }, &mut #target)), None),
            LoanForm::Borrow => (quote_spanned!(at=> &mut #target), None),
        };
        // Without a loan the argument's marker is that of a value, which a function that would change it refuses.
        if is_followed {
            let marker = self.marker(expr);
            let marker = quote_spanned!(at=> { #early_read __qoc::lent(&#root, #marker) });
            let save_keys = has_index.then(|| quote!(let _ = &#saving;));
            self.loan = Some(Loan { variable: place.root, path, marker, save_keys });
        }
        Value { code, temporary }
    }

    /// The variable that holds the marker of the loan in this position among a call's arguments.
    pub(super) fn loan_marker(&self, position: usize, at: Span) -> TokenStream {
        let mut name = self.names.fresh(&format!("loan{position}"));
        name.set_span(generated(at));
        name.into_token_stream()
    }

    /// Puts the code of a call's loans around it, and records the call.
    pub(super) fn finish_call(
        &mut self,
        mut code: TokenStream,
        operands: &[Option<Temporary>],
        loans: &[Option<Loan>],
    ) -> Value {
        let loans: Vec<_> = loans.iter().enumerate().filter_map(|(k, loan)| Some((k, loan.as_ref()?))).collect();
        let operands = operands.to_vec();
        if loans.is_empty() {
            let adjoint = "call_adjoint".to_owned();
            return self.produce(code, |value| Instruction::Rule { adjoint, operands, value });
        }
        let save_keys: TokenStream = loans.iter().filter_map(|(_, loan)| loan.save_keys.clone()).collect();
        if !save_keys.is_empty() {
            code = quote!(__qoc::before(#code, { #save_keys }));
        }
        let markers = loans.iter().map(|(_, loan)| &loan.marker);
        let names = loans.iter().map(|&(position, _)| self.loan_marker(position, Span::call_site()));
        let code = quote!((match (#(#markers,)*) { (#(#names,)*) => #code }));
        let lent = |&(position, loan): &(usize, &Loan)| LentPlace {
            position,
            variable: loan.variable,
            path: loan.path.clone(),
        };
        let loans = loans.iter().map(lent).collect();
        self.produce(code, |value| Instruction::Call { operands, loans, value })
    }
}

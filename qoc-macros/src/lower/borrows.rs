//! `&mut` borrows of local variables, which become reads and writes of the variables themselves.
//!
//! While such a borrow lives, the compiler lets nothing else use what it borrows. So the two mean the same.

use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::spanned::Spanned;
use syn::{BinOp, Expr as Syn, Pat, UnOp, parse_quote, parse_quote_spanned};

use super::context::Lowering;
use crate::ir::{Event, Expr, Kind, Var, When};
use crate::language::Refusal;
use crate::names::{generated, plain_name};

/// The methods that change their receiver, which must therefore be a place.
const CHANGING_METHODS: &[&str] =
    &["push", "swap", "mapv_inplace", "extend", "extend_from_slice", "fill", "scaled_add"];

/// Where a place starts: the expression under all of its fields and indices.
pub(super) fn root_of(place: &mut Syn) -> &mut Syn {
    match place {
        Syn::Field(syn::ExprField { base: inner, .. })
        | Syn::Index(syn::ExprIndex { expr: inner, .. })
        | Syn::Paren(syn::ExprParen { expr: inner, .. }) => root_of(inner),
        root => root,
    }
}

fn is_compound_assignment(operator: BinOp) -> bool {
    use BinOp::{AddAssign, DivAssign, MulAssign, RemAssign, SubAssign};
    matches!(operator, AddAssign(_) | SubAssign(_) | MulAssign(_) | DivAssign(_) | RemAssign(_))
}

/// A `for` loop's borrowed items, each with the place that it stands for.
type BorrowedItems = Vec<(Ident, Syn)>;

impl Lowering<'_> {
    /// For `r` or `*r`, where `r` is a borrow, that variable and the place that it borrows.
    pub(super) fn borrow(&self, expr: &Syn) -> Option<(Var, Syn)> {
        let name = if let Syn::Unary(syn::ExprUnary { op: UnOp::Deref(_), expr, .. }) = expr { expr } else { expr };
        let (_, variable) = self.named(name)?;
        let place = self.definition(variable).filter(|definition| !matches!(definition, Syn::Closure(_)))?;
        Some((variable, place.clone()))
    }

    /// The local variable that a place starts at, which may be a borrow.
    pub(super) fn root(&self, place: &Syn) -> Option<Var> {
        let mut place = place.clone();
        let root = root_of(&mut place);
        match self.borrow(root) {
            Some((borrow, _)) => Some(borrow),
            None => self.owner(root).map(|owner| owner.1),
        }
    }

    /// Notes that some code may change the variable that a place starts at.
    pub(super) fn may_change(&mut self, place: &Syn) {
        if let Some(root) = self.root(place) {
            self.log(Event::MayChange, root);
        }
    }

    /// Whether an index has the same value whenever it is evaluated.
    fn is_steady(&self, index: &Syn) -> bool {
        match index {
            Syn::Lit(_) => true,
            Syn::Path(_) => self.named(index).is_none_or(|(_, variable)| {
                !self.variables[variable].is_mutable && !self.variables[variable].is_inlined
            }),
            Syn::Paren(syn::ExprParen { expr: inner, .. }) | Syn::Field(syn::ExprField { base: inner, .. }) => {
                self.is_steady(inner)
            }
            Syn::Binary(binary) => self.is_steady(&binary.left) && self.is_steady(&binary.right),
            Syn::Array(syn::ExprArray { elems, .. }) | Syn::Tuple(syn::ExprTuple { elems, .. }) => {
                elems.iter().all(|member| self.is_steady(member))
            }
            _ => false,
        }
    }

    /// Whether it is a part of a local variable, and the same part whenever it is evaluated.
    pub(super) fn is_steady_place(&self, place: &Syn) -> bool {
        match place {
            Syn::Field(syn::ExprField { base: inner, .. }) | Syn::Paren(syn::ExprParen { expr: inner, .. }) => {
                self.is_steady_place(inner)
            }
            Syn::Index(index) => self.is_steady(&index.index) && self.is_steady_place(&index.expr),
            root => self.root(root).is_some(),
        }
    }

    /// For `&mut place`, the place. For the name of an in-out argument or of a borrow, the place that it points to.
    pub(super) fn borrowed_place(&self, expr: &Syn) -> Option<Syn> {
        let Syn::Reference(syn::ExprReference { mutability: Some(_), expr: place, .. }) = expr else {
            let (_, variable) = self.named(expr)?;
            let is_pointer = self.variables[variable].is_in_out || self.borrow(expr).is_some();
            return is_pointer.then(|| parse_quote_spanned!(generated(expr.span())=> (*#expr)));
        };
        // Without parentheses, an index that is put after `*r` would apply to `r`.
        let place = match &**place {
            Syn::Unary(_) => parse_quote_spanned!(generated(place.span())=> (#place)),
            other => other.clone(),
        };
        self.is_steady_place(&place).then_some(place)
    }

    /// What stands for a use of a borrow, if the names in its place no longer mean what they did.
    pub(super) fn shadowed_borrow(&mut self, source: &Syn, borrow: Var, place: &Syn) -> Option<Expr> {
        let refusal = self.hidden_definition(borrow).or_else(|| {
            let place = self.expr(place);
            self.shadowing(&place, borrow)
        })?;
        let name = Ident::new("borrow", source.span());
        Some(self.node(source, |this| Kind::Opaque { refusal, mentions: vec![(name, this.log(Event::Read, borrow))] }))
    }

    /// Lowers an expression that reads or writes through a borrow, if this is one.
    pub(super) fn through_borrow(&mut self, source: &Syn) -> Option<Kind> {
        if self.is_detached || self.definitions.is_empty() {
            return None;
        }
        let mut simpler = source.clone();
        let used = match &mut simpler {
            Syn::Assign(assignment) => root_of(&mut assignment.left),
            Syn::Binary(binary) if is_compound_assignment(binary.op) => root_of(&mut binary.left),
            Syn::MethodCall(call) if CHANGING_METHODS.iter().any(|name| call.method == name) => {
                root_of(&mut call.receiver)
            }
            whole @ (Syn::Path(_) | Syn::Unary(_)) => whole,
            _ => return None,
        };
        let (borrow, place) = self.borrow(used)?;
        let refused = self.shadowed_borrow(source, borrow, &place);
        *used = if let Syn::Path(_) = source { parse_quote!((&#place)) } else { place };
        let simpler = refused.unwrap_or_else(|| self.expr(&simpler));
        Some(self.rewritten(source, simpler, When::AnyActive(vec![borrow]), |this| this.kind_as_written(source)))
    }

    /// Lowers code that changes some places, in a simpler form if any of them is active.
    fn changing(&mut self, source: &Syn, places: &[&Syn], simpler: TokenStream) -> Option<Kind> {
        let roots = places.iter().map(|place| self.root(place).filter(|_| self.is_steady_place(place)));
        let when = When::AnyActive(roots.collect::<Option<_>>()?);
        let simpler = self.expr(&syn::parse2(simpler).ok()?);
        Some(self.rewritten(source, simpler, when, |this| this.refuse(source, Refusal::MutableBorrow)))
    }

    /// Lowers `mem::swap(&mut a, &mut b)`.
    pub(super) fn swap_places(&mut self, source: &Syn, a: &Syn, b: &Syn) -> Option<Kind> {
        let (a, b) = (self.borrowed_place(a)?, self.borrowed_place(b)?);
        let [kept] = self.fresh(["kept"], source.span());
        self.changing(source, &[&a, &b], quote!({ let #kept = (#a).clone(); #a = (#b).clone(); #b = #kept; }))
    }

    /// Lowers a method that changes the entries of an array.
    pub(super) fn changing_method(&mut self, source: &Syn, call: &syn::ExprMethodCall) -> Option<Kind> {
        let (array, arguments) = (&*call.receiver, Vec::from_iter(&call.args));
        let [i, j, kept] = self.fresh(["i", "j", "kept"], call.method.span());
        match (call.method.to_string().as_str(), &arguments[..]) {
            ("swap", [first, second]) => {
                let swap = quote!(let #kept = #array[#i].clone(); #array[#i] = #array[#j].clone(); #array[#j] = #kept;);
                self.changing(source, &[array], quote!({ let #i = #first; let #j = #second; #swap }))
            }
            ("mapv_inplace", [map]) => self.changing(source, &[array], quote!(#array = #array.mapv(#map))),
            ("extend" | "extend_from_slice", [items]) => {
                let item = if call.method == "extend" { quote!(#kept.__as_item()) } else { quote!((*#kept).clone()) };
                self.changing(source, &[array], quote!(for #kept in (#items) { #array.push(#item); }))
            }
            ("scaled_add", [factor, other]) => {
                self.changing(source, &[array], quote!({ let #kept = #factor; #array += &((#other) * #kept); }))
            }
            ("fill", [value]) => {
                let fill = quote!(for #i in #array.__positions() { #array[#i] = #kept.clone(); });
                self.changing(source, &[array], quote!({ let #kept = #value; #fill }))
            }
            ("for_each", [Syn::Closure(closure)]) if closure.inputs.len() == 1 && self.can_inline(closure) => {
                let (pattern, body) = (&closure.inputs[0], &closure.body);
                let pattern = if let Pat::Type(typed) = pattern { &*typed.pat } else { pattern };
                let body = self.inline(&parse_quote!(|| #body), &[])?;
                let as_loop: syn::ExprForLoop = syn::parse2(quote!(for #pattern in (#array) { #body; })).ok()?;
                let (simpler, when) = self.without_borrowed_items(&as_loop)?;
                let simpler = self.expr(&simpler);
                Some(self.rewritten(source, simpler, when, |this| this.method_as_written(source, call)))
            }
            _ => None,
        }
    }

    pub(super) fn for_loop(&mut self, source: &Syn, for_loop: &syn::ExprForLoop) -> Kind {
        let Some((simpler, when)) = self.without_borrowed_items(for_loop) else { return self.loop_expr(source) };
        let simpler = self.expr(&simpler);
        self.rewritten(source, simpler, when, |this| this.loop_expr(source))
    }

    /// For a loop over `iter_mut`, the same loop over the indices. Its body begins by borrowing each item.
    fn without_borrowed_items(&self, for_loop: &syn::ExprForLoop) -> Option<(Syn, When)> {
        let (mut simpler, mut items) = (for_loop.clone(), Vec::new());
        self.index_items(&mut simpler.expr, &mut simpler.pat, &mut items);
        let roots = items.iter().map(|(_, place)| self.root(place)).collect::<Option<Vec<_>>>()?;
        let (borrows, body) = (items.iter().map(|(name, place)| quote!(let #name = &mut #place;)), &for_loop.body);
        simpler.body = parse_quote!({ #(#borrows)* #body });
        (!roots.is_empty()).then_some((Syn::ForLoop(simpler), When::AnyActive(roots)))
    }

    /// Follows an iterator and its pattern together, and puts indices in the place of each borrowed item.
    fn index_items(&self, iterator: &mut Syn, pattern: &mut Pat, items: &mut BorrowedItems) {
        let array = match iterator {
            Syn::Paren(inner) => return self.index_items(&mut inner.expr, pattern, items),
            Syn::MethodCall(call) => match (call.method.to_string().as_str(), &mut *pattern, call.args.first_mut()) {
                ("iter_mut", _, None) => Some((*call.receiver).clone()).filter(|array| self.is_steady_place(array)),
                ("rev" | "skip" | "take" | "step_by", ..) => {
                    return self.index_items(&mut call.receiver, pattern, items);
                }
                ("enumerate", Pat::Tuple(pair), None) if pair.elems.len() == 2 => {
                    return self.index_items(&mut call.receiver, &mut pair.elems[1], items);
                }
                ("zip", Pat::Tuple(pair), Some(right)) if pair.elems.len() == 2 => {
                    self.index_items(&mut call.receiver, &mut pair.elems[0], items);
                    return self.index_items(right, &mut pair.elems[1], items);
                }
                _ => None,
            },
            _ => self.borrowed_place(iterator),
        };
        if let (Some(array), Some(name)) = (array, plain_name(pattern).cloned()) {
            let [index] = self.fresh([&format!("position{}", self.variables.list.len() + items.len())], name.span());
            items.push((name, parse_quote!(#array[#index])));
            *iterator = parse_quote!(#array.__positions());
            *pattern = parse_quote!(#index);
        }
    }
}

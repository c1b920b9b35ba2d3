//! Operators, literals of compound types, indexing and assignment.

use quote::{ToTokens, quote};
use syn::{BinOp, Expr as Syn, UnOp, parse_quote};

use super::context::Lowering;
use super::syntax::for_each_child;
use crate::ir::{Event, Key, Kind, Meaning, Operand, Place, Projection, Update};
use crate::language::{Refusal, Usage};

const INTEGERS: &[&str] = &["u8", "u16", "u32", "u64", "u128", "usize", "i8", "i16", "i32", "i64", "i128", "isize"];

impl Lowering<'_> {
    /// Lowers each subexpression with its usage. If there are more subexpressions than usages, the last usage repeats.
    pub(super) fn operands(&mut self, source: &Syn, meaning: Meaning, usages: &[Usage], is_deferred: bool) -> Kind {
        let mut operands = Vec::new();
        let mut lower = |child: &mut Syn| {
            let usage = &usages[operands.len().min(usages.len() - 1)];
            let is_passed =
                matches!((&meaning, usage), (Meaning::Call(_) | Meaning::MarkedMethod, Usage::Differentiated));
            operands.push(match self.state(child).filter(|_| is_passed) {
                Some(state) => self.state_operand(child, state),
                None => {
                    let is_receiver = operands.is_empty();
                    let loan = is_passed.then(|| self.loan(child, is_receiver)).flatten();
                    Operand { expr: loan.unwrap_or_else(|| self.expr(child)), usage: usage.clone(), is_deferred }
                }
            });
        };
        for_each_child(&mut source.clone(), &mut lower, &mut |_| {});
        Kind::Operation { meaning, operands, patterns: Vec::new() }
    }

    pub(super) fn refuse(&mut self, source: &Syn, refusal: Refusal) -> Kind {
        self.operands(source, Meaning::Constant, &[Usage::Refused(refusal)], false)
    }

    pub(super) fn operation(&mut self, source: &Syn) -> Kind {
        use Usage::{Differentiated, Discrete, Observed, Refused};
        let positions = |count| Meaning::Gather((0..count).map(Key::At).collect());
        let (meaning, usages) = match source {
            Syn::Assign(assign) => return self.assignment(source, &assign.left, Update::Set, &assign.right),
            Syn::Binary(binary) => return self.binary(source, binary),
            Syn::Let(binding) => {
                let value = Operand {
                    expr: self.expr(&binding.expr),
                    usage: Refused(Refusal::ConditionalBinding),
                    is_deferred: true,
                };
                return Kind::Operation {
                    meaning: Meaning::Constant,
                    operands: vec![value],
                    patterns: vec![self.pattern(&binding.pat)],
                };
            }
            Syn::Reference(reference) if reference.mutability.is_some() => {
                self.may_change(&reference.expr);
                return self.refuse(source, Refusal::MutableBorrow);
            }
            Syn::Reference(_) | Syn::Paren(_) | Syn::Group(_) => (Meaning::Identity, vec![Differentiated]),
            Syn::Unary(unary) => match unary.op {
                UnOp::Deref(_) => (Meaning::Deref, vec![Differentiated]),
                UnOp::Neg(_) => (Meaning::Arithmetic("neg"), vec![Differentiated]),
                _ => (Meaning::Constant, vec![Discrete]),
            },
            Syn::Tuple(tuple) => (positions(tuple.elems.len()), vec![Differentiated]),
            Syn::Array(array) => (positions(array.elems.len()), vec![Differentiated]),
            Syn::Repeat(_) => (Meaning::Repeat, vec![Differentiated, Discrete]),
            Syn::Struct(literal) => {
                let keys: Vec<Key> = literal.fields.iter().map(|field| Key::of(&field.member)).collect();
                let usages = keys.iter().map(|_| Differentiated).chain([Refused(Refusal::StructBase)]).collect();
                (Meaning::Gather(keys), usages)
            }
            Syn::Field(field) => (Meaning::Field(Key::of(&field.member)), vec![Differentiated]),
            Syn::Index(index) if matches!(*index.index, Syn::Range(_)) => {
                (Meaning::Subslice, vec![Differentiated, Discrete])
            }
            Syn::Index(_) => (Meaning::Index, vec![Differentiated, Discrete]),
            Syn::Try(_) => (Meaning::Try, vec![Differentiated]),
            Syn::Range(_) => (Meaning::Constant, vec![Discrete]),
            Syn::Cast(cast) => match cast.ty.to_token_stream().to_string().as_str() {
                "f64" => (Meaning::Widen, vec![Differentiated]),
                ty if INTEGERS.contains(&ty) => (Meaning::Round, vec![Observed]),
                _ => return self.refuse(source, Refusal::Cast),
            },
            _ => return self.refuse(source, Refusal::Other),
        };
        self.operands(source, meaning, &usages, false)
    }

    fn binary(&mut self, source: &Syn, binary: &syn::ExprBinary) -> Kind {
        let (meaning, usage) = match binary.op {
            BinOp::Add(_) => (Meaning::Arithmetic("add"), Usage::Differentiated),
            BinOp::Sub(_) => (Meaning::Arithmetic("sub"), Usage::Differentiated),
            BinOp::Mul(_) => (Meaning::Arithmetic("mul"), Usage::Differentiated),
            BinOp::Div(_) => (Meaning::Arithmetic("div"), Usage::Differentiated),
            BinOp::Rem(_) => (Meaning::Arithmetic("rem"), Usage::Differentiated),
            BinOp::Eq(_) | BinOp::Ne(_) | BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_) => {
                (Meaning::Constant, Usage::Compared)
            }
            BinOp::And(_) | BinOp::Or(_) => return self.operands(source, Meaning::Constant, &[Usage::Discrete], true),
            BinOp::BitAnd(_) | BinOp::BitOr(_) | BinOp::BitXor(_) | BinOp::Shl(_) | BinOp::Shr(_) => {
                (Meaning::Constant, Usage::Discrete)
            }
            BinOp::AddAssign(_)
            | BinOp::SubAssign(_)
            | BinOp::MulAssign(_)
            | BinOp::DivAssign(_)
            | BinOp::RemAssign(_) => {
                return self.assignment(source, &binary.left, Update::Compound(binary.op), &binary.right);
            }
            _ => return self.operands(source, Meaning::Constant, &[Usage::Refused(Refusal::Other)], true),
        };
        self.operands(source, meaning, &[usage], false)
    }

    pub(super) fn assignment(&mut self, source: &Syn, place: &Syn, update: Update, value: &Syn) -> Kind {
        if let (Syn::Tuple(syn::ExprTuple { elems, .. }) | Syn::Array(syn::ExprArray { elems, .. }), Update::Set) =
            (place, &update)
            && elems.iter().all(|place| self.is_place(place) || matches!(place, Syn::Infer(_)))
        {
            let names: Vec<_> = (0..elems.len()).map(|i| self.names.fresh(&format!("member{i}"))).collect();
            let pattern = if let Syn::Array(_) = place { quote!([#(#names),*]) } else { quote!((#(#names,)*)) };
            let (places, names): (Vec<_>, Vec<_>) =
                elems.iter().zip(names).filter(|pair| self.is_place(pair.0)).unzip();
            return self.block_kind(None, &parse_quote!({ let #pattern = #value; #(#places = #names;)* }));
        }
        if !self.is_place(place) {
            let refusal = if let Update::Push(name) = update { Refusal::Method(name) } else { Refusal::Alias };
            return self.operands(source, Meaning::Constant, &[Usage::Refused(refusal)], true);
        }
        let value = Box::new(self.expr(value));
        Kind::Assign { place: self.place(place, Event::Write), update, value }
    }

    /// Whether it is a variable, or fields and entries of one.
    pub(super) fn is_place(&self, expr: &Syn) -> bool {
        match expr {
            Syn::Field(field) => self.is_place(&field.base),
            Syn::Index(index) => self.is_place(&index.expr),
            Syn::Paren(inner) => self.is_place(&inner.expr),
            other => self.owner(other).is_some(),
        }
    }

    /// Takes an expression for which [`is_place`](Self::is_place) holds, and logs an event for its variable.
    pub(super) fn place(&mut self, expr: &Syn, event: Event) -> Place {
        let (mut place, projection) = match expr {
            Syn::Paren(inner) => return self.place(&inner.expr, event),
            Syn::Field(field) => (self.place(&field.base, event), Projection::Field(field.member.clone())),
            Syn::Index(index) => {
                let place = self.place(&index.expr, event);
                let index = Operand { expr: self.expr(&index.index), usage: Usage::Discrete, is_deferred: true };
                (place, Projection::Index(Box::new(index)))
            }
            root => {
                let (name, root) = self.owner(root).expect("a place starts at a variable");
                return Place { root: self.log(event, root), name: name.clone(), path: Vec::new() };
            }
        };
        place.path.push(projection);
        place
    }
}

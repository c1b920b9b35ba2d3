//! The variables and the scopes of the function that is being lowered.

use proc_macro2::{Ident, Span};

use crate::ir::{Activity, Event, Expr, Kind, Var, Variable, Variables, When};
use crate::names::{Names, generated};

/// The state of the lowering. Each kind of expression adds its methods in a file of its own.
pub(super) struct Lowering<'a> {
    pub(super) names: &'a Names,
    pub(super) variables: Variables,
    /// The names that are in scope, innermost last. A name with no variable belongs to an item, such as a constant, and
    /// shadows any outer variable.
    pub(super) scope: Vec<(Ident, Option<Var>)>,
    /// What `break` and `return` can leave, innermost last.
    pub(super) targets: Vec<Target>,
    /// The closure or the borrowed place that each inlined variable stands for.
    pub(super) definitions: Vec<(Var, syn::Expr)>,
    /// Whether this is inside `constant(..)`, where nothing is inlined.
    pub(super) is_detached: bool,
    /// Whether this is inside `Err(..)`, where a message may show differentiated values.
    pub(super) is_in_error: bool,
    /// How many variables had been declared at the start of the innermost block that has items of its own.
    pub(super) items_since: usize,
}

pub(super) struct Target {
    pub(super) construct: Construct,
    pub(super) label: Option<syn::Lifetime>,
    pub(super) result: Var,
}

#[derive(PartialEq)]
pub(super) enum Construct {
    Function,
    Loop,
    Block,
}

impl Lowering<'_> {
    pub(super) fn log(&mut self, event: Event, variable: Var) -> Var {
        self.variables.events.push((event, variable));
        variable
    }

    pub(super) fn declare(&mut self, name: Ident, is_mutable: bool) -> Var {
        self.variables.list.push(Variable {
            name,
            is_mutable,
            is_state: false,
            is_inlined: false,
            is_in_out: false,
            looks_numeric: false,
            is_guessed: false,
            activity: Activity::Constant,
        });
        self.log(Event::Declare, Var(self.variables.list.len() - 1))
    }

    /// Declares a variable that the user's code cannot name, such as the result of an `if`.
    pub(super) fn anonymous(&mut self, purpose: &str) -> Var {
        self.declare(self.names.fresh(purpose), false)
    }

    pub(super) fn resolve(&self, name: &Ident) -> Option<Var> {
        use syn::ext::IdentExt;
        self.scope.iter().rfind(|(known, _)| known.unraw() == name.unraw())?.1
    }

    /// The variables that can be named here.
    pub(super) fn nameable(&self) -> Vec<Var> {
        self.scope.iter().filter_map(|(name, variable)| variable.filter(|_| self.resolve(name) == *variable)).collect()
    }

    /// The variable that an expression names, if the expression is nothing but that name.
    pub(super) fn named<'e>(&self, expr: &'e syn::Expr) -> Option<(&'e Ident, Var)> {
        match expr {
            syn::Expr::Path(path) if path.qself.is_none() => {
                let name = path.path.get_ident()?;
                Some((name, self.resolve(name)?))
            }
            syn::Expr::Paren(inner) => self.named(&inner.expr),
            syn::Expr::Group(inner) => self.named(&inner.expr),
            _ => None,
        }
    }

    /// The variable that is the whole of a place. For an in-out argument `x`, that place may be written `*x`.
    pub(super) fn owner<'e>(&self, place: &'e syn::Expr) -> Option<(&'e Ident, Var)> {
        match place {
            syn::Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }) => {
                self.named(expr).filter(|&(_, variable)| self.variables[variable].is_in_out)
            }
            _ => self.named(place).filter(|&(_, variable)| !self.variables[variable].is_state),
        }
    }

    pub(super) fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let depth = self.scope.len();
        let result = lower(self);
        self.scope.truncate(depth);
        result
    }

    /// A node for `source`, with whatever events `lower` logs.
    pub(super) fn node(&mut self, source: &syn::Expr, lower: impl FnOnce(&mut Self) -> Kind) -> Expr {
        let start = self.variables.events.len();
        let kind = lower(self);
        let events = start..self.variables.events.len();
        Expr { source: source.clone(), events, activity: Activity::Constant, is_guessed: false, kind }
    }

    /// Pairs the simpler form of some code with the code as it is written, which `lower` lowers.
    pub(super) fn rewritten(
        &mut self,
        source: &syn::Expr,
        simpler: Expr,
        when: When,
        lower: impl FnOnce(&mut Self) -> Kind,
    ) -> Kind {
        Kind::Rewritten { simpler: Box::new(simpler), written: Box::new(self.node(source, lower)), when }
    }

    /// Fresh names, at which errors point to the user's code.
    pub(super) fn fresh<const N: usize>(&self, stems: [&str; N], at: Span) -> [Ident; N] {
        stems.map(|stem| {
            let mut name = self.names.fresh(stem);
            name.set_span(generated(at));
            name
        })
    }

    pub(super) fn expr(&mut self, source: &syn::Expr) -> Expr {
        self.node(source, |this| this.kind(source))
    }
}

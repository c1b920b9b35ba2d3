//! Functions, blocks and statements, and which method lowers each kind of expression.

use quote::ToTokens;
use syn::Stmt;

use super::closures;
use super::context::Lowering;
use super::items;
use super::syntax::block_of;
use crate::ir::{Activity, Block, Event, Function, Kind, Prefix, Shape, Statement, StatementKind, Var, Variables};
use crate::language::Refusal;
use crate::names::{Names, plain_name};
use crate::signature::{Role, Signature};

pub(crate) fn function(signature: &Signature, body: &syn::Block, names: &Names) -> Function {
    let mut lowering = Lowering {
        names,
        variables: Variables::default(),
        scope: Vec::new(),
        targets: Vec::new(),
        definitions: Vec::new(),
        is_detached: false,
        is_in_error: false,
        items_since: 0,
    };
    let mut arguments = Vec::new();
    for argument in &signature.arguments {
        let pattern = lowering.pattern(&argument.pattern);
        for variable in pattern.shape.variables() {
            let variable = &mut lowering.variables.list[variable.0];
            variable.is_state = argument.role == Role::State;
            variable.is_in_out = argument.is_in_out();
            variable.is_mutable |= variable.is_in_out;
            if argument.role == Role::Wrt {
                variable.activity = Activity::Active;
            }
        }
        arguments.push(pattern);
    }
    let body = lowering.function_body(body);
    Function { variables: lowering.variables, arguments, body }
}

impl Lowering<'_> {
    pub(super) fn kind(&mut self, source: &syn::Expr) -> Kind {
        self.through_borrow(source).unwrap_or_else(|| self.kind_as_written(source))
    }

    pub(super) fn kind_as_written(&mut self, source: &syn::Expr) -> Kind {
        use syn::Expr as Syn;
        if let (Syn::Path(_), Some((name, variable))) = (source, self.named(source)) {
            self.log(Event::Read, variable);
            let refusal = match self.definition(variable) {
                _ if self.variables[variable].is_state => Refusal::StateUse,
                Some(Syn::Closure(_)) => Refusal::ClosureUse,
                _ => return Kind::Variable(variable),
            };
            return Kind::Opaque { refusal, mentions: vec![(name.clone(), variable)] };
        }
        match source {
            Syn::Block(inner) => self.block_kind(inner.label.as_ref(), &inner.block),
            Syn::Unsafe(inner) => Kind::Block {
                prefix: Prefix::Tokens(inner.unsafe_token.to_token_stream()),
                block: self.block(&inner.block),
                result: None,
            },
            Syn::If(inner) => self.branch(source, inner),
            Syn::Match(inner) => self.arms(inner),
            Syn::ForLoop(inner) => self.for_loop(source, inner),
            Syn::While(_) | Syn::Loop(_) => self.loop_expr(source),
            Syn::Return(_) | Syn::Break(_) => self.jump(source),
            Syn::Closure(inner) => self.closure(inner),
            Syn::Call(inner) => match closures::closure_body(inner) {
                Some(body) => self.closure_body(&block_of(body)),
                None => self.call(source, inner),
            },
            Syn::MethodCall(inner) => self.method_call(source, inner),
            Syn::Macro(inner) => self.array_literal(source, &inner.mac).unwrap_or_else(|| self.macro_call(&inner.mac)),
            Syn::Async(_) | Syn::TryBlock(_) | Syn::Verbatim(_) => self.opaque(source.to_token_stream()),
            _ => self.operation(source),
        }
    }

    pub(super) fn block(&mut self, block: &syn::Block) -> Block {
        let (statements, tail) = match block.stmts.split_last() {
            Some((Stmt::Expr(tail, None), statements)) => (statements, Some(tail.clone())),
            Some((Stmt::Macro(tail), statements)) if tail.semi_token.is_none() => (statements, Some(macro_expr(tail))),
            _ => (&block.stmts[..], None),
        };
        let outer_items_since = self.items_since;
        if statements.iter().any(|statement| matches!(statement, Stmt::Item(_))) {
            self.items_since = self.variables.list.len();
        }
        let block = self.scoped(|this| {
            let items = statements.iter().filter_map(items::declared_value);
            this.scope.extend(items.map(|name| (name, None)));
            let may_be_shadowed =
                if statements.iter().any(items::may_declare_unseen) { this.nameable() } else { Vec::new() };
            let start = this.variables.events.len();
            let statements = statements.iter().map(|statement| this.statement(statement)).collect();
            let tail = tail.map(|tail| Box::new(this.expr(&tail)));
            let is_used = |variable: &Var| this.variables.events[start..].iter().any(|event| event.1 == *variable);
            Block { may_be_shadowed: may_be_shadowed.into_iter().filter(is_used).collect(), statements, tail }
        });
        self.items_since = outer_items_since;
        block
    }

    pub(super) fn statement(&mut self, source: &Stmt) -> Statement {
        self.statement_node(source, |this| match source {
            Stmt::Local(local) => {
                let value = local.init.as_ref().map(|init| Box::new(this.expr(&init.expr)));
                let otherwise = local.init.as_ref().and_then(|init| init.diverge.as_ref());
                let otherwise = otherwise.map(|(_, block)| Box::new(this.expr(block)));
                let definition = this.inlinable(local);
                let pattern = this.pattern(&local.pat);
                if let (Some(definition), Shape::Binding(variable)) = (definition, &pattern.shape) {
                    this.variables.list[variable.0].is_inlined = true;
                    this.definitions.push((*variable, definition));
                }
                this.note_declaration(local, &pattern.shape);
                StatementKind::Let { pattern: Box::new(pattern), value, otherwise }
            }
            Stmt::Expr(expr, _) => StatementKind::Expr(Box::new(this.expr(expr))),
            Stmt::Macro(call) => StatementKind::Expr(Box::new(this.expr(&macro_expr(call)))),
            // A macro defined here can name the variables that are in scope here.
            Stmt::Item(syn::Item::Macro(definition)) => {
                let tokens = syn::Expr::Verbatim(definition.mac.tokens.clone());
                StatementKind::Expr(Box::new(this.expr(&tokens)))
            }
            Stmt::Item(_) => StatementKind::Item,
        })
    }

    /// The closure or the place that a `let` gives a name to, if that can be put wherever the name is used.
    fn inlinable(&self, local: &syn::Local) -> Option<syn::Expr> {
        let init = local.init.as_ref().filter(|init| init.diverge.is_none())?;
        match (&local.pat, &*init.expr) {
            (syn::Pat::Ident(_), syn::Expr::Closure(closure)) => self.can_inline(closure).then(|| (*init.expr).clone()),
            (pattern, value) => self.borrowed_place(value).filter(|_| plain_name(pattern).is_some()),
        }
    }

    fn statement_node(&mut self, source: &Stmt, lower: impl FnOnce(&mut Self) -> StatementKind) -> Statement {
        let start = self.variables.events.len();
        let kind = lower(self);
        Statement { source: source.clone(), events: start..self.variables.events.len(), kind }
    }
}

fn macro_expr(call: &syn::StmtMacro) -> syn::Expr {
    syn::Expr::Macro(syn::ExprMacro { attrs: call.attrs.clone(), mac: call.mac.clone() })
}

//! The forward code of branches, loops and jumps, which cut the operations into basic blocks.
//!
//! This is control-flow reversal by a stack; see Hascoët and Pascual, ACM Transactions on Mathematical Software 39
//! (2013). When a block ends, which is before any jump or branch, the forward code pushes the block's number onto the
//! tape. That statement is the block's *mark*. Whatever path was taken, the marks read backwards are the blocks whose
//! adjoints must run.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::spanned::Spanned;

use super::backward::{Instruction, Whole};
use super::forward::{Emitter, Value, may_jump, rule};
use crate::ir::{Arm, Block, Event, Expr, Head, Key, Kind, Operand, Prefix, Shape, Var};

impl Emitter<'_> {
    /// The whole body, and the variable that takes its result.
    pub(super) fn function_body(&mut self, body: &Expr) -> (TokenStream, Option<Var>) {
        let Kind::Block { block, result: Some(result), .. } = &body.kind else {
            return (body.source.to_token_stream(), None);
        };
        let code = self.branch(block, *result);
        let tape = self.tape();
        let note = self.has_detached.then(|| quote!(#tape.note_constant();));
        let unmarked = self.refusals_of_unmarked_methods();
        let guess = self.has_guessed.then(|| self.names.fresh("guess")).into_iter();
        (quote!(#unmarked #(let #guess = __qoc::Guess(0);)* #note #code), Some(*result))
    }

    /// Makes a branch's value the result of its `if`, `match`, loop or block, and ends the basic block. The code that
    /// it returns must be put inside braces.
    fn assign_result(&mut self, value: Option<Value>, result: Var) -> TokenStream {
        let Some(Value { code, temporary }) = value else {
            return self.mark_block();
        };
        if temporary.is_some() {
            self.bind(&Shape::Binding(result), temporary);
        }
        let mark = self.mark_block();
        let value = self.names.fresh("value");
        if mark.is_empty() { code } else { quote!(let #value = #code; #mark #value) }
    }

    fn branch(&mut self, block: &Block, result: Var) -> TokenStream {
        let (statements, tail) = self.statements(block);
        let tail = self.assign_result(tail, result);
        quote!(#statements #tail)
    }

    fn branch_expr(&mut self, expr: &Expr, result: Var) -> TokenStream {
        match &expr.kind {
            Kind::Block { prefix, block, .. }
                if matches!(prefix, Prefix::None) && self.variables.is_tracked(&expr.events) =>
            {
                self.branch(block, result)
            }
            _ => {
                let value = self.expr(expr);
                self.assign_result(Some(value), result)
            }
        }
    }

    /// Code for a condition. Any variables that it binds are treated as if they were assigned a constant.
    fn condition(&mut self, condition: &Operand) -> TokenStream {
        let code = self.operand(condition).code;
        for (event, variable) in self.variables.tracked(&condition.expr.events) {
            if event == Event::Declare {
                self.bind(&Shape::Binding(variable), None);
            }
        }
        code
    }

    pub(super) fn control(&mut self, expr: &Expr) -> Value {
        let result = match &expr.kind {
            Kind::Block { prefix, block, result: None } => {
                let (statements, tail) = self.statements(block);
                let Value { code, temporary } = tail.unwrap_or_else(|| quote!().into());
                return Value { code: wrap(prefix, quote!(#statements #code)), temporary };
            }
            Kind::Jump { keyword, target, value } => {
                let value = self.branch_expr(value, *target);
                return quote!(#keyword ({ #value })).into();
            }
            Kind::Block { result: Some(result), .. }
            | Kind::If { result, .. }
            | Kind::Match { result, .. }
            | Kind::Loop { result, .. } => *result,
            _ => return expr.source.to_token_stream().into(),
        };
        // A branch that gives a constant does not take the result's cotangent. Binding the result here makes the
        // backward code clear what is left.
        self.bind(&Shape::Binding(result), None);
        let code = match &expr.kind {
            Kind::Match { scrutinee, arms, .. } => self.arms(scrutinee, arms, result),
            Kind::Loop { label, head, body, .. } => self.loop_expr(label.as_ref(), head, body, result),
            Kind::If { condition, then, otherwise, .. } => {
                let mark = self.mark_block();
                let condition = self.condition(condition);
                let then = self.branch(then, result);
                let otherwise = otherwise.as_ref().map(|otherwise| self.branch_expr(otherwise, result));
                let otherwise = otherwise.map(|otherwise| quote!(else { #otherwise }));
                after(mark, quote!(if #condition { #then } #otherwise))
            }
            Kind::Block { prefix, block, .. } => {
                let mark = self.mark_block();
                let block = self.branch(block, result);
                after(mark, wrap(prefix, block))
            }
            _ => expr.source.to_token_stream(),
        };
        self.read(code, result)
    }

    fn arms(&mut self, scrutinee: &Expr, arms: &[Arm], result: Var) -> TokenStream {
        let Value { code: scrutinee, temporary } = self.expr(scrutinee);
        // The value that is matched may be a variable or a member of one, which must not be moved into a temporary. So
        // the block that computes it is marked at the start of each arm. A guard that may jump out must mark it too,
        // and then a flag keeps the block from being marked twice.
        let has_jumping_guard = arms.iter().flat_map(|arm| &arm.guard).any(|guard| may_jump(&guard.expr.source));
        let tape = self.tape();
        let is_marked = self.names.fresh("is_marked");
        let (flag, mark, guard_mark) = match self.end_block() {
            Some(block) if has_jumping_guard => {
                let mark = quote!(#tape.ran_once(#block, &mut #is_marked););
                let flag = quote!(let mut #is_marked = false;);
                let guard_mark = quote!({ #mark true } &&);
                (flag, mark, guard_mark)
            }
            Some(block) => (quote!(), quote!(#tape.ran(#block);), quote!()),
            None => Default::default(),
        };

        let arms = arms.iter().map(|arm @ Arm { attributes, .. }| {
            let guard = arm.guard.as_ref().map(|guard| {
                // A guard's mark is `{ .. true } &&`. The condition needs no parentheses after it, because
                // `true && a || b` equals `a || b`.
                let condition = self.condition(guard);
                quote!(if #guard_mark #condition)
            });
            self.bind(&arm.pattern.shape, temporary);
            let pattern = self.pattern(&arm.pattern);
            let body = self.branch_expr(&arm.body, result);
            quote!(#(#attributes)* #pattern #guard => { #mark #body })
        });
        let arms: TokenStream = arms.collect();
        after(flag, quote!(match #scrutinee { #arms }))
    }

    fn loop_expr(&mut self, label: Option<&syn::Label>, head: &Head, body: &Block, result: Var) -> TokenStream {
        let tape = self.tape();
        let round = self.names.fresh("round");
        let mut mark = quote!();
        let mut first = quote!();
        if !matches!(head, Head::For { .. }) {
            first = quote!(__qoc::count_iteration(););
        }
        let head = match head {
            Head::Forever => {
                mark = self.mark_block();
                quote!(loop)
            }
            Head::While(condition) => {
                mark = self.mark_block();
                let condition = self.condition(condition);
                quote!(while #condition)
            }
            Head::For { pattern, iterator, items } => {
                let Value { mut code, temporary } = self.expr(iterator);
                let mut binding = self.pattern(pattern);
                if temporary.is_some() {
                    let rounds = rule("rounds", iterator.source.span());
                    code = quote!(#rounds(#code));
                    binding = quote!((#round, #binding));
                    self.bind(&Shape::Binding(*items), temporary);
                }
                if let Some(block) = self.end_block() {
                    code = quote!(__qoc::then_ran(#code, #block, #tape));
                }
                let item = temporary.filter(|_| self.is_taping).and_then(|_| {
                    first = quote!(#tape.push_key(#round););
                    let whole = Whole::Variable(*items);
                    self.produce(quote!(), |value| Instruction::Member { whole, key: Key::Saved, value }).temporary
                });
                self.bind(&pattern.shape, item);
                quote!(for #binding in #code)
            }
        };
        // The body's own value is `()`, whatever `break` sends to the result.
        let (statements, tail) = self.statements(body);
        let tail = self.assign_result(tail.map(|tail| tail.code.into()), result);
        after(mark, quote!(#label #head { #first #statements #tail }))
    }
}

fn after(mark: TokenStream, code: TokenStream) -> TokenStream {
    if mark.is_empty() { code } else { quote!({ #mark #code }) }
}

fn wrap(prefix: &Prefix, statements: TokenStream) -> TokenStream {
    match prefix {
        Prefix::None => quote!({ #statements }),
        Prefix::Tokens(tokens) => quote!(#tokens { #statements }),
        Prefix::Closure => quote!(__qoc::call_once(|| { #statements })),
    }
}

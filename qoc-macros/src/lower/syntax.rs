//! Small tools for syn's syntax trees.

use syn::visit_mut::{self, VisitMut};
use syn::{Expr as Syn, Stmt};

/// The block whose value is this expression.
pub(super) fn block_of(value: &syn::Expr) -> syn::Block {
    syn::Block { brace_token: Default::default(), stmts: vec![Stmt::Expr(value.clone(), None)] }
}

pub(super) fn block_expr(block: syn::Block) -> syn::Expr {
    syn::Expr::Block(syn::ExprBlock { attrs: Vec::new(), label: None, block })
}

/// Visits an expression's direct subexpressions and its direct patterns, each in source order.
pub(crate) fn for_each_child(
    expr: &mut Syn,
    on_expr: &mut dyn FnMut(&mut Syn),
    on_pattern: &mut dyn FnMut(&mut syn::Pat),
) {
    struct Children<'a>(&'a mut dyn FnMut(&mut Syn), &'a mut dyn FnMut(&mut syn::Pat));

    impl VisitMut for Children<'_> {
        fn visit_expr_mut(&mut self, child: &mut Syn) {
            self.0(child);
        }

        fn visit_pat_mut(&mut self, pattern: &mut syn::Pat) {
            self.1(pattern);
        }

        fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
            // The value may be replaced, and the shorthand would print only the field's name.
            field.colon_token.get_or_insert_default();
            self.0(&mut field.expr);
        }

        // Expressions in these are evaluated by the compiler, and cannot name variables.
        fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}
        fn visit_generic_argument_mut(&mut self, _: &mut syn::GenericArgument) {}
        fn visit_type_mut(&mut self, _: &mut syn::Type) {}
        fn visit_expr_const_mut(&mut self, _: &mut syn::ExprConst) {}
    }

    visit_mut::visit_expr_mut(&mut Children(on_expr, on_pattern), expr);
}

//! Lowering: turns a function's body into the intermediate representation. It refuses nothing, since it is not yet
//! known what is active.

mod borrows;
mod calls;
mod closures;
mod constructors;
mod context;
mod control;
mod expressions;
mod items;
mod loans;
mod macros;
mod operations;
mod patterns;
mod pipelines;
mod syntax;

pub(crate) use expressions::function;
pub(crate) use loans::remove_marks;
pub(crate) use syntax::for_each_child;

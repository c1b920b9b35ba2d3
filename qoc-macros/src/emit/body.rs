//! The forward and the backward code of a function's body.

use proc_macro2::TokenStream;

use super::backward;
use super::forward::Emitter;
use crate::ir::Function;
use crate::names::Names;
use crate::signature::Signature;

/// The code in a companion that depends on the function's body.
pub(crate) struct Body {
    /// The arguments' patterns.
    pub(super) patterns: Vec<TokenStream>,
    pub(super) forward: TokenStream,
    pub(super) backward: TokenStream,
}

pub(crate) fn transformed(signature: &Signature, function: &Function, names: &Names) -> Body {
    let mut emitter = Emitter::new(&function.variables, names);
    let (forward, result) = emitter.function_body(&function.body);
    let patterns = function.arguments.iter().map(|pattern| emitter.pattern(pattern)).collect();
    Body { patterns, forward, backward: backward::function(signature, function, &emitter.blocks, result, names) }
}

//! Problems with the usual piecewise-constant step, through the public API.

mod bad_input;
mod edge_cases;
mod examples;
mod files;
mod operators;
mod raw_passes;
mod reference;
mod storage;
#[path = "../support/mod.rs"]
mod support;

//! Problems with the usual piecewise-constant step, through the public API.

mod algorithms;
mod automatic;
mod bad_input;
mod budgets;
mod circuits;
mod edge_cases;
mod examples;
mod factors;
mod files;
mod fuzzed_files;
mod grids;
mod one_matrix;
mod operators;
mod properties;
mod raw_passes;
mod reference;
mod storage;
mod subspaces;
#[path = "../support/mod.rs"]
mod support;
mod text_files;

//! The CUDA back end.
//!
//! `engine` runs the batches. Those of small systems go to one kernel, by way of `small`. Otherwise each gate goes to its
//! method, and any other operation is a `command`.

mod api;
mod application;
mod chebyshev;
mod circuit;
mod circuit_tables;
mod command;
mod cost_model;
mod dense;
mod device;
mod diagonal;
mod engine;
mod fourier;
mod generator;
mod given;
mod grid;
mod host_checkpoints;
mod inputs;
mod matrices;
mod operators;
mod resident;
mod small;
mod states;

pub(super) use device::Cuda;

//! The CUDA back end, through cudarc's real calls into stand-in libraries that run the real kernels' text.
//!
//! With `QOC_DEVICE=cuda:N`, the module `conformance` runs on that real GPU instead.
#![cfg(target_os = "linux")]

mod conformance;
mod failures;
#[path = "../memory_limit/hungry.rs"]
mod hungry;
mod libraries;
mod races;
mod stand_in;
#[path = "../support/mod.rs"]
mod support;
mod traffic;

const GPU: qoc_runtime::Device = qoc_runtime::Device::Cuda(0);

//! A checked launch for each kernel. The `.cu` file of the same name says what it computes.
//!
//! A kernel that is given terms also needs their operators to be on the device, with as many rows as it is told.

pub(super) mod action;
pub(super) mod circuit;
pub(super) mod dense;
pub(super) mod grid;
pub(super) mod launch;
pub(super) mod small;
pub(super) mod vectors;

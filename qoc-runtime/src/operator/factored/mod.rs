//! Operators as sums of small matrices, each of which acts on a few tensor factors of the space.
//!
//! A Hamiltonian such as Σ Zᵢ Zᵢ₊₁ is then stored as some 4 × 4 matrices, however many qubits there are. A matrix that
//! is given whole is a sum with one summand, which acts on all of the factors.
//!
//! A Lindblad generator also keeps its product form. If it has a dense jump operator, its summands are made only when
//! something asks for them.

mod action;
mod arithmetic;
mod derived;
mod hermitian;
mod local;
mod products;
mod properties;
mod sum;
mod superoperators;
mod support;

pub(crate) use hermitian::hermitian_part;
pub(crate) use local::LocalOperator;
pub(crate) use products::{Product, ProductForm};
pub(crate) use sum::FactoredOperator;
pub(crate) use support::Support;

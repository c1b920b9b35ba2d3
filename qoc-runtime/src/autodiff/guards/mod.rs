//! Traits and functions that turn a misuse of a differentiated value into a compile error.
//!
//! The macro sees no types. So wherever the type decides whether code is safe to differentiate, the generated code
//! passes the value through a function whose bound holds only for the safe types.

mod calls;
mod loans;
mod states;
mod structs;
mod types;

pub use calls::*;
pub use loans::*;
pub use states::*;
pub use structs::*;
pub use types::*;

//! For tests, counts how often this thread has analysed a list of operators, checked a gate from its operators, or
//! chosen a method.

use std::cell::Cell;

thread_local!(static COUNT: Cell<usize> = const { Cell::new(0) });

pub(super) fn note() {
    COUNT.set(COUNT.get() + 1);
}

/// How many times some code does any of those.
pub(crate) fn analyses_in(code: impl FnOnce()) -> usize {
    let before = COUNT.get();
    code();
    COUNT.get() - before
}

//! The threads and the spare memory that one Jacobian after another uses.

use std::cell::RefCell;

use num_complex::Complex64;
use rayon::ThreadPool;

use crate::backend::cpu::thread_pool;
use crate::error::Result;

pub(crate) struct Workers {
    pool: Option<ThreadPool>,
    /// Lists that are done with. Fresh memory would cost a page fault for every few tangents.
    spare: RefCell<Vec<Vec<Complex64>>>,
}

impl Workers {
    pub(crate) fn new(threads: usize) -> Result<Self> {
        Ok(Self { pool: (threads > 1).then(|| thread_pool(threads)).transpose()?, spare: RefCell::default() })
    }

    pub(super) fn count(&self) -> usize {
        self.pool.as_ref().map_or(1, ThreadPool::current_num_threads)
    }

    /// Has the workers do one thing while this thread does another.
    pub(crate) fn join<A: Send, B>(&self, theirs: impl FnOnce() -> A + Send, own: impl FnOnce() -> B) -> (A, B) {
        let Some(pool) = &self.pool else { return (theirs(), own()) };
        let mut first = None;
        let second = pool.in_place_scope(|scope| {
            scope.spawn(|_| first = Some(theirs()));
            own()
        });
        (first.expect("the scope has waited for the workers"), second)
    }

    /// A list whose contents are arbitrary.
    pub(super) fn take_list(&self) -> Vec<Complex64> {
        self.spare.borrow_mut().pop().unwrap_or_default()
    }

    pub(super) fn give_back(&self, list: Vec<Complex64>) {
        self.spare.borrow_mut().push(list);
    }
}

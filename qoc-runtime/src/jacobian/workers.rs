//! The threads and the spare memory that one Jacobian after another uses.

use std::cell::RefCell;

use num_complex::Complex64;
use rayon::ThreadPool;

use crate::backend::cpu::thread_pool;
use crate::error::{Result, ensure};

pub(crate) struct Workers {
    pool: Option<ThreadPool>,
    /// Lists that are done with. Fresh memory would cost a page fault for every few tangents.
    spare: RefCell<Vec<Vec<Complex64>>>,
    /// Whether the caller no longer wants the result.
    is_called_off: Box<dyn Fn() -> bool>,
}

impl Workers {
    pub(crate) fn new(threads: usize) -> Result<Self> {
        Ok(Self {
            pool: (threads > 1).then(|| thread_pool(threads)).transpose()?,
            spare: RefCell::default(),
            is_called_off: Box::new(|| false),
        })
    }

    /// Makes a Jacobian fail soon after a condition has come true. It can take as long as thousands of gradients.
    pub(crate) fn until(self, is_called_off: impl Fn() -> bool + 'static) -> Self {
        Self { is_called_off: Box::new(is_called_off), ..self }
    }

    pub(super) fn go_on(&self) -> Result<()> {
        ensure!(!(self.is_called_off)(), TooLarge, "the Jacobian was called off");
        Ok(())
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

//! Hands out numbered tasks whose middle parts must run in order.
//!
//! Tasks are claimed in order by threads that are already running, so the one whose turn it is can
//! always go on, however few threads the pool lends.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::error::Result;

pub(super) struct Turns {
    tasks: usize,
    claimed: AtomicUsize,
    current: AtomicUsize,
    /// Set when a task fails before passing its turn on, so that none waits for ever.
    is_abandoned: AtomicBool,
}

pub(super) struct Turn<'a> {
    turns: &'a Turns,
    index: usize,
}

impl Turns {
    pub(super) fn new(tasks: usize) -> Self {
        Self { tasks, claimed: 0.into(), current: 0.into(), is_abandoned: false.into() }
    }

    pub(super) fn claim(&self) -> Option<Turn<'_>> {
        let index = self.claimed.fetch_add(1, Ordering::Relaxed);
        (index < self.tasks && !self.is_abandoned.load(Ordering::Relaxed)).then(|| Turn { turns: self, index })
    }
}

impl Turn<'_> {
    pub(super) fn index(&self) -> usize {
        self.index
    }

    /// Waits for the earlier tasks and runs `work`. Gives false instead if one of them failed.
    pub(super) fn take(self, work: impl FnOnce() -> Result<()>) -> Result<bool> {
        while self.turns.current.load(Ordering::Acquire) != self.index {
            if self.turns.is_abandoned.load(Ordering::Relaxed) {
                return Ok(false);
            }
            std::thread::yield_now();
        }
        work()?;
        self.turns.current.store(self.index + 1, Ordering::Release);
        Ok(true)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        if self.turns.current.load(Ordering::Relaxed) <= self.index {
            self.turns.is_abandoned.store(true, Ordering::Relaxed);
        }
    }
}

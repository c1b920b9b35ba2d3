//! Lets a sweep pass operators from step to step without writing to their reference counts.
//!
//! Every term of a sum holds a counted handle to its operator. A count is atomic, so changing it takes longer than the rest
//! of the work on a term, and far longer if other threads share it. So during a sweep, a thread keeps the handles that it
//! has finished with, and uses them again.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::factored::FactoredOperator;

/// The spare handles are sorted by address into this many buckets, each of which holds at most so many.
const BUCKETS: usize = 64;
const MAX_BUCKET_LEN: usize = 256;

type Handle = Arc<FactoredOperator>;

thread_local! {
    /// Handles are kept for the operators whose serial is below this. It is zero outside [`reusing_handles`].
    static FIRST_NEW_SERIAL: Cell<u64> = const { Cell::new(0) };
    /// The buckets are empty outside [`reusing_handles`].
    static SPARE: RefCell<[Vec<Handle>; BUCKETS]> = const { RefCell::new([const { Vec::new() }; BUCKETS]) };
}

/// Runs some code, during which this thread keeps the handles that are [`release`]d. They are all dropped at the end.
///
/// An operator that is made meanwhile is never kept, since a step that makes new ones would then fill the memory.
pub(crate) fn reusing_handles<T>(code: impl FnOnce() -> T) -> T {
    struct Restore(u64);

    impl Drop for Restore {
        fn drop(&mut self) {
            FIRST_NEW_SERIAL.set(self.0);
            let _ = SPARE.try_with(|buckets| buckets.borrow_mut().iter_mut().for_each(Vec::clear));
        }
    }

    let _restore = Restore(FIRST_NEW_SERIAL.replace(FactoredOperator::next_serial()));
    code()
}

#[inline]
fn bucket_of(handle: &Handle) -> usize {
    // The golden ratio spreads evenly spaced addresses over all of the buckets.
    ((Arc::as_ptr(handle).addr() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - BUCKETS.ilog2())) as usize
}

/// The same as `Arc::clone`, but it takes a spare handle if there is one.
#[inline(never)]
pub(crate) fn share(handle: &Handle) -> Handle {
    let take_spare = |buckets: &RefCell<[Vec<Handle>; BUCKETS]>| {
        let bucket = &mut buckets.borrow_mut()[bucket_of(handle)];
        if Arc::ptr_eq(bucket.last()?, handle) {
            return bucket.pop();
        }
        let position = bucket.iter().rposition(|other| Arc::ptr_eq(other, handle))?;
        Some(bucket.swap_remove(position))
    };
    SPARE.try_with(take_spare).ok().flatten().unwrap_or_else(|| Arc::clone(handle))
}

/// The same as `drop`, but it keeps those of the handles that this thread is reusing.
#[inline(always)]
pub(super) fn release(handles: impl IntoIterator<Item = Handle>) {
    let first_new_serial = FIRST_NEW_SERIAL.get();
    let _ = SPARE.try_with(|buckets| {
        let buckets = &mut *buckets.borrow_mut();
        for handle in handles {
            let bucket = &mut buckets[bucket_of(&handle)];
            if handle.serial() < first_new_serial && bucket.len() < MAX_BUCKET_LEN {
                bucket.push(handle);
            }
        }
    });
}

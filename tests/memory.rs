//! Counts the bytes that a gradient allocates. There is one test, since the counter is global.
#![allow(unsafe_code)]

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use qoc_runtime::Result;
use qoc_runtime::prelude::*;
use support::models::{self, Model};

struct Counting;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

// SAFETY: both methods pass their arguments on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), SeqCst) + layout.size(), SeqCst);
        // SAFETY: the caller's promises are those that the system's allocator needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), SeqCst);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The peak bytes of a copy of the controls and one gradient: counted, and reported with that copy.
fn peak(model: &Model, schedule: Schedule) -> Result<(usize, usize)> {
    // What a process computes once, such as an operator's norms, is not the gradient's.
    model.problem().threads(1).gradient(&model.controls)?;
    let before = LIVE.load(SeqCst);
    PEAK.store(before, SeqCst);
    let controls = model.controls.clone();
    let found = model.problem().schedule(schedule).threads(1).gradient(&controls)?;
    Ok((PEAK.load(SeqCst) - before, found.report().peak_bytes() + 8 * controls.len()))
}

#[test]
fn reversal_needs_no_memory_for_more_steps() -> Result<()> {
    let families: [fn(usize) -> Result<Model>; 3] = [
        |steps| models::chain(4, steps, true),
        |steps| models::cavity(30, steps),
        |steps| models::dense(24, 24, steps, 0.5),
    ];
    for family in families {
        let (short, long) = (family(50)?, family(5000)?);
        let controls_and_gradient = 2 * 8 * (long.controls.len() - short.controls.len());
        let (few, many) = (peak(&short, Schedule::Reversal)?.0, peak(&long, Schedule::Reversal)?.0);
        assert_eq!(many - few, controls_and_gradient, "{few} bytes, then {many}");

        // The same count does see the states that store-all keeps.
        let states = 5000 * 16 * long.initial.dimension() * long.initial.columns();
        assert!(peak(&long, Schedule::StoreAll)?.0 > states);
    }

    for model in [models::chain(8, 9, true)?, models::dense(64, 64, 9, 0.5)?, models::dense(150, 150, 2, 9.0)?] {
        for schedule in support::SCHEDULES {
            let (counted, reported) = peak(&model, schedule)?;
            assert!(counted.abs_diff(reported) < counted / 10, "{schedule}: counted {counted}, reported {reported}");
        }
    }
    Ok(())
}

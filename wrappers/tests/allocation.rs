//! The default back end does not allocate per operation. This needs a process of its own.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use linmon::models::{Counter, CounterOp, Reply};
use linmon::{Monitor, Verdict, Views};

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller upholds the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc` above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(views: Views) -> u64 {
    let monitor = Monitor::builder().views(views).start().unwrap();
    let counter = monitor.wrap("counter", Counter::new(0), ());
    let read = || counter.apply(CounterOp::Read, |()| Reply::Value(0));
    read();
    let before = ALLOCATIONS.get();
    for _ in 0..100_000 {
        read();
    }
    let during = ALLOCATIONS.get() - before;
    assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
    during
}

#[test]
fn tickets_allocate_nothing_where_snapshots_do() {
    assert_eq!(allocations(Views::Ticket), 0);
    assert!(allocations(Views::Snapshot) >= 100_000);
}

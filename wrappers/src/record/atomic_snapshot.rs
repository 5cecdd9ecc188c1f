//! The atomic snapshot of Afek, Attiya, Dolev, Gafni, Merritt and Shavit ("Atomic Snapshots of
//! Shared Memory"), over a number of processes that may grow.
//!
//! Reading every cell once is not a snapshot: a slow reader can miss an early announcement and see a
//! later one, and then two views need not be nested. So a scan collects until two collects agree.
//! To keep that from going on for ever, each announcement carries a scan of its own, and a scanner
//! that sees a process move twice borrows that process's scan, which lies inside its own interval.

use std::sync::Arc;

use super::growing_table::GrowingTable;
use crate::sync::ArcSwap;

/// What a process writes to its register. The default is what a register holds at first.
pub(crate) trait Counted: Clone + Default {
    /// 0 for the default, and one more with each write of the process.
    fn count(&self) -> u64;
}

/// How many operations a process has announced.
impl Counted for u64 {
    fn count(&self) -> u64 {
        *self
    }
}

/// One register for each process.
pub(crate) struct AtomicSnapshot<V = u64>(GrowingTable<ArcSwap<SnapshotCell<V>>>);

#[derive(Default)]
struct SnapshotCell<V> {
    value: V,
    /// A scan that began after the process's previous write.
    scan: Arc<[V]>,
}

impl<V: Counted> AtomicSnapshot<V> {
    pub(crate) fn new() -> Self {
        Self(GrowingTable::new())
    }

    /// Gives `process` a register. Every earlier process has one.
    pub(crate) fn add_process(&self, process: usize) {
        self.0.extend_to(process, ArcSwap::default());
    }

    /// Writes the next value of `process`, with one scan and one write. Only that process calls this.
    pub(crate) fn update(&self, process: usize, value: V) {
        let cell = self.0.get(process).expect("a process gets its register before it writes");
        cell.store(Arc::new(SnapshotCell { value, scan: self.scan() }));
    }

    /// Each process's value, read one after the other.
    pub(crate) fn collect(&self) -> Vec<V> {
        self.0.iter().map(|cell| cell.load().value.clone()).collect()
    }

    /// Each process's value at one instant during the call. With `n` processes a scan takes at most `n + 2`
    /// collects.
    pub(crate) fn scan(&self) -> Arc<[V]> {
        let mut latest = self.collect();
        let first: Vec<u64> = latest.iter().map(V::count).collect();
        loop {
            let mut moved = false;
            for (process, cell) in self.0.iter().enumerate() {
                let written = cell.load();
                if written.value.count() >= first.get(process).unwrap_or(&0) + 2 {
                    return written.scan.clone();
                }
                if process == latest.len() {
                    latest.push(V::default());
                }
                if latest[process].count() != written.value.count() {
                    (latest[process], moved) = (written.value.clone(), true);
                }
            }
            if !moved {
                return latest.into();
            }
        }
    }
}

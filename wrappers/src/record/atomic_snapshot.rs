//! The atomic snapshot of Afek, Attiya, Dolev, Gafni, Merritt and Shavit ("Atomic Snapshots of
//! Recording Memory"), over a number of processes that may grow.
//!
//! Reading every cell once is not a snapshot: a slow reader can miss an early announcement and see a
//! later one, and then two views need not be nested. So a scan collects until two collects agree.
//! To keep that from going on for ever, each announcement carries a scan of its own, and a scanner
//! that sees a process move twice borrows that process's scan, which lies inside its own interval.

use std::sync::Arc;

use super::growing_table::GrowingTable;
use crate::sync::ArcSwap;

/// How many operations each process has announced, in one register for each process.
pub(super) struct AtomicSnapshot(GrowingTable<ArcSwap<SnapshotCell>>);

#[derive(Default)]
struct SnapshotCell {
    /// How many operations the process has announced.
    count: u64,
    /// A scan that began after the process's previous announcement.
    scan: Arc<[u64]>,
}

impl AtomicSnapshot {
    pub(super) fn new() -> Self {
        Self(GrowingTable::new())
    }

    /// Gives `process` a register. Every earlier process has one.
    pub(super) fn add_process(&self, process: usize) {
        self.0.extend_to(process, ArcSwap::default());
    }

    /// Announces the first `count` operations of `process`. Only the holder of the process's log calls this.
    pub(super) fn update(&self, process: usize, count: u64) {
        let cell = self.0.get(process).expect("a process gets its register before its log");
        cell.store(Arc::new(SnapshotCell { count, scan: self.scan() }));
    }

    /// Each process's count, read one after the other.
    pub(super) fn collect(&self) -> Vec<u64> {
        self.0.iter().map(|cell| cell.load().count).collect()
    }

    /// Each process's count at one instant during the call. With `n` processes a scan takes at most `n + 2`
    /// collects.
    pub(super) fn scan(&self) -> Arc<[u64]> {
        let first = self.collect();
        let mut latest = first.clone();
        loop {
            let mut moved = false;
            for (process, cell) in self.0.iter().enumerate() {
                let announced = cell.load();
                if announced.count >= first.get(process).unwrap_or(&0) + 2 {
                    return announced.scan.clone();
                }
                if process == latest.len() {
                    latest.push(0);
                }
                moved |=
                    std::mem::replace(&mut latest[process], announced.count) != announced.count;
            }
            if !moved {
                return latest.into();
            }
        }
    }
}

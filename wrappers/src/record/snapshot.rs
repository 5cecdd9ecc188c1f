//! The atomic snapshot of Afek, Attiya, Dolev, Gafni, Merritt and Shavit ("Atomic Snapshots of
//! Shared Memory"), over a number of processes that may grow.
//!
//! Reading every cell once is not a snapshot: a slow reader can miss an early announcement and see a
//! later one, and then two views need not be nested. So a scan collects until two collects agree.
//! To keep that from going on for ever, each announcement carries a scan of its own, and a scanner
//! that sees a process move twice borrows that process's scan, which lies inside its own interval.

use std::sync::Arc;

use crate::sync::ArcSwap;

/// One process's register.
#[derive(Default)]
pub(super) struct Cell(ArcSwap<Announced>);

#[derive(Default)]
struct Announced {
    /// How many operations the process has announced.
    count: u64,
    /// A scan that began after its previous announcement.
    scan: Arc<[u64]>,
}

impl Cell {
    /// Announces the process's first `count` operations. Only the holder of its log calls this.
    pub(super) fn update(&self, count: u64, scan: Arc<[u64]>) {
        self.0.store(Arc::new(Announced { count, scan }));
    }
}

/// Each process's count, read one after the other.
pub(super) fn collect<'a>(cells: impl Iterator<Item = &'a Cell>) -> Vec<u64> {
    cells.map(|cell| cell.0.load().count).collect()
}

/// Each process's count at one instant during the call. With `n` processes it takes at most `n + 2`
/// collects.
pub(super) fn scan<'a, I: Iterator<Item = &'a Cell>>(cells: impl Fn() -> I) -> Arc<[u64]> {
    let first = collect(cells());
    let mut latest = first.clone();
    loop {
        let mut moved = false;
        for (process, cell) in cells().enumerate() {
            let announced = cell.0.load();
            if announced.count >= first.get(process).unwrap_or(&0) + 2 {
                return announced.scan.clone();
            }
            if process == latest.len() {
                latest.push(0);
            }
            moved |= std::mem::replace(&mut latest[process], announced.count) != announced.count;
        }
        if !moved {
            return latest.into();
        }
    }
}

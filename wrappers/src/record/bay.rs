//! Where an operation leaves its request while it runs unrecorded.
//!
//! Such an operation can still be running when the gap ends, or be abandoned and take effect at any later
//! time. The history can resume only if it knows of those, so the reader *seizes* them from their bays.
//! All others leave nothing behind but a count.
//!
//! | `progress` | The bay is | Who moves it on |
//! |---|---|---|
//! | `4n` | free | a client, by compare-and-swap |
//! | `4n + 1` | claimed | that client |
//! | `4n + 2` | occupied: the request is there | that client, to `4n + 4` or to |
//! | `4n + 3` | kept: the ending is there too | the reader |
//!
//! The reader must not take a request while the next client overwrites it. So it sets `seized` and then
//! reads `progress`, and a client moves `progress` and then reads `seized`. These four accesses are
//! `SeqCst`, so at least one of the two sees the other and backs off.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use super::ending::Ending;
use super::table::Table;
use crate::sync::{AtomicBool, AtomicU64, BAY_HINT, UnsafeCell, store_load};

/// With this many in use, further operations are only counted, and the gap cannot end while they run.
const MOST_BAYS: usize = 1 << 16;

/// A client adds a bay after it has found this many in use.
const PROBES: usize = 64;

const OCCUPIED: u64 = 2;
const KEPT: u64 = 3;

struct Bay<O, R> {
    progress: AtomicU64,
    seized: AtomicBool,
    op: UnsafeCell<Option<O>>,
    /// With the size of a view taken after the call.
    ending: UnsafeCell<Option<(Ending<R>, u64)>>,
}

// SAFETY: the protocol above gives each cell to one thread at a time.
unsafe impl<O: Send, R: Send> Sync for Bay<O, R> {}

pub(super) struct Bays<O, R> {
    table: Table<CachePadded<Bay<O, R>>>,
    /// The table has at least this many.
    len: AtomicU64,
    /// Whether a bay may have been kept since the reader last looked.
    has_kept: AtomicBool,
    /// How many operations have found no bay, and how many of those have ended with a result.
    strays: [AtomicU64; 2],
    /// Whether one of them was abandoned. Nobody will ever know what it did.
    has_lost_a_stray: AtomicBool,
}

/// An unrecorded operation that is running.
pub(super) struct Stay<'a, O, R> {
    bays: &'a Bays<O, R>,
    /// With its progress. A stray has none.
    bay: Option<(&'a Bay<O, R>, u64)>,
}

/// The reader's hold on a bay whose request it has taken.
pub(super) struct Seizure {
    pub(super) index: usize,
    occupied: u64,
}

/// What the reader finds in a bay that it has seized.
pub(super) enum Found<R> {
    Running(Seizure),
    Ended(Ending<R>, u64),
    /// The operation returned before it noticed.
    Gone,
}

impl<O, R> Bay<O, R> {
    fn new() -> Self {
        let (op, ending) = Default::default();
        Self { progress: AtomicU64::new(0), seized: AtomicBool::new(false), op, ending }
    }

    /// Wins the bay, and gives the progress at which it will be occupied.
    #[inline]
    fn claim(&self) -> Option<u64> {
        // ORDERING: a guess, which the exchange confirms.
        let free = Some(self.progress.load(Relaxed)).filter(|it| it.is_multiple_of(4))?;
        self.progress.compare_exchange(free, free + 1, SeqCst, Relaxed).ok()?;
        store_load();
        if self.seized.load(SeqCst) {
            // ORDERING: passes the cells on, untouched, to the next claim.
            self.progress.store(free, Release);
            return None;
        }
        Some(free + OCCUPIED)
    }
}

impl<O, R> Bays<O, R> {
    pub(super) fn new() -> Self {
        let strays = [AtomicU64::new(0), AtomicU64::new(0)];
        Self {
            table: Table::new(),
            len: AtomicU64::new(0),
            has_kept: AtomicBool::new(false),
            strays,
            has_lost_a_stray: AtomicBool::new(false),
        }
    }

    /// Leaves `op` where a reader that ends the gap after this will find it.
    #[inline]
    pub(super) fn enter(&self, op: O) -> Stay<'_, O, R> {
        let hint = BAY_HINT.with(Cell::get);
        let bay = self.claim_at(hint).or_else(|| self.claim_any(hint));
        if let Some((bay, occupied)) = bay {
            // SAFETY: the claim shuts out other clients and showed that the reader has let go, and the
            // reader takes no request before the store below.
            let earlier = bay.op.with_mut(|cell| unsafe { cell.replace(Some(op)) });
            bay.progress.store(occupied, SeqCst);
            drop(earlier);
        } else {
            self.strays[0].fetch_add(1, SeqCst);
        }
        store_load();
        Stay { bays: self, bay }
    }

    #[inline]
    fn claim_at(&self, index: usize) -> Option<(&Bay<O, R>, u64)> {
        let bay = &**self.table.get(index)?;
        Some((bay, bay.claim()?))
    }

    #[cold]
    fn claim_any(&self, hint: usize) -> Option<(&Bay<O, R>, u64)> {
        // ORDERING: pairs with the addition below, so that the table has that many for this thread too.
        let len = self.len.load(Acquire) as usize;
        // The stride is a prime above `MOST_BAYS`, so the probes are distinct and spread out.
        let probes = (1..=len.min(PROBES)).map(|probe| (hint + probe * 104_729) % len);
        let added = (len..MOST_BAYS).inspect(|&index| {
            self.table.extend_to(index, CachePadded::new(Bay::new()));
            self.len.fetch_max(index as u64 + 1, Release);
        });
        probes.chain(added).find_map(|index| {
            self.claim_at(index).inspect(|_| BAY_HINT.with(|hint| hint.set(index)))
        })
    }

    /// How many operations have entered.
    pub(super) fn entered(&self) -> u64 {
        // ORDERING: a statistic, which guards no data.
        let counts = self.table.iter().map(|bay| (bay.progress.load(Relaxed) + 2) / 4);
        counts.sum::<u64>() + self.strays[0].load(Relaxed)
    }

    /// Whether an operation that found no bay may still take effect.
    pub(super) fn has_strays(&self) -> bool {
        let ended = self.strays[1].load(SeqCst);
        self.strays[0].load(SeqCst) > ended
    }

    pub(super) fn has_lost_a_stray(&self) -> bool {
        self.has_lost_a_stray.load(SeqCst)
    }

    /// Takes the requests of the kept bays, and of the occupied ones too if `with_running`.
    ///
    /// # Safety
    ///
    /// Only one thread at a time may call this and [`inspect`](Self::inspect).
    pub(super) unsafe fn seize(&self, with_running: bool, mut take: impl FnMut(O, Seizure)) {
        // ORDERING: pairs with the store in `Stay::keep`, after the bay was kept.
        if !self.has_kept.swap(false, Acquire) && !with_running {
            return;
        }
        for (index, bay) in self.table.iter().enumerate() {
            let progress = bay.progress.load(SeqCst);
            let occupied = progress / 4 * 4 + OCCUPIED;
            let is_wanted = progress % 4 == KEPT || (with_running && progress == occupied);
            if !is_wanted || bay.seized.swap(true, SeqCst) {
                continue;
            }
            store_load();
            if !(occupied..=occupied + 1).contains(&bay.progress.load(SeqCst)) {
                bay.seized.store(false, SeqCst);
                continue;
            }
            // SAFETY: the load acquired the request. Its client is done with the cell, and the next one
            // will find `seized` set.
            if let Some(op) = bay.op.with_mut(|cell| unsafe { cell.replace(None) }) {
                take(op, Seizure { index, occupied });
            }
        }
    }

    /// Looks at a seized bay again, and lets go of it if its operation is over.
    ///
    /// # Safety
    ///
    /// As for [`seize`](Self::seize), which `seizure` must have come from.
    pub(super) unsafe fn inspect(&self, seizure: Seizure) -> Found<R> {
        let Some(bay) = self.table.get(seizure.index) else { return Found::Gone };
        // ORDERING: pairs with the stores in `Stay::leave` and `Stay::keep`.
        let found = match bay.progress.load(Acquire) - seizure.occupied {
            0 => return Found::Running(seizure),
            1 => {
                // SAFETY: the load acquired the ending, and only the reader moves a kept bay on.
                let ending = bay.ending.with_mut(|cell| unsafe { cell.replace(None) });
                // ORDERING: pairs with the next claim.
                bay.progress.store(seizure.occupied + 2, Release);
                ending.map_or(Found::Gone, |(ending, seen)| Found::Ended(ending, seen))
            }
            _ => Found::Gone,
        };
        bay.seized.store(false, SeqCst);
        found
    }
}

impl<O, R> Stay<'_, O, R> {
    /// Whether the reader waits for its result.
    #[inline]
    pub(super) fn is_seized(&self) -> bool {
        // ORDERING: if this misses a seizure, the reader does without the result.
        self.bay.is_some_and(|(bay, _)| bay.seized.load(Relaxed))
    }

    /// Frees the bay.
    #[inline]
    pub(super) fn leave(self) {
        match self.bay {
            // ORDERING: pairs with the reader's loads and with the next claim. A view that the reader
            // takes after such a load is taken after the call.
            Some((bay, occupied)) => bay.progress.store(occupied + 2, Release),
            None => _ = self.bays.strays[1].fetch_add(1, SeqCst),
        }
    }

    /// Keeps the bay for the reader, with the operation's ending and the size of its view.
    #[cold]
    pub(super) fn keep(self, ending: Ending<R>, seen: u64) {
        let Some((bay, occupied)) = self.bay else {
            return self.bays.has_lost_a_stray.store(true, SeqCst);
        };
        // SAFETY: the bay is this client's, and the reader leaves the cell alone until it is kept.
        bay.ending.with_mut(|cell| unsafe { cell.write(Some((ending, seen))) });
        // ORDERING: these pair with the reader's loads.
        bay.progress.store(occupied + 1, Release);
        self.bays.has_kept.store(true, Release);
    }
}

//! Where an operation leaves its request while it runs unrecorded.
//!
//! Such an operation can still be running when the gap ends, or be abandoned and take effect at any later
//! time. The history can resume only if it knows of such operations, so the reader *seizes* them from their slots.
//! All other operations leave nothing behind but a count.
//!
//! | `progress` | The slot is | Who moves it on |
//! |---|---|---|
//! | `4n` | free | a client, by compare-and-swap |
//! | `4n + 1` | claimed | that client |
//! | `4n + 2` | occupied: the request is there | that client, to `4n + 4` or to |
//! | `4n + 3` | kept: the ending is there too | the reader |
//!
//! The reader must not take a request while the next client overwrites it. So it sets `seized` and then
//! reads `progress`, and a client moves `progress` and then reads `seized`. These four accesses are
//! `SeqCst`, so at least one of the two sees the other and backs off.
//!
//! A client that finds its gap to have ended *withdraws* its request, to be recorded after all. It sets `seized` itself
//! for that, so the request goes either to the reader or back to the client.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use super::ending::Ending;
use super::growing_table::GrowingTable;
use crate::sync::{AtomicBool, AtomicU64, LAST_SLOT, UnsafeCell, store_load};

/// With this many slots in use, further operations are only counted, and the gap cannot end while they run.
const MOST_SLOTS: usize = 1 << 16;

/// A client adds a slot after it has found this many slots in use.
const PROBES: usize = 64;

const OCCUPIED: u64 = 2;
const KEPT: u64 = 3;

/// Values of `seized` that no progress of an occupied slot equals.
const UNSEIZED: u64 = 0;
const WITHDRAWING: u64 = 1;

struct UnrecordedSlot<O, R> {
    progress: AtomicU64,
    /// While the reader holds the slot, the progress at which it found the slot occupied.
    seized: AtomicU64,
    op: UnsafeCell<Option<O>>,
    /// The ending, with the size of a view taken after the call.
    ending: UnsafeCell<Option<(Ending<R>, u64)>>,
}

// SAFETY: the protocol above gives each cell to one thread at a time.
unsafe impl<O: Send, R: Send> Sync for UnrecordedSlot<O, R> {}

pub(super) struct UnrecordedSlots<O, R> {
    table: GrowingTable<CachePadded<UnrecordedSlot<O, R>>>,
    /// The table has at least this many slots.
    len: AtomicU64,
    /// Whether a slot may have been kept since the reader last looked.
    has_kept: AtomicBool,
    /// How many requests have been withdrawn.
    withdrawn: AtomicU64,
    /// How many operations have found no slot.
    slotless_begun: AtomicU64,
    /// How many operations without a slot have ended with a result.
    slotless_ended: AtomicU64,
    /// Whether an operation without a slot was abandoned. Nobody will ever know what that operation did.
    has_lost_a_call: AtomicBool,
}

/// An unrecorded operation that is running.
pub(super) struct UnrecordedCall<'a, O, R> {
    slots: &'a UnrecordedSlots<O, R>,
    /// The operation's slot, if it found one, with the progress at which the slot is occupied.
    slot: Option<(&'a UnrecordedSlot<O, R>, u64)>,
}

/// The reader's hold on a slot whose request it has taken.
pub(super) struct Seizure {
    pub(super) index: usize,
    occupied: u64,
}

/// What came of an attempt to withdraw a request.
pub(super) enum Withdrawal<'a, O, R> {
    Done(O),
    /// The reader has the request, or else will find the operation over before the history resumes.
    Seized(UnrecordedCall<'a, O, R>),
    /// Neither: the operation has no slot, or the reader is after the slot's previous one.
    Refused(UnrecordedCall<'a, O, R>),
}

/// What the reader finds in a slot that it has seized.
pub(super) enum SeizedCall<R> {
    Running(Seizure),
    Ended(Ending<R>, u64),
    /// The operation returned before its client noticed the seizure.
    Gone,
}

impl<O, R> UnrecordedSlot<O, R> {
    fn new() -> Self {
        let (op, ending) = Default::default();
        Self { progress: AtomicU64::new(0), seized: AtomicU64::new(UNSEIZED), op, ending }
    }

    /// Wins the slot, and gives the progress at which it will be occupied.
    #[inline]
    fn claim(&self) -> Option<u64> {
        // ORDERING: a guess, which the exchange confirms.
        let free = self.progress.load(Relaxed);
        if !free.is_multiple_of(4) {
            return None;
        }
        self.progress.compare_exchange(free, free + 1, SeqCst, Relaxed).ok()?;
        store_load();
        if self.seized.load(SeqCst) != UNSEIZED {
            // ORDERING: passes the cells on, untouched, to the next claim.
            self.progress.store(free, Release);
            return None;
        }
        Some(free + OCCUPIED)
    }
}

/// The slots that a client tries when its `last` one is in use: some of the `len` that exist, and then new ones.
fn search_order(last: usize, len: usize) -> impl Iterator<Item = usize> {
    // The stride is a prime above `MOST_SLOTS`, so the probes are distinct and spread out.
    let probes = (1..=len.min(PROBES)).map(move |probe| (last + probe * 104_729) % len);
    probes.chain(len..MOST_SLOTS)
}

fn remember_slot(index: usize) {
    LAST_SLOT.with(|last| last.set(index));
}

impl<O, R> UnrecordedSlots<O, R> {
    pub(super) fn new() -> Self {
        Self {
            table: GrowingTable::new(),
            len: AtomicU64::new(0),
            has_kept: AtomicBool::new(false),
            withdrawn: AtomicU64::new(0),
            slotless_begun: AtomicU64::new(0),
            slotless_ended: AtomicU64::new(0),
            has_lost_a_call: AtomicBool::new(false),
        }
    }

    /// Leaves `op` where a reader that ends the gap after this will find it.
    #[inline]
    pub(super) fn enter(&self, op: O) -> UnrecordedCall<'_, O, R> {
        let last = LAST_SLOT.with(Cell::get);
        let slot = self.claim_at(last).or_else(|| self.claim_any(last));
        if let Some((slot, occupied)) = slot {
            // SAFETY: the claim shuts out other clients and showed that the reader has let go, and the
            // reader takes no request before the store below.
            let earlier = slot.op.with_mut(|cell| unsafe { cell.replace(Some(op)) });
            slot.progress.store(occupied, SeqCst);
            drop(earlier);
        } else {
            self.slotless_begun.fetch_add(1, SeqCst);
        }
        store_load();
        UnrecordedCall { slots: self, slot }
    }

    #[inline]
    fn claim_at(&self, index: usize) -> Option<(&UnrecordedSlot<O, R>, u64)> {
        let slot = &**self.table.get(index)?;
        Some((slot, slot.claim()?))
    }

    #[cold]
    fn claim_any(&self, last: usize) -> Option<(&UnrecordedSlot<O, R>, u64)> {
        // ORDERING: pairs with the addition below, so that the table has that many slots for this thread too.
        let len = self.len.load(Acquire) as usize;
        for index in search_order(last, len) {
            if index >= len {
                self.table.extend_to(index, CachePadded::new(UnrecordedSlot::new()));
                self.len.fetch_max(index as u64 + 1, Release);
            }
            if let Some(claimed) = self.claim_at(index) {
                remember_slot(index);
                return Some(claimed);
            }
        }
        None
    }

    /// How many operations have entered, and have not withdrawn.
    pub(super) fn entered(&self) -> u64 {
        // ORDERING: statistics, which guard no data.
        let in_slots = self.table.sum(|slot| (slot.progress.load(Relaxed) + 2) / 4);
        in_slots.saturating_sub(self.withdrawn.load(Relaxed)) + self.slotless_begun.load(Relaxed)
    }

    /// Whether an operation that found no slot may still take effect.
    pub(super) fn has_slotless_calls(&self) -> bool {
        let ended = self.slotless_ended.load(SeqCst);
        self.slotless_begun.load(SeqCst) > ended
    }

    pub(super) fn has_lost_a_call(&self) -> bool {
        self.has_lost_a_call.load(SeqCst)
    }

    /// Takes the requests of the kept slots, and of the occupied slots too if `with_running`.
    ///
    /// # Safety
    ///
    /// Only one thread at a time may call this and [`inspect`](Self::inspect).
    pub(super) unsafe fn seize(&self, with_running: bool, mut take: impl FnMut(O, Seizure)) {
        // ORDERING: pairs with the store in `UnrecordedCall::keep`, after the slot was kept.
        if !self.has_kept.swap(false, Acquire) && !with_running {
            return;
        }
        for index in 0.. {
            let Some(slot) = self.table.get(index) else { return };
            let progress = slot.progress.load(SeqCst);
            let occupied = progress / 4 * 4 + OCCUPIED;
            let is_wanted = progress % 4 == KEPT || (with_running && progress == occupied);
            if !is_wanted
                || slot.seized.compare_exchange(UNSEIZED, occupied, SeqCst, SeqCst).is_err()
            {
                continue;
            }
            store_load();
            if !(occupied..=occupied + 1).contains(&slot.progress.load(SeqCst)) {
                slot.seized.store(UNSEIZED, SeqCst);
                continue;
            }
            // SAFETY: the load acquired the request. Its client is done with the cell, and the next one
            // will find `seized` set.
            if let Some(op) = slot.op.with_mut(|cell| unsafe { cell.replace(None) }) {
                take(op, Seizure { index, occupied });
            }
        }
    }

    /// Looks at a seized slot again, and lets go of it if its operation is over.
    ///
    /// # Safety
    ///
    /// As for [`seize`](Self::seize), which `seizure` must have come from.
    pub(super) unsafe fn inspect(&self, seizure: Seizure) -> SeizedCall<R> {
        let Some(slot) = self.table.get(seizure.index) else { return SeizedCall::Gone };
        // ORDERING: pairs with the stores in `UnrecordedCall::leave` and `UnrecordedCall::keep`.
        let found = match slot.progress.load(Acquire) - seizure.occupied {
            0 => return SeizedCall::Running(seizure),
            1 => {
                // SAFETY: the load acquired the ending, and only the reader moves a kept slot on.
                let ending = slot.ending.with_mut(|cell| unsafe { cell.replace(None) });
                // ORDERING: pairs with the next claim.
                slot.progress.store(seizure.occupied + 2, Release);
                ending.map_or(SeizedCall::Gone, |(ending, view_size)| {
                    SeizedCall::Ended(ending, view_size)
                })
            }
            _ => SeizedCall::Gone,
        };
        slot.seized.store(UNSEIZED, SeqCst);
        found
    }
}

impl<'a, O, R> UnrecordedCall<'a, O, R> {
    /// Takes the request back, before the operation has run.
    pub(super) fn withdraw(self) -> Withdrawal<'a, O, R> {
        let Some((slot, occupied)) = self.slot else { return Withdrawal::Refused(self) };
        match slot.seized.compare_exchange(UNSEIZED, WITHDRAWING, SeqCst, SeqCst) {
            Ok(_) => {}
            Err(seized) if seized == occupied => return Withdrawal::Seized(self),
            Err(_) => return Withdrawal::Refused(self),
        }
        // SAFETY: the slot is this client's, and the reader touches the cell only after an exchange of its own
        // on `seized`, which it has not made and now cannot make.
        let op = slot.op.with_mut(|cell| unsafe { cell.replace(None) });
        // ORDERING: a statistic, which guards no data.
        self.slots.withdrawn.fetch_add(1, Relaxed);
        // The slot has to be free before the reader can seize it again.
        slot.progress.store(occupied + 2, SeqCst);
        slot.seized.store(UNSEIZED, SeqCst);
        Withdrawal::Done(op.expect(
            "only the reader takes a request, and it holds the slot until the call is over",
        ))
    }

    /// Whether the reader waits for the operation's result.
    #[inline]
    pub(super) fn is_seized(&self) -> bool {
        // ORDERING: if this misses a seizure, the reader does without the result.
        self.slot.is_some_and(|(slot, _)| slot.seized.load(Relaxed) != UNSEIZED)
    }

    /// Frees the slot.
    #[inline]
    pub(super) fn leave(self) {
        match self.slot {
            // ORDERING: pairs with the reader's loads and with the next claim. A view that the reader
            // takes after such a load is taken after the call.
            Some((slot, occupied)) => slot.progress.store(occupied + 2, Release),
            None => _ = self.slots.slotless_ended.fetch_add(1, SeqCst),
        }
    }

    /// Keeps the slot for the reader, with the operation's ending and the size of its view.
    #[cold]
    pub(super) fn keep(self, ending: Ending<R>, view_size: u64) {
        let Some((slot, occupied)) = self.slot else {
            return self.slots.has_lost_a_call.store(true, SeqCst);
        };
        // SAFETY: the slot is this client's, and the reader leaves the cell alone until it is kept.
        slot.ending.with_mut(|cell| unsafe { cell.write(Some((ending, view_size))) });
        // ORDERING: these pair with the reader's loads.
        slot.progress.store(occupied + 1, Release);
        self.slots.has_kept.store(true, Release);
    }
}

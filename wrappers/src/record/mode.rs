//! Whether operations are recorded: one word, which every operation reads.
//!
//! A client that is about to go unrecorded first announces a *marker*, and then sets the gap bit. So every
//! operation whose view lacks the marker was over before any unrecorded one began. The reader clears
//! the bit when it has caught up, and starts a new *generation* with that. A client whose marker belongs
//! to an earlier generation fails to set the bit, and announces another.
//!
//! The word also has the [share](super::key_share) of the keys that is recorded, which is fixed for a generation.

use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use super::key_share::KeyShare;
use crate::sync::{AtomicU64, store_load};

/// A marker has been announced, and operations go unrecorded.
const GAP: u64 = 1;
/// The user has switched recording off.
const OFF: u64 = 2;
/// The reader is gone.
const CLOSED: u64 = 4;
/// Where the 16 bits of the share begin.
const SHARE_SHIFT: u32 = 3;
const GENERATION: u64 = 1 << (SHARE_SHIFT + u16::BITS);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Mode(u64);

impl Mode {
    #[inline]
    pub(super) fn is_recording(self) -> bool {
        self.0 & (GAP | OFF | CLOSED) == 0
    }

    #[inline]
    pub(super) fn is_recording_all_keys(self) -> bool {
        self.0 & (GAP | OFF | CLOSED | u64::from(KeyShare::HALVINGS) << SHARE_SHIFT) == 0
    }

    #[inline]
    pub(super) fn share(self) -> KeyShare {
        KeyShare::from_bits((self.0 >> SHARE_SHIFT) as u16)
    }

    #[inline]
    pub(super) fn is_in_gap(self) -> bool {
        self.0 & GAP != 0
    }

    pub(super) fn is_off(self) -> bool {
        self.0 & OFF != 0
    }

    #[inline]
    pub(super) fn is_closed(self) -> bool {
        self.0 & CLOSED != 0
    }

    pub(super) fn generation(self) -> u64 {
        self.0 / GENERATION
    }
}

/// The mode word. Accesses to it are `SeqCst`, as are the accesses to the [slots](super::unrecorded). So either a
/// client that has entered a slot finds the gap ended, or the reader that ended it finds the client there.
pub(super) struct ModeSwitch {
    mode: AtomicU64,
    /// The latest generation in which the history has resumed.
    resumed: AtomicU64,
}

impl ModeSwitch {
    pub(super) fn new() -> Self {
        Self { mode: AtomicU64::new(0), resumed: AtomicU64::new(0) }
    }

    #[inline]
    pub(super) fn mode(&self) -> Mode {
        Mode(self.mode.load(SeqCst))
    }

    /// Sets the gap bit, unless the mode has changed from `seen`. A marker has been announced since then.
    pub(super) fn open_gap(&self, seen: Mode) -> bool {
        self.mode.compare_exchange(seen.0, seen.0 | GAP, SeqCst, SeqCst).is_ok()
    }

    /// Clears the gap bit and gives the new generation, which records `share`, unless recording is off.
    pub(super) fn end_gap(&self, share: KeyShare) -> Option<u64> {
        let share = u64::from(share.to_bits()) << SHARE_SHIFT;
        let next = |mode| {
            let generation = (Mode(mode).generation() + 1) * GENERATION;
            (mode & OFF == 0).then_some(generation | share | mode & CLOSED)
        };
        let before = self.mode.fetch_update(SeqCst, SeqCst, next).ok()?;
        store_load();
        Some(Mode(before).generation() + 1)
    }

    pub(super) fn set_resumed(&self, generation: u64) {
        // ORDERING: pairs with `has_resumed_since`, so that an operation after that is announced after
        // the view at which the history resumed.
        self.resumed.store(generation, Release);
    }

    /// Whether the gap that was open or just ending at `mode` is over.
    pub(super) fn has_resumed_since(&self, mode: Mode) -> bool {
        self.resumed.load(Acquire) >= mode.generation() + u64::from(mode.is_in_gap())
    }

    /// Sets or clears the off bit, and gives the mode before.
    pub(super) fn set_off(&self, is_off: bool) -> Mode {
        Mode(if is_off {
            self.mode.fetch_or(OFF, SeqCst)
        } else {
            self.mode.fetch_and(!OFF, SeqCst)
        })
    }

    pub(super) fn close(&self) {
        self.mode.fetch_or(CLOSED, SeqCst);
    }
}

//! The budget, the sizes and the buffers that the engines of one thread share.

use std::any::Any;

use crate::budget::{Budget, Meter, Reason};

/// Sizes that trade time for memory. Tests shrink them, so that forgetting happens all the time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// Returns between two snapshots of an exact search.
    pub(crate) spacing: u64,
    /// Returns between two snapshots of a lossy search.
    pub(crate) lossy_spacing: u64,
    /// How many returns a lossy search can go back.
    pub(crate) rewind: u64,
    /// Up to this many pending operations, the search is exact.
    pub(crate) exact_pending: usize,
    /// How many operations the search may wait for one that shows the order of some appends.
    pub(crate) lookahead: u64,
    /// The least number of operations in a round of the collection engine.
    pub(crate) window: usize,
    /// The work that the exhaustive engine may do for each operation, and at most on top of that, before it leaves the
    /// history to the beam engine.
    pub(crate) exhaustive_effort: (u64, u64),
    /// Returns between two snapshots of the beam.
    pub(crate) beam_spacing: usize,
    /// How many operations the beam stays behind the latest, unless somebody is waiting.
    pub(crate) beam_lookahead: usize,
    /// How many operations the beam can go back.
    pub(crate) beam_memory: usize,
    /// The widest beam.
    pub(crate) most_paths: usize,
    /// How often the beam goes back for one return that it cannot explain.
    pub(crate) most_setbacks: u32,
    /// How many operations a key gathers before its engine runs, unless somebody is waiting.
    pub(crate) batch: usize,
    /// With this many keys in use, those at rest are put away.
    pub(crate) active_keys: usize,
    /// The first time, it is with this many if those are fewer.
    pub(crate) first_sweep: usize,
    /// An operation that lasts longer than this is remembered in case a gap comes before its end.
    pub(crate) brief: u64,
    /// Whether a gap is likely to come soon, so that the exhaustive engine takes shortcuts. Each gap sets this.
    pub(crate) expects_gap: bool,
    /// A shortcut ends after this many operations, and no gap is expected any more.
    pub(crate) longest_shortcut: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            spacing: 256,
            lossy_spacing: 16,
            rewind: 1 << 14,
            exact_pending: 4,
            lookahead: 1 << 16,
            window: 1024,
            exhaustive_effort: (2000, 1 << 22),
            beam_spacing: 32,
            beam_lookahead: 1024,
            beam_memory: 1 << 15,
            most_paths: 512,
            most_setbacks: 24,
            batch: 128,
            active_keys: 512,
            first_sweep: usize::MAX,
            brief: 32,
            expects_gap: false,
            longest_shortcut: 1 << 16,
        }
    }
}

/// What the engines of one thread share.
#[derive(Debug)]
pub(crate) struct Workspace {
    pub(crate) meter: Meter,
    pub(crate) tuning: Tuning,
    /// How many histories of a task have come to their end.
    pub(crate) concluded: u64,
    /// Buffers that an engine keeps from one use to the next, whatever the key.
    pub(super) scratch: Option<Box<dyn Any + Send>>,
}

impl Workspace {
    pub(crate) fn new(budget: Budget, tuning: Tuning) -> Self {
        Self { meter: Meter::start(budget), tuning, concluded: 0, scratch: None }
    }

    /// Gives back the memory of a search that went too far.
    pub(crate) fn shrink(&mut self) {
        self.scratch = None;
    }

    /// Runs `task` for at most `work` units. `None` means that it ran out of those or of memory,
    /// and that there is time left to try something else.
    pub(crate) fn attempt<T>(
        &mut self,
        work: u64,
        task: impl FnOnce(&mut Self) -> Result<T, Reason>,
    ) -> Result<Option<T>, Reason> {
        let outer = self.meter.limit(work);
        let outcome = task(self);
        self.meter.restore(outer)?;
        Ok(outcome.ok())
    }
}

//! Engines: each decides the history of one key, as it streams by.
//!
//! An engine takes operations in call order, each with its fate, and is told a *horizon*: a time
//! before which nothing more will be called. It judges the returns before the horizon.

mod collection;
mod follower;
mod search;
mod select;

pub(crate) use self::search::Possible;
pub(crate) use self::select::Engine;
use crate::budget::{Budget, Meter, Reason};
use crate::model::{ExcerptOf, Model};

/// How soon an engine has to judge what it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pace {
    /// It may wait for more of the history, if that saves work.
    Lazy,
    /// It should come to rest if it can, to give its memory back.
    Tidy,
    /// Somebody is waiting for the answer.
    Now,
    /// Nothing more will come.
    Last,
}

/// Why an engine cannot go on.
pub(crate) enum Stop<M: Model> {
    /// No order explains the history. Each excerpt shows it; the later ones are easier to certify.
    Rejected(Vec<ExcerptOf<M>>),
    Spent(Reason),
}

impl<M: Model> From<Reason> for Stop<M> {
    fn from(reason: Reason) -> Self {
        Self::Spent(reason)
    }
}

/// Sizes that trade time for memory. Tests shrink them, so that forgetting happens all the time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// Returns between two marks of an exact search.
    pub(crate) spacing: u64,
    /// Returns between two marks of a lossy search.
    pub(crate) lossy_spacing: u64,
    /// How many returns a lossy search can go back.
    pub(crate) rewind: u64,
    /// Up to this many pending operations, the search is exact.
    pub(crate) exact_pending: usize,
    /// How many operations the search may wait for one that shows the order of some appends.
    pub(crate) lookahead: u64,
    /// The least number of operations in a round of a collection monitor.
    pub(crate) window: usize,
    /// How many operations a key gathers before its engine runs, unless somebody is waiting.
    pub(crate) batch: u64,
    /// With this many keys in use, those at rest are put away.
    pub(crate) active_keys: usize,
    /// The first time, it is with this many if those are fewer.
    pub(crate) first_sweep: usize,
    /// An operation that lasts longer than this is remembered in case a gap comes before its end.
    pub(crate) brief: u64,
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
            batch: 32,
            active_keys: 512,
            first_sweep: usize::MAX,
            brief: 32,
        }
    }
}

/// What the engines of one thread share.
#[derive(Debug)]
pub(crate) struct Workspace {
    pub(crate) meter: Meter,
    pub(crate) tuning: Tuning,
    scratch: search::Scratch,
}

impl Workspace {
    pub(crate) fn new(budget: Budget, tuning: Tuning) -> Self {
        Self { meter: Meter::start(budget), tuning, scratch: search::Scratch::default() }
    }

    /// Gives back the memory of a search that went too far.
    pub(crate) fn shrink(&mut self) {
        self.scratch = search::Scratch::default();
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

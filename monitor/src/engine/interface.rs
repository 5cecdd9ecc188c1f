//! What every engine can do.

use super::workspace::Workspace;
use crate::budget::Reason;
use crate::erased::{AnyStore, Excerpt, Handle};

/// An algorithm that decides one key's history. It is made from an [`Excerpt`] and can give one back, which
/// is how a key moves between engines and into a checkpoint.
pub(super) trait Engine: Send + Sync {
    /// Takes the operations `new`, and judges the returns before `horizon`.
    fn advance(
        &mut self,
        new: &[Handle],
        horizon: u64,
        pace: Pace,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop>;

    /// An excerpt that has the same futures as all that the engine has been given.
    fn excerpt(&self, reach: Reach, store: &dyn AnyStore) -> Excerpt;

    fn status(&self) -> Status;

    /// How many pending operations take effect in its explanation of the results so far. Of several explanations, this is for
    /// the one with the fewest.
    fn used_pending(&self) -> u64 {
        0
    }

    /// Sets the entry of each operation that the store has to keep.
    fn mark_needed(&self, is_needed: &mut [bool]);

    fn boxed_clone(&self) -> Box<dyn Engine>;
}

/// How far back an excerpt goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reach {
    /// Only as far as another engine needs to go on.
    Shortest,
    /// As far as the engine remembers, which gives a witness its context.
    Longest,
}

/// Where an engine stands.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Status {
    /// How many of its operations it has yet to judge. A pending one is judged as soon as it is called.
    pub(super) unjudged: u64,
    /// The memory that it holds, besides the store.
    pub(super) bytes: usize,
    /// Whether a few states say all that the past has to say.
    pub(super) is_at_rest: bool,
    /// Whether the engine that had the key before could go on from the shortest excerpt.
    pub(super) can_hand_back: bool,
}

/// How soon an engine has to judge what it can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pace {
    /// It may wait for more of the history, if that saves work.
    #[default]
    Lazy,
    /// It should come to rest if it can, to give its memory back.
    Tidy,
    /// Somebody is waiting for the answer.
    Now,
    /// Nothing more will come.
    Last,
}

/// Why an engine cannot go on.
pub(crate) enum Stop {
    /// No order explains the history. Each excerpt shows it; the later ones are easier to certify.
    Rejected(Vec<Excerpt>),
    /// No order was found that explains the returns at the times `suspects`, but not all were tried. Unless a violation
    /// can be proved from the operations around those, the history is undecided for this reason. If there is no reason, the
    /// engine has more to try, and can be advanced again. With no suspects, only what is plainly wrong anywhere is looked for.
    Stuck {
        suspects: Vec<u64>,
        horizon: u64,
        reason: Option<Reason>,
    },
    /// The history has left what this engine can decide, and another has to take over.
    Declined,
    Spent(Reason),
}

impl From<Reason> for Stop {
    fn from(reason: Reason) -> Self {
        Self::Spent(reason)
    }
}

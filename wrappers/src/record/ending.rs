//! How an operation ends.

use std::sync::{Arc, OnceLock};

use linmon_monitor::runtime::{Fate, Hint};

/// What a call's outcome means for the history. See [`Monitored::observe`](crate::Monitored::observe).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending<R> {
    /// The operation took effect, with this result.
    Returned(R),
    /// The operation did not happen, and never will. If it did after all, that can look like a violation.
    Failed,
    /// The operation may or may not have taken effect, and may yet at any later time, as after a timeout.
    Pending,
}

impl<R> Ending<R> {
    /// The operation's fate, given its call and the size of its view.
    #[inline]
    pub(super) fn fate(self, call: u64, view_size: u64) -> Fate<R> {
        match self {
            Self::Returned(result) => Fate::Returned(result, return_time(call, view_size)),
            Self::Failed => Fate::Failed,
            Self::Pending => Fate::Unknown,
        }
    }

    /// Takes an error to mean that the operation may have taken effect.
    #[inline]
    pub(crate) fn of_result<E>(result: &Result<R, E>) -> Self
    where
        R: Clone,
    {
        result.as_ref().map_or(Self::Pending, |result| Self::Returned(result.clone()))
    }
}

/// When an operation returns, given its call and the size of its view.
#[inline]
pub(super) fn return_time(call: u64, view_size: u64) -> u64 {
    view_size.saturating_sub(1).max(call)
}

/// What is noted at the moment when an operation ends.
#[derive(Clone, Copy)]
pub(super) struct EndStamp {
    pub(super) view_size: u64,
    pub(super) hint: Hint,
}

/// Where a future leaves its ending. A log would have to be held across its
/// awaits, and there may be thousands of futures.
pub(super) type Promise<R> = Arc<OnceLock<(Ending<R>, EndStamp)>>;

/// What completes an entry of a log: the ending, or the place where a future will leave its ending.
pub(super) enum LoggedEnding<R> {
    Ended(Ending<R>),
    Promised(Promise<R>),
}

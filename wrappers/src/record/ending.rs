//! How an operation ends.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use linmon_monitor::runtime::Hint;

/// What a call's outcome means for the history. See [`Monitored::observe`](crate::Monitored::observe) and
/// [`Monitored::when_cancelled`](crate::Monitored::when_cancelled).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending<R> {
    /// The operation took effect, with this result.
    Returned(R),
    /// The operation did not happen, and never will. If it did after all, that can look like a violation.
    Failed,
    /// The operation may or may not have taken effect, and may yet at any later time, as after a timeout.
    Pending,
    /// The operation has taken effect by now, or never will. If it does later, that can look like a violation.
    Over,
    /// The operation takes effect within this time from now, or never. If it does later, that can look like a violation.
    Within(Duration),
}

impl Ending<Infallible> {
    pub(super) fn for_any_result<R>(self) -> Ending<R> {
        match self {
            Self::Failed => Ending::Failed,
            Self::Pending => Ending::Pending,
            Self::Over => Ending::Over,
            Self::Within(time) => Ending::Within(time),
        }
    }
}

impl<R> Ending<R> {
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

/// What completes an entry of a log: an [`Ending`], or the place where a future will leave one.
pub(super) enum LoggedEnding<R> {
    Returned(R),
    Failed,
    Pending,
    Over,
    /// In nanoseconds, since a `Duration` would make every entry larger.
    Within(u64),
    Promised(Promise<R>),
}

impl<R> From<Ending<R>> for LoggedEnding<R> {
    #[inline(always)]
    fn from(ending: Ending<R>) -> Self {
        match ending {
            Ending::Returned(result) => Self::Returned(result),
            Ending::Failed => Self::Failed,
            Ending::Pending => Self::Pending,
            Ending::Over => Self::Over,
            Ending::Within(time) => time.as_nanos().try_into().map_or(Self::Pending, Self::Within),
        }
    }
}

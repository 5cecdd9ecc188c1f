//! The guard that gives every operation an ending, even if its call panics or its future is dropped.

use std::convert::Infallible;

use linmon_monitor::runtime::Hint;

use super::ending::{EndStamp, Ending, LoggedEnding, Promise};
use super::hint::take_given;
use super::log::AnnouncedEntry;
use super::recording::{Begun, Recording};
use super::unrecorded::UnrecordedCall;

/// Where an operation's ending goes. Each target is a type of its own, since moving an enum of them about
/// costs more than the recording does.
pub(super) trait EndingTarget<O, R> {
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>);

    /// How the operation ends if its guard is dropped.
    fn when_dropped(&self) -> Ending<R> {
        Ending::Pending
    }
}

impl<O, R> EndingTarget<O, R> for AnnouncedEntry<'_, O, R> {
    #[inline(always)]
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>) {
        recording.finish(self, ending.into());
    }
}

/// Where the ending of a future goes.
pub(super) enum FutureTarget<'a, O, R> {
    /// The promise of a recorded future, and the hint that the future has given so far.
    Promise(Promise<R>, Hint),
    Unrecorded(UnrecordedCall<'a, O, R>),
}

impl<'a, O, R> FutureTarget<'a, O, R> {
    /// Completes the entry of a recorded future with a promise, so that the future holds no log.
    pub(super) fn of(begun: Begun<'a, O, R>, recording: &Recording<O, R>) -> Option<Self> {
        match begun {
            Begun::Recorded(entry, _) => {
                let promise = Promise::default();
                recording.finish(entry, LoggedEnding::Promised(promise.clone()));
                Some(Self::Promise(promise, Hint::NONE))
            }
            Begun::Unrecorded(slot) => Some(Self::Unrecorded(slot)),
            Begun::Closed => None,
        }
    }
}

pub(super) struct FutureCall<'a, O, R> {
    pub(super) target: FutureTarget<'a, O, R>,
    pub(super) when_cancelled: Ending<Infallible>,
}

impl<O, R> EndingTarget<O, R> for FutureCall<'_, O, R> {
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>) {
        match self.target {
            FutureTarget::Promise(promise, given) => {
                let control = &recording.control;
                let (hint, view_size) =
                    (control.return_order.or_next(given), control.announcer.view_size());
                drop(promise.set((ending, EndStamp { view_size, hint })));
            }
            FutureTarget::Unrecorded(slot) => slot.end(recording, ending),
        }
    }

    /// A future that panics is dropped too, but in a state of which the user has declared nothing.
    fn when_dropped(&self) -> Ending<R> {
        if std::thread::panicking() {
            Ending::Pending
        } else {
            self.when_cancelled.for_any_result()
        }
    }
}

impl<O, R> EndingTarget<O, R> for UnrecordedCall<'_, O, R> {
    #[inline]
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>) {
        if self.is_seized() || matches!(ending, Ending::Pending | Ending::Within(_)) {
            self.keep(ending, recording.control.announcer.view_size());
        } else {
            self.leave();
        }
    }
}

/// A running operation. If the guard is dropped, the operation ends without a result.
pub(super) struct EndGuard<'a, O, R, T: EndingTarget<O, R>> {
    recording: &'a Recording<O, R>,
    target: Option<T>,
}

impl<'a, O, R, T: EndingTarget<O, R>> EndGuard<'a, O, R, T> {
    #[inline]
    pub(super) fn new(recording: &'a Recording<O, R>, target: T) -> Self {
        Self { recording, target: Some(target) }
    }

    /// Gives the target to `end`, which ends the operation.
    #[inline(always)]
    pub(super) fn end_with(mut self, end: impl FnOnce(T)) {
        if let Some(target) = self.target.take() {
            end(target);
        }
    }

    /// Ends the operation. This does without `end_with`, whose closure the compiler would not inline.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn end(mut self, ending: Ending<R>) {
        if let Some(target) = self.target.take() {
            target.end(self.recording, ending);
        }
    }

    #[cold]
    #[inline(never)]
    fn abandon(recording: &Recording<O, R>, target: T) {
        let ending = target.when_dropped();
        target.end(recording, ending);
    }
}

impl<O, R> EndGuard<'_, O, R, FutureCall<'_, O, R>> {
    /// Keeps any hint that the future gave in its latest poll. The next poll may be on another thread.
    pub(super) fn keep_hint(&mut self) {
        if let (Some(FutureCall { target: FutureTarget::Promise(_, kept), .. }), given) =
            (&mut self.target, take_given())
            && given != Hint::NONE
        {
            *kept = given;
        }
    }
}

impl<O, R: Clone> EndGuard<'_, O, R, UnrecordedCall<'_, O, R>> {
    /// Ends the operation with `result`, which is cloned only if the reader will look at it.
    #[inline]
    pub(super) fn end_with_result(self, result: &R) {
        if self.target.as_ref().is_some_and(UnrecordedCall::is_seized) {
            self.end(Ending::Returned(result.clone()));
        } else {
            self.end_with(UnrecordedCall::leave);
        }
    }
}

impl<O, R, T: EndingTarget<O, R>> Drop for EndGuard<'_, O, R, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(target) = self.target.take() {
            Self::abandon(self.recording, target);
        }
    }
}

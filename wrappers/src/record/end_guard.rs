//! The guard that gives every operation an ending, even if its call panics or its future is dropped.

use linmon_monitor::runtime::Hint;

use super::ending::{EndStamp, Ending, LoggedEnding, Promise};
use super::hint::take_given;
use super::log::AnnouncedEntry;
use super::recording::Recording;
use super::unrecorded::UnrecordedCall;

/// Where an operation's ending goes. Each target is a type of its own, since moving an enum of them about
/// costs more than the recording does.
pub(super) trait EndingTarget<O, R> {
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>);
}

impl<O, R> EndingTarget<O, R> for AnnouncedEntry<'_, O, R> {
    #[inline(always)]
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>) {
        recording.finish(self, LoggedEnding::Ended(ending));
    }
}

/// The promise of a future, and the hint that the future has given so far.
pub(super) struct PromisedEnding<R>(pub(super) Promise<R>, pub(super) Hint);

impl<O, R> EndingTarget<O, R> for PromisedEnding<R> {
    fn end(self, Recording { control, .. }: &Recording<O, R>, ending: Ending<R>) {
        let Self(promise, given) = self;
        let (hint, view_size) =
            (control.return_order.or_next(given), control.announcer.view_size());
        drop(promise.set((ending, EndStamp { view_size, hint })));
    }
}

impl<O, R> EndingTarget<O, R> for UnrecordedCall<'_, O, R> {
    #[inline]
    fn end(self, recording: &Recording<O, R>, ending: Ending<R>) {
        if self.is_seized() || matches!(ending, Ending::Pending) {
            self.keep(ending, recording.control.announcer.view_size());
        } else {
            self.leave();
        }
    }
}

/// A running operation. If the guard is dropped, the operation may or may not have taken effect.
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
        target.end(recording, Ending::Pending);
    }
}

impl<O, R> EndGuard<'_, O, R, PromisedEnding<R>> {
    /// Keeps any hint that the future gave in its latest poll. The next poll may be on another thread.
    pub(super) fn keep_hint(&mut self) {
        if let (Some(PromisedEnding(_, kept)), given) = (&mut self.target, take_given())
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

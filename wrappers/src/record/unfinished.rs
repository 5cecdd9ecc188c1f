//! An operation between its beginning and its end.

use super::bay::Stay;
use super::ending::{Ending, Promise, Sequel};
use super::log::Running;
use super::shared::Shared;

/// Where an operation's ending goes. Each is a type of its own, since moving an enum of them about costs
/// more than the recording does.
pub(super) trait Place<O, R> {
    fn end(self, shared: &Shared<O, R>, ending: Ending<R>);
}

impl<O, R> Place<O, R> for Running<'_, O, R> {
    #[inline(always)]
    fn end(self, shared: &Shared<O, R>, ending: Ending<R>) {
        self.finish(Sequel::Ended(ending), shared.look());
    }
}

impl<O, R> Place<O, R> for Promise<R> {
    fn end(self, shared: &Shared<O, R>, ending: Ending<R>) {
        drop(self.set((ending, shared.look().size)));
    }
}

impl<O, R> Place<O, R> for Stay<'_, O, R> {
    #[inline]
    fn end(self, shared: &Shared<O, R>, ending: Ending<R>) {
        if self.is_seized() || matches!(ending, Ending::Pending) {
            self.keep(ending, shared.look().size);
        } else {
            self.leave();
        }
    }
}

/// If it is dropped, by a panic or with its future, the operation may or may not have taken effect.
pub(super) struct Unfinished<'a, O, R, P: Place<O, R>> {
    shared: &'a Shared<O, R>,
    place: Option<P>,
}

impl<'a, O, R, P: Place<O, R>> Unfinished<'a, O, R, P> {
    #[inline]
    pub(super) fn new(shared: &'a Shared<O, R>, place: P) -> Self {
        Self { shared, place: Some(place) }
    }

    /// Gives the place to `end`, which ends the operation.
    #[inline(always)]
    pub(super) fn end_with(mut self, end: impl FnOnce(P)) {
        if let Some(place) = self.place.take() {
            end(place);
        }
    }

    /// It does without a closure, which the compiler would not inline.
    #[inline(always)]
    pub(super) fn end(mut self, ending: Ending<R>) {
        if let Some(place) = self.place.take() {
            place.end(self.shared, ending);
        }
    }
}

impl<O, R: Clone> Unfinished<'_, O, R, Stay<'_, O, R>> {
    /// It has returned `result`, which is cloned only if somebody will look at it.
    #[inline]
    pub(super) fn answer(self, result: &R) {
        if self.place.as_ref().is_some_and(Stay::is_seized) {
            self.end(Ending::Returned(result.clone()));
        } else {
            self.end_with(Stay::leave);
        }
    }
}

impl<O, R, P: Place<O, R>> Drop for Unfinished<'_, O, R, P> {
    #[inline]
    fn drop(&mut self) {
        if let Some(place) = self.place.take() {
            place.end(self.shared, Ending::Pending);
        }
    }
}

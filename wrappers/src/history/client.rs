//! One thread's or task's way to record in a history.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use super::{Entry, History, Site, VectorClock};
use crate::Ending;

/// Records the operations of one thread or task, one at a time. It comes from [`History::client`].
///
/// An operation whose call panics, or whose future is dropped, is pending: it may or may not take effect, then or at any later
/// time. The client can go on after it.
pub struct Client<O, R> {
    history: History<O, R>,
    number: usize,
    past: VectorClock,
}

impl<O, R> Client<O, R> {
    pub(super) fn new(history: History<O, R>, number: usize) -> Self {
        Self { history, number, past: vec![0; number + 1] }
    }

    /// Declares that all that `other` has done so far happens before what this client does next, as when this client's thread
    /// is about to be spawned by the other's, or has joined it.
    ///
    /// Only a history of [happens-before](History::happens_before) needs this. A wrong declaration can give a false alarm, and a
    /// client of another history declares nothing.
    pub fn comes_after(&mut self, other: &Self) {
        if Arc::ptr_eq(&self.history.log, &other.history.log) {
            self.past.resize(self.past.len().max(other.past.len()), 0);
            for (known, learnt) in self.past.iter_mut().zip(&other.past) {
                *known = (*known).max(*learnt);
            }
        }
    }

    /// Gives the position of the operation's entry.
    fn begin(&mut self, site: Option<Site>, op: O) -> usize {
        let mut log = self.history.log();
        let call = log.tick();
        log.entries.push(Entry {
            client: self.number,
            site,
            op,
            call,
            ending: None,
            past: self.past.clone(),
        });
        self.past[self.number] = call + 1;
        log.entries.len() - 1
    }

    fn end(&mut self, position: usize, ending: Ending<R>) {
        let mut log = self.history.log();
        let time = log.tick();
        log.entries[position].ending = Some((ending, time));
    }
}

impl<O, R: Clone> Client<O, R> {
    /// Runs `call` as the operation `op`, and returns its result.
    #[track_caller]
    pub fn apply(&mut self, op: O, call: impl FnOnce() -> R) -> R {
        self.observe(op, call, |result| Ending::Returned(result.clone()))
    }

    /// As [`apply`](Self::apply), for a call that can fail or time out. After an error the operation is pending.
    #[track_caller]
    pub fn try_apply<E>(&mut self, op: O, call: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        self.observe(op, call, Ending::of_result)
    }

    /// As [`apply`](Self::apply), for a call that returns a type of its own. `ending` says what that means.
    ///
    /// A history reads no clock, so [`Ending::Within`] counts as pending. So does [`Ending::Over`] under happens-before.
    #[track_caller]
    pub fn observe<U>(
        &mut self,
        op: O,
        call: impl FnOnce() -> U,
        ending: impl FnOnce(&U) -> Ending<R>,
    ) -> U {
        let position = self.begin(Some(Location::caller()), op);
        let output = call();
        self.end(position, ending(&output));
        output
    }

    /// As [`apply`](Self::apply), for a harness, whose call site would say nothing.
    #[cfg(feature = "shuttle")]
    pub(crate) fn apply_without_site(&mut self, op: O, call: impl FnOnce() -> R) {
        let position = self.begin(None, op);
        self.end(position, Ending::Returned(call()));
    }

    /// As [`apply`](Self::apply), for a call that is a future. The operation begins when this is first polled.
    #[track_caller]
    pub fn apply_async<F>(&mut self, op: O, call: impl FnOnce() -> F) -> impl Future<Output = R>
    where
        F: IntoFuture<Output = R>,
    {
        self.observe_async(op, call, |result| Ending::Returned(result.clone()))
    }

    /// As [`try_apply`](Self::try_apply), for a call that is a [future](Self::apply_async).
    #[track_caller]
    pub fn try_apply_async<F, E>(
        &mut self,
        op: O,
        call: impl FnOnce() -> F,
    ) -> impl Future<Output = Result<R, E>>
    where
        F: IntoFuture<Output = Result<R, E>>,
    {
        self.observe_async(op, call, Ending::of_result)
    }

    /// As [`observe`](Self::observe), for a call that is a [future](Self::apply_async).
    #[track_caller]
    pub fn observe_async<F: IntoFuture>(
        &mut self,
        op: O,
        call: impl FnOnce() -> F,
        ending: impl FnOnce(&F::Output) -> Ending<R>,
    ) -> impl Future<Output = F::Output> {
        let site = Location::caller();
        async move {
            let position = self.begin(Some(site), op);
            let output = call().await;
            self.end(position, ending(&output));
            output
        }
    }
}

impl<O, R> fmt::Debug for Client<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("number", &self.number).finish_non_exhaustive()
    }
}

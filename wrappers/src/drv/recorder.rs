//! The clients' side: announce, call, take a view.

use std::fmt;
use std::future::poll_fn;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use linmon_monitor::pool::Bell;

use super::bay::Stay;
use super::ending::{Ending, Promise, Sequel};
use super::log::{Request, Running};
use super::reader::Reader;
use super::shared::{Admission, Enable, Settings, Shared};
use super::view::View;

/// Records the operations on one object.
pub struct Recorder<O, R>(Arc<Shared<O, R>>);

impl<O, R> Shared<O, R> {
    pub(super) fn split(self) -> (Recorder<O, R>, Reader<O, R>) {
        let shared = Arc::new(self);
        (Recorder(shared.clone()), Reader::new(shared))
    }
}

impl<O: Send + 'static, R: Clone + Send + Sync + 'static> Recorder<O, R> {
    /// A recorder and its reader. A client whose log is filling up rings `bell`.
    pub fn new(settings: Settings, bell: Bell) -> (Self, Reader<O, R>) {
        Shared::new(settings, bell).split()
    }

    pub(crate) fn switch(&self) -> Arc<dyn Enable> {
        self.0.clone()
    }

    /// Whether an operation on `key` is outside the sample. If so, it is counted, and is not to be recorded.
    #[inline]
    pub(crate) fn leaves_out(&self, key: Option<&impl Hash>) -> bool {
        self.0.sample.as_ref().zip(key).is_some_and(|(sample, key)| sample.leaves_out(key))
    }

    /// Runs `call` as the operation `op`. Once the reader is gone, it only runs `call`.
    #[inline]
    pub fn apply(&self, op: O, call: impl FnOnce() -> R) -> R {
        let operation = self.begin(op);
        let result = call();
        operation.answer(&result);
        result
    }

    /// The paper's `Apply`: as [`apply`](Self::apply), and gives the operation's view too.
    pub(crate) fn apply_with_view(&self, op: O, call: impl FnOnce() -> R) -> (R, Option<View>) {
        let shared = &*self.0;
        let Admission::Granted(borrowed) = self.admit() else {
            let place = (!shared.switch.mode().is_closed()).then(|| Place::Bay(shared.skip(op)));
            let (operation, result) = (Unfinished { shared, place }, call());
            operation.answer(&result);
            return (result, None);
        };
        let (running, own) = shared.announce(borrowed, Request::Op(op));
        let mut operation = Unfinished { shared, place: Some(Place::Log(running)) };
        let (result, seen) = (call(), shared.look());
        let ending = Sequel::Ended(Ending::Returned(result.clone()));
        if let Some(Place::Log(running)) = operation.place.take() {
            running.finish(ending, seen.clone());
        }
        (result, Some(View { own, seen }))
    }

    /// Sleeps for as long as there is no room.
    #[inline]
    fn admit(&self) -> Admission<'_, O, R> {
        loop {
            match self.0.admit() {
                Admission::Wait(log) => self.0.gate.wait(|| self.0.is_ready(log)),
                admission => return admission,
            }
        }
    }

    /// Announces `op`, whose call is to follow on this thread.
    #[inline]
    pub(crate) fn begin(&self, op: O) -> Unfinished<'_, O, R> {
        let shared = &*self.0;
        let place = match self.admit() {
            Admission::Granted(borrowed) => {
                Some(Place::Log(shared.announce(borrowed, Request::Op(op)).0))
            }
            Admission::Closed => None,
            Admission::Skip | Admission::Wait(_) => Some(Place::Bay(shared.skip(op))),
        };
        Unfinished { shared, place }
    }

    /// Announces `op`, whose call is a future. It never puts the thread to sleep.
    pub(crate) async fn begin_async(&self, op: O) -> Unfinished<'_, O, R> {
        let shared = &*self.0;
        let admission = poll_fn(|context| {
            loop {
                match shared.admit() {
                    Admission::Wait(log)
                        if shared.gate.enlist(context.waker(), || shared.is_ready(log)) =>
                    {
                        return Poll::Pending;
                    }
                    Admission::Wait(_) => {}
                    admission => return Poll::Ready(admission),
                }
            }
        });
        let place = match admission.await {
            Admission::Granted(borrowed) => {
                let (promise, (running, _)) =
                    (Promise::default(), shared.announce(borrowed, Request::Op(op)));
                running.finish(Sequel::Promised(promise.clone()), shared.look());
                Some(Place::Promise(promise))
            }
            Admission::Closed => None,
            Admission::Skip | Admission::Wait(_) => Some(Place::Bay(shared.skip(op))),
        };
        Unfinished { shared, place }
    }
}

/// Where an operation's ending goes.
enum Place<'a, O, R> {
    Log(Running<'a, O, R>),
    Promise(Promise<R>),
    Bay(Stay<'a, O, R>),
}

/// An operation that has begun. If it is dropped, by a panic or with its future, it may or may not have
/// taken effect.
pub(crate) struct Unfinished<'a, O, R> {
    shared: &'a Shared<O, R>,
    place: Option<Place<'a, O, R>>,
}

impl<O, R> Unfinished<'_, O, R> {
    /// It has returned `result`, which is cloned only if somebody will look at it.
    #[inline]
    pub(crate) fn answer(mut self, result: &R)
    where
        R: Clone,
    {
        let is_unheard = |place: &mut _| matches!(place, Place::Bay(stay) if !stay.is_seized());
        if let Some(Place::Bay(stay)) = self.place.take_if(is_unheard) {
            stay.end(None);
        } else if self.place.is_some() {
            self.finish(Ending::Returned(result.clone()));
        }
    }

    #[inline]
    pub(crate) fn end(mut self, ending: Ending<R>) {
        self.finish(ending);
    }

    #[inline]
    fn finish(&mut self, ending: Ending<R>) {
        match self.place.take() {
            Some(Place::Log(running)) => running.finish(Sequel::Ended(ending), self.shared.look()),
            Some(Place::Promise(promise)) => drop(promise.set((ending, self.shared.look().size))),
            Some(Place::Bay(stay)) => {
                let matters = stay.is_seized() || matches!(ending, Ending::Unknown);
                stay.end(matters.then(|| (ending, self.shared.look().size)));
            }
            None => {}
        }
    }

    #[cold]
    fn abandon(&mut self) {
        self.finish(Ending::Unknown);
    }
}

impl<O, R> Drop for Unfinished<'_, O, R> {
    #[inline]
    fn drop(&mut self) {
        if self.place.is_some() {
            self.abandon();
        }
    }
}

impl<O, R> Drop for Recorder<O, R> {
    fn drop(&mut self) {
        self.0.orphaned.store(true, SeqCst);
    }
}

impl<O, R> fmt::Debug for Recorder<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recorder").field(&self.0.settings).finish()
    }
}

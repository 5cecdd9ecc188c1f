//! The clients' side: announce, call, take a view.

use std::fmt;
use std::future::poll_fn;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use linmon_monitor::runtime::VerifierWaker;

use super::ending::{Ending, Promise, Sequel};
use super::log::Request;
use super::reader::LogReader;
use super::shared::{Admission, Enable, RecordSettings, Shared};
use super::unfinished::{Place, Unfinished};
use super::view::View;

/// Records the operations on one object.
pub struct Recorder<O, R>(Arc<Shared<O, R>>);

impl<O, R> Shared<O, R> {
    pub(super) fn split(self) -> (Recorder<O, R>, LogReader<O, R>) {
        let shared = Arc::new(self);
        (Recorder(shared.clone()), LogReader::new(shared))
    }
}

impl<O: Send + 'static, R: Clone + Send + Sync + 'static> Recorder<O, R> {
    /// A recorder and its reader. A client whose log is filling up rings `waker`.
    pub fn new(settings: RecordSettings, waker: VerifierWaker) -> (Self, LogReader<O, R>) {
        Shared::new(settings, waker).split()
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
        let shared = &*self.0;
        match self.admit() {
            Admission::Granted(borrowed) => {
                let operation =
                    Unfinished::new(shared, shared.announce(borrowed, Request::Op(op)).0);
                let result = call();
                operation.end(Ending::Returned(result.clone()));
                result
            }
            Admission::Closed => call(),
            Admission::Skip | Admission::Wait(_) => self.apply_unrecorded(op, call),
        }
    }

    #[inline]
    fn apply_unrecorded(&self, op: O, call: impl FnOnce() -> R) -> R {
        let operation = Unfinished::new(&self.0, self.0.skip(op));
        let result = call();
        operation.answer(&result);
        result
    }

    /// The paper's `Apply`: as [`apply`](Self::apply), and gives the operation's view too.
    pub(crate) fn apply_with_view(&self, op: O, call: impl FnOnce() -> R) -> (R, Option<View>) {
        let shared = &*self.0;
        let (running, own) = match self.admit() {
            Admission::Granted(borrowed) => shared.announce(borrowed, Request::Op(op)),
            Admission::Closed => return (call(), None),
            Admission::Skip | Admission::Wait(_) => return (self.apply_unrecorded(op, call), None),
        };
        let operation = Unfinished::new(shared, running);
        let (result, seen) = (call(), shared.look());
        let ending = Sequel::Ended(Ending::Returned(result.clone()));
        operation.end_with(|running| running.finish(ending, seen.clone()));
        (result, Some(View { own, seen }))
    }

    /// As [`apply`](Self::apply), where `ending` says what the output of `call` means.
    #[inline]
    pub(crate) fn observe<U>(
        &self,
        op: O,
        call: impl FnOnce() -> U,
        ending: impl FnOnce(&U) -> Ending<R>,
    ) -> U {
        match self.admit() {
            Admission::Granted(borrowed) => {
                self.run(self.0.announce(borrowed, Request::Op(op)).0, call, ending)
            }
            Admission::Closed => call(),
            Admission::Skip | Admission::Wait(_) => self.run(self.0.skip(op), call, ending),
        }
    }

    #[inline]
    fn run<U>(
        &self,
        place: impl Place<O, R>,
        call: impl FnOnce() -> U,
        ending: impl FnOnce(&U) -> Ending<R>,
    ) -> U {
        let operation = Unfinished::new(&self.0, place);
        let output = call();
        operation.end(ending(&output));
        output
    }

    /// Sleeps for as long as there is no room.
    #[inline(always)]
    fn admit(&self) -> Admission<'_, O, R> {
        loop {
            match self.0.admit() {
                Admission::Wait(log) => self.0.gate.wait(|| self.0.is_ready(log)),
                admission => return admission,
            }
        }
    }

    /// As [`observe`](Self::observe), for a call that is a future. It never puts the thread to sleep.
    pub(crate) async fn observe_async<F: IntoFuture>(
        &self,
        op: O,
        call: impl FnOnce() -> F,
        ending: impl FnOnce(&F::Output) -> Ending<R>,
    ) -> F::Output {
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
        let (recorded, unrecorded) = match admission.await {
            Admission::Granted(borrowed) => {
                let (promise, (running, _)) =
                    (Promise::default(), shared.announce(borrowed, Request::Op(op)));
                running.finish(Sequel::Promised(promise.clone()), shared.look());
                (Some(Unfinished::new(shared, promise)), None)
            }
            Admission::Closed => (None, None),
            Admission::Skip | Admission::Wait(_) => {
                (None, Some(Unfinished::new(shared, shared.skip(op))))
            }
        };
        let output = call().await;
        if let Some(operation) = recorded {
            operation.end(ending(&output));
        } else if let Some(operation) = unrecorded {
            operation.end(ending(&output));
        }
        output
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

//! The clients' side: announce, call, take a view.

use std::fmt;
use std::future::poll_fn;
use std::hash::Hash;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use linmon_monitor::runtime::{Hint, VerifierWaker};

use super::control::{AnyRecording, Control};
use super::end_guard::{EndGuard, EndingTarget, PromisedEnding};
use super::ending::{Ending, LoggedEnding, Promise};
use super::hint::take_given;
use super::log::LoggedCall;
use super::reader::LogReader;
use super::recording::{Admission, Recording};
use super::settings::RecordSettings;
use super::view::View;

/// Records the operations on one object.
pub struct Recorder<O, R>(Arc<Recording<O, R>>);

impl<O: Send + 'static, R: Clone + Send + Sync + 'static> Recorder<O, R> {
    /// A recorder and its reader. A client whose log is filling up wakes the `verifiers`.
    pub fn new(settings: RecordSettings, verifiers: VerifierWaker) -> (Self, LogReader<O, R>) {
        Self::with_reader(Recording::new(Control::new(settings, verifiers)))
    }

    pub(super) fn with_reader(recording: Recording<O, R>) -> (Self, LogReader<O, R>) {
        let recording = Arc::new(recording);
        (Self(recording.clone()), LogReader::new(recording))
    }

    pub(crate) fn recording(&self) -> Arc<dyn AnyRecording> {
        self.0.clone()
    }

    /// Whether an operation on `key` is outside the sample. If so, the operation is counted, and is not to be recorded.
    #[inline]
    pub(crate) fn leaves_out(&self, key: Option<&impl Hash>) -> bool {
        self.0.control.sample.as_ref().zip(key).is_some_and(|(sample, key)| sample.leaves_out(key))
    }

    /// Runs `call` as the operation `op`. Once the reader is gone, this only runs `call`.
    #[inline]
    pub fn apply(&self, op: O, call: impl FnOnce() -> R) -> R {
        let recording = &*self.0;
        match self.admit() {
            Admission::Granted(process) => {
                let operation =
                    EndGuard::new(recording, recording.announce(process, LoggedCall::Op(op)).0);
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
        let operation = EndGuard::new(&self.0, self.0.skip(op));
        let result = call();
        operation.end_with_result(&result);
        result
    }

    /// The paper's `Apply`: as [`apply`](Self::apply), and gives the operation's view too.
    pub(crate) fn apply_with_view(&self, op: O, call: impl FnOnce() -> R) -> (R, Option<View>) {
        let recording = &*self.0;
        let (entry, own) = match self.admit() {
            Admission::Granted(process) => recording.announce(process, LoggedCall::Op(op)),
            Admission::Closed => return (call(), None),
            Admission::Skip | Admission::Wait(_) => return (self.apply_unrecorded(op, call), None),
        };
        let operation = EndGuard::new(recording, entry);
        let (result, seen) = (call(), recording.control.announcer.take_view());
        let ending = LoggedEnding::Ended(Ending::Returned(result.clone()));
        operation.end_with(|entry| entry.finish(ending, seen.clone(), take_given()));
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
            Admission::Granted(process) => {
                self.run(self.0.announce(process, LoggedCall::Op(op)).0, call, ending)
            }
            Admission::Closed => call(),
            Admission::Skip | Admission::Wait(_) => self.run(self.0.skip(op), call, ending),
        }
    }

    #[inline]
    fn run<U>(
        &self,
        target: impl EndingTarget<O, R>,
        call: impl FnOnce() -> U,
        ending: impl FnOnce(&U) -> Ending<R>,
    ) -> U {
        let operation = EndGuard::new(&self.0, target);
        let output = call();
        operation.end(ending(&output));
        output
    }

    /// Admits an operation, and sleeps for as long as there is no room for it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn admit(&self) -> Admission<'_, O, R> {
        loop {
            match self.0.admit() {
                Admission::Wait(log) => self.0.wait_for_room(log),
                admission => return admission,
            }
        }
    }

    /// As [`admit`](Self::admit), but the task waits instead of the thread.
    fn admit_async(&self) -> impl Future<Output = Admission<'_, O, R>> {
        let recording = &*self.0;
        poll_fn(move |context| {
            loop {
                match recording.admit() {
                    Admission::Wait(log)
                        if recording
                            .control
                            .waiters
                            .enlist(context.waker(), &|| recording.is_ready(log)) =>
                    {
                        return Poll::Pending;
                    }
                    Admission::Wait(_) => {}
                    admission => return Poll::Ready(admission),
                }
            }
        })
    }

    /// As [`observe`](Self::observe), for a call that is a future. This never puts the thread to sleep.
    pub(crate) async fn observe_async<F: IntoFuture>(
        &self,
        op: O,
        call: impl FnOnce() -> F,
        ending: impl FnOnce(&F::Output) -> Ending<R>,
    ) -> F::Output {
        let recording = &*self.0;

        let (mut recorded, unrecorded) = match self.admit_async().await {
            Admission::Granted(process) => {
                let (promise, (entry, _)) =
                    (Promise::default(), recording.announce(process, LoggedCall::Op(op)));
                recording.finish(entry, LoggedEnding::Promised(promise.clone()));
                (Some(EndGuard::new(recording, PromisedEnding(promise, Hint::NONE))), None)
            }
            Admission::Closed => (None, None),
            Admission::Skip | Admission::Wait(_) => {
                (None, Some(EndGuard::new(recording, recording.skip(op))))
            }
        };
        let mut future = pin!(call().into_future());
        let output = poll_fn(|context| {
            let poll = future.as_mut().poll(context);
            if let Some(operation) = &mut recorded {
                operation.keep_hint();
            }
            poll
        })
        .await;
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
        self.0.control.is_orphaned.store(true, SeqCst);
    }
}

impl<O, R> fmt::Debug for Recorder<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recorder").field(&self.0.control.settings).finish()
    }
}

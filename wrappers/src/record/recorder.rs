//! The clients' side: announce, call, take a view.

use std::convert::Infallible;
use std::fmt;
use std::future::poll_fn;
use std::hash::Hash;
use std::panic::Location;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use linmon_monitor::runtime::VerifierWaker;

use super::caller::{CallSite, OriginSettings, Site};
use super::control::{AnyRecording, Control};
use super::end_guard::{EndGuard, EndingTarget, FutureCall, FutureTarget};
use super::ending::{Ending, LoggedEnding};
use super::hint::take_given;
use super::key_share::KeyHash;
use super::reader::LogReader;
use super::recording::{Begun, Blocked, Recording};
use super::settings::RecordSettings;
use super::unrecorded::UnrecordedCall;
use super::view::View;

/// Records the operations on one object.
pub struct Recorder<O, R>(Arc<Recording<O, R>>);

impl<O: Send + 'static, R: Clone + Send + Sync + 'static> Recorder<O, R> {
    /// A recorder and its reader. A client whose log is filling up wakes the `verifiers`.
    pub fn new(settings: RecordSettings, verifiers: VerifierWaker) -> (Self, LogReader<O, R>) {
        Self::with_keys(settings, OriginSettings::default(), verifiers, None)
    }

    /// As [`new`](Self::new), but nothing is noted of where operations come from.
    pub fn without_origins(
        settings: RecordSettings,
        verifiers: VerifierWaker,
    ) -> (Self, LogReader<O, R>) {
        Self::with_keys(settings, OriginSettings::Off, verifiers, None)
    }

    /// As [`new`](Self::new). With a `key_hash`, overload may narrow the recording to a share of the keys.
    pub(crate) fn with_keys(
        settings: RecordSettings,
        origins: OriginSettings,
        verifiers: VerifierWaker,
        key_hash: Option<KeyHash<O>>,
    ) -> (Self, LogReader<O, R>) {
        let mut control = Control::new(settings, verifiers);
        control.origins = origins;
        Self::with_reader(Recording::new(control, key_hash))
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

    /// Runs `look`, which is no operation, and gives it a call and a return time as if it were one. This never waits:
    /// where an operation would, or would go unrecorded, `look` is not run.
    pub(crate) fn time<U>(&self, look: impl FnOnce() -> U) -> Option<(u64, u64, U)> {
        let announcer = &self.0.control.announcer;
        // A view of no more than this size lacks the tick, so its operation was over before `look`.
        let begin = announcer.view_size();
        self.0.tick()?;
        let seen = look();
        Some((begin, announcer.view_size() - 1, seen))
    }

    /// Runs `call` as the operation `op`. Once the reader is gone, this only runs `call`.
    #[inline]
    #[track_caller]
    pub fn apply(&self, op: O, call: impl FnOnce() -> R) -> R {
        match self.0.begin(op, CallSite::blocking(Location::caller())) {
            Begun::Recorded(entry, ()) => {
                let operation = EndGuard::new(&self.0, entry);
                let result = call();
                operation.end(Ending::Returned(result.clone()));
                result
            }
            Begun::Unrecorded(slot) => self.apply_unrecorded(slot, call),
            Begun::Closed => call(),
        }
    }

    #[inline]
    fn apply_unrecorded(&self, slot: UnrecordedCall<'_, O, R>, call: impl FnOnce() -> R) -> R {
        let operation = EndGuard::new(&self.0, slot);
        let result = call();
        operation.end_with_result(&result);
        result
    }

    /// The paper's `Apply`: as [`apply`](Self::apply), and gives the operation's view too.
    #[track_caller]
    pub(crate) fn apply_with_view(&self, op: O, call: impl FnOnce() -> R) -> (R, Option<View>) {
        let (recording, site) = (&*self.0, CallSite::blocking(Location::caller()));
        let (entry, own) = match recording.wait_out(recording.try_begin(op, site), site) {
            Begun::Recorded(entry, own) => (entry, own),
            Begun::Unrecorded(slot) => return (self.apply_unrecorded(slot, call), None),
            Begun::Closed => return (call(), None),
        };
        let operation = EndGuard::new(recording, entry);
        let (result, seen) = (call(), recording.control.announcer.take_view());
        let ending = LoggedEnding::Returned(result.clone());
        operation.end_with(|entry| entry.finish(ending, seen.clone(), take_given()));
        (result, Some(View { own, seen }))
    }

    /// As [`apply`](Self::apply), where `ending` says what the output of `call` means.
    #[inline]
    pub(crate) fn observe<U>(
        &self,
        site: Site,
        op: O,
        call: impl FnOnce() -> U,
        ending: impl FnOnce(&U) -> Ending<R>,
    ) -> U {
        match self.0.begin(op, CallSite::blocking(site)) {
            Begun::Recorded(entry, ()) => self.run(entry, call, ending),
            Begun::Unrecorded(slot) => self.run(slot, call, ending),
            Begun::Closed => call(),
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

    /// Begins the operation of a future. If that is blocked, the task waits instead of the thread.
    async fn begin_future(&self, site: Site, mut op: O) -> Option<FutureTarget<'_, O, R>> {
        let recording = &*self.0;
        loop {
            let Blocked(blocked, log) =
                match recording.try_begin(op, CallSite { site, is_future: true }) {
                    Ok(begun) => return FutureTarget::of(begun, recording),
                    Err(blocked) => blocked,
                };
            let is_ready = || recording.is_ready(log);
            poll_fn(|context| match recording.control.waiters.enlist(context.waker(), &is_ready) {
                true => Poll::Pending,
                false => Poll::Ready(()),
            })
            .await;
            op = blocked;
        }
    }

    /// Begins `op`, for a caller that cannot put the rest of the operation into one closure.
    pub(crate) fn open(&self, site: Site, op: O) -> OpenCall<'_, O, R> {
        let site = CallSite::blocking(site);
        let begun = self.0.wait_out(self.0.try_begin(op, site), site);
        self.open_at(FutureTarget::of(begun, &self.0), Ending::Pending)
    }

    /// As [`open`](Self::open), but never puts the thread to sleep. If the call is dropped, it ends in `when_cancelled`.
    pub(crate) async fn open_async(
        &self,
        site: Site,
        op: O,
        when_cancelled: Ending<Infallible>,
    ) -> OpenCall<'_, O, R> {
        self.open_at(self.begin_future(site, op).await, when_cancelled)
    }

    fn open_at<'a>(
        &'a self,
        target: Option<FutureTarget<'a, O, R>>,
        when_cancelled: Ending<Infallible>,
    ) -> OpenCall<'a, O, R> {
        OpenCall(target.map(|target| EndGuard::new(&self.0, FutureCall { target, when_cancelled })))
    }

    /// As [`observe`](Self::observe), for a call that is a future. This never puts the thread to sleep.
    pub(crate) async fn observe_async<F: IntoFuture>(
        &self,
        site: Site,
        op: O,
        call: impl FnOnce() -> F,
        ending: impl FnOnce(&F::Output) -> Ending<R>,
        when_cancelled: Ending<Infallible>,
    ) -> F::Output {
        let OpenCall(mut operation) = self.open_async(site, op, when_cancelled).await;
        // This is declared after the guard, so a cancelled operation ends only after the future's destructor has run.
        let mut future = pin!(call().into_future());
        let output = poll_fn(|context| {
            let poll = future.as_mut().poll(context);
            if let Some(operation) = &mut operation {
                operation.keep_hint();
            }
            poll
        })
        .await;
        if let Some(operation) = operation {
            operation.end(ending(&output));
        }
        output
    }
}

/// An operation that has begun. It holds no log, and is `None` once the reader is gone.
pub(crate) struct OpenCall<'a, O, R>(Option<EndGuard<'a, O, R, FutureCall<'a, O, R>>>);

impl<O, R> OpenCall<'_, O, R> {
    pub(crate) fn end(self, ending: Ending<R>) {
        if let Some(mut operation) = self.0 {
            operation.keep_hint();
            operation.end(ending);
        }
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

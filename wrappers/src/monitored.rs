//! An object under the monitor.

mod memory;
mod probe;
mod read_modify_write;

use std::convert::Infallible;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use linmon_monitor::runtime::ObjectHandle;
use linmon_monitor::{Certificate, NoCertificate, Spec};

pub use self::memory::MemoryObserver;
use crate::record::{Ending, Recorder, Site, View, set_enabled};

/// A concurrent object of type `T` whose operations are checked against `S`.
///
/// It comes from [`Monitor::wrap`](crate::Monitor::wrap). Clones share the object, and any number
/// of threads may use it.
///
/// Every access to the object has to go through its methods. A change that the monitor
/// does not see, through another handle to the same data, looks like a violation.
///
/// ```
/// use std::collections::HashSet;
/// use std::sync::Mutex;
///
/// use linmon::models::{Set, SetOp};
///
/// let monitor = linmon::Monitor::builder().start()?;
/// let seen = monitor.wrap("seen", Set::new(), Mutex::new(HashSet::new()));
/// assert!(seen.apply(SetOp::Add(7), |set| set.lock().unwrap().insert(7)));
/// # Ok::<(), linmon::StartError>(())
/// ```
///
/// A witness names the place where each method was called. Put `#[track_caller]` on a function of yours that only passes a call
/// on, and it names that function's caller instead.
///
/// # Progress
///
/// With [`Views::Ticket`](crate::Views::Ticket), `apply` adds three atomic read-modify-writes to the
/// call, and a clone of the result. It waits for no lock and does not allocate, except that:
///
/// - When more operations run at once than ever before, one of them allocates a log.
/// - A thread's first operation notes the thread's name, and a [label](crate::Builder::label_with) is allocated.
/// - When a log is half full, the client wakes the verifiers, which is a system call if they sleep.
/// - When all logs are full, the client goes on unrecorded, or under
///   [`Overload::Block`](crate::Overload::Block) sleeps until there is room.
/// - A future allocates a cell for its result.
/// - A future, and a call that overlapped many others, takes one more read-modify-write to note the order of its return.
pub struct Monitored<S: Spec, T> {
    parts: Arc<MonitoredParts<S, T>>,
    when_cancelled: Ending<Infallible>,
}

struct MonitoredParts<S: Spec, T> {
    handle: ObjectHandle,
    object: T,
    recorder: Recorder<S::Op, S::Ret>,
}

impl<S: Spec, T> Monitored<S, T> {
    pub(crate) fn new(handle: ObjectHandle, object: T, recorder: Recorder<S::Op, S::Ret>) -> Self {
        Self {
            parts: Arc::new(MonitoredParts { handle, object, recorder }),
            when_cancelled: Ending::Pending,
        }
    }

    /// Runs `call` on the object as the operation `op`, and returns its result.
    ///
    /// If `call` panics, the panic goes on to the caller, and the operation counts as one that may
    /// or may not have taken effect. After the monitor has finished, this only runs `call`.
    #[inline]
    #[track_caller]
    pub fn apply(&self, op: S::Op, call: impl FnOnce(&T) -> S::Ret) -> S::Ret {
        let MonitoredParts { object, recorder, .. } = &*self.parts;
        if self.is_sampled(&op) { recorder.apply(op, || call(object)) } else { call(object) }
    }

    /// As [`apply`](Self::apply), for a call that can fail or time out. After an error the operation
    /// counts as one that may or may not have taken effect, then or at any later time.
    #[inline]
    #[track_caller]
    pub fn try_apply<E>(
        &self,
        op: S::Op,
        call: impl FnOnce(&T) -> Result<S::Ret, E>,
    ) -> Result<S::Ret, E> {
        self.observe(op, call, Ending::of_result)
    }

    /// As [`apply`](Self::apply), for a call that returns a type of its own. `ending` says what that
    /// means: a result, that the operation did not happen, or that it may have.
    ///
    /// ```
    /// use std::sync::mpsc::sync_channel;
    ///
    /// use linmon::models::{Queue, QueueOp, Reply};
    /// use linmon::{Ending, Monitor};
    ///
    /// let monitor = Monitor::builder().start()?;
    /// let jobs = monitor.wrap("jobs", Queue::new(), sync_channel(0));
    /// let sent = jobs.observe(
    ///     QueueOp::Enqueue(7),
    ///     |(sender, _)| sender.try_send(7),
    ///     |sent| if sent.is_ok() { Ending::Returned(Reply::Done) } else { Ending::Failed },
    /// );
    /// assert!(sent.is_err());
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn observe<'a, U>(
        &'a self,
        op: S::Op,
        call: impl FnOnce(&'a T) -> U,
        ending: impl FnOnce(&U) -> Ending<S::Ret>,
    ) -> U {
        self.observe_at(Location::caller(), op, call, ending)
    }

    /// As [`observe`](Self::observe), where `#[track_caller]` does not reach: in a closure.
    #[inline]
    pub(crate) fn observe_at<'a, U>(
        &'a self,
        site: Site,
        op: S::Op,
        call: impl FnOnce(&'a T) -> U,
        ending: impl FnOnce(&U) -> Ending<S::Ret>,
    ) -> U {
        let MonitoredParts { object, recorder, .. } = &*self.parts;
        if self.is_sampled(&op) {
            recorder.observe(site, op, || call(object), ending)
        } else {
            call(object)
        }
    }

    /// As [`apply`](Self::apply), for a call that is a future. It works on any runtime, and never puts a
    /// thread to sleep.
    ///
    /// The operation begins when this is first polled. If it is dropped after that, as by a timeout, the
    /// operation counts as one that may or may not have taken effect, then or at any later time, unless
    /// [declared otherwise](Self::when_cancelled).
    #[track_caller]
    pub fn apply_async<'a, F>(
        &'a self,
        op: S::Op,
        call: impl FnOnce(&'a T) -> F,
    ) -> impl Future<Output = S::Ret>
    where
        F: IntoFuture<Output = S::Ret>,
    {
        self.observe_async(op, call, |result| Ending::Returned(result.clone()))
    }

    /// As [`try_apply`](Self::try_apply), for a call that is a [future](Self::apply_async).
    #[track_caller]
    pub fn try_apply_async<'a, F, E>(
        &'a self,
        op: S::Op,
        call: impl FnOnce(&'a T) -> F,
    ) -> impl Future<Output = Result<S::Ret, E>>
    where
        F: IntoFuture<Output = Result<S::Ret, E>>,
    {
        self.observe_async(op, call, Ending::of_result)
    }

    /// As [`observe`](Self::observe), for a call that is a [future](Self::apply_async).
    #[track_caller]
    pub fn observe_async<'a, F: IntoFuture>(
        &'a self,
        op: S::Op,
        call: impl FnOnce(&'a T) -> F,
        ending: impl FnOnce(&F::Output) -> Ending<S::Ret>,
    ) -> impl Future<Output = F::Output> {
        self.observe_async_at(Location::caller(), op, call, ending)
    }

    /// As [`observe_async`](Self::observe_async), where `#[track_caller]` does not reach: in a future.
    pub(crate) async fn observe_async_at<'a, F: IntoFuture>(
        &'a self,
        site: Site,
        op: S::Op,
        call: impl FnOnce(&'a T) -> F,
        ending: impl FnOnce(&F::Output) -> Ending<S::Ret>,
    ) -> F::Output {
        let MonitoredParts { object, recorder, .. } = &*self.parts;
        if self.is_sampled(&op) {
            recorder.observe_async(site, op, || call(object), ending, self.when_cancelled).await
        } else {
            call(object).await
        }
    }

    /// A handle to the same object, whose futures end in `ending` if they are dropped before they complete, by whatever
    /// code. Keep it for all calls, or make one for a single call.
    ///
    /// | `ending` | Declares that a cancelled call |
    /// |---|---|
    /// | [`Ending::Failed`] | did not happen: it is cancel-safe |
    /// | [`Ending::Over`] | has happened by the time that it is dropped, or never will |
    /// | [`Ending::Within`] | happens within that time, or never |
    /// | [`Ending::Pending`], the default | may happen at any later time |
    ///
    /// The more that is declared, the less a cancelled call can excuse, and the sooner it is forgotten. A wrong
    /// declaration can give a false alarm. A call that panics is always pending.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use linmon::models::{Register, RegisterOp, Reply};
    /// use linmon::{Ending, Monitor};
    /// use tokio::{sync::Mutex, time::timeout};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), linmon::StartError> {
    /// let monitor = Monitor::builder().start()?;
    /// let cell = monitor.wrap("cell", Register::new(0), Mutex::new(0)).when_cancelled(Ending::Failed);
    /// let write = cell.apply_async(RegisterOp::Write(1), |cell| async move {
    ///     *cell.lock().await = 1;
    ///     Reply::Done
    /// });
    /// let _ = timeout(Duration::from_millis(10), write).await;
    /// # Ok(()) }
    /// ```
    #[must_use = "the declaration holds only for the handle that this gives"]
    pub fn when_cancelled(&self, ending: Ending<Infallible>) -> Self {
        Self { parts: self.parts.clone(), when_cancelled: ending }
    }

    /// As [`apply`](Self::apply), and gives the operation's view too: the paper's `Apply`. There is
    /// no view if the operation was not recorded.
    ///
    /// ```
    /// use linmon::models::{Register, RegisterOp, Reply};
    ///
    /// let monitor = linmon::Monitor::builder().start()?;
    /// let seven = monitor.wrap("seven", Register::new(7), 7);
    /// let read = || seven.apply_with_view(RegisterOp::Read, |&it| Reply::Value(it)).1.unwrap();
    /// let (first, second) = (read(), read());
    /// assert!(second.contains(first.announcement()) && !first.contains(second.announcement()));
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    #[track_caller]
    pub fn apply_with_view(
        &self,
        op: S::Op,
        call: impl FnOnce(&T) -> S::Ret,
    ) -> (S::Ret, Option<View>) {
        if !self.is_sampled(&op) {
            return (call(&self.parts.object), None);
        }
        self.parts.recorder.apply_with_view(op, || call(&self.parts.object))
    }

    /// Begins `op`, unless it is outside the sample.
    #[cfg(feature = "moka-sync")]
    pub(crate) fn open(
        &self,
        site: Site,
        op: S::Op,
    ) -> Option<crate::record::OpenCall<'_, S::Op, S::Ret>> {
        self.is_sampled(&op).then(|| self.parts.recorder.open(site, op))
    }

    /// Begins `op` in a future, unless it is outside the sample.
    #[cfg(feature = "moka-future")]
    pub(crate) async fn open_async(
        &self,
        site: Site,
        op: S::Op,
    ) -> Option<crate::record::OpenCall<'_, S::Op, S::Ret>> {
        if !self.is_sampled(&op) {
            return None;
        }
        Some(self.parts.recorder.open_async(site, op, self.when_cancelled).await)
    }

    /// The object, for calls that no model can judge or that are recorded in another way.
    pub(crate) fn unrecorded(&self) -> &T {
        &self.parts.object
    }

    #[inline]
    fn is_sampled(&self, op: &S::Op) -> bool {
        !self.parts.recorder.leaves_out(S::key(op))
    }

    /// Switches recording off or on, as [`Monitor::set_enabled`](crate::Monitor::set_enabled) does for
    /// all objects.
    pub fn set_enabled(&self, is_enabled: bool) {
        set_enabled(&[self.parts.recorder.recording()], is_enabled);
    }

    /// The object's name in metrics, logs, dumps and the report.
    pub fn name(&self) -> &str {
        self.parts.handle.name()
    }

    /// The latest window of the object's history, with an order that explains it.
    ///
    /// This waits until the verifiers have seen every operation so far, and then looks for the order on
    /// the calling thread. A window reaches back some hundreds of operations, on each key that is in use.
    /// Once an object has had hundreds of keys, only those on which operations have overlapped keep one.
    /// A certificate holds the values, even if the object's witnesses are redacted.
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        self.parts.handle.certificate()
    }
}

impl<S: Spec, T> Clone for Monitored<S, T> {
    fn clone(&self) -> Self {
        self.when_cancelled(self.when_cancelled)
    }
}

impl<S: Spec, T> fmt::Debug for Monitored<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitored").field("name", &self.name()).finish_non_exhaustive()
    }
}

//! An object under the monitor.

use std::fmt;
use std::sync::Arc;

use linmon_monitor::pool::Watch;
use linmon_monitor::{Certificate, NoCertificate, Spec};

use crate::drv::{Recorder, View};

/// A concurrent object of type `T` whose operations are checked against `S`.
///
/// It comes from [`Monitor::wrap`](crate::Monitor::wrap). Clones share the object, and any number
/// of threads may use it.
///
/// Every access to the object has to go through [`apply`](Self::apply). A change that the monitor
/// does not see, through another handle to the same data, looks like a violation.
///
/// # Progress
///
/// With [`Views::Ticket`](crate::Views::Ticket), `apply` adds three atomic read-modify-writes to the
/// call, and a clone of the result. It takes no lock, makes no system call and does not allocate,
/// except in two cases:
///
/// - When more operations run at once than ever before, one of them allocates a log.
/// - When the verifier has fallen a whole log behind, the client sleeps until there is room.
pub struct Monitored<S: Spec, T>(Arc<Inner<S, T>>);

struct Inner<S: Spec, T> {
    watch: Watch,
    object: T,
    recorder: Recorder<S::Op, S::Ret>,
}

impl<S: Spec, T> Monitored<S, T> {
    pub(crate) fn new(watch: Watch, object: T, recorder: Recorder<S::Op, S::Ret>) -> Self {
        Self(Arc::new(Inner { watch, object, recorder }))
    }

    /// Runs `call` on the object as the operation `op`, and returns its result.
    ///
    /// If `call` panics, the panic goes on to the caller, and the operation counts as one that may
    /// or may not have taken effect. After the monitor has finished, this only runs `call`.
    #[inline]
    pub fn apply(&self, op: S::Op, call: impl FnOnce(&T) -> S::Ret) -> S::Ret {
        self.0.recorder.apply(op, || call(&self.0.object))
    }

    /// As [`apply`](Self::apply), for a call that can fail or time out. After an error the operation
    /// counts as one that may or may not have taken effect, then or at any later time.
    #[inline]
    pub fn try_apply<E>(
        &self,
        op: S::Op,
        call: impl FnOnce(&T) -> Result<S::Ret, E>,
    ) -> Result<S::Ret, E> {
        self.0.recorder.try_apply(op, || call(&self.0.object))
    }

    /// As [`apply`](Self::apply), and gives the operation's view too: the paper's `Apply`. There is
    /// no view if the operation was not recorded, because the monitor has finished.
    pub fn apply_with_view(
        &self,
        op: S::Op,
        call: impl FnOnce(&T) -> S::Ret,
    ) -> (S::Ret, Option<View>) {
        self.0.recorder.apply_with_view(op, || call(&self.0.object))
    }

    /// Its name in metrics, logs, dumps and the report.
    pub fn name(&self) -> &str {
        self.0.watch.name()
    }

    /// The latest window of its history, with an order that explains it.
    ///
    /// This waits until the verifiers have seen every operation so far, and then looks for the order on
    /// the calling thread. A window reaches back some hundreds of operations, on each key that is in use.
    /// Once an object has had hundreds of keys, only those on which operations have overlapped keep one.
    /// A certificate holds the values, even if the object's witnesses are redacted.
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        self.0.watch.certificate()
    }
}

impl<S: Spec, T> Clone for Monitored<S, T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S: Spec, T> fmt::Debug for Monitored<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitored").field("name", &self.name()).finish_non_exhaustive()
    }
}

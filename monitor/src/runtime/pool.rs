//! Starting and stopping the verifier threads and the reporter.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{fmt, io};

use super::pool_handle::PoolHandle;
use super::schedule::threads::{VerifierThreads, is_verifier};
use super::status::report::Report;
use super::status::reporter::Alarms;
use super::sync::{join_by, lock};
use crate::budget::{Budget, Reason};

/// Verifier threads and the objects they check. Dropping it drains and joins them.
pub struct Pool {
    handle: Arc<PoolHandle>,
    /// What to do before the pool drains, and after.
    around_draining: Option<[Box<dyn FnOnce() + Send + Sync>; 2]>,
    supervisor: Option<JoinHandle<()>>,
    reporter: Option<JoinHandle<()>>,
}

impl Pool {
    /// Starts `threads` verifiers, or one if that is zero.
    pub fn start(threads: usize, budget: Budget, alarms: Alarms) -> io::Result<Self> {
        let rechecks = alarms.rechecks;
        let (violation_sender, reporter) = alarms.start(budget)?;
        let handle = Arc::new(PoolHandle::new(threads, budget, rechecks, violation_sender));
        let supervisor = VerifierThreads::start(
            handle.threads,
            budget.time,
            handle.jobs.clone(),
            handle.waker(),
            handle.health.clone(),
        );
        let mut pool =
            Self { handle, around_draining: None, supervisor: None, reporter: Some(reporter) };
        pool.supervisor = Some(supervisor?);
        Ok(pool)
    }

    /// The way for objects to join the pool.
    pub fn handle(&self) -> &Arc<PoolHandle> {
        &self.handle
    }

    /// Whoever shares the handle has to stop using it in `before`. `after` runs when the threads have ended,
    /// or when the pool cannot wait for them.
    #[cfg(feature = "http")]
    pub(crate) fn around_draining(
        &mut self,
        before: impl FnOnce() + Send + Sync + 'static,
        after: impl FnOnce() + Send + Sync + 'static,
    ) {
        self.around_draining = Some([Box::new(before), Box::new(after)]);
    }

    /// Checks what has been recorded, stops the threads and gives the verdicts. What is not checked by the `deadline`
    /// stays unchecked.
    pub fn finish(mut self, deadline: Option<Instant>) -> Report {
        self.stop(deadline);
        let objects = lock(&self.handle.objects);
        Report(objects.iter().map(|object| (object.name.clone(), object.outcome())).collect())
    }

    fn stop(&mut self, deadline: Option<Instant>) {
        let after = self.around_draining.take().map(|[before, after]| {
            before();
            after
        });
        *lock(&self.handle.violation_sender) = None;
        self.handle.jobs.drain();
        self.handle.waker.wake();
        // A thread of the pool gets here if a value or a callback owns the monitor. The thread cannot wait for
        // itself, and the threads end without being joined.
        let join = |thread: JoinHandle<()>| {
            is_verifier()
                || thread.thread().id() == thread::current().id()
                || join_by(thread, deadline)
        };
        if !self.supervisor.take().is_none_or(join) {
            self.handle.jobs.abandon();
            // Counts alone could pass for complete while the result of an open operation is not judged.
            let objects = lock(&self.handle.objects).clone();
            objects.iter().filter(|it| !it.is_judged()).for_each(|it| it.give_up(Reason::Stopped));
        }
        self.reporter.take().map(join);
        if let Some(after) = after {
            after();
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.stop(None);
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&self.handle).finish()
    }
}

//! Self-enforced objects: Theorem 8.2 of Castañeda and Rodríguez. The clients share their history through a [`journal`],
//! or through [`registers`].

mod journal;
mod process;
mod registers;
mod running;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;

use linmon_monitor::runtime::{EnforcingChecker, Happening, LatestChecker};
use linmon_monitor::{Budget, Certificate, NoCertificate, Outcome, Refusal, Spec};

use self::journal::SharedHistory;
pub use self::process::EnforcedProcess;
use self::running::{Finish, RunningCall};

/// A concurrent object of type `T` that gives a result only once the history up to it has been verified
/// against `S`. The results that it hands out therefore always form a correct history.
///
/// ```
/// use linmon::models::{Register, RegisterOp, Reply};
/// use linmon::{Budget, Enforced, Refusal};
///
/// let forgetful = Enforced::new(Register::new(0), (), Budget::default());
/// assert!(forgetful.apply(RegisterOp::Write(1), |()| Reply::Done).is_ok());
/// let stale = forgetful.apply(RegisterOp::Read, |()| Reply::Value(0));
/// assert!(matches!(stale, Err(Refusal::Violation(_))));
/// assert!(forgetful.apply(RegisterOp::Read, |()| Reply::Value(1)).is_err());
/// ```
///
/// # Progress
///
/// Each client verifies for itself, and takes no lock and waits for nobody: neither a client that has
/// stopped nor the monitor holds it up. It is lock-free, not wait-free, and allocates. The
/// wait-free construction, which needs no compare-and-swap, is [`EnforcedProcess`].
///
/// # Cost
///
/// Microseconds for each operation, however long the history is. An operation that was held up pays for
/// those that overlapped it. On a queue, a stack or a priority queue, each pays for the items in it.
pub struct Enforced<S: Spec, T>(Arc<EnforcedParts<S, T>>);

struct EnforcedParts<S: Spec, T> {
    object: T,
    history: Arc<SharedHistory<S::Key, S::Model>>,
}

impl<S: Spec, T> Enforced<S, T> {
    /// Enforces `spec` on `object`, which is in its initial state. `budget` is for each operation.
    ///
    /// [`Monitor::enforce`](crate::Monitor::enforce) adds metrics, alarms and dumps.
    pub fn new(spec: S, object: T, budget: Budget) -> Self {
        Self::with(spec, object, budget, false)
    }

    pub(crate) fn with(spec: S, object: T, budget: Budget, redacts: bool) -> Self {
        let history =
            Arc::new(SharedHistory::new(EnforcingChecker::new(spec.into_model(), budget, redacts)));
        Self(Arc::new(EnforcedParts { object, history }))
    }

    pub(crate) fn latest(&self) -> LatestChecker<S::Key, S::Model> {
        let history = self.0.history.clone();
        Arc::new(move || {
            let is_orphaned = is_last_handle(&history);
            (history.checker(), is_orphaned)
        })
    }

    /// Runs `call` on the object as the operation `op`, and gives its result if that is verified.
    ///
    /// An operation that is refused may or may not have taken effect, and so may one that panics. Once
    /// it is known that it would be refused, `call` is not run.
    pub fn apply(&self, op: S::Op, call: impl FnOnce(&T) -> S::Ret) -> Result<S::Ret, Refusal> {
        let running = self.begin(op)?;
        running.finish(call(&self.0.object))
    }

    /// As [`apply`](Self::apply), for a call that is a future. It works on any runtime, and verifies within its last poll.
    ///
    /// If it is dropped after its first poll, the operation may or may not take effect, then or at any later time.
    pub async fn apply_async<'a, F>(
        &'a self,
        op: S::Op,
        call: impl FnOnce(&'a T) -> F,
    ) -> Result<S::Ret, Refusal>
    where
        F: IntoFuture<Output = S::Ret>,
    {
        let running = self.begin(op)?;
        running.finish(call(&self.0.object).await)
    }

    fn begin(&self, op: S::Op) -> Result<RunningCall<S::Ret, impl Finish<S::Ret>>, Refusal> {
        let (history, (key, op)) = (&*self.0.history, S::split(op));
        history.checker().admit(&key)?;
        let time = history.append(Happening::Call(key.clone(), op)).time();
        Ok(RunningCall::new(move |result| {
            history.verify(&history.append(Happening::Return(key, time, result)))
        }))
    }

    /// The verdict on the operations so far.
    pub fn outcome(&self) -> Outcome {
        self.0.history.caught_up().outcome()
    }

    /// The latest window of the history, with an order that explains it. Like `apply`, it waits for
    /// nobody.
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        self.0.history.caught_up().certificate()
    }
}

/// Whether every other handle to `shared` is gone. If so, the caller finds all that they wrote.
fn is_last_handle<T>(shared: &Arc<T>) -> bool {
    let is_last = Arc::strong_count(shared) == 1;
    // ORDERING: pairs with the release by which each other handle let go.
    std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
    is_last
}

impl<S: Spec, T> Clone for Enforced<S, T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S: Spec, T> fmt::Debug for Enforced<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Enforced").finish_non_exhaustive()
    }
}

use std::fmt;

use linmon::{IndependenceKind, MemoryObserver, Monitor, Monitored, NotObservable, Spec};

use crate::independent::{Independence, Observer};

/// A handle `H` whose operations are checked against `S`. It has the same methods as `H`.
///
/// An argument that is past a limit is refused before anything is recorded.
pub struct Watched<H, S: Spec> {
    pub(super) handle: H,
    pub(super) log: Monitored<S, ()>,
}

impl<H, S: Spec> Watched<H, S> {
    pub(super) fn new(handle: H, log: &Monitored<S, ()>) -> Self {
        Self { handle, log: log.clone() }
    }

    /// Has `monitor` check the whole object for history independence too. `observer` sees the object's memory. See
    /// [`Monitor::observe_memory`].
    pub fn observe_memory(
        &self,
        monitor: &Monitor,
        independence: Independence,
        observer: Observer,
    ) -> Result<MemoryObserver, NotObservable> {
        let kind = match independence {
            Independence::Perfect => IndependenceKind::Perfect,
            Independence::StateQuiescent => IndependenceKind::StateQuiescent,
            Independence::Quiescent => IndependenceKind::Quiescent,
        };
        monitor.observe_memory(&self.log, kind, move |()| observer.memory())
    }

    pub(super) fn record<T>(
        &mut self,
        op: S::Op,
        call: impl FnOnce(&mut H) -> T,
        describe: impl FnOnce(&T) -> S::Ret,
    ) -> T {
        record(&self.log, op, || call(&mut self.handle), describe)
    }
}

/// Runs `call` as `op`, logs what `describe` makes of its result, and gives that result.
pub(super) fn record<S: Spec, T>(
    log: &Monitored<S, ()>,
    op: S::Op,
    call: impl FnOnce() -> T,
    describe: impl FnOnce(&T) -> S::Ret,
) -> T {
    let mut result = None;
    log.apply(op, |()| describe(result.insert(call())));
    result.expect("`apply` runs its closure")
}

impl<H: Clone, S: Spec> Clone for Watched<H, S> {
    fn clone(&self) -> Self {
        Self::new(self.handle.clone(), &self.log)
    }
}

impl<H, S: Spec> fmt::Debug for Watched<H, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Watched").field(&self.log.name()).finish()
    }
}

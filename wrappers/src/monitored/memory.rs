//! Observing the memory of a monitored object, for history independence.

use std::fmt;
use std::sync::Arc;

use linmon_monitor::{Data, IndependenceKind, NotObservable, Spec};

use super::{Monitored, MonitoredParts};
use crate::Monitor;

/// Shows the monitor an object's memory. It comes from [`Monitor::observe_memory`], and any thread may use a clone.
#[derive(Clone)]
pub struct MemoryObserver(Arc<dyn Fn() + Send + Sync>);

impl MemoryObserver {
    /// Reads the memory now, without stopping any client or waiting for the verifiers.
    ///
    /// The observation [counts](crate::Outcome::observations) only if the views show that this was a moment that the
    /// object's guarantee names, and the object can have been in only one state all the while. So a call at a
    /// wrong moment does no harm.
    pub fn observe(&self) {
        (self.0)();
    }
}

impl fmt::Debug for MemoryObserver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryObserver").finish_non_exhaustive()
    }
}

impl Monitor {
    /// Checks `object`, which has had no operation yet, for history independence too: two observations of one state that
    /// find different memory are a violation. If no observation counts, the verdict is at best unknown.
    ///
    /// `memory` gives all that the guarantee covers, and must not change it. It runs beside the clients, and need not be atomic.
    pub fn observe_memory<S: Spec, T: Send + Sync + 'static, D: Data>(
        &self,
        object: &Monitored<S, T>,
        kind: IndependenceKind,
        memory: impl Fn(&T) -> D + Send + Sync + 'static,
    ) -> Result<MemoryObserver, NotObservable> {
        let parts = object.parts.clone();
        let observations = self.pool.handle().check_independence(&parts.handle, kind)?;
        Ok(MemoryObserver(Arc::new(move || {
            let MonitoredParts { object, recorder, .. } = &*parts;
            if let Some((begin, end, memory)) = recorder.time(|| memory(object)) {
                observations.send(begin, end, memory);
            }
        })))
    }
}

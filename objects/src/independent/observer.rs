//! Looking at an object's shared memory.

use std::fmt;
use std::sync::Arc;

/// Somebody who can see an object's shared memory.
#[derive(Clone)]
pub struct Observer(Arc<dyn Fn() -> Vec<u128> + Send + Sync>);

impl Observer {
    /// The observer of an object of your own. `memory` must not call [`step`](crate::steps::step).
    pub fn new(memory: impl Fn() -> Vec<u128> + Send + Sync + 'static) -> Self {
        Self(Arc::new(memory))
    }

    /// The contents of every base object, in a fixed order. They are read one after the other, so
    /// they are those of one moment only if no process takes a step meanwhile.
    pub fn memory(&self) -> Vec<u128> {
        (self.0)()
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observer").finish_non_exhaustive()
    }
}

/// The handles of a new object whose processes all have one role.
#[derive(Debug)]
pub struct Group<P> {
    /// One for each process.
    pub processes: Vec<P>,
    /// Sees the object's memory, and takes no step.
    pub observer: Observer,
}

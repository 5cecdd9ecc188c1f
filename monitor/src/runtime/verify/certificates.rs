//! A handle to an object in the pool, through which its certificate is asked for.

use std::fmt;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use crate::budget::{Budget, Meter, Reason};
use crate::runtime::lock;
use crate::runtime::status::object::Object;
use crate::witness::{Certificate, NoCertificate};

/// Adds a shard's windows to a certificate. It runs on the thread that asked, so as to hold up no
/// verifier.
pub(crate) type Contribution =
    Box<dyn FnOnce(&mut Certificate, &mut Meter) -> Result<(), Reason> + Send>;

/// A wish for a shard's windows, once it has seen all that was recorded before `at`.
pub(crate) struct Request {
    pub(crate) at: Instant,
    pub(crate) reply: Sender<Result<Contribution, NoCertificate>>,
}

/// The requests that wait for one shard. Only the shard keeps this alive, so they go when it does.
pub(crate) type Requests = Mutex<Vec<Request>>;

/// An object in the pool.
pub struct ObjectHandle {
    pub(crate) object: Arc<Object>,
    pub(crate) budget: Budget,
    pub(crate) shards: Vec<Weak<Requests>>,
}

impl ObjectHandle {
    /// The name that it goes by.
    pub fn name(&self) -> &str {
        &self.object.name
    }

    /// Waits until the verifiers have seen what has been recorded, and certifies its latest window.
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        if self.shards.is_empty() {
            return Err(Reason::Shipped.into());
        }
        let at = Instant::now();
        let ask = |shard: &Weak<Requests>| {
            let (reply, answer) = channel();
            shard.upgrade().inspect(|requests| lock(requests).push(Request { at, reply }));
            answer
        };
        let answers: Vec<_> = self.shards.iter().map(ask).collect();
        let (mut certificate, mut meter) =
            (Certificate::empty(&self.object.model), Meter::start(self.budget));
        for answer in answers {
            answer.recv().unwrap_or(Err(NoCertificate::Finished))?(&mut certificate, &mut meter)?;
        }
        certificate.of_live_object(self.name()).unless_empty()
    }
}

impl fmt::Debug for ObjectHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ObjectHandle").field(&self.name()).finish()
    }
}

//! Asking an object's shards for a certificate of its latest history.
//!
//! The shards only hand over their windows. The thread that asked looks for the order, so as to hold up no
//! verifier.

use std::fmt;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use crate::budget::{Budget, Meter, Reason};
use crate::check::{ObservedModel, RecoverySignals, Windows};
use crate::runtime::feed::subscribers::Subscribers;
use crate::runtime::status::object::Object;
use crate::runtime::sync::lock;
use crate::witness::{Certificate, NoCertificate};

/// A request for a shard's windows, to be answered once the shard has seen all that was recorded before `at`.
pub(crate) struct WindowRequest {
    pub(crate) at: Instant,
    pub(crate) reply: Sender<Result<Windows, NoCertificate>>,
}

/// The requests that wait for one shard. Only the shard keeps this alive, so they are dropped with the shard.
pub(crate) type WindowRequests = Mutex<Vec<WindowRequest>>;

/// An object in the pool.
pub struct ObjectHandle {
    pub(crate) object: Arc<Object>,
    pub(crate) budget: Budget,
    pub(crate) shards: Vec<Weak<WindowRequests>>,
    /// What its checkers ask of the program.
    pub signals: Arc<RecoverySignals>,
    /// `None` if its history is shipped.
    pub(crate) local: Option<LocalObject>,
}

/// What a subscriber needs of an object that is checked in this pool.
pub(crate) struct LocalObject {
    pub(crate) spec: ObservedModel,
    pub(crate) is_excused: bool,
    /// Whether it starts in a state that was given, and is not the initial one.
    pub(crate) has_given_start: bool,
    pub(crate) subscribers: Arc<Mutex<Subscribers>>,
}

impl ObjectHandle {
    /// The object's name, which is unique in the pool.
    pub fn name(&self) -> &str {
        &self.object.name
    }

    /// Waits until the verifiers have seen what has been recorded, and certifies the object's latest window.
    pub fn certificate(&self) -> Result<Certificate, NoCertificate> {
        if self.shards.is_empty() {
            return Err(Reason::Shipped.into());
        }
        let at = Instant::now();
        let ask = |shard: &Weak<WindowRequests>| {
            let (reply, answer) = channel();
            if let Some(requests) = shard.upgrade() {
                lock(&requests).push(WindowRequest { at, reply });
            }
            answer
        };
        let answers: Vec<_> = self.shards.iter().map(ask).collect();
        let (mut certificate, mut meter) =
            (Certificate::empty(&self.object.model), Meter::start(self.budget));
        for answer in answers {
            let windows = answer.recv().unwrap_or(Err(NoCertificate::Finished))?;
            windows.add_to(&mut certificate, &mut meter)?;
        }
        for operation in &mut certificate.operations {
            let process = operation.process.as_u64();
            operation.process = process.map(|it| self.object.plain_process(it)).into();
        }
        certificate.of_live_object(self.name()).unless_empty()
    }
}

impl fmt::Debug for ObjectHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ObjectHandle").field(&self.name()).finish()
    }
}

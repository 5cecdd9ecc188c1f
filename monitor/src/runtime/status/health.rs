//! The statistics of a pool as a whole.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;

use crate::runtime::sync::lock;

/// Something that has to be done with the broker for one partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(feature = "nats"), allow(dead_code))]
pub(crate) struct BrokerTask {
    pub(crate) partition: usize,
    /// What has to be done, in words that complete "cannot ...".
    pub(crate) action: &'static str,
}

// ORDERING: these counters guard no data.
#[derive(Debug, Default)]
pub(crate) struct Health {
    pub(crate) threads: AtomicU64,
    pub(crate) restarts: AtomicU64,
    pub(crate) busy_nanos: AtomicU64,
    pub(crate) listen_failures: AtomicU64,
    pub(crate) refused: AtomicU64,
    pub(crate) journal_failures: AtomicU64,
    /// The bytes of posted events that wait to be checked.
    pub(crate) ingest_backlog: AtomicU64,
    pub(crate) nats_connected: AtomicU64,
    pub(crate) nats_failures: AtomicU64,
    /// The bytes of batches that wait for the broker.
    pub(crate) outbox: AtomicU64,
    /// The bytes of batches that the broker has taken.
    pub(crate) shipped_bytes: AtomicU64,
    pub(crate) bad_batches: AtomicU64,
    pub(crate) checkpoints: AtomicU64,
    pub(crate) stream_losses: AtomicU64,
    /// The tasks of a worker whose latest attempt has failed, each with the cause.
    failing: Mutex<BTreeMap<BrokerTask, String>>,
}

impl Health {
    /// What keeps a worker from working, if anything does.
    pub(crate) fn failure(&self) -> Option<String> {
        let failing = lock(&self.failing);
        let (task, cause) = failing.first_key_value()?;
        Some(format!("the worker cannot {}: {cause}", task.action))
    }

    #[cfg(feature = "nats")]
    pub(crate) fn fail(&self, task: BrokerTask, cause: String) {
        lock(&self.failing).insert(task, cause);
    }

    #[cfg(feature = "nats")]
    pub(crate) fn succeed(&self, task: BrokerTask) {
        lock(&self.failing).remove(&task);
    }
}

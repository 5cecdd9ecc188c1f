//! The statistics of a pool as a whole.

use std::sync::atomic::AtomicU64;

// ORDERING: these guard no data.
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
    /// The bytes of batches that wait for the broker, and of those that it has taken.
    pub(crate) outbox: AtomicU64,
    pub(crate) shipped_bytes: AtomicU64,
    pub(crate) bad_batches: AtomicU64,
    pub(crate) checkpoints: AtomicU64,
}

//! Batches that wait for the broker.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::remote::batch::{BATCH, BatchHeader, PARTITIONS, SubstreamId};
use crate::runtime::{Health, lock};

/// A pool that is draining gives up on a broker that has taken nothing for this long.
const PATIENCE: Duration = Duration::from_secs(10);

/// How long a substream that has something to say waits for more, before its batch is sealed.
const LINGER: Duration = Duration::from_millis(50);

pub(crate) struct Outbox {
    queues: Vec<UnboundedSender<OutgoingBatch>>,
    /// Into how many parts the keys of an object are split.
    pub(super) parts: usize,
    /// Whether the user vouches for how all keys and values are serialized.
    pub(super) is_faithful: bool,
    pub(crate) linger: Duration,
    most_bytes: u64,
    health: Arc<Health>,
    /// When the draining pool last saw the broker take a batch, and how many bytes the broker had taken by then.
    progress: Mutex<Option<(Instant, u64)>>,
    is_abandoned: AtomicBool,
}

/// What has become of the batches of one substream.
// ORDERING: a batch's operations are added to a count before `waiting` falls, and the count is read after `waiting`.
#[derive(Default)]
pub(super) struct Receipts {
    pub(super) waiting: AtomicU64,
    pub(super) shipped_operations: AtomicU64,
    pub(super) lost_operations: AtomicU64,
    /// How many runs of batches were lost.
    pub(super) losses: AtomicU64,
    /// Whether the latest batch was lost.
    pub(super) is_losing: AtomicBool,
    /// Whether the substream has sent the batch with the last of its events.
    pub(super) is_complete: AtomicBool,
    /// The size of the smallest batch that was too large for the broker.
    pub(super) too_large: Mutex<Option<usize>>,
}

/// A batch. It counts as lost if it is dropped before it has been [shipped](Self::ship).
pub(crate) struct OutgoingBatch {
    pub(crate) substream: SubstreamId,
    bytes: Bytes,
    operations: u64,
    is_delivered: bool,
    receipts: Arc<Receipts>,
    health: Arc<Health>,
}

impl OutgoingBatch {
    /// `store` says whether the broker has taken a message, or else never will.
    ///
    /// In place of a batch that is refused, its bare header tells the worker of the gap. No later batch may come
    /// to show that.
    pub(crate) async fn ship<F: Future<Output = bool>>(mut self, store: impl Fn(Bytes) -> F) {
        self.is_delivered = store(self.bytes.clone()).await;
        if !self.is_delivered
            && let Ok(bare) =
                BATCH.open::<BatchHeader>(&self.bytes).and_then(|it| BATCH.seal(&it.0, &[]))
            && store(bare.into()).await
        {
            let mut too_large = lock(&self.receipts.too_large);
            *too_large = Some(self.bytes.len().min(too_large.unwrap_or(usize::MAX)));
        }
    }
}

impl Drop for OutgoingBatch {
    fn drop(&mut self) {
        // ORDERING: statistics and a limit, which guard no data.
        self.health.outbox.fetch_sub(self.bytes.len() as u64, Relaxed);
        if self.is_delivered {
            self.health.shipped_bytes.fetch_add(self.bytes.len() as u64, Relaxed);
            self.receipts.shipped_operations.fetch_add(self.operations, SeqCst);
            self.receipts.is_losing.store(false, SeqCst);
        } else {
            self.receipts.lose(self.operations);
        }
        self.receipts.waiting.fetch_sub(1, SeqCst);
    }
}

impl Receipts {
    /// Whether the substream is complete, and the broker has answered for each of its batches.
    pub(super) fn is_settled(&self) -> bool {
        self.is_complete.load(SeqCst) && self.waiting.load(SeqCst) == 0
    }

    pub(super) fn lose(&self, operations: u64) {
        self.lost_operations.fetch_add(operations, SeqCst);
        self.losses.fetch_add((!self.is_losing.swap(true, SeqCst)).into(), SeqCst);
    }
}

impl Outbox {
    /// Also gives the other end of each partition's queue.
    pub(crate) fn new(
        (parts, is_faithful): (usize, bool),
        most_bytes: usize,
        health: Arc<Health>,
    ) -> (Self, Vec<UnboundedReceiver<OutgoingBatch>>) {
        let (queues, outlets) = (0..PARTITIONS).map(|_| unbounded_channel()).unzip();
        let (progress, is_abandoned) = Default::default();
        (
            Self {
                queues,
                parts,
                is_faithful,
                linger: LINGER,
                most_bytes: most_bytes as u64,
                health,
                progress,
                is_abandoned,
            },
            outlets,
        )
    }

    /// A number that has not come before, in this process or another.
    pub(crate) fn random() -> u64 {
        RandomState::new().hash_one((SystemTime::now(), std::process::id()))
    }

    pub(super) fn is_full(&self) -> bool {
        self.health.outbox.load(Relaxed) >= self.most_bytes
    }

    /// Whether there is no room even for the counts with which substreams end.
    pub(super) fn is_overfull(&self) -> bool {
        self.health.outbox.load(Relaxed) >= self.most_bytes.saturating_add(1 << 20)
    }

    pub(super) fn send(
        &self,
        substream: SubstreamId,
        batch: Vec<u8>,
        operations: u64,
        receipts: &Arc<Receipts>,
    ) {
        self.health.outbox.fetch_add(batch.len() as u64, Relaxed);
        receipts.waiting.fetch_add(1, SeqCst);
        let (bytes, receipts, health) = (batch.into(), receipts.clone(), self.health.clone());
        let outgoing =
            OutgoingBatch { substream, bytes, operations, is_delivered: false, receipts, health };
        drop(self.queues[substream.partition()].send(outgoing));
    }

    /// Whether a pool that is draining should stop waiting for the broker.
    pub(super) fn is_hopeless(&self) -> bool {
        let (mut progress, shipped) =
            (lock(&self.progress), self.health.shipped_bytes.load(Relaxed));
        progress.take_if(|(_, before)| *before != shipped || self.health.outbox.load(Relaxed) == 0);
        let (since, _) = progress.get_or_insert((Instant::now(), shipped));
        self.is_abandoned.fetch_or(since.elapsed() >= PATIENCE, Relaxed)
            || since.elapsed() >= PATIENCE
    }
}

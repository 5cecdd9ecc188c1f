//! The job that checks the substreams of one partition, and saves them.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use tokio::sync::watch;

use super::checkpoint::Checkpoint;
use super::deliveries::{Collected, Delivery, DeliveryQueue, EncodedCheckpoint};
use super::findings::PartitionFindings;
use super::objects::WorkerObjects;
use super::position::ReadPosition;
use super::settings::Worker;
use super::tracker::SubstreamTracker;
use crate::budget::Budget;
use crate::model::guarded;
use crate::remote::batch::{BATCH, BatchHeader, SubstreamId};
use crate::remote::wire::WireError;
use crate::runtime::{Health, Job, PoolHandle, RedactionRule, Turn, Urgency, lock};

/// The most batches in one turn.
const TURN: usize = 8;

/// A checkpoint is made this often at most, and takes this share of the time at most.
const SAVE_EVERY: Duration = Duration::from_secs(1);
const SAVE_SHARE: u32 = 20;

/// If only its position has moved, a checkpoint waits this much longer.
const IDLE_DELAY: Duration = Duration::from_secs(4);

/// A substream that has been silent for this long has lost its producer.
const SILENCE: Duration = Duration::from_secs(3600);

/// How many of the substreams that have ended are remembered, and as many silent substreams.
const MOST_ENDED: usize = 1024;

/// What the partitions of a worker share.
pub(crate) struct WorkerState {
    worker: Worker,
    objects: Arc<WorkerObjects>,
    budget: Budget,
    health: Arc<Health>,
    /// When batches were last found to be gone without a trace of whose they were. A whole substream may have
    /// been among them, so no object that had begun by then can pass.
    pub(crate) lost_at: Mutex<Option<SystemTime>>,
}

impl WorkerState {
    pub(crate) fn new(
        worker: Worker,
        pool_handle: &Arc<PoolHandle>,
        redacts: RedactionRule,
    ) -> Arc<Self> {
        Arc::new(Self {
            worker,
            objects: Arc::new(WorkerObjects::new(pool_handle.clone(), redacts)),
            budget: pool_handle.budget,
            health: pool_handle.health.clone(),
            lost_at: Mutex::default(),
        })
    }

    /// Takes over a loss that an earlier worker had found.
    fn recall(&self, loss: Option<SystemTime>) {
        let mut lost_at = lock(&self.lost_at);
        *lost_at = loss.max(*lost_at);
    }

    fn lose(&self) {
        self.recall(Some(SystemTime::now()));
        // ORDERING: a statistic, which guards no data.
        self.health.stream_losses.fetch_add(1, Relaxed);
    }
}

pub(crate) struct Partition {
    index: usize,
    shared: Arc<WorkerState>,
    queue: Arc<DeliveryQueue>,
    checkpoints: watch::Sender<Option<EncodedCheckpoint>>,
    findings: PartitionFindings,
    trackers: HashMap<SubstreamId, SubstreamTracker>,
    ended: VecDeque<SubstreamId>,
    position: ReadPosition,
    /// The subject that acknowledges the messages taken so far.
    receipt: Option<String>,
    /// The position of the last checkpoint, unless something else has changed since.
    saved: Option<ReadPosition>,
    save_at: Instant,
    /// Every batch that the broker had before this moment has been taken.
    taken: Instant,
    /// The latest `lost_at` that the partition's objects know of.
    noted_loss: Option<SystemTime>,
    /// Whether the stored checkpoint has been loaded. Until then the partition must not replace it.
    has_begun: bool,
}

impl Partition {
    pub(crate) fn new(
        index: usize,
        shared: Arc<WorkerState>,
        pool_handle: &PoolHandle,
    ) -> (Self, Arc<DeliveryQueue>, watch::Receiver<Option<EncodedCheckpoint>>) {
        let (now, queue) = (Instant::now(), Arc::<DeliveryQueue>::default());
        let (checkpoints, saved) = watch::channel(None);
        shared.objects.set_clock(index, Some(now));
        let partition = Self {
            index,
            findings: PartitionFindings::new(
                shared.objects.clone(),
                pool_handle.violation_sender(),
            ),
            shared,
            queue: queue.clone(),
            checkpoints,
            trackers: HashMap::default(),
            ended: VecDeque::new(),
            position: ReadPosition::default(),
            receipt: None,
            saved: Some(ReadPosition::default()),
            save_at: now,
            taken: now,
            noted_loss: None,
            has_begun: false,
        };
        (partition, queue, saved)
    }

    fn restore(&mut self, Checkpoint { position, loss, findings, substreams, ended }: Checkpoint) {
        let means = (&self.shared.worker, self.shared.budget);
        (self.position, self.saved, self.ended, self.has_begun) =
            (position, Some(position), ended.into(), true);
        self.noted_loss = loss;
        self.shared.recall(loss);
        self.findings.restore(findings);
        for (progress, saved) in substreams {
            let (id, notify) =
                (progress.substream.id, &mut self.findings.notifier(&progress.substream));
            self.trackers
                .insert(id, SubstreamTracker::restore((progress, saved.as_deref()), means, notify));
        }
    }

    fn take(&mut self, Delivery { id, substream, batch, published, receipt, .. }: Delivery) {
        let stored = Instant::now().checked_sub(published.elapsed().unwrap_or_default());
        (self.receipt, self.taken) = (Some(receipt), self.taken.max(stored.unwrap_or(self.taken)));
        self.noted_loss.take_if(|lost_at| published <= *lost_at);
        let Err(error) = self.read(&batch, substream) else { return };
        // ORDERING: a statistic, which guards no data.
        if self.shared.health.bad_batches.fetch_add(1, Relaxed).is_multiple_of(1000) {
            let (partition, sequence) = (self.index, id.sequence);
            guarded(|| tracing::warn!(partition, sequence, flaw = %error, "a batch is skipped"));
        }
    }

    fn read(&mut self, batch: &[u8], addressee: Option<SubstreamId>) -> Result<(), WireError> {
        // A damaged batch may have been the last, and then no later number would show the gap.
        let (header, body) = BATCH.open::<BatchHeader>(batch).inspect_err(|_| {
            match addressee.map(|id| self.trackers.get_mut(&id)) {
                Some(Some(tracker)) => {
                    tracker.break_off(&mut self.findings.notifier(&tracker.progress.substream))
                }
                Some(None) => self.shared.lose(),
                None => {}
            }
        })?;
        let (id, means) = (header.substream.id, (&self.shared.worker, self.shared.budget));
        let tracker = self.trackers.get(&id);
        if tracker.map_or_else(|| self.ended.contains(&id), |it| !it.expects(header.number)) {
            return Ok(());
        }
        let mut notify = self.findings.notifier(&header.substream);
        let new = || SubstreamTracker::new(header.substream.clone(), means, &mut notify);
        let tracker = self.trackers.entry(id).or_insert_with(new);
        tracker.wake(means, &mut notify);
        let taken = tracker.take(&header, body, &mut notify);
        if header.is_last {
            tracker.judge(Urgency::Last, &mut notify);
            drop(notify);
            self.forget(id);
        }
        // A producer sends a bare header in place of a batch that it has lost.
        if body.is_empty() { Ok(()) } else { taken }
    }

    fn forget(&mut self, id: SubstreamId) {
        if let Some(tracker) = self.trackers.remove(&id) {
            self.findings.retire(&tracker.progress.substream, tracker.counts());
            self.ended.push_back(id);
            self.ended.drain(..self.ended.len().saturating_sub(MOST_ENDED));
        }
    }

    /// Drops the checkers of the substreams that have long been silent, and says whether there were any.
    fn let_sleep(&mut self, now: Instant) -> bool {
        let is_silent = |it: &&mut SubstreamTracker| {
            !it.is_asleep() && now.saturating_duration_since(it.heard) > SILENCE
        };
        let sleep = |tracker: &mut SubstreamTracker| {
            tracker.sleep(&mut self.findings.notifier(&tracker.progress.substream))
        };
        if self.trackers.values_mut().filter(is_silent).map(sleep).count() == 0 {
            return false;
        }
        let mut asleep: Vec<_> = self
            .trackers
            .iter()
            .filter(|it| it.1.is_asleep())
            .map(|(id, it)| (it.heard, *id))
            .collect();
        asleep.sort_by_key(|(heard, _)| *heard);
        asleep.into_iter().rev().skip(MOST_ENDED).for_each(|(_, id)| self.forget(id));
        true
    }

    fn save(&mut self) {
        let start = Instant::now();
        let save = |tracker: &mut SubstreamTracker| {
            tracker.save(&mut self.findings.notifier(&tracker.progress.substream))
        };
        let substreams = self.trackers.values_mut().map(save).collect();
        let (position, findings, ended) =
            (self.position, self.findings.save(), self.ended.iter().copied().collect());
        if let Ok(bytes) =
            (Checkpoint { position, loss: self.noted_loss, findings, substreams, ended }).encode()
        {
            // A checkpoint that replaces one which was never stored acknowledges as much.
            let receipt = self.receipt.clone();
            self.checkpoints.send_replace(Some(EncodedCheckpoint { bytes: bytes.into(), receipt }));
        }
        (self.saved, self.save_at) =
            (Some(position), start + SAVE_EVERY.max(SAVE_SHARE * start.elapsed()));
    }

    /// Makes a checkpoint due in the next turn.
    #[cfg(test)]
    pub(crate) fn save_soon(&mut self) {
        self.save_at = Instant::now() - IDLE_DELAY;
    }
}

impl Job for Partition {
    fn turn(&mut self, draining: bool) -> Turn {
        let now = Instant::now();
        let Collected { checkpoint, deliveries, position, is_whole, has_lost } =
            self.queue.collect(if draining { usize::MAX } else { TURN });
        if has_lost {
            self.shared.lose();
        }
        let (mut has_new_counts, count) = (checkpoint.is_some() || draining, deliveries.len());
        if let Some(checkpoint) = checkpoint {
            self.restore(checkpoint);
        }
        for delivery in deliveries {
            self.take(delivery);
        }
        self.position = position;
        let mut has_changed = (count > 0) | (is_whole && self.let_sleep(now));
        if is_whole {
            self.taken = now;
        }

        let lost_at = *lock(&self.shared.lost_at);
        if self.has_begun && std::mem::replace(&mut self.noted_loss, lost_at) != lost_at {
            self.findings.give_all_a_gap();
            has_changed = true;
        }
        for tracker in self.trackers.values_mut().filter(|tracker| !tracker.is_current) {
            tracker.judge(Urgency::Usual, &mut self.findings.notifier(&tracker.progress.substream));
            has_new_counts = true;
        }

        // A violation is saved at once, so that the next worker is unlikely to report it again.
        self.saved.take_if(|_| has_changed || self.findings.has_new_violation());
        let delay = if self.saved.is_some() { IDLE_DELAY } else { Duration::ZERO };
        let is_due = draining || self.findings.has_new_violation() || now >= self.save_at + delay;
        if is_due && self.saved != Some(self.position) {
            self.save();
            has_new_counts = true;
        }
        if has_changed || has_new_counts {
            let live = self.trackers.values().map(|it| (&it.progress.substream, it.counts()));
            self.findings.publish(self.index, live, draining);
        }
        if draining || self.trackers.values().all(|tracker| tracker.is_current) {
            self.shared.objects.set_clock(self.index, (!draining).then_some(self.taken));
        }
        match count {
            _ if draining => Turn::Done,
            0 => Turn::Idle,
            TURN => Turn::Busy,
            _ => Turn::CaughtUp,
        }
    }

    /// The batches of that turn are gone, and no later number shows the loss of a substream's last batch.
    fn recover(&mut self) -> bool {
        self.shared.lose();
        true
    }
}

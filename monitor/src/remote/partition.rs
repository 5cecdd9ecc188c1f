//! The job that checks the strands of one partition, and saves them.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use tokio::sync::watch;

use super::Worker;
use super::account::Accounts;
use super::books::Books;
use super::checkpoint::Checkpoint;
use super::mailbox::{Collected, Delivery, Mailbox, Saved};
use super::position::Position;
use super::strand::Follower;
use crate::budget::Budget;
use crate::model::guarded;
use crate::remote::batch::{BATCH, Header, StrandId};
use crate::remote::wire::Flaw;
use crate::runtime::{Health, Job, PoolHandle, RedactionRule, Turn, Urgency, lock};

/// The most batches in one turn.
const TURN: usize = 8;

/// A checkpoint is made this often at most, and takes this share of the time at most.
const SAVE_EVERY: Duration = Duration::from_secs(1);
const SAVE_SHARE: u32 = 20;

/// If only its position has moved, a checkpoint waits this much longer.
const IDLE_DELAY: Duration = Duration::from_secs(4);

/// A strand that has been silent for this long has lost its producer.
const SILENCE: Duration = Duration::from_secs(3600);

/// How many of the strands that have ended are remembered, and as many of the silent ones.
const MOST_ENDED: usize = 1024;

/// What the partitions of a worker share.
pub(super) struct Shared {
    worker: Worker,
    accounts: Arc<Accounts>,
    budget: Budget,
    health: Arc<Health>,
    /// When batches were last found to be gone without a trace of whose they were. A whole strand may have
    /// been among them, so no object that had begun by then can pass.
    pub(super) lost_at: Mutex<Option<SystemTime>>,
}

impl Shared {
    pub(super) fn new(
        worker: Worker,
        pool_handle: &Arc<PoolHandle>,
        redacts: RedactionRule,
    ) -> Arc<Self> {
        Arc::new(Self {
            worker,
            accounts: Arc::new(Accounts::new(pool_handle.clone(), redacts)),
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

pub(super) struct Partition {
    index: usize,
    shared: Arc<Shared>,
    mailbox: Arc<Mailbox>,
    checkpoints: watch::Sender<Option<Saved>>,
    books: Books,
    followers: HashMap<StrandId, Follower>,
    ended: VecDeque<StrandId>,
    position: Position,
    /// Acknowledges the messages that it has taken.
    receipt: Option<String>,
    /// The position of the last checkpoint, unless something else has changed since.
    saved: Option<Position>,
    save_at: Instant,
    /// Every batch that the broker had before this moment has been taken.
    taken: Instant,
    /// The latest `lost_at` that its objects know of.
    noted_loss: Option<SystemTime>,
    /// Whether it has had its checkpoint. Until then it must not replace that.
    has_begun: bool,
}

impl Partition {
    pub(super) fn new(
        index: usize,
        shared: Arc<Shared>,
        pool_handle: &PoolHandle,
    ) -> (Self, Arc<Mailbox>, watch::Receiver<Option<Saved>>) {
        let (now, mailbox) = (Instant::now(), Arc::<Mailbox>::default());
        let (checkpoints, saved) = watch::channel(None);
        shared.accounts.set_clock(index, Some(now));
        let partition = Self {
            index,
            books: Books::new(shared.accounts.clone(), pool_handle.violation_sender()),
            shared,
            mailbox: mailbox.clone(),
            checkpoints,
            followers: HashMap::default(),
            ended: VecDeque::new(),
            position: Position::default(),
            receipt: None,
            saved: Some(Position::default()),
            save_at: now,
            taken: now,
            noted_loss: None,
            has_begun: false,
        };
        (partition, mailbox, saved)
    }

    fn restore(&mut self, Checkpoint { position, loss, books, strands, ended }: Checkpoint) {
        let means = (&self.shared.worker, self.shared.budget);
        (self.position, self.saved, self.ended, self.has_begun) =
            (position, Some(position), ended.into(), true);
        self.noted_loss = loss;
        self.shared.recall(loss);
        self.books.restore(books);
        for (standing, saved) in strands {
            let (id, tell) = (standing.strand.id, &mut self.books.teller(&standing.strand));
            self.followers.insert(id, Follower::restore((standing, saved.as_deref()), means, tell));
        }
    }

    fn take(&mut self, Delivery { id, strand, batch, published, receipt, .. }: Delivery) {
        let stored = Instant::now().checked_sub(published.elapsed().unwrap_or_default());
        (self.receipt, self.taken) = (Some(receipt), self.taken.max(stored.unwrap_or(self.taken)));
        self.noted_loss.take_if(|lost_at| published <= *lost_at);
        let Err(flaw) = self.read(&batch, strand) else { return };
        // ORDERING: a statistic, which guards no data.
        if self.shared.health.bad_batches.fetch_add(1, Relaxed).is_multiple_of(1000) {
            let (partition, sequence) = (self.index, id.sequence);
            guarded(|| tracing::warn!(partition, sequence, %flaw, "a batch is skipped"));
        }
    }

    fn read(&mut self, batch: &[u8], addressee: Option<StrandId>) -> Result<(), Flaw> {
        // It may have been the last, and then no later number would show the gap.
        let (header, body) = BATCH.open::<Header>(batch).inspect_err(|_| {
            match addressee.map(|id| self.followers.get_mut(&id)) {
                Some(Some(follower)) => {
                    follower.break_off(&mut self.books.teller(&follower.standing.strand))
                }
                Some(None) => self.shared.lose(),
                None => {}
            }
        })?;
        let (id, means) = (header.strand.id, (&self.shared.worker, self.shared.budget));
        let follower = self.followers.get(&id);
        if follower.map_or_else(|| self.ended.contains(&id), |it| !it.expects(header.number)) {
            return Ok(());
        }
        let mut tell = self.books.teller(&header.strand);
        let new = || Follower::new(header.strand.clone(), means, &mut tell);
        let follower = self.followers.entry(id).or_insert_with(new);
        follower.wake(means, &mut tell);
        let taken = follower.take(&header, body, &mut tell);
        if header.is_last {
            follower.judge(Urgency::Last, &mut tell);
            drop(tell);
            self.forget(id);
        }
        // A producer sends a bare header in place of a batch that it has lost.
        if body.is_empty() { Ok(()) } else { taken }
    }

    fn forget(&mut self, id: StrandId) {
        if let Some(follower) = self.followers.remove(&id) {
            self.books.retire(&follower.standing.strand, follower.counts());
            self.ended.push_back(id);
            self.ended.drain(..self.ended.len().saturating_sub(MOST_ENDED));
        }
    }

    /// Drops the checkers of the strands that have long been silent, and says whether there were any.
    fn let_sleep(&mut self, now: Instant) -> bool {
        let is_silent = |it: &&mut Follower| {
            !it.is_asleep() && now.saturating_duration_since(it.heard) > SILENCE
        };
        let sleep = |follower: &mut Follower| {
            follower.sleep(&mut self.books.teller(&follower.standing.strand))
        };
        if self.followers.values_mut().filter(is_silent).map(sleep).count() == 0 {
            return false;
        }
        let mut asleep: Vec<_> = self
            .followers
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
        let save = |follower: &mut Follower| {
            follower.save(&mut self.books.teller(&follower.standing.strand))
        };
        let strands = self.followers.values_mut().map(save).collect();
        let (position, books, ended) =
            (self.position, self.books.save(), self.ended.iter().copied().collect());
        if let Ok(bytes) =
            (Checkpoint { position, loss: self.noted_loss, books, strands, ended }).encode()
        {
            // A checkpoint that replaces one which was never stored acknowledges as much.
            let receipt = self.receipt.clone();
            self.checkpoints.send_replace(Some(Saved { bytes: bytes.into(), receipt }));
        }
        (self.saved, self.save_at) =
            (Some(position), start + SAVE_EVERY.max(SAVE_SHARE * start.elapsed()));
    }

    /// Makes a checkpoint due in the next turn.
    #[cfg(test)]
    pub(super) fn save_soon(&mut self) {
        self.save_at = Instant::now() - IDLE_DELAY;
    }
}

impl Job for Partition {
    fn turn(&mut self, draining: bool) -> Turn {
        let now = Instant::now();
        let Collected { checkpoint, deliveries, position, is_whole, has_lost } =
            self.mailbox.collect(if draining { usize::MAX } else { TURN });
        if has_lost {
            self.shared.lose();
        }
        let (mut has_new_counts, count) = (checkpoint.is_some() || draining, deliveries.len());
        checkpoint.into_iter().for_each(|checkpoint| self.restore(checkpoint));
        deliveries.into_iter().for_each(|delivery| self.take(delivery));
        self.position = position;
        let mut has_changed = (count > 0) | (is_whole && self.let_sleep(now));
        if is_whole {
            self.taken = now;
        }

        let lost_at = *lock(&self.shared.lost_at);
        if self.has_begun && std::mem::replace(&mut self.noted_loss, lost_at) != lost_at {
            self.books.doubt_all();
            has_changed = true;
        }
        for follower in self.followers.values_mut().filter(|follower| !follower.is_current) {
            follower.judge(Urgency::Usual, &mut self.books.teller(&follower.standing.strand));
            has_new_counts = true;
        }

        // A violation is saved at once, so that the next worker is unlikely to report it again.
        self.saved.take_if(|_| has_changed || self.books.has_new_violation());
        let delay = if self.saved.is_some() { IDLE_DELAY } else { Duration::ZERO };
        let is_due = draining || self.books.has_new_violation() || now >= self.save_at + delay;
        if is_due && self.saved != Some(self.position) {
            self.save();
            has_new_counts = true;
        }
        if has_changed || has_new_counts {
            let live = self.followers.values().map(|it| (&it.standing.strand, it.counts()));
            self.books.publish(self.index, live, draining);
        }
        if draining || self.followers.values().all(|follower| follower.is_current) {
            self.shared.accounts.set_clock(self.index, (!draining).then_some(self.taken));
        }
        match count {
            _ if draining => Turn::Done,
            0 => Turn::Idle,
            TURN => Turn::Busy,
            _ => Turn::CaughtUp,
        }
    }

    /// The batches of that turn are gone, and no later number shows that of a strand's last.
    fn recover(&mut self) -> bool {
        self.shared.lose();
        true
    }
}

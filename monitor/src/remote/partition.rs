//! The job that checks the strands of one partition, and saves them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use tokio::sync::watch;

use super::Worker;
use super::account::{Account, Accounts, Book, Counts};
use super::checkpoint::{Checkpoint, Position};
use super::mailbox::{Delivery, Mailbox, Saved};
use super::reader::News;
use super::strand::Follower;
use crate::budget::Budget;
use crate::check::guarded;
use crate::format::Flaw;
use crate::format::batch::{BATCH, Header, Strand, StrandId};
use crate::pool::{Health, Hub, Job, Siren, Turn, Urgency};

/// The most batches in one turn.
const TURN: usize = 8;

/// A checkpoint is made this often at most, and takes this share of the time at most.
const SAVE_EVERY: Duration = Duration::from_secs(1);
const SAVE_SHARE: u32 = 20;

/// A strand that has been silent for this long has lost its producer.
const SILENCE: Duration = Duration::from_secs(3600);

/// How many of the strands that have ended are remembered.
const MOST_ENDED: usize = 1024;

/// What the partitions of a worker share.
pub(super) struct Shared {
    pub(super) worker: Worker,
    pub(super) accounts: Accounts,
    pub(super) budget: Budget,
    pub(super) health: Arc<Health>,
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
    /// Acknowledges the messages up to `position`, unless a checkpoint has taken it along.
    receipt: Option<String>,
    save_at: Instant,
    /// Every batch that the broker had before this moment has been taken.
    taken: Instant,
}

/// What this partition has found of each object.
struct Books {
    by_name: HashMap<String, (Arc<Account>, Book)>,
    siren: Siren,
    has_new_violation: bool,
}

impl Books {
    /// The way for a strand to tell its news.
    fn teller(&mut self, strand: &Strand, accounts: &Accounts) -> impl FnMut(News) + use<'_> {
        let (name, model, is_redacted) = (&strand.object, &strand.model.name, strand.is_redacted);
        let (account, book) = self.by_name.entry(name.clone()).or_insert_with(|| {
            let mut book = Book::default();
            book.model.clone_from(model);
            (accounts.open(name, model), book)
        });
        let (siren, has_new_violation) = (&self.siren, &mut self.has_new_violation);
        move |news| {
            let violations = book.violations;
            account.tell(news, is_redacted, book, siren);
            *has_new_violation |= book.violations > violations;
        }
    }
}

impl Partition {
    pub(super) fn new(
        index: usize,
        shared: Arc<Shared>,
        hub: &Hub,
    ) -> (Self, Arc<Mailbox>, watch::Receiver<Option<Saved>>) {
        let (now, mailbox, (checkpoints, saved)) =
            (Instant::now(), Arc::<Mailbox>::default(), watch::channel(None));
        shared.accounts.set_clock(index, Some(now));
        let partition = Self {
            index,
            shared,
            mailbox: mailbox.clone(),
            checkpoints,
            books: Books {
                by_name: HashMap::default(),
                siren: hub.siren(),
                has_new_violation: false,
            },
            followers: HashMap::default(),
            ended: VecDeque::new(),
            position: Position::default(),
            receipt: None,
            save_at: now,
            taken: now,
        };
        (partition, mailbox, saved)
    }

    fn restore(&mut self, Checkpoint { position, books, strands, ended }: Checkpoint) {
        let Shared { worker, accounts, budget, .. } = &*self.shared;
        (self.position, self.ended) = (position, ended.into());
        for (name, book) in books {
            let account = accounts.open(&name, &book.model);
            account.inherit(&book);
            self.books.by_name.insert(name, (account, book));
        }
        for (standing, saved) in strands {
            let (id, tell) =
                (standing.strand.id, &mut self.books.teller(&standing.strand, accounts));
            self.followers.insert(
                id,
                Follower::restore((standing, saved.as_deref()), (worker, *budget), tell),
            );
        }
    }

    fn take(
        &mut self,
        Delivery { position, strand, batch, published, receipt, is_rewound }: Delivery,
    ) {
        let is_new = is_rewound || position.is_after(self.position);
        if is_new || position == self.position {
            (self.position, self.receipt) = (position, Some(receipt));
        }
        self.taken = self.taken.max(published);
        if is_new && let Err(flaw) = self.read(&batch, strand) {
            // ORDERING: a statistic, which guards no data.
            if self.shared.health.bad_batches.fetch_add(1, Relaxed).is_multiple_of(1000) {
                let (partition, sequence) = (self.index, position.sequence);
                guarded(|| tracing::warn!(partition, sequence, %flaw, "a batch is skipped"));
            }
        }
    }

    fn read(&mut self, batch: &[u8], addressee: Option<StrandId>) -> Result<(), Flaw> {
        let Shared { worker, accounts, budget, .. } = &*self.shared;
        let (header, body) = BATCH.open::<Header>(batch).inspect_err(|_| {
            // It may have been the last, and then no later number would show the gap.
            if let Some(follower) = addressee.and_then(|id| self.followers.get_mut(&id)) {
                let tell = &mut self.books.teller(&follower.standing.strand, accounts);
                follower.break_off(tell);
            }
        })?;
        let id = header.strand.id;
        if self
            .followers
            .get(&id)
            .map_or_else(|| self.ended.contains(&id), |it| !it.expects(header.number))
        {
            return Ok(());
        }
        let taken = {
            let tell = &mut self.books.teller(&header.strand, accounts);
            let new = || Follower::new(header.strand.clone(), (worker, *budget), tell);
            self.followers.entry(id).or_insert_with(new).take(&header, body, tell)
        };
        if header.is_last {
            self.end(id, true);
        }
        taken
    }

    /// `is_whole` says that its last batch has come.
    fn end(&mut self, id: StrandId, is_whole: bool) {
        let Some(mut follower) = self.followers.remove(&id) else { return };
        {
            let tell = &mut self.books.teller(&follower.standing.strand, &self.shared.accounts);
            if !is_whole {
                follower.break_off(tell);
            }
            follower.judge(Urgency::Last, tell);
        }
        if let Some((_, book)) = self.books.by_name.get_mut(&follower.standing.strand.object) {
            book.ended = book.ended + Counts { strands: 0, ..follower.counts() };
        }
        // One that was only silent may yet go on, after a gap.
        self.ended.extend(is_whole.then_some(id));
        self.ended.drain(..self.ended.len().saturating_sub(MOST_ENDED));
    }

    fn save(&mut self, receipt: String) {
        let start = Instant::now();
        let save = |follower: &mut Follower| {
            let tell = &mut self.books.teller(&follower.standing.strand, &self.shared.accounts);
            follower.save(tell)
        };
        let strands = self.followers.values_mut().map(save).collect();
        let books = self
            .books
            .by_name
            .iter()
            .map(|(name, (_, book))| (name.clone(), book.clone()))
            .collect();
        let (position, ended) = (self.position, self.ended.iter().copied().collect());
        if let Ok(bytes) = (Checkpoint { position, books, strands, ended }).encode() {
            self.checkpoints.send_replace(Some(Saved { position, bytes: bytes.into(), receipt }));
        }
        self.books.has_new_violation = false;
        self.save_at = start + SAVE_EVERY.max(SAVE_SHARE * start.elapsed());
    }

    /// Once it `is_stopping`, what is not judged yet is left to the next worker, and is not counted here.
    fn publish(&self, is_stopping: bool) {
        let mut live = HashMap::<&str, Counts>::default();
        for follower in self.followers.values() {
            let counts = live.entry(&follower.standing.strand.object).or_default();
            *counts = *counts + follower.counts();
        }
        for (name, (account, book)) in &self.books.by_name {
            let mut counts = book.ended + live.get(name.as_str()).copied().unwrap_or_default();
            if is_stopping {
                counts.logged = counts.tally.checked + counts.tally.failed + counts.tally.unchecked;
            }
            account.publish(self.index, counts);
        }
    }
}

impl Job for Partition {
    fn turn(&mut self, draining: bool) -> Turn {
        let now = Instant::now();
        let (checkpoint, deliveries, is_whole) =
            self.mailbox.collect(if draining { usize::MAX } else { TURN });
        let (mut has_changed, count) =
            (checkpoint.is_some() || !deliveries.is_empty(), deliveries.len());
        checkpoint.into_iter().for_each(|checkpoint| self.restore(checkpoint));
        deliveries.into_iter().for_each(|delivery| self.take(delivery));
        if is_whole {
            self.taken = now;
            let is_silent =
                |follower: &Follower| now.saturating_duration_since(follower.heard) > SILENCE;
            while let Some((&id, _)) =
                self.followers.iter().find(|(_, follower)| is_silent(follower))
            {
                self.end(id, false);
                has_changed = true;
            }
        }
        for follower in self.followers.values_mut().filter(|follower| !follower.is_current) {
            let tell = &mut self.books.teller(&follower.standing.strand, &self.shared.accounts);
            follower.judge(Urgency::Usual, tell);
            has_changed = true;
        }

        // A violation is saved at once, so that the next worker is unlikely to report it again.
        let is_due = draining || self.books.has_new_violation || now >= self.save_at;
        if let Some(receipt) = self.receipt.take_if(|_| is_due) {
            self.save(receipt);
            has_changed = true;
        }
        if has_changed || draining {
            self.publish(draining);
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

    /// The batches of that turn are gone, which their numbers will show.
    fn recover(&mut self) -> bool {
        true
    }
}

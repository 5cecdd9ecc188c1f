//! The job that takes the place of a shard when the history is checked elsewhere.
//!
//! A worker cannot miss a part of which it has had no batch. So part 0 stays open around the ends of all others:
//! they end once the broker has its events, and it ends once the broker has theirs. Wherever a producer is cut
//! off, its object does not look finished.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::outbox::{Outbox, Receipts};
use super::{ObjectOptions, Overload, RecordedCounts, lock};
use crate::budget::Reason;
use crate::check::{KeyedEvent, Tally};
use crate::history::Cause;
use crate::model::{Data, Model};
use crate::remote::batch::{Packer, Signature, Strand, StrandId};
use crate::runtime::feed::inbox::{Inbox, Watermark};
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::{Object, ShardProgress};

/// A batch is sealed at this many bytes, unless the broker has refused that many.
const FULL: usize = 64 << 10;

/// An idle strand sends an empty batch this often, so that its worker keeps its state.
const HEARTBEAT: Duration = Duration::from_secs(60);

pub(super) struct Shipper<K, M: Model> {
    object: Arc<Object>,
    index: usize,
    inbox: Arc<Inbox<K, M>>,
    outbox: Arc<Outbox>,
    packer: Packer<K, M>,
    events: Vec<KeyedEvent<K, M>>,
    receipts: Arc<Receipts>,
    /// The receipts of all parts of the object, in order.
    parts: Arc<[Arc<Receipts>]>,
    sealed_at: Instant,
    /// Whether the latest batch was lost, so that its worker has yet to hear of that.
    owes_news: bool,
    noted_losses: u64,
    has_ended: bool,
    as_of: Instant,
}

/// A shipper for each inbox.
pub(super) fn shippers<K: Data, M: Model>(
    object: &Arc<Object>,
    options: ObjectOptions<'_>,
    model: &Arc<M>,
    inboxes: Vec<Arc<Inbox<K, M>>>,
    outbox: &Arc<Outbox>,
) -> impl Iterator<Item = Box<dyn Job>> {
    let incarnation = Outbox::random();
    let parts: Arc<[Arc<Receipts>]> = inboxes.iter().map(|_| Arc::default()).collect();
    inboxes.into_iter().enumerate().map(move |(index, inbox)| {
        let strand = Strand {
            id: StrandId(incarnation, index as u32),
            object: object.name.clone(),
            model: Signature::of::<K, M>(model),
            is_distinct: model.collection().is_some_and(|it| it.is_distinct),
            is_redacted: options.is_redacted,
            is_excused: options.is_excused,
            is_faithful: outbox.is_faithful || Signature::is_plain::<K, M>(),
            usize_bits: usize::BITS,
            blocks: options.overload == Overload::Block,
        };
        Box::new(Shipper {
            object: object.clone(),
            index,
            inbox,
            outbox: outbox.clone(),
            packer: Packer::new(model.clone(), strand),
            events: Vec::new(),
            receipts: parts[index].clone(),
            parts: parts.clone(),
            sealed_at: Instant::now(),
            owes_news: false,
            noted_losses: 0,
            has_ended: false,
            as_of: Instant::now(),
        }) as _
    })
}

impl<K: Data, M: Model> Shipper<K, M> {
    /// The operations that no strand has. Part 0 tells of them.
    fn unrecorded(&self) -> (u64, u64) {
        let recorded_counts =
            if self.index == 0 { self.object.recorded_counts() } else { RecordedCounts::default() };
        (recorded_counts.missed, recorded_counts.sampled)
    }

    fn seal(&mut self, horizon: u64, is_last: bool) {
        let header = self.packer.header();
        let (id, mut operations) = (header.strand.id, header.operations);
        let has_room = header.strand.blocks || !self.outbox.is_full();
        if is_last && !(has_room && self.packer.is_sound()) && !self.outbox.is_overfull() {
            // It says how many operations there were in all, so it goes without its events.
            self.packer.break_down();
            self.receipts.lose(std::mem::take(&mut operations));
        }
        let has_room = has_room || (is_last && !self.outbox.is_overfull());
        let batch = self.packer.seal(horizon, self.unrecorded(), is_last).ok().filter(|_| has_room);
        (self.sealed_at, self.owes_news) = (Instant::now(), batch.is_none());
        match batch {
            Some(batch) => self.outbox.send(id, batch, operations, &self.receipts),
            None => self.receipts.lose(operations),
        }
    }

    /// For a part that has packed all of its events: whether it is its turn to end.
    fn may_end(&mut self, horizon: u64, is_hopeless: bool) -> bool {
        if self.index > 0 {
            return is_hopeless || self.parts[0].is_settled();
        }
        if self.parts.len() > 1 && !self.receipts.is_complete.load(SeqCst) && !self.outbox.is_full()
        {
            self.seal(horizon, false);
            self.receipts.is_complete.store(true, SeqCst);
        }
        let others = &self.parts[1..];
        if !is_hopeless && !others.iter().all(|part| part.is_settled()) {
            return false;
        }
        if others.iter().any(|part| !part.is_settled() || part.is_losing.load(SeqCst)) {
            // The workers may know nothing of that part, so this one shows the gap.
            self.packer.break_down();
        }
        true
    }

    /// Says whether there were events.
    fn pack(&mut self, is_hopeless: bool) -> bool {
        let Watermark { horizon, as_of, is_last, is_broken } =
            self.inbox.collect(&mut self.events, usize::MAX);
        let (is_busy, mut events) = (!self.events.is_empty(), std::mem::take(&mut self.events));
        let full = lock(&self.receipts.too_large).map_or(FULL, |size| FULL.min(size / 2));
        for event in events.drain(..) {
            self.packer.push(event);
            if self.packer.len() >= full {
                self.seal(0, false);
            }
        }
        self.events = events;
        if is_broken {
            self.packer.break_down();
        }

        let is_last = is_last && self.may_end(horizon, is_hopeless);
        let (header, waited) = (self.packer.header(), self.sealed_at.elapsed());
        // Of the parts that have had nothing to say, only the first makes the object known.
        let has_begun = header.number > 0 || self.index == 0;
        let has_news = self.packer.has_news(horizon);
        let is_due = || {
            let has_counts = self.owes_news || (header.missed, header.sampled) != self.unrecorded();
            let is_quiet = has_begun && (header.number == 0 || has_counts || waited >= HEARTBEAT);
            has_news || (is_quiet && !self.outbox.is_full())
        };
        if (is_last && (has_begun || has_news)) || (waited >= self.outbox.linger && is_due()) {
            self.seal(horizon, is_last);
        }
        if self.receipts.waiting.load(SeqCst) == 0 {
            self.as_of = as_of;
        }
        self.has_ended = is_last;
        self.receipts.is_complete.fetch_or(is_last, SeqCst);
        is_busy
    }
}

impl<K: Data, M: Model> Job for Shipper<K, M> {
    fn turn(&mut self, draining: bool) -> Turn {
        let is_hopeless = draining && self.outbox.is_hopeless();
        // With its inbox full the feeder stops reading, and then the clients wait.
        let waits = self.packer.header().strand.blocks && self.outbox.is_full() && !is_hopeless;
        let is_busy = !waits && !self.has_ended && self.pack(is_hopeless);

        let is_final = self.has_ended && (is_hopeless || self.receipts.waiting.load(SeqCst) == 0);
        let shipped = self.receipts.shipped_operations.load(SeqCst);
        let mut unchecked = self.receipts.lost_operations.load(SeqCst);
        let mut losses = self.receipts.losses.load(SeqCst);
        if is_final && self.receipts.waiting.load(SeqCst) > 0 {
            (unchecked, losses) =
                (self.packer.header().before - shipped, losses.max(self.noted_losses + 1));
        }
        for _ in std::mem::replace(&mut self.noted_losses, losses)..losses {
            self.object.note_gap(Cause::Missing);
        }
        let tally = Tally { unchecked, ..Tally::default() };
        self.object
            .publish(self.index, ShardProgress { tally, shipped, as_of: self.as_of, is_final });
        match is_busy {
            _ if is_final => Turn::Done,
            true => Turn::CaughtUp,
            false => Turn::Idle,
        }
    }

    /// A trait method of a value has panicked, and the events of that turn are gone. Nothing says which of them
    /// may yet take effect, so the rest of the strand is a gap.
    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        self.packer.break_down();
        true
    }
}

//! The job that takes the place of a shard when the history is checked elsewhere.
//!
//! A worker cannot miss a part of which it has had no batch. So part 0 stays open around the ends of all others:
//! the others end once the broker has the events of part 0, and part 0 ends once the broker has all of theirs.
//! Wherever a producer is cut off, its object does not look finished.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::outbox::{Outbox, Receipts};
use crate::budget::Reason;
use crate::check::{KeyedEvent, Tally};
use crate::erased::AnyModel;
use crate::history::Cause;
use crate::model::{Data, Model};
use crate::remote::batch::{Packer, Signature, Substream, SubstreamId};
use crate::remote::wire::ValueWriter;
use crate::runtime::{
    Inbox, Job, Object, ObjectOptions, Overload, RecordedCounts, ShardProgress, Sink, Turn,
    Watermark, lock,
};

/// A batch is sealed at this many bytes, unless the broker has refused that many.
const FULL: usize = 64 << 10;

/// An idle substream sends an empty batch this often, so that its worker keeps its state.
const HEARTBEAT: Duration = Duration::from_secs(60);

/// The events of one part. This is all of a shipper that is compiled for each model.
trait Unshipped: Send {
    /// Takes the events that have come, and says how far they reach and whether there are any.
    fn collect(&mut self) -> (Watermark, bool);

    /// Packs events until `packer` has `full` bytes of them, and says whether it has.
    fn fill(&mut self, packer: &mut Packer, full: usize) -> bool;
}

struct TypedEvents<K, M: Model> {
    inbox: Arc<Inbox>,
    events: Vec<KeyedEvent<K, M>>,
    /// How many of `events` are packed.
    packed: usize,
}

impl<K: Data, M: Model> Unshipped for TypedEvents<K, M> {
    fn collect(&mut self) -> (Watermark, bool) {
        // Events are left over only after a panic.
        self.events.clear();
        self.packed = 0;
        (self.inbox.collect(&mut self.events, usize::MAX), !self.events.is_empty())
    }

    fn fill(&mut self, packer: &mut Packer, full: usize) -> bool {
        while let Some(event) = self.events.get(self.packed) {
            self.packed += 1;
            packer.push::<K, M>(event);
            if packer.len() >= full {
                return true;
            }
        }
        self.events.clear();
        false
    }
}

impl Sink for Arc<Outbox> {
    fn parts(&self) -> usize {
        self.parts
    }

    fn jobs<K: Data, M: Model>(
        &self,
        object: &Arc<Object>,
        options: ObjectOptions<'_>,
        model: M,
        inboxes: Vec<Arc<Inbox>>,
    ) -> Vec<Box<dyn Job>> {
        let first = Substream {
            id: SubstreamId(Outbox::random(), 0),
            object: object.name.clone(),
            model: Signature::of::<K, M>(&model),
            is_distinct: model.collection().is_some_and(|it| it.is_distinct),
            is_redacted: options.is_redacted,
            is_excused: options.is_excused,
            is_faithful: self.is_faithful || Signature::is_plain::<K, M>(),
            usize_bits: usize::BITS,
            blocks: options.overload == Overload::Block,
        };
        let mut parts = Vec::<Box<dyn Unshipped>>::new();
        for inbox in inboxes {
            parts.push(Box::new(TypedEvents::<K, M> { inbox, events: Vec::new(), packed: 0 }));
        }
        Shipper::for_each_part(
            parts,
            &first,
            object,
            Arc::new(model),
            ValueWriter::of::<K, M>(),
            self,
        )
    }
}

struct Shipper {
    object: Arc<Object>,
    index: usize,
    events: Box<dyn Unshipped>,
    outbox: Arc<Outbox>,
    packer: Packer,
    receipts: Arc<Receipts>,
    /// The receipts of all parts of the object, in order.
    parts: Arc<[Arc<Receipts>]>,
    sealed_at: Instant,
    /// Whether the latest batch was lost, and the worker has yet to hear of the loss.
    owes_news: bool,
    noted_losses: u64,
    has_ended: bool,
    as_of: Instant,
}

impl Shipper {
    fn for_each_part(
        events: Vec<Box<dyn Unshipped>>,
        first: &Substream,
        object: &Arc<Object>,
        model: Arc<AnyModel>,
        writer: ValueWriter,
        outbox: &Arc<Outbox>,
    ) -> Vec<Box<dyn Job>> {
        let parts: Arc<[Arc<Receipts>]> = events.iter().map(|_| Arc::default()).collect();
        let shipper = |(index, events)| -> Box<dyn Job> {
            let substream =
                Substream { id: SubstreamId(first.id.0, index as u32), ..first.clone() };
            Box::new(Self {
                object: object.clone(),
                index,
                events,
                outbox: outbox.clone(),
                packer: Packer::new(model.clone(), writer, substream),
                receipts: parts[index].clone(),
                parts: parts.clone(),
                sealed_at: Instant::now(),
                owes_news: false,
                noted_losses: 0,
                has_ended: false,
                as_of: Instant::now(),
            })
        };
        events.into_iter().enumerate().map(shipper).collect()
    }

    /// How many operations fell into gaps, and outside the sample. Only part 0 reports these counts.
    fn unrecorded(&self) -> (u64, u64) {
        let recorded_counts =
            if self.index == 0 { self.object.recorded_counts() } else { RecordedCounts::default() };
        (recorded_counts.missed, recorded_counts.sampled)
    }

    fn seal(&mut self, horizon: u64, is_last: bool) {
        let header = self.packer.header();
        let (id, mut operations) = (header.substream.id, header.operations);
        let has_room = header.substream.blocks || !self.outbox.is_full();
        if is_last && !(has_room && self.packer.is_sound()) && !self.outbox.is_overfull() {
            // The last batch has the total count of operations, so it goes even without its events.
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

    /// Whether this part, which has packed all of its events, may send its last batch now.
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

    /// Packs the events that have come, seals the batches that are due, and says whether there were any events.
    fn pack(&mut self, is_hopeless: bool) -> bool {
        let (Watermark { horizon, as_of, is_last, is_broken }, is_busy) = self.events.collect();
        let full = lock(&self.receipts.too_large).map_or(FULL, |size| FULL.min(size / 2));
        while self.events.fill(&mut self.packer, full) {
            self.seal(0, false);
        }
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

impl Job for Shipper {
    fn turn(&mut self, draining: bool) -> Turn {
        let is_hopeless = draining && self.outbox.is_hopeless();
        // With its inbox full the feeder stops reading, and then the clients wait.
        let waits = self.packer.header().substream.blocks && self.outbox.is_full() && !is_hopeless;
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
    /// may yet take effect, so the rest of the substream is a gap.
    fn recover(&mut self) -> bool {
        self.object.give_up(Reason::Panic);
        self.packer.break_down();
        true
    }
}

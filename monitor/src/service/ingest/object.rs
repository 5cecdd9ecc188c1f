//! One registered object: the way from a request to its journal and its queue.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use serde::Serialize;

use super::attempts::{Attempt, Attempts};
use super::backlog::Backlog;
use super::journal::{Journal, JournalFolder};
use super::journal_format::{JournalContents, JournalEntry, JournalRecord, RequestRecord, line};
use super::numbering::BatchPlace;
use super::queue::{EventQueue, QueueSource};
use super::registration::{EventOrder, RegisteredStart, Registration};
use super::sequencer::Sequencer;
use crate::history::Cause;
use crate::model::Keyed;
use crate::runtime::{Object, ObjectOptions, PoolHandle, lock};
use crate::service::posted::NewEvents;
use crate::service::rejection::Rejection;
use crate::witness::Witness;

/// What became of a request that was not refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PostStatus {
    Accepted,
    Repeated,
    /// The request was accepted, and the history is in a gap.
    Gap,
}

/// A request with events.
#[derive(Clone, Copy)]
pub(crate) struct Post<'a> {
    pub(crate) text: &'a [u8],
    /// The number of the batch, or `None` in arrival order.
    pub(crate) number: Option<u64>,
    /// How many of the first events list what may still take effect.
    pub(crate) open: Option<usize>,
}

/// Why an object takes no more events.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EndCause {
    Deleted,
    Stopped,
}

pub(super) struct PostedObject {
    pub(super) registration: Registration,
    pub(super) object: Arc<Object>,
    pub(super) attempts: Arc<Attempts>,
    /// The first witness, if an earlier process found it, and when.
    pub(super) earlier_witness: Option<(Witness, SystemTime)>,
    queue: Arc<EventQueue>,
    backlog: Backlog,
    /// Taking this lock is what puts requests in arrival order.
    sequencer: Mutex<(Sequencer, Option<EndCause>)>,
    /// The verifiers take this lock too, to record violations. It is taken after `sequencer`.
    journal: Arc<Mutex<Option<Journal>>>,
}

impl PostedObject {
    /// Has the pool check an object, whose history is to [`start`](Self::start) or [`replay`](Self::replay) next.
    pub(super) fn watch(
        pool: &PoolHandle,
        backlog: &Backlog,
        options: ObjectOptions<'_>,
        registration: Registration,
    ) -> Result<Self, String> {
        let (model, start) = (registration.model()?, registration.start_state()?);
        let (sequencer, queue) = (Sequencer::new(&registration)?, Arc::<EventQueue>::default());
        let (has_parts, source) =
            (model.has_parts(), QueueSource::new(queue.clone(), sequencer.history.names()));
        let object = pool.watch_parts(options, has_parts, Keyed::new(model), start, source).object;

        let journal = Arc::<Mutex<Option<Journal>>>::default();
        // The object can outlive the service, and must not keep the folder locked.
        let (weak, is_redacted) = (Arc::downgrade(&journal), options.is_redacted);
        object.store_violations(Box::new(move |witness| {
            let key = crc32fast::hash(&line(&witness.operations.first().map(|it| &it.key)));
            let stored = || if is_redacted { witness.redacted() } else { witness };
            let Some(journal) = weak.upgrade() else { return true };
            lock(&journal).as_mut().is_none_or(|journal| journal.note_violation(key, stored))
        }));

        let attempts = Arc::<Attempts>::default();
        attempts.advance(sequencer.position(registration.order));
        let (backlog, sequencer) = (backlog.clone(), Mutex::new((sequencer, None)));
        let earlier_witness = None;
        Ok(Self {
            registration,
            object,
            attempts,
            earlier_witness,
            queue,
            backlog,
            sequencer,
            journal,
        })
    }

    /// Begins the history of a new object.
    pub(super) fn start(&self, journal: Option<Journal>) {
        // Without journals, nothing shows that an object in arrival order is new.
        let may_be_old = self.registration.order == EventOrder::Arrival && journal.is_none();
        *lock(&self.journal) = journal;
        if self.registration.start == RegisteredStart::Unknown || may_be_old {
            let (sequencer, _) = &mut *lock(&self.sequencer);
            let added = sequencer.history.take_over(&[], true);
            self.push(sequencer, added, 0);
        }
    }

    /// Takes on the violations that an earlier process has found.
    pub(super) fn inherit(&mut self, contents: &mut JournalContents<'_>) {
        let Some(violations) = &mut contents.header.violations else { return };
        for entry in &contents.records {
            if let JournalRecord::Violation { count, .. } = entry.record {
                violations.count = violations.count.max(count);
            }
        }
        self.object.inherit(&[], 0, Some((violations.witness.clone(), violations.count)));
        self.earlier_witness =
            self.object.statistics().outcome().witness.zip(Some(violations.time));
    }

    /// Reopens the journal, and gives its requests to the verifiers at the pace that the backlog allows.
    ///
    /// The requests are parsed twice. A violation has to find the journal open, and the journal can be
    /// opened only with the snapshot that its requests lead to.
    pub(super) fn replay(
        &self,
        file: (&JournalFolder, PathBuf),
        JournalContents { header, records, .. }: JournalContents<'_>,
        is_complete: bool,
    ) -> Result<(), String> {
        // A verdict on only some of the requests would pass the rest unchecked.
        let attempt = self.attempts.begin(Some(u64::MAX));
        let first = records.iter().position(JournalEntry::adds_events).unwrap_or(records.len());
        let (registration, halves) = (&self.registration, records.split_at(first));
        let mut rehearsal = Sequencer::new(registration)?;
        rehearsal.replay(registration, halves, is_complete, &mut |_, _| {});
        let journal =
            Journal::reopen(file, header, &records, rehearsal.snapshot(), &self.backlog.health);
        *lock(&self.journal) = Some(journal);

        let (sequencer, _) = &mut *lock(&self.sequencer);
        sequencer.replay(registration, halves, is_complete, &mut |added, text| {
            while !self.backlog.admits(text, 0) && !self.object.is_final() {
                thread::sleep(Duration::from_millis(1));
            }
            self.queue.push(added, text, &self.backlog);
        });
        self.attempts.advance(sequencer.position(registration.order));
        if let Some(journal) = &mut *lock(&self.journal) {
            journal.note_replayed();
        }
        attempt.succeed();
        Ok(())
    }

    pub(super) fn attempt(&self, number: Option<u64>) -> Attempt {
        self.attempts.begin(number.filter(|_| self.registration.order == EventOrder::Batches))
    }

    pub(super) fn post(&self, post: Post<'_>, most_open: usize) -> Result<PostStatus, Rejection> {
        let Post { text, number: batch, open } = post;
        let route = match (self.registration.order, batch) {
            (EventOrder::Arrival, Some(_)) => Err("is in arrival order: post to `events`"),
            (EventOrder::Batches, None) => Err("takes numbered batches: post to `batches/N`"),
            _ => Ok(()),
        };
        route.map_err(|cause| Rejection::Conflict(format!("this object {cause}")))?;
        let request = RequestRecord {
            batch,
            open,
            interpreted: true,
            bytes: text.len(),
            crc: crc32fast::hash(text),
        };

        let (sequencer, None) = &mut *lock(&self.sequencer) else { return Err(Rejection::Ended) };
        match sequencer.place(&request) {
            BatchPlace::Next | BatchPlace::Later => {}
            BatchPlace::Repeat if sequencer.history.is_in_gap() => return Ok(PostStatus::Gap),
            BatchPlace::Repeat => return Ok(PostStatus::Repeated),
            place @ (BatchPlace::Late | BatchPlace::Foreign) => {
                if place == BatchPlace::Foreign {
                    self.interrupt(sequencer);
                }
                return Err(Rejection::Conflict(format!(
                    "the next batch is {}, and this one does not repeat a recent one",
                    sequencer.numbering.next()
                )));
            }
        }
        if !self.backlog.admits(text.len(), self.queue.bytes()) {
            return Err(Rejection::Backlog);
        }
        let mut charge = self.backlog.charge(0);
        let parsed =
            sequencer.parse(&request, text, &mut |bytes| self.backlog.grow(&mut charge, bytes))?;
        if sequencer.history.open_after(&parsed) > most_open.max(sequencer.history.open()) {
            let cause = format!("the object would have more than {most_open} open operations");
            return Err(Rejection::Conflict(cause));
        }

        if let Some(journal) = &mut *lock(&self.journal) {
            journal.trim(|moment| self.object.has_seen(moment));
            journal.append(request, text, || sequencer.snapshot())?;
        }
        let added = sequencer.commit(&request, parsed);
        drop(charge);
        self.push(sequencer, added, text.len());
        Ok(if sequencer.history.is_in_gap() { PostStatus::Gap } else { PostStatus::Accepted })
    }

    /// Gives the verifiers what was read from `text` bytes.
    fn push(&self, sequencer: &Sequencer, added: NewEvents, text: usize) {
        self.queue.push(added, text, &self.backlog);
        self.attempts.advance(sequencer.position(self.registration.order));
    }

    fn interrupt(&self, sequencer: &mut Sequencer) {
        if sequencer.history.is_in_gap() {
            return;
        }
        if let Some(journal) = &mut *lock(&self.journal) {
            journal.note(&JournalRecord::Interruption);
        }
        let added = sequencer.history.commit(sequencer.history.interruption());
        self.push(sequencer, added, 0);
    }

    /// Ends the history, unless that has happened.
    pub(super) fn end(&self, why: EndCause) {
        let (sequencer, end @ None) = &mut *lock(&self.sequencer) else { return };
        *end = Some(why);
        // No later request will make up for one that has failed, or is still on its way.
        if self.attempts.is_whole(Instant::now()) != Some(true) && !sequencer.history.is_in_gap() {
            self.object.note_gap(Cause::Missing);
        }
        self.queue.end();
    }

    pub(super) fn has_ended(&self) -> bool {
        lock(&self.sequencer).1.is_some()
    }

    pub(super) fn remove_journal(&self) -> Result<(), Rejection> {
        let journal = &mut *lock(&self.journal);
        journal.as_mut().map_or(Ok(()), Journal::remove)?;
        *journal = None;
        Ok(())
    }

    /// Leaves the journal to the next process, which has nothing to check again if the verifiers are done.
    pub(super) fn hand_over(&self) {
        let (sequencer, end) = &*lock(&self.sequencer);
        let Some(mut journal) = lock(&self.journal).take() else { return };
        match end {
            _ if !self.object.is_final() => {}
            Some(EndCause::Deleted) => drop(journal.remove()),
            _ => journal.seal(sequencer.snapshot()),
        }
    }
}

//! One registered object: the way from a request to its journal and its queue.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use serde::Serialize;

use super::attempts::{Attempt, Attempts};
use super::backlog::Backlog;
use super::hosted::SharedStatus;
use super::journal::{Journal, JournalFolder};
use super::journal_format::{JournalContents, JournalEntry, JournalRecord, RequestRecord, line};
use super::numbering::BatchPlace;
use super::queue::{EventQueue, QueueSource};
use super::registration::{EventOrder, RegisteredStart, Registration};
use super::sequencer::Sequencer;
use crate::history::Cause;
use crate::model::Keyed;
use crate::runtime::{Object, ObjectOptions, PoolHandle, lock};
use crate::service::hosts::{Nanos, Roster};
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
    pub(super) hosts: SharedStatus,
    /// Whether a host may have been turned away since the last tick.
    pub(super) has_refused: AtomicBool,
    pub(super) queue: Arc<EventQueue>,
    pub(super) backlog: Backlog,
    /// How many operations may be open.
    most_open: usize,
    /// Taking this lock is what puts requests in arrival order.
    pub(super) sequencer: Mutex<(Sequencer, Option<EndCause>)>,
    /// The verifiers take this lock too, to record violations. It is taken after `sequencer`.
    journal: Arc<Mutex<Option<Journal>>>,
}

impl PostedObject {
    /// Has the pool check an object, whose history is to [`start`](Self::start) or [`replay`](Self::replay) next.
    pub(super) fn watch(
        pool: &PoolHandle,
        (backlog, most_open): (&Backlog, usize),
        options: ObjectOptions<'_>,
        registration: Registration,
    ) -> Result<Self, String> {
        let (model, start) = (registration.model()?, registration.start_state()?);
        let (sequencer, queue) =
            (Sequencer::new(&registration, most_open)?, Arc::<EventQueue>::default());
        let failure = model.user().map(|user| user.failure.clone()).unwrap_or_default();
        let (has_parts, source) =
            (model.has_parts(), QueueSource::new(queue.clone(), sequencer.history.names()));
        let object = pool.watch_parts(options, has_parts, Keyed::new(model), start, source).object;
        object.with_incidents(|incidents| incidents.model_failure = failure);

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
        let hosts = Mutex::new(sequencer.roster.as_ref().map(Roster::status));
        let (backlog, sequencer) = (backlog.clone(), Mutex::new((sequencer, None)));
        let earlier_witness = None;
        Ok(Self {
            registration,
            object,
            attempts,
            earlier_witness,
            hosts,
            has_refused: AtomicBool::new(false),
            queue,
            backlog,
            most_open,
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
        let mut rehearsal = Sequencer::new(registration, self.most_open)?;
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
        self.note_position(sequencer);
        if let Some(journal) = &mut *lock(&self.journal) {
            journal.note_replayed();
        }
        attempt.succeed();
        Ok(())
    }

    /// Hosts need no attempts: the merge waits for each of them until its batch has been taken.
    pub(super) fn attempt(&self, number: Option<u64>) -> Option<Attempt> {
        match self.registration.order {
            EventOrder::Arrival => Some(self.attempts.begin(None)),
            EventOrder::Batches => Some(self.attempts.begin(number)),
            EventOrder::Hosts => None,
        }
    }

    pub(super) fn post(&self, post: Post<'_>) -> Result<PostStatus, Rejection> {
        let Post { text, number: batch, open } = post;
        let route = match (self.registration.order, batch) {
            (EventOrder::Arrival, Some(_)) => Err("is in arrival order: post to `events`"),
            (EventOrder::Batches, None) => Err("takes numbered batches: post to `batches/N`"),
            (EventOrder::Hosts, _) => Err("takes the batches of hosts: post to `hosts/HOST`"),
            _ => Ok(()),
        };
        route.map_err(|cause| Rejection::Conflict(format!("this object {cause}")))?;
        let request = RequestRecord { batch, open, ..RequestRecord::of(text) };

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
        let most_open = self.most_open;
        if sequencer.history.open_after(&parsed) > most_open.max(sequencer.history.open()) {
            let cause = format!("the object would have more than {most_open} open operations");
            return Err(Rejection::Conflict(cause));
        }

        self.append(sequencer, request.clone(), text)?;
        let added = sequencer.commit(&request, parsed);
        drop(charge);
        self.push(sequencer, added, text.len());
        Ok(if sequencer.history.is_in_gap() { PostStatus::Gap } else { PostStatus::Accepted })
    }

    /// Writes a request to the journal, if there is one. The sequencer must not have taken it yet.
    pub(super) fn append(
        &self,
        sequencer: &Sequencer,
        request: RequestRecord,
        text: &[u8],
    ) -> Result<(), Rejection> {
        let Some(journal) = &mut *lock(&self.journal) else { return Ok(()) };
        journal.trim(|moment| self.object.has_seen(moment));
        Ok(journal.append(request, text, || sequencer.snapshot())?)
    }

    /// Writes something that cannot be refused to the journal, if there is one.
    pub(super) fn note(&self, record: &JournalRecord) {
        if let Some(journal) = &mut *lock(&self.journal) {
            journal.note(record);
        }
    }

    /// Gives the verifiers what was read from `text` bytes.
    pub(super) fn push(&self, sequencer: &Sequencer, added: NewEvents, text: usize) {
        self.queue.push(added, text, &self.backlog);
        self.note_position(sequencer);
    }

    /// Shows how far the history has come. The verifiers must have been given all of it.
    fn note_position(&self, sequencer: &Sequencer) {
        self.attempts.advance(sequencer.position(self.registration.order));
        if let Some(roster) = &sequencer.roster {
            self.publish(roster);
        }
    }

    fn interrupt(&self, sequencer: &mut Sequencer) {
        if sequencer.history.is_in_gap() {
            return;
        }
        self.note(&JournalRecord::Interruption);
        let added = sequencer.history.commit(sequencer.history.interruption());
        self.push(sequencer, added, 0);
    }

    /// Ends the history, unless that has happened.
    pub(super) fn end(&self, why: EndCause, now: Nanos) {
        let (sequencer, end @ None) = &mut *lock(&self.sequencer) else { return };
        *end = Some(why);
        if let Sequencer { history, roster: Some(roster), .. } = sequencer {
            let added = history.extend(|out| roster.finish(why == EndCause::Deleted, now, out));
            self.push(sequencer, added, 0);
            // Nothing more is to come from the hosts.
            *lock(&self.hosts) = None;
        }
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

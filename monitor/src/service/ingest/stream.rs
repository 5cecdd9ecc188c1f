//! One registered object: the way from a request to its journal and its queue.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use serde::Serialize;

use super::attempts::{Attempt, Attempts};
use super::intake::Intake;
use super::journal::{Folder, Journal};
use super::numbering::Place;
use super::queue::{Outlet, Queue};
use super::records::{Contents, Record, Request, line};
use super::registration::{Order, Registration, Start};
use super::{Limits, Rejection};
use crate::history::Cause;
use crate::model::Keyed;
use crate::runtime::{Health, Object, ObjectOptions, PoolHandle, lock};
use crate::service::transcript::Passage;
use crate::witness::Witness;

/// What became of a request that was not refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Status {
    Accepted,
    Repeated,
    /// It was accepted, and the history is in a gap.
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

/// Why a stream takes no more events.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Deleted,
    Stopped,
}

pub(super) struct Stream {
    pub(super) registration: Registration,
    pub(super) object: Arc<Object>,
    pub(super) attempts: Arc<Attempts>,
    /// The first witness, if an earlier process found it, and when.
    pub(super) earlier_witness: Option<(Witness, SystemTime)>,
    queue: Arc<Queue>,
    health: Arc<Health>,
    /// Taking this lock is what puts requests in arrival order.
    intake: Mutex<(Intake, Option<End>)>,
    /// The verifiers lock it too, to record violations. It is locked after `intake`.
    journal: Arc<Mutex<Option<Journal>>>,
}

impl Stream {
    /// Puts an object under `pool_handle` that has had no event yet.
    fn watch(
        pool_handle: &PoolHandle,
        options: ObjectOptions<'_>,
        registration: Registration,
    ) -> Result<Self, String> {
        let (model, start) = (registration.model()?, registration.start_state()?);
        let (intake, queue) = (Intake::new(&registration)?, Arc::<Queue>::default());
        let (has_parts, outlet) =
            (model.has_parts(), Outlet::new(queue.clone(), intake.transcript.names()));
        let object =
            pool_handle.watch_parts(options, has_parts, Keyed::new(model), start, outlet).object;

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
        attempts.advance(intake.position(registration.order));
        let (health, intake) = (pool_handle.health.clone(), Mutex::new((intake, None)));
        let earlier_witness = None;
        Ok(Self { registration, object, attempts, earlier_witness, queue, health, intake, journal })
    }

    /// Puts a new object under `pool_handle`.
    pub(super) fn start(
        pool_handle: &PoolHandle,
        options: ObjectOptions<'_>,
        registration: Registration,
        journal: Option<Journal>,
    ) -> Result<Self, String> {
        // Without journals, nothing shows that a stream in arrival order is new.
        let may_be_old = registration.order == Order::Arrival && journal.is_none();
        let stream = Self::watch(pool_handle, options, registration)?;
        *lock(&stream.journal) = journal;
        if stream.registration.start == Start::Unknown || may_be_old {
            let (intake, _) = &mut *lock(&stream.intake);
            let passage = intake.transcript.take_over([], true);
            stream.push(intake, passage, 0);
        }
        Ok(stream)
    }

    /// Puts the object of an earlier process under `pool_handle`, and has its latest requests checked again.
    pub(super) fn recover(
        pool_handle: &PoolHandle,
        is_redacted: bool,
        file: (&Folder, PathBuf),
        (mut contents, is_complete): (Contents<'_>, bool),
    ) -> Result<Self, String> {
        let options = ObjectOptions::new(&contents.header.object, is_redacted);
        let mut stream = Self::watch(pool_handle, options, contents.header.registration.clone())?;
        if let Some(violations) = &mut contents.header.violations {
            for entry in &contents.records {
                if let Record::Violation { count, .. } = entry.record {
                    violations.count = violations.count.max(count);
                }
            }
            stream.object.inherit(&[], 0, Some((violations.witness.clone(), violations.count)));
            let witness = stream.object.statistics().outcome().witness;
            stream.earlier_witness = witness.zip(Some(violations.time));
        }
        {
            // A verifier that finds a violation waits here until the journal can say whether it is news.
            let ((intake, _), mut journal) = (&mut *lock(&stream.intake), lock(&stream.journal));
            let first = contents.first_request().unwrap_or(contents.records.len());
            let records = contents.records.split_at(first);
            for (passage, bytes) in intake.replay(&stream.registration, records, is_complete) {
                stream.push(intake, passage, bytes);
            }
            *journal = Some(Journal::reopen(file, contents, intake.snapshot(), &stream.health));
        }
        Ok(stream)
    }

    pub(super) fn attempt(&self, number: Option<u64>) -> Attempt {
        self.attempts.begin(number.filter(|_| self.registration.order == Order::Batches))
    }

    pub(super) fn post(&self, post: Post<'_>, limits: &Limits) -> Result<Status, Rejection> {
        let Post { text, number: batch, open } = post;
        let route = match (self.registration.order, batch) {
            (Order::Arrival, Some(_)) => Err("is in arrival order: post to `events`"),
            (Order::Batches, None) => Err("takes numbered batches: post to `batches/N`"),
            _ => Ok(()),
        };
        route.map_err(|cause| Rejection::Conflict(format!("this object {cause}")))?;
        let request = Request { batch, open, bytes: text.len(), crc: crc32fast::hash(text) };

        let (intake, None) = &mut *lock(&self.intake) else { return Err(Rejection::Ended) };
        match intake.place(&request) {
            Place::Next | Place::Later => {}
            Place::Repeat if intake.transcript.is_in_gap() => return Ok(Status::Gap),
            Place::Repeat => return Ok(Status::Repeated),
            place @ (Place::Late | Place::Foreign) => {
                if place == Place::Foreign {
                    self.interrupt(intake);
                }
                return Err(Rejection::Conflict(format!(
                    "the next batch is {}, and this one does not repeat a recent one",
                    intake.numbering.next()
                )));
            }
        }
        self.admit(text.len(), limits)?;
        let draft =
            intake.draft(&request, text).map_err(|error| Rejection::Bad(error.to_string()))?;
        if draft.open(&intake.transcript) > limits.open.max(intake.transcript.open()) {
            let cause = format!("the object would have more than {} open operations", limits.open);
            return Err(Rejection::Conflict(cause));
        }

        if let Some(journal) = &mut *lock(&self.journal) {
            journal.trim(|moment| self.object.has_seen(moment));
            journal.append(request, text, || intake.snapshot())?;
        }
        let passage = intake.commit(&request, draft);
        self.push(intake, passage, text.len());
        Ok(if intake.transcript.is_in_gap() { Status::Gap } else { Status::Accepted })
    }

    /// Gives the verifiers what was read from `text` bytes.
    fn push(&self, intake: &Intake, passage: Passage, text: usize) {
        self.queue.push(passage, text, &self.health);
        self.attempts.advance(intake.position(self.registration.order));
    }

    fn interrupt(&self, intake: &mut Intake) {
        if intake.transcript.is_in_gap() {
            return;
        }
        if let Some(journal) = &mut *lock(&self.journal) {
            journal.note(&Record::Interruption);
        }
        let passage = intake.transcript.commit(intake.transcript.interruption());
        self.push(intake, passage, 0);
    }

    /// A backlog that is empty takes any request, so that none is too large for ever.
    fn admit(&self, bytes: usize, limits: &Limits) -> Result<(), Rejection> {
        // ORDERING: see the queue.
        let all = self.health.ingest_backlog.load(Relaxed) as usize;
        let is_full = |backlog: usize, limit| backlog > 0 && backlog + bytes > limit;
        if is_full(all, limits.backlog) || is_full(self.queue.bytes(), limits.backlog / 4) {
            return Err(Rejection::Backlog);
        }
        Ok(())
    }

    /// Ends its history, unless that has happened.
    pub(super) fn end(&self, why: End) {
        let (intake, end @ None) = &mut *lock(&self.intake) else { return };
        *end = Some(why);
        // No later request will make up for one that has failed, or is still on its way.
        if self.attempts.is_whole(Instant::now()) != Some(true) && !intake.transcript.is_in_gap() {
            self.object.note_gap(Cause::Missing);
        }
        self.queue.end();
    }

    pub(super) fn has_ended(&self) -> bool {
        lock(&self.intake).1.is_some()
    }

    pub(super) fn remove_journal(&self) -> Result<(), Rejection> {
        let journal = &mut *lock(&self.journal);
        journal.as_mut().map_or(Ok(()), Journal::remove)?;
        *journal = None;
        Ok(())
    }

    /// Leaves the journal to the next process, which has nothing to check again if the verifiers are done.
    pub(super) fn hand_over(&self) {
        let (intake, end) = &*lock(&self.intake);
        let Some(mut journal) = lock(&self.journal).take() else { return };
        match end {
            _ if !self.object.is_final() => {}
            Some(End::Deleted) => drop(journal.remove()),
            _ => journal.seal(intake.snapshot()),
        }
    }
}

//! One registered object: the way from a request to its journal and its queue.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::journal::{Entry, Found, Journal};
use super::numbering::{Numbering, Place, Receipt};
use super::queue::{Outlet, Queue};
use super::registration::{Order, Registration, Start};
use super::{Limits, Rejection};
use crate::format::{Draft, Transcript};
use crate::model::Keyed;
use crate::pool::{Health, Hub, Label, Object, lock};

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

pub(super) struct Stream {
    pub(super) registration: Registration,
    pub(super) object: Arc<Object>,
    queue: Arc<Queue>,
    health: Arc<Health>,
    /// `None` once it has ended. Taking this lock is what puts requests in arrival order.
    intake: Mutex<Option<Intake>>,
}

struct Intake {
    transcript: Transcript,
    numbering: Numbering,
    /// The highest number of any batch, taken or not.
    offered: Option<u64>,
    journal: Option<Journal>,
}

impl Intake {
    fn snapshot(transcript: &Transcript, numbering: &Numbering) -> Entry {
        Entry { batches: numbering.receipts(), change: transcript.snapshot() }
    }
}

impl Stream {
    /// Puts a new object under `hub`, or one that an `earlier` process has left.
    pub(super) fn start(
        hub: &Hub,
        (name, is_redacted): (&str, bool),
        registration: Registration,
        mut journal: Option<Journal>,
        earlier: Option<Found>,
    ) -> Result<Self, String> {
        let (model, start) = (registration.model()?, registration.start_state()?);
        let (mut transcript, mut numbering) =
            (Transcript::new(registration.model()?), Numbering::default());
        let mut opening = earlier.map(|Found { entries, is_complete, .. }| {
            entries.iter().flat_map(|it| &it.batches).for_each(|&receipt| numbering.note(receipt));
            // Batches that the journal lacks will show as a gap in their numbers.
            let is_enough =
                is_complete || (registration.order == Order::Batches && !entries.is_empty());
            transcript.take_over(entries.into_iter().map(|entry| entry.change), is_enough)
        });
        let written =
            journal.as_mut().map(|it| it.replace(&Intake::snapshot(&transcript, &numbering)));
        // Without journals, nothing shows that a stream in arrival order is new.
        let may_be_old = registration.order == Order::Arrival && !matches!(written, Some(Ok(())));
        if opening.is_none() && (registration.start == Start::Unknown || may_be_old) {
            opening = Some(transcript.take_over([], true));
        }

        let (queue, health) = (Arc::<Queue>::default(), hub.health.clone());
        opening.into_iter().for_each(|passage| queue.push(passage, 0, &health));
        let label = Label::new(name, is_redacted);
        let (has_parts, outlet) =
            (model.has_parts(), Outlet::new(queue.clone(), transcript.names()));
        let object = hub.watch_parts(label, has_parts, Keyed::new(model), start, outlet).object;
        let intake = Mutex::new(Some(Intake { transcript, numbering, offered: None, journal }));
        let stream = Self { registration, object, queue, health, intake };
        written.into_iter().for_each(|written| stream.note(written));
        Ok(stream)
    }

    pub(super) fn post(&self, post: Post<'_>, limits: &Limits) -> Result<Status, Rejection> {
        let route = match (self.registration.order, post.number) {
            (Order::Arrival, Some(_)) => Err("is in arrival order: post to `events`"),
            (Order::Batches, None) => Err("takes numbered batches: post to `batches/N`"),
            _ => Ok(()),
        };
        route.map_err(|cause| Rejection::Conflict(format!("this object {cause}")))?;
        let receipt = post.number.map(|number| (number, crc32fast::hash(post.text)));

        let mut intake = lock(&self.intake);
        let intake = intake.as_mut().ok_or(Rejection::Ended)?;
        intake.offered = intake.offered.max(post.number);
        let Intake { transcript, numbering, .. } = &*intake;
        let follows_gap = match receipt.map_or(Place::Next, |receipt| numbering.place(receipt)) {
            Place::Repeat if transcript.is_in_gap() => return Ok(Status::Gap),
            Place::Repeat => return Ok(Status::Repeated),
            place @ (Place::Late | Place::Foreign) => {
                let next = numbering.next();
                if place == Place::Foreign {
                    self.interrupt(intake);
                }
                return Err(Rejection::Conflict(format!(
                    "the next batch is {next}, and this one does not repeat a recent one"
                )));
            }
            place => place == Place::Later,
        };
        self.admit(post.text.len(), limits)?;
        let draft = transcript.draft(post.text, follows_gap, post.open);
        let draft = draft.map_err(|error| Rejection::Bad(error.to_string()))?;
        if draft.open(transcript) > limits.open.max(transcript.open()) {
            let cause = format!("the object would have more than {} open operations", limits.open);
            return Err(Rejection::Conflict(cause));
        }

        self.commit(intake, draft, receipt, post.text.len());
        Ok(if intake.transcript.is_in_gap() { Status::Gap } else { Status::Accepted })
    }

    /// Takes what was read from `text` bytes into the history.
    fn commit(&self, intake: &mut Intake, draft: Draft, receipt: Option<Receipt>, text: usize) {
        let Intake { transcript, numbering, journal, .. } = intake;
        if let Some(journal) = journal {
            let entry =
                Entry { batches: Vec::from_iter(receipt), change: draft.change(transcript) };
            self.note(journal.append(&entry, || Intake::snapshot(transcript, numbering)));
        }
        receipt.into_iter().for_each(|receipt| numbering.note(receipt));
        self.queue.push(transcript.commit(draft), text, &self.health);
    }

    fn interrupt(&self, intake: &mut Intake) {
        if !intake.transcript.is_in_gap() {
            let draft = intake.transcript.interruption();
            self.commit(intake, draft, None, 0);
        }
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

    /// Makes it refuse further events, and keeps its journal for the next process.
    pub(super) fn close(&self) {
        let journal = lock(&self.intake).take().and_then(|intake| intake.journal);
        self.note(journal.map_or(Ok(()), Journal::seal));
    }

    /// Ends its history, and says whether that had not happened before.
    pub(super) fn delete(&self) -> bool {
        let Some(mut intake) = lock(&self.intake).take() else { return false };
        // No later batch will show that one which was refused is missing.
        if intake.offered >= Some(intake.numbering.next()) {
            self.interrupt(&mut intake);
        }
        self.note(intake.journal.map_or(Ok(()), |mut journal| journal.remove()));
        self.queue.end();
        true
    }

    pub(super) fn has_ended(&self) -> bool {
        lock(&self.intake).is_none()
    }

    /// A journal that cannot be written stops nothing.
    fn note(&self, written: io::Result<()>) {
        if let Err(error) = written {
            // ORDERING: a statistic, which guards no data.
            self.health.journal_failures.fetch_add(1, Relaxed);
            tracing::warn!(object = self.object.logged_name(), %error, "cannot write the journal");
        }
    }
}

//! The requests of an object that hosts report on, and what the passing of time does to it.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;

use super::journal_format::{JournalRecord, RequestRecord};
use super::object::{PostStatus, PostedObject};
use super::registration::check_name;
use super::sequencer::Sequencer;
use crate::escape::visible;
use crate::runtime::lock;
use crate::service::hosts::{
    BatchQuery, HostBatch, HostState, HostSummary, Nanos, Roster, RosterStatus, ServiceClock,
};
use crate::service::rejection::Rejection;

/// A request with a host's batch.
pub(crate) struct HostPost<'a> {
    pub(crate) host: &'a str,
    pub(crate) query: BatchQuery,
    /// When the head of the request had come.
    pub(crate) received: Nanos,
    pub(crate) text: &'a [u8],
}

/// What became of a batch, and what is wrong with the first of its records that did not fit.
pub(crate) type HostAnswer = (PostStatus, Option<String>);

/// The roster as of its last release. The lock is never held for long, so the thread of the HTTP server can take it.
pub(super) type SharedStatus = Mutex<Option<RosterStatus>>;

impl Sequencer {
    fn roster(&mut self) -> Result<&mut Roster, Rejection> {
        let other =
            || Rejection::Conflict("this object is not registered with the order `hosts`".into());
        self.roster.as_mut().ok_or_else(other)
    }
}

impl PostedObject {
    pub(super) fn post_from_host(
        &self,
        post: HostPost<'_>,
        clock: &ServiceClock,
    ) -> Result<HostAnswer, Rejection> {
        let HostPost { host, query, received, text } = post;
        check_name(host).map_err(Rejection::Bad)?;
        let (sequencer, None) = &mut *lock(&self.sequencer) else { return Err(Rejection::Ended) };
        let roster = sequencer.roster()?;
        let batch = query.check(host, roster.times(), received, clock).map_err(Rejection::Bad)?;
        let (is_new, now) = (!roster.has(&batch.host), batch.handled);
        let heard = roster.hear(&batch).map_err(Rejection::Conflict);
        if is_new && roster.has(&batch.host) {
            // The host holds the merge back even if its batch is refused, and has to do so in a replay too.
            self.note(&JournalRecord::Heard(batch.clone()));
        }
        let answer = heard.and_then(|()| self.take_batch(sequencer, batch, text));
        self.release(sequencer, now);
        let is_in_gap = sequencer.history.is_in_gap();
        answer.map(|(status, warning)| (if is_in_gap { PostStatus::Gap } else { status }, warning))
    }

    fn take_batch(
        &self,
        sequencer: &mut Sequencer,
        batch: HostBatch,
        text: &[u8],
    ) -> Result<HostAnswer, Rejection> {
        let roster = sequencer.roster()?;
        if roster.is_repeat(&batch) {
            return Ok((PostStatus::Repeated, None));
        }
        // Joining and heartbeats take no memory, and others may be waiting for them.
        if !text.is_empty() {
            self.make_room(roster, &batch, text.len())?;
        }
        let mut charge = self.backlog.charge(0);
        let reserve = &mut |bytes| self.backlog.grow(&mut charge, bytes);
        let (mut records, conventions) =
            sequencer.history.parse_intervals(text, &batch, reserve)?;
        let request = RequestRecord { host: Some(batch.clone()), ..RequestRecord::of(text) };
        self.append(sequencer, request, text)?;
        let warning = records.warning.take();
        sequencer.history.adopt(conventions);
        sequencer.roster()?.take(&batch, records);
        Ok((PostStatus::Accepted, warning))
    }

    /// Once memory is short, the hosts that are ahead keep their batches, and the merge gives up on one that is silent.
    fn make_room(
        &self,
        roster: &mut Roster,
        batch: &HostBatch,
        text: usize,
    ) -> Result<(), Rejection> {
        if !self.backlog.admits(text, self.queue.bytes()) {
            return Err(Rejection::Backlog);
        }
        if self.backlog.may_hold(text, roster.bytes()) {
            return Ok(());
        }
        let is_waited_for = roster.is_waiting_for(&batch.host);
        if roster.is_stuck() || is_waited_for && self.backlog.holds_too_much() {
            roster.note_loss();
        } else if !is_waited_for {
            return Err(Rejection::Backlog);
        }
        Ok(())
    }

    /// Has each run of `host` dismissed once it is silent, and says whether there is any.
    pub(super) fn dismiss(&self, host: &str, clock: &ServiceClock) -> Result<bool, Rejection> {
        let (sequencer, None) = &mut *lock(&self.sequencer) else { return Err(Rejection::Ended) };
        let is_known = sequencer.roster()?.ask_to_dismiss(host);
        self.advance(sequencer, clock.now());
        Ok(is_known)
    }

    pub(super) fn tick(&self, clock: &ServiceClock) {
        if let (sequencer, None) = &mut *lock(&self.sequencer) {
            self.advance(sequencer, clock.now());
        }
    }

    /// Ends the holds and makes the dismissals that are due at `now`.
    fn advance(&self, sequencer: &mut Sequencer, now: Nanos) {
        if let Some(roster) = &mut sequencer.roster
            && self.has_refused.swap(false, SeqCst)
        {
            roster.note_refusal(now);
            self.note(&JournalRecord::Refusal(now));
        }
        self.release(sequencer, now);
        let Some(roster) = &mut sequencer.roster else { return };
        let due = roster.due_dismissals();
        if due.is_empty() {
            return;
        }
        for dismissal in due {
            self.warn(&dismissal.host.name, "a host is dismissed");
            roster.dismiss(&dismissal);
            self.note(&JournalRecord::Dismissal(dismissal));
        }
        self.release(sequencer, now);
    }

    /// Gives the verifiers all that the merge can pass on at `now`.
    fn release(&self, sequencer: &mut Sequencer, now: Nanos) {
        let was_in_gap = sequencer.history.is_in_gap();
        let added = sequencer.release(now);
        if !was_in_gap && sequencer.history.is_in_gap() {
            // The cause may be a request that was refused, and so is not in the journal.
            self.note(&JournalRecord::Interruption);
        }
        self.push(sequencer, added, 0);
    }

    /// Shows how the hosts stand. The verifiers must have been given all that the merge has passed on.
    pub(super) fn publish(&self, roster: &Roster) {
        let status = roster.status();
        let is_silent = |host: &&HostSummary| host.state == HostState::Silent;
        let (bytes, silent) =
            (status.bytes, Vec::from_iter(status.hosts.iter().filter(is_silent).cloned()));
        let Some(before) = lock(&self.hosts).replace(status) else { return };
        self.backlog.note_held(before.bytes, bytes);
        for HostSummary { id, .. } in silent {
            if !before.hosts.iter().filter(is_silent).any(|it| it.id == id) {
                self.warn(&id.name, "a host is silent, and checking waits for it");
            }
        }
    }

    fn warn(&self, host: &str, message: &str) {
        tracing::warn!(object = self.object.logged_name(), host = &*visible(host), "{message}");
    }
}

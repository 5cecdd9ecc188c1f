//! Putting an object's requests in order, as they come in or from its journal.

use super::attempts::HistoryPosition;
use super::journal_format::{JournalEntry, JournalRecord, JournalSnapshot, RequestRecord};
use super::numbering::{BatchPlace, Numbering};
use super::registration::{EventOrder, RegisteredStart, Registration};
use crate::service::hosts::{HostBatch, Nanos, Roster};
use crate::service::posted::{NewEvents, ParsedRequest, PostedHistory, Reserve};
use crate::service::rejection::Rejection;

pub(super) struct Sequencer {
    pub(super) history: PostedHistory,
    pub(super) numbering: Numbering,
    /// The hosts, for an object that has them.
    pub(super) roster: Option<Roster>,
}

impl Sequencer {
    pub(super) fn new(registration: &Registration, most_open: usize) -> Result<Self, String> {
        let history = PostedHistory::new(registration.model()?, registration.independent);
        let roster = registration.host_settings()?.map(|it| Roster::new(it, most_open));
        Ok(Self { history, numbering: Numbering::default(), roster })
    }

    pub(super) fn place(&self, request: &RequestRecord) -> BatchPlace {
        request.receipt().map_or(BatchPlace::Next, |receipt| self.numbering.place(receipt))
    }

    pub(super) fn parse(
        &self,
        request: &RequestRecord,
        text: &[u8],
        reserve: Reserve<'_>,
    ) -> Result<ParsedRequest, Rejection> {
        self.history.parse(text, self.place(request) == BatchPlace::Later, request.open, reserve)
    }

    pub(super) fn commit(&mut self, request: &RequestRecord, parsed: ParsedRequest) -> NewEvents {
        if let Some(receipt) = request.receipt() {
            self.numbering.note(receipt);
        }
        self.history.commit(parsed)
    }

    /// What the merge of hosts can pass on at `now`.
    pub(super) fn release(&mut self, now: Nanos) -> NewEvents {
        self.history.extend(|out| self.roster.iter_mut().for_each(|it| it.release(now, out)))
    }

    pub(super) fn snapshot(&self) -> JournalSnapshot {
        let (mut change, roster) = (self.history.snapshot(), self.roster.as_ref());
        change.add_pending(roster.into_iter().flat_map(Roster::pending));
        let (batches, roster) = (self.numbering.receipts(), roster.map(Roster::snapshot));
        JournalSnapshot { batches, change, roster }
    }

    pub(super) fn position(&self, order: EventOrder) -> HistoryPosition {
        let (history, next) = (&self.history, self.numbering.next());
        let (settled, latest) = match order {
            EventOrder::Arrival => (history.settled(), history.time()),
            EventOrder::Batches => (next, next.saturating_add(1)),
            EventOrder::Hosts => (0, 0),
        };
        HistoryPosition { settled, latest }
    }

    /// Brings a new sequencer to where `records` end, and then into an unknown state, since the object may
    /// have been used meanwhile. Unless the records are `complete`, nobody knows what may still take effect.
    /// `emit` gets the events of each request, with the length of its text.
    pub(super) fn replay(
        &mut self,
        registration: &Registration,
        (opening, requests): (&[JournalEntry<'_>], &[JournalEntry<'_>]),
        complete: bool,
        emit: &mut dyn FnMut(NewEvents, usize),
    ) {
        use JournalRecord::{Interruption, Registered, Request, Restart, Snapshot};

        if self.roster.is_some() {
            return self.replay_hosts(registration, (opening, requests), complete, emit);
        }

        // Batches that the journal lacks will show as a gap in their numbers.
        let is_enough =
            complete || (registration.order == EventOrder::Batches && !opening.is_empty());
        let mut changes = Vec::new();
        for entry in opening {
            if let Snapshot(snapshot) | Restart(snapshot) = &entry.record {
                snapshot.batches.iter().for_each(|&receipt| self.numbering.note(receipt));
                changes.push(&snapshot.change);
            }
        }
        if requests.is_empty() {
            return emit(self.history.take_over(&changes, is_enough), 0);
        }

        let is_new = matches!(opening.first(), Some(JournalEntry { record: Registered, .. }));
        if !is_new || registration.start == RegisteredStart::Unknown {
            emit(self.history.take_over(&changes, !opening.is_empty()), 0);
        }
        for JournalEntry { record, body, .. } in requests {
            let added = match record {
                Request(request) => {
                    self.history.trust_requests(!request.interpreted);
                    // Another release may have accepted what this one refuses.
                    let parsed = self.parse(request, body, &mut |_| Ok(()));
                    self.commit(request, parsed.unwrap_or_else(|_| self.history.interruption()))
                }
                Interruption => self.history.commit(self.history.interruption()),
                Restart(snapshot) => self.history.restart(!snapshot.change.is_in_gap()),
                _ => continue,
            };
            emit(added, body.len());
        }
        emit(self.history.restart(is_enough), 0);
    }

    /// [`replay`](Self::replay) for an object with hosts. Each request has its times, so the merge goes as it did.
    fn replay_hosts(
        &mut self,
        registration: &Registration,
        (opening, requests): (&[JournalEntry<'_>], &[JournalEntry<'_>]),
        complete: bool,
        emit: &mut dyn FnMut(NewEvents, usize),
    ) {
        let latest = opening.iter().rev().find_map(|entry| match &entry.record {
            JournalRecord::Snapshot(snapshot) | JournalRecord::Restart(snapshot) => Some(snapshot),
            _ => None,
        });
        if let Some(snapshot) = latest {
            emit(self.history.take_over(&[&snapshot.change], false), 0);
            self.take_hosts_over(snapshot, true);
        } else if registration.start == RegisteredStart::Unknown {
            emit(self.history.take_over(&[], true), 0);
        }
        for JournalEntry { record, body, .. } in requests {
            let Some(roster) = &mut self.roster else { return };
            let now = match record {
                JournalRecord::Request(RequestRecord { host: Some(batch), .. }) => {
                    self.replay_batch(batch, body);
                    batch.handled
                }
                JournalRecord::Heard(batch) => {
                    drop(roster.hear(batch));
                    batch.handled
                }
                JournalRecord::Dismissal(dismissal) => {
                    roster.dismiss(dismissal);
                    dismissal.at
                }
                &JournalRecord::Refusal(at) => {
                    roster.note_refusal(at);
                    at
                }
                JournalRecord::Interruption => {
                    roster.note_loss();
                    0
                }
                JournalRecord::Restart(snapshot) => {
                    self.abandon_hosts(emit);
                    self.take_hosts_over(snapshot, true);
                    0
                }
                _ => continue,
            };
            emit(self.release(now), body.len());
        }
        if latest.is_none() || !requests.is_empty() {
            self.abandon_hosts(emit);
        }
        self.take_hosts_over(&self.snapshot(), complete);
    }

    fn replay_batch(&mut self, batch: &HostBatch, body: &[u8]) {
        let Self { history, roster: Some(roster), .. } = self else { return };
        history.trust_requests(false);
        drop(roster.hear(batch));
        // Another release may have accepted what this one refuses. The next batch then shows this one to be missing.
        if let Ok((records, conventions)) = history.parse_intervals(body, batch, &mut |_| Ok(())) {
            history.adopt(conventions);
            roster.take(batch, records);
        }
    }

    /// Begins a gap where a process has ended, and passes on what waited for its merge.
    fn abandon_hosts(&mut self, emit: &mut dyn FnMut(NewEvents, usize)) {
        emit(self.history.restart(false), 0);
        emit(self.history.extend(|out| self.roster.iter_mut().for_each(|it| it.abandon(out))), 0);
    }

    fn take_hosts_over(&mut self, snapshot: &JournalSnapshot, complete: bool) {
        let Some((roster, stored)) = self.roster.as_mut().zip(snapshot.roster.as_ref()) else {
            return;
        };
        roster.take_over(stored, complete && self.history.has_all_pending(&snapshot.change));
    }
}

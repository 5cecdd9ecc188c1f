//! Putting an object's requests in order, as they come in or from its journal.

use super::attempts::HistoryPosition;
use super::journal_format::{JournalEntry, JournalRecord, JournalSnapshot, RequestRecord};
use super::numbering::{BatchPlace, Numbering};
use super::registration::{EventOrder, RegisteredStart, Registration};
use crate::service::posted::{NewEvents, ParsedRequest, PostedHistory, Reserve};
use crate::service::rejection::Rejection;

pub(super) struct Sequencer {
    pub(super) history: PostedHistory,
    pub(super) numbering: Numbering,
}

impl Sequencer {
    pub(super) fn new(registration: &Registration) -> Result<Self, String> {
        let history = PostedHistory::new(registration.model()?, registration.independent);
        Ok(Self { history, numbering: Numbering::default() })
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

    pub(super) fn snapshot(&self) -> JournalSnapshot {
        JournalSnapshot { batches: self.numbering.receipts(), change: self.history.snapshot() }
    }

    pub(super) fn position(&self, order: EventOrder) -> HistoryPosition {
        let (history, next) = (&self.history, self.numbering.next());
        let (settled, latest) = match order {
            EventOrder::Arrival => (history.settled(), history.time()),
            EventOrder::Batches => (next, next.saturating_add(1)),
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
        use JournalRecord::{Interruption, Registered, Request, Restart, Snapshot, Violation};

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
                Registered | Snapshot(_) | Violation { .. } => continue,
            };
            emit(added, body.len());
        }
        emit(self.history.restart(is_enough), 0);
    }
}

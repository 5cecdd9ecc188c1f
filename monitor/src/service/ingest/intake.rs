//! What a stream knows of its history, and how a journal's records bring that back.

use super::attempts::Position;
use super::numbering::{Numbering, Place};
use super::records::{Entry, Record, Request, Snapshot};
use super::registration::{Order, Registration, Start};
use crate::files::FileError;
use crate::service::transcript::{Draft, Passage, Transcript};

/// Events for the verifiers, each with the bytes of text that they were read from.
pub(super) type Passages = Vec<(Passage, usize)>;

pub(super) struct Intake {
    pub(super) transcript: Transcript,
    pub(super) numbering: Numbering,
}

impl Intake {
    pub(super) fn new(registration: &Registration) -> Result<Self, String> {
        let transcript = Transcript::new(registration.model()?);
        Ok(Self { transcript, numbering: Numbering::default() })
    }

    pub(super) fn place(&self, request: &Request) -> Place {
        request.receipt().map_or(Place::Next, |receipt| self.numbering.place(receipt))
    }

    pub(super) fn draft(&self, request: &Request, text: &[u8]) -> Result<Draft, FileError> {
        self.transcript.draft(text, self.place(request) == Place::Later, request.open)
    }

    pub(super) fn commit(&mut self, request: &Request, draft: Draft) -> Passage {
        if let Some(receipt) = request.receipt() {
            self.numbering.note(receipt);
        }
        self.transcript.commit(draft)
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        Snapshot { batches: self.numbering.receipts(), change: self.transcript.snapshot() }
    }

    pub(super) fn position(&self, order: Order) -> Position {
        let (transcript, next) = (&self.transcript, self.numbering.next());
        match order {
            Order::Arrival => Position { settled: transcript.settled(), latest: transcript.time() },
            Order::Batches => Position { settled: next, latest: next.saturating_add(1) },
        }
    }

    /// Brings a new intake to where `records` end, and then into an unknown state, since the object may
    /// have been used meanwhile. Unless they are `complete`, it cannot tell what may still take effect.
    pub(super) fn replay(
        &mut self,
        registration: &Registration,
        (opening, requests): (&[Entry<'_>], &[Entry<'_>]),
        complete: bool,
    ) -> Passages {
        // Batches that the journal lacks will show as a gap in their numbers.
        let is_enough = complete || (registration.order == Order::Batches && !opening.is_empty());
        let mut changes = Vec::new();
        for entry in opening {
            if let Record::Snapshot(snapshot) | Record::Restart(snapshot) = &entry.record {
                snapshot.batches.iter().for_each(|&receipt| self.numbering.note(receipt));
                changes.push(&snapshot.change);
            }
        }
        if requests.is_empty() {
            return vec![(self.transcript.take_over(changes, is_enough), 0)];
        }

        let mut passages = Passages::new();
        let is_new = matches!(opening.first(), Some(Entry { record: Record::Registered, .. }));
        if !is_new || registration.start == Start::Unknown {
            passages.push((self.transcript.take_over(changes, !opening.is_empty()), 0));
        }
        for Entry { record, body, .. } in requests {
            let passage = match record {
                Record::Request(request) => {
                    self.transcript.trust_results();
                    // Another release may have accepted what this one refuses.
                    let draft = self.draft(request, body);
                    self.commit(request, draft.unwrap_or_else(|_| self.transcript.interruption()))
                }
                Record::Interruption => self.transcript.commit(self.transcript.interruption()),
                Record::Restart(snapshot) => self.transcript.restart(!snapshot.change.is_in_gap()),
                Record::Registered | Record::Snapshot(_) | Record::Violation { .. } => continue,
            };
            passages.push((passage, body.len()));
        }
        passages.push((self.transcript.restart(is_enough), 0));
        passages
    }
}

//! The history of an object whose events are posted, a few at a time, by programs elsewhere.
//!
//! A request is first read into a [`Draft`], which changes nothing. So one that turns out to be bad, or
//! that a limit refuses, leaves no trace. Committing the draft gives the events for the checker.

mod draft;
mod ledger;
mod models;
mod names;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use self::draft::Draft;
pub(crate) use self::ledger::Change;
use self::ledger::Ledger;
pub(crate) use self::names::Names;
use crate::check::KeyedEvent;
use crate::dynamic::{Builtin, Part};
use crate::files::FileError;
use crate::files::reader::fields::Results;
use crate::history::Cause;

pub(crate) type Posted = KeyedEvent<Part, Builtin>;

pub(crate) struct Transcript {
    model: Builtin,
    ledger: Ledger,
    names: Arc<Names>,
    /// The time of the next event.
    time: u64,
    results: Results,
}

/// What a request adds to the history.
pub(crate) struct Passage {
    pub(crate) events: Vec<Posted>,
    /// How many operations begin in `events`.
    pub(crate) logged: u64,
    /// How many others began, in a gap.
    pub(crate) missed: u64,
    /// Every later event has this time or a later one.
    pub(crate) horizon: u64,
}

impl Transcript {
    /// That of an object on which nothing has happened yet.
    pub(crate) fn new(model: Builtin) -> Self {
        let (ledger, names, results) = Default::default();
        Self { model, ledger, names, time: 0, results }
    }

    /// Reads the events in `text`. The first `restated` of them list what may still take effect, which
    /// ends a gap. `follows_gap` says that events are missing before these.
    pub(crate) fn draft(
        &self,
        text: &[u8],
        follows_gap: bool,
        restated: Option<usize>,
    ) -> Result<Draft, FileError> {
        let mut draft = Draft::after(self);
        if follows_gap {
            draft.break_off(self, Cause::Missing, true);
        }
        draft.read(self, text, restated)?;
        Ok(draft)
    }

    /// A gap, after which nobody may be left to tell of the operations that are running.
    pub(crate) fn interruption(&self) -> Draft {
        let mut draft = Draft::after(self);
        draft.break_off(self, Cause::Missing, false);
        draft
    }

    /// Takes the latest draft into the history.
    pub(crate) fn commit(&mut self, draft: Draft) -> Passage {
        let Draft { passage, update, results, .. } = draft;
        self.names.note(update.processes());
        self.ledger.apply(update);
        (self.time, self.results) = (passage.horizon, results);
        passage
    }

    /// Takes over from an earlier transcript, whose [`snapshot`](Self::snapshot) and later changes these
    /// are. The state is unknown. Unless the changes are `complete`, so is what may still take effect, and
    /// the history is in a gap.
    pub(crate) fn take_over<'a>(
        &mut self,
        changes: impl IntoIterator<Item = &'a Change>,
        complete: bool,
    ) -> Passage {
        let mut earlier = Ledger::default();
        let replay = |change: &Change| change.decode(&self.model).map(|it| earlier.apply(it));
        let is_whole = changes.into_iter().try_for_each(replay).is_ok();
        let mut draft = Draft::after(self);
        draft.break_off(self, Cause::Start, true);
        // Whoever ends a gap may not know of these, as when they are of another recorder.
        draft.add_pending(std::mem::take(&mut earlier.pending));
        if complete && is_whole && earlier.is_exact() {
            draft.resume(earlier.calls());
        }
        self.commit(draft)
    }

    /// As [`take_over`](Self::take_over), from its own history.
    pub(crate) fn restart(&mut self, complete: bool) -> Passage {
        self.results = Results::default();
        let mut draft = Draft::after(self);
        draft.break_off(self, Cause::Start, true);
        if complete && self.ledger.is_exact() {
            draft.resume(self.ledger.calls());
        }
        self.commit(draft)
    }

    /// Stops suspecting that results are under another name, for a request that was accepted before.
    pub(crate) fn trust_results(&mut self) {
        self.results = Results::Given;
    }

    /// The time of the next event.
    pub(crate) fn time(&self) -> u64 {
        self.time
    }

    /// Every operation that was invoked before this time has ended.
    pub(crate) fn settled(&self) -> u64 {
        self.ledger.open.values().map(|running| running.time).min().unwrap_or(self.time)
    }

    /// What may still take effect, as one change to an empty transcript.
    pub(crate) fn snapshot(&self) -> Change {
        self.ledger.snapshot()
    }

    pub(crate) fn is_in_gap(&self) -> bool {
        self.ledger.is_in_gap
    }

    /// How many operations are running. One counts once more for each KiB of its key and input.
    pub(crate) fn open(&self) -> usize {
        self.ledger.open_weight
    }

    pub(crate) fn names(&self) -> Arc<Names> {
        self.names.clone()
    }
}

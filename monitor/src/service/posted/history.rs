//! What the service keeps of an object's history between requests.

use std::sync::Arc;

use super::process_names::NameTable;
use super::request::{NewEvents, ParsedRequest, Reserve};
use super::unfinished::{StoredUpdate, UnfinishedCalls};
use crate::dynamic::Builtin;
use crate::files::parser::Conventions;
use crate::history::Cause;
use crate::service::rejection::Rejection;

pub(crate) struct PostedHistory {
    pub(super) model: Builtin,
    unfinished: UnfinishedCalls,
    pub(super) names: Arc<NameTable>,
    /// The time of the next event.
    time: u64,
    pub(super) conventions: Conventions,
}

impl PostedHistory {
    /// The history of an object on which nothing has happened yet. `independent` says that each value is a pair of a key
    /// and a value.
    pub(crate) fn new(model: Builtin, independent: bool) -> Self {
        let (unfinished, names) = Default::default();
        Self { model, unfinished, names, time: 0, conventions: Conventions::posted(independent) }
    }

    pub(super) fn empty_request(&self) -> ParsedRequest {
        ParsedRequest::new(self.time, self.is_in_gap(), self.conventions)
    }

    /// Reads the events in `text`. The first `restated` of them list what may still take effect, which
    /// ends a gap. `follows_gap` says that events are missing before these.
    pub(crate) fn parse(
        &self,
        text: &[u8],
        follows_gap: bool,
        restated: Option<usize>,
        reserve: Reserve<'_>,
    ) -> Result<ParsedRequest, Rejection> {
        let mut parsed = self.empty_request();
        if follows_gap {
            parsed.break_off(&self.unfinished, Cause::Missing, true);
        }
        parsed.read(&self.model, &self.unfinished, text, restated, reserve)?;
        Ok(parsed)
    }

    /// A gap, after which nobody may be left to tell of the operations that are running.
    pub(crate) fn interruption(&self) -> ParsedRequest {
        let mut parsed = self.empty_request();
        parsed.break_off(&self.unfinished, Cause::Missing, false);
        parsed
    }

    /// Adds a request to the history, which must not have changed since the request was parsed.
    pub(crate) fn commit(&mut self, parsed: ParsedRequest) -> NewEvents {
        let ParsedRequest { added, update, conventions, .. } = parsed;
        self.names.note(update.processes());
        self.unfinished.apply(update);
        (self.time, self.conventions) = (added.horizon, conventions);
        added
    }

    /// Takes over from an earlier process, in an unknown state. `changes` are its [`snapshot`](Self::snapshot)
    /// and its later updates. Unless they are `complete`, nobody knows what may still take effect, and the
    /// history is in a gap.
    pub(crate) fn take_over(&mut self, changes: &[&StoredUpdate], complete: bool) -> NewEvents {
        let mut earlier = UnfinishedCalls::default();
        let replay =
            |change: &&StoredUpdate| change.decode(&self.model).map(|it| earlier.apply(it));
        let is_whole = changes.iter().try_for_each(replay).is_ok();
        let mut parsed = self.empty_request();
        parsed.break_off(&self.unfinished, Cause::Start, true);
        // Whoever ends a gap may not know of these calls, which another recorder may have made.
        parsed.add_pending(std::mem::take(&mut earlier.pending));
        if complete && is_whole && earlier.is_exact() {
            parsed.resume(earlier.calls());
        }
        self.commit(parsed)
    }

    /// Goes on in an unknown state, as [`take_over`](Self::take_over) does, with the calls that this history has.
    pub(crate) fn restart(&mut self, complete: bool) -> NewEvents {
        self.conventions.is_literal = false;
        self.conventions.set_replayed(false);
        let mut parsed = self.empty_request();
        parsed.break_off(&self.unfinished, Cause::Start, true);
        if complete && self.unfinished.is_exact() {
            parsed.resume(self.unfinished.calls());
        }
        self.commit(parsed)
    }

    /// Refuses nothing on suspicion until the next [restart](Self::restart), since the requests were accepted before.
    /// `is_literal` says that they were read without looking for refusals or late values.
    pub(crate) fn trust_requests(&mut self, is_literal: bool) {
        self.conventions.is_literal = is_literal;
        self.conventions.set_replayed(true);
    }

    /// The time of the next event.
    pub(crate) fn time(&self) -> u64 {
        self.time
    }

    /// Every operation that was invoked before this time has ended.
    pub(crate) fn settled(&self) -> u64 {
        self.unfinished.open.values().map(|open| open.extra).min().unwrap_or(self.time)
    }

    /// What may still take effect, as one change to an empty history.
    pub(crate) fn snapshot(&self) -> StoredUpdate {
        self.unfinished.snapshot()
    }

    /// Whether `snapshot` has every pending operation of its history, in a form that this release can read.
    pub(crate) fn has_all_pending(&self, snapshot: &StoredUpdate) -> bool {
        snapshot.decode(&self.model).is_ok_and(|update| !update.forgets)
    }

    pub(crate) fn is_in_gap(&self) -> bool {
        self.unfinished.is_in_gap
    }

    /// How many operations are running. An operation counts once more for each KiB of its key and input.
    pub(crate) fn open(&self) -> usize {
        self.unfinished.open_weight
    }

    /// What [`open`](Self::open) would be after `parsed`.
    pub(crate) fn open_after(&self, parsed: &ParsedRequest) -> usize {
        parsed.update.open_weight(&self.unfinished)
    }

    pub(crate) fn names(&self) -> Arc<NameTable> {
        self.names.clone()
    }
}

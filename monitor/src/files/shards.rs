//! Checkers that share the keys of one history, and work through it in rounds.
//!
//! While the shards check one round, the next is read. All of them finish a round before any starts
//! another, so what is found, and how much has been checked by then, does not depend on which thread
//! runs faster. The one exception is a shard that is stuck when another finds a violation: it is
//! recalled after a short grace.

use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use super::error::ReadError;
use super::reader::HistoryReader;
use crate::budget::{Meter, Reason};
use crate::check::{Checker, Finding, KeyedEvent, Outcome, Setup, guarded};
use crate::dynamic::{Builtin, ObjectPart};
use crate::history::{Cause, Event, NEVER};

/// A round ends after this many events, or after this many bytes of text.
const ROUND: (usize, usize) = (1 << 13, 1 << 19);

/// How long the other shards may go on with a round in which one has found a violation.
const GRACE: Duration = Duration::from_millis(250);

/// A stretch of the history, dealt out to the shards.
pub(super) struct EventRound {
    pub(super) batches: Vec<Vec<KeyedEvent<ObjectPart, Builtin>>>,
    pub(super) then: Then,
}

/// What a shard does after its batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Then {
    Wait,
    /// Judge all that can be judged before this time, since there may be no other chance.
    Flush(u64),
    Finish,
}

impl EventRound {
    /// Reads the next round. Once `last_call` is late, a source that stalls is waited for no more.
    pub(super) fn read(
        reader: &mut HistoryReader<'_>,
        shards: usize,
        last_call: &Meter,
    ) -> Result<Self, ReadError> {
        let batches = (0..shards).map(|_| Vec::with_capacity(ROUND.0 / shards)).collect();
        let (mut round, start) = (Self { batches, then: Then::Wait }, reader.offset());
        for _ in 0..ROUND.0 {
            match reader.next() {
                Ok(Some(grouped)) => {
                    round.batches[(grouped.group % shards as u64) as usize].push(grouped.event);
                    if reader.offset() - start < ROUND.1 {
                        continue;
                    }
                }
                Ok(None) => round.then = Then::Finish,
                Err(ReadError::Idle) if last_call.is_late() => {
                    round.then = Then::Flush(reader.horizon());
                }
                Err(ReadError::Idle) => {}
                Err(interruption) => return Err(interruption),
            }
            break;
        }
        Ok(round)
    }
}

struct FileShard {
    /// `None` once the checker has panicked.
    checker: Option<Checker<ObjectPart, Builtin>>,
    task: Option<(Vec<KeyedEvent<ObjectPart, Builtin>>, Then)>,
    /// The checker's findings, without the counts.
    outcome: Outcome,
    had_late_result: bool,
}

impl FileShard {
    /// Does the shard's task, if there is one, up to the first violation.
    fn work(&mut self, recall: &OnceLock<Instant>) {
        let (Some((batch, then)), Some(checker)) = (self.task.take(), &mut self.checker) else {
            return;
        };
        let mut finds_violation = |checker: &mut Checker<ObjectPart, Builtin>| {
            for finding in checker.findings() {
                self.had_late_result |= matches!(finding, Finding::Undecided(Reason::LateResult));
                self.outcome.note(finding);
            }
            self.outcome.witness.is_some()
        };
        let violated = guarded(|| {
            for event in batch {
                checker.feed(event);
                if checker.has_findings() && finds_violation(checker) {
                    return true;
                }
            }
            match then {
                Then::Wait => {}
                Then::Flush(horizon) => checker.flush(horizon),
                Then::Finish => checker.finish(NEVER),
            }
            finds_violation(checker)
        });
        match violated {
            Some(true) => _ = recall.set(Instant::now() + GRACE),
            Some(false) => {}
            None => (self.checker, self.outcome.reason) = (None, Some(Reason::Panic)),
        }
    }
}

pub(super) struct FileShards {
    shards: Vec<FileShard>,
    /// When the shards have to stop, once there is a cause.
    recall: Arc<OnceLock<Instant>>,
}

impl FileShards {
    pub(super) fn new() -> Self {
        Self { shards: Vec::new(), recall: Arc::default() }
    }

    /// Adds a shard that shares the deadline of `meter`.
    pub(super) fn add(
        &mut self,
        setup: Setup<ObjectPart, Builtin>,
        most_held: usize,
        meter: &Meter,
        starts_unknown: bool,
    ) {
        let mut checker = Checker::new(setup, most_held);
        *checker.meter() = meter.clone().with_recall(self.recall.clone());
        if starts_unknown {
            checker.feed(Event::Gap(0, Cause::Start));
            checker.feed(Event::Resume(0));
        }
        let (checker, outcome) = (Some(checker), Outcome::default());
        self.shards.push(FileShard { checker, task: None, outcome, had_late_result: false });
    }

    /// Checks `round`, on other threads if `in_parallel`, while this one runs `read`.
    pub(super) fn check<T>(
        &mut self,
        round: EventRound,
        in_parallel: bool,
        read: impl FnOnce() -> Result<T, ReadError>,
    ) -> Result<T, ReadError> {
        for (shard, batch) in self.shards.iter_mut().zip(round.batches) {
            let has_work = !batch.is_empty() || round.then != Then::Wait;
            shard.task = has_work.then_some((batch, round.then));
        }
        let recall = &*self.recall;
        if !in_parallel {
            self.shards.iter_mut().for_each(|shard| shard.work(recall));
            return read();
        }
        let next = thread::scope(|scope| {
            for shard in self.shards.iter_mut().filter(|shard| shard.task.is_some()) {
                // A shard that cannot have a thread keeps its task until the loop below.
                let thread = thread::Builder::new().name("linmon-check".into());
                let _ = thread.spawn_scoped(scope, || shard.work(recall));
            }
            let next = read();
            if matches!(next, Err(ReadError::Bad(_))) {
                let _ = recall.set(Instant::now());
            }
            next
        });
        self.shards.iter_mut().for_each(|shard| shard.work(recall));
        next
    }

    pub(super) fn have_violation(&self) -> bool {
        self.shards.iter().any(|shard| shard.outcome.witness.is_some())
    }

    pub(super) fn had_late_result(&self) -> bool {
        self.shards.iter().any(|shard| shard.had_late_result)
    }

    /// The counts of all shards together, with the earliest violation.
    pub(super) fn into_outcome(self) -> Outcome {
        let mut all = Outcome::default();
        for FileShard { checker, outcome, .. } in self.shards {
            all.count(checker.map(|checker| checker.tally()).unwrap_or_default());
            all.reason = all.reason.or(outcome.reason);
            all.undecided_windows += outcome.undecided_windows;
            all.first_undecided = all.first_undecided.or(outcome.first_undecided);
            all.witness = all.witness.into_iter().chain(outcome.witness).min_by_key(|it| it.until);
        }
        all
    }
}

//! What is known about one monitored object, shared by the verifiers, the metrics and the report.

use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::source::{Census, Counter, Namer};
use super::{Label, lock};
use crate::budget::Reason;
use crate::check::{Outcome, Tally, guarded};
use crate::history::Cause;
use crate::witness::Witness;

/// Makes a violation outlive the process. It says false if an earlier process has reported the same one.
type ViolationStore = Box<dyn Fn(Witness) -> bool + Send + Sync>;

pub(crate) struct Object {
    pub(crate) name: String,
    pub(crate) model: String,
    pub(crate) is_redacted: bool,
    namer: Option<Namer>,
    /// The latest census, and the way to take another until the history has ended.
    census: Mutex<(Census, Option<Counter>)>,
    shards: Vec<Mutex<Progress>>,
    notes: Mutex<Notes>,
    violation_store: OnceLock<ViolationStore>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    pub(super) tally: Tally,
    pub(super) shipped: u64,
    /// Everything that was recorded before this moment has been looked at.
    pub(super) as_of: Instant,
    /// Whether the history has ended, and all of it has been.
    #[cfg_attr(not(feature = "http"), expect(dead_code, reason = "only ingest waits for it"))]
    pub(super) is_final: bool,
}

impl Progress {
    pub(crate) fn new(tally: Tally) -> Self {
        Self { tally, shipped: 0, as_of: Instant::now(), is_final: false }
    }
}

/// What has happened to an object, besides its operations being checked.
#[derive(Clone, Debug, Default)]
pub(crate) struct Notes {
    /// The violations that have been found, and those that have been reported as well.
    pub(crate) raised: u64,
    pub(crate) violations: u64,
    pub(crate) dump_failures: u64,
    pub(crate) callback_panics: u64,
    /// How often each reason has left operations unchecked, in the order in which they first did.
    reasons: Vec<(Reason, u64)>,
    pub(super) gaps: u64,
    /// How many operations have been running for long, and since when the oldest of them has.
    pub(crate) open: (u64, Option<Instant>),
    /// With its dump.
    pub(super) first_violation: Option<(Witness, Option<PathBuf>)>,
}

impl Notes {
    /// Says whether the reason is new.
    pub(super) fn add(&mut self, reason: Reason, times: u64) -> bool {
        let known = self.reasons.iter_mut().find(|(other, _)| *other == reason);
        let is_new = known.map(|(_, count)| *count += times).is_none();
        self.reasons.extend(is_new.then_some((reason, times)));
        is_new
    }

    pub(crate) fn count(&self, reason: Reason) -> u64 {
        self.reasons.iter().find(|(other, _)| *other == reason).map_or(0, |(_, count)| *count)
    }
}

/// The numbers behind an object's metrics.
#[derive(Clone, Debug)]
pub(crate) struct Statistics {
    pub(crate) recorded: u64,
    pub(crate) verified: u64,
    pub(crate) unchecked: u64,
    pub(crate) shipped: u64,
    pub(crate) pending: u64,
    pub(crate) concluded: u64,
    pub(crate) work: u64,
    pub(crate) lag: Duration,
    pub(crate) census: Census,
    pub(crate) notes: Notes,
}

impl Statistics {
    /// How many operations are not yet verified, unchecked or shipped.
    pub(crate) fn backlog(&self) -> u64 {
        self.recorded.saturating_sub(self.verified + self.unchecked + self.shipped)
    }

    /// The verdict on the operations that are not in the backlog.
    pub(crate) fn outcome(self) -> Outcome {
        let Self { verified: checked, shipped, pending, concluded, census, notes, .. } = self;
        let unchecked = self.unchecked + shipped;
        let reasons = [
            (notes.count(Reason::Unresumable) > 0).then_some(Reason::Unresumable),
            notes.reasons.first().map(|(reason, _)| *reason),
            (census.sampled > 0).then_some(Reason::Sampled),
            // The verifiers have yet to come to the gap.
            (census.missed > 0).then_some(Reason::Shed),
        ];
        let (witness, dump) = notes.first_violation.unzip();
        let (gaps, reason, dump) =
            (notes.gaps, reasons.into_iter().flatten().next(), dump.flatten());
        Outcome {
            checked,
            unchecked,
            pending,
            concluded,
            gaps,
            shipped,
            reason,
            witness,
            dump,
            certificate: None,
        }
    }
}

impl Object {
    pub(super) fn new(
        label: Label<'_>,
        model: &str,
        counter: Counter,
        namer: Option<Namer>,
        shards: usize,
    ) -> Self {
        let progress = Progress::new(Tally::default());
        Self {
            name: label.name.to_owned(),
            model: model.to_owned(),
            is_redacted: label.is_redacted,
            namer,
            census: Mutex::new((Census::default(), Some(counter))),
            shards: (0..shards).map(|_| Mutex::new(progress)).collect(),
            notes: Mutex::default(),
            violation_store: OnceLock::new(),
        }
    }

    /// Its name as the log shows it.
    pub(crate) fn logged_name(&self) -> String {
        crate::escape::visible(&self.name).into_owned()
    }

    pub(super) fn census(&self) -> Census {
        let (census, counter) = &mut *lock(&self.census);
        *census = counter.as_ref().and_then(|counter| counter()).unwrap_or(*census);
        *census
    }

    /// Ends its history, with `logged` operations passed on if that is known.
    pub(super) fn end(&self, logged: Option<u64>) {
        let census = self.census();
        let logged = logged.unwrap_or(census.logged);
        *lock(&self.census) = (Census { logged, is_recording: false, ..census }, None);
    }

    pub(crate) fn publish(&self, shard: usize, progress: Progress) {
        *lock(&self.shards[shard]) = progress;
    }

    pub(super) fn note<T>(&self, change: impl FnOnce(&mut Notes) -> T) -> T {
        change(&mut lock(&self.notes))
    }

    /// Notes that some of its operations cannot be checked. Each reason is logged once.
    pub(crate) fn give_up(&self, reason: Reason) {
        if self.note(|notes| notes.add(reason, 1)) || reason == Reason::Disagreement {
            guarded(
                || tracing::warn!(object = self.logged_name(), %reason, "some operations are not checked"),
            );
        }
    }

    pub(crate) fn note_gap(&self, cause: Cause) {
        self.note(|notes| notes.gaps += 1);
        self.give_up(cause.into());
    }

    /// The witness with the names of the object and of its processes.
    fn named(&self, witness: Witness) -> Witness {
        let mut witness = witness.of_live_object(&self.name);
        for interval in witness.intervals() {
            let named = self.namer.as_ref().zip(interval.process.as_u64());
            if let Some(name) = named.and_then(|(namer, number)| namer(number)) {
                interval.process = name;
            }
        }
        witness
    }

    /// Stores a violation before anybody can see it, if the object has a store. Says whether it is news.
    pub(super) fn store(&self, witness: &Witness) -> bool {
        self.violation_store.get().is_none_or(|store| store(self.named(witness.clone())))
    }

    /// Notes a violation, and gives its witness as people are to see it.
    pub(super) fn convict(&self, witness: Witness) -> Witness {
        let witness = self.named(witness);
        let has_secrets = self.is_redacted && witness.redacted.is_none();
        let witness = if has_secrets { witness.redacted() } else { witness };
        self.note(|notes| {
            notes.raised += 1;
            notes.first_violation.get_or_insert_with(|| (witness.clone(), None));
        });
        witness
    }

    /// Notes what an earlier process had found: reasons, gaps, and a witness with the count of violations.
    #[cfg(any(feature = "http", feature = "nats"))]
    pub(crate) fn inherit(
        &self,
        reasons: &[(Reason, u64)],
        gaps: u64,
        found: Option<(Witness, u64)>,
    ) {
        let violations =
            found.map_or(0, |(witness, count)| (self.convict(witness), count.max(1)).1);
        self.note(|notes| {
            reasons.iter().for_each(|&(reason, times)| _ = notes.add(reason, times));
            notes.gaps += gaps;
            notes.raised += violations.saturating_sub(1);
            notes.violations += violations;
        });
    }

    pub(super) fn violations(&self) -> u64 {
        self.note(|notes| notes.violations)
    }

    pub(crate) fn statistics(&self) -> Statistics {
        let shards: Vec<Progress> = self.shards.iter().map(|shard| *lock(shard)).collect();
        let sum = |count: fn(&Tally) -> u64| shards.iter().map(|it| count(&it.tally)).sum::<u64>();
        let census = self.census();
        let mut statistics = Statistics {
            recorded: census.logged + census.missed + census.sampled,
            verified: sum(|it| it.checked + it.failed),
            unchecked: sum(|it| it.unchecked) + census.missed + census.sampled,
            shipped: shards.iter().map(|it| it.shipped).sum(),
            pending: sum(|it| it.pending),
            concluded: sum(|it| it.concluded),
            work: sum(|it| it.work),
            lag: Duration::ZERO,
            census,
            notes: self.note(|notes| notes.clone()),
        };
        if let Some(judged) = census.judged {
            statistics.lag = judged.elapsed();
        } else if statistics.backlog() > 0 {
            statistics.lag = shards.iter().map(|it| it.as_of.elapsed()).max().unwrap_or_default();
        }
        statistics
    }

    /// Its verdict, once the verifiers have stopped.
    pub(crate) fn outcome(&self) -> Outcome {
        let statistics = self.statistics();
        let unchecked = statistics.recorded.saturating_sub(statistics.verified);
        let mut outcome = Outcome { unchecked, ..statistics.outcome() };
        if outcome.unchecked > 0 {
            // Every other way to leave an operation unchecked has given its reason.
            outcome.reason.get_or_insert(Reason::Panic);
        }
        outcome
    }
}

#[cfg(feature = "http")]
impl Object {
    /// It has to be called before the object has any event.
    pub(crate) fn store_violations(&self, store: ViolationStore) {
        drop(self.violation_store.set(store));
    }

    /// Whether everything that was recorded before `moment` has been judged, and reported.
    pub(crate) fn has_seen(&self, moment: Instant) -> bool {
        let judged = self.census().judged;
        self.has_reported(|progress| {
            progress.is_final || judged.unwrap_or(progress.as_of) >= moment
        })
    }

    /// Likewise, for a history that has ended.
    pub(crate) fn is_final(&self) -> bool {
        self.has_reported(|progress| progress.is_final)
    }

    fn has_reported(&self, is_there: impl Fn(&Progress) -> bool) -> bool {
        self.shards.iter().all(|shard| is_there(&lock(shard)))
            && self.note(|notes| notes.raised == notes.violations)
    }
}

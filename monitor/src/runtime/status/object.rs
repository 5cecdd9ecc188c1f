//! What is known about one monitored object, shared by the verifiers, the metrics and the report.

use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use crate::budget::Reason;
use crate::check::{Outcome, Tally, guarded};
use crate::history::Cause;
use crate::runtime::feed::source::{CountReader, ProcessNames, RecordedCounts};
use crate::runtime::{ObjectOptions, lock};
use crate::witness::Witness;

/// Makes a violation outlive the process. It says false if an earlier process has reported the same one.
type ViolationStore = Box<dyn Fn(Witness) -> bool + Send + Sync>;

pub(crate) struct Object {
    pub(crate) name: String,
    pub(crate) model: String,
    pub(crate) is_redacted: bool,
    process_names: Option<ProcessNames>,
    /// The latest recorded_counts, and the way to take another until the history has ended.
    recorded_counts: Mutex<(RecordedCounts, Option<CountReader>)>,
    shards: Vec<Mutex<ShardProgress>>,
    incidents: Mutex<Incidents>,
    violation_store: OnceLock<ViolationStore>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ShardProgress {
    pub(crate) tally: Tally,
    pub(crate) shipped: u64,
    /// Everything that was recorded before this moment has been looked at.
    pub(crate) as_of: Instant,
    /// Whether the history has ended, and all of it has been.
    #[cfg_attr(not(feature = "http"), expect(dead_code, reason = "only ingest waits for it"))]
    pub(crate) is_final: bool,
}

impl ShardProgress {
    pub(crate) fn new(tally: Tally) -> Self {
        Self { tally, shipped: 0, as_of: Instant::now(), is_final: false }
    }
}

/// What has happened to an object, besides its operations being checked.
#[derive(Clone, Debug, Default)]
pub(crate) struct Incidents {
    /// The violations that have been found, and those that have been reported as well.
    pub(crate) raised: u64,
    pub(crate) violations: u64,
    pub(crate) dump_failures: u64,
    pub(crate) callback_panics: u64,
    /// How often each reason has left operations unchecked, in the order in which they first did.
    reasons: Vec<(Reason, u64)>,
    pub(crate) gaps: u64,
    /// How many operations have been running for long, and since when the oldest of them has.
    pub(crate) open: (u64, Option<Instant>),
    /// With its dump.
    pub(crate) first_violation: Option<(Witness, Option<PathBuf>)>,
}

impl Incidents {
    /// Says whether the reason is new.
    pub(crate) fn add(&mut self, reason: Reason, times: u64) -> bool {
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
    pub(crate) recorded_counts: RecordedCounts,
    pub(crate) incidents: Incidents,
}

impl Statistics {
    /// How many operations are not yet verified, unchecked or shipped.
    pub(crate) fn backlog(&self) -> u64 {
        self.recorded.saturating_sub(self.verified + self.unchecked + self.shipped)
    }

    /// The verdict on the operations that are not in the backlog.
    pub(crate) fn outcome(self) -> Outcome {
        let Self {
            verified: checked, shipped, pending, concluded, recorded_counts, incidents, ..
        } = self;
        let unchecked = self.unchecked + shipped;
        let reasons = [
            (incidents.count(Reason::Unresumable) > 0).then_some(Reason::Unresumable),
            incidents.reasons.first().map(|(reason, _)| *reason),
            (recorded_counts.sampled > 0).then_some(Reason::Sampled),
            // The verifiers have yet to come to the gap.
            (recorded_counts.missed > 0).then_some(Reason::Shed),
        ];
        let (witness, dump) = incidents.first_violation.unzip();
        let (gaps, reason, dump) =
            (incidents.gaps, reasons.into_iter().flatten().next(), dump.flatten());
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
    pub(crate) fn new(
        options: ObjectOptions<'_>,
        model: &str,
        counter: CountReader,
        process_names: Option<ProcessNames>,
        shards: usize,
    ) -> Self {
        let progress = ShardProgress::new(Tally::default());
        Self {
            name: options.name.to_owned(),
            model: model.to_owned(),
            is_redacted: options.is_redacted,
            process_names,
            recorded_counts: Mutex::new((RecordedCounts::default(), Some(counter))),
            shards: (0..shards).map(|_| Mutex::new(progress)).collect(),
            incidents: Mutex::default(),
            violation_store: OnceLock::new(),
        }
    }

    /// Its name as the log shows it.
    pub(crate) fn logged_name(&self) -> String {
        crate::escape::visible(&self.name).into_owned()
    }

    pub(crate) fn recorded_counts(&self) -> RecordedCounts {
        let (recorded_counts, counter) = &mut *lock(&self.recorded_counts);
        *recorded_counts =
            counter.as_ref().and_then(|counter| counter()).unwrap_or(*recorded_counts);
        *recorded_counts
    }

    /// Ends its history, with `logged` operations passed on if that is known.
    pub(crate) fn end(&self, logged: Option<u64>) {
        let recorded_counts = self.recorded_counts();
        let logged = logged.unwrap_or(recorded_counts.logged);
        *lock(&self.recorded_counts) =
            (RecordedCounts { logged, is_recording: false, ..recorded_counts }, None);
    }

    pub(crate) fn publish(&self, shard: usize, progress: ShardProgress) {
        *lock(&self.shards[shard]) = progress;
    }

    pub(crate) fn note<T>(&self, change: impl FnOnce(&mut Incidents) -> T) -> T {
        change(&mut lock(&self.incidents))
    }

    /// Notes that some of its operations cannot be checked. Each reason is logged once.
    pub(crate) fn give_up(&self, reason: Reason) {
        if self.note(|incidents| incidents.add(reason, 1)) || reason == Reason::Disagreement {
            guarded(
                || tracing::warn!(object = self.logged_name(), %reason, "some operations are not checked"),
            );
        }
    }

    pub(crate) fn note_gap(&self, cause: Cause) {
        self.note(|incidents| incidents.gaps += 1);
        self.give_up(cause.into());
    }

    /// The witness with the names of the object and of its processes.
    fn named(&self, witness: Witness) -> Witness {
        let mut witness = witness.of_live_object(&self.name);
        for interval in witness.intervals() {
            let named = self.process_names.as_ref().zip(interval.process.as_u64());
            if let Some(name) = named.and_then(|(process_names, number)| process_names(number)) {
                interval.process = name;
            }
        }
        witness
    }

    /// Stores a violation before anybody can see it, if the object has a store. Says whether it is news.
    pub(crate) fn store(&self, witness: &Witness) -> bool {
        self.violation_store.get().is_none_or(|store| store(self.named(witness.clone())))
    }

    /// Notes a violation, and gives its witness as people are to see it.
    pub(crate) fn convict(&self, witness: Witness) -> Witness {
        let witness = self.named(witness);
        let has_secrets = self.is_redacted && witness.redacted.is_none();
        let witness = if has_secrets { witness.redacted() } else { witness };
        self.note(|incidents| {
            incidents.raised += 1;
            incidents.first_violation.get_or_insert_with(|| (witness.clone(), None));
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
        self.note(|incidents| {
            reasons.iter().for_each(|&(reason, times)| _ = incidents.add(reason, times));
            incidents.gaps += gaps;
            incidents.raised += violations.saturating_sub(1);
            incidents.violations += violations;
        });
    }

    pub(crate) fn violations(&self) -> u64 {
        self.note(|incidents| incidents.violations)
    }

    pub(crate) fn statistics(&self) -> Statistics {
        let shards: Vec<ShardProgress> = self.shards.iter().map(|shard| *lock(shard)).collect();
        let sum = |count: fn(&Tally) -> u64| shards.iter().map(|it| count(&it.tally)).sum::<u64>();
        let recorded_counts = self.recorded_counts();
        let mut statistics = Statistics {
            recorded: recorded_counts.logged + recorded_counts.missed + recorded_counts.sampled,
            verified: sum(|it| it.checked + it.failed),
            unchecked: sum(|it| it.unchecked) + recorded_counts.missed + recorded_counts.sampled,
            shipped: shards.iter().map(|it| it.shipped).sum(),
            pending: sum(|it| it.pending),
            concluded: sum(|it| it.concluded),
            work: sum(|it| it.work),
            lag: Duration::ZERO,
            recorded_counts,
            incidents: self.note(|incidents| incidents.clone()),
        };
        if let Some(judged) = recorded_counts.judged {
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
        let judged = self.recorded_counts().judged;
        self.has_reported(|progress| {
            progress.is_final || judged.unwrap_or(progress.as_of) >= moment
        })
    }

    /// Likewise, for a history that has ended.
    pub(crate) fn is_final(&self) -> bool {
        self.has_reported(|progress| progress.is_final)
    }

    fn has_reported(&self, is_there: impl Fn(&ShardProgress) -> bool) -> bool {
        self.shards.iter().all(|shard| is_there(&lock(shard)))
            && self.note(|incidents| incidents.raised == incidents.violations)
    }
}

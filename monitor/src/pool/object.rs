//! What is known about one monitored object, shared by the verifiers, the metrics and the report.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::lock;
use crate::budget::Reason;
use crate::check::{Finding, Outcome, Tally};

pub(crate) struct Object {
    pub(crate) name: String,
    pub(super) is_redacted: bool,
    counter: Box<dyn Fn() -> u64 + Send + Sync>,
    // ORDERING: `recorded` and `violations` are statistics that publish no other data.
    recorded: AtomicU64,
    violations: AtomicU64,
    shards: Vec<Mutex<Progress>>,
    /// The findings so far. Its counts are filled in when it is read.
    findings: Mutex<Outcome>,
    /// How many operations were read, once the reading has come to its proper end.
    total: Mutex<Option<u64>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    pub(super) tally: Tally,
    /// Everything that was recorded before this moment has been looked at.
    pub(super) as_of: Instant,
}

/// The numbers behind an object's metrics.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Statistics {
    pub(crate) recorded: u64,
    pub(crate) verified: u64,
    pub(crate) unchecked: u64,
    pub(crate) violations: u64,
    pub(crate) lag: Duration,
}

impl Object {
    pub(super) fn new(
        name: String,
        is_redacted: bool,
        counter: Box<dyn Fn() -> u64 + Send + Sync>,
        shards: usize,
    ) -> Self {
        let progress = Progress { tally: Tally::default(), as_of: Instant::now() };
        Self {
            name,
            is_redacted,
            counter,
            recorded: AtomicU64::new(0),
            violations: AtomicU64::new(0),
            shards: (0..shards).map(|_| Mutex::new(progress)).collect(),
            findings: Mutex::default(),
            total: Mutex::new(None),
        }
    }

    /// How many operations have been announced.
    pub(super) fn recorded(&self) -> u64 {
        if let Some(total) = *lock(&self.total) {
            return total;
        }
        let now = (self.counter)();
        self.recorded.fetch_max(now, Ordering::Relaxed).max(now)
    }

    /// Ends its history after this many operations.
    pub(super) fn end(&self, total: u64) {
        *lock(&self.total) = Some(total);
    }

    pub(super) fn publish(&self, shard: usize, progress: Progress) {
        *lock(&self.shards[shard]) = progress;
    }

    /// Notes that some of its operations cannot be checked, and logs the first such reason.
    pub(super) fn give_up(&self, reason: Reason) {
        let first = lock(&self.findings).reason.is_none();
        lock(&self.findings).note(Finding::Undecided(reason));
        if first || reason == Reason::Disagreement {
            tracing::warn!(object = self.name, %reason, "some operations are not checked");
        }
    }

    /// Counts a violation, whose witness and dump are in `found`.
    pub(super) fn convict(&self, found: Outcome) {
        let mut findings = lock(&self.findings);
        if findings.witness.is_none() {
            (findings.witness, findings.dump) = (found.witness, found.dump);
        }
        self.violations.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn violations(&self) -> u64 {
        self.violations.load(Ordering::Relaxed)
    }

    pub(crate) fn statistics(&self) -> Statistics {
        let (mut sum, mut lag) = (Outcome::default(), Duration::ZERO);
        for shard in &self.shards {
            let progress = *lock(shard);
            sum.count(progress.tally);
            lag = lag.max(progress.as_of.elapsed());
        }
        let recorded = self.recorded();
        if sum.checked + sum.unchecked >= recorded {
            lag = Duration::ZERO;
        }
        let violations = self.violations();
        Statistics { recorded, verified: sum.checked, unchecked: sum.unchecked, violations, lag }
    }

    /// Its verdict, once the verifiers have stopped.
    pub(super) fn outcome(&self) -> Outcome {
        let mut outcome = lock(&self.findings).clone();
        self.shards.iter().for_each(|shard| outcome.count(lock(shard).tally));
        outcome.unchecked = self.recorded().saturating_sub(outcome.checked);
        if outcome.unchecked > 0 {
            // Every other way to leave an operation unchecked has given its reason.
            outcome.reason.get_or_insert(Reason::Panic);
        }
        outcome
    }
}

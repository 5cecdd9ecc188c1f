//! What is known about one monitored object, shared by the verifiers, the metrics and the report.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::account::{OperationAccount, ShardProgress};
use super::statistics::{Incidents, Statistics};
use crate::budget::Reason;
use crate::check::{Outcome, Tally};
use crate::history::Cause;
use crate::model::guarded;
use crate::runtime::feed::source::{CountReader, Origins, ProcessNames, RecordedCounts};
use crate::runtime::options::ObjectOptions;
use crate::runtime::sync::lock;
use crate::witness::{Interval, RunningOperation, UndecidedWindow, Witness};

/// The objects of a pool, in the order in which they joined.
pub(crate) type Objects = Arc<Mutex<Vec<Arc<Object>>>>;

/// Makes a violation outlive the process, and says false if an earlier process has reported the same one.
type ViolationStore = Box<dyn Fn(Witness) -> bool + Send + Sync>;

pub(crate) struct Object {
    pub(crate) name: String,
    pub(crate) model: String,
    pub(crate) is_redacted: bool,
    process_names: Option<ProcessNames>,
    origins: OnceLock<Arc<dyn Origins>>,
    /// The source's latest counts, and the way to read them again until the history has ended.
    recorded: Mutex<(RecordedCounts, Option<CountReader>)>,
    shards: Vec<Mutex<ShardProgress>>,
    incidents: Mutex<Incidents>,
    violation_store: OnceLock<ViolationStore>,
}

impl Object {
    pub(crate) fn new(
        options: ObjectOptions<'_>,
        model: &str,
        count_reader: CountReader,
        process_names: Option<ProcessNames>,
        shards: usize,
    ) -> Self {
        let progress = ShardProgress::new(Tally::default());
        Self {
            name: options.name.to_owned(),
            model: model.to_owned(),
            is_redacted: options.is_redacted,
            process_names,
            origins: OnceLock::new(),
            recorded: Mutex::new((RecordedCounts::default(), Some(count_reader))),
            shards: (0..shards).map(|_| Mutex::new(progress)).collect(),
            incidents: Mutex::default(),
            violation_store: OnceLock::new(),
        }
    }

    /// The object's name as the log shows it.
    pub(crate) fn logged_name(&self) -> String {
        crate::escape::visible(&self.name).into_owned()
    }

    /// How many shards the object's keys are spread over.
    pub(crate) fn shards(&self) -> usize {
        self.shards.len()
    }

    pub(crate) fn recorded_counts(&self) -> RecordedCounts {
        let (counts, reader) = &mut *lock(&self.recorded);
        *counts = reader.as_ref().and_then(|read| read()).unwrap_or(*counts);
        *counts
    }

    /// Freezes the source's counts, with `logged` operations passed on if that is known.
    pub(crate) fn end_history(&self, logged: Option<u64>) {
        let counts = self.recorded_counts();
        let logged = logged.unwrap_or(counts.logged);
        *lock(&self.recorded) = (RecordedCounts { logged, is_recording: false, ..counts }, None);
    }

    pub(crate) fn publish(&self, shard: usize, progress: ShardProgress) {
        *lock(&self.shards[shard]) = progress;
    }

    pub(crate) fn with_incidents<T>(&self, access: impl FnOnce(&mut Incidents) -> T) -> T {
        access(&mut lock(&self.incidents))
    }

    /// Notes how many operations are open, and when the oldest of them was passed on.
    pub(crate) fn set_open(&self, count: u64, oldest: Option<Instant>) {
        let mut incidents = lock(&self.incidents);
        (incidents.open_operations, incidents.oldest_open) = (count, oldest);
    }

    /// Notes that some operations cannot be checked. Each reason is logged once.
    pub(crate) fn give_up(&self, reason: Reason) {
        let is_new = lock(&self.incidents).add(reason, 1);
        if is_new || reason == Reason::Disagreement {
            let failure = lock(&self.incidents).model_failure.describe(false);
            let reason = failure.filter(|_| reason == Reason::Panic).unwrap_or(reason.to_string());
            guarded(
                || tracing::warn!(object = self.logged_name(), %reason, "some operations are not checked"),
            );
        }
    }

    /// Notes that the verdict is at the workers.
    #[cfg(feature = "nats")]
    pub(crate) fn note_shipped(&self) {
        lock(&self.incidents).add(Reason::Shipped, 1);
    }

    pub(crate) fn note_gap(&self, cause: Cause) {
        lock(&self.incidents).gaps += 1;
        self.give_up(cause.into());
    }

    /// Has witnesses say where their operations came from. This has to be called before the object has any event.
    pub(crate) fn set_origins(&self, origins: Option<Arc<dyn Origins>>) {
        if let Some(origins) = origins {
            self.origins.get_or_init(|| origins);
        }
    }

    /// The process of an operation as people are to see it.
    pub(crate) fn plain_process(&self, process: u64) -> u64 {
        self.origins.get().map_or(process, |origins| origins.plain_process(process))
    }

    /// Gives the operations of a witness that has just been found their origins.
    pub(crate) fn add_origins(&self, witness: &mut Witness) {
        witness.intervals().for_each(|operation| self.add_origin(operation));
        witness.note_origins();
    }

    fn add_origin(&self, operation: &mut Interval) {
        if let Some((origins, process)) = self.origins.get().zip(operation.process.as_u64()) {
            let end = operation.returned.or(operation.over).map(|time| time as u64);
            operation.origin = origins.of(process, operation.call as u64, end).map(Box::new);
            operation.process = origins.plain_process(process).into();
        }
    }

    /// Notes operations that were running when the history ended.
    pub(crate) fn note_running(&self, mut running: Vec<RunningOperation>) {
        running.iter_mut().for_each(|operation| self.add_origin(&mut operation.0));
        Arc::make_mut(&mut lock(&self.incidents).running).extend(running);
    }

    /// The witness with the names of the object and of its processes.
    fn named(&self, witness: Witness) -> Witness {
        let mut witness = witness.of_live_object(&self.name);
        for interval in witness.intervals() {
            let named = self.process_names.as_ref().zip(interval.process.as_u64());
            if let Some(name) = named.and_then(|(name_of, number)| name_of(number)) {
                interval.process = name;
            }
        }
        witness
    }

    /// Stores a violation before anybody can see it, if the object has a store. Says whether the violation
    /// is new.
    pub(crate) fn store_violation(&self, witness: &Witness) -> bool {
        self.violation_store.get().is_none_or(|store| store(self.named(witness.clone())))
    }

    /// Counts a violation as found, and gives its witness as people are to see it.
    pub(super) fn note_violation(&self, witness: Witness) -> Witness {
        let witness = self.named(witness);
        let has_secrets = self.is_redacted && witness.redacted.is_none();
        let witness = if has_secrets { witness.redacted() } else { witness };
        let mut incidents = lock(&self.incidents);
        incidents.raised += 1;
        incidents.witness.get_or_insert_with(|| Arc::new(witness.clone()));
        witness
    }

    /// Counts an undecided window. Gives it as people are to see it, and how many there were before it.
    pub(super) fn note_undecided(&self, mut window: UndecidedWindow) -> (UndecidedWindow, u64) {
        self.give_up(window.reason());
        self.add_origins(&mut window.contents);
        window.contents = self.named(window.contents);
        let window = if self.is_redacted { window.redacted() } else { window };
        let mut incidents = lock(&self.incidents);
        incidents.undecided_windows += 1;
        incidents.first_undecided.get_or_insert_with(|| Arc::new(window.clone()));
        (window, incidents.undecided_windows - 1)
    }

    /// Notes what an earlier process had found: reasons, gaps, and a witness with the count of violations.
    #[cfg(any(feature = "http", feature = "nats"))]
    pub(crate) fn inherit(
        &self,
        reasons: &[(Reason, u64)],
        gaps: u64,
        found: Option<(Witness, u64)>,
    ) {
        let violations = found.map_or(0, |(witness, count)| {
            self.note_violation(witness);
            count.max(1)
        });
        let mut incidents = lock(&self.incidents);
        for &(reason, times) in reasons {
            incidents.add(reason, times);
        }
        incidents.gaps += gaps;
        incidents.raised += violations.saturating_sub(1);
        incidents.violations += violations;
    }

    pub(crate) fn statistics(&self) -> Statistics {
        let shards: Vec<ShardProgress> = self.shards.iter().map(|shard| *lock(shard)).collect();
        let recorded_counts = self.recorded_counts();
        let account = OperationAccount::new(&shards, recorded_counts);
        let lag = match recorded_counts.judged {
            Some(judged) => judged.elapsed(),
            None if account.waiting == 0 => Duration::ZERO,
            None => shards.iter().map(|shard| shard.as_of.elapsed()).max().unwrap_or_default(),
        };
        Statistics { account, lag, recorded_counts, incidents: lock(&self.incidents).clone() }
    }

    /// Whether the history has ended, and every shard and subscriber has come to that end.
    pub(crate) fn is_judged(&self) -> bool {
        self.shards.iter().all(|shard| lock(shard).is_final)
            && lock(&self.incidents).subscribers == 0
    }

    /// The object's verdict, once the verifiers have stopped.
    pub(crate) fn outcome(&self) -> Outcome {
        self.statistics().final_outcome()
    }
}

#[cfg(feature = "http")]
impl Object {
    /// Has every violation go through `store` first. This has to be called before the object has any event.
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

    /// Whether the history has ended, and all of it has been judged and reported.
    pub(crate) fn is_final(&self) -> bool {
        self.has_reported(|progress| progress.is_final)
    }

    fn has_reported(&self, is_far_enough: impl Fn(&ShardProgress) -> bool) -> bool {
        self.shards.iter().all(|shard| is_far_enough(&lock(shard)))
            && self.with_incidents(|incidents| incidents.raised == incidents.violations)
    }
}

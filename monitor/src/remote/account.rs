//! An object at a worker: the sum of all strands with its name, of any incarnation and in any partition.

use std::ops::Add;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::reader::News;
use crate::budget::Reason;
use crate::check::{Finding, Tally};
use crate::runtime::{
    Object, ObjectOptions, PARTITIONS, PoolHandle, RecordedCounts, RedactionRule, ShardProgress,
    ViolationSender, lock,
};
use crate::witness::Witness;

/// What has become of the operations of some strands.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Counts {
    pub(super) tally: Tally,
    pub(super) logged: u64,
    pub(super) missed: u64,
    pub(super) sampled: u64,
    /// How many of them have not ended.
    pub(super) strands: u64,
}

impl Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            tally: self.tally + other.tally,
            logged: self.logged.saturating_add(other.logged),
            missed: self.missed.saturating_add(other.missed),
            sampled: self.sampled.saturating_add(other.sampled),
            strands: self.strands + other.strands,
        }
    }
}

/// What one partition has found of an object. It goes with the partition to whichever worker has that.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Book {
    pub(super) model: String,
    /// Of the strands that have ended.
    pub(super) ended: Counts,
    reasons: Vec<(Reason, u64)>,
    gaps: u64,
    pub(super) violations: u64,
    /// The JSON of the first witness.
    witness: Option<String>,
}

impl Book {
    pub(super) fn of(model: &str) -> Self {
        Self { model: model.to_owned(), ..Self::default() }
    }

    pub(super) fn has(&self, reason: Reason) -> bool {
        self.reasons.iter().any(|(known, _)| *known == reason)
    }
}

/// The objects of a worker.
pub(super) struct Accounts {
    pool_handle: Arc<PoolHandle>,
    redacts: RedactionRule,
    by_name: Mutex<HashMap<String, Arc<Account>>>,
    /// For each partition that is being read, the moment up to which all that had reached the broker is judged.
    clocks: Arc<Mutex<[Option<Instant>; PARTITIONS]>>,
}

pub(super) struct Account {
    object: Arc<Object>,
    /// By partition.
    counts: Arc<Mutex<[Counts; PARTITIONS]>>,
}

impl Accounts {
    pub(super) fn new(pool_handle: Arc<PoolHandle>, redacts: RedactionRule) -> Self {
        Self {
            pool_handle,
            redacts,
            by_name: Mutex::default(),
            clocks: Arc::new(Mutex::new([None; PARTITIONS])),
        }
    }

    pub(super) fn open(&self, name: &str, model: &str) -> Arc<Account> {
        let new = || {
            let counts = Arc::new(Mutex::new([Counts::default(); PARTITIONS]));
            let (shared, clocks) = (counts.clone(), self.clocks.clone());
            let recorded_counts = move || {
                let judged = lock(&clocks).iter().flatten().min().copied();
                let Counts { logged, missed, sampled, strands, .. } = sum(&*lock(&shared));
                Some(RecordedCounts {
                    announced: 0,
                    logged,
                    missed,
                    sampled,
                    is_recording: strands > 0,
                    judged,
                })
            };
            let options = ObjectOptions::new(name, self.redacts.applies_to(name));
            Arc::new(Account {
                object: self.pool_handle.register(
                    options,
                    model,
                    Box::new(recorded_counts),
                    None,
                    1,
                ),
                counts,
            })
        };
        lock(&self.by_name).entry(name.to_owned()).or_insert_with(new).clone()
    }

    pub(super) fn set_clock(&self, partition: usize, judged: Option<Instant>) {
        lock(&self.clocks)[partition] = judged;
    }
}

fn sum(counts: &[Counts]) -> Counts {
    counts.iter().copied().fold(Counts::default(), Add::add)
}

impl Account {
    pub(super) fn publish(&self, partition: usize, counts: Counts) {
        let mut all = lock(&self.counts);
        all[partition] = counts;
        self.object.publish(0, ShardProgress::new(sum(&*all).tally));
    }

    /// Passes `news` on to the metrics, the log and the reporter, and notes it in `book`.
    pub(super) fn tell(
        &self,
        news: News,
        is_redacted: bool,
        book: &mut Book,
        violation_sender: &ViolationSender,
    ) {
        let reason = match news {
            News::Gap(cause) => {
                book.gaps += 1;
                self.object.note_gap(cause);
                cause.into()
            }
            News::Found(Finding::Undecided(reason)) => {
                self.object.give_up(reason);
                reason
            }
            News::Found(Finding::Violation(witness)) => {
                let witness = if is_redacted || self.object.is_redacted {
                    witness.redacted()
                } else {
                    *witness
                };
                book.violations += 1;
                book.witness = book.witness.take().or_else(|| serde_json::to_string(&witness).ok());
                return violation_sender.raise(&self.object, witness);
            }
        };
        match book.reasons.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, count)) => *count += 1,
            None => book.reasons.push((reason, 1)),
        }
    }

    /// Takes over what an earlier worker had found, without reporting it again.
    pub(super) fn inherit(&self, book: &Book) {
        let witness =
            book.witness.as_ref().and_then(|json| Witness::from_json(json.as_bytes()).ok());
        self.object.inherit(&book.reasons, book.gaps, witness.map(|it| (it, book.violations)));
    }
}

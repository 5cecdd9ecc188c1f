//! An object at a worker: the sum of all substreams with its name, of any incarnation and in any partition.

use std::ops::Add;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::batch_checker::Notice;
use crate::budget::Reason;
use crate::check::{Finding, Tally};
use crate::remote::batch::PARTITIONS;
use crate::runtime::{
    Object, ObjectOptions, PoolHandle, RecordedCounts, RedactionRule, ShardProgress,
    ViolationSender, lock,
};
use crate::witness::Witness;

/// What has become of the operations of some substreams.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct SubstreamCounts {
    pub(crate) tally: Tally,
    pub(crate) logged: u64,
    pub(super) missed: u64,
    pub(super) sampled: u64,
    /// How many of the substreams have not ended.
    #[serde(rename = "strands")]
    pub(super) substreams: u64,
}

impl Add for SubstreamCounts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            tally: self.tally + other.tally,
            logged: self.logged.saturating_add(other.logged),
            missed: self.missed.saturating_add(other.missed),
            sampled: self.sampled.saturating_add(other.sampled),
            substreams: self.substreams + other.substreams,
        }
    }
}

/// What one partition has found of an object. These findings are part of the partition's checkpoint.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ObjectFindings {
    pub(super) model: String,
    /// The counts of the substreams that have ended.
    pub(super) ended: SubstreamCounts,
    reasons: Vec<(Reason, u64)>,
    gaps: u64,
    pub(super) violations: u64,
    /// The JSON of the first witness.
    witness: Option<String>,
}

impl ObjectFindings {
    pub(super) fn of(model: &str) -> Self {
        Self { model: model.to_owned(), ..Self::default() }
    }

    pub(super) fn has(&self, reason: Reason) -> bool {
        self.reasons.iter().any(|(known, _)| *known == reason)
    }
}

/// The objects of a worker.
pub(super) struct WorkerObjects {
    pool_handle: Arc<PoolHandle>,
    redacts: RedactionRule,
    by_name: Mutex<HashMap<String, Arc<WorkerObject>>>,
    /// For each partition that is being read, the moment up to which all that had reached the broker is judged.
    clocks: Arc<Mutex<[Option<Instant>; PARTITIONS]>>,
}

/// One object, with its counts in all partitions.
pub(super) struct WorkerObject {
    object: Arc<Object>,
    /// The counts of each partition.
    counts: Arc<Mutex<[SubstreamCounts; PARTITIONS]>>,
}

impl WorkerObjects {
    pub(super) fn new(pool_handle: Arc<PoolHandle>, redacts: RedactionRule) -> Self {
        Self {
            pool_handle,
            redacts,
            by_name: Mutex::default(),
            clocks: Arc::new(Mutex::new([None; PARTITIONS])),
        }
    }

    pub(super) fn open(&self, name: &str, model: &str) -> Arc<WorkerObject> {
        let new = || {
            let counts = Arc::new(Mutex::new([SubstreamCounts::default(); PARTITIONS]));
            let (shared, clocks) = (counts.clone(), self.clocks.clone());
            let recorded_counts = move || {
                let judged = lock(&clocks).iter().flatten().min().copied();
                let SubstreamCounts { logged, missed, sampled, substreams, .. } =
                    sum(&*lock(&shared));
                Some(RecordedCounts {
                    announced: 0,
                    logged,
                    missed,
                    sampled,
                    is_recording: substreams > 0,
                    judged,
                })
            };
            let options = ObjectOptions::new(name, self.redacts.applies_to(name));
            Arc::new(WorkerObject {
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

fn sum(counts: &[SubstreamCounts]) -> SubstreamCounts {
    counts.iter().copied().fold(SubstreamCounts::default(), Add::add)
}

impl WorkerObject {
    pub(super) fn publish(&self, partition: usize, counts: SubstreamCounts) {
        let mut all = lock(&self.counts);
        all[partition] = counts;
        self.object.publish(0, ShardProgress::new(sum(&*all).tally));
    }

    /// Passes `notice` on to the metrics, the log and the reporter, and notes it in `found`.
    pub(super) fn notify(
        &self,
        notice: Notice,
        is_redacted: bool,
        found: &mut ObjectFindings,
        violation_sender: &ViolationSender,
    ) {
        let reason = match notice {
            Notice::Gap(cause) => {
                found.gaps += 1;
                self.object.note_gap(cause);
                cause.into()
            }
            Notice::Found(Finding::Undecided(reason)) => {
                self.object.give_up(reason);
                reason
            }
            Notice::Found(Finding::UndecidedWindow(window)) => {
                let reason = window.reason();
                let window = if is_redacted { window.redacted() } else { *window };
                violation_sender.report_undecided(&self.object, window);
                reason
            }
            Notice::Found(Finding::Violation(witness)) => {
                let witness = if is_redacted || self.object.is_redacted {
                    witness.redacted()
                } else {
                    *witness
                };
                found.violations += 1;
                found.witness =
                    found.witness.take().or_else(|| serde_json::to_string(&witness).ok());
                return violation_sender.raise(&self.object, witness);
            }
        };
        match found.reasons.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, count)) => *count += 1,
            None => found.reasons.push((reason, 1)),
        }
    }

    /// Takes over what an earlier worker had found, without reporting it again.
    pub(super) fn inherit(&self, found: &ObjectFindings) {
        let witness =
            found.witness.as_ref().and_then(|json| Witness::from_json(json.as_bytes()).ok());
        self.object.inherit(&found.reasons, found.gaps, witness.map(|it| (it, found.violations)));
    }
}

//! What one partition has found of each object.

use std::sync::Arc;

use foldhash::HashMap;

use super::batch_checker::Notice;
use super::objects::{ObjectFindings, SubstreamCounts, WorkerObject, WorkerObjects};
use crate::budget::Reason;
use crate::history::Cause;
use crate::remote::batch::Substream;
use crate::runtime::ViolationSender;

pub(super) struct PartitionFindings {
    objects: Arc<WorkerObjects>,
    violation_sender: ViolationSender,
    by_name: HashMap<String, (Arc<WorkerObject>, ObjectFindings)>,
    has_new_violation: bool,
}

impl PartitionFindings {
    pub(super) fn new(objects: Arc<WorkerObjects>, violation_sender: ViolationSender) -> Self {
        Self { objects, violation_sender, by_name: HashMap::default(), has_new_violation: false }
    }

    pub(super) fn restore(&mut self, findings: Vec<(String, ObjectFindings)>) {
        for (name, found) in findings {
            let object = self.objects.open(&name, &found.model);
            object.inherit(&found);
            self.by_name.insert(name, (object, found));
        }
    }

    pub(super) fn save(&mut self) -> Vec<(String, ObjectFindings)> {
        self.has_new_violation = false;
        self.by_name.iter().map(|(name, (_, found))| (name.clone(), found.clone())).collect()
    }

    /// Whether there has been a violation since the last save.
    pub(super) fn has_new_violation(&self) -> bool {
        self.has_new_violation
    }

    /// A function that records the notices of `substream` under the substream's object.
    pub(super) fn notifier(&mut self, substream: &Substream) -> impl FnMut(Notice) + use<'_> {
        let Self { objects, violation_sender, by_name, has_new_violation } = self;
        let (name, model, is_redacted) =
            (&substream.object, &substream.model.name, substream.is_redacted);
        let new = || (objects.open(name, model), ObjectFindings::of(model));
        let (object, found) = by_name.entry(name.clone()).or_insert_with(new);
        move |notice| {
            let violations = found.violations;
            object.notify(notice, is_redacted, found, violation_sender);
            *has_new_violation |= found.violations > violations;
        }
    }

    /// Gives each object a gap, unless it has had one for missing batches.
    pub(super) fn give_all_a_gap(&mut self) {
        for (object, found) in
            self.by_name.values_mut().filter(|(_, found)| !found.has(Reason::Missing))
        {
            object.notify(Notice::Gap(Cause::Missing), false, found, &self.violation_sender);
        }
    }

    /// Keeps the counts of a substream that is forgotten.
    pub(super) fn retire(&mut self, substream: &Substream, counts: SubstreamCounts) {
        if let Some((_, found)) = self.by_name.get_mut(&substream.object) {
            found.ended = found.ended + SubstreamCounts { substreams: 0, ..counts };
        }
    }

    /// Publishes the counts of the ended and the `live` substreams. If the worker `is_stopping`, what is not judged yet
    /// is left to the next worker, and is not counted here.
    pub(super) fn publish<'a>(
        &self,
        partition: usize,
        live: impl Iterator<Item = (&'a Substream, SubstreamCounts)>,
        is_stopping: bool,
    ) {
        let mut sums = HashMap::<&str, SubstreamCounts>::default();
        for (substream, counts) in live {
            let sum = sums.entry(&substream.object).or_default();
            *sum = *sum + counts;
        }
        for (name, (object, found)) in &self.by_name {
            let mut counts = found.ended + sums.get(name.as_str()).copied().unwrap_or_default();
            if is_stopping {
                counts.logged = counts.tally.checked + counts.tally.failed + counts.tally.unchecked;
            }
            object.publish(partition, counts);
        }
    }
}

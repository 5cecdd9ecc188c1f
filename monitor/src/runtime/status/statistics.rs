//! A copy of all that is known about an object at one moment, and the verdict that follows from it.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::account::OperationAccount;
use crate::budget::Reason;
use crate::check::Outcome;
use crate::dynamic::FailureSlot;
use crate::runtime::feed::source::RecordedCounts;
use crate::witness::{RunningOperation, UndecidedWindow, Witness};

/// What has happened to an object, besides its operations being checked. A clone is cheap.
#[derive(Clone, Debug, Default)]
pub(crate) struct Incidents {
    /// How many violations have been found.
    pub(crate) raised: u64,
    /// How many violations have been reported as well.
    pub(crate) violations: u64,
    /// How many of the reported violations are of history independence.
    pub(crate) leaks: u64,
    /// How many observations of the object's memory have counted.
    pub(crate) observations: u64,
    /// How many subscribers have yet to come to the end of the history.
    pub(crate) subscribers: u32,
    /// The digest of the run's certificate, or why there is none yet.
    pub(crate) run_digest: Option<Result<Arc<str>, Arc<str>>>,
    pub(crate) undecided_windows: u64,
    pub(super) first_undecided: Option<Arc<UndecidedWindow>>,
    pub(crate) dump_failures: u64,
    pub(crate) callback_panics: u64,
    /// How often each reason has left operations unchecked, in the order in which they first did.
    reasons: Vec<(Reason, u64)>,
    /// Where the object's script has failed, if it has one.
    pub(crate) model_failure: FailureSlot,
    pub(super) gaps: u64,
    /// How many operations the feeder has passed on without their results.
    pub(crate) open_operations: u64,
    /// When the oldest open operation was passed on.
    pub(crate) oldest_open: Option<Instant>,
    /// Some of the operations that were running when the history ended.
    pub(crate) running: Arc<Vec<RunningOperation>>,
    /// The witness of the first violation.
    pub(super) witness: Option<Arc<Witness>>,
    /// The dump file of the first violation.
    pub(super) dump: Option<Arc<Path>>,
}

impl Incidents {
    /// Counts `reason` so many `times` more, and says whether the reason is new.
    pub(super) fn add(&mut self, reason: Reason, times: u64) -> bool {
        if let Some((_, count)) = self.reasons.iter_mut().find(|(other, _)| *other == reason) {
            *count += times;
            return false;
        }
        self.reasons.push((reason, times));
        true
    }

    pub(crate) fn count(&self, reason: Reason) -> u64 {
        self.reasons.iter().find(|(other, _)| *other == reason).map_or(0, |(_, count)| *count)
    }
}

/// The numbers behind an object's metrics.
#[derive(Clone, Debug)]
pub(crate) struct Statistics {
    pub(crate) account: OperationAccount,
    /// How far checking is behind the clients.
    pub(crate) lag: Duration,
    pub(crate) recorded_counts: RecordedCounts,
    pub(crate) incidents: Incidents,
}

impl Statistics {
    /// The verdict on the operations that are no longer waiting.
    pub(crate) fn outcome(self) -> Outcome {
        let Self { account, recorded_counts, incidents, .. } = self;
        let first = incidents.reasons.first().map(|(reason, _)| *reason);
        let model_failure = incidents.model_failure.describe(false);
        let reasons = [
            model_failure.as_ref().map(|_| Reason::Panic),
            // The budget or the model is what to change then, even if checking could not resume afterwards.
            first.filter(|&reason| reason.is_hardness() || reason == Reason::Panic),
            (incidents.count(Reason::Unresumable) > 0).then_some(Reason::Unresumable),
            first,
            (recorded_counts.sampled > 0).then_some(Reason::Sampled),
            // The verifiers have yet to come to the gap.
            (recorded_counts.missed > 0).then_some(Reason::Shed),
        ];
        Outcome {
            checked: account.checked,
            unchecked: account.unchecked + account.shipped,
            pending: account.pending,
            used_pending: account.used_pending,
            concluded: account.concluded,
            gaps: incidents.gaps,
            observations: incidents.observations,
            shipped: account.shipped,
            undecided_windows: incidents.undecided_windows,
            first_undecided: incidents.first_undecided.map(Arc::unwrap_or_clone),
            reason: reasons.into_iter().flatten().next(),
            model_failure,
            witness: incidents.witness.map(Arc::unwrap_or_clone),
            dump: incidents.dump.map(|path| path.to_path_buf()),
            certificate: None,
            run_digest: incidents.run_digest,
            warnings: Vec::new(),
            running: Arc::unwrap_or_clone(incidents.running),
        }
    }

    /// The verdict once the verifiers have stopped. Operations that still wait will never be checked.
    pub(super) fn final_outcome(self) -> Outcome {
        let waiting = self.account.waiting;
        let mut outcome = self.outcome();
        outcome.unchecked += waiting;
        if outcome.unchecked > 0 {
            // Every other way to leave an operation unchecked has given its reason.
            outcome.reason.get_or_insert(Reason::Stopped);
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::Tally;
    use crate::runtime::status::account::ShardProgress;

    #[test]
    fn operations_that_wait_when_checking_stops_are_unchecked() {
        let shard = ShardProgress::new(Tally { checked: 7, ..Tally::default() });
        let recorded_counts = RecordedCounts { logged: 10, ..RecordedCounts::default() };
        let account = OperationAccount::new(&[shard], recorded_counts);
        let (lag, incidents) = Default::default();
        let outcome = Statistics { account, lag, recorded_counts, incidents }.final_outcome();
        assert_eq!((outcome.checked(), outcome.unchecked()), (7, 3));
        assert_eq!(outcome.reason(), Some(Reason::Stopped));
    }
}

//! The one account of what has become of an object's operations.
//!
//! The source counts what was recorded, and each shard counts what it has dealt with. The metrics, the
//! service's summaries and the final report all read the sum that is made here, in which
//!
//! ```text
//! recorded = checked + unchecked + shipped + waiting
//! ```

use std::time::Instant;

use crate::check::Tally;
use crate::runtime::feed::source::RecordedCounts;

/// What one shard publishes after each of its turns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ShardProgress {
    pub(crate) tally: Tally,
    /// How many operations a broker has taken.
    pub(crate) shipped: u64,
    /// Everything that was recorded before this moment has been dealt with.
    pub(crate) as_of: Instant,
    /// Whether the history has ended, and the shard's counts will not change again.
    pub(crate) is_final: bool,
}

impl ShardProgress {
    pub(crate) fn new(tally: Tally) -> Self {
        Self { tally, shipped: 0, as_of: Instant::now(), is_final: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OperationAccount {
    /// The operations that clients began. Each is in exactly one of the next four counts.
    pub(crate) recorded: u64,
    /// The operations that were judged, and the operations that are known not to have happened.
    pub(crate) checked: u64,
    /// The operations that will never be checked.
    pub(crate) unchecked: u64,
    /// The operations that a broker has taken, for workers to check.
    pub(crate) shipped: u64,
    /// The operations that are still on their way to a verdict.
    pub(crate) waiting: u64,
    /// How many operations were taken to have no result.
    pub(crate) pending: u64,
    /// How many of the pending operations had to take effect to explain the results.
    pub(crate) used_pending: u64,
    /// How many runs of a task are declared correct.
    pub(crate) concluded: u64,
    /// What the engines have spent, in the units of the budget's meter.
    pub(crate) work: u64,
}

impl OperationAccount {
    /// Adds up the counts. `source` has to be read after `shards`.
    pub(super) fn new(shards: &[ShardProgress], source: RecordedCounts) -> Self {
        let tally = shards.iter().fold(Tally::default(), |sum, shard| sum + shard.tally);
        let shipped = shards.iter().map(|shard| shard.shipped).sum();
        let (checked, unlogged) = (tally.checked + tally.failed, source.missed + source.sampled);
        let dealt_with = checked + tally.unchecked + shipped;
        // While clients run, the source's count is read from several counters, and may be a little short.
        debug_assert!(
            dealt_with <= source.logged || !shards.iter().all(|shard| shard.is_final),
            "an operation is counted twice: {shards:?} against {source:?}"
        );
        let waiting = source.logged.saturating_sub(dealt_with);
        Self {
            recorded: dealt_with + waiting + unlogged,
            checked,
            unchecked: tally.unchecked + unlogged,
            shipped,
            waiting,
            pending: tally.pending,
            used_pending: tally.used_pending,
            concluded: tally.concluded,
            work: tally.work,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn account(logged: u64, is_final: bool) -> OperationAccount {
        let tally = Tally { checked: 5, failed: 1, unchecked: 2, ..Tally::default() };
        let shard = ShardProgress { shipped: 2, is_final, ..ShardProgress::new(tally) };
        let source = RecordedCounts { logged, missed: 30, sampled: 100, ..Default::default() };
        OperationAccount::new(&[shard, shard], source)
    }

    #[test]
    fn each_recorded_operation_is_in_exactly_one_count() {
        for (logged, expected) in [(19, 0), (20, 0), (27, 7)] {
            let OperationAccount { recorded, checked, unchecked, shipped, waiting, .. } =
                account(logged, false);
            assert_eq!((checked, unchecked, shipped, waiting), (12, 134, 4, expected));
            assert_eq!(recorded, checked + unchecked + shipped + waiting);
        }
    }

    #[test]
    #[cfg(debug_assertions)]
    #[should_panic(expected = "an operation is counted twice")]
    fn final_counts_cannot_exceed_what_was_recorded() {
        account(19, true);
    }
}

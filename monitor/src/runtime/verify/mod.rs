//! The second stage: the jobs that run checkers, and pass their findings on.

pub(super) mod certificates;
pub(super) mod enforced;
pub(super) mod ledger;
pub(super) mod live_checker;
pub(super) mod observed;
mod run_writer;
pub(super) mod shard;

pub(super) mod certificates;
pub(super) mod enforced;
pub(super) mod live_checker;
pub(super) mod shard;

//! The first stage: reading an object's events, and sending each to the shard that has its key.

pub(super) mod feeder;
pub(super) mod inbox;
pub(super) mod router;
pub(super) mod source;
pub(super) mod subscribers;

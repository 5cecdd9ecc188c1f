//! How far a partition has been read from the broker's stream.

use serde::{Deserialize, Serialize};

/// One message of the stream. Its sequence number alone does not say which: a broker that is restored from a
/// backup, or loses power, gives numbers out again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MessageId {
    /// Sequence numbers count from 1, so 0 stands for the place before the first message.
    pub(crate) sequence: u64,
    /// When the broker stored the message, in nanoseconds, if that is known.
    pub(crate) time: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ReadPosition {
    /// The partition's last message to have been delivered. Reading goes on right after it.
    pub(crate) taken: MessageId,
    /// The broker can remove every message up to this one, and the partition loses nothing more. This mark never
    /// decides what is read.
    pub(crate) passed: MessageId,
}

impl ReadPosition {
    pub(crate) fn furthest(self) -> MessageId {
        std::cmp::max_by_key(self.passed, self.taken, |message| message.sequence)
    }
}

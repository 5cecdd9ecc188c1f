//! How far a partition has been read from the broker's stream.

use serde::{Deserialize, Serialize};

/// One message of the stream. Its sequence number alone does not say which: a broker that is restored from a
/// backup, or loses power, gives numbers out again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct MessageId {
    /// It counts from 1, so 0 stands for the place before the first message.
    pub(super) sequence: u64,
    /// When the broker stored the message, in nanoseconds, if that is known.
    pub(super) time: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Position {
    /// The partition's last message to have been delivered. Reading goes on right after it.
    pub(super) taken: MessageId,
    /// The broker can remove every message up to this one, and the partition loses nothing more. It never
    /// decides what is read.
    pub(super) passed: MessageId,
}

impl Position {
    pub(super) fn furthest(self) -> MessageId {
        std::cmp::max_by_key(self.passed, self.taken, |message| message.sequence)
    }
}

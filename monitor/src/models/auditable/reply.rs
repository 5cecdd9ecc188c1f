use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The result of an [`AuditableOp`](super::AuditableOp).
///
/// As with a [`Reply`](crate::models::Reply), its JSON is its bare value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AuditableReply<V> {
    /// The result of a write or an update.
    Done,
    /// The value that was read.
    Value(V),
    /// Whether a store-conditional stored.
    Stored(bool),
    /// Pairs of a reader and a value that it has read. Their order means nothing, and nor does a repeat.
    Reads(Vec<(usize, V)>),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "AuditableReply", rename_all = "kebab-case")]
enum TaggedReply<V> {
    Done,
    Value(V),
    Stored(bool),
    Reads(Vec<(usize, V)>),
}

impl<'de, V: Deserialize<'de>> Deserialize<'de> for AuditableReply<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        TaggedReply::deserialize(deserializer)
    }
}

impl<V: Serialize> Serialize for AuditableReply<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            _ if !serializer.is_human_readable() => TaggedReply::serialize(self, serializer),
            Self::Done => serializer.serialize_none(),
            Self::Value(value) => value.serialize(serializer),
            Self::Stored(stored) => stored.serialize(serializer),
            Self::Reads(reads) => reads.serialize(serializer),
        }
    }
}

use std::hash::{Hash, Hasher};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The result of an operation of a built-in model.
///
/// `bool` and `Option<T>` convert with `.into()`. In JSON a reply is its bare value, so it can be
/// deserialized only from a format that is not for people, such as that of batches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
// With a tag of one byte, every move of a reply copies odd pieces, which stall the processor.
#[repr(usize)]
pub enum Reply<T> {
    /// The operation has no result.
    Done,
    /// The value that was read or taken.
    Value(T),
    /// There was nothing to read or take.
    Empty,
    /// Yes or no.
    Flag(bool),
    /// There was no room.
    Full,
    /// How many items there were.
    Len(usize),
}

impl<T> Reply<T> {
    /// The value, if the reply has one.
    pub fn value(self) -> Option<T> {
        match self {
            Self::Value(value) => Some(value),
            _ => None,
        }
    }
}

/// The derived one would hash the tag as a `usize`, which the memory budget takes for a collection's length.
impl<T: Hash> Hash for Reply<T> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self {
            Self::Done => 0_isize.hash(hasher),
            Self::Value(value) => (1_isize, value).hash(hasher),
            Self::Empty => 2_isize.hash(hasher),
            Self::Flag(flag) => (3_isize, flag).hash(hasher),
            Self::Full => 4_isize.hash(hasher),
            Self::Len(len) => (5_isize, *len as u64).hash(hasher),
        }
    }
}

impl<T> From<bool> for Reply<T> {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl<T> From<Option<T>> for Reply<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Self::Value)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Reply", rename_all = "kebab-case")]
enum Tagged<T> {
    Done,
    Value(T),
    Empty,
    Flag(bool),
    Full,
    Len(usize),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Reply<T> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Tagged::deserialize(deserializer)
    }
}

impl<T: Serialize> Serialize for Reply<T> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            _ if !serializer.is_human_readable() => Tagged::serialize(self, serializer),
            Self::Done | Self::Empty => serializer.serialize_none(),
            Self::Value(value) => value.serialize(serializer),
            Self::Flag(flag) => flag.serialize(serializer),
            Self::Full => serializer.serialize_str("full"),
            Self::Len(len) => len.serialize(serializer),
        }
    }
}

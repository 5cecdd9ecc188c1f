//! Sequential objects for the [`universal`](fn@super::universal) construction. Both need a word of 128
//! bits.

use super::pack::{Pack, split};
use super::universal::Sequential;

/// A count from -2<sup>39</sup> up to, but not including, 2<sup>39</sup>. An addition that would leave
/// that range is refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "monitor", derive(serde::Serialize, serde::Deserialize))]
pub struct Counter(pub i64);

/// An operation of a [`Counter`]. Each answers the count that it found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "monitor", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "monitor", serde(rename_all = "kebab-case"))]
pub enum CounterOp {
    /// Adds this amount.
    FetchAdd(i32),
    /// Changes nothing.
    Read,
}

/// The sign goes in the lowest bit, so that a count near zero is a small number.
impl Pack for Counter {
    const BITS: u32 = 40;

    fn pack(&self) -> u128 {
        ((self.0 << 1) ^ (self.0 >> 63)).cast_unsigned().into()
    }

    fn unpack(bits: u128) -> Self {
        Self((bits >> 1) as i64 ^ -((bits & 1) as i64))
    }
}

impl Pack for CounterOp {
    const BITS: u32 = Option::<i32>::BITS;

    fn pack(&self) -> u128 {
        if let Self::FetchAdd(amount) = *self { Some(amount) } else { None }.pack()
    }

    fn unpack(bits: u128) -> Self {
        Option::unpack(bits).map_or(Self::Read, Self::FetchAdd)
    }
}

impl Sequential for Counter {
    type Op = CounterOp;
    type Ret = Self;

    const NAME: &str = "hi-counter";

    fn apply(&mut self, op: &CounterOp) -> Self {
        let found = *self;
        if let CounterOp::FetchAdd(amount) = *op {
            self.0 = self.0.saturating_add(amount.into());
        }
        found
    }

    fn is_read_only(op: &CounterOp) -> bool {
        *op == CounterOp::Read
    }

    fn shown_by(op: &CounterOp, found: &Self) -> Option<Self> {
        let mut count = *found;
        count.apply(op);
        Some(count)
    }
}

/// A queue of up to [`CAPACITY`](Self::CAPACITY) bytes. An enqueue on a full one is refused.
///
/// The oldest item is always in the lowest byte: the indices of a ring would count the dequeues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "monitor", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "monitor", serde(into = "Vec<u8>", try_from = "Vec<u8>"))]
pub struct Queue {
    items: u128,
    len: u8,
}

/// An operation of a [`Queue`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "monitor", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "monitor", serde(rename_all = "kebab-case"))]
pub enum QueueOp {
    /// Adds an item, and answers `None`.
    Enqueue(u8),
    /// Removes the oldest item and answers it, if there is one.
    Dequeue,
    /// Answers the oldest item, if there is one.
    Peek,
}

impl Queue {
    /// How many items it can hold.
    pub const CAPACITY: usize = 8;

    fn push(&mut self, item: u8) {
        self.items |= u128::from(item) << (8 * self.len);
        self.len += 1;
    }
}

impl From<Queue> for Vec<u8> {
    fn from(queue: Queue) -> Self {
        queue.items.to_le_bytes().into_iter().take(queue.len.into()).collect()
    }
}

impl TryFrom<Vec<u8>> for Queue {
    type Error = crate::Error;

    fn try_from(items: Vec<u8>) -> Result<Self, Self::Error> {
        Self::Error::unless_within("the length of a queue", items.len(), 0, Self::CAPACITY)?;
        let mut queue = Self::default();
        for item in items {
            queue.push(item);
        }
        Ok(queue)
    }
}

/// A 1 above the last item gives the length.
impl Pack for Queue {
    const BITS: u32 = 8 * Self::CAPACITY as u32 + 1;

    fn pack(&self) -> u128 {
        1 << (8 * self.len) | self.items
    }

    fn unpack(bits: u128) -> Self {
        let len = (bits.max(1).ilog2() / 8).min(Self::CAPACITY as u32);
        Self { items: split(bits, 8 * len).0, len: len as u8 }
    }
}

impl Pack for QueueOp {
    const BITS: u32 = 9;

    fn pack(&self) -> u128 {
        match *self {
            Self::Enqueue(item) => item.into(),
            Self::Dequeue => 256,
            Self::Peek => 257,
        }
    }

    fn unpack(bits: u128) -> Self {
        match bits {
            ..256 => Self::Enqueue(bits as u8),
            256 => Self::Dequeue,
            _ => Self::Peek,
        }
    }
}

impl Sequential for Queue {
    type Op = QueueOp;
    type Ret = Option<u8>;

    const NAME: &str = "hi-queue";

    fn apply(&mut self, op: &QueueOp) -> Option<u8> {
        let oldest = (self.len > 0).then_some(self.items as u8);
        match *op {
            // One item too many is too wide to pack, which is how it is refused.
            QueueOp::Enqueue(item) if usize::from(self.len) <= Self::CAPACITY => self.push(item),
            QueueOp::Dequeue => {
                *self = Self { items: self.items >> 8, len: self.len.saturating_sub(1) }
            }
            _ => {}
        }
        oldest.filter(|_| !matches!(op, QueueOp::Enqueue(_)))
    }

    fn is_read_only(op: &QueueOp) -> bool {
        *op == QueueOp::Peek
    }

    fn shown_by(op: &QueueOp, oldest: &Option<u8>) -> Option<Self> {
        matches!((op, oldest), (QueueOp::Dequeue | QueueOp::Peek, None)).then(Self::default)
    }
}

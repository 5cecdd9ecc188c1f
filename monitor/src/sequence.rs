//! How a model is a sequence of items with two ends: a queue, a stack or a deque.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Front,
    Back,
}

/// What an operation with a given result does to a sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access<Item> {
    Adds(Side, Item),
    /// Without a result, the item is not known.
    Removes(Side, Option<Item>),
    Peeks(Side, Item),
    /// It shows that the length is in this range. So do a refusal, and a removal that finds no item.
    Counts {
        least: usize,
        most: usize,
    },
    /// A read without a result.
    Nothing,
    /// A result that the operation cannot have, or an item that cannot be told from no item.
    Other,
}

impl<Item> Access<Item> {
    pub(crate) fn map<Other>(self, convert: impl FnOnce(Item) -> Other) -> Access<Other> {
        match self {
            Self::Adds(side, item) => Access::Adds(side, convert(item)),
            Self::Removes(side, item) => Access::Removes(side, item.map(convert)),
            Self::Peeks(side, item) => Access::Peeks(side, convert(item)),
            Self::Counts { least, most } => Access::Counts { least, most },
            Self::Nothing => Access::Nothing,
            Self::Other => Access::Other,
        }
    }

    pub(crate) fn item(&self) -> Option<&Item> {
        match self {
            Self::Adds(_, item) | Self::Peeks(_, item) => Some(item),
            Self::Removes(_, item) => item.as_ref(),
            Self::Counts { .. } | Self::Nothing | Self::Other => None,
        }
    }

    /// By how much it changes the length, if it takes effect.
    pub(crate) fn change(&self) -> i64 {
        match self {
            Self::Adds(..) => 1,
            Self::Removes(..) => -1,
            _ => 0,
        }
    }
}

/// A run of items that were in a collection before a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Unknown {
    /// How many known items come before them.
    pub(crate) at: usize,
    /// They are at least this many.
    pub(crate) least: usize,
    /// They are at most this many, which is never 0.
    pub(crate) most: Option<usize>,
    /// Whether some may be items that cannot be told from no item.
    pub(crate) may_be_blank: bool,
}

/// A state of a sequence.
#[derive(Clone, Debug)]
pub(crate) struct Layout<Item> {
    /// From the front to the back.
    pub(crate) items: Vec<Item>,
    pub(crate) unknown: Option<Unknown>,
}

impl<Item> Layout<Item> {
    /// So many items, none of which is known.
    pub(crate) fn anonymous(least: usize, most: Option<usize>, may_be_blank: bool) -> Self {
        let unknown = (most != Some(0)).then_some(Unknown { at: 0, least, most, may_be_blank });
        Self { items: Vec::new(), unknown }
    }

    pub(crate) fn map<Other>(self, convert: impl FnMut(Item) -> Other) -> Layout<Other> {
        Layout { items: self.items.into_iter().map(convert).collect(), unknown: self.unknown }
    }
}

/// The functions of a sequence `M` with states `S`, requests `O` and results `R`. An item is known by the request that adds it at
/// the back.
#[derive(Debug)]
pub struct Sequence<M: ?Sized, S, O, R> {
    pub(crate) capacity: Option<usize>,
    pub(crate) access: fn(&M, &O, Option<&R>) -> Access<O>,
    pub(crate) layout: fn(&M, &S) -> Option<Layout<O>>,
    pub(crate) state: fn(&M, Layout<O>) -> S,
}

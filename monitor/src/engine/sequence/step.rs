//! An operation as the sequence engine sees it.

use crate::erased::{AnyOperation, Handle, OpId};
use crate::history::NEVER;
use crate::sequence::{Access, Side};

/// The times of steps are later by this much than those of their operations, which leaves room for the adds that build the start.
pub(super) const TIME_SHIFT: u64 = 1 << 32;

/// More items than this are as many as any length that a result may show.
pub(super) const MOST_ITEMS: usize = 1 << 30;

pub(super) fn shifted(time: u64) -> u64 {
    if time == NEVER { NEVER } else { time.saturating_add(TIME_SHIFT).min(NEVER - 1) }
}

/// A number that equal items share.
pub(super) type ItemId = u32;

/// The item of a removal without a result, and of an add that stands for an unknown item. It matches every item.
pub(super) const ANY_ITEM: ItemId = ItemId::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Add(Side),
    Remove(Side),
    /// A result that holds the length to a range: a length, a refusal, or whether there is an item.
    Count {
        least: u32,
        most: u32,
    },
}

/// A peek is two steps that stay side by side: the removal of its item, and the add that puts it back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Half {
    Whole,
    First,
    Second,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub(super) kind: Kind,
    pub(super) item: ItemId,
    pub(super) half: Half,
    /// Whether it has no result, so that an order can do without it.
    pub(super) is_optional: bool,
    /// How much a defect at this step counts.
    pub(super) weight: u16,
    pub(super) call: u64,
    pub(super) end: u64,
    /// The operation in the store, unless the step stands for a part of the start state or for forgotten operations.
    pub(super) operation: Option<OpId>,
}

impl Step {
    /// A step that no other can pass.
    pub(super) const BARRIER: Self = Self {
        kind: Kind::Count { least: 0, most: MOST_ITEMS as u32 },
        item: ANY_ITEM,
        half: Half::Whole,
        is_optional: false,
        weight: 1,
        call: NEVER,
        end: TIME_SHIFT - 1,
        operation: None,
    };

    /// An add that builds the start. Those with the same `time` can come in any order.
    pub(super) fn of_start(item: ItemId, time: usize) -> Self {
        Self {
            kind: Kind::Add(Side::Back),
            item,
            call: time as u64,
            end: time as u64,
            ..Self::BARRIER
        }
    }

    /// Whether a step can stand for `operation`.
    pub(super) fn fits<Item>(operation: &AnyOperation, access: &Access<Item>) -> bool {
        let is_huge = matches!(*access, Access::Counts { least, .. } if least >= MOST_ITEMS);
        !matches!(access, Access::Other) && !is_huge && shifted(operation.call) < NEVER - 1
    }

    /// The step for an operation, unless that only reads and an order can do without it.
    pub(super) fn of(handle: Handle, access: Access<ItemId>, is_optional: bool) -> Option<Self> {
        let bound = |length: usize| length.min(MOST_ITEMS) as u32;
        let (kind, half) = match access {
            Access::Adds(side, _) => (Kind::Add(side), Half::Whole),
            Access::Removes(side, _) => (Kind::Remove(side), Half::Whole),
            _ if is_optional => return None,
            Access::Peeks(side, _) => (Kind::Remove(side), Half::First),
            Access::Counts { least, most } => {
                (Kind::Count { least: bound(least), most: bound(most) }, Half::Whole)
            }
            Access::Nothing | Access::Other => return None,
        };
        let (item, operation) = (access.item().copied().unwrap_or(ANY_ITEM), Some(handle.id));
        let (call, end) = (shifted(handle.call), shifted(handle.end));
        Some(Self { kind, item, half, is_optional, weight: 1, call, end, operation })
    }

    /// Whether it is the add of an unknown item that the start may or may not have.
    pub(super) fn is_spare_unknown(&self) -> bool {
        self.is_optional && self.operation.is_none()
    }

    /// By how much it changes the length.
    #[inline]
    pub(super) fn change(&self) -> i32 {
        match self.kind {
            Kind::Add(_) => 1,
            Kind::Remove(_) => -1,
            Kind::Count { .. } => 0,
        }
    }

    #[inline]
    pub(super) fn matches(&self, item: ItemId) -> bool {
        self.item == item || self.item == ANY_ITEM || item == ANY_ITEM
    }

    #[inline]
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.call <= other.end && other.call <= self.end
    }
}

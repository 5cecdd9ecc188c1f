//! The steps that build the state in which an order starts.
//!
//! After a gap that state has a run of unknown items. Those that it only may have are *spare*: optional adds, which the search
//! puts in as results call for them.

use super::arrangement::{Arrangement, Move, Whereabouts};
use super::order::Order;
use super::step::{ANY_ITEM, ItemId, Kind, MOST_ITEMS, Step};
use crate::sequence::{Layout, Side, Unknown};

/// At least this many spare items are kept ready.
const READY: usize = 64;

#[derive(Clone, Copy, Default)]
pub(super) struct SpareItems {
    /// How many items come before them.
    at: usize,
    /// How many have no step yet.
    left: usize,
}

/// An order of the adds that build `layout`, and the spare items that it may have besides.
pub(super) fn order_of(capacity: Option<usize>, layout: Layout<ItemId>) -> (Order, SpareItems) {
    let (mut items, mut spare) = (layout.items, SpareItems::default());
    if let Some(Unknown { at, least, most, .. }) = layout.unknown {
        items.splice(at..at, std::iter::repeat_n(ANY_ITEM, least));
        spare = SpareItems { at, left: most.unwrap_or(MOST_ITEMS).saturating_sub(least) };
    }
    let mut order = Order::new(capacity);
    for (place, item) in items.into_iter().enumerate() {
        order.push_whole(Step::of_start(item, 2 * place + 1));
    }
    (order, spare)
}

/// The state before the step at `place`, with up to `spare` more unknown items at its front.
pub(super) fn layout_before(order: &Order, place: usize, spare: SpareItems) -> Layout<ItemId> {
    let mut items = Vec::from(order.items_before(place));
    let (length, at) = (items.len(), items.iter().position(|&item| item == ANY_ITEM).unwrap_or(0));
    items.retain(|&item| item != ANY_ITEM);
    let least = length - items.len();
    let most = Some(least + spare.left).filter(|&most| most < MOST_ITEMS / 2);
    let unknown = Layout::<ItemId>::anonymous(least, most, false).unknown;
    Layout { items, unknown: unknown.map(|run| Unknown { at, ..run }) }
}

impl SpareItems {
    pub(super) fn is_empty(self) -> bool {
        self.left == 0
    }

    /// Puts enough of them beside the order for its present defects.
    pub(super) fn supply(&mut self, arrangement: &mut Arrangement) {
        if self.left > 0 {
            let ready = arrangement.unused.partition_point(Step::is_spare_unknown);
            let wanted = READY.max(arrangement.order.cost().min(1 << 16) as usize);
            let count = wanted.saturating_sub(ready).min(self.left);
            let step = Step { is_optional: true, ..Step::of_start(ANY_ITEM, 2 * self.at) };
            arrangement.unused.splice(0..0, std::iter::repeat_n(step, count));
            self.left -= count;
        }
    }

    /// These, and those that are beside the order.
    pub(super) fn with_ready(self, arrangement: &Arrangement) -> Self {
        Self {
            left: self.left + arrangement.unused.partition_point(Step::is_spare_unknown),
            ..self
        }
    }

    /// Takes back those beside the order. They stay available only at the bottom of a stack that has never been counted, where they
    /// make no difference to the steps before `cut`.
    pub(super) fn after_cut(self, arrangement: &mut Arrangement, cut: usize) -> Self {
        let ready = arrangement.unused.extract_if(.., |step| step.is_spare_unknown()).count();
        let is_indifferent = |at| match arrangement.order.step(at).kind {
            Kind::Add(side) | Kind::Remove(side) => side == Side::Back,
            Kind::Count { most, .. } => most as usize == MOST_ITEMS,
        };
        let stay = self.at == 0 && !arrangement.order.is_bounded() && (0..cut).all(is_indifferent);
        if stay { Self { at: 0, left: self.left + ready } } else { Self::default() }
    }
}

/// The move that gives the start one unknown item more, or one fewer.
pub(super) fn resizing(arrangement: &Arrangement, grows: bool) -> Option<Move> {
    let order = &arrangement.order;
    if grows {
        let is_ready = arrangement.unused.first().is_some_and(Step::is_spare_unknown);
        return is_ready.then_some(Move::Bring(Whereabouts::Unused(0), order.len()));
    }
    let mut start = (0..order.len()).take_while(|&at| order.step(at).operation.is_none());
    start.find(|&at| order.step(at).is_spare_unknown()).map(Move::Withdraw)
}

//! How many of each item a sequence holds. Unlike the order of the items, that follows from the results alone.

use foldhash::HashMap;

use super::model::AnyModel;
use super::opaque::Opaque;
use crate::sequence::Access;

/// What a sequence's start and some of its operations have left in it. None of its items passes for no item.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stock {
    /// For each item, the least and the most of it. Either can be negative while the add of a removed item is not counted.
    counts: HashMap<Opaque, Bounds>,
    /// How many unknown items the start had.
    unknown: Bounds,
    /// How many removals without a result may each have taken any item.
    taken: i64,
    /// Every operation that is counted is over by this time.
    pub(crate) until: Option<u64>,
}

/// A range of numbers of items.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) least: i64,
    pub(crate) most: i64,
}

impl Bounds {
    /// More items than this stand for any number.
    pub(crate) const COUNTLESS: i64 = 1 << 48;

    /// Takes a `change` into account, which has happened or only may have.
    pub(crate) fn add(&mut self, change: i64, is_certain: bool) {
        self.least += if is_certain { change } else { change.min(0) };
        self.most += if is_certain { change } else { change.max(0) };
    }

    fn sum(self, other: &Self) -> Self {
        Self { least: self.least + other.least, most: self.most + other.most }
    }
}

impl Stock {
    /// `None` unless `state` is that of a sequence, and has no item that passes for no item.
    pub(crate) fn of(model: &AnyModel, state: &Opaque) -> Option<Self> {
        let (layout, mut stock) = (model.layout(state)?, Self::default());
        for item in &layout.items {
            let add = Some(model.access(item, None)).filter(|it| *it != Access::Other)?;
            stock.count(add, true);
        }
        if let Some(unknown) = layout.unknown {
            let countless = 2 * Bounds::COUNTLESS;
            let bounded = |count: usize| count.min(countless as usize) as i64;
            let (least, most) = (bounded(unknown.least), unknown.most.map_or(countless, bounded));
            stock.unknown = (!unknown.may_be_blank).then_some(Bounds { least, most })?;
        }
        Some(stock)
    }

    /// Counts an operation that has taken effect, or only may have.
    pub(crate) fn count(&mut self, access: Access<Opaque>, is_certain: bool) {
        let change = access.change();
        match access {
            Access::Adds(_, item) | Access::Removes(_, Some(item)) => {
                let bounds = self.counts.entry(item.clone()).or_default();
                bounds.add(change, is_certain);
                if *bounds == Bounds::default() {
                    self.counts.remove(&item);
                }
            }
            Access::Removes(_, None) => self.taken += 1,
            _ => {}
        }
    }

    /// How many of `item` the results show, at least.
    pub(crate) fn count_of(&self, item: &Opaque) -> i64 {
        self.counts.get(item).map_or(0, |bounds| bounds.least)
    }

    /// How many of `items` there are together.
    pub(crate) fn of_items<'a>(&self, items: impl Iterator<Item = &'a Opaque>) -> Bounds {
        let others = Bounds { least: -self.taken, most: self.unknown.most };
        items.filter_map(|item| self.counts.get(item)).fold(others, Bounds::sum)
    }

    /// How many items there are in all.
    pub(crate) fn length(&self) -> Bounds {
        let others = Bounds { least: self.unknown.least - self.taken, ..self.unknown };
        self.counts.values().fold(others, Bounds::sum)
    }

    /// How many different items it has a count of.
    pub(crate) fn len(&self) -> usize {
        self.counts.len()
    }
}

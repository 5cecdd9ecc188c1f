//! Numbers for the items of a sequence.

use foldhash::HashMap;

use super::step::{ANY_ITEM, ItemId};
use crate::erased::Opaque;

#[derive(Clone, Default)]
pub(super) struct ItemTable {
    ids: HashMap<Opaque, ItemId>,
    items: Vec<Opaque>,
    /// What the items own.
    owned: usize,
}

impl ItemTable {
    pub(super) fn id_of(&mut self, item: Opaque) -> ItemId {
        *self.ids.entry(item).or_insert_with_key(|item| {
            self.owned += item.weight();
            self.items.push(item.clone());
            self.items.len() as ItemId - 1
        })
    }

    pub(super) fn get(&self, id: ItemId) -> Opaque {
        self.items[id as usize].clone()
    }

    pub(super) fn bytes(&self) -> usize {
        self.owned + 64 * self.items.len()
    }

    /// Keeps only the items that `ids` name, and gives those their new numbers.
    pub(super) fn retain<'a>(&mut self, ids: impl Iterator<Item = &'a mut ItemId>) {
        let (old, mut moved) = (std::mem::take(&mut self.items), vec![ANY_ITEM; self.ids.len()]);
        for id in ids.filter(|id| **id != ANY_ITEM) {
            let new = &mut moved[*id as usize];
            if *new == ANY_ITEM {
                *new = self.items.len() as ItemId;
                self.items.push(old[*id as usize].clone());
            }
            *id = *new;
        }
        self.owned = self.owned / old.len().max(1) * self.items.len();
        self.ids.retain(|_, id| {
            *id = moved[*id as usize];
            *id != ANY_ITEM
        });
    }
}

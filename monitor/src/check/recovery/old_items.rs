//! Going on with a collection whose contents are unknown, if no item is ever added twice.
//!
//! Taking every operation on an item out of a legal history leaves a legal one. The filter does that for
//! the *old* items, those whose adds it has not let through, so that the engine sees a collection that
//! started empty. That lasts until a result shows that no old item is left: the collection is empty, or
//! a queue has come to a new item. From then on, an item from nowhere is a violation again.
//!
//! A *straggler* is under way as the filter starts, and lasts for long. The filter does not wait for it, but lets it through without
//! its result: an add's item counts as new, and a removal may take any item.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::erased::{AnyModel, AnyOperation, Opaque};
use crate::history::NEVER;
use crate::model::{Discipline, Role};

/// A new item is still known as one after this many later removals, so that a second removal shows.
const REMEMBERED: usize = 1024;

/// An operation is a straggler if it ends this long after the filter starts.
const LONGEST_WAIT: u64 = if cfg!(test) { 4 } else { 256 };

#[derive(Clone)]
pub(in crate::check) struct OldItemFilter {
    discipline: Discipline,
    /// In call order, each with its role and whether it has been counted already.
    waiting: VecDeque<(AnyOperation, Role<Opaque>, bool)>,
    new_items: HashMap<Opaque, NewItem>,
    removed: VecDeque<Opaque>,
    /// An add that is called before this time is of an old item.
    from: u64,
    /// The old items were all added before this time.
    old_added: u64,
    /// An operation that is called after this time finds no old item.
    old_gone: u64,
}

#[derive(Clone, Copy)]
struct NewItem {
    added: u64,
    /// More than one if the promise is broken.
    copies: u32,
}

/// An operation that leaves the filter. One from the recovery log is in the tally already.
pub(in crate::check) enum Filtered {
    Passed { operation: AnyOperation, is_counted: bool },
    Dropped { is_counted: bool },
}

impl OldItemFilter {
    /// It has to be given every operation that can take effect at `from` or later.
    pub(super) fn new(discipline: Discipline, from: u64) -> Self {
        let (waiting, new_items, removed) = Default::default();
        Self { discipline, waiting, new_items, removed, from, old_added: from, old_gone: NEVER }
    }

    pub(in crate::check) fn push(
        &mut self,
        model: &AnyModel,
        mut operation: AnyOperation,
        is_counted: bool,
    ) {
        let (call, end) = (operation.call, operation.end());
        let is_straggler = is_counted && end.saturating_sub(self.from) > LONGEST_WAIT;
        if is_straggler && !operation.is_pending() {
            operation.end_by(end);
        }
        let mut role = model.role(&operation.op, operation.result());
        let is_behind_the_old =
            |item| self.new_items.get(item).is_some_and(|it| it.added >= self.old_added);
        match &role {
            // A straggler's item may have left again unseen.
            Role::Peeks(_) if call < self.from => role = Role::Other,
            Role::Adds(_) if (call < self.from || is_counted) && !is_straggler => {
                self.old_added = self.old_added.max(end.saturating_add(1));
                role = Role::Other;
            }
            Role::Adds(item) => {
                self.new_items
                    .entry(item.clone())
                    .or_insert(NewItem { added: call, copies: 0 })
                    .copies += 1;
            }
            Role::FindsEmpty if call >= self.old_added => self.old_gone = self.old_gone.min(end),
            Role::Removes(item) | Role::Peeks(item)
                if self.discipline == Discipline::Oldest && is_behind_the_old(item) =>
            {
                self.old_gone = self.old_gone.min(end);
            }
            _ => {}
        }
        self.waiting.push_back((operation, role, is_counted));
    }

    /// The oldest operation, unless an add of its item may yet be called, at `horizon` or later.
    pub(in crate::check) fn pop(&mut self, horizon: u64) -> Option<Filtered> {
        let (operation, role, _) = self.waiting.front()?;
        let is_through = match role {
            _ if operation.call > self.old_gone => true,
            Role::Removes(item) | Role::Peeks(item) => match self.new_items.contains_key(item) {
                false if operation.end() >= horizon => return None,
                is_new => is_new,
            },
            // A length counts the old items too.
            Role::Other => false,
            _ => true,
        };
        let (operation, role, is_counted) = self.waiting.pop_front()?;
        if !is_through {
            return Some(Filtered::Dropped { is_counted });
        }
        if let Role::Removes(item) = role {
            self.remember_removal(item);
        }
        Some(Filtered::Passed { operation, is_counted })
    }

    fn remember_removal(&mut self, item: Opaque) {
        self.removed.push_back(item);
        if self.removed.len() > REMEMBERED
            && let Some(oldest) = self.removed.pop_front()
            && let Entry::Occupied(mut item) = self.new_items.entry(oldest)
        {
            item.get_mut().copies -= 1;
            if item.get().copies == 0 {
                item.remove();
            }
        }
    }

    /// The call of the oldest operation in it.
    pub(in crate::check) fn first_call(&self) -> Option<u64> {
        self.waiting.front().map(|(operation, ..)| operation.call)
    }

    /// How many of the operations in it have not been counted.
    pub(in crate::check) fn uncounted(&self) -> u64 {
        self.waiting.iter().filter(|(.., is_counted)| !is_counted).count() as u64
    }

    /// Whether it would let everything through that is called at `horizon` or later.
    pub(in crate::check) fn is_spent(&self, horizon: u64) -> bool {
        self.waiting.is_empty() && horizon > self.old_gone
    }
}

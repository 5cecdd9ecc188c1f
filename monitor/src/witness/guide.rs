//! Foresight for [the search for an order](super::order) on a collection of distinct items.
//!
//! Two adds in the wrong order show only when the items come out, which can be any time later. Left to
//! itself, the search would go back through every choice in between.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::HashMap;

use crate::erased::{AnyModel, Excerpt, Opaque};
use crate::history::NEVER;
use crate::model::{Discipline, Role};

pub(super) struct Guide {
    discipline: Discipline,
    kinds: Vec<Guided>,
    items: Vec<Item>,
    /// The position in `items` of what each add adds.
    numbers: HashMap<Opaque, usize>,
    /// For each position, the earliest that an item which is added there or later is due.
    soonest: Vec<u64>,
    /// How many of the items are there at the start, oldest first.
    given: usize,
}

#[derive(Clone, Copy)]
enum Guided {
    /// `is_owed` is false if it may never have happened.
    Add {
        item: usize,
        is_owed: bool,
    },
    Removal {
        is_owed: bool,
    },
    Other,
}

impl Guided {
    fn added(self) -> Option<usize> {
        if let Self::Add { item, .. } = self { Some(item) } else { None }
    }
}

#[derive(Default)]
struct Item {
    /// It has to stay at least until this time.
    until: u64,
    is_removed: bool,
    /// The returns and positions of the peeks and the removal that show it.
    shown: Vec<(u64, usize)>,
}

/// The items on a stack, from the top down.
#[derive(Clone, Default)]
pub(super) struct Pile(Option<Rc<Layer>>);

struct Layer {
    item: usize,
    /// When one of the items below has to be on top.
    deadline: u64,
    below: Pile,
}

impl Drop for Pile {
    /// The pile can be far deeper than the thread's stack.
    fn drop(&mut self) {
        while let Some(mut layer) = self.0.take().and_then(Rc::into_inner) {
            self.0 = layer.below.0.take();
        }
    }
}

impl Guide {
    /// `None` unless it is a collection that starts in one state, and no item is added twice.
    pub(super) fn of(model: &AnyModel, excerpt: &Excerpt) -> Option<Self> {
        let (discipline, _) = model.collection()?;
        let [start] = &excerpt.starts[..] else { return None };
        let given: Vec<_> =
            model.contents(start.state.as_ref()?)?.into_iter().map(|(add, _)| add).collect();
        let roles = excerpt.operations.iter().map(|it| model.role(&it.op, it.result()));
        let roles: Vec<_> = roles.collect();
        let added = roles
            .iter()
            .filter_map(|role| if let Role::Adds(item) = role { Some(item) } else { None });
        let mut numbers = HashMap::default();
        for item in given.iter().chain(added) {
            numbers.insert(item.clone(), numbers.len()).is_none().then_some(())?;
        }

        let mut items: Vec<_> = std::iter::repeat_with(Item::default).take(numbers.len()).collect();
        let (mut kinds, mut first_chance) = (Vec::new(), NEVER);
        for (at, (role, operation)) in roles.iter().zip(&excerpt.operations).enumerate() {
            let is_owed = operation.end() <= excerpt.until.min(NEVER - 1);
            let removes = matches!(role, Role::Removes(_) | Role::MayRemove);
            match role {
                Role::Removes(item) | Role::Peeks(item) if is_owed => {
                    let item = &mut items[*numbers.get(item)?];
                    (item.until, item.is_removed) =
                        (item.until.max(operation.call), item.is_removed || removes);
                    item.shown.push((operation.end(), at));
                }
                _ if removes => first_chance = first_chance.min(operation.call),
                Role::Other => return None,
                _ => {}
            }
            kinds.push(match role {
                Role::Adds(item) => Guided::Add { item: numbers[item], is_owed },
                _ if removes => Guided::Removal { is_owed },
                _ => Guided::Other,
            });
        }
        for item in &mut items {
            item.until = item.until.max(if item.is_removed { 0 } else { first_chance });
            item.shown.sort_unstable();
        }
        let mut soonest = vec![NEVER; kinds.len() + 1];
        for (at, kind) in kinds.iter().enumerate().rev() {
            let shown = kind.added().and_then(|item| items[item].shown.first());
            soonest[at] = soonest[at + 1].min(shown.map_or(NEVER, |(end, _)| *end));
        }
        Some(Self { discipline, kinds, items, numbers, soonest, given: given.len() })
    }

    /// The item that one of the removals among `options` would take out of `state`.
    pub(super) fn next_item(
        &self,
        model: &AnyModel,
        excerpt: &Excerpt,
        state: &Opaque,
        options: &[usize],
    ) -> Option<usize> {
        let removal =
            options.iter().find(|&&at| matches!(self.kinds[at], Guided::Removal { .. }))?;
        let op = &excerpt.operations[*removal].op;
        match model.role(op, Some(&model.step(&mut state.clone(), op))) {
            Role::Removes(item) => self.numbers.get(&item).copied(),
            _ => None,
        }
    }

    /// When `item` has to be next at the latest, for the operations that are `left`.
    fn due(&self, item: usize, left: Option<&BTreeSet<usize>>) -> u64 {
        let mut shown = self.items[item].shown.iter();
        shown
            .find(|(_, at)| left.is_none_or(|left| left.contains(at)))
            .map_or(NEVER, |(end, _)| *end)
    }

    /// When whatever is pushed on `pile` has to be gone.
    fn deadline(&self, pile: &Pile, left: Option<&BTreeSet<usize>>) -> u64 {
        pile.0.as_ref().map_or(NEVER, |top| top.deadline.min(self.due(top.item, left)))
    }

    fn push(&self, pile: Pile, item: usize, left: Option<&BTreeSet<usize>>) -> Pile {
        Pile(
            (self.discipline == Discipline::Newest).then(|| {
                Rc::new(Layer { item, deadline: self.deadline(&pile, left), below: pile })
            }),
        )
    }

    pub(super) fn initial_pile(&self) -> Pile {
        (0..self.given).fold(Pile::default(), |pile, item| self.push(pile, item, None))
    }

    pub(super) fn pile_after(&self, pile: &Pile, at: usize, left: &BTreeSet<usize>) -> Pile {
        match (self.kinds[at], &pile.0) {
            (Guided::Add { item, .. }, _) => self.push(pile.clone(), item, Some(left)),
            (Guided::Removal { .. }, Some(top)) => top.below.clone(),
            _ => pile.clone(),
        }
    }

    /// Drops the options that would be in the way of a later result, and puts the best ones last. `next`
    /// is the [next item](Self::next_item), and no operation from position `later` on can come yet.
    pub(super) fn advise(
        &self,
        options: &mut Vec<usize>,
        (next, later): (Option<usize>, usize),
        pile: &Pile,
        left: &BTreeSet<usize>,
    ) {
        let rivals: Vec<_> = options.iter().filter_map(|&at| self.kinds[at].added()).collect();
        let deadline = |item: usize| match self.discipline {
            Discipline::Newest => self.deadline(pile, Some(left)),
            Discipline::Largest => NEVER,
            Discipline::Oldest => {
                let behind = rivals.iter().filter(|&&rival| rival != item);
                behind.map(|&rival| self.due(rival, None)).fold(self.soonest[later], u64::min)
            }
        };
        let is_last_to_show = |at: usize, item: usize| {
            self.items[item].shown.iter().all(|(_, other)| *other == at || !left.contains(other))
        };
        options.retain(|&at| match self.kinds[at] {
            Guided::Add { item, .. } => self.items[item].until <= deadline(item),
            Guided::Removal { .. } => next.is_none_or(|item| is_last_to_show(at, item)),
            Guided::Other => true,
        });
        options.sort_by_key(|&at| {
            Reverse(match self.kinds[at] {
                Guided::Removal { is_owed: true } | Guided::Other => (0, 0),
                // In a queue, an item that nobody claims is in the way of all the others.
                Guided::Removal { .. } => {
                    (if self.discipline == Discipline::Oldest { 1 } else { 3 }, 0)
                }
                Guided::Add { item, is_owed } if is_owed || !self.items[item].shown.is_empty() => {
                    let Item { shown, is_removed, .. } = &self.items[item];
                    let last = shown.last().filter(|_| *is_removed).map_or(NEVER, |(end, _)| *end);
                    // What comes out last goes in first on a stack, and last in a queue.
                    match self.discipline {
                        Discipline::Newest => (2, NEVER - last),
                        Discipline::Oldest | Discipline::Largest => (2, last),
                    }
                }
                Guided::Add { .. } => (4, 0),
            })
        });
    }
}

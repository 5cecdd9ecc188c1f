//! The operations of a window, summed up by item.

use std::cmp::Ordering;

use hashbrown::HashTable;

use super::window::{Span, WindowEntry};
use crate::erased::{AnyStore, OpId};
use crate::history::NEVER;
use crate::model::{Discipline, Role};

/// One stay of one item in the collection, as far as the returns before the horizon tell.
///
/// ```text
/// add     |--------|
/// peek         |-----------|
/// remove                       |--------|
///         ^        ^           ^        ^
///       added    since       until    gone
/// ```
///
/// Strictly between `since` and `until` the item is *certainly present*. An operation that finds the
/// collection empty is the life of no item, and lasts from `release` to `gone`.
#[derive(Clone, Debug)]
pub(super) struct Life {
    pub(super) is_item: bool,
    /// When its add was called, or `NEVER`.
    pub(super) added: u64,
    /// The first return of any of its operations.
    pub(super) since: u64,
    /// The first return of a peek or a removal.
    pub(super) first_shown: u64,
    /// The last call of its add or a peek.
    pub(super) last_needed: u64,
    /// The earliest that it can be removed: the call of its removal, or failing that the horizon.
    pub(super) release: u64,
    /// The return of its removal.
    pub(super) gone: u64,
    pub(super) peeks: Vec<Span>,
    /// How many of its removals have returned.
    pub(super) removals: u32,
    /// In a priority queue, how many items are larger.
    pub(super) rank: u32,
    /// The position of its add in the window.
    pub(super) add_at: u32,
    /// The first life of the same item in the window.
    pub(super) family: u32,
    /// The last return of any of its operations, before the horizon or not.
    pub(super) last_return: u64,
    /// Whether it has a removal, returned or not.
    has_removal: bool,
    pub(super) pin: Pin,
}

/// Whether a life is among those that show why a pending removal must have taken effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pin {
    None,
    /// Some of its operations are, since an earlier round.
    Old,
    /// All of them are, as of this round.
    New,
}

impl Life {
    fn new(is_item: bool, family: u32, horizon: u64) -> Self {
        Self {
            is_item,
            added: NEVER,
            since: NEVER,
            first_shown: NEVER,
            last_needed: 0,
            release: horizon,
            gone: NEVER,
            peeks: Vec::new(),
            removals: 0,
            rank: 0,
            add_at: 0,
            family,
            last_return: 0,
            has_removal: false,
            pin: Pin::None,
        }
    }

    #[inline]
    pub(super) fn until(&self) -> u64 {
        self.last_needed.max(self.release)
    }

    /// Whether any of its operations has returned. Until then it constrains nothing.
    #[inline]
    pub(super) fn has_begun(&self) -> bool {
        self.since != NEVER
    }

    /// Whether its own operations contradict each other.
    #[inline]
    pub(super) fn is_impossible(&self) -> bool {
        self.added > self.since || self.until() > self.gone || self.removals > 1
    }

    /// When each of its peeks can take effect.
    pub(super) fn peek_windows(&self) -> impl Iterator<Item = Span> {
        let clip =
            |peek: &Span| Span { start: peek.start.max(self.added), end: peek.end.min(self.gone) };
        self.peeks.iter().map(clip)
    }

    /// When its removal can take effect.
    #[inline]
    pub(super) fn removal_window(&self) -> Span {
        Span { start: self.until(), end: self.gone }
    }

    /// Whether an operation called at `time` has to concern a later stay of the same item.
    fn is_over_at(&self, time: u64) -> bool {
        self.added != NEVER && self.has_removal && self.last_return < time
    }
}

/// The owner of an operation that is part of no life, and matters no more once it is called.
pub(super) const NOBODY: u32 = u32::MAX;

/// The owner of a removal that never returned.
pub(super) const PENDING: u32 = u32::MAX - 1;

#[derive(Debug, Default)]
pub(super) struct Summary {
    pub(super) lives: Vec<Life>,
    /// For each operation, its life, or [`NOBODY`] or [`PENDING`].
    pub(super) owners: Vec<u32>,
    /// When each removal without a result can take effect, in call order. One that is not over by the horizon has no end.
    pub(super) pending: Vec<Span>,
    /// The deadlines of the adds that are over without a result, and whose items have not been shown.
    pub(super) unshown: Vec<u64>,
}

/// Sums up `window`, or gives the position of the first operation that this engine cannot judge.
pub(super) fn summarize(
    window: &[WindowEntry],
    discipline: Discipline,
    horizon: u64,
    store: &dyn AnyStore,
) -> Result<Summary, usize> {
    let mut summary = Summary::default();
    let Summary { lives, owners, pending, unshown } = &mut summary;
    // Each life whose add is over without a result, with that add's deadline.
    let mut doubtful = Vec::new();
    // For each item, its hash, an operation on it, and its latest life.
    let mut latest: HashTable<(u32, OpId, u32)> = HashTable::with_capacity(window.len() * 3 / 4);
    lives.reserve(window.len() * 3 / 4);
    owners.reserve(window.len());

    for (at, entry) in window.iter().enumerate() {
        let (Span { start, end }, next) = (entry.span, lives.len() as u32);
        let role = entry.role;
        let deadline = if entry.deadline < horizon { entry.deadline } else { NEVER };
        let (adds, removes) = (matches!(role, Role::Adds(_)), matches!(role, Role::Removes(_)));
        let owner = match role {
            Role::Other => return Err(at),
            Role::Nothing => NOBODY,
            Role::MayRemove => {
                pending.push(Span { start, end: deadline });
                PENDING
            }
            Role::FindsEmpty => {
                lives.push(Life::new(false, next, horizon));
                next
            }
            Role::Adds(hash) | Role::Removes(hash) | Role::Peeks(hash) => {
                let is_same =
                    |&(other, id, _): &_| other == hash && store.have_same_items(&[(id, entry.id)]);
                let known = latest.entry(spread(hash), is_same, |&(hash, ..)| spread(hash));
                let (.., owner) = known.or_insert((hash, entry.id, next)).into_mut();
                let known = lives.get(*owner as usize);
                if known.is_none_or(|life| life.is_over_at(start)) {
                    lives.push(Life::new(true, known.map_or(next, |life| life.family), horizon));
                    *owner = next;
                }
                *owner
            }
        };
        owners.push(owner);
        let Some(life) = lives.get_mut(owner as usize) else { continue };

        // An operation that returns at the horizon or later need not have taken effect yet.
        let returned = if end < horizon { end } else { NEVER };
        if entry.pinned {
            life.pin = Pin::Old;
        }
        life.since = life.since.min(returned);
        life.last_return = life.last_return.max(if end == NEVER { start } else { end });
        if adds {
            if life.added != NEVER {
                return Err(at);
            }
            (life.added, life.add_at) = (start, at as u32);
            life.last_needed = life.last_needed.max(start);
            if deadline < returned {
                doubtful.push((owner, deadline));
            }
            continue;
        }
        life.first_shown = life.first_shown.min(returned);
        if removes || !life.is_item {
            life.has_removal = true;
            if returned != NEVER {
                (life.release, life.gone, life.removals) = (start, end, life.removals + 1);
            } else if life.removals == 0 {
                life.release = life.release.min(start);
            }
        } else if returned != NEVER {
            life.peeks.push(entry.span);
            life.last_needed = life.last_needed.max(start);
        }
    }

    for (owner, deadline) in doubtful {
        match &mut lives[owner as usize] {
            life if life.has_begun() => life.since = life.since.min(deadline),
            _ => unshown.push(deadline),
        }
    }
    if discipline == Discipline::Largest {
        rank(lives, &|a, b| store.compare_items(window[a as usize].id, window[b as usize].id));
    }
    Ok(summary)
}

/// A hash table looks at both ends of a hash.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// Ranks the lives by their items, which `compare` finds by the position of their adds.
fn rank(lives: &mut [Life], compare: &dyn Fn(u32, u32) -> Ordering) {
    let added = lives.iter().zip(0..).filter(|(life, _)| life.added != NEVER);
    let mut items: Vec<(u32, u32)> = added.map(|(life, at)| (life.add_at, at)).collect();
    items.sort_unstable_by(|a, b| compare(b.0, a.0));
    items.into_iter().zip(0..).for_each(|((_, at), rank)| lives[at as usize].rank = rank);
}

//! Local refutation for a queue, a stack or a deque: by a few of its items, or by its length alone.
//!
//! Taking out every operation on the other items, and the results that count items, leaves a correct history correct. The few that
//! remain seldom overlap, so the certifier can follow them. It starts from a run of unknown items, whose number is in the [`Stock`].

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::certifier::Culprit;
use super::refute::{self, Refutation, rejected_within};
use super::relax::from_any_state;
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, Bounds, Excerpt, Opaque, Projection, Start, Stock};
use crate::sequence::{Access, Layout};

/// The work for one run of the certifier: on a pair of items, and otherwise.
const EFFORT: (u64, u64) = (1 << 17, 1 << 21);

/// How many of the latest removals are suspected, and how many of the oldest and the newest items are each tried with those.
const SUSPECTS: usize = 12;
const PARTNERS: usize = 32;

/// How many of the latest results that find no item are kept.
const EMPTIES: usize = 8;

/// An excerpt does not start where more updates than this are under way, since it has a start for each set of them.
const MOST_STRADDLING: usize = 7;

/// A relaxation of `window` that the certifier rejects, with the part that it is about if that is the length. The fault is
/// near the first of the returns `suspects`, or delivers an item too often.
pub(super) fn refute_sequence(
    model: &AnyModel,
    window: &Excerpt,
    suspects: &[u64],
    meter: &mut Meter,
) -> Option<(Option<Projection>, Excerpt, Culprit)> {
    let history = ItemHistory::of(model, window)?;
    if let Ok(Some((excerpt, culprit))) = history.refute_overdrawn(meter) {
        return Some((None, excerpt, culprit));
    }
    let (time, outer) = (*suspects.first()?, meter.limit(refute::EFFORT.0 / 2));
    let by_items = history.refute_items(time, meter).ok().flatten();
    meter.lift(outer);
    by_items.map(|(excerpt, culprit)| (None, excerpt, culprit)).or_else(|| {
        let (length, excerpt, culprit) = history.refute_length(time, meter).ok()??;
        Some((Some(length), excerpt, culprit))
    })
}

/// A window of a sequence's history, with its operations listed by item.
pub(super) struct ItemHistory<'a> {
    model: &'a AnyModel,
    window: &'a Excerpt,
    accesses: Vec<Access<Opaque>>,
    stock: Option<Arc<Stock>>,
    /// The positions of the operations on each item.
    by_item: HashMap<Opaque, Vec<usize>>,
    /// The positions of the removals without a result, and of the results that find no item.
    blind: Vec<usize>,
    empties: Vec<usize>,
}

/// Some operations of a window, and how many items its start has of those that they are about.
pub(super) struct Selection {
    positions: Vec<usize>,
    held: Option<Bounds>,
}

impl<'a> ItemHistory<'a> {
    /// `window` is in call order. `None` unless it is a sequence's.
    pub(super) fn of(model: &'a AnyModel, window: &'a Excerpt) -> Option<Self> {
        model.capacity()?;
        let (by_item, blind, empties) = Default::default();
        let accesses =
            Vec::from_iter(window.operations.iter().map(|it| model.access(&it.op, it.result())));
        let mut history =
            Self { model, window, accesses, stock: window.stock(model), by_item, blind, empties };
        for (at, access) in history.accesses.iter().enumerate() {
            match (access, access.item()) {
                (Access::Other, _) => return None,
                (_, Some(item)) => history.by_item.entry(item.clone()).or_default().push(at),
                (Access::Removes(..), None) => history.blind.push(at),
                // Unless there is a stock, it may have found an item that passes for no item.
                (Access::Counts { most: 0, .. }, _)
                    if history.stock.is_some()
                        || model.shown_state(&window.operations[at]).is_some() =>
                {
                    history.empties.push(at)
                }
                _ => {}
            }
        }
        Some(history)
    }

    /// A refutation by one item that is delivered more often than it was added.
    fn refute_overdrawn(&self, meter: &mut Meter) -> Result<Refutation, Reason> {
        meter.spend(8 * self.accesses.len())?;
        let Some((item, time)) = self.first_overdrawn() else { return Ok(None) };
        self.refute(self.model, &self.select(&[item], time), time, EFFORT.1, meter)
    }

    /// A refutation by a few items of a result that returns by `time`.
    fn refute_items(&self, time: u64, meter: &mut Meter) -> Result<Refutation, Reason> {
        let (held, until) = (self.held_at(time), self.after_neighbours(time));
        let mut shown: Vec<_> = (0..self.accesses.len())
            .filter(|&at| self.accesses[at].change() <= 0 && self.end(at) <= time)
            .collect();
        shown.sort_by_key(|&at| Reverse(self.end(at)));
        let suspects =
            Vec::from_iter(shown.iter().filter_map(|&at| self.accesses[at].item()).take(SUSPECTS));
        let (oldest, newest) = (held.iter().copied(), held.iter().rev().copied());
        let partners = Vec::from_iter(
            oldest.clone().zip(newest.clone()).flat_map(<[_; 2]>::from).take(2 * PARTNERS),
        );

        let mut pairs = Vec::new();
        for (rank, &suspect) in suspects.iter().enumerate() {
            let others = partners.iter().enumerate().chain(suspects[rank..].iter().enumerate());
            pairs.extend(others.map(|(other, &partner)| (rank + other, vec![suspect, partner])));
        }
        pairs.sort_by_key(|(rank, _)| *rank);
        let group = |size: usize| {
            let ends = oldest.clone().take(size).chain(newest.clone().take(size));
            suspects.iter().copied().take(2 * size).chain(ends).collect()
        };
        // It may take more lost items than there are removals without a result to show that one is lost.
        let lost = suspects
            .iter()
            .copied()
            .take(1)
            .chain(oldest.clone().take(self.blind.len() + 2))
            .collect();
        let groups =
            [1, 2, 4, 8].map(group).into_iter().chain([lost]).map(|items| (EFFORT.1, items));
        let mut pairs = pairs.into_iter().map(|(_, items)| (EFFORT.0, items));
        let likeliest = Vec::from_iter(pairs.by_ref().take(4 * SUSPECTS));
        for (effort, items) in likeliest.into_iter().chain(groups).chain(pairs) {
            if let Some(found) =
                self.refute(self.model, &self.select(&items, until), until, effort, meter)?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// A refutation by the length of a result that returns by `time`.
    fn refute_length(
        &self,
        time: u64,
        meter: &mut Meter,
    ) -> Result<Option<(Projection, Excerpt, Culprit)>, Reason> {
        let (operations, until) = (&self.window.operations, self.after_neighbours(time));
        let length = operations.first().and_then(|it| self.model.projections(&it.op).pop());
        let (Some(length), Some(stock)) = (length, &self.stock) else { return Ok(None) };
        let positions = (0..operations.partition_point(|it| it.call <= until)).collect();
        let selection = Selection { positions, held: Some(stock.length()) };
        let found = self.refute(&length, &selection, until, EFFORT.1, meter)?;
        Ok(found.map(|(excerpt, culprit)| (length, excerpt, culprit)))
    }

    fn end(&self, at: usize) -> u64 {
        self.window.operations[at].end()
    }

    /// Whether the operation at `at` takes effect after the window's start for certain.
    fn is_certain(&self, at: usize) -> bool {
        self.window.operations[at].result().is_some()
            && self.window.starts.iter().all(|start| !start.optional.contains(&at))
    }

    /// A time by which the operations around `time` have returned, since one of those may be what contradicts the others.
    fn after_neighbours(&self, time: u64) -> u64 {
        let operations = &self.window.operations;
        let called = &operations[..operations.partition_point(|it| it.call <= time)];
        let mut ends = Vec::from_iter(
            called.iter().filter_map(|it| it.return_time()).filter(|&it| it >= time),
        );
        ends.sort_unstable();
        ends.into_iter().take(SUSPECTS).next_back().unwrap_or(time).min(self.window.until)
    }

    /// The first item to be removed more often than it can have been added, and the time of that return.
    fn first_overdrawn(&self) -> Option<(&Opaque, u64)> {
        let overdrawn = |(item, positions): (&'_ Opaque, &Vec<usize>)| {
            let held = self.stock.as_ref()?.of_items([item].into_iter()).most;
            let with_change = |change| {
                positions.iter().copied().filter(move |&at| self.accesses[at].change() == change)
            };
            let mut ends = Vec::from_iter(
                with_change(-1).filter(|&at| self.is_certain(at)).map(|at| self.end(at)),
            );
            ends.sort_unstable();
            let mut calls = with_change(1)
                .map(|at| self.window.operations[at].call)
                .skip((-held).max(0) as usize);
            ends.into_iter()
                .skip(held.max(0) as usize)
                .find(|&end| calls.next().is_none_or(|call| call > end))
        };
        let found = self.by_item.iter().filter_map(|entry| Some((entry.0, overdrawn(entry)?)));
        found.filter(|&(_, time)| time <= self.window.until).min_by_key(|&(_, time)| time)
    }

    /// The items that have been added more often than removed by `time`, in the order of their first such adds.
    fn held_at(&self, time: u64) -> Vec<&Opaque> {
        let mut held = Vec::new();
        for (item, positions) in &self.by_item {
            let done = positions.iter().copied().filter(|&at| self.end(at) <= time);
            let before = self.stock.as_ref().map_or(0, |it| it.count_of(item));
            let count = before + done.clone().map(|at| self.accesses[at].change()).sum::<i64>();
            let adds = done.rev().filter(|&at| self.accesses[at].change() > 0);
            held.extend(adds.take(count.max(0) as usize).map(|at| (at, item)));
        }
        held.sort_unstable_by_key(|&(at, _)| at);
        held.into_iter().map(|(_, item)| item).collect()
    }

    /// The operations that are called by `until` and that matter to `items`.
    pub(super) fn select(&self, items: &[&Opaque], until: u64) -> Selection {
        let items = HashSet::from_iter(items.iter().copied());
        let is_called = |at: &usize| self.window.operations[*at].call <= until;
        let empties =
            self.empties[..self.empties.partition_point(is_called)].iter().rev().take(EMPTIES);
        let own = items.iter().filter_map(|&item| self.by_item.get(item)).flatten();
        let mut positions =
            Vec::from_iter(own.chain(&self.blind).chain(empties).copied().filter(is_called));
        positions.sort_unstable();
        Selection { positions, held: self.stock.as_ref().map(|it| it.of_items(items.into_iter())) }
    }

    /// Asks the certifier about ever longer ends of `selection`.
    fn refute(
        &self,
        judge: &AnyModel,
        selection: &Selection,
        until: u64,
        effort: u64,
        meter: &mut Meter,
    ) -> Result<Refutation, Reason> {
        let ending =
            Vec::from_iter(selection.positions.iter().copied().filter(|&at| self.is_certain(at)));
        // A small effort is not wasted on long excerpts, unless it takes one to get past a long run of unknown items.
        let is_tight =
            selection.held.is_some_and(|held| held.most < held.least + 8 + self.blind.len() as i64);
        for back in
            [8, 40, 200, 1000].into_iter().filter(|&it| !is_tight || it << 10 <= effort as usize)
        {
            meter.spend(4 * selection.positions.len())?;
            let calls = ending
                [ending.len().saturating_sub(2 * back)..ending.len().saturating_sub(back - 1)]
                .iter();
            let mut times = Vec::from_iter(calls.map(|&at| self.window.operations[at].call));
            if ending.len() < 2 * back {
                times.insert(0, 0);
            }
            for excerpt in self.relaxed(selection, &times, until) {
                if let Some(found) = rejected_within(judge, excerpt, effort, meter)? {
                    return Ok(Some(found));
                }
            }
            if ending.len() < 2 * back {
                break;
            }
        }
        Ok(None)
    }

    /// Relaxations of the window that have only the operations of `selection`, from one of `times` on.
    pub(super) fn relaxed(&self, selection: &Selection, times: &[u64], until: u64) -> Vec<Excerpt> {
        let (model, window, positions) = (self.model, self.window, &selection.positions);
        let capacity = model.capacity().flatten();
        let (Some(held), Some(stock)) = (selection.held, &self.stock) else {
            let is_kept = |at| positions.binary_search(&at).is_ok();
            let any = Excerpt {
                until,
                ..from_any_state(window, times.first().copied().unwrap_or(0), &is_kept)
            };
            let mut unknown = any.clone();
            unknown.starts[0].state = model.state_of(Layout::anonymous(0, capacity, true));
            return vec![any, unknown];
        };
        let operations = &window.operations;
        let straddling = |time: u64| {
            let straddles = move |&at: &usize| operations[at].call < time && self.end(at) >= time;
            positions
                .iter()
                .copied()
                .filter(straddles)
                .filter(|&at| self.is_certain(at) && self.accesses[at].change() != 0)
        };
        let earliest = stock.until.map_or(0, |time| time.saturating_add(1));
        let times = times.iter().map(|&time| time.max(earliest));
        let Some(time) = times.take(16).min_by_key(|&time| straddling(time).count()) else {
            return Vec::new();
        };
        let straddling = Vec::from_iter(straddling(time));
        if straddling.len() > MOST_STRADDLING {
            return Vec::new();
        }

        // Cut a legal order just before `time`. What was called earlier and is not listed may lie on either side.
        let (mut held, mut kept, mut optional, mut applicable) =
            (held, Vec::new(), Vec::new(), Vec::new());
        for &at in positions {
            let (operation, change) = (&operations[at], self.accesses[at].change());
            let is_doubtful = !self.is_certain(at);
            if straddling.contains(&at) {
                applicable.push((kept.len(), change));
            } else if operation.call < time || (is_doubtful && operation.result().is_some()) {
                held.add(change, !is_doubtful);
                if change == 0 || operation.end() < time {
                    continue;
                }
                optional.extend(operation.result().map(|_| kept.len()));
            }
            kept.push(operation.clone());
        }
        let room = capacity.map_or(i64::MAX, |it| it.min(Bounds::COUNTLESS as usize) as i64);
        let start = |set: usize| {
            let applied = applicable
                .iter()
                .enumerate()
                .filter(|(bit, _)| set >> bit & 1 == 1)
                .map(|(_, it)| *it);
            let change: i64 = applied.clone().map(|(_, change)| change).sum();
            let (least, most) = ((held.least + change).max(0), (held.most + change).min(room));
            let bound = (most < Bounds::COUNTLESS).then_some(most as usize);
            let state = (least <= most)
                .then(|| model.state_of(Layout::anonymous(least as usize, bound, false)))?;
            Some(Start {
                state,
                applied: applied.map(|(at, _)| at).collect(),
                optional: optional.clone(),
            })
        };
        let starts = Vec::from_iter((0..1 << applicable.len()).filter_map(start));
        let checkpoint = window.checkpoint || time > 0;
        let excerpt = Excerpt { starts, checkpoint, until, ..Excerpt::new([], kept) };
        // With no start at all, the fault lies earlier.
        Vec::from_iter((!excerpt.starts.is_empty()).then_some(excerpt))
    }
}

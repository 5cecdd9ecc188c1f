//! One order of steps, which keeps count of its *defects* as neighbours swap places.
//!
//! Which add a removal undoes depends only on the order and on the ends that they work at, not on the items. So each removal
//! has a *mate*, and it is a defect if their items differ. Swapping two neighbours changes at most two pairs of mates,
//! however long the items stay. The other defects are steps that do not fit the length.
//!
//! While the order is being mended, the length can fall below zero. The removals then wait in line for the next adds.

use std::collections::VecDeque;

use super::step::{Half, ItemId, Kind, Step};
use crate::sequence::Side;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mate {
    At(u32),
    /// The step has none yet, and this cell of [`Order::unmated`].
    Waiting(u32),
    None,
}

#[derive(Clone, Copy)]
struct Place {
    step: Step,
    /// The length before the step.
    len: i32,
    mate: Mate,
}

#[derive(Clone)]
pub(super) struct Order {
    places: Vec<Place>,
    capacity: i32,
    /// The length after the last step.
    len: i32,
    /// The places of the adds whose items are left at the end, front first, or else of the removals that wait.
    unmated: VecDeque<u32>,
    /// The number of the first cell of `unmated`. It wraps around.
    first_cell: u32,
    /// How far the order is from a legal one.
    cost: u64,
    /// A place of each defect, among places that have none any more.
    suspects: Vec<u32>,
}

impl Order {
    pub(super) fn new(capacity: Option<usize>) -> Self {
        let capacity = capacity.and_then(|it| i32::try_from(it).ok()).unwrap_or(i32::MAX);
        let (places, unmated, suspects) = Default::default();
        Self { places, capacity, len: 0, unmated, first_cell: 0, cost: 0, suspects }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    pub(super) fn is_bounded(&self) -> bool {
        self.capacity < i32::MAX
    }

    /// Zero exactly when the order is legal.
    #[inline]
    pub(super) fn cost(&self) -> u64 {
        self.cost
    }

    #[inline]
    pub(super) fn step(&self, at: usize) -> &Step {
        &self.places[at].step
    }

    /// The place from `first` on at which the steps that are called by `call` end. No step overlaps that moment.
    pub(super) fn place_after(&self, first: usize, call: u64) -> usize {
        first + self.places[first..].partition_point(|place| place.step.call <= call)
    }

    /// The length of the collection before the step at `at`, or after the last.
    #[inline]
    pub(super) fn len_before(&self, at: usize) -> i32 {
        self.places.get(at).map_or(self.len, |place| place.len)
    }

    #[inline]
    pub(super) fn mate(&self, at: usize) -> Option<usize> {
        if let Mate::At(mate) = self.places[at].mate { Some(mate as usize) } else { None }
    }

    /// By how much the length before the step at `at` is too short for it. That is negative if the length is too long.
    #[inline]
    pub(super) fn shortfall(&self, at: usize) -> i32 {
        let Place { step, len, .. } = &self.places[at];
        match step.kind {
            Kind::Add(_) => -i32::from(*len >= self.capacity),
            Kind::Remove(_) => i32::from(*len <= 0),
            Kind::Count { least, most } => (*len).clamp(least as i32, most as i32) - len,
        }
    }

    /// Whether the step at `at` has a mate with another item.
    #[inline]
    pub(super) fn is_mismatched(&self, at: usize) -> bool {
        self.mate(at).is_some_and(|mate| !self.step(at).matches(self.step(mate).item))
    }

    /// The places of the defects. For mates that differ, that is either of them or both.
    pub(super) fn defects(&mut self) -> &[u32] {
        let mut suspects = std::mem::take(&mut self.suspects);
        suspects.retain(|&at| {
            let at = at as usize;
            at < self.len() && (self.shortfall(at) != 0 || self.is_mismatched(at))
        });
        suspects.sort_unstable();
        suspects.dedup();
        self.suspects = suspects;
        &self.suspects
    }

    /// Forgets the places that were defects. The order is legal.
    pub(super) fn clear_defects(&mut self) {
        self.suspects.clear();
    }

    /// Appends `step`, and the second half too if it is the first of a peek.
    #[inline]
    pub(super) fn push_whole(&mut self, step: Step) {
        self.push(step);
        if let (Half::First, Kind::Remove(side)) = (step.half, step.kind) {
            self.push(Step { kind: Kind::Add(side), half: Half::Second, ..step });
        }
    }

    /// Undoes the last [`push_whole`](Self::push_whole).
    pub(super) fn pop_whole(&mut self) -> Step {
        let step = self.pop();
        if step.half == Half::Second { self.pop() } else { step }
    }

    /// Appends `step` alone.
    #[inline]
    pub(super) fn push(&mut self, step: Step) {
        let at = self.places.len();
        self.places.push(Place { step, len: self.len, mate: Mate::None });
        let mate = match step.kind {
            Kind::Count { .. } => Mate::None,
            Kind::Add(side) if self.len >= 0 => self.new_cell(side),
            Kind::Remove(_) if self.len <= 0 => self.new_cell(Side::Back),
            Kind::Add(_) => self.take_cell(Side::Front),
            Kind::Remove(side) => self.take_cell(side),
        };
        self.len += step.change();
        self.link(at, mate);
        self.charge(at, self.length_cost(at));
    }

    fn pop(&mut self) -> Step {
        let at = self.places.len() - 1;
        let Place { step, len, mate } = self.places[at];
        self.cost -= self.length_cost(at) + self.item_cost(at);
        match (step.kind, mate) {
            (Kind::Add(_), Mate::At(mate)) => self.set_waiting(mate, Side::Front),
            (Kind::Remove(side), Mate::At(mate)) => self.set_waiting(mate, side),
            (Kind::Add(side), _) => _ = self.take_cell(side),
            (Kind::Remove(_), _) => _ = self.take_cell(Side::Back),
            (Kind::Count { .. }, _) => {}
        }
        self.places.truncate(at);
        self.len = len;
        step
    }

    /// Swaps the steps at `at` and `at + 1`. Doing it again undoes it.
    #[inline]
    pub(super) fn swap(&mut self, at: usize) {
        let next = at + 1;
        let (first, second) = (self.places[at], self.places[next]);
        self.cost -= self.length_cost(at) + self.length_cost(next);
        let is_each_others = first.mate == Mate::At(next as u32);
        self.cost -= self.item_cost(at) + if is_each_others { 0 } else { self.item_cost(next) };
        (self.places[at].step, self.places[next].step) = (second.step, first.step);
        self.places[next].len = first.len + second.step.change();

        let len = first.len;
        match (first.step.kind, second.step.kind) {
            (Kind::Add(one), Kind::Add(other)) if one == other || len < 0 => {
                self.link(at, first.mate);
                self.link(next, second.mate);
            }
            (Kind::Remove(one), Kind::Remove(other)) if one == other || len < 2 => {
                self.link(at, first.mate);
                self.link(next, second.mate);
            }
            // The removal now takes the item below, and the added one goes to whatever took that.
            (Kind::Add(one), Kind::Remove(other)) if one == other && len > 0 => {
                let below = self.outermost(at, one);
                self.cost -= self.item_cost(below);
                self.link(next, self.places[below].mate);
                self.link(at, Mate::At(below as u32));
            }
            (Kind::Remove(one), Kind::Add(other)) if one == other && len > 0 => {
                if let Mate::At(below) = first.mate {
                    self.link(below as usize, second.mate);
                }
                self.link(at, Mate::At(next as u32));
            }
            _ if is_each_others => self.link(at, first.mate),
            _ => {
                self.link(at, second.mate);
                self.link(next, first.mate);
            }
        }
        self.charge(at, self.length_cost(at));
        self.charge(next, self.length_cost(next));
    }

    /// The place of the add whose item is at `side` before the step at `at`. The collection is not empty there.
    fn outermost(&self, at: usize, side: Side) -> usize {
        let is_present = |add: usize| self.mate(add).is_none_or(|removal| removal >= at);
        // Mostly that is the last add at this end that has not been undone.
        let mut place = at;
        while let Some(earlier) = place.checked_sub(1) {
            place = match (self.step(earlier).kind, self.mate(earlier)) {
                (Kind::Add(other), _) if other == side && is_present(earlier) => return earlier,
                (Kind::Remove(other), Some(add))
                    if other == side && add < earlier && self.step(add).kind == Kind::Add(side) =>
                {
                    add
                }
                (Kind::Add(other) | Kind::Remove(other), _) if other == side => break,
                _ => earlier,
            };
        }
        // Otherwise all the items came in at the other end, and this one first.
        let present = (0..at).rev().filter(|&add| self.step(add).change() > 0 && is_present(add));
        present.take(self.places[at].len as usize).last().unwrap_or(0)
    }

    #[inline]
    fn link(&mut self, at: usize, mate: Mate) {
        self.places[at].mate = mate;
        match mate {
            Mate::At(other) => self.places[other as usize].mate = Mate::At(at as u32),
            Mate::Waiting(cell) => {
                self.unmated[cell.wrapping_sub(self.first_cell) as usize] = at as u32
            }
            Mate::None => {}
        }
        self.charge(at, self.item_cost(at));
    }

    #[inline]
    fn length_cost(&self, at: usize) -> u64 {
        u64::from(self.shortfall(at).unsigned_abs()) * u64::from(self.step(at).weight)
    }

    #[inline]
    fn item_cost(&self, at: usize) -> u64 {
        match self.mate(at).map(|mate| (self.step(at), self.step(mate))) {
            Some((step, mate)) if !step.matches(mate.item) => step.weight.max(mate.weight).into(),
            _ => 0,
        }
    }

    pub(super) fn items_mut(&mut self) -> impl Iterator<Item = &mut ItemId> {
        self.places.iter_mut().map(|place| &mut place.step.item)
    }

    /// Has all defects count the same again. The order is legal.
    pub(super) fn reset_weights(&mut self) {
        self.places.iter_mut().for_each(|place| place.step.weight = 1);
    }

    /// The items before the step at `at`, from the front to the back. The order is legal up to there.
    pub(super) fn items_before(&self, at: usize) -> VecDeque<ItemId> {
        let mut items = VecDeque::new();
        for add in (0..at).filter(|&add| self.mate(add).is_none_or(|removal| removal >= at)) {
            match *self.step(add) {
                Step { kind: Kind::Add(Side::Front), item, .. } => items.push_front(item),
                Step { kind: Kind::Add(Side::Back), item, .. } => items.push_back(item),
                _ => {}
            }
        }
        items
    }

    /// Sets how much a defect at `at` counts.
    pub(super) fn set_weight(&mut self, at: usize, weight: u16) {
        self.cost -= self.length_cost(at) + self.item_cost(at);
        self.places[at].step.weight = weight;
        self.cost += self.length_cost(at) + self.item_cost(at);
    }

    #[inline]
    fn charge(&mut self, at: usize, cost: u64) {
        if cost > 0 {
            self.cost += cost;
            self.suspects.push(at as u32);
        }
    }

    fn set_waiting(&mut self, at: u32, side: Side) {
        let cell = self.new_cell(side);
        self.link(at as usize, cell);
    }

    fn new_cell(&mut self, side: Side) -> Mate {
        if side == Side::Front {
            self.unmated.push_front(0);
            self.first_cell = self.first_cell.wrapping_sub(1);
            return Mate::Waiting(self.first_cell);
        }
        self.unmated.push_back(0);
        Mate::Waiting(self.first_cell.wrapping_add(self.unmated.len() as u32 - 1))
    }

    fn take_cell(&mut self, side: Side) -> Mate {
        let place = if side == Side::Front {
            self.first_cell = self.first_cell.wrapping_add(1);
            self.unmated.pop_front()
        } else {
            self.unmated.pop_back()
        };
        place.map_or(Mate::None, Mate::At)
    }
}

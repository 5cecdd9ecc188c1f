//! The operations that the beam engine keeps, with what their results say of the states around them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use foldhash::HashMap;

use super::known::{Known, Label, Position};
use super::spelling::Speller;
use crate::erased::{AnyModel, AnyOperation, AnyStore, Handle, Opaque, Projection};
use crate::model::{Clue, Effect, Resume};

/// The operations that have to do with one state, each list in call order.
#[derive(Clone, Default)]
pub(super) struct Uses {
    /// Those with a result that need the state.
    pub(super) consumers: Vec<Position>,
    /// Those that lead to the state and are going to end.
    pub(super) producers: Vec<Position>,
    pub(super) pending_consumers: Vec<Position>,
    pub(super) pending_producers: Vec<Position>,
}

/// Which planner the operations so far suit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Planner {
    #[default]
    Unknown,
    Register,
    /// A counter that only grows.
    Counter,
    /// A counter that can fall.
    SignedCounter,
}

#[derive(Clone, Default)]
pub(super) struct Timeline {
    recent: VecDeque<Known>,
    /// The position of the first of `recent`.
    first: Position,
    /// The earlier operations that can still take effect.
    older: BTreeMap<Position, Known>,
    /// The updates that never end.
    pub(super) pending: Vec<Position>,
    uses: HashMap<Label, Uses>,
    /// For a counter, every count that a result shows.
    pub(super) counts: BTreeSet<Label>,
    /// The latest of those, and the width of the counter. Labels go on past the point at which it wraps around.
    latest_count: Option<(Label, i128, u32)>,
    speller: Speller,
    /// Whether the model has said that some result might show its state.
    pub(super) can_resume: bool,
    /// Whether the model has said which parts of its state an operation touches.
    pub(super) has_parts: bool,
    pub(super) planner: Planner,
}

/// The label of the first count that is seen, which leaves room on both sides.
const FIRST_COUNT: Label = 1 << 62;

impl Timeline {
    #[inline]
    pub(super) fn get(&self, position: Position) -> &Known {
        match position.checked_sub(self.first) {
            Some(at) => &self.recent[at],
            None => &self.older[&position],
        }
    }

    /// Whether the operation at `position` is an update that never ends.
    pub(super) fn is_pending(&self, position: Position) -> bool {
        self.pending.binary_search(&position).is_ok()
    }

    /// The position after the last operation.
    #[inline]
    pub(super) fn end(&self) -> Position {
        self.first + self.recent.len()
    }

    pub(super) fn len(&self) -> usize {
        self.recent.len()
    }

    /// Every operation that it has, in call order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Position, &Known)> {
        let older = self.older.iter().map(|(&position, known)| (position, known));
        older.chain((self.first..).zip(&self.recent))
    }

    /// The recent operations from `position` on.
    pub(super) fn from(&self, position: Position) -> impl Iterator<Item = &Known> {
        self.recent.range(position.saturating_sub(self.first)..)
    }

    /// The position of the first operation that is called after `time`.
    pub(super) fn after(&self, time: u64) -> Position {
        self.first + self.recent.partition_point(|known| known.handle.call <= time)
    }

    #[inline]
    pub(super) fn uses(&self, label: Label) -> Option<&Uses> {
        self.uses.get(&label)
    }

    pub(super) fn bytes(&self) -> usize {
        (self.recent.len() + self.older.len()) * 2 * size_of::<Known>()
            + self.uses.len() * (2 * size_of::<Uses>() + 64)
            + self.speller.bytes()
    }

    pub(super) fn push(&mut self, handle: Handle, store: &dyn AnyStore) {
        let (model, operation, position) = (store.model(), store.operation(handle.id), self.end());
        let effect = model.effect(&operation);
        let may_show = |result| !matches!(model.resume(&operation.op, result), Resume::Never);
        self.can_resume = self.can_resume || operation.result().is_some_and(may_show);
        let parts =
            model.projections(&operation.op).iter().map(Projection::bit).reduce(|a, b| a | b);
        self.has_parts |= parts.is_some();
        let parts = parts.unwrap_or(u64::MAX);
        let mut known = Known {
            handle,
            effect,
            needs: None,
            makes: None,
            adds: 0,
            hint: operation.hint,
            parts,
        };
        match model.clue(&operation) {
            Clue::Counts(count) => {
                known.adds = count.adds.clamp(-1 << 40, 1 << 40) as i64;
                known.needs = count.sees.map(|seen| self.label_of_count(seen, count.bits));
                self.counts.extend(known.needs);
                let falls = known.adds < 0 || self.planner == Planner::SignedCounter;
                self.planner = if falls { Planner::SignedCounter } else { Planner::Counter };
            }
            Clue::Text(text) => {
                (known.makes, self.planner) =
                    (self.speller.note(position, handle, effect, text), Planner::Register)
            }
            Clue::Requires(state) => {
                (known.needs, known.makes) =
                    (Some(state.hash_code()), label_after(model, &state, &operation));
                self.planner = Planner::Register;
            }
            Clue::None => {
                let shown = model.shown_state(&operation).map(|state| state.hash_code());
                match effect {
                    Effect::Reads => known.needs = shown,
                    Effect::Overwrites if handle.has_result => known.makes = shown,
                    Effect::Overwrites => {
                        known.makes = label_after(model, &model.initial(), &operation)
                    }
                    _ => {}
                }
                let is_seen = shown.is_some() || (self.can_resume && !handle.has_result);
                if is_seen && effect == Effect::Overwrites {
                    self.planner = Planner::Register;
                }
            }
        }
        known.makes = known.makes.filter(|_| !known.is_read());
        self.recent.push_back(known);
        if handle.is_pending() && !known.is_read() {
            self.pending.push(position);
        }
        self.index(position);
    }

    /// Works out from the texts that were read before `horizon` which append led from which state to which.
    pub(super) fn spell(&mut self, horizon: u64) {
        for (position, needs, makes) in self.speller.spell(horizon) {
            let known = match position.checked_sub(self.first) {
                Some(at) => self.recent.get_mut(at),
                None => self.older.get_mut(&position),
            };
            if let Some(known) = known {
                (known.needs, known.makes) = (Some(needs), makes);
                self.index(position);
            }
        }
    }

    /// The label of a state that the search starts in.
    pub(super) fn label_of(&mut self, state: &Opaque) -> Option<Label> {
        match self.planner {
            Planner::Counter | Planner::SignedCounter => {
                let bits = self.latest_count.map_or(128, |(.., bits)| bits);
                Some(self.label_of_count(state.to_integer()?, bits))
            }
            _ => self.speller.is_empty().then(|| state.hash_code()),
        }
    }

    fn label_of_count(&mut self, count: i128, bits: u32) -> Label {
        let (label, latest, _) = self.latest_count.unwrap_or((FIRST_COUNT, count, bits));
        let change = count.wrapping_sub(latest) << (128 - bits) >> (128 - bits);
        let label = label.wrapping_add(change as u64);
        self.latest_count = Some((label, count, bits));
        label
    }

    fn index(&mut self, position: Position) {
        let Known { handle, needs, makes, .. } = *self.get(position);
        if self.planner == Planner::Counter || self.planner == Planner::SignedCounter {
            return;
        }
        let insert = |list: &mut Vec<Position>| {
            list.insert(list.partition_point(|&other| other < position), position)
        };
        if let Some(uses) = needs.map(|label| self.uses.entry(label).or_default()) {
            if handle.has_result {
                insert(&mut uses.consumers);
            } else if handle.is_pending() && makes.is_some() {
                insert(&mut uses.pending_consumers);
            }
        }
        if let Some(uses) = makes.map(|label| self.uses.entry(label).or_default()) {
            insert(if handle.is_pending() {
                &mut uses.pending_producers
            } else {
                &mut uses.producers
            });
        }
    }

    /// Of the operations before `position`, keeps only those that `stays`.
    pub(super) fn forget_before(
        &mut self,
        position: Position,
        stays: &dyn Fn(Position, &Known) -> bool,
    ) {
        self.older.extend((self.first..).zip(self.recent.drain(..position - self.first)));
        self.older.retain(|&position, known| stays(position, known));
        self.first = position;
        self.pending.retain(|at| *at >= position || self.older.contains_key(at));
        self.speller.retain(&|at| at >= position || self.older.contains_key(&at));
        self.uses.clear();
        if !self.counts.is_empty() {
            self.counts = self.iter().filter_map(|(_, known)| known.needs).collect();
        }
        for position in Vec::from_iter(self.iter().map(|(position, _)| position)) {
            self.index(position);
        }
    }
}

fn label_after(model: &AnyModel, state: &Opaque, operation: &AnyOperation) -> Option<Label> {
    model.successors(state, operation).next().map(|next| next.hash_code())
}

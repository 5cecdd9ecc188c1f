//! The operations that a key needs to know of if its state becomes unknown, or while it is.
//!
//! An operation whose result shows the state is an *anchor*. Checking can start over from that state,
//! given every operation that may take effect after it:
//!
//! ```text
//!                  since
//! missing   ...--|   :
//! anchor             :  |-----|
//! x          |-------:-----|             may have come before it, and so need not take effect after it
//! y                  :      |------|     likewise
//! z                  :           |----|  checked as usual
//! ```
//!
//! When `x` goes by, nobody knows that a gap is coming. So an operation that lasts long is always kept
//! until it has returned, and of the brief ones, which are nearly all, only the latest return.
//!
//! A key that goes on from a [partly known](Resume::Partly) state is *provisional*: it is checked, and the log goes on looking
//! for a full anchor to start over from.

use foldhash::{HashMap, HashSet};

use super::old_items::OldItemFilter;
#[cfg(feature = "nats")]
use crate::check::saved_values::{SavedOperation, ValueLoader, ValueSaver};
use crate::erased::{AnyModel, AnyOperation, AnyValue, Excerpt, Opaque, Start};
use crate::history::NEVER;
use crate::model::{Effect, Resume};

/// With more operations than this running or pending at once, they are all forgotten. Nor are more keys provisional.
const MOST_KEPT: usize = 1 << 16;

#[derive(Default)]
pub(in crate::check) struct RecoveryLog {
    keys: HashMap<Opaque, KeyLog>,
    /// The number of the latest operation that was kept or made an anchor.
    latest: u64,
    /// That number as of the last pruning, and how many operations were left then.
    pruned: (u64, usize),
    /// What the operations kept since then take.
    new_bytes: usize,
    /// Every operation that went by and is not kept was over before this time.
    unkept_until: u64,
    /// Every operation that can take effect from this time on is kept, or is yet to come.
    since: u64,
    has_reported_loss: bool,
    /// Keys whose engines take an operation for pending that has ended after all.
    to_restart: Vec<Opaque>,
    provisional: HashSet<Opaque>,
}

#[derive(Clone, Default)]
struct KeyLog {
    /// In call order, each with its number.
    operations: Vec<(AnyOperation, u64)>,
    anchor: Option<Anchor>,
}

#[derive(Clone)]
struct Anchor {
    operation: AnyOperation,
    state: Opaque,
    is_partial: bool,
    number: u64,
}

/// Where an unknown key can go on from. The operations have all been counted as unchecked.
pub(in crate::check) enum ResumePoint {
    /// An anchor's state, and the operations that may have come before the anchor or after it.
    At(Excerpt),
    /// The same, and the key is provisional.
    Partly(Excerpt),
    /// An empty collection, behind a filter that takes out the operations on the items that it really held.
    Filtered(Box<OldItemFilter>),
}

/// What an operation has taught the log about its key.
pub(in crate::check) enum Lesson {
    /// The key has no anchor yet.
    Nothing,
    /// The key has an anchor, but more operations may overlap it.
    Anchored,
    /// Nothing overlaps the operation, and it leaves the key in this state.
    State(Opaque),
    /// No key will ever be found again. This is said once.
    Unresumable,
}

impl KeyLog {
    fn reaching(&self, time: u64) -> impl Iterator<Item = &(AnyOperation, u64)> {
        self.operations.iter().filter(move |(operation, _)| operation.end() >= time)
    }

    /// Uses the anchor up, if all that overlaps it has come by `horizon`.
    fn take_anchor(&mut self, model: &AnyModel, horizon: u64) -> Option<ResumePoint> {
        let Anchor { operation, state, is_partial, number } =
            self.anchor.take_if(|it| it.operation.end() < horizon)?;
        let others = self.reaching(operation.call).filter(|(_, other)| *other != number);
        let excerpt =
            after_anchor(model, &operation, state, others.map(|(it, _)| it.clone()).collect())?;
        Some(if is_partial { ResumePoint::Partly(excerpt) } else { ResumePoint::At(excerpt) })
    }
}

/// The history from just after `anchor`, which shows `state`. The `others` overlap it, and are in call order.
fn after_anchor(
    model: &AnyModel,
    anchor: &AnyOperation,
    state: Opaque,
    mut others: Vec<AnyOperation>,
) -> Option<Excerpt> {
    let mut start = Start::at(state);
    if model.collection().is_some() {
        // Its engine takes no operation that is under way at the start, but does take one without a result.
        for other in others.iter_mut().filter(|it| !it.is_pending()) {
            other.end_by(other.end());
        }
    } else {
        // The operations that a start names have to be open at one moment.
        let first_end = others.iter().map(AnyOperation::end).min().unwrap_or(NEVER);
        others.iter_mut().for_each(|other| other.call = other.call.min(first_end));
    }
    if model.is_condition() {
        // A condition has to be told of every return, and knows not to hold these against the object.
        start.state = Some(model.resume_among(anchor, &others)?);
        start.applied.extend(0..others.len());
    } else {
        start.optional.extend((0..others.len()).filter(|&at| others[at].result().is_some()));
    }
    Some(Excerpt { starts: vec![start], ..Excerpt::new([], others) })
}

impl RecoveryLog {
    /// A log with the same times, which takes each key over with [`adopt`](Self::adopt).
    pub(in crate::check) fn fork(&self) -> Self {
        let Self { latest, unkept_until, since, .. } = *self;
        Self { latest, pruned: (latest, 0), unkept_until, since, ..Self::default() }
    }

    pub(in crate::check) fn adopt(&mut self, key: &AnyValue, parent: &Self, with_anchor: bool) {
        if let Some((key, log)) = parent.keys.get_key_value(key) {
            let anchor = log.anchor.clone().filter(|_| with_anchor);
            self.keys.insert(key.clone(), KeyLog { anchor, ..log.clone() });
        }
    }

    /// Whether there will never be an anchor again.
    fn is_lost(&self) -> bool {
        self.unkept_until == NEVER
    }

    /// Whether there is nothing to learn from any operation, nor anything left to say.
    #[inline]
    pub(in crate::check) fn has_given_up(&self) -> bool {
        self.has_reported_loss
    }

    /// Notes that an operation which is not kept is over by `time`.
    #[inline]
    pub(in crate::check) fn pass(&mut self, time: u64) {
        self.unkept_until = self.unkept_until.max(time.saturating_add(1));
    }

    /// Keeps an update until it has ended.
    pub(in crate::check) fn keep(&mut self, key: &AnyValue, operation: AnyOperation) {
        if self.is_lost() {
            return;
        }
        self.pass(operation.call);
        self.latest += 1;
        self.new_bytes += operation.bytes();
        let number = self.latest;
        self.log_of(key).operations.push((operation, number));
    }

    fn log_of(&mut self, key: &AnyValue) -> &mut KeyLog {
        let known = self.keys.get_key_value(key).map(|(known, _)| known.clone());
        self.keys.entry(known.unwrap_or_else(|| key.to_opaque())).or_default()
    }

    /// Takes an operation on a key whose state is unknown. It `is_alone` if it returns before the next on that key is called.
    pub(in crate::check) fn observe(
        &mut self,
        model: &AnyModel,
        key: &AnyValue,
        operation: AnyOperation,
        is_brief: bool,
        is_alone: bool,
    ) -> Lesson {
        let (call, end) = (operation.call, operation.end());
        let shown = match operation.result().map(|result| model.resume(&operation.op, result)) {
            Some(Resume::Never) => {
                self.forget(NEVER);
                None
            }
            _ if call < self.since => None,
            Some(Resume::At(state)) => Some((state, false)),
            Some(Resume::Partly(state)) if !self.is_provisional(key) => Some((state, true)),
            _ => None,
        };
        if self.is_lost() {
            self.has_reported_loss = true;
            return Lesson::Unresumable;
        }
        if let Some((state, false)) = &shown
            && is_alone
            && is_brief
            && !self.keys.contains_key(key)
            && !self.is_provisional(key)
        {
            self.pass(end);
            return Lesson::State(state.clone());
        }
        let shown = shown.map(|shown| (shown, operation.clone()));
        if model.effect(&operation) == Effect::Reads {
            self.latest += 1;
        } else if is_brief && self.since == NEVER {
            // In a gap, no anchor is looked for.
            self.pass(end);
        } else {
            self.keep(key, operation);
        }
        if let Some(((state, is_partial), operation)) = shown {
            let number = self.latest;
            let anchor = &mut self.log_of(key).anchor;
            if anchor.as_ref().is_none_or(|other| end < other.operation.end()) {
                *anchor = Some(Anchor { operation, state, is_partial, number });
            }
        }
        if self.keys.get(key).is_some_and(|log| log.anchor.is_some()) {
            Lesson::Anchored
        } else {
            Lesson::Nothing
        }
    }

    /// Whether `key` is being checked from a partly known state. Its operations are still to be [observed](Self::observe).
    #[inline]
    pub(in crate::check) fn is_provisional(&self, key: &AnyValue) -> bool {
        !self.provisional.is_empty() && self.provisional.contains(key)
    }

    pub(in crate::check) fn set_provisional(&mut self, key: &AnyValue, is_provisional: bool) {
        if is_provisional && self.provisional.len() < MOST_KEPT {
            self.provisional.insert(key.to_opaque());
        } else if !self.provisional.is_empty() {
            self.provisional.remove(key);
        }
    }

    /// Where the unknown `key` can go on from, given that nothing more is called before `horizon`.
    pub(in crate::check) fn resume_point(
        &mut self,
        model: &AnyModel,
        key: &AnyValue,
        horizon: u64,
    ) -> Option<ResumePoint> {
        let Some((discipline, true)) = model.collection() else {
            return self.keys.get_mut(key)?.take_anchor(model, horizon);
        };
        let from = Some(self.since.max(horizon)).filter(|&from| from != NEVER)?;
        let mut filter = OldItemFilter::new(discipline, from);
        for (operation, _) in self.keys.get(key).into_iter().flat_map(|log| log.reaching(from)) {
            filter.push(model, operation.clone(), true);
        }
        Some(ResumePoint::Filtered(Box::new(filter)))
    }

    /// Notes that `operation`, which went to its engine as pending, was over by `time`.
    ///
    /// The engine keeps it for good: the key could never rest, and an update would excuse results long after. So
    /// the key is going to start over, if it has a quick way back.
    pub(in crate::check) fn end_late(
        &mut self,
        model: &AnyModel,
        key: &AnyValue,
        operation: &AnyOperation,
        time: u64,
    ) {
        let mut kept = self.keys.get_mut(key).into_iter().flat_map(|log| &mut log.operations);
        if let Some((kept, _)) = kept.find(|(kept, _)| kept == operation) {
            kept.end_by(time);
        }
        let can_resume =
            |(_, result)| !matches!(model.resume(&operation.op, &result), Resume::Never);
        if model.effect(operation) != Effect::Reads
            && model.collection().is_none_or(|(_, is_distinct)| is_distinct)
            && model.outcomes(&model.initial(), operation).next().is_some_and(can_resume)
        {
            self.to_restart.push(key.to_opaque());
        }
    }

    /// The keys that are to start over from an unknown state now.
    pub(in crate::check) fn take_restarts(&mut self) -> Vec<Opaque> {
        let keys = std::mem::take(&mut self.to_restart);
        if keys.is_empty() || self.is_lost() {
            return Vec::new();
        }
        self.note_lost_states();
        keys
    }

    /// Operations are missing from here on.
    pub(in crate::check) fn begin_gap(&mut self) {
        self.since = NEVER;
        self.to_restart.clear();
        self.provisional.clear();
    }

    /// No missing operation takes effect at `time` or later.
    pub(in crate::check) fn end_gap(&mut self, time: u64) {
        self.since = time.max(self.unkept_until);
    }

    /// Some keys have lost their states, and with them what their engines knew of brief operations.
    pub(in crate::check) fn note_lost_states(&mut self) {
        self.since = self.since.max(self.unkept_until);
        self.keys.values_mut().for_each(|log| log.anchor = None);
    }

    /// Drops everything, which was all over by `until`. With [`NEVER`] there will be no anchor again.
    pub(in crate::check) fn forget(&mut self, until: u64) {
        (self.keys, self.pruned.1, self.new_bytes) = (HashMap::default(), 0, 0);
        self.pass(until);
        self.note_lost_states();
    }

    #[inline]
    pub(in crate::check) fn needs_pruning(&self, least: usize, most_bytes: usize) -> bool {
        let (latest, left) = self.pruned;
        self.latest - latest > least.max(left) as u64 || self.new_bytes > most_bytes
    }

    /// Drops what is over before `horizon`, and gives the keys that can go on. If what is left takes more
    /// than `most_bytes`, that goes too.
    pub(in crate::check) fn prune(
        &mut self,
        model: &AnyModel,
        horizon: u64,
        most_bytes: usize,
    ) -> Vec<(Opaque, ResumePoint)> {
        let (mut ready, mut left, mut bytes, mut last) = (Vec::new(), 0, 0, 0);
        self.keys.retain(|key, log| {
            ready.extend(log.take_anchor(model, horizon).map(|point| (key.clone(), point)));
            let needed = log.anchor.as_ref().map_or(horizon, |anchor| anchor.operation.call);
            log.operations.retain(|(operation, _)| operation.end() >= needed);
            for (operation, _) in &log.operations {
                (left, bytes, last) =
                    (left + 1, bytes + operation.bytes(), operation.end().max(last));
            }
            !log.operations.is_empty() || log.anchor.is_some()
        });
        (self.pruned, self.new_bytes) = ((self.latest, left), 0);
        if left > MOST_KEPT || bytes > most_bytes {
            self.forget(last);
        }
        ready
    }
}

/// A log in a checkpoint. It has no anchors, which later operations replace.
#[cfg(feature = "nats")]
#[derive(serde::Serialize, serde::Deserialize)]
pub(in crate::check) struct SavedLog<V> {
    /// Each operation with its key, and the time by which it takes effect.
    kept: Vec<(V, SavedOperation<V>, u64)>,
    unkept_until: u64,
    since: u64,
}

#[cfg(feature = "nats")]
impl RecoveryLog {
    /// Also gives the keys that are to start over, and whether the log has reported that it is lost.
    pub(in crate::check) fn save<V>(
        &self,
        saver: &mut ValueSaver<'_, V>,
    ) -> (Option<SavedLog<V>>, Vec<V>, bool) {
        let mut kept = Vec::new();
        for (key, log) in &self.keys {
            for (operation, _) in &log.operations {
                kept.push((saver.key(key.as_value()), saver.operation(operation), operation.end()));
            }
        }
        let saved = SavedLog { kept, unkept_until: self.unkept_until, since: self.since };
        let to_restart = self.to_restart.iter().map(|key| saver.key(key.as_value())).collect();
        (Some(saved), to_restart, self.has_reported_loss)
    }

    pub(in crate::check) fn restore<V>(
        SavedLog { kept, unkept_until, since }: SavedLog<V>,
        to_restart: Vec<V>,
        has_reported_loss: bool,
        loader: &mut ValueLoader<'_, V>,
    ) -> Option<Self> {
        let to_restart =
            to_restart.into_iter().map(|key| loader.key(key)).collect::<Option<_>>()?;
        let mut log = Self { to_restart, has_reported_loss, ..Self::default() };
        for (key, operation, until) in kept {
            let mut operation = loader.operation(operation)?;
            if operation.is_pending() && until != NEVER {
                operation.end_by(until);
            }
            log.keep(loader.key(key)?.as_value(), operation);
        }
        Some(Self { unkept_until, since: since.max(unkept_until), ..log })
    }
}

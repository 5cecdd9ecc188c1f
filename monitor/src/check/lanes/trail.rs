//! The operations that a key needs to know of if its state becomes unknown, or while it is.
//!
//! An operation whose result shows the state is an *anchor*. Checking can start over from that state,
//! given every operation that may take effect after it:
//!
//! ```text
//!                  since
//! missing   ...--|   :
//! anchor             :  |-----|
//! x          |-------:-----|             may come before or after it: optional
//! y                  :      |------|     likewise
//! z                  :           |----|  checked as usual
//! ```
//!
//! When `x` goes by, nobody knows that a gap is coming. So an operation that lasts long is always kept
//! until it has returned, and of the brief ones, which are nearly all, only the latest return.

use foldhash::HashMap;

use crate::history::NEVER;
use crate::model::{Data, Model, OperationOf};

/// With more operations than this running or pending at once, they are all forgotten.
const MOST_KEPT: usize = 1 << 16;

pub(super) struct Trail<K, M: Model> {
    keys: HashMap<K, Loose<M>>,
    /// How many operations have been kept, in all and as of the last pruning.
    kept: (u64, u64),
    /// How many were left then.
    left: usize,
    /// What the ones kept since then own.
    new_bytes: usize,
    /// Every operation that went by and is not kept was over before this time.
    unkept_until: u64,
    /// Every operation that can take effect from this time on is kept, or is yet to come.
    since: u64,
}

/// What is kept for one key.
struct Loose<M: Model> {
    /// In call order.
    operations: Vec<Kept<M>>,
    anchor: Option<Anchor<M::State>>,
}

struct Kept<M: Model> {
    operation: OperationOf<M>,
    /// It takes effect by this time, if at all.
    until: u64,
    number: u64,
}

#[derive(Clone)]
struct Anchor<S> {
    state: S,
    call: u64,
    end: u64,
    /// Its own number, if it is among the kept operations.
    number: Option<u64>,
}

/// A state to go on from, and the operations that may have come before it or after, in call order.
pub(super) type Footing<M> = (<M as Model>::State, Vec<OperationOf<M>>);

impl<M: Model> Default for Loose<M> {
    fn default() -> Self {
        Self { operations: Vec::new(), anchor: None }
    }
}

impl<M: Model> Loose<M> {
    fn reaching(&self, time: u64) -> impl Iterator<Item = &Kept<M>> {
        self.operations.iter().filter(move |kept| kept.until >= time)
    }

    /// Uses its anchor up, if all that overlaps it has come by `horizon`.
    fn footing(&mut self, horizon: u64) -> Option<Footing<M>> {
        let Anchor { state, call, number, .. } = self.anchor.take_if(|it| it.end < horizon)?;
        let others = self.reaching(call).filter(|kept| Some(kept.number) != number);
        Some((state, others.map(|kept| kept.operation.clone()).collect()))
    }
}

impl<K: Data, M: Model> Trail<K, M> {
    pub(super) fn new() -> Self {
        Self {
            keys: HashMap::default(),
            kept: (0, 0),
            left: 0,
            new_bytes: 0,
            unkept_until: 0,
            since: 0,
        }
    }

    /// One with the same times, that takes each key over with [`adopt`](Self::adopt).
    pub(super) fn fork(&self) -> Self {
        Self { unkept_until: self.unkept_until, since: self.since, ..Self::new() }
    }

    pub(super) fn adopt(&mut self, key: &K, parent: &Self, with_anchor: bool) {
        let Some(Loose { operations, anchor }) = parent.keys.get(key) else { return };
        let copy = |kept: &Kept<M>| Kept { operation: kept.operation.clone(), ..*kept };
        let anchor = anchor.clone().filter(|_| with_anchor);
        self.keys.insert(
            key.clone(),
            Loose { operations: operations.iter().map(copy).collect(), anchor },
        );
        // Numbers that are given out from now on must differ from the copied ones.
        self.kept = (self.kept.0.max(parent.kept.0), self.kept.1.max(parent.kept.0));
    }

    /// An operation that is called at this time or later can be an anchor.
    pub(super) fn since(&self) -> u64 {
        self.since
    }

    /// Whether there will never be an anchor again.
    pub(super) fn is_lost(&self) -> bool {
        self.unkept_until == NEVER
    }

    pub(super) fn has(&self, key: &K) -> bool {
        self.keys.contains_key(key)
    }

    /// Notes that an operation which is not kept is over by `time`.
    #[inline]
    pub(super) fn pass(&mut self, time: u64) {
        self.unkept_until = self.unkept_until.max(time.saturating_add(1));
    }

    /// Keeps `operation` until it has returned, and gives its number.
    pub(super) fn keep(&mut self, key: &K, operation: &OperationOf<M>) -> u64 {
        self.kept.0 += 1;
        self.new_bytes += operation.weight();
        let kept =
            Kept { operation: operation.clone(), until: operation.end(), number: self.kept.0 };
        self.keys.entry(key.clone()).or_default().operations.push(kept);
        self.kept.0
    }

    /// Notes that the pending `operation` is over by `time` after all.
    pub(super) fn settle(&mut self, key: &K, operation: &OperationOf<M>, time: u64) {
        let mut kept = self.keys.get_mut(key).into_iter().flat_map(|loose| &mut loose.operations);
        if let Some(kept) = kept.find(|it| it.until == NEVER && it.operation == *operation) {
            kept.until = time;
        }
    }

    /// Makes `operation` its key's anchor, unless that has one which returns earlier.
    pub(super) fn offer(
        &mut self,
        key: &K,
        operation: &OperationOf<M>,
        number: Option<u64>,
        state: M::State,
    ) {
        self.kept.0 += 1;
        let (anchor, end) =
            (&mut self.keys.entry(key.clone()).or_default().anchor, operation.end());
        if anchor.as_ref().is_none_or(|other| end < other.end) {
            *anchor = Some(Anchor { state, call: operation.call, end, number });
        }
    }

    /// Where `key` can go on from, given that nothing more is called before `horizon`.
    pub(super) fn footing(&mut self, key: &K, horizon: u64) -> Option<Footing<M>> {
        self.keys.get_mut(key)?.footing(horizon)
    }

    /// The operations on `key` that may take effect at `time` or later, each with the latest that it can.
    pub(super) fn reaching(&self, key: &K, time: u64) -> Vec<(OperationOf<M>, u64)> {
        let kept = self.keys.get(key).into_iter().flat_map(|loose| loose.reaching(time));
        kept.map(|kept| (kept.operation.clone(), kept.until)).collect()
    }

    /// Operations are missing from here on.
    pub(super) fn break_off(&mut self) {
        self.since = NEVER;
    }

    /// No missing operation takes effect at `time` or later.
    pub(super) fn resume(&mut self, time: u64) {
        self.since = time.max(self.unkept_until);
    }

    /// Some keys have lost their states, and with them what their engines knew of brief operations.
    pub(super) fn catch_up(&mut self) {
        self.since = self.since.max(self.unkept_until);
        self.keys.values_mut().for_each(|loose| loose.anchor = None);
    }

    /// Drops everything. With [`NEVER`] there will be no anchor again.
    pub(super) fn forget(&mut self, until: u64) {
        (self.keys, self.left, self.new_bytes) = (HashMap::default(), 0, 0);
        self.pass(until);
        self.catch_up();
    }

    #[inline]
    pub(super) fn needs_pruning(&self, least: usize, most_bytes: usize) -> bool {
        self.kept.0 - self.kept.1 > least.max(self.left) as u64 || self.new_bytes > most_bytes
    }

    /// Drops what is over before `horizon`, and gives the keys that can go on. If what is left owns more
    /// than `most_bytes`, that goes too.
    pub(super) fn prune(&mut self, horizon: u64, most_bytes: usize) -> Vec<(K, Footing<M>)> {
        let (mut footings, mut left, mut bytes, mut last) = (Vec::new(), 0, 0, 0);
        self.keys.retain(|key, loose| {
            footings.extend(loose.footing(horizon).map(|footing| (key.clone(), footing)));
            let needed = loose.anchor.as_ref().map_or(horizon, |anchor| anchor.call);
            loose.operations.retain(|kept| kept.until >= needed);
            left += loose.operations.len();
            bytes += loose.operations.iter().map(|kept| kept.operation.weight()).sum::<usize>();
            last = loose.operations.iter().map(|kept| kept.until).fold(last, u64::max);
            !loose.operations.is_empty() || loose.anchor.is_some()
        });
        (self.kept.1, self.left, self.new_bytes) = (self.kept.0, left, 0);
        if left > MOST_KEPT || bytes > most_bytes {
            self.forget(last);
        }
        footings
    }
}

/// A trail without its anchors, which later operations replace.
#[cfg(feature = "nats")]
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct SavedTrail<K, O, R> {
    /// Each with the time by which it takes effect.
    kept: Vec<(K, crate::history::Flat<O, R>, u64)>,
    unkept_until: u64,
    since: u64,
}

#[cfg(feature = "nats")]
impl<K: Data, M: Model> Trail<K, M> {
    pub(super) fn save(&self) -> SavedTrail<K, M::Op, M::Ret> {
        let kept = self.keys.iter().flat_map(|(key, loose)| {
            loose.operations.iter().map(|kept| (key.clone(), kept.operation.flatten(), kept.until))
        });
        SavedTrail { kept: kept.collect(), unkept_until: self.unkept_until, since: self.since }
    }

    pub(super) fn restore(saved: SavedTrail<K, M::Op, M::Ret>) -> Self {
        let mut trail =
            Self { unkept_until: saved.unkept_until, since: saved.since, ..Self::new() };
        for ((key, operation, until), number) in saved.kept.into_iter().zip(1..) {
            let kept = Kept { operation: OperationOf::<M>::unflatten(operation), until, number };
            trail.keys.entry(key).or_default().operations.push(kept);
            trail.kept.0 = number;
        }
        trail.catch_up();
        trail
    }
}

//! Which observations count, and whether their memories agree.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::key_history::KeyHistory;
use super::seen::{SeenMemories, WholeState};
use crate::budget::{Budget, Meter, Reason};
use crate::erased::{AnyEvent, AnyModel, AnyOperation, Opaque};
use crate::history::{Event, Fate, NEVER};
use crate::witness::{IndependenceKind, Sighting, Span, Witness, busy_until, state_throughout};

/// While this many observations wait for the history to reach them, further ones are dropped.
const MOST_WAITING: usize = 1 << 10;

/// The work for finding one key's state during an observation.
const EFFORT: u64 = 1 << 18;

/// The bytes of a key's entry, besides its operations and states.
const KEY_BYTES: usize = 256;

/// What an observer saw, and when.
pub(crate) struct Observation {
    pub(crate) span: Span,
    pub(crate) memory: Opaque,
}

/// An object's specification, without its types.
#[derive(Clone)]
pub(crate) struct ObservedModel {
    pub(crate) model: Arc<AnyModel>,
    /// The state in which a key starts.
    pub(crate) initial: Arc<dyn Fn(&Opaque) -> Opaque + Send + Sync>,
    pub(crate) has_keys: bool,
}

pub(crate) struct IndependenceChecker {
    spec: ObservedModel,
    kind: IndependenceKind,
    budget: Budget,
    keys: HashMap<Opaque, KeyHistory>,
    /// An estimate of the memory of `keys`.
    bytes: usize,
    /// The key of each open operation, and whether the operation suspends the guarantee.
    open: HashMap<u64, (Opaque, bool)>,
    /// No observation that begins before this time can count.
    earliest: u64,
    is_in_gap: bool,
    has_had_gap: bool,
    waiting: VecDeque<Observation>,
    pub(super) seen: SeenMemories,
    /// How many observations have counted.
    pub(crate) counted: u64,
    /// The first leak. No observation counts after it.
    pub(crate) leak: Option<Witness>,
}

impl IndependenceChecker {
    /// The histories may take a quarter of the budget's memory, and the table of memories a sixteenth.
    pub(crate) fn new(spec: ObservedModel, kind: IndependenceKind, budget: Budget) -> Self {
        Self {
            spec,
            kind,
            budget,
            keys: HashMap::default(),
            bytes: 0,
            open: HashMap::default(),
            earliest: 0,
            is_in_gap: false,
            has_had_gap: false,
            waiting: VecDeque::new(),
            seen: SeenMemories::new(budget.memory / 16),
            counted: 0,
            leak: None,
        }
    }

    /// Takes an observation, which is judged once the history has passed its end.
    pub(crate) fn observe(&mut self, observation: Observation) {
        if self.waiting.len() < MOST_WAITING {
            let at = self.waiting.partition_point(|it| it.span.end <= observation.span.end);
            self.waiting.insert(at, observation);
        }
    }

    /// Whether no observation can ever count again.
    pub(crate) fn is_over(&self) -> bool {
        self.earliest == NEVER
    }

    /// Takes the next `events`, after which nothing is called before `horizon`. A call that failed has no time for its
    /// end, but was over before `announced`. After an error it can do no more.
    pub(crate) fn advance(
        &mut self,
        events: impl IntoIterator<Item = AnyEvent>,
        horizon: u64,
        announced: u64,
    ) -> Result<(), Reason> {
        let meter = &mut Meter::start(self.budget);
        for event in events {
            match event {
                _ if self.is_over() => break,
                Event::Whole(operation) => self.call(operation.split(), None, meter),
                Event::Opened(id, operation) => self.call(operation.split(), Some(id), meter),
                Event::Closed(id, fate, _) => self.close(id, fate, announced),
                Event::Gap(time, _) => {
                    self.judge_before(time, meter);
                    (self.is_in_gap, self.has_had_gap) = (true, true);
                    if self.spec.has_keys {
                        // Any key that is never used again may have changed.
                        self.earliest = NEVER;
                    }
                }
                Event::Resume(time) => self.resume(time),
            }
            if self.bytes > self.budget.memory / 4 {
                return Err(Reason::Memory);
            }
        }
        self.judge_before(horizon, meter);
        Ok(())
    }

    fn call(
        &mut self,
        (key, operation): (Opaque, AnyOperation),
        id: Option<u64>,
        meter: &mut Meter,
    ) {
        let (call, model) = (operation.call, self.spec.model.clone());
        self.judge_before(call, meter);
        let suspends = self.kind.is_suspended_by(&*model, &operation);
        match id {
            Some(id) => drop(self.open.insert(id, (key.clone(), suspends))),
            None if suspends => self.rule_out_until(busy_until(&operation)),
            None => {}
        }
        let folded = self.change(key, |history| {
            history.push(operation, id);
            history.is_long().then(|| history.shorten(&*model, call, meter))?
        });
        if let Some(time) = folded {
            self.rule_out_until(time);
        }
    }

    fn close(&mut self, id: u64, fate: Fate<Opaque>, announced: u64) {
        let Some((key, suspends)) = self.open.remove(&id) else { return };
        if suspends {
            self.rule_out_until(match fate {
                Fate::Returned(_, time) => time,
                Fate::Failed => announced.saturating_sub(1),
                Fate::Unknown | Fate::Over(_) => NEVER,
            });
        }
        self.change(key, |history| history.close(id, fate));
    }

    fn resume(&mut self, time: u64) {
        // The operations that were running during the gap have come by now, whatever their calls say.
        self.keys.values_mut().for_each(|history| history.start_over(time, NEVER));
        self.bytes = self.keys.values().map(|history| KEY_BYTES + history.bytes).sum();
        (self.is_in_gap, self.earliest) = (false, time.max(self.earliest));
    }

    fn rule_out_until(&mut self, time: u64) {
        self.earliest = self.earliest.max(time.saturating_add(1));
    }

    fn change<T>(&mut self, key: Opaque, change: impl FnOnce(&mut KeyHistory) -> T) -> T {
        let history = self.keys.entry(key).or_insert_with_key(|key| {
            self.bytes += KEY_BYTES;
            KeyHistory::new((!self.has_had_gap).then(|| (self.spec.initial)(key)))
        });
        self.bytes -= history.bytes;
        let changed = change(history);
        self.bytes += history.bytes;
        changed
    }

    /// Judges the observations that end before `time`. Every operation that is called before it has come.
    fn judge_before(&mut self, time: u64, meter: &mut Meter) {
        while let Some(observation) = self.waiting.pop_front_if(|it| it.span.end < time) {
            let is_promised = observation.span.begin >= self.earliest
                && !self.is_in_gap
                && !self.open.values().any(|&(_, suspends)| suspends);
            if is_promised && self.judge(observation, meter).is_some() {
                self.counted += 1;
            }
        }
    }

    /// Compares an observation with the table. `None` if the state is not known.
    fn judge(
        &mut self,
        Observation { span, memory }: Observation,
        meter: &mut Meter,
    ) -> Option<()> {
        let ObservedModel { model, initial, .. } = self.spec.clone();
        let mut sighting = Sighting { span, memory, keys: HashMap::default() };
        let (mut states, mut is_whole) = (Vec::new(), !self.has_had_gap || !self.keys.is_empty());
        for key in Vec::from_iter(self.keys.keys().cloned()) {
            if let Some(time) =
                self.change(key.clone(), |it| it.shorten(&*model, span.begin, meter))
            {
                self.rule_out_until(time);
            }
            let history = &self.keys[&key];
            let (excerpt, outer) = (history.excerpt(), meter.limit(EFFORT));
            let state = state_throughout(&*model, &excerpt, span, meter);
            meter.lift(outer);
            let state = state.ok()??;
            is_whole &= !history.was_unknown || model.is_fully_known(&state);
            sighting.keys.insert(key.clone(), excerpt);
            states.push((key, state));
        }
        is_whole.then_some(())?;
        states.sort_by_cached_key(|(key, _)| key.hash_code());
        let changed = states.iter().filter(|(key, state)| *state != initial(key));
        let whole: WholeState = changed.cloned().collect();
        match self.seen.get(&whole) {
            None => {
                let bytes = self.bytes + KEY_BYTES + sighting.memory.weight();
                self.seen.insert(whole, sighting, bytes);
            }
            // A witness has only the JSON of a memory, so that has to differ too.
            Some(earlier)
                if earlier.memory != sighting.memory
                    && earlier.memory.to_json() != sighting.memory.to_json() =>
            {
                self.leak =
                    Some(Witness::of_leak(&*model, self.kind, &states, [earlier, &sighting]));
                self.earliest = NEVER;
            }
            Some(_) => {}
        }
        Some(())
    }
}

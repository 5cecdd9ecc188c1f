//! Leaks: two observations of one state with different memory, and what makes an observation count.
//!
//! The source is Definition 4 of Attiya, Bender, Farach-Colton, Oshman and Schiller, "History-Independent
//! Concurrent Objects".

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::certifier::every_way;
use super::interval::Interval;
use super::violation::{StoredStart, Witness};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque};
use crate::history::NEVER;
use crate::model::Effect;

/// The version of the format of witnesses that has a [`Leak`].
pub(crate) const LEAK_FORMAT: u32 = 3;

/// At which moments an object promises that its memory depends on nothing but its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum IndependenceKind {
    /// At every moment.
    Perfect,
    /// When every operation under way is one whose [`effect`](crate::Model::effect) is always [`Effect::Reads`].
    StateQuiescent,
    /// When no operation is under way.
    Quiescent,
}

impl IndependenceKind {
    /// Whether the promise is void while `operation` is under way.
    pub(crate) fn is_suspended_by(self, model: &AnyModel, operation: &AnyOperation) -> bool {
        match self {
            Self::Perfect => false,
            Self::StateQuiescent => {
                model.effect(&operation.clone().into_pending()) != Effect::Reads
            }
            Self::Quiescent => true,
        }
    }
}

/// The times between which memory was read. They order it among the operations as if it were one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub(crate) begin: u64,
    pub(crate) end: u64,
}

/// The last time at which `operation` may be at work in the memory. One without a result may have stopped halfway.
pub(crate) fn busy_until(operation: &AnyOperation) -> u64 {
    operation.return_time().unwrap_or(NEVER)
}

/// The state of a key all through `span`, if every order of its history gives the same one.
pub(crate) fn state_throughout(
    model: &AnyModel,
    history: &Excerpt,
    span: Span,
    meter: &mut Meter,
) -> Result<Option<Opaque>, Reason> {
    let ended = history.operations.iter().filter(|it| it.end() < span.begin).count();
    let ways = every_way(model, history, ended, meter)?;
    let Some(state) = ways.first().and_then(|way| way.state.clone()) else { return Ok(None) };
    let overlaps = |it: &&AnyOperation| it.call <= span.end && it.end() >= span.begin;
    let keeps_state = |it| model.successors(&state, it).all(|next| next == state);
    let is_steady = ways.iter().all(|way| way.state.as_ref() == Some(&state))
        && history.operations.iter().filter(overlaps).all(keeps_state);
    Ok(is_steady.then_some(state))
}

/// An observation that counts, with the history that gives each key's state then.
pub(crate) struct Sighting {
    pub(crate) span: Span,
    pub(crate) memory: Opaque,
    pub(crate) keys: HashMap<Opaque, Excerpt>,
}

/// What a witness of a leak has besides its operations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Leak {
    pub(crate) independence: IndependenceKind,
    /// For people: the state, or for an object with keys a list of each key with its state.
    pub(crate) state: Json,
    pub(crate) sightings: [StoredSighting; 2],
}

/// A [`Sighting`] in JSON. Its numbers are positions among the witness's operations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredSighting {
    /// The `observe` whose output is the memory.
    pub(crate) observation: usize,
    /// Both sightings list the same keys in the same order.
    pub(crate) keys: Vec<SightedKey>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SightedKey {
    #[serde(default, skip_serializing_if = "Json::is_null")]
    pub(crate) key: Json,
    /// The positions in a start count within `operations` here.
    pub(crate) start: Vec<StoredStart>,
    pub(crate) operations: Vec<usize>,
}

impl Leak {
    /// The form of [`state`](Self::state) for these keys and their states.
    pub(crate) fn describe_state(mut keys: Vec<(Json, Json)>) -> Json {
        match &mut keys[..] {
            [(Json::Null, state)] => state.take(),
            _ => keys.into_iter().map(|(key, state)| Json::Array(vec![key, state])).collect(),
        }
    }

    pub(super) fn redact(&mut self) {
        self.state = Json::Null;
        self.sightings.iter_mut().for_each(|sighting| sighting.keys.clear());
    }
}

impl Witness {
    /// The witness of two `sightings` of the `states`, which name every key of either. A key that a sighting lacks
    /// has had no operation by then.
    pub(crate) fn of_leak(
        model: &AnyModel,
        independence: IndependenceKind,
        states: &[(Opaque, Opaque)],
        sightings: [&Sighting; 2],
    ) -> Self {
        let (mut operations, mut positions) = (Vec::new(), HashMap::default());
        // The histories of two sightings can share operations.
        let mut position_of = |interval: Interval| {
            let text = serde_json::to_string(&interval).unwrap_or_default();
            *positions.entry(text).or_insert_with(|| {
                operations.push(interval);
                operations.len() - 1
            })
        };
        let sightings = sightings.map(|Sighting { span, memory, keys }| {
            let mut stored = Vec::new();
            for (key, state) in states {
                let untouched = Excerpt::new([state.clone()], Vec::new());
                let (history, key) = (keys.get(key).unwrap_or(&untouched), key.to_json());
                let intervals = history.operations.iter().map(|it| Interval::of(&key, it));
                let operations = intervals.map(&mut position_of).collect();
                let start = history.starts.iter().map(StoredStart::of).collect();
                stored.push(SightedKey { key, start, operations });
            }
            let observation = position_of(Interval::of_observation(*span, memory.to_json()));
            StoredSighting { observation, keys: stored }
        });
        let states = states.iter().map(|(key, state)| (key.to_json(), state.to_json()));
        let state = Leak::describe_state(states.collect());
        Self {
            format: LEAK_FORMAT,
            culprit: Some(sightings[1].observation),
            leak: Some(Box::new(Leak { independence, state, sightings })),
            ..Self::bare(model.name(), operations)
        }
    }

    /// Whether it shows two different memories for one state, and not a history that is wrong.
    pub fn is_leak(&self) -> bool {
        self.leak.is_some()
    }
}

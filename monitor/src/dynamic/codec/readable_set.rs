//! A set that can be read whole, as in Jepsen's set workloads.
//!
//! Those runs have hundreds of adds that timed out, and a search would try each subset of them. So a file gives
//! such an add as an *offer*, made at its call. An offer is taken up just before the first result that needs it.
//! No earlier operation saw it, so that allows exactly the histories that the pending add does.
//!
//! Where nothing is removed, an add that returns is an offer at its call, which is closed at its return. Then only reads overlap.

use std::hash::{Hash, Hasher};
use std::iter;

use serde::{Deserialize, Serialize};

use super::interface::{Codec, everywhere, flag, from_value, list};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::model::{Effect, Model, Resume};
use crate::models::{PersistentMap, Reply};

#[derive(Clone)]
pub(crate) struct ReadableSet;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ReadableSetOp {
    /// Answers nothing, or whether the value was new.
    Add(Value),
    /// Answers nothing, or whether the value was there.
    Remove(Value),
    Contains(Value),
    Read,
    /// Offers the value: it may be added at any later time, or never.
    MayAdd(Value),
    /// Closes the offers of the value, which is a member from here on. This is only for a set that never loses one.
    Added(Value),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Value>", into = "Vec<Value>")]
pub(crate) struct Members(PersistentMap<Value, ()>);

/// Visits every member, so that the memory budget sees the size of a result.
impl Hash for Members {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.iter().for_each(|member| member.hash(hasher));
    }
}

impl Members {
    fn contains(&self, value: &Value) -> bool {
        self.0.get(value).is_some()
    }

    fn iter(&self) -> impl Iterator<Item = &Value> {
        self.0.iter().map(|(value, ())| value)
    }
}

impl From<Vec<Value>> for Members {
    fn from(values: Vec<Value>) -> Self {
        Self(values.into_iter().map(|value| (value, ())).collect())
    }
}

impl From<Members> for Vec<Value> {
    fn from(members: Members) -> Self {
        members.iter().cloned().collect()
    }
}

/// How often each value is on offer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<Value>", into = "Vec<Value>")]
struct Offers(PersistentMap<Value, usize>);

impl Offers {
    fn add(&mut self, value: Value) {
        let count = self.0.get(&value).map_or(1, |count| count + 1);
        self.0.insert(value, count);
    }

    fn take(&mut self, value: &Value) -> Option<()> {
        match *self.0.get(value)? {
            1 => self.0.remove(value),
            count => self.0.insert(value.clone(), count - 1),
        }
        Some(())
    }
}

impl From<Vec<Value>> for Offers {
    fn from(values: Vec<Value>) -> Self {
        let mut offers = Self(PersistentMap::from_iter([]));
        values.into_iter().for_each(|value| offers.add(value));
        offers
    }
}

impl From<Offers> for Vec<Value> {
    fn from(offers: Offers) -> Self {
        offers.0.iter().flat_map(|(value, &count)| iter::repeat_n(value.clone(), count)).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SetContents {
    members: Members,
    /// `None` after a gap, when any value may be on offer, or be a member already.
    offered: Option<Offers>,
}

/// Takes constant time, since the maps keep their hashes.
impl Hash for SetContents {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (&self.members.0, &self.offered).hash(hasher);
    }
}

impl SetContents {
    fn of(members: Vec<Value>) -> Self {
        Self { members: members.into(), offered: Some(Vec::new().into()) }
    }

    fn take_up(&mut self, value: &Value) -> Option<()> {
        self.offered.as_mut().map_or(Some(()), |offers| offers.take(value))?;
        self.members.0.insert(value.clone(), ());
        Some(())
    }

    /// The contents once the offers are taken up that make `seen` the members.
    fn showing(&self, seen: &Members) -> Option<Self> {
        let lacking = seen.0.len().checked_sub(self.members.0.len()).filter(|&count| count > 0)?;
        let is_lacking = |value: &&Value| seen.contains(value) && !self.members.contains(value);
        let wanted: Vec<_> = match &self.offered {
            Some(offers) => offers.0.iter().map(|(value, _)| value).filter(is_lacking).collect(),
            None => seen.iter().filter(is_lacking).collect(),
        };
        let mut next = (wanted.len() == lacking).then(|| self.clone())?;
        wanted.into_iter().try_for_each(|value| next.take_up(value))?;
        Some(next)
    }
}

impl ReadableSet {
    /// The state after `op` answers `observed`, where that takes an offer or is more than `step` answers.
    fn explain(
        &self,
        state: &SetContents,
        op: &ReadableSetOp,
        observed: &Reply<Members>,
    ) -> Option<SetContents> {
        let (value, was_there) = match (op, observed) {
            (ReadableSetOp::Read, Reply::Value(seen)) => {
                return state.showing(seen).filter(|next| next.members == *seen);
            }
            (ReadableSetOp::Add(value), &Reply::Flag(was_new)) => (value, !was_new),
            (ReadableSetOp::Remove(value), &Reply::Flag(was_there)) => (value, was_there),
            (ReadableSetOp::Contains(value), Reply::Flag(true))
                if !state.members.contains(value) =>
            {
                (value, true)
            }
            _ => return None,
        };
        let mut next = state.clone();
        match (state.members.contains(value), was_there) {
            (false, true) => next.take_up(value)?,
            (true, false) => return None,
            _ => {}
        }
        self.step(&mut next, op);
        Some(next)
    }
}

impl Model for ReadableSet {
    type State = SetContents;
    type Op = ReadableSetOp;
    type Ret = Reply<Members>;

    fn initial(&self) -> SetContents {
        SetContents::of(Vec::new())
    }

    fn step(&self, state: &mut SetContents, op: &ReadableSetOp) -> Self::Ret {
        match op {
            ReadableSetOp::Add(value) => state.members.0.insert(value.clone(), ()),
            ReadableSetOp::Remove(value) => state.members.0.remove(value),
            ReadableSetOp::Contains(value) => return Reply::Flag(state.members.contains(value)),
            ReadableSetOp::Read => return Reply::Value(state.members.clone()),
            ReadableSetOp::Added(value) => {
                state.members.0.insert(value.clone(), ());
                if let Some(offers) = &mut state.offered {
                    offers.0.remove(value);
                }
            }
            ReadableSetOp::MayAdd(value) => {
                if let Some(offers) = &mut state.offered {
                    offers.add(value.clone());
                }
            }
        }
        Reply::Done
    }

    fn alternatives(
        &self,
        state: &SetContents,
        op: &ReadableSetOp,
        observed: Option<&Self::Ret>,
    ) -> Vec<(SetContents, Self::Ret)> {
        Vec::from_iter(observed.and_then(|it| Some((self.explain(state, op, it)?, it.clone()))))
    }

    fn effect(&self, op: &ReadableSetOp, result: Option<&Self::Ret>) -> Effect {
        match (op, result) {
            (ReadableSetOp::Read | ReadableSetOp::Contains(_), None | Some(Reply::Flag(false))) => {
                Effect::Reads
            }
            (ReadableSetOp::Read | ReadableSetOp::Contains(_), _) => Effect::Reveals,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &ReadableSetOp, result: &Self::Ret) -> Resume<SetContents> {
        let members = match (op, result) {
            (_, Reply::Value(members)) => members.clone(),
            (ReadableSetOp::Add(value) | ReadableSetOp::Added(value), _)
            | (ReadableSetOp::Contains(value), Reply::Flag(true)) => vec![value.clone()].into(),
            _ => return Resume::NotYet,
        };
        Resume::At(SetContents { members, offered: None })
    }

    fn weight(&self, state: &SetContents) -> usize {
        state.members.0.weight() + state.offered.as_ref().map_or(0, |offers| offers.0.weight())
    }

    fn shared_weight(&self, state: &SetContents) -> usize {
        let offers = state.offered.as_ref().map_or(0, |offers| offers.0.shared_weight());
        state.members.0.shared_weight() + offers
    }

    fn name(&self) -> &str {
        "readable-set"
    }
}

impl Codec for ReadableSet {
    const OPERATIONS: &[&str] = &["add", "remove", "contains", "read", "may-add", "added"];

    fn op(&self, f: &str, input: Value) -> Option<Result<ReadableSetOp, String>> {
        Some(Ok(match f {
            "add" => ReadableSetOp::Add(input),
            "remove" => ReadableSetOp::Remove(input),
            "contains" => ReadableSetOp::Contains(input),
            "read" => ReadableSetOp::Read,
            "may-add" => ReadableSetOp::MayAdd(input),
            "added" => ReadableSetOp::Added(input),
            _ => return None,
        }))
    }

    fn result(&self, op: &ReadableSetOp, output: Value) -> Result<Self::Ret, String> {
        Ok(match (op, &output) {
            (ReadableSetOp::Read, _) => Reply::Value(list(&output)?.to_vec().into()),
            (ReadableSetOp::Contains(_), _) => Reply::Flag(flag(&output)?),
            (ReadableSetOp::Add(_) | ReadableSetOp::Remove(_), &Value::Bool(flag)) => flag.into(),
            _ => Reply::Done,
        })
    }

    fn state(&self, state: Value) -> Result<SetContents, String> {
        from_value(&state).ok_or_else(|| format!("needs `members` and `offered`, not {state}"))
    }

    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, SetContents>, String> {
        Ok(everywhere(SetContents::of(list(&initial)?.to_vec())))
    }
}

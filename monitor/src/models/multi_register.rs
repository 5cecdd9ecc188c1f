use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::persistent_map::PersistentMap;
use crate::erased::to_json;
use crate::model::{Data, Effect, Model, Resume};
use crate::part::{Part, Parts};

/// Named registers that are read and written in transactions. Each starts with no value.
#[derive(Clone, Debug)]
pub struct MultiRegister<K, V>(PhantomData<fn(K, V)>);

/// An operation of a [`MultiRegister`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MultiRegisterOp<K, V> {
    /// Does the accesses in order, all at once. Answers the same list with each read's value filled in.
    Txn(Vec<Access<K, V>>),
}

/// One step of a transaction: a register's name and a value, where `None` is no value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Access<K, V> {
    /// In a request, the value is ignored.
    Read(K, Option<V>),
    /// Sets the register.
    Write(K, Option<V>),
}

impl<K, V> Access<K, V> {
    fn parts(&self) -> (&K, &Option<V>) {
        let (Self::Read(name, value) | Self::Write(name, value)) = self;
        (name, value)
    }
}

impl<K: Serialize, V: Serialize> Serialize for Access<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Read(name, value) => ("read", name, value).serialize(serializer),
            Self::Write(name, value) => ("write", name, value).serialize(serializer),
        }
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Access<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (kind, name, value) = <(String, _, _)>::deserialize(deserializer)?;
        match kind.as_str() {
            "read" => Ok(Self::Read(name, value)),
            "write" => Ok(Self::Write(name, value)),
            other => Err(serde::de::Error::unknown_variant(other, &["read", "write"])),
        }
    }
}

impl<K, V> MultiRegister<K, V> {
    /// Registers that hold nothing.
    pub fn new() -> Self {
        Self(PhantomData)
    }
}

impl<K, V> Default for MultiRegister<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

/// The state of a [`MultiRegister`]. Its copies share most of their memory.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(transparent, bound = "K: Ord + Deserialize<'de>, V: Deserialize<'de>")]
pub struct Registers<K, V>(pub(crate) Knowledge<K, V>);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound(deserialize = "K: Ord + Deserialize<'de>, V: Deserialize<'de>"))]
pub(crate) enum Knowledge<K, V> {
    /// A register that is not named has no value.
    Whole(PersistentMap<K, V>),
    /// After a gap, a register that is not named may hold anything until it is written.
    Partial(PersistentMap<K, Option<V>>),
}

/// An object of names and values. If only some are known, a list of pairs instead.
impl<K: Serialize, V: Serialize> Serialize for Registers<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            tagged if !serializer.is_human_readable() => tagged.serialize(serializer),
            Knowledge::Whole(values) => values.serialize(serializer),
            Knowledge::Partial(known) => serializer.collect_seq(Vec::from_iter(known.iter())),
        }
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for Registers<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(values: I) -> Self {
        Self(Knowledge::Whole(values.into_iter().collect()))
    }
}

impl<K: Data + Ord, V: Data> Knowledge<K, V> {
    /// A read of a register that is not known gives what `observed` has in its place, if anything.
    fn perform(
        &mut self,
        accesses: &[Access<K, V>],
        observed: &[Access<K, V>],
    ) -> Vec<Access<K, V>> {
        let perform = |(at, access): (usize, &Access<K, V>)| {
            match (access, &mut *self) {
                (Access::Read(name, _), Self::Whole(values)) => {
                    return Access::Read(name.clone(), values.get(name).cloned());
                }
                (Access::Read(name, _), Self::Partial(known)) => {
                    let value = known.get(name).or(observed.get(at).map(|it| it.parts().1));
                    return Access::Read(name.clone(), value.cloned().flatten());
                }
                (Access::Write(name, Some(value)), Self::Whole(values)) => {
                    values.insert(name.clone(), value.clone());
                }
                (Access::Write(name, None), Self::Whole(values)) => values.remove(name),
                (Access::Write(name, value), Self::Partial(known)) => {
                    known.insert(name.clone(), value.clone());
                }
            }
            access.clone()
        };
        accesses.iter().enumerate().map(perform).collect()
    }
}

impl<K: Data + Ord, V: Data> Model for MultiRegister<K, V> {
    type State = Registers<K, V>;
    type Op = MultiRegisterOp<K, V>;
    type Ret = Vec<Access<K, V>>;

    fn initial(&self) -> Self::State {
        Registers::from_iter([])
    }

    fn step(
        &self,
        state: &mut Self::State,
        MultiRegisterOp::Txn(accesses): &Self::Op,
    ) -> Self::Ret {
        state.0.perform(accesses, &[])
    }

    fn alternatives(
        &self,
        state: &Self::State,
        MultiRegisterOp::Txn(accesses): &Self::Op,
        observed: Option<&Self::Ret>,
    ) -> Vec<(Self::State, Self::Ret)> {
        let (Knowledge::Partial(known), Some(observed)) = (&state.0, observed) else {
            return Vec::new();
        };
        let is_guess = |access: &Access<K, V>| matches!(access, Access::Read(name, Some(_)) if known.get(name).is_none());
        if !observed.iter().any(is_guess) {
            return Vec::new();
        }
        let mut next = state.clone();
        let result = next.0.perform(accesses, observed);
        vec![(next, result)]
    }

    fn effect(&self, MultiRegisterOp::Txn(accesses): &Self::Op, _: Option<&Self::Ret>) -> Effect {
        let reads = accesses.iter().all(|access| matches!(access, Access::Read(..)));
        if reads { Effect::Reads } else { Effect::Updates }
    }

    fn resume(&self, _: &Self::Op, result: &Self::Ret) -> Resume<Self::State> {
        let known =
            result.iter().map(Access::parts).map(|(name, value)| (name.clone(), value.clone()));
        Resume::At(Registers(Knowledge::Partial(known.collect())))
    }

    fn weight(&self, state: &Self::State) -> usize {
        match &state.0 {
            Knowledge::Whole(values) => values.weight(),
            Knowledge::Partial(known) => known.weight(),
        }
    }

    fn shared_weight(&self, state: &Self::State) -> usize {
        match &state.0 {
            Knowledge::Whole(values) => values.shared_weight(),
            Knowledge::Partial(known) => known.shared_weight(),
        }
    }

    fn parts(
        &self,
        MultiRegisterOp::Txn(accesses): &Self::Op,
    ) -> Parts<Self::State, Self::Op, Self::Ret> {
        accesses.iter().map(|access| Box::new(OneRegister(access.parts().0.clone())) as _).collect()
    }

    fn name(&self) -> &str {
        "multi-register"
    }
}

/// The register of this name.
struct OneRegister<K>(K);

impl<K: Data + Ord, V: Data> Part<Registers<K, V>, MultiRegisterOp<K, V>, Vec<Access<K, V>>>
    for OneRegister<K>
{
    fn name(&self) -> serde_json::Value {
        to_json(&self.0)
    }

    fn unknown(&self) -> Registers<K, V> {
        Registers(Knowledge::Partial(PersistentMap::from_iter([])))
    }

    fn is_touched_by(&self, MultiRegisterOp::Txn(accesses): &MultiRegisterOp<K, V>) -> bool {
        accesses.iter().any(|access| *access.parts().0 == self.0)
    }

    fn is_changed_by(&self, MultiRegisterOp::Txn(accesses): &MultiRegisterOp<K, V>) -> bool {
        accesses.iter().any(|access| matches!(access, Access::Write(name, _) if *name == self.0))
    }

    fn step(
        &self,
        before: &Registers<K, V>,
        MultiRegisterOp::Txn(accesses): &MultiRegisterOp<K, V>,
        result: Option<&Vec<Access<K, V>>>,
    ) -> Option<Registers<K, V>> {
        let mut known = match &before.0 {
            Knowledge::Whole(values) => Some(values.get(&self.0)),
            Knowledge::Partial(known) => known.get(&self.0).map(Option::as_ref),
        };
        for (at, access) in accesses.iter().enumerate().filter(|(_, it)| *it.parts().0 == self.0) {
            match (access, result.and_then(|answers| answers.get(at))) {
                (Access::Write(_, value), _) => known = Some(value.as_ref()),
                (Access::Read(..), Some(answer)) => {
                    let seen = answer.parts().1.as_ref();
                    if *known.get_or_insert(seen) != seen {
                        return None;
                    }
                }
                (Access::Read(..), None) => {}
            }
        }
        let known = known.map(|value| (self.0.clone(), value.cloned()));
        Some(Registers(Knowledge::Partial(known.into_iter().collect())))
    }
}

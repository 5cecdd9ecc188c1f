use std::collections::BTreeMap;
use std::marker::PhantomData;

use serde::{Serialize, Serializer};

use crate::model::{Data, Effect, Model};

/// Named registers that are read and written in transactions. Each starts with no value.
#[derive(Clone, Debug)]
pub struct MultiRegister<K, V>(PhantomData<fn(K, V)>);

/// An operation of a [`MultiRegister`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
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

impl<K: Serialize, V: Serialize> Serialize for Access<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Read(name, value) => ("read", name, value).serialize(serializer),
            Self::Write(name, value) => ("write", name, value).serialize(serializer),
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

impl<K: Data + Ord, V: Data> Model for MultiRegister<K, V> {
    type State = BTreeMap<K, V>;
    type Op = MultiRegisterOp<K, V>;
    type Ret = Vec<Access<K, V>>;

    fn initial(&self) -> Self::State {
        BTreeMap::new()
    }

    fn step(
        &self,
        registers: &mut Self::State,
        MultiRegisterOp::Txn(accesses): &Self::Op,
    ) -> Self::Ret {
        let perform = |access: &Access<K, V>| {
            match access {
                Access::Read(name, _) => {
                    return Access::Read(name.clone(), registers.get(name).cloned());
                }
                Access::Write(name, Some(value)) => registers.insert(name.clone(), value.clone()),
                Access::Write(name, None) => registers.remove(name),
            };
            access.clone()
        };
        accesses.iter().map(perform).collect()
    }

    fn effect(&self, MultiRegisterOp::Txn(accesses): &Self::Op, _: Option<&Self::Ret>) -> Effect {
        let reads = accesses.iter().all(|access| matches!(access, Access::Read(..)));
        if reads { Effect::Reads } else { Effect::Updates }
    }

    fn name(&self) -> &str {
        "multi-register"
    }
}

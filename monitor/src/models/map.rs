use std::marker::PhantomData;

use serde::Serialize;

use super::Reply;
use crate::model::{Data, Effect, Model, Spec};

/// A map that starts empty. Each key is checked on its own.
#[derive(Clone, Debug)]
pub struct Map<K, V>(PhantomData<fn(K, V)>);

/// An operation of a [`Map`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum MapOp<K, V> {
    /// Answers the key's value, or [`Reply::Empty`].
    Get(K),
    /// Sets the key's value and answers [`Reply::Done`].
    Put(K, V),
    /// Sets the key's value and answers the previous one, or [`Reply::Empty`].
    Insert(K, V),
    /// Removes the key and answers its value, or [`Reply::Empty`].
    Remove(K),
}

impl<K, V> Map<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self(PhantomData)
    }
}

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Data, V: Data> Spec for Map<K, V> {
    type Key = K;
    type Op = MapOp<K, V>;
    type Ret = Reply<V>;
    type Model = Entry<V>;

    fn into_model(self) -> Entry<V> {
        Entry { absent: None }
    }

    fn split(op: MapOp<K, V>) -> (K, EntryOp<V>) {
        match op {
            MapOp::Get(key) => (key, EntryOp::Get),
            MapOp::Put(key, value) => (key, EntryOp::Put(value)),
            MapOp::Insert(key, value) => (key, EntryOp::Insert(value)),
            MapOp::Remove(key) => (key, EntryOp::Remove),
        }
    }
}

/// One key of a [`Map`].
#[derive(Clone, Debug)]
pub struct Entry<V> {
    /// A value that cannot be told from no value, as null in a file.
    pub(crate) absent: Option<V>,
}

/// A [`MapOp`] without its key.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum EntryOp<V> {
    /// See [`MapOp::Get`].
    Get,
    /// See [`MapOp::Put`].
    Put(V),
    /// See [`MapOp::Insert`].
    Insert(V),
    /// See [`MapOp::Remove`].
    Remove,
}

impl<V: Data> Model for Entry<V> {
    type State = Option<V>;
    type Op = EntryOp<V>;
    type Ret = Reply<V>;

    fn initial(&self) -> Option<V> {
        None
    }

    fn step(&self, state: &mut Option<V>, op: &EntryOp<V>) -> Reply<V> {
        let stored = |value: &V| (self.absent.as_ref() != Some(value)).then(|| value.clone());
        match op {
            EntryOp::Get => state.clone().into(),
            EntryOp::Put(value) => {
                *state = stored(value);
                Reply::Done
            }
            EntryOp::Insert(value) => std::mem::replace(state, stored(value)).into(),
            EntryOp::Remove => state.take().into(),
        }
    }

    fn effect(&self, op: &EntryOp<V>, result: Option<&Reply<V>>) -> Effect {
        match (op, result) {
            (EntryOp::Get, _) | (EntryOp::Remove, Some(Reply::Empty)) => Effect::Reads,
            (EntryOp::Put(_), Some(Reply::Done)) | (_, None) => Effect::Overwrites,
            _ => Effect::Updates,
        }
    }

    fn name(&self) -> &str {
        "map"
    }
}

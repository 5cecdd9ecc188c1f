use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::Reply;
use crate::model::{Clue, Data, Effect, Model, Resume, Spec};

/// A map that starts empty. Each key is checked on its own.
#[derive(Clone, Debug)]
pub struct Map<K, V>(PhantomData<fn(K, V)>);

/// An operation of a [`Map`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MapOp<K, V> {
    /// Answers the key's value, or [`Reply::Empty`].
    Get(K),
    /// Sets the key's value and answers [`Reply::Done`].
    Put(K, V),
    /// Sets the key's value and answers the previous one, or [`Reply::Empty`].
    Insert(K, V),
    /// Removes the key and answers its value, or [`Reply::Empty`].
    Remove(K),
    /// Answers [`Reply::Flag`]: whether the key has a value.
    Contains(K),
    /// Sets the key's value unless it has one. Answers the one that it had, or [`Reply::Empty`].
    TryInsert(K, V),
    /// Replaces the first value by the second. Answers [`Reply::Flag`]: whether the key had the first.
    Cas(K, V, V),
    /// Removes the key if it has this value. Answers [`Reply::Flag`]: whether it had.
    RemoveIf(K, V),
}

impl<K, V> MapOp<K, V> {
    pub(super) fn key(&self) -> &K {
        use MapOp::*;
        let (Get(key)
        | Put(key, _)
        | Insert(key, _)
        | Remove(key)
        | Contains(key)
        | TryInsert(key, _)
        | Cas(key, ..)
        | RemoveIf(key, _)) = self;
        key
    }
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
            MapOp::Contains(key) => (key, EntryOp::Contains),
            MapOp::TryInsert(key, value) => (key, EntryOp::TryInsert(value)),
            MapOp::Cas(key, old, new) => (key, EntryOp::Cas(old, new)),
            MapOp::RemoveIf(key, old) => (key, EntryOp::RemoveIf(old)),
        }
    }

    fn key(op: &MapOp<K, V>) -> Option<&K> {
        Some(op.key())
    }
}

/// One key of a [`Map`].
#[derive(Clone, Debug)]
pub struct Entry<V> {
    /// A value that cannot be told from no value, as null in a file.
    pub(crate) absent: Option<V>,
}

/// A [`MapOp`] without its key.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EntryOp<V> {
    /// See [`MapOp::Get`].
    Get,
    /// See [`MapOp::Put`].
    Put(V),
    /// See [`MapOp::Insert`].
    Insert(V),
    /// See [`MapOp::Remove`].
    Remove,
    /// See [`MapOp::Contains`].
    Contains,
    /// See [`MapOp::TryInsert`].
    TryInsert(V),
    /// See [`MapOp::Cas`].
    Cas(V, V),
    /// See [`MapOp::RemoveIf`].
    RemoveIf(V),
}

impl<V: Data> Entry<V> {
    fn stored(&self, value: &V) -> Option<V> {
        (self.absent.as_ref() != Some(value)).then(|| value.clone())
    }
}

impl<V: Data> Model for Entry<V> {
    type State = Option<V>;
    type Op = EntryOp<V>;
    type Ret = Reply<V>;

    fn initial(&self) -> Option<V> {
        None
    }

    fn step(&self, state: &mut Option<V>, op: &EntryOp<V>) -> Reply<V> {
        let stored = |value| self.stored(value);
        match op {
            EntryOp::Get => state.clone().into(),
            EntryOp::Put(value) => {
                *state = stored(value);
                Reply::Done
            }
            EntryOp::Insert(value) => std::mem::replace(state, stored(value)).into(),
            EntryOp::Remove => state.take().into(),
            EntryOp::Contains => state.is_some().into(),
            EntryOp::TryInsert(_) if state.is_some() => state.clone().into(),
            EntryOp::TryInsert(value) => std::mem::replace(state, stored(value)).into(),
            EntryOp::Cas(old, _) | EntryOp::RemoveIf(old) if *state != stored(old) => false.into(),
            EntryOp::Cas(_, new) => {
                *state = stored(new);
                true.into()
            }
            EntryOp::RemoveIf(_) => {
                *state = None;
                true.into()
            }
        }
    }

    fn effect(&self, op: &EntryOp<V>, result: Option<&Reply<V>>) -> Effect {
        match (op, result) {
            (EntryOp::Get | EntryOp::Contains, _)
            | (EntryOp::Remove, Some(Reply::Empty))
            | (EntryOp::TryInsert(_), Some(Reply::Value(_)))
            | (EntryOp::Cas(..) | EntryOp::RemoveIf(_), Some(Reply::Flag(false))) => Effect::Reads,
            (EntryOp::TryInsert(_) | EntryOp::Cas(..) | EntryOp::RemoveIf(_), _) => Effect::Updates,
            (EntryOp::Put(_), Some(Reply::Done)) | (_, None) => Effect::Overwrites,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &EntryOp<V>, result: &Reply<V>) -> Resume<Option<V>> {
        let mut state = match (op, result) {
            (EntryOp::Cas(old, _) | EntryOp::RemoveIf(old), Reply::Flag(true)) => self.stored(old),
            (EntryOp::Cas(..) | EntryOp::RemoveIf(_), _) | (_, Reply::Flag(true)) => {
                return Resume::NotYet;
            }
            // Every other operation answers the value that it found, or replaces it.
            _ => result.clone().value(),
        };
        self.step(&mut state, op);
        Resume::At(state)
    }

    fn clue(&self, op: &EntryOp<V>, result: Option<&Reply<V>>) -> Clue<Option<V>> {
        match (op, result) {
            (EntryOp::Cas(old, _) | EntryOp::RemoveIf(old), None | Some(Reply::Flag(true))) => {
                Clue::Requires(self.stored(old))
            }
            (EntryOp::Cas(..) | EntryOp::RemoveIf(_), _) => Clue::None,
            (_, Some(Reply::Value(found))) => Clue::Requires(Some(found.clone())),
            (_, Some(Reply::Empty | Reply::Flag(false))) | (EntryOp::TryInsert(_), None) => {
                Clue::Requires(None)
            }
            _ => Clue::None,
        }
    }

    fn name(&self) -> &str {
        "map"
    }
}

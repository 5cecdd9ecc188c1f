//! Maps and sets with the operations that concern all their keys at once.

use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{ByKey, Entry, Inference, Map, MapOp, MultiKeyModel, Reply, Set, SetOp, Values};
use crate::model::{Data, Effect, Model, Resume, Spec};

/// A [`Map`] that is also cleared and counted. It comes from [`Map::whole`].
///
/// It has [state by key](MultiKeyModel): a fault is proved from the operations on one key and the clears, and after a gap each key is
/// checked again as soon as a result shows it.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{Map, MapOp, Reply, WholeOp};
/// use linmon::{Budget, Operation, Verdict, check};
///
/// let history = [
///     Operation::completed(0, MapOp::Put("ada", 36).into(), Reply::Done, 0, 1),
///     Operation::completed(0, WholeOp::Clear, Reply::Done, 2, 3),
///     Operation::completed(0, MapOp::Get("ada").into(), Reply::Value(36), 4, 5),
/// ];
/// assert_eq!(check(Map::whole(), history, Budget::default()).verdict(), Verdict::Violation);
/// ```
pub type WholeMap<K, V> = ByKey<Whole<MapKeys<K, V>>>;

/// A [`Set`] that is also cleared and counted, as a [`WholeMap`] is. It comes from [`Set::whole`], and a [`SetOp`] answers it
/// a [`Reply::Flag`].
pub type WholeSet<T> = ByKey<Whole<SetKeys<T>>>;

/// An operation of a [`WholeMap`] or a [`WholeSet`].
///
/// Record the last three only if the object does them atomically. Most sharded and lock-free maps do not.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WholeOp<O> {
    /// An operation on one key. It converts with `.into()`.
    OnKey(O),
    /// Removes every key, and answers [`Reply::Done`].
    Clear,
    /// Answers [`Reply::Len`].
    Len,
    /// Answers [`Reply::Flag`].
    IsEmpty,
}

impl<O> From<O> for WholeOp<O> {
    fn from(op: O) -> Self {
        Self::OnKey(op)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "WholeOp", rename_all = "kebab-case")]
enum TaggedWholeOp<O> {
    OnKey(O),
    Clear,
    Len,
    IsEmpty,
}

/// In JSON an operation on one key goes by its own name.
impl<O: Serialize> Serialize for WholeOp<O> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::OnKey(op) if serializer.is_human_readable() => op.serialize(serializer),
            _ => TaggedWholeOp::serialize(self, serializer),
        }
    }
}

impl<'de, O: Deserialize<'de>> Deserialize<'de> for WholeOp<O> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        TaggedWholeOp::deserialize(deserializer)
    }
}

impl<K: Data + Ord, V: Data> Map<K, V> {
    /// An empty map with `clear`, `len` and `is_empty`. It is slower to check than [`new`](Self::new), and is never sampled.
    pub fn whole() -> WholeMap<K, V> {
        Self::whole_of(Self::new().into_model())
    }

    pub(crate) fn whole_of(entry: Entry<V>) -> WholeMap<K, V> {
        ByKey::new(Whole(MapKeys(entry, PhantomData)))
    }
}

impl<T: Data + Ord> Set<T> {
    /// An empty set with `clear`, `len` and `is_empty`. It is slower to check than [`new`](Self::new), and is never sampled.
    pub fn whole() -> WholeSet<T> {
        ByKey::new(Whole(SetKeys(PhantomData)))
    }
}

/// The operations of a map or a set that concern one key. A key is present unless it has the default value.
pub trait KeyOperations: Send + Sync + 'static {
    type Key: Data + Ord;
    type Value: Data + Default;
    type Op: Data;
    /// What a reply can hold.
    type Item: Data;

    const NAME: &str;

    fn key(op: &Self::Op) -> &Self::Key;

    fn step(&self, value: &mut Self::Value, op: &Self::Op) -> Reply<Self::Item>;

    /// The value after `op`, if `result` shows that.
    fn shown(&self, op: &Self::Op, result: &Reply<Self::Item>) -> Option<Self::Value>;

    fn is_read(&self, op: &Self::Op) -> bool;
}

/// The keys of a [`WholeMap`].
#[derive(Debug)]
pub struct MapKeys<K, V>(Entry<V>, PhantomData<fn(K)>);

impl<K: Data + Ord, V: Data> KeyOperations for MapKeys<K, V> {
    type Key = K;
    type Value = Option<V>;
    type Op = MapOp<K, V>;
    type Item = V;

    const NAME: &str = "whole-map";

    fn key(op: &Self::Op) -> &K {
        op.key()
    }

    fn step(&self, value: &mut Option<V>, op: &Self::Op) -> Reply<V> {
        self.0.step(value, &Map::split(op.clone()).1)
    }

    fn shown(&self, op: &Self::Op, result: &Reply<V>) -> Option<Option<V>> {
        match self.0.resume(&Map::split(op.clone()).1, result) {
            Resume::At(value) => Some(value),
            _ => None,
        }
    }

    fn is_read(&self, op: &Self::Op) -> bool {
        self.0.effect(&Map::split(op.clone()).1, None) == Effect::Reads
    }
}

/// The keys of a [`WholeSet`].
#[derive(Debug)]
pub struct SetKeys<T>(PhantomData<fn(T)>);

impl<T: Data + Ord> KeyOperations for SetKeys<T> {
    type Key = T;
    type Value = bool;
    type Op = SetOp<T>;
    type Item = T;

    const NAME: &str = "whole-set";

    fn key(op: &SetOp<T>) -> &T {
        op.value()
    }

    fn step(&self, is_present: &mut bool, op: &SetOp<T>) -> Reply<T> {
        Set::new().into_model().step(is_present, op).into()
    }

    fn shown(&self, op: &SetOp<T>, result: &Reply<T>) -> Option<bool> {
        let Reply::Flag(flag) = result else { return None };
        Set::new().into_model().resume(op, flag).state()
    }

    fn is_read(&self, op: &SetOp<T>) -> bool {
        matches!(op, SetOp::Contains(_))
    }
}

/// Adds clearing and counting to the operations on one key.
#[derive(Debug)]
pub struct Whole<O>(O);

impl<O: KeyOperations> MultiKeyModel for Whole<O> {
    type Key = O::Key;
    type Value = O::Value;
    type Op = WholeOp<O::Op>;
    type Ret = Reply<O::Item>;

    fn initial(&self, _: &O::Key) -> O::Value {
        O::Value::default()
    }

    fn touches(&self, op: &Self::Op) -> Option<Vec<O::Key>> {
        if let WholeOp::OnKey(op) = op { Some(vec![O::key(op).clone()]) } else { None }
    }

    fn step(&self, values: &mut Values<'_, Self>, op: &Self::Op) -> Self::Ret {
        match op {
            WholeOp::OnKey(op) => {
                let mut value = values.get(O::key(op));
                let reply = self.0.step(&mut value, op);
                if !self.0.is_read(op) {
                    values.set(O::key(op).clone(), value);
                }
                reply
            }
            WholeOp::Clear => {
                values.reset();
                Reply::Done
            }
            WholeOp::Len => Reply::Len(values.count_changed()),
            WholeOp::IsEmpty => Reply::Flag(values.count_changed() == 0),
        }
    }

    fn infer(
        &self,
        _: &O::Key,
        before: Option<&O::Value>,
        op: &Self::Op,
        result: &Self::Ret,
    ) -> Inference<O::Value> {
        let absent = O::Value::default();
        match (op, before) {
            (WholeOp::OnKey(op), Some(before)) => {
                let mut value = before.clone();
                let fits = self.0.step(&mut value, op) == *result;
                if fits { Inference::Is(value) } else { Inference::Impossible }
            }
            (WholeOp::OnKey(op), None) => {
                self.0.shown(op, result).map_or(Inference::Unknown, Inference::Is)
            }
            _ if !self.shows_initial(op, result) => Inference::Unknown,
            (WholeOp::Len | WholeOp::IsEmpty, Some(before)) if *before != absent => {
                Inference::Impossible
            }
            _ => Inference::Is(absent),
        }
    }

    fn is_read(&self, op: &Self::Op) -> bool {
        match op {
            WholeOp::OnKey(op) => self.0.is_read(op),
            WholeOp::Clear => false,
            WholeOp::Len | WholeOp::IsEmpty => true,
        }
    }

    fn shows_initial(&self, op: &Self::Op, result: &Self::Ret) -> bool {
        matches!(
            (op, result),
            (WholeOp::Clear, _)
                | (WholeOp::Len, Reply::Len(0))
                | (WholeOp::IsEmpty, Reply::Flag(true))
        )
    }

    fn name(&self) -> &str {
        O::NAME
    }
}

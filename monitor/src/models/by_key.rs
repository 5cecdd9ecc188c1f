//! Models whose state is a value for each key, and whose operations touch several keys at once.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value as Json;

use super::persistent_map::PersistentMap;
use crate::erased::to_json;
use crate::model::{Data, Effect, Model, Resume};
use crate::part::{Part, Parts};

/// A specification whose state is a value for each key: the accounts of a bank, the rows of a table. [`ByKey`] makes a
/// [`Model`] of it.
///
/// That model is searched and refuted key by key, however many calls overlap, and it learns its state again key by key after
/// a gap. Where no operation touches two keys, [`Keyed`](crate::Keyed) is simpler and faster.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{ByKey, Inference, MultiKeyModel, Values};
/// use linmon::{Budget, Operation, Verdict, check};
///
/// /// Moves one coin from the first purse to the second, and answers what the two then hold.
/// struct Purses;
///
/// impl MultiKeyModel for Purses {
///     type Key = char;
///     type Value = i64;
///     type Op = [char; 2];
///     type Ret = [i64; 2];
///
///     fn initial(&self, _: &char) -> i64 {
///         10
///     }
///
///     fn touches(&self, purses: &[char; 2]) -> Option<Vec<char>> {
///         Some(purses.to_vec())
///     }
///
///     fn step(&self, coins: &mut Values<'_, Self>, &[from, to]: &[char; 2]) -> [i64; 2] {
///         coins.set(from, coins.get(&from) - 1);
///         coins.set(to, coins.get(&to) + 1);
///         [coins.get(&from), coins.get(&to)]
///     }
///
///     fn infer(&self, purse: &char, before: Option<&i64>, [from, to]: &[char; 2], held: &[i64; 2]) -> Inference<i64> {
///         let after = held[usize::from(purse == to)];
///         let change = i64::from(purse == to) - i64::from(purse == from);
///         if before.is_none_or(|before| before + change == after) { Inference::Is(after) } else { Inference::Impossible }
///     }
/// }
///
/// let lost = [Operation::completed(0, ['a', 'b'], [9, 11], 0, 1), Operation::completed(0, ['b', 'c'], [9, 11], 2, 3)];
/// assert_eq!(check(ByKey::new(Purses), lost, Budget::default()).verdict(), Verdict::Violation);
/// ```
pub trait MultiKeyModel: Send + Sync + Sized + 'static {
    /// What tells the values apart.
    type Key: Data + Ord;
    /// What the object remembers of one key.
    type Value: Data;
    /// An operation with its arguments.
    type Op: Data;
    /// An operation's result.
    type Ret: Data;

    /// The value of `key` in a new object.
    fn initial(&self, key: &Self::Key) -> Self::Value;

    /// The keys that `op` may read or change. `None` stands for all of them, as for a length or a range.
    fn touches(&self, op: &Self::Op) -> Option<Vec<Self::Key>>;

    /// Applies `op` to the values of the keys that it touches, and returns what the object should answer.
    fn step(&self, values: &mut Values<'_, Self>, op: &Self::Op) -> Self::Ret;

    /// What `op` answering `result` says of `key`, which it touches, whatever the other keys hold. `before` is the key's
    /// value if that is known.
    ///
    /// [`Inference::Unknown`] is always safe. Any other answer that [`step`](Self::step) would not bear out can lead to a
    /// false alarm.
    fn infer(
        &self,
        key: &Self::Key,
        before: Option<&Self::Value>,
        op: &Self::Op,
        result: &Self::Ret,
    ) -> Inference<Self::Value>;

    /// Whether `op` changes nothing, whatever it answers. `false` is always safe.
    fn is_read(&self, _op: &Self::Op) -> bool {
        false
    }

    /// Whether every key has its initial value once `op`, which touches all keys, has answered `result`. After a gap, the whole
    /// state is known again from there on. `false` is always safe.
    fn shows_initial(&self, _op: &Self::Op, _result: &Self::Ret) -> bool {
        false
    }

    /// The model's name in witnesses.
    fn name(&self) -> &str {
        std::any::type_name::<Self>()
    }
}

/// What a result says of one key. See [`MultiKeyModel::infer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inference<V> {
    /// Just after the operation, the key has this value.
    Is(V),
    /// Its value afterwards depends on what is not known.
    Unknown,
    /// The operation cannot give this result.
    Impossible,
}

/// The values that one operation works on.
///
/// Using a key that the operation does not [touch](MultiKeyModel::touches) panics, which makes the verdict unknown.
pub struct Values<'a, M: MultiKeyModel> {
    model: &'a M,
    touched: Option<&'a [M::Key]>,
    state: &'a mut KeyValues<M::Key, M::Value>,
}

impl<M: MultiKeyModel> Values<'_, M> {
    /// The value of `key`.
    pub fn get(&self, key: &M::Key) -> M::Value {
        self.assert_touched(key);
        self.state.listed.get(key).cloned().unwrap_or_else(|| self.model.initial(key))
    }

    /// Changes the value of `key`.
    pub fn set(&mut self, key: M::Key, value: M::Value) {
        self.assert_touched(&key);
        if !self.state.is_partial && value == self.model.initial(&key) {
            self.state.listed.remove(&key);
        } else {
            self.state.listed.insert(key, value);
        }
    }

    /// Each key whose value is not its initial one, in ascending order. This is for an operation that touches all keys.
    pub fn changed(&self) -> impl Iterator<Item = (&M::Key, &M::Value)> {
        assert!(self.touched.is_none(), "an operation that names its keys looks at all keys");
        self.state.listed.iter().filter(|(key, value)| **value != self.model.initial(key))
    }

    /// How many keys have [changed](Self::changed). In a state that is wholly known, this takes constant time.
    pub(super) fn count_changed(&self) -> usize {
        if self.state.is_partial { self.changed().count() } else { self.state.listed.len() }
    }

    /// Gives every key its initial value.
    pub(super) fn reset(&mut self) {
        *self.state = KeyValues::initial();
    }

    fn assert_touched(&self, key: &M::Key) {
        let is_touched = self.touched.is_none_or(|keys| keys.contains(key));
        assert!(is_touched, "an operation uses a key that `touches` does not name");
    }
}

impl<M: MultiKeyModel> fmt::Debug for Values<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Values").field("touched", &self.touched).finish_non_exhaustive()
    }
}

/// The state of a [`ByKey`]. Its copies share most of their memory.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct KeyValues<K, V> {
    listed: PersistentMap<K, V>,
    /// Whether a key that is not listed may hold anything. Otherwise it has its initial value.
    is_partial: bool,
}

/// [`KeyValues`] as it is stored: with pairs, since a key need not be a string.
#[derive(Serialize, Deserialize)]
struct StoredValues<K, V> {
    values: Vec<(K, V)>,
    partial: bool,
}

impl<K: Serialize, V: Serialize> Serialize for KeyValues<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        StoredValues { values: self.listed.iter().collect(), partial: self.is_partial }
            .serialize(serializer)
    }
}

impl<'de, K: Ord + Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for KeyValues<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let StoredValues { values, partial } = StoredValues::deserialize(deserializer)?;
        Ok(Self { listed: values.into_iter().collect(), is_partial: partial })
    }
}

impl<K: Ord, V> KeyValues<K, V> {
    fn initial() -> Self {
        Self { listed: PersistentMap::from_iter([]), is_partial: false }
    }

    /// Only `known` is known.
    fn partial(known: impl IntoIterator<Item = (K, V)>) -> Self {
        Self { listed: known.into_iter().collect(), is_partial: true }
    }
}

/// The [`Model`] of a [`MultiKeyModel`].
#[derive(Debug)]
pub struct ByKey<M>(Arc<M>);

type StateOf<M> = KeyValues<<M as MultiKeyModel>::Key, <M as MultiKeyModel>::Value>;

impl<M> Clone for ByKey<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M: MultiKeyModel> ByKey<M> {
    /// Every key starts with its initial value.
    pub fn new(model: M) -> Self {
        Self(Arc::new(model))
    }

    /// The value of `key`, if `state` knows it.
    fn value(&self, state: &StateOf<M>, key: &M::Key) -> Option<M::Value> {
        state.listed.get(key).cloned().or_else(|| (!state.is_partial).then(|| self.0.initial(key)))
    }

    fn knows_all(state: &StateOf<M>, touched: Option<&[M::Key]>) -> bool {
        let is_listed = |key| state.listed.get(key).is_some();
        !state.is_partial || touched.is_some_and(|keys| keys.iter().all(is_listed))
    }

    /// What is known of `key` after `op`, or `None` if `op` cannot answer `result`.
    fn value_after(
        &self,
        state: &StateOf<M>,
        key: &M::Key,
        op: &M::Op,
        result: Option<&M::Ret>,
    ) -> Option<Option<M::Value>> {
        let before = self.value(state, key);
        match result.map_or(Inference::Unknown, |it| self.0.infer(key, before.as_ref(), op, it)) {
            Inference::Is(after) => Some(Some(after)),
            Inference::Unknown => Some(before.filter(|_| self.0.is_read(op))),
            Inference::Impossible => None,
        }
    }

    /// What is known after `op` in the partial `state`, key by key. `None` if `op` cannot answer `result`.
    fn infer(&self, state: &StateOf<M>, op: &M::Op, result: Option<&M::Ret>) -> Option<StateOf<M>> {
        let listed = || state.listed.iter().map(|(key, _)| key.clone()).collect();
        let mut next = state.clone();
        for key in self.0.touches(op).unwrap_or_else(listed) {
            match self.value_after(state, &key, op, result)? {
                Some(value) => next.listed.insert(key, value),
                None => next.listed.remove(&key),
            }
        }
        let shows_initial = result.is_some_and(|result| self.0.shows_initial(op, result));
        Some(if shows_initial { KeyValues::initial() } else { next })
    }

    /// Runs `op` with the initial values in the place of the unknown ones.
    fn run(&self, state: &mut StateOf<M>, touched: Option<&[M::Key]>, op: &M::Op) -> M::Ret {
        self.0.step(&mut Values { model: &*self.0, touched, state }, op)
    }
}

impl<M: MultiKeyModel> Model for ByKey<M> {
    type State = StateOf<M>;
    type Op = M::Op;
    type Ret = M::Ret;

    fn initial(&self) -> Self::State {
        KeyValues::initial()
    }

    fn step(&self, state: &mut Self::State, op: &M::Op) -> M::Ret {
        let touched = self.0.touches(op);
        if Self::knows_all(state, touched.as_deref()) {
            return self.run(state, touched.as_deref(), op);
        }
        let guess = self.run(&mut state.clone(), touched.as_deref(), op);
        let next = self.infer(state, op, Some(&guess)).or_else(|| self.infer(state, op, None));
        *state = next.unwrap_or_else(|| KeyValues::partial([]));
        guess
    }

    fn alternatives(
        &self,
        state: &Self::State,
        op: &M::Op,
        observed: Option<&M::Ret>,
    ) -> Vec<(Self::State, M::Ret)> {
        if !state.is_partial || Self::knows_all(state, self.0.touches(op).as_deref()) {
            return Vec::new();
        }
        let guess = || self.run(&mut state.clone(), self.0.touches(op).as_deref(), op);
        let next = self.infer(state, op, observed);
        Vec::from_iter(next.map(|next| (next, observed.cloned().unwrap_or_else(guess))))
    }

    fn effect(&self, op: &M::Op, _: Option<&M::Ret>) -> Effect {
        if self.0.is_read(op) { Effect::Reveals } else { Effect::Updates }
    }

    fn resume(&self, op: &M::Op, result: &M::Ret) -> Resume<Self::State> {
        let known = self.infer(&KeyValues::partial([]), op, Some(result));
        known.filter(|known| known.listed.len() > 0 || !known.is_partial).into()
    }

    fn weight(&self, state: &Self::State) -> usize {
        state.listed.weight()
    }

    fn shared_weight(&self, state: &Self::State) -> usize {
        state.listed.shared_weight()
    }

    fn parts(&self, op: &M::Op) -> Parts<Self::State, M::Op, M::Ret> {
        let keys = self.0.touches(op).into_iter().flatten();
        keys.map(|key| Box::new(OneKey(self.clone(), key)) as _).collect()
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}

struct OneKey<M: MultiKeyModel>(ByKey<M>, M::Key);

impl<M: MultiKeyModel> Part<StateOf<M>, M::Op, M::Ret> for OneKey<M> {
    fn name(&self) -> Json {
        to_json(&self.1)
    }

    fn unknown(&self) -> StateOf<M> {
        KeyValues::partial([])
    }

    fn is_touched_by(&self, op: &M::Op) -> bool {
        self.0.0.touches(op).is_none_or(|keys| keys.contains(&self.1))
    }

    fn is_changed_by(&self, op: &M::Op) -> bool {
        !self.0.0.is_read(op)
    }

    fn step(&self, before: &StateOf<M>, op: &M::Op, result: Option<&M::Ret>) -> Option<StateOf<M>> {
        let Self(model, key) = self;
        let after = model.value_after(before, key, op, result)?;
        Some(KeyValues::partial(after.map(|value| (key.clone(), value))))
    }
}

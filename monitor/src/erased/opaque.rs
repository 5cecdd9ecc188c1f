//! A state, request, result or key of any type.

use std::any::Any;
use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value as Json;

use crate::data::{Data, to_integer};
use crate::history::{Event, Operation};
use crate::weight::hash_and_weigh;

/// What can be done with [`Data`] of an unknown type.
pub(crate) trait ErasedData: Any + Debug + Send + Sync {
    fn equals(&self, other: &AnyValue) -> bool;

    /// The hash, and an estimate of the bytes that the value takes on the heap.
    fn measure(&self) -> (u64, usize);

    /// Hashes each of its parts, as its type does.
    fn visit(&self, hasher: &mut dyn Hasher);

    fn json(&self) -> Json;

    fn to_opaque(&self) -> Opaque;
}

/// A borrowed [`Opaque`].
pub(crate) type AnyValue = dyn ErasedData;

impl<T: Data> ErasedData for T {
    fn equals(&self, other: &AnyValue) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }

    fn measure(&self) -> (u64, usize) {
        let (hash, owned) = hash_and_weigh(self);
        (hash, 4 * size_of::<usize>() + size_of::<T>() + owned)
    }

    fn visit(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }

    fn json(&self) -> Json {
        to_json(self)
    }

    fn to_opaque(&self) -> Opaque {
        Opaque::new(self.clone())
    }
}

impl PartialEq for AnyValue {
    fn eq(&self, other: &Self) -> bool {
        self.equals(other)
    }
}

impl Eq for AnyValue {}

impl Hash for AnyValue {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.measure().0);
    }
}

/// A value of one of a model's types. Copies share it.
#[derive(Clone)]
pub(crate) struct Opaque(Arc<AnyValue>);

const FOREIGN: &str = "a value goes back only to the model that it came from";

impl Opaque {
    pub(crate) fn new<T: Data>(value: T) -> Self {
        Self(Arc::new(value))
    }

    pub(crate) fn of<T: Data>(value: &T) -> Self {
        value.to_opaque()
    }

    pub(crate) fn get<T: Data>(&self) -> &T {
        (&*self.0 as &dyn Any).downcast_ref().expect(FOREIGN)
    }

    pub(crate) fn cloned<T: Data>(&self) -> T {
        self.get::<T>().clone()
    }

    pub(crate) fn as_value(&self) -> &AnyValue {
        &*self.0
    }

    /// The value, which is copied first if it is shared.
    pub(super) fn make_mut<T: Data>(&mut self) -> &mut T {
        self.unshare().downcast_mut().expect(FOREIGN)
    }

    fn unshare(&mut self) -> &mut dyn Any {
        if Arc::get_mut(&mut self.0).is_none() {
            *self = (*self.0).to_opaque();
        }
        Arc::get_mut(&mut self.0).expect("a fresh copy is not shared")
    }

    /// Whether the two are copies that share one value.
    pub(crate) fn is_shared_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// An estimate of the bytes that it takes.
    pub(crate) fn weight(&self) -> usize {
        (*self.0).measure().1
    }

    pub(crate) fn hash_code(&self) -> u64 {
        (*self.0).measure().0
    }

    pub(crate) fn to_integer(&self) -> Option<i128> {
        to_integer(self)
    }

    pub(crate) fn to_json(&self) -> Json {
        (*self.0).json()
    }
}

impl Borrow<AnyValue> for Opaque {
    fn borrow(&self) -> &AnyValue {
        &*self.0
    }
}

impl PartialEq for Opaque {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || (*self.0).equals(&*other.0)
    }
}

impl Eq for Opaque {}

impl Hash for Opaque {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (*self.0).hash(hasher);
    }
}

impl Debug for Opaque {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An operation of any model.
pub(crate) type AnyOperation = Operation<Opaque, Opaque>;

/// An event of any object. Its requests are pairs of a key and an operation.
pub(crate) type AnyEvent = Event<(Opaque, Opaque), Opaque>;

impl<O: Data, R: Data> Operation<O, R> {
    pub(crate) fn erased(&self) -> AnyOperation {
        self.convert(Opaque::of, Opaque::of)
    }
}

impl AnyOperation {
    pub(crate) fn typed<O: Data, R: Data>(&self) -> Operation<O, R> {
        self.convert(Opaque::cloned, Opaque::cloned)
    }

    /// An estimate of the bytes that it takes.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + self.op.weight() + self.result().map_or(0, Opaque::weight)
    }
}

/// What JSON cannot express, such as a map with tuples for keys, is kept as its `Debug` text.
pub(crate) fn to_json(value: &(impl Serialize + Debug)) -> Json {
    serde_json::to_value(value).unwrap_or_else(|_| format!("{value:?}").into())
}

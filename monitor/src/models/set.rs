use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::model::{Data, Effect, Model, Resume, Spec};

/// A set that starts empty. Each value is checked on its own.
#[derive(Clone, Debug)]
pub struct Set<T>(PhantomData<fn(T)>);

/// An operation of a [`Set`]. Each answers a `bool`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SetOp<T> {
    /// Answers whether the value was new.
    Add(T),
    /// Answers whether the value was there.
    Remove(T),
    /// Answers whether the value is there.
    Contains(T),
}

impl<T> SetOp<T> {
    pub(crate) fn value(&self) -> &T {
        let (Self::Add(value) | Self::Remove(value) | Self::Contains(value)) = self;
        value
    }
}

impl<T> Set<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self(PhantomData)
    }
}

impl<T> Default for Set<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Data> Spec for Set<T> {
    type Key = T;
    type Op = SetOp<T>;
    type Ret = bool;
    type Model = Membership<T>;

    fn into_model(self) -> Membership<T> {
        Membership(PhantomData)
    }

    fn split(op: SetOp<T>) -> (T, SetOp<T>) {
        (op.value().clone(), op)
    }

    fn key(op: &SetOp<T>) -> Option<&T> {
        Some(op.value())
    }
}

/// Whether one value is in a [`Set`].
#[derive(Clone, Debug)]
pub struct Membership<T>(PhantomData<fn(T)>);

impl<T: Data> Model for Membership<T> {
    type State = bool;
    type Op = SetOp<T>;
    type Ret = bool;

    fn initial(&self) -> bool {
        false
    }

    fn step(&self, present: &mut bool, op: &SetOp<T>) -> bool {
        match op {
            SetOp::Add(_) => !std::mem::replace(present, true),
            SetOp::Remove(_) => std::mem::replace(present, false),
            SetOp::Contains(_) => *present,
        }
    }

    fn effect(&self, op: &SetOp<T>, result: Option<&bool>) -> Effect {
        match (op, result) {
            (SetOp::Contains(_), _) | (_, Some(false)) => Effect::Reads,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &SetOp<T>, result: &bool) -> Resume<bool> {
        Resume::At(match op {
            SetOp::Add(_) => true,
            SetOp::Remove(_) => false,
            SetOp::Contains(_) => *result,
        })
    }

    fn name(&self) -> &str {
        "set"
    }
}

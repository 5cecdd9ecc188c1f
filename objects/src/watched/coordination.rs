//! The specifications of an exchanger and a write-snapshot.

use std::collections::BTreeMap;
use std::marker::PhantomData;

use linmon::conditions::{IntervalSequential, SetSequential};
use linmon::{Data, Resume};
use serde::{Deserialize, Serialize};

/// What an exchanger does: two calls together swap their values, and one alone gets nothing.
#[derive(Clone, Debug, Default)]
pub struct Exchange<T>(PhantomData<fn(T)>);

/// The operation of an [`Exchange`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Offer<T> {
    /// Offers this value.
    Exchange(T),
}

/// What came of an [`Offer`]. An `Option` converts to it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trade<T> {
    /// There was no partner.
    Nothing,
    /// The partner's value.
    Got(T),
}

impl<T> From<Option<T>> for Trade<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Nothing, Self::Got)
    }
}

pub(super) const EXCHANGER: &str = "exchanger";

impl<T: Data> SetSequential for Exchange<T> {
    type State = ();
    type Op = Offer<T>;
    type Ret = Trade<T>;

    fn largest_class(&self) -> usize {
        2
    }

    fn initial(&self) {}

    fn step(&self, (): &mut (), class: &[&Offer<T>]) -> Option<Vec<Trade<T>>> {
        match class {
            [_] => Some(vec![Trade::Nothing]),
            [Offer::Exchange(a), Offer::Exchange(b)] => {
                Some(vec![Trade::Got(b.clone()), Trade::Got(a.clone())])
            }
            _ => None,
        }
    }

    fn name(&self) -> &str {
        EXCHANGER
    }
}

/// What a write-snapshot does: an operation writes when it begins, and sees everything when it ends.
#[derive(Clone, Debug, Default)]
pub struct Snapshots<T>(PhantomData<fn(T)>);

/// The operation of [`Snapshots`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Written<T> {
    /// This process writes this value.
    WriteSnapshot(usize, T),
}

pub(super) const WRITE_SNAPSHOT: &str = "write-snapshot";

impl<T: Data> IntervalSequential for Snapshots<T> {
    type State = BTreeMap<usize, T>;
    type Op = Written<T>;
    type Ret = BTreeMap<usize, T>;

    fn initial(&self) -> Self::State {
        BTreeMap::new()
    }

    fn begin(&self, values: &mut Self::State, Written::WriteSnapshot(process, value): &Written<T>) {
        values.insert(*process, value.clone());
    }

    fn end(&self, values: &mut Self::State, _: &Written<T>) -> Option<Self::Ret> {
        Some(values.clone())
    }

    fn resume(&self, _: &Written<T>, values: &Self::Ret) -> Resume<Self::State> {
        Resume::At(values.clone())
    }

    fn name(&self) -> &str {
        WRITE_SNAPSHOT
    }
}

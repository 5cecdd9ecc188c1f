//! Deny lists under the monitor.

use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering};

use linmon::{Data, Effect, Keyed, Model, Monitor, Monitored};
use serde::{Deserialize, Serialize};

use super::handle::record;
use crate::Error;
use crate::auditable::DenyList;

/// The paper's immediate deny list: a proof is valid exactly when no append came before it, and a read
/// gives exactly the valid proofs that came before it.
pub(super) struct Immediate<R>(pub(super) PhantomData<R>);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct State<R: Ord> {
    denied: BTreeSet<R>,
    proofs: BTreeSet<(usize, R)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Op<R> {
    Append(R),
    Prove(usize, R),
    Read,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Ret<R: Ord> {
    Done,
    /// The operation gave an error, and had no effect.
    Refused,
    Valid(bool),
    Proofs(BTreeSet<(usize, R)>),
}

pub(super) const NAME: &str = "deny-list";

impl<R: Data + Ord> Model for Immediate<R> {
    type State = State<R>;
    type Op = Op<R>;
    type Ret = Ret<R>;

    fn initial(&self) -> State<R> {
        State { denied: BTreeSet::new(), proofs: BTreeSet::new() }
    }

    fn step(&self, State { denied, proofs }: &mut State<R>, op: &Op<R>) -> Ret<R> {
        match op {
            Op::Append(resource) => {
                denied.insert(resource.clone());
                Ret::Done
            }
            Op::Prove(process, resource) => {
                let valid = !denied.contains(resource);
                proofs.extend(valid.then(|| (*process, resource.clone())));
                Ret::Valid(valid)
            }
            Op::Read => Ret::Proofs(proofs.clone()),
        }
    }

    fn alternatives(
        &self,
        state: &State<R>,
        _: &Op<R>,
        observed: Option<&Ret<R>>,
    ) -> Vec<(State<R>, Ret<R>)> {
        (observed == Some(&Ret::Refused))
            .then(|| (state.clone(), Ret::Refused))
            .into_iter()
            .collect()
    }

    fn effect(&self, op: &Op<R>, result: Option<&Ret<R>>) -> Effect {
        match (op, result) {
            (Op::Read, _) | (_, Some(Ret::Refused | Ret::Valid(false))) => Effect::Reads,
            _ => Effect::Updates,
        }
    }

    fn name(&self) -> &str {
        NAME
    }
}

type Log<R> = Monitored<Keyed<u64, Immediate<R>>, ()>;

/// Any number of deny lists under one name. In a witness, the key is a list's number.
#[derive(Debug)]
pub struct DenyLists<R: Data + Ord> {
    log: Log<R>,
    lists: AtomicU64,
}

impl<R: Data + Ord> DenyLists<R> {
    /// None yet.
    pub fn new(monitor: &Monitor, name: &str) -> Self {
        Self {
            log: monitor.wrap(name, Keyed::new(Immediate(PhantomData)), ()),
            lists: AtomicU64::new(0),
        }
    }

    /// Puts a new list, of which these are all the processes, under the monitor.
    pub fn watch<M: DenyList<Resource = R>>(&self, members: Vec<M>) -> Vec<WatchedMember<M, R>> {
        let list = self.lists.fetch_add(1, Ordering::SeqCst);
        members
            .into_iter()
            .map(|member| WatchedMember { member, log: self.log.clone(), list })
            .collect()
    }
}

/// A process `M` of a deny list under the monitor.
#[derive(Debug)]
pub struct WatchedMember<M, R: Data + Ord> {
    member: M,
    log: Log<R>,
    list: u64,
}

impl<M: DenyList<Resource = R>, R: Data + Ord> DenyList for WatchedMember<M, R> {
    type Resource = R;

    fn id(&self) -> usize {
        self.member.id()
    }

    fn append(&mut self, resource: &R) -> Result<(), Error> {
        let op = (self.list, Op::Append(resource.clone()));
        record(
            &self.log,
            op,
            || self.member.append(resource),
            |done| done.map_or(Ret::Refused, |()| Ret::Done),
        )
    }

    fn prove(&mut self, resource: &R) -> Result<bool, Error> {
        let op = (self.list, Op::Prove(self.id(), resource.clone()));
        record(
            &self.log,
            op,
            || self.member.prove(resource),
            |valid| valid.map_or(Ret::Refused, Ret::Valid),
        )
    }

    fn read(&mut self) -> BTreeSet<(usize, R)> {
        record(
            &self.log,
            (self.list, Op::Read),
            || self.member.read(),
            |proofs| Ret::Proofs(proofs.clone()),
        )
    }
}

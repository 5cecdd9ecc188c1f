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
pub(super) struct DenyListState<R: Ord> {
    denied: BTreeSet<R>,
    proofs: BTreeSet<(usize, R)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum DenyListOp<R> {
    Append(R),
    Prove(usize, R),
    Read,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum DenyListRet<R: Ord> {
    Done,
    /// The operation gave an error, and had no effect.
    Refused,
    Valid(bool),
    Proofs(BTreeSet<(usize, R)>),
}

pub(super) const NAME: &str = "deny-list";

impl<R: Data + Ord> Model for Immediate<R> {
    type State = DenyListState<R>;
    type Op = DenyListOp<R>;
    type Ret = DenyListRet<R>;

    fn initial(&self) -> DenyListState<R> {
        DenyListState { denied: BTreeSet::new(), proofs: BTreeSet::new() }
    }

    fn step(
        &self,
        DenyListState { denied, proofs }: &mut DenyListState<R>,
        op: &DenyListOp<R>,
    ) -> DenyListRet<R> {
        match op {
            DenyListOp::Append(resource) => {
                denied.insert(resource.clone());
                DenyListRet::Done
            }
            DenyListOp::Prove(process, resource) => {
                let valid = !denied.contains(resource);
                proofs.extend(valid.then(|| (*process, resource.clone())));
                DenyListRet::Valid(valid)
            }
            DenyListOp::Read => DenyListRet::Proofs(proofs.clone()),
        }
    }

    fn alternatives(
        &self,
        state: &DenyListState<R>,
        _: &DenyListOp<R>,
        observed: Option<&DenyListRet<R>>,
    ) -> Vec<(DenyListState<R>, DenyListRet<R>)> {
        (observed == Some(&DenyListRet::Refused))
            .then(|| (state.clone(), DenyListRet::Refused))
            .into_iter()
            .collect()
    }

    fn effect(&self, op: &DenyListOp<R>, result: Option<&DenyListRet<R>>) -> Effect {
        match (op, result) {
            (DenyListOp::Read, _) | (_, Some(DenyListRet::Refused | DenyListRet::Valid(false))) => {
                Effect::Reads
            }
            _ => Effect::Updates,
        }
    }

    fn name(&self) -> &str {
        NAME
    }
}

type DenyListLog<R> = Monitored<Keyed<u64, Immediate<R>>, ()>;

/// Any number of deny lists under one name. In a witness, the key is a list's number.
#[derive(Debug)]
pub struct DenyLists<R: Data + Ord> {
    log: DenyListLog<R>,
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
    log: DenyListLog<R>,
    list: u64,
}

impl<M: DenyList<Resource = R>, R: Data + Ord> DenyList for WatchedMember<M, R> {
    type Resource = R;

    fn id(&self) -> usize {
        self.member.id()
    }

    fn append(&mut self, resource: &R) -> Result<(), Error> {
        let op = (self.list, DenyListOp::Append(resource.clone()));
        record(
            &self.log,
            op,
            || self.member.append(resource),
            |done| done.map_or(DenyListRet::Refused, |()| DenyListRet::Done),
        )
    }

    fn prove(&mut self, resource: &R) -> Result<bool, Error> {
        let op = (self.list, DenyListOp::Prove(self.id(), resource.clone()));
        record(
            &self.log,
            op,
            || self.member.prove(resource),
            |valid| valid.map_or(DenyListRet::Refused, DenyListRet::Valid),
        )
    }

    fn read(&mut self) -> BTreeSet<(usize, R)> {
        record(
            &self.log,
            (self.list, DenyListOp::Read),
            || self.member.read(),
            |proofs| DenyListRet::Proofs(proofs.clone()),
        )
    }
}

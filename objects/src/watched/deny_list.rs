//! Deny lists under the monitor.

use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering};

use linmon::{Data, Effect, Keyed, Model, Monitor, Monitored, Resume};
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
    /// If this is there, the fields above have only what results have shown since a gap.
    #[serde(default = "Option::default", skip_serializing_if = "Option::is_none")]
    gap: Option<SinceGap<R>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct SinceGap<R: Ord> {
    /// The resources that are known not to be denied.
    allowed: BTreeSet<R>,
    /// Whether there has been a read.
    has_all_proofs: bool,
}

impl<R: Data + Ord> DenyListState<R> {
    /// This state with what `op` must have found to answer `result`, if that was unknown.
    fn explaining(&self, op: &DenyListOp<R>, result: &DenyListRet<R>) -> Option<Self> {
        let gap = self.gap.as_ref()?;
        match (op, result) {
            (DenyListOp::Prove(_, resource), DenyListRet::Valid(false))
                if !gap.allowed.contains(resource) && !self.denied.contains(resource) =>
            {
                let mut state = self.clone();
                state.denied.insert(resource.clone());
                Some(state)
            }
            (DenyListOp::Read, DenyListRet::Proofs(proofs))
                if !gap.has_all_proofs && proofs.is_superset(&self.proofs) =>
            {
                Some(Self { proofs: proofs.clone(), ..self.clone() })
            }
            _ => None,
        }
    }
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
        DenyListState { denied: BTreeSet::new(), proofs: BTreeSet::new(), gap: None }
    }

    fn step(&self, state: &mut DenyListState<R>, op: &DenyListOp<R>) -> DenyListRet<R> {
        let DenyListState { denied, proofs, gap } = state;
        match op {
            DenyListOp::Append(resource) => {
                denied.insert(resource.clone());
                if let Some(gap) = gap {
                    gap.allowed.remove(resource);
                }
                DenyListRet::Done
            }
            DenyListOp::Prove(_, resource) if denied.contains(resource) => {
                DenyListRet::Valid(false)
            }
            DenyListOp::Prove(process, resource) => {
                proofs.insert((*process, resource.clone()));
                if let Some(gap) = gap {
                    gap.allowed.insert(resource.clone());
                }
                DenyListRet::Valid(true)
            }
            DenyListOp::Read => {
                if let Some(gap) = gap {
                    gap.has_all_proofs = true;
                }
                DenyListRet::Proofs(proofs.clone())
            }
        }
    }

    fn alternatives(
        &self,
        state: &DenyListState<R>,
        op: &DenyListOp<R>,
        observed: Option<&DenyListRet<R>>,
    ) -> Vec<(DenyListState<R>, DenyListRet<R>)> {
        if observed == Some(&DenyListRet::Refused) {
            return vec![(state.clone(), DenyListRet::Refused)];
        }
        let Some(mut next) = observed.and_then(|result| state.explaining(op, result)) else {
            return Vec::new();
        };
        let result = self.step(&mut next, op);
        vec![(next, result)]
    }

    fn effect(&self, op: &DenyListOp<R>, result: Option<&DenyListRet<R>>) -> Effect {
        match (op, result) {
            (_, Some(DenyListRet::Refused)) => Effect::Reads,
            (DenyListOp::Read, _) | (_, Some(DenyListRet::Valid(false))) => Effect::Reveals,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &DenyListOp<R>, result: &DenyListRet<R>) -> Resume<DenyListState<R>> {
        if *result == DenyListRet::Refused {
            return Resume::NotYet;
        }
        let gap = Some(SinceGap { allowed: BTreeSet::new(), has_all_proofs: false });
        let unknown = DenyListState { gap, ..self.initial() };
        let mut state = unknown.explaining(op, result).unwrap_or(unknown);
        self.step(&mut state, op);
        Resume::At(state)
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

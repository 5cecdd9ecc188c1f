//! Consensus under the monitor.

use std::marker::PhantomData;

use linmon::{Data, Model, Monitor, Monitored};
use serde::{Deserialize, Serialize};

use crate::auditable::Proposer;

/// The first proposal is the decision.
pub(super) struct Consensus<T>(pub(super) PhantomData<T>);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Op<T> {
    Decide(T),
}

/// Not an `Option`, which JSON could not tell from a decision for null.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum State<T> {
    Open,
    Decided(T),
}

pub(super) const NAME: &str = "consensus";

impl<T: Data> Model for Consensus<T> {
    type State = State<T>;
    type Op = Op<T>;
    type Ret = T;

    fn initial(&self) -> State<T> {
        State::Open
    }

    fn step(&self, state: &mut State<T>, Op::Decide(proposal): &Op<T>) -> T {
        if let State::Decided(decision) = state {
            return decision.clone();
        }
        *state = State::Decided(proposal.clone());
        proposal.clone()
    }

    fn name(&self) -> &str {
        NAME
    }
}

/// Puts a new consensus, of which these are all the processes, under `monitor`.
pub fn watch_consensus<T: Data>(
    monitor: &Monitor,
    name: &str,
    proposers: Vec<Proposer<T>>,
) -> Vec<WatchedProposer<T>> {
    let log = monitor.wrap(name, Consensus(PhantomData), ());
    proposers.into_iter().map(|proposer| WatchedProposer { proposer, log: log.clone() }).collect()
}

/// A [`Proposer`] under the monitor.
#[derive(Debug)]
pub struct WatchedProposer<T: Data> {
    proposer: Proposer<T>,
    log: Monitored<Consensus<T>, ()>,
}

impl<T: Data> WatchedProposer<T> {
    /// See [`Proposer::decide`].
    pub fn decide(self, value: T) -> T {
        self.log.apply(Op::Decide(value.clone()), |()| self.proposer.decide(value))
    }
}

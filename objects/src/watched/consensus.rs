//! Consensus under the monitor.

use std::marker::PhantomData;

use linmon::conditions::{Conditional, OneShot, Task};
use linmon::{Data, Monitor, Monitored};
use serde::{Deserialize, Serialize};

use crate::auditable::Proposer;

/// The task in which all processes decide one value, which one of them has proposed.
#[derive(Clone, Debug)]
pub struct Consensus<T>(usize, PhantomData<fn(T)>);

impl<T> Consensus<T> {
    /// Consensus among so many processes.
    pub fn among(processes: usize) -> Self {
        Self(processes, PhantomData)
    }
}

/// A process's input to [`Consensus`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Proposal<T> {
    /// The process proposes this value.
    Decide(T),
}

pub(super) const NAME: &str = "consensus";

impl<T: Data> Task for Consensus<T> {
    type Input = Proposal<T>;
    type Output = T;

    fn processes(&self) -> usize {
        self.0
    }

    fn allows(&self, proposals: &[Proposal<T>], decisions: &[(usize, T)]) -> bool {
        let is_decided = |value: &T| decisions.iter().all(|(_, decision)| decision == value);
        proposals.iter().any(|Proposal::Decide(value)| is_decided(value))
    }

    fn are_compatible(&self, decisions: &[&T]) -> bool {
        decisions.windows(2).all(|pair| pair[0] == pair[1])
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
    let log = monitor.wrap(name, Conditional(OneShot(Consensus::among(proposers.len()))), ());
    proposers.into_iter().map(|proposer| WatchedProposer { proposer, log: log.clone() }).collect()
}

/// A [`Proposer`] under the monitor.
#[derive(Debug)]
pub struct WatchedProposer<T: Data> {
    proposer: Proposer<T>,
    log: Monitored<Conditional<OneShot<Consensus<T>>>, ()>,
}

impl<T: Data> WatchedProposer<T> {
    /// See [`Proposer::decide`].
    pub fn decide(self, value: T) -> T {
        self.log.apply(Proposal::Decide(value.clone()), |()| self.proposer.decide(value))
    }
}

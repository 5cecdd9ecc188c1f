//! The universal construction under the monitor.

use linmon::{Data, Effect, Model, Monitor, Monitored, Spec};
use serde::{Deserialize, Serialize};

use super::Watched;
use crate::Error;
use crate::independent::{Group, Process, Sequential, attempt, packed};

/// The model of a [`universal`](fn@crate::independent::universal) object that starts in this state.
#[derive(Clone, Debug)]
pub struct Universal<S>(pub S);

/// A result of a [`Universal`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer<R> {
    /// The operation gave [`Error::Overflow`].
    Refused,
    /// The operation took effect.
    Ok(R),
}

impl<R, E> From<Result<R, E>> for Answer<R> {
    fn from(result: Result<R, E>) -> Self {
        result.map_or(Self::Refused, Self::Ok)
    }
}

impl<S: Sequential<Op: Data, Ret: Data> + Data> Model for Universal<S> {
    type State = S;
    type Op = S::Op;
    type Ret = Answer<S::Ret>;

    fn initial(&self) -> S {
        self.0.clone()
    }

    fn step(&self, state: &mut S, op: &S::Op) -> Self::Ret {
        let Some((next, result)) = attempt(state.clone(), op) else { return Answer::Refused };
        *state = next;
        Answer::Ok(result)
    }

    fn effect(&self, op: &S::Op, result: Option<&Self::Ret>) -> Effect {
        if S::is_read_only(op) || result == Some(&Answer::Refused) {
            Effect::Reads
        } else {
            Effect::Updates
        }
    }

    fn name(&self) -> &str {
        S::NAME
    }
}

impl<P> Group<P> {
    pub(super) fn record_in<S: Spec>(self, log: &Monitored<S, ()>) -> Group<Watched<P, S>> {
        let processes = self.processes.into_iter().map(|it| Watched::new(it, log)).collect();
        Group { processes, observer: self.observer }
    }
}

impl<S: Sequential<Op: Data, Ret: Data> + Data> Group<Process<S>> {
    /// Puts an object that is in the state `initial` under `monitor`.
    pub fn watch(
        self,
        monitor: &Monitor,
        name: &str,
        initial: S,
    ) -> Group<Watched<Process<S>, Universal<S>>> {
        self.record_in(&monitor.wrap(name, Universal(initial), ()))
    }
}

impl<S: Sequential<Op: Data, Ret: Data> + Data> Watched<Process<S>, Universal<S>> {
    /// See [`Process::apply`].
    pub fn apply(&mut self, op: S::Op) -> Result<S::Ret, Error> {
        packed(&op)?;
        self.record(op.clone(), |process| process.apply(op), |result| result.clone().into())
    }
}

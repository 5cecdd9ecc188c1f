//! The universal constructions under the monitor.
//!
//! A process that applies its own operation computes the whole next state. Now and then that state is logged with the
//! result, so every instance can be checked again after a gap, and with no further access to the object.

use linmon::{Data, Effect, Model, Monitor, Monitored, Resume, Spec};
use serde::{Deserialize, Serialize};

use super::handle::{Watched, record};
use crate::Error;
use crate::independent::{Group, LockFree, Process, Sequential, attempt, packed};

/// Of the results that do not show the state, one in this many is logged with it.
const STATE_PERIOD: u8 = 8;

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
    /// The same, with the packed state that it left, as its upper and its lower half.
    OkWithState(R, [u64; 2]),
}

fn halves(bits: u128) -> [u64; 2] {
    [(bits >> u64::BITS) as u64, bits as u64]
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

    fn alternatives(
        &self,
        state: &S,
        op: &S::Op,
        observed: Option<&Self::Ret>,
    ) -> Vec<(S, Self::Ret)> {
        if !matches!(observed, Some(Answer::OkWithState(..))) {
            return Vec::new();
        }
        let Some((next, result)) = attempt(state.clone(), op) else { return Vec::new() };
        let answer = Answer::OkWithState(result, halves(next.pack()));
        vec![(next, answer)]
    }

    fn resume(&self, op: &S::Op, result: &Self::Ret) -> Resume<S> {
        match result {
            Answer::Refused => Resume::NotYet,
            Answer::Ok(result) => S::shown_by(op, result).into(),
            &Answer::OkWithState(_, [upper, lower]) => {
                Resume::At(S::unpack(u128::from(upper) << u64::BITS | u128::from(lower)))
            }
        }
    }

    fn is_fully_known(&self, _: &S) -> bool {
        true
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
        let describe = |applied: &Applied<S>| answer::<S>(&op, applied);
        let applied = self.record(op.clone(), |process| process.apply_with_state(&op), describe);
        applied.map(|(result, _)| result)
    }
}

impl<S: Sequential<Op: Data, Ret: Data> + Data> LockFree<S> {
    /// Puts an object that is in the state `initial` under `monitor`. Clone the result, and use no other clone of the object.
    pub fn watch(self, monitor: &Monitor, name: &str, initial: S) -> Watched<Self, Universal<S>> {
        Watched::new(self, &monitor.wrap(name, Universal(initial), ()))
    }
}

impl<S: Sequential<Op: Data, Ret: Data> + Data> Watched<LockFree<S>, Universal<S>> {
    /// See [`LockFree::apply`].
    pub fn apply(&self, op: S::Op) -> Result<S::Ret, Error> {
        packed(&op)?;
        let call =
            || self.handle.apply_with_state(&op).map(|(result, state)| (result, Some(state)));
        let applied = record(&self.log, op.clone(), call, |applied| answer::<S>(&op, applied));
        applied.map(|(result, _)| result)
    }
}

/// An operation's result, with the packed state that it left if its caller knows that.
type Applied<S> = Result<(<S as Sequential>::Ret, Option<u128>), Error>;

fn answer<S: Sequential<Ret: Clone>>(op: &S::Op, applied: &Applied<S>) -> Answer<S::Ret> {
    match applied {
        Ok((result, Some(state)))
            if S::shown_by(op, result).is_none() && fastrand::u8(..STATE_PERIOD) == 0 =>
        {
            Answer::OkWithState(result.clone(), halves(*state))
        }
        Ok((result, _)) => Answer::Ok(result.clone()),
        Err(_) => Answer::Refused,
    }
}

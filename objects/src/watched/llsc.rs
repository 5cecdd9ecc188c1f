//! The releasable LL/SC under the monitor.

use linmon::{Data, Effect, Model, Monitor, Resume};
use serde::{Deserialize, Serialize};

use super::Watched;
use crate::Error;
use crate::independent::{Group, LlSc, MOST_PROCESSES, Pack, packed};

/// The model of a [`releasable_llsc`](crate::independent::releasable_llsc) that holds this value.
#[derive(Clone, Debug)]
pub struct Releasable<T>(pub T);

/// An operation of a [`Releasable`], with the process that calls it where that matters.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "each is the method of `LlSc` with that name")]
pub enum ReleasableOp<T> {
    LoadLink(u8),
    Validate(u8),
    StoreConditional(u8, T),
    Release(u8),
    Load,
    Store(T),
}

/// A result of a [`Releasable`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ReleasableRet<T> {
    /// The result of a load or a load-link.
    Value(T),
    /// The result of a validation or a store-conditional: whether the process was linked.
    Linked(bool),
    /// The result of a store or a release.
    Done,
}

pub(super) const NAME: &str = "releasable-llsc";

/// The bits of a context that say for which processes it is unknown whether they are linked.
const UNKNOWN: u64 = u64::MAX << MOST_PROCESSES;
const _: () = assert!(2 * MOST_PROCESSES <= u64::BITS as usize);

/// The bit of a context that says that `process` is linked.
fn linked(process: u8) -> u64 {
    1_u64.unbounded_shl(process.into()) & !UNKNOWN
}

/// The bit that says that this is unknown.
fn unknown(process: u8) -> u64 {
    linked(process) << MOST_PROCESSES
}

impl<T: Data> Model for Releasable<T> {
    /// The value, and the context: a bit for each process that is linked, and above those, after a gap, a bit for
    /// each that may be.
    type State = (T, u64);
    type Op = ReleasableOp<T>;
    type Ret = ReleasableRet<T>;

    fn initial(&self) -> (T, u64) {
        (self.0.clone(), 0)
    }

    fn step(&self, (value, context): &mut (T, u64), op: &Self::Op) -> Self::Ret {
        match op {
            ReleasableOp::Load => ReleasableRet::Value(value.clone()),
            ReleasableOp::LoadLink(process) => {
                *context = *context & !unknown(*process) | linked(*process);
                ReleasableRet::Value(value.clone())
            }
            ReleasableOp::Validate(process) => {
                ReleasableRet::Linked(*context & linked(*process) != 0)
            }
            ReleasableOp::StoreConditional(process, new) => {
                let is_linked = *context & linked(*process) != 0;
                if is_linked {
                    (*value, *context) = (new.clone(), 0);
                }
                ReleasableRet::Linked(is_linked)
            }
            ReleasableOp::Release(process) => {
                *context &= !(linked(*process) | unknown(*process));
                ReleasableRet::Done
            }
            ReleasableOp::Store(new) => {
                (*value, *context) = (new.clone(), 0);
                ReleasableRet::Done
            }
        }
    }

    fn alternatives(
        &self,
        state: &(T, u64),
        op: &Self::Op,
        _: Option<&Self::Ret>,
    ) -> Vec<((T, u64), Self::Ret)> {
        match op {
            ReleasableOp::Validate(process) if state.1 & unknown(*process) != 0 => {
                vec![(state.clone(), ReleasableRet::Linked(true))]
            }
            ReleasableOp::StoreConditional(process, new) if state.1 & unknown(*process) != 0 => {
                vec![((new.clone(), 0), ReleasableRet::Linked(true))]
            }
            _ => Vec::new(),
        }
    }

    fn is_fully_known(&self, (_, context): &(T, u64)) -> bool {
        context & UNKNOWN == 0
    }

    fn resume(&self, op: &Self::Op, result: &Self::Ret) -> Resume<(T, u64)> {
        match (op, result) {
            (ReleasableOp::StoreConditional(_, new), ReleasableRet::Linked(true)) => {
                Resume::At((new.clone(), 0))
            }
            (ReleasableOp::Load | ReleasableOp::LoadLink(_), ReleasableRet::Value(value)) => {
                let mut state = (value.clone(), UNKNOWN);
                self.step(&mut state, op);
                Resume::At(state)
            }
            _ => Resume::NotYet,
        }
    }

    fn effect(&self, op: &Self::Op, result: Option<&Self::Ret>) -> Effect {
        match (op, result) {
            (ReleasableOp::Load | ReleasableOp::Validate(_), _)
            | (_, Some(ReleasableRet::Linked(false))) => Effect::Reads,
            (ReleasableOp::Store(_), None | Some(ReleasableRet::Done)) => Effect::Overwrites,
            _ => Effect::Updates,
        }
    }

    fn name(&self) -> &str {
        NAME
    }
}

impl<T: Pack + Data> Group<LlSc<T>> {
    /// Puts a new variable, which holds `initial`, under `monitor`.
    pub fn watch(
        self,
        monitor: &Monitor,
        name: &str,
        initial: T,
    ) -> Group<Watched<LlSc<T>, Releasable<T>>> {
        self.record_in(&monitor.wrap(name, Releasable(initial), ()))
    }
}

impl<T: Pack + Data> Watched<LlSc<T>, Releasable<T>> {
    /// See [`LlSc::id`].
    pub fn id(&self) -> usize {
        self.handle.id()
    }

    /// See [`LlSc::load_link`].
    pub fn load_link(&mut self) -> T {
        let op = ReleasableOp::LoadLink(self.id() as u8);
        self.record(op, LlSc::load_link, |value| ReleasableRet::Value(value.clone()))
    }

    /// See [`LlSc::validate`].
    pub fn validate(&mut self) -> bool {
        let op = ReleasableOp::Validate(self.id() as u8);
        self.record(op, LlSc::validate, |&is_linked| ReleasableRet::Linked(is_linked))
    }

    /// See [`LlSc::store_conditional`].
    pub fn store_conditional(&mut self, value: T) -> Result<bool, Error> {
        packed(&value)?;
        let op = ReleasableOp::StoreConditional(self.id() as u8, value.clone());
        self.record(
            op,
            |it| it.store_conditional(value),
            |stored| ReleasableRet::Linked(*stored == Ok(true)),
        )
    }

    /// See [`LlSc::release`].
    pub fn release(&mut self) {
        self.record(ReleasableOp::Release(self.id() as u8), LlSc::release, |()| {
            ReleasableRet::Done
        });
    }

    /// See [`LlSc::load`].
    pub fn load(&mut self) -> T {
        self.record(ReleasableOp::Load, LlSc::load, |value| ReleasableRet::Value(value.clone()))
    }

    /// See [`LlSc::store`].
    pub fn store(&mut self, value: T) -> Result<(), Error> {
        packed(&value)?;
        self.record(
            ReleasableOp::Store(value.clone()),
            |it| it.store(value),
            |_| ReleasableRet::Done,
        )
    }
}

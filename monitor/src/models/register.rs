use serde::{Deserialize, Serialize};

use super::Reply;
use crate::model::{Clue, Data, Effect, Model, Resume};

/// One value that is read and written.
#[derive(Clone, Debug, Default)]
pub struct Register<T>(T);

/// An operation of a [`Register`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RegisterOp<T> {
    /// Answers [`Reply::Value`].
    Read,
    /// Answers [`Reply::Done`].
    Write(T),
}

impl<T: Data> Register<T> {
    /// A register that holds `initial`.
    pub fn new(initial: T) -> Self {
        Self(initial)
    }
}

impl<T: Data> Model for Register<T> {
    type State = T;
    type Op = RegisterOp<T>;
    type Ret = Reply<T>;

    fn initial(&self) -> T {
        self.0.clone()
    }

    fn step(&self, state: &mut T, op: &Self::Op) -> Reply<T> {
        match op {
            RegisterOp::Read => Reply::Value(state.clone()),
            RegisterOp::Write(value) => {
                state.clone_from(value);
                Reply::Done
            }
        }
    }

    fn effect(&self, op: &Self::Op, result: Option<&Reply<T>>) -> Effect {
        match (op, result) {
            (RegisterOp::Read, _) => Effect::Reads,
            (RegisterOp::Write(_), None | Some(Reply::Done)) => Effect::Overwrites,
            _ => Effect::Updates,
        }
    }

    fn is_fully_known(&self, _: &T) -> bool {
        true
    }

    fn resume(&self, op: &Self::Op, result: &Reply<T>) -> Resume<T> {
        match (op, result) {
            (RegisterOp::Write(value), _) | (_, Reply::Value(value)) => Resume::At(value.clone()),
            _ => Resume::NotYet,
        }
    }

    fn name(&self) -> &str {
        "register"
    }
}

/// A register with compare-and-swap.
#[derive(Clone, Debug, Default)]
pub struct CasRegister<T>(T);

/// An operation of a [`CasRegister`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CasRegisterOp<T> {
    /// Answers [`Reply::Value`].
    Read,
    /// Answers [`Reply::Done`].
    Write(T),
    /// Replaces the first value by the second. Answers [`Reply::Flag`]: whether it found the first.
    Cas(T, T),
}

impl<T: Data> CasRegister<T> {
    /// A register that holds `initial`.
    pub fn new(initial: T) -> Self {
        Self(initial)
    }
}

impl<T: Data> Model for CasRegister<T> {
    type State = T;
    type Op = CasRegisterOp<T>;
    type Ret = Reply<T>;

    fn initial(&self) -> T {
        self.0.clone()
    }

    fn step(&self, state: &mut T, op: &Self::Op) -> Reply<T> {
        let (value, reply) = match op {
            CasRegisterOp::Read => return Reply::Value(state.clone()),
            CasRegisterOp::Cas(old, _) if old != state => return Reply::Flag(false),
            CasRegisterOp::Cas(_, new) => (new, Reply::Flag(true)),
            CasRegisterOp::Write(value) => (value, Reply::Done),
        };
        state.clone_from(value);
        reply
    }

    fn effect(&self, op: &Self::Op, result: Option<&Reply<T>>) -> Effect {
        match (op, result) {
            (CasRegisterOp::Read, _) | (CasRegisterOp::Cas(..), Some(Reply::Flag(false))) => {
                Effect::Reads
            }
            (CasRegisterOp::Cas(old, new), _) if old == new => Effect::Reads,
            (CasRegisterOp::Write(_), None | Some(Reply::Done)) => Effect::Overwrites,
            _ => Effect::Updates,
        }
    }

    fn is_fully_known(&self, _: &T) -> bool {
        true
    }

    fn resume(&self, op: &Self::Op, result: &Reply<T>) -> Resume<T> {
        match (op, result) {
            (CasRegisterOp::Write(value), _)
            | (CasRegisterOp::Cas(_, value), Reply::Flag(true))
            | (CasRegisterOp::Read, Reply::Value(value)) => Resume::At(value.clone()),
            _ => Resume::NotYet,
        }
    }

    fn clue(&self, op: &Self::Op, result: Option<&Reply<T>>) -> Clue<T> {
        match (op, result) {
            (CasRegisterOp::Cas(old, _), None | Some(Reply::Flag(true))) => {
                Clue::Requires(old.clone())
            }
            _ => Clue::None,
        }
    }

    fn name(&self) -> &str {
        "cas-register"
    }
}

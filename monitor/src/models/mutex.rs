use serde::{Deserialize, Serialize};

use crate::model::{Model, Resume};

/// A lock that starts free. Anybody may release it, but only while it is held.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mutex;

/// An operation of a [`Mutex`]. Each answers `()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MutexOp {
    /// Takes effect only while the lock is free.
    Acquire,
    /// Takes effect only while the lock is held.
    Release,
}

impl Model for Mutex {
    /// Whether it is held.
    type State = bool;
    type Op = MutexOp;
    type Ret = ();

    fn initial(&self) -> bool {
        false
    }

    fn step(&self, held: &mut bool, op: &MutexOp) {
        *held = *op == MutexOp::Acquire;
    }

    fn is_enabled(&self, held: &bool, op: &MutexOp) -> bool {
        *held == (*op == MutexOp::Release)
    }

    fn resume(&self, op: &MutexOp, (): &()) -> Resume<bool> {
        Resume::At(*op == MutexOp::Acquire)
    }

    fn name(&self) -> &str {
        "mutex"
    }
}

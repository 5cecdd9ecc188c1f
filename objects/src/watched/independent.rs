//! The history-independent registers and the set under the monitor.

use linmon::models::{self, SetOp};
use linmon::{Effect, Model, Monitor, Resume};
use serde::{Deserialize, Serialize};

use super::Watched;
use crate::Error;
use crate::independent::{Reader, Register, Set, Writer};

/// The model of a register of numbers, which keeps either the last value written or the largest.
#[derive(Clone, Debug)]
pub struct Numbers {
    initial: usize,
    keeps_largest: bool,
}

impl Numbers {
    pub(super) const MAX_NAME: &str = "max-register";

    /// A register that keeps the largest value written.
    pub fn max_register(initial: usize) -> Self {
        Self { initial, keeps_largest: true }
    }

    /// A register that keeps the last.
    pub fn register(initial: usize) -> Self {
        Self { initial, keeps_largest: false }
    }
}

/// An operation on [`Numbers`]. A read answers the value, and a write `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NumbersOp {
    /// Changes nothing.
    Read,
    /// Offers this value.
    Write(usize),
}

impl Model for Numbers {
    type State = usize;
    type Op = NumbersOp;
    type Ret = Option<usize>;

    fn initial(&self) -> usize {
        self.initial
    }

    fn step(&self, state: &mut usize, op: &NumbersOp) -> Option<usize> {
        let NumbersOp::Write(value) = *op else { return Some(*state) };
        *state = if self.keeps_largest { value.max(*state) } else { value };
        None
    }

    fn effect(&self, op: &NumbersOp, _: Option<&Option<usize>>) -> Effect {
        if *op == NumbersOp::Read { Effect::Reads } else { Effect::Updates }
    }

    fn is_fully_known(&self, _: &usize) -> bool {
        true
    }

    fn resume(&self, op: &NumbersOp, result: &Option<usize>) -> Resume<usize> {
        match *op {
            NumbersOp::Write(value) if !self.keeps_largest => Resume::At(value),
            _ => (*result).into(),
        }
    }

    fn name(&self) -> &str {
        if self.keeps_largest { Self::MAX_NAME } else { "register" }
    }
}

impl Register {
    /// Puts the register under `monitor`.
    #[inline] // So that only a program that calls this compiles the checker.
    pub fn watch(
        self,
        monitor: &Monitor,
        name: &str,
    ) -> Register<Watched<Writer, Numbers>, Watched<Reader, Numbers>> {
        let Self { writer, reader, observer } = self;
        let model = Numbers { initial: writer.value(), keeps_largest: writer.is_max() };
        let log = monitor.wrap(name, model, ());
        Register {
            writer: Watched::new(writer, &log),
            reader: Watched::new(reader, &log),
            observer,
        }
    }
}

impl Watched<Writer, Numbers> {
    /// See [`Writer::write`].
    pub fn write(&mut self, value: usize) -> Result<(), Error> {
        self.handle.admit(value)?;
        self.record(NumbersOp::Write(value), |writer| writer.write(value), |_| None)
    }
}

impl Watched<Reader, Numbers> {
    /// See [`Reader::read`].
    pub fn read(&mut self) -> usize {
        self.record(NumbersOp::Read, Reader::read, |&value| Some(value))
    }
}

impl Set {
    /// Puts an empty set under `monitor`. Clone the result, and use no other clone of the set.
    #[inline] // So that only a program that calls this compiles the checker.
    pub fn watch(self, monitor: &Monitor, name: &str) -> Watched<Self, models::Set<usize>> {
        Watched::new(self, &monitor.wrap(name, models::Set::new(), ()))
    }
}

impl Watched<Set, models::Set<usize>> {
    /// See [`Set::insert`].
    pub fn insert(&self, value: usize) -> Result<bool, Error> {
        self.on(value, SetOp::Add, Set::insert)
    }

    /// See [`Set::remove`].
    pub fn remove(&self, value: usize) -> Result<bool, Error> {
        self.on(value, SetOp::Remove, Set::remove)
    }

    /// See [`Set::contains`].
    pub fn contains(&self, value: usize) -> Result<bool, Error> {
        self.on(value, SetOp::Contains, Set::contains)
    }

    fn on(
        &self,
        value: usize,
        op: fn(usize) -> SetOp<usize>,
        call: fn(&Set, usize) -> Result<bool, Error>,
    ) -> Result<bool, Error> {
        self.handle.bit(value)?;
        self.log.try_apply(op(value), |()| call(&self.handle, value))
    }
}

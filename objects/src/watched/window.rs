//! The sliding register under the monitor.

use std::marker::PhantomData;

use linmon::{Data, Effect, Model, Monitor, Monitored, Resume};
use serde::{Deserialize, Serialize};

use crate::auditable::sliding::SlidingRegister;

/// The last so many values written.
pub(super) struct Window<T>(pub(super) usize, pub(super) PhantomData<T>);

/// The size is part of the state, so that a witness carries it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct WindowState<T> {
    size: usize,
    values: Vec<T>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum WindowOp<T> {
    Write(T),
    Read,
}

pub(super) const NAME: &str = "sliding-register";

impl<T: Data> Model for Window<T> {
    type State = WindowState<T>;
    type Op = WindowOp<T>;
    type Ret = Option<Vec<T>>;

    fn initial(&self) -> WindowState<T> {
        WindowState { size: self.0, values: Vec::new() }
    }

    fn step(
        &self,
        WindowState { size, values }: &mut WindowState<T>,
        op: &WindowOp<T>,
    ) -> Self::Ret {
        let WindowOp::Write(value) = op else { return Some(values.clone()) };
        values.push(value.clone());
        values.drain(..values.len().saturating_sub(*size));
        None
    }

    fn effect(&self, op: &WindowOp<T>, _: Option<&Self::Ret>) -> Effect {
        if *op == WindowOp::Read { Effect::Reads } else { Effect::Updates }
    }

    /// No result shows the size, and `verify` has it only from a state. So no proof may start from a result.
    fn resume(&self, _: &WindowOp<T>, result: &Self::Ret) -> Resume<WindowState<T>> {
        let state = result.clone().map(|values| WindowState { size: self.0, values });
        state.map_or(Resume::NotYet, Resume::Partly)
    }

    fn name(&self) -> &str {
        NAME
    }
}

/// A [`SlidingRegister`] under the monitor.
#[derive(Clone, Debug)]
pub struct WatchedSlidingRegister<T: Data>(Monitored<Window<T>, SlidingRegister<T>>);

impl<T: Data> SlidingRegister<T> {
    /// Puts a new register under `monitor`.
    pub fn watch(self, monitor: &Monitor, name: &str) -> WatchedSlidingRegister<T> {
        WatchedSlidingRegister(monitor.wrap(name, Window(self.size(), PhantomData), self))
    }
}

impl<T: Data> WatchedSlidingRegister<T> {
    /// See [`SlidingRegister::write`].
    pub fn write(&self, value: T) {
        self.0.apply(WindowOp::Write(value.clone()), |register| {
            register.write(value);
            None
        });
    }

    /// See [`SlidingRegister::read`].
    pub fn read(&self) -> Vec<T> {
        self.0.apply(WindowOp::Read, |register| Some(register.read())).unwrap_or_default()
    }
}

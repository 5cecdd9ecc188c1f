//! How a checker's values go into a checkpoint and come out of it.
//!
//! A saved checker has one type `V` for all its values, so that the code for its structure is compiled once for
//! all models.

use crate::erased::{AnyOperation, AnyValue, Opaque};
use crate::history::{Flat, Operation};

/// Which of an object's four types a value has.
#[derive(Clone, Copy)]
pub(crate) enum ValueType {
    Key,
    State,
    Op,
    Result,
}

/// An operation in a checkpoint. One that is over without a result is widened to a pending one.
pub(super) type SavedOperation<V> = Flat<V, V>;

/// Turns values into their saved form.
pub(crate) struct ValueSaver<'a, V>(pub(crate) &'a mut dyn FnMut(&AnyValue, ValueType) -> V);

impl<V> ValueSaver<'_, V> {
    pub(super) fn key(&mut self, key: &AnyValue) -> V {
        self.0(key, ValueType::Key)
    }

    pub(crate) fn state(&mut self, state: &AnyValue) -> V {
        self.0(state, ValueType::State)
    }

    pub(super) fn operation(&mut self, operation: &AnyOperation) -> SavedOperation<V> {
        let (process, op, call, returned) = operation.flatten();
        let returned = returned.map(|(it, time)| (self.0(it.as_value(), ValueType::Result), time));
        (process, self.0(op.as_value(), ValueType::Op), call, returned)
    }
}

/// Turns saved values back. Each method gives `None` for a value that does not fit its type.
pub(crate) struct ValueLoader<'a, V>(pub(crate) &'a mut dyn FnMut(V, ValueType) -> Option<Opaque>);

impl<V> ValueLoader<'_, V> {
    pub(super) fn key(&mut self, key: V) -> Option<Opaque> {
        self.0(key, ValueType::Key)
    }

    pub(crate) fn state(&mut self, state: V) -> Option<Opaque> {
        self.0(state, ValueType::State)
    }

    pub(super) fn operation(&mut self, saved: SavedOperation<V>) -> Option<AnyOperation> {
        let (process, op, call, returned) = saved;
        let returned = match returned {
            Some((result, time)) => Some((self.0(result, ValueType::Result)?, time)),
            None => None,
        };
        Some(Operation::unflatten((process, self.0(op, ValueType::Op)?, call, returned)))
    }
}

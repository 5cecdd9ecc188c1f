//! The few functions that know an object's types, for the code that is compiled once for all models.

use std::any::Any;

use serde::de::DeserializeOwned;

use super::error::WireError;
use super::input::Input;
use super::output::Output;
use crate::check::ValueType;
use crate::erased::{AnyValue, Opaque};
use crate::model::{Data, Model};

/// A model whose values a worker can read.
pub(crate) trait Readable:
    Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>
{
}

impl<M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>> Readable
    for M
{
}

type WriteFn = fn(&AnyValue, &mut Output) -> Result<(), WireError>;
type ReadFn = fn(&mut Input<'_>) -> Result<Opaque, WireError>;

/// Writes the values of one object. It has a function for each [`ValueType`].
#[derive(Clone, Copy)]
pub(crate) struct ValueWriter([WriteFn; 4]);

/// Reads the values of one object. It has a function for each [`ValueType`].
#[derive(Clone, Copy)]
pub(crate) struct ValueReader([ReadFn; 4]);

impl ValueWriter {
    pub(crate) fn of<K: Data, M: Model>() -> Self {
        fn write<T: Data>(value: &AnyValue, output: &mut Output) -> Result<(), WireError> {
            output.data::<T>((value as &dyn Any).downcast_ref().ok_or(WireError::Unfit)?)
        }
        Self([write::<K>, write::<M::State>, write::<M::Op>, write::<M::Ret>])
    }

    pub(crate) fn write(
        &self,
        value: &AnyValue,
        of: ValueType,
        output: &mut Output,
    ) -> Result<(), WireError> {
        self.0[of as usize](value, output)
    }
}

impl ValueReader {
    pub(crate) fn of<K: Data + DeserializeOwned, M: Readable>() -> Self {
        fn read<T: Data + DeserializeOwned>(input: &mut Input<'_>) -> Result<Opaque, WireError> {
            Ok(Opaque::new::<T>(input.value()?))
        }
        Self([read::<K>, read::<M::State>, read::<M::Op>, read::<M::Ret>])
    }

    pub(crate) fn read(&self, of: ValueType, input: &mut Input<'_>) -> Result<Opaque, WireError> {
        self.0[of as usize](input)
    }
}

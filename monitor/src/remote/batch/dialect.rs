//! Reading the values of a batch, with the producer's types or without them.

use crate::dynamic::Builtin;
use crate::model::Model;
use crate::remote::wire::{Input, Readable, WireError};

/// How the values of the model `M` are read.
pub(crate) trait Dialect<M: Model>: 'static {
    fn op(model: &M, input: &mut Input<'_>) -> Result<M::Op, WireError>;
    fn result(model: &M, input: &mut Input<'_>) -> Result<M::Ret, WireError>;
    fn state(model: &M, input: &mut Input<'_>) -> Result<M::State, WireError>;
}

/// The dialect of a worker that has the producer's types.
pub(crate) struct Typed;

/// The dialect of a worker that has only [`Builtin`], the union of the built-in models. A batch has each value as
/// the model inside the union wrote it.
pub(crate) struct Untyped;

impl<M: Readable> Dialect<M> for Typed {
    #[inline]
    fn op(_: &M, input: &mut Input<'_>) -> Result<M::Op, WireError> {
        input.value()
    }

    #[inline]
    fn result(_: &M, input: &mut Input<'_>) -> Result<M::Ret, WireError> {
        input.value()
    }

    fn state(_: &M, input: &mut Input<'_>) -> Result<M::State, WireError> {
        input.value()
    }
}

impl Dialect<Builtin> for Untyped {
    #[inline]
    fn op(model: &Builtin, input: &mut Input<'_>) -> Result<<Builtin as Model>::Op, WireError> {
        model.deserialize_op(input)
    }

    #[inline]
    fn result(
        model: &Builtin,
        input: &mut Input<'_>,
    ) -> Result<<Builtin as Model>::Ret, WireError> {
        model.deserialize_result(input)
    }

    fn state(
        model: &Builtin,
        input: &mut Input<'_>,
    ) -> Result<<Builtin as Model>::State, WireError> {
        model.deserialize_state(input)
    }
}

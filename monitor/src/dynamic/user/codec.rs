//! How JSON becomes the values of a model whose types are erased.

use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::untagged;
use crate::dynamic::{ObjectPart, Quoted, Value};
use crate::erased::{AnyModel, Opaque};
use crate::model::{Data, Model};
use crate::witness::NAMELESS;

/// The error names the cause.
pub(crate) type Decoded<T> = Result<T, String>;

/// Reads the operations, results and states of `model`.
pub(crate) trait JsonCodec: Send + Sync {
    fn op(&self, f: &str, input: &Json) -> Decoded<Opaque>;
    fn result(&self, model: &AnyModel, op: &Opaque, output: &Json) -> Decoded<Opaque>;
    fn state(&self, model: &AnyModel, state: &Json) -> Decoded<Opaque>;

    /// The part of the object that `op` on `key` works on.
    fn part(&self, key: Value, _op: &Opaque) -> ObjectPart {
        ObjectPart { key, element: Value::Null }
    }
}

/// Reads a value of one type.
pub(super) type ReadValue = fn(&Json) -> Decoded<Opaque>;

pub(crate) fn read<T: Data + DeserializeOwned>(json: &Json) -> Decoded<Opaque> {
    T::deserialize(json).map(Opaque::new).map_err(misfit)
}

fn misfit(error: serde_json::Error) -> String {
    format!("does not fit the model: {}", Quoted(&error.to_string()))
}

/// The codec of a model in Rust.
pub(crate) struct SerdeCodec {
    op: ReadValue,
    result: ReadValue,
    state: ReadValue,
    /// Whether its values are written to JSON [without their tags](untagged).
    is_builtin: bool,
}

impl SerdeCodec {
    pub(crate) fn of<M>(model: &M) -> Self
    where
        M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
    {
        let is_builtin = untagged::is_builtin(std::any::type_name::<M>(), model.name());
        Self { op: read::<M::Op>, result: read::<M::Ret>, state: read::<M::State>, is_builtin }
    }

    fn whole_op(&self, op: &Json) -> Decoded<Opaque> {
        if self.is_builtin { untagged::op(self.op, op) } else { (self.op)(op) }
    }
}

impl JsonCodec for SerdeCodec {
    /// The reverse of how serde's form of an operation was taken apart.
    fn op(&self, f: &str, input: &Json) -> Decoded<Opaque> {
        match self.whole_op(&json!({ f: input })) {
            Err(_) if f == NAMELESS => self.whole_op(input),
            Err(cause) if input.is_null() => self.whole_op(&f.into()).or(Err(cause)),
            op => op,
        }
    }

    fn result(&self, model: &AnyModel, op: &Opaque, output: &Json) -> Decoded<Opaque> {
        match self.is_builtin {
            true => untagged::result(self.result, model, op, output),
            false => (self.result)(output),
        }
    }

    fn state(&self, model: &AnyModel, state: &Json) -> Decoded<Opaque> {
        if self.is_builtin {
            untagged::state(self.state, model, state)
        } else {
            (self.state)(state)
        }
    }
}

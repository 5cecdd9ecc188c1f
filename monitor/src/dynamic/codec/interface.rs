//! What a built-in model implements so that its values can be read from JSON.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::model::Model;

/// A model whose operations, results and states can be read from a file. Errors name the cause.
pub(crate) trait Codec: Model + Sized {
    /// The values that `f` can take.
    const OPERATIONS: &[&str];

    /// The operation `f`, which is in lower case, or `None` if the model has no such operation.
    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>>;

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String>;

    fn state(&self, state: Value) -> Result<Self::State, String>;

    /// Where each part starts, given what the user said of the whole object.
    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Self::State>, String> {
        self.state(initial).map(everywhere)
    }
}

pub(super) fn everywhere<S: Clone + Send + Sync + 'static>(state: S) -> Initial<ObjectPart, S> {
    Arc::new(move |_| state.clone())
}

pub(super) fn list(value: &Value) -> Result<&[Value], String> {
    match value {
        Value::List(items) => Ok(items),
        _ => Err(format!("needs a list, not {value}")),
    }
}

pub(super) fn integer(value: &Value) -> Result<i128, String> {
    let integer = if let Value::Number(number) = value { number.as_integer() } else { None };
    integer.ok_or_else(|| format!("needs a 64-bit integer, not {value}"))
}

pub(super) fn flag(value: &Value) -> Result<bool, String> {
    match value {
        Value::Bool(flag) => Ok(*flag),
        _ => Err(format!("needs true or false, not {value}")),
    }
}

/// A state as it serializes itself.
pub(super) fn from_value<T: DeserializeOwned>(value: &Value) -> Option<T> {
    serde_json::from_value(serde_json::to_value(value).ok()?).ok()
}

pub(super) fn optional(value: Value) -> Option<Value> {
    (value != Value::Null).then_some(value)
}

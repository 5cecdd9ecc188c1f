//! The built-in models as files see them: with any JSON value for a value.

mod collections;
mod counter;
mod keyed;
mod registers;
mod word;

use std::sync::Arc;

pub(crate) use self::counter::Count;
use super::value::Value;
use crate::check::Initial;
use crate::model::Model;
use crate::weight::hash_and_weigh;

/// One independent part of the object in a file. A witness shows only its key.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
#[serde(transparent)]
pub(crate) struct Part {
    /// Null for an operation without a key.
    pub(crate) key: Value,
    /// For a set, the value that the operation concerns, which is checked apart from the others.
    #[serde(skip)]
    pub(crate) element: Value,
}

impl Part {
    /// A hash by which parts are dealt out to threads. It is zero for an object that has no parts.
    pub(crate) fn group(&self) -> u64 {
        match (&self.key, &self.element) {
            (Value::Null, Value::Null) => 0,
            _ => hash_and_weigh(self).0,
        }
    }
}

/// A model whose operations, results and states can be read from a file. Errors name the cause.
pub(super) trait Codec: Model + Sized {
    /// The values that `f` can take.
    const OPERATIONS: &[&str];

    /// The operation `f`, which is in lower case, or `None` if the model has no such operation.
    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>>;

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String>;

    fn state(&self, state: Value) -> Result<Self::State, String>;

    /// Where each part starts, given what the user said of the whole object.
    fn start(&self, initial: Value) -> Result<Initial<Part, Self::State>, String> {
        self.state(initial).map(everywhere)
    }
}

fn everywhere<S: Clone + Send + Sync + 'static>(state: S) -> Initial<Part, S> {
    Arc::new(move |_| state.clone())
}

fn list(value: &Value) -> Result<&[Value], String> {
    match value {
        Value::List(items) => Ok(items),
        _ => Err(format!("needs a list, not {value}")),
    }
}

fn integer(value: &Value) -> Result<i128, String> {
    let integer = if let Value::Number(number) = value { number.as_integer() } else { None };
    integer.ok_or_else(|| format!("needs a 64-bit integer, not {value}"))
}

fn flag(value: &Value) -> Result<bool, String> {
    match value {
        Value::Bool(flag) => Ok(*flag),
        _ => Err(format!("needs true or false, not {value}")),
    }
}

fn optional(value: Value) -> Option<Value> {
    (value != Value::Null).then_some(value)
}

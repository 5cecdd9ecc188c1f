//! The states, operations and results of a user's model, whatever their types.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::de::{self, Deserialize, Deserializer};
use serde::{Serialize, Serializer};

use crate::dynamic::Value;
use crate::erased::{AnyOperation, Opaque};
use crate::history::Operation;

/// A state or a result.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct UserData(pub(crate) Opaque);

/// An operation. It is compared and written as the history has it, so that it can always be read again.
#[derive(Clone)]
pub(crate) struct UserOp(Arc<DecodedOp>);

struct DecodedOp {
    f: Box<str>,
    input: Value,
    /// The key that the model gives it, or null.
    key: Value,
    op: Opaque,
}

impl UserOp {
    pub(super) fn new(f: &str, input: Value, key: Value, op: Opaque) -> Self {
        Self(Arc::new(DecodedOp { f: f.into(), input, key, op }))
    }

    pub(crate) fn name(&self) -> &str {
        &self.0.f
    }

    pub(crate) fn key(&self) -> &Value {
        &self.0.key
    }

    pub(super) fn typed(&self) -> &Opaque {
        &self.0.op
    }

    pub(super) fn answering(&self, result: Option<&UserData>) -> AnyOperation {
        let mut operation = Operation::pending(0, self.0.op.clone(), 0);
        if let Some(result) = result {
            operation.complete(result.0.clone(), 0);
        }
        operation
    }
}

impl PartialEq for UserOp {
    fn eq(&self, other: &Self) -> bool {
        (&self.0.f, &self.0.input) == (&other.0.f, &other.0.input)
    }
}

impl Eq for UserOp {}

impl Hash for UserOp {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (&self.0.f, &self.0.input).hash(hasher);
    }
}

/// It visits all of the value, since that is how the memory budget weighs it.
impl Hash for UserData {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.as_value().visit(hasher);
    }
}

impl fmt::Debug for UserOp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.op.fmt(f)
    }
}

impl fmt::Debug for UserData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for UserOp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(&self.0.f, &self.0.input)])
    }
}

impl Serialize for UserData {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.to_json().serialize(serializer)
    }
}

/// Only a worker reads values without their model, and a worker has a user's model with its types.
const NEEDS_MODEL: &str = "only a user's model can read its values";

impl<'de> Deserialize<'de> for UserOp {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(de::Error::custom(NEEDS_MODEL))
    }
}

impl<'de> Deserialize<'de> for UserData {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(de::Error::custom(NEEDS_MODEL))
    }
}

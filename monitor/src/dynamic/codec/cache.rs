//! A cache. Its readings are objects of whole numbers.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::interface::{Codec, optional};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::erased::to_json;
use crate::models::{CacheEntry, CacheEntryOp, CacheReply, Cached, Entry, Lifetime};

fn readings<T: DeserializeOwned>(value: &Value, example: &str) -> Result<T, String> {
    let object = matches!(value, Value::Object(_)).then(|| to_json(value));
    let readings = object.and_then(|object| T::deserialize(object).ok());
    readings.ok_or_else(|| {
        format!(
            "needs null or a reading such as {example}, in whole numbers from 0 up, not {value}"
        )
    })
}

impl Codec for CacheEntry<Value> {
    const OPERATIONS: &[&str] = &["get", "put", "invalidate", "clear"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(match f {
            "get" if input == Value::Null => Ok(CacheEntryOp::Get(Default::default())),
            "get" => readings(&input, r#"{"now":1500}"#).map(CacheEntryOp::Get),
            "put" => Ok(CacheEntryOp::Put(input)),
            "invalidate" => Ok(CacheEntryOp::Invalidate),
            "clear" => Ok(CacheEntryOp::Clear),
            _ => return None,
        })
    }

    /// The completion of a put may also repeat its value, as Jepsen's do, or say something like `"OK"`.
    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        match op {
            CacheEntryOp::Get(_) => Ok(optional(output).into()),
            CacheEntryOp::Put(value) if matches!(output, Value::Object(_)) && output != *value => {
                readings(&output, r#"{"expires":1500}"#).map(CacheReply::Stored)
            }
            _ => Ok(CacheReply::Done),
        }
    }

    fn state(&self, state: Value) -> Result<Self::State, String> {
        serde_json::from_value(to_json(&state))
            .map_err(|_| format!("needs null or a `value` with its `lifetime`, not {state}"))
    }

    /// As for a map. These values never expire, and any clear ends them.
    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Self::State>, String> {
        let values = Entry { absent: Some(Value::Null) }.start(initial)?;
        let lifetime = Lifetime { expires: None, stamp: Some(0) };
        Ok(Arc::new(move |part| values(part).map(|value| Cached { value, lifetime })))
    }
}

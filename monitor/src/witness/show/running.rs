//! An operation that has not returned, for the report on a test that is stuck.

use std::fmt::{self, Display, Formatter};

use serde_json::Value as Json;

use super::text::value;
use crate::erased::to_json;
use crate::history::Operation;
use crate::model::Spec;
use crate::witness::{Interval, Witness};

/// An operation that was still running when its history ended. `Display` says who is in which operation, and on a second line its origin.
#[derive(Clone, Debug)]
pub struct RunningOperation(pub(crate) Interval);

impl RunningOperation {
    /// Describes `operation`.
    pub fn new<S: Spec>(operation: Operation<S::Op, S::Ret>) -> Self {
        let (key, operation) = operation.map(S::split).split();
        Self(Interval::of(&to_json(&key), &operation.erased()))
    }

    /// As `put(3) on the key 7`.
    pub fn request(&self) -> String {
        let request = Witness::bare("", Vec::new()).request(&self.0);
        match &self.0.key {
            Json::Null => request,
            key if *key == self.0.input => request,
            key => format!("{request} on the key {}", value(key)),
        }
    }
}

impl Display for RunningOperation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "process {} is in {}", value(&self.0.process), self.request())?;
        self.0.origin.iter().try_for_each(|origin| write!(f, "\n      {origin}"))
    }
}

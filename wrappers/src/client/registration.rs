//! How the service is to check an object.

use serde::Serialize;
use serde_json::{Map, Value};

/// How the service is to check an object. Every host has to give the same.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Registration(Result<Map<String, Value>, String>);

impl Registration {
    /// An object of the model with this name, such as `register` or `map`, in the model's initial state.
    pub fn new(model: &str) -> Self {
        Self(Ok(Map::new())).with("model", model).with("order", "hosts")
    }

    /// Sets the state in which the object starts.
    pub fn initial(self, state: impl Serialize) -> Self {
        self.with("initial", state)
    }

    /// Says that the object's contents are not known.
    pub fn unknown_start(self) -> Self {
        self.with("start", "unknown")
    }

    /// Sets any field of the registration, such as `hosts`, `drift_ppm` or `dismiss_after`.
    pub fn with(self, field: &str, value: impl Serialize) -> Self {
        Self(self.0.and_then(|mut fields| {
            let value =
                serde_json::to_value(value).map_err(|error| format!("`{field}`: {error}"))?;
            fields.insert(field.to_owned(), value);
            Ok(fields)
        }))
    }

    pub(super) fn into_json(self) -> Result<String, String> {
        self.0.map(|fields| Value::Object(fields).to_string())
    }
}

//! What a client says of an object before it posts events.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::check::StartState;
use crate::dynamic::{Builtin, ObjectPart, Value};
use crate::erased::to_json;
use crate::files::parser::parse_json;
use crate::model::Keyed;

/// The most bytes in the name of an object.
const LONGEST_NAME: usize = 200;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object with `model` and `order`")]
pub(super) struct Registration {
    model: String,
    pub(super) order: EventOrder,
    #[serde(default, deserialize_with = "state", skip_serializing_if = "Option::is_none")]
    initial: Option<Json>,
    #[serde(default)]
    pub(super) start: RegisteredStart,
    #[serde(default)]
    distinct: bool,
    /// Whether each value is a pair of a key and a value.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) independent: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum EventOrder {
    Arrival,
    Batches,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RegisteredStart {
    #[default]
    Initial,
    Unknown,
}

/// Reads a state by the rules for the values of events, so that no number is rounded.
fn state<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Json>, D::Error> {
    let state = parse_json(Box::<RawValue>::deserialize(deserializer)?.get());
    let state = state.map_err(|cause| serde::de::Error::custom(format!("`initial` {cause}")))?;
    Ok((state != Value::Null).then(|| to_json(&state)))
}

pub(super) fn check_name(name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
        return Err(format!("a name has 1 to {LONGEST_NAME} bytes, and no control characters"));
    }
    Ok(())
}

impl Registration {
    pub(super) fn from_json(json: &[u8]) -> Result<Self, String> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let registration: Self =
            serde_json::from_slice(json).map_err(|error| format!("not a registration: {error}"))?;
        if registration.initial.is_some() && registration.start == RegisteredStart::Unknown {
            return Err("`initial` is given, but `start` is unknown".into());
        }
        registration.start_state().map(|_| registration)
    }

    pub(super) fn model(&self) -> Result<Builtin, String> {
        Builtin::known(&self.model)?.without_null_items(self.distinct)
    }

    pub(super) fn start_state(&self) -> Result<StartState<Keyed<ObjectPart, Builtin>>, String> {
        let model = self.model()?;
        let Some(initial) = self.initial.as_ref().map(Value::from) else {
            return Ok(StartState::default());
        };
        model.check_items(&initial)?;
        let initial = model.start(initial).map_err(|cause| format!("`initial` {cause}"))?;
        Ok(StartState::given(move |part| initial(part)))
    }
}

//! What a client says of an object before it posts events.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::models::RegisteredModel;
use crate::check::StartState;
use crate::dynamic::{Builtin, ObjectPart, Value};
use crate::erased::to_json;
use crate::files::parser::parse_json;
use crate::model::Keyed;
use crate::service::hosts::{HostSettings, MOST_HOSTS, Nanos, Times};

/// The most bytes in the name of an object or a host.
const LONGEST_NAME: usize = 200;

/// NTP may slew each of two clocks by 500 ppm.
const USUAL_DRIFT_PPM: u32 = 1000;
const MOST_DRIFT_PPM: u32 = 500_000;

const USUAL_GRACE_SECONDS: f64 = 3.0;

/// The longest that hosts can be waited for by a setting.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object with `model` and `order`")]
pub(super) struct Registration {
    pub(super) model: String,
    /// The model of that name, if it is the user's. No request can give one.
    #[serde(skip)]
    pub(super) user_model: Option<RegisteredModel>,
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
    // The fields from here on are for the order `hosts`.
    #[serde(skip_serializing_if = "Option::is_none")]
    times: Option<Times>,
    #[serde(skip_serializing_if = "Option::is_none")]
    drift_ppm: Option<u32>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    hosts: BTreeSet<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    grace: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dismiss_after: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum EventOrder {
    Arrival,
    Batches,
    Hosts,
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

fn nanos(field: &str, seconds: f64) -> Result<Nanos, String> {
    let span = Duration::try_from_secs_f64(seconds).ok().filter(|&span| span <= LONGEST_WAIT);
    let cause = || format!("`{field}` needs 0 to {} seconds", LONGEST_WAIT.as_secs());
    Ok(span.ok_or_else(cause)?.as_nanos() as Nanos)
}

impl Registration {
    pub(super) fn from_json(json: &[u8]) -> Result<Self, String> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let mut registration: Self =
            serde_json::from_slice(json).map_err(|error| format!("not a registration: {error}"))?;
        if registration.initial.is_some() && registration.start == RegisteredStart::Unknown {
            return Err("`initial` is given, but `start` is unknown".into());
        }
        if registration.order == EventOrder::Hosts {
            // One host may spell out a default that another leaves out.
            registration.times.get_or_insert(Times::Clock);
            registration.drift_ppm.get_or_insert(USUAL_DRIFT_PPM);
            registration.grace.get_or_insert(USUAL_GRACE_SECONDS);
        }
        registration.host_settings().map(|_| registration)
    }

    /// The settings for the hosts, if the object has any.
    pub(super) fn host_settings(&self) -> Result<Option<HostSettings>, String> {
        let Self { order, times, drift_ppm, ref hosts, grace, dismiss_after, .. } = *self;
        let (times, drift_ppm, grace) = match (order, times, drift_ppm, grace) {
            (EventOrder::Hosts, Some(times), Some(drift), Some(grace)) => (times, drift, grace),
            (EventOrder::Arrival | EventOrder::Batches, None, None, None)
                if hosts.is_empty() && dismiss_after.is_none() =>
            {
                return Ok(None);
            }
            _ => {
                let fields = "`times`, `drift_ppm`, `hosts`, `grace` and `dismiss_after`";
                return Err(format!("{fields} go with the order `hosts`"));
            }
        };
        if drift_ppm > MOST_DRIFT_PPM {
            return Err(format!("`drift_ppm` is at most {MOST_DRIFT_PPM}"));
        }
        if hosts.len() > MOST_HOSTS {
            return Err(format!("`hosts` has at most {MOST_HOSTS} names"));
        }
        hosts.iter().try_for_each(|name| check_name(name))?;
        Ok(Some(HostSettings {
            times,
            drift_ppm,
            expected: hosts.clone(),
            grace: nanos("grace", grace)?,
            dismiss_after: dismiss_after.map(|it| nanos("dismiss_after", it)).transpose()?,
        }))
    }

    pub(super) fn model(&self) -> Result<Builtin, String> {
        let own = self.user_model.as_ref().map(|it| Ok(Builtin::User(it.instance.clone())));
        own.unwrap_or_else(|| Builtin::known(&self.model))?.without_null_items(self.distinct)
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

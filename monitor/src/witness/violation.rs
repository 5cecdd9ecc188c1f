//! A witness as it is stored and shown.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;

use super::certifier::MOST_ALLOWED;
use super::interval::{Interval, Time};
use super::leak::Leak;
use super::origin::OperationOrigin;
use crate::erased::{AnyModel, AnyOperation, Opaque, Start};

/// The latest version of the format of witnesses. Version 2 added `part`, `any` to a start and `over` to an operation.
/// Version 3 added `leak`, and version 4 `model_sha256`, `abridged`, `last_change` and `origin` to an operation.
/// A witness is written in the earliest version that can hold it, for earlier releases to read.
pub(crate) const WITNESS_FORMAT: u32 = 4;

/// The latest version that a witness without a `leak` can need, unless it has a field of version 4.
pub(super) const HISTORY_FORMAT: u32 = 2;

const REDACTED: &str = "Keys, inputs, results and states are left out. The times and the culprit remain, \
                        but that no order explains the results can no longer be re-checked.";

/// A stretch of history that no sequential order explains, or a [leak](Self::is_leak).
///
/// A witness that comes from a check has been certified by a second checker. One that was read from
/// a file is only a claim until [`verify`](Self::verify) confirms it. `Display` says in plain words
/// what went wrong, and `Serialize` gives the JSON of a dump.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::{Budget, Verification, Witness};
///
/// let dump = br#"{"format":1, "model":"register", "operations":[
///     {"process":0, "f":"write", "input":1, "output":null, "call":0, "return":1},
///     {"process":1, "f":"read", "input":null, "output":2, "call":2, "return":3}]}"#;
/// let Verification::Confirmed(witness) = Witness::from_json(dump)?.verify(Budget::default())? else {
///     panic!("no order explains that read");
/// };
/// println!("{}\n{witness}", witness.timeline());
/// # Ok::<(), linmon::EvidenceError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    pub(crate) format: u32,
    pub(crate) model: String,
    /// For a script, the digest of the text that has judged the operations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) model_sha256: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) object: Option<String>,
    /// Whether the model is a condition other than linearizability.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) condition: bool,
    /// What has been left out, in words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) redacted: Option<String>,
    /// The name of the one part of the state that the operations are judged by. Those that leave it alone are left out.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub(crate) part: Option<Json>,
    /// Whether `start` stands for a prefix that was forgotten.
    #[serde(default)]
    pub(crate) checkpoint: bool,
    /// Whether operations or items are left out that bear on the states and on `allowed`, though they cannot excuse the culprit.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) abridged: bool,
    /// Every way things can stand at the beginning. Without it, the model's initial state.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) start: Option<Vec<StoredStart>>,
    /// Calls after this time were cut off, so only returns up to it are judged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<Time>,
    /// The position in `operations` of the first result that no order explains.
    #[serde(default)]
    pub(crate) culprit: Option<usize>,
    /// Results that the culprit could have had in the whole history.
    #[serde(default)]
    pub(crate) allowed: Vec<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) last_change: Option<Box<LastChange>>,
    pub(crate) operations: Vec<Interval>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) order: Option<LegalOrder>,
    /// The latest operations before shrinking. They are for people, and are not judged.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) context: Vec<Interval>,
    /// If this is there, the claim is two memories for one state, and not that the history is wrong.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) leak: Option<Box<Leak>>,
}

/// The update that the culprit should have seen. It is for people, and is judged only if it is among the operations too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LastChange {
    pub(crate) operation: Interval,
    /// Whether it is the last to change the culprit's answer in an order that was found. Otherwise it is just the last update
    /// to return before the culprit's call.
    #[serde(rename = "ordered")]
    pub(crate) is_ordered: bool,
}

/// Reads a field that is there, even if it is null.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Json>, D::Error> {
    Json::deserialize(deserializer).map(Some)
}

/// A [`Start`] in JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredStart {
    pub(crate) state: Json,
    /// Whether it stands for any state at all. Then `state` is null.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) any: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) applied: Vec<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) optional: Vec<usize>,
}

impl StoredStart {
    pub(super) fn of(Start { state, applied, optional }: &Start) -> Self {
        Self {
            state: state.as_ref().map_or(Json::Null, Opaque::to_json),
            any: state.is_none(),
            applied: applied.clone(),
            optional: optional.clone(),
        }
    }
}

/// The order that explains most of a witness's operations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LegalOrder {
    /// The position of the start that it begins in.
    pub(crate) start: usize,
    pub(crate) steps: Vec<Placed>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Placed {
    pub(crate) operation: usize,
    /// The state after it.
    pub(crate) state: Json,
}

impl Witness {
    /// Only operations, with no claim about them.
    pub(super) fn bare(model: &str, operations: Vec<Interval>) -> Self {
        Self {
            format: HISTORY_FORMAT,
            leak: None,
            model: model.to_owned(),
            model_sha256: None,
            object: None,
            condition: false,
            redacted: None,
            part: None,
            checkpoint: true,
            abridged: false,
            last_change: None,
            start: None,
            until: None,
            culprit: None,
            allowed: Vec::new(),
            operations,
            order: None,
            context: Vec::new(),
        }
    }

    /// Records the text of `model`, if that is a script.
    pub(super) fn judged_by(self, model: &AnyModel) -> Self {
        let Some(digest) = model.text_digest() else { return self };
        Self { format: self.format.max(4), model_sha256: Some(digest.to_owned()), ..self }
    }

    /// The name of the model that the history breaks.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// The name of the live object that it came from, if any.
    pub fn object(&self) -> Option<&str> {
        self.object.as_deref()
    }

    /// How many operations it holds, without its context.
    pub fn operation_count(&self) -> usize {
        self.operations.len()
    }

    /// Whether it starts from a checkpoint rather than from the object's first state.
    pub fn starts_from_checkpoint(&self) -> bool {
        self.checkpoint && !self.starts_from_any_state()
    }

    /// Whether it holds whatever state the object was in before its operations, so that no state has to be taken on trust.
    pub fn starts_from_any_state(&self) -> bool {
        self.start.iter().flatten().any(|start| start.any)
    }

    /// The same without any key, input, result or state. It can be shown, but no longer verified.
    ///
    /// Operations keep their names where those are known to be variants of an enum.
    #[must_use]
    pub fn redacted(mut self) -> Self {
        self.intervals().for_each(Interval::redact);
        self.order
            .iter_mut()
            .flat_map(|order| &mut order.steps)
            .for_each(|it| it.state = Json::Null);
        if let Some(leak) = &mut self.leak {
            leak.redact();
        }
        Self {
            redacted: Some(REDACTED.to_owned()),
            start: None,
            part: None,
            allowed: Vec::new(),
            ..self
        }
    }

    /// Whether the culprit's result, as text, may be the beginning of one that it could have had.
    pub(crate) fn may_be_cut_short(&self) -> bool {
        let text = |value: &Json| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let Some(culprit) = self.culprit.and_then(|at| self.operations.get(at)) else {
            return false;
        };
        self.allowed.len() == MOST_ALLOWED
            || (self.abridged && self.allowed.is_empty())
            || self.allowed.iter().any(|whole| text(whole).starts_with(&text(&culprit.output)))
    }

    pub(crate) fn intervals(&mut self) -> impl Iterator<Item = &mut Interval> {
        let last_change = self.last_change.iter_mut().map(|it| &mut it.operation);
        self.operations.iter_mut().chain(&mut self.context).chain(last_change)
    }

    /// If no last change is known, names the update that `last_before` gives for the time of the culprit's call.
    pub(crate) fn name_earlier_update(
        &mut self,
        last_before: &dyn Fn(u64) -> Option<AnyOperation>,
    ) {
        if let (None, false) = (&self.last_change, self.condition)
            && let Some(culprit) = self.culprit.and_then(|at| self.operations.get(at))
            && let Some(update) = last_before(culprit.call as u64)
        {
            let operation = Interval::of(&culprit.key, &update);
            self.last_change = Some(Box::new(LastChange { operation, is_ordered: false }));
            self.format = WITNESS_FORMAT;
        }
    }

    /// Raises the format to what the origins of its operations need.
    pub(crate) fn note_origins(&mut self) {
        if self.intervals().any(|operation| operation.origin.is_some()) {
            self.format = WITNESS_FORMAT;
        }
    }

    /// Where the culprit came from.
    pub(crate) fn origin(&self) -> Option<&OperationOrigin> {
        self.operations.get(self.culprit?)?.origin.as_deref()
    }

    /// Marks it as coming from a live object, whose times count announcements.
    pub(crate) fn of_live_object(mut self, name: &str) -> Self {
        self.object = Some(name.to_owned());
        self.intervals().for_each(Interval::add_view);
        self
    }
}

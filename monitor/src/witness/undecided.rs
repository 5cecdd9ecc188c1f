//! A stretch of history that stayed undecided, written down so that people can see what made it hard.

use serde::{Deserialize, Serialize};

use super::interval::Interval;
use super::violation::Witness;
use crate::budget::Reason;
use crate::erased::{AnyModel, Excerpt, Opaque};

/// The `kind` of its dump. A witness has none, so no reader can take the one for the other.
pub(crate) const UNDECIDED_KIND: &str = "undecided-window";

/// How many returns it keeps on either side of the first one that was not judged.
const REACH: usize = 256;

/// The most operations that it keeps, and the most bytes that those may own.
const MOST_KEPT: (usize, usize) = (1024, 1 << 20);

/// The operations on one key around the place where its check ran out of budget.
///
/// No order was found for them, and none was ruled out, so a window says nothing against the object. `Display`
/// describes it without any key or value, and `Serialize` gives the JSON of a dump.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UndecidedWindow {
    #[serde(flatten)]
    pub(super) heading: Heading,
    /// The operations, in the form that a witness has them. It has no start states and no culprit.
    #[serde(flatten)]
    pub(crate) contents: Witness,
}

/// The fields of a dump that a witness does not have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Heading {
    kind: String,
    reason: Reason,
    /// The position of the first operation to return that was not judged.
    pub(super) first_unjudged: Option<usize>,
}

impl UndecidedWindow {
    /// Cuts it out of `history`, which is all that an engine has of `key`, with the last `unjudged` returns not judged.
    pub(crate) fn new(
        model: &AnyModel,
        key: &Opaque,
        history: &Excerpt,
        unjudged: u64,
        reason: Reason,
    ) -> Self {
        let returns: Vec<u64> = history.returns().map(|at| history.operations[at].end()).collect();
        let first = returns.len().saturating_sub(unjudged.max(1) as usize);
        let from = first.checked_sub(REACH).map_or(0, |at| returns[at]);
        let until = returns.get(first + REACH).copied().unwrap_or(u64::MAX);
        let mut near: Vec<_> =
            history.operations.iter().filter(|it| it.end() >= from && it.call <= until).collect();

        let stuck_at = returns.get(first).copied();
        near.sort_by_key(|it| it.call.abs_diff(stuck_at.unwrap_or(until)));
        let mut bytes = 0;
        near.retain(|it| {
            bytes += it.bytes();
            bytes <= MOST_KEPT.1
        });
        near.truncate(MOST_KEPT.0);
        near.sort_by_key(|it| it.call);

        let (key, first_unjudged) =
            (key.to_json(), near.iter().position(|it| Some(it.end()) == stuck_at));
        let operations = near.into_iter().map(|it| Interval::of(&key, it)).collect();
        let contents =
            Witness { condition: model.is_condition(), ..Witness::bare(model.name(), operations) }
                .judged_by(model);
        Self { heading: Heading { kind: UNDECIDED_KIND.into(), reason, first_unjudged }, contents }
    }

    /// Each part is parsed by itself, since `flatten` cannot read 128-bit times.
    pub(crate) fn parse(json: &str) -> serde_json::Result<Self> {
        let contents = Witness { culprit: None, ..serde_json::from_str(json)? };
        Ok(Self { heading: serde_json::from_str(json)?, contents })
    }

    /// Why it was not decided.
    pub fn reason(&self) -> Reason {
        self.heading.reason
    }

    /// The name of the model that it was checked against.
    pub fn model(&self) -> &str {
        self.contents.model()
    }

    /// How many operations it holds.
    pub fn operation_count(&self) -> usize {
        self.contents.operation_count()
    }

    /// The same without any key, input or result.
    #[must_use]
    pub fn redacted(self) -> Self {
        let note = Some("Keys, inputs and results are left out.".to_owned());
        Self { contents: Witness { redacted: note, ..self.contents.redacted() }, ..self }
    }
}

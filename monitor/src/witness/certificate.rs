//! Certificates: a history with an order that explains it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::certifier::find_culprit;
use super::guide::Guide;
use super::interval::Interval;
use super::order::{Order, find_order};
use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Start};

/// The latest version of the format of certificates. Version 2 added `model_sha256`, and only one with that field is written in it.
pub(crate) const CERTIFICATE_FORMAT: u32 = 2;

/// What a certificate takes for each operation, besides its values.
const OPERATION_BYTES: usize = 2 * size_of::<Interval>() + 64;

/// A history, or its latest window, with an order that explains it.
///
/// [`verify`](Self::verify) replays the order, with no search. `Serialize` gives the JSON of a file.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{Set, SetOp};
/// use linmon::{Budget, Operation, Verification, certify};
///
/// let history = [Operation::completed(0, SetOp::Add(7), true, 0, 1)];
/// let certificate = certify(Set::new(), history, Budget::default())?;
/// assert_eq!(certificate.verify(Budget::default())?, Verification::Valid);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Certificate {
    pub(crate) format: u32,
    kind: CertificateTag,
    pub(crate) model: String,
    /// For a script, the digest of the text that has judged the operations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) model_sha256: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) object: Option<String>,
    /// Whether any of `start` stands for a prefix that was forgotten.
    #[serde(default)]
    pub(crate) checkpoint: bool,
    /// Where each key starts, unless that is the model's initial state.
    #[serde(default)]
    pub(crate) start: Vec<Origin>,
    pub(crate) operations: Vec<Interval>,
    /// Positions in `operations`. Only the order within each key means anything.
    pub(crate) order: Vec<usize>,
    /// For an operation that has one of its [alternatives](crate::Model::alternatives), which, from 1.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) choices: BTreeMap<usize, usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum CertificateTag {
    Certificate,
}

/// The state in which one key starts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The position of an operation on that key.
    pub(crate) operation: usize,
    pub(crate) state: Json,
    /// For a condition, how many of the key's operations the state has seen called.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub(crate) called: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

/// Why there is no certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoCertificate {
    /// The history is not linearizable.
    #[error("the history has a violation")]
    Violation,
    /// Not all of it was checked, or no order was found within the budget.
    #[error(transparent)]
    Undecided(#[from] Reason),
    /// The monitor has finished, and has let go of the history.
    #[error("the monitor has finished")]
    Finished,
}

impl Certificate {
    pub(crate) fn empty(model: &str) -> Self {
        let (start, operations, order, choices) = Default::default();
        let (kind, model) = (CertificateTag::Certificate, model.to_owned());
        Self {
            format: 1,
            kind,
            model,
            model_sha256: None,
            object: None,
            checkpoint: false,
            start,
            operations,
            order,
            choices,
        }
    }

    /// The name of the model that the history fits.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// How many operations it holds.
    pub fn operation_count(&self) -> usize {
        self.operations.len()
    }

    /// Whether it starts from a checkpoint rather than from the beginning of the history.
    pub fn starts_from_checkpoint(&self) -> bool {
        self.checkpoint
    }

    /// A certificate of nothing would pass for one of something.
    pub(crate) fn unless_empty(self) -> Result<Self, NoCertificate> {
        if self.operations.is_empty() { Err(Reason::NoOperations.into()) } else { Ok(self) }
    }

    pub(crate) fn of_live_object(mut self, name: &str) -> Self {
        self.object = Some(name.to_owned());
        self.operations.iter_mut().for_each(Interval::add_view);
        self
    }

    /// Adds the window of one key, which an engine has accepted.
    pub(crate) fn add(
        &mut self,
        model: &AnyModel,
        key: &Opaque,
        window: &Excerpt,
        meter: &mut Meter,
    ) -> Result<(), Reason> {
        let values: usize = window.operations.iter().map(AnyOperation::bytes).sum();
        meter.hold((self.operations.len() + window.operations.len()) * OPERATION_BYTES + values)?;
        let mut window = window.keep(&|at| window.operations[at].call <= window.until);
        let order = explain(model, &window, meter)?;
        let Start { state, applied, optional } = window.starts.swap_remove(order.start);
        let state = state.ok_or(Reason::UnknownStart)?;

        // What took effect before the start is part of it. A condition has only seen it called.
        let mut is_left_out = vec![false; window.operations.len()];
        if !model.is_condition() {
            applied.iter().chain(&optional).for_each(|&at| is_left_out[at] = true);
            order.steps.iter().for_each(|&(at, _)| is_left_out[at] = false);
        }
        let (key, first, mut positions) = (key.to_json(), self.operations.len(), Vec::new());
        let mut is_ordered = vec![false; window.operations.len()];
        order.steps.iter().for_each(|&(at, _)| is_ordered[at] = true);
        for (at, mut operation) in window.operations.into_iter().enumerate() {
            positions.push(self.operations.len());
            if operation.end() > window.until && !is_ordered[at] {
                operation = operation.into_pending();
            }
            self.operations.extend((!is_left_out[at]).then(|| Interval::of(&key, &operation)));
        }
        for (at, outcome) in order.steps {
            self.order.push(positions[at]);
            self.choices.extend((outcome > 0).then_some((positions[at], outcome)));
        }
        if self.operations.len() > first {
            let called = if model.is_condition() { applied.len() } else { 0 };
            self.start.push(Origin { operation: first, state: state.to_json(), called });
            self.checkpoint |= window.checkpoint;
        }
        Ok(())
    }

    /// The certificate of a whole history that has been found linearizable.
    pub(crate) fn of_keys(
        model: &AnyModel,
        initial: &dyn Fn(&Opaque) -> Opaque,
        history: &mut dyn Iterator<Item = (Opaque, AnyOperation)>,
        meter: &mut Meter,
    ) -> Result<Self, NoCertificate> {
        let (mut keys, mut numbers) =
            (Vec::<(Opaque, Vec<_>)>::new(), foldhash::HashMap::default());
        for (key, operation) in history {
            let number = *numbers.entry(key.clone()).or_insert(keys.len());
            keys.extend((number == keys.len()).then_some((key, Vec::new())));
            keys[number].1.push(operation);
        }
        let mut certificate = Self::empty(model.name());
        if let Some(digest) = model.text_digest() {
            (certificate.format, certificate.model_sha256) = (2, Some(digest.to_owned()));
        }
        for (key, operations) in keys {
            certificate.add(model, &key, &Excerpt::new([initial(&key)], operations), meter)?;
        }
        certificate.unless_empty()
    }
}

/// A condition has no order: its certificate is the history, which anybody can follow.
fn explain(model: &AnyModel, window: &Excerpt, meter: &mut Meter) -> Result<Order, Reason> {
    if model.is_condition() {
        return find_culprit(model, window, meter)?
            .map_or(Ok(Order::default()), |_| Err(Reason::Disagreement));
    }
    let (order, ending) = find_order(model, window, Guide::of(model, window).as_ref(), meter);
    ending.and(if order.missing == 0 { Ok(order) } else { Err(Reason::Disagreement) })
}

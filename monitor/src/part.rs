//! One part of a model's state, such as one account of a bank, followed by itself.

use serde_json::Value as Json;

/// What operations say of one part of a state `S`, whatever the other parts are.
///
/// Every order that the model allows is one that the part allows too, so a history that the part rejects is wrong.
pub trait Part<S, O, R>: Send + Sync {
    /// What tells it from the model's other parts.
    fn name(&self) -> Json;

    /// The state that says nothing, even of this part.
    fn unknown(&self) -> S;

    fn is_touched_by(&self, op: &O) -> bool;

    /// Whether `op`, which touches the part, may do more than read it.
    fn is_changed_by(&self, op: &O) -> bool;

    /// A state that says what is known of the part after `op`, and nothing else. `None` if `op` cannot answer `result`.
    fn step(&self, before: &S, op: &O, result: Option<&R>) -> Option<S>;
}

/// The parts that one operation touches. None at all means that it may touch any.
pub(crate) type Parts<S, O, R> = Vec<Box<dyn Part<S, O, R>>>;

//! Any model of a user's as one type, so that the checkers are compiled once for all of them.

use std::sync::Arc;

use super::codec::{Decoded, JsonCodec};
use super::data::{UserData, UserOp};
use super::definition::FailureSlot;
use crate::budget::Reason;
use crate::condition::{Condition, Effort};
use crate::dynamic::builtin::Unions;
use crate::dynamic::{Codec, Op, Quoted, Ret, State, Value};
use crate::erased::{AnyModel, Opaque, to_json};
use crate::model::{Clue, Effect, Model, Resume, guarded};
use crate::part::{Part, Parts};

/// A user's model, as one check has it.
#[derive(Clone)]
pub(crate) struct UserInstance {
    pub(crate) model: Arc<AnyModel>,
    pub(crate) codec: Arc<dyn JsonCodec>,
    pub(crate) failure: FailureSlot,
    /// Whether the model itself gives each operation a key.
    #[cfg_attr(not(feature = "http"), allow(dead_code))]
    pub(crate) has_keys: bool,
}

impl UserInstance {
    pub(crate) fn new(model: Arc<AnyModel>, codec: Arc<dyn JsonCodec>) -> Self {
        Self { model, codec, failure: FailureSlot::default(), has_keys: false }
    }

    pub(crate) fn decode(&self, f: &str, input: Value) -> Decoded<UserOp> {
        let op = decoding(|| self.codec.op(f, &to_json(&input)));
        let op = op.map_err(|cause| format!("{} {cause}", Quoted(f)))?;
        let key = self.codec.part(Value::Null, &op).element;
        Ok(UserOp::new(f, input, key, op))
    }
}

/// Runs a user's `Deserialize` on a thread that reads a history, and that has to outlive a panic.
fn decoding(decode: impl FnOnce() -> Decoded<Opaque>) -> Decoded<Opaque> {
    guarded(decode).unwrap_or_else(|| Err(format!("cannot be read: {}", Reason::Panic)))
}

impl Codec for UserInstance {
    /// Only the model knows its operations.
    const OPERATIONS: &[&str] = &[];

    fn op(&self, f: &str, input: Value) -> Option<Decoded<UserOp>> {
        Some(self.decode(f, input))
    }

    fn result(&self, op: &UserOp, output: Value) -> Decoded<UserData> {
        decoding(|| self.codec.result(&*self.model, op.typed(), &to_json(&output))).map(UserData)
    }

    fn state(&self, state: Value) -> Decoded<UserData> {
        decoding(|| self.codec.state(&*self.model, &to_json(&state))).map(UserData)
    }
}

impl Model for UserInstance {
    type State = UserData;
    type Op = UserOp;
    type Ret = UserData;

    fn initial(&self) -> UserData {
        UserData(self.model.initial())
    }

    fn step(&self, state: &mut UserData, op: &UserOp) -> UserData {
        UserData(self.model.step(&mut state.0, op.typed()))
    }

    fn is_enabled(&self, state: &UserData, op: &UserOp) -> bool {
        self.model.is_enabled(&state.0, op.typed())
    }

    fn alternatives(
        &self,
        state: &UserData,
        op: &UserOp,
        observed: Option<&UserData>,
    ) -> Vec<(UserData, UserData)> {
        let others = self.model.alternatives(&state.0, &op.answering(observed));
        others.into_iter().map(|(next, result)| (UserData(next), UserData(result))).collect()
    }

    /// The service asks this too, while it reads a request. `Updates` is always true.
    fn effect(&self, op: &UserOp, result: Option<&UserData>) -> Effect {
        guarded(|| self.model.effect(&op.answering(result))).unwrap_or(Effect::Updates)
    }

    fn can_precede(&self, state: &UserData, op: &UserOp, result: &UserData) -> bool {
        self.model.can_precede(&state.0, op.typed(), &result.0)
    }

    fn resume(&self, op: &UserOp, result: &UserData) -> Resume<UserData> {
        self.model.resume(op.typed(), &result.0).map(UserData)
    }

    fn weight(&self, state: &UserData) -> usize {
        self.model.weights(&state.0).0
    }

    fn shared_weight(&self, state: &UserData) -> usize {
        self.model.weights(&state.0).1
    }

    fn clue(&self, op: &UserOp, result: Option<&UserData>) -> Clue<UserData> {
        self.model.clue(&op.answering(result)).map(UserData)
    }

    fn parts(&self, op: &UserOp) -> Parts<UserData, UserOp, UserData> {
        let projections = self.model.projections(op.typed()).into_iter();
        projections.map(|it| Box::new(UserPart(it.into_part())) as _).collect()
    }

    fn text_digest(&self) -> Option<&str> {
        self.model.text_digest()
    }

    fn name(&self) -> &str {
        self.model.name()
    }
}

struct UserPart(Box<dyn Part<Opaque, Opaque, Opaque>>);

impl Part<UserData, UserOp, UserData> for UserPart {
    fn name(&self) -> serde_json::Value {
        self.0.name()
    }

    fn unknown(&self) -> UserData {
        UserData(self.0.unknown())
    }

    fn is_touched_by(&self, op: &UserOp) -> bool {
        self.0.is_touched_by(op.typed())
    }

    fn is_changed_by(&self, op: &UserOp) -> bool {
        self.0.is_changed_by(op.typed())
    }

    fn step(&self, before: &UserData, op: &UserOp, result: Option<&UserData>) -> Option<UserData> {
        self.0.step(&before.0, op.typed(), result.map(|it| &it.0)).map(UserData)
    }
}

/// A user's model may stand for a condition. It does so in the types that all models of [`Builtin`](crate::dynamic::Builtin) share.
impl Condition for UserInstance {
    type State = State;
    type Op = Op;
    type Ret = Ret;

    fn initial(&self) -> State {
        State::User(Model::initial(self))
    }

    fn call(&self, state: &mut State, op: &Op, result: Option<&Ret>) {
        let operation = self.own_op(op).answering(result.map(|it| self.own_ret(it)));
        self.model.call(&mut self.own_state_mut(state).0, &operation);
    }

    fn answer(
        &self,
        state: &mut State,
        open: usize,
        result: &Ret,
        effort: Effort<'_>,
    ) -> Result<bool, Reason> {
        let (state, result) = (self.own_state_mut(state), self.own_ret(result));
        Ok(self.model.answer(&mut state.0, open, &result.0, effort)?.is_some())
    }

    fn resume(&self, op: &Op, result: &Ret, overlapping: &[&Op]) -> Resume<State> {
        let anchor = self.own_op(op).answering(Some(self.own_ret(result)));
        let open = Vec::from_iter(overlapping.iter().map(|op| self.own_op(op).answering(None)));
        self.model.resume_among(&anchor, &open).map(|it| State::User(UserData(it))).into()
    }
}

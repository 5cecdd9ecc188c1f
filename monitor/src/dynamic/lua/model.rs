//! A script as a [`Model`].

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use mlua::{MultiValue, Value as LuaValue};
use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use super::convert::Keys::{self, Exact, Text};
use super::convert::{comparable, entries};
use super::machine::{Fault, Machine};
use super::memo::Memo;
use super::script::{Script, place};
use crate::dynamic::{Allowance, Decoded, FailureSlot, JsonCodec, ModelFailure, ObjectPart, Value};
use crate::erased::{AnyModel, Opaque};
use crate::model::{Effect, Model, Resume};

/// After so many calls have run into a limit, no more are made. Otherwise each of many keys would take its whole limit.
const MOST_RUNAWAYS: u32 = 8;

/// A script, as one check has it.
pub(super) struct LuaModel {
    script: Arc<Script>,
    allowance: Allowance,
    pub(super) failure: FailureSlot,
    runaways: AtomicU32,
    steps: Memo<(Value, Call), (Value, LuaResult)>,
    unchanged: Memo<(Call, Value), bool>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Call {
    f: Value,
    input: Value,
    /// What the script's `key` gives, or null.
    key: Value,
}

/// A result, which equals those that a script cannot tell it from.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(transparent)]
pub(super) struct LuaResult {
    written: Value,
    #[serde(skip)]
    compared: Value,
}

impl LuaModel {
    pub(super) fn new(script: Arc<Script>, allowance: Allowance) -> Self {
        Self {
            script,
            allowance,
            failure: FailureSlot::default(),
            runaways: AtomicU32::new(0),
            steps: Memo::new(),
            unchanged: Memo::new(),
        }
    }

    fn failure(&self, fault: Fault) -> ModelFailure {
        let may_have_values = fault.may_have_data && !self.script.text.contains(&fault.cause);
        ModelFailure {
            place: place(&self.script.name, &fault),
            cause: fault.cause,
            may_have_values,
        }
    }

    /// Calls a function of the script. If that fails, this unwinds, without the message that a panic prints.
    fn call<T>(
        &self,
        name: &str,
        arguments: &[(&Value, Keys)],
        read: impl FnOnce(&Machine, MultiValue) -> Result<T, Fault>,
    ) -> T {
        // ORDERING: the count guards no data, and one call too many does no harm.
        if self.runaways.load(Relaxed) < MOST_RUNAWAYS {
            match self.script.call(self.allowance, (name, arguments), read) {
                Ok(done) => return done,
                Err(fault) => {
                    self.runaways.fetch_add(fault.is_runaway.into(), Relaxed);
                    self.failure.0.get_or_init(|| self.failure(fault));
                }
            }
        }
        std::panic::resume_unwind(Box::new("a model in Lua has failed"))
    }

    /// Copies a state and a result that the script gives for `call` in the state `before`.
    fn outcome(
        &self,
        machine: &Machine,
        (before, call): (&Value, &Call),
        (state, result): (&LuaValue, &LuaValue),
    ) -> Result<(Value, LuaResult), Fault> {
        let state = machine.copier(Exact).copy(state)?;
        let result = self.result_of(call, machine.copier(Text).copy(result)?);
        if state != *before && self.is_read(call, Some(&result)) {
            let cause = format!("{} changes the state, against `reads` or `unchanged`", call.f);
            return Err(call.fault(&cause));
        }
        Ok((state, result))
    }

    /// Whether the script says that `call` changes nothing if it gives `result`, or whatever it gives if that is `None`.
    fn is_read(&self, call: &Call, result: Option<&LuaResult>) -> bool {
        let ask = |result: &LuaResult| {
            self.unchanged.get((call.clone(), result.written.clone()), || {
                self.call("unchanged", &call.giving(result), |_, values| {
                    Ok(!matches!(
                        values.front(),
                        None | Some(LuaValue::Nil | LuaValue::Boolean(false))
                    ))
                })
            })
        };
        self.script.reads.contains(&call.f)
            || self.script.has("unchanged") && result.is_some_and(ask)
    }

    fn result_of(&self, call: &Call, written: Value) -> LuaResult {
        match self.script.unchecked.contains(&call.f) {
            true => LuaResult::default(),
            false => LuaResult { compared: comparable(&written), written },
        }
    }

    fn key(&self, f: &Value, input: &Value) -> Result<Value, Fault> {
        if !self.script.has("key") {
            return Ok(Value::Null);
        }
        self.script.call(self.allowance, ("key", &[(f, Text), (input, Text)]), |machine, values| {
            match machine.copier(Exact).copy(values.front().unwrap_or(&LuaValue::Nil))? {
                // Checked by itself, such an operation would miss what the others do to its keys.
                Value::Null => Err(Fault::new("`key` gives nil, but every operation needs a key")),
                key => Ok(key),
            }
        })
    }
}

impl Model for LuaModel {
    type State = Value;
    type Op = Call;
    type Ret = LuaResult;

    fn initial(&self) -> Value {
        self.script.initial.clone()
    }

    fn step(&self, state: &mut Value, call: &Call) -> LuaResult {
        let step = || {
            self.call("step", &call.after(state), |machine, mut values| {
                let Some(next) = values.pop_front() else {
                    return Err(call.fault(&format!("`step` returns nothing for {}", call.f)));
                };
                self.outcome(
                    machine,
                    (state, call),
                    (&next, &values.pop_front().unwrap_or_default()),
                )
            })
        };
        let (next, result) = self.steps.get((state.clone(), call.clone()), step);
        *state = next;
        result
    }

    fn is_enabled(&self, state: &Value, call: &Call) -> bool {
        !self.script.has("enabled")
            || self.call("enabled", &call.after(state), |_, values| {
                let flag = values.front().and_then(LuaValue::as_boolean);
                flag.ok_or_else(|| Fault::new("`enabled` has to return true or false"))
            })
    }

    fn alternatives(
        &self,
        state: &Value,
        call: &Call,
        observed: Option<&LuaResult>,
    ) -> Vec<(Value, LuaResult)> {
        if !self.script.has("alternatives") {
            return Vec::new();
        }
        let observed = observed.filter(|_| !self.script.unchecked.contains(&call.f));
        let result = observed.map_or(&Value::Null, |it| &it.written);
        let ([before, f, input], is_known) = (call.after(state), Value::Bool(observed.is_some()));
        let arguments = [before, f, input, (result, Text), (&is_known, Text)];
        self.call("alternatives", &arguments, |machine, mut values| {
            let mut outcomes = Vec::new();
            // The copies of all the outcomes together have to fit.
            let list = values.pop_front().unwrap_or_default();
            machine.copier(Exact).copy(&list)?;
            for_each_pair(&list, |next, result| {
                self.outcome(machine, (state, call), (next, result)).map(|it| outcomes.push(it))
            })?;
            Ok(outcomes)
        })
    }

    fn effect(&self, call: &Call, result: Option<&LuaResult>) -> Effect {
        if self.is_read(call, result) { Effect::Reads } else { Effect::Updates }
    }

    fn resume(&self, call: &Call, result: &LuaResult) -> Resume<Value> {
        if !self.script.has("resume") {
            return Resume::Never;
        }
        self.call("resume", &call.giving(result), |machine, values| {
            // `nil` is also a state, and only a second value can say that it is meant as one.
            let is_shown = values.get(1).and_then(LuaValue::as_boolean);
            let state = machine.copier(Exact).copy(values.front().unwrap_or(&LuaValue::Nil))?;
            Ok(is_shown.unwrap_or(state != Value::Null).then_some(state).into())
        })
    }

    fn text_digest(&self) -> Option<&str> {
        Some(&self.script.digest)
    }

    fn name(&self) -> &str {
        &self.script.name
    }
}

/// Gives `take` each pair `{state, result}` in `list`. `nil` is an empty list.
fn for_each_pair(
    list: &LuaValue,
    mut take: impl FnMut(&LuaValue, &LuaValue) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let misshapen = || Fault::new("`alternatives` has to return a list of pairs {state, result}");
    if list.is_nil() {
        return Ok(());
    }
    let list = entries(list.as_table().ok_or_else(misshapen)?)?;
    for index in 1..=list.pairs::<LuaValue, LuaValue>().count() {
        let pair: LuaValue = list.raw_get(index)?;
        let pair = entries(pair.as_table().ok_or_else(misshapen)?)?;
        let (state, result): (LuaValue, LuaValue) = (pair.raw_get(1)?, pair.raw_get(2)?);
        let given = usize::from(!state.is_nil()) + usize::from(!result.is_nil());
        if pair.pairs::<LuaValue, LuaValue>().count() > given {
            return Err(misshapen());
        }
        take(&state, &result)?;
    }
    Ok(())
}

impl JsonCodec for LuaModel {
    fn op(&self, f: &str, input: &Json) -> Decoded<Opaque> {
        let (f, input) = (Value::Text(f.into()), input.into());
        match self.key(&f, &input).map_err(|fault| self.failure(fault)) {
            Ok(key) => Ok(Opaque::new(Call { f, input, key })),
            Err(failure) => {
                let cause = format!("has no key, since {}", failure.describe(true));
                if !self.allowance.is_posted {
                    self.failure.0.get_or_init(|| failure);
                }
                Err(cause)
            }
        }
    }

    fn result(&self, _: &AnyModel, op: &Opaque, output: &Json) -> Decoded<Opaque> {
        Ok(Opaque::new(self.result_of(op.get(), output.into())))
    }

    fn state(&self, _: &AnyModel, state: &Json) -> Decoded<Opaque> {
        let state = self.script.with_machine(self.allowance, |it| it.canonical(&state.into()));
        state.map(Opaque::new).map_err(|fault| format!("does not fit the model: {}", fault.cause))
    }

    fn part(&self, key: Value, op: &Opaque) -> ObjectPart {
        ObjectPart { key, element: op.get::<Call>().key.clone() }
    }
}

impl Call {
    /// A fault whose `cause` names this call. A name that is no plain word may be data, which redaction has to hide.
    fn fault(&self, cause: &str) -> Fault {
        let is_plain = self.f.name().chars().all(|it| it.is_alphanumeric() || "-_".contains(it));
        Fault { may_have_data: !is_plain, ..Fault::new(cause) }
    }

    /// The arguments for this call in `state`.
    fn after<'a>(&'a self, state: &'a Value) -> [(&'a Value, Keys); 3] {
        [(state, Exact), (&self.f, Text), (&self.input, Text)]
    }

    /// The arguments for a question about this call and its result.
    fn giving<'a>(&'a self, result: &'a LuaResult) -> [(&'a Value, Keys); 3] {
        [(&self.f, Text), (&self.input, Text), (&result.written, Text)]
    }
}

/// As an enum's variant, since redaction keeps the name of an operation only if it looks like one.
impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.f.name().replace('-', "_").to_uppercase();
        f.debug_tuple(&name).field(&self.input).finish()
    }
}

impl Serialize for Call {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(&self.f, &self.input)])
    }
}

impl PartialEq for LuaResult {
    fn eq(&self, other: &Self) -> bool {
        self.compared == other.compared
    }
}

impl Eq for LuaResult {}

impl Hash for LuaResult {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.compared.hash(hasher);
    }
}

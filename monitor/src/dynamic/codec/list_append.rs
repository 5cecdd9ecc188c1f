//! Named lists that transactions read and append to: the list-append workload of Elle and Maelstrom.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::interface::{Codec, everywhere, from_value, list};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::model::Model;
use crate::models::{ByKey, Inference, MultiKeyModel, Values};

pub(crate) struct ListAppend;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ListAppendOp {
    /// Does the steps in order, all at once. Answers the same steps with the list that each read found.
    Txn(Vec<ListStep>),
}

/// What is done, to the list of which name, and the item that is appended or the list that is read.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ListStep(Verb, Value, Value);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Verb {
    Read,
    Append,
}

fn joined(front: &[Value], back: &[Value]) -> Arc<[Value]> {
    front.iter().chain(back).cloned().collect()
}

impl MultiKeyModel for ListAppend {
    type Key = Value;
    type Value = Arc<[Value]>;
    type Op = ListAppendOp;
    type Ret = Vec<ListStep>;

    fn initial(&self, _: &Value) -> Arc<[Value]> {
        Arc::default()
    }

    fn touches(&self, ListAppendOp::Txn(steps): &ListAppendOp) -> Option<Vec<Value>> {
        let mut names: Vec<_> = steps.iter().map(|step| step.1.clone()).collect();
        names.sort_unstable();
        names.dedup();
        Some(names)
    }

    fn step(&self, lists: &mut Values<'_, Self>, ListAppendOp::Txn(steps): &Self::Op) -> Self::Ret {
        let perform = |step @ ListStep(verb, name, item): &ListStep| match verb {
            Verb::Read => ListStep(Verb::Read, name.clone(), Value::List(lists.get(name))),
            Verb::Append => {
                lists.set(name.clone(), joined(&lists.get(name), std::slice::from_ref(item)));
                step.clone()
            }
        };
        steps.iter().map(perform).collect()
    }

    fn infer(
        &self,
        name: &Value,
        before: Option<&Arc<[Value]>>,
        _: &ListAppendOp,
        result: &Vec<ListStep>,
    ) -> Inference<Arc<[Value]>> {
        let (mut known, mut appended) = (before.cloned(), Vec::new());
        for ListStep(verb, _, value) in result.iter().filter(|step| step.1 == *name) {
            match (verb, value) {
                (Verb::Append, item) => appended.push(item.clone()),
                (Verb::Read, Value::List(seen))
                    if let Some(front) = seen.strip_suffix(&appended[..])
                        && known.as_deref().is_none_or(|known| known == front) =>
                {
                    (known, appended) = (Some(seen.clone()), Vec::new());
                }
                (Verb::Read, _) => return Inference::Impossible,
            }
        }
        known.map_or(Inference::Unknown, |known| Inference::Is(joined(&known, &appended)))
    }

    fn is_read(&self, ListAppendOp::Txn(steps): &ListAppendOp) -> bool {
        steps.iter().all(|step| step.0 == Verb::Read)
    }

    fn name(&self) -> &str {
        "list-append"
    }
}

/// A list that was never appended to reads null or empty.
fn steps(value: &Value) -> Result<Vec<ListStep>, String> {
    let step = |step: &Value| {
        if let Ok([Value::Text(verb), name, rest @ ..]) = list(step) {
            let is = |words: [&str; 2]| words.iter().any(|word| verb.eq_ignore_ascii_case(word));
            let step = |verb, value| Ok(ListStep(verb, name.clone(), value));
            match rest {
                [] | [Value::Null] if is(["read", "r"]) => {
                    return step(Verb::Read, Value::List(Arc::default()));
                }
                [seen @ Value::List(_)] if is(["read", "r"]) => {
                    return step(Verb::Read, seen.clone());
                }
                [item] if is(["append", "a"]) => return step(Verb::Append, item.clone()),
                _ => {}
            }
        }
        Err(format!(
            "needs steps of the form [append, name, item] or [read, name, list], not {step}"
        ))
    };
    list(value)?.iter().map(step).collect()
}

/// What is asked, without what was read.
fn request(mut steps: Vec<ListStep>) -> Vec<ListStep> {
    steps.iter_mut().filter(|step| step.0 == Verb::Read).for_each(|step| step.2 = Value::Null);
    steps
}

impl Codec for ByKey<ListAppend> {
    const OPERATIONS: &[&str] = &["txn"];

    fn op(&self, f: &str, input: Value) -> Option<Result<ListAppendOp, String>> {
        (f == "txn").then(|| steps(&input).map(request).map(ListAppendOp::Txn))
    }

    fn result(
        &self,
        ListAppendOp::Txn(asked): &Self::Op,
        output: Value,
    ) -> Result<Self::Ret, String> {
        if asked.iter().all(|step| step.0 == Verb::Append) {
            return Ok(asked.clone());
        }
        let answered = steps(&output)?;
        if request(answered.clone()) == *asked {
            Ok(answered)
        } else {
            Err(format!("needs the steps of the invocation with the lists read, not {output}"))
        }
    }

    fn state(&self, state: Value) -> Result<Self::State, String> {
        from_value(&state).ok_or_else(|| format!("needs `values` and `partial`, not {state}"))
    }

    /// JSON's names are strings, so `"1"` also gives the list of the name `1`.
    fn start(&self, initial: Value) -> Result<Initial<ObjectPart, Self::State>, String> {
        let Value::Object(lists) = &initial else {
            return Err(format!("needs an object of names and lists, not {initial}"));
        };
        let mut appends = Vec::new();
        for (name, items) in lists.iter() {
            let number = serde_json::from_str(name).ok().map(Value::Number);
            for name in number.into_iter().chain([Value::Text(name.into())]) {
                let append = |item: &Value| ListStep(Verb::Append, name.clone(), item.clone());
                appends.extend(list(items)?.iter().map(append));
            }
        }
        let mut state = self.initial();
        self.step(&mut state, &ListAppendOp::Txn(appends));
        Ok(everywhere(state))
    }
}

//! Maps and sets that are also cleared and counted. The key of an operation is the first part of its input.

use serde::de::DeserializeOwned;

use super::collections::len;
use super::interface::{Codec, everywhere, flag, from_value, list};
use crate::check::Initial;
use crate::dynamic::{ObjectPart, Value};
use crate::model::{Model, Spec};
use crate::models::{Entry, Map, MapOp, Reply, Set, SetOp, WholeMap, WholeOp, WholeSet};

type Parsed<T> = Result<T, String>;

fn whole_op<O>(f: &str) -> Option<Parsed<WholeOp<O>>> {
    Some(Ok(match f {
        "clear" => WholeOp::Clear,
        "len" => WholeOp::Len,
        "is-empty" => WholeOp::IsEmpty,
        _ => return None,
    }))
}

fn whole_result<O>(
    op: &WholeOp<O>,
    output: Value,
    on_key: impl FnOnce(&O, Value) -> Parsed<Reply<Value>>,
) -> Parsed<Reply<Value>> {
    match op {
        WholeOp::OnKey(op) => on_key(op, output),
        WholeOp::Clear => Ok(Reply::Done),
        WholeOp::Len => len(&output),
        WholeOp::IsEmpty => flag(&output).map(Reply::Flag),
    }
}

/// A state as a witness has it.
fn stored<S: DeserializeOwned>(state: &Value) -> Parsed<S> {
    from_value(state).ok_or_else(|| {
        format!("needs the `values` by key, and whether they are `partial`, not {state}")
    })
}

/// The start that `additions` lead to.
fn after<M: Model>(
    model: &M,
    additions: impl IntoIterator<Item = M::Op>,
) -> Initial<ObjectPart, M::State> {
    let mut state = model.initial();
    for addition in additions {
        model.step(&mut state, &addition);
    }
    everywhere(state)
}

fn parts<const N: usize>(input: &Value, form: &str) -> Parsed<[Value; N]> {
    let parts = list(input).ok().and_then(|parts| <&[Value; N]>::try_from(parts).ok());
    parts.cloned().ok_or_else(|| format!("needs {form}, not {input}"))
}

impl Codec for WholeMap<Value, Value> {
    const OPERATIONS: &[&str] = &[
        "get",
        "put",
        "insert",
        "remove",
        "contains",
        "try-insert",
        "cas",
        "remove-if",
        "clear",
        "len",
        "is-empty",
    ];

    fn op(&self, f: &str, input: Value) -> Option<Parsed<Self::Op>> {
        let with_value = |op: fn(Value, Value) -> MapOp<Value, Value>| {
            parts(&input, "[key, value]").map(|[key, value]| op(key, value))
        };
        let op = match f {
            "get" => Ok(MapOp::Get(input)),
            "remove" => Ok(MapOp::Remove(input)),
            "contains" => Ok(MapOp::Contains(input)),
            "put" => with_value(MapOp::Put),
            "insert" => with_value(MapOp::Insert),
            "try-insert" => with_value(MapOp::TryInsert),
            "remove-if" => with_value(MapOp::RemoveIf),
            "cas" => {
                parts(&input, "[key, old, new]").map(|[key, old, new]| MapOp::Cas(key, old, new))
            }
            _ => return whole_op(f),
        };
        Some(op.map(WholeOp::OnKey))
    }

    fn result(&self, op: &Self::Op, output: Value) -> Parsed<Self::Ret> {
        let entry = Entry { absent: Some(Value::Null) };
        whole_result(op, output, |op, output| entry.result(&Map::split(op.clone()).1, output))
    }

    fn state(&self, state: Value) -> Parsed<Self::State> {
        stored(&state)
    }

    fn start(&self, initial: Value) -> Parsed<Initial<ObjectPart, Self::State>> {
        let puts = list(&initial)?.iter().map(|pair| {
            parts(pair, "pairs [key, value]").map(|[key, value]| MapOp::Put(key, value).into())
        });
        Ok(after(self, puts.collect::<Parsed<Vec<_>>>()?))
    }
}

impl Codec for WholeSet<Value> {
    const OPERATIONS: &[&str] = &["add", "remove", "contains", "clear", "len", "is-empty"];

    fn op(&self, f: &str, input: Value) -> Option<Parsed<Self::Op>> {
        let on_key = Set::new().into_model().op(f, input);
        on_key.map(|op| op.map(WholeOp::OnKey)).or_else(|| whole_op(f))
    }

    fn result(&self, op: &Self::Op, output: Value) -> Parsed<Self::Ret> {
        whole_result(op, output, |_, output| flag(&output).map(Reply::Flag))
    }

    fn state(&self, state: Value) -> Parsed<Self::State> {
        stored(&state)
    }

    fn start(&self, initial: Value) -> Parsed<Initial<ObjectPart, Self::State>> {
        Ok(after(self, list(&initial)?.iter().map(|member| SetOp::Add(member.clone()).into())))
    }
}
